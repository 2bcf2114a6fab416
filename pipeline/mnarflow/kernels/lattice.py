"""A forward filter over latent nodes and the missing values that later terms still need.

A state is one subject at one visit with one choice of those missing values, and holds a vector
over nodes. Nodes are random effects × a grid for the AR(1) process, which varies fastest.
"""

import math
from typing import NamedTuple

import numpy as np

from mnarflow.kernels.jit import inline, kernel
from mnarflow.panel import Floats, Ints

_RESCALE_EVERY = 6


class Graph(NamedTuple):
    """States `layer[t]` to `layer[t + 1]` are those after visit t. Subject i ends at `final[i]`.

    Edges `incoming[j]` to `incoming[j + 1]` lead into state j, each from `source` (−1 at the first
    visit), through one `emission` and one `factor`, the probability of that visit's missingness.
    """

    layer: Ints
    subject: Ints
    incoming: Ints
    source: Ints
    emission: Ints
    factor: Ints
    final: Ints


class Tables(NamedTuple):
    """`emissions` is (emission, node); `factors` is (factor, node), or (factor, 1) if constant.

    `transition` (grid, grid) is 1 × 1 where there is no process. `initial` is by node.
    """

    emissions: Floats
    log_scale: Floats
    factors: Floats
    initial: Floats
    transition: Floats


@inline
def _edge_weight(tables: Tables, graph: Graph, e: int, s: int) -> float:
    factor = tables.factors[graph.factor[e], s if tables.factors.shape[1] > 1 else 0]
    return tables.emissions[graph.emission[e], s] * factor


@kernel
def filter_forward(
    graph: Graph, tables: Tables, filtered: Floats, predicted: Floats, scale: Floats
) -> Floats:
    """Each subject's log likelihood.

    Fills `filtered` and its one-step forecast `predicted`, both (state, node), and `scale`, by
    which each state was multiplied to stay in range.
    """
    width, grid = filtered.shape[1], tables.transition.shape[0]
    result, totals = np.zeros(graph.final.size), np.zeros(graph.final.size)
    visits = graph.layer.size - 1
    for t in range(visits):
        first, last = graph.layer[t], graph.layer[t + 1]
        for j in range(first, last):
            state = filtered[j]
            for s in range(width):
                state[s] = 0.0
            for e in range(graph.incoming[j], graph.incoming[j + 1]):
                before = predicted[graph.source[e]] if t else tables.initial
                emission = tables.emissions[graph.emission[e]]
                factor = tables.factors[graph.factor[e]]
                if factor.size == 1:
                    constant = factor[0]
                    for s in range(width):
                        state[s] += before[s] * emission[s] * constant
                else:
                    for s in range(width):
                        state[s] += before[s] * emission[s] * factor[s]
            if j == first or graph.subject[j] != graph.subject[j - 1]:
                result[graph.subject[j]] += tables.log_scale[graph.emission[graph.incoming[j]]]
            scale[j] = 1.0
        if t % _RESCALE_EVERY == _RESCALE_EVERY - 1:
            totals[:] = 1e-300
            for j in range(first, last):
                for s in range(width):
                    totals[graph.subject[j]] += filtered[j, s]
            for j in range(first, last):
                scale[j] = 1.0 / totals[graph.subject[j]]
                for s in range(width):
                    filtered[j, s] *= scale[j]
                if j == first or graph.subject[j] != graph.subject[j - 1]:
                    result[graph.subject[j]] -= math.log(scale[j])
        if t < visits - 1 and last > first:
            now, then = filtered[first:last], predicted[first:last]
            np.dot(now.reshape(-1, grid), tables.transition, then.reshape(-1, grid))
    for i in range(graph.final.size):
        total = 1e-300
        for s in range(width):
            total += filtered[graph.final[i], s]
        result[i] += math.log(total)
    return result


@kernel
def filter_backward(
    graph: Graph,
    tables: Tables,
    filtered: Floats,
    predicted: Floats,
    scale: Floats,
    count: Floats,
    d_emissions: Floats,
    d_factors: Floats,
    d_transition: Floats,
) -> None:
    """Add the derivatives of Σ `count` × log likelihood, after `filter_forward`."""
    width, grid = filtered.shape[1], tables.transition.shape[0]
    widest = np.max(np.diff(graph.layer))
    d_filtered, d_predicted = np.zeros((widest, width)), np.zeros((widest, width))
    for t in range(graph.layer.size - 2, -1, -1):
        first, last = graph.layer[t], graph.layer[t + 1]
        if last == first:
            continue
        later = d_predicted[: last - first].reshape(-1, grid)
        np.dot(later, tables.transition.T, d_filtered[: last - first].reshape(-1, grid))
        d_transition += np.dot(filtered[first:last].reshape(-1, grid).T, later)
        earlier = graph.layer[max(t - 1, 0)]
        d_predicted[: max(first - earlier, 1)] = 0.0
        for j in range(first, last):
            d_state = d_filtered[j - first]
            if graph.final[graph.subject[j]] == j:
                total = 1e-300
                for s in range(width):
                    total += filtered[j, s]
                for s in range(width):
                    d_state[s] = count[graph.subject[j]] / total
            for e in range(graph.incoming[j], graph.incoming[j + 1]):
                before = predicted[graph.source[e]] if t else tables.initial
                d_before = d_predicted[graph.source[e] - earlier if t else 0]
                emission, d_emission = (
                    tables.emissions[graph.emission[e]],
                    d_emissions[graph.emission[e]],
                )
                factor, d_factor = tables.factors[graph.factor[e]], d_factors[graph.factor[e]]
                rescaled = scale[j]
                if factor.size == 1:
                    constant, total = factor[0] * rescaled, 0.0
                    for s in range(width):
                        through = d_state[s] * before[s]
                        total += through * emission[s]
                        d_emission[s] += through * constant
                        d_before[s] += d_state[s] * emission[s] * constant
                    d_factor[0] += total * rescaled
                else:
                    for s in range(width):
                        through = d_state[s] * rescaled
                        d_factor[s] += through * before[s] * emission[s]
                        d_emission[s] += through * before[s] * factor[s]
                        d_before[s] += through * emission[s] * factor[s]


@inline
def _choose(weights: Floats, count: int, uniform: float) -> int:
    total = 0.0
    for k in range(count):
        total += weights[k]
    left = uniform * total
    for k in range(count):
        left -= weights[k]
        if left <= 0.0:
            return k
    return count - 1


@kernel
def draw_backward(
    graph: Graph,
    tables: Tables,
    filtered: Floats,
    predicted: Floats,
    subjects: Ints,
    uniforms: Floats,
    emission: Ints,
    node: Ints,
) -> None:
    """Draw a path for each of `subjects`, after `filter_forward`.

    `uniforms` is (path, 2, visit). `emission` and `node` (path, visit) are set up to the visit at
    which the subject's graph ends.
    """
    width, grid = filtered.shape[1], tables.transition.shape[0]
    weights = np.empty(max(width, np.max(np.diff(graph.incoming))))
    for path in range(subjects.size):
        j = graph.final[subjects[path]]
        end = 0
        while graph.layer[end + 1] <= j:
            end += 1
        s = _choose(filtered[j], width, uniforms[path, 0, end])
        for t in range(end, -1, -1):
            first, count = graph.incoming[j], graph.incoming[j + 1] - graph.incoming[j]
            for k in range(count):
                before = predicted[graph.source[first + k], s] if t else 1.0
                weights[k] = before * _edge_weight(tables, graph, first + k, s)
            e = first + _choose(weights, count, uniforms[path, 1, t])
            emission[path, t], node[path, t] = graph.emission[e], s
            if t:
                j, block = graph.source[e], s - s % grid
                for k in range(grid):
                    weights[k] = filtered[j, block + k] * tables.transition[k, s - block]
                s = block + _choose(weights, grid, uniforms[path, 0, t - 1])
