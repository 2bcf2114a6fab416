"""The coordinates in which an AR(1) process and a random intercept are sampled together.

The data measure the variance between subjects and that within them, and say little of how the
parts share each. The parts' own logarithms then lie on a thin, bent ridge: see eq. (12b).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mnarflow.core.types import Floats, Term
from mnarflow.model.likelihood.forward_filter.process import ProcessPlaces
from mnarflow.model.parameters import Parameters


class Shear(NamedTuple):
    """One of `kernels.shears.Shears`."""

    goal: int
    source: int
    constant: float = 0.0
    linear: float = 0.0
    curved: float = 0.0


@dataclass(frozen=True, eq=False)
class BetweenAndWithin:
    moves: list[Shear]

    def steps(self, free: Floats, gradient: Floats) -> tuple[Term, Term]:
        from mnarflow.kernels import shears
        from mnarflow.kernels.records import Routine

        columns = map(np.array, zip(*self.moves, strict=True))
        record = shears.Shears._make([*columns, np.zeros(len(self.moves)), free, gradient])
        return Routine(shears.apply, record), Routine(shears.adjoint, record)

    def invert(self, free: Floats) -> None:
        for goal, source, constant, linear, curved in reversed(self.moves):
            free[goal] -= constant + linear * free[source] + curved * np.logaddexp(0, free[source])


def add_between_and_within(
    process: ProcessPlaces, intercept: int, size: int, zero: int, parameters: Parameters
) -> None:
    """The values have the `intercept`'s SD, the `size` and the logit of a `zero` there, or −1."""
    place = {position: k for k, position in enumerate(parameters.free.tolist())}
    if not {process.sd, process.rho, intercept} <= place.keys():
        return
    sigma, rho, tau = place[process.sd], place[process.rho], place[intercept]
    sigma_unit, tau_unit = parameters.all[process.sd].scale, parameters.all[intercept].scale
    # The probit's logit α is the log of a variance, not of an SD, in units of the noise's.
    power = 1.0 if process.is_share else 2.0
    moves = []
    if zero in place:  # Structural zeros add their odds to the variance, as a gamma does 1 / size.
        moves += [
            Shear(sigma, place[zero], curved=-0.5),
            Shear(place[zero], sigma, math.log(2 * sigma_unit**2), linear=2.0),
        ]
    if size in place:  # W and the gamma's noise, from their sum and their log ratio.
        moves += [
            Shear(sigma, place[size], linear=0.5, curved=-0.5),
            Shear(place[size], sigma, -math.log(2 * sigma_unit**2), linear=-2.0),
        ]
    moves += [
        Shear(tau, rho, curved=-0.5),  # τ² = B / (1 + eᵃ)
        Shear(rho, tau, 2 * math.log(tau_unit / sigma_unit), linear=2.0),  # σ² q = τ² eᵃ
        Shear(rho, sigma, linear=-power),  # logit q = log(σ² q / W)
        Shear(sigma, rho, curved=1 / power),  # σ² = W / (1 − q)
    ]
    if process.is_share:
        moves.append(Shear(tau, sigma, curved=-0.5))  # Back from the noise's units.
    parameters.centrings.append(BetweenAndWithin(moves))
