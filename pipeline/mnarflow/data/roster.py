"""Who is in the analysis, which rows are theirs, and a log of all that is left out."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mnarflow.config.data_spec import DataSpec
from mnarflow.core.errors import InputError
from mnarflow.data.labels import codes_of, sorted_levels
from mnarflow.data.row_filter import RowFilter
from mnarflow.data.table import Table

LOG_COLUMNS = ["file", "action", "reason", "rows", "subjects"]
_ROW_NUMBER = "(row)"


@dataclass
class Log:
    entries: list[tuple[str, str, str, int, int]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, file: str, action: str, reason: str, rows: int = 0, subjects: int = 0) -> None:
        if rows or subjects:
            self.entries.append((file, action, reason, int(rows), int(subjects)))

    def read(self, table: Table, subjects: int) -> None:
        for reason, count in table.skipped.items():
            self.add(table.name, "skipped", reason, count)
        self.add(table.name, "read", "rows of data", len(table), subjects)
        self.warnings += table.warnings

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.entries, columns=LOG_COLUMNS)


@dataclass(frozen=True, eq=False)
class Source:
    """A table, with each row's subject as a position in the roster."""

    table: Table
    subject: np.ndarray

    def take(self, rows: np.ndarray) -> "Source":
        return Source(self.table.take(rows), self.subject[rows])


@dataclass(frozen=True, eq=False)
class Roster:
    subjects: list[str]
    main: Source
    extra: Source | None


def make_roster(table: Table, extra: Table | None, spec: DataSpec, log: Log) -> Roster:
    if spec.subject is None:
        numbers = pd.Series(
            np.arange(1.0, len(table) + 1), index=table.frame.index, name=_ROW_NUMBER
        )
        table = replace(table, frame=pd.concat([table.frame, numbers], axis=1))
    ids = _identifiers(table, spec.subject or _ROW_NUMBER)
    log.read(table, len(set(ids)))
    extra_ids = np.array([], object)
    if extra is not None:
        extra_ids = _identifiers(extra, str(spec.subject))
        log.read(extra, len(extra_ids))
        _check_subject_file(table, ids, extra, extra_ids)
    rows, others = np.ones(len(table), bool), np.ones(len(extra_ids), bool)
    if spec.where is not None:
        rows, others = _filter(RowFilter(spec.where), table, ids, extra, extra_ids)
        gone = len({*ids, *extra_ids}) - len({*ids[rows], *extra_ids[others]})
        log.add(table.name, "left out", f"does not meet: {spec.where}", (~rows).sum(), gone)
    subjects = sorted_levels(np.concatenate([ids[rows], extra_ids[others]]))
    main = Source(table.take(rows), codes_of(ids[rows], subjects))
    if extra is None:
        return Roster(subjects, main, None)
    log.add(extra.name, "added", f"no row in {table.name}", 0, len(subjects) - len(set(ids[rows])))
    position = codes_of(extra_ids, subjects)
    return Roster(subjects, main, Source(extra.take(position >= 0), position[position >= 0]))


def _identifiers(table: Table, name: str) -> np.ndarray:
    column = table.require(name, "data.subject")
    ids = table.text(column)
    empty = pd.isna(ids)
    if empty.any():
        position = int(np.argmax(empty))
        raise InputError(
            f"{table.place(position)}: {column} is empty. Fill it in or remove the row."
        )
    spellings: dict[str, str] = {}
    for subject in pd.unique(ids):
        if spellings.setdefault(subject.casefold(), subject) != subject:
            raise InputError(
                f"{table.place(np.argmax(ids == subject))}: subjects '{subject}' and "
                f"'{spellings[subject.casefold()]}' differ only in letter case. Spell them alike "
                "if they are one person, and rename one if not."
            )
    return ids


def _check_subject_file(table: Table, ids: np.ndarray, extra: Table, extra_ids: np.ndarray) -> None:
    repeated = pd.Series(extra_ids).duplicated()
    if repeated.any():
        position = int(np.argmax(repeated))
        raise InputError(
            f"{extra.place(position)}: subject {extra_ids[position]} has a second row. "
            "data.subjects takes one row per subject."
        )
    unlisted = codes_of(ids, list(extra_ids)) < 0
    if unlisted.any():
        position = int(np.argmax(unlisted))
        raise InputError(
            f"{table.place(position)}: subject {ids[position]} is not in {extra.name}. Add the "
            "subject there, or spell the identifier alike in both files."
        )


def _filter(
    where: RowFilter, table: Table, ids: np.ndarray, extra: Table | None, extra_ids: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows kept, and those in the subject-level file whom the condition does not rule out."""
    joined, labels = table.frame.copy(), dict(table.labels)
    for name in where.columns:
        if extra is not None and not table.find(name) and (column := extra.find(name)):
            joined[column] = extra.frame[column].to_numpy()[codes_of(ids, list(extra_ids))]
            labels[column] = extra.labels.get(column, {})
        else:
            table.require(name, "data.where")
    rows = where.truth(replace(table, frame=joined, labels=labels)) == 1
    if not rows.any():
        raise InputError(
            f"data.where: no row of {table.name} meets '{where.text}'. Check its values."
        )
    if extra is None:
        return rows, np.zeros(0, bool)
    others = where.truth(extra) > 0
    # A column that never varies within a subject describes the subject, whichever file it is in.
    used = [column for name in where.columns if (column := table.find(name))]
    varying = [column for column in used if joined[column].groupby(ids).nunique().max() > 1]
    ruled_out = where.truth(replace(table, frame=joined.drop(columns=varying), labels=labels)) == 0
    return rows, others & ~pd.Series(extra_ids).isin(set(ids[ruled_out])).to_numpy()
