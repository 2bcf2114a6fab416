"""The tipping map of a delta grid, and the tipping curve of a pattern-mixture model."""

from functools import partial
from typing import Any

import pandas as pd

from mnarflow.analysis.result import Analysis
from mnarflow.analysis.tipping import TIPS
from mnarflow.model.families.measures import NO_EFFECT
from mnarflow.report.document import Figure
from mnarflow.report.forest import scenario_rows
from mnarflow.report.results import is_contrast, side_of_null
from mnarflow.report.style import COLOURS, GREY, figure, look, shortened
from mnarflow.report.words import MEASURES, arm_name, marked, visit_name


def delta_figures(analysis: Analysis, control: str, implied: pd.DataFrame) -> list[Figure]:
    figures = []
    for k, arm in enumerate(analysis.rows[is_contrast(analysis.rows)]["arm"].unique(), 1):
        rows, pair = scenario_rows(analysis, arm), [f"delta[{arm}]", f"delta[{control}]"]
        for other in (c for c in rows.columns if c.startswith("delta[") and c not in pair):
            rows = rows[rows[other].abs() == rows[other].abs().min()]
            rows = rows[rows[other] == rows[other].max()]
        varied = [column for column in pair if column in rows and rows[column].nunique() > 1]
        caption = (
            f"{marked(analysis.name, analysis.converged)}: the {MEASURES[analysis.measure]} for "
            f"{arm_name(arm)} at {visit_name(analysis.visit)}"
        )
        if not varied:
            continue
        if len(varied) == 2:
            draw = partial(_map, analysis, rows, _implied_points(implied, varied))
            caption += (
                ". The black line is the tipping boundary. In dotted cells the 95% interval "
                "includes no effect."
            )
            if len(implied):
                caption += " Numbered marks are the deltas that the selection models imply."
        else:
            draw = partial(_line, analysis, rows, varied[0])
            caption += ", with its 95% interval."
        figures.append(
            figure(f"tipping-{analysis.name}-{k}", caption, draw, height=2 * len(varied) + 1)
        )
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
    (axes,), (across, up), null = panels, points.columns, NO_EFFECT[analysis.measure]
    mean, lower, upper = (
        rows.pivot(index=up, columns=across, values=v) for v in ("mean", "lower", "upper")
    )
    mesh = axes.pcolormesh(
        mean.columns, mean.index, mean, cmap="cividis", alpha=0.65, shading="nearest"
    )
    axes.figure.colorbar(mesh, label=MEASURES[analysis.measure])
    for limit in (lower, upper):
        if limit.min().min() < null < limit.max().max():
            axes.contour(
                mean.columns,
                mean.index,
                limit,
                [null],
                colors="black",
                linewidths=2,
                linestyles="solid",
            )
    lost = rows[side_of_null(rows) == 0]
    axes.plot(lost[across], lost[up], ".", color="black", ms=3)
    axes.plot(0, 0, "o", mfc="white", mec="black", ms=8, label="missing at random")
    for k, (x, y) in enumerate(points.to_numpy(), 1):
        axes.plot(x, y, "D", mfc=COLOURS[1], mec="white", ms=7, label="selection model")
        axes.annotate(str(k), (x, y), (5, 4), textcoords="offset points", weight="bold")
    axes.set(xlabel=f"{shortened(across)}, in {analysis.units}", ylabel=shortened(up))


def _line(analysis: Analysis, rows: pd.DataFrame, column: str, panels: list[Any]) -> None:
    (axes,) = panels
    rows = rows.sort_values(column)
    axes.fill_between(rows[column], rows["lower"], rows["upper"], color=COLOURS[0], alpha=0.2, lw=0)
    axes.plot(rows[column], rows["mean"], **look(0))
    axes.axhline(NO_EFFECT[analysis.measure], color=GREY, ls="--", lw=0.8)
    for point in analysis.tipping.itertuples():
        if (point.status, point.setting, point.arm) == (TIPS, column, rows["arm"].iloc[0]):
            axes.axvline(point.value, color="black", label="tipping point")
    axes.set(xlabel=f"{shortened(column)}, in {analysis.units}", ylabel=MEASURES[analysis.measure])


def mixture_figures(analysis: Analysis) -> list[Figure]:
    points = analysis.tipping
    if not len(points) or not (points["status"] == TIPS).any() or points["c"].nunique() < 2:
        return []

    def draw(panels: list[Any]) -> None:
        for k, ((arm, measure), curve) in enumerate(points.groupby(["arm", "measure"], sort=False)):
            panels[0].errorbar(
                curve["c"],
                curve["value"],
                2 * curve["mcse"],
                label=f" {arm}: {MEASURES[measure]}",
                **look(k),
            )
        panels[0].set(xlabel="c, the uncertainty in λ", ylabel="ratio of the arms' l")

    caption = (
        f"{marked(analysis.name, analysis.converged)}: the ratio of the arms' l at which the "
        "interval "
        "first touches no effect. Bars are two Monte Carlo errors."
    )
    return [figure(f"tipping-{analysis.name}-curve", caption, draw)]
