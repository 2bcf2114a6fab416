"""A forward filter over latent nodes and the missing values that later terms still need.

A state is one subject at one visit with one choice of those missing values, and holds a vector
over nodes. Nodes are random effects × a grid for the AR(1) process, which varies fastest.
"""

import math
from typing import NamedTuple

import numpy as np

from mnarflow.core.types import Floats, Ints
from mnarflow.kernels.jit import inline, inner, kernel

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


class States(NamedTuple):
    """The α of eq. (24), `filtered`, and its one-step forecast `predicted`, both (state, node).

    `scale` comes as ones, and is left with what each state was multiplied by to stay in range.
    """

    filtered: Floats
    predicted: Floats
    scale: Floats


class Adjoints(NamedTuple):
    """Derivatives by three of the `Tables`, shaped as those are.

    `filtered` and `predicted` are room for those by one layer: (the most states in one, node).
    """

    emissions: Floats
    factors: Floats
    transition: Floats
    filtered: Floats
    predicted: Floats


class PathNoise(NamedTuple):
    """The uniforms (path, visit) that choose a path's nodes and its edges."""

    node: Floats
    edge: Floats


class Paths(NamedTuple):
    """The emission and the node (path, visit) through which each path goes."""

    emission: Ints
    node: Ints


@inline
def _edge_weight(tables: Tables, graph: Graph, e: int, s: int) -> float:
    factor = tables.factors[graph.factor[e], s if tables.factors.shape[1] > 1 else 0]
    return tables.emissions[graph.emission[e], s] * factor


@inner
def _forward_layer(graph: Graph, tables: Tables, t: int, states: States, result: Floats) -> None:
    """Eq. (24) for the states after visit t. `result` (subject) gains the emissions' log scales."""
    filtered, predicted = states.filtered, states.predicted
    first, width = graph.layer[t], filtered.shape[1]
    for j in range(first, graph.layer[t + 1]):
        state = filtered[j]
        for e in range(graph.incoming[j], graph.incoming[j + 1]):
            before = predicted[graph.source[e]] if t else tables.initial
            emission, factor = tables.emissions[graph.emission[e]], tables.factors[graph.factor[e]]
            constant = factor[0]
            if e == graph.incoming[j] and factor.size == 1:
                for s in range(width):
                    state[s] = before[s] * emission[s] * constant
            elif e == graph.incoming[j]:
                for s in range(width):
                    state[s] = before[s] * emission[s] * factor[s]
            elif factor.size == 1:
                for s in range(width):
                    state[s] += before[s] * emission[s] * constant
            else:
                for s in range(width):
                    state[s] += before[s] * emission[s] * factor[s]
        if j == first or graph.subject[j] != graph.subject[j - 1]:
            result[graph.subject[j]] += tables.log_scale[graph.emission[graph.incoming[j]]]


@inner
def _rescale_layer(graph: Graph, t: int, states: States, totals: Floats, result: Floats) -> None:
    """Make each subject's states sum to 1, and move the log of their total to `result`."""
    filtered, scale = states.filtered, states.scale
    first, last = graph.layer[t], graph.layer[t + 1]
    for i in range(totals.size):
        totals[i] = 1e-300
    for j in range(first, last):
        totals[graph.subject[j]] += _total(filtered[j])
    for j in range(first, last):
        scale[j] = reciprocal = 1.0 / totals[graph.subject[j]]
        for s in range(filtered.shape[1]):
            filtered[j, s] *= reciprocal
        if j == first or graph.subject[j] != graph.subject[j - 1]:
            result[graph.subject[j]] -= math.log(reciprocal)


@inline
def _total(state: Floats) -> float:
    total = 1e-300
    for s in range(state.size):
        total += state[s]
    return total


@kernel
def filter_forward(graph: Graph, tables: Tables, states: States) -> Floats:
    """Fill `states` by eq. (24), and return each subject's log likelihood, eq. (25)."""
    filtered, predicted = states.filtered, states.predicted
    grid, visits = tables.transition.shape[0], graph.layer.size - 1
    result, totals = np.zeros(graph.final.size), np.zeros(graph.final.size)
    for t in range(visits):
        first, last = graph.layer[t], graph.layer[t + 1]
        _forward_layer(graph, tables, t, states, result)
        if t % _RESCALE_EVERY == _RESCALE_EVERY - 1:
            _rescale_layer(graph, t, states, totals, result)
        if t < visits - 1 and last > first:
            now, then = filtered[first:last], predicted[first:last]
            np.dot(now.reshape(-1, grid), tables.transition, then.reshape(-1, grid))
    for i in range(graph.final.size):
        result[i] += math.log(_total(filtered[graph.final[i]]))
    return result


@inner
def _backward_layer(
    graph: Graph, tables: Tables, t: int, states: States, count: Floats, adjoints: Adjoints
) -> None:
    """The adjoint of `_forward_layer`: from this layer's `filtered` to the last's `predicted`."""
    filtered, predicted, scale = states
    d_emissions, d_factors, _, d_filtered, d_predicted = adjoints
    first, earlier, width = graph.layer[t], graph.layer[max(t - 1, 0)], filtered.shape[1]
    for j in range(first, graph.layer[t + 1]):
        d_state, rescaled = d_filtered[j - first], scale[j]
        if graph.final[graph.subject[j]] == j:
            d_total = count[graph.subject[j]] / _total(filtered[j])
            for s in range(width):
                d_state[s] = d_total
        for e in range(graph.incoming[j], graph.incoming[j + 1]):
            before = predicted[graph.source[e]] if t else tables.initial
            d_before = d_predicted[graph.source[e] - earlier if t else 0]
            emission, d_emission = (
                tables.emissions[graph.emission[e]],
                d_emissions[graph.emission[e]],
            )
            factor, d_factor = tables.factors[graph.factor[e]], d_factors[graph.factor[e]]
            if factor.size == 1:
                constant, total = factor[0] * rescaled, 0.0
                for s in range(width):
                    through, emitted = d_state[s] * before[s], emission[s]
                    total += through * emitted
                    d_emission[s] += through * constant
                    d_before[s] += d_state[s] * emitted * constant
                d_factor[0] += total * rescaled
            else:
                for s in range(width):
                    through = d_state[s] * rescaled
                    d_factor[s] += through * before[s] * emission[s]
                    d_emission[s] += through * before[s] * factor[s]
                    d_before[s] += through * emission[s] * factor[s]


@kernel
def filter_backward(
    graph: Graph, tables: Tables, states: States, count: Floats, adjoints: Adjoints
) -> None:
    """After `filter_forward`, add the derivatives of Σ `count` × log likelihood to `adjoints`.

    `count` (subject) is how many of the trial's subjects each one stands for.
    """
    grid, filtered = tables.transition.shape[0], states.filtered
    _, _, d_transition, d_filtered, d_predicted = adjoints
    d_predicted[:] = 0.0
    for t in range(graph.layer.size - 2, -1, -1):
        first, last = graph.layer[t], graph.layer[t + 1]
        if last == first:
            continue
        if t < graph.layer.size - 2:
            later = d_predicted[: last - first].reshape(-1, grid)
            np.dot(later, tables.transition.T, d_filtered[: last - first].reshape(-1, grid))
            d_transition += np.dot(filtered[first:last].reshape(-1, grid).T, later)
            d_predicted[: last - first] = 0.0
        _backward_layer(graph, tables, t, states, count, adjoints)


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
    graph: Graph, tables: Tables, states: States, subjects: Ints, noise: PathNoise, paths: Paths
) -> None:
    """After `filter_forward`, draw a path for each of `subjects`, by eq. (26).

    `paths` is set up to the visit at which the subject's graph ends.
    """
    filtered, predicted = states.filtered, states.predicted
    width, grid = filtered.shape[1], tables.transition.shape[0]
    weights = np.empty(max(width, np.max(np.diff(graph.incoming))))
    for path in range(subjects.size):
        j = graph.final[subjects[path]]
        end = 0
        while graph.layer[end + 1] <= j:
            end += 1
        s = _choose(filtered[j], width, noise.node[path, end])
        for t in range(end, -1, -1):
            first, count = graph.incoming[j], graph.incoming[j + 1] - graph.incoming[j]
            for k in range(count):
                before = predicted[graph.source[first + k], s] if t else 1.0
                weights[k] = before * _edge_weight(tables, graph, first + k, s)
            e = first + _choose(weights, count, noise.edge[path, t])
            paths.emission[path, t], paths.node[path, t] = graph.emission[e], s
            if t:
                j, block = graph.source[e], s - s % grid
                for k in range(grid):
                    weights[k] = filtered[j, block + k] * tables.transition[k, s - block]
                s = block + _choose(weights, grid, noise.node[path, t - 1])
