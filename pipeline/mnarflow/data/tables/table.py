"""A data file as read: columns of text or numbers, each row with its place in the file."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mnarflow.config.data_spec import EVERY_COLUMN, as_label
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.limits import LARGEST_NUMBER
from mnarflow.core.text import mended
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.tables.numbers import (
    are_ambiguous,
    are_numbers,
    decimal_mark,
    matching,
    values_of,
)

NA = "NA"
_MISSING = r"(?i)|\.[a-z_]?|na|n/a|#n/a|nan|null|<na>|#null!"
_TIDY = r"[!-~]+( [!-~]+)*"
_MISSING_WORD = re.compile(_MISSING)


def tidy(text: Any) -> str:
    """The text without stray spaces, and in one Unicode form."""
    return " ".join(
        unicodedata.normalize("NFC", str(text)).replace("\u200b", "").replace("\ufeff", "").split()
    )


def is_missing_word(text: str) -> bool:
    return bool(_MISSING_WORD.fullmatch(text))


@dataclass(frozen=True, eq=False)
class Table:
    """A file's `frame`, indexed by row number there. A column has floats, or categories of text.

    What the file declares of a column: `labels`, its value labels by code; `factors`, its levels in
    order, and whether that is `ordered`; that it is one of the `texts`; and its `levels` that would
    otherwise mean missing, such as NA. An `unreadable` column has the error that using it gives.
    `skipped` counts rows that were not data, by reason. `part` is the sheet, if there were several.
    The `unread` columns are in the file and not in `frame`. `units` are those of durations, and
    `usual_mark` is the decimal mark of the file's first rows. `titles` are the columns' labels.
    """

    name: str
    frame: pd.DataFrame
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    factors: Mapping[str, Sequence[str]] = field(default_factory=dict)
    ordered: Collection[str] = ()
    texts: Collection[str] = ()
    levels: Mapping[str, Collection[str]] = field(default_factory=dict)
    unreadable: Mapping[str, str] = field(default_factory=dict)
    part: str | None = None
    skipped: Mapping[str, int] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    decimal: str | None = None
    missing: Mapping[str, Sequence[str]] = field(default_factory=dict)
    unread: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    usual_mark: str | None = None
    titles: Mapping[str, str] = field(default_factory=dict)
    _kept: dict[str, tuple[Ints, pa.Array]] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def columns(self) -> list[str]:
        """The names of all the file's columns, read or not."""
        return [*self.frame.columns, *self.unread]

    def take(self, rows: Bools) -> "Table":
        return self if rows.all() else replace(self, frame=self.frame[rows])

    def with_copy(self, column: str, name: str, rows: Bools) -> "Table":
        """Add a column `name` with this column's values on these rows, and its labels and codes."""

        def also(declared: Mapping[str, Any]) -> Mapping[str, Any]:
            return {**declared, name: declared[column]} if column in declared else declared

        codes = [*self.missing_codes(column, True), *self.missing.get(name, ())]
        return replace(
            self,
            frame=self.frame.assign(**{name: self._values(column).where(rows)}),
            labels=also(self.labels),
            factors=also(self.factors),
            missing={**self.missing, name: codes},
        )

    def with_mended_text(self) -> "Table":
        frame = self.frame.rename(columns=mended)
        for k, (_, column) in enumerate(self.frame.items()):
            if column.dtype != float and not "".join(column.cat.categories).isascii():
                frame.isetitem(k, _as_text(column.map(mended, na_action="ignore")))
        return replace(self, frame=frame)

    def with_levels(self, named: Mapping[str, Sequence[str]]) -> "Table":
        """Make these words levels of their columns, even those that usually mean missing."""
        levels = dict(self.levels)
        for column, words in named.items():
            if kept := {word for word in words if word and is_missing_word(word)}:
                levels[column] = {*levels.get(column, ()), *kept}
        return self if levels == self.levels else replace(self, levels=levels)

    def with_types(self, texts: Collection[str], has_numbers: bool = False) -> "Table":
        """Declare these columns as text. A file that holds only text has declared nothing.

        Whether it `has_numbers` tells of the columns that were not read.
        """
        if set(self.frame.columns) <= set(texts) and not has_numbers:
            return self
        single = [column for column in texts if list(self.frame.columns).count(column) == 1]
        holding = [column for column in single if (self.frame[column] == NA).any()]
        words = [column for column in holding if self.share_numeric(column) <= 0.5]
        return replace(self, texts=texts).with_levels(dict.fromkeys(words, (NA,)))

    def place(self, position: Any) -> str:
        return f"{self.name}, row {self.frame.index[int(position)]}"

    def find(self, name: str) -> str | None:
        """The column's own spelling of a name, whatever the letter case."""
        columns = list(self.frame.columns)
        exact = [c for c in columns if c == name]
        alike = exact or [c for c in columns if c.casefold() == tidy(name).casefold()]
        if len(alike) > 1:
            raise InputError(
                f"{self.name}: {len(alike)} columns are named '{name}'. Rename all but one."
            )
        if not alike and tidy(name).casefold() in map(str.casefold, self.unread):
            raise AssertionError(
                f"The column {name} is needed, and data/tables/wanted.py left it out."
            )
        return alike[0] if alike else None

    def require(self, name: str, key: str) -> str:
        found = self.find(name)
        if found is None:
            raise InputError(
                f"{key}: {self.name} has no column '{name}'. {suggestion(name, self.columns)}"
            )
        return found

    def _values(self, column: str) -> pd.Series:
        if column in self.unreadable:
            raise InputError(self.unreadable[column])
        return self.frame[column]

    def _distinct(self, column: str) -> tuple[Ints, pa.Array]:
        """Each row's position among the distinct values, or −1, and those values as tidy text."""
        if column not in self._kept:
            if (values := self._values(column)).dtype.kind == "f":
                codes, distinct = pd.factorize(values)
                texts = pa.array(map(as_label, distinct.tolist()), pa.string())
            else:
                codes, texts = values.array.codes, pa.array(values.array.categories, pa.string())
                counts = np.bincount(codes + np.intp(1), minlength=len(texts) + 1)
                codes, texts = _keeping(counts[1:] > 0, codes, texts)
            if (untidy := ~matching(texts, _TIDY)).any():
                tidied = list(map(tidy, texts.filter(untidy).to_pylist()))
                texts = pc.replace_with_mask(texts, untidy, pa.array(tidied, pa.string()))
            whole = r"^(-?(0|[1-9]\d*))[.,]0{1,2}$"
            alike = pc.replace_substring_regex(texts, whole, r"\1").dictionary_encode()
            if len(alike.dictionary) < len(alike):
                codes = np.append(alike.indices.to_numpy(), -1)[codes]
            self._kept[column] = codes, alike.dictionary
        return self._kept[column]

    def _given(
        self, column: str, measurement: bool = True, keep_levels: bool = True
    ) -> tuple[Ints, pa.Array]:
        """As `_distinct`, without the values that mean missing."""
        codes, texts = self._distinct(column)
        levels = self.levels.get(column, ()) if keep_levels else ()
        is_missing = matching(texts, _MISSING) & ~_among(texts, levels)
        is_given = ~(is_missing | _among(texts, self.missing_codes(column, measurement)))
        return _keeping(is_given, codes, texts)

    def missing_codes(self, column: str, measurement: bool) -> set[str]:
        keys = [key for key in self.missing if key.casefold() == column.casefold()]
        if measurement:
            keys.append(EVERY_COLUMN)
        return {code for key in keys for code in self.missing.get(key, ())}

    def text(self, column: str, measurement: bool = False, labelled: bool = True) -> np.ndarray:
        """Each value as text, or None where missing. 4.0 is 4, but 007 stays 007."""
        codes, texts = self.coded(column, measurement, labelled)
        return np.append(texts, [None])[codes]

    def coded(
        self, column: str, measurement: bool = False, labelled: bool = True
    ) -> tuple[Ints, np.ndarray]:
        """`text` as each row's position among the distinct texts, or −1, and those texts."""
        codes, given = self._given(column, measurement)
        texts = given.to_numpy(zero_copy_only=False)
        if labelled and (labels := self.labels.get(column)):
            position, texts = pd.factorize(np.array([labels.get(t, t) for t in texts], object))
            codes = np.append(position, -1)[codes]
        return codes, texts

    def distinct(self, column: str) -> pa.Array:
        """The values of a measurement that are given, as text and without their labels."""
        return self._given(column)[1]

    def has_value(self, column: str) -> Bools:
        """Which rows have a value in this column of measurements."""
        return self._given(column)[0] >= 0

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
        codes, texts = self._given(column)
        return float(are_numbers(texts)[codes[codes >= 0]].mean()) if len(texts) else 1.0

    def numbers(self, column: str) -> Floats:
        """The column as numbers, NaN where missing. Any other text is an error."""
        codes = self.missing_codes(column, True)
        if self._values(column).dtype.kind == "f":
            values = self.frame[column].to_numpy(float, copy=True)
        else:
            values = self._parse(column)
        values[np.isnan(values)] = np.nan  # R and Stata keep a tag in the bits of a missing value.
        if (infinite := np.isinf(values)).any():
            raise InputError(
                f"{self.place(np.argmax(infinite))}: {column} is infinite. Correct it or leave it "
                "empty."
            )
        numeric_codes = [float(code) for code in codes if re.fullmatch(r"-?\d+(\.\d+)?", code)]
        values[np.isin(values, numeric_codes)] = np.nan
        sizes = np.nan_to_num(np.abs(values))
        if (largest := sizes.max(initial=0)) > LARGEST_NUMBER or 0 < largest < 1 / LARGEST_NUMBER:
            row = np.argmax(sizes)
            raise InputError(
                f"{self.place(row)}: {column} is {values[row]:g}, which is too extreme to compute "
                "with. Change its units or, if it means missing, leave it empty."
            )
        return values

    def _parse(self, column: str) -> Floats:
        codes, texts = self._given(column, keep_levels=False)
        certain = self.decimal or decimal_mark(texts)
        mark = certain or self._file_mark
        is_ambiguous = are_ambiguous(texts, mark) & (not certain)
        if (is_bad := is_ambiguous | ~are_numbers(texts, mark or ".")).any():
            row = np.argmax(np.append(is_bad, False)[codes])
            k = int(codes[row])
            found = f"{self.place(row)}: {column} is '{texts[k]}', which"
            if is_ambiguous[k]:
                raise InputError(
                    f"{found} may have a decimal mark or a thousands separator. Set data.decimal "
                    'to "." or ",".'
                )
            raise InputError(
                f"{found} is not a number like the others. Correct it, or list it under "
                "data.missing if it means missing."
            )
        return np.append(values_of(texts, mark or "."), np.nan)[codes]

    @cached_property
    def _file_mark(self) -> str | None:
        top = [column for _, column in self.frame.head(2000).items() if column.dtype != float]
        cells = {cell.strip() for column in top for cell in column.dropna().unique()}
        return decimal_mark(pa.array(cells, pa.string())) or self.usual_mark


def _keeping(is_kept: Bools, codes: Ints, texts: pa.Array) -> tuple[Ints, pa.Array]:
    if isinstance(texts, pa.ChunkedArray):
        texts = texts.combine_chunks()
    if is_kept.all():
        return codes, texts
    position = np.where(is_kept, np.cumsum(is_kept) - 1, -1)
    return np.append(position, -1).astype(codes.dtype)[codes], texts.filter(is_kept)


def _among(texts: pa.Array, words: Collection[str]) -> Bools:
    return pc.is_in(texts, pa.array(list(words), pa.string())).to_numpy(zero_copy_only=False)


def _as_text(values: Any) -> pd.Categorical:
    """The values as categories of text, with each distinct one spelt and kept once."""
    codes, distinct = pd.factorize(values)
    position, labels = pd.factorize(np.array(list(map(as_label, distinct)), object))
    return pd.Categorical.from_codes(np.append(position, -1)[codes], pd.Index(labels, dtype=object))


def table_of(frame: pd.DataFrame, name: str, has_numbers: bool = False, **more: Any) -> Table:
    """Make a `Table` of any pandas frame, with its rows numbered from 1."""
    columns, factors, ordered, texts = [], {}, [], []
    for label, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            factors[tidy(label)] = [tidy(as_label(level)) for level in column.cat.categories]
            if column.cat.ordered:
                ordered.append(tidy(label))
        elif pd.api.types.infer_dtype(column.dropna()) == "string":
            texts.append(tidy(label))
        values: Any
        if column.dtype == np.float32:
            # The decimal that was typed, not the single-precision number nearest to it.
            values = column.to_numpy().astype(str).astype(float)
        elif column.dtype.kind == "m":
            values = (column / pd.Timedelta(days=1)).to_numpy(float)
            more["units"] = {**more.get("units", {}), tidy(label): "days"}
        elif column.dtype.kind == "f" or (
            column.dtype.kind in "iu" and not (column.abs() > 2**53).any()
        ):
            values = column.to_numpy(float, na_value=np.nan)
        else:
            is_nested = column.dtype == object and texts[-1:] != [tidy(label)]
            values = _as_text(column.map(as_label, na_action="ignore") if is_nested else column)
        columns.append(pd.Series(values, name=tidy(label)))
    if not columns or not len(frame):
        raise InputError(f"{name}: there are no rows of data. Check that it is the right file.")
    result = pd.concat(columns, axis=1).set_axis(np.arange(len(frame)) + 1)
    table = Table(name, result, factors=factors, ordered=ordered, **more)
    table = table.with_types(texts, has_numbers)
    return table.with_levels({column: [NA] for column in factors if NA in factors[column]})


def choose_part(
    names: list[str], likely: list[str], path: Path, stated: str | None, what: str
) -> str:
    """The sheet or object to read: the stated one, or the only one that is `likely`."""
    if not names:
        raise InputError(f"{path.name}: there are no rows of data under a header. Check the file.")
    if stated in names:
        return str(stated)
    if stated is None and 1 in (len(names), len(likely)):
        return names[0] if len(names) == 1 else likely[0]
    raise InputError(
        f"{path.name}: name the {what} to read under data.sheet. Use one of: {', '.join(names)}."
    )
