"""Performance measures with their Monte Carlo errors (Morris, White and Crowther 2019, table 6).

Errors are taken against each replicate's own true value, since an effect that is averaged over
the subjects' covariates differs a little from one simulated trial to the next.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.core.measures import INTERACTION
from mnarflow.core.types import Floats
from mnarflow.results.studies.study import EFFECT, ESTIMAND
from mnarflow.simulation.scenario import Scenario

QUANTITY = ["part", "name", "arm", "visit"]
MEASURES = (
    "mean",
    "bias",
    "relative_bias",
    "empirical_sd",
    "posterior_sd",
    "rmse",
    "coverage",
    "hpd_coverage",
    "power",
    "significant",
    "bias_converged",
    "coverage_converged",
)

Measured = tuple[float, float]
_UNKNOWN = (math.nan, math.nan)


def performance_table(estimates: pd.DataFrame, scenarios: Mapping[str, Scenario]) -> pd.DataFrame:
    """One row for each scenario, model and quantity. Unconverged replicates are included."""
    keys = ["scenario", "model", *QUANTITY]
    table = summarised(estimates, keys, partial(_measures, scenarios))
    measures = [name + suffix for name in MEASURES for suffix in ("", "_mcse")]
    return table.reindex(columns=[*keys, "replicates", "not_converged", "true", *measures])


def summarised(
    rows: pd.DataFrame, keys: list[str], summary: Callable[[pd.DataFrame], dict[str, Any]]
) -> pd.DataFrame:
    """A row for each combination of the `keys`, with the summary of its replicates."""
    found = [
        dict(zip(keys, labels, strict=True)) | summary(replicates)
        for labels, replicates in rows.groupby(keys, sort=False)
    ]
    return pd.DataFrame(found) if found else pd.DataFrame(columns=keys)


def average(values: Floats) -> Measured:
    if len(values) == 0:
        return _UNKNOWN
    return float(np.mean(values)), _sd(values) / math.sqrt(len(values))


def share(hits: Floats) -> Measured:
    """A proportion. NaN in `hits` means that the question does not apply."""
    if len(hits) == 0:
        return _UNKNOWN
    p = float(np.mean(hits))
    return p, math.sqrt(p * (1 - p) / len(hits))


def median(values: Floats) -> Measured:
    """The median. Its error is half the gap between the quantiles one binomial SD either side."""
    if len(values) < 2:
        return float(np.median(values)), math.nan
    step = 0.5 / math.sqrt(len(values))
    lower, middle, upper = np.quantile(values, [0.5 - step, 0.5, 0.5 + step])
    return float(middle), float(upper - lower) / 2


def _successes(replicates: pd.DataFrame, significant: Floats, scenario: Scenario) -> Floats:
    """A result counts if it is a benefit or, where no direction is known, on the truth's side."""
    first, null = replicates.iloc[0], replicates["null"].to_numpy(float)
    found, true = (
        np.sign((replicates[key].to_numpy(float) - null).round(12)) for key in ("mean", "true")
    )
    better = scenario.design.better
    if first["part"] == ESTIMAND and replicates["concluded"].notna().all():
        name, _, measure = first["name"].partition("/")
        # A response may ask a question of its own, where the study lists none.
        spec = {each.name: each for each in scenario.config.estimands}.get(name, EstimandSpec())
        # It allows for the direction, a margin and multiplicity, wherever they are stated.
        significant = replicates["concluded"].to_numpy(float)
        if better or spec.better or spec.responder or (spec.margin and measure != INTERACTION.name):
            return significant
    elif first["part"] == EFFECT and better:
        return significant * (found == (1 if better == "higher" else -1))
    return significant * ~(found * true < 0)


def _measures(scenarios: Mapping[str, Scenario], replicates: pd.DataFrame) -> dict[str, float]:
    def column(name: str) -> Floats:
        return replicates[name].to_numpy(dtype=float)

    scenario = scenarios[str(replicates["scenario"].iloc[0])]
    true, estimate = column("true"), column("mean")
    error = estimate - true
    converged = replicates["converged"].to_numpy(dtype=bool)
    covered = _contains(column("lower"), column("upper"), true)
    significant = 1 - _contains(column("lower"), column("upper"), column("null"))
    measured = {
        "mean": average(estimate),
        "bias": average(error),
        "relative_bias": average(error / true) if np.all(true != 0) else _UNKNOWN,
        "empirical_sd": _spread(estimate if np.isnan(true).any() else error),
        "posterior_sd": average(column("sd")),
        "rmse": _root_mean_square(error),
        "coverage": share(covered),
        "hpd_coverage": share(_contains(column("hpd_lower"), column("hpd_upper"), true)),
        "power": share(_successes(replicates, significant, scenario)),
        "significant": share(significant),
        "bias_converged": average(error[converged]),
        "coverage_converged": share(covered[converged]),
    }
    row = {"replicates": len(true), "not_converged": int(np.sum(~converged)), "true": true.mean()}
    for name, (value, mcse) in measured.items():
        row |= {name: value, f"{name}_mcse": mcse}
    return row


def _contains(lower: Floats, upper: Floats, value: Floats) -> Floats:
    return np.where(np.isnan(lower + upper + value), np.nan, (lower <= value) & (value <= upper))


def _sd(values: Floats) -> float:
    return float(np.std(values, ddof=1)) if len(values) > 1 else math.nan


def _spread(values: Floats) -> Measured:
    if len(values) < 2:
        return _UNKNOWN
    return _sd(values), _sd(values) / math.sqrt(2 * (len(values) - 1))


def _root_mean_square(errors: Floats) -> Measured:
    mse, mcse = average(errors**2)
    return math.sqrt(mse), mcse / (2 * math.sqrt(mse)) if mse > 0 else math.nan
