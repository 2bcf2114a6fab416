"""The sections that set the models side by side: their scores and their fitted profiles."""

from functools import partial
from typing import Any

import pandas as pd

from mnarflow.core.measures import MEAN, NO_EFFECT
from mnarflow.core.thresholds import NO_EVIDENCE
from mnarflow.report.document import Block, Bullets, Figure, Section, TableBlock, Text
from mnarflow.report.figures.curves import band
from mnarflow.report.figures.style import (
    GREY,
    MARGINS,
    axis_label,
    figure,
    look,
    shortened,
    visit_axis,
)
from mnarflow.report.sections.by_visit import leading
from mnarflow.report.sentences.comparison import VARIANTS, two_steps
from mnarflow.report.sentences.outcome_words import mean_words
from mnarflow.report.tables import Columns, numbers, table_of
from mnarflow.report.words import MEASURES, arm_title, column, marked, quoted
from mnarflow.results.doubts import doubts_about_scores
from mnarflow.results.results import Results

_MOST_PROFILES = 7
_LEAD = (
    "Scores say which model describes the observed data better. None tests missing at random: the "
    "part that an unrecorded outcome plays is known only through the distribution assumed for it."
)


def comparison_section(results: Results) -> Section:
    """In words, by the two steps of Mason et al. (2012), for each set of values."""
    blocks: list[Block] = []
    if len(results.scores) and results.scores["rank"].notna().any():
        estimands = leading(results).values()
        for estimand in estimands:
            if steps := two_steps(estimand):
                title = f"On the values of “{estimand.spec.title}”"
                blocks += [Section(title, steps)] if len(estimands) > 1 else steps
    if blocks:
        blocks.append(Text(_LEAD, "note"))
    return Section("Model comparison", blocks, "comparison")


def scores_section(results: Results) -> Section:
    doubts = Bullets(doubts_about_scores(results), style="warning")
    if not len(results.scores) or len(results.models) < 2:
        return Section("Scores", [doubts] if doubts.items else [], "scores")
    lead = (
        f"Models are ranked within a group, and a DIC under {NO_EVIDENCE:g} behind is no evidence."
    )
    blocks: list[Block] = [Text(lead), doubts]
    if results.scores["rank"].isna().all():
        blocks.append(Text("No two of these models are in one group, so none is ranked."))
    note = (
        "Lower DIC_O and MSE are better, and higher LOO. An ignorable model's scores have the "
        "outcome part only."
    )
    for focus in results.scores.query("score == 'dic_o'")["variant"].unique():
        others = {
            "Outcome part": _score(results, "dic_o_outcome", focus),
            "Missingness part": _score(results, "dic_o_missingness", focus),
            "LOO": _score(results, "loo"),
            "MSE": _score(results, "mse"),
        }
        caption = (
            f"Outcome models under the same missingness model, by DIC_O with the {focus} focus"
        )
        columns = _ranking(results, "DIC_O", _score(results, "dic_o", focus), others)
        blocks.append(table_of(caption, columns, 3, note))
    others = {"DIC_8": _score(results, "dic_8"), "LPML": _score(results, "lpml")}
    caption = "Missingness models under the same outcome model and rows, by DIC_C"
    note = "DIC_C has the link_mean plug-in. Lower DIC is better, and higher LPML."
    columns = _ranking(results, "DIC_C", _score(results, "dic_c"), others)
    blocks.append(table_of(caption, columns, 3, note))
    blocks += [*_threshold_tables(results), *_adequacy(results.joined("adequacy"))]
    rows = results.scores
    columns = {
        **{name.capitalize(): rows[name] for name in ("model", "score", "variant", "warning")},
        "Value": numbers(rows["value"], 2),
        "Mean deviance": numbers(rows["dbar"]),
        "pD": numbers(rows["pd"]),
        "MC error": numbers(rows["mcse"], 2),
    }
    every = table_of("Every score", columns, 4)
    return Section("Scores", [*blocks, Section("Every score", [every], folded=True)], "scores")


def _score(results: Results, score: str, focus: str = "") -> pd.DataFrame:
    """By model, in its usual variant or, for DIC_O and its parts, with this focus."""
    table, variant = results.scores, focus or VARIANTS[score]
    return table[(table["score"] == score) & (table["variant"] == variant)].set_index("model")


def _ranking(
    results: Results, title: str, rows: pd.DataFrame, others: dict[str, pd.DataFrame]
) -> Columns:
    """One score's rows by group and rank, with the values of the `others` beside them."""
    groups = {group: str(k) for k, group in enumerate(filter(None, rows["group"].unique()), 1)}
    rows = rows.assign(order=rows["group"].map(groups).astype(float))
    rows = rows.sort_values(["order", "rank"], kind="stable")
    if not groups:  # One model alone in each group is no comparison.
        rows = rows[:0]
    columns: Columns = {
        "Model": [marked(name, results.by_id[name].converged) for name in rows.index],
        "Group": [groups.get(group, "alone") for group in rows["group"]],
        "Flags": rows["warning"],
        "Rank": ["–" if pd.isna(rank) else str(rank) for rank in rows["rank"]],
        title: numbers(rows["value"]),
        "Behind": numbers(rows["behind"]),
        "pD": numbers(rows["pd"]),
        "MC error": numbers(rows["mcse"]),
    }
    for name, other in others.items():
        values = other["value"].reindex(rows.index)
        columns[name] = column(values) if name == "MSE" else numbers(values)
    return columns


def _threshold_tables(results: Results) -> list[TableBlock]:
    """Wu (2017, chapter 4): which version of the outcome better explains who went missing?"""
    dic, lpml = _score(results, "dic_c")["value"], _score(results, "lpml")["value"]
    models = [model for model in results.models if model.id in dic.index]
    cut = {
        (m.attrs["trial_hash"], m.attrs["rows_hash"])
        for m in models
        if m.spec.outcome.threshold is not None
    }
    alike = [m for m in models if (m.attrs["trial_hash"], m.attrs["rows_hash"]) in cut]
    alike.sort(key=lambda m: (m.spec.missingness.name, dic[m.id]))
    thresholds = [model.spec.outcome.threshold for model in alike]
    if None not in thresholds:
        return []
    columns = {
        "Model": [marked(model.id, model.converged) for model in alike],
        "Outcome": ["as recorded" if at is None else f"above {at:g}" for at in thresholds],
        "DIC_C": numbers(dic[model.id] for model in alike),
        "LPML": numbers(lpml[model.id] for model in alike),
    }
    caption = "The outcome and its any/none version, by the missingness scores"
    note = (
        "These scores describe the same missed visits, so they compare across versions. DIC_O does "
        "not."
    )
    return [table_of(caption, columns, 2, note)]


def _adequacy(table: pd.DataFrame) -> list[Figure]:
    if not len(table):
        return []

    def draw(panels: list[Any]) -> None:
        for k, ((model, focus), curve) in enumerate(table.groupby(["model", "focus"], sort=False)):
            label = f" {marked(model, curve['converged'].all())}, {focus}" if k < 14 else None
            for axes, score in zip(panels, ("dbar", "dic_o"), strict=True):
                axes.plot(curve["q"], curve[score] - curve[score].iloc[-1], label=label, **look(k))
        for axes, name in zip(panels, ("mean deviance", "DIC_O"), strict=True):
            axes.set(xscale="log", xlabel="Q", ylabel=f"{name}, less its last value")
            axes.set_xticks(ticks := sorted(table["q"].unique()), map(str, ticks))
            axes.minorticks_off()

    caption = "The Q-adequacy curve. It is flat where the sample is large enough."
    return [figure("q-adequacy", caption, draw, 2, margins=MARGINS)]


def profiles_section(results: Results) -> Section:
    primary = results.primary
    alike = [
        m.id for m in results.models if m.attrs["response_hash"] == primary.attrs["response_hash"]
    ]
    most = min(len(alike), _MOST_PROFILES)
    shown = [alike[k * len(alike) // most] for k in range(most)]
    effects, blocks = results.effects, list[Block]()
    if len(shown) > 1 and not results.is_timed:
        means = effects[(effects["measure"] == MEAN.name) & effects["model"].isin(shown)]
        what, count = mean_words(results, primary.id), len(results.models)
        which = "each model" if len(shown) == count else f"{len(shown)} of the {count} models"
        draw = partial(_profiles, means, results.visits, what)
        caption = f"The {what} if nobody had dropped out, under {which}."
        arms = means["arm"].nunique()
        blocks.append(
            figure("fitted-by-model", caption, draw, arms, margins=(0.9, 0.15), sharey=True)
        )
    grids: dict[tuple[str, str, str], dict[str, float]] = {}
    for model in results.models:
        if point := model.spec.missingness.grid_point:
            along = grids.setdefault((model.spec.outcome.name, point.grid, point.term), {})
            along[model.id] = point.value
    for (outcome, grid, term), values in grids.items():
        caption = (
            f"The effect and the scores of {quoted(outcome)} along {quoted(grid)}, which varies "
            f"the prior of “{term}”. A cross marks a model that has not converged."
        )
        draw = partial(_grid, results, values, term)
        blocks.append(figure(f"grid-{outcome}--{grid}", caption, draw, 3, margins=MARGINS))
    title = "The models over time and along grids" if grids else "The models over time"
    return Section(title, blocks, "effects")


def _profiles(means: pd.DataFrame, visits: list[str], what: str, panels: list[Any]) -> None:
    for (arm, rows), axes in zip(means.groupby("arm", sort=False), panels, strict=True):
        for k, (model, profile) in enumerate(rows.groupby("model", sort=False)):
            x = list(map(visits.index, profile["visit"]))
            label = f" {marked(model, profile['converged'].all())}"
            axes.plot(x, profile["estimate"].to_numpy(), label=label, **look(k))
        axes.set_title(shortened(arm_title(arm), 30))
        visit_axis(axes, visits)
    panels[0].set_ylabel(axis_label(what))


def _grid(results: Results, values: dict[str, float], term: str, panels: list[Any]) -> None:
    x = pd.Series(values).sort_values()
    unsound = [model for model in x.index if not results.by_id[model].converged]
    rows = results.headline[results.headline["model"].isin(x.index)]
    for k, (arm, of_arm) in enumerate(rows.groupby("arm", sort=False)):
        of_arm = of_arm.set_index("model").reindex(x.index)
        band(panels[0], x, of_arm, look(k)["color"], alpha=0.2)
        panels[0].plot(x, of_arm["estimate"], label=f" {arm_title(str(arm))}", **look(k))
        panels[0].plot(x[unsound], of_arm["estimate"][unsound], "kx", ms=10)
    for measure in rows["measure"].unique():
        panels[0].set_title(MEASURES[measure])
        if measure in NO_EFFECT:
            panels[0].axhline(NO_EFFECT[measure], color=GREY, ls="--", lw=0.8)
    for axes, score in zip(panels[1:], ("dic_c", "lpml"), strict=True):
        along_grid = x * float("nan")
        if len(results.scores):
            along_grid = _score(results, score)["value"].reindex(x.index)
        axes.plot(x, along_grid, **look(6))
        axes.plot(x[unsound], along_grid[unsound], "kx", ms=10)
        axes.set_title(score.upper())
    for axes in panels:
        axes.set_xlabel(shortened(f"Grid point for “{term}”"))
