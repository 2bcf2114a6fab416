"""The grid on which a subject's random effects and latent process are summed out.

A trapezoid sum of a normal curve of SD s at spacing h is out by about 2 exp(−2π² s²/h²). So the
spacing follows the narrowest curve that the parameters and the data can make.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mnarflow.core.types import Floats
from mnarflow.model.likelihood import quadrature
from mnarflow.model.likelihood.forward_filter.process import Process


@dataclass(frozen=True, eq=False)
class Sharpness:
    """The most information at one visit, and by random term the largest Σ z² I and Σ z²."""

    visit: float
    effects: Floats
    loadings: Floats


@dataclass(frozen=True, eq=False)
class Nodes:
    """`standard` (term, node) are the whitened random effects and then the whitened process."""

    standard: Floats
    initial: Floats
    transition: Floats
    d_log_transition: Floats


def choose_nodes(process: Process, factor: Floats, sharpness: Sharpness, level: int) -> Nodes:
    """`factor` is that of the random effects' covariance."""
    reach, spacing = 4.6 + 0.7 * level, 1.45 / 1.25**level
    memory = (1 + process.rho**2) / max(1 - process.rho**2, 1e-12)
    information = sharpness.effects / process.noise**2
    if process.sd:
        # The process blurs what the outcomes say of the random effects.
        information = np.minimum(information, sharpness.loadings * memory / process.sd**2)
    precisions = list(1 + (np.sqrt(information) @ np.abs(factor)) ** 2)
    if process.sd:
        precisions.append(memory + sharpness.visit * (process.sd / process.noise) ** 2)
    most = (0, 240, 64, 28)[len(precisions)] * (1 + level / 2)
    counts = [
        4 * math.ceil(min(2 * reach * math.sqrt(p) / spacing + 1, most) / 4) for p in precisions
    ]
    grid_count = counts.pop() if process.sd else 1
    standard, initial = _standard_nodes(tuple(counts), grid_count, reach)
    if not process.sd:
        return Nodes(standard, initial, np.ones((1, 1)), np.zeros((1, 1)))
    z, variance = standard[-1, :grid_count], max(1 - process.rho**2, 1e-12)
    step = (z - process.rho * z[:, None]) / variance
    exponent = -0.5 * variance * step * step
    transition = np.exp(np.maximum(exponent - exponent.max(axis=1, keepdims=True), -100))
    transition /= transition.sum(axis=1, keepdims=True)
    slope = step * (z[:, None] - process.rho * step)
    return Nodes(
        standard, initial, transition, slope - (transition * slope).sum(axis=1, keepdims=True)
    )


@lru_cache(maxsize=256)
def _standard_nodes(counts: tuple[int, ...], grid_count: int, reach: float) -> quadrature.Rule:
    effects: Floats = np.zeros((0, 1))
    weights: Floats = np.ones(1)
    if counts:
        effects, weights = quadrature.grid([np.linspace(-reach, reach, n) for n in counts], reach)
    z, mass = quadrature.grid([np.linspace(-reach, reach, grid_count) * (grid_count > 1)])
    standard = np.vstack([np.repeat(effects, grid_count, axis=1), np.tile(z, weights.size)])
    return standard, np.outer(weights, mass).ravel()
