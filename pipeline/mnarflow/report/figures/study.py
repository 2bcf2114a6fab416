"""Figures of a simulation study."""

from typing import Any

import numpy as np
import pandas as pd

from mnarflow.report.document import Figure
from mnarflow.report.figures.style import COLOURS, GREY, figure, look, shortened
from mnarflow.results.studies.study import StudyResults

_MOST_ANALYSES = 12
_WANTED = {"bias": 0.0, "coverage": 0.95, "power": np.nan}


def performance_figures(number: int, quantity: str, table: pd.DataFrame) -> list[Figure]:
    if table.empty:
        return []
    scenarios = list(table["scenario"].unique())
    models = list(table["model"].unique())[:_MOST_ANALYSES]

    def draw(panels: list[Any]) -> None:
        for axes, (name, wanted) in zip(panels, _WANTED.items(), strict=True):
            for k, model in enumerate(models):
                rows = table[table["model"] == model]
                y = rows["scenario"].map(scenarios.index).to_numpy(float)
                y = y + 0.7 * ((k + 0.5) / len(models) - 0.5)
                error = 1.96 * rows[f"{name}_mcse"]
                axes.errorbar(rows[name], y, xerr=error, ls="", label=f" {model}", **look(k))
            axes.axvline(wanted, color=GREY, ls="--", lw=0.8)
            axes.set(title=name, ylim=(len(scenarios) - 0.5, -0.5))
        panels[0].set_yticks(range(len(scenarios)), map(shortened, scenarios))

    caption = (
        f"{quantity}, with 95% Monte Carlo intervals. Replicates that did not converge are "
        "included."
    )
    height = 1.2 + len(scenarios) * max(0.08 * len(models), 0.2)
    return [figure(f"performance-{number}", caption, draw, 3, height=height, sharey=True)]


def selection_figures(table: pd.DataFrame) -> list[Figure]:
    true = table[table["is_true"] & (table["compared"] > 0)]

    def draw(panels: list[Any]) -> None:
        y = np.arange(len(true))
        labels = true["scenario"] + ", " + true["name"] + ", " + true["model"]
        panels[0].errorbar(true["picked"], y, xerr=1.96 * true["picked_mcse"], ls="", **look(0))
        panels[0].set_yticks(y, [shortened(label, 64) for label in labels])
        panels[0].set(
            xlim=(-0.03, 1.03), ylim=(len(true) - 0.5, -0.5), xlabel="share of replicates"
        )

    caption = "How often each score picks the true model, with 95% Monte Carlo intervals."
    return [figure("selection", caption, draw, height=0.9 + 0.2 * len(true))] if len(true) else []


def drift_figure(table: pd.DataFrame) -> Figure:
    curves = table.groupby(["model", "method"], sort=False)

    def draw(panels: list[Any]) -> None:
        for k, ((model, method), curve) in enumerate(curves):
            panels[0].plot(curve["q"], curve["pd"], label=f" {model}, {method}", **look(k))
            panels[1].plot(curve["q"], curve["dic_o"] - curve["dic_o"].iloc[-1], **look(k))
        for axes, name in zip(panels, ("pD", "DIC_O, less its last value"), strict=True):
            axes.set(xscale="log", xlabel="Q", ylabel=name)
            axes.xaxis.set_major_formatter("{x:g}")
            axes.minorticks_off()

    caption = "How DIC_O drifts with the size of the Q-sample, averaged over replicates."
    return figure("q-drift", caption, draw, 2)


def calibration_figure(study: StudyResults) -> Figure:
    scenarios = study.tables["replicate_ranks"]["scenario"].unique()

    def draw(panels: list[Any]) -> None:
        for axes, scenario in zip(panels, scenarios, strict=True):
            curves, bands = study.rank_curves(scenario)
            for (name, band), alpha in zip(bands.items(), (0.13, 0.23), strict=True):
                shading = {"color": GREY, "alpha": alpha, "lw": 0, "label": f"95% band for {name}"}
                axes.fill_between(curves.index, band["lower"], band["upper"], **shading)
            for quantity, curve in curves.items():
                if quantity.endswith("log likelihood"):
                    axes.plot(curve, label="log likelihood", color=COLOURS[1], lw=1.4)
                else:
                    axes.plot(curve, label="parameter", color=COLOURS[0], lw=0.5)
            axes.set(title=shortened(scenario), xlabel="fractional rank")

    caption = "The rank ECDF of each quantity, less the uniform one."
    return figure("calibration", caption, draw, len(scenarios), height=2.3)
