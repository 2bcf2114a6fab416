"""What was observed of times to an event: counts, medians and the Kaplan–Meier curves."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.core.phrases import capital, counted
from mnarflow.report.document import Block, TableBlock, Text
from mnarflow.report.figures.curves import band, kaplan_meier_steps
from mnarflow.report.figures.style import GREY, figure, look, shortened
from mnarflow.report.tables import counts
from mnarflow.report.words import arm_title, decimals, fixed, p_words, share
from mnarflow.results.trial import TrialFacts

TIME_TABLES = ("kaplan_meier", "medians", "at_risk", "proportional_hazards")


def times_blocks(facts: TrialFacts, with_figures: bool) -> list[Block]:
    table = facts.tables["medians"]
    subjects, events, withdrew = table[["subjects", "events", "withdrew"]].sum()
    left = facts.words.nobody_left
    if withdrew:
        left = f"{share(withdrew, subjects)} {facts.words.left}."
    lead = (
        f"{facts.source or 'The trial'} has {counted(subjects, 'subject')} for analysis of "
        f"{facts.outcome_words}. {share(events, subjects)} had the event. {left}"
    )
    places = decimals(table[["median", "lower", "upper"]].max(axis=1) / 10)

    def reached(time: float) -> str:
        return "NE" if pd.isna(time) else fixed(time, places)

    sizes = table["subjects"]
    rows = [
        ["Subjects", *counts(sizes)],
        ["Had the event", *map(share, table["events"], sizes)],
        ["Censored", *map(share, sizes - table["events"], sizes)],
    ]
    if withdrew:
        rows.append(["\N{EM SPACE}Before the planned end", *map(share, table["withdrew"], sizes)])
    medians = [
        f"{reached(row.median)} ({reached(row.lower)} to {reached(row.upper)})"
        for row in table.itertuples()
    ]
    rows.append(["Median (95% interval)", *medians])
    note = "A median is the Kaplan–Meier curve's, with log–log limits. NE means not reached."
    for test in facts.tables["proportional_hazards"].itertuples():
        note += " The test of proportional hazards (Grambsch and Therneau 1994) has "
        note += f"p {p_words(test.p_value)}."
    header = ["", *map(arm_title, facts.arms)]
    blocks: list[Block] = [
        Text(lead),
        TableBlock(capital(facts.outcome_words), header, rows, note=note, kind="time-to-event"),
    ]
    if with_figures:
        caption = (
            f"Kaplan–Meier curves of {facts.outcome_words}, with 95% bands. Ticks mark censored "
            "times, and the numbers at risk are below."
        )
        height = 3.2 + 0.2 * len(facts.arms)
        draw = partial(_curves, facts)
        blocks.append(figure("kaplan-meier", caption, draw, height=height, margins=(1.7, 0.3)))
    return blocks


def _curves(facts: TrialFacts, panels: list[Any]) -> None:
    (axes,), at_risk = panels, facts.tables["at_risk"]
    for k, (arm, curve) in enumerate(facts.tables["kaplan_meier"].groupby("arm", sort=False)):
        colour, censored = look(k)["color"], curve[curve["censored"] > 0]
        curve = curve[(curve["events"] > 0) | (curve["time"] == curve["time"].max())]
        title = arm_title(str(arm))
        curve = kaplan_meier_steps(axes, curve, color=colour, label=f" {title}")
        band(axes, curve["time"], curve, colour, step="post")
        censored = censored[:: len(censored) // 300 + 1]
        axes.plot(censored["time"], censored["survival"], "|", color=colour, ms=5)
        y, across = -0.1 - 0.075 * k, axes.get_yaxis_transform()
        axes.text(-0.04, y, shortened(title, 22), transform=across, ha="right", color=colour)
        for row in at_risk[at_risk["arm"] == arm].itertuples():
            axes.text(row.time, y, f"{row.n:,}", ha="center", color=colour)
    axes.set(xlabel=shortened(capital(facts.outcome_words), 90), ylabel="Share without the event")
    axes.set(xticks=at_risk["time"].unique(), yticks=np.linspace(0, 1, 6), ylim=(y - 0.04, 1.02))
    axes.spines["left"].set_bounds(0, 1)
    axes.axhline(0, color=GREY, lw=0.5)
