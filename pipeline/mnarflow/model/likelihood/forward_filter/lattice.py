"""The likelihood of a discrete selection model whose latent process is Markov."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from mnarflow.core.arrays import distinct_rows, members
from mnarflow.core.types import Bools, Floats, Ints, Term
from mnarflow.kernels import codes, emission, tiles
from mnarflow.kernels.records import Record, Routine
from mnarflow.model.likelihood.forward_filter.graph import distinct_subjects, plan_graph
from mnarflow.model.likelihood.forward_filter.process import MarkovOutcome, continue_process
from mnarflow.model.likelihood.forward_filter.stand_ins import stand_in_weights
from mnarflow.model.likelihood.forward_filter.tiles import Batch, Tiling
from mnarflow.model.likelihood.known_rows import KnownRowsLikelihood
from mnarflow.model.likelihood.protocol import Cells, Completion, Use, Vectors
from mnarflow.model.missingness.rows import Rows

_EDGES_PER_TILE = (1000, 1000, 200, 50)
"""A tile's size by the number of the grid's axes, so that its tables stay in the CPU's cache."""
_EDGES_PER_BATCH = 100_000
"""This bounds the memory that laying out takes."""
_NO_DERIVATIVES = Record(tiles.Derivatives(*np.zeros((3, 0))))


def _paths(subjects: Ints, uniforms: Floats, terms: int) -> tiles.Paths:
    count, _, visits = uniforms.shape
    process, edge = np.full((count, visits), np.nan), np.full((count, visits), -1)
    return tiles.Paths(subjects, uniforms, np.zeros((count, terms)), process, edge)


_NO_PATHS = _paths(np.zeros(0, np.int64), np.zeros((0, 2, 0)), 0)


class LatticeLikelihood:
    sample_size = 0
    is_exact = False

    def __init__(
        self, outcome: MarkovOutcome, cells: Cells, rows: Rows, use: Use, level: int
    ) -> None:
        self.outcome, self.cells = outcome, cells
        self.uniforms = 4 * cells.y.shape[1]
        self.vectors = Vectors(*np.zeros((2, rows.known.shape[1])))
        self.known = KnownRowsLikelihood(rows, self.vectors)
        rows = rows.where(rows.has_latent)
        first, kind = distinct_subjects(cells, rows)
        copies = np.bincount(kind).astype(float)
        if use == "sample":
            copies = stand_in_weights(cells.take(first), rows.of_subjects(first), copies, level)
            first, copies = first[copies > 0], copies[copies > 0]
        edges = plan_graph(outcome, cells.y[first], rows.of_subjects(first), level).edges()
        order, tile, centred = _tile_subjects(outcome, cells.take(first), edges)
        self.copies = copies[order]
        if use != "sample":
            self.kind = np.argsort(order)[kind]
        self.batches, self.spans = [], []
        for some in members(distinct_rows(np.cumsum(edges[order]) // _EDGES_PER_BATCH)[1]):
            subjects = first[order[some]]
            tiling = Tiling(tile[some] - tile[some[0]], centred[some], self.copies[some])
            data = cells.take(subjects), rows.of_subjects(subjects)
            self.batches.append(Batch(outcome, *data, tiling, use, level))
            self.spans.append(slice(some[0], some[-1] + 1))
        self._each = np.zeros(self.copies.size)
        self._places, self._law = map(Record, _places_and_law(outcome))
        self._effective = self.vectors
        if not outcome.is_linear_in_values:
            self._effective = Vectors(*np.zeros((2, rows.known.shape[1])))

    def _filter(self, batch: Batch, span: slice, result: Any, paths: tiles.Paths) -> Routine:
        records = batch.model, self._places, self._law
        vectors = self._effective.values, self._each[span]
        call = tiles.Filtering._make([*records, *vectors, result, paths, self.vectors.unfinished])
        return Routine(tiles.run_filter, call)

    def _filters(self, result: Any) -> list[Routine]:
        pairs = zip(self.batches, self.spans, strict=True)
        return [self._filter(batch, span, result, _NO_PATHS) for batch, span in pairs]

    @cached_property
    def terms(self) -> list[Term]:
        outcome, vectors = self.outcome, self.vectors
        boundaries = np.zeros(outcome.boundary_positions.size)
        derivatives = tiles.Derivatives(self._effective.gradient, np.zeros(4), boundaries)
        filters = self._filters(derivatives)
        if outcome.is_linear_in_values:
            return [*filters, *self.known.terms]

        def through_effective_values() -> float:
            gradient = np.zeros(vectors.values.size)
            effective = outcome.effective_values(vectors.values)
            total = self._effective.evaluate(filters, effective, gradient)
            outcome.effective_adjoint(vectors.values, gradient)
            vectors.gradient[:] += gradient
            return total

        return [through_effective_values, *self.known.terms]

    def evaluate(self, values: Floats, gradient: Floats) -> float:
        return self.vectors.evaluate(self.terms, values, gradient)

    def by_subject(self, values: Floats) -> Floats:
        each, filters = np.empty((len(values), self.copies.size)), self._filters(_NO_DERIVATIVES)
        for draw, at_draw in enumerate(values):
            self._effective.values[:] = self.outcome.effective_values(at_draw)
            for run_filter in filters:
                run_filter()
            each[draw] = self._each
        self.vectors.check_finished()
        return each[:, self.kind] + self.known.by_subject(values)

    def complete(self, values: Floats, subjects: Ints, uniforms: Floats) -> Completion:
        cells, kind = self.cells.take(subjects), self.kind[subjects]
        pairs = zip(values, uniforms, strict=True)
        return Completion.stack([self._complete(draw, cells, kind, u) for draw, u in pairs])

    def _complete(self, values: Floats, cells: Cells, kind: Ints, uniforms: Floats) -> Completion:
        copies, (count, visits) = len(uniforms), cells.y.shape
        uniforms = uniforms.reshape(copies, count, 4, visits)
        for_later_visits, for_outcomes = uniforms[:, :, 2], uniforms[:, :, 3]
        effects = np.zeros((copies, *cells.effects.shape)) + cells.effects
        path = np.empty((copies, count, visits))
        lowest, highest = np.empty((2, copies, count, visits), np.int64)
        self._effective.values[:] = self.outcome.effective_values(values)
        kind = np.tile(kind, copies)
        order = np.argsort(kind, kind="stable")
        for batch, span in zip(self.batches, self.spans, strict=True):
            some = order[slice(*np.searchsorted(kind[order], [span.start, span.stop]))]
            if not some.size:
                continue
            place = np.divmod(some, count)
            noise = np.ascontiguousarray(uniforms[:, :, :2][place])
            drawn = _paths(kind[some] - span.start, noise, batch.terms)
            self._filter(batch, span, _NO_DERIVATIVES, drawn)()
            self.vectors.check_finished()
            effects[..., : batch.terms][place], path[place] = drawn.effects, drawn.process
            lowest[place] = np.where(drawn.edge >= 0, batch.lowest[drawn.edge], 0)
            highest[place] = np.where(drawn.edge >= 0, batch.highest[drawn.edge], codes.OPEN_END)
        normals = np.zeros(path.shape)
        normals[np.isnan(path)] = special.ndtri(for_later_visits[np.isnan(path)])
        shift = continue_process(self.outcome.process.at(values), path, normals)
        shift += np.einsum("ntk,cnk->cnt", cells.loadings, effects)
        y, latent = self.outcome.draw_outcomes(values, cells, shift, lowest, highest, for_outcomes)
        return Completion(y, latent, effects).read_as(self.outcome.numbered(y))


def _places_and_law(outcome: MarkovOutcome) -> tuple[tiles.Places, emission.Law]:
    process, cuts = outcome.process, outcome.boundary_positions
    places = tiles.Places(process.sd, process.rho, process.is_share, outcome.size_position, cuts)
    room = outcome.fixed_boundaries.copy(), np.zeros((2, emission.TABULATED + 1))
    return places, emission.Law(outcome.emission, 0.0, outcome.kernel_noise, *room)


def _tile_subjects(outcome: MarkovOutcome, cells: Cells, edges: Floats) -> tuple[Ints, Ints, Bools]:
    """An order of the subjects; and in that order their tiles, and whether those are centred."""
    effects = 0 if cells.effects_known else outcome.random.size
    axes = effects + (outcome.covariance != "none")
    centred = outcome.needs_centred_grid(cells.y) & (axes > 0)
    # Larger counts need a finer grid, which the other subjects should not pay for.
    tier = np.floor(np.log2(outcome.information(cells.y).max(axis=1))) * (axes > 0)
    group = distinct_rows(cells.random, tier, centred * (1 + np.arange(tier.size)))[1]
    # Neighbours share their cells, and the states of the visits up to where they differ.
    alike = distinct_rows(cells.design, cells.offset, cells.loadings, cells.cluster)[1]
    order = np.lexsort((*cells.y.T[::-1], alike, group))
    before = np.cumsum(edges[order]) - edges[order]
    within = before - before[np.searchsorted(group[order], group[order])]
    return order, distinct_rows(group[order], within // _EDGES_PER_TILE[axes])[1], centred[order]
