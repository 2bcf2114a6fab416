"""The common odds ratio of each completed set of an ordinal outcome.

The regression is logit P(y > k) = arm + covariates − cut k, fitted by maximum likelihood. The ratio
is of the odds of a higher category, between subjects who have the same covariates.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.regressions.comparisons import Comparisons
from mnarflow.analysis.regressions.regression import Regression
from mnarflow.analysis.regressions.set_design import design_by_cell
from mnarflow.analysis.regressions.set_estimates import SetEstimates
from mnarflow.core.arrays import distinct_rows, members
from mnarflow.core.errors import Unanswerable
from mnarflow.core.measures import COMMON_ODDS_RATIO
from mnarflow.core.newton import Quadratic, maximise
from mnarflow.core.sandwich import ClusterSandwich
from mnarflow.core.types import Floats, Ints
from mnarflow.model.families.base import Outcome

_MOST_VALUES = 2_000_000
_LARGEST_VARIANCE = 100.0
"""Of a log odds ratio. One that is larger is on its way to infinity."""


class CommonOdds(Regression):
    def __init__(self, outcome: Outcome, question: Question, *more: Any, **keys: Any) -> None:
        super().__init__(outcome, question, *more, **keys)
        comparisons = Comparisons(question, COMMON_ODDS_RATIO)
        self.quantities = [*self.quantities, *comparisons.quantities]
        self.subjects = question.sizes(self.quantities, self.included)
        # One ratio is common to all subjects, so no covariate is crossed with the arm.
        covariates = self.covariates_by_arm[[0] * len(question.arms)][:, self.included]
        cell = question.cells(outcome.panel.arm)[self.included]
        # The cuts take the place of the first cell.
        self._design = design_by_cell(cell, self.cells, covariates)[cell, np.arange(cell.size), 1:]
        self._contrasts = np.zeros((len(comparisons.mixing), self._design.shape[1]))
        self._contrasts[:, : self.cells - 1] = comparisons.by_cell[:, 1:]

    def __call__(self, y: Floats) -> SetEstimates:
        means, y = super().__call__(y), self.summary(y)
        estimates = np.empty((len(y), len(self._contrasts)))
        covariances = np.empty((*estimates.shape, estimates.shape[1]))
        df = np.full(estimates.shape[1], self.df)
        for sets, fit in self._fits(y, np.ones(y.shape)):
            contrasts = np.pad(self._contrasts, ((0, 0), (0, fit.cuts)))
            pull, estimates[sets] = contrasts @ fit.inverse, fit.coefficients @ contrasts.T
            covariances[sets] = pull @ contrasts.T
            if self.cluster is not None:
                sandwich = ClusterSandwich(fit.information_by(self.cluster))
                member = np.eye(self.cluster.max() + 1)[self.cluster]
                meat = sandwich.meat(np.einsum("nc,mnp->cmp", member, fit.scores))
                covariances[sets] = pull @ meat @ pull.swapaxes(1, 2)
                df = np.minimum(df, [*map(sandwich.df, contrasts)])
            elif self.is_robust:
                influence, (count, width) = pull @ fit.scores.swapaxes(1, 2), fit.scores.shape[1:]
                covariances[sets] = influence @ influence.swapaxes(1, 2) * count / (count - width)
        return means.extended(estimates, covariances, df)

    def resampled(self, y: Floats, counts: Floats) -> tuple[Floats, bool]:
        means, penalised = super().resampled(y, counts)
        estimates = np.empty((len(y), len(self._contrasts)))
        for sets, fit in self._fits(self.summary(y), counts[:, self.included]):
            estimates[sets] = fit.coefficients[:, : -fit.cuts] @ self._contrasts.T
        return np.hstack([means, estimates]), penalised

    def _fits(self, y: Floats, counts: Floats) -> Iterator[tuple[Ints, "_Fit"]]:
        """A few sets at a time. Those that lack the same categories have the same cuts."""
        scores, width = np.unique(y), self._design.shape[1]
        present = np.stack([((y == score) * counts).any(axis=1) for score in scores], axis=1)
        for alike in members(distinct_rows(present)[1]):
            used = scores[present[alike[0]]]
            if used.size < 2 or y.shape[1] <= width + used.size:
                raise _no_estimate()
            pieces = math.ceil(alike.size * y.shape[1] * (width + used.size) / _MOST_VALUES)
            for sets in np.array_split(alike, min(pieces, alike.size)):
                category = np.minimum(np.searchsorted(used, y[sets]), used.size - 1)
                fit = _Fit(self._design, category, counts[sets])
                variances = self._contrasts @ fit.inverse[:, :width, :width] @ self._contrasts.T
                if not (np.abs(variances) < _LARGEST_VARIANCE).all():
                    raise _no_estimate()
                yield sets, fit


class _Fit:
    """Of `category` (set, subject). The `coefficients` (set, term) end with the cuts.

    `scores` (set, subject, term) are the subjects', and `inverse` is that of the information.
    """

    def __init__(self, design: Floats, category: Ints, counts: Floats) -> None:
        self.cuts, self._counts = int(category.max()), counts
        # A category lies between two ends, each of which is a cut less the linear predictor.
        cut = np.eye(self.cuts + 2)[:, 1:-1]
        slopes = np.broadcast_to(-design, (len(counts), *design.shape))
        self._ends = [np.concatenate([slopes, cut[category + k]], axis=2) for k in (0, 1)]
        self._beyond = (
            np.where(category == 0, -np.inf, 0),
            np.where(category == self.cuts, np.inf, 0),
        )
        shares = np.bincount(category.ravel(), counts.ravel()).cumsum()[:-1] / counts.sum()
        start = np.append(np.zeros(design.shape[1]), special.logit(shares))
        self.coefficients, converged = maximise(self._at, np.tile(start, (len(counts), 1)))
        if not converged.all():
            raise _no_estimate()
        information = self._at(self.coefficients, np.arange(len(counts))).information
        self.inverse = np.linalg.inv(information + 1e-10 * np.eye(start.size))

    def _at(self, coefficients: Floats, sets: Ints) -> Quadratic:
        lower, upper = (end[sets] for end in self._ends)
        below, above = (
            special.expit((end @ coefficients[..., None])[..., 0] + beyond[sets])
            for end, beyond in zip((lower, upper), self._beyond, strict=True)
        )
        chance, counts = np.maximum(above - below, 1e-150), self._counts[sets]
        by_lower, by_upper = -below * (1 - below) / chance, above * (1 - above) / chance
        self.scores = by_lower[..., None] * lower + by_upper[..., None] * upper
        # The information is the sum of these squares, each with its weight.
        self._squares = [
            (self.scores, counts),
            (lower, -counts * by_lower * (1 - 2 * below)),
            (upper, -counts * by_upper * (1 - 2 * above)),
        ]
        return Quadratic(
            (counts * np.log(chance)).sum(axis=1),
            np.einsum("mn,mnp->mp", counts, self.scores),
            np.sum([(x * w[..., None]).swapaxes(1, 2) @ x for x, w in self._squares], axis=0),
        )

    def information_by(self, cluster: Ints) -> Floats:
        """(cluster, term, term), on average over the sets."""
        by_subject = sum(np.einsum("mn,mnp,mnq->npq", w, x, x) for x, w in self._squares)
        member = np.eye(cluster.max() + 1)[cluster]
        return np.tensordot(member, by_subject, (0, 0)) / len(self._counts)


def _no_estimate() -> Unanswerable:
    return Unanswerable(
        "the arms' categories hardly overlap, or are too few, so the common odds ratio has no "
        "finite estimate. Use `measure: win_probability`"
    )
