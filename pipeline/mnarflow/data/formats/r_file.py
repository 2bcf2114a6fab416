"""Read a data frame that R saved, with its factors, labels and declared missing values."""

import bz2
import contextlib
import gzip
import io
import lzma
import tempfile
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.config.data_spec import DataSpec, as_label
from mnarflow.core.errors import InputError
from mnarflow.data.formats.grid import matches
from mnarflow.data.table import Table, choose_part, table_of, tidy

LARGE_BYTES = 1_000_000
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZ": bz2, b"\xfd7": lzma}
_CLASSES = ("factor", "ordered", "haven_labelled", "labelled", "Date", "POSIXct", "data.frame")


@dataclass(frozen=True, eq=False)
class _Object:
    """An R value with its attributes. A data frame's `values` are its columns."""

    values: Any
    attributes: Mapping[str, Any]

    def is_a(self, name: str) -> bool:
        return name in list(self.attributes.get("class", ()))


def read_r(path: Path, spec: DataSpec, wanted: Collection[str]) -> Table:
    content, is_one_object = path.read_bytes(), path.suffix.lower() == ".rds"
    if content[:2] in _COMPRESSIONS:
        content = _COMPRESSIONS[content[:2]].decompress(content)
    objects = _by_rds2py(content, is_one_object) or _by_rdata(content, is_one_object)
    frames = {name: item for name, item in objects.items() if item.is_a("data.frame")}
    if not frames:
        raise InputError(f"{path.name}: it holds no data frame. Save one with saveRDS().")
    holding = [
        name
        for name, frame in frames.items()
        if matches(list(frame.attributes["names"]), wanted) > len(wanted) / 2
    ]
    name = choose_part(list(frames), holding, path, spec.sheet, "data frame")
    return replace(_table(frames[name], path.name), part=name if len(frames) > 1 else None)


def _by_rdata(content: bytes, is_one_object: bool) -> dict[str, _Object]:
    """It reads all that R writes, but takes a minute over a large ADaM file."""
    import rdata

    def wrapped(item: Any) -> _Object:
        return item if isinstance(item, _Object) else _Object(item, {})

    def construct(values: Any, attributes: Mapping[str, Any]) -> _Object:
        attributes = dict(attributes)
        if isinstance(values, dict):
            values = list(map(wrapped, values.values()))
        labels: Any = attributes.get("labels")
        if hasattr(labels, "coords"):
            names = labels.coords[labels.dims[0]].values
            attributes["labels"] = dict(zip(labels.values.tolist(), names, strict=True))
        return _Object(values, attributes)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        parsed = rdata.parser.parse_data(content, extension=".rds" if is_one_object else ".rda")
        read = rdata.conversion.convert(parsed, dict.fromkeys(_CLASSES, construct))
    named = {"": read} if is_one_object else read
    return {str(name): wrapped(item) for name, item in named.items()}


def _by_rds2py(content: bytes, is_one_object: bool) -> dict[str, _Object] | None:
    """Fifty times as fast. None for a file that is small, or that it cannot read in full.

    It stops at functions and at Latin-1, and it loses the labels of a column of text.
    """
    has_labelled_text = b"labelled" in content and b"character" in content
    if len(content) < LARGE_BYTES or has_labelled_text:
        return None

    def converted(item: Mapping[str, Any]) -> _Object:
        values = item.get("data")
        if item["type"] == "vector":
            values = list(map(converted, item["data"]))
        elif item["type"] == "string":
            values = np.array(values, object)
        given = {name: converted(each) for name, each in (item.get("attributes") or {}).items()}
        attributes = {name: each.values for name, each in given.items()}
        if "labels" in given:
            names = given["labels"].attributes.get("names", ())
            attributes["labels"] = dict(zip(attributes["labels"], names, strict=False))
        return _Object(values, attributes)

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        with contextlib.redirect_stdout(io.StringIO()):  # It lists the plug-ins that it lacks.
            import rds2py
        file = Path(folder) / "plain"
        file.write_bytes(content)
        try:
            read = (
                {"": rds2py.parse_rds(str(file))} if is_one_object else rds2py.parse_rda(str(file))
            )
        except Exception:
            return None
    return {name: converted(item) for name, item in read.items()}


def _table(frame: _Object, name: str) -> Table:
    names = list(map(tidy, frame.attributes["names"]))
    if len(set(names)) < len(names):
        repeated = next(column for column in names if names.count(column) > 1)
        raise InputError(f"{name}: several columns are named '{repeated}'. Rename all but one.")
    columns, labels, unreadable = {}, {}, {}
    for column, item in zip(names, frame.values, strict=True):
        shape = tuple(item.attributes.get("dim", getattr(item.values, "shape", ())))
        if not shape or shape[1:] not in ((), (1,)):
            unreadable[column] = (
                f"{name}: {column} is a matrix or a list. Save the values as a plain column."
            )
            continue
        columns[column] = _series(item)
        if isinstance(given := item.attributes.get("labels"), dict):
            labels[column] = {as_label(code): tidy(label) for code, label in given.items()}
    data = pd.DataFrame(columns).reindex(columns=names)
    return table_of(data, name, labels=labels, unreadable=unreadable)


def _series(item: _Object) -> pd.Series:
    values = item.values if isinstance(item.values, np.ndarray) else np.asarray(item.values)
    series, attributes = pd.Series(values.ravel()), item.attributes
    if item.is_a("factor"):
        # A level may itself be missing, as addNA() makes it.
        levels = pd.Series(list(attributes["levels"]), dtype=object)
        texts = levels.reindex(series.astype(float) - 1).to_numpy()
        return pd.Series(pd.Categorical(texts, levels.dropna().unique(), item.is_a("ordered")))
    if item.is_a("Date") or item.is_a("POSIXct"):
        return pd.to_datetime(series.astype(float), unit="D" if item.is_a("Date") else "s")
    declared = series.isin(list(attributes.get("na_values", ())))
    if "na_range" in attributes:
        declared |= series.between(*attributes["na_range"])
    return series.mask(declared)
