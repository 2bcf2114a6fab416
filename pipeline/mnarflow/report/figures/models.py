"""Figures of one fit: traces, priors against posteriors, and predictive checks."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from mnarflow.core.phrases import capital
from mnarflow.core.terms import PROPORTIONAL_ODDS, SURVIVAL
from mnarflow.core.thresholds import NOT_SHOWN
from mnarflow.report.document import Figure
from mnarflow.report.figures.style import COLOURS, GREY, figure, look, shortened, visit_axis
from mnarflow.report.words import arm_title, marked
from mnarflow.results.model_summary import ModelSummary

_PATTERN_NAMES = {"dropout_intermittent": "both", "intermittent": "gaps"}


def model_figures(model: ModelSummary, visits: Sequence[str]) -> list[Figure]:
    name, checks = marked("this model", model.converged), model.checks
    small = partial(figure, height=2.2, minor=True, margins=(0.55, 0.15))
    caption = (
        f"Traces of {name}, thinned, one colour per chain: the effect and the hardest parameters."
    )
    figures = [small(f"{model.id}-traces", caption, partial(_traces, model), len(model.traces))]
    if terms := len(model.posteriors):
        caption = (
            f"Prior against posterior for the MNAR terms of {name}. Where they match, the data "
            "have said nothing."
        )
        figures.append(small(f"{model.id}-priors", caption, partial(_densities, model), terms))
    if len(checks):
        caption = (
            f"Predictive checks of {name}. Points are the observed data, and bars the 95% range in "
            f"trials simulated from the model. {NOT_SHOWN}"
        )
        if (checks["check"] == PROPORTIONAL_ODDS).any():
            caption += (
                " For proportional odds they are an arm's log odds ratio against control at each "
                "cut, less its mean over the cuts."
            )
        count, draw = checks["check"].nunique(), partial(_checks, checks, visits)
        figures.append(small(f"{model.id}-checks", caption, draw, count, 2 if count == 4 else 3))
    return figures


def _traces(model: ModelSummary, axes: list[Any]) -> None:
    for (title, trace), plot in zip(model.traces.items(), axes, strict=True):
        for chain, colour in zip(trace.columns.drop("draw"), COLOURS, strict=False):
            plot.plot(trace["draw"].to_numpy(), trace[chain].to_numpy(), color=colour, lw=0.5)
        plot.set_title(shortened(title, 40))
        plot.locator_params(nbins=4)


def _densities(model: ModelSummary, axes: list[Any]) -> None:
    for (title, bars), plot in zip(model.posteriors.items(), axes, strict=True):
        edges, heights = bars.to_numpy().T
        plot.hist(
            edges, edges, weights=heights, histtype="stepfilled", alpha=0.6, label="posterior"
        )
        if len(prior := model.priors[title]):
            plot.plot(*prior.to_numpy().T, "--", color=GREY, label="prior")
        plot.set(title=shortened(title, 40), yticks=[])
        plot.locator_params(axis="x", nbins=5)


def _checks(checks: pd.DataFrame, visits: Sequence[str], axes: list[Any]) -> None:
    arms = list(checks["arm"].unique())
    for (check, rows), plot in zip(checks.groupby("check", sort=False), axes, strict=True):
        places = list(rows["at"].unique())
        if set(places) <= set(visits):  # The first arm may lack a visit that another has.
            places.sort(key=visits.index)
        for arm, some in rows.groupby("arm", sort=False):
            k = arms.index(arm)
            x = some["at"].map(places.index).to_numpy(float) + 0.4 * ((k + 0.5) / len(arms) - 0.5)
            plot.vlines(x, some["lower"], some["upper"], look(k)["color"], lw=4, alpha=0.35)
            plot.plot(x, some["observed"], ls="", label=f" {arm_title(str(arm))}", **look(k))
        plot.set_title(capital(check))
        plot.locator_params(axis="y", nbins=4)
        if check == "pattern":
            visit_axis(plot, [_PATTERN_NAMES.get(kind, kind) for kind in places], "")
        else:
            title = "Time" if str(check).startswith(SURVIVAL) else "Visit"
            visit_axis(plot, places, "" if check == PROPORTIONAL_ODDS else title)
