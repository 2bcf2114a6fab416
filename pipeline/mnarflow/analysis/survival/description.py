"""The tables that describe censored times: curves, medians and a check of proportional hazards."""

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import special

from mnarflow.core.arrays import members, round_times
from mnarflow.core.kaplan_meier import KaplanMeier
from mnarflow.core.newton import Quadratic, maximise
from mnarflow.core.types import Floats, Ints
from mnarflow.data.panel import FollowUp, Panel


def curve_tables(panel: Panel, ends: FollowUp) -> dict[str, pd.DataFrame]:
    curves, medians, at_risk = [], [], []
    ticks = round_times(ends.time.max())
    for k, arm in enumerate(panel.arms):
        follow_up = ends.take(panel.arm == k)
        curve = KaplanMeier.of(follow_up.time, follow_up.event)
        columns = {"arm": arm, "time": curve.time, "at_risk": curve.at_risk, "events": curve.events}
        columns["censored"] = -np.diff(curve.at_risk, append=0) - curve.events
        columns["survival"], (columns["lower"], columns["upper"]) = curve.survival, curve.limits()
        curves.append(pd.DataFrame(columns))
        counts = follow_up.time.size, follow_up.event.sum(), follow_up.ended_early.sum()
        medians.append((arm, *counts, *curve.median()))
        at_risk += [(arm, tick, (follow_up.time >= tick).sum()) for tick in ticks]
    header = ["arm", "subjects", "events", "withdrew", "median", "lower", "upper"]
    return {
        "kaplan_meier": pd.concat(curves, ignore_index=True),
        "medians": pd.DataFrame(medians, columns=header),
        "at_risk": pd.DataFrame(at_risk, columns=["arm", "time", "n"]),
    }


@lru_cache(maxsize=1)  # Every analysis of a hazard ratio asks, of the same panel.
def proportional_hazards(panel: Panel) -> pd.DataFrame:
    """The score test of the arms × time, on the Kaplan–Meier scale (Grambsch and Therneau 1994).

    It has no row if there is nothing to test.
    """
    none = pd.DataFrame(columns=["chi_square", "df", "p_value"], dtype=float)
    assert panel.follow_up is not None
    time, event, _ = panel.follow_up
    if len(panel.arms) < 2 or not np.bincount(panel.arm, event).all():
        return none
    when, arm, at_risk = _risk_sets(panel)
    clock, treated = 1 - KaplanMeier.of(time, event).at(when, before=True), len(panel.arms) - 1

    def by_event(beta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each event's log likelihood, residual and information."""
        weights = at_risk * np.exp(np.append(0.0, beta))
        shares = weights / weights.sum(axis=1, keepdims=True)
        mean = shares[:, 1:]
        information = mean[:, :, None] * (np.eye(treated) - mean[:, None])
        log_likelihood = np.log(shares[np.arange(arm.size), arm])
        return log_likelihood, np.eye(treated + 1)[arm, 1:] - mean, information

    def at(beta: Floats, problems: Ints) -> Quadratic:
        return Quadratic(*(each.sum(axis=0)[None] for each in by_event(beta[0])))

    (beta,), _ = maximise(at, np.zeros((1, treated)), gain=1e-14)
    _, residuals, information = by_event(beta)
    plain, crossed, square = (np.tensordot(clock**k, information, 1) for k in range(3))
    variance, score = square - crossed @ np.linalg.pinv(plain) @ crossed, clock @ residuals
    if np.linalg.eigvalsh(variance).min() < 1e-6:
        return none
    chi_square = float(score @ np.linalg.solve(variance, score))
    return pd.DataFrame(
        [[chi_square, treated, special.chdtrc(treated, chi_square)]], columns=none.columns
    )


def _risk_sets(panel: Panel) -> tuple[Floats, Ints, Floats]:
    """Each event's time and arm, and those at risk in its stratum (event, arm), by Efron's ties."""
    assert panel.follow_up is not None
    pieces = []
    for subjects in members(panel.stratum):
        subjects = subjects[np.argsort(panel.follow_up.time[subjects])]
        time, event, _ = panel.follow_up.take(subjects)
        in_arm = np.eye(len(panel.arms))[panel.arm[subjects]]
        when, none = time[event], np.zeros((1, len(panel.arms)))
        at_risk = in_arm[::-1].cumsum(axis=0)[::-1][np.searchsorted(time, when)]
        first, last = (np.searchsorted(when, when, side) for side in ("left", "right"))
        so_far = np.vstack([none, in_arm[event].cumsum(axis=0)])
        gone = (np.arange(when.size) - first) / (last - first)
        at_risk -= gone[:, None] * (so_far[last] - so_far[first])
        pieces.append((when, panel.arm[subjects][event], at_risk))
    when, arm, at_risk = map(np.concatenate, zip(*pieces, strict=True))
    return when, arm, at_risk
