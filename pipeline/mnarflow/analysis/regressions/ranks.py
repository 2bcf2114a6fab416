"""The win probability of each completed set of an ordinal outcome.

Each category's indicator is regressed by least squares on the design of the mean's analysis of
covariance, which gives each arm's standardised probabilities. With no covariates their win
probability is the Mann–Whitney statistic. Its variance is by the delta method, from a sandwich that
allows for each subject's leverage, or each cluster's.
"""

from typing import Any

import numpy as np

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.regressions.comparisons import Comparisons
from mnarflow.analysis.regressions.regression import Regression
from mnarflow.analysis.regressions.set_estimates import SetEstimates
from mnarflow.core.measures import WIN_PROBABILITY, ridits, win_probability
from mnarflow.core.types import Floats
from mnarflow.model.families.base import Outcome


class Wins(Comparisons):
    """`treated` and `control` (comparison, cell) are the two mixtures of arms that are compared."""

    def __init__(self, question: Question) -> None:
        super().__init__(question, WIN_PROBABILITY)
        self.treated, self.control = np.maximum(self.weights, 0), np.maximum(-self.weights, 0)

    def __call__(self, probabilities: Floats) -> Floats:
        """(..., quantity), from `probabilities` (..., cell, category)."""
        wins = win_probability(self.treated @ probabilities, self.control @ probabilities)
        return wins @ self.mixing.T

    def jacobian(self, probabilities: Floats) -> Floats:
        """(set, quantity, cell, category), up to a constant within each cell."""
        by_treated = ridits(self.control @ probabilities)[:, :, None]
        by_control = -ridits(self.treated @ probabilities)[:, :, None]
        each = self.treated[..., None] * by_treated + self.control[..., None] * by_control
        return np.einsum("qp,mpck->mqck", self.mixing, each)


class RankRegression(Regression):
    """Its quantities are the mean's and then those of `Wins`.

    The two kinds are never combined, so the covariance between them is left at zero.
    """

    def __init__(self, outcome: Outcome, question: Question, *more: Any, **keys: Any) -> None:
        super().__init__(outcome, question, *more, **keys)
        self.wins, self.scores = Wins(question), outcome.scale.scores
        self.quantities = [*self.quantities, *self.wins.quantities]
        self.subjects = question.sizes(self.quantities, self.included)
        contrasts = self.wins.by_cell

        # `pull` (cell, subject) carries a residual to a cell's mean, allowing for its leverage.
        self._df = np.full(len(self.wins.quantities), self.df)
        if (sandwich := self._sandwich(self.size)) is None:
            freedom = np.maximum(1 - self.leverage, 1e-8)
            self.pull = self.averages @ self.projection / np.sqrt(freedom)
            if self.is_robust:
                self._df = self.robust_df(contrasts)
        else:
            adjusted = np.einsum(
                "npq,nq->pn", sandwich.adjustment[self.cluster], self.subject_design
            )
            self.pull = self.averages @ self.projection @ self.projection.T @ adjusted
            self._df = np.array([sandwich.df(contrast) for contrast in contrasts @ self.averages])

    def __call__(self, y: Floats) -> SetEstimates:
        means, y = super().__call__(y), self.summary(y)
        coefficients = np.stack([(y == score) @ self.projection.T for score in self.scores], -1)
        probabilities = self.averages @ coefficients
        influence = self._influence(y, coefficients, self.wins.jacobian(probabilities))
        covariances = influence @ influence.swapaxes(1, 2)
        return means.extended(self.wins(probabilities), covariances, self._df)

    def _influence(self, y: Floats, coefficients: Floats, jacobian: Floats) -> Floats:
        """Each subject's or cluster's part in each estimate's error, (set, quantity, unit)."""
        category = np.searchsorted(self.scores, y)
        influence = np.zeros((len(y), jacobian.shape[1], y.shape[1]))
        for quantity, cell in np.argwhere(jacobian.any(axis=(0, 3))):
            slopes = jacobian[:, quantity, cell]
            combined = np.einsum("mpk,mk->mp", coefficients, slopes)
            residuals = np.take_along_axis(slopes, category, 1) - combined @ self.subject_design.T
            influence[:, quantity] += self.pull[cell] * residuals
            if self.is_robust and self.cluster is None:  # The covariates are a sample too.
                departures = combined @ (self.under[cell] - self.averages[cell]).T
                weighted = departures * self.weights[cell] / self.size
                influence[:, quantity] += weighted[:, self.group]
        if self.cluster is None:
            return influence
        return influence @ np.eye(self.cluster.max() + 1)[self.cluster]

    def resampled(self, y: Floats, counts: Floats) -> tuple[Floats, bool]:
        means, penalised = super().resampled(y, counts)
        counts, y = counts[:, self.included], self.summary(y)
        size = self._totals(counts)
        totals = [self._totals(counts * (y == score)) for score in self.scores]
        inverse = np.linalg.pinv(self._squares(size), hermitian=True, rcond=1e-12)
        coefficients = inverse @ np.stack([total @ self.design for total in totals], axis=-1)
        shares = self.among * size[:, None] / (size @ self.among.T)[..., None]
        averages = np.einsum("mag,agp->map", shares, self.under)
        return np.hstack([means, self.wins(averages @ coefficients)]), penalised
