"""What every worker needs. The fork server imports this once, and the workers inherit it."""

import atexit
import gc
import os
from importlib import import_module

from mnarflow.core.caches import move_library_caches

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

gc.disable()  # Imports leave no garbage, and looking for it takes a fifth of their time.
move_library_caches()
for name in _MODULES:
    import_module(name)
import_module("numba.core.registry").cpu_target.target_context.refresh()
gc.freeze()
gc.enable()
atexit.register(
    os._exit, 0
)  # It has nothing to save, and a pipe from the run stays open till then.
