"""The analysis of one visit of completed data, for many completed sets at once.

It is an analysis of covariance, or for discrete outcomes a logistic or Poisson regression,
standardised over the subjects. Where whole clusters were randomised, its variance is by cluster.
"""

import numpy as np
from scipy import sparse, special

from mnarflow.arrays import aliased_columns, distinct_rows
from mnarflow.errors import InputError
from mnarflow.outcomes.base import Outcome
from mnarflow.panel import Bools, Floats, Ints

RATIOS = ("odds_ratio", "rate_ratio")
_RIDGE = 1e-3  # Keeps the estimate finite where an arm has no event.


def _summing(group: Ints) -> sparse.csr_array:
    """The matrix (group, member) that sums over each group."""
    return sparse.csr_array((np.ones(group.size), (group, np.arange(group.size))))


class VisitAnalysis:
    """`labels` name its quantities by measure and arm. `RATIOS` are on the log scale."""

    def __init__(self, outcome: Outcome, visit: int, included: Bools | None = None) -> None:
        panel = outcome.panel
        self.outcome, self.included, self.arms = outcome, included, len(panel.arms)
        kept = np.ones(len(panel.arm), bool) if included is None else included
        arm, covariates = panel.arm[kept], outcome.baseline_design(visit)[kept]
        spread = covariates.std(axis=0)
        varies = spread > 1e-10 * np.abs(covariates).max(axis=0, initial=0)
        scaled = (covariates - covariates.mean(axis=0))[:, varies] / spread[varies]
        design = np.column_stack([np.eye(self.arms)[arm], scaled])
        aliased = aliased_columns(design)
        design = np.delete(design, aliased, axis=1)
        self.df = float(len(design) - design.shape[1])
        if self.df < 1 or min(aliased, default=self.arms) < self.arms:
            raise InputError(
                f"Too few subjects remain at visit {panel.visits[visit]} to compare the arms. "
                "Use fewer covariates, or leave that visit out of data.visits."
            )
        cluster = self._randomised_clusters(arm, kept)
        offset = outcome.offset[kept, visit]
        first, group = distinct_rows(design, offset, arm * 0 if cluster is None else cluster)
        self.design, self.offset, self.by_group = design[first], offset[first], _summing(group)
        self.size, self.subject_design = np.bincount(group).astype(float), design
        self.projection = np.linalg.pinv(design)
        self.by_cluster = None if cluster is None else _summing(cluster[first])
        own = self.design[:, : self.arms].T if outcome.spec.standardise == "by_arm" else 1.0
        weights = np.ones((self.arms, 1)) * own * self.size
        self.weights = weights / weights.sum(axis=1, keepdims=True)
        self.under = np.stack([self.design] * self.arms)
        self.under[:, :, : self.arms] = np.eye(self.arms)[:, None]
        self.products = np.einsum("ga,gb->gab", self.design, self.design).reshape(first.size, -1)
        self.labels = [("mean", a) for a in range(self.arms)]
        self.labels += [(m, a) for m in outcome.measures for a in range(1, self.arms)]

    def _randomised_clusters(self, arm: Ints, kept: Bools) -> Ints | None:
        column = self.outcome.panel.cluster
        if column is None:
            return None
        labels, cluster = np.unique(column.values[kept], return_inverse=True)
        if len(distinct_rows(cluster, arm)[0]) > labels.size or labels.size <= self.arms:
            return None
        self.df = float(labels.size - self.arms)
        return cluster

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        """Estimates and their variances (set, quantity), from outcomes (set, subject)."""
        y = y if self.included is None else y[:, self.included]
        means, covariance = (
            self._linear(y) if self.outcome.support == "continuous" else self._glm(y)
        )
        estimates, variances = [means], [np.diagonal(covariance, axis1=1, axis2=2)]
        for measure in self.outcome.measures:
            value, slope = means, np.ones_like(means)
            if measure == "odds_ratio":
                value, slope = special.logit(means), 1 / (means * (1 - means))
            elif measure == "rate_ratio":
                value, slope = np.log(means), 1 / means
            own, shared = slope**2 * variances[0], slope[:, :1] * slope * covariance[:, 0]
            estimates.append(value[:, 1:] - value[:, :1])
            variances.append((own + own[:, :1] - 2 * shared)[:, 1:])
        return np.hstack(estimates), np.hstack(variances)

    def _linear(self, y: Floats) -> tuple[Floats, Floats]:
        coefficients, bread = y @ self.projection.T, self.projection @ self.projection.T
        residuals = coefficients @ self.subject_design.T
        np.subtract(y, residuals, out=residuals)
        averages = np.einsum("ag,agp->ap", self.weights, self.under)
        if self.by_cluster is not None:
            meat = self._cluster_meat((self.by_group @ residuals.T).T)
            covariance = averages @ bread @ meat @ bread @ averages.T
        else:
            variance = np.einsum("mn,mn->m", residuals, residuals) / self.df
            covariance = variance[:, None, None] * (averages @ bread @ averages.T)
        return coefficients @ averages.T, covariance

    def _cluster_meat(self, residuals: Floats) -> Floats:
        assert self.by_cluster is not None
        scores = np.stack([self.by_cluster @ (residuals * x).T for x in self.design.T], axis=-1)
        return np.einsum("cma,cmb->mab", scores, scores) * len(scores) / self.df

    def _response(self, predictor: Floats) -> tuple[Floats, Floats]:
        """The mean and its derivative."""
        if self.outcome.support == "count":
            mean = np.exp(np.minimum(predictor, 100))
            return mean, mean
        mean = special.expit(np.clip(predictor, -30, 30))
        return mean, mean * (1 - mean)

    def _newton(self, totals: Floats, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """The coefficients, the fitted means and the inverse information."""
        width = coefficients.shape[1]
        for _ in range(100):
            mean, slope = self._response(coefficients @ self.design.T + self.offset)
            information = ((slope * self.size) @ self.products).reshape(-1, width, width)
            bread = np.linalg.inv(information + _RIDGE * np.eye(width))
            score = (totals - mean * self.size) @ self.design - _RIDGE * coefficients
            step = np.einsum("mab,mb->ma", bread, score)
            longest = np.abs(step).max(axis=1, keepdims=True)
            coefficients = coefficients + step / np.maximum(longest, 1)
            if longest.max() < 1e-3:
                break
        return coefficients, mean, bread

    def _glm(self, y: Floats) -> tuple[Floats, Floats]:
        totals, width = (self.by_group @ y.T).T, self.design.shape[1]
        start = self._newton(totals.mean(axis=0, keepdims=True), np.zeros((1, width)))[0]
        coefficients, mean, covariance = self._newton(totals, np.repeat(start, len(y), axis=0))
        meat = None
        if self.by_cluster is not None:
            meat = self._cluster_meat(totals - mean * self.size)
        elif self.outcome.support == "count":
            squares = (self.by_group @ (y * y).T).T - 2 * mean * totals + self.size * mean**2
            meat = (squares @ self.products).reshape(-1, width, width) * y.shape[1] / self.df
        if meat is not None:
            covariance = covariance @ (meat + _RIDGE * np.eye(width)) @ covariance
        means, gradients = [], []
        for design, weights in zip(self.under, self.weights * self.outcome.rate_per, strict=True):
            mean, slope = self._response(coefficients @ design.T)
            means.append(mean @ weights)
            gradients.append((slope * weights) @ design)
        gradient = np.stack(gradients, axis=1)
        return np.column_stack(means), gradient @ covariance @ gradient.swapaxes(1, 2)
