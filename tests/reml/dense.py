"""REML from its definitions, with one matrix for the whole trial and numerical derivatives."""

from dataclasses import replace

import numpy as np
from mnarflow.inference.reml.structures import STRUCTURES
from scipy.linalg import block_diag

from benchmarks.reml.trials import random_trial

# Covariance, whether it is by arm, the number of random effects, and whether they are by arm.
MODELS = [
    *((name, False, 0, False) for name in STRUCTURES),
    ("unstructured", True, 0, False),
    ("spatial_power", True, 0, False),
    ("independent", True, 2, False),
    ("independent", False, 1, True),
    ("ar1", False, 1, False),
]


def trial_for(model, arm_sizes=(22, 18)):
    """Cells, covariance and times, with random effects in the outcome where the model has them."""
    covariance, by_arm, terms, random_by_arm = model
    cells, arm, times = random_trial(3, arm_sizes, gaps=0.08)
    rng = np.random.default_rng(1)
    own_times = times + rng.uniform(-0.2, 0.2, cells.y.shape)
    loadings = np.stack([np.ones(cells.y.shape), own_times], axis=-1)[..., :terms]
    y = cells.y + np.einsum("ntk,nk->nt", loadings, rng.normal(0, 2, (len(arm), terms)))
    cells = replace(
        cells, y=y, loadings=loadings, residual=arm * by_arm, random=arm * random_by_arm
    )
    return cells, covariance, times


def residual_matrix(name, values, times):
    """Each structure entry by entry, from SAS's parameters."""
    size = len(times)
    if name == "ar2":
        rows = np.eye(size)
        for t in range(1, size):
            rows[t] += values[1] * rows[t - 1] + (values[2] * rows[t - 2] if t > 1 else 0)
        return values[0] * rows @ rows.T
    matrix = np.zeros((size, size))
    for t in range(size):
        for u in range(t + 1):
            matrix[t, u] = matrix[u, t] = _entry(name, values, times, t, u)
    return matrix


def _entry(name, values, times, t, u):
    if name == "unstructured":
        return values[t * (t + 1) // 2 + u]
    if name == "independent":
        return values[0] * (t == u)
    if name == "compound_symmetry":
        return values[0] + values[1] * (t == u)
    if name == "toeplitz":
        return values[t - u]
    scale, rho = values[0], values[1:]
    if name.endswith("heterogeneous"):
        scale, rho = np.sqrt(values[t] * values[u]), values[len(times) :]
    if t == u:
        return scale
    if name.startswith("ar1"):
        return scale * rho[0] ** (t - u)
    if name.startswith("spatial_power"):
        return scale * rho[0] ** (times[t] - times[u])
    if name.startswith("ante_dependence"):
        return scale * np.prod(rho[u:t])
    return scale * rho[t - u - 1 if name.startswith("toeplitz") else 0]


class Dense:
    def __init__(self, cells, covariance, times):
        self.cells, self.covariance, self.times = cells, covariance, times
        self.seen = ~np.isnan(cells.y)
        self.x, self.y = cells.design[self.seen], cells.y[self.seen]

    def matrices(self, values):
        """R and G by group."""
        cells, terms = self.cells, self.cells.loadings.shape[2]
        split = len(values) - (cells.random.max() + 1) * terms * (terms + 1) // 2
        residual = np.split(values[:split], cells.residual.max() + 1)
        random = np.split(values[split:], cells.random.max() + 1)
        return (
            np.array([residual_matrix(self.covariance, group, self.times) for group in residual]),
            np.array([residual_matrix("unstructured", group, range(terms)) for group in random]),
        )

    def v(self, values):
        cells, (residual, random) = self.cells, self.matrices(values)
        each = residual[cells.residual] + cells.loadings @ random[cells.random] @ cells.loadings.mT
        return block_diag(*each)[np.ix_(self.seen.ravel(), self.seen.ravel())]

    def regression(self, values):
        precision = np.linalg.inv(self.v(values))
        phi = np.linalg.inv(self.x.T @ precision @ self.x)
        return phi @ self.x.T @ precision @ self.y, phi, precision

    def criterion(self, values):
        beta, phi, precision = self.regression(values)
        residual = self.y - self.x @ beta
        determinants = np.linalg.slogdet(precision)[1] + np.linalg.slogdet(phi)[1]
        constant = (len(self.y) - len(beta)) * np.log(2 * np.pi)
        return residual @ precision @ residual - determinants + constant


def along(function, at, directions):
    """First and second central differences along each of `directions`."""
    step, middle = 1e-3, function(at)
    up = np.array([function(at + step * direction) for direction in directions])
    down = np.array([function(at - step * direction) for direction in directions])
    return (up - down) / (2 * step), (up - 2 * middle + down) / step**2
