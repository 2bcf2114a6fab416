"""A fit between two rounds, as NetCDF."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mnarflow.inference.mcmc.assemble import Draws
from mnarflow.inference.mcmc.chains import Setup
from mnarflow.inference.mcmc.modes import Approximation
from mnarflow.inference.mcmc.rounds import State
from mnarflow.inference.mcmc.target import Ridges
from mnarflow.store.files import write_whole
from mnarflow.store.netcdf import dataset_bytes, read_dataset

_OF_SETUP = ("level", "integration_error", "search_finished", "search_widened", "guide_level")
_OF_STATE = ("step", "goal", "rounds", "lengthened", "splits")


def write_checkpoint(state: State, path: Path) -> None:
    setup = state.setup
    arrays = {"starts": setup.starts, "last": state.last}
    arrays |= _stacked("found", setup.modes) | _stacked("adapted", state.modes)
    arrays |= _stacked("ridges", [setup.ridges] if setup.ridges else [])
    arrays |= _stacked("kept", [Draws.join(state.kept)] if state.kept else [])
    numbers = {name: getattr(setup, name) for name in _OF_SETUP}
    numbers |= {name: getattr(state, name) for name in _OF_STATE}
    variables = {
        name: ([f"{name}_{axis}" for axis in range(array.ndim)], array)
        for name, array in arrays.items()
    }
    write_whole(path, dataset_bytes(xr.Dataset(variables, attrs={"numbers": json.dumps(numbers)})))


def read_checkpoint(path: Path) -> State | None:
    """The saved state, or None if it is absent or unreadable. A new start makes the same draws."""
    try:
        stored = read_dataset(path)
        numbers = json.loads(stored.attrs["numbers"])
    except (OSError, ValueError, KeyError):
        return None
    setup = Setup(
        modes=_unstacked(stored, "found", Approximation),
        ridges=next(iter(_unstacked(stored, "ridges", Ridges)), None),
        starts=stored["starts"].values,
        **{name: numbers[name] for name in _OF_SETUP if name in numbers},
    )
    return State(
        setup=setup,
        modes=_unstacked(stored, "adapted", Approximation),
        last=stored["last"].values,
        kept=_unstacked(stored, "kept", Draws),
        **{name: numbers[name] for name in _OF_STATE if name in numbers},
    )


def _stacked(prefix: str, items: list[Any]) -> dict[str, np.ndarray]:
    """One array for each field of some like dataclasses."""
    names = [field.name for field in fields(items[0])] if items else []
    return {f"{prefix}_{name}": np.array([getattr(item, name) for item in items]) for name in names}


def _unstacked(stored: xr.Dataset, prefix: str, kind: type) -> list[Any]:
    names = [f"{prefix}_{field.name}" for field in fields(kind)]
    columns = [stored[name].values for name in names if name in stored]
    return [kind(*values) for values in zip(*columns, strict=True)]
