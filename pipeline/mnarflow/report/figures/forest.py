"""The forest plot of every model and scenario."""

import textwrap
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.core.measures import CONTRASTS
from mnarflow.core.phrases import capital
from mnarflow.core.terms import OBSERVED
from mnarflow.report.document import Figure
from mnarflow.report.figures.style import GREY, figure, look, shortened
from mnarflow.report.sentences.estimands import Worded
from mnarflow.report.sentences.outcome_words import endpoint
from mnarflow.report.sentences.titles import row_parts, row_words
from mnarflow.report.words import MEASURES, estimate, marked, percent, quoted
from mnarflow.results.estimates import is_concluded
from mnarflow.results.results import Results

_ROWS_PER_FIGURE = 24
_KINDS = ("missing at random", "selection or joint model", "sensitivity analysis")
_CHARACTER = 0.064
"""The width in inches of a label's average character."""


def forest_figures(estimand: Worded, earlier: int) -> list[Figure]:
    """For each contrast, every assumption; or for subgroups, the leading analysis's.

    Their files are numbered on from the `earlier` ones.
    """
    results, figures = estimand.results, list[Figure]()
    shown = estimand.lead if estimand.spec.by else estimand.listed
    shown = shown.assign(
        label=[_label(estimand, row) for row in shown.to_dict("records")],
        kind=[_kind(results, name) for name in shown["analysis"]],
        endpoint=[endpoint(results, name) for name in shown["analysis"]],
    )
    for (_, measure, _), rows in shown.groupby(["arm", "measure", "endpoint"], sort=False):
        first = next(rows.assign(subgroup="").itertuples())
        caption = f"{capital(estimand.quantity(first))} {estimand.when}{estimand.how_counted}"
        if estimand.spec.by:
            caption += f", by {quoted(estimand.spec.by)}"
        caption += f", with {percent(first.level)} intervals."
        if estimand.spec.by:
            caption += f" {marked(row_words(results, rows.iloc[0].to_dict()), first.converged)}."
            caption += " n counts a subgroup's subjects in all arms."
        if measure in CONTRASTS and not is_concluded(rows).all():
            caption += " A hollow marker is a result that is inconclusive."
        if (is_repeated := rows["label"].duplicated(keep=False)).any():  # Shortening hid the rest.
            names = rows["analysis"].map(quoted) + " " + rows["scenario"]
            rows.loc[is_repeated, "label"] = rows["label"].str.partition("\n")[0] + "\n" + names
        texts = [estimate(row, estimand.decimals(measure)) for row in rows.itertuples()]
        widest = max(len(line) for label in rows["label"] for line in label.splitlines())
        margins = 0.3 + _CHARACTER * widest, 0.42 + _CHARACTER * min(max(map(len, texts)), 34)
        for at in range(0, len(rows), _ROWS_PER_FIGURE):
            some = rows.assign(text=texts)[at : at + _ROWS_PER_FIGURE]
            count = earlier + len(figures)
            draw = partial(_forest, some, (rows["lower"].min(), rows["upper"].max()))
            name, height = f"forest-{count + 1}" if count else "forest", 0.7 + 0.33 * len(some)
            figures.append(figure(name, caption, draw, height=height, margins=margins))
    return figures


def _kind(results: Results, analysis: str) -> int:
    """Its position in `_KINDS`."""
    if analysis in results.by_id:
        return int(results.by_id[analysis].is_mnar)
    named = results.analysis_named.get(analysis)
    return 2 if named and named.estimator != OBSERVED else 0


def _label(estimand: Worded, row: dict[Any, Any]) -> str:
    if estimand.spec.by:
        return f"{shortened(row['subgroup'], 40)} (n = {row['n']:,.0f})"
    words, particulars = row_parts(estimand.results, row)
    if len(words) > 60:
        words, *rest = textwrap.wrap(words, 60)
        particulars = ", ".join(filter(None, [" ".join(rest), particulars]))
    return f"{words}\n{marked(shortened(particulars, 66), row['converged'])}".strip()


def _forest(rows: pd.DataFrame, limits: tuple[float, float], panels: list[Any]) -> None:
    from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullLocator

    (axes,) = panels
    measure, y = rows["measure"].iloc[0], np.arange(len(rows))
    filled = is_concluded(rows).to_numpy() | (measure not in CONTRASTS)
    for k in rows["kind"].unique():
        name = _KINDS[k] if rows["kind"].nunique() > 1 else None
        of_kind, style = (rows["kind"] == k).to_numpy(), look(k)
        axes.hlines(y[of_kind], rows["lower"][of_kind], rows["upper"][of_kind], style["color"])
        solid, hollow = of_kind & filled, of_kind & ~filled
        axes.plot(rows["estimate"][solid], y[solid], ls="", label=name, **style)
        axes.plot(rows["estimate"][hollow], y[hollow], ls="", mfc="white", **style)
    axes.plot(limits, [0, 0], ls="")
    if contrast := CONTRASTS.get(measure):
        axes.axvline(contrast.null, color=GREY, lw=0.8, ls="--")
        for margin in set(rows[["null", "null_upper"]].iloc[0].dropna()) - {contrast.null}:
            axes.axvline(margin, color="black", lw=0.8, ls=":", label="margin")
    if contrast and contrast.is_ratio and limits[0] > 0:
        span = max(limits[1], 1) / min(limits[0], 1)
        ticks = LogLocator(subs=(1,) if span > 50 else (1, 2, 5)) if span > 6 else MaxNLocator(5)
        axes.set_xscale("log")
        axes.xaxis.set(major_locator=ticks, minor_locator=NullLocator())
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    else:
        axes.locator_params(axis="x", nbins=5)
    axes.set_yticks([])
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=capital(MEASURES[measure]))
    axes.spines["left"].set_visible(False)
    write = partial(axes.text, transform=axes.get_yaxis_transform(), va="center")
    for k, row in enumerate(rows.itertuples()):
        words, _, name = row.label.partition("\n")
        write(-0.02, k - 0.17 if name else k, words, ha="right")
        write(-0.02, k + 0.24, name, ha="right", size=7.5, c="#444444")
        write(1.02, k, row.text)
