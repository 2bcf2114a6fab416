"""The missingness rows on a forward filter's edges, with their missing outcomes filled in."""

from typing import NamedTuple

from mnarflow.core.types import Floats, Ints
from mnarflow.kernels import lanes, special
from mnarflow.kernels.emission import Table, U
from mnarflow.kernels.jit import inner
from mnarflow.kernels.lanes import LANES, add_to, load, same, store
from mnarflow.kernels.logit import Sparse, add_row, dot_row


class Factors(NamedTuple):
    """Factor f is the product of expit(`rows` × values) over the rows in row f of `product`.

    The rest is room: `probability` and `d_eta` by row, and `value` and `d_value` by factor.
    """

    rows: Sparse
    product: Sparse
    probability: Floats
    d_eta: Floats
    value: Floats
    d_value: Floats


class Couplings(NamedTuple):
    """Rows that read the subject effect differ by node, so each product joins an emission.

    Coupling c fills table row `row[c]` with that of `emission[c]`, times the rows in row c of
    `product`. A row's logit is (`rows` + effect × `slopes`) × values.
    """

    row: Ints
    emission: Ints
    product: Sparse
    rows: Sparse
    slopes: Sparse


@inner
def fill_factors(factors: Factors, values: Floats) -> None:
    """The r of eq. (24), where it is the same at every node."""
    rows, product, probability = factors.rows, factors.product, factors.probability
    d_eta, value, d_value = factors.d_eta, factors.value, factors.d_value
    for r in range(probability.size):
        probability[r] = dot_row(rows, r, values)
    for r in range(probability.size):
        probability[r] = 1.0 / (1.0 + special.exp(min(-probability[r], 200.0)))
        d_eta[r] = 0.0
    for f in range(value.size):
        value[f], d_value[f] = 1.0, 0.0
        for at in range(product.start[f], product.start[f + 1]):
            for _ in range(int(product.value[at])):
                value[f] *= probability[product.column[at]]


@inner
def factors_adjoint(factors: Factors, gradient: Floats) -> None:
    rows, product, probability = factors.rows, factors.product, factors.probability
    d_eta, value, d_value = factors.d_eta, factors.value, factors.d_value
    for f in range(value.size):
        add_row(product, f, value[f] * d_value[f], d_eta)
    for r in range(probability.size):
        add_row(rows, r, d_eta[r] * (1.0 - probability[r]), gradient)


@inner
def fill_couplings(
    couplings: Couplings, span: Ints, values: Floats, sd: float, effects: Floats, table: Table
) -> None:
    """Those from `span[0]` up to `span[1]`. The subject effect is `sd` × the first of `effects`."""
    probability, product = table.probability, couplings.product
    for c in range(span[0], span[1]):
        row, source = couplings.row[c], couplings.emission[c]
        table.log_scale[row] = table.log_scale[source]
        for at in range(product.start[c], product.start[c + 1]):
            known = dot_row(couplings.rows, product.column[at], values)
            slope = dot_row(couplings.slopes, product.column[at], values) * sd
            for _ in range(int(product.value[at])):
                for s in range(0, effects.shape[1], LANES):
                    odds_against = special.exp(-known - slope * load(effects, 0, s))
                    store(probability, row, s, load(probability, source, s) / (1.0 + odds_against))
                source = row


@inner
def couplings_adjoint(
    couplings: Couplings,
    span: Ints,
    values: Floats,
    sd: float,
    effects: Floats,
    table: Table,
    gradient: Floats,
) -> float:
    """Pass the couplings' `d_probability` to their emissions. Returns the derivative by `sd`."""
    d_probability, product, width, d_sd = (
        table.d_probability,
        couplings.product,
        effects.shape[1],
        0.0,
    )
    for c in range(span[0], span[1]):
        row = couplings.row[c]
        for s in range(0, width, LANES):
            store(table.work, U, s, load(d_probability, row, s) * load(table.probability, row, s))
        for at in range(product.start[c], product.start[c + 1]):
            r = product.column[at]
            known, slope = dot_row(couplings.rows, r, values), dot_row(couplings.slopes, r, values)
            d_known, d_slope = same(0.0), same(0.0)
            for _ in range(int(product.value[at])):
                for s in range(0, width, LANES):
                    chance = 1.0 / (1.0 + special.exp(-known - slope * sd * load(effects, 0, s)))
                    store(d_probability, row, s, load(d_probability, row, s) * chance)
                    d_eta = load(table.work, U, s) * (1.0 - chance)
                    d_known += d_eta
                    d_slope += d_eta * load(effects, 0, s)
            add_row(couplings.rows, r, lanes.total(d_known), gradient)
            add_row(couplings.slopes, r, lanes.total(d_slope) * sd, gradient)
            d_sd += lanes.total(d_slope) * slope
        for s in range(0, width, LANES):
            add_to(d_probability, couplings.emission[c], s, load(d_probability, row, s))
    return d_sd
