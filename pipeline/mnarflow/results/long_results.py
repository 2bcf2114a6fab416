"""`analysis_results.csv`: the results as a data set with one statistic in each row."""

import pandas as pd

from mnarflow.results.analyses import stacked
from mnarflow.results.results import Results

KEYS = ["estimand", "analysis", "scenario", "arm", "subgroup", "visit", "measure"]
_OF_ESTIMATES = ["estimate", "se", "df", "lower", "upper", "level", "p_value", "p_adjusted", "n"]


def long_results(results: Results) -> pd.DataFrame:
    """A statistic has a `value` or a `text`. A tipping point's scenario is the setting moved."""
    parts = [
        _long(
            results.estimates, [*_OF_ESTIMATES, "null", "null_upper"], ["conclusion", "converged"]
        )
    ]
    for analysis in results.analyses:
        if len(points := analysis.tipping):
            points = analysis.labelled(points[points["estimand"] != ""])
            given_c = [f", c={c:.10g}" for c in points["c"]] if "c" in points else ""
            points = points.assign(scenario=points["setting"] + given_c)
            points = points.rename(columns={"value": "tipping_point", "status": "tipping_status"})
            parts.append(_long(points, ["tipping_point"], ["tipping_status"]))
    facts, table = results.facts, stacked(parts)
    parameter = (facts.parameter or facts.column) if facts else results.outcome_name
    return table.assign(PARAMCD=parameter).reindex(
        columns=["PARAMCD", *KEYS, "statistic", "value", "text"]
    )


def _long(rows: pd.DataFrame, numbers: list[str], texts: list[str]) -> pd.DataFrame:
    rows = rows.reindex(columns=[*KEYS, *numbers, *texts]).reset_index(drop=True)
    both = [
        rows.melt(KEYS, names, "statistic", kind, ignore_index=False).dropna(subset=kind)
        for names, kind in ((numbers, "value"), (texts, "text"))
    ]
    both[0]["value"], both[1]["text"] = both[0]["value"].astype(float), both[1]["text"].astype(str)
    return pd.concat(both).sort_index(kind="stable")
