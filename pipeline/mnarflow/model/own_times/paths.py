"""A subject's true value and hazards through time, on nodes that integrate over it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mnarflow.core.types import Floats, Ints
from mnarflow.data.visits.own_times import at_cell_times
from mnarflow.model.families.base import Outcome
from mnarflow.model.own_times.hazard import HazardModel

_LEAST_INTERVALS = 4


def interval_edges(knots: Floats, longest: float, least: int = _LEAST_INTERVALS) -> Floats:
    """From 0 to `longest`: the knots, and further cuts that make at least `least` intervals."""
    edges = np.array([0.0, *knots[knots < longest], longest])
    parts = np.ceil(np.diff(edges) * least / longest - 1e-9).astype(int).clip(1)
    cuts = [
        np.linspace(a, b, k, endpoint=False)
        for a, b, k in zip(edges, edges[1:], parts, strict=False)
    ]
    return np.concatenate([*cuts, [longest]])


@dataclass(frozen=True, eq=False)
class Paths:
    """At each `time` (subject, node): the mean's `design` and that of its slope, with a last axis
    of coefficients, and the `piece` of the baseline hazard. `weight` is in an integral over time.
    """

    time: Floats
    weight: Floats
    piece: Ints
    design: Floats
    slope_design: Floats

    @classmethod
    def at(cls, outcome: Outcome, hazard: HazardModel, time: Floats, weight: Floats) -> "Paths":
        def design(times: Floats) -> Floats:
            return outcome.design_on(at_cell_times(outcome.panel, times))

        slopes = np.zeros((*time.shape, 0))
        if hazard.reads_slope:
            step = 1e-6 * hazard.end.time.max()
            before, after = np.maximum(time - step, 0), time + step
            slopes = (design(after) - design(before)) / (after - before)[..., None]
        return cls(time, weight, np.searchsorted(hazard.knots, time), design(time), slopes)

    @classmethod
    def over_follow_up(cls, outcome: Outcome, hazard: HazardModel, order: int) -> "Paths":
        """The end of follow-up, and then `order` Gauss–Legendre nodes in each interval."""
        end = hazard.end.time[:, None]
        edges = interval_edges(hazard.knots, float(end.max()))
        starts, lengths = np.minimum(edges[:-1], end), np.diff(np.minimum(edges, end))
        places, weights = np.polynomial.legendre.leggauss(order)
        time = (starts[..., None] + lengths[..., None] * (places + 1) / 2).reshape(len(end), -1)
        weight = (lengths[..., None] * weights / 2).reshape(len(end), -1)
        return cls.at(outcome, hazard, np.hstack([end, time]), np.hstack([0 * end, weight]))

    @classmethod
    def between(cls, outcome: Outcome, hazard: HazardModel, edges: Floats) -> "Paths":
        """Everyone at the middle of each interval."""
        shape = (len(outcome.panel.subjects), edges.size - 1)
        middles, lengths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        return cls.at(
            outcome, hazard, np.broadcast_to(middles, shape), np.broadcast_to(lengths, shape)
        )

    def take(self, subjects: Any) -> "Paths":
        return replace(self, **{name: array[subjects] for name, array in vars(self).items()})

    def log_hazards(
        self, outcome: Outcome, hazard: HazardModel, values: Floats, effects: Floats, subjects: Any
    ) -> Floats:
        """(cause, draw, subject, node), with the `effects` (draw, subject, term).

        These paths are of the trial's `subjects`.
        """
        coefficients = values[:, outcome.coefficients]
        rise = effects[..., 1:].sum(axis=-1, keepdims=True)
        value = (
            np.tensordot(coefficients, self.design, (1, 2)) + effects[..., :1] + rise * self.time
        )
        if self.slope_design.size:
            rise = rise + np.tensordot(coefficients, self.slope_design, (1, 2))
        by_cause = []
        for cause in hazard.causes:
            level, of_value, of_slope = cause.linear(values, subjects)[..., None]
            baseline = values[:, cause.baseline.first + self.piece]
            by_cause.append(baseline + (level + of_slope * rise) + of_value * value)
        return np.minimum(by_cause, 300)
