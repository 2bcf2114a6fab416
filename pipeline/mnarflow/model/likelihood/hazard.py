"""The likelihood of censored times, in which nothing is left to integrate."""

from functools import cached_property

import numpy as np

from mnarflow.core.types import Floats, Ints
from mnarflow.kernels import hazards
from mnarflow.kernels.records import Routine
from mnarflow.model.baseline_hazard import BaselineHazard, Piecewise
from mnarflow.model.likelihood.protocol import Completion, TimeCells, Vectors


class HazardLikelihood:
    is_exact, sample_size, uniforms = True, 0, 1

    def __init__(self, baseline: BaselineHazard, cells: TimeCells, size: int) -> None:
        self.baseline, self.cells = baseline, cells
        self.vectors = Vectors(np.zeros(size), np.zeros(size))

    @cached_property
    def terms(self) -> list[Routine]:
        baseline, cells = self.baseline, self.cells
        cells = cells.take(cells.event | (cells.y[:, 0] > 0))  # The others have no part in it.
        time = cells.y[:, 0].copy()
        times = hazards.Times(
            self.vectors.values,
            self.vectors.gradient,
            baseline.first,
            baseline.coefficients.start,
            np.ascontiguousarray(cells.centred + baseline.centres[cells.group]),
            cells.group,
            cells.event * 1.0,
        )
        if not isinstance(baseline, Piecewise):
            return [Routine(hazards.weibull, hazards.WeibullTimes(times, np.log(time)))]
        piece = baseline.piece(time)
        pieces = hazards.PiecewiseTimes(
            times,
            np.ascontiguousarray(baseline.centres),
            np.diff(baseline.starts, append=baseline.starts[-1]),
            piece,
            time - baseline.starts[piece],
            np.zeros(len(baseline.centres)),
            *np.zeros((4, len(baseline.centres), baseline.width)),
        )
        return [Routine(hazards.piecewise, pieces)]

    def evaluate(self, values: Floats, gradient: Floats) -> float:
        return self.vectors.evaluate(self.terms, values, gradient)

    def by_subject(self, values: Floats) -> Floats:
        baseline, cells = self.baseline, self.cells
        where = baseline.levels(values), cells.group, cells.y[:, 0]
        predictor = values[:, baseline.coefficients] @ cells.centred.T
        log_hazard = baseline.log_hazard(*where) + predictor
        return cells.event * log_hazard - baseline.cumulative(*where) * np.exp(predictor)

    def complete(self, values: Floats, subjects: Ints, uniforms: Floats) -> Completion:
        """Every time is recorded, so there is nothing to draw."""
        y = np.broadcast_to(self.cells.y[subjects], uniforms.shape)
        return Completion(y, y, y[..., :0])
