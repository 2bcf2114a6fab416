"""The cuts of an ordinal model, which are parameters that must rise."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mnarflow.core.errors import InputError
from mnarflow.core.types import Floats, Term
from mnarflow.model.parameters import Parameter, Parameters, StatedPriors
from mnarflow.model.priors import Prior


@dataclass(frozen=True, eq=False)
class RisingCuts:
    """The sampler moves the `anchor` cut, and the logs of the gaps that lead away from it.

    An end category that is rare or empty leaves its cut loose. With the anchor in the middle, no
    other cut depends on that one. `free` is the cuts' place in the free vector, and `positions`
    among the values. The free coordinates are measured from the `start`, in units of `scale`.
    """

    free: slice
    positions: slice
    anchor: int
    start: Floats
    scale: float

    def steps(self, free: Floats, gradient: Floats) -> tuple[Term, Term]:
        from mnarflow.kernels import cuts
        from mnarflow.kernels.records import Routine

        usual = np.insert(np.diff(self.start) / self.scale, self.anchor, 0.0)
        record = cuts.Cuts(self.anchor, usual, 0 * usual, free[self.free], gradient[self.free])
        return Routine(cuts.apply, record), Routine(cuts.adjoint, record)

    def invert(self, free: Floats) -> None:
        ratios = np.diff(self.start + self.scale * free[self.free]) / np.diff(self.start)
        free[self.free] = np.insert(np.log(ratios), self.anchor, free[self.free][self.anchor])

    def report(self, values: Floats) -> None:
        """Cuts are reported as they are."""

    def restore(self, reported: Floats) -> None:
        if (np.diff(reported[:, self.positions]) < -1e-9).any():
            raise InputError("Each cut must lie above the one before. Put them in rising order.")


def add_cuts(
    start: Floats,
    anchor: int,
    default: Prior,
    centring: Mapping[int, float],
    scale: float,
    stated: StatedPriors,
    parameters: Parameters,
) -> slice:
    """Add the cuts, which share one prior restricted to rising values. Returns where they are.

    The `default` prior applies to a cut plus the values at `centring` times its weights.
    """
    prior = stated.find(["cut"], ("normal", "student_t", "logistic"))
    if prior is not None and prior.support != (-math.inf, math.inf):
        raise InputError(f"{stated.place}.cut: the prior of the cuts takes no bounds. Remove them.")
    first, first_free = len(parameters), parameters.free.size
    for k, value in enumerate(start.tolist(), 1):
        mix = {} if prior else centring
        parameters.add(
            Parameter("outcome", f"cut[{k}]", prior or default, bool(prior), value, scale, mix=mix)
        )
    positions = slice(first, len(parameters))
    rising = RisingCuts(slice(first_free, parameters.free.size), positions, anchor, start, scale)
    parameters.centrings.append(rising)
    parameters.recodings.append(rising)
    parameters.rising.append(positions)
    return positions
