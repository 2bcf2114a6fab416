"""Guess which column is the subject, the visit, the arm and the outcome."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mnarflow.cli.init.guess import Guesses
from mnarflow.data.tables.labels import CONTROL_WORDS, NOT_RANDOMISED, natural_key, sorted_levels
from mnarflow.data.tables.source import CENTRE, identifiers
from mnarflow.data.tables.table import Table

# For each role, the likeliest names come first.
_SUBJECT = (
    "usubjid",
    "subjid",
    r"(subject|subj|sub|patient|pat|pt|participant|person|child|animal)[ ._]?(id|no|num(ber)?)?|id",
    r".*[._ ]id|no|number",
)
_VISIT = (
    "avisit",
    "visit",
    r"visit.*|avisitn",
    r"(week|wk|month|year|day|time|occasion|period|wave|session)s?([ ._]?(no|num|point|f))?",
    "age",
)
_ARM = ("trtp", "trt01p", "arm|armcd", r"trt|tx|treat.*|therapy|trta|allocation|rx", "group|drug")
_OUTCOME = ("chg", "aval", r"y|outcome|resp(onse)?|change", r"score|value|count|events?|result")
BASELINE = re.compile(
    r"base|basval|baseline|.*[._ ](bl|base|baseline|pre|0)|(base|baseline|pre)[._ ].*",
    re.IGNORECASE,
)
_ROW_NAMES = re.compile(
    r"row[ ._]?(names?|id)?|unnamed: 0|column 1|\.*x?\.*1?|index|obs", re.IGNORECASE
)
_TIMING = re.compile(r"visit|time|week|month|day|date|period|^age$", re.IGNORECASE)
_MOST_ARMS = 8


def usable_columns(table: Table) -> list[str]:
    """The columns that can be read, and whose name no other has."""
    unique = table.frame.columns.drop_duplicates(keep=False)
    return [name for name in unique if name not in table.unreadable]


class Columns:
    """A table's values as text, without a column that only numbers the rows."""

    def __init__(self, table: Table) -> None:
        self.table = table
        names = usable_columns(table)
        self.text = pd.DataFrame({name: table.text(name) for name in names}, dtype=object)
        self.names = [
            name for name in names if not (_ROW_NAMES.fullmatch(name) and self._counts_rows(name))
        ]
        self.subject = np.arange(len(table))

    def _counts_rows(self, name: str) -> bool:
        values = self.text[name]
        return values.is_unique and not values.str.contains(r"\d\.\d|^-", na=True).any()

    def named(self, patterns: Sequence[str]) -> list[str]:
        matching = (n for p in patterns for n in self.names if re.fullmatch(p, n, re.IGNORECASE))
        return [name for name in dict.fromkeys(matching) if self.text[name].nunique() > 1]

    def varies(self, name: str) -> bool:
        """Whether the column has more than one value within some subject."""
        return bool(self.text[name].groupby(self.subject).nunique().max() > 1)

    def is_numeric(self, name: str) -> bool:
        return self.table.share_numeric(name) > 0.9 and name not in self.table.factors

    def identify_rows(self, *names: str) -> bool:
        """Whether few rows share their values in these columns."""
        return bool(self.text.duplicated(list(names)).mean() < 0.1)


def guess_layout(columns: Columns, guesses: Guesses) -> None:
    """Guess the subject's column, and then either the visit's or the columns of a wide file."""
    subject = next(iter(columns.named(_SUBJECT)), None)
    visits = columns.named(_VISIT)
    if subject is not None:
        guesses.add("data.subject", [subject], "by its name")
    elif found := _subject_by_structure(columns, visits):
        subject, is_only = found
        question = None if is_only else f"Does {subject} identify the subject?"
        guesses.add("data.subject", [subject], "it has one row for each visit", question)
    if subject is None or columns.text[subject].is_unique:
        _guess_wide(columns, guesses)
        return
    columns.subject = identifiers(columns.table, [subject])
    visits = [name for name in visits if columns.varies(name)]
    for visit in visits:
        if columns.identify_rows(subject, visit) or visit.upper() == "AVISIT":
            guesses.add("data.visit", visit, "by its name")
            return
    for visit in visits:
        for centre in columns.named([CENTRE.pattern, *_ARM]):
            if columns.identify_rows(centre, subject, visit):
                guesses.add("data.subject", [centre, subject], f"it repeats across {centre}")
                guesses.add("data.visit", visit, "by its name")
                columns.subject = identifiers(columns.table, [centre, subject])
                return
    others = [name for name in columns.names if columns.identify_rows(subject, name)]
    others.sort(key=lambda name: columns.text[name].nunique())
    if others or visits:
        visit = (others or visits)[0]
        guesses.add("data.visit", visit, "it orders a subject's rows", f"Is {visit} the visit?")


def _subject_by_structure(columns: Columns, visits: list[str]) -> tuple[str, bool] | None:
    """A column with several rows of each value, one to a visit, and whether no other is like it."""
    for visit in visits:
        found = [
            name
            for name in columns.names
            if name != visit
            and columns.text[name].notna().all()
            and columns.text[name].nunique() <= len(columns.text) / 2
            and not columns.text.duplicated([name, visit]).any()
        ]
        if found:
            return found[0], len(found) == 1
    return None


def _guess_wide(columns: Columns, guesses: Guesses) -> None:
    families: dict[tuple[str, str], dict[str, str]] = {}
    for name in columns.names:
        parts = re.fullmatch(r"(\D+)(\d+(?:\.\d+)?)(\D*)", name)
        if parts and (columns.is_numeric(name) or columns.text[name].nunique() == 2):
            families.setdefault((parts[1], parts[3]), {})[f"{float(parts[2]):g}"] = name
    largest, *others = sorted(families.values(), key=len, reverse=True) or [{}]
    if len(largest) > 2 and "0" in largest and columns.text[largest["0"]].notna().all():
        guesses.add("data.baseline", largest.pop("0"), "it is numbered 0, and nobody lacks it")
    if len(largest) > 1:
        wide = {visit: largest[visit] for visit in sorted(largest, key=natural_key)}
        rivals = [next(iter(family.values())) for family in others if len(family) >= len(wide)]
        question = f"Are these the outcome, and not {', '.join(rivals)} and the like?"
        reason = "their names differ only in a number"
        guesses.add("data.wide", wide, reason, question if rivals else None)


def guess_arm(columns: Columns, extra: Columns | None, guesses: Guesses) -> None:
    """Guess the arm. ADSL's planned treatment comes first, as it covers subjects with no row."""
    sources = [columns, *filter(None, [extra])]
    if extra is not None and extra.named(["trt01p"]):
        sources.reverse()
    for source in sources:
        for name in source.named(_ARM):
            if source.text[name].nunique() <= _MOST_ARMS and name not in guesses.columns_taken:
                guesses.add("data.arm", name, "by its name")
                _guess_control(source, name, guesses)
                return
    groups = [
        name
        for name in columns.names
        if name not in guesses.columns_taken
        and 1 < columns.text[name].nunique() <= _MOST_ARMS
        and not columns.varies(name)
    ]
    for name in groups:
        if any(CONTROL_WORDS.search(arm) for arm in columns.text[name].dropna() if arm != "0"):
            guesses.add("data.arm", name, "one of its values names a control")
            _guess_control(columns, name, guesses)
            return
    if groups:
        guesses.unsure["data.arm"] = (
            f"No column was recognised as the arm. Is it one of {', '.join(groups[:8])}?"
        )


def _guess_control(source: Columns, name: str, guesses: Guesses) -> None:
    arms = sorted_levels(source.text[name].to_numpy())
    arms = [arm for arm in arms if not NOT_RANDOMISED.search(arm)]
    likely = [arm for arm in arms if CONTROL_WORDS.search(arm)]
    in_file = [level for level in source.table.factors.get(name, ()) if level in arms]
    control, reason = (likely or in_file or arms)[0], f"the arms are {', '.join(arms)}"
    question = f"Is {control} the control? The arms are {', '.join(arms)}."
    guesses.add("data.control", control, reason, None if len(likely) == 1 else question)


def guess_outcome(columns: Columns, guesses: Guesses) -> None:
    if guesses.data("wide"):
        return
    free = [name for name in columns.names if name not in guesses.columns_taken]
    varying = [name for name in free if columns.varies(name)] if guesses.data("visit") else free
    measured = [
        name
        for name in varying
        if (columns.is_numeric(name) or columns.text[name].nunique() == 2)
        and not _TIMING.search(name)
        and not (guesses.data("visit") and _follows(columns, name, guesses.data("visit")))
    ]
    if named := [name for name in columns.named(_OUTCOME) if name in varying]:
        # A name such as `event` or `count` is also that of other things than the outcome.
        rivals = [name for name in measured if name != named[0]]
        question = f"Is {named[0]} the outcome, and not {' or '.join(rivals[:6])}?"
        is_doubtful = rivals and re.fullmatch("events?|count", named[0], re.IGNORECASE)
        guesses.add("data.outcome", named[0], "by its name", question if is_doubtful else None)
        return
    with_baseline = [
        name
        for name in measured
        if any(BASELINE.fullmatch(other) and other.startswith(name) for other in free)
    ]
    # A recoding such as imps79b is named after the score that it comes from.
    originals = [n for n in measured if not any(n != m and n.startswith(m) for m in measured)]
    if len(with_baseline) == 1:
        guesses.add("data.outcome", with_baseline[0], "it has a baseline column")
    elif len(originals) == 1:
        guesses.add("data.outcome", originals[0], "it is the only measurement that could be")
    else:
        candidates = originals or varying or free or list(columns.text)
        outcome = max(
            reversed(candidates),
            key=lambda name: (columns.text[name].isna().any(), columns.text[name].nunique()),
        )
        question = f"Is {outcome} the outcome? The candidates are {', '.join(candidates[:12])}."
        guesses.add("data.outcome", outcome, "a measurement with gaps or many values", question)


def _follows(columns: Columns, name: str, visit: str) -> bool:
    """Whether the column has one value at each visit."""
    return bool(columns.text[name].groupby(columns.text[visit]).nunique().max() <= 1)
