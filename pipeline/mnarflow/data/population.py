"""Apply `data.where`. A condition on subjects removes subjects. One on records never does."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mnarflow.config.data_spec import DataSpec, as_label
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.phrases import agreeing
from mnarflow.core.types import Bools
from mnarflow.data.tables import adam
from mnarflow.data.tables.doubts import Doubt, doubt
from mnarflow.data.tables.identifiers import identifier_in
from mnarflow.data.tables.labels import are_alike, sorted_levels
from mnarflow.data.tables.row_filter import UNKNOWN, RowFilter
from mnarflow.data.tables.source import CENTRE, Source
from mnarflow.data.tables.table import Table, is_missing_word

_MEASURE = re.compile(r"test|measure|param(eter)?|endpoint|variable|scale|item", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Condition:
    """One of the conditions that `and` joins, and the rows that meet it."""

    met: Bools
    chooses_parameter: bool


@dataclass(frozen=True, eq=False)
class Selection:
    """The `subjects` whom `data.where` keeps, and the rows that no subject's facts rule out."""

    subjects: Bools
    possible: Bools
    conditions: list[Condition]
    warnings: list[str]


def select(main: Source, extra: Source | None, count: int, spec: DataSpec) -> Selection:
    where = RowFilter(str(spec.where))
    of_parameter = np.ones(len(main.table), bool)
    for part in filter(_chooses_parameter, where.parts()):
        of_parameter &= part.truth(main.table) > 0
    joined, of_records, warnings = main.table, [], []
    for name in where.columns:
        if extra is None or not extra.table.find(name):
            main.table.require(name, "data.where")
        elif not main.table.find(name):
            joined = _with_column_of(joined, extra, name, main.subject)
            continue
        column = main.table.require(name, "data.where")
        rows = main if _MEASURE.fullmatch(column) else main.take(of_parameter)
        if _describes_records(rows, column, spec):
            of_records.append(column)
            warnings += _flag_on_one_row(main, column)
        else:
            joined = _spread_over_subject(joined, column, main, of_parameter)
            _refuse_disagreement(joined, main, extra, column)
    warnings += unmatched_values(where, [joined, *([extra.table] if extra else [])], spec)
    if not (where.truth(joined) == 1).any():
        causes = [each.particulars if isinstance(each, Doubt) else each for each in warnings]
        raise InputError(
            f"data.where: no row of {joined.name} meets '{where.text}'. "
            f"{' '.join(causes) or 'Check its values.'}"
        )
    possible = where.truth(replace(joined, frame=joined.frame.drop(columns=of_records))) > 0
    subjects = np.bincount(main.subject[possible], minlength=count) > 0
    if extra is not None:
        unseen, truth = ~np.isin(extra.subject, main.subject), where.truth(extra.table)
        subjects[extra.subject[unseen & (truth > 0)]] = True
        lacking = [name for name in where.columns if not extra.table.find(name)]
        lacking = [name for name in lacking if main.table.find(name) not in of_records]
        if lacking and (unjudged := (unseen & (truth == UNKNOWN)).sum()):
            warnings.append(
                f"{agreeing(unjudged, 'subject has', 'subjects have')} no row in {joined.name}, so "
                f"their {', '.join(lacking)} is unknown, and they are kept. To judge them, add it "
                f"to {extra.table.name}."
            )
    conditions = [Condition(p.truth(joined) == 1, _chooses_parameter(p)) for p in where.parts()]
    return Selection(subjects, possible, conditions, warnings)


def with_named_levels(table: Table, where: str) -> Table:
    """Make a word such as NA a level of the column that the condition compares with it."""
    for name, word in RowFilter(where).words_sought():
        if column := table.find(name):
            table = table.with_levels({column: [word]})
    return table


def _chooses_parameter(part: RowFilter) -> bool:
    return all(adam.PARAMETER.fullmatch(name) or _MEASURE.fullmatch(name) for name in part.columns)


def _describes_records(rows: Source, column: str, spec: DataSpec) -> bool:
    """Whether a column describes records: by its name or role, or as it varies within a subject."""
    roles = [spec.visit, spec.windows and spec.windows.column, *spec.outcome_columns]
    if adam.RECORD.fullmatch(column) or adam.PARAMETER.fullmatch(column):
        return True
    if adam.PARAMETER_POPULATION.fullmatch(column):
        return False
    if (spec.visit or spec.windows) and column.casefold() in (r.casefold() for r in roles if r):
        return True
    if CENTRE.fullmatch(column) or column.casefold() == (spec.arm or "").casefold():
        return False
    # A blank means no in a flag, which has one value. Elsewhere it is a value not repeated.
    codes, values = rows.table.coded(column)
    if len(values) > 1:
        return rows.varies(column).size > 0
    is_blank = codes < 0
    return bool(np.isin(rows.subject[is_blank], rows.subject[~is_blank]).any())


def _flag_on_one_row(main: Source, column: str) -> list[str]:
    flagged = main.subject[main.table.coded(column)[0] >= 0]
    is_named = adam.RECORD.fullmatch(column) or adam.PARAMETER.fullmatch(column)
    if is_named or len(set(flagged)) < flagged.size or len(set(main.subject)) == len(main.table):
        return []
    return [
        f"{column} is filled in on at most one row of a subject, and data.where takes it as a "
        "mark of that row. If it describes the subject, fill it in on all of their rows."
    ]


def _refuse_disagreement(table: Table, main: Source, extra: Source | None, column: str) -> None:
    is_flag = column.upper().endswith("FL")
    if extra is None or not (theirs := extra.table.find(column)) or not is_flag:
        return
    listed = pd.Series(adam.flagged(extra.table, theirs), extra.subject)[main.subject].to_numpy()
    if (differs := adam.flagged(table, column) != listed).any():
        raise InputError(
            f"{table.place(np.argmax(differs))}: {column} is not as in {extra.table.name} for this "
            "subject. Correct the file that is wrong."
        )


def _spread_over_subject(table: Table, column: str, main: Source, among: Bools) -> Table:
    """Copy each subject's one value of the column to all of their rows."""
    is_given = among & (table.coded(column)[0] >= 0)
    rows, first = np.flatnonzero(is_given)[::-1], np.full(main.subject.max() + 1, -1)
    first[main.subject[rows]] = rows
    source = np.where(is_given, np.arange(len(table)), first[main.subject])
    frame = table.frame.copy(deep=False)
    frame[column] = frame[column].array.take(source, allow_fill=True)
    return replace(table, frame=frame)


def _with_column_of(table: Table, extra: Source, name: str, subject: np.ndarray) -> Table:
    column, frame = extra.table.require(name, "data.where"), table.frame.copy(deep=False)
    frame[column] = extra.table.frame[column].set_axis(extra.subject)[subject].array
    labels = {**table.labels, column: extra.table.labels.get(column, {})}
    levels = {**table.levels, column: extra.table.levels.get(column, ())}
    return replace(table, frame=frame, labels=labels, levels=levels)


def unmatched_values(where: RowFilter, tables: list[Table], spec: DataSpec) -> list[str]:
    """Warn of each value that the condition seeks and no row has. Refuse a near miss."""
    warnings: list[str] = []
    for name, value in where.values_sought():
        holding = [(table, column) for table in tables if (column := table.find(name))]
        if isinstance(value, float):
            if not any((table.numbers(column) == value).any() for table, column in holding):
                warnings.append(_never(where.key, name, as_label(value), "Check the number.", spec))
            continue
        levels = sorted_levels(np.concatenate([t.coded(column)[1] for t, column in holding]))
        if any(table.label_of(column, value, levels) for table, column in holding):
            continue
        if is_missing_word(value) and any(pd.isna(t.text(column)).any() for t, column in holding):
            raise InputError(
                f"{where.key}: {name} is never '{value}', but it has empty values. If they were "
                f"'{value}' before some program took that for missing, export the data again. To "
                "test for an empty value, compare with ''."
            )
        named = {other.casefold() for _, other in where.words_sought()}
        for level in levels:
            if level.casefold() not in named and _is_near_miss(value, level):
                raise InputError(
                    f"{where.key}: {name} is never '{value}', but it is '{level}'. Spell it as the "
                    "file does. If the file's letters look wrong, set data.encoding."
                )
        fix = suggestion(value, levels) if levels else "It is always empty."
        warnings.append(_never(where.key, name, value, fix, spec))
    return warnings


def _is_near_miss(word: str, level: str) -> bool:
    plain = [re.sub(r"[^ -~]", "", text.casefold()) for text in (word, level)]
    return (plain[0] == plain[1] and len(plain[0]) > 2) or are_alike(word, level)


def _never(key: str, name: str, value: str, fix: str, spec: DataSpec) -> Doubt:
    """Warn that a column never has a value. Only the particulars may give an identifier."""
    never = f"In {key}, {name} is never '{value}'."
    unnamed = f"In {key}, {name} is compared with a value that it never has."
    return doubt(unnamed if identifier_in(name, spec) else never, f"{never} {fix}")
