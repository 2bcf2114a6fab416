"""The variance of a regression when whole clusters were randomised.

The plain sandwich is far too small with few or unequal clusters. This is the bias-reduced one, with
its Satterthwaite degrees of freedom (Bell and McCaffrey 2002).
"""

import numpy as np
from scipy import special

from mnarflow.core.errors import InputError
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.panel import Panel

_BY_CHANCE = 1e-4


def randomised_clusters(panel: Panel, included: Bools) -> Ints | None:
    """Each included subject's cluster, or None if subjects were randomised one by one.

    Clusters count as randomised if each has one arm, or if they are far nearer that than chance.
    """
    if panel.cluster is None or len(panel.arms) < 2:
        return None
    cluster = np.unique(panel.cluster.values[included], return_inverse=True)[1]
    counts = np.zeros((cluster.max() + 1, len(panel.arms)))
    np.add.at(counts, (cluster, panel.arm[included]), 1)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    chi_square = ((counts - expected) ** 2 / np.maximum(expected, 1e-300)).sum()
    by_chance = special.chdtrc(max((len(counts) - 1) * (len(panel.arms) - 1), 1), chi_square)
    if (counts > 0).sum(axis=1).max() > 1 and by_chance > _BY_CHANCE:
        return None
    for arm, in_clusters in zip(panel.arms, counts.T, strict=True):
        if in_clusters.max() > 0.9 * in_clusters.sum():
            raise InputError(
                f"arm {arm} lies in one cluster, or nearly so, and its effect cannot be told from "
                "that cluster's. No analysis of completed data can give it an interval."
            )
    return cluster


class ClusterSandwich:
    """Made from each cluster's part of the information, (cluster, term, term), and any `added`."""

    def __init__(self, information: Floats, added: Floats | float = 0.0) -> None:
        total = information.sum(axis=0) + added
        self.root = _inverse_root(total, 1e-13 * np.trace(total))
        self.leverage = self.root @ information @ self.root
        # A cluster's residuals are shrunk by its leverage, which this undoes.
        self.inflation = _inverse_root(np.eye(len(total)) - self.leverage, 1e-8)
        self.adjustment = np.linalg.pinv(self.root) @ self.inflation @ self.root

    def meat(self, scores: Floats) -> Floats:
        """(set, term, term), from the clusters' `scores` (cluster, set, term)."""
        adjusted = scores @ self.adjustment.swapaxes(1, 2)
        return np.einsum("cma,cmb->mab", adjusted, adjusted)

    def df(self, gradient: Floats) -> float:
        """Those of the estimate with this gradient by the coefficients."""
        inflated = self.inflation @ (self.root @ gradient)
        shared = np.einsum("cab,cb->ca", self.leverage, inflated)
        alone, overlap = (inflated * shared).sum(axis=1), (shared**2).sum(axis=1)
        squares = (alone**2 - 2 * alone * overlap).sum() + ((shared.T @ shared) ** 2).sum()
        return max(float((alone - overlap).sum() ** 2 / max(squares, 1e-300)), 1.0)


def _inverse_root(matrices: Floats, least: float) -> Floats:
    """Of symmetric matrices, leaving out the directions with an eigenvalue under `least`."""
    values, vectors = np.linalg.eigh(matrices)
    scales = np.where(values > least, np.maximum(values, least) ** -0.5, 0.0)
    return (vectors * scales[..., None, :]) @ vectors.swapaxes(-1, -2)
