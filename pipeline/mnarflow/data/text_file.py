"""Read delimited text, and find the table in any grid of cells, as people save them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import islice
from pathlib import Path

import pandas as pd

from mnarflow.config.data_spec import DataSpec
from mnarflow.core.errors import InputError
from mnarflow.core.text import decode
from mnarflow.data.table import Table, tidy

_SEPARATORS = ",;\t| "
_ROWS_EXAMINED = 60
Grid = list[tuple[int, list[str]]]
"""Each row's number and cells."""


def read_text(path: Path, spec: DataSpec, wanted: Collection[str]) -> Table:
    text = _text_of(path, spec.encoding).rstrip("\x1a")
    hint = re.match(r'"?sep=(.)"?\s*?[\r\n]', text)
    separator = spec.separator or (hint[1] if hint else _separator(text, wanted))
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
    return table_in(grid, path.name, spec.header_row, wanted)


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
        rows = [row for row in islice(reader, _ROWS_EXAMINED) if any(row)] or [[]]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        found = max(_matches(row, wanted) for row in rows)
        return found, width > 1, count / len(rows) - 0.5 * (separator == " "), width

    return max(_SEPARATORS, key=merit)


def _matches(cells: Sequence[str], wanted: Collection[str]) -> int:
    return len({tidy(cell).casefold() for cell in cells} & {name.casefold() for name in wanted})


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def table_in(grid: Grid, name: str, header_row: int | None, wanted: Collection[str]) -> Table:
    """The table beneath any title, without empty rows, repeated headers or notes at its foot."""
    rows = [(number, cells) for number, cells in grid if "".join(cells).strip()]
    skipped = {"empty row": len(grid) - len(rows)}
    top = [k for k, (number, _) in enumerate(rows[:_ROWS_EXAMINED]) if header_row in (None, number)]
    if len(rows) < 2 or not top:
        raise InputError(f"{name}: there are no rows of data under a header. Check the file.")
    widest = max(_filled(rows[k][1]) for k in top)
    at = max(
        top, key=lambda k: (_matches(rows[k][1], wanted), _filled(rows[k][1]) > 0.6 * widest, -k)
    )
    header, body = [tidy(cell) for cell in rows[at][1]], rows[at + 1 :]
    skipped["above the header"] = at
    end = len(body)
    while end and len(header) > 2 and _is_note(body[end - 1][1]):
        end -= 1
    skipped["note under the table"] = len(body) - end
    kept = [row for row in body[:end] if row[1] != rows[at][1]]
    skipped["repeated header"] = end - len(kept)
    if not kept:
        raise InputError(f"{name}: there are no rows of data under the header. Check the file.")
    if all(len(cells) == len(header) + 1 for _, cells in kept) and all(
        c[-1].strip() for _, c in kept
    ):
        header.insert(0, "")  # R writes no name over its row names.
    width, short = len(header), []
    for number, cells in kept:
        if len(cells) > width and _filled(cells[width:]):
            raise InputError(
                f"{name}, row {number}: it has {len(cells)} fields and the header has {width}. Put "
                "quotes round any value that holds the separator, such as a decimal comma."
            )
        if len(cells) < max(k for k, cell in enumerate(header, 1) if cell):
            short.append(number)
    warnings = []
    if short:
        warnings.append(
            f"{name}: {len(short)} rows, the first being row {short[0]}, end before the last "
            "column. Their last values are taken as missing."
        )
    frame = pd.DataFrame(
        [cells[:width] + [""] * (width - len(cells)) for _, cells in kept],
        index=[number for number, _ in kept],
        columns=[cell or f"column {k}" for k, cell in enumerate(header, 1)],
        dtype=object,
    )
    return Table(name, frame, skipped=skipped, warnings=warnings)


def _is_note(cells: Sequence[str]) -> bool:
    """A sentence alone on its row. A lone identifier may be a subject with nothing recorded."""
    return _filled(cells) == 1 and len(cells[0].split()) > 2
