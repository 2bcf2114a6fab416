"""Orthant probabilities of a multivariate normal by quasi-random conditioning (Genz 1992)."""

import math
from typing import NamedTuple

import numpy as np

from mnarflow.core.types import Floats, Ints
from mnarflow.kernels import covariance, special
from mnarflow.kernels.jit import inner, kernel, shared


class Orthants(NamedTuple):
    """Case i is the event `sign` × u > 0 in its first `size[i]` slots, for u ~ N(`mean[i]`, Σ).

    `mean` and `sign` are (case, slot), and `matrix[i]` says which Σ is the case's.
    """

    matrix: Ints
    size: Ints
    mean: Floats
    sign: Floats


class Conditioning(NamedTuple):
    """One case's terms of eq. (28), each (slot, point): c, Φ(c), φ(c) and z.

    `mass` (point) is the product of the Φ(c) over the slots.
    """

    limit: Floats
    inside: Floats
    density: Floats
    drawn: Floats
    mass: Floats


@shared
def _room(slots: int, count: int) -> Conditioning:
    block = np.empty((4, slots, count))
    return Conditioning(block[0], block[1], block[2], block[3], np.empty(count))


@inner
def _condition(
    factor: Floats, mean: Floats, sign: Floats, size: int, points: Floats, work: Conditioning
) -> float:
    """Fill `work` by eq. (28) at `points` (slot, point), and return the sum of the masses."""
    mass = work.mass
    count = mass.size
    for q in range(count):
        mass[q] = 1.0
    for j in range(size):
        limit, inside, density, drawn = (
            work.limit[j],
            work.inside[j],
            work.density[j],
            work.drawn[j],
        )
        side, scale = sign[j], sign[j] / factor[j, j]
        for q in range(count):
            limit[q] = mean[j] * scale
        for k in range(j):
            step = factor[j, k] * scale
            for q in range(count):
                limit[q] += step * work.drawn[k, q]
        for q in range(count):
            cdf, density[q] = special.normal_cdf_and_density(limit[q])
            inside[q] = cdf + 1e-90
            mass[q] *= inside[q]
        for q in range(count):
            drawn[q] = -side * special.normal_quantile(points[j, q] * inside[q])
    total = 1e-300
    for q in range(count):
        total += mass[q]
    return total


@kernel
def log_orthants(
    matrices: Floats, cases: Orthants, points: Floats, d_mean: Floats, d_matrix: Floats
) -> Floats:
    """The log probability of each case, eq. (29). `matrices` is (matrix, slot, slot).

    `points` is (set, slot, point); cases take the sets in turn. Each case's derivatives go to
    `d_mean` (case, slot) and to the lower triangle of `d_matrix` (case, slot, slot).
    """
    matrix, size, mean, sign = cases
    slots, count = points.shape[1], points.shape[2]
    work = _room(slots, count)
    d_drawn, d_limit = np.empty((slots, count)), np.empty(count)
    result, factor = np.empty(size.size), np.empty((slots, slots))
    for i in range(size.size):
        for j in range(size[i]):
            for k in range(j + 1):
                factor[j, k] = matrices[matrix[i], j, k]
        covariance.cholesky(factor, size[i])
        uniforms = points[i % points.shape[0]]
        total = _condition(factor, mean[i], sign[i], size[i], uniforms, work)
        result[i] = math.log(total / count)
        d_drawn[:] = 0.0
        for j in range(size[i] - 1, -1, -1):
            side, scale = sign[i, j], sign[i, j] / factor[j, j]
            by_mean = by_diagonal = 0.0
            for q in range(count):
                at_draw = special.exp(-0.5 * work.drawn[j, q] ** 2) * 0.3989422804014327 + 1e-110
                through = (
                    work.mass[q] / (total * work.inside[j, q])
                    - side * d_drawn[j, q] * uniforms[j, q] / at_draw
                )
                d_limit[q] = through * work.density[j, q]
                by_mean += d_limit[q]
                by_diagonal += d_limit[q] * work.limit[j, q]
            d_mean[i, j], d_matrix[i, j, j] = by_mean * scale, -by_diagonal / factor[j, j]
            for k in range(j):
                step, by_step = factor[j, k] * scale, 0.0
                for q in range(count):
                    by_step += d_limit[q] * work.drawn[k, q]
                    d_drawn[k, q] += d_limit[q] * step
                d_matrix[i, j, k] = by_step * scale
        covariance.cholesky_adjoint(factor, d_matrix[i], size[i])
    return result


@kernel
def draw_in_orthants(
    factors: Floats,
    cases: Orthants,
    points: Floats,
    shifts: Floats,
    choices: Floats,
    whitened: Floats,
) -> None:
    """Draw the z of eq. (28) into `whitened` (case, slot), by resampling quasi-random points.

    `points` (slot, point) are moved by the uniform `shifts` (case, slot), and the uniform
    `choices` (case) pick one by its mass. `factors` (matrix, slot, slot) are Cholesky factors.
    """
    matrix, size, mean, sign = cases
    slots, count = points.shape
    work, moved = _room(slots, count), np.empty((slots, count))
    for i in range(size.size):
        for j in range(size[i]):
            for q in range(count):
                shifted = points[j, q] + shifts[i, j]
                moved[j, q] = shifted - 1.0 if shifted >= 1.0 else shifted
        total = _condition(factors[matrix[i]], mean[i], sign[i], size[i], moved, work)
        left, q = choices[i] * total - work.mass[0], 0
        while left > 0.0 and q < count - 1:
            q += 1
            left -= work.mass[q]
        for j in range(size[i]):
            whitened[i, j] = work.drawn[j, q]
