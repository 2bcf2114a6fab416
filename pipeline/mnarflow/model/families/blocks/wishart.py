"""Correlated cluster-by-visit effects b ~ N(0, Σ), under either of two priors on Σ.

By default each SD has its own prior, apart from the correlations'. Kaciroti et al. (2008) have an
inverse Wishart, whose SDs cannot be much below its scale, and are seldom far above it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from mnarflow.core.types import Floats, Ints
from mnarflow.kernels import codes
from mnarflow.model.likelihood.matrices import PartialCorrelations, correlation_factor
from mnarflow.model.parameters import CentringInPython


@cache
def _below(size: int) -> tuple[Ints, Ints]:
    """The places below a diagonal. Finding them takes longer than the algebra that uses them."""
    return np.tril_indices(size, -1)


@dataclass(frozen=True)
class ClusterEffects(ABC):
    """They are sampled as standard normal ζ, with b = ζ M, and reported as b.

    From `first` on come the values that make M, which are reported as SDs and correlations.
    """

    first: int
    size: int
    clusters: int

    @abstractmethod
    def mixing(self, values: Floats) -> Floats:
        """M (draw, visit, visit), with Σ = M' M."""

    @abstractmethod
    def effective_adjoint(self, values: Floats, gradient: Floats) -> None: ...

    def _split(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        at = self.first + self.size
        end = at + self.size * (self.size - 1) // 2
        return (
            values[:, self.first : at],
            values[:, at:end],
            values[:, end : end + self.clusters * self.size],
        )

    def _mix(self, effects: Floats, matrix: Floats) -> None:
        effects[:] = (effects.reshape(len(effects), -1, self.size) @ matrix).reshape(effects.shape)

    def effective(self, values: Floats) -> Floats:
        effective = values[None].copy()
        self._mix(self._split(effective)[2], self.mixing(effective))
        return effective[0]

    def report(self, values: Floats) -> None:
        mixing = self.mixing(values)
        sds, correlations, effects = self._split(values)
        self._mix(effects, mixing)
        covariance = mixing.swapaxes(1, 2) @ mixing
        sds[:] = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        row, column = _below(self.size)
        correlations[:] = covariance[:, row, column] / (sds[:, row] * sds[:, column])


@dataclass(frozen=True)
class SeparateEffects(ClusterEffects):
    """M' is the Cholesky factor of Σ, made from the SDs and the partial correlations."""

    @cached_property
    def _block(self) -> slice:
        return slice(self.first, self.first + self.size * (self.size + 1) // 2)

    def mixing(self, values: Floats) -> Floats:
        return _roots(values[:, self._block], self.size).swapaxes(1, 2)

    def restore(self, reported: Floats) -> None:
        PartialCorrelations(self.first + self.size, self.size).restore(reported)
        self._mix(self._split(reported)[2], np.linalg.inv(self.mixing(reported)))

    def effective_adjoint(self, values: Floats, gradient: Floats) -> None:
        block = self._block
        places = slice(block.stop, block.stop + self.clusters * self.size)
        root = _roots(values[None, block], self.size)[0]
        d_effects = gradient[places].reshape(-1, self.size)
        d_root = d_effects.T @ values[places].reshape(-1, self.size)
        gradient[block] += _root_adjoint(values[block], root, d_root)
        d_effects[:] = d_effects @ root


def _roots(parameters: Floats, size: int) -> Floats:
    """The lower factors (draw, size, size), from rows of SDs and then partial correlations."""
    from mnarflow.kernels.covariance import factors

    roots = np.zeros((len(parameters), size, size))
    factors(codes.UNSTRUCTURED, np.ascontiguousarray(parameters), roots)
    return roots


def _root_adjoint(parameters: Floats, root: Floats, d_root: Floats) -> Floats:
    from mnarflow.kernels.covariance import factor_gradient

    gradient = np.zeros(parameters.size)
    factor_gradient(codes.UNSTRUCTURED, parameters, root, d_root, gradient)
    return gradient


@dataclass(frozen=True)
class WishartEffects(ClusterEffects):
    """Σ is inverse Wishart of scale `scale` × I.

    It is sampled as Bartlett's factor A, with Σ⁻¹ = A A' / scale, so that M = √scale A⁻¹.
    """

    scale: float

    def mixing(self, values: Floats) -> Floats:
        diagonal, below, _ = self._split(values)
        factor = diagonal[:, :, None] * np.eye(self.size)
        factor[:, *_below(self.size)] = below
        return math.sqrt(self.scale) * np.linalg.inv(factor)

    def restore(self, reported: Floats) -> None:
        sds, correlations, effects = self._split(reported)
        root = sds[:, :, None] * correlation_factor(correlations, self.size)
        factor = np.linalg.cholesky(self.scale * np.linalg.inv(root @ root.swapaxes(1, 2)))
        self._mix(effects, factor / math.sqrt(self.scale))
        sds[:] = np.diagonal(factor, axis1=1, axis2=2)
        correlations[:] = factor[:, *_below(self.size)]

    def effective_adjoint(self, values: Floats, gradient: Floats) -> None:
        mixing = self.mixing(values[None])[0]
        d_diagonal, d_below, d_effects = self._split(gradient[None])
        self._mix(d_effects, mixing.T)
        effects = self._split(values[None])[2].reshape(-1, self.size) @ mixing
        d_factor = -effects.T @ d_effects.reshape(-1, self.size) / math.sqrt(self.scale)
        d_diagonal += np.diag(d_factor)
        d_below += d_factor[_below(self.size)]


@dataclass(frozen=True, eq=False)
class ClusterCentring(CentringInPython):
    """The sampler sees each cluster's b over its conditional spread, which removes the funnel.

    `first` is where Σ's parameters start in the free vector, and `information` (cluster, visit) is
    roughly the precision with which the data measure each effect.
    """

    first: int
    scale: float
    information: Floats

    @abstractmethod
    def _factor(self, free: Floats) -> Floats:
        """The triangular M⁻¹."""

    @abstractmethod
    def _factor_adjoint(
        self, free: Floats, factor: Floats, d_factor: Floats, gradient: Floats
    ) -> None: ...

    def _parts(self, free: Floats) -> tuple[Floats, Floats, Floats]:
        """Views of Σ's parameters by visit, those by pair of visits, and the effects."""
        clusters, size = self.information.shape
        end = self.first + size * (size + 1) // 2
        effects = free[end : end + clusters * size].reshape(clusters, 1, size)
        return free[self.first : self.first + size], free[self.first + size : end], effects

    def _factors(self, free: Floats) -> tuple[Floats, Floats]:
        """M⁻¹, and the Cholesky factor of each cluster's conditional precision."""
        factor = self._factor(free)
        precisions = factor @ factor.T + self.information[:, None] * np.eye(len(factor))
        return factor, np.linalg.cholesky(precisions)

    def apply(self, free: Floats) -> tuple[float, Callable[[Floats], None]]:
        (factor, lower), effects = self._factors(free), self._parts(free)[2]
        inverse, eye = np.linalg.inv(lower), np.eye(len(factor))
        b = effects @ inverse
        effects[:] = b @ factor

        def adjoint(gradient: Floats) -> None:
            d_effects = self._parts(gradient)[2]
            d_factor = b[:, 0].T @ d_effects[:, 0] + len(b) * eye / np.diag(factor)
            d_effects[:] = d_effects @ factor.T @ inverse.swapaxes(1, 2)
            inner = np.tril(-(b @ lower).swapaxes(1, 2) @ d_effects - eye) * (1 - eye / 2)
            d_precision = (inverse.swapaxes(1, 2) @ inner @ inverse).sum(axis=0)
            d_factor += (d_precision + d_precision.T) @ factor
            self._factor_adjoint(free, factor, d_factor, gradient)

        return float(np.log(np.diag(factor) / np.diagonal(lower, axis1=1, axis2=2)).sum()), adjoint

    def invert(self, free: Floats) -> None:
        (factor, lower), effects = self._factors(free), self._parts(free)[2]
        effects[:] = effects @ np.linalg.inv(factor) @ lower


class SeparateCentring(ClusterCentring):
    """An SD is `scale` × exp(free). A stated prior's bounds alter that, which only costs speed."""

    def _parameters(self, free: Floats) -> tuple[Floats, Floats]:
        """The SDs and partial correlations, and their slopes in the free vector.

        They are kept from 0 and ±1, where the precision could not be factored.
        """
        by_visit, by_pair, _ = self._parts(free)
        sds = self.scale * np.exp(np.clip(by_visit, -12, 12))
        partial = np.tanh(np.clip(by_pair, -12, 12) / 2)
        slopes = [sds * (np.abs(by_visit) < 12), (1 - partial**2) / 2 * (np.abs(by_pair) < 12)]
        return np.concatenate([sds, partial]), np.concatenate(slopes)

    def _factor(self, free: Floats) -> Floats:
        root = _roots(self._parameters(free)[0][None], self.information.shape[1])[0]
        return np.linalg.inv(root.T)

    def _factor_adjoint(
        self, free: Floats, factor: Floats, d_factor: Floats, gradient: Floats
    ) -> None:
        parameters, slopes = self._parameters(free)
        root, d_root = _roots(parameters[None], len(factor))[0], -factor @ d_factor.T @ factor
        d_parameters = _root_adjoint(parameters, root, d_root)
        gradient[self.first : self.first + slopes.size] += slopes * d_parameters


class WishartCentring(ClusterCentring):
    """The free vector has the log of A's diagonal, and then the rest of A."""

    def _factor(self, free: Floats) -> Floats:
        log_diagonal, below, _ = self._parts(free)
        factor = np.diag(np.exp(np.clip(log_diagonal, -12, 12)))
        factor[_below(len(factor))] = np.clip(below, -1e3, 1e3)
        return factor / math.sqrt(self.scale)

    def _factor_adjoint(
        self, free: Floats, factor: Floats, d_factor: Floats, gradient: Floats
    ) -> None:
        d_log_diagonal, d_below, _ = self._parts(gradient)
        d_log_diagonal += np.diag(d_factor * factor)
        d_below += d_factor[_below(len(factor))] / math.sqrt(self.scale)
