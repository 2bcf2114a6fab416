"""Convergence diagnostics, from ArviZ."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mnarflow.panel import Floats
from mnarflow.posterior import arviz

STATISTICS = ("mcse", "ess", "rhat")
MAX_RHAT = 1.01


@contextmanager
def quiet_arviz() -> Iterator[Any]:
    """ArviZ without its own numba code, which would compile again in every process."""
    az = arviz()
    before, az.Numba.numba_flag = az.Numba.numba_flag, False
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield az
    finally:
        az.Numba.numba_flag = before


def is_constant(draws: Floats) -> bool:
    return bool(np.ptp(draws) <= 1e-13 * np.abs(draws).max())


def diagnose(draws: Floats) -> Floats:
    """`STATISTICS` by quantity, for draws (chain, draw, quantity). A constant has 0, NaN, NaN."""
    table = np.tile([0.0, np.nan, np.nan], (draws.shape[2], 1))
    with quiet_arviz() as az:
        for k, own in enumerate(np.ascontiguousarray(np.moveaxis(draws, 2, 0))):
            if not is_constant(own):
                # ArviZ takes a range under 1e-15 for a constant, whatever the units.
                scale = own.std()
                own = (own - own.mean()) / scale
                table[k] = np.ravel(az.mcse(own))[0] * scale, az.ess(own), az.rhat(own)
                table[k, 1:] = np.nan_to_num(table[k, 1]), np.nan_to_num(table[k, 2], nan=np.inf)
    return table.T


def mean_error(draws: Floats) -> float:
    """The Monte Carlo error of the mean of draws (chain, draw)."""
    if draws.shape[1] < 4:
        return float(draws.std() / np.sqrt(draws.size))
    return float(diagnose(draws[:, :, None])[0, 0])
