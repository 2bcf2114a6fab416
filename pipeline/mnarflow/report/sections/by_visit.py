"""The primary analysis at every visit, in the usual form of a study report."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.core.measures import COEFFICIENT, CONTRASTS, MEAN
from mnarflow.core.phrases import capital
from mnarflow.core.terms import as_configured, on_values_of
from mnarflow.report.document import Block, Section, TableBlock
from mnarflow.report.figures.style import axis_label, figure, look, visit_axis
from mnarflow.report.sections.own_times import joint_blocks
from mnarflow.report.sentences.conclusions import SURVIVORS
from mnarflow.report.sentences.estimands import Worded, worded
from mnarflow.report.sentences.outcome_words import mean_words, units
from mnarflow.report.sentences.population import population_lines
from mnarflow.report.sentences.titles import row_words
from mnarflow.report.tables import Columns, chance_column, counts, intervals, numbers
from mnarflow.report.words import (
    arm_name,
    arm_title,
    decimals,
    fixed,
    marked,
    p_value,
)
from mnarflow.results.estimates import is_contrast
from mnarflow.results.results import Results

_NEAREST_VISITS = 1 / 15
"""Visits nearer than this share of the trial are drawn evenly spaced, or their labels collide."""


def leading(results: Results) -> dict[str, Worded]:
    """By name, the analysis that leads the first estimand of each set of values."""
    firsts: dict[str, Worded] = {}
    for estimand in worded(results):
        firsts.setdefault(estimand.asked.values_of if estimand.asked else "", estimand)
    return {estimand.analysis: estimand for estimand in firsts.values()}


def by_visit_section(results: Results) -> Section:
    estimands, blocks = [] if results.is_timed else list(leading(results).values()), list[Block]()
    for k, estimand in enumerate(estimands, 1):
        its_blocks = _by_visit(estimand, f"fitted-profiles-{k}" if k > 1 else "fitted-profiles")
        title = f"On the values of “{estimand.spec.title}”"
        blocks += [Section(title, its_blocks)] if len(estimands) > 1 else its_blocks
    by = "time" if results.has_own_times else "visit" if results.has_visits else "arm"
    return Section(f"Results by {by}", blocks, "by-visit")


def _by_visit(estimand: Worded, figure_name: str) -> list[Block]:
    results, lead = estimand.results, estimand.lead.iloc[0]
    name, what = lead["analysis"], mean_words(results, lead["analysis"])
    if name in results.by_id:
        rows = results.by_id[name].tables["effects"]
    elif name in results.analysis_named:
        rows = results.analysis_named[name].rows
        rows = rows[rows["scenario"] == lead["scenario"]]
    else:
        (rows,) = (fit.table for fit in results.reml if fit.name == name)
    shown = marked(row_words(results, lead.to_dict()), lead["converged"])
    label = f"{what} ({units(results, name).strip()})" if units(results, name) else what
    draw = partial(_arms, results, rows[rows["measure"] == MEAN.name], label)
    cells = "arm and visit" if results.has_visits else "arm"
    caption = f"The {what} by {cells}, with 95% intervals. {shown}."
    text = ""
    if estimand.ends_with_treatment or estimand.has_composite_event:
        text = (
            "Here the visits after a composite or while-on-treatment event are imputed as if it "
            "had not happened, so these results are not the estimand's."
        )
    population = population_lines(results, estimand)
    if results.is_unrandomised(name):
        population[1:] = [f"Of those, the {lead['n']:,.0f} {lead['scenario']}"]
    if len(leading(results)) > 1:
        population.append(f"On the values of “{estimand.spec.title}”")
    if estimand.compares_survivors(name):
        text = f"{text} {SURVIVORS}".strip()
    tables = [
        replace(table, kind="by-visit", population=population, note=f"{table.note} {text}".strip())
        for table in visit_tables(results, name, rows, shown)
    ]
    if results.has_own_times:
        return [*tables, *joint_blocks(results, name)]
    return [
        *tables,
        figure(figure_name, f"{caption} {text}".strip(), draw, height=2.5, margins=(1.3, 0.7)),
    ]


def visit_tables(results: Results, name: str, rows: pd.DataFrame, title: str) -> list[TableBlock]:
    """One for each contrast, of which the first has the arms' means too."""
    contrasts = rows[is_contrast(rows) & (rows["measure"] != COEFFICIENT.name)]
    means = rows[rows["measure"] == MEAN.name]
    means = means.iloc[means["visit"].map(results.visits.index).argsort(kind="stable")]
    mean = "Rate" if mean_words(results, name).startswith("rate of") else "Mean"
    if results.model_behind(name) is None:
        mean = "LS mean"
    elif results.scale_of(name).levels:
        mean = "Risk"
    error = "SD" if name in results.by_id or results.is_unrandomised(name) else "SE"
    arms = pd.DataFrame(
        {
            "Visit": means["visit"],
            "Arm": means["arm"].map(arm_title),
            "n": _observed(results, name, means),
            f"{mean} ({error})": _with_errors(means),
        }
    )
    notes = []
    if results.facts and results.has_own_times:
        notes.append(
            "n counts the subjects measured nearer to that time than to the next. Every "
            "measurement is used at its own time."
        )
    elif results.facts and not results.is_unrandomised(name):
        notes.append("n counts the values used at the visit.")
    caption = f"{capital(mean_words(results, name))} by visit: {title}"
    if not results.has_visits:
        caption, notes = caption.replace("by visit:", "by arm:"), []
    if contrasts.empty:
        return [_table(results, caption, arms, notes)]
    tables: list[TableBlock] = []
    for measure, of_measure in contrasts.groupby("measure", sort=False):
        contrast = CONTRASTS[str(measure)]
        columns = _contrast_columns(of_measure, f"{capital(contrast.words)} ({error})")
        remarks = [f"Each arm is set against {arm_name(means['arm'].iloc[0])}."]
        if contrast.is_ratio:
            remarks.append(f"A ratio's {error} is that of its logarithm.")
        if "p" in columns:
            remarks.append("p is not adjusted for multiplicity.")
        if error == "SD":
            remarks.append("SDs, intervals and probabilities are the posterior's.")
        if tables:
            caption = f"{capital(contrast.words)} by visit: {title}"
            tables.append(_table(results, caption, columns, remarks))
        else:
            joined = arms.merge(columns, how="left", on=["Visit", "Arm"]).fillna("")
            tables.append(_table(results, caption, joined, [*notes, *remarks]))
    return tables


def _observed(results: Results, name: str, means: pd.DataFrame) -> list[str]:
    if results.facts is None or results.is_unrandomised(name):
        return ["–"] * len(means)
    used = results.facts.observed.set_index(["arm", "visit"])["n"]
    for each in results.questions:
        if each.account and on_values_of(each.values_of, as_configured(name)) == name:
            used = each.account.values.set_index(["arm", "visit"])["counted"]
    return counts(used[row.arm, row.visit] for row in means.itertuples())


def _with_errors(rows: pd.DataFrame) -> list[str]:
    places = decimals(rows["se"])
    return [f"{fixed(r.estimate, places)} ({fixed(r.se, places)})" for r in rows.itertuples()]


def _contrast_columns(rows: pd.DataFrame, header: str) -> pd.DataFrame:
    columns: Columns = {
        "Visit": rows["visit"],
        "Arm": rows["arm"].map(arm_title),
        header: _with_errors(rows),
        "95% interval": intervals(rows["lower"], rows["upper"], decimals(rows["se"])),
    }
    if "p_value" in rows:
        if np.isfinite(rows["df"]).all():
            columns["df"] = numbers(rows["df"])
        columns["p"] = list(map(p_value, rows["p_value"]))
    elif "p_lower" in rows:
        columns |= chance_column(rows)
    return pd.DataFrame(columns)


def _table(results: Results, caption: str, table: pd.DataFrame, notes: list[str]) -> TableBlock:
    table = table.assign(Visit=table["Visit"].mask(table["Visit"] == table["Visit"].shift(), ""))
    if not results.has_visits:
        table = table.drop(columns="Visit")
    labels = 2 if results.has_visits else 1
    return TableBlock(caption, list(table), table.to_numpy().tolist(), labels, " ".join(notes))


def _arms(results: Results, means: pd.DataFrame, label: str, panels: list[Any]) -> None:
    (axes,), visits = panels, [visit for visit in results.visits if visit in set(means["visit"])]
    at = np.arange(len(visits), dtype=float)
    if results.facts and len(visits) > 1:
        times = np.array([results.facts.times[visit] for visit in visits])
        at = times if (np.diff(times) > _NEAREST_VISITS * np.ptp(times)).all() else at
    arms = means.groupby("arm", sort=False)
    apart = 0.015 * (np.ptp(at) or 1)
    for k, (arm, rows) in enumerate(arms):
        x = at[list(map(visits.index, rows["visit"]))] + apart * (k - (len(arms) - 1) / 2)
        axes.vlines(x, rows["lower"], rows["upper"], look(k)["color"])
        axes.plot(x, rows["estimate"], label=f" {arm_title(arm)}", **look(k))
    axes.set_ylabel(axis_label(label))
    axes.margins(x=0.05 if len(visits) > 1 else 1)
    visit_axis(axes, visits, at=at.tolist())
    axes.xaxis.set_visible(results.has_visits)
