"""Sufficient statistics: the cross-products of the subjects who share a covariance matrix."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache

import numpy as np

from mnarflow.core.arrays import distinct_rows, members
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.inference.reml.standardise import Standardised
from mnarflow.model.likelihood.protocol import Cells

BLOCK_PATTERNS = 32
"""The most patterns in a block. It bounds the arrays of derivatives."""
MOST_MOMENTS = 100_000
"""A pattern with more cross-products than this keeps its subjects' rows, if they are few."""


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """Some patterns of one residual group and one group of random effects."""

    residual_group: int
    random_group: int
    counts: Floats
    """The number of subjects with each pattern."""
    seen_pairs: Bools
    """Whether a pattern has both visits, (pattern, visit, visit)."""
    loadings: Floats
    """The design of the random effects, (pattern, visit, term)."""
    pattern_of: Ints
    """Each subject's pattern, and −1 for those outside the block."""

    @abstractmethod
    def over_visits(self, weights: Floats) -> Floats:
        """Σ A'WA (..., column, column), for symmetric `weights` W (..., pattern, visit, visit)."""

    @abstractmethod
    def over_columns(self, weights: Floats) -> Floats:
        """Σ ACA' (..., pattern, visit, visit), for symmetric `weights` C (..., column, column)."""


@dataclass(frozen=True, eq=False)
class RowBlock(Block):
    """`columns` are A (subject, visit, column), with the subjects in order of their `patterns`."""

    columns: Floats
    patterns: Ints

    def over_visits(self, weights: Floats) -> Floats:
        flat = self.columns.reshape(-1, self.columns.shape[2])
        sums = np.empty((*weights.shape[:-3], flat.shape[1], flat.shape[1]))
        for at in np.ndindex(weights.shape[:-3]):
            sums[at] = flat.T @ (weights[at][self.patterns] @ self.columns).reshape(flat.shape)
        return (sums + sums.mT) / 2

    def over_columns(self, weights: Floats) -> Floats:
        firsts = np.flatnonzero(np.diff(self.patterns, prepend=-1))
        sums = np.empty((*weights.shape[:-2], *self.seen_pairs.shape))
        for at in np.ndindex(weights.shape[:-2]):
            sums[at] = np.add.reduceat(self.columns @ weights[at] @ self.columns.mT, firsts)
        return sums


@dataclass(frozen=True, eq=False)
class MomentBlock(Block):
    """`moments` is S of eq. (4). It has a row for each pair of visits that a pattern sees, and a
    column for each pair of columns; either kind of pair is kept in one order only.
    """

    moments: Floats
    entries: Ints
    """Each row's place in a flat (pattern, visit, visit) array."""
    rows: Ints
    """The row of each (pattern, visit, visit), or 0 where there is none."""
    multiplicity: Floats
    """By row: 2 for a pair of different visits, which stands for both orders, or else 1."""
    width: int

    def over_visits(self, weights: Floats) -> Floats:
        flat = weights.reshape(*weights.shape[:-3], -1)
        packed = (flat.take(self.entries, axis=-1) * self.multiplicity) @ self.moments
        return packed.take(_column_pairs(self.width).places, axis=-1)

    def over_columns(self, weights: Floats) -> Floats:
        pairs = _column_pairs(self.width)
        packed = (weights[..., pairs.first, pairs.second] * pairs.multiplicity) @ self.moments.T
        return packed.take(self.rows, axis=-1) * self.seen_pairs


@dataclass(frozen=True, eq=False)
class _Pairs:
    first: Ints
    second: Ints
    multiplicity: Floats
    places: Ints


@cache
def _column_pairs(width: int) -> _Pairs:
    first, second = np.triu_indices(width)
    places = np.zeros((width, width), np.int64)
    places[first, second] = places[second, first] = np.arange(len(first))
    return _Pairs(first, second, 2.0 - (first == second), places)


def make_blocks(cells: Cells, data: Standardised) -> list[Block]:
    """Group the subjects' patterns into blocks. Those with no observed outcome are in none."""
    observed = np.flatnonzero(data.seen.any(axis=1))
    # The loadings as given, since rounding makes equal ones differ in working units.
    loadings = np.where(data.seen[..., None], cells.loadings, 0.0)
    blocks = []
    for group in members(distinct_rows(cells.residual[observed], cells.random[observed])[1]):
        subjects = observed[group]
        kind = distinct_rows(data.seen[subjects], loadings[subjects])[1]
        patterns = [subjects[pattern] for pattern in members(kind)]
        for is_rows in (False, True):
            alike = [each for each in patterns if _keeps_rows(data, each) == is_rows]
            for first in range(0, len(alike), BLOCK_PATTERNS):
                blocks.append(_block(cells, data, alike[first : first + BLOCK_PATTERNS], is_rows))
    return blocks


def _keeps_rows(data: Standardised, subjects: Ints) -> bool:
    """With many visits, cross-products take far more room than the few subjects whom they sum."""
    seen, (_, visits, width) = data.seen[subjects[0]].sum(), data.columns.shape
    return bool((seen * width / 2) ** 2 > MOST_MOMENTS and len(subjects) * visits <= 2 * seen**2)


def _block(cells: Cells, data: Standardised, patterns: list[Ints], is_rows: bool) -> Block:
    examples = [subjects[0] for subjects in patterns]
    seen, pattern_of = data.seen[examples], np.full(len(data.seen), -1)
    for k, subjects in enumerate(patterns):
        pattern_of[subjects] = k
    seen_pairs = seen[:, :, None] & seen[:, None, :]
    groups = int(cells.residual[examples[0]]), int(cells.random[examples[0]])
    counts = np.array([len(subjects) for subjects in patterns], dtype=float)
    common = (*groups, counts, seen_pairs, data.loadings[examples], pattern_of)
    if is_rows:
        subjects = np.concatenate(patterns)
        return RowBlock(*common, data.columns[subjects], pattern_of[subjects])

    pattern, early, late = np.nonzero(np.triu(seen_pairs))
    rows = np.zeros(seen_pairs.shape, np.int64)
    rows[pattern, early, late] = rows[pattern, late, early] = np.arange(len(pattern))
    _, visits, width = data.columns.shape
    pairs = _column_pairs(width)
    moments = np.empty((len(pattern), len(pairs.first)))
    for k, subjects in enumerate(patterns):
        flat = data.columns[subjects].reshape(len(subjects), -1)
        of_pattern = pattern == k
        products = (flat.T @ flat).reshape(visits, width, visits, width)
        cross = products[early[of_pattern], :, late[of_pattern]]
        moments[of_pattern] = (cross + cross.mT)[:, pairs.first, pairs.second] / 2
    entries = np.flatnonzero(np.triu(seen_pairs))
    return MomentBlock(*common, moments, entries, rows, 2.0 - (early == late), width)
