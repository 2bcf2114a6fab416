"""The trial as a posterior file knows it without its subjects."""

import json

import numpy as np

from mnarflow.data.panel import Measurements, Panel
from mnarflow.inference.posterior import Described, Fit


def outline(fit: Fit) -> Panel:
    """The fit's panel or, without subject data, blank subjects with its schedule and counts.

    An export of format 1 has no schedule, and knows only the arms and visits of its draws.
    """
    if fit.has_subject_data:
        return fit.panel
    arms, visits = (tuple(map(str, fit.posterior[name].values)) for name in ("arm", "visit"))
    schedule = json.loads(fit.attrs.get("schedule", "{}"))
    visits = tuple(schedule.get("visits", visits))
    sizes = schedule.get("arm_sizes", [fit.attrs["subjects"]] + [0] * (len(arms) - 1))
    death = None
    if "deaths" in schedule:
        by_arm = zip(schedule["deaths"], sizes, strict=True)
        death = np.concatenate(
            [np.searchsorted(dead, np.arange(size), side="right") for dead, size in by_arm]
        )
    blank = np.full((sum(sizes), len(visits)), np.nan)
    return Panel(
        subjects=tuple(map(str, range(sum(sizes)))),
        visits=visits,
        times=np.array(schedule.get("times", [None] * len(visits)), float),
        y=blank,
        arms=arms,
        arm=np.repeat(np.arange(len(arms)), sizes),
        better=fit.better,
        transform=fit.attrs.get("transform"),
        death=death,
        dummy_arms="dummy_arms" in fit.attrs,
        measurements=Measurements(blank, blank) if "own_times" in fit.attrs else None,
    )


def deaths_recorded(fit: Described, visit: str) -> int:
    """The number who died before this visit."""
    schedule = json.loads(fit.attrs.get("schedule", "{}"))
    return sum(dead[schedule["visits"].index(visit)] for dead in schedule.get("deaths", ()))
