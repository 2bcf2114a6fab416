"""The sections that set the models side by side: their scores and their fitted profiles."""

from functools import partial
from typing import Any

import pandas as pd

from mnarflow.core.measures import MEAN, NO_EFFECT
from mnarflow.core.thresholds import NO_EVIDENCE
from mnarflow.report.document import Block, Bullets, Figure, Section, TableBlock, Text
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
from mnarflow.report.sentences.comparison import two_steps
from mnarflow.report.sentences.outcome_words import mean_words
from mnarflow.report.words import MEASURES, arm_title, column, fixed, marked, quoted
from mnarflow.results.doubts import doubts_about_scores
from mnarflow.results.results import Results

_MOST_PROFILES = 7
_LEAD = (
    "Scores say which model describes the observed data better. None tests missing at random: the "
    "part that an unrecorded outcome plays is known only through the distribution assumed for it."
)


def comparison_section(results: Results) -> Section:
    """In words, by the two steps of Mason et al. (2012), for each set of values."""
    if not len(results.scores) or results.scores["rank"].isna().all():
        return Section("Model comparison", [], "comparison")
    estimands, blocks = list(leading(results).values()), list[Block]()
    for estimand in estimands:
        if steps := two_steps(estimand):
            title = f"On the values of “{estimand.spec.title}”"
            blocks += [Section(title, steps)] if len(estimands) > 1 else steps
    return Section(
        "Model comparison", [*blocks, Text(_LEAD, "note")] if blocks else [], "comparison"
    )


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
    for focus in results.scores.query("score == 'dic_o'")["variant"].unique():
        others = {
            "Outcome part": ("dic_o_outcome", focus),
            "Missingness part": ("dic_o_missingness", focus),
            "LOO": ("loo", "psis"),
            "MSE": ("mse", "observed"),
        }
        caption = (
            f"Outcome models under the same missingness model, by DIC_O with the {focus} focus"
        )
        note = (
            "Lower DIC_O and MSE are better, and higher LOO. An ignorable model's scores have the "
            "outcome part only."
        )
        blocks.append(_ranking(results, ("dic_o", focus), "DIC_O", others, caption, note))
    others = {"DIC_8": ("dic_8", "partial"), "LPML": ("lpml", "rao_blackwell")}
    caption = "Missingness models under the same outcome model and rows, by DIC_C"
    note = "DIC_C has the link_mean plug-in. Lower DIC is better, and higher LPML."
    blocks.append(_ranking(results, ("dic_c", "link_mean"), "DIC_C", others, caption, note))
    blocks += [*_threshold_tables(results), *_adequacy(results.joined("adequacy"))]
    rows = [
        [
            r.model,
            r.score,
            r.variant,
            r.warning,
            fixed(r.value, 2),
            fixed(r.dbar),
            fixed(r.pd),
            fixed(r.mcse, 2),
        ]
        for r in results.scores.itertuples()
    ]
    every = TableBlock(
        "Every score",
        ["Model", "Score", "Variant", "Warning", "Value", "Mean deviance", "pD", "MC error"],
        rows,
        4,
    )
    return Section("Scores", [*blocks, Section("Every score", [every], folded=True)], "scores")


def _score(results: Results, score: str, variant: str) -> pd.DataFrame:
    table = results.scores
    return table[(table["score"] == score) & (table["variant"] == variant)].set_index("model")


def _ranking(
    results: Results,
    main: tuple[str, str],
    title: str,
    others: dict[str, tuple[str, str]],
    caption: str,
    note: str,
) -> TableBlock:
    table = _score(results, *main)
    groups = {group: str(k) for k, group in enumerate(filter(None, table["group"].unique()), 1)}
    table = table.assign(order=table["group"].map(groups).astype(float)).sort_values(
        ["order", "rank"], kind="stable"
    )
    more = [_score(results, *key)["value"].reindex(table.index) for key in others.values()]
    shown = [
        column(values) if name == "MSE" else list(map(fixed, values))
        for name, values in zip(others, more, strict=True)
    ]
    rows = [
        [
            marked(row.Index, results.by_id[row.Index].converged),
            groups.get(row.group, "alone"),
            row.warning,
        ]
        + [
            "–" if pd.isna(row.rank) else str(row.rank),
            fixed(row.value),
            fixed(row.behind),
            fixed(row.pd),
            fixed(row.mcse),
        ]
        + [texts[k] for texts in shown]
        for k, row in enumerate(table.itertuples())
        if groups  # One model alone in each group is no comparison.
    ]
    return TableBlock(
        caption,
        ["Model", "Group", "Flags", "Rank", title, "Behind", "pD", "MC error", *others],
        rows,
        3,
        note,
    )


def _threshold_tables(results: Results) -> list[TableBlock]:
    """Wu (2017, chapter 4): which version of the outcome better explains who went missing?"""
    dic, lpml = (
        _score(results, "dic_c", "link_mean")["value"],
        _score(results, "lpml", "rao_blackwell")["value"],
    )
    models = [model for model in results.models if model.id in dic.index]
    cut = {
        (m.attrs["trial_hash"], m.attrs["rows_hash"])
        for m in models
        if m.spec.outcome.threshold is not None
    }
    alike = [m for m in models if (m.attrs["trial_hash"], m.attrs["rows_hash"]) in cut]
    if all(model.spec.outcome.threshold is not None for model in alike):
        return []
    rows = [
        [
            marked(m.id, m.converged),
            "as recorded"
            if m.spec.outcome.threshold is None
            else f"above {m.spec.outcome.threshold:g}",
            fixed(dic[m.id]),
            fixed(lpml[m.id]),
        ]
        for m in sorted(alike, key=lambda m: (m.spec.missingness.name, dic[m.id]))
    ]
    note = (
        "These scores describe the same missed visits, so they compare across versions. DIC_O does "
        "not."
    )
    return [
        TableBlock(
            "The outcome and its any/none version, by the missingness scores",
            ["Model", "Outcome", "DIC_C", "LPML"],
            rows,
            2,
            note,
        )
    ]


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

    return [
        figure(
            "q-adequacy",
            "The Q-adequacy curve. It is flat where the sample is large enough.",
            draw,
            2,
            margins=MARGINS,
        )
    ]


def profiles_section(results: Results) -> Section:
    primary = results.primary
    alike = [
        m.id for m in results.models if m.attrs["response_hash"] == primary.attrs["response_hash"]
    ]
    shown = [
        alike[k * len(alike) // min(len(alike), _MOST_PROFILES)]
        for k in range(min(len(alike), _MOST_PROFILES))
    ]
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
            grids.setdefault((model.spec.outcome.name, point.grid, point.term), {})[model.id] = (
                point.value
            )
    for (outcome, grid, term), values in grids.items():
        caption = (
            f"The effect and the scores of {quoted(outcome)} along {quoted(grid)}, which varies "
            f"the prior of “{term}”. A cross marks a model that has not converged."
        )
        blocks.append(
            figure(
                f"grid-{outcome}--{grid}",
                caption,
                partial(_grid, results, values, term),
                3,
                margins=MARGINS,
            )
        )
    return Section(
        "The models over time and along grids" if grids else "The models over time",
        blocks,
        "effects",
    )


def _profiles(means: pd.DataFrame, visits: list[str], what: str, panels: list[Any]) -> None:
    for (arm, rows), axes in zip(means.groupby("arm", sort=False), panels, strict=True):
        for k, (model, profile) in enumerate(rows.groupby("model", sort=False)):
            axes.plot(
                list(map(visits.index, profile["visit"])),
                profile["estimate"].to_numpy(),
                label=f" {marked(model, profile['converged'].all())}",
                **look(k),
            )
        axes.set_title(shortened(arm_title(arm), 30))
        visit_axis(axes, visits)
    panels[0].set_ylabel(axis_label(what))


def _grid(results: Results, values: dict[str, float], term: str, panels: list[Any]) -> None:
    x = pd.Series(values).sort_values()
    unsound = [model for model in x.index if not results.by_id[model].converged]
    rows = results.headline[results.headline["model"].isin(x.index)]
    for k, (arm, of_arm) in enumerate(rows.groupby("arm", sort=False)):
        of_arm = of_arm.set_index("model").reindex(x.index)
        panels[0].fill_between(
            x, of_arm["lower"], of_arm["upper"], color=look(k)["color"], alpha=0.2, lw=0
        )
        panels[0].plot(x, of_arm["estimate"], label=f" {arm_title(str(arm))}", **look(k))
        panels[0].plot(x[unsound], of_arm["estimate"][unsound], "kx", ms=10)
    for measure in rows["measure"].unique():
        panels[0].set_title(MEASURES[measure])
        if measure in NO_EFFECT:
            panels[0].axhline(NO_EFFECT[measure], color=GREY, ls="--", lw=0.8)
    scores = {"DIC_C": ("dic_c", "link_mean"), "LPML": ("lpml", "rao_blackwell")}
    for axes, (title, key) in zip(panels[1:], scores.items(), strict=True):
        along_grid = (
            _score(results, *key)["value"].reindex(x.index)
            if len(results.scores)
            else x * float("nan")
        )
        axes.plot(x, along_grid, **look(6))
        axes.plot(x[unsound], along_grid[unsound], "kx", ms=10)
        axes.set_title(title)
    for axes in panels:
        axes.set_xlabel(shortened(f"Grid point for “{term}”"))
