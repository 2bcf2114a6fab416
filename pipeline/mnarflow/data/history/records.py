"""What the files say of the analysed subjects beyond the panel: why and when they stopped."""

import re
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from mnarflow.core.errors import InputError
from mnarflow.core.types import Floats, Ints
from mnarflow.data.panel import Column, Event, Panel
from mnarflow.data.subject_columns import ColumnReader
from mnarflow.data.tables import adam
from mnarflow.data.tables.days import (
    DATE,
    NUMBER,
    Days,
    are_numbers,
    day_of,
    days_from_numbers,
    days_in,
    days_per_unit,
    first_days,
    start_of_month,
    with_origin_of,
)
from mnarflow.data.tables.doubts import doubt
from mnarflow.data.tables.identifiers import without_subjects
from mnarflow.data.tables.labels import codes_of
from mnarflow.data.tables.source import Source
from mnarflow.data.tables.table import Table

NO_REASON = "No reason given"
_COMPLETION = re.compile(r"complet(e[dr]?|ers|ion)|finished|ongoing|continuing|still")
_BESIDE_COMPLETION = re.compile(
    r"the|study|trial|treatment|drug|medication|therapy|protocol|per|as|planned|according|to|of"
    r"|and|at|on|in|subject|patient|participant|has|normal(ly)?|successful(ly)?|all|visits?|period"
    r"|phase|double|blind|core|main|follow|up|weeks?|months?|\d+|yes|assessments|criteria|data"
    r"|cutoff|entered|extension"
)
_NO_EVENT = re.compile(
    r"none|na|not applicable|(did )?not (discontinued?|withdrawn?)|normal end( of \w+)?"
)
_BEFORE_TREATMENT = 90
"""Treatment cannot end this many days before it starts, even for one who never had any."""
_LONGEST_FOLLOW_UP = 25 * 365


class Dated(NamedTuple):
    """A column's `days` by analysed subject, with the days in its `unit` if that is known."""

    name: str
    key: str
    days: Days
    unit: float | None


class Records:
    def __init__(self, reader: ColumnReader, panel: Panel) -> None:
        self.reader, self.panel = reader, panel
        self.analysed = codes_of(np.array(panel.subjects, object), reader.roster.subjects)

    @property
    def outside(self) -> set[str]:
        """The subjects whom the files have and the analysis lacks."""
        roster = self.reader.roster
        return {*roster.outside, *roster.subjects} - set(self.panel.subjects)

    def has(self, name: str) -> bool:
        roster = self.reader.roster
        return any(source and source.table.find(name) for source in (roster.main, roster.extra))

    def labels(self, name: str, key: str) -> np.ndarray:
        """A column's text by subject, and '' where it is empty."""
        column = self._free_text(name, key, self._sources(name, key))
        return column.labels[self.analysed]

    def reasons(self, name: str, key: str) -> np.ndarray:
        """Each subject's reason for leaving, and '' for one who has none or who completed."""
        column = self._free_text(name, key)
        codes = column.codes[self.analysed]
        levels = []
        for code, level in enumerate(column.levels or ()):
            # A code of 0 is a reason if only dropouts have it.
            all_left = (codes == code).any() and self.panel.withdrew[codes == code].all()
            is_completion = says_completed(level) or (level == "0" and not all_left)
            levels.append("" if is_completion else level)
        return np.array([*levels, ""])[codes]

    def _free_text(
        self, name: str, key: str, sources: list[tuple[Source, str]] | None = None
    ) -> Column:
        """Read a column of text, with no subject's identifier in its levels or its warnings."""
        roster, warnings = self.reader.roster, self.reader.log.warnings
        everyone, earlier = [*roster.subjects, *roster.outside], len(warnings)
        column = self.reader.read(name, key, factor=True, sources=sources)
        for k in range(earlier, len(warnings)):
            if (shown := without_subjects(warnings[k], everyone)) != warnings[k]:
                warnings[k] = doubt(shown, warnings[k])
        levels = tuple(without_subjects(level, everyone) for level in column.levels or ())
        return Column(column.values, levels)

    def has_whole_days(self, name: str) -> bool:
        """Whether every value is a number or a date. A date of death may lack its day."""
        texts = sorted(set(self.labels(name, name)) - {""})
        if name.upper().startswith("DTH"):
            texts = list(map(start_of_month, texts))
        return are_numbers(texts) or not np.isnan([day_of(text, None) for text in texts]).any()

    def can_place(self, name: str) -> bool:
        """Whether the usual columns are there to place this date or study day among the visits."""
        table = self.reader.roster.main.table
        if not (self.reader.spec.windows or table.find("ADY")):
            return False
        if self.has("TRTSDT") or self._days(name, "data.death").kind == NUMBER:
            return True
        return self._shown_start(self._day_column(None)) is not None

    def first_visit_after(self, end: str, start: str | None, day: str | None, grace: float) -> Ints:
        """By subject, the first visit later than `grace` days after `end`; −1 if it has no day."""
        return self.placed(self.dated(end, "events.end"), start, day, grace).visit

    def dated(self, name: str, key: str) -> Dated:
        (source, column), *_ = self._sources(name, key)
        return Dated(name, key, self._days(name, key), days_per_unit(source.table, column))

    def placed(
        self, dated: Dated, start: str | None = None, day: str | None = None, grace: float = 0
    ) -> Event:
        """As an event `grace` days later, whose `visit` is −1 if it has no day.

        An attended visit is placed by its own day, and a missed one by its planned day.
        """
        (end, key, last, unit), column = dated, self._day_column(day)
        last_day = last.values
        if last.kind != NUMBER or start is not None:
            elapsed = last.values - self._first_day(last, end, start, column, key)
            last_day, unit = elapsed + (elapsed >= 0), 1.0  # Study days skip 0.
        # Where only one of the two has a known unit, the other is taken to share it.
        stated_unit = days_per_unit(self.reader.roster.main.table, column)
        visits_unit = stated_unit or unit or 1.0
        last_day = (last_day * (unit or visits_unit)).round(6)
        actual, planned = ((days * visits_unit).round(6) for days in self._visit_days(column))
        if (last_day < -_BEFORE_TREATMENT).any():
            raise InputError(
                f"{key}: {end} is long before day 1 for subject "
                f"{self.panel.subjects[int(np.nanargmin(last_day))]}. Correct it or, if it is a "
                "study day, remove events.start."
            )
        if np.nanmin([np.inf, *last_day]) > 10 * planned[-1] and not np.isnan(last_day).all():
            raise InputError(
                f"{key}: {end} lies far past the last visit for every subject. If it is a date, "
                "write it as 2024-03-31 or, for events, name the date of day 1 under events.start."
            )
        self._refuse_placeholders(last_day, last.kind == NUMBER, planned[-1], end, key)
        if key.startswith("events.") and key != "events.death" and not (unit and stated_unit):
            _refuse_other_units(last_day, actual, end, column, key)
        is_before = np.where(np.isnan(actual), planned, actual) <= last_day[:, None] + grace
        if key.endswith(".death"):  # A visit missed on the day of death was missed by dying.
            is_before &= ~(np.isnan(actual) & (planned == last_day[:, None]))
        first_after = (is_before * np.arange(1, len(planned) + 1)).max(axis=1)
        return Event.undated(np.where(np.isnan(last_day), -1, first_after))._replace(
            day=last_day + grace
        )

    def _refuse_placeholders(
        self, days: Floats, is_number: bool, last_visit: float, end: str, key: str
    ) -> None:
        """Refuse a stand-in for an unknown day, such as 9999-12-31, day 999 or day −9."""
        is_code = np.isin(days, (777, 888, 997, 998, 999, 8888, 9999)) & (days > last_visit)
        is_code &= is_code.sum() > 1 or not (days[~is_code] > 700).any()
        is_negative = np.isin(days, (-1, -9)) & self.panel.observed.any(axis=1)
        is_placeholder = is_code | (days > last_visit + _LONGEST_FOLLOW_UP)
        if is_number and is_negative.sum() > 2:
            is_placeholder |= is_negative
        if is_placeholder.any():
            raise InputError(
                f"{key}: {end} of subject {self.panel.subjects[np.argmax(is_placeholder)]} seems "
                f"to stand for an unknown day. Correct it, or list it under data.missing for {end}."
            )

    def _first_day(self, last: Days, end: str, start: str | None, column: str, key: str) -> Floats:
        """By subject, the date from which the visits' days count, on the scale of `last`."""
        shown = self._shown_start(column)
        if shown is None:
            named = self._days(start or "TRTSDT", "events.start")
            if (last.kind == DATE) != (named.kind == DATE):
                raise InputError(
                    f"{key}: of {end} and {start or 'TRTSDT'}, one is a date and the other a "
                    "number, whose origin is unknown. Name two columns of one kind."
                )
            return named.values
        # For a subject with no dated visit, it is the date that it is for the others.
        stated = [start] if start else filter(self.has, ["TRTSDT", "RANDDT"])
        dates = [self._days(name, "events.start") for name in stated]
        if last.kind == NUMBER and dates[0].kind == NUMBER and np.nanmedian(dates[0].values) < 1000:
            return dates[0].values  # Both are days on some count of their own, and no dates.
        first = with_origin_of(shown, last)
        candidates = [with_origin_of(each, last) for each in dates]
        likeliest = max(candidates, key=lambda candidate: (candidate == first).sum(), default=first)
        return np.where(np.isnan(first), likeliest, first)

    def _shown_start(self, column: str) -> Days | None:
        if column.upper() != "ADY":
            return None
        main, zone = self.reader.roster.main, self.reader.spec.time_zone
        found = first_days(main.table, main.subject, self.reader.count, zone)
        return found and Days(found.values[self.analysed], found.kind)

    def _sources(self, name: str, key: str) -> list[tuple[Source, str]]:
        """Where to read a date: in the subject-level file alone if it is there, as files differ."""
        sources = self.reader.sources(name, key)
        return sources[-1:] if sources[-1][0] is self.reader.roster.extra else sources

    def _days(self, name: str, key: str) -> Days:
        sources = self._sources(name, key)
        table, column = sources[0][0].table, sources[0][1]
        read = self.reader.read(name, key, factor=True, sources=sources)
        if are_numbers(levels := read.levels or ()):
            values = self.reader.read(name, key, factor=False, sources=sources).values
            return days_from_numbers(values[self.analysed], column)
        is_death = key == "data.death"  # It is placed as early as its date and the visits allow.
        texts = map(start_of_month, levels) if is_death else levels
        days = [day_of(text, self.reader.spec.time_zone) for text in texts]
        for text in compress(levels, np.isnan(days)):
            raise not_a_date(table, column, text)
        return Days(np.array([*days, np.nan])[read.codes[self.analysed]], DATE)

    def _day_column(self, name: str | None) -> str:
        table, windows = self.reader.roster.main.table, self.reader.spec.windows
        return table.require(name or (windows.column if windows else "ADY"), "events.day")

    def _visit_days(self, column: str) -> tuple[Floats, Floats]:
        """In the column's units, the time (subject, visit) of each value, and each visit's plan."""
        main, place, windows = self.reader.roster.main, self.reader.visit, self.reader.spec.windows
        days = np.full((self.reader.count, len(self.panel.visits)), np.nan)
        days[main.subject[place >= 0], place[place >= 0]] = main.table.numbers(column)[place >= 0]
        actual = np.where(self.panel.observed, days[self.analysed], np.nan)
        if windows is not None and column == main.table.find(windows.column):
            return actual, np.array([windows.targets[visit] for visit in self.panel.visits], float)
        planned = pd.DataFrame(actual).median()
        if main.table.find("AWTARGET") and adam.is_study_day(column):
            stated = pd.Series(_target_days(main.table)).groupby(place).median()
            stated = stated.reindex(planned.index)
            # With no AWU, a target in other units shows by lying far from the days attended.
            if not ((stated - planned).abs() > planned.abs() / 2 + 3).any():
                planned = stated.fillna(planned)
        if not (np.diff([-np.inf, *planned]) > 0).all():
            raise InputError(
                f"events.day: {column} does not give each visit a day later than the one before. "
                "Name the column of study days."
            )
        return actual, planned.to_numpy()


def not_a_date(table: Table, column: str, text: str) -> InputError:
    return InputError(
        f"{table.place(np.argmax(table.text(column) == text))}: {column} is '{text}', which is "
        "not a whole date such as 2024-03-31 or 31MAR2024. Correct it."
    )


def says_completed(reason: str) -> bool:
    """Whether a reason says only that the subject completed. "Complete response" does not."""
    words = re.findall(r"[^\W_]+", re.sub(r"cut.off", "cutoff", reason.casefold()))
    others = [word for word in words if not _COMPLETION.fullmatch(word)]
    is_plain = len(others) < len(words) and all(map(_BESIDE_COMPLETION.fullmatch, others))
    return is_plain or bool(_NO_EVENT.fullmatch(" ".join(words)))


def _refuse_other_units(ends: Floats, attended: Floats, end: str, column: str, key: str) -> None:
    """Refuse ends of treatment that are of another order of size than the last visits."""
    last_seen = np.nan_to_num(attended).max(axis=1)
    has_both = (last_seen > 0) & ~np.isnan(ends)
    if has_both.sum() < 5:
        return
    lower, upper = np.quantile(ends[has_both] / last_seen[has_both], [0.25, 0.75])
    if upper < 1 / 4 or lower > 4:
        raise InputError(
            f"{key}: {end} and {column} seem to be in different units. Put each one's unit "
            "in its name, as in stop_days or stop_weeks, or give dates."
        )


def _target_days(table: Table) -> Floats:
    """Each row's AWTARGET in days. It is NaN where AWU is a unit that is not known."""
    codes, units = pd.factorize(adam.values_of(table, "AWU"))
    days = np.array([*(days_in(unit) or np.nan for unit in units), 1.0])[codes]
    return table.numbers(table.require("AWTARGET", "events")) * days


def reasons_table(panel: Panel, reasons: np.ndarray) -> pd.DataFrame:
    """By reason and arm: the subjects who have it, and those of them who left before the end."""
    named = np.where((reasons == "") & panel.withdrew, NO_REASON, reasons)
    rows = []
    for reason in pd.Series(named[named != ""]).value_counts().index:
        for k, arm in enumerate(panel.arms):
            chosen = (named == reason) & (panel.arm == k)
            counts = chosen.sum(), (chosen & panel.withdrew).sum(), (panel.arm == k).sum()
            rows.append((reason, arm, *counts))
    return pd.DataFrame(rows, columns=["reason", "arm", "n", "dropouts", "arm_size"])
