"""The log likelihood of censored times under proportional hazards, and its gradient."""

import math
from typing import NamedTuple

from mnarflow.core.types import Floats, Ints
from mnarflow.kernels.jit import inner


class Times(NamedTuple):
    """The values have the baseline's parameters from `first` on, by group, and the coefficients
    of the `design` (subject, column) from `slopes` on."""

    values: Floats
    gradient: Floats
    first: int
    slopes: int
    design: Floats
    group: Ints
    event: Floats


class WeibullTimes(NamedTuple):
    times: Times
    log_time: Floats


class PiecewiseTimes(NamedTuple):
    """Each subject ends in a `piece`, having spent the time `within` it.

    The rest is room. `shift` is each group's predictor at its `centres`. By group and piece: the
    hazard there, its integral up to the piece's start, and over the subjects who end in the piece
    the sums of their relative hazards, plain and times `within`.
    """

    times: Times
    centres: Floats
    lengths: Floats
    piece: Ints
    within: Floats
    shift: Floats
    rate: Floats
    at_start: Floats
    ending: Floats
    exposure: Floats


@inner
def _predictor(times: Times, rows: Floats, row: int) -> float:
    total = 0.0
    for column in range(rows.shape[1]):
        total += rows[row, column] * times.values[times.slopes + column]
    return total


@inner
def _add_residual(times: Times, subject: int, residual: float) -> None:
    for column in range(times.design.shape[1]):
        times.gradient[times.slopes + column] += residual * times.design[subject, column]


def weibull(data: WeibullTimes) -> float:
    times, total = data.times, 0.0
    for i in range(times.event.size):
        at, event, log_time = times.first + 2 * times.group[i], times.event[i], data.log_time[i]
        shape = times.values[at + 1]
        log_cumulative = times.values[at] + _predictor(times, times.design, i) + shape * log_time
        cumulative = math.exp(log_cumulative)
        total += event * (log_cumulative + math.log(shape) - log_time) - cumulative
        times.gradient[at] += event - cumulative
        times.gradient[at + 1] += event / shape + (event - cumulative) * log_time
        _add_residual(times, i, event - cumulative)
    return total


def piecewise(data: PiecewiseTimes) -> float:
    times, total = data.times, 0.0
    groups, pieces = data.rate.shape
    for g in range(groups):
        data.shift[g], cumulative = _predictor(times, data.centres, g), 0.0
        for k in range(pieces):
            data.rate[g, k] = math.exp(times.values[times.first + g * pieces + k] + data.shift[g])
            data.at_start[g, k], data.ending[g, k], data.exposure[g, k] = cumulative, 0.0, 0.0
            cumulative += data.rate[g, k] * data.lengths[k]
    for i in range(times.event.size):
        g, k, event = times.group[i], data.piece[i], times.event[i]
        at, predictor = times.first + g * pieces + k, _predictor(times, times.design, i)
        risk = math.exp(predictor - data.shift[g])
        cumulative = risk * (data.at_start[g, k] + data.rate[g, k] * data.within[i])
        total += event * (times.values[at] + predictor) - cumulative
        times.gradient[at] += event
        data.ending[g, k] += risk
        data.exposure[g, k] += risk * data.within[i]
        _add_residual(times, i, event - cumulative)
    for g in range(groups):
        passing = 0.0
        for k in range(pieces - 1, -1, -1):
            exposure = data.exposure[g, k] + passing * data.lengths[k]
            times.gradient[times.first + g * pieces + k] -= data.rate[g, k] * exposure
            passing += data.ending[g, k]
    return total
