"""Covariance matrices through their lower factors, and the chain rule back to parameters."""

import math

from mnarflow.core.types import Floats
from mnarflow.kernels.codes import AR1, AR2, INDEPENDENT, UNSTRUCTURED
from mnarflow.kernels.jit import inner, kernel


@inner
def fill_factor(kind: int, parameters: Floats, factor: Floats) -> None:
    """The lower triangle of F (size, size), with Σ = F F', eq. (17).

    `parameters` starts with σ; σ, ρ; σ, α₁, α₂ (Mason et al. 2012, eq. 14); or every SD and then
    the canonical partial correlations, row by row.
    """
    size = factor.shape[0]
    if kind == UNSTRUCTURED:
        at = size
        for i in range(size):
            left = parameters[i]
            for j in range(i):
                factor[i, j] = left * parameters[at]
                left *= math.sqrt(1.0 - parameters[at] * parameters[at])
                at += 1
            factor[i, i] = left
        return
    first = 0.0 if kind == INDEPENDENT else parameters[1]
    second = parameters[2] if kind == AR2 else 0.0
    innovation = math.sqrt(1.0 - first * first) if kind == AR1 else 1.0
    weight, earlier = parameters[0], 0.0
    for lag in range(size):
        factor[lag, 0] = weight
        for j in range(1, size - lag):
            factor[j + lag, j] = weight * innovation
        weight, earlier = first * weight + second * earlier, weight


@inner
def factor_adjoint(
    kind: int, parameters: Floats, factor: Floats, d_factor: Floats, gradient: Floats
) -> None:
    """Add to `gradient` what the derivative `d_factor` implies for `parameters`."""
    size = factor.shape[0]
    if kind == UNSTRUCTURED:
        at = size
        for i in range(size):
            later = 0.0
            for j in range(i + 1):
                later += d_factor[i, j] * factor[i, j]
            gradient[i] += later / parameters[i]
            left = parameters[i]
            for j in range(i):
                partial = parameters[at]
                later -= d_factor[i, j] * factor[i, j]
                gradient[at] += d_factor[i, j] * left - later * partial / (1.0 - partial * partial)
                left *= math.sqrt(1.0 - partial * partial)
                at += 1
        return
    first = 0.0 if kind == INDEPENDENT else parameters[1]
    second = parameters[2] if kind == AR2 else 0.0
    innovation = math.sqrt(1.0 - first * first) if kind == AR1 else 1.0
    weight, earlier = parameters[0], 0.0
    by_first = by_first_earlier = by_second = by_second_earlier = 0.0
    for lag in range(size):
        band = 0.0
        for j in range(1, size - lag):
            band += d_factor[j + lag, j]
        d_weight = d_factor[lag, 0] + band * innovation
        gradient[0] += d_weight * weight / parameters[0]
        if kind != INDEPENDENT:
            gradient[1] += d_weight * by_first
        if kind == AR1:
            gradient[1] -= band * weight * first / innovation
        if kind == AR2:
            gradient[2] += d_weight * by_second
        by_first, by_first_earlier = weight + first * by_first + second * by_first_earlier, by_first
        by_second, by_second_earlier = (
            earlier + first * by_second + second * by_second_earlier,
            by_second,
        )
        weight, earlier = first * weight + second * earlier, weight


@inner
def fill_square(factor: Floats, square: Floats) -> None:
    """`square` = F F', for the lower `factor` F. Both are (size, size)."""
    for i in range(factor.shape[0]):
        for j in range(i + 1):
            total = 0.0
            for k in range(j + 1):
                total += factor[i, k] * factor[j, k]
            square[i, j] = square[j, i] = total


@inner
def square_adjoint(factor: Floats, d_square: Floats, d_factor: Floats) -> None:
    """Set `d_factor` from the derivative `d_square` by F F'. All are (size, size)."""
    size = factor.shape[0]
    for i in range(size):
        for k in range(i + 1):
            total = 0.0
            for j in range(k, size):
                total += (d_square[i, j] + d_square[j, i]) * factor[j, k]
            d_factor[i, k] = total


@inner
def cholesky(matrix: Floats, size: int) -> None:
    """Factor the leading `size` rows in place. A matrix that is not positive gives NaN."""
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(total) if i == j else total / matrix[j, j]


@inner
def cholesky_adjoint(factor: Floats, derivative: Floats, size: int) -> None:
    """Turn a derivative by the factor into one by the matrix's lower triangle, in place."""
    for i in range(size - 1, -1, -1):
        for j in range(i, -1, -1):
            total = derivative[i, j] / factor[j, j]
            if i == j:
                total *= 0.5
            else:
                derivative[j, j] -= total * factor[i, j]
            derivative[i, j] = total
            for k in range(j):
                derivative[i, k] -= total * factor[j, k]
                derivative[j, k] -= total * factor[i, k]


@kernel
def factors(kind: int, parameters: Floats, result: Floats) -> None:
    """`fill_factor` for each row of `parameters`, into `result` (draw, size, size) of zeros."""
    for draw in range(parameters.shape[0]):
        fill_factor(kind, parameters[draw], result[draw])


@kernel
def factor_gradient(
    kind: int, parameters: Floats, factor: Floats, d_factor: Floats, gradient: Floats
) -> None:
    """`factor_adjoint`, for Python to call."""
    factor_adjoint(kind, parameters, factor, d_factor, gradient)
