"""Rows of a table from pooled analyses."""

from typing import Any

import numpy as np

from mnarflow.imputation.regression import RATIOS, VisitAnalysis
from mnarflow.imputation.rubin import Pooled, pool
from mnarflow.panel import Floats


def pooled_rows(pooled: Pooled, labels: list[tuple[str, str]], visit: str) -> list[dict[str, Any]]:
    """One row for each measure and arm in `labels`. Ratios come back from the log scale."""
    half, p_value, rows = pooled.half_width, pooled.p_value, []
    for k, (measure, arm) in enumerate(labels):
        centre, slope = pooled.mean[k] + np.array([0, -half[k], half[k]]), 1.0
        if measure in RATIOS:
            centre = np.exp(np.minimum(centre, 700))
            slope = centre[0]
        rows.append(
            {"arm": arm, "visit": visit, "measure": measure}
            | {
                "mean": centre[0],
                "sd": slope * pooled.sd[k],
                "lower": centre[1],
                "upper": centre[2],
            }
            | {"mcse": slope * pooled.mcse[k], "df": pooled.df[k]}
            | {"p_value": np.nan if measure == "mean" else p_value[k]}
        )
    return rows


def named_labels(analysis: VisitAnalysis) -> list[tuple[str, str]]:
    return [(measure, analysis.outcome.panel.arms[arm]) for measure, arm in analysis.labels]


def analyse(analysis: VisitAnalysis, y: Floats, visit: str) -> list[dict[str, Any]]:
    return pooled_rows(pool(*analysis(y), analysis.df), named_labels(analysis), visit)
