"""Step 3: analyse each completed set, all at once.

An outcome is regressed on arm and the baseline covariates, with the link of its scale, and the
predictions under each arm are averaged over the subjects. Variances are by the delta method (Ge et
al. 2011), and by cluster where whole clusters were randomised.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mnarflow.analysis.cautions import scarce_events
from mnarflow.analysis.clusters import ClusterSandwich, randomised_clusters
from mnarflow.core.arrays import aliased_columns, distinct_rows
from mnarflow.core.errors import InputError
from mnarflow.core.newton import Quadratic, maximise
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.model.families.base import Outcome
from mnarflow.model.families.measures import Measure

ADDED_EVENTS = 0.5
"""The penalty: each arm gains half an event and, if the outcome is binary, half a non-event."""
SLOPE_SD = 2.5
"""With it goes a normal prior of this SD on each covariate's slope, per SD of the covariate."""
_DAMPING = 1e-10  # Keeps the information invertible where a covariate's level has no event.


@dataclass(frozen=True, eq=False)
class SetEstimates:
    """`estimates` and `variances` are (set, quantity), each on the scale on which it is pooled.

    `quantities` are by measure and arm. `df` are those of one set's analysis.
    """

    quantities: list[tuple[Measure, str]]
    estimates: Floats
    variances: Floats
    df: Floats | float = np.inf
    subjects: int = 0
    penalised: bool = False

    def df_of(self, quantity: int) -> float:
        return float(np.broadcast_to(self.df, len(self.quantities))[quantity])


class _ArmMeans(NamedTuple):
    """(set, arm), their covariance, and the mean over sets of their gradient (arm, term)."""

    means: Floats
    covariance: Floats
    gradient: Floats
    sandwich: ClusterSandwich | None
    penalised: bool = False


def _summing(group: Ints) -> sparse.csr_array:
    """The matrix (group, member) that sums over each group."""
    return sparse.csr_array((np.ones(group.size), (group, np.arange(group.size))))


class Regression:
    """That of one visit, on the `included` subjects.

    Whether events are few is judged on the `known` outcomes, which are NaN where imputed, so that
    every set and scenario gets the same analysis.
    """

    def __init__(self, outcome: Outcome, visit: int, included: Bools, known: Floats) -> None:
        panel = outcome.panel
        self.scale, self.rate_per, self.included = outcome.scale, outcome.rate_per, included
        self.arms, arm = len(panel.arms), panel.arm[included]
        self.subject_design = _design(arm, self.arms, outcome.baseline_design(visit)[included])
        self.df = float(self.subject_design.shape[0] - self.subject_design.shape[1])
        if self.df < 1 or np.unique(arm).size < self.arms:
            raise InputError(
                f"Too few subjects remain at visit {panel.visits[visit]} to compare the arms. "
                "Use fewer covariates, or leave that visit out of data.visits."
            )
        self.events_are_few = bool(scarce_events(self.scale, known[included], arm))
        cluster = randomised_clusters(panel, included)

        # Subjects who share a row of the design are taken together.
        offset = outcome.offset[included, visit]
        first, group = distinct_rows(
            self.subject_design, offset, arm * 0 if cluster is None else cluster
        )
        self.design, self.offset = self.subject_design[first], offset[first]
        self.by_group, self.size = _summing(group), np.bincount(group).astype(float)
        self.by_cluster = None if cluster is None else _summing(cluster[first])
        self.products = np.einsum("ga,gb->gab", self.design, self.design).reshape(first.size, -1)
        self.projection = np.linalg.pinv(self.subject_design)

        own_arm = self.design[:, : self.arms].T if outcome.spec.standardise == "by_arm" else 1.0
        weights = np.ones((self.arms, 1)) * own_arm * self.size
        self.weights = weights / weights.sum(axis=1, keepdims=True)
        self.under = np.stack([self.design] * self.arms)
        self.under[:, :, : self.arms] = np.eye(self.arms)[:, None]
        self.quantities: list[tuple[Measure, str]] = [(self.scale.mean, a) for a in panel.arms]
        self.quantities += [
            (contrast, a) for contrast in self.scale.contrasts for a in panel.arms[1:]
        ]

    def __call__(self, y: Floats) -> SetEstimates:
        """From the outcomes (set, subject) of all subjects."""
        y = y[:, self.included]
        fitted = self._least_squares(y) if self.scale.is_linear else self._generalised(y)
        means, covariance = fitted.means, fitted.covariance
        estimates, variances = [means], [np.diagonal(covariance, axis1=1, axis2=2)]
        gradients = [fitted.gradient]
        for contrast in self.scale.contrasts:
            linked, slope = contrast.link.of(means), contrast.link.slope(means)
            each, shared = slope**2 * variances[0], slope[:, :1] * slope * covariance[:, 0]
            estimates.append(linked[:, 1:] - linked[:, :1])
            variances.append((each + each[:, :1] - 2 * shared)[:, 1:])
            gradient = slope.mean(axis=0)[:, None] * fitted.gradient
            gradients.append(gradient[1:] - gradient[:1])
        df: Floats | float = self.df
        if fitted.sandwich is not None:
            df = np.array([fitted.sandwich.df(gradient) for gradient in np.vstack(gradients)])
        columns = np.hstack(estimates), np.hstack(variances)
        return SetEstimates(self.quantities, *columns, df, y.shape[1], fitted.penalised)

    def error_ratio(self, y: Floats) -> float:
        """The largest standard error of a difference under a variance for each arm, over its own.

        Analysis of covariance takes one variance for all arms. That matters to a difference only
        where the arms differ in both size and spread.
        """
        if not self.scale.is_linear or self.by_cluster is not None:
            return 1.0
        y, in_arm = y[:, self.included], self.subject_design[:, : self.arms]
        residuals = y - y @ self.projection.T @ self.subject_design.T
        squares = (residuals**2).mean(axis=0)
        by_arm = in_arm @ (squares @ in_arm / in_arm.sum(axis=0))
        weights = (self.projection[1 : self.arms] - self.projection[0]) ** 2
        ratios = weights @ by_arm / (weights.sum(axis=1) * squares.mean())
        return float(np.sqrt(ratios.max(initial=1.0)))

    def _least_squares(self, y: Floats) -> _ArmMeans:
        coefficients, bread = y @ self.projection.T, self.projection @ self.projection.T
        residuals = y - coefficients @ self.subject_design.T
        averages = np.einsum("ag,agp->ap", self.weights, self.under)
        if (sandwich := self._sandwich(self.size)) is not None:
            meat = sandwich.meat(self._cluster_scores((self.by_group @ residuals.T).T))
            covariance = averages @ bread @ meat @ bread @ averages.T
        else:
            variance = np.einsum("mn,mn->m", residuals, residuals) / self.df
            covariance = variance[:, None, None] * (averages @ bread @ averages.T)
        return _ArmMeans(coefficients @ averages.T, covariance, averages, sandwich)

    def _sandwich(self, weights: Floats, added: Floats | float = 0.0) -> ClusterSandwich | None:
        if self.by_cluster is None:
            return None
        width = self.design.shape[1]
        information = self.by_cluster @ (weights[:, None] * self.products)
        return ClusterSandwich(information.reshape(-1, width, width), added)

    def _cluster_scores(self, residuals: Floats) -> Floats:
        assert self.by_cluster is not None
        return np.stack([self.by_cluster @ (residuals * x).T for x in self.design.T], axis=-1)

    def _response(self, predictor: Floats) -> tuple[Floats, Floats]:
        """The mean and its derivative, which under a canonical link is also the variance."""
        mean = self.scale.mean.link.inverse(predictor)
        return mean, 1 / self.scale.mean.link.slope(mean)

    def _generalised(self, y: Floats) -> _ArmMeans:
        totals, penalised = (self.by_group @ y.T).T, self.events_are_few
        coefficients = self._maximise(totals, penalised)
        mean, variance = self._response(coefficients @ self.design.T + self.offset)
        # The covariates can also predict an arm's outcomes perfectly, which leaves no variance.
        if not penalised and ((variance * self.size) @ self.design[:, : self.arms]).min() < 0.01:
            penalised, coefficients = True, self._maximise(totals, True)
            mean, variance = self._response(coefficients @ self.design.T + self.offset)

        added = self._penalty(coefficients, penalised).information
        information = self._squares(variance * self.size) + added
        covariance = bread = np.linalg.inv(information)
        sandwich = self._sandwich((variance * self.size).mean(axis=0), added.mean(axis=0))
        if sandwich is not None or self.scale.is_overdispersed:
            if sandwich is not None:
                meat = sandwich.meat(self._cluster_scores(totals - mean * self.size))
            else:
                squares = (self.by_group @ (y * y).T).T - 2 * mean * totals + self.size * mean**2
                meat = self._squares(squares) * y.shape[1] / self.df
            # A count's added events vary too, or an arm with none would have no variance.
            if penalised and self.scale.is_overdispersed:
                meat += np.diag(ADDED_EVENTS * (np.arange(len(self.design.T)) < self.arms))
            covariance = bread @ (meat + added) @ bread

        means, gradients = [], []
        for design, weights in zip(self.under, self.weights * self.rate_per, strict=True):
            mean, slope = self._response(coefficients @ design.T)
            means.append(mean @ weights)
            gradients.append((slope * weights) @ design)
        gradient = np.stack(gradients, axis=1)
        covariance = gradient @ covariance @ gradient.swapaxes(1, 2)
        return _ArmMeans(
            np.column_stack(means), covariance, gradient.mean(axis=0), sandwich, penalised
        )

    def _squares(self, weights: Floats) -> Floats:
        """X′WX for each row of `weights` (set, group)."""
        width = self.design.shape[1]
        return (weights @ self.products).reshape(-1, width, width)

    def _penalty(self, coefficients: Floats, penalised: bool) -> Quadratic:
        """What it adds to the log likelihood of each set."""
        height, score = np.zeros(len(coefficients)), np.zeros(coefficients.shape)
        information = np.full(coefficients.shape, _DAMPING)
        if penalised:
            # The covariates are centred, so an arm's coefficient predicts for the average subject.
            arms, slopes = coefficients[:, : self.arms], coefficients[:, self.arms :]
            subjects, (mean, variance) = ADDED_EVENTS * len(self.scale.levels), self._response(arms)
            height += (ADDED_EVENTS * arms - subjects * self.scale.cumulant(arms)).sum(axis=1)
            height -= (slopes**2).sum(axis=1) / (2 * SLOPE_SD**2)
            score[:] = np.hstack([ADDED_EVENTS - subjects * mean, -slopes / SLOPE_SD**2])
            information += np.hstack([subjects * variance, np.full(slopes.shape, SLOPE_SD**-2)])
        return Quadratic(height, score, information[:, None] * np.eye(coefficients.shape[1]))

    def _maximise(self, totals: Floats, penalised: bool) -> Floats:
        """The coefficients (set, term). Every set starts from the fit to their average."""
        average, member = totals.mean(axis=0, keepdims=True), self.design[:, : self.arms]
        start: Floats = np.zeros((1, self.design.shape[1]))
        exposure = (self.size * np.exp(self.offset)) @ member
        share = (average @ member + ADDED_EVENTS) / (
            exposure + ADDED_EVENTS * len(self.scale.levels)
        )
        start[:, : self.arms] = self.scale.mean.link.of(share)
        start = self._newton(average, start, penalised)
        return self._newton(totals, np.repeat(start, len(totals), axis=0), penalised)

    def _newton(self, totals: Floats, start: Floats, penalised: bool) -> Floats:
        def at(coefficients: Floats, sets: Ints) -> Quadratic:
            predictor = coefficients @ self.design.T + self.offset
            (mean, variance), added = (
                self._response(predictor),
                self._penalty(coefficients, penalised),
            )
            heights = totals[sets] * predictor - self.size * self.scale.cumulant(predictor)
            return Quadratic(
                heights.sum(axis=1) + added.log_likelihood,
                (totals[sets] - mean * self.size) @ self.design + added.score,
                self._squares(variance * self.size) + added.information,
            )

        coefficients, converged = maximise(at, start)
        if not converged.all():
            raise InputError(
                "The regression of the completed data did not converge. Use a smaller delta, or "
                "fewer covariates."
            )
        return coefficients


def _design(arm: Ints, arms: int, covariates: Floats) -> Floats:
    """A column for each arm, and then the covariates that add to those, centred and scaled."""
    if not arm.size:
        return np.zeros((0, arms))
    spread = covariates.std(axis=0)
    varies = spread > 1e-10 * np.abs(covariates).max(axis=0, initial=0)
    scaled = (covariates - covariates.mean(axis=0))[:, varies] / spread[varies]
    design = np.column_stack([np.eye(arms)[arm], scaled])
    return np.delete(design, [k for k in aliased_columns(design) if k >= arms], axis=1)
