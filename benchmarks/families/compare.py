"""Summaries of a posterior with their Monte Carlo errors, and the comparison of two."""

import warnings
from pathlib import Path
from typing import Any

import mnarflow
import numpy as np
import pandas as pd
from mnarflow.core.types import Floats
from mnarflow.inference.diagnostics import diagnose, mean_error
from mnarflow.inference.posterior import Fit

from benchmarks.families.cases import Case

RECORD = Path(__file__).parents[2] / "tests" / "data" / "stan_families.csv"
MOST_Z = 4.5
"""As in benchmarks.speed. Chance would put one of the 214 differences this many errors from zero in
1 run in 700 if the errors were exact, and in 1 in 25 if all were a sixth too small."""
MOST_RHAT = 1.01
LEAST_ESS = 1000
"""Stan's least effective sample size. With less, agreement would say too little."""


def summarise(named: dict[str, Floats]) -> pd.DataFrame:
    """A row for each parameter. An SD's error is the delta method's, and assumes no normality."""
    draws = np.stack(list(named.values()), axis=-1)
    mean, sd = draws.mean(axis=(0, 1)), draws.std(axis=(0, 1))
    mcse, ess, rhat = diagnose(draws)
    of_variance = [mean_error((each - each.mean()) ** 2) for each in named.values()]
    columns = {"mean": mean, "sd": sd, "mean_error": mcse, "sd_error": of_variance / (2 * sd)}
    return pd.DataFrame(columns | {"ess": ess, "rhat": rhat}, pd.Index(named, name="parameter"))


def ours(case: Case, min_ess: int, **changes: Any) -> pd.DataFrame:
    """The summary of mnarflow's fit. `changes` replace keys of the model, to plant an error."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Borderline")
        fit = Fit.of(mnarflow.fit(case.frame, **case.settings | changes, min_ess=min_ess))
    if not fit.converged:
        raise RuntimeError(f"The fit of {case.family} did not converge.")
    return summarise({"/".join(name): draws for name, draws in fit.named.items()})


def compare(mine: pd.DataFrame, stan: pd.DataFrame) -> pd.DataFrame:
    """By parameter, each difference in the samplers' joint error (z) and in posterior SDs."""
    if unmatched := set(mine.index) ^ set(stan.index):
        raise ValueError(f"Only one sampler has {sorted(unmatched)}.")
    table = pd.DataFrame(index=stan.index)
    for moment in ("mean", "sd"):
        difference, error = mine[moment] - stan[moment], f"{moment}_error"
        table[moment], table[f"stan_{moment}"] = mine[moment], stan[moment]
        table[f"{moment}_off"] = difference / stan["sd"]
        table[f"{moment}_z"] = difference / np.hypot(mine[error], stan[error])
    return table


def disagreements(table: pd.DataFrame) -> list[str]:
    return list(table.index[~(table[["mean_z", "sd_z"]].abs() < MOST_Z).all(axis=1)])


def doubts(stan: pd.DataFrame) -> list[str]:
    """Why a run of Stan cannot serve as the reference."""
    checks = {
        "R-hat": (stan["rhat"] < MOST_RHAT).all(),
        "ESS": (stan["ess"] >= LEAST_ESS).all(),
        "divergences": (stan["divergent"] == 0).all(),
    }
    return [name for name, is_met in checks.items() if not is_met]


def read_summaries(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, index_col="parameter", dtype={"key": str})
