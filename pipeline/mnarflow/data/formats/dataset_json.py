"""Read CDISC's Dataset-JSON, versions 1.0 and 1.1, whole or with one row to a line."""

import json
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from mnarflow.config.data_spec import DataSpec
from mnarflow.core.errors import InputError
from mnarflow.core.text import decode
from mnarflow.data.table import Table, table_of

_NUMERIC = ("integer", "float", "double", "decimal")
_ZLIB_OR_GZIP = zlib.MAX_WBITS | 32


def read_dataset_json(path: Path, spec: DataSpec, wanted: Collection[str]) -> Table:
    about, columns, rows = _parts(path)
    if about.get("records", len(rows)) != len(rows):
        raise InputError(
            f"{path.name}: it declares {about['records']} records and holds {len(rows)}. Get a "
            "whole copy."
        )
    for number, row in enumerate(rows, 1):
        if len(row) != len(columns):
            raise InputError(
                f"{path.name}, row {number}: it has {len(row)} values for {len(columns)} columns. "
                "Export it again."
            )
    frame = pd.DataFrame(rows, columns=[column["name"] for column in columns], dtype=object)
    for column in columns:
        # A decimal is written as text, so that no digit is lost.
        if column.get("dataType", column.get("type")) in _NUMERIC:
            values = frame[column["name"]]
            frame[column["name"]] = values.mask(values == "").astype(float)
    return table_of(frame, path.name)


def _parts(path: Path) -> tuple[dict[str, Any], list[dict[str, Any]], list[list[Any]]]:
    """The metadata, the columns' descriptions and the rows."""
    content, ending = path.read_bytes(), path.suffix.lower()
    text = decode(zlib.decompress(content, _ZLIB_OR_GZIP) if ending == ".dsjc" else content)
    if ending == ".json":
        about = json.loads(text)
    else:
        about, *rows = (json.loads(line) for line in text.split("\n") if line.strip())
        about["rows"] = rows
    match about:
        case {"columns": [{"name": _}, *_] as columns, "rows": rows}:
            return about, columns, rows
        case {"clinicalData": {"itemGroupData": sets}} | {"referenceData": {"itemGroupData": sets}}:
            (about,) = sets.values()
            return about, about["items"], about["itemData"]
    raise InputError(f"{path.name}: this is not CDISC's Dataset-JSON. Export the data as CSV.")
