"""The sums over a block's patterns in which V's first derivatives V_h occur, eqs. (7) to (9).

Below, P is each pattern's precision V⁻¹, as (pattern, visit, visit).
"""

from typing import Protocol

import numpy as np

from mnarflow.core.types import Floats
from mnarflow.inference.reml.patterns import Block
from mnarflow.inference.reml.problem import Problem
from mnarflow.inference.reml.structures import Unstructured

MANY_VISITS = 8


class Slopes(Protocol):
    def traces(self, middle: Floats) -> Floats:
        """Σ tr(P V_h M V_j) by h and j, for each pattern's symmetric `middle` M."""

    def squared_sizes(self) -> Floats:
        """Σ n tr(P V_h P V_h) by h."""

    def products(self) -> Floats:
        """Σ A'P V_h P A, (h, column, column)."""

    def weighted_pairs(self, weights: Floats) -> Floats:
        """Each pattern's sum over h and j of `weights` times V_h P V_j."""


def slopes_of(problem: Problem, theta: Floats, block: Block, precision: Floats) -> Slopes:
    covariance = problem.covariance
    is_plain = isinstance(covariance.residual.structure, Unstructured) and not covariance.random
    if is_plain and precision.shape[1] >= MANY_VISITS:
        return _OfEntries(problem.data.columns, block, precision)
    return _OfMatrices(covariance.slopes(theta, block), block, precision)


def traces(left: Floats, right: Floats) -> Floats:
    """tr(left_h right_j) for each h and j of the first axes, summed over any patterns."""
    return left.mT.reshape(len(left), -1) @ right.reshape(len(right), -1).T


class _OfMatrices:
    """For any structure, from its derivatives (h, pattern, visit, visit)."""

    def __init__(self, slopes: Floats, block: Block, precision: Floats) -> None:
        self.slopes, self.block, self.precision = slopes, block, precision
        self.weighted = precision @ slopes

    def traces(self, middle: Floats) -> Floats:
        return traces(self.weighted, middle @ self.slopes)

    def squared_sizes(self) -> Floats:
        return np.einsum("hktu,hkut->hk", self.weighted, self.weighted) @ self.block.counts

    def products(self) -> Floats:
        return self.block.over_visits(self.weighted @ self.precision)

    def weighted_pairs(self, weights: Floats) -> Floats:
        return (self.slopes @ self.precision @ np.tensordot(weights, self.slopes, 1)).sum(axis=0)


class _OfEntries:
    """Where each parameter is one entry (a, b) of V, so that a product with V_h only picks entries.

    V_h is `half` of the sum of the two matrices that have a 1 at (a, b) and at (b, a).
    """

    def __init__(self, columns: Floats, block: Block, precision: Floats) -> None:
        self.columns, self.block, self.precision = columns, block, precision
        self.a, self.b = np.tril_indices(precision.shape[1])
        self.half = np.where(self.a == self.b, 0.5, 1.0)

    def traces(self, middle: Floats) -> Floats:
        sums = np.tensordot(self.precision, middle, (0, 0))
        a, b, c, d = self.a[:, None], self.b[:, None], self.a, self.b
        picked = sums[a, d, b, c] + sums[a, c, b, d] + sums[b, d, a, c] + sums[b, c, a, d]
        return np.outer(self.half, self.half) * picked

    def squared_sizes(self) -> Floats:
        p, a, b = self.precision, self.a, self.b
        return 2 * self.half**2 * (self.block.counts @ (p[:, a, b] ** 2 + p[:, a, a] * p[:, b, b]))

    def products(self) -> Floats:
        inside = self.block.pattern_of >= 0
        weighted = self.precision[self.block.pattern_of[inside]] @ self.columns[inside]
        by_visit, width = np.ascontiguousarray(weighted.swapaxes(0, 1)), weighted.shape[2]
        products = np.empty((self.a.size, width, width))
        for h, (a, b) in enumerate(zip(self.a, self.b, strict=True)):
            cross = self.half[h] * (by_visit[a].T @ by_visit[b])
            products[h] = cross + cross.T
        return products

    def weighted_pairs(self, weights: Floats) -> Floats:
        place = np.zeros(self.precision.shape[1:], np.int64)
        place[self.a, self.b] = place[self.b, self.a] = np.arange(self.a.size)
        return np.tensordot(self.precision, weights[place][:, :, place], ([1, 2], [1, 2]))
