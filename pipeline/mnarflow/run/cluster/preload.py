"""What every worker needs. The fork server imports this once, and the workers inherit it."""

import atexit
import os
from importlib import import_module

from mnarflow.core.caches import move_library_caches
from mnarflow.core.package import import_quickly

_MODULES = (
    "dask.array",  # xarray asks whether each array is one of Dask's.
    "distributed",
    "formulaic",
    "h5netcdf",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_svg",
    "matplotlib.figure",
    "mnarflow.kernels.bend",
    "mnarflow.kernels.hmc",
    "mnarflow.kernels.transform",
    "mnarflow.model.likelihood.gaussian",
    "mnarflow.run.steps",
    "scipy.interpolate",
)

move_library_caches()
import_quickly(*_MODULES)
import_module("numba.core.registry").cpu_target.target_context.refresh()
# It has nothing to save, and a pipe from the run stays open till then.
atexit.register(os._exit, 0)
