"""The baseline hazard of each group of subjects: constant between knots, or Weibull.

Its parameters are reported at predictors of 0, and have their default prior at the group's mean
predictors. The methods work there too, so that no exponential can overflow: `levels` turns values
into (draw, group, parameter), which the others take, beside each subject's `group`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from mnarflow.core.arrays import rounded_down
from mnarflow.core.errors import InputError
from mnarflow.core.types import Floats, Ints
from mnarflow.data.panel import FollowUp
from mnarflow.model.parameters import Parameter, Parameters, StatedPriors
from mnarflow.model.priors import Prior

LOG_HAZARD_SD = 3.0
_EVENTS_PER_PIECE, _USUAL_PIECES, _MOST_PIECES = 15, 4, 10
_KEY = "log_hazard"


class BaselineHazard(ABC):
    """`centres` (group, coefficient) are the mean predictors of the `coefficients`."""

    width: int
    """The number of each group's parameters."""

    def __init__(self, coefficients: slice, centres: Floats, first: int) -> None:
        self.coefficients, self.centres, self.first = coefficients, centres, first

    @abstractmethod
    def parameters(self, part: str, group: int, suffix: str, crude: float) -> list[Parameter]:
        """`crude` is the log of the trial's events over its time at risk."""

    @abstractmethod
    def levels(self, values: Floats) -> Floats: ...

    @abstractmethod
    def log_hazard(self, levels: Floats, group: Ints, time: Floats) -> Floats:
        """(draw, subject), at each subject's `time`."""

    @abstractmethod
    def cumulative(self, levels: Floats, group: Ints, time: Floats) -> Floats:
        """(draw, subject), at each subject's `time`."""

    @abstractmethod
    def inverse(self, levels: Floats, group: Ints, cumulative: Floats) -> Floats:
        """The times (draw, subject) at which the cumulative hazard has these values."""

    @abstractmethod
    def restricted_mean(self, levels: Floats, group: Ints, risk: Floats, until: float) -> Floats:
        """(draw, subject), for subjects whose hazard is `risk` (draw, subject) times this."""

    def add(
        self,
        part: str,
        suffixes: Sequence[str],
        follow_up: FollowUp,
        stated: StatedPriors,
        parameters: Parameters,
    ) -> None:
        crude = math.log((follow_up.event.sum() + 0.5) / follow_up.time.sum())
        for group, suffix in enumerate(suffixes):
            for parameter in self.parameters(part, group, suffix, crude):
                keys = [parameter.name, parameter.name.partition("[")[0]]
                if part.endswith("]"):  # It is one reason's.
                    keys = [*(f"{part}/{key}" for key in keys), *keys]
                parameter = stated.applied_to(parameter, keys)
                # The search starts at the crude rate, whatever a fixed coefficient adds to it.
                earlier = (
                    (parameters.all[at], w) for at, w in parameter.mix.items() if at < self.first
                )
                added = sum(each.constant * weight for each, weight in earlier if each.is_fixed)
                parameter = replace(parameter, start=parameter.start - added)
                parameters.add(replace(parameter, mix={}) if parameter.stated else parameter)

    def _stored(self, values: Floats) -> tuple[Floats, Floats]:
        """The parameters (draw, group, parameter), and what centring adds to a log hazard."""
        stored = values[:, self.first : self.first + len(self.centres) * self.width]
        shift = values[:, self.coefficients] @ self.centres.T
        return stored.reshape(len(values), -1, self.width), shift

    def _log_hazard(self, part: str, name: str, group: int, centre: float) -> Parameter:
        weights = enumerate(self.centres[group], self.coefficients.start)
        mix = {position: float(weight) for position, weight in weights if weight}
        prior = Prior("normal", (centre, LOG_HAZARD_SD))
        return Parameter(part, name, prior, start=centre, scale=0.5, mix=mix)


class Piecewise(BaselineHazard):
    """A piece runs from just after one knot up to the next. Its level is its log hazard."""

    def __init__(self, knots: Floats, coefficients: slice, centres: Floats, first: int) -> None:
        super().__init__(coefficients, centres, first)
        self.knots, self.starts, self.width = knots, np.append(0.0, knots), knots.size + 1

    def parameters(self, part: str, group: int, suffix: str, crude: float) -> list[Parameter]:
        ends = [f"[{k + 1}]" if self.knots.size else "" for k in range(self.width)]
        return [self._log_hazard(part, _KEY + suffix + end, group, crude) for end in ends]

    def levels(self, values: Floats) -> Floats:
        stored, shift = self._stored(values)
        return stored + shift[..., None]

    def piece(self, time: Floats) -> Ints:
        return np.searchsorted(self.knots, time)

    def log_hazard(self, levels: Floats, group: Ints, time: Floats) -> Floats:
        return levels[:, group, self.piece(time)]

    def _at_starts(self, rates: Floats) -> Floats:
        gained = np.cumsum(rates[..., :-1] * np.diff(self.starts), axis=-1)
        return np.concatenate([np.zeros_like(rates[..., :1]), gained], axis=-1)

    def cumulative(self, levels: Floats, group: Ints, time: Floats) -> Floats:
        rates, piece = np.exp(levels), self.piece(time)
        within = rates[:, group, piece] * (time - self.starts[piece])
        return self._at_starts(rates)[:, group, piece] + within

    def inverse(self, levels: Floats, group: Ints, cumulative: Floats) -> Floats:
        rates = np.exp(levels)
        at_starts, time = self._at_starts(rates), np.zeros(cumulative.shape)
        for k, length in enumerate(np.diff(self.starts, append=np.inf)):
            time += np.clip((cumulative - at_starts[:, group, k]) / rates[:, group, k], 0, length)
        return time

    def restricted_mean(self, levels: Floats, group: Ints, risk: Floats, until: float) -> Floats:
        total, survival = np.zeros(risk.shape), np.ones(risk.shape)
        for k, length in enumerate(np.diff(self.starts[self.starts < until], append=until)):
            rate = np.exp(levels[:, :, k])[:, group] * risk + 1e-300
            lost = -survival * np.expm1(-rate * length)
            total, survival = total + lost / rate, survival - lost
        return total


class Weibull(BaselineHazard):
    """The cumulative hazard is exp(log_hazard) × time^shape. Its prior is at a `usual` time."""

    width = 2

    def __init__(self, usual: float, coefficients: slice, centres: Floats, first: int) -> None:
        super().__init__(coefficients, centres, first)
        self._log_usual = math.log(usual)

    def parameters(self, part: str, group: int, suffix: str, crude: float) -> list[Parameter]:
        level = self._log_hazard(part, _KEY + suffix, group, crude + self._log_usual)
        mix = {**level.mix, self.first + 2 * group + 1: self._log_usual}
        prior = Prior("log_normal", (0.0, 1.0))
        shape = Parameter(part, f"shape{suffix}", prior, start=1.0, domain=(0, math.inf))
        return [replace(level, start=crude, mix=mix), shape]

    def levels(self, values: Floats) -> Floats:
        stored, shift = self._stored(values)
        return stored + shift[..., None] * [1, 0]

    def log_hazard(self, levels: Floats, group: Ints, time: Floats) -> Floats:
        level, shape = levels[:, group, 0], levels[:, group, 1]
        return level + np.log(shape) + (shape - 1) * np.log(np.maximum(time, 1e-300))

    def cumulative(self, levels: Floats, group: Ints, time: Floats) -> Floats:
        return np.exp(levels[:, group, 0]) * time ** levels[:, group, 1]

    def inverse(self, levels: Floats, group: Ints, cumulative: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return (cumulative * np.exp(-levels[:, group, 0])) ** (1 / levels[:, group, 1])

    def restricted_mean(self, levels: Floats, group: Ints, risk: Floats, until: float) -> Floats:
        reached = risk * self.cumulative(levels, group, np.full(group.size, until))
        power = 1 / levels[:, group, 1]
        return until * special.hyp1f1(power, power + 1, -np.minimum(reached, 1e6))


def knots_of(stated: Sequence[float] | None, follow_up: FollowUp, group: Ints) -> Floats:
    """By default round quantiles of the events' times, more of them the more events there are."""
    time, event = follow_up.time, follow_up.event
    reach = min(time[group == each].max() for each in np.unique(group))
    if stated is None:
        # Too few pieces assume a shape, and give a narrow interval in the wrong place. So a group
        # with few events does not set their number, and a small trial still has several.
        least = np.clip(event.sum() // 3, 1, _USUAL_PIECES)
        most = np.bincount(group, event).max() // _EVENTS_PER_PIECE
        pieces = int(np.clip(most, least, _MOST_PIECES))
        quantiles = [float(np.quantile(time[event], k / pieces)) for k in range(1, pieces)]
        return np.unique([rounded_down(each, 3) for each in quantiles if 0 < each < reach])
    knots = np.array(stated, float)
    if (np.diff(knots) <= 0).any():
        raise InputError("knots: they must rise. List each time once, in order.")
    if knots.size and knots[-1] >= reach:
        whose = "in one of the arms " if group.any() else ""
        raise InputError(
            f"knots: nobody {whose}is followed past {knots[knots >= reach][0]:g}, so nothing "
            "informs the hazard there. Remove that knot, or check that the knots are in the "
            "times' units."
        )
    return knots
