"""Guess what the columns of a data file mean, from their names and values."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.data.labels import CONTROL_WORDS, natural_key, sorted_levels, visit_times
from mnarflow.data.table import Table

_NAMES = {
    "subject": (
        "usubjid",
        "subjid",
        r"(subject|subj|patient|pat|pt|participant|person)?[ ._]?(id|no|number)?",
        r".*[._ ]id",
    ),
    "visit": (
        "avisit",
        "visit",
        r"visit.*|avisitn",
        r"(week|month|year|day|time|occasion|period|wave|session)s?([ ._]?(no|num|point))?",
    ),
    "arm": ("trtp", "trt01p", r"arm|armcd", r"trt|tx|treat.*|therapy|group|trta|allocation|rx"),
    "outcome": ("chg", "aval", r"y|outcome|response|change|score|value|count|events?|result"),
}
_BASELINE = re.compile(
    r"base|basval|baseline|.*[._ ](bl|base|baseline|pre|0)|(base|baseline|pre)[._ ].*",
    re.IGNORECASE,
)
_NOT_PLANNED = re.compile(
    r"baseline|screen|unsched|end of|endpoint|last|early term|^eo[ts]$", re.IGNORECASE
)
_POPULATIONS = ("EFFFL", "FASFL", "ITTFL")
_BINARY_PAIRS = ({"0", "1"}, {"true", "false"}, {"yes", "no"}, {"y", "n"})
_MOST_LEVELS = 8


@dataclass
class Guess:
    """`data` holds config keys, and `comments` a remark for some of them."""

    data: dict[str, Any] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    family: str = "normal"
    visits: int = 1
    has_times: bool = False
    adjust: list[str] = field(default_factory=list)
    others: list[str] = field(default_factory=list)


def guess_columns(table: Table, extra: Table | None) -> Guess:
    guess = Guess()
    data = guess.data
    table = _adam_rows(table, guess)
    for role, patterns in _NAMES.items():
        for source in (table, extra) if role == "arm" and extra is not None else (table,):
            names = (
                c
                for p in patterns
                for c in source.frame.columns
                if c and re.fullmatch(p, c, re.IGNORECASE)
            )
            name = next(
                (c for c in names if c not in data.values() and _suits(role, source, c)), None
            )
            if name and role not in data:
                data[role] = name
    if extra is not None and str(data.get("arm")).upper() == "TRTP" and extra.find("TRT01P"):
        data["arm"] = extra.find("TRT01P")
    if "subject" not in data and "visit" in data:
        data["subject"] = table.frame.columns[0]
        guess.comments["subject"] = "a guess: the first column"
    repeated = "subject" in data and pd.Series(table.text(data["subject"])).duplicated().any()
    if not repeated:
        data.pop("visit", None)
        _wide(table, guess)
    ids = table.text(data["subject"]) if repeated else np.arange(len(table))
    free = [
        c
        for c in table.frame.columns
        if c and c not in [*data.values(), *data.get("wide", {}).values()]
    ]
    constant = [c for c in free if pd.Series(table.text(c)).groupby(ids).nunique().max() <= 1]
    if "outcome" not in data and "wide" not in data:
        numeric = [
            c
            for c in free
            if table.share_numeric(c) > 0.9
            and not re.search("visit|time|week|month|day|date", c, re.IGNORECASE)
        ]
        varying = (
            [c for c in numeric if c not in constant]
            or numeric
            or free
            or list(table.frame.columns)
        )
        data["outcome"] = max(
            reversed(varying),
            key=lambda c: (pd.isna(table.text(c)).any(), table.frame[c].nunique()),
        )
        guess.comments["outcome"] = "a guess: check it"
    _schedule(table, guess)
    if "arm" in data:
        _control(table if table.find(data["arm"]) or extra is None else extra, guess)
    _family(table, guess)
    usable = [c for c in constant if c != data.get("outcome") and table.frame[c].nunique() > 1]
    complete = [c for c in usable if not pd.isna(table.text(c)).any()]
    baselines = [c for c in complete if _BASELINE.fullmatch(c) and c not in guess.adjust]
    if baselines:
        guess.adjust.append(baselines[0])
    guess.others = [c for c in usable if c not in guess.adjust]
    return guess


def _suits(role: str, table: Table, column: str) -> bool:
    count = len(sorted_levels(table.text(column)))
    return 1 < count <= _MOST_LEVELS if role == "arm" else count > 1


def _adam_rows(table: Table, guess: Guess) -> Table:
    """One parameter, the analysis records and the analysis population of an ADaM file."""
    conditions = {}
    if column := table.find("PARAMCD"):
        codes = pd.Series(table.text(column)).value_counts()
        conditions[column] = codes.index[0]
        if len(codes) > 1:
            guess.comments["where"] = f"other parameters: {', '.join(codes.index[1:12])}"
    population = next(filter(None, map(table.find, _POPULATIONS)), None)
    for flag in filter(None, [table.find("ANL01FL"), population]):
        if (table.text(flag) == "Y").any():
            conditions[flag] = "Y"
    for name, value in conditions.items():
        table = table.take(table.text(name) == value)
    if conditions:
        guess.data["where"] = " and ".join(
            f"{name} == {value!r}" for name, value in conditions.items()
        )
    return table


def _wide(table: Table, guess: Guess) -> None:
    families: dict[tuple[str, str], dict[str, str]] = {}
    for column in table.frame.columns:
        if (parts := re.fullmatch(r"(\D+)(\d+)(\D*)", column)) and table.share_numeric(
            column
        ) > 0.9:
            families.setdefault((parts[1], parts[3]), {})[str(int(parts[2]))] = column
    columns = max(families.values(), key=len, default={})
    if len(columns) > 2 and "0" in columns and not pd.isna(table.text(columns["0"])).any():
        guess.data["baseline"] = columns.pop("0")
        guess.adjust.append(guess.data["baseline"])
    if len(columns) > 1:
        guess.data.pop("outcome", None)
        guess.data["wide"] = {visit: columns[visit] for visit in sorted(columns, key=natural_key)}


def _schedule(table: Table, guess: Guess) -> None:
    data, labels = guess.data, list(guess.data.get("wide", ["1"]))
    if "visit" in data:
        texts = table.text(data["visit"])
        labels = found = sorted_levels(texts)
        if table.find("AVISIT") == data["visit"]:
            labels = [label for label in found if not _NOT_PLANNED.search(label)] or found
            if twin := table.find("AVISITN"):
                order = pd.Series(table.numbers(twin)).groupby(texts).median()
                labels = sorted(labels, key=order.__getitem__)
            data["visits"] = labels
            if len(labels) < len(found):
                guess.comments["visits"] = (
                    f"left out: {', '.join(sorted(set(found) - set(labels)))}"
                )
    guess.visits = len(labels)
    guess.has_times = not np.isnan(list(visit_times(labels, []).values())).any()


def _control(table: Table, guess: Guess) -> None:
    arms = sorted_levels(table.text(guess.data["arm"]))
    likely = [arm for arm in arms if CONTROL_WORDS.search(arm)]
    guess.data["control"] = (likely or arms)[0]
    guess.comments["control"] = (
        f"{'' if likely else 'a guess: check it. '}the arms are {', '.join(arms)}"
    )


def _family(table: Table, guess: Guess) -> None:
    columns = list(guess.data.get("wide", {}).values()) or [guess.data["outcome"]]
    texts = np.concatenate([table.text(column, labelled=False) for column in columns])
    levels = sorted_levels(texts)
    if len({level.casefold() for level in levels}) == 2:
        guess.family = "probit"
        if {level.casefold() for level in levels} not in _BINARY_PAIRS:
            guess.data["event"], guess.comments["event"] = (
                levels[-1],
                f"a guess: the other is {levels[0]}",
            )
    elif (
        all(level.isdecimal() for level in levels)
        and (texts == "0").sum() > 0.2 * (~pd.isna(texts)).sum()
    ):
        guess.family = "poisson"
