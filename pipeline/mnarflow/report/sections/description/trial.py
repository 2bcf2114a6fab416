"""The descriptive part: who left, when, and how they differed. It needs no fit."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.core.phrases import agreeing, counted, percentage
from mnarflow.core.thresholds import MOST_LEVELS, NOT_SHOWN
from mnarflow.report.document import Block, Section, TableBlock, Text
from mnarflow.report.figures.trial import trial_figures
from mnarflow.report.sections.description.times import TIME_TABLES, times_blocks
from mnarflow.report.sections.own_times import measured_blocks
from mnarflow.report.tables import Columns, intervals, numbers, table_of
from mnarflow.report.words import (
    arm_title,
    column,
    decimals,
    fixed,
    label_of,
    number,
    share,
)
from mnarflow.results.trial import TrialFacts

_INDENT = "\N{EM SPACE}"
_HIDDEN = "–"
_MOST_PATTERNS = 15
_MOST_VISITS = 12
_OF_N = "Percentages are of the column's N."
_KNOWN = {
    "disposition",
    "patterns",
    "profiles",
    "screening",
    "categories",
    "paths",
    "follow_up",
    "by_arm",
    "by_completion",
    "measured",
    *TIME_TABLES,
}


def trial_section(facts: TrialFacts, with_figures: bool = True) -> Section:
    """All of it. Without figures, tables stand in for them."""
    blocks = [
        *outline_blocks(facts, with_figures),
        *missing_data_section(facts, with_figures).blocks,
    ]
    return Section("The trial and its missing data", blocks, "trial")


def outline_blocks(facts: TrialFacts, with_figures: bool = True) -> list[Block]:
    """Who was analysed, and who left and why."""
    if facts.set_aside:
        lacks = f"The fit is without {counted(facts.set_aside, 'value')} recorded after events"
        return [Text(f"{lacks}, so only the report of its run can say who dropped out.")]
    tables, blocks = facts.tables, list[Block]()
    if "follow_up" in tables:
        blocks += _follow_up(facts)
    if "measured" in tables:
        blocks += measured_blocks(facts)
    elif "kaplan_meier" in tables:
        blocks += times_blocks(facts, with_figures)
    if "disposition" in tables:
        blocks += [_lead(facts), replace(_disposition(facts), kind="disposition")]
    if len(facts.reasons):
        blocks.append(replace(_reasons(facts), kind="reasons"))
    if len(facts.events):
        blocks.append(replace(_events(facts), kind="intercurrent-events"))
    return blocks


def missing_data_section(facts: TrialFacts, with_figures: bool = True) -> Section:
    tables, blocks = {} if facts.set_aside else facts.tables, list[Block]()
    if "patterns" in tables:
        blocks += [_in_trial(facts), _patterns(facts)]
        blocks += trial_figures(facts) if with_figures else [_profiles(facts)]
    if "by_arm" in tables:
        by_arm = tables["by_arm"].assign(group=tables["by_arm"]["group"].map(arm_title))
        blocks.append(_characteristics("Baseline characteristics by arm", by_arm))
    if "by_completion" in tables:
        caption = "Characteristics of completers and dropouts"
        blocks.append(_characteristics(caption, tables["by_completion"]))
    if "screening" in tables:
        blocks += [_last_seen(facts), _screening(facts)]
    blocks += [_plain(name, table) for name, table in tables.items() if name not in _KNOWN]
    blocks = [each for each in blocks if not isinstance(each, TableBlock) or each.rows]
    return Section("The subjects and their missing data", blocks, "missing-data")


def _plain(caption: str, table: pd.DataFrame) -> TableBlock:
    shown = {name: column(values) for name, values in table.select_dtypes(float).items()}
    rows = table.assign(**shown).astype(str).to_numpy().tolist()
    return TableBlock(caption, list(table), rows)


def _share_who_left(facts: TrialFacts) -> str:
    return share(facts.dropouts["dropouts"].sum(), sum(facts.arms.values()))


def _lead(facts: TrialFacts) -> Text:
    values, planned = facts.observed[["n", "subjects"]].sum()
    return Text(
        f"{facts.source or 'The trial'} has {counted(sum(facts.arms.values()), 'subject')} for "
        f"analysis and {counted(len(facts.visits), 'planned visit')}. Of the subjects, "
        f"{_share_who_left(facts)} dropped out, which here means that they have no value at the "
        f"last visit. In all, {percentage((planned - values) / planned)} of the values of "
        f"{facts.outcome_words} are missing."
    )


def _follow_up(facts: TrialFacts) -> list[Block]:
    seen, left = facts.tables["follow_up"], facts.dropouts
    lead = (
        f"{facts.source or 'The trial'} has {sum(facts.arms.values()):,} subjects for analysis, "
        f"each with one count of {facts.outcome_words}. {_share_who_left(facts)} withdrew before "
        f"the planned end, and {percentage(seen['missing'].iloc[0])} of the planned time is "
        "missing."
    )
    rows = [
        ["Subjects", *(f"{size:,}" for size in facts.arms.values())],
        ["Withdrew early", *map(share, left["dropouts"], left["subjects"])],
        ["Time seen", *map(number, seen["time"])],
        ["Planned time not seen", *map(number, seen["unseen"])],
        ["Events seen", *numbers(seen["events"], 0)],
        ["Rate of those who completed", *map(number, left["completer_mean"])],
        ["Rate of those who withdrew", *map(number, left["dropout_mean"])],
    ]
    note = "Times are in the units of the exposure. A rate is the events over the time seen."
    note += f" {NOT_SHOWN} Nor is the other rate of their arm."
    header = ["", *map(arm_title, facts.arms)]
    return [Text(lead), TableBlock("Follow-up by arm", header, rows, note=note, kind="disposition")]


def _with_total(counts: Iterable[int]) -> list[int]:
    """By arm and, of several arms, in all."""
    counts = list(counts)
    return [*counts, sum(counts)] if len(counts) > 1 else counts


def _by_arm(
    facts: TrialFacts,
    caption: str,
    first: str,
    counts: Sequence[tuple[str, Iterable[int]]],
    note: str = "",
) -> TableBlock:
    """Each labelled row of counts by arm, with their shares."""
    sizes = _with_total(facts.arms.values())
    names = [*map(arm_title, facts.arms), "Total"]
    header = [f"{name} (N\xa0=\xa0{size:,})" for name, size in zip(names, sizes, strict=False)]
    rows = [[label, *map(share, _with_total(by_arm), sizes)] for label, by_arm in counts]
    return TableBlock(caption, [first, *header], rows, note=note)


def _disposition(facts: TrialFacts) -> TableBlock:
    kinds = {
        "Completed": ["complete", "intermittent"],
        f"{_INDENT}Attended every visit": ["complete"],
        f"{_INDENT}Missed some visits": ["intermittent"],
        "Dropped out": ["never_seen", "dropout", "dropout_intermittent"],
        f"{_INDENT}With no value at any visit": ["never_seen"],
        f"{_INDENT}After attending every visit until then": ["dropout"],
        f"{_INDENT}After missing some visits": ["dropout_intermittent"],
    }
    table = facts.tables["disposition"]
    counts = [(label, table[names].sum(axis=1)) for label, names in kinds.items()]
    return _by_arm(facts, "Disposition of subjects", "", counts, _OF_N)


def _reasons(facts: TrialFacts) -> TableBlock:
    reasons, note = facts.reasons, _OF_N
    stayed = (reasons["n"] - reasons["dropouts"]).sum()
    if "proportional_hazards" in facts.tables:
        note = f"Of those who were censored, at any time. {note}"
    elif stayed:
        note += f" Of these subjects, {agreeing(stayed, 'has', 'have')} a value at the last visit"
        note += ", and so count as having completed." if stayed > 1 else "."
    counts = list(reasons.groupby("reason", sort=False)["n"])
    return _by_arm(facts, "Disposition by reason", "Reason", counts, note)


def _events(facts: TrialFacts) -> TableBlock:
    counts = [
        (f"{_INDENT}{reason}" if reason else str(event), by_arm)
        for (event, reason), by_arm in facts.events.groupby(["event", "reason"], sort=False)["n"]
    ]
    note = f"Those before the last visit. A subject may have several. {_OF_N}"
    return _by_arm(facts, "Intercurrent events by type and arm", "Event", counts, note)


def _in_trial(facts: TrialFacts) -> TableBlock:
    counts = list(facts.observed.groupby("visit", sort=False)["in_trial"])
    return _by_arm(facts, "Time to dropout: subjects still in the trial", "Visit", counts)


def _last_seen(facts: TrialFacts) -> TableBlock:
    table = facts.dropouts.query("compared > 0")
    means = column(table[["dropout_mean", "completer_mean", "difference"]].to_numpy().ravel())
    rows = [
        [arm_title(row.arm), f"{row.compared:,}", *means[3 * k : 3 * k + 3]]
        for k, row in enumerate(table.itertuples())
    ]
    return TableBlock(
        f"Dropouts when last seen, against completers: mean {facts.outcome_words}",
        ["Arm", "Dropouts compared", "Dropouts", "Completers", "Difference"],
        rows,
        note="Each dropout's last value is set against the mean of their arm's completers at the "
        "same visit. For one who attended no visit it is the baseline, if the config names one. "
        + NOT_SHOWN,
    )


def _patterns(facts: TrialFacts) -> TableBlock:
    counts = facts.tables["patterns"].pivot(index="pattern", columns="arm", values="n")
    counts = counts[list(facts.arms)].fillna(0)
    counts = counts.loc[counts.sum(axis=1).sort_values(ascending=False, kind="stable").index]
    rows = [[pattern, *(f"{n:,.0f}" for n in by_arm)] for pattern, *by_arm in counts.itertuples()]
    note = "O is an observed visit and a dot a missed one."
    if len(rows) > _MOST_PATTERNS:
        note += f" These are the commonest of {len(rows)} patterns; tables/patterns.csv has all."
    header = ["Pattern", *map(arm_title, facts.arms)]
    return TableBlock("Patterns of attendance", header, rows[:_MOST_PATTERNS], note=note)


def _profiles(facts: TrialFacts) -> TableBlock:
    arms, visits, places = list(facts.arms), facts.visits, decimals([facts.spread])
    shown = np.unique(np.linspace(0, len(visits) - 1, _MOST_VISITS).round().astype(int))
    groups = facts.tables["profiles"].groupby(["arm", "last", "n"])["mean"]
    rows = [
        [arms[arm], visits[last], f"{count:,}", *numbers(means.iloc[shown], places)]
        for (arm, last, count), means in groups
    ]
    header = ["Arm", "Last visit", "n", *(visits[t] for t in shown)]
    return TableBlock(f"Mean {facts.column} by last visit", header, rows, labels=2, note=NOT_SHOWN)


def _variable(name: str) -> str:
    """A factor's has its level after a colon."""
    column, colon, level = name.partition(": ")
    return label_of(column) + colon + level


def _characteristics(caption: str, table: pd.DataFrame) -> TableBlock:
    def cell(row: Any) -> str:
        if not pd.isna(row.count):
            return share(int(row.count), row.subjects)
        places = decimals([row.spread])
        return (
            _HIDDEN if pd.isna(row.mean) else f"{fixed(row.mean, places)} ({fixed(row.sd, places)})"
        )

    sizes = table.drop_duplicates("group").set_index("group")["subjects"]
    rows = [
        [_variable(str(name)), *map(cell, by_group.itertuples())]
        for name, by_group in table.groupby("variable", sort=False)
    ]
    note = "Mean (SD), or count (share)."
    if any(_HIDDEN in row for row in rows):
        note += f" {NOT_SHOWN}"
    if (table["levels"] > MOST_LEVELS).any():
        note += f" Only a factor's first {MOST_LEVELS} levels are shown."
    if rows:
        rows.insert(0, ["Subjects", *(f"{size:,}" for size in sizes)])
    return TableBlock(caption, ["", *sizes.index], rows, note=note)


def _screening(facts: TrialFacts) -> TableBlock:
    places = decimals([facts.spread])
    rows = facts.tables["screening"]
    columns: Columns = {
        "Arm": map(arm_title, rows["arm"]),
        "First missed": rows["visit"],
        "Left": map(str, rows["n"]),
        "Mean if left": numbers(rows["left"], places),
        "Mean if stayed": numbers(rows["stayed"], places),
        "Difference, 95% interval": intervals(rows["lower"], rows["upper"], places),
    }
    note = (
        "The means are of the outcome at the visit before. The interval is Welch's, where at "
        "least three left and their outcomes vary. A difference speaks against dropout completely "
        "at random. It cannot tell MAR from MNAR."
    )
    return table_of("Dropout against the previous outcome", columns, 2, note)
