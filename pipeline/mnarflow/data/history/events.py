"""Read the trial's intercurrent events, and place each among its subject's visits."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mnarflow.config.data_spec import DataSpec
from mnarflow.config.event_spec import EventSpec
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.phrases import agreeing, some_of
from mnarflow.core.terms import DEATH
from mnarflow.core.types import Bools, Ints
from mnarflow.data.formats.readers import read_table
from mnarflow.data.history.conditions import meeting, subjects_meeting
from mnarflow.data.history.deaths import censored_by_death, death_days, read_deaths
from mnarflow.data.history.records import Dated, Records, not_a_date, says_completed
from mnarflow.data.panel import Event, Panel
from mnarflow.data.tables.days import (
    DATE,
    NUMBER,
    Days,
    are_numbers,
    day_of,
    days_from_numbers,
    days_per_unit,
)
from mnarflow.data.tables.doubts import doubt
from mnarflow.data.tables.identifiers import without_subjects
from mnarflow.data.tables.labels import codes_of
from mnarflow.data.tables.row_filter import RowFilter
from mnarflow.data.tables.source import identifiers
from mnarflow.data.tables.table import Table
from mnarflow.data.tables.wanted import Wanted

_MOST_NAMED = 20
_NEARLY_ALL = 0.9


class _Listed(NamedTuple):
    """By subject: whether they `had` the event, and the event, whose visit is −1 if undated."""

    had: Bools
    event: Event


def with_history(records: Records) -> Panel:
    """The panel with its deaths, and with the events that the config declares."""
    panel, specs = records.panel, records.reader.spec.events
    if panel.follow_up is not None:
        records.reader.log.warnings += censored_by_death(records)
        return panel
    events = {
        spec.name: _read(spec, records) for spec in specs if spec != EventSpec(DEATH, spec.at)
    }
    deaths = read_deaths(records, events.get(DEATH))
    if specs:
        events[DEATH] = deaths
    if (deaths.visit == len(panel.visits)).all():
        return replace(panel, events=events)
    day = death_days(records, deaths)
    return replace(
        panel, events=events, death=deaths.visit, death_day=None if np.isnan(day).all() else day
    )


def _read(spec: EventSpec, records: Records) -> Event:
    panel, log, none = records.panel, records.reader.log, len(records.panel.visits)
    had, event = _from_file(spec, records) if spec.file else _from_columns(spec, records)
    is_undated = had & (event.visit < 0)
    if spec.undated is None:
        _refuse_undated(is_undated & panel.observed.any(axis=1), spec, panel)
    assumed = 0 if spec.undated == "at_start" else panel.dropout_visit
    visit = np.where(had, np.where(is_undated, assumed, event.visit), none)
    source, when = spec.file.name if spec.file else records.reader.spec.name, "at dropout"
    if spec.undated == "at_start":
        when = "before the first visit"
    log.add(source, "kept", f"{spec.name}, before the last visit", 0, (visit < none).sum())
    log.add(source, "kept", f"{spec.name}, undated and placed {when}", 0, is_undated.sum())
    is_late = had & (visit == none)
    log.add(source, "kept", f"{spec.name}, too late to affect a visit", 0, is_late.sum())
    if lost := (is_undated & is_late).sum():
        log.warnings.append(
            f"{spec.key}: {agreeing(lost, 'subject has', 'subjects have')} it with no date, and "
            "attended the last visit, so it affects no visit. If it came earlier, give its date."
        )
    elif not (visit < none).any():
        log.warnings.append(f"{spec.key}: nobody has it before the last visit. Check its columns.")
    return Event(visit, np.where(had, event.day, np.nan), np.where(had, event.reason, ""))


def _refuse_undated(is_undated: Bools, spec: EventSpec, panel: Panel) -> None:
    if subjects := np.array(panel.subjects)[is_undated].tolist():
        raise InputError(
            f"{spec.key}: {agreeing(len(subjects), 'subject has', 'subjects have')} it, and no "
            f"{spec.at or spec.visit}, or no day 1 to count it from: "
            f"{some_of(subjects, _MOST_NAMED)}. Fill in when it happened, or say where such "
            "events fall, with `undated: at_dropout` or `undated: at_start`."
        )


def _from_columns(spec: EventSpec, records: Records) -> _Listed:
    reasons = np.full(len(records.panel.subjects), "")
    if spec.reason:
        reasons = records.reasons(spec.reason, f"{spec.key}.reason")
    when = records.labels(str(spec.at or spec.visit), spec.key)
    had = when != ""
    if spec.where:
        where = RowFilter(spec.where, f"{spec.key}.where")
        had = subjects_meeting(where, records, records.reader.log.warnings)
    elif spec.reason and (had.mean() > _NEARLY_ALL or _has_completers(spec, records, had)):
        had = reasons != ""  # The day is that of everyone's last dose.
    elif had.mean() > _NEARLY_ALL and spec.at and spec.grace is None:
        raise InputError(
            f"{spec.key}: nearly every subject has a value of {spec.at}, as they have a last dose "
            "even if they completed. Say who had the event, under `where` or `reason`. If it is "
            "everyone's, as the end of a window on treatment is, give that window's `grace`."
        )
    else:
        had = had | (reasons != "")
    if spec.visit:
        source, _ = records.reader.sources(spec.visit, spec.key)[0]
        event = Event.undated(_positions(np.where(had, when, ""), source.table, spec, records))
    else:
        dated = records.dated(str(spec.at), spec.key)
        days = dated.days._replace(values=np.where(had, dated.days.values, np.nan))
        event = records.placed(dated._replace(days=days), spec.start, spec.day, spec.grace or 0)
    return _Listed(had, event._replace(reason=reasons))


def _has_completers(spec: EventSpec, records: Records, has_day: Bools) -> bool:
    recorded = set(records.labels(str(spec.reason), spec.key)[has_day]) - {""}
    return any(map(says_completed, recorded))


def _positions(labels: np.ndarray, table: Table, spec: EventSpec, records: Records) -> Ints:
    """Of the visits with these labels, and −1 for an empty one."""
    visits, position = records.panel.visits, {"": -1}
    for label in set(labels.tolist()) - {""}:
        if (visit := table.label_of("", label, visits)) is None:
            raise InputError(
                f"{spec.key}: {spec.visit} in {table.name} has '{label}', which is not a planned "
                f"visit. {suggestion(label, visits)}"
            )
        position[label] = visits.index(visit)
    return np.array([position[label] for label in labels], np.int64)


def _from_file(spec: EventSpec, records: Records) -> _Listed:
    """It has a row for each time that the event happened, and a subject's first counts."""
    assert spec.file is not None
    data, panel, column = records.reader.spec, records.panel, str(spec.at or spec.visit)
    table = read_table(spec.file, replace(data, sheet=None, header_row=None), Wanted([column]))
    column = table.require(column, spec.key)
    is_met = np.ones(len(table), bool)
    if spec.where:
        where = RowFilter(spec.where, f"{spec.key}.where")
        is_met = meeting(where, table, data, records.reader.log.warnings)
    subject = _subjects_of(table, spec, records)
    table, subject = table.take(is_met & (subject >= 0)), subject[is_met & (subject >= 0)]
    if spec.visit:
        labels = pd.Series(table.text(column), dtype=object).fillna("").to_numpy()
        positions = _positions(labels, table, spec, records)
        times = Days(np.where(positions < 0, np.nan, positions), NUMBER)
    else:
        times = _days_in(table, column, data)
    # A row with no time may have been the first, so it leaves its subject's event undated.
    order = np.argsort(np.nan_to_num(times.values, nan=-np.inf), kind="stable")
    listed, at = np.unique(subject[order], return_index=True)
    row = np.full(len(panel.subjects), -1)
    row[listed] = order[at]
    first = np.append(times.values, np.nan)[row]
    if spec.visit:
        event = Event.undated(np.nan_to_num(first, nan=-1).astype(np.int64))
    else:
        dated = Dated(column, spec.key, Days(first, times.kind), days_per_unit(table, column))
        event = records.placed(dated, spec.start, spec.day, spec.grace or 0)
    if spec.reason:
        everyone = [*panel.subjects, *records.outside]
        codes, texts = table.coded(table.require(spec.reason, f"{spec.key}.reason"))
        shown = np.array([*(without_subjects(text, everyone) for text in texts), ""])
        event = event._replace(reason=shown[np.append(codes, -1)[row]])
    return _Listed(row >= 0, event)


def _subjects_of(table: Table, spec: EventSpec, records: Records) -> Ints:
    """Each row's position among the analysed subjects, or −1."""
    names = records.reader.spec.subject
    if not (names and all(map(table.find, names))) and (table.find("subject") or not names):
        names = ("subject",)
    ids = identifiers(table, names, spec.key)
    subject = codes_of(ids, list(records.panel.subjects))
    if unknown := sorted(set(ids[subject < 0]) - records.outside):
        refuse_respelt(unknown, records.panel, table, any_found=bool((subject >= 0).any()))
        warning = (
            f"{table.name} has events of subjects who are not in the data ({len(unknown)} in all). "
            "They are not used. Check their identifiers."
        )
        named = f"Subjects of {table.name} who are not in the data: {some_of(unknown, _MOST_NAMED)}"
        records.reader.log.warnings.append(doubt(warning, named, subjects=len(unknown)))
    return subject


def _days_in(table: Table, column: str, data: DataSpec) -> Days:
    codes, texts = table.coded(column)
    if are_numbers(list(texts)):
        return days_from_numbers(table.numbers(column), column)
    days = np.array([day_of(text, data.time_zone) for text in texts])
    for text in texts[np.isnan(days)]:
        raise not_a_date(table, column, text)
    return Days(np.append(days, np.nan)[codes], DATE)


def refuse_respelt(unknown: list[str], panel: Panel, table: Table, any_found: bool) -> None:
    def bare(subject: str) -> str:
        return re.sub(r"\W|(?<!\d)0+(?=\d)", "", subject.casefold())

    spellings = {bare(subject): subject for subject in panel.subjects}
    for subject in unknown:
        if bare(subject) in spellings or not any_found:
            raise InputError(
                f"{table.name}: subject {subject} is not in the analysis. Spell identifiers as "
                f"the data do, such as {spellings.get(bare(subject), panel.subjects[0])}."
            )
