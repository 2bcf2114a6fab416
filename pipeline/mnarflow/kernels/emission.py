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


@inline
def _digamma(x: float) -> float:
    total = 0.0
    while x < 10.0:
        total -= 1.0 / x
        x += 1.0
    s = 1.0 / (x * x)
    return total + math.log(x) - 0.5 / x - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))


@inner
def _log_count(family: int, k: int, size: float, u: Floats, mean: Floats, out: Floats) -> None:
    """Log probability of count k. `mean[0]` is eᵘ and `mean[1]` is log(1 + eᵘ / size)."""
    constant = -math.lgamma(k + 1.0)
    if family == POISSON:
        for s in range(u.size):
            out[s] = constant + k * u[s] - mean[0, s]
    else:
        constant += math.lgamma(k + size) - math.lgamma(size) - k * math.log(size)
        for s in range(u.size):
            out[s] = constant + k * u[s] - (k + size) * mean[1, s]


@inner
def _sum_counts(
    family: int,
    lowest: int,
    highest: int,
    rescale: bool,
    size: float,
    u: Floats,
    work: Floats,
    total: Floats,
    by_u: Floats,
    by_size: Floats,
) -> float:
    """Sum the probabilities of a range of counts. Returns the log of any factor taken out."""
    nodes, term, shift = u.size, work[2], 0.0
    for s in range(nodes):
        work[0, s] = special.exp(u[s] if u[s] < 40.0 else 40.0)
        total[s] = by_u[s] = 0.0
    if family == NEGATIVE_BINOMIAL:
        for s in range(nodes):
            work[1, s] = special.log(1.0 + work[0, s] / size)
            work[3, s] = 1.0 / (size + work[0, s])
            by_size[s] = 0.0
    harmonic = _digamma(lowest + size) - _digamma(size) if family == NEGATIVE_BINOMIAL else 0.0
    for k in range(lowest, highest + 1):
        # The recurrence starts afresh now and then, or a term that had underflowed would stay 0.
        if (k - lowest) % _RESTART == 0:
            _log_count(family, k, size, u, work, term)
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
                by_u[s] += term[s] * (k - work[0, s])
                term[s] *= work[0, s] * ratio
        else:
            ratio = (k + size) / (k + 1.0)
            for s in range(nodes):
                excess = (k - work[0, s]) * work[3, s]
                total[s] += term[s]
                by_u[s] += term[s] * excess * size
                by_size[s] += term[s] * (harmonic - work[1, s] - excess)
                term[s] *= work[0, s] * work[3, s] * ratio
            harmonic += 1.0 / (k + size)
    return shift


@kernel
def fill_emissions(
    family: int,
    emissions: Emissions,
    predictor: Floats,
    zero: Floats,
    size: float,
    nodes: Floats,
    table: Floats,
    log_scale: Floats,
) -> None:
    """Fill `table` (3, emission, node): probabilities, and their slopes in u and in `size`.

    `nodes` is (term, node) and `zero` the probability of a structural zero. Each row has been
    divided by exp(`log_scale`). For the probit, `table[1]` is φ, which `emissions_adjoint` signs.
    """
    work, u = np.zeros((4, table.shape[2])), np.empty(table.shape[2])
    _fill_rows(family, emissions, predictor, zero, size, nodes, table, log_scale, work, u)
    if family == PROBIT:
        # One long loop vectorises better than a short one per emission.
        cdf, density = table[0].reshape(-1), table[1].reshape(-1)
        for j in range(cdf.size):
            cdf[j], density[j] = special.normal_cdf_and_density(density[j])


@inner
def _fill_rows(
    family: int,
    emissions: Emissions,
    predictor: Floats,
    zero: Floats,
    size: float,
    nodes: Floats,
    table: Floats,
    log_scale: Floats,
    work: Floats,
    u: Floats,
) -> None:
    count, width = table.shape[1], table.shape[2]
    for e in range(count):
        lowest, highest = emissions.lowest[e], emissions.highest[e]
        target = table[1, e] if family == PROBIT else u
        sign = -1.0 if family == PROBIT and highest == 0 else 1.0
        centre = math.inf if family == PROBIT and highest == OPEN_END else sign * predictor[e]
        for s in range(width):
            target[s] = centre
        for k in range(nodes.shape[0]):
            loading = sign * emissions.loadings[e, k]
            for s in range(width):
                target[s] += loading * nodes[k, s]
        log_scale[e] = 0.0
        if family == PROBIT:
            continue
        total, by_u, by_size = table[0, e], table[1, e], table[2, e]
        keep, start = 1.0 - zero[e], zero[e] if lowest == 0 else 0.0
        if highest == OPEN_END:
            _sum_counts(family, 0, lowest - 1, False, size, u, work, total, by_u, by_size)
            keep, start = -keep, start + keep
        else:
            alone = emissions.alone[e] and start == 0.0
            log_scale[e] = _sum_counts(
                family, lowest, highest, alone, size, u, work, total, by_u, by_size
            )
        for s in range(width):
            total[s] = max(start + keep * total[s], 0.0)
            by_u[s] *= keep
        if family == NEGATIVE_BINOMIAL:
            for s in range(width):
                by_size[s] *= keep


@kernel
def emissions_adjoint(
    family: int,
    emissions: Emissions,
    zero: Floats,
    table: Floats,
    d_table: Floats,
    d_predictor: Floats,
    d_zero_logit: Floats,
    d_nodes: Floats,
) -> float:
    """From derivatives by the probabilities to those by their inputs. Returns that by `size`."""
    d_size = 0.0
    width = table.shape[2]
    for e in range(table.shape[1]):
        weight = d_table[e]
        if zero[e] > 0.0:
            includes_zero = 1.0 if emissions.lowest[e] == 0 else 0.0
            total = 0.0
            for s in range(width):
                total += weight[s] * (includes_zero - table[0, e, s])
            d_zero_logit[e] = zero[e] * total
        if family == NEGATIVE_BINOMIAL:
            for s in range(width):
                d_size += weight[s] * table[2, e, s]
        sign = -1.0 if family == PROBIT and emissions.highest[e] == 0 else 1.0
        total = 0.0
        for s in range(width):
            weight[s] *= sign * table[1, e, s]
            total += weight[s]
        d_predictor[e] = total
        for k in range(d_nodes.shape[0]):
            loading = emissions.loadings[e, k]
            for s in range(width):
                d_nodes[k, s] += loading * weight[s]
    return d_size
