"""Read and write `posterior.nc`, and the `subjects.nc` beside it."""

import contextlib
import hashlib
import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import xarray as xr

from mnarflow.core.errors import InputError
from mnarflow.inference.posterior import FORMAT_VERSION, Fit
from mnarflow.store import subjects
from mnarflow.store.files import write_together, write_whole
from mnarflow.store.legacy.files import FORMAT_1_HASHED

POSTERIOR, SUBJECTS = "posterior.nc", "subjects.nc"
LINK = "subjects_hash"
"""The attribute that a posterior shares with its own subjects' file, and with no other."""

_HASHED_GROUPS = (*subjects.SHARED_GROUPS, "observed_data")
_HASHED_ATTRS = (
    *("model_spec", "sampler", "fit_hash", "trial_hash", "converged", "warnings", LINK),
    *("population", "schedule", "scores", "cautions", "check_cautions", "data_cautions"),
)
_COMPRESSION = {"zlib": True, "complevel": 2, "shuffle": True, "fletcher32": True}
_HDF5 = b"\x89HDF"


class NewerFormatError(InputError):
    """A file from a later release, which this one must leave as it is."""


class FitFiles(NamedTuple):
    """The contents of a fit's two files, and the attributes of the first."""

    attrs: Mapping[str, Any]
    posterior: bytes
    subjects: bytes | None


def subjects_path(posterior: Path) -> Path:
    name = SUBJECTS if posterior.name == POSTERIOR else f"{posterior.stem}.{SUBJECTS}"
    return posterior.with_name(name)


def fit_files(fit: Fit) -> FitFiles:
    bare, rest = subjects.split(fit.without(LINK))
    content = None
    if fit.has_subject_data:
        link = {LINK: groups_hash(rest)}
        content = _tree_bytes({"mnarflow_subjects": FORMAT_VERSION, **link}, rest)
        bare = bare.changed(link)
    bare = _sealed(bare)
    return FitFiles(bare.attrs, _tree_bytes(bare.attrs, bare.groups), content)


def write_fit(fit: Fit, path: Path) -> None:
    """Write a fit as its two files, which may replace only those of a fit."""
    beside = subjects_path(path)
    if _has_content(path) and not is_posterior(path):
        raise _in_the_way(path, "it is not a posterior that this mnarflow can read")
    if fit.has_subject_data and _has_content(beside):
        if (link := link_of(beside)) is None or is_posterior(beside):
            raise _in_the_way(beside, "it is not the subjects' file of a posterior")
        # Its posterior may have been renamed, and this be the only copy of that one's subjects.
        for other in sorted(set(path.parent.glob("*.nc")) - {path, beside}):
            if is_posterior(other) and link_of(other) == link and not subjects_path(other).exists():
                raise _in_the_way(beside, f"it has the subjects of {other}")
    write_files(fit_files(fit), path)


def write_files(files: FitFiles, path: Path) -> None:
    beside = {} if files.subjects is None else {subjects_path(path): files.subjects}
    write_together({path: files.posterior, **beside})


def write_alone(fit: Fit, path: Path) -> None:
    """Write all that a fit has as one file, to which nothing is ever joined."""
    fit = standing_alone(fit)
    write_whole(path, _tree_bytes(fit.attrs, fit.groups))


def standing_alone(fit: Fit) -> Fit:
    """The fit with the attributes of a single file that holds it all, whoever writes that."""
    return _sealed(fit.without(LINK))


def _has_content(path: Path) -> bool:
    return os.path.lexists(path) and not (path.is_file() and path.stat().st_size == 0)


def _in_the_way(path: Path, reason: str) -> InputError:
    return InputError(f"{path} is left as it is, as {reason}. Save under another name.")


def _sealed(fit: Fit) -> Fit:
    fit = fit.changed({"mnarflow_format": FORMAT_VERSION})
    return fit.changed({"content_hash": content_hash(fit)})


def _tree_bytes(attrs: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> bytes:
    groups = {name: group.drop_encoding() for name, group in groups.items()}
    encoding = {
        f"/{name}": {
            key: dict(_COMPRESSION) for key, array in group.data_vars.items() if array.size
        }
        for name, group in groups.items()
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    return _serialised(tree, encoding=encoding)


def _serialised(data: xr.Dataset | xr.DataTree, **options: Any) -> bytes:
    """NetCDF bytes, made in memory as HDF5 does not fail cleanly on a full disk."""
    import dask.config

    buffer = io.BytesIO()
    # On a worker xarray would otherwise ask the scheduler for a lock.
    with dask.config.set(scheduler="synchronous"):
        data.to_netcdf(buffer, engine="h5netcdf", **options)
    return buffer.getvalue()


def dataset_bytes(dataset: xr.Dataset) -> bytes:
    checked = {name: {"fletcher32": True} for name, array in dataset.items() if array.size}
    return _serialised(dataset, encoding=checked)


def read_dataset(path: Path) -> xr.Dataset:
    return xr.load_dataset(io.BytesIO(path.read_bytes()), engine="h5netcdf")


def read_fit(path: Path) -> Fit:
    """Read a fit, with its subjects if they are in the file or beside it."""
    return with_subjects(read_alone(path), path)


def read_files(path: Path) -> FitFiles:
    """The two files that a run has stored and checked, for a worker to open."""
    return FitFiles(read_attrs(path), path.read_bytes(), subjects_path(path).read_bytes())


def fit_of(files: FitFiles) -> Fit:
    assert files.subjects is not None
    bare, rest = Fit(files.attrs, _groups(files.posterior)), _groups(files.subjects)
    if (content_hash(bare), groups_hash(rest)) != (bare.attrs["content_hash"], bare.attrs[LINK]):
        raise InputError(f"the files of {bare.id} changed during the run. Run it again.")
    return subjects.join(bare, rest)


def read_alone(path: Path) -> Fit:
    """Read what this one file holds, and check it against its checksum."""
    attrs = read_attrs(path)
    try:
        fit = Fit(attrs, _groups(path.read_bytes()))
        intact = content_hash(fit) == attrs["content_hash"]
    except MemoryError:
        raise
    except Exception as error:
        raise _damaged(path, error) from None
    if not intact:
        raise _damaged(path, "its contents do not match their checksum")
    return fit


def find_subjects(fit: Fit, path: Path) -> Path | None:
    """The file to join to the fit that was read from `path`."""
    if fit.has_subject_data or LINK not in fit.attrs:
        return None
    if subjects_path(path).exists():
        return subjects_path(path)
    # A posterior.nc may have been renamed.
    plain = path.with_name(SUBJECTS)
    return plain if link_of(plain) == fit.attrs[LINK] else None


def with_subjects(fit: Fit, path: Path) -> Fit:
    if (beside := find_subjects(fit, path)) is None:
        return fit
    fix = f"Copy that fit's own here, or move this one away to open {path.name} without subjects."
    if link_of(beside) not in (None, fit.attrs[LINK]):
        raise InputError(f"{beside}: it belongs to another fit than {path} does. {fix}")
    try:
        rest = _groups(beside.read_bytes())
        intact = groups_hash(rest) == fit.attrs[LINK]
    except MemoryError:
        raise
    except Exception:
        intact = False
    if not intact:
        raise InputError(f"{beside}: it is damaged, or is not the subjects of {path}. {fix}")
    return subjects.join(fit, rest)


def _groups(content: bytes) -> dict[str, xr.Dataset]:
    with xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
        return {name: node.to_dataset().load() for name, node in tree.children.items()}


def read_attrs(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Give the path of a posterior.nc.")
    attrs, version = _header(path)
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            f"{path}: it has format version {version}, and this mnarflow reads up to "
            f"{FORMAT_VERSION}. Upgrade mnarflow to open this newer file."
        )
    if "mnarflow_subjects" in attrs:
        raise InputError(f"{path}: it has only a fit's subjects. Give the posterior beside it.")
    if "mnarflow_format" not in attrs:
        raise InputError(
            f"{path}: mnarflow did not write this file. Give a posterior.nc of its own."
        )
    return attrs


def _header(path: Path) -> tuple[dict[str, Any], int]:
    """A NetCDF file's attributes, and the latest version of our format that it claims."""
    try:
        with path.open("rb") as stream, h5py.File(stream) as file:
            attrs = {k: _plain(v) for k, v in file.attrs.items() if not k.startswith("_")}
            inner = file["posterior"].attrs if "posterior" in file else {}
            versions = [
                int(_plain(a["mnarflow_format"])) for a in (attrs, inner) if "mnarflow_format" in a
            ]
    except Exception as error:
        raise _damaged(path, error) from None
    return attrs, max(versions, default=0)


def is_posterior(path: Path) -> bool:
    try:
        return bool(read_attrs(path))
    except InputError:
        return False


def link_of(path: Path) -> str | None:
    with contextlib.suppress(InputError):
        return _header(path)[0].get(LINK)
    return None


def may_be_of_a_fit(path: Path) -> bool:
    """Whether a file is one of a fit's two, or is NetCDF too damaged to tell."""
    if not path.is_file():
        return False
    try:
        return bool(_header(path)[0].keys() & {"mnarflow_format", "mnarflow_subjects"})
    except InputError:
        with path.open("rb") as file:
            return file.read(len(_HDF5)) == _HDF5


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode() if isinstance(value, bytes) else value


def _damaged(path: Path, reason: object) -> InputError:
    return InputError(f"{path}: the file is damaged or is not NetCDF ({reason}). Copy it again.")


def content_hash(fit: Fit) -> str:
    keys = FORMAT_1_HASHED if int(fit.attrs["mnarflow_format"]) == 1 else _HASHED_ATTRS
    digest = hashlib.sha256(json.dumps([str(fit.attrs.get(key)) for key in keys]).encode())
    for group in (fit.groups[name] for name in _HASHED_GROUPS if name in fit.groups):
        _add_values(digest, group)
    return digest.hexdigest()


def groups_hash(groups: Mapping[str, xr.Dataset]) -> str:
    """A hash of the groups' values and attributes. Writing and reading them does not change it."""
    digest = hashlib.sha256()
    for name, group in sorted(groups.items()):
        described = {"": group.attrs} | {str(key): group[key].attrs for key in group.variables}
        attrs = {
            key: {label: np.ravel(value).tolist() for label, value in labels.items()}
            for key, labels in described.items()
        }
        digest.update(json.dumps([name, attrs], sort_keys=True, default=str).encode())
        _add_values(digest, group)
    return digest.hexdigest()


def _add_values(digest: Any, group: xr.Dataset) -> None:
    for name in sorted(map(str, group.variables)):
        values = group[name].values
        digest.update(name.encode())
        if values.dtype.kind in "OUT":
            digest.update(json.dumps(values.tolist()).encode())
        else:
            digest.update(np.nan_to_num(values.astype("<f8"), nan=-1.5e300).tobytes())
