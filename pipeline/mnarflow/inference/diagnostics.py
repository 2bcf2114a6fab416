"""Convergence diagnostics, from ArviZ."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from mnarflow.core.types import Floats
from mnarflow.inference.posterior import arviz, is_arviz_0

STATISTICS = ("mcse", "ess", "rhat")
MAX_RHAT = 1.01


@contextmanager
def quiet_arviz() -> Iterator[Any]:
    """ArviZ with no warnings, and without the numba code that 0.x compiles in every process."""
    az = arviz()
    with ExitStack() as on_exit, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if is_arviz_0():
            on_exit.callback(setattr, az.Numba, "numba_flag", az.Numba.numba_flag)
            az.Numba.numba_flag = False
        yield az


def is_constant(draws: Floats) -> bool:
    return bool(np.ptp(draws) <= 1e-13 * np.abs(draws).max())


def diagnose(draws: Floats) -> Floats:
    """`STATISTICS` by quantity, for draws (chain, draw, quantity). A constant has 0, NaN, NaN."""
    table = np.tile([0.0, np.nan, np.nan], (draws.shape[2], 1))
    with quiet_arviz() as az:
        for k, chains in enumerate(np.ascontiguousarray(np.moveaxis(draws, 2, 0))):
            if not is_constant(chains):
                # ArviZ takes a range under 1e-15 for a constant, whatever the units.
                scale = chains.std()
                standardised = (chains - chains.mean()) / scale
                error = np.ravel(az.mcse(standardised))[0] * scale
                table[k] = error, az.ess(standardised), az.rhat(standardised)
                table[k, 1:] = np.nan_to_num(table[k, 1]), np.nan_to_num(table[k, 2], nan=np.inf)
    return table.T


def tail_ess(draws: Floats) -> Floats:
    """By quantity, that of the 5% and 95% quantiles (Vehtari et al. 2021). A constant has ∞."""
    with quiet_arviz() as az:
        sizes = [
            np.inf if is_constant(chains) else az.ess(chains, method="tail", prob=(0.05, 0.95))
            for chains in np.ascontiguousarray(np.moveaxis(draws, 2, 0))
        ]
    return np.nan_to_num(np.array(sizes, dtype=float), posinf=np.inf)


def quantile_error(draws: Floats, probability: float) -> float:
    """The Monte Carlo error of a quantile of draws (chain, draw)."""
    if is_constant(draws):
        return 0.0
    with quiet_arviz() as az:
        return float(np.ravel(az.mcse(draws, method="quantile", prob=probability))[0])


def screen(draws: Floats) -> tuple[float, float]:
    """A rough smallest ESS and largest R-hat, for all quantities at once.

    It only decides whether `diagnose`, which is slow, is worth running yet.
    """
    draws = draws[..., np.ptp(draws, axis=(0, 1)) > 1e-13 * np.abs(draws).max(axis=(0, 1))]
    half = draws.shape[1] // 2
    if not draws.size or half < 4:
        return np.inf, 1.0
    # Clipped, as a heavy tail sways the moments and not ArviZ's ranks.
    draws = np.clip(draws, *np.quantile(draws, [0.01, 0.99], axis=(0, 1)))
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    spectrum = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * half, axis=1)
    covariance = np.fft.irfft((spectrum * spectrum.conj()).real.mean(axis=0), axis=0)[:half] / half
    total = np.maximum(covariance[0] + halves.mean(axis=1).var(axis=0, ddof=1), 1e-300)
    correlation = 1 - (covariance[0] - covariance) / total
    pairs = correlation[: half - half % 2 : 2] + correlation[1::2]
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum(axis=0) - 1
    within = np.maximum(covariance[0] * half / (half - 1), 1e-300)
    return len(halves) * half / max(time.max(), 0.1), float(np.sqrt(total / within).max())


def mean_error(draws: Floats) -> float:
    """The Monte Carlo error of the mean of draws (chain, draw)."""
    if draws.shape[1] < 4:
        return float(draws.std() / np.sqrt(draws.size))
    return float(diagnose(draws[:, :, None])[0, 0])
