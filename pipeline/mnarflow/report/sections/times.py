"""What was observed of times to an event: counts, medians and the Kaplan–Meier curves."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.core.phrases import capital, counted
from mnarflow.report.document import Block, TableBlock, Text
from mnarflow.report.figures.style import GREY, figure, look, shortened
from mnarflow.report.words import arm_title, decimals, fixed, p_words, share
from mnarflow.results.trial import TrialFacts

TIME_TABLES = ("kaplan_meier", "medians", "at_risk", "proportional_hazards")


def times_blocks(facts: TrialFacts, with_figures: bool) -> list[Block]:
    table = facts.tables["medians"]
    subjects, events, withdrew = table[["subjects", "events", "withdrew"]].sum()
    left = (
        f"{share(withdrew, subjects)} {facts.words.left}." if withdrew else facts.words.nobody_left
    )
    lead = (
        f"{facts.source or 'The trial'} has {counted(subjects, 'subject')} for analysis of "
        f"{facts.outcome_words}. {share(events, subjects)} had the event. {left}"
    )
    places = decimals(table[["median", "lower", "upper"]].max(axis=1) / 10)

    def reached(time: float) -> str:
        return "NE" if pd.isna(time) else fixed(time, places)

    rows = [
        ["Subjects", *(f"{size:,}" for size in table["subjects"])],
        ["Had the event", *map(share, table["events"], table["subjects"])],
        ["Censored", *map(share, table["subjects"] - table["events"], table["subjects"])],
        ["\N{EM SPACE}Before the planned end", *map(share, table["withdrew"], table["subjects"])],
        [
            "Median (95% interval)",
            *(
                f"{reached(r.median)} ({reached(r.lower)} to {reached(r.upper)})"
                for r in table.itertuples()
            ),
        ],
    ]
    if not withdrew:
        del rows[3]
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
        curve = curve.iloc[np.unique(np.linspace(0, len(curve) - 1, 600).astype(int))]
        time, survival = np.append(0, curve["time"]), np.append(1, curve["survival"])
        axes.step(time, survival, where="post", color=colour, label=f" {arm_title(str(arm))}")
        axes.fill_between(
            curve["time"],
            curve["lower"],
            curve["upper"],
            step="post",
            color=colour,
            alpha=0.15,
            lw=0,
        )
        censored = censored[:: len(censored) // 300 + 1]
        axes.plot(censored["time"], censored["survival"], "|", color=colour, ms=5)
        y = -0.1 - 0.075 * k
        axes.text(
            -0.04,
            y,
            shortened(arm_title(str(arm)), 22),
            transform=axes.get_yaxis_transform(),
            ha="right",
            color=colour,
        )
        for row in at_risk[at_risk["arm"] == arm].itertuples():
            axes.text(row.time, y, f"{row.n:,}", ha="center", color=colour)
    axes.set(xlabel=shortened(capital(facts.outcome_words), 90), ylabel="Share without the event")
    axes.set(xticks=at_risk["time"].unique(), yticks=np.linspace(0, 1, 6), ylim=(y - 0.04, 1.02))
    axes.spines["left"].set_bounds(0, 1)
    axes.axhline(0, color=GREY, lw=0.5)
