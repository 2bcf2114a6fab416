"""The joint likelihood of a binary or ordinal outcome at own times, and of leaving.

The random intercept is integrated by adaptive Gauss–Hermite quadrature. The gradient is the
expected score with it known.
"""

import math
from typing import NamedTuple

from mnarflow.core.types import Floats, Ints
from mnarflow.kernels import lanes, leaving, special
from mnarflow.kernels.codes import VALUE
from mnarflow.kernels.intervals import Noise, tail_and_density
from mnarflow.kernels.jit import inner
from mnarflow.kernels.lanes import LANES, Lanes, add_to, load, same, sqrt, store, where

_FAR = 1e30
_LEAST = 1e-60
"""Four probabilities of this size still have a product."""
_MOST_STEPS, _NUDGE = 40, 1e-4


class JointIntervals(NamedTuple):
    """A batch has the measurements from `first_row` on, whose `interval` is −1 if there is none.

    Interval k lies between `boundaries` k and k + 1, or the values at their `positions` where those
    are not −1. By batch, the values have the random intercept's SD at `random`. The `rule` has
    nodes above their log weights.

    The rest is room. By row: the `ends` of the interval less the mean, the `slopes` of its log
    probability in those, and their `expected` values. `by_cause` has each cause's integrals.
    """

    model: leaving.Model
    hazards: leaving.Hazards
    noise: Noise
    rule: Floats
    first_row: Ints
    interval: Ints
    design: Floats
    boundaries: Floats
    positions: Ints
    random: Ints
    ends: Floats
    slopes: Floats
    expected: Floats
    by_cause: Floats


@inner
def _set_ends(data: JointIntervals, batch: int) -> None:
    first = data.first_row[batch]
    for row in range(first, data.first_row[batch + 1]):
        mean = leaving.predicted(data.model, data.design, row)
        for side in range(2):
            for lane in range(LANES):
                k, end = data.interval[row, lane], _FAR * (2 * side - 1)
                if k >= 0 and data.positions[k + side] >= 0:
                    end = data.model.values[data.positions[k + side]]
                elif k >= 0:
                    end = min(max(data.boundaries[k + side], -_FAR), _FAR)
                data.ends[row - first, LANES * side + lane] = end
            add_to(data.ends, row - first, LANES * side, -mean)
            store(data.expected, row - first, LANES * side, same(0.0))


@inner
def _integrand(
    data: JointIntervals, batch: int, effect: Lanes, tilt: Lanes, precision: float
) -> tuple[Lanes, Lanes]:
    """Its log at this intercept, and the derivative. It sets `slopes` and each cause's ratio."""
    log_term, score, product = (
        effect * (tilt - 0.5 * precision * effect),
        tilt - precision * effect,
        same(1.0),
    )
    for at in range(data.first_row[batch + 1] - data.first_row[batch]):
        lower, upper = load(data.ends, at, 0) - effect, load(data.ends, at, LANES) - effect
        below, at_lower = tail_and_density(data.noise, lower)
        above, at_upper = tail_and_density(data.noise, upper)
        chance = above - below + where(lower > 0.0, 0.0, where(upper > 0.0, 1.0, 0.0))
        chance = where(chance < _LEAST, _LEAST, chance)
        inverse = 1.0 / chance
        store(data.slopes, at, 0, -at_lower * inverse)
        store(data.slopes, at, LANES, at_upper * inverse)
        score, product = score + (at_lower - at_upper) * inverse, product * chance
        if at % 4 == 3:
            log_term, product = log_term + special.log(product), same(1.0)
    for cause in range(data.hazards.baseline.size):
        of_value = leaving.associations(data.hazards, cause)[0]
        ratio = leaving.rate(of_value * effect)
        store(data.by_cause, cause, LANES, ratio)
        hazard = ratio * load(data.by_cause, cause, 0)
        log_term, score = log_term - hazard, score - of_value * hazard
    return log_term + special.log(product), score


@inner
def _mode(data: JointIntervals, batch: int, tilt: Lanes, sd: float) -> tuple[Lanes, Lanes, Lanes]:
    """The mode, the SD that the curvature there implies, and the log integrand near it.

    Newton's steps give way to halving wherever they would leave what is known to hold the mode.
    """
    precision, effect = 1.0 / (sd * sd), same(0.0)
    lowest, highest, width, height = same(-12.0 * sd), same(12.0 * sd), same(sd), same(0.0)
    for _ in range(_MOST_STEPS):
        height, score = _integrand(data, batch, effect, tilt, precision)
        curvature = (score - _integrand(data, batch, effect + _NUDGE, tilt, precision)[1]) * (
            1 / _NUDGE
        )
        width = 1.0 / sqrt(where(curvature > precision, curvature, precision))
        lowest, highest = where(score > 0.0, effect, lowest), where(score < 0.0, effect, highest)
        newton, middle = effect + score * width * width, 0.5 * (lowest + highest)
        effect = where(newton < lowest, middle, where(newton > highest, middle, newton))
        if lanes.largest(abs(score) * width) < 0.02:
            break
    return effect, width, height


@inner
def _add_outcomes_gradient(data: JointIntervals, batch: int, share: Lanes) -> None:
    first = data.first_row[batch]
    for row in range(first, data.first_row[batch + 1]):
        by_lower, by_upper = (
            load(data.expected, row - first, 0) * share,
            load(data.expected, row - first, LANES) * share,
        )
        leaving.add_residual(data.model, data.design, row, -(by_lower + by_upper))
        store(data.expected, row - first, 0, by_lower)
        store(data.expected, row - first, LANES, by_upper)
        for side in range(2):
            for lane in range(LANES):
                k = data.interval[row, lane]
                if k >= 0 and data.positions[k + side] >= 0:
                    data.model.sums[data.positions[k + side], 0] += data.expected[
                        row - first, LANES * side + lane
                    ]


def log_likelihood(data: JointIntervals) -> float:
    """A routine."""
    model, hazards, by_cause = data.model, data.hazards, data.by_cause
    leaving.begin(model)
    for batch in range(data.random.size):
        sd = model.values[data.random[batch]]
        rows, nodes = (
            data.first_row[batch + 1] - data.first_row[batch],
            hazards.first_row[batch + 1] - hazards.first_row[batch],
        )
        _set_ends(data, batch)
        at_event, tilt, _ = leaving.prepare(model, hazards, batch)
        for cause in range(hazards.baseline.size):
            for k in range(3):
                store(by_cause, cause, LANES * k, same(0.0))
            for at in range(1, nodes):
                rate = leaving.rate(load(hazards.log_hazard, at, LANES * cause))
                store(hazards.expected, at, LANES * cause, rate)
                add_to(by_cause, cause, 0, rate)
        mode, width, peak = _mode(data, batch, tilt, sd)
        total, once, twice = same(0.0), same(0.0), same(0.0)
        for node in range(data.rule.shape[1]):
            effect = mode + width * data.rule[0, node]
            log_term = _integrand(data, batch, effect, tilt, 1.0 / (sd * sd))[0]
            weight = special.exp(log_term + data.rule[1, node] - peak)
            total, once, twice = (
                total + weight,
                once + weight * effect,
                twice + weight * effect * effect,
            )
            for at in range(rows):
                add_to(data.expected, at, 0, weight * load(data.slopes, at, 0))
                add_to(data.expected, at, LANES, weight * load(data.slopes, at, LANES))
            for cause in range(hazards.baseline.size):
                weighted = weight * load(by_cause, cause, LANES)
                add_to(by_cause, cause, 2 * LANES, weighted)
                add_to(
                    hazards.d_linear,
                    3 * cause + VALUE,
                    0,
                    -(weighted * effect * load(by_cause, cause, 0)),
                )
            if len(model.drawn):
                leaving.offer(model, batch, weight, total, (effect, same(0.0), same(1.0)))
        for cause in range(hazards.baseline.size):
            for at in range(1, nodes):
                expected = load(hazards.expected, at, LANES * cause) * load(
                    by_cause, cause, 2 * LANES
                )
                store(hazards.expected, at, LANES * cause, expected)
        share = 1.0 / total
        leaving.add_gradient(model, hazards, batch, share, once * share, same(0.0))
        _add_outcomes_gradient(data, batch, share)
        add_to(model.sums, data.random[batch], 0, (twice * share / (sd * sd) - 1.0) / sd)
        store(model.log_likelihood, batch, 0, at_event + peak + special.log(total * width / sd))
    result = leaving.finish(model)
    return result if result < math.inf else -math.inf
