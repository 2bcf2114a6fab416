"""Keep an ordinal model's cuts rising: the sampler moves one, and the logs of the gaps from it."""

import math
from typing import NamedTuple

from mnarflow.core.types import Floats


class Cuts(NamedTuple):
    """`free` and `gradient` are the cuts' parts of those vectors, which change in place.

    By cut, `usual` is the first size of its gap on the side of the `anchor`, and `gap` is room.
    """

    anchor: int
    usual: Floats
    gap: Floats
    free: Floats
    gradient: Floats


def apply(cuts: Cuts) -> float:
    """A routine: turn the gaps' log ratios into cuts, and return the log Jacobian."""
    free, log_jacobian = cuts.free, 0.0
    for k in range(free.size):
        if k != cuts.anchor:
            log_jacobian += free[k]
            cuts.gap[k] = cuts.usual[k] * math.exp(free[k])
    for k in range(cuts.anchor + 1, free.size):
        free[k] = free[k - 1] + (cuts.gap[k] - cuts.usual[k])
    for k in range(cuts.anchor - 1, -1, -1):
        free[k] = free[k + 1] - (cuts.gap[k] - cuts.usual[k])
    return log_jacobian


def adjoint(cuts: Cuts) -> float:
    """A routine: after `apply`, carry the gradient back, and add the Jacobian's."""
    gradient = cuts.gradient
    for k in range(gradient.size - 1, cuts.anchor, -1):
        gradient[k - 1] += gradient[k]
        gradient[k] = 1.0 + gradient[k] * cuts.gap[k]
    for k in range(cuts.anchor):
        gradient[k + 1] += gradient[k]
        gradient[k] = 1.0 - gradient[k] * cuts.gap[k]
    return 0.0
