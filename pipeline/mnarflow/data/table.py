"""A data file as read: columns of text or numbers, each row with its place in the file."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.config.data_spec import EVERY_COLUMN, as_label
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.types import Floats

_MISSING = re.compile(r"|\.[a-z_]?|na|n/a|#n/a|nan|null|<na>|#null!", re.IGNORECASE)
_GROUPING = "'’ \u00a0\u202f"
_AMBIGUOUS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other}{_GROUPING}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def tidy(text: Any) -> str:
    """Without stray spaces, and in one Unicode form."""
    return " ".join(
        unicodedata.normalize("NFC", str(text)).replace("\u200b", "").replace("\ufeff", "").split()
    )


@dataclass(frozen=True, eq=False)
class Table:
    """`frame` is indexed by row number in the file. A column holds floats, or text and None.

    `labels` gives a column's value labels by code. `orders` gives an ordered factor's levels.
    `skipped` counts rows that were not data, by reason.
    """

    name: str
    frame: pd.DataFrame
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    orders: Mapping[str, Sequence[str]] = field(default_factory=dict)
    skipped: Mapping[str, int] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    decimal: str | None = None
    missing: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, rows: Any) -> "Table":
        return replace(self, frame=self.frame[rows])

    def place(self, position: Any) -> str:
        return f"{self.name}, row {self.frame.index[int(position)]}"

    def find(self, name: str) -> str | None:
        """The column's own spelling of a name, whatever the letter case."""
        columns = list(self.frame.columns)
        alike = [c for c in columns if c == name] or [
            c for c in columns if c.casefold() == tidy(name).casefold()
        ]
        if len(alike) > 1:
            raise InputError(
                f"{self.name}: {len(alike)} columns are named '{name}'. Rename all but one."
            )
        return alike[0] if alike else None

    def require(self, name: str, key: str) -> str:
        found = self.find(name)
        if found is None:
            raise InputError(
                f"{key}: {self.name} has no column '{name}'. {suggestion(name, self.frame.columns)}"
            )
        return found

    def _each(self, column: str, convert: Any, absent: Any) -> np.ndarray:
        """Convert each distinct value once."""
        codes, values = pd.factorize(self.frame[column])
        return np.array([*map(convert, values), absent], dtype=object)[codes]

    def _codes(self, column: str, measurement: bool) -> set[str]:
        keys = [key for key in self.missing if key.casefold() == column.casefold()]
        return {
            code
            for key in keys + [EVERY_COLUMN] * measurement
            for code in self.missing.get(key, ())
        }

    def text(self, column: str, measurement: bool = False, labelled: bool = True) -> np.ndarray:
        """Each value as text, or None where missing. 4.0 is 4, but 007 stays 007."""
        codes, labels = (
            self._codes(column, measurement),
            self.labels.get(column, {}) if labelled else {},
        )

        def convert(value: Any) -> str | None:
            text = re.sub(r"^(-?(0|[1-9]\d*))[.,]0{1,2}$", r"\1", tidy(as_label(value)))
            return None if _MISSING.fullmatch(text) or text in codes else labels.get(text, text)

        return self._each(column, convert, None)

    def label_of(self, column: str, written: str, levels: Sequence[str]) -> str | None:
        """The level that a config means by a label or by its code."""
        for wanted in (written, self.labels.get(column, {}).get(written, written)):
            for same in (str, str.casefold):
                if found := [level for level in levels if same(level) == same(tidy(wanted))]:
                    return found[0]
        return None

    def share_numeric(self, column: str) -> float:
        """The share of the values given that are numbers."""
        if self.frame[column].dtype.kind == "f":
            return 1.0
        counts = pd.Series(self.text(column, True, labelled=False)).value_counts()
        numeric = [
            any(p.fullmatch(_plain_minus(text)) for p in _NUMBER.values()) for text in counts.index
        ]
        return float(counts[numeric].sum() / counts.sum()) if len(counts) else 1.0

    def numbers(self, column: str) -> Floats:
        """The column as numbers, NaN where missing. Any other text is an error."""
        codes = self._codes(column, True)
        if self.frame[column].dtype.kind == "f":
            values = self.frame[column].to_numpy(float, copy=True)
        else:
            values = self._parse(column)
        infinite = np.isinf(values)
        if infinite.any():
            position = int(np.argmax(infinite))
            raise InputError(
                f"{self.place(position)}: {column} is infinite. Correct it or leave it empty."
            )
        values[
            np.isin(values, [float(code) for code in codes if re.fullmatch(r"-?\d+(\.\d+)?", code)])
        ] = np.nan
        return values

    def _parse(self, column: str) -> Floats:
        codes, texts = pd.factorize(self.text(column, True, labelled=False))
        texts = [_plain_minus(text) for text in texts]
        certain = self.decimal or _decimal_mark(texts)
        mark = certain or self._file_mark
        for k, text in enumerate(texts):
            if not certain and _AMBIGUOUS["." if mark == "," else ","].fullmatch(text):
                raise InputError(
                    f"{self.place(np.argmax(codes == k))}: {column} is '{text}', which may have a "
                    'decimal mark or a thousands separator. Set data.decimal to "." or ",".'
                )
            if not _NUMBER[mark or "."].fullmatch(text):
                raise InputError(
                    f"{self.place(np.argmax(codes == k))}: {column} is '{text}', which is not a "
                    "number like the others. Correct it, or list it under data.missing if it "
                    "means missing."
                )
        drop = (
            str.maketrans(",", ".", "." + _GROUPING)
            if mark == ","
            else str.maketrans("", "", "," + _GROUPING)
        )
        return np.array([*(float(text.translate(drop)) for text in texts), np.nan])[codes]

    @cached_property
    def _file_mark(self) -> str | None:
        cells = self.frame.head(2000).select_dtypes(exclude="float").to_numpy().ravel()
        return _decimal_mark(
            [_plain_minus(cell.strip()) for cell in set(cells) if isinstance(cell, str)]
        )


def _plain_minus(text: str) -> str:
    return text.replace("−", "-")


def _decimal_mark(texts: Sequence[str]) -> str | None:
    """The mark of the numbers that can be read in only one way, by majority."""
    votes = {".": 0, ",": 0}
    for text in texts:
        if "." in text or "," in text:
            fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
            if len(fits) == 1:
                votes[fits[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def table_of(frame: pd.DataFrame, name: str, first_row: int = 1, **more: Any) -> Table:
    """From any pandas frame. Its rows are numbered from `first_row`."""
    columns, orders = [], {}
    for label, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            if column.cat.ordered:
                orders[tidy(label)] = [tidy(as_label(level)) for level in column.cat.categories]
            column = column.astype(object)
        if column.dtype == np.float32:
            # The decimal that was typed, not the single-precision number nearest to it.
            values = column.to_numpy().astype(str).astype(float)
        elif column.dtype.kind == "f" or (
            column.dtype.kind in "iu" and not (column.abs() > 2**53).any()
        ):
            values = column.to_numpy(float, na_value=np.nan)
        else:
            values = np.array(
                [None if pd.isna(v) is True else as_label(v) for v in column.astype(object)], object
            )
        columns.append(pd.Series(values, name=tidy(label), dtype=values.dtype))
    if not columns or not len(frame):
        raise InputError(f"{name}: there are no rows of data. Check that it is the right file.")
    result = pd.concat(columns, axis=1).set_axis(np.arange(len(frame)) + first_row)
    return Table(name, result, orders=orders, **more)
