"""The likelihood of a discrete selection model, one tile of subjects after another.

The subjects of a tile share a grid. It is small enough for its tables to stay in the cache.
"""

import math
from typing import NamedTuple

import numpy as np

from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.kernels import centring, covariance, emission, factors, lanes, lattice, nodes, special
from mnarflow.kernels.codes import UNSTRUCTURED
from mnarflow.kernels.emission import D_U, Emissions, Law, Table, U
from mnarflow.kernels.jit import allocates, inner, shared
from mnarflow.kernels.lanes import LANES, load, same, store
from mnarflow.kernels.lattice import Graph, States
from mnarflow.kernels.logit import Sparse, add_row, dot_row
from mnarflow.kernels.nodes import MAX_TERMS, Grid, Placement, Process


class Cells(NamedTuple):
    """Cell c is one u, with the emissions `first[c]` to `first[c + 1]`, at a `layer` of its grid.

    `design` and `offset` give u's mean, and `zero_design` the logit of a structural zero, if any.
    `loadings` is (cell, term), and `mean` is room.
    """

    first: Ints
    layer: Ints
    design: Sparse
    offset: Floats
    zero_design: Sparse
    loadings: Floats
    mean: Floats


class Tiles(NamedTuple):
    """Tile k has the subjects, states, cells and couplings from those arrays' k to their k + 1.

    Its table has `rows[k]` rows, and its random effects' parameters start at `random[k]`. `layer`
    and `going` are its `Graph`'s, and `sharpness` is what `place_shared` takes. A `centred` tile
    has one subject, and by visit a cell as its `guide`, or −1 past its end, with the `counts` and
    `is_summed` that `place_centred` takes.
    """

    subjects: Ints
    states: Ints
    cells: Ints
    couplings: Ints
    rows: Ints
    random: Ints
    layer: Ints
    going: Ints
    sharpness: Floats
    centred: Bools
    guide: Ints
    counts: Floats
    is_summed: Bools


class FilterModel(NamedTuple):
    """`graph` has every tile's arrays, end to end. `copies` is how many a subject stands for.

    `level` is that of the integrals, and a centred tile's nodes are `finer` by so much.
    """

    level: float
    finer: Floats
    tiles: Tiles
    graph: Graph
    cells: Cells
    emissions: Emissions
    factors: factors.Factors
    couplings: factors.Couplings
    copies: Floats


class Places(NamedTuple):
    """Where the values have the process's `sd` and `rho`, the `size` and each of the `boundaries`.

    That is −1 for what is not a parameter. If `is_share`, the value at `sd` is the process's share
    of a variance of 1, and the noise has the rest.
    """

    sd: int
    rho: int
    is_share: bool
    size: int
    boundaries: Ints


class Derivatives(NamedTuple):
    """By the `values`, by the fields of `Process` and then the size, and by the `boundaries`."""

    values: Floats
    scalars: Floats
    boundaries: Floats


class Paths(NamedTuple):
    """Draws for rising `subjects`, from `uniforms` (path, 2, visit). Only they are then filtered.

    `effects` is (path, term). `process` and `edge` (path, visit) are set as far as the graph goes.
    """

    subjects: Ints
    uniforms: Floats
    effects: Floats
    process: Floats
    edge: Ints


class Filtering(NamedTuple):
    """One call of the filter at `values`. It sets `each` subject's term, and draws any `paths`.

    The `law` still lacks what `places` finds in the values. With an empty `result.values`, no
    derivative is worked out. `unfinished` counts the calls that memory ran out in.
    """

    model: FilterModel
    places: Places
    law: Law
    values: Floats
    each: Floats
    result: Derivatives
    paths: Paths
    unfinished: Ints


_SD, _RHO, _NOISE, _SIZE = range(4)


@inner
def _process_at(places: Places, values: Floats) -> Process:
    sd = values[places.sd] if places.sd >= 0 else 0.0
    rho = values[places.rho] if places.rho >= 0 else 0.0
    if places.is_share:
        return Process(math.sqrt(sd), rho, math.sqrt(1.0 - sd))
    return Process(sd, rho, 1.0)


@inner
def _law_at(places: Places, values: Floats, law: Law) -> Law:
    for k in range(places.boundaries.size):
        if places.boundaries[k] >= 0:
            law.boundaries[k] = values[places.boundaries[k]]
    size = values[places.size] if places.size >= 0 else 0.0
    return Law(law.family, size, law.noise, law.boundaries, law.constants)


@inner
def _places_adjoint(places: Places, process: Process, result: Derivatives) -> None:
    """Move the derivatives by the process and the law to the values that they came from."""
    scalars, gradient = result.scalars, result.values
    if places.is_share:
        gradient[places.sd] += 0.5 * (scalars[_SD] / process.sd - scalars[_NOISE] / process.noise)
    elif places.sd >= 0:
        gradient[places.sd] += scalars[_SD]
    if places.rho >= 0:
        gradient[places.rho] += scalars[_RHO]
    if places.size >= 0:
        gradient[places.size] += scalars[_SIZE]
    for k in range(scalars.size):
        scalars[k] = 0.0
    for k in range(places.boundaries.size):
        if places.boundaries[k] >= 0:
            gradient[places.boundaries[k]] += result.boundaries[k]
        result.boundaries[k] = 0.0


@shared
def _graph_of(model: FilterModel, k: int) -> Graph:
    tiles, graph = model.tiles, model.graph
    first = tiles.states[k]
    final = graph.final[tiles.subjects[k] : tiles.subjects[k + 1]]
    return Graph(
        tiles.layer[k],
        tiles.going[k],
        graph.subject[first:],
        graph.incoming[first:],
        graph.source,
        graph.row,
        graph.factor,
        final,
    )


@inner
def _slope(cells: Cells, c: int, factor: Floats, b: int) -> float:
    """That of cell c's latent value in whitened effect b."""
    total = 0.0
    for a in range(b, factor.shape[0]):
        total += cells.loadings[c, a] * factor[a, b]
    return total


@inner
def _zero(cells: Cells, c: int, values: Floats) -> float:
    """The probability of a structural zero. Without that part, `zero_design` has no rows."""
    if cells.zero_design.start.size == 1:
        return 0.0
    return 1.0 / (1.0 + special.exp(-dot_row(cells.zero_design, c, values)))


@inner
def _fill_guide(
    tiles: Tiles, k: int, cells: Cells, values: Floats, factor: Floats, guide: Floats
) -> int:
    """Returns the number of visits."""
    for t in range(guide.shape[0]):
        c = tiles.guide[k, t]
        if c < 0:
            return t
        guide[t, centring.PREDICTOR] = cells.offset[c] + dot_row(cells.design, c, values)
        guide[t, centring.COUNT] = tiles.counts[k, t]
        guide[t, centring.IS_SUMMED] = tiles.is_summed[k, t]
        for b in range(MAX_TERMS):
            guide[t, centring.LOADINGS + b] = _slope(cells, c, factor, b)
    return guide.shape[0]


@inner
def _fill_cells(
    cells: Cells,
    span: Ints,
    emissions: Emissions,
    values: Floats,
    law: Law,
    process: Process,
    factor: Floats,
    grid: Grid,
    table: Table,
) -> None:
    """Fill the table's rows for the cells from `span[0]` up to `span[1]`, at the u of eq. (22)."""
    scale = 1.0 / process.noise
    for c in range(span[0], span[1]):
        cells.mean[c] = mean = cells.offset[c] + dot_row(cells.design, c, values)
        first, second = _slope(cells, c, factor, 0), _slope(cells, c, factor, 1)
        layer = min(cells.layer[c], grid.process.shape[0] - 1)
        for s in range(0, table.work.shape[1], LANES):
            u = mean + process.sd * load(grid.process, layer, s)
            u += first * load(grid.effects, 0, s) + second * load(grid.effects, 1, s)
            store(table.work, U, s, u * scale)
        zero = _zero(cells, c, values)
        emission.fill_emissions(emissions, cells.first[c], cells.first[c + 1], law, zero, table)


@inner
def _cells_adjoint(
    cells: Cells,
    span: Ints,
    emissions: Emissions,
    values: Floats,
    family: int,
    process: Process,
    factor: Floats,
    grid: Grid,
    table: Table,
    d_factor: Floats,
    result: Derivatives,
) -> None:
    """The adjoint of `_fill_cells`."""
    scale = 1.0 / process.noise
    by_sd, by_scale = same(0.0), 0.0
    for c in range(span[0], span[1]):
        first, end, zero = cells.first[c], cells.first[c + 1], _zero(cells, c, values)
        d_size, d_zero = emission.emissions_adjoint(
            emissions, first, end, family, zero, table, result.boundaries
        )
        result.scalars[_SIZE] += d_size
        if zero > 0.0:
            add_row(cells.zero_design, c, d_zero, result.values)
        layer = min(cells.layer[c], grid.process.shape[0] - 1)
        by_mean = by_first = by_second = same(0.0)
        for s in range(0, table.work.shape[1], LANES):
            d_u = load(table.work, D_U, s) * scale
            by_mean += d_u
            by_sd += d_u * load(grid.process, layer, s)
            by_first += d_u * load(grid.effects, 0, s)
            by_second += d_u * load(grid.effects, 1, s)
        add_row(cells.design, c, lanes.total(by_mean), result.values)
        by_scale += lanes.total(by_mean) * cells.mean[c]
        for b in range(factor.shape[0]):
            d_slope = lanes.total(by_second if b else by_first)
            by_scale += d_slope * _slope(cells, c, factor, b)
            for a in range(b, factor.shape[0]):
                d_factor[a, b] += d_slope * cells.loadings[c, a]
    result.scalars[_SD] += lanes.total(by_sd)
    result.scalars[_NOISE] -= (by_scale + lanes.total(by_sd) * process.sd) * scale


@inner
def _record_path(
    drawn: Ints, visits: int, sd: float, factor: Floats, grid: Grid, paths: Paths, path: int
) -> None:
    for a in range(factor.shape[0]):
        paths.effects[path, a] = 0.0
        for b in range(a + 1):
            paths.effects[path, a] += factor[a, b] * grid.effects[b, drawn[0, 0]]
    for t in range(visits):
        paths.process[path, t] = sd * grid.process[min(t, grid.process.shape[0] - 1), drawn[0, t]]
        paths.edge[path, t] = drawn[1, t]


@shared
def _room(
    axes: nodes.Axes, layers: int, rows: int, states: int, subjects: int
) -> tuple[Grid, Table, States]:
    width, size = -(-axes.effects * axes.process // LANES) * LANES, axes.process
    layered, squares = np.empty((3, layers, width)), np.empty((3, layers * size, size))
    effects = np.empty((MAX_TERMS, width))
    grid = Grid(effects, layered[0], layered[1], layered[2], squares[0], squares[1], squares[2])
    tables, work = np.empty((4, rows, width)), np.empty((emission.WORK_ROWS, width))
    table = Table(tables[0], tables[1], tables[2], tables[3], work, np.empty(rows))
    copy = int(size > 1)
    held, each = np.empty((2 + 2 * copy, states + 1, width)), np.empty((3, states + 1))
    filtered, predicted, d_filtered, d_predicted = (
        held[0],
        held[2 * copy],
        held[1],
        held[1 + 2 * copy],
    )
    totals = np.empty(subjects)
    return (
        grid,
        table,
        States(filtered, predicted, d_filtered, d_predicted, each[0], each[1], each[2], totals),
    )


@allocates
def run_filter(call: Filtering) -> float:
    """A routine: the sum over copies of each subject's log likelihood, eq. (25).

    That leaves out the rows with every term observed.
    """
    model, values, each, result, paths = call.model, call.values, call.each, call.result, call.paths
    call.unfinished[0] += 1
    process, law = _process_at(call.places, values), _law_at(call.places, values, call.law)
    tiles, cells, chances = model.tiles, model.cells, model.factors.value
    visits, terms = tiles.going.shape[1], cells.loadings.shape[1]
    factor, d_factor = np.empty((terms, terms)), np.empty((terms, terms))
    unknowns = MAX_TERMS + max(visits, 2)
    vectors, squares = np.empty((4, unknowns)), np.empty((2, unknowns, unknowns))
    place = Placement(vectors[0], np.empty((unknowns, MAX_TERMS)), vectors[1], vectors[2])
    guide = np.empty((visits, centring.GUIDE_COLUMNS))
    room = centring.Room(guide, squares[0], squares[1], vectors[3])
    size = law.size
    emission.tabulate_constants(law.family, size, law.constants)
    factors.fill_factors(model.factors, values)
    path, log_likelihood = 0, 0.0
    for k in range(tiles.rows.size):
        first, end = tiles.subjects[k], tiles.subjects[k + 1]
        if paths.subjects.size and (path == paths.subjects.size or paths.subjects[path] >= end):
            continue
        covariance.fill_factor(UNSTRUCTURED, values[tiles.random[k] :], factor)
        level, layers, is_shared = model.level, 2, not tiles.centred[k]
        if is_shared:
            nodes.place_shared(process, factor, tiles.sharpness[k], place)
        else:
            seen = _fill_guide(tiles, k, cells, values, factor, guide)
            centring.place_centred(room, seen, process, size, level, place)
            level, layers = level + model.finer[k], seen if process.sd > 0.0 else 2
        axes = nodes.choose_axes(place.precision, terms, process.sd > 0.0, level)
        span, coupled = tiles.cells[k:], tiles.couplings[k:]
        count = tiles.states[k + 1] - tiles.states[k]
        grid, table, states = _room(axes, layers, tiles.rows[k], count, end - first)
        log_scale = nodes.fill_grid(axes, process.rho, place, is_shared, grid)
        _fill_cells(cells, span, model.emissions, values, law, process, factor, grid, table)
        sd = factor[0, 0] if terms else 0.0
        factors.fill_couplings(model.couplings, coupled, values, sd, grid.effects, table)
        graph, probability = _graph_of(model, k), table.probability
        lattice.filter_forward(graph, grid, probability, table.log_scale, chances, states)
        for i in range(first, end):
            j = graph.final[i - first]
            total = lattice.state_total(states.filtered, j)
            each[i] = log_scale + states.log_scale[j] + special.log(total)
            log_likelihood += model.copies[i] * each[i]
            states.seed[j] += model.copies[i] / total

        if paths.subjects.size:
            drawn = np.empty((2, visits), np.int64)
            weights = np.empty(axes.process + graph.incoming[count] - graph.incoming[0])
            while path < paths.subjects.size and paths.subjects[path] < end:
                subject, uniforms = paths.subjects[path] - first, paths.uniforms[path]
                seen = lattice.draw_backward(
                    graph,
                    grid.transition,
                    probability,
                    chances,
                    states,
                    subject,
                    uniforms,
                    drawn,
                    weights,
                )
                _record_path(drawn, seen, process.sd, factor, grid, paths, path)
                path += 1

        if result.values.size:
            result.scalars[_RHO] += lattice.filter_backward(
                graph,
                grid,
                probability,
                chances,
                states,
                table.d_probability,
                model.factors.d_value,
            )
            d_sd = factors.couplings_adjoint(
                model.couplings, coupled, values, sd, grid.effects, table, result.values
            )
            for a in range(terms):
                for b in range(terms):
                    d_factor[a, b] = d_sd if a + b == 0 else 0.0
            _cells_adjoint(
                cells,
                span,
                model.emissions,
                values,
                law.family,
                process,
                factor,
                grid,
                table,
                d_factor,
                result,
            )
            at = tiles.random[k]
            covariance.factor_adjoint(
                UNSTRUCTURED, values[at:], factor, d_factor, result.values[at:]
            )
    if result.values.size:
        factors.factors_adjoint(model.factors, result.values)
        _places_adjoint(call.places, process, result)
    call.unfinished[0] -= 1
    return log_likelihood
