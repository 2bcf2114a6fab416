"""A trial at its subjects' own times: what was measured, and the joint model beside the data."""

import math
import re
from functools import partial
from typing import Any

import pandas as pd

from mnarflow.core.measures import MEAN
from mnarflow.core.phrases import counted
from mnarflow.report.document import Block, TableBlock, Text
from mnarflow.report.figures.curves import band, kaplan_meier_steps
from mnarflow.report.figures.style import MARGINS, axis_label, figure, look, shortened
from mnarflow.report.sentences.outcome_words import mean_words
from mnarflow.report.tables import Columns, counts, estimates, table_of
from mnarflow.report.words import arm_title, label_of, marked, number, share, stated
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
        ["Subjects", *counts(sizes)],
        ["\N{EM SPACE}With no measurement", *map(share, table["unmeasured"], sizes)],
        ["Measurements", *counts(table["measurements"])],
        ["\N{EM SPACE}Median for a subject", *map(stated, table["median"])],
    ]
    if "medians" in facts.tables:
        rows.append(["Left during follow-up", *map(share, facts.dropouts["dropouts"], sizes)])
    header = ["", *map(arm_title, facts.arms)]
    return [Text(lead), TableBlock("Measurements and follow-up", header, rows, kind="disposition")]


def joint_blocks(results: Results, leading: str) -> list[Block]:
    """Of the joint model that leads, or else the first, and the ignorable model of its outcome."""
    first = results.by_id.get(leading, results.primary)
    alike = [m for m in (first, *results.models) if m.spec.outcome.name == first.spec.outcome.name]
    alike = [model for model in alike if model.spec.missingness.grid_point is None] or [first]
    joint = next((model for model in alike if model.spec.missingness.hazard), None)
    ignorable = next((model for model in alike if model.spec.missingness.is_ignorable), None)
    both = {"Joint model": joint, "Missing at random": ignorable}
    shown = {name: model for name, model in both.items() if model}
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
    rows = model.tables["parameters"]
    rows = rows[rows["part"].str.startswith("hazard") & ~rows["name"].str.startswith("log_hazard")]
    columns: Columns = {
        "Reason": [part.removeprefix("hazard")[1:-1] or "Any" for part in rows["part"]],
        "Term": map(_term, rows["name"]),
        "Log hazard ratio (95% interval)": estimates(rows),
        "Hazard ratio (95% interval)": map(_ratio, rows["median"], rows["lower"], rows["upper"]),
    }
    note = (
        "The current value is a subject's true outcome, and the slope its rate of change. A "
        "ratio is for one unit of its term, at the same values of the others. So that of the arm "
        "leaves out what acts through the outcome, and is not the treatment's effect on leaving: "
        "the curves show that."
    )
    caption = marked("The hazard of leaving in the joint model", model.converged)
    return table_of(caption, columns, 2, note, kind="hazard")


def _ratio(*logarithms: float) -> str:
    median, lower, upper = (number(math.exp(min(each, 700))) for each in logarithms)
    return f"{median} ({lower} to {upper})"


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
            band(axes, times, rows, colour)
            label = marked(name, model.converged)
            axes.plot(times, rows["estimate"], color=colour, ls=("-", "--")[k], label=label)
            axes.set(title=shortened(arm_title(str(arm)), 30), xlabel="Time")
    if results.facts and results.threshold_of(model.id) is None:
        by_arm = results.facts.observed.groupby("arm", sort=False)
        for (_, rows), axes in zip(by_arm, panels, strict=True):
            axes.plot(rows["visit"].map(_time_of), rows["mean"], "kx", label="Observed")
    panels[0].set_ylabel(axis_label(what))


def _survival(facts: TrialFacts, fitted: pd.DataFrame, panels: list[Any]) -> None:
    (axes,), observed = panels, facts.tables["kaplan_meier"]
    for k, (arm, curve) in enumerate(fitted.groupby("arm", sort=False)):
        colour, label = look(k)["color"], f" {arm_title(str(arm))}"
        kaplan_meier_steps(axes, observed[observed["arm"] == arm], color=colour, lw=0.7)
        band(axes, curve["time"], curve, colour)
        axes.plot(curve["time"], curve["survival"], color=colour, lw=1.8, label=label)
    axes.set(xlabel="Time", ylabel="Share who have not left", ylim=(0, 1.02))
