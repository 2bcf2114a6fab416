"""The hazards of leaving in a joint model, for a batch of subjects who are one in each lane.

A cause's log hazard is linear in the random intercept and slope. A likelihood sets its part without
them by `prepare`, integrates them out, and leaves the expectations that `add_gradient` needs.
See docs/algorithms.md, "Joint models".
"""

import math
from typing import NamedTuple

from mnarflow.core.types import Floats, Ints
from mnarflow.kernels import lanes, special
from mnarflow.kernels.codes import LEVEL, SLOPE, VALUE
from mnarflow.kernels.jit import inner
from mnarflow.kernels.lanes import LANES, Lanes, add_to, load, same, store, where

CAP = 150.0
_ABSURD, _SPARE = 100.0, -5000.0
"""Past the first, a capped hazard could hide in a product, and make a false mode. A spare node's
log weight is below the second."""


class Model(NamedTuple):
    """What each likelihood at own times has. A table's row holds several runs of lanes.

    The `values` have the mean's coefficients from `coefficients` on. `sums` (value) is the gradient
    by lane, and `log_likelihood` (batch) each subject's. Where `drawn` (batch) has rows, each
    brings a uniform, and is left with an intercept, a slope and a precision drawn by it.
    """

    values: Floats
    gradient: Floats
    coefficients: int
    sums: Floats
    log_likelihood: Floats
    drawn: Floats


class Hazards(NamedTuple):
    """A batch has the rows from `first_row` on: the end of follow-up, and then the nodes in time.

    Each row has a `piece` of the baseline hazard, a `log_weight`, the random slope's `loading`, the
    mean's `design`, and that of its slope if any cause reads it. By batch, `event` marks the cause
    and `last_piece` the piece in which follow-up ended. Each cause's log hazards start at its
    `baseline`. A column of `terms` has a coefficient's `position`, and adds to a `place` in
    `linear` (3 × cause + role).

    The rest is one batch's room. By row: the `mean` and its slope, and each cause's `log_hazard`
    and `expected` hazard. `d_linear` is the derivative by `linear`.
    """

    first_row: Ints
    piece: Ints
    log_weight: Floats
    loading: Floats
    design: Floats
    slope_design: Floats
    event: Floats
    last_piece: Floats
    baseline: Ints
    terms: Floats
    position: Ints
    place: Ints
    linear: Floats
    d_linear: Floats
    mean: Floats
    log_hazard: Floats
    expected: Floats


@inner
def rate(log_rate: Lanes) -> Lanes:
    """A hazard, or a ratio of them. It is capped, so that a product of a few is finite."""
    return special.exp(where(log_rate > CAP, CAP, log_rate))


@inner
def predicted(model: Model, design: Floats, row: int) -> Lanes:
    total = same(0.0)
    for column in range(design.shape[1] // LANES):
        total += load(design, row, LANES * column) * model.values[model.coefficients + column]
    return total


@inner
def add_residual(model: Model, design: Floats, row: int, residual: Lanes) -> None:
    for column in range(design.shape[1] // LANES):
        change = residual * load(design, row, LANES * column)
        add_to(model.sums, model.coefficients + column, 0, change)


@inner
def associations(hazards: Hazards, cause: int) -> tuple[Lanes, Lanes]:
    """With the current value, and with its slope."""
    return load(hazards.linear, 3 * cause + VALUE, 0), load(hazards.linear, 3 * cause + SLOPE, 0)


@inner
def prepare(model: Model, hazards: Hazards, batch: int) -> tuple[Lanes, Lanes, Lanes]:
    """Returns the log hazard of any event, and its slopes in the random intercept and slope."""
    for place in range(len(hazards.linear)):
        store(hazards.linear, place, 0, same(0.0))
        store(hazards.d_linear, place, 0, same(0.0))
    for column in range(hazards.position.size):
        term = load(hazards.terms, batch, LANES * column) * model.values[hazards.position[column]]
        add_to(hazards.linear, hazards.place[column], 0, term)
    first, at_event = hazards.first_row[batch], same(0.0)
    for row in range(first, hazards.first_row[batch + 1]):
        mean = predicted(model, hazards.design, row)
        rise = predicted(model, hazards.slope_design, row)
        store(hazards.mean, row - first, 0, mean)
        store(hazards.mean, row - first, LANES, rise)
        for cause in range(hazards.baseline.size):
            of_value, of_slope = associations(hazards, cause)
            level = load(hazards.linear, 3 * cause + LEVEL, 0) + load(hazards.log_weight, row, 0)
            if row > first:
                level += model.values[hazards.baseline[cause] + hazards.piece[row]]
            log_hazard = level + of_value * mean + of_slope * rise
            store(hazards.log_hazard, row - first, LANES * cause, log_hazard)
            if row > first:
                weight = load(hazards.log_weight, row, 0)
                size = where(weight > _SPARE, log_hazard - weight, 0.0)
                at_event = where(size * size > _ABSURD**2, -math.inf, at_event)
            store(hazards.expected, row - first, LANES * cause, same(0.0))
    by_intercept, by_slope = same(0.0), same(0.0)
    for cause in range(hazards.baseline.size):
        event, log_hazard = (
            load(hazards.event, batch, LANES * cause),
            load(hazards.log_hazard, 0, LANES * cause),
        )
        for piece in range(hazards.last_piece.shape[1] // LANES):
            ended, at = (
                load(hazards.last_piece, batch, LANES * piece),
                hazards.baseline[cause] + piece,
            )
            log_hazard += ended * model.values[at]
            add_to(model.sums, at, 0, event * ended)
        of_value, of_slope = associations(hazards, cause)
        at_event += event * log_hazard
        by_intercept += event * of_value
        by_slope += event * (of_value * load(hazards.loading, first, 0) + of_slope)
    return at_event, by_intercept, by_slope


@inner
def add_gradient(
    model: Model, hazards: Hazards, batch: int, share: Lanes, intercept: Lanes, slope: Lanes
) -> None:
    """The expected score of the hazards, given the random effects' expectations.

    Times `share`, `expected` is each node's hazard, and `d_linear` is minus the integral of the
    hazard times the random part of the value and of the slope.
    """
    first = hazards.first_row[batch]
    for cause in range(hazards.baseline.size):
        event = load(hazards.event, batch, LANES * cause)
        at_end = intercept + slope * load(hazards.loading, first, 0)
        for place, effect in ((3 * cause + VALUE, at_end), (3 * cause + SLOPE, slope)):
            store(
                hazards.d_linear,
                place,
                0,
                load(hazards.d_linear, place, 0) * share + event * effect,
            )
    for row in range(first, hazards.first_row[batch + 1]):
        by_mean, by_rise = same(0.0), same(0.0)
        mean, rise = load(hazards.mean, row - first, 0), load(hazards.mean, row - first, LANES)
        for cause in range(hazards.baseline.size):
            residual = load(hazards.event, batch, LANES * cause)
            if row > first:
                residual = -share * load(hazards.expected, row - first, LANES * cause)
                add_to(model.sums, hazards.baseline[cause] + hazards.piece[row], 0, residual)
            add_to(hazards.d_linear, 3 * cause + LEVEL, 0, residual)
            add_to(hazards.d_linear, 3 * cause + VALUE, 0, residual * mean)
            add_to(hazards.d_linear, 3 * cause + SLOPE, 0, residual * rise)
            of_value, of_slope = associations(hazards, cause)
            by_mean += residual * of_value
            by_rise += residual * of_slope
        add_residual(model, hazards.design, row, by_mean)
        add_residual(model, hazards.slope_design, row, by_rise)
    for column in range(hazards.position.size):
        slope_of_term = load(hazards.d_linear, hazards.place[column], 0)
        add_to(
            model.sums,
            hazards.position[column],
            0,
            load(hazards.terms, batch, LANES * column) * slope_of_term,
        )


@inner
def offer(
    model: Model, batch: int, weight: Lanes, so_far: Lanes, node: tuple[Lanes, Lanes, Lanes]
) -> None:
    """Keep a node with the chance `weight` / `so_far`. The uniform is stretched, to serve again."""
    uniform, chance = load(model.drawn, batch, 0), weight / (so_far + 1e-290)
    taken = uniform < chance
    store(
        model.drawn, batch, 0, where(taken, uniform / chance, (uniform - chance) / (1.0 - chance))
    )
    for k in range(3):
        at = LANES * (k + 1)
        store(model.drawn, batch, at, where(taken, node[k], load(model.drawn, batch, at)))


@inner
def begin(model: Model) -> None:
    for position in range(len(model.sums)):
        store(model.sums, position, 0, same(0.0))


@inner
def finish(model: Model) -> float:
    """Add the lanes' sums to the gradient, and return the log likelihood."""
    for position in range(len(model.sums)):
        model.gradient[position] += lanes.total(load(model.sums, position, 0))
    total = same(0.0)
    for batch in range(len(model.log_likelihood)):
        total += load(model.log_likelihood, batch, 0)
    return lanes.total(total)
