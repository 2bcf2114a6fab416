"""The log posterior as a function of the sampler's free vector."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mnarflow.core.types import Floats, Ints, Term
from mnarflow.model.joint import JointModel
from mnarflow.model.likelihood.protocol import Likelihood

if TYPE_CHECKING:  # The kernels load Numba, which a run that only plans does without.
    from mnarflow.kernels import hmc


@dataclass(frozen=True, eq=False)
class Ridges:
    """The lasting fields of `bend.Bends`."""

    coordinate: Ints
    axis: Floats
    offset: Floats
    control: Floats

    def steps(self, free: Floats, gradient: Floats) -> tuple[Term, Term]:
        """The change of the free vector and its adjoint, as `Centring.steps` returns them."""
        from mnarflow.kernels import bend
        from mnarflow.kernels.records import Record, Routine

        room = np.zeros_like(free), np.zeros_like(self.axis), np.zeros_like(self.offset)
        curves = self.coordinate, self.axis, self.offset, self.control
        bends = Record(bend.Bends(*curves, free, gradient, *room))
        return Routine(bend.apply, bends), Routine(bend.adjoint, bends)


class Target:
    """The log posterior: of the straightened vector with `ridges`, of other data by `likelihood`.

    One that `guides` another's chains works on that one's position and gradient.

    The log density is a list of steps that share their vectors: the changes of variables, the
    likelihood, the priors, and then each change of variables again, backwards, for the gradient.
    """

    def __init__(
        self,
        model: JointModel,
        level: int,
        ridges: Ridges | None = None,
        likelihood: Likelihood | None = None,
        guides: "Target | None" = None,
    ) -> None:
        from mnarflow.kernels import transform
        from mnarflow.kernels.records import Routine

        self.model, self.level, parameters = model, level, model.parameters
        self.likelihood = likelihood or model.likelihood("sample", level)
        self.transform, vectors = parameters.transform(), self.likelihood.vectors
        size = self.transform.position.size
        buffers: Floats = np.zeros((2, size))
        self._point: Floats = guides._point if guides else buffers[0]
        self._gradient: Floats = guides._gradient if guides else buffers[1]
        free, gradient = np.zeros(size), self._gradient
        changes = [centring.steps(free, gradient) for centring in parameters.centrings]
        if ridges is not None:
            changes.insert(0, ridges.steps(free, gradient))
        mapped = transform.Mapped(self.transform, free, gradient, vectors.values, vectors.gradient)
        self._to_values: list[Any] = [
            Routine(transform.copy, transform.Copy(self._point, free)),
            *(forward for forward, _ in changes),
            Routine(transform.constrain, mapped),
        ]
        joint_priors = parameters.joint_priors
        self._steps: list[Any] = [
            *self._to_values,
            *self.likelihood.terms,
            *(partial(prior, vectors.values, vectors.gradient) for prior in joint_priors),
            Routine(transform.log_prior, mapped),
            *(back for _, back in reversed(changes)),
        ]
        self.is_compiled = all(isinstance(step, Routine) for step in self._steps)

    def values(self, points: Floats) -> Floats:
        """Parameter values (..., value) from the sampler's vectors (..., free)."""
        from mnarflow.kernels import transform
        from mnarflow.kernels.records import Routine, addresses_of

        flat, found = points.reshape(-1, points.shape[-1]), self.likelihood.vectors.values
        values = np.empty((len(flat), found.size))
        if all(isinstance(step, Routine) for step in self._to_values):
            routines = addresses_of(self._to_values)
            transform.map_rows(routines, np.array(flat, order="C"), self._point, found, values)
        else:
            for draw, point in enumerate(flat):
                self._point[:] = point
                for step in self._to_values:
                    step()
                values[draw] = found
        return values.reshape(*points.shape[:-1], found.size)

    def _run_steps(self) -> float:
        total = 0.0
        for step in self._steps:
            total += step()
            if not total > -math.inf:
                return -math.inf
        return total if math.isfinite(total + self._gradient @ self._gradient) else -math.inf

    @np.errstate(all="ignore")
    def log_density(self, point: Floats, gradient: Floats) -> float:
        """Sets `gradient`. Where the density cannot be computed it is −∞."""
        self._point[:] = point
        density = self._run_steps()
        self.likelihood.vectors.check_finished()
        gradient[:] = self._gradient
        return density

    def gradients(self, points: Floats) -> tuple[Floats, Floats]:
        """The log density and its gradient at each row of `points`."""
        gradients = np.zeros(points.shape)
        pairs = zip(points, gradients, strict=True)
        densities = np.array([self.log_density(point, gradient) for point, gradient in pairs])
        gradients[~np.isfinite(densities)] = 0.0
        return densities, gradients

    def run_chain(
        self,
        modes: "hmc.Modes",
        start: Floats,
        step: float,
        noise: "hmc.Noise",
        adapt: bool = False,
        guide: "Target | None" = None,
    ) -> tuple["hmc.Trace", float]:
        """One draw for each of `noise`, and the step, which has changed if it was to `adapt`."""
        from mnarflow.kernels import hmc
        from mnarflow.kernels.records import Record, addresses_of

        self._point[:], both = start, (self, guide or self)
        chain = Record(hmc.new_chain(modes, noise, hmc.Point(self._point, self._gradient)))
        if self.is_compiled:
            routines = (Record(hmc.Routines(addresses_of(t._steps), self._gradient)) for t in both)
            step = hmc.run_chain(*routines, chain, step, float(adapt))
        else:
            with np.errstate(all="ignore"):
                functions = (target._run_steps for target in both)
                step = hmc.run_chain.py_func(*functions, chain, step, float(adapt))
        for target in both:
            target.likelihood.vectors.check_finished()
        return chain.trace, step
