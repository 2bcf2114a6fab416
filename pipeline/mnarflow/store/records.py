"""Intermediate results as a zip of JSON and arrays. Unlike a pickle, reading one runs no code."""

import io
import json
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.store.files import write_whole


def write_record(value: Any, path: Path) -> None:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:

        def stored(kind: str, content: bytes) -> dict[str, str]:
            name = str(len(archive.filelist))
            archive.writestr(name, content)
            return {kind: name}

        def encode(item: Any) -> Any:
            if is_dataclass(item):
                own = {field.name: encode(getattr(item, field.name)) for field in fields(item)}
                return {"class": type(item).__name__, "fields": own}
            if isinstance(item, pd.DataFrame):
                return {"frame": {name: encode(own.to_numpy()) for name, own in item.items()}}
            if isinstance(item, np.ndarray) and item.dtype.kind != "O":
                np.save(content := io.BytesIO(), item, allow_pickle=False)
                return stored("array", content.getvalue())
            if isinstance(item, bytes):
                return stored("bytes", item)
            if isinstance(item, Mapping):
                return {"mapping": {key: encode(own) for key, own in item.items()}}
            if isinstance(item, list | tuple | np.ndarray):
                return [encode(own) for own in item]
            return item.item() if isinstance(item, np.generic) else None if item is pd.NA else item

        archive.writestr("record.json", json.dumps(encode(value)), zipfile.ZIP_DEFLATED, 1)
    write_whole(path, buffer.getvalue())


def read_record(path: Path, classes: Sequence[type] = ()) -> Any:
    """`classes` are the dataclasses that it may hold."""
    known = {own.__name__: own for own in classes}
    with zipfile.ZipFile(path) as archive:

        def decode(item: Any) -> Any:
            match item:
                case list():
                    return [decode(own) for own in item]
                case {"class": name, "fields": own}:
                    return known[name](**decode({"mapping": own}))
                case {"frame": columns}:
                    return pd.DataFrame(decode({"mapping": columns}))
                case {"array": name}:
                    return np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
                case {"bytes": name}:
                    return archive.read(name)
                case {"mapping": entries}:
                    return {key: decode(own) for key, own in entries.items()}
            return item

        return decode(json.loads(archive.read("record.json")))


def is_whole(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except Exception:
        return False
