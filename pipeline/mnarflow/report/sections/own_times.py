"""A trial at its subjects' own times: what was measured, and the joint model beside the data."""

import math
import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.core.measures import MEAN
from mnarflow.core.phrases import counted
from mnarflow.report.document import Block, TableBlock, Text
from mnarflow.report.figures.style import MARGINS, axis_label, figure, look, shortened
from mnarflow.report.sentences.outcome_words import mean_words
from mnarflow.report.words import arm_title, estimate, label_of, marked, number, share, stated
from mnarflow.results.model_summary import ModelSummary
from mnarflow.results.results import Results
from mnarflow.results.trial import TrialFacts

_ASSOCIATIONS = {"value": "Current value", "slope": "Current slope"}


def measured_blocks(facts: TrialFacts) -> list[Block]:
    table, sizes = facts.tables["measured"], list(facts.arms.values())
    lead = (
        f"{facts.source or 'The trial'} has {counted(sum(sizes), 'subject')} for analysis, with "
        f"{counted(table['measurements'].sum(), 'measurement')} of {facts.outcome_words} at their "
        "own times."
    )
    rows = [
        ["Subjects", *(f"{size:,}" for size in sizes)],
        ["\N{EM SPACE}With no measurement", *map(share, table["unmeasured"], sizes)],
        ["Measurements", *(f"{count:,}" for count in table["measurements"])],
        ["\N{EM SPACE}Median for a subject", *map(stated, table["median"])],
    ]
    if "medians" in facts.tables:
        rows.append(["Left during follow-up", *map(share, facts.dropouts["dropouts"], sizes)])
    return [
        Text(lead),
        TableBlock(
            "Measurements and follow-up",
            ["", *map(arm_title, facts.arms)],
            rows,
            kind="disposition",
        ),
    ]


def joint_blocks(results: Results, leading: str) -> list[Block]:
    """Of the joint model that leads, or else the first, and the ignorable model of its outcome."""
    first = results.by_id.get(leading, results.primary)
    alike = [m for m in (first, *results.models) if m.spec.outcome.name == first.spec.outcome.name]
    alike = [model for model in alike if model.spec.missingness.grid_point is None] or [first]
    joint = next((model for model in alike if model.spec.missingness.hazard), None)
    ignorable = next((model for model in alike if model.spec.missingness.is_ignorable), None)
    shown = {
        name: model
        for name, model in (("Joint model", joint), ("Missing at random", ignorable))
        if model
    }
    what, arms = mean_words(results, first.id), first.tables["effects"]["arm"].nunique()
    caption = f"The {what} through time if nobody had left, with 95% bands."
    if results.facts:
        caption += " Crosses are the observed means near each time, without those who had left."
    draw = partial(_trajectories, results, shown, what)
    blocks: list[Block] = [
        figure("trajectories", caption, draw, arms, margins=(0.9, 0.15), sharey=True)
    ]
    if joint is None:
        return blocks
    if results.facts and "fitted_survival" in joint.tables:
        caption = (
            "The share who have not left: the joint model's, averaged over each arm's subjects and "
            "with a 95% band, over the Kaplan–Meier steps."
        )
        draw = partial(_survival, results.facts, joint.tables["fitted_survival"])
        blocks.append(figure("fitted-survival", caption, draw, margins=MARGINS))
    return [*blocks, _hazard_table(joint)]


def _hazard_table(model: ModelSummary) -> TableBlock:
    table = model.tables["parameters"]
    table = table[
        table["part"].str.startswith("hazard") & ~table["name"].str.startswith("log_hazard")
    ]
    rows = []
    for row in table.itertuples():
        lower, median, upper = (
            math.exp(min(each, 700)) for each in (row.lower, row.median, row.upper)
        )
        reason = row.part.removeprefix("hazard")[1:-1] or "Any"
        rows.append(
            [
                reason,
                _term(row.name),
                estimate(row),
                f"{number(median)} ({number(lower)} to {number(upper)})",
            ]
        )
    note = (
        "The current value is a subject's true outcome, and the slope its rate of change. A "
        "ratio is for one unit of its term, at the same values of the others. So that of the arm "
        "leaves out what acts through the outcome, and is not the treatment's effect on leaving: "
        "the curves show that."
    )
    header = ["Reason", "Term", "Log hazard ratio (95% interval)", "Hazard ratio (95% interval)"]
    return TableBlock(
        marked("The hazard of leaving in the joint model", model.converged),
        header,
        rows,
        2,
        note,
        kind="hazard",
    )


def _term(name: str) -> str:
    """A coefficient's name, such as value:arm[T.b], in labels."""
    parts = []
    for factor, level in re.findall(r"([^:\[]+)(?:\[(?:T\.)?(.*?)\])?(?::|$)", name):
        if factor == "arm":
            parts.append(arm_title(level))
        else:
            words = _ASSOCIATIONS.get(factor, label_of(factor))
            parts.append(f"{words}: {level}" if level else words)
    return " × ".join(parts)


def _time_of(visit: str) -> float:
    return float(visit.removeprefix("time "))


def _trajectories(
    results: Results, models: dict[str, ModelSummary], what: str, panels: list[Any]
) -> None:
    for k, (name, model) in enumerate(models.items()):
        effects, colour = model.tables["effects"], look(k)["color"]
        means = effects[effects["measure"] == MEAN.name]
        for (arm, rows), axes in zip(means.groupby("arm", sort=False), panels, strict=True):
            times = rows["visit"].map(_time_of)
            axes.fill_between(times, rows["lower"], rows["upper"], color=colour, alpha=0.15, lw=0)
            axes.plot(
                times,
                rows["estimate"],
                color=colour,
                ls=("-", "--")[k],
                label=marked(name, model.converged),
            )
            axes.set(title=shortened(arm_title(str(arm)), 30), xlabel="Time")
    if results.facts and results.threshold_of(model.id) is None:
        for (_, rows), axes in zip(
            results.facts.observed.groupby("arm", sort=False), panels, strict=True
        ):
            axes.plot(rows["visit"].map(_time_of), rows["mean"], "kx", label="Observed")
    panels[0].set_ylabel(axis_label(what))


def _survival(facts: TrialFacts, fitted: pd.DataFrame, panels: list[Any]) -> None:
    (axes,), observed = panels, facts.tables["kaplan_meier"]
    for k, (arm, curve) in enumerate(fitted.groupby("arm", sort=False)):
        colour, steps = look(k)["color"], observed[observed["arm"] == arm]
        steps = steps.iloc[np.unique(np.linspace(0, len(steps) - 1, 600).astype(int))]
        axes.step(
            np.append(0, steps["time"]),
            np.append(1, steps["survival"]),
            where="post",
            color=colour,
            lw=0.7,
        )
        axes.fill_between(
            curve["time"], curve["lower"], curve["upper"], color=colour, alpha=0.15, lw=0
        )
        axes.plot(
            curve["time"], curve["survival"], color=colour, lw=1.8, label=f" {arm_title(str(arm))}"
        )
    axes.set(xlabel="Time", ylabel="Share who have not left", ylim=(0, 1.02))
