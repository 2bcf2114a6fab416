"""Read a sheet of an Excel workbook."""

import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from mnarflow.config.data_spec import DataSpec, as_label
from mnarflow.core.errors import InputError
from mnarflow.data.formats.grid import ROWS_EXAMINED, matches, table_in
from mnarflow.data.table import Table, choose_part, is_number

_LEAST_ROWS = 10


def read_workbook(path: Path, spec: DataSpec, wanted: Collection[str]) -> Table:
    book = _open(path, data_only=True)
    sheets = {sheet.title: sheet for sheet in book.worksheets if sheet.max_row > 1}
    holding = [title for title, sheet in sheets.items() if _holds_data(sheet, wanted)]
    title = choose_part(list(sheets), holding, path, spec.sheet, "sheet")
    rows = list(sheets[title].iter_rows(min_row=1))
    grid = [(k, [_cell_text(cell) for cell in row]) for k, row in enumerate(rows, 1)]
    table = table_in(grid, path.name, spec.header_row, wanted)

    formulas = _open(path, data_only=False)[title]
    texts, unreadable = [], {}
    for k, column in enumerate(table.frame.columns):
        cells = [rows[number - 1][k] for number in table.frame.index]
        if all(isinstance(cell.value, str | None) for cell in cells):
            texts.append(column)
        # A formula that gave empty text has the type `str`, and one never calculated has none.
        empty = (cell for cell in cells if cell.value is None and cell.data_type == "n")
        if cell := next((c for c in empty if formulas[c.coordinate].data_type == "f"), None):
            unreadable[column] = (
                f"{path.name}, cell {cell.coordinate}: {column} is a formula with no stored "
                "value. Open the workbook in Excel and save it, so that it is calculated."
            )
    part = title if len(sheets) > 1 else None
    return replace(table, unreadable=unreadable, part=part).with_types(texts)


def refuse_old_workbook(path: Path, spec: DataSpec, wanted: Collection[str]) -> Table:
    raise InputError(f"{path.name}: this workbook format is not read. Save it as .xlsx or CSV.")


def _open(path: Path, data_only: bool) -> Any:
    """With either the stored values or the formulas: openpyxl gives one at a time."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return openpyxl.load_workbook(path, data_only=data_only)


def _holds_data(sheet: Any, wanted: Collection[str]) -> bool:
    """Whether it has a header with the wanted columns or, if none are known, rows of numbers."""
    rows = [list(map(_cell_text, row)) for row in sheet.iter_rows(max_row=ROWS_EXAMINED)]
    if wanted:
        return any(matches(row, wanted) > len(wanted) / 2 for row in rows)
    return sum(any(map(is_number, row)) for row in rows) >= _LEAST_ROWS


def _cell_text(cell: Any) -> str:
    if isinstance(cell.value, int) and set(cell.number_format) == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))  # 7 shown as 007 is 007.
    return "" if cell.value is None else as_label(cell.value)
