"""A change of variables that moves one coordinate at a time by a function of another.

Each such shear keeps volumes, so there is no Jacobian, and is undone by moving back.
"""

import math
from typing import NamedTuple

from mnarflow.core.types import Floats, Ints


class Shears(NamedTuple):
    """In turn, each adds `constant` + `linear` × x + `curved` × log(1 + eˣ) to `free[goal]`.

    x is `free[source]`. `free` and `gradient` change in place, and `slope` is room.
    """

    goal: Ints
    source: Ints
    constant: Floats
    linear: Floats
    curved: Floats
    slope: Floats
    free: Floats
    gradient: Floats


def apply(shears: Shears) -> float:
    """A routine: make the moves."""
    for k in range(shears.goal.size):
        x, linear, curved = shears.free[shears.source[k]], shears.linear[k], shears.curved[k]
        softplus = max(x, 0.0) + math.log1p(math.exp(-abs(x)))
        shears.free[shears.goal[k]] += shears.constant[k] + linear * x + curved * softplus
        shears.slope[k] = linear + curved * math.exp(x - softplus)
    return 0.0


def adjoint(shears: Shears) -> float:
    """A routine: after `apply`, carry the gradient back."""
    for k in range(shears.goal.size - 1, -1, -1):
        shears.gradient[shears.source[k]] += shears.slope[k] * shears.gradient[shears.goal[k]]
    return 0.0
