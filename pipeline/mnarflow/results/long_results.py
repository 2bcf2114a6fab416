"""`analysis_results.csv`: the results as a data set with one statistic in each row."""

import pandas as pd

from mnarflow.results.analyses import stacked
from mnarflow.results.results import Results
from mnarflow.results.trial import recoded_parameter

KEYS = ["estimand", "analysis", "scenario", "arm", "subgroup", "visit", "measure"]
_OF_ESTIMATES = ["estimate", "se", "df", "lower", "upper", "level", "p_value", "p_adjusted", "n"]


def long_results(results: Results) -> pd.DataFrame:
    """A statistic has a `value` or a `text`. A tipping point's scenario is the setting moved."""
    # Most readers of CSV would take the word null for a missing value.
    estimates = results.estimates.rename(columns={"null": "null_value"})
    parts = [
        _long(
            estimates,
            [*_OF_ESTIMATES, "null_value", "null_upper"],
            ["conclusion", "test", "converged"],
        )
    ]
    for analysis in (each for each in results.analyses if len(each.all_points)):
        points = analysis.labelled(analysis.all_points.query("estimand != ''"))
        scenario = points["setting"]
        if "c" in points:
            scenario = scenario + [f", c={c:.10g}" for c in points["c"]]
        if "becomes" in points:
            scenario = scenario + ", to " + points["becomes"]
        points = points.assign(scenario=scenario).rename(
            columns={"value": "tipping_point", "status": "tipping_status"}
        )
        parts.append(
            _long(points, ["tipping_point", "searched_to"], ["tipping_status", "converged"])
        )
    columns = ["PARAMCD", "PARAM", *KEYS, "statistic", "value", "text"]
    if (table := stacked(parts)).empty:
        return table.reindex(columns=columns)
    named = {name: _parameter(results, name) for name in table["analysis"].unique()}
    table[["PARAMCD", "PARAM"]] = [named[name] for name in table["analysis"]]
    return table[columns]


def _parameter(results: Results, analysis: str) -> tuple[str, str]:
    """An outcome that a model takes as above a threshold or not is another parameter."""
    facts, name = results.facts, results.outcome_name
    code = (facts.parameter or facts.column) if facts else name
    if (threshold := results.threshold_of(analysis)) is None:
        return code, name
    return recoded_parameter(code), f"{name} above {threshold:g}"


def _long(rows: pd.DataFrame, numbers: list[str], texts: list[str]) -> pd.DataFrame:
    rows = rows.reindex(columns=[*KEYS, *numbers, *texts]).reset_index(drop=True)
    both = [
        rows.melt(KEYS, names, "statistic", kind, ignore_index=False).dropna(subset=kind)
        for names, kind in ((numbers, "value"), (texts, "text"))
    ]
    both[0]["value"], both[1]["text"] = both[0]["value"].astype(float), both[1]["text"].astype(str)
    return pd.concat(both).sort_index(kind="stable")
