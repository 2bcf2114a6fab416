"""The section on sensitivity analyses and multiple imputation."""

import pandas as pd

from mnarflow.report.document import Block, Bullets, Section, TableBlock, Text
from mnarflow.report.sections.events import events_block, off_treatment_block
from mnarflow.report.sections.tipping import implied_for
from mnarflow.report.sections.variances import variance_blocks
from mnarflow.report.sentences.assumptions import handling
from mnarflow.report.sentences.estimands import effects_of
from mnarflow.report.sentences.outcome_words import endpoint
from mnarflow.report.sentences.titles import analysis_title
from mnarflow.report.tables import Columns, estimates, measures, numbers, table_of
from mnarflow.report.words import (
    arm_title,
    column,
    decimals,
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
        blocks.append(Section("Multiple imputation", [_pooled_table(results.pooled)]))
    return Section("Each sensitivity analysis", blocks, "sensitivity")


def _pooled_table(rows: pd.DataFrame) -> TableBlock:
    model = marked(quoted(rows["model"].iloc[0]), rows["converged"].all())
    caption = f"Multiple imputation from {model}, pooled by Rubin's rules"
    if "analysis" in rows:
        caption += f", under {quoted(rows['analysis'].iloc[0])} ({rows['scenario'].iloc[0]})"
    columns: Columns = {
        "Measure": measures(rows),
        "Arm": map(arm_title, rows["arm"]),
        "Visit": rows["visit"],
        "Estimate (95% interval)": estimates(rows, interval_decimals(rows)),
        "df": numbers(rows["df"], 0),
        "p": map(p_value, rows["p_value"]),
    }
    return table_of(caption, columns, 3)


def _analysis(results: Results, analysis: Analysis) -> Section:
    name = analysis_title(results, analysis.name, analysis.converged)
    start = f"It starts from the model “{analysis.model}”"
    if results.threshold_of(analysis.name) is not None:
        start += f", whose event is {endpoint(results, analysis.name)}"
    blocks: list[Block] = [Text(f"{handling(analysis)} {start}."), Bullets(analysis.notes)]
    if len(analysis.events):
        blocks.append(events_block(name, analysis.events, results.visits))
    if len(analysis.off_treatment):
        blocks.append(off_treatment_block(name, analysis.off_treatment))
    blocks.append(_scenario_table(results, analysis, name))
    if "observed_estimate" in analysis.estimates:
        blocks.append(_observed_table(results, analysis, name))
    elif analysis.departs_from_mar and not results.is_timed:
        blocks.append(_mar_table(results, analysis))
    if len(implied := implied_for(results, analysis)):
        blocks.append(_implied_table(implied))
    if len(analysis.selection) and "formula" not in analysis.selection:
        terms = analysis.selection[~analysis.selection["name"].str.startswith("Intercept")]
        note = (
            "Log odds of dropping out. Counts enter as log((rate + 1) / 2), and tau is the "
            "clusters' SD."
        )
        table = table_of(f"Implied selection models: {name}", selection_columns(terms), 2, note)
        blocks.append(Section("The implied selection models", [table], folded=True))
    return Section(f"{name} ({analysis.name})", blocks, f"analysis-{analysis.name}")


def selection_columns(terms: pd.DataFrame) -> Columns:
    return {
        "Scenario": terms["scenario"],
        "Term": terms["name"],
        "Estimate (95% interval)": estimates(terms, interval_decimals(terms)),
    }


def _implied_table(rows: pd.DataFrame) -> TableBlock:
    order = {model: k for k, model in enumerate(rows["model"].unique(), 1)}
    places = decimals(3 * rows["mcse"])
    columns: Columns = {
        "Model": [f"{order[r.model]}. {marked(r.model, r.converged)}" for r in rows.itertuples()],
        "Arm": map(arm_title, rows["arm"]),
        "Implied delta": numbers(rows["delta"], places),
        "Monte Carlo error": numbers(rows["mcse"], places),
        "In the outcome's units": column(rows["outcome_shift"]),
    }
    note = (
        "The delta that takes an arm's dropouts from the mean that the selection model's own "
        "outcome model gives them under MAR to the mean that the selection model gives them."
    )
    return table_of("The delta that each selection model implies", columns, 2, note)


def _mar_table(results: Results, analysis: Analysis) -> TableBlock:
    labels = ["estimand", "arm", "subgroup", "visit", "measure"]
    rows = analysis.estimates.reindex(columns=[*labels, *_UNDER_MAR]).dropna()
    rows = rows[is_contrast(rows)].drop_duplicates().rename(columns=_UNDER_MAR)
    caption = "The same analysis, with missing at random in place of its own assumption"
    note = (
        "It analyses completed data, and so need not equal the model's own estimate. The "
        "difference from it is the work of the assumption alone."
    )
    return table_of(caption, _effect_columns(results, rows), 3, note)


def _effect_columns(results: Results, rows: pd.DataFrame) -> Columns:
    return {
        "Effect of": effects_of(results, rows),
        "Visit": rows["visit"],
        "Measure": measures(rows),
        "Estimate (interval)": estimates(rows, interval_decimals(rows)),
    }


def _observed_table(results: Results, analysis: Analysis, name: str) -> TableBlock:
    rows = analysis.estimates[is_contrast(analysis.estimates)]
    rows = rows.drop_duplicates(["estimand", "arm", "subgroup", "measure"])
    columns: Columns = {"Effect of": effects_of(results, rows), "Measure": measures(rows)}
    for header, start in {"As observed": "observed", "Imputed at random": "mar"}.items():
        found = pd.DataFrame({key: rows[f"{start}_{key}"] for key in _UNDER_MAR.values()})
        columns[header] = estimates(found)
    note = (
        "Both take censoring as at random. Imputing lengthens follow-up, which moves a hazard "
        "ratio that is not constant. A scenario's departure from the second is the work of its "
        "assumption."
    )
    return table_of(f"What imputing alone does: {name}", columns, 2, note)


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
    columns: Columns = {"Scenario": rows["scenario"], **_effect_columns(results, rows)}
    columns["SE"] = numbers(rows["se"], interval_decimals(rows))
    columns["p"], of_tests = p_values(rows)
    if results.is_timed:
        del columns["Visit"]
    if not len(analysis.tipping) and rows["scenario"].nunique() == 1:
        del columns["Scenario"]
    note = (
        "Intervals are 95% unless an estimand has a level of its own. A ratio's SE is that of its "
        f"logarithm. {of_tests}"
    )
    return table_of(f"Results: {name}", columns, len(columns) - 3, note.strip())
