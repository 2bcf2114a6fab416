"""`estimates.csv`: every question's answer under every assumption, in one table."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from mnarflow.core.measures import CONTRASTS
from mnarflow.core.terms import PRIMARY, as_configured
from mnarflow.inference.diagnostics import STATISTICS
from mnarflow.results.analyses import Analysis, stacked
from mnarflow.results.criteria import INCONCLUSIVE, NOT_TESTED, Criteria, clearance, side_of

COLUMNS = [
    *("estimand", "analysis", "scenario", "arm", "subgroup", "measure"),
    *("estimate", "se", "df", "lower", "upper", "p_value", "p_adjusted"),
    *("n", "estimator", "converged"),
]
_AFTER_SETTINGS = ["visit", "lower_mcse", "upper_mcse", "penalised"]
_AFTER_SETTINGS += ["mar_estimate", "mar_lower", "mar_upper", "mar_conclusion"]
_AFTER_SETTINGS += ["level", "null", "null_upper", "conclusion", "variance", "p_overturned"]


def default_answers(effects: pd.DataFrame, visit: str, better: str | None) -> pd.DataFrame:
    """Each arm against control at one visit, from a model's `posterior_effects` alone."""
    rows = effects[effects["visit"] == visit].rename(columns={"model": "analysis"})
    judged = map(Criteria(better=better).judged, rows.to_dict("records"))
    return pd.DataFrame(judged).assign(estimand=PRIMARY, scenario="", subgroup="")


def estimates_table(
    answers: Sequence[pd.DataFrame], analyses: Sequence[Analysis] = ()
) -> pd.DataFrame:
    """By estimand, and otherwise in the order given. Rows of no estimand are left out."""
    table = stacked([*answers, *(each.labelled(each.estimates) for each in analyses)])
    if table.empty:
        table = pd.DataFrame(columns=COLUMNS)
    table = table[table["estimand"] != ""]
    named = {setting.name for analysis in analyses for setting in analysis.settings}
    settings = [name for name in table.columns if name in named]
    table = table.iloc[pd.factorize(table["estimand"])[0].argsort(kind="stable")]
    return table.reindex(
        columns=[*COLUMNS, *settings, *_AFTER_SETTINGS, *table.filter(["test"])]
    ).reset_index(drop=True)


def sensitivity_table(analyses: Sequence[Analysis]) -> pd.DataFrame:
    first = ["analysis", "scenario", "arm", "visit", "measure", "mean", "sd", "lower", "upper"]
    tables = [analysis.labelled(analysis.rows) for analysis in analyses]
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=first)
    table = table.drop(columns="subgroup", errors="ignore")
    return table.reindex(columns=[*first, *table.columns.drop(first, errors="ignore")])


def is_contrast(rows: pd.DataFrame) -> pd.Series:
    return rows["measure"].isin(CONTRASTS)


def untested(rows: pd.DataFrame, which: pd.Series | None = None) -> pd.DataFrame:
    """With `not tested` in place of every conclusion, or of those of some rows."""
    columns = rows.filter(["conclusion", "mar_conclusion"]).astype(object)
    is_changed = columns.notna() if which is None else columns.notna() & which.to_numpy()[:, None]
    return rows.assign(**columns.mask(is_changed, NOT_TESTED))


def of_contrast(rows: pd.DataFrame, row: Any) -> pd.DataFrame:
    """Those of this row's arm and subgroup."""
    return rows[(rows["arm"] == row.arm) & (rows["subgroup"] == row.subgroup)]


def is_concluded(rows: pd.DataFrame) -> pd.Series:
    return rows["conclusion"].notna() & ~rows["conclusion"].isin([INCONCLUSIVE, NOT_TESTED])


_SUMMARY = ["mean", "sd", "lower", "upper", *STATISTICS, "converged", "hpd_lower", "hpd_upper"]
PARAMETER_COLUMNS = ["model", "part", "name", *_SUMMARY, "median"]
EFFECT_COLUMNS = ["model", "arm", "visit", "measure", *_SUMMARY, "median", "p_lower", "p_benefit"]


def clearances(rows: pd.DataFrame) -> list[float]:
    """How far each contrast is clear of its null. A conclusion needs that above 0."""
    return [clearance(row, side_of(row)) for row in rows.to_dict("records")]


def with_configured_names(table: pd.DataFrame) -> pd.DataFrame:
    """For a table whose `estimand` says on whose values each model and analysis was run."""
    names = table.filter(["analysis", "model"]).items()
    return table.assign(**{str(key): each.map(as_configured, "ignore") for key, each in names})


def in_estimands_order(table: pd.DataFrame, estimands: Iterable[str]) -> pd.DataFrame:
    order = table["estimand"].map({name: k for k, name in enumerate(estimands)})
    return table.iloc[order.argsort(kind="stable")].reset_index(drop=True)
