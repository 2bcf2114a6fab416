"""Read delimited text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import islice
from pathlib import Path

from mnarflow.config.data_spec import DataSpec
from mnarflow.core.errors import InputError
from mnarflow.core.text import decode
from mnarflow.data.formats.grid import ROWS_EXAMINED, Grid, matches, table_in
from mnarflow.data.table import NA, Table

_SEPARATORS = ",;\t| "
_QUOTED_NA = "\0"  # Stands in for it while the text is split. No decoded text holds a zero.


def read_text(path: Path, spec: DataSpec, wanted: Collection[str]) -> Table:
    text = _text_of(path, spec.encoding).rstrip("\x1a")
    hint = re.match(r'"?sep=(.)"?\s*?[\r\n]', text)
    separator = spec.separator or (hint[1] if hint else _separator(text, wanted))
    edge = rf"[{re.escape(separator)}\r\n]"
    text, quoted = re.subn(rf'(?<={edge})"{NA}"(?={edge}|$)', _QUOTED_NA, text)
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=False
    )
    grid: Grid = []
    line = 1
    try:
        for cells in reader:
            if reader.line_num - line > 20:
                raise csv.Error("a quote is never closed")
            grid.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path.name}, row {line}: cannot be read ({error}). Check its quotes."
        ) from None
    if not quoted:
        return table_in(grid, path.name, spec.header_row, wanted)
    plain = [(k, [cell.replace(_QUOTED_NA, NA) for cell in cells]) for k, cells in grid]
    table = table_in(plain, path.name, spec.header_row, wanted)
    return _with_quoted_na(table, dict(grid))


def _with_quoted_na(table: Table, rows: dict[int, list[str]]) -> Table:
    """R writes a missing value as NA, and the text NA in quotes."""
    frame, holding = table.frame.copy(), []
    for k, column in enumerate(frame.columns):
        is_quoted = [rows[number][k : k + 1] == [_QUOTED_NA] for number in frame.index]
        if any(is_quoted):
            holding.append(column)
            frame.iloc[(frame.iloc[:, k] == NA).to_numpy() > is_quoted, k] = ""
    if not frame.columns.is_unique or any(table.share_numeric(name) > 0.5 for name in holding):
        return table  # Whatever wrote it quotes missing values too.
    return replace(table, frame=frame).with_levels(dict.fromkeys(holding, (NA,)))


def _text_of(path: Path, encoding: str | None) -> str:
    try:
        return decode(path.read_bytes(), encoding)
    except InputError as error:
        raise InputError(
            f"{path.name}: {error} Check that its name ends as its format does, or set "
            "data.encoding."
        ) from None


def _separator(text: str, wanted: Collection[str]) -> str:
    """The one that reveals most of the wanted columns, and then gives the most even rows."""

    def merit(separator: str) -> tuple[int, bool, float, int]:
        reader = csv.reader(
            io.StringIO(text[:100_000], newline=""), delimiter=separator, skipinitialspace=True
        )
        rows = [row for row in islice(reader, ROWS_EXAMINED) if any(row)] or [[]]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        found = max(matches(row, wanted) for row in rows)
        return found, width > 1, count / len(rows) - 0.5 * (separator == " "), width

    return max(_SEPARATORS, key=merit)
