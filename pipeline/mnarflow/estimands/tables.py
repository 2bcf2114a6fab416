"""The rows of `effects.csv` and `parameters.csv` for one fit."""

from typing import Any

import numpy as np
import pandas as pd

from mnarflow.diagnostics import STATISTICS, is_constant
from mnarflow.estimands.contrasts import NO_EFFECT
from mnarflow.panel import Floats
from mnarflow.posterior import Fit
from mnarflow.spec import PARTS

_SUMMARY = ["mean", "sd", "lower", "upper", *STATISTICS, "converged", "hpd_lower", "hpd_upper"]
PARAMETER_COLUMNS = ["model", "part", "name", *_SUMMARY, "median"]
EFFECT_COLUMNS = ["model", "arm", "visit", "measure", *_SUMMARY, "median", "p_lower", "p_benefit"]


def describe(draws: Floats) -> dict[str, float]:
    """Mean, SD, median, and the equal-tailed and the shortest 95% interval."""
    ordered = np.sort(draws, axis=None)
    inside = int(0.95 * ordered.size)
    shortest = int(np.argmin(ordered[inside:] - ordered[: ordered.size - inside]))
    lower, median, upper = np.quantile(ordered, [0.025, 0.5, 0.975])
    constant = is_constant(ordered)
    return {
        "mean": median if constant else ordered.mean(),
        "sd": 0.0 if constant else ordered.std(ddof=1),
        "lower": lower,
        "upper": upper,
        "hpd_lower": ordered[shortest],
        "hpd_upper": ordered[shortest + inside],
        "median": median,
    }


def _summaries(fit: Fit, variable: str) -> list[tuple[list[str], Floats, dict[str, Any]]]:
    """Each element's labels, draws and summary."""
    array, checks = fit.posterior[variable], fit.groups["diagnostics"][variable].values
    axes, values, result = [array[dim].values for dim in array.dims[2:]], array.values, []
    for index in np.ndindex(array.shape[2:]):
        draws = values[:, :, *index]
        row = {"model": fit.id, "converged": fit.converged, **describe(draws)}
        row |= dict(zip(STATISTICS, checks[:, *index], strict=True))
        result.append(([str(axis[k]) for axis, k in zip(axes, index, strict=True)], draws, row))
    return result


def parameters_table(fit: Fit) -> pd.DataFrame:
    rows = [
        {"part": part, "name": name, **row}
        for part in PARTS
        if part in fit.posterior
        for (name,), _, row in _summaries(fit, part)
    ]
    return pd.DataFrame(rows, columns=PARAMETER_COLUMNS)


def effects_table(fit: Fit, better: str | None = None) -> pd.DataFrame:
    """`p_lower` is the probability that an arm lies below control. `p_benefit` needs `better`."""
    better = better or fit.attrs.get("better")
    rows = [
        {"arm": arm, "visit": visit, "measure": "mean", **row}
        for (arm, visit), _, row in _summaries(fit, "arm_mean")
    ]
    for measure, null in NO_EFFECT.items():
        for (arm, visit), draws, row in (
            _summaries(fit, measure) if measure in fit.posterior else []
        ):
            if row["sd"] > 0:
                row["p_lower"] = below = float(np.mean(draws < null))
                row["p_benefit"] = {"lower": below, "higher": 1 - below}.get(str(better), np.nan)
            rows.append({"arm": arm, "visit": visit, "measure": measure, **row})
    return pd.DataFrame(rows, columns=EFFECT_COLUMNS)
