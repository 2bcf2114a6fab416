"""A table whose rows are tied to subjects, and the identifiers that tie them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mnarflow.core.errors import InputError
from mnarflow.data.table import Table

CENTRE = re.compile(
    r"(study|trial|site|cent(re|er)|clinic|hospital|practice|inv(estigator)?|country|cohort)"
    r"[ ._]?(id|no|num|number|code|name)?",
    re.IGNORECASE,
)
"""The names of columns within which subjects may have been numbered."""


@dataclass(frozen=True, eq=False)
class Source:
    """A table, with each row's subject as a position in the roster."""

    table: Table
    subject: np.ndarray

    def take(self, rows: np.ndarray) -> "Source":
        return Source(self.table.take(rows), self.subject[rows])

    def varies(self, column: str) -> np.ndarray:
        """The subjects who have several values in this column."""
        counts = pd.Series(self.table.text(column), dtype=object).groupby(self.subject).nunique()
        return counts.index[counts > 1].to_numpy()


def identifiers(table: Table, names: Sequence[str], key: str = "data.subject") -> np.ndarray:
    """Each row's subject. Several columns are joined with a slash."""
    parts = []
    for name in names:
        parts.append(table.text(column := table.require(name, key)))
        if (empty := pd.isna(parts[-1])).any():
            raise InputError(
                f"{table.place(np.argmax(empty))}: {column} is empty. Fill it in, or remove the "
                "row if it is no subject's, such as one of units or totals."
            )
    ids = np.array(["/".join(each) for each in zip(*parts, strict=True)], object)
    spellings: dict[str, str] = {}
    for subject in pd.unique(ids):
        if spellings.setdefault(subject.casefold(), subject) != subject:
            raise InputError(
                f"{table.place(np.argmax(ids == subject))}: subjects '{subject}' and "
                f"'{spellings[subject.casefold()]}' differ only in letter case. Spell them alike "
                "if they are one person, and rename one if not."
            )
    return ids
