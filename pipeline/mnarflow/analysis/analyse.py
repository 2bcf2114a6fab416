"""Step 3: analyse each completed set, all at once.

An outcome is regressed on arm and the baseline covariates, with the link of its scale, and the
predictions under each arm are averaged over the subjects. Variances are by the delta method (Ge et
al. 2011), and by cluster where whole clusters were randomised.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mnarflow.analysis.cautions import scarce_events
from mnarflow.core.arrays import aliased_columns, distinct_rows
from mnarflow.core.errors import InputError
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

    `quantities` are by measure and arm. `df` is that of one set's analysis.
    """

    quantities: list[tuple[Measure, str]]
    estimates: Floats
    variances: Floats
    df: float = np.inf
    subjects: int = 0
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
        codes = None if panel.cluster is None else panel.cluster.values[included]
        cluster = self._randomised_clusters(codes, arm)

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
        self.quantities += [(own, a) for own in self.scale.contrasts for a in panel.arms[1:]]

    def _randomised_clusters(self, codes: Floats | None, arm: Ints) -> Ints | None:
        if codes is None:
            return None
        labels, cluster = np.unique(codes, return_inverse=True)
        if len(distinct_rows(cluster, arm)[0]) > labels.size or labels.size <= self.arms:
            return None
        self.df = float(labels.size - self.arms)
        return cluster

    def __call__(self, y: Floats) -> SetEstimates:
        """From the outcomes (set, subject) of all subjects."""
        y, penalised = y[:, self.included], False
        if self.scale.is_linear:
            means, covariance = self._least_squares(y)
        else:
            means, covariance, penalised = self._generalised(y)
        estimates, variances = [means], [np.diagonal(covariance, axis1=1, axis2=2)]
        for contrast in self.scale.contrasts:
            linked, slope = contrast.link.of(means), contrast.link.slope(means)
            each, shared = slope**2 * variances[0], slope[:, :1] * slope * covariance[:, 0]
            estimates.append(linked[:, 1:] - linked[:, :1])
            variances.append((each + each[:, :1] - 2 * shared)[:, 1:])
        columns = np.hstack(estimates), np.hstack(variances)
        return SetEstimates(self.quantities, *columns, self.df, y.shape[1], penalised)

    def _least_squares(self, y: Floats) -> tuple[Floats, Floats]:
        coefficients, bread = y @ self.projection.T, self.projection @ self.projection.T
        residuals = y - coefficients @ self.subject_design.T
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
        """The mean and its derivative, which under a canonical link is also the variance."""
        mean = self.scale.mean.link.inverse(predictor)
        return mean, 1 / self.scale.mean.link.slope(mean)

    def _generalised(self, y: Floats) -> tuple[Floats, Floats, bool]:
        totals, penalised = (self.by_group @ y.T).T, self.events_are_few
        coefficients = self._maximise(totals, penalised)
        mean, variance = self._response(coefficients @ self.design.T + self.offset)
        # The covariates can also predict an arm's outcomes perfectly, which leaves no variance.
        if not penalised and ((variance * self.size) @ self.design[:, : self.arms]).min() < 0.01:
            penalised, coefficients = True, self._maximise(totals, True)
            mean, variance = self._response(coefficients @ self.design.T + self.offset)

        added = self._penalty(coefficients, penalised)[1]
        information = self._squares(variance * self.size) + added
        covariance = bread = np.linalg.inv(information)
        if self.by_cluster is not None:
            covariance = bread @ (self._cluster_meat(totals - mean * self.size) + added) @ bread
        elif self.scale.is_overdispersed:
            squares = (self.by_group @ (y * y).T).T - 2 * mean * totals + self.size * mean**2
            meat = self._squares(squares) * y.shape[1] / self.df
            if penalised:  # The added events count too, or an arm with none would have no variance.
                meat += np.diag(ADDED_EVENTS * (np.arange(len(self.design.T)) < self.arms))
            covariance = bread @ (meat + added) @ bread

        means, gradients = [], []
        for design, weights in zip(self.under, self.weights * self.rate_per, strict=True):
            mean, slope = self._response(coefficients @ design.T)
            means.append(mean @ weights)
            gradients.append((slope * weights) @ design)
        gradient = np.stack(gradients, axis=1)
        return np.column_stack(means), gradient @ covariance @ gradient.swapaxes(1, 2), penalised

    def _squares(self, weights: Floats) -> Floats:
        """X′WX for each row of `weights` (set, group)."""
        width = self.design.shape[1]
        return (weights @ self.products).reshape(-1, width, width)

    def _penalty(self, coefficients: Floats, penalised: bool) -> tuple[Floats, Floats]:
        """What it adds to the score (set, term) and to the information (set, term, term)."""
        score, information = np.zeros(coefficients.shape), np.full(coefficients.shape, _DAMPING)
        if penalised:
            # The covariates are centred, so an arm's coefficient predicts for the average subject.
            subjects = ADDED_EVENTS * len(self.scale.levels)
            mean, variance = self._response(coefficients[:, : self.arms])
            score[:, : self.arms] = ADDED_EVENTS - subjects * mean
            information[:, : self.arms] += subjects * variance
            score[:, self.arms :] = -coefficients[:, self.arms :] / SLOPE_SD**2
            information[:, self.arms :] += SLOPE_SD**-2
        return score, information[:, None] * np.eye(coefficients.shape[1])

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

    def _newton(self, totals: Floats, coefficients: Floats, penalised: bool) -> Floats:
        active = np.arange(len(totals))
        for _ in range(200):
            now = coefficients[active]
            mean, variance = self._response(now @ self.design.T + self.offset)
            score, information = self._penalty(now, penalised)
            score += (totals[active] - mean * self.size) @ self.design
            information += self._squares(variance * self.size)
            step = np.linalg.solve(information, score[..., None])[..., 0]
            # A full step overshoots if it takes a fitted value far from where it was.
            moved = np.abs(step @ self.design.T) * (variance > 1e-8)
            coefficients[active] += step / np.maximum(moved.max(axis=1, keepdims=True) / 2, 1)
            active = active[
                np.einsum("ma,ma->m", step, score) > 1e-8 * (1 + totals[active].mean(axis=1))
            ]
            if not active.size:
                return coefficients
        raise InputError(
            "The regression of the completed data did not converge. Use a smaller delta, or fewer "
            "covariates."
        )


def _design(arm: Ints, arms: int, covariates: Floats) -> Floats:
    """A column for each arm, and then the covariates that add to those, centred and scaled."""
    if not arm.size:
        return np.zeros((0, arms))
    spread = covariates.std(axis=0)
    varies = spread > 1e-10 * np.abs(covariates).max(axis=0, initial=0)
    scaled = (covariates - covariates.mean(axis=0))[:, varies] / spread[varies]
    design = np.column_stack([np.eye(arms)[arm], scaled])
    return np.delete(design, [k for k in aliased_columns(design) if k >= arms], axis=1)
