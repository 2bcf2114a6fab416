"""Lay out a joint model's data for its kernel, which takes like subjects in batches."""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mnarflow.core.arrays import distinct_rows, starts
from mnarflow.core.errors import InputError
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.dropout import dropout_visit
from mnarflow.kernels import joint_intervals, joint_normal, leaving
from mnarflow.kernels.lanes import LANES
from mnarflow.kernels.records import Routine
from mnarflow.model.families.base import Outcome
from mnarflow.model.families.continuous import Normal
from mnarflow.model.families.linked import LinkedOutcome
from mnarflow.model.likelihood.protocol import Cells, Completion, Use, Vectors
from mnarflow.model.own_times.hazard import HazardModel
from mnarflow.model.own_times.paths import Paths


class _Fineness(NamedTuple):
    """The numbers of nodes, and the `tolerance` of their centre. `time` is in each interval."""

    slope: int
    intercept: int
    precision: int
    discrete: int
    time: int
    tolerance: float


_LEVELS = (
    _Fineness(3, 3, 3, 7, 2, 0.1),
    _Fineness(5, 4, 5, 11, 3, 0.03),
    _Fineness(9, 6, 7, 19, 4, 0.01),
    _Fineness(15, 9, 11, 31, 5, 0.01),
    _Fineness(25, 15, 17, 51, 6, 0.01),
)
_NO_HAZARD = _Fineness(2, 2, 1, 0, 0, 0.0)
"""With no hazard the integrand is normal, and two nodes give its moments exactly."""
_NEVER, _FURTHEST = -1e4, 4.3


@cache
def _rule(count: int) -> Floats:
    """Gauss–Hermite nodes, above the logs of their weights over the normal density's kernel."""
    nodes, weights = special.roots_hermitenorm(count)
    return np.array([nodes, np.log(weights / weights.sum()) + nodes**2 / 2])


class _Batches:
    """`subjects` (batch, lane) share their covariance parameters. A spare lane has −1."""

    def __init__(self, cells: Cells, length: Ints) -> None:
        kind = distinct_rows(cells.residual, cells.random)[1]
        order = np.lexsort([(~np.isnan(cells.y)).sum(axis=1), length])
        groups = (order[kind[order] == each] for each in range(kind.max() + 1))
        padded = [np.append(each, np.full(-each.size % LANES, -1)) for each in groups]
        self.subjects = np.concatenate(padded).reshape(-1, LANES)

    def table(self, by_subject: Floats, spare: float = 0.0) -> Floats:
        """From (subject, column) to (batch, column × lane)."""
        filled = np.vstack([by_subject, np.full((1, by_subject.shape[1]), spare)])
        return np.array(
            filled[self.subjects].swapaxes(1, 2).reshape(len(self.subjects), -1), order="C"
        )

    def row_starts(self, length: Ints) -> Ints:
        """Each batch has as many rows as the longest of its subjects."""
        return starts(np.append(length, 0)[self.subjects].max(axis=1))

    def rows(self, first_row: Ints, cells: Floats, spare: float = 0.0) -> Floats:
        """From (subject, place) or (subject, place, column) to (row, column × lane)."""
        batch = np.repeat(np.arange(len(self.subjects)), np.diff(first_row))
        subjects, place = self.subjects[batch], np.arange(batch.size) - first_row[batch]
        taken = np.where(
            subjects[..., None] < 0, spare, np.atleast_3d(cells)[subjects, place[:, None]]
        )
        return np.array(taken.swapaxes(1, 2).reshape(batch.size, LANES * taken.shape[2]), order="C")

    def by_subject(self, table: Floats) -> Floats:
        """From (batch, ..., lane) to (subject, ...)."""
        flat, order = (
            np.moveaxis(table, -1, 1).reshape(-1, *table.shape[1:-1]),
            self.subjects.ravel(),
        )
        return flat[np.argsort(order)[(order < 0).sum() :]]


class JointLikelihood:
    """Of the `cells` of an outcome as measured and, unless `hazard` is None, of leaving."""

    sample_size, uniforms = 0, 1

    def __init__(
        self, outcome: Outcome, cells: Cells, hazard: HazardModel | None, use: Use, level: int
    ) -> None:
        self.outcome, self.cells, size = outcome, cells, len(outcome.parameters)
        self.is_exact = hazard is None and outcome.scale.is_linear
        self._fineness = _NO_HAZARD if self.is_exact else _LEVELS[level]
        paths = hazard and Paths.over_follow_up(outcome, hazard, self._fineness.time)
        length = 1 + (paths.weight > 0).sum(axis=1) if paths else np.zeros(len(cells.y), np.int64)
        self._batches = _Batches(cells, length)
        self.vectors, count = Vectors(np.zeros(size), np.zeros(size)), len(self._batches.subjects)
        self._model = leaving.Model(
            self.vectors.values,
            self.vectors.gradient,
            outcome.coefficients.start,
            np.zeros((size, LANES)),
            np.zeros((count, LANES)),
            np.zeros((count if use == "draw" else 0, 4 * LANES)),
        )
        hazards = self._hazards(hazard, paths, length) if hazard and paths else self._no_hazards()
        self.terms = [
            self._normal(hazards) if outcome.scale.is_linear else self._intervals(hazards)
        ]

    def _hazards(self, hazard: HazardModel, paths: Paths, length: Ints) -> leaving.Hazards:
        batches, causes = self._batches, hazard.causes
        first_row = batches.row_starts(length)
        log_weight = np.log(
            paths.weight, where=paths.weight > 0, out=np.full(paths.weight.shape, _NEVER)
        )
        log_weight[:, 0] = 0
        loading = paths.time * (self.outcome.random.size > 1)
        rows, width = partial(batches.rows, first_row), len(causes) * LANES
        return leaving.Hazards(
            first_row=first_row,
            piece=rows(paths.piece * 1.0).max(axis=1).astype(np.int64),
            log_weight=rows(log_weight, _NEVER),
            loading=rows(loading),
            design=rows(paths.design),
            slope_design=rows(paths.slope_design),
            event=batches.table(hazard.left_by[:, None] == np.arange(len(causes))),
            last_piece=batches.table(paths.piece[:, :1] == np.arange(hazard.knots.size + 1)),
            baseline=np.array([cause.baseline.first for cause in causes]),
            terms=batches.table(np.hstack([cause.terms for cause in causes])),
            position=np.r_[*(cause.coefficients for cause in causes)].astype(np.int64),
            place=np.concatenate([3 * k + cause.roles for k, cause in enumerate(causes)]),
            linear=np.zeros((3 * len(causes), LANES)),
            d_linear=np.zeros((3 * len(causes), LANES)),
            mean=np.zeros((length.max(), 2 * LANES)),
            log_hazard=np.zeros((length.max(), width)),
            expected=np.zeros((length.max(), width)),
        )

    def _no_hazards(self) -> leaving.Hazards:
        empty: dict[str, Any] = dict.fromkeys(leaving.Hazards._fields, np.zeros((0, 0)))
        empty |= dict.fromkeys(("piece", "baseline", "position", "place"), np.zeros(0, np.int64))
        empty["first_row"] = np.zeros(len(self._batches.subjects) + 1, np.int64)
        return leaving.Hazards(**empty)

    def _measurements(self) -> tuple[Bools, Ints, Floats, Ints]:
        """Which cells are seen, each batch's first row, the rows' design, and each batch's G."""
        cells, batches, seen = self.cells, self._batches, ~np.isnan(self.cells.y)
        first_row = batches.row_starts(dropout_visit(seen))
        design = batches.rows(first_row, cells.design * seen[..., None])
        return (
            seen,
            first_row,
            design,
            self.outcome.random.first[cells.random[batches.subjects[:, 0]]],
        )

    def _normal(self, hazards: leaving.Hazards) -> Routine:
        outcome, cells, batches, fineness = self.outcome, self.cells, self._batches, self._fineness
        assert isinstance(outcome, Normal)
        seen, first_row, design, random = self._measurements()
        count, df, has_slope = seen.sum(axis=1), outcome.df, outcome.random.size > 1
        time = cells.loadings[..., 1:].sum(axis=-1) * seen
        constant, (precision, weights) = (
            -count / 2 * np.log(2 * np.pi),
            _precision_rule(count + 1.0, 1),
        )
        if df:
            shape = (df + count) / 2
            constant = (
                special.gammaln(shape) - special.gammaln(df / 2) - count / 2 * np.log(df * np.pi)
            )
            precision, weights = _precision_rule(shape, fineness.precision)
        rules = joint_normal.Rules(
            _rule(fineness.slope if has_slope else 1),
            _rule(fineness.intercept if has_slope else fineness.slope),
            batches.table(precision, 1.0),
            np.log(weights),
            fineness.tolerance,
        )
        data = joint_normal.JointNormal(
            self._model,
            hazards,
            rules,
            first_row,
            batches.rows(first_row, np.nan_to_num(cells.y)),
            batches.rows(first_row, seen * 1.0),
            batches.rows(first_row, time),
            design,
            outcome.residual.first[cells.residual[batches.subjects[:, 0]]],
            random,
            batches.table(
                np.column_stack([count, time.sum(axis=1), (time**2).sum(axis=1), constant])
            ),
            int(has_slope),
            float(df),
            np.zeros((seen.shape[1], LANES)),
            np.zeros(hazards.expected.shape),
            np.zeros((hazards.baseline.size, 5 * LANES)),
            np.zeros((9, LANES)),
        )
        return Routine(joint_normal.log_likelihood, data)

    def _intervals(self, hazards: leaving.Hazards) -> Routine:
        outcome = self.outcome
        assert isinstance(outcome, LinkedOutcome)
        seen, first_row, design, random = self._measurements()
        interval = np.nan_to_num(outcome.numbered(self.cells.y), nan=-1)
        data = joint_intervals.JointIntervals(
            self._model,
            hazards,
            outcome.kernel_noise,
            _rule(self._fineness.discrete),
            first_row,
            self._batches.rows(first_row, interval, -1).astype(np.int64),
            design,
            outcome.fixed_boundaries,
            outcome.boundary_positions,
            random,
            ends=np.zeros((seen.shape[1], 2 * LANES)),
            slopes=np.zeros((seen.shape[1], 2 * LANES)),
            expected=np.zeros((seen.shape[1], 2 * LANES)),
            by_cause=np.zeros((hazards.baseline.size, 3 * LANES)),
        )
        return Routine(joint_intervals.log_likelihood, data)

    def evaluate(self, values: Floats, gradient: Floats) -> float:
        return self.vectors.evaluate(self.terms, values, gradient)

    def _run(self, values: Floats) -> None:
        self.vectors.values[:] = values
        self.terms[0]()

    def by_subject(self, values: Floats) -> Floats:
        found = np.empty((len(self._batches.subjects), len(values), LANES))
        for draw, each in enumerate(values):
            self._run(each)
            found[:, draw] = self._model.log_likelihood
        return self._batches.by_subject(found).T

    def draw_effects(self, values: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Random effects (draw, subject, term), and a t's precisions, from among the nodes."""
        drawn = self._model.drawn
        found = np.empty((len(drawn), len(values), 3, LANES))
        for draw, each in enumerate(values):
            drawn[:, :LANES] = rng.random((len(drawn), LANES))
            self._run(each)
            found[:, draw] = drawn[:, LANES:].reshape(-1, 3, LANES)
        nodes = self._batches.by_subject(found).swapaxes(0, 1)
        return nodes[..., : self.outcome.random.size], nodes[..., 2]

    def complete(self, values: Floats, subjects: Ints, uniforms: Floats) -> Completion:
        raise InputError("with data.time there are no missed visits to fill in.")


def _precision_rule(shape: Floats, count: int) -> tuple[Floats, Floats]:
    """Nodes (subject, node) of a gamma over its mean, and their weights, the largest first."""
    scores, weights = special.roots_hermitenorm(count)
    # Further nodes weigh nothing, and would spread the effects past what the kernel can hold.
    kept = np.argsort(-weights)[: (np.abs(scores) < _FURTHEST).sum()]
    scores, weights = scores[kept], weights[kept]
    shapes, kind = np.unique(shape, return_inverse=True)
    lower = special.gammaincinv(shapes[:, None], special.ndtr(scores))
    nodes = np.where(
        scores < 0, lower, special.gammainccinv(shapes[:, None], special.ndtr(-scores))
    )
    weights = weights / weights.sum()
    return (nodes / (nodes @ weights)[:, None])[kind], weights
