"""Read and write `posterior.nc`."""

import hashlib
import io
import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from mnarflow.core.errors import InputError
from mnarflow.inference.posterior import FORMAT_VERSION, Fit
from mnarflow.model.parameters import CLUSTER
from mnarflow.store.files import write_whole

_SHARED_GROUPS = ("posterior", "sample_stats", "diagnostics")
_HASHED_GROUPS = (*_SHARED_GROUPS, "observed_data")
_HASHED_ATTRS = ("model_spec", "sampler", "fit_hash", "trial_hash", "converged", "warnings")
_COMPRESSION = {"zlib": True, "complevel": 2, "shuffle": True, "fletcher32": True}


def write_fit(fit: Fit, path: Path) -> None:
    write_whole(path, fit_bytes(fit))


def fit_bytes(fit: Fit) -> bytes:
    fit = fit.changed({"content_hash": content_hash(fit)})
    groups = {name: group.drop_encoding() for name, group in fit.groups.items()}
    encoding = {
        f"/{name}": {
            key: dict(_COMPRESSION) for key, array in group.data_vars.items() if array.size
        }
        for name, group in groups.items()
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=fit.attrs), **groups})
    return _serialised(tree, encoding=encoding)


def _serialised(data: xr.Dataset | xr.DataTree, **options: Any) -> bytes:
    """In memory, as HDF5 does not fail cleanly on a full disk."""
    import dask.config

    buffer = io.BytesIO()
    # On a worker xarray would otherwise ask the scheduler for a lock.
    with dask.config.set(scheduler="synchronous"):
        data.to_netcdf(buffer, engine="h5netcdf", **options)
    return buffer.getvalue()


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    checked = {name: {"fletcher32": True} for name, array in dataset.items() if array.size}
    write_whole(path, _serialised(dataset, encoding=checked))


def read_dataset(path: Path) -> xr.Dataset:
    return xr.load_dataset(io.BytesIO(path.read_bytes()), engine="h5netcdf")


def read_fit(path: Path) -> Fit:
    attrs = read_attrs(path)
    try:
        with xr.open_datatree(io.BytesIO(path.read_bytes()), engine="h5netcdf") as tree:
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        fit = Fit(attrs, groups)
        intact = content_hash(fit) == attrs["content_hash"]
    except MemoryError:
        raise
    except Exception as error:
        raise _damaged(path, error) from None
    if not intact:
        raise _damaged(path, "its contents do not match their checksum")
    return fit


class NewerFormatError(InputError):
    """A file from a later release, which this one must leave as it is."""


def read_attrs(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Give the path of a posterior.nc.")
    try:
        with path.open("rb") as stream, h5py.File(stream) as file:
            attrs = {k: _plain(v) for k, v in file.attrs.items() if not k.startswith("_")}
            inner = file["posterior"].attrs if "posterior" in file else {}
            versions = [
                int(_plain(a["mnarflow_format"])) for a in (attrs, inner) if "mnarflow_format" in a
            ]
    except Exception as error:
        raise _damaged(path, error) from None
    if max(versions, default=0) > FORMAT_VERSION:
        raise NewerFormatError(
            f"{path}: it has format version {max(versions)}, and this mnarflow reads up to "
            f"{FORMAT_VERSION}. Upgrade mnarflow to open this newer file."
        )
    if "mnarflow_format" not in attrs:
        raise InputError(
            f"{path}: mnarflow did not write this file. Give a posterior.nc of its own."
        )
    return attrs


def without_subject_data(fit: Fit, scores: pd.DataFrame | None) -> Fit:
    """Cluster effects go too, as a cluster may be one person. The scores cannot be recomputed."""
    groups = {name: fit.groups[name] for name in _SHARED_GROUPS}
    groups["posterior"] = fit.posterior.drop_dims(f"{CLUSTER}_term", errors="ignore")
    stored = {} if scores is None else {"scores": scores.to_json(orient="table", index=False)}
    return Fit(fit.attrs, groups).changed(stored)


def _plain(value: Any) -> Any:
    value = (
        value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value
    )
    return value.decode() if isinstance(value, bytes) else value


def _damaged(path: Path, reason: object) -> InputError:
    return InputError(f"{path}: the file is damaged or is not NetCDF ({reason}). Copy it again.")


def content_hash(fit: Fit) -> str:
    digest = hashlib.sha256(json.dumps([str(fit.attrs[key]) for key in _HASHED_ATTRS]).encode())
    for group in (fit.groups[name] for name in _HASHED_GROUPS if name in fit.groups):
        for name in sorted(map(str, group.variables)):
            values = group[name].values
            digest.update(name.encode())
            if values.dtype.kind in "OUT":
                digest.update(json.dumps(values.tolist()).encode())
            else:
                digest.update(np.nan_to_num(values.astype("<f8"), nan=-1.5e300).tobytes())
    return digest.hexdigest()
