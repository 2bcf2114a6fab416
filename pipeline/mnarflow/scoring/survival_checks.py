"""Predictive checks of a model of censored times: each arm's Kaplan–Meier curve at a few times."""

import numpy as np

from mnarflow.core.arrays import rounded_down
from mnarflow.core.kaplan_meier import KaplanMeier
from mnarflow.core.types import Floats, Ints
from mnarflow.data.panel import FollowUp

_SHARES = np.array([0.1, 0.25, 0.4, 0.55, 0.7, 0.85])


def checked_times(follow_up: FollowUp) -> Floats:
    """Round quantiles of the events' times."""
    times = follow_up.time[follow_up.event & (follow_up.time > 0)]
    return np.unique(
        [rounded_down(each) for each in np.quantile(times, _SHARES)] if times.size else []
    )


def survival_by_arm(follow_up: FollowUp, arm: Ints, times: Floats) -> Floats:
    """(arm, time), and NaN where an arm's follow-up has ended."""
    table = []
    for time, event, _ in (follow_up.take(arm == k) for k in range(arm.max() + 1)):
        survival = KaplanMeier.of(time, event).at(times)
        table.append(np.where((times <= time.max()) | (survival == 0), survival, np.nan))
    return np.array(table)


def censoring_times(follow_up: FollowUp, arm: Ints, rng: np.random.Generator) -> Floats:
    """A subject's own or, after an event, one drawn from the later censorings of their arm."""
    ends = follow_up.time.copy()
    for k in range(arm.max() + 1):
        curve = KaplanMeier.of(follow_up.time[arm == k], ~follow_up.event[arm == k])
        unseen = (arm == k) & follow_up.event
        left = curve.at(ends[unseen], before=True) * rng.random(unseen.sum())
        step = np.searchsorted(-curve.survival, -left)
        ends[unseen] = np.append(curve.time, curve.time[-1])[step]
    return ends


def censored(times: Floats, ends: Floats) -> FollowUp:
    return FollowUp(np.minimum(times, ends), times <= ends, times * np.nan)
