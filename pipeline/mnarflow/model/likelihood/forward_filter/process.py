"""The latent Markov process, and what the filter asks of a family that is built on one."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.model.likelihood.outcome import LatentRegression
from mnarflow.model.likelihood.protocol import Cells


@dataclass(frozen=True)
class Process:
    """The AR(1) process, and the SD of the `noise` by which the emission's argument is divided."""

    sd: float = 0.0
    rho: float = 0.0
    noise: float = 1.0


@dataclass(frozen=True)
class ProcessPlaces:
    """Where the values have the process's `sd` and `rho`, or −1 for one that is 0.

    If `is_share`, the value at `sd` is the process's share of a variance of 1, and the noise has
    the rest.
    """

    sd: int = -1
    rho: int = -1
    is_share: bool = False

    def at(self, values: Floats) -> Process:
        sd, rho = (values[place] if place >= 0 else 0.0 for place in (self.sd, self.rho))
        return Process(np.sqrt(sd), rho, np.sqrt(1 - sd)) if self.is_share else Process(sd, rho)


@dataclass(frozen=True, eq=False)
class Classes:
    """The ranges into which a missing value is split, and the `value` that stands for each."""

    lowest: Ints
    highest: Ints
    value: Floats


class MarkovOutcome(LatentRegression, Protocol):
    """A binary or count family, as the filter sees it. `DiscreteOutcome` describes the methods.

    `emission` is a code of `kernels/codes.py`. `modelled` is by visit, and `has_lag` says whether
    the mean reads the outcome before. `zero_coefficients` and `size_position` index the values.
    """

    covariance: str
    emission: int
    has_lag: bool
    process: ProcessPlaces
    fixed_boundaries: Floats
    boundary_positions: Ints
    modelled: Bools
    size_position: int
    zero_coefficients: slice

    @property
    def kernel_noise(self) -> Any: ...

    @property
    def has_wide_grid(self) -> bool: ...

    @property
    def is_linear_in_values(self) -> bool: ...

    def needs_centred_grid(self, y: Floats) -> Bools: ...

    def effective_values(self, values: Floats) -> Floats: ...

    def effective_adjoint(self, values: Floats, gradient: Floats) -> None: ...

    def classes(self, knots: Floats, only_knots: bool, level: int) -> Classes: ...

    def numbered(self, y: Floats) -> Floats: ...

    def information(self, y: Floats) -> Floats: ...

    def rows_at(self, cells: Cells, subject: Ints, visit: Ints, previous: Floats) -> Floats: ...

    def cluster_positions(self, cluster: Ints, visit: Ints) -> Ints: ...

    def draw_outcomes(
        self,
        values: Floats,
        cells: Cells,
        shift: Floats,
        lowest: Ints,
        highest: Ints,
        uniforms: Floats,
    ) -> tuple[Floats, Floats]: ...


def continue_process(process: Process, path: Floats, normals: Floats) -> Floats:
    """Fill the NaN at the end of each `path` (..., visit) by running the process on."""
    path = path.copy()
    for t in range(path.shape[-1]):
        fresh = process.sd * normals[..., t]
        if t:
            fresh = process.rho * path[..., t - 1] + np.sqrt(1 - process.rho**2) * fresh
        path[..., t] = np.where(np.isnan(path[..., t]), fresh, path[..., t])
    return path
