"""p-values adjusted so that the chance of any false rejection in a family is held."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from mnarflow.core.arrays import sobol_points
from mnarflow.core.types import Bools, Floats

_DIRECTIONS = 4096


class Family(NamedTuple):
    """Its p-values, those adjusted `within` it or NaN, and which go against the treatment."""

    p: Floats
    within: Floats
    adverse: Bools


def adjusted(p: Floats, method: str, adverse: Bools | None = None) -> Floats:
    """By Bonferroni, Holm (1979), or a fixed sequence, which an `adverse` result also ends."""
    if method == "sequence":
        is_ended = 0 * p if adverse is None else np.cumsum(adverse) > adverse
        return np.maximum(np.maximum.accumulate(p), is_ended)
    if method == "bonferroni":
        return np.minimum(p * p.size, 1.0)
    order, result = np.argsort(p), np.empty(p.size)
    result[order] = np.maximum.accumulate(p[order] * np.arange(p.size, 0, -1))
    return np.minimum(result, 1.0)


def dunnett(p: Floats, covariance: Floats, df: Floats) -> Floats:
    """Dunnett's (1955) single step, from two-sided p-values, at each contrast's own df.

    A multivariate t is a direction times a radius whose square is F. The chance of leaving a box
    is then exact along each direction, and is averaged over them (Genz and Bretz 2002). A grid of
    deltas asks for hundreds of these, and SciPy's general integral takes twenty times as long.
    """
    sds, freedom = np.sqrt(np.diag(covariance)), np.minimum(df, 1e7)
    sizes, axes = np.linalg.eigh(covariance / np.outer(sds, sds))
    reach = np.abs(_directions(p.size) @ (axes * np.sqrt(np.maximum(sizes, 0))).T).max(axis=1)
    bounds = special.stdtrit(freedom, p / 2)[:, None] / reach
    outside = special.fdtrc(p.size, freedom[:, None], bounds**2 / p.size).mean(axis=1)
    return np.clip(outside, p, adjusted(p, "bonferroni"))


@cache
def _directions(size: int) -> Floats:
    """Unit vectors, evenly spread."""
    if size == 2:
        angles = np.pi * (np.arange(256) + 0.5) / 256
        return np.column_stack([np.cos(angles), np.sin(angles)])
    points = special.ndtri(sobol_points(_DIRECTIONS, size, np.random.default_rng(0)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def across_families(families: Sequence[Family], method: str) -> Floats:
    """The p-values of several endpoints, adjusted for one another.

    In a sequence, a family that has its own adjustment is one gate: all of it must be rejected
    before the next is tested. Otherwise every p-value counts as one hypothesis.
    """
    if method != "sequence":
        return adjusted(np.concatenate([family.p for family in families]), method)
    gate, result = 0.0, []
    for p, within, adverse in families:
        own = adjusted(p, method, adverse) if np.isnan(within).any() else within
        result.append(np.maximum(own, gate))
        gate = 1.0 if adverse.any() else result[-1].max()
    return np.concatenate(result)
