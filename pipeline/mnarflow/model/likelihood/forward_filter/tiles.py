"""Lay out subjects, in tiles that share a grid, as the arrays that the filter's kernel takes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mnarflow.core.arrays import distinct_rows, fingerprints, starts
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.kernels import codes, emission, factors, lattice, tiles
from mnarflow.kernels.records import Record
from mnarflow.model.likelihood.forward_filter.graph import Edges, lay_edges
from mnarflow.model.likelihood.forward_filter.process import MarkovOutcome
from mnarflow.model.likelihood.known_rows import for_kernel
from mnarflow.model.likelihood.protocol import Cells, Use
from mnarflow.model.missingness.rows import Rows

_CENTRED_LEVEL = 0.5
"""A centred grid is this much finer, as its gradient takes the place as fixed."""


@dataclass(frozen=True, eq=False)
class Tiling:
    """By subject: its `tile`, which rises from 0, whether that is `centred`, and its `copies`."""

    tile: Ints
    centred: Bools
    copies: Floats


def _unsigned(indices: Ints) -> Any:
    """The indices as unsigned, since Numba checks a signed one each time that it is used."""
    return indices.astype(np.uint32)


def _kinds_in_order(within: Ints, *columns: Any) -> tuple[Ints, Ints]:
    """`distinct_rows` of `within` and the `columns`, with the kinds sorted by `within`."""
    first, kind = distinct_rows(within, *columns)
    order = np.argsort(within[first], kind="stable")
    return first[order], np.argsort(order)[kind]


class Batch:
    """What one call of the kernel filters. `lowest` and `highest` are each edge's outcomes."""

    def __init__(
        self, outcome: MarkovOutcome, cells: Cells, rows: Rows, tiling: Tiling, use: Use, level: int
    ) -> None:
        self.terms = 0 if cells.effects_known else cells.effects.shape[1]
        self.count = int(tiling.tile[-1]) + 1
        edges = lay_edges(outcome, cells.y, rows, level)
        tile, centred = tiling.tile[edges.subject], tiling.centred[edges.subject]
        certain = (edges.lowest == 0) & (edges.highest == codes.OPEN_END)

        first, cell, laid_cells = self._lay_cells(outcome, cells, edges, tile, centred, certain)
        cell_starts = self._starts(tile[first])
        first, emitted = _kinds_in_order(cell, edges.lowest, edges.highest, edges.alone)
        emission_starts = self._starts(tile[first])
        emission_row = np.arange(first.size) - emission_starts[tile[first]]
        emissions = emission.Emissions(
            edges.lowest[first], edges.highest[first], edges.alone[first], emission_row
        )
        laid_cells = laid_cells._replace(first=starts(np.bincount(cell[first])))

        row, table_rows = emission_row[emitted], np.diff(emission_starts)
        factor, laid_factors = _lay_factors(edges)
        coupling_starts, couplings = self._lay_couplings(edges, tile, row, table_rows)
        state_starts, graph = self._lay_graph(edges, tiling.tile, row, factor)

        at, shape = (tile, edges.visit), (self.count, cells.y.shape[1])
        guide, count, is_summed = np.full(shape, -1), np.zeros(shape), np.zeros(shape, bool)
        # A zero that may be structural says little of where u lies.
        locates = edges.alone & ((edges.lowest > 0) | (not cells.zero_design.shape[2]))
        guide[at], count[at] = cell, np.where(locates, edges.lowest, -1)
        is_summed[at] = ~edges.alone & (~certain | (use == "draw"))
        subject_starts = self._starts(tiling.tile)
        leaders = subject_starts[:-1]
        laid_tiles = tiles.Tiles(
            subjects=subject_starts,
            states=state_starts,
            cells=cell_starts,
            couplings=coupling_starts,
            rows=table_rows + np.diff(coupling_starts),
            random=outcome.random.first[cells.random[leaders]],
            layer=self.layer,
            going=self.going,
            sharpness=np.maximum.reduceat(self._sharpness(outcome, cells), leaders),
            centred=tiling.centred[leaders],
            guide=guide,
            counts=count,
            is_summed=is_summed,
        )
        layout = laid_tiles, graph, laid_cells, emissions, laid_factors, couplings
        finer = np.full(self.count, _CENTRED_LEVEL)
        if outcome.has_wide_grid and outcome.has_lag:
            # A sum over a lag has made the grid fine already, and each node of it is dear.
            finer[tile[~edges.alone & ~certain]] = 0.0
        self.model = Record(tiles.FilterModel(float(level), finer, *layout, tiling.copies))

    def _starts(self, tile: Ints) -> Ints:
        return starts(np.bincount(tile, minlength=self.count))

    def _sharpness(self, outcome: MarkovOutcome, cells: Cells) -> Floats:
        information = outcome.information(cells.y)
        columns = [information.max(axis=1)]
        for term in range(self.terms):
            z = cells.loadings[..., term]
            parts = information * z**2, z[:, :1] ** 2, z[:, :-1] ** 2, np.diff(z) ** 2
            columns += [part.sum(axis=1) for part in parts]
        return np.ascontiguousarray(np.column_stack(columns))

    def _lay_cells(
        self,
        outcome: MarkovOutcome,
        cells: Cells,
        edges: Edges,
        tile: Ints,
        centred: Bools,
        certain: Bools,
    ) -> tuple[Ints, Ints, tiles.Cells]:
        """Each cell's first edge, each edge's cell, and the cells, which still lack emissions."""
        at = edges.subject, edges.visit
        design = outcome.rows_at(cells, *at, edges.previous)
        positions = outcome.cluster_positions(cells.cluster[edges.subject], edges.visit)
        offset = (cells.offset + cells.known_shift)[at]
        loadings, zero_design = cells.loadings[at][:, : self.terms], cells.zero_design[at]
        inputs = np.column_stack(
            [design, offset, loadings, zero_design, positions * (outcome.cluster_first >= 0)]
        )
        layer = edges.visit * centred
        first, cell = _kinds_in_order(tile, layer, inputs * (centred | ~certain)[:, None])
        zero_part = sparse.csr_array(zero_design[first] if zero_design.size else (0, 0))
        zero_part.indices += outcome.zero_coefficients.start
        laid = tiles.Cells(
            first=first,
            layer=layer[first],
            design=for_kernel(
                outcome.linear_map(design[first], positions[first], np.ones(first.size))
            ),
            offset=offset[first],
            zero_design=for_kernel(zero_part),
            loadings=np.ascontiguousarray(loadings[first]),
            mean=np.zeros(first.size),
        )
        return first, cell, laid

    def _lay_couplings(
        self, edges: Edges, tile: Ints, row: Ints, table_rows: Ints
    ) -> tuple[Ints, factors.Couplings]:
        """Edges with rows that read the subject effect get a new `row`, after the emissions'."""
        known, slopes, product = _distinct_products(edges, edges.rows.has_latent)
        coupled = np.flatnonzero(np.diff(product.indptr))
        product = product[coupled]
        first, kind = _kinds_in_order(tile[coupled], row[coupled], fingerprints(product))
        owner = tile[coupled[first]]
        coupling_row = np.arange(first.size) + (table_rows - self._starts(owner)[:-1])[owner]
        matrices = map(for_kernel, (product[first], known, slopes))
        couplings = factors.Couplings(coupling_row, row[coupled[first]], *matrices)
        row[coupled] = coupling_row[kind]
        return self._starts(owner), couplings

    def _lay_graph(
        self, edges: Edges, tile_of: Ints, row: Ints, factor: Ints
    ) -> tuple[Ints, lattice.Graph]:
        """Sort the states by tile and visit, with those that go on first."""
        visits, tile = edges.layer.size - 1, tile_of[edges.state_subject]
        visit = np.repeat(np.arange(visits), np.diff(edges.layer))
        target = np.repeat(np.arange(tile.size), np.diff(edges.incoming))
        twin = _first_twins(edges, tile[target], target, row, factor)
        ends = np.ones(twin.size, bool)
        ends[twin[edges.source]] = False
        place = (tile * visits + visit) * 2 + ends[:-1]
        kept = np.flatnonzero(twin[:-1] == np.arange(tile.size))
        kept = kept[np.argsort(place[kept], kind="stable")]
        bounds = starts(np.bincount(place[kept], minlength=self.count * visits * 2))
        state_starts = bounds[:: 2 * visits].copy()
        within = bounds[:-1].reshape(self.count, visits, 2) - state_starts[:-1, None, None]
        self.layer = np.column_stack([within[..., 0], np.diff(state_starts)])
        self.going = within[..., 1].copy()

        number = np.full(twin.size, -1)
        number[kept] = np.arange(kept.size)
        taken = np.flatnonzero(number[target] >= 0)
        taken = taken[np.argsort(number[target[taken]], kind="stable")]
        self.lowest, self.highest = edges.lowest[taken], edges.highest[taken]
        owner, source = tile[target[taken]], number[twin[edges.source[taken]]]
        return state_starts, lattice.Graph(
            layer=self.layer.ravel(),
            going=self.going.ravel(),
            subject=edges.state_subject[kept] - self._starts(tile_of)[tile[kept]],
            incoming=starts(np.diff(edges.incoming)[kept]),
            source=_unsigned(
                np.where(source < 0, state_starts[owner + 1], source) - state_starts[owner]
            ),
            row=_unsigned(row[taken]),
            factor=_unsigned(factor[taken]),
            final=number[twin[edges.final]] - state_starts[tile_of],
        )


def _first_twins(edges: Edges, tile: Ints, target: Ints, row: Ints, factor: Ints) -> Ints:
    """For each state, the first with the same history, which is filtered for both; and then −1.

    A subject's states are its own once they have been rescaled.
    """
    twin = np.append(np.arange(edges.layer[-1]), -1)
    for t in range(min(edges.layer.size, codes.RESCALE_EVERY) - 1):
        first, end = edges.layer[t : t + 2]
        into = slice(edges.incoming[first], edges.incoming[end])
        kind = distinct_rows(tile[into], twin[edges.source[into]], row[into], factor[into])[1]
        if kind.size:
            histories = sparse.csr_array((np.ones(kind.size), (target[into] - first, kind)))
            leader, history = distinct_rows(fingerprints(histories))
            twin[first:end] = first + leader[history]
    return twin


def _distinct_products(edges: Edges, chosen: Bools) -> tuple[Any, Any, Any]:
    """The distinct `chosen` rows' known parts and slopes, and how often each edge has each."""
    rows = edges.rows.where(chosen)
    entries = rows.latent
    known = sparse.csr_array(rows.known * rows.sign[:, None])
    signed = entries.weight * rows.sign[entries.row]
    slopes = sparse.csr_array((signed, (entries.row, entries.coefficient)), known.shape)
    first, kind = distinct_rows(fingerprints(known), fingerprints(slopes))
    shape = (edges.subject.size, first.size)
    product = sparse.csr_array((np.ones(kind.size), (edges.row_edge[chosen], kind)), shape)
    return known[first], slopes[first], product


def _lay_factors(edges: Edges) -> tuple[Ints, factors.Factors]:
    """Each edge's factor: the product of its rows that are the same at every node."""
    known, _, product = _distinct_products(edges, ~edges.rows.has_latent)
    first, factor = distinct_rows(fingerprints(product))
    room = *np.zeros((2, known.shape[0])), *np.zeros((2, first.size))
    return factor, factors.Factors(for_kernel(known), for_kernel(product[first]), *room)
