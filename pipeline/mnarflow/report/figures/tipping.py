"""The tipping map of a delta grid, and the tipping curve of a pattern-mixture model."""

from functools import partial
from typing import Any

import pandas as pd

from mnarflow.core.phrases import capital
from mnarflow.core.terms import PRIMARY, TIPS
from mnarflow.report.document import Figure
from mnarflow.report.figures.curves import band
from mnarflow.report.figures.style import (
    COLOURS,
    GREY,
    MARGINS,
    axis_label,
    figure,
    look,
    shortened,
)
from mnarflow.report.sentences.grids import Grid
from mnarflow.report.words import MEASURES, arm_title, percent
from mnarflow.results.analyses import Analysis
from mnarflow.results.criteria import ADVERSE
from mnarflow.results.estimates import clearances, is_concluded
from mnarflow.results.scenarios import Setting


def delta_figure(grid: Grid, implied: pd.DataFrame, name: str) -> Figure:
    """A map of two arms' deltas, or a line along one's."""
    if len(grid.varied) == 1:
        caption = f"{grid.caption}, with its {percent(grid.rows['level'].iloc[0])} interval."
        return figure(name, caption + grid.held, partial(_line, grid), margins=MARGINS)
    at_visit = implied[implied["visit"] == grid.rows["visit"].iloc[0]] if len(implied) else implied
    caption = f"{grid.caption}.{grid.held}"
    if is_concluded(grid.rows).all():
        caption += " The conclusion is reached in every scenario."
    else:
        caption += " Dotted cells are inconclusive, and a black line is a tipping boundary."
    if len(at_visit):
        caption += (
            " Numbered marks are the deltas that the selection models imply, as the appendix lists."
        )
    draw = partial(_map, grid, _implied_points(at_visit, grid.varied))
    return figure(name, caption, draw, height=3.3, margins=(1.5, 1.0))


def _implied_points(implied: pd.DataFrame, settings: list[Setting]) -> pd.DataFrame:
    """A row of deltas for each selection model."""
    points = pd.DataFrame()
    if len(implied):
        points = implied.pivot(index="model", columns="arm", values="delta")
        points = points.loc[implied["model"].unique()]
    return points.reindex(columns=[setting.whose for setting in settings], fill_value=0.0)


def _map(grid: Grid, points: pd.DataFrame, panels: list[Any]) -> None:
    (axes,), (across, up) = panels, (setting.name for setting in grid.varied)
    rows = grid.rows.assign(clear=clearances(grid.rows))
    effect, clear = (rows.pivot(index=up, columns=across, values=v) for v in ("estimate", "clear"))
    mesh = axes.pcolormesh(
        effect.columns, effect.index, effect, cmap="cividis", alpha=0.65, shading="nearest"
    )
    axes.figure.colorbar(mesh, label=capital(MEASURES[rows["measure"].iloc[0]]))
    if clear.min().min() < 0 < clear.max().max():
        axes.contour(effect.columns, effect.index, clear, [0], colors="black", linewidths=2)
    lost = rows[~is_concluded(rows)]
    axes.plot(lost[across], lost[up], ".", color="black", ms=3)
    if len(harmful := rows[rows["conclusion"].isin(ADVERSE)]):
        label = harmful["conclusion"].iloc[0]
        axes.plot(harmful[across], harmful[up], "x", color="black", ms=4, label=label)
    axes.plot(0, 0, "o", mfc="white", mec="black", ms=8, label="no delta")
    for k, (x, y) in enumerate(points.to_numpy(), 1):
        axes.plot(x, y, "D", mfc=COLOURS[1], mec="white", ms=7, label="selection model")
        axes.annotate(str(k), (x, y), (5, 4), textcoords="offset points", weight="bold")
    axes.set(
        xlabel=shortened(grid.label(grid.varied[0]), 80),
        ylabel=axis_label(grid.label(grid.varied[1]), 48),
    )


def _line(grid: Grid, panels: list[Any]) -> None:
    (axes,), column, rows = panels, grid.varied[0].name, grid.rows
    band(axes, rows[column], rows, COLOURS[0], alpha=0.2)
    axes.plot(rows[column], rows["estimate"], **look(0))
    for null in rows.filter(["null", "null_upper"]).iloc[0].dropna():
        axes.axhline(null, color=GREY, ls="--", lw=0.8)
    for point in grid.points.itertuples():
        if (point.status, point.setting) == (TIPS, column) and not grid.is_held_off_zero:
            axes.axvline(point.value, color="black", label="tipping point")
    measure = capital(MEASURES[rows["measure"].iloc[0]])
    axes.set(xlabel=shortened(grid.label(grid.varied[0]), 80), ylabel=measure)


def mixture_figures(analysis: Analysis, title: str) -> list[Figure]:
    points = analysis.tipping
    if not len(points) or not (points["status"] == TIPS).any() or points["c"].nunique() < 2:
        return []

    def draw(panels: list[Any]) -> None:
        curves = points.groupby(["estimand", "arm", "subgroup", "measure"], sort=False)
        for k, ((estimand, arm, subgroup, measure), curve) in enumerate(curves):
            names = [None if estimand == PRIMARY else estimand, arm_title(str(arm)), subgroup]
            label = f" {', '.join(filter(None, names))}: {MEASURES[measure]}"
            error = 2 * curve["mcse"]
            panels[0].errorbar(curve["c"], curve["value"], error, label=label, **look(k))
        panels[0].set(xlabel="c, the uncertainty in λ", ylabel="ratio of the arms' l")

    caption = (
        f"{title}: the ratio of the arms' l at which the interval first touches no effect. Bars "
        "are two Monte Carlo errors."
    )
    return [figure(f"tipping-{analysis.name}-curve", caption, draw, margins=MARGINS)]
