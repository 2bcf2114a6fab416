"""Split Hamiltonian Monte Carlo (Shahbaba et al. 2014) about a normal approximation.

The approximation's own flow is a rotation and is taken exactly; only what is left of the force is
stepped. Near a normal posterior a quarter turn, in one to three steps, is an independent draw.
`run_chain` is compiled for a `GaussianTarget`; its `py_func` takes any object with `log_density`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload, register_jitable

from mnarflow.core.types import Floats
from mnarflow.kernels import bend, gaussian, transform
from mnarflow.kernels.jit import kernel

MAX_STEPS = 48
TARGET_ACCEPTANCE = 0.8
UNIFORMS = 7
STATISTICS = ("lp", "acceptance_rate", "n_steps", "diverging", "mode")


class GaussianTarget(NamedTuple):
    transform: transform.Transform
    model: gaussian.GaussianModel
    bends: bend.Bends
    free: Floats
    values: Floats
    d_values: Floats
    no_units: Floats


class Modes(NamedTuple):
    """A normal approximation at each mode: x = centre + factor × w, with w standard normal."""

    centre: Floats
    factor: Floats
    inverse: Floats
    log_determinant: Floats


def log_density(target: Any, free: Floats, gradient: Floats) -> float:
    return target.log_density(free, gradient)


@overload(log_density, strict=False)
def _compiled_log_density(target: Any, free: Any, gradient: Any) -> Any:
    def of_gaussian(target: GaussianTarget, free: Floats, gradient: Floats) -> float:
        values, d_values = target.values, target.d_values
        total = bend.apply(target.bends, free, target.free)
        transform.constrain(target.transform, target.free, values)
        for j in range(d_values.size):
            d_values[j] = 0.0
        total += gaussian.log_likelihood(target.model, values, d_values, target.no_units)
        total += transform.add_prior(target.transform, target.free, values, d_values, gradient)
        bend.adjoint(target.bends, gradient)
        return total

    return of_gaussian


@register_jitable
def _log_shares(modes: Modes, free: Floats) -> Floats:
    """The log probability with which each mode's approximation is chosen at this point."""
    shares = np.zeros(modes.log_determinant.size)
    if shares.size > 1:
        for k in range(shares.size):
            w = np.dot(modes.inverse[k], free - modes.centre[k])
            # Heavy tails, so that no approximation is ever out of reach.
            shares[k] = -modes.log_determinant[k] - (w.size + 10) / 2 * np.log1p(np.dot(w, w) / 10)
        shares -= shares.max()
        shares -= np.log(np.exp(shares).sum())
    return shares


@kernel
def run_chain(
    target: Any,
    modes: Modes,
    start: Floats,
    step: float,
    gain: float,
    momenta: Floats,
    uniforms: Floats,
    draws: Floats,
    gradients: Floats,
    statistics: Floats,
) -> float:
    """One draw per row of `momenta`. A positive `gain` adapts the step, which is returned."""
    free, gradient = start.copy(), np.empty(start.size)
    density = log_density(target, free, gradient)
    count = modes.log_determinant.size
    for n in range(momenta.shape[0]):
        if count > 1:
            # A jump keeps the whitened position and changes the mode.
            origin = int(uniforms[n, 4] * count)
            goal = (origin + 1 + int(uniforms[n, 5] * (count - 1))) % count
            w = np.dot(modes.inverse[origin], free - modes.centre[origin])
            new, new_gradient = modes.centre[goal] + np.dot(modes.factor[goal], w), gradient.copy()
            new_density = log_density(target, new, new_gradient)
            stretch = modes.log_determinant[goal] - modes.log_determinant[origin]
            if math.log(uniforms[n, 6]) < new_density - density + stretch:
                free, gradient, density = new, new_gradient, new_density
        shares = _log_shares(modes, free)
        k, left = 0, uniforms[n, 0] - math.exp(shares[0])
        while left > 0.0 and k < count - 1:
            k += 1
            left -= math.exp(shares[k])
        factor, centre = modes.factor[k], modes.centre[k]

        # One path in ten takes short steps, which frees a chain from a sharp corner.
        short = uniforms[n, 1] < 0.1
        longest = step * (0.3 if short else 0.85 + 0.3 * uniforms[n, 1])
        turn = 0.5 * math.pi * (0.85 + 0.4 * uniforms[n, 2])
        steps = min(math.ceil(turn / longest), MAX_STEPS)
        angle = min(turn / steps, longest)
        cosine, sine = math.cos(angle), math.sin(angle)

        w, momentum = np.dot(modes.inverse[k], free - centre), momenta[n].copy()
        energy = 0.5 * np.dot(momentum, momentum) - density - shares[k]
        force = np.dot(gradient, factor) + w
        new, new_gradient, new_density = free, gradient.copy(), density
        for _ in range(steps):
            momentum += 0.5 * angle * force
            w, momentum = cosine * w + sine * momentum, cosine * momentum - sine * w
            new = centre + np.dot(factor, w)
            new_density = log_density(target, new, new_gradient)
            if not new_density > density - 1e4:
                break
            force = np.dot(new_gradient, factor) + w
            momentum += 0.5 * angle * force
        error = 0.5 * np.dot(momentum, momentum) - new_density - _log_shares(modes, new)[k] - energy
        if not (math.isfinite(error) and new_density > density - 1e4):
            error = math.inf
        acceptance = math.exp(-max(error, 0.0))
        if uniforms[n, 3] < acceptance:
            free, gradient, density = new, new_gradient, new_density
        if gain > 0.0 and not short:
            change = gain * (acceptance - TARGET_ACCEPTANCE) / math.sqrt(1.0 + 0.2 * n)
            step = min(step * math.exp(change), 2.4)
        for j in range(free.size):
            draws[n, j], gradients[n, j] = free[j], gradient[j]
        statistics[n, 0], statistics[n, 1], statistics[n, 2] = density, acceptance, steps
        statistics[n, 3], statistics[n, 4] = error > 1000.0, k
    return step
