"""The probability of a category or a range of counts at each node of the latent process."""

import math
from typing import NamedTuple

from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.kernels import intervals, lanes, special
from mnarflow.kernels.codes import INTERVAL, NEGATIVE_BINOMIAL, OPEN_END, POISSON, PROBIT
from mnarflow.kernels.intervals import Noise
from mnarflow.kernels.jit import inner
from mnarflow.kernels.lanes import LANES, Lanes, add_to, load, same, store, where

TABULATED = 16
"""The constants of counts below this are worked out once for all cells."""
_LARGEST_U = 40.0

U, D_U, _MEAN, _LOG_RATIO, _RECIPROCAL = range(5)
WORK_ROWS = 5
"""A cell's u and its derivative, the mean μ = eᵘ, log(1 + μ / size), and 1 / (size + μ)."""


class Emissions(NamedTuple):
    """Emission e is the event `lowest[e]` ≤ y ≤ `highest[e]`, and has that `row` of its table.

    `highest` is `OPEN_END` for a tail, so (0, `OPEN_END`) is certain. An `alone` emission is a
    subject's only choice at its visit, so it may be rescaled.
    """

    lowest: Ints
    highest: Ints
    alone: Bools
    row: Ints


class Law(NamedTuple):
    """The parameters of eq. (23). `family` is a code, and `size` the negative binomial's.

    Category k lies between `boundaries` k and k + 1. `constants` is room, (2, `TABULATED` + 1).
    """

    family: int
    size: float
    noise: Noise
    boundaries: Floats
    constants: Floats


class Table(NamedTuple):
    """Probabilities, and their slopes in u and in the size or the upper boundary, (row, node).

    A row has been divided by exp(`log_scale[row]`). `work` is (`WORK_ROWS`, node).
    """

    probability: Floats
    by_u: Floats
    by_other: Floats
    d_probability: Floats
    work: Floats
    log_scale: Floats


@inner
def _stirling(x: float) -> tuple[float, float]:
    """log Γ(x) and ψ(x), to 11 digits from x = `TABULATED` on."""
    log, r = special.log(x), 1.0 / x
    s = r * r
    log_gamma = (
        (x - 0.5) * log - x + 0.5 * special.LOG_2PI + r * (1 / 12 - s * (1 / 360 - s / 1260))
    )
    return log_gamma, log - 0.5 * r - s * (1 / 12 - s * (1 / 120 - s / 252))


@inner
def tabulate_constants(family: int, size: float, constants: Floats) -> None:
    """By small count, what `_constants` gives. In the last column, what it adds for larger ones."""
    constant = by_size = rising = 0.0
    for k in range(TABULATED):
        constants[0, k], constants[1, k] = constant + rising, by_size
        constant -= math.log(k + 1.0)
        if family == NEGATIVE_BINOMIAL:
            rising += math.log1p(k / size)
            by_size += 1.0 / (k + size)
    log_gamma, digamma = _stirling(TABULATED + size)
    constants[0, TABULATED], constants[1, TABULATED] = rising - log_gamma, by_size - digamma


@inner
def _constants(law: Law, k: float) -> tuple[float, float]:
    """The part of count k's log probability that is free of u, and ψ(k + size) − ψ(size)."""
    if k < TABULATED:
        return law.constants[0, int(k)], law.constants[1, int(k)]
    constant = -_stirling(k + 1.0)[0]
    if law.family == POISSON:
        return constant, 0.0
    log_gamma, digamma = _stirling(k + law.size)
    constant += log_gamma + law.constants[0, TABULATED] - (k - TABULATED) * special.log(law.size)
    return constant, digamma + law.constants[1, TABULATED]


@inner
def _log_count(law: Law, k: float, constant: float, work: Floats, s: int) -> Lanes:
    if law.family == POISSON:
        return constant + k * load(work, U, s) - load(work, _MEAN, s)
    return constant + k * load(work, U, s) - (k + law.size) * load(work, _LOG_RATIO, s)


@inner
def _add_count(law: Law, k: float, weight: float, rescale: bool, table: Table, row: int) -> float:
    """Add `weight` × count k's probability to a `row`. Returns the log of a factor left out."""
    work, shift = table.work, 0.0
    constant, by_size = _constants(law, k)
    if rescale:
        top = same(-math.inf)
        for s in range(0, work.shape[1], LANES):
            term = _log_count(law, k, constant, work, s)
            top = where(term > top, term, top)
        shift = lanes.largest(top)
    for s in range(0, work.shape[1], LANES):
        term = weight * special.exp(_log_count(law, k, constant - shift, work, s))
        excess = k - load(work, _MEAN, s)
        if law.family == NEGATIVE_BINOMIAL:
            excess *= load(work, _RECIPROCAL, s)
            add_to(table.by_other, row, s, term * (by_size - load(work, _LOG_RATIO, s) - excess))
            excess *= law.size
        add_to(table.probability, row, s, term)
        add_to(table.by_u, row, s, term * excess)
    return shift


@inner
def _add_range(
    law: Law, lowest: int, highest: int, weight: float, rescale: bool, table: Table, row: int
) -> float:
    """`_add_count` over a range. A run of counts within an SD is summed by Gauss's three points."""
    start, shift = lowest, 0.0
    while start <= highest:
        run = 1
        if start >= TABULATED:
            variance = start if law.family == POISSON else start + start * start / law.size
            run = min(highest + 1 - start, int(min(math.sqrt(variance), 0.3 * start)))
        if run < 3:
            run, points, side, outer = 1, 0, 0.0, 0.0
        else:
            points, side = 1, math.sqrt((3 * run * run - 7) / 20)
            outer = run * (run * run - 1) / (24 * side * side)
        for point in range(-points, points + 1):
            k, share = start + 0.5 * (run - 1) + point * side, outer if point else run - 2 * outer
            shift = _add_count(law, k, weight * share, rescale, table, row)
        start += run
    return shift


@inner
def _fill_counts(
    emissions: Emissions, first: int, end: int, law: Law, zero: float, table: Table
) -> None:
    probability, by_u, by_size, _, work, log_scale = table
    width = work.shape[1]
    for s in range(0, width, LANES):
        u = load(work, U, s)
        mean = special.exp(where(u < _LARGEST_U, u, _LARGEST_U))
        store(work, _MEAN, s, mean)
        if law.family == NEGATIVE_BINOMIAL:
            store(work, _LOG_RATIO, s, special.log(1.0 + mean * (1.0 / law.size)))
            # It goes on rising where the mean is held, or the likelihood would have a false peak.
            add_to(work, _LOG_RATIO, s, where(u < _LARGEST_U, 0.0, u - _LARGEST_U))
            store(work, _RECIPROCAL, s, 1.0 / (law.size + mean))
    for e in range(first, end):
        row, lowest, highest = emissions.row[e], emissions.lowest[e], emissions.highest[e]
        weight, start, below = 1.0 - zero, zero if lowest == 0 else 0.0, e
        is_tail = highest == OPEN_END
        if is_tail:
            # A tail is what the lower counts leave. The emissions just before may hold those.
            while below > first and lowest > 0 and emissions.highest[below - 1] == lowest - 1:
                if emissions.alone[below - 1]:
                    break
                below -= 1
                lowest = emissions.lowest[below]
            lowest, highest, weight, start = 0, lowest - 1, -weight, weight if lowest else 1.0
        for s in range(0, width, LANES):
            total, slope, other = same(start), same(0.0), same(0.0)
            for lower in range(row - (e - below), row):
                total -= load(probability, lower, s)
                slope -= load(by_u, lower, s)
                other -= load(by_size, lower, s)
            store(probability, row, s, total)
            store(by_u, row, s, slope)
            store(by_size, row, s, other)
        rescale = emissions.alone[e] and start == 0.0
        log_scale[row] = _add_range(law, lowest, highest, weight, rescale, table, row)
        for s in range(0, width if is_tail else 0, LANES):
            total = load(probability, row, s)
            store(probability, row, s, where(total < 0.0, 0.0, total))


@inner
def _upper_boundary(highest: int) -> int:
    return -1 if highest == OPEN_END else highest + 1


@inner
def fill_emissions(
    emissions: Emissions, first: int, end: int, law: Law, zero: float, table: Table
) -> None:
    """Fill the rows of one cell's emissions by eq. (23), at the u in `table.work`.

    `zero` is the probability of a structural zero.
    """
    if law.family != PROBIT and law.family != INTERVAL:
        _fill_counts(emissions, first, end, law, zero, table)
        return
    probability, by_u, by_upper, _, work, log_scale = table
    for e in range(first, end):
        row, lowest, highest = emissions.row[e], emissions.lowest[e], emissions.highest[e]
        log_scale[row] = 0.0
        if law.family == PROBIT:
            sign = -1.0 if highest == 0 else 1.0
            shift = math.inf if highest == OPEN_END else 0.0
            for s in range(0, work.shape[1], LANES):
                cdf, density = special.normal_cdf_and_density(sign * load(work, U, s) + shift)
                store(probability, row, s, cdf)
                store(by_u, row, s, sign * density)
            continue
        lower, upper = law.boundaries[lowest], law.boundaries[_upper_boundary(highest)]
        for s in range(0, work.shape[1], LANES):
            inside, slope, at_upper = intervals.between(law.noise, lower, upper, load(work, U, s))
            store(probability, row, s, inside)
            store(by_u, row, s, slope)
            store(by_upper, row, s, at_upper)


@inner
def emissions_adjoint(
    emissions: Emissions,
    first: int,
    end: int,
    family: int,
    zero: float,
    table: Table,
    d_boundaries: Floats,
) -> tuple[float, float]:
    """From one cell's `d_probability`, set the derivative by its u and add to `d_boundaries`.

    Returns the derivatives by the size and by the logit of `zero`.
    """
    probability, by_u, by_other, d_probability, work, _ = table
    d_size = d_zero = 0.0
    has_other = family != PROBIT and family != POISSON
    for e in range(first, end):
        row, lowest = emissions.row[e], emissions.lowest[e]
        d_shift, d_other, d_structural = same(0.0), same(0.0), same(0.0)
        for s in range(0, work.shape[1], LANES):
            weight = load(d_probability, row, s)
            d_u = weight * load(by_u, row, s)
            store(work, D_U, s, d_u if e == first else d_u + load(work, D_U, s))
            if has_other:
                d_shift += d_u
                d_other += weight * load(by_other, row, s)
            if zero > 0.0:
                d_structural += weight * (int(lowest == 0) - load(probability, row, s))
        if family == INTERVAL:
            # Moving both ends of an interval is moving u the other way.
            d_boundaries[_upper_boundary(emissions.highest[e])] += lanes.total(d_other)
            d_boundaries[lowest] -= lanes.total(d_shift + d_other)
        elif family != PROBIT:
            d_size += lanes.total(d_other)
            d_zero += zero * lanes.total(d_structural)
    return d_size, d_zero
