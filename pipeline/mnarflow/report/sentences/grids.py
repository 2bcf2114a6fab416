"""One contrast over a grid of scenarios: to explore on a screen, and as a table for paper."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mnarflow.core.measures import COEFFICIENT, CONTRASTS
from mnarflow.core.phrases import capital, listing, visit_name
from mnarflow.core.terms import LOG_RANK, PRIOR, STATED
from mnarflow.core.types import Floats
from mnarflow.report.document import Explorer, Slider, TableBlock
from mnarflow.report.sentences.conclusions import state
from mnarflow.report.sentences.estimands import what_is_tested, worded
from mnarflow.report.sentences.outcome_words import delta_units
from mnarflow.report.words import (
    MEASURES,
    arm_name,
    fixed,
    interval,
    interval_decimals,
    p_value,
    p_words,
    percent,
    stated,
    whose_dropouts,
)
from mnarflow.results.analyses import Analysis
from mnarflow.results.criteria import NOT_TESTED
from mnarflow.results.results import Results
from mnarflow.results.scenarios import Setting, departure

_MOST_VALUES = 11
_MARKS = {"benefit": "*", "non-inferior": "*", "equivalent": "*", "harm": "†", "inferior": "†"}
_MARKS |= {"lower": "↓", "higher": "↑"}


@dataclass(frozen=True, eq=False)
class Grid:
    """`rows` are every combination of the `varied` settings, in order. The rest are `constant`.

    `points` are its tipping points, and `units` a delta's.
    """

    caption: str
    rows: pd.DataFrame
    varied: list[Setting]
    constant: dict[Setting, float]
    points: pd.DataFrame
    units: str

    def label(self, setting: Setting) -> str:
        if setting.kind == "c":
            return "Coefficient of variation of λ"
        if setting.kind == "l":
            return f"Mean of λ for dropouts on {whose_dropouts(setting)}"
        return f"Delta for dropouts on {whose_dropouts(setting)} ({self.units})"

    @property
    def held(self) -> str:
        """A sentence on the settings that do not move, with its space."""
        parts = [f"{setting.name} = {stated(value)}" for setting, value in self.constant.items()]
        return f" Held fixed: {listing(parts, 20)}." if self.is_held_off_zero else ""

    @property
    def is_held_off_zero(self) -> bool:
        return any(value != setting.neutral for setting, value in self.constant.items())


def grids_of(results: Results, analysis: Analysis, title: str) -> list[Grid]:
    """For each contrast of one arm with control whose tipping point was sought."""
    if not len(analysis.tipping):
        return []
    labels, table, grids = ["estimand", "arm", "subgroup", "measure"], analysis.estimates, []
    table, control = table[table["scenario"] != PRIOR], table["arm"].iloc[0]
    estimands = {estimand.spec.name: estimand for estimand in worded(results)}
    for key, points in analysis.tipping.groupby(labels, sort=False):
        rows, point = table[(table[labels] == list(key)).all(axis=1)], next(points.itertuples())
        if point.subgroup or point.arm == STATED or point.measure == COEFFICIENT.name:
            continue
        settings = [setting for setting in analysis.settings if setting.name in rows]
        pair = [each for each in map(Setting.delta, (point.arm, control)) if each in settings]
        others = [setting for setting in settings if setting not in pair]
        for other in (setting.name for setting in others if setting.kind == "delta"):
            rows = rows[rows[other].abs() == rows[other].abs().min()]
            rows = rows[rows[other] == rows[other].max()]
        if not (varied := [each for each in (*pair, *others) if rows[each.name].nunique() > 1]):
            continue
        constant = {each: rows[each.name].iloc[0] for each in settings if each not in varied}
        rows = rows.sort_values([setting.name for setting in varied])
        caption = (
            f"The {MEASURES[point.measure]} for {arm_name(point.arm)} at {visit_name(point.visit)}"
        )
        if estimand := estimands.get(point.estimand):
            row = next(rows.assign(analysis=analysis.name).itertuples())
            caption = f"{capital(estimand.quantity(row))} {estimand.when}"
            caption = f"{estimand.spec.title}: {caption}" if len(estimands) > 1 else caption
        caption += f", as the dropouts' outcomes are moved: {title}"
        units = delta_units(results, analysis.name)
        units += ", at each visit" if analysis.accumulates else ""
        grids.append(Grid(caption, rows, varied, constant, points, units))
    return grids


def explorer(grid: Grid) -> Explorer:
    rows, places = grid.rows, interval_decimals(grid.rows)
    start = rows.loc[departure(rows, grid.varied).idxmin()]
    contrast = CONTRASTS[rows["measure"].iloc[0]]
    sliders = []
    for setting in grid.varied:
        values = sorted(rows[setting.name].unique())
        at = values.index(start[setting.name])
        sliders.append(Slider(grid.label(setting), list(map(stated, values)), at))
    nulls = rows.filter(["null", "null_upper"]).iloc[0].dropna().to_numpy(float)
    limits = contrast.pooled_on.of(rows[["lower", "estimate", "upper"]].to_numpy(float))
    marks = contrast.pooled_on.of(nulls)
    axis = [min(limits.min(), *marks), max(limits.max(), *marks)], [3, 97]
    scenarios = []
    for row, positions in zip(rows.itertuples(), np.interp(limits, *axis).round(1), strict=True):
        p = "" if pd.isna(row.p_value) else f"; p {p_words(row.p_value)}"
        if not pd.isna(getattr(row, "p_adjusted", np.nan)):
            p += f"; adjusted p {p_words(row.p_adjusted)}"
        words = (
            f"The {contrast.words} is {fixed(row.estimate, places)} ({percent(row.level)} "
            f"confidence interval {interval(row.lower, row.upper, places)}{p})."
        )
        scenarios.append(
            {"words": words, "conclusion": f"This gives {state(row.conclusion)}."}
            | {"changed": row.conclusion != start["conclusion"], "positions": positions.tolist()}
        )
    placed = zip(np.interp(marks, *axis).round(1).tolist(), map(stated, nulls), strict=True)
    return Explorer(f"{grid.caption}.{grid.held}", sliders, scenarios, list(placed))


def grid_table(grid: Grid) -> list[TableBlock]:
    """The p-values over two settings, each marked with its conclusion."""
    if len(grid.varied) != 2:
        return []
    rows, (across, down) = grid.rows, grid.varied
    for setting in grid.varied:
        shown = _thinned(np.unique(rows[setting.name]), setting.neutral)
        rows = rows[rows[setting.name].isin(shown)]
    is_adjusted = "p_adjusted" in rows and rows["p_adjusted"].notna().all()
    cells = rows["p_adjusted" if is_adjusted else "p_value"].map(p_value)
    cells += rows["conclusion"].map(_MARKS).fillna("\N{FIGURE SPACE}")
    table = rows.assign(cell=cells).pivot(index=down.name, columns=across.name, values="cell")
    body = [[stated(value), *line] for value, *line in table[::-1].itertuples()]
    notes = [f"Across: {grid.label(across)}. Down: {grid.label(down)}.{grid.held}"]
    reached = set(rows["conclusion"])
    notes += [f"{mark} marks {state(name)}." for name, mark in _MARKS.items() if name in reached]
    notes.append("A cell with no mark reaches no conclusion.")
    notes += filter(None, [what_is_tested(next(rows.itertuples()))])
    if "test" in rows and (rows["test"] == LOG_RANK).all():
        notes.append("The test is the log-rank test.")
    if (rows["conclusion"] == NOT_TESTED).all():
        notes.append("This hypothesis was not tested, so the p-values are a description only.")
    if len(rows) < len(grid.rows):
        notes.append("tables/estimates.csv has the scenarios between these.")
    caption = f"{grid.caption}. {'Adjusted p' if is_adjusted else 'P'}-values"
    header = ["", *map(stated, table.columns)]
    return [TableBlock(caption, header, body, note=" ".join(notes), kind="tipping-grid")]


def _thinned(values: Floats, neutral: float) -> Floats:
    """Evenly, to as many as fit across a page, with the one nearest to no departure."""
    step = -(-values.size // _MOST_VALUES)
    return values[int(np.abs(values - neutral).argmin()) % step :: step]
