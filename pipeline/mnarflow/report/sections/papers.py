"""The further tables that the source papers print, each folded."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from mnarflow.core.terms import AS_RECORDED, POOLED
from mnarflow.report.document import Block, Section, TableBlock, Text
from mnarflow.report.sentences.titles import analysis_title
from mnarflow.report.words import (
    decimals,
    estimate,
    fixed,
    interval,
    interval_decimals,
    marked,
    p_value,
)
from mnarflow.results.analyses import Analysis
from mnarflow.results.results import Results

_MOST_ROWS = 200


def papers_section(results: Results) -> Section:
    tables = [_log_ratios(results.joined("log_ratios")), _skewness(results.joined("skewness"))]
    for analysis in results.analyses:
        tables += _of_analysis(analysis, analysis_title(results, analysis.name, analysis.converged))
    folded = [Section(title, [block], folded=True) for title, block in filter(None, tables)]
    return Section("Further tables", folded, "further-tables")


def _titled(
    title: str, file: str, header: list[str], rows: list[list[str]], labels: int, note: str
) -> tuple[str, Block] | None:
    if len(rows) > _MOST_ROWS:
        return title, Text(f"All {len(rows):,} rows are in tables/{file}.csv.")
    note = f"{note} See also tables/{file}.csv."
    return (title, TableBlock(title, header, rows, labels, note)) if rows else None


def _mean_and_sd(row: Any, places: int) -> list[str]:
    return [fixed(row.mean, places), fixed(row.sd, places)]


def _log_ratios(table: pd.DataFrame) -> tuple[str, Block] | None:
    places = decimals(table.get("sd", ()))
    rows = [
        [
            *(marked(r.model, r.converged), str(r.measure).replace("_", " "), r.arm, r.visit),
            *_mean_and_sd(r, places),
            interval(r.hpd_lower, r.hpd_upper, places),
        ]
        for r in table.itertuples()
    ]
    header = ["Model", "Measure", "Arm", "Visit", "Mean", "SD", "95% HPD interval"]
    note = "Each arm against control. The HPD interval is the shortest on the log scale."
    return _titled("Ratios on the log scale", "log_ratios", header, rows, 4, note)


def _skewness(table: pd.DataFrame) -> tuple[str, Block] | None:
    """Of single parameters, only those that are skewed, as a model can have hundreds."""
    if len(table):
        is_other_form = table["name"].str.startswith("precision(")
        table = table[table["lower"].notna() | ((table["skewed"] > 0) & ~is_other_form)]
    rows = [
        [
            *(marked(r.model, r.converged), str(r.part).replace("_", " "), r.name),
            fixed(r.skewness, 2),
            "–" if pd.isna(r.lower) else f"{fixed(r.lower, 2)} to {fixed(r.upper, 2)}",
            f"{r.skewed:,} of {r.plug_ins:,}",
        ]
        for r in table.itertuples()
    ]
    header = ["Model", "Part", "Plug-in", "Skewness", "Middle 95%", "Outside −1 to 1"]
    note = (
        "A mean is a poor plug-in for DIC where the posterior is skewed. The unobserved values and "
        "the log odds of being missing are many, and have their average skewness here. A "
        "parameter is listed only if its own is outside −1 to 1."
    )
    return _titled("Skewness of the plug-ins", "skewness", header, rows, 3, note)


def _of_analysis(analysis: Analysis, name: str) -> Iterator[tuple[str, Block] | None]:
    places = decimals(analysis.parameters.get("sd", ()))
    rows = [
        [
            *(r.scenario, r.part, r.name),
            *_mean_and_sd(r, places),
            interval(r.lower, r.upper, places),
            "–" if pd.isna(r.p_value) else p_value(r.p_value),
        ]
        for r in analysis.parameters.itertuples()
        if r.set in (POOLED, AS_RECORDED) and r.part != "covariance"
    ]
    header = ["Fit", "Part", "Term", "Mean", "SD", "95% interval", "p"]
    note = "Where gaps were filled, the sets are pooled by Rubin's rules. A posterior has no p."
    yield _titled(f"Coefficients: {name}", "refit_parameters", header, rows, 3, note)

    places = decimals(analysis.coefficients.get("sd", ()))
    rows = [
        [
            r.scenario,
            r.arm if r.measure == "log_rate" else f"{r.arm} less control",
            r.visit,
            *_mean_and_sd(r, places),
        ]
        for r in analysis.coefficients.itertuples()
    ]
    header = ["Scenario", "Arm", "Visit", "Mean", "SD"]
    note = (
        "The linear predictor of the log rate, averaged over the patterns of dropout. That is not "
        "the logarithm of the arm's mean rate."
    )
    yield _titled(f"Log rates: {name}", "mixture_coefficients", header, rows, 3, note)

    if "formula" in analysis.selection:
        places = interval_decimals(analysis.selection)
        rows = [[r.scenario, r.name, estimate(r, places)] for r in analysis.selection.itertuples()]
        header = ["Scenario", "Term", "Estimate (95% interval)"]
        note = f"Log odds of being missing, under {analysis.selection['formula'].iloc[0]}."
        title = f"Implied selection models: {name}"
        yield _titled(title, "implied_selection", header, rows, 2, note)
