"""The g prior of a zero part's coefficients, and the coordinates in which they are sampled."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mnarflow.core.types import Floats, Ints
from mnarflow.model.parameters import CentringInPython, Parameters

_LOG_G = np.arange(-20.0, 30.0, 0.25)
_INVERSE_G = np.exp(-_LOG_G)
_LOG_MASS = _LOG_G - 2 * np.logaddexp(0, _LOG_G)


@dataclass(frozen=True, eq=False)
class GPrior:
    """N(0, g (X'X)⁻¹) with π(g) = (1 + g)⁻² (Wu 2017), with g summed out on a grid of log g."""

    positions: Ints
    gram: Floats

    def __call__(self, values: Floats, gradient: Floats) -> float:
        beta = values[self.positions]
        gram_beta = self.gram @ beta
        log_mass = _LOG_MASS - 0.5 * beta.size * _LOG_G - 0.5 * (gram_beta @ beta) * _INVERSE_G
        top = log_mass.max()
        mass = np.exp(log_mass - top)
        total = mass.sum()
        gradient[self.positions] -= gram_beta * (mass @ _INVERSE_G / total)
        return float(top + np.log(total))


@dataclass(frozen=True, eq=False)
class RadialStretch(CentringInPython):
    """The sampler's coefficients, of length r, are stretched to the length sinh r: eq. (12a).

    The prior's tail is a power of the length, and widens as it goes. `free` are the coefficients'
    places in the free vector, which measures them from `start` in units of `scale`. Their squared
    length is that of the predictor, β' `metric` β.
    """

    free: Ints
    start: Floats
    scale: Floats
    metric: Floats

    def _coefficients(self, free: Floats) -> tuple[Floats, float]:
        beta = self.start + self.scale * free[self.free]
        return beta, math.sqrt(max(float(beta @ self.metric @ beta), 1e-16))

    def apply(self, free: Floats) -> tuple[float, Callable[[Floats], None]]:
        beta, length = self._coefficients(free)
        length = min(length, 300.0)
        stretch, sideways = math.sinh(length) / length, beta.size - 1
        free[self.free] = (stretch * beta - self.start) / self.scale

        def adjoint(gradient: Floats) -> None:
            d_beta = gradient[self.free] / self.scale
            d_log_stretch = 1 / math.tanh(length) - 1 / length
            d_length = d_log_stretch * (stretch * (d_beta @ beta) + sideways) + math.tanh(length)
            d_beta = stretch * d_beta + d_length / length * (self.metric @ beta)
            gradient[self.free] = d_beta * self.scale

        return math.log(math.cosh(length)) + sideways * math.log(stretch), adjoint

    def invert(self, free: Floats) -> None:
        beta, length = self._coefficients(free)
        free[self.free] = (beta * math.asinh(length) / length - self.start) / self.scale


def add_g_prior(positions: list[int], columns: Floats, parameters: Parameters) -> None:
    """Give a g prior to the coefficients at `positions`, whose design is `columns`."""
    gram, coefficients = columns.T @ columns, [parameters.all[position] for position in positions]
    parameters.joint_priors.append(GPrior(np.array(positions), gram))
    start, scale = np.array([(each.start, each.scale) for each in coefficients]).T
    free = np.searchsorted(parameters.free, positions)
    parameters.centrings.append(RadialStretch(free, start, scale, gram / len(columns)))
