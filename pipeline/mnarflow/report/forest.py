"""The forest plot of every model and scenario."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.analysis.result import Analysis
from mnarflow.model.families.measures import CONTRASTS
from mnarflow.report.document import Figure
from mnarflow.report.results import Results, side_of_null
from mnarflow.report.style import GREY, figure, look, shortened
from mnarflow.report.words import MEASURES, arm_name, estimate, marked, visit_name

_MOST_SCENARIOS = 12
_ROWS_PER_FIGURE = 45
_KINDS = ("MAR model", "MNAR model", "sensitivity scenario")


def scenario_rows(analysis: Analysis, arm: str) -> pd.DataFrame:
    rows = analysis.rows
    return rows[
        (rows["arm"] == arm)
        & (rows["visit"] == analysis.visit)
        & (rows["measure"] == analysis.measure)
    ]


def forest_figures(results: Results) -> list[Figure]:
    figures: list[Figure] = []
    for (arm, measure), rows in results.headline.groupby(["arm", "measure"], sort=False):
        lines = [
            rows.assign(
                label=list(map(marked, map(shortened, rows["model"]), rows["converged"])),
                kind=[int(results.by_id[model].is_mnar) for model in rows["model"]],
            )
        ]
        lines += [
            _scenario_lines(analysis, arm, results.visit)
            for analysis in results.analyses
            if analysis.measure == measure
        ]
        table = pd.concat(lines, ignore_index=True)
        caption = (
            f"The {MEASURES[measure]} for {arm_name(arm)} at {visit_name(results.visit)}, with 95% "
            "intervals."
        )
        if measure in CONTRASTS:
            caption += " A hollow marker's interval includes no effect."
        if table["label"].str.contains(" of ").any():
            caption += " A large grid shows its two ends here, and all its scenarios on its map."
        for at in range(0, len(table), _ROWS_PER_FIGURE):
            some = table[at : at + _ROWS_PER_FIGURE]
            name = f"forest-{len(figures) + 1}" if figures else "forest"
            limits = table["lower"].min(), table["upper"].max()
            draw = partial(_forest, some, limits)
            figures.append(figure(name, caption, draw, height=0.8 + 0.21 * len(some)))
    return figures


def _scenario_lines(analysis: Analysis, arm: str, visit: str) -> pd.DataFrame:
    rows = scenario_rows(analysis, arm)
    labels = [f"{analysis.name}: {scenario}" for scenario in rows["scenario"]]
    if len(rows) > _MOST_SCENARIOS:
        labels = [
            f"{analysis.name}: {end} of {len(rows)} scenarios" for end in ("lowest", "highest")
        ]
        rows = rows.sort_values("estimate").iloc[[0, -1]]
    at = "" if analysis.visit == visit else f", at {visit_name(analysis.visit)}"
    return rows.assign(
        label=[marked(shortened(label, 56) + at, analysis.converged) for label in labels], kind=2
    )


def _forest(rows: pd.DataFrame, limits: tuple[float, float], panels: list[Any]) -> None:
    (axes,) = panels
    measure, y = rows["measure"].iloc[0], np.arange(len(rows))
    filled = (side_of_null(rows) != 0).to_numpy() | (measure not in CONTRASTS)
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
