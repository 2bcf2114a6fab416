"""`estimates.csv`: every question's answer under every assumption, in one table."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from mnarflow.analysis.result import Analysis

COLUMNS = [
    *("estimand", "analysis", "scenario", "arm", "subgroup", "measure"),
    *("estimate", "se", "df", "lower", "upper", "p_value", "p_adjusted"),
    *("n", "estimator", "converged"),
]
_AFTER_SETTINGS = ["visit", "lower_mcse", "upper_mcse", "penalised"]
_AFTER_SETTINGS += ["mar_estimate", "mar_lower", "mar_upper"]


@dataclass(frozen=True)
class Estimand:
    """Each arm against control at one visit."""

    visit: str
    name: str = "primary"


def estimates_table(
    estimand: Estimand, effects: pd.DataFrame, analyses: Sequence[Analysis] = ()
) -> pd.DataFrame:
    """`effects` are the models' `posterior_effects`."""
    tables = [effects.rename(columns={"model": "analysis"}).assign(scenario="")]
    tables += [analysis.labelled(analysis.rows) for analysis in analyses]
    table = pd.concat([each for each in tables if len(each)], ignore_index=True)
    table = table[table["visit"] == estimand.visit].assign(estimand=estimand.name, subgroup="")
    settings = [name for name in table if name == "c" or name.startswith(("delta[", "l["))]
    return table.reindex(columns=[*COLUMNS, *settings, *_AFTER_SETTINGS]).reset_index(drop=True)
