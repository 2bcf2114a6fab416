"""The section on sensitivity analyses and multiple imputation."""

import pandas as pd

from mnarflow.report.document import Block, Bullets, Section, TableBlock, Text
from mnarflow.report.sections.events import events_block, off_treatment_block
from mnarflow.report.sections.tipping import implied_for
from mnarflow.report.sections.variances import variance_blocks
from mnarflow.report.sentences.assumptions import handling
from mnarflow.report.sentences.estimands import effect_of
from mnarflow.report.sentences.outcome_words import endpoint
from mnarflow.report.sentences.titles import analysis_title
from mnarflow.report.words import (
    MEASURES,
    arm_title,
    column,
    decimals,
    estimate,
    fixed,
    interval_decimals,
    marked,
    p_value,
    p_values,
    quoted,
)
from mnarflow.results.analyses import Analysis
from mnarflow.results.estimates import is_contrast
from mnarflow.results.results import Results

_MOST_ROWS = 60
_UNDER_MAR = {f"mar_{name}": name for name in ("estimate", "lower", "upper")}


def sensitivity_section(results: Results) -> Section:
    blocks: list[Block] = [_analysis(results, analysis) for analysis in results.analyses]
    if both := variance_blocks(results):
        blocks.append(Section("Two variances", both))
    if len(results.pooled):
        table, places = results.pooled, interval_decimals(results.pooled)
        rows = [
            [
                MEASURES[r.measure],
                arm_title(r.arm),
                r.visit,
                estimate(r, places),
                fixed(r.df, 0),
                p_value(r.p_value),
            ]
            for r in table.itertuples()
        ]
        caption = (
            "Multiple imputation from "
            f"{marked(quoted(table['model'].iloc[0]), table['converged'].all())}, pooled by "
            "Rubin's rules"
        )
        if "analysis" in table:
            caption += f", under {quoted(table['analysis'].iloc[0])} ({table['scenario'].iloc[0]})"
        header = ["Measure", "Arm", "Visit", "Estimate (95% interval)", "df", "p"]
        blocks.append(Section("Multiple imputation", [TableBlock(caption, header, rows, labels=3)]))
    return Section("Each sensitivity analysis", blocks, "sensitivity")


def _analysis(results: Results, analysis: Analysis) -> Section:
    name = analysis_title(results, analysis.name, analysis.converged)
    start = f"It starts from the model “{analysis.model}”"
    if results.threshold_of(analysis.name) is not None:
        start += f", whose event is {endpoint(results, analysis.name)}"
    blocks: list[Block] = [Text(f"{handling(analysis)} {start}."), Bullets(analysis.notes)]
    implied = implied_for(results, analysis)
    if len(analysis.events):
        blocks.append(events_block(name, analysis.events, results.visits))
    if len(analysis.off_treatment):
        blocks.append(off_treatment_block(name, analysis.off_treatment))
    blocks.append(_scenario_table(results, analysis, name))
    if "observed_estimate" in analysis.estimates:
        blocks.append(_observed_table(results, analysis, name))
    elif analysis.departs_from_mar and not results.is_timed:
        blocks.append(_mar_table(results, analysis))
    if len(implied):
        numbers = {model: k for k, model in enumerate(implied["model"].unique(), 1)}
        places, shifts = decimals(3 * implied["mcse"]), column(implied["outcome_shift"])
        rows = [
            [
                f"{numbers[r.model]}. {marked(r.model, r.converged)}",
                arm_title(r.arm),
                fixed(r.delta, places),
                fixed(r.mcse, places),
                shift,
            ]
            for r, shift in zip(implied.itertuples(), shifts, strict=True)
        ]
        header = ["Model", "Arm", "Implied delta", "Monte Carlo error", "In the outcome's units"]
        note = (
            "The delta that takes an arm's dropouts from the mean that the selection model's own "
            "outcome model gives them under MAR to the mean that the selection model gives them."
        )
        blocks.append(
            TableBlock("The delta that each selection model implies", header, rows, 2, note)
        )
    if len(analysis.selection) and "formula" not in analysis.selection:
        terms = analysis.selection[~analysis.selection["name"].str.startswith("Intercept")]
        places = interval_decimals(terms)
        rows = [[row.scenario, row.name, estimate(row, places)] for row in terms.itertuples()]
        note = (
            "Log odds of dropping out. Counts enter as log((rate + 1) / 2), and tau is the "
            "clusters' SD."
        )
        table = TableBlock(
            f"Implied selection models: {name}",
            ["Scenario", "Term", "Estimate (95% interval)"],
            rows,
            2,
            note,
        )
        blocks.append(Section("The implied selection models", [table], folded=True))
    return Section(f"{name} ({analysis.name})", blocks, f"analysis-{analysis.name}")


def _mar_table(results: Results, analysis: Analysis) -> TableBlock:
    labels = ["estimand", "arm", "subgroup", "visit", "measure"]
    rows = analysis.estimates.reindex(columns=[*labels, *_UNDER_MAR]).dropna()
    rows = rows[is_contrast(rows)].drop_duplicates().rename(columns=_UNDER_MAR)
    places = interval_decimals(rows)
    body = [
        [effect_of(results, row), row.visit, MEASURES[row.measure], estimate(row, places)]
        for row in rows.itertuples()
    ]
    return TableBlock(
        "The same analysis, with missing at random in place of its own assumption",
        ["Effect of", "Visit", "Measure", "Estimate (interval)"],
        body,
        3,
        "It analyses completed data, and so need not equal the model's own estimate. The "
        "difference from it is the work of the assumption alone.",
    )


def _observed_table(results: Results, analysis: Analysis, name: str) -> TableBlock:
    rows = analysis.estimates[is_contrast(analysis.estimates)]
    rows = rows.drop_duplicates(["estimand", "arm", "subgroup", "measure"])
    columns = [[effect_of(results, row), MEASURES[row.measure]] for row in rows.itertuples()]
    for start in ("observed", "mar"):
        numbers = pd.DataFrame({key: rows[f"{start}_{key}"] for key in _UNDER_MAR.values()})
        for cells, row in zip(columns, numbers.itertuples(), strict=True):
            cells.append(estimate(row))
    return TableBlock(
        f"What imputing alone does: {name}",
        ["Effect of", "Measure", "As observed", "Imputed at random"],
        columns,
        2,
        "Both take censoring as at random. Imputing lengthens follow-up, which moves a hazard "
        "ratio that is not constant. A scenario's departure from the second is the work of its "
        "assumption.",
    )


def _scenario_table(results: Results, analysis: Analysis, name: str) -> Block:
    rows = analysis.estimates
    if not analysis.is_randomised:
        rows = analysis.rows.assign(estimand="")
    if not len(rows):
        return Text("It answers none of the estimands.")
    if is_contrast(rows).any():
        rows = rows[is_contrast(rows)]
    if len(rows) > _MOST_ROWS:
        return Text(
            "The interval and p-value of every scenario are in tables/estimates.csv.", "note"
        )
    places = interval_decimals(rows)
    columns = {
        "Scenario": rows["scenario"],
        "Effect of": [effect_of(results, row) for row in rows.itertuples()],
        "Visit": rows["visit"],
        "Measure": rows["measure"].map(MEASURES),
        "Estimate (interval)": [estimate(row, places) for row in rows.itertuples()],
        "SE": [fixed(se, places) for se in rows["se"]],
        "p": p_values(rows)[0],
    }
    if results.is_timed:
        del columns["Visit"]
    if not len(analysis.tipping) and rows["scenario"].nunique() == 1:
        del columns["Scenario"]
    return TableBlock(
        f"Results: {name}",
        list(columns),
        pd.DataFrame(columns).to_numpy().tolist(),
        len(columns) - 3,
        "Intervals are 95% unless an estimand has a level of its own. A ratio's SE is "
        f"that of its logarithm. {p_values(rows)[1]}".strip(),
    )
