"""The log posterior as a function of the sampler's free vector."""

from typing import Any

import numpy as np

from mnarflow.kernels import hmc, transform
from mnarflow.panel import Floats
from mnarflow.sampler.joint import JointModel


class Target:
    def __init__(self, model: JointModel, level: int) -> None:
        self.model, self.level = model, level
        self.likelihood = model.likelihood("sample", level)
        self.transform = model.parameters.transform()
        self.size = len(model.parameters)
        self.compiled = None
        if self.likelihood.compiled is not None and not model.parameters.joint_priors:
            room = np.zeros(self.size), np.zeros(self.size), np.zeros(0)
            self.compiled = hmc.GaussianTarget(self.transform, self.likelihood.compiled, *room)

    def values(self, free: Floats) -> Floats:
        """Parameter values (..., value) from free vectors (..., free)."""
        flat = np.ascontiguousarray(free.reshape(-1, free.shape[-1]))
        values = np.empty((len(flat), self.size))
        transform.constrain_draws(self.transform, flat, values)
        return values.reshape(*free.shape[:-1], self.size)

    def log_density(self, free: Floats, gradient: Floats) -> float:
        """Sets `gradient`. Where the density cannot be computed it is −∞."""
        values, d_values = self.values(free), np.zeros(self.size)
        own = values[self.transform.position]
        inside = (own > self.transform.settings[:, 0]) & (own < self.transform.settings[:, 1])
        if not (inside.all() and np.abs(own).max() < 1e100):
            return -np.inf
        with np.errstate(all="ignore"):
            total = self.likelihood.evaluate(values, d_values)
            total += sum(prior(values, d_values) for prior in self.model.parameters.joint_priors)
        total += transform.log_prior(self.transform, free, values, d_values, gradient)
        return total if np.isfinite(total) and np.isfinite(gradient).all() else -np.inf

    def gradients(self, points: Floats) -> tuple[Floats, Floats]:
        """The log density and its gradient at each row of `points`."""
        gradients = np.zeros(points.shape)
        pairs = zip(np.ascontiguousarray(points), gradients, strict=True)
        densities = np.array([self.log_density(point, gradient) for point, gradient in pairs])
        gradients[~np.isfinite(densities)] = 0.0
        return densities, gradients

    def run_chain(self, *arguments: Any) -> float:
        if self.compiled is not None:
            return hmc.run_chain(self.compiled, *arguments)
        with np.errstate(all="ignore"):
            return hmc.run_chain.py_func(self, *arguments)
