"""Orthant probabilities of a multivariate normal by quasi-random conditioning (Genz 1992)."""

import math

import numpy as np

from mnarflow.core.types import Floats, Ints
from mnarflow.kernels import covariance, special
from mnarflow.kernels.jit import inner, kernel


@inner
def _condition(
    factor: Floats,
    mean: Floats,
    sign: Floats,
    size: int,
    points: Floats,
    work: Floats,
    mass: Floats,
) -> float:
    """Fill `work` (4, slot, point): limit, its probability, its density, the draw within it."""
    count = mass.size
    for q in range(count):
        mass[q] = 1.0
    for j in range(size):
        limit, inside, density, drawn = work[0, j], work[1, j], work[2, j], work[3, j]
        side, scale = sign[j], sign[j] / factor[j, j]
        for q in range(count):
            limit[q] = mean[j] * scale
        for k in range(j):
            step = factor[j, k] * scale
            for q in range(count):
                limit[q] += step * work[3, k, q]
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
    matrices: Floats,
    matrix: Ints,
    size: Ints,
    mean: Floats,
    sign: Floats,
    points: Floats,
    d_mean: Floats,
    d_matrix: Floats,
) -> Floats:
    """Log P(`sign` × u > 0) over each case's first `size` slots, u ~ N(mean, its matrix).

    `points` is (set, slot, point); cases take the sets in turn. Each case's derivatives go to
    `d_mean` (case, slot) and to the lower triangle of `d_matrix` (case, slot, slot).
    """
    slots, count = points.shape[1], points.shape[2]
    work, mass = np.empty((4, slots, count)), np.empty(count)
    d_drawn, d_limit = np.empty((slots, count)), np.empty(count)
    result, factor = np.empty(size.size), np.empty((slots, slots))
    for i in range(size.size):
        for j in range(size[i]):
            for k in range(j + 1):
                factor[j, k] = matrices[matrix[i], j, k]
        covariance.cholesky(factor, size[i])
        own = points[i % points.shape[0]]
        total = _condition(factor, mean[i], sign[i], size[i], own, work, mass)
        result[i] = math.log(total / count)
        d_drawn[:] = 0.0
        for j in range(size[i] - 1, -1, -1):
            side, scale = sign[i, j], sign[i, j] / factor[j, j]
            by_mean = by_diagonal = 0.0
            for q in range(count):
                at_draw = special.exp(-0.5 * work[3, j, q] ** 2) * 0.3989422804014327 + 1e-110
                through = (
                    mass[q] / (total * work[1, j, q]) - side * d_drawn[j, q] * own[j, q] / at_draw
                )
                d_limit[q] = through * work[2, j, q]
                by_mean += d_limit[q]
                by_diagonal += d_limit[q] * work[0, j, q]
            d_mean[i, j], d_matrix[i, j, j] = by_mean * scale, -by_diagonal / factor[j, j]
            for k in range(j):
                step, by_step = factor[j, k] * scale, 0.0
                for q in range(count):
                    by_step += d_limit[q] * work[3, k, q]
                    d_drawn[k, q] += d_limit[q] * step
                d_matrix[i, j, k] = by_step * scale
        covariance.cholesky_adjoint(factor, d_matrix[i], size[i])
    return result


@kernel
def draw_in_orthants(
    factors: Floats,
    matrix: Ints,
    size: Ints,
    mean: Floats,
    sign: Floats,
    points: Floats,
    uniforms: Floats,
    whitened: Floats,
) -> None:
    """Draw each case's first `size` whitened slots, by resampling shifted quasi-random points.

    `uniforms` is (case, slot + 1): the shift of `points` (slot, point), then the choice.
    """
    slots, count = points.shape
    work, mass, own = np.empty((4, slots, count)), np.empty(count), np.empty((slots, count))
    for i in range(size.size):
        for j in range(size[i]):
            for q in range(count):
                shifted = points[j, q] + uniforms[i, j]
                own[j, q] = shifted - 1.0 if shifted >= 1.0 else shifted
        total = _condition(factors[matrix[i]], mean[i], sign[i], size[i], own, work, mass)
        left, q = uniforms[i, slots] * total - mass[0], 0
        while left > 0.0 and q < count - 1:
            q += 1
            left -= mass[q]
        for j in range(size[i]):
            whitened[i, j] = work[3, j, q]
