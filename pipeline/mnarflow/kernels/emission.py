"""The probability of a binary value or a range of counts at each node of the latent process."""

import math
from typing import NamedTuple

import numpy as np

from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.kernels import special
from mnarflow.kernels.codes import NEGATIVE_BINOMIAL, OPEN_END, POISSON, PROBIT
from mnarflow.kernels.jit import inline, inner, kernel

_RESTART = 16


class Emissions(NamedTuple):
    """Emission e is the event `lowest[e]` ≤ y ≤ `highest[e]`, at predictor + loadings × node.

    `highest` is `OPEN_END` for a tail, so (0, `OPEN_END`) is certain. An `alone` emission is a
    subject's only choice at its visit, so it may be rescaled. `loadings` is (emission, term).
    """

    lowest: Ints
    highest: Ints
    alone: Bools
    loadings: Floats


class EmissionLaw(NamedTuple):
    """The parameters of eq. (23). `family` is a code, and `size` the negative binomial's.

    `predictor` and `zero`, the probability of a structural zero, are by emission. `nodes` is
    (term, node).
    """

    family: int
    size: float
    predictor: Floats
    zero: Floats
    nodes: Floats


class EmissionTable(NamedTuple):
    """Probabilities and their slopes in u and in the size, each (emission, node).

    Row e has been divided by exp(`log_scale[e]`). For the probit, `by_u` is φ, with no sign.
    """

    probability: Floats
    by_u: Floats
    by_size: Floats
    log_scale: Floats


class EmissionAdjoints(NamedTuple):
    """Derivatives by the arrays of an `EmissionLaw`, with `zero` on the logit scale."""

    predictor: Floats
    zero_logit: Floats
    nodes: Floats


class _CountRoom(NamedTuple):
    """`u` is by node, and `rows` is (quantity, node)."""

    u: Floats
    rows: Floats


# The quantities: the mean μ = eᵘ, log(1 + μ / size), a count's probability, and 1 / (size + μ).
_MEAN, _LOG_RATIO, _TERM, _RECIPROCAL = range(4)


@inline
def _digamma(x: float) -> float:
    total = 0.0
    while x < 10.0:
        total -= 1.0 / x
        x += 1.0
    s = 1.0 / (x * x)
    return total + math.log(x) - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))


@inner
def _log_count(family: int, k: int, size: float, work: _CountRoom) -> None:
    """Put the log probability of count k at each node in `work.term`."""
    u, rows = work
    out = rows[_TERM]
    constant = -math.lgamma(k + 1.0)
    if family == POISSON:
        for s in range(u.size):
            out[s] = constant + k * u[s] - rows[_MEAN, s]
    else:
        constant += math.lgamma(k + size) - math.lgamma(size) - k * math.log(size)
        for s in range(u.size):
            out[s] = constant + k * u[s] - (k + size) * rows[_LOG_RATIO, s]


@inner
def _sum_counts(
    law: EmissionLaw,
    counts: tuple[int, int],
    rescale: bool,
    work: _CountRoom,
    table: EmissionTable,
    e: int,
) -> float:
    """Sum the probabilities from the first of `counts` to the second into row e of `table`.

    Returns the log of any factor taken out.
    """
    family, size = law.family, law.size
    u, rows = work
    lowest, highest = counts
    total, by_u, by_size = table.probability[e], table.by_u[e], table.by_size[e]
    nodes, term, shift = u.size, rows[_TERM], 0.0
    for s in range(nodes):
        rows[_MEAN, s] = special.exp(u[s] if u[s] < 40.0 else 40.0)
        total[s] = by_u[s] = 0.0
    if family == NEGATIVE_BINOMIAL:
        for s in range(nodes):
            rows[_LOG_RATIO, s] = special.log(1.0 + rows[_MEAN, s] / size)
            rows[_RECIPROCAL, s] = 1.0 / (size + rows[_MEAN, s])
            by_size[s] = 0.0
    harmonic = _digamma(lowest + size) - _digamma(size) if family == NEGATIVE_BINOMIAL else 0.0
    for k in range(lowest, highest + 1):
        # The recurrence starts afresh now and then, or a term that had underflowed would stay 0.
        if (k - lowest) % _RESTART == 0:
            _log_count(family, k, size, work)
            if rescale:
                shift = term[0]
                for s in range(nodes):
                    shift = max(shift, term[s])
            for s in range(nodes):
                term[s] = special.exp(term[s] - shift)
        if family == POISSON:
            ratio = 1.0 / (k + 1.0)
            for s in range(nodes):
                total[s] += term[s]
                by_u[s] += term[s] * (k - rows[_MEAN, s])
                term[s] *= rows[_MEAN, s] * ratio
        else:
            ratio = (k + size) / (k + 1.0)
            for s in range(nodes):
                excess = (k - rows[_MEAN, s]) * rows[_RECIPROCAL, s]
                total[s] += term[s]
                by_u[s] += term[s] * excess * size
                by_size[s] += term[s] * (harmonic - rows[_LOG_RATIO, s] - excess)
                term[s] *= rows[_MEAN, s] * rows[_RECIPROCAL, s] * ratio
            harmonic += 1.0 / (k + size)
    return shift


@kernel
def fill_emissions(emissions: Emissions, law: EmissionLaw, table: EmissionTable) -> None:
    """Fill `table` with each emission's probability at each node, eq. (23)."""
    width = table.probability.shape[1]
    _fill_rows(emissions, law, table, _CountRoom(np.empty(width), np.zeros((4, width))))
    if law.family == PROBIT:
        # One long loop vectorises better than a short one per emission.
        cdf, density = table.probability.reshape(-1), table.by_u.reshape(-1)
        for j in range(cdf.size):
            cdf[j], density[j] = special.normal_cdf_and_density(density[j])


@inner
def _fill_rows(
    emissions: Emissions, law: EmissionLaw, table: EmissionTable, work: _CountRoom
) -> None:
    """Finish the rows of counts. For the probit, only leave the argument of Φ in `table.by_u`."""
    family, _, predictor, zero, nodes = law
    count, width = table.probability.shape
    for e in range(count):
        lowest, highest = emissions.lowest[e], emissions.highest[e]
        target = table.by_u[e] if family == PROBIT else work.u
        sign = -1.0 if family == PROBIT and highest == 0 else 1.0
        centre = math.inf if family == PROBIT and highest == OPEN_END else sign * predictor[e]
        for s in range(width):
            target[s] = centre
        for k in range(nodes.shape[0]):
            loading = sign * emissions.loadings[e, k]
            for s in range(width):
                target[s] += loading * nodes[k, s]
        table.log_scale[e] = 0.0
        if family == PROBIT:
            continue
        total, by_u, by_size = table.probability[e], table.by_u[e], table.by_size[e]
        keep, start = 1.0 - zero[e], zero[e] if lowest == 0 else 0.0
        if highest == OPEN_END:
            _sum_counts(law, (0, lowest - 1), False, work, table, e)
            keep, start = -keep, start + keep
        else:
            alone = emissions.alone[e] and start == 0.0
            table.log_scale[e] = _sum_counts(law, (lowest, highest), alone, work, table, e)
        for s in range(width):
            total[s] = max(start + keep * total[s], 0.0)
            by_u[s] *= keep
        if family == NEGATIVE_BINOMIAL:
            for s in range(width):
                by_size[s] *= keep


@kernel
def emissions_adjoint(
    emissions: Emissions,
    law: EmissionLaw,
    table: EmissionTable,
    d_table: Floats,
    result: EmissionAdjoints,
) -> float:
    """Carry `d_table` (emission, node), the derivative by the probabilities, back to `result`.

    It overwrites `d_table`, and returns the derivative by the size.
    """
    family, zero = law.family, law.zero
    d_predictor, d_zero_logit, d_nodes = result
    d_size = 0.0
    count, width = table.probability.shape
    for e in range(count):
        weight = d_table[e]
        if zero[e] > 0.0:
            includes_zero = 1.0 if emissions.lowest[e] == 0 else 0.0
            total = 0.0
            for s in range(width):
                total += weight[s] * (includes_zero - table.probability[e, s])
            d_zero_logit[e] = zero[e] * total
        if family == NEGATIVE_BINOMIAL:
            for s in range(width):
                d_size += weight[s] * table.by_size[e, s]
        sign = -1.0 if family == PROBIT and emissions.highest[e] == 0 else 1.0
        total = 0.0
        for s in range(width):
            weight[s] *= sign * table.by_u[e, s]
            total += weight[s]
        d_predictor[e] = total
        for k in range(d_nodes.shape[0]):
            loading = emissions.loadings[e, k]
            for s in range(width):
                d_nodes[k, s] += loading * weight[s]
    return d_size
