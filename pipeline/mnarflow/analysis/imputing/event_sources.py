"""Intercurrent events from what people have: a table of them, or the reasons and dates in ADSL."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mnarflow.analysis.imputing.events import STRATEGIES, Events
from mnarflow.analysis.imputing.rules import RULE_WORDS
from mnarflow.config.data_spec import DataSpec
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.findings import Severity, cautions_of, findings_of, notes_of
from mnarflow.core.phrases import agreeing, some_of
from mnarflow.core.terms import DEATH, OTHER
from mnarflow.core.types import Bools
from mnarflow.data.history.deaths import is_death
from mnarflow.data.history.events import refuse_respelt
from mnarflow.data.history.records import Records
from mnarflow.data.panel import Panel
from mnarflow.data.tables.identifiers import without_subjects
from mnarflow.data.tables.source import identifiers
from mnarflow.data.tables.table import Table
from mnarflow.data.transform import as_modelled

_MOST_NAMED = 20
_OTHER_NAMES = {
    "treatment_policy": "mar",
    "jr": "jump_to_reference",
    "j2r": "jump_to_reference",
    "cr": "copy_reference",
    "cir": "copy_increments",
    "lmcf": "last_mean",
    "rtb": "return_to_baseline",
}


class _Event(NamedTuple):
    """`subject` and `visit` are positions, and `place` is for messages."""

    subject: int
    visit: int
    reason: str
    strategy: str | None
    place: str


def events_from_table(
    table: Table, panel: Panel, data: DataSpec, entry: Mapping[str, Any], outside: Collection[str]
) -> Events:
    """Its columns are subject, visit (the first affected), and strategy or reason or both.

    `outside` are the subjects who are known to be outside the population.
    """
    if data.subject and all(map(table.find, data.subject)):
        subjects = identifiers(table, data.subject)
    else:
        subjects = identifiers(table, [_column(table, ["subject"], panel.subjects)], "events")
    visits = table.text(_column(table, [data.visit or "visit", "visit"], panel.visits))
    nothing = np.full(len(table), None)
    needed = "reason" if "strategies" in entry else "strategy"
    table.require(needed, "events")
    reasons, strategies = (
        table.text(column) if (column := table.find(name)) else nothing
        for name in ("reason", "strategy")
    )
    everyone = {*panel.subjects, *outside, *subjects}
    shown = {reason: without_subjects(reason, everyone) for reason in set(filter(None, reasons))}
    position = {label: k for k, label in enumerate(panel.subjects)}
    events, others = [], []
    for row, subject in enumerate(subjects):
        if subject not in position:
            others.append(subject)
            continue
        visit = table.label_of("", visits[row] or "", panel.visits)
        if visit is None:
            raise InputError(
                f"{table.place(row)}: '{visits[row] or ''}' is not a planned visit. "
                f"{suggestion(visits[row] or '', panel.visits)}"
            )
        at = position[subject], panel.visits.index(visit)
        events.append(_Event(*at, shown.get(reasons[row], ""), strategies[row], table.place(row)))
    unknown = [subject for subject in others if subject not in outside]
    refuse_respelt(unknown, panel, table, any_found=bool(events))
    read = _events(events, set(shown.values()), panel, entry)
    if not others:
        return read
    note = f"Events of subjects outside the analysis, and so not used: {len(others)}."
    found = notes_of(events_outside=[note])
    if not unknown:
        return replace(read, findings=found)
    caution = (
        f"{table.name} has events of subjects who are not in the data ({len(unknown)} in all). "
        "They are not used. Check their identifiers."
    )
    named = some_of(unknown, _MOST_NAMED)
    particulars = f"These subjects of {table.name} are not in the data: {named}"
    found += cautions_of(unknown_subjects=[caution])
    found += findings_of(Severity.PARTICULAR, unknown_subjects=[particulars])
    return replace(read, findings=found)


def _column(table: Table, names: list[str], values: Collection[str]) -> str:
    """By its name, or else the one column that mostly holds these values, as in rbmi's table."""
    for name in filter(table.find, names):
        return table.require(name, "events")
    holding = [
        column
        for column in table.frame.columns
        if not column.startswith("column ")  # R's row names.
        and pd.Series(table.text(column), dtype=object).isin(values).mean() > 0.5
    ]
    return holding[0] if len(holding) == 1 else table.require(names[-1], "events")


def events_from_records(records: Records, data: DataSpec, entry: Mapping[str, Any]) -> Events:
    """A subject with a reason is affected from the first visit after their treatment ended."""
    keys, panel = entry["events"], records.panel
    if (column := keys.get("reason", data.reason)) is None:
        raise InputError("events: name the column of reasons under `reason`, or data.reason.")
    reasons, start = records.reasons(column, "events.reason"), panel.dropout_visit
    is_undated, notes, cautions = reasons != "", [], []
    if "end" in keys:
        timing = keys["end"], keys.get("start"), keys.get("day"), keys.get("grace", 0)
        after_end = records.first_visit_after(*timing)
        is_undated &= after_end < 0
        # Whoever attended a visit was alive at it, even if their treatment had ended.
        died = np.array(list(map(is_death, reasons)))
        if is_undated.any():
            notes.append(_of_undated(is_undated, keys, panel))
        if keys.get("undated") == "at_start":
            after_end = np.maximum(after_end, 0)
        start = np.where(after_end < 0, start, np.maximum(after_end, start * died))
    is_late = start == len(panel.visits)
    if late := (is_late & (reasons != "") & ~is_undated).sum():
        notes.append(f"Events that came too late to affect any visit: {late}.")
    if lost := (is_late & is_undated).sum():
        cautions.append(
            f"Events with no date, of subjects who attended the last visit: {lost}. They affect no "
            "visit. If they came earlier, give their dates under events.end."
        )
    events = [
        _Event(k, start[k], reasons[k], None, f"{column} of subject {panel.subjects[k]}")
        for k in np.flatnonzero((reasons != "") & ~is_late).tolist()
    ]
    if unexplained := (panel.dropped_out & ((reasons == "") | is_late)).sum():
        notes.append(f"Dropouts with no event, who follow the method: {unexplained}.")
    named = set(map(str.casefold, entry.get("strategies", {})))
    for reason, count in pd.Series(reasons[reasons != ""]).value_counts().items():
        stayed = (reasons == reason) & ~panel.dropped_out
        if count <= len(reasons) / 4 or stayed.sum() < 0.8 * count:
            continue
        doubt = (
            f"Of the {count} subjects with the reason '{reason}', {stayed.sum()} stayed to the "
            "end, yet each counts as having an event. If it means that they completed, write "
            f"data.missing: {{{column}: ['{reason}']}}."
        )
        if (
            count > len(reasons) / 2
            and (stayed & ~is_late).any()
            and reason.casefold() not in named
        ):
            raise InputError(f"{doubt} If not, name it under `strategies`.")
        cautions.append(doubt)
    found = [*notes_of(event_timing=notes), *cautions_of(doubtful_events=cautions)]
    return replace(_events(events, set(reasons) - {""}, panel, entry), findings=found)


def _of_undated(is_undated: Bools, keys: Mapping[str, Any], panel: Panel) -> str:
    """The note on the events that have no day. Only the user can say when they were."""
    if "undated" in keys:
        when = "before the first visit" if keys["undated"] == "at_start" else "at dropout"
        return f"Events with no {keys['end']}, and so placed {when}: {is_undated.sum()}."
    if not panel.observed[is_undated].any():  # As for those who were never dosed.
        return f"Events with no {keys['end']}, of subjects who have no value: {is_undated.sum()}."
    subjects = np.array(panel.subjects)[is_undated].tolist()
    named = some_of(subjects, _MOST_NAMED)
    raise InputError(
        f"events.end: {agreeing(len(subjects), 'subject has', 'subjects have')} a reason for "
        f"stopping, and no {keys['end']} or no day 1 to count it from: {named}. Fill in their "
        "dates, or say where such events fall, with `undated: at_dropout` or `undated: at_start`."
    )


def _events(
    events: list[_Event],
    known_reasons: set[str],
    panel: Panel,
    entry: Mapping[str, Any],
) -> Events:
    stated = by_folded_key(entry.get("strategies", {}))
    for reason in entry.get("strategies", {}):
        if reason != OTHER and folded(reason) not in {DEATH, *map(folded, known_reasons)}:
            raise InputError(
                f"strategies: nobody has the reason '{reason}'. {suggestion(reason, known_reasons)}"
            )
    count, otherwise = len(panel.subjects), entry.get("strategies", {}).get(OTHER)
    start, died = np.full(count, len(panel.visits)), np.zeros(count, bool)
    reasons, strategies = [""] * count, [""] * count
    for event in events:
        at, subject = event.subject, panel.subjects[event.subject]
        if strategies[at]:
            raise InputError(
                f"{event.place}: subject {subject} has a second event. Keep the one that counts."
            )
        died[at] = is_death(event.reason)
        written = stated.get(folded(event.reason)) or (stated.get(DEATH) if died[at] else None)
        strategy = _strategy(written or event.strategy or otherwise, event, entry)
        start[at], reasons[at], strategies[at] = event.visit, event.reason, strategy
    worst = as_modelled(panel.transform, float(entry.get("worst", np.nan)), "worst")
    labels = np.array(reasons), np.array(strategies)
    return Events(start, *labels, died, worst)


def strategy_named(written: str) -> str:
    strategy = re.sub(r"[\s-]+", "_", written.casefold())
    return _OTHER_NAMES.get(strategy, strategy)


def _strategy(written: str | None, event: _Event, entry: Mapping[str, Any]) -> str:
    if written is None and (isinstance(entry["events"], Mapping) or is_death(event.reason)):
        return str(entry["method"]) if entry["method"] in RULE_WORDS else "mar"
    if written is None:
        raise InputError(
            f"{event.place}: it has no strategy. Give one there, or under `strategies` for its "
            f"reason or for `{OTHER}`."
        )
    strategy = strategy_named(written)
    if strategy not in STRATEGIES:
        raise InputError(
            f"{event.place}: '{strategy}' is not a strategy. {suggestion(strategy, STRATEGIES)}"
        )
    if strategy == "composite" and "worst" not in entry:
        raise InputError(
            f"{event.place}: the composite strategy assigns an outcome. Give it as `worst`."
        )
    return strategy


def folded(label: str) -> str:
    """In any letter case. CDISC's reason OTHER is kept apart from the key `other`."""
    return OTHER.upper() if label.casefold() == OTHER else label.casefold()


def by_folded_key(strategies: Mapping[str, str]) -> dict[str, str]:
    return {key if key == OTHER else folded(key): name for key, name in strategies.items()}
