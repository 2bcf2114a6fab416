"""A study's replicates, kept in batches as they finish, with a Parquet file for each table."""

import contextlib
import zipfile
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from mnarflow.store.files import write_whole
from mnarflow.store.legacy.files import read_zipped_batch

Batch = dict[str, pd.DataFrame]
_FITS = "fits"
"""Every batch has this table. It is written last, so that it marks a whole batch."""


def batch_files(batch: Batch) -> dict[str, bytes]:
    """By name, in the order in which they are written."""
    stem = f"{batch[_FITS]['replicate'].min():06d}"
    names = sorted(batch, key=lambda name: name == _FITS)
    return {f"{stem}.{name}.parquet": batch[name].to_parquet(index=False) for name in names}


def write_batch(files: Mapping[str, bytes], folder: Path) -> None:
    for leftover in folder.glob(f"{next(iter(files)).partition('.')[0]}.*.parquet"):
        leftover.unlink()
    for name, content in files.items():
        write_whole(folder / name, content)


def read_batches(
    folder: Path, read: dict[Path, tuple[list[Path], Batch]]
) -> list[tuple[list[Path], Batch]]:
    """Each whole batch, with its files. A damaged one is left out, and so is run again.

    `read` keeps those that have been read, as a whole batch never changes.
    """
    markers = sorted([*folder.glob(f"*.{_FITS}.parquet"), *folder.glob("*.zip")])
    files: dict[str, list[Path]] = {}
    for path in sorted(folder.glob("*.parquet")):
        files.setdefault(path.name.split(".")[0], []).append(path)
    for marker in (marker for marker in markers if marker not in read):
        with contextlib.suppress(OSError, ValueError, KeyError, zipfile.BadZipFile):
            if marker.suffix == ".zip":
                read[marker] = [marker], read_zipped_batch(marker)
            else:
                paths = files[marker.name.split(".")[0]]
                read[marker] = paths, {p.name.split(".")[1]: pd.read_parquet(p) for p in paths}
    return [read[marker] for marker in markers if marker in read]
