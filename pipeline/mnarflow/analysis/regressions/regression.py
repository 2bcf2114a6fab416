"""Step 3: analyse each completed set, all at once.

An outcome is regressed on arm and the baseline covariates, with the link of its scale, and the
predictions under each arm are averaged over the subjects. Variances are robust, and by cluster
where whole clusters were randomised. With `variance: model` they are the regression's own.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.regressions import influence
from mnarflow.analysis.regressions.set_design import covariates_by_arm, design_by_cell
from mnarflow.analysis.regressions.set_estimates import SetEstimates
from mnarflow.core.arrays import NEGLIGIBLE, distinct_rows
from mnarflow.core.errors import Unanswerable
from mnarflow.core.measures import Contrast
from mnarflow.core.newton import Quadratic, maximise
from mnarflow.core.sandwich import ClusterSandwich
from mnarflow.core.terms import WHILE_ALIVE
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.model.clusters import randomised_clusters
from mnarflow.model.families.base import Outcome
from mnarflow.model.families.scales import Scale

FEW_EVENTS = 5
"""With fewer in an arm, large-sample methods fail and a prior or a penalty matters."""
ADDED_EVENTS = 0.5
"""The penalty: each arm gains half an event and, if the outcome is binary, half a non-event."""
SLOPE_SD = 2.5
"""With it goes a normal prior of this SD on each covariate's slope, per SD of the covariate."""
_DAMPING = 1e-10  # Keeps the information invertible where a covariate's level has no event.
_MOST_PRODUCTS = 20_000_000


class _ArmMeans(NamedTuple):
    """(set, cell), their covariance, and the mean over sets of their gradient (cell, term).

    The covariance is at the trial's own covariates. A contrast's also has the part `sampled`.
    """

    means: Floats
    covariance: Floats
    gradient: Floats
    sandwich: ClusterSandwich | None = None
    penalised: bool = False
    sampled: Floats | None = None


def scarce_events(scale: Scale, y: Floats, arm: Ints) -> list[tuple[int, str, int]]:
    """The arm, the kind of event and its number, wherever the outcomes `y` have few."""
    return [
        (int(group), kind, int(total))
        for kind, counts in scale.events(y).items()
        for group, total in enumerate(np.bincount(arm, np.nan_to_num(counts)))
        if total < FEW_EVENTS
    ]


def _summing(group: Ints) -> sparse.csr_array:
    """The matrix (group, member) that sums over each group."""
    return sparse.csr_array((np.ones(group.size), (group, np.arange(group.size))))


class Regression:
    """That of one question. Its `design` starts with a column for each arm in each subgroup.

    `included` and `known` are (subject, visit). Whether events are few is judged on the `known`
    outcomes, which are NaN where imputed, so that every set and scenario gets the same analysis.
    `covariates` (subject, column) replace the outcome model's. `left` is `after_dropout`, and
    `composite` marks the cells that follow an event with that strategy.
    """

    has_canonical_link = True
    """Without one, leaving out an arm × covariate term changes the arms' standardised means."""

    def __init__(
        self,
        outcome: Outcome,
        question: Question,
        included: Bools,
        known: Floats,
        covariates: Floats | None = None,
        variance: str = "robust",
        left: Bools | None = None,
        composite: Bools | None = None,
    ) -> None:
        panel, visits = outcome.panel, question.visits
        self.question, self.scale = question, question.scale(outcome.scale)
        self.combine = question.combinations(outcome.scale)
        self.quantities = self.combine.quantities
        self.included = included[:, visits].all(axis=1) & ~question.died_under(WHILE_ALIVE)
        self.included &= question.has_summary
        self._failed = question.has_failed
        if composite is not None:
            self._failed = self._failed | question.at_last_visit(composite)
        if question.spec.dropouts == "non_responders":
            left = panel.after_dropout if left is None else left
            self._failed = self._failed | question.at_last_visit(left)
        self.subjects = question.sizes(self.quantities, self.included)
        # An average of counts is one of rates. Times the whole exposure, it is again like a count.
        exposure = np.exp(outcome.offset[:, visits])
        if question.responder is not None:
            exposure = np.ones_like(exposure)
        is_count = self.scale.is_overdispersed
        self._to_count = exposure.sum(axis=1, keepdims=True) / exposure if is_count else 1.0
        if question.spec.slope and outcome.scale.is_overdispersed:
            self._to_count = outcome.rate_per / exposure  # It is the slope of the rates.
        offset = np.log(exposure.sum(axis=1))[self.included] * is_count
        self.rate_per = outcome.rate_per if is_count else 1.0
        # An average of 0s and 1s has no binomial variance.
        self.lacks_variance = is_count or (question.combines_visits and question.responder is None)
        self.is_robust = variance == "robust"

        self.cells, cell = self.combine.weights.shape[1], question.cells(panel.arm)[self.included]
        too_few = Unanswerable(
            f"Too few subjects remain at visit {question.visit} to compare the arms. "
            "Use fewer covariates, or leave that visit out of data.visits."
        )
        if np.unique(cell).size < self.cells:
            raise too_few
        by_arm = covariates_by_arm(outcome, visits, covariates, not self.has_canonical_link)
        self.covariates_by_arm = by_arm
        under = design_by_cell(cell, self.cells, by_arm[:, self.included])
        self.subject_design = under[cell, np.arange(cell.size)]
        self.df = float(self.subject_design.shape[0] - self.subject_design.shape[1])
        if self.df < 1 or (self.is_robust and np.bincount(cell).min() < 2):
            raise too_few
        self.events_are_few = bool(scarce_events(self.scale, self.summary(known[:, visits]), cell))
        self.events_are_few &= not self.scale.by_least_squares
        self.cluster = cluster = randomised_clusters(panel, self.included)

        # Subjects who share a row of the design are taken together.
        first, self.group = distinct_rows(
            cell, under.swapaxes(0, 1), offset, cell * 0 if cluster is None else cluster
        )
        self.design, self.offset = self.subject_design[first], offset[first]
        self.under = under[:, first]
        self.by_group, self.size = _summing(self.group), np.bincount(self.group).astype(float)
        self.by_cluster = None if cluster is None else _summing(cluster[first])
        self.projection = np.linalg.pinv(self.subject_design)
        self.leverage = np.einsum("np,pn->n", self.subject_design, self.projection)

        # A cell's mean is taken over its subgroup, or with `standardise: by_arm` over itself.
        alike = 1 if outcome.spec.standardise == "by_arm" else len(panel.arms)
        self.among = (np.arange(self.cells) // alike)[:, None] == cell[first] // alike
        self.weights = self.among * self.size / (self.among @ self.size)[:, None]
        self.averages = np.einsum("ag,agp->ap", self.weights, self.under)
        self.effect_varies = alike == 1 or bool(np.ptp(under[..., self.cells :], axis=0).any())

    def summary(self, y: Floats) -> Floats:
        """What is regressed (..., included subject), from outcomes (..., subject, its visit)."""
        y = self.question.with_worst(y) * self._to_count
        return self.question.summary(y, self._failed)[..., self.included]

    def __call__(self, y: Floats) -> SetEstimates:
        """From the outcomes (set, subject, visit) at the question's visits."""
        y = self.summary(y)
        fitted = self._least_squares(y) if self.scale.by_least_squares else self._generalised(y)
        jacobian = self.combine.jacobian(fitted.means)
        covariance = jacobian @ fitted.covariance @ jacobian.swapaxes(1, 2)
        if fitted.sampled is not None:
            is_contrast = [isinstance(each.measure, Contrast) for each in self.combine.quantities]
            of_contrasts = jacobian * np.array(is_contrast)[:, None]
            covariance += of_contrasts @ fitted.sampled @ of_contrasts.swapaxes(1, 2)
        df: Floats | float = self.df
        if fitted.sandwich is not None:
            df = np.array([*map(fitted.sandwich.df, jacobian.mean(axis=0) @ fitted.gradient)])
        elif self.is_robust:
            df = self._robust_df
        return SetEstimates(
            quantities=self.quantities,
            estimates=self.combine(fitted.means),
            variances=np.diagonal(covariance, axis1=1, axis2=2),
            df=df,
            subjects=self.subjects,
            penalised=fitted.penalised,
            covariance=covariance.mean(axis=0),
        )

    @cached_property
    def _robust_df(self) -> Floats:
        return self.robust_df(self.combine.weights)

    def robust_df(self, weights: Floats) -> Floats:
        """Those of combinations (quantity, cell) of the means. They depend on the design alone."""
        basis = np.linalg.qr(self.subject_design)[0]
        return influence.satterthwaite_df(weights @ self.averages @ self.projection, basis)

    def resampled(self, y: Floats, counts: Floats) -> tuple[Floats, bool]:
        """Estimates (set, quantity) when each set takes each subject `counts` times.

        Also returns whether they are penalised, as all are if any set needs it.
        """
        counts, y = counts[:, self.included], self.summary(y)
        size, totals = self._totals(counts), self._totals(counts * y)
        member, penalised = self.design[:, : self.cells], self.events_are_few
        if (size @ member).min() == 0:
            raise Unanswerable("an arm of some subgroup is too small to resample")
        if self.effect_varies:
            self._check_estimable(size)
        if self.scale.by_least_squares:
            information = self._squares(size) + _DAMPING * np.eye(self.design.shape[1])
            coefficients = np.linalg.solve(information, (totals @ self.design)[..., None])[..., 0]
        else:
            for events in self.scale.events(y).values():
                penalised |= ((counts * events) @ self.subject_design[:, : self.cells]).min() == 0
            coefficients = self._maximise(totals, size, penalised)
        means = []
        for design, among in zip(self.under, self.among, strict=True):
            each = self.scale.mean.link.inverse(coefficients @ design[among].T)
            means.append((each * size[:, among]).sum(axis=1) / size[:, among].sum(axis=1))
        return self.combine(np.column_stack(means) * self.rate_per), bool(penalised)

    def _check_estimable(self, size: Floats) -> None:
        """A set may lose a level, which is harmless, or a level's subjects in only one arm."""
        values, vectors = np.linalg.eigh(self._squares(size))
        null = vectors * (values < NEGLIGIBLE * values[:, -1:])[:, None]
        shares = size[:, None] * self.among
        averages = np.einsum("sag,agp->sap", shares / shares.sum(axis=2, keepdims=True), self.under)
        if np.abs(averages @ null).max() > 1e-4:
            raise Unanswerable(
                "in some resample, a level that is crossed with the arm has no subject in one arm. "
                "Merge small levels, or use `estimator: rubin`"
            )

    def _least_squares(self, y: Floats) -> _ArmMeans:
        coefficients, bread = y @ self.projection.T, self.projection @ self.projection.T
        residuals, averages = y - coefficients @ self.subject_design.T, self.averages
        means = coefficients @ averages.T
        if (sandwich := self._sandwich(self.size)) is not None:
            meat = sandwich.meat(self._cluster_scores(self._totals(residuals)))
            covariance = averages @ bread @ meat @ bread @ averages.T
            return _ArmMeans(means, covariance, averages, sandwich)
        variance = np.einsum("mn,mn->m", residuals, residuals) / self.df
        if not self.is_robust:
            covariance = variance[:, None, None] * (averages @ bread @ averages.T)
            return _ArmMeans(means, covariance, averages)
        # A subject who has a term to themselves leaves no residual, so the others' stands in.
        is_alone, squares = self.leverage > 1 - 1e-8, residuals**2
        squares[:, is_alone] = variance[:, None]
        pull = averages @ self.projection
        covariance = influence.given_covariates(pull, squares, self.leverage * ~is_alone)
        if not self.effect_varies:
            return _ArmMeans(means, covariance, averages)
        sampled = influence.from_sampled_covariates(
            averages @ bread @ self.design.T,
            self._totals(residuals),
            self.departures(np.tensordot(coefficients, self.under, (1, 2))),
            self.size,
        )
        return _ArmMeans(means, covariance, averages, sampled=sampled)

    def departures(self, predictions: Floats) -> Floats:
        """Each subject's part in a mean's sampling error, from predictions (set, cell, group)."""
        means = (predictions * self.weights).sum(axis=2, keepdims=True)
        return (predictions - means) * (self.weights / self.size)

    def _totals(self, values: Floats) -> Floats:
        """(set, group), from (set, subject)."""
        return (self.by_group @ values.T).T

    @cached_property
    def _products(self) -> Floats:
        return np.einsum("ga,gb->gab", self.design, self.design).reshape(len(self.design), -1)

    def _sandwich(self, weights: Floats, added: Floats | float = 0.0) -> ClusterSandwich | None:
        if self.by_cluster is None:
            return None
        width = self.design.shape[1]
        information = self.by_cluster @ (weights[:, None] * self._products)
        return ClusterSandwich(information.reshape(-1, width, width), added)

    def _cluster_scores(self, residuals: Floats) -> Floats:
        assert self.by_cluster is not None
        return np.stack([self.by_cluster @ (residuals * x).T for x in self.design.T], axis=-1)

    def _response(self, predictor: Floats) -> tuple[Floats, Floats]:
        """The mean and its derivative, which under a canonical link is also the variance."""
        mean = self.scale.mean.link.inverse(predictor)
        return mean, 1 / self.scale.mean.link.slope(mean)

    def _generalised(self, y: Floats) -> _ArmMeans:
        totals, penalised = self._totals(y), self.events_are_few
        coefficients = self._maximise(totals, self.size, penalised)
        mean, variance = self._response(coefficients @ self.design.T + self.offset)
        # The covariates can also predict an arm's outcomes perfectly, which leaves no variance.
        if not penalised and ((variance * self.size) @ self.design[:, : self.cells]).min() < 0.01:
            penalised, coefficients = True, self._maximise(totals, self.size, True)
            mean, variance = self._response(coefficients @ self.design.T + self.offset)

        added = self._penalty(coefficients, penalised).information
        covariance = bread = np.linalg.inv(self._squares(variance * self.size) + added)
        sandwich = self._sandwich((variance * self.size).mean(axis=0), added.mean(axis=0))
        # With few events the residuals say too little, and an arm with none has no residual.
        if sandwich is None and self.is_robust and not penalised:
            return self._robust_means(y, coefficients, bread, mean, variance)
        if sandwich is not None or self.lacks_variance:
            if sandwich is not None:
                meat = sandwich.meat(self._cluster_scores(totals - mean * self.size))
            else:
                meat = self._squares(self._squared_residuals(y, mean)) * y.shape[1] / self.df
            # A count's added events vary too, or an arm with none would have no variance.
            if penalised and self.lacks_variance:
                meat += np.diag(ADDED_EVENTS * (np.arange(len(self.design.T)) < self.cells))
            covariance = bread @ (meat + added) @ bread
        _, means, gradient = self._standardised(coefficients)
        covariance = gradient @ covariance @ gradient.swapaxes(1, 2)
        return _ArmMeans(means, covariance, gradient.mean(axis=0), sandwich, penalised)

    def _standardised(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """The predictions (set, cell, group), their means, and those means' gradient."""
        predictions, slopes = self._response(np.tensordot(coefficients, self.under, (1, 2)))
        predictions, slopes = predictions * self.rate_per, slopes * self.weights * self.rate_per
        gradient = np.stack([slopes[:, k] @ design for k, design in enumerate(self.under)], axis=1)
        return predictions, (predictions * self.weights).sum(axis=2), gradient

    def _squared_residuals(self, y: Floats, mean: Floats) -> Floats:
        return self._totals((y - mean[:, self.group]) ** 2)

    def _robust_means(
        self,
        y: Floats,
        coefficients: Floats,
        bread: Floats,
        mean: Floats,
        weight: Floats,
        score: Floats | float = 1.0,
    ) -> _ArmMeans:
        """`weight` is a subject's in the information, and `score` that of their residual."""
        predictions, means, gradient = self._standardised(coefficients)
        pull = gradient @ bread @ self.design.T
        leverage = weight * np.array([((self.design @ one) * self.design).sum(1) for one in bread])
        squares = self._squared_residuals(y, mean) * score**2
        residuals = (self._totals(y) - mean * self.size) * score
        sampled = influence.from_sampled_covariates(
            pull, residuals, self.departures(predictions), self.size
        )
        covariance = influence.given_covariates(pull, squares, leverage)
        return _ArmMeans(means, covariance, gradient.mean(axis=0), sampled=sampled)

    def _squares(self, weights: Floats) -> Floats:
        """X′WX for each row of `weights` (set, group)."""
        width = self.design.shape[1]
        if self.design.size * width > _MOST_PRODUCTS:
            return np.array([(self.design.T * row) @ self.design for row in weights])
        return (weights @ self._products).reshape(-1, width, width)

    def _penalty(self, coefficients: Floats, penalised: bool) -> Quadratic:
        """What it adds to the log likelihood of each set."""
        height, score = np.zeros(len(coefficients)), np.zeros(coefficients.shape)
        information = np.full(coefficients.shape, _DAMPING)
        if penalised:
            # The covariates are centred, so an arm's coefficient predicts for the average subject.
            arms, slopes = coefficients[:, : self.cells], coefficients[:, self.cells :]
            subjects, (mean, variance) = ADDED_EVENTS * len(self.scale.levels), self._response(arms)
            height += (ADDED_EVENTS * arms - subjects * self.scale.cumulant(arms)).sum(axis=1)
            height -= (slopes**2).sum(axis=1) / (2 * SLOPE_SD**2)
            score[:] = np.hstack([ADDED_EVENTS - subjects * mean, -slopes / SLOPE_SD**2])
            information += np.hstack([subjects * variance, np.full(slopes.shape, SLOPE_SD**-2)])
        return Quadratic(height, score, information[:, None] * np.eye(coefficients.shape[1]))

    def _maximise(self, totals: Floats, size: Floats, penalised: bool) -> Floats:
        """The coefficients (set, term). Every set starts from the fit to their average."""
        average, member = totals.mean(axis=0, keepdims=True), self.design[:, : self.cells]
        start: Floats = np.zeros((1, self.design.shape[1]))
        size = np.broadcast_to(size, totals.shape)
        usual = size.mean(axis=0, keepdims=True)
        exposure = (usual * np.exp(self.offset)) @ member
        share = (average @ member + ADDED_EVENTS) / (
            exposure + ADDED_EVENTS * len(self.scale.levels)
        )
        start[:, : self.cells] = self.scale.mean.link.of(share)
        start = self._newton(average, usual, start, penalised)
        return self._newton(totals, size, np.repeat(start, len(totals), axis=0), penalised)

    def _newton(self, totals: Floats, size: Floats, start: Floats, penalised: bool) -> Floats:
        def at(coefficients: Floats, sets: Ints) -> Quadratic:
            predictor = coefficients @ self.design.T + self.offset
            mean, variance = self._response(predictor)
            added = self._penalty(coefficients, penalised)
            heights = totals[sets] * predictor - size[sets] * self.scale.cumulant(predictor)
            return Quadratic(
                heights.sum(axis=1) + added.log_likelihood,
                (totals[sets] - mean * size[sets]) @ self.design + added.score,
                self._squares(variance * size[sets]) + added.information,
            )

        coefficients, converged = maximise(at, start)
        if not converged.all():
            raise Unanswerable(
                "The regression of the completed data did not converge. Use a smaller delta, or "
                "fewer covariates."
            )
        return coefficients
