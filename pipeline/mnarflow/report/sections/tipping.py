"""The tipping points, with the map and the p-values of each grid of scenarios."""

from dataclasses import replace
from typing import Any

import pandas as pd

from mnarflow.core.phrases import listing, visit_name
from mnarflow.core.terms import NEVER_TIPS, TIPS
from mnarflow.report.document import Block, Section, TableBlock
from mnarflow.report.figures.tipping import delta_figure, mixture_figures
from mnarflow.report.sentences.conclusions import state
from mnarflow.report.sentences.estimands import effects_of, worded
from mnarflow.report.sentences.grids import explorer, grid_table, grids_of
from mnarflow.report.sentences.outcome_words import delta_units, endpoint
from mnarflow.report.sentences.population import population_lines
from mnarflow.report.sentences.titles import search_title
from mnarflow.report.tables import Columns, numbers, table_of
from mnarflow.report.words import MEASURES, arm_title, column, decimals, number, stated
from mnarflow.results.analyses import Analysis
from mnarflow.results.criteria import INCONCLUSIVE, NOT_TESTED
from mnarflow.results.results import Results


def tipping_section(results: Results) -> Section:
    blocks: list[Block] = []
    for analysis in results.analyses:
        title = search_title(results, analysis)
        # The estimands of one analysis have one population, but may leave out different subjects.
        asked = [each for each in worded(results) if analysis.name in set(each.rows["analysis"])]
        first = next(iter(asked), None)
        population = population_lines(results, first)
        for each in asked:
            rows = each.headline[each.headline["analysis"] == analysis.name]
            population += population_lines(results, each, rows, f"“{each.spec.title}”")[2:]
        if len(analysis.all_points):
            blocks.append(replace(_tipping_table(results, analysis, title), population=population))
        for k, grid in enumerate(grids_of(results, analysis, title), 1):
            blocks.append(explorer(grid))
            if not analysis.multiplies:
                implied = implied_for(results, analysis)
                blocks.append(delta_figure(grid, implied, f"tipping-{analysis.name}-{k}"))
            of_grid = population_lines(results, first, grid.rows)
            blocks += [replace(table, population=of_grid) for table in grid_table(grid)]
        if analysis.multiplies:
            blocks += mixture_figures(analysis, title)
    return Section("Tipping points", blocks, "tipping")


def implied_for(results: Results, analysis: Analysis) -> pd.DataFrame:
    """The deltas that the selection models imply on its map."""
    table = results.implied
    return table[table["analysis"] == analysis.name] if len(table) else table


def _tipping_table(results: Results, analysis: Analysis, name: str) -> TableBlock:
    points, caption = analysis.all_points, f"Tipping points: {name}"
    order = points.groupby(["estimand", "arm", "subgroup"], sort=False).ngroup()
    points = points.iloc[order.argsort(kind="stable")]
    of_endpoint = ""
    if results.threshold_of(analysis.name) is not None:
        of_endpoint = f" for {endpoint(results, analysis.name)}"
    columns: Columns = {
        "Effect of": [
            effect if point.estimand else f"{effect}, at {visit_name(point.visit)}"
            for effect, point in zip(effects_of(results, points), points.itertuples(), strict=True)
        ],
        "Measure": points["measure"].map(MEASURES) + of_endpoint,
        "Dropouts moved": [
            listing(map(arm_title, analysis.setting(each).arms)) for each in points["setting"]
        ],
        "Result": list(map(_status, points.itertuples())),
    }
    note = "The dropouts of the other arms are not moved."
    if analysis.accumulates:
        note += " A delta is added again at each visit after dropout."
    if "c" in points:
        columns["c"] = list(map(stated, points["c"]))
    else:
        note += f" Delta is in {delta_units(results, analysis.name)}. The last two columns are the "
        what = "risk by the planned end" if results.is_timed else "mean outcome"
        note += f"dropouts' {what} with no delta, and what that delta adds to it."
    columns["Delta" if "c" not in points else "Ratio of l"] = column(points["value"])
    columns["Monte Carlo error"] = numbers(points["mcse"], decimals(points["mcse"]))
    if "dropout_mean" in points:
        columns["Their risk" if results.is_timed else "Their mean"] = column(points["dropout_mean"])
        columns["Shift"] = column(points["outcome_shift"])
    return table_of(caption, columns, 4, note, kind="tipping")


def _status(point: Any) -> str:
    if getattr(point, "conclusion", "") != NOT_TESTED:
        return _fate(point)
    if point.status in (TIPS, NEVER_TIPS):
        return f"{NOT_TESTED}; alone, it {_fate(point)}"
    return NOT_TESTED


def _fate(point: Any) -> str:
    becomes = getattr(point, "becomes", INCONCLUSIVE)
    if point.status == TIPS:
        return "tips" if becomes == INCONCLUSIVE else f"turns to {state(becomes)}"
    if point.status == NEVER_TIPS:
        what = "holds" if becomes == INCONCLUSIVE else f"does not turn to {state(becomes)}"
        return f"{what} as far as {number(point.searched_to)}"
    return str(point.status)
