"""Each estimand under every assumption, as one table and its forest plots."""

from dataclasses import replace

import pandas as pd

from mnarflow.core.measures import COEFFICIENT, INTERACTION
from mnarflow.core.phrases import capital
from mnarflow.report.document import Block, Figure, Section, TableBlock, Text
from mnarflow.report.figures.forest import forest_figures
from mnarflow.report.sections.models import anchor
from mnarflow.report.sentences.estimands import Worded, what_is_tested, worded
from mnarflow.report.sentences.outcome_words import endpoint
from mnarflow.report.sentences.population import population_lines
from mnarflow.report.sentences.titles import analysis_title, row_words, titles_of
from mnarflow.report.tables import Columns, estimates, numbers, p_columns, table_of
from mnarflow.report.words import (
    MEASURES,
    arm_title,
    label_of,
    marked,
    p_values,
    percent,
)
from mnarflow.results.estimates import is_contrast
from mnarflow.results.results import Results

_LEAD = (
    "Each line makes its own assumption about the missing values, or handles intercurrent events "
    "in its own way. Their spread shows how much the answer depends on that choice, and they are "
    "not to be averaged."
)


def estimands_section(results: Results) -> Section:
    estimands = worded(results)
    blocks: list[Block] = [Text(_LEAD)] if estimands else []
    figures: list[Figure] = []
    for estimand in estimands:
        drawn = forest_figures(estimand, len(figures))
        figures += drawn
        title = f"{estimand.spec.title}: " if len(estimands) > 1 else ""
        summary = estimand.summary(next(estimand.lead.itertuples()))
        when = estimand.when + estimand.how_counted
        caption = title + capital(f"{summary} {when}, under every assumption")
        kind = "subgroups" if estimand.spec.by else "assumptions"
        population = population_lines(results, estimand, estimand.lead, "the leading analysis")
        table = _table(estimand, estimand.listed, caption)
        blocks += [*drawn, replace(table, kind=kind, population=population)]
        if len(others := _other_measures(estimand)):
            table = _table(estimand, others, f"{title}Other measures of the effect {when}")
            blocks.append(Section(f"{title}Other measures", [table], folded=True))
    rows = results.unanswered.groupby(["estimand", "reason"], sort=False)["analysis"]
    titles = {each.name: each.spec.title for each in results.questions}
    body = [
        [titles.get(str(asked), str(asked)), titles_of(results, names), capital(str(why))]
        for (asked, why), names in rows
    ]
    blocks.append(TableBlock("What cannot be answered", ["Estimand", "Analysis", "Why"], body, 3))
    return Section("The effect under every assumption", blocks, "estimands")


def _other_measures(estimand: Worded) -> pd.DataFrame:
    """Of the scenarios that are listed: the contrasts, and interactions, that do not lead."""
    rows, keys = estimand.rows.drop(estimand.headline.index), ["analysis", "scenario"]
    rows = rows[is_contrast(rows) & (rows["measure"] != COEFFICIENT.name)]
    return estimand.listed[keys].drop_duplicates().merge(rows, on=keys)


def _table(estimand: Worded, rows: pd.DataFrame, caption: str) -> TableBlock:
    results, labels = estimand.results, ["arm", "subgroup"]
    rows = rows.iloc[rows.groupby(labels, sort=False).ngroup().argsort(kind="stable")]
    places = max(map(estimand.decimals, rows["measure"].unique()))
    endpoints = pd.Series([endpoint(results, name) for name in rows["analysis"]], rows.index)
    measures = rows["measure"].map(MEASURES)
    if not results.same_endpoint(rows["analysis"], estimand.analysis).all():
        measures += " for " + endpoints
    titles = [marked(row_words(results, row), row["converged"]) for row in rows.to_dict("records")]
    columns: Columns = {"Analysis": titles}
    if rows["arm"].nunique() > 1:
        columns["Arm"] = list(map(arm_title, rows["arm"]))
    if estimand.spec.by:
        columns[label_of(estimand.spec.by)] = rows["subgroup"].tolist()
    if set(measures) != {MEASURES[estimand.lead["measure"].iloc[0]]}:
        columns["Measure"] = measures.tolist()
    if rows["conclusion"].notna().any():
        columns["Conclusion"] = rows["conclusion"].tolist()
    words = len(columns)
    if estimand.spec.by:
        columns["N"] = numbers(rows["n"], 0)
    columns[f"Estimate ({percent(estimand.spec.level)} interval)"] = estimates(rows, places)
    columns |= p_columns(rows)
    links = [anchor(n) if n in results.by_id else f"analysis-{n}" for n in rows["analysis"]]
    return table_of(caption, columns, words, _note(estimand, rows), links=links)


def _note(estimand: Worded, rows: pd.DataFrame) -> str:
    notes = list(filter(None, [what_is_tested(next(rows.itertuples())), p_values(rows)[1]]))
    if (rows["estimator"] == "posterior").any():
        notes.append("A Bayesian model has a credible interval, and no p-value.")
    if estimand.spec.by:
        notes.append("N counts a subgroup's subjects in all arms.")
    if (rows["measure"] == INTERACTION.name).any():
        notes.append(
            "An interaction is a subgroup's effect less the first subgroup's, on the log scale "
            "for a ratio."
        )
    if others := [n for n in rows["analysis"].unique() if not estimand.is_same_question(n)]:
        names = "; ".join(analysis_title(estimand.results, name) for name in others)
        notes.append(f"By strategies of their own, these answer another question: {names}.")
    if len(estimand.listed) < len(estimand.headline):
        notes.append("A large grid of scenarios is shown by its starting point.")
    return " ".join(notes).strip()
