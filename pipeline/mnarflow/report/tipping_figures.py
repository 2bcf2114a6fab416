"""The tipping map of a delta grid, and the tipping curve of a pattern-mixture model."""

from functools import partial
from typing import Any

import pandas as pd

from mnarflow.analysis.criteria import clearance, side_of
from mnarflow.analysis.question import STATED
from mnarflow.analysis.result import PRIOR, Analysis
from mnarflow.analysis.tipping import TIPS
from mnarflow.config.estimand_spec import PRIMARY
from mnarflow.report.document import Figure
from mnarflow.report.estimands import is_concluded
from mnarflow.report.style import COLOURS, GREY, figure, look, shortened
from mnarflow.report.words import MEASURES, arm_name, marked, percent, visit_name


def delta_figures(analysis: Analysis, implied: pd.DataFrame) -> list[Figure]:
    """A map or a line for each contrast of one arm with control that has a tipping analysis."""
    figures: list[Figure] = []
    if analysis.method == "pattern_mixture" or not len(analysis.tipping):
        return figures
    labels, table = ["estimand", "arm", "subgroup", "measure"], analysis.estimates
    table, control = table[table["scenario"] != PRIOR], table["arm"].iloc[0]
    for key, points in analysis.tipping.groupby(labels, sort=False):
        rows, point = table[(table[labels] == key).all(axis=1)], next(points.itertuples())
        pair = [f"delta[{point.arm}]", f"delta[{control}]"]
        if point.subgroup or point.arm == STATED:
            continue
        for other in (c for c in rows.columns if c.startswith("delta[") and c not in pair):
            rows = rows[rows[other].abs() == rows[other].abs().min()]
            rows = rows[rows[other] == rows[other].max()]
        varied = [column for column in pair if column in rows and rows[column].nunique() > 1]
        asked = f" ({point.estimand})" * (point.estimand not in ("", PRIMARY))
        caption = (
            f"{marked(analysis.name, analysis.converged)}: the {MEASURES[point.measure]} for "
            f"{arm_name(point.arm)} at {visit_name(point.visit)}{asked}"
        )
        if not varied:
            continue
        if len(varied) == 2:
            own = implied[implied["visit"] == point.visit] if len(implied) else implied
            draw = partial(_map, analysis, rows, _implied_points(own, varied))
            caption += ". The black line is the tipping boundary. Dotted cells are inconclusive."
            if len(own):
                caption += " Numbered marks are the deltas that the selection models imply."
        else:
            draw = partial(_line, analysis, rows, points, varied[0])
            caption += f", with its {percent(rows['level'].iloc[0])} interval."
        name = f"tipping-{analysis.name}-{len(figures) + 1}"
        figures.append(figure(name, caption, draw, height=2 * len(varied) + 1))
    return figures


def _implied_points(implied: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """A row of deltas for each selection model."""
    points = (
        implied.pivot(index="model", columns="arm", values="delta").loc[implied["model"].unique()]
        if len(implied)
        else pd.DataFrame()
    )
    return points.rename(columns=lambda arm: f"delta[{arm}]").reindex(
        columns=columns, fill_value=0.0
    )


def _map(analysis: Analysis, rows: pd.DataFrame, points: pd.DataFrame, panels: list[Any]) -> None:
    (axes,), (across, up) = panels, points.columns
    records = rows.to_dict("records")
    rows = rows.assign(clear=[clearance(row, side_of(row)) for row in records])
    mean, clear = (rows.pivot(index=up, columns=across, values=v) for v in ("mean", "clear"))
    mesh = axes.pcolormesh(
        mean.columns, mean.index, mean, cmap="cividis", alpha=0.65, shading="nearest"
    )
    axes.figure.colorbar(mesh, label=MEASURES[rows["measure"].iloc[0]])
    if clear.min().min() < 0 < clear.max().max():
        axes.contour(mean.columns, mean.index, clear, [0], colors="black", linewidths=2)
    lost = rows[~is_concluded(rows)]
    axes.plot(lost[across], lost[up], ".", color="black", ms=3)
    axes.plot(0, 0, "o", mfc="white", mec="black", ms=8, label="no delta")
    for k, (x, y) in enumerate(points.to_numpy(), 1):
        axes.plot(x, y, "D", mfc=COLOURS[1], mec="white", ms=7, label="selection model")
        axes.annotate(str(k), (x, y), (5, 4), textcoords="offset points", weight="bold")
    axes.set(xlabel=f"{shortened(across)}, in {analysis.units}", ylabel=shortened(up))


def _line(
    analysis: Analysis, rows: pd.DataFrame, points: pd.DataFrame, column: str, panels: list[Any]
) -> None:
    (axes,) = panels
    rows = rows.sort_values(column)
    axes.fill_between(rows[column], rows["lower"], rows["upper"], color=COLOURS[0], alpha=0.2, lw=0)
    axes.plot(rows[column], rows["mean"], **look(0))
    for null in rows.filter(["null", "null_upper"]).iloc[0].dropna():
        axes.axhline(null, color=GREY, ls="--", lw=0.8)
    for point in points.itertuples():
        if (point.status, point.setting) == (TIPS, column):
            axes.axvline(point.value, color="black", label="tipping point")
    axes.set(
        xlabel=f"{shortened(column)}, in {analysis.units}", ylabel=MEASURES[rows["measure"].iloc[0]]
    )


def mixture_figures(analysis: Analysis) -> list[Figure]:
    points = analysis.tipping
    if not len(points) or not (points["status"] == TIPS).any() or points["c"].nunique() < 2:
        return []

    def draw(panels: list[Any]) -> None:
        curves = points.groupby(["estimand", "arm", "subgroup", "measure"], sort=False)
        for k, ((estimand, arm, subgroup, measure), curve) in enumerate(curves):
            named = filter(None, [estimand * (estimand != PRIMARY), arm, subgroup])
            panels[0].errorbar(
                curve["c"],
                curve["value"],
                2 * curve["mcse"],
                label=f" {', '.join(named)}: {MEASURES[measure]}",
                **look(k),
            )
        panels[0].set(xlabel="c, the uncertainty in λ", ylabel="ratio of the arms' l")

    caption = (
        f"{marked(analysis.name, analysis.converged)}: the ratio of the arms' l at which the "
        "interval "
        "first touches no effect. Bars are two Monte Carlo errors."
    )
    return [figure(f"tipping-{analysis.name}-curve", caption, draw)]
