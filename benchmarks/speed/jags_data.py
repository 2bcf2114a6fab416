"""Each case's data as its JAGS model reads it."""

from typing import Any

import numpy as np
from mnarflow.data.panel import Panel

from benchmarks.speed import designs


def antidepressant(panel: Panel, mnar: bool) -> dict[str, Any]:
    n, visits = panel.y.shape
    last = designs.visits_at_risk(panel) if mnar else panel.dropout_visit
    return {
        "n": n,
        "T": visits,
        "x": designs.antidepressant(panel),
        "y": panel.y,
        "last": last,
        "last_at_risk": last if mnar else np.ones(n),
        "leaves": panel.after_dropout,
        "one": 1,
    }


def mason(panel: Panel) -> dict[str, Any]:
    return {"n": len(panel.y), "y": panel.y, "leaves": panel.after_dropout[:, 1], "one": 1}


def wu(panel: Panel) -> dict[str, Any]:
    n, visits = panel.y.shape
    return {
        "n": n,
        "T": visits,
        "z": designs.wu(panel)[:, 0, :4],
        "y": panel.y,
        "missed": ~panel.observed,
        "n_missed": designs.missed_before(panel),
        "theta_sd": designs.WU_THETA_SD,
    }


def skin(panel: Panel) -> dict[str, Any]:
    last = designs.visits_at_risk(panel)
    unseen = ~panel.observed & (np.arange(len(panel.visits)) < last[:, None])
    cuts = designs.high_cuts(panel)
    x = designs.skin(panel)[..., 1:]
    # Centred where the events are, since that is where the information is.
    x_mean = np.average(x[panel.observed], axis=0, weights=np.sqrt(panel.y[panel.observed] + 0.1))
    return {
        "n": len(last),
        "last": last,
        "x": x - x_mean,
        "x_mean": x_mean,
        "count": panel.y[panel.y > 0],
        "positive": np.argwhere(panel.y > 0) + 1,
        "none_structural": 0,
        "is_zero": np.ones(np.sum(panel.y == 0)),
        "zeros": np.argwhere(panel.y == 0) + 1,
        "unseen": np.argwhere(unseen) + 1,
        "cut": cuts[np.nonzero(unseen)[1]],
        "high": np.where(panel.observed, panel.y > cuts, np.nan),
        "leaves": panel.after_dropout,
        "theta_sd": designs.SKIN_THETA_SD,
    }
