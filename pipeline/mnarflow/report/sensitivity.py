"""The section on sensitivity analyses and multiple imputation."""

import pandas as pd

from mnarflow.analysis.result import Analysis
from mnarflow.report.answer import tipping_sentence
from mnarflow.report.document import Block, Section, TableBlock, Text
from mnarflow.report.results import Results, is_contrast
from mnarflow.report.tipping_figures import delta_figures, mixture_figures
from mnarflow.report.words import MEASURES, estimate, fixed, marked, number, visit_name

_MOST_ROWS = 60
_UNDER_MAR = {f"mar_{name}": name for name in ("estimate", "lower", "upper")}
METHODS = {
    "mar": "Dropouts go on like those in their own arm who stayed and had the same history.",
    "jump_to_reference": "After dropout, a subject's mean jumps to the control arm's.",
    "copy_reference": "A dropout is imputed as if they had always been in the control arm.",
    "copy_increments": (
        "After dropout, a subject keeps their gain and then changes as the control arm does."
    ),
    "last_mean": "After dropout, a subject's mean stays where it was at their last visit.",
    "delta": "Dropouts are imputed under missing at random and then shifted by delta.",
    "pattern_mixture": "Dropouts have λ times the event rate (or, for a binary outcome, the odds) "
    "that MAR predicts. λ is log-normal with mean l and coefficient of variation c, apart for each "
    "arm, pattern and visit.",
    "partial_imputation": "Gaps are imputed, and dropout is left to the selection model.",
    "completers": "The outcome model is fitted to completers and to dropouts apart.",
}


def sensitivity_section(results: Results) -> Section:
    blocks: list[Block] = [_analysis(results, analysis) for analysis in results.analyses]
    if len(results.pooled):
        table = results.pooled
        rows = [
            [MEASURES[r.measure], r.arm, r.visit, estimate(r), fixed(r.df, 0), fixed(r.p_value, 3)]
            for r in table.itertuples()
        ]
        caption = (
            f"Multiple imputation from {marked(table['model'].iloc[0], table['converged'].all())}, "
            "pooled by Rubin's rules"
        )
        header = ["Measure", "Arm", "Visit", "Estimate (95% interval)", "df", "p"]
        blocks.append(Section("Multiple imputation", [TableBlock(caption, header, rows, labels=3)]))
    return Section("Does the conclusion survive?", blocks, "sensitivity")


def _analysis(results: Results, analysis: Analysis) -> Section:
    name = marked(analysis.name, analysis.converged)
    blocks: list[Block] = [Text(f"{METHODS[analysis.method]} It starts from {analysis.model}.")]
    implied = (
        results.implied[results.implied["analysis"] == analysis.name]
        if len(results.implied)
        else pd.DataFrame()
    )
    if len(analysis.tipping):
        blocks += [
            Text(tipping_sentence(analysis, arm, results.by_id[analysis.model].scale))
            for arm in analysis.tipping["arm"].unique()
        ]
    if analysis.method == "delta":
        control = results.by_id[analysis.model].tables["effects"]["arm"].iloc[0]
        blocks += delta_figures(analysis, control, implied)
    if analysis.method == "pattern_mixture":
        blocks += mixture_figures(analysis)
    blocks += [
        _tipping_table(analysis, name),
        _mar_table(analysis, name),
        _scenario_table(analysis, name),
    ]
    if len(implied):
        numbers = {model: k for k, model in enumerate(implied["model"].unique(), 1)}
        rows = [
            [
                f"{numbers[r.model]}. {marked(r.model, r.converged)}",
                r.arm,
                number(r.delta, 3 * r.mcse),
                number(r.mcse, r.mcse),
                number(r.outcome_shift),
            ]
            for r in implied.itertuples()
        ]
        header = ["Model", "Arm", "Implied delta", "Monte Carlo error", "In the outcome's units"]
        note = (
            "The delta that takes an arm's dropouts from the mean that the selection model's own "
            "outcome model gives them under MAR to the mean that the selection model gives them."
        )
        blocks.append(
            TableBlock("The delta that each selection model implies", header, rows, 2, note)
        )
    if len(analysis.selection):
        terms = analysis.selection[~analysis.selection["name"].str.startswith("Intercept")]
        rows = [[row.scenario, row.name, estimate(row)] for row in terms.itertuples()]
        note = (
            "Log odds of dropping out. Counts enter as log((rate + 1) / 2), and tau is the "
            "clusters' SD."
        )
        table = TableBlock(
            f"Implied selection models of {name}",
            ["Scenario", "Term", "Estimate (95% interval)"],
            rows,
            2,
            note,
        )
        blocks.append(Section("The implied selection models", [table], folded=True))
    return Section(
        name, [*blocks, Text(" ".join(analysis.notes), "note")], f"analysis-{analysis.name}"
    )


def _tipping_table(analysis: Analysis, name: str) -> TableBlock:
    rows = [
        [
            r.arm,
            MEASURES[r.measure],
            r.setting + (f", c = {r.c:g}" if hasattr(r, "c") else ""),
            r.status,
            number(r.value),
            number(r.mcse, r.mcse),
        ]
        for r in analysis.tipping.itertuples()
    ]
    header = ["Effect of", "Measure", "Setting", "Result", "Tips at", "Monte Carlo error"]
    return TableBlock(
        f"Tipping points of {name}", header, rows, 4, "The other arms stay at missing at random."
    )


def _mar_table(analysis: Analysis, name: str) -> TableBlock:
    rows = analysis.rows.reindex(columns=["arm", "visit", "measure", *_UNDER_MAR]).dropna()
    rows = rows[(rows["visit"] == analysis.visit) & is_contrast(rows)].drop_duplicates()
    body = [
        [row.arm, MEASURES[row.measure], estimate(row)]
        for row in rows.rename(columns=_UNDER_MAR).itertuples()
    ]
    return TableBlock(
        f"The same analysis as {name}, under MAR",
        ["Arm", "Measure", "Estimate (95% interval)"],
        body,
        2,
        "Compare the scenarios with this. It analyses completed data, and so need not equal the "
        "model's own estimate.",
    )


def _scenario_table(analysis: Analysis, name: str) -> Block:
    rows = analysis.rows
    if analysis.method != "completers":
        rows = rows[rows["visit"] == analysis.visit]
    if is_contrast(rows).any():
        rows = rows[is_contrast(rows)]
    if len(rows) > _MOST_ROWS:
        return Text(f"All {rows['scenario'].nunique()} scenarios are in tables/sensitivity.csv.")
    body = [
        [r.scenario, r.arm, visit_name(r.visit), MEASURES[r.measure], estimate(r), number(r.se)]
        for r in rows.itertuples()
    ]
    return TableBlock(
        f"Scenarios of {name}",
        ["Scenario", "Arm", "At", "Measure", "Estimate (95% interval)", "SE"],
        body,
        4,
        "A ratio's SE is that of its logarithm.",
    )
