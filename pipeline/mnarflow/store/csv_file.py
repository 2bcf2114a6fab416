"""Write tables so that a spreadsheet takes no text for a formula."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from mnarflow.store.files import write_whole

_FORMULA = re.compile(r"(?![-+]?\d+(\.\d+)?$)[=+\-@\t\r]")


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    safe = table.rename(columns=_as_text)
    for name in safe.columns[[dtype.kind not in "fiub" for dtype in safe.dtypes]]:
        if risky := {
            cell: _as_text(cell) for cell in safe[name].unique() if _as_text(cell) is not cell
        }:
            safe[name] = safe[name].replace(risky)
    write_whole(path, safe.to_csv(index=False, float_format="%.12g", lineterminator="\n"))
