"""A change of variables that lays curved ridges of the posterior straight.

free = straight + Σ_j C_j(s_j), where s_j = `axis[j]` · straight + `offset[j]` and C_j is a uniform
cubic B-spline. The Jacobian is triangular, with diagonal 1 + C_j'[i] × `axis[j, i]` at
i = `coordinate[j]`. These are eq. (13) and (14).
"""

import math
from typing import NamedTuple

from mnarflow.core.types import Floats, Ints


class Bends(NamedTuple):
    """`axis` is (bend, free) and `control` (bend, knot, free), with knot k at s = k.

    The routines here change the vector `free` and its `gradient` in place. `straight` (free),
    `slope` (bend, free) and `d_log` (bend) are room.
    """

    coordinate: Ints
    axis: Floats
    offset: Floats
    control: Floats
    free: Floats
    gradient: Floats
    straight: Floats
    slope: Floats
    d_log: Floats


def apply(bends: Bends) -> float:
    """Bend `free` by eq. (13), and return the log Jacobian, eq. (14).

    Past its end knots a curve runs straight on.
    """
    log_jacobian, last = 0.0, bends.control.shape[1] - 2
    free, straight = bends.free, bends.straight
    for i in range(free.size):
        straight[i] = free[i]
    for j in range(bends.coordinate.size):
        s = bends.offset[j]
        for i in range(free.size):
            s += bends.axis[j, i] * straight[i]
        inside = min(s, float(last)) if s > 1.0 else 1.0
        k = min(int(inside), last - 1)
        t, beyond = inside - k, s - inside
        u = 1.0 - t
        for i in range(free.size):
            a, b = bends.control[j, k - 1, i], bends.control[j, k, i]
            c, d = bends.control[j, k + 1, i], bends.control[j, k + 2, i]
            before, after = a - 2.0 * b + c, b - 2.0 * c + d
            slope = c - b + 0.5 * (after * t * t - before * u * u)
            free[i] += (
                u * b + t * c + (before * u * u * u + after * t * t * t) / 6.0 + beyond * slope
            )
            bends.slope[j, i] = slope
            if i == bends.coordinate[j]:
                diagonal = 1.0 + slope * bends.axis[j, i]
                log_jacobian += math.log(diagonal)
                curvature = before * u + after * t if beyond == 0.0 else 0.0
                bends.d_log[j] = curvature * bends.axis[j, i] / diagonal
    return log_jacobian


def adjoint(bends: Bends) -> float:
    """After `apply`, make the gradient one by the straight vector, the Jacobian's included."""
    gradient = bends.gradient
    for j in range(bends.coordinate.size):
        for i in range(gradient.size):
            bends.d_log[j] += bends.slope[j, i] * gradient[i]
    for j in range(bends.coordinate.size):
        for i in range(gradient.size):
            gradient[i] += bends.d_log[j] * bends.axis[j, i]
    return 0.0
