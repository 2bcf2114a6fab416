"""The forest plot of every model and scenario."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.model.families.measures import CONTRASTS
from mnarflow.report.document import Figure
from mnarflow.report.estimands import answered, is_concluded
from mnarflow.report.results import Results
from mnarflow.report.style import GREY, figure, look, shortened
from mnarflow.report.words import MEASURES, estimate, marked, percent

MOST_SCENARIOS = 12
_ROWS_PER_FIGURE = 45
_KINDS = ("MAR model", "MNAR model", "sensitivity scenario")


def forest_figures(results: Results) -> list[Figure]:
    """For each contrast, every assumption; or for subgroups, the leading analysis's."""
    figures: list[Figure] = []
    for estimand in answered(results):
        shown = estimand.lead if estimand.spec.by else estimand.headline
        for (_, measure), rows in shown.groupby(["arm", "measure"], sort=False):
            first = next(rows.assign(subgroup="").itertuples())
            quantity = estimand.quantity(first).rstrip(",")
            caption = f"T{quantity[1:]} {estimand.when}, with {percent(first.level)} intervals."
            if estimand.spec.by:
                labels = [f"{row.subgroup} (n = {row.n})" for row in rows.itertuples()]
                table = rows.assign(label=labels, kind=_kind(results, first.analysis))
                caption += (
                    f" By {estimand.spec.by}, under {marked(first.analysis, first.converged)}."
                )
            else:
                by_analysis = rows.groupby("analysis", sort=False)
                table = pd.concat([_lines(results, str(name), own) for name, own in by_analysis])
                if by_analysis.size().max() > MOST_SCENARIOS:
                    caption += " A large grid shows its two ends here, and the rest on its map."
            if measure in CONTRASTS:
                caption += " A hollow marker is a result that is inconclusive."
            for at in range(0, len(table), _ROWS_PER_FIGURE):
                some = table[at : at + _ROWS_PER_FIGURE]
                name = f"forest-{len(figures) + 1}" if figures else "forest"
                draw = partial(_forest, some, (table["lower"].min(), table["upper"].max()))
                figures.append(figure(name, caption, draw, height=0.8 + 0.21 * len(some)))
    return figures


def _kind(results: Results, analysis: str) -> int:
    """Its position in `_KINDS`."""
    if analysis in results.by_id:
        return int(results.by_id[analysis].is_mnar)
    return 0 if analysis in [each.name for each in results.reml] else 2


def _lines(results: Results, analysis: str, rows: pd.DataFrame) -> pd.DataFrame:
    labels = [f"{analysis}: {scenario}".removesuffix(": ") for scenario in rows["scenario"]]
    if len(rows) > MOST_SCENARIOS:
        labels = [f"{analysis}: {end} of {len(rows)} scenarios" for end in ("lowest", "highest")]
        rows = rows.sort_values("estimate").iloc[[0, -1]]
    labels = list(map(marked, (shortened(label, 56) for label in labels), rows["converged"]))
    return rows.assign(label=labels, kind=_kind(results, analysis))


def _forest(rows: pd.DataFrame, limits: tuple[float, float], panels: list[Any]) -> None:
    (axes,) = panels
    measure, y = rows["measure"].iloc[0], np.arange(len(rows))
    filled = is_concluded(rows).to_numpy() | (measure not in CONTRASTS)
    for k in rows["kind"].unique():
        of_kind, style = (rows["kind"] == k).to_numpy(), look(k)
        axes.hlines(y[of_kind], rows["lower"][of_kind], rows["upper"][of_kind], style["color"])
        axes.plot(
            rows["estimate"][of_kind & filled], y[of_kind & filled], ls="", label=_KINDS[k], **style
        )
        axes.plot(
            rows["estimate"][of_kind & ~filled], y[of_kind & ~filled], ls="", mfc="white", **style
        )
    axes.plot(limits, [0, 0], ls="")
    if contrast := CONTRASTS.get(measure):
        axes.axvline(contrast.null, color=GREY, lw=0.8, ls="--")
        for margin in set(rows[["null", "null_upper"]].iloc[0].dropna()) - {contrast.null}:
            axes.axvline(margin, color="black", lw=0.8, ls=":", label="margin")
    if contrast and contrast.is_ratio and limits[0] > 0:
        from matplotlib.ticker import FormatStrFormatter, LogLocator, NullLocator

        axes.set_xscale("log")
        wide = limits[1] / limits[0] > 50
        axes.xaxis.set(
            major_locator=LogLocator(subs=(1,) if wide else (1, 1.5, 2, 3, 5, 7)),
            minor_locator=NullLocator(),
        )
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.set_yticks(y, rows["label"])
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=MEASURES[measure])
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    for k, row in enumerate(rows.itertuples()):
        axes.text(1.02, k, estimate(row), transform=axes.get_yaxis_transform(), va="center")
