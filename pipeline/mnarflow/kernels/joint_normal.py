"""The joint likelihood of a normal or t outcome at own times, and of when and why each one left.

Given the outcomes, the random intercept and slope are normal, in a t model once its precision is
given too. Only the hazards' part is integrated numerically, by adaptive Gauss–Hermite quadrature.
The gradient is the expected score with the random effects known.
"""

import math
from typing import NamedTuple

from mnarflow.core.types import Floats, Ints
from mnarflow.kernels import lanes, leaving, special
from mnarflow.kernels.codes import SLOPE, VALUE
from mnarflow.kernels.jit import inner
from mnarflow.kernels.lanes import LANES, Lanes, add_to, load, same, sqrt, store, where

_MOST_PASSES = 50
_TOTAL, _INTERCEPT, _SLOPE, _W, _W0, _W1, _W00, _W01, _W11 = range(9)
"""The rows of `moments`: of 1, of each effect, and of the precision times the effects' products."""


class Rules(NamedTuple):
    """Gauss–Hermite nodes for the `slope` and then the `intercept`, above their log weights.

    `precision` (batch) has nodes for a t model's, with a mean of 1, and these `log_weights`.
    The search for the nodes' centre ends at this `tolerance`.
    """

    slope: Floats
    intercept: Floats
    precision: Floats
    log_weights: Floats
    tolerance: float


class JointNormal(NamedTuple):
    """A batch has the measurements from `first_row` on, and rows of zeros where a subject has none.

    By batch: where the values have its `sigma` and its `random` effects' parameters, and in `sizes`
    the sums of 1, time and time², and the density's constant. `df` is 0 for the normal.
    The rest is room: `residual` by row, `rate` by row and cause, and `by_cause` by cause.
    """

    model: leaving.Model
    hazards: leaving.Hazards
    rules: Rules
    first_row: Ints
    y: Floats
    seen: Floats
    time: Floats
    design: Floats
    sigma: Ints
    random: Ints
    sizes: Floats
    has_slope: int
    df: float
    residual: Floats
    rate: Floats
    by_cause: Floats
    moments: Floats


@inner
def _hazard_at(
    hazards: leaving.Hazards, batch: int, normal: tuple[Lanes, ...], z1: Lanes, z0: Lanes
) -> tuple[Lanes, ...]:
    """The cumulative hazard at these standard scores, and its first and second derivatives."""
    mean0, mean1, sd1, shared, sd0 = normal
    b0, b1, first = mean0 + shared * z1 + sd0 * z0, mean1 + sd1 * z1, hazards.first_row[batch]
    total, d1, d0, d11, d10, d00 = (
        same(1e-100),
        same(0.0),
        same(0.0),
        same(0.0),
        same(0.0),
        same(0.0),
    )
    for cause in range(hazards.baseline.size):
        of_value, of_slope = leaving.associations(hazards, cause)
        plain, once, twice = same(0.0), same(0.0), same(0.0)
        for row in range(first + 1, hazards.first_row[batch + 1]):
            by_slope = of_value * load(hazards.loading, row, 0) + of_slope
            log_hazard = load(hazards.log_hazard, row - first, LANES * cause)
            hazard = leaving.rate(log_hazard + of_value * b0 + by_slope * b1)
            by_z1 = of_value * shared + by_slope * sd1
            plain, once, twice = (
                plain + hazard,
                once + hazard * by_z1,
                twice + hazard * by_z1 * by_z1,
            )
        by_z0 = of_value * sd0
        total, d1, d0 = total + plain, d1 + once, d0 + plain * by_z0
        d11, d10, d00 = d11 + twice, d10 + once * by_z0, d00 + plain * by_z0 * by_z0
    return total, d1, d0, d11, d10, d00


@inner
def _mode(
    data: JointNormal, batch: int, normal: tuple[Lanes, ...], tilt1: Lanes, tilt0: Lanes
) -> tuple[Lanes, ...]:
    """The integrand's mode in standard scores, its curvature, and the cumulative hazard there.

    Each pass takes the log of the cumulative hazard as linear, which Lambert's W solves. Newton's
    method would come down from a large hazard by only a factor of e at a time. A step that
    overshoots is halved.
    """
    z1, z0, hazard = same(0.0), same(0.0), same(0.0)
    k11, k10, k00 = same(1.0), same(0.0), same(1.0)
    best, best1, best0 = same(-math.inf), same(0.0), same(0.0)
    for _ in range(_MOST_PASSES if data.hazards.baseline.size else 0):
        total, d1, d0, d11, d10, d00 = _hazard_at(data.hazards, batch, normal, z1, z0)
        each = 1.0 / total
        a1, a0 = d1 * each, d0 * each
        exponent = a1 * (tilt1 - z1) + a0 * (tilt0 - z0)
        tilted = total * leaving.rate(exponent)
        x = (a1 * a1 + a0 * a0) * tilted + 1e-6
        rough = special.log(1.0 + x) + where(exponent > leaving.CAP, exponent - leaving.CAP, 0.0)
        hazard = tilted * rough * (1.0 - special.log(1.0 + rough) / (2.0 + rough)) / x
        k11, k10, k00 = 1.0 + hazard * each * d11, hazard * each * d10, 1.0 + hazard * each * d00
        step1, step0 = tilt1 - a1 * hazard - z1, tilt0 - a0 * hazard - z0
        along = hazard * (a1 * step1 + a0 * step0)
        force1, force0, inverse = (
            step1 + a1 * along,
            step0 + a0 * along,
            1.0 / (k11 * k00 - k10 * k10),
        )
        step1, step0 = (
            (k00 * force1 - k10 * force0) * inverse,
            (k11 * force0 - k10 * force1) * inverse,
        )
        # Twice the error in the log hazard that comes of taking it as linear.
        linear = a1 * step1 + a0 * step0
        bend = (
            each * (d11 * step1 * step1 + 2.0 * d10 * step1 * step0 + d00 * step0 * step0)
            - linear * linear
        )
        height = z1 * (tilt1 - 0.5 * z1) + z0 * (tilt0 - 0.5 * z0) - total
        overshot = height < best - 1e-3
        best, best1, best0 = (
            where(overshot, best, height),
            where(overshot, best1, z1),
            where(overshot, best0, z0),
        )
        z1 = where(overshot, 0.5 * (z1 + best1), z1 + step1)
        z0 = where(overshot, 0.5 * (z0 + best0), z0 + step0)
        doubt = where(overshot, 1.0, bend + 0.02 * linear * linear)
        if not lanes.largest(doubt) > data.rules.tolerance:
            break
    return z1, z0, k11, k10, k00, hazard


@inner
def _add_nodes(
    data: JointNormal,
    batch: int,
    normal: tuple[Lanes, ...],
    tilts: tuple[Lanes, Lanes],
    mode: tuple[Lanes, ...],
    log_weight: Lanes,
    precision: Lanes,
) -> None:
    """Add to the moments and the expected hazards, over the nodes about one mode."""
    hazards, rules, moments, by_cause = data.hazards, data.rules, data.moments, data.by_cause
    mean0, mean1, sd1, shared, sd0 = normal
    mode1, mode0, k11, k10, k00, _ = mode
    width0 = 1.0 / sqrt(k00)
    lean = k10 * width0 * width0
    width1, first = 1.0 / sqrt(k11 - k10 * lean), hazards.first_row[batch]
    for outer in range(rules.slope.shape[1]):
        z1 = mode1 + width1 * rules.slope[0, outer]
        middle = mode0 - lean * (z1 - mode1)
        b1, centre = mean1 + sd1 * z1, mean0 + shared * z1 + sd0 * middle
        # The intercept multiplies a whole hazard, so time is integrated once for each slope.
        for cause in range(hazards.baseline.size):
            of_value, of_slope = leaving.associations(hazards, cause)
            level, by_time, plain, timed = (
                of_value * centre + of_slope * b1,
                of_value * b1,
                same(0.0),
                same(0.0),
            )
            for row in range(first + 1, hazards.first_row[batch + 1]):
                time = load(hazards.loading, row, 0)
                rate = leaving.rate(
                    load(hazards.log_hazard, row - first, LANES * cause) + level + by_time * time
                )
                store(data.rate, row - first, LANES * cause, rate)
                plain, timed = plain + rate, timed + rate * time
            for k, value in enumerate((plain, timed, same(0.0), same(0.0))):
                store(by_cause, cause, LANES * k, value)
        log_outer = log_weight + rules.slope[1, outer] + z1 * (tilts[0] - 0.5 * z1)
        total, once, twice = same(0.0), same(0.0), same(0.0)
        for node in range(rules.intercept.shape[1]):
            z0 = middle + width0 * rules.intercept[0, node]
            move, log_term = (
                sd0 * (z0 - middle),
                log_outer + rules.intercept[1, node] + z0 * (tilts[1] - 0.5 * z0),
            )
            for cause in range(hazards.baseline.size):
                ratio = leaving.rate(leaving.associations(hazards, cause)[0] * move)
                store(by_cause, cause, 4 * LANES, ratio)
                log_term -= ratio * load(by_cause, cause, 0)
            weight, b0 = special.exp(log_term) * width0 * width1, centre + move
            total, once, twice = total + weight, once + weight * b0, twice + weight * b0 * b0
            for cause in range(hazards.baseline.size):
                weighted = weight * load(by_cause, cause, 4 * LANES)
                add_to(by_cause, cause, 2 * LANES, weighted)
                add_to(by_cause, cause, 3 * LANES, weighted * b0)
            if len(data.model.drawn):
                leaving.offer(
                    data.model, batch, weight, load(moments, _TOTAL, 0) + total, (b0, b1, precision)
                )
        for cause in range(hazards.baseline.size):
            plain, timed = load(by_cause, cause, 0), load(by_cause, cause, LANES)
            weighted, with_intercept = (
                load(by_cause, cause, 2 * LANES),
                load(by_cause, cause, 3 * LANES),
            )
            for at in range(1, hazards.first_row[batch + 1] - first):
                add_to(
                    hazards.expected,
                    at,
                    LANES * cause,
                    weighted * load(data.rate, at, LANES * cause),
                )
            add_to(
                hazards.d_linear,
                3 * cause + VALUE,
                0,
                -(plain * with_intercept + timed * weighted * b1),
            )
            add_to(hazards.d_linear, 3 * cause + SLOPE, 0, -(plain * weighted * b1))
        for k, moment in enumerate((total, once, total * b1)):
            add_to(moments, _TOTAL + k, 0, moment)
        for k, moment in enumerate((total, once, total * b1, twice, once * b1, total * b1 * b1)):
            add_to(moments, _W + k, 0, precision * moment)


@inner
def _given_precision(
    data: JointNormal,
    batch: int,
    given_outcomes: tuple[Lanes, ...],
    slopes: tuple[Lanes, Lanes],
    precision: Lanes,
) -> tuple[tuple[Lanes, ...], tuple[Lanes, Lanes], tuple[Lanes, ...]]:
    """The effects' distribution, an event's `slopes` in its standard scores, and the mode."""
    mean0, mean1, sd1, shared, sd0 = given_outcomes
    spread = 1.0 / sqrt(precision)
    normal = mean0, mean1, sd1 * spread, shared * spread, sd0 * spread
    tilts = slopes[0] * normal[3] + slopes[1] * normal[2], slopes[0] * normal[4]
    return normal, tilts, _mode(data, batch, normal, tilts[0], tilts[1])


@inner
def _integrate(
    data: JointNormal, batch: int, given_outcomes: tuple[Lanes, ...], count: Lanes, distance: Lanes
) -> Lanes:
    """The log of the hazards' expected likelihood. It sets the moments, and adds their gradient.

    Given the outcomes, a t's precision is gamma, with twice its shape and rate in `count` and
    `distance`. Leaving can show a subject to be an outlier, and then the nodes follow.
    """
    at_event, by_intercept, by_slope = leaving.prepare(data.model, data.hazards, batch)
    (mean0, mean1), slopes = given_outcomes[:2], (by_intercept, by_slope)
    for k in range(len(data.moments)):
        store(data.moments, k, 0, same(0.0))
    centre, peak, node, passes = count / distance, same(0.0), 0, 0
    is_centred = not (data.df and data.hazards.baseline.size)
    while node < data.rules.log_weights.size:
        ratio = load(data.rules.precision, batch, LANES * node) if is_centred else same(1.0)
        normal, tilts, mode = _given_precision(data, batch, given_outcomes, slopes, centre * ratio)
        if not is_centred:
            moved = count / (distance + (mode[0] * mode[0] + mode[1] * mode[1]) / centre)
            passes += 1
            is_centred = (
                passes == _MOST_PASSES or not lanes.largest(abs(moved / centre - 1.0)) > 0.1
            )
            centre = moved
            continue
        log_weight = same(data.rules.log_weights[node])
        if data.df:
            shrunk = centre * distance / count
            log_weight += 0.5 * count * (special.log(shrunk) + ratio * (1.0 - shrunk))
        if node == 0:  # The likeliest. Terms are measured from it, so that none overflows.
            peak = (
                log_weight
                + mode[0] * (tilts[0] - 0.5 * mode[0])
                + mode[1] * (tilts[1] - 0.5 * mode[1])
                - mode[5]
            )
        _add_nodes(data, batch, normal, tilts, mode, log_weight - peak, centre * ratio)
        node += 1
    total = load(data.moments, _TOTAL, 0) + 1e-250
    share = 1.0 / total
    for k in range(len(data.moments)):
        store(data.moments, k, 0, load(data.moments, k, 0) * share)
    effects = load(data.moments, _INTERCEPT, 0), load(data.moments, _SLOPE, 0)
    leaving.add_gradient(data.model, data.hazards, batch, share, effects[0], effects[1])
    found = at_event + by_intercept * mean0 + by_slope * mean1 + peak + special.log(total)
    # Where the nodes missed the mode they find nothing, and the `peak` may be far too high.
    return where(total < 1e-240, -abs(found) - 500.0, where(found > leaving.CAP, -math.inf, found))


@inner
def _add_effects_gradient(data: JointNormal, at: int, sd0: float, sd1: float, rho: float) -> None:
    v00 = load(data.moments, _W00, 0) * (1.0 / (sd0 * sd0))
    v01 = load(data.moments, _W01, 0) * (1.0 / (sd0 * sd1))
    v11, rest = load(data.moments, _W11, 0) * (1.0 / (sd1 * sd1)), 1.0 / (1.0 - rho * rho)
    add_to(data.model.sums, at, 0, ((v00 - rho * v01) * rest - 1.0) * (1.0 / sd0))
    if data.has_slope:
        add_to(data.model.sums, at + 1, 0, ((v11 - rho * v01) * rest - 1.0) * (1.0 / sd1))
        by_rho = rho + (v01 * (1.0 + rho * rho) - rho * (v00 + v11)) * rest
        add_to(data.model.sums, at + 2, 0, by_rho * rest)


def log_likelihood(data: JointNormal) -> float:
    """A routine. With no random slope, a stand-in for one loads on nothing."""
    model, moments = data.model, data.moments
    leaving.begin(model)
    for batch in range(data.sigma.size):
        sigma, at = model.values[data.sigma[batch]], data.random[batch]
        sd0, sd1, rho = model.values[at], 1.0, 0.0
        if data.has_slope:
            sd1, rho = model.values[at + 1], model.values[at + 2]
        first, unit = data.first_row[batch], 1.0 / (sigma * sigma)
        squares, c0, c1 = same(0.0), same(0.0), same(0.0)
        for row in range(first, data.first_row[batch + 1]):
            residual = load(data.y, row, 0) - leaving.predicted(model, data.design, row)
            store(data.residual, row - first, 0, residual)
            squares += residual * residual
            c0, c1 = c0 + residual, c1 + residual * load(data.time, row, 0)
        count, squares, c0, c1 = load(data.sizes, batch, 0), squares * unit, c0 * unit, c1 * unit
        a00, a01, a11 = (
            count * unit,
            load(data.sizes, batch, LANES) * unit,
            load(data.sizes, batch, 2 * LANES) * unit,
        )
        # The effects given the outcomes: (G⁻¹ + A)⁻¹ of 2 × 2 matrices, with no inverse of G.
        g00, g01, g11 = sd0 * sd0, sd0 * sd1 * rho, sd1 * sd1
        size = g00 * g11 * (1.0 - rho * rho)
        ratio = 1.0 + g00 * a00 + 2.0 * g01 * a01 + g11 * a11 + size * abs(a00 * a11 - a01 * a01)
        inverse = 1.0 / ratio
        v00, v01, v11 = (
            (g00 + size * a11) * inverse,
            (g01 - size * a01) * inverse,
            (g11 + size * a00) * inverse,
        )
        mean0, mean1, spread = v00 * c0 + v01 * c1, v01 * c0 + v11 * c1, sqrt(v11)
        each = 1.0 / spread
        given_outcomes = mean0, mean1, spread, v01 * each, sqrt(size * inverse) * each
        distance = squares - c0 * mean0 - c1 * mean1
        density = (
            load(data.sizes, batch, 3 * LANES)
            - count * special.log(sigma)
            - 0.5 * special.log(ratio)
        )
        shape, rate = same(1.0), same(1.0)
        if data.df:
            shape, rate = data.df + count, data.df + distance
            density -= 0.5 * shape * special.log(rate / data.df)
        else:
            density -= 0.5 * distance
        store(
            model.log_likelihood,
            batch,
            0,
            density + _integrate(data, batch, given_outcomes, shape, rate),
        )
        w, w0, w1 = load(moments, _W, 0), load(moments, _W0, 0), load(moments, _W1, 0)
        for row in range(first, data.first_row[batch + 1]):
            effect = w0 * load(data.seen, row, 0) + w1 * load(data.time, row, 0)
            leaving.add_residual(
                model, data.design, row, (w * load(data.residual, row - first, 0) - effect) * unit
            )
        explained = (
            a00 * load(moments, _W00, 0)
            + 2.0 * a01 * load(moments, _W01, 0)
            + a11 * load(moments, _W11, 0)
        )
        left = w * squares - 2.0 * (c0 * w0 + c1 * w1) + explained
        add_to(model.sums, data.sigma[batch], 0, (left - count) * (1.0 / sigma))
        _add_effects_gradient(data, at, sd0, sd1, rho)
    total = leaving.finish(model)
    return total if total < math.inf else -math.inf
