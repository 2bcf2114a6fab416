"""Conditional means in place of missing values, with the jackknife (Wolbers et al. 2022).

Arrays of data sets start with the whole trial, and then have it without each subject in turn.
The analysis is linear, so a delta adds a multiple of one more regression and refits nothing.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mnarflow.analysis.estimands.answer import Answer
from mnarflow.analysis.estimands.answerable import check_linear
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.estimators.base import Estimator
from mnarflow.analysis.estimators.covariance_order import fallback_cautions, first_that_fits
from mnarflow.analysis.imputing.baseline_return import among_survivors, baseline_shift
from mnarflow.analysis.imputing.complete import delta_steps
from mnarflow.analysis.imputing.events import Events
from mnarflow.analysis.imputing.imputation_model import imputation_model
from mnarflow.analysis.imputing.reference import conditional
from mnarflow.analysis.imputing.rules import REFERENCE_BASED, RETURN_TO_BASELINE, RULES
from mnarflow.analysis.imputing.scenarios import Scenarios
from mnarflow.analysis.imputing.sets import Deltas
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.regressions.regression import Regression
from mnarflow.analysis.responses.base import Response
from mnarflow.core.arrays import distinct_rows, members
from mnarflow.core.errors import InputError
from mnarflow.core.findings import cautions_of, notes_of
from mnarflow.core.tasks import MapTasks
from mnarflow.core.types import Floats, Ints
from mnarflow.data.panel import Panel
from mnarflow.inference.job import Job
from mnarflow.inference.posterior import Fit
from mnarflow.inference.reml.fit import RemlFit
from mnarflow.inference.reml.jackknife import Refits, leave_one_out
from mnarflow.model.families.base import Outcome
from mnarflow.model.joint import JointModel
from mnarflow.model.likelihood.protocol import Cells
from mnarflow.results.analyses import EstimatorWords

MOST_SUBJECTS = 5000
SMALL_ARM = 50
"""A normal interval ignores the error of the standard error, which matters in smaller arms."""


class Jackknife(Estimator):
    name = "jackknife"
    words = EstimatorWords(
        "a jackknife variance",
        "frequentist (jackknife)",
        "conditional means were imputed, with a jackknife variance (Wolbers et al. 2022)",
    )
    is_quick = True

    def count_sets(self, panel: Panel) -> int:
        return len(panel.subjects)

    def fit(self, job: Job, fit: Fit | None, spec: AnalysisSpec, map_tasks: MapTasks) -> Job:
        return job

    def scenarios(self, fitted: Job, spec: AnalysisSpec) -> Scenarios:
        return ConditionalMeans(fitted, spec, self.name)

    def check(self, model: JointModel) -> None:
        super().check(model)
        if not model.outcome.has_reml:
            raise InputError(
                f"{self.name} puts in conditional means, which serve only the normal family. "
                "Use `estimator: bootstrap`."
            )
        if len(model.panel.subjects) > MOST_SUBJECTS:
            raise InputError(
                f"{self.name} takes at most {MOST_SUBJECTS:,} subjects. Use bootstrap."
            )

    def check_question(self, question: Question, response: Response) -> None:
        check_linear(question, "imputing conditional means")


class Anchored(Jackknife):
    name = "anchored"
    words = EstimatorWords(
        "an information-anchored variance",
        "information-anchored (jackknife)",
        "conditional means were imputed, with an information-anchored variance (Lu 2021)",
    )


class _Estimates(NamedTuple):
    """(set, quantity): by estimator with no delta, under MAR, and by arm the change per delta.

    `last_visit` has each subject's outcome there, in the whole trial.
    """

    assumed: dict[str, Floats]
    under_mar: Floats
    slopes: list[Floats]
    last_visit: Floats


class ConditionalMeans(Scenarios):
    def __init__(self, job: Job, spec: AnalysisSpec, estimator: str) -> None:
        imputing, self.estimator = imputation_model(job, spec), estimator
        super().__init__(job.model.outcome, spec, Regression, imputing)
        panel, count = imputing.model.panel, len(imputing.panel.subjects)
        events = spec.all_events(panel)
        self.known = np.where(events.cells(panel, "composite"), events.worst, panel.y)
        self.included = ~events.cells(panel, "while_alive")
        self.steps = delta_steps(panel, events, spec.deltas)
        fitted = imputing.job.model.outcome
        fit, refits, failures = first_that_fits(
            fitted, [fitted.covariance, *spec.fallback], partial(_with_and_without_each, fitted)
        )
        refits = _for_every_group(refits, fitted.cells)
        self.counts = 1 - np.eye(count + 1, count, -1)
        self.observed, self.incomplete = panel.y, np.flatnonzero(~panel.observed.all(axis=1))
        self.mar, self.assumed = _means(imputing.model.outcome, refits, events, self.incomplete)
        self.returned = events.cells(panel, RETURN_TO_BASELINE) & ~panel.observed
        self._estimates: dict[Question, _Estimates] = {}

        self.variance, held = "frequentist", ""
        if estimator == Anchored.name:
            self.variance, held = "information-anchored", ", holding each departure from MAR fixed"
        note = (
            f"Each missing value was replaced by its conditional mean, from a REML fit with the "
            f"{fit.covariance} covariance. The variance is that of the jackknife, which repeats "
            f"the fit, the imputation and the analysis of covariance without each of the {count} "
            f"subjects{held}."
        )
        self.findings = notes_of(estimator=[note])
        self.findings += cautions_of(fallback=fallback_cautions(fit, fitted, failures))
        if (smallest := np.bincount(panel.arm).min()) < SMALL_ARM:
            caution = (
                f"An arm has {smallest} subjects. With under {SMALL_ARM}, the jackknife's normal "
                "interval can be too narrow."
            )
            self.findings += cautions_of(small_arm=[caution])

    def _completed(self, means: Floats, visits: list[int], known: Floats) -> Floats:
        """(set, subject, visit), with the incomplete subjects' `means` where nothing is `known`."""
        y = np.repeat(known[None, :, visits], len(means), axis=0)
        missing = np.isnan(y[0, self.incomplete])
        y[:, self.incomplete] = np.where(missing, means[..., visits], y[:, self.incomplete])
        return y

    def _assumed(self, question: Question) -> Floats:
        """(set, subject, visit) at the question's visits, under the analysis's strategies."""
        visits = question.visits
        y = self._completed(self.assumed, visits, self.known)
        if self.returned[:, visits].any():
            # The value that a composite strategy assigns is no part of an arm's mean.
            plain = self._completed(self.assumed, visits, self.observed)
            alive = among_survivors(self.included, self.spec, question)[:, visits]
            shift = baseline_shift(plain, self.outcome, alive, self.spec, self.counts, question)
            y += self.returned[:, visits] * shift
        return y

    def _of(self, question: Question) -> _Estimates:
        if question not in self._estimates:
            regression, visits = self.regression(question), question.visits

            def estimates(y: Floats) -> Floats:
                return regression.resampled(y, self.counts)[0]

            arms = range(len(self.panel.arms))
            assumed, mar = self._assumed(question), self._completed(self.mar, visits, self.known)
            # The composite strategy puts its worst outcome in whatever is analysed.
            unmoved = estimates(np.zeros(mar.shape[1:]))
            self._estimates[question] = _Estimates(
                {
                    Jackknife.name: estimates(assumed),
                    # Lu (2021): the departure from MAR is held at the whole trial's.
                    Anchored.name: estimates(mar + (assumed[0] - mar[0])),
                },
                estimates(mar),
                [
                    estimates(self.steps[:, visits] * (self.panel.arm == k)[:, None]) - unmoved
                    for k in arms
                ],
                question.at_last_visit(assumed[0], visits),
            )
        return self._estimates[question]

    def answer(self, question: Question, deltas: Deltas) -> Answer:
        found = self._of(question)
        moved = sum(delta * found.slopes[arm] for arm, delta in deltas.items())
        return self._jackknifed(question, found.assumed[self.estimator] + moved)

    def under_mar(self, question: Question) -> Answer:
        return self._jackknifed(question, self._of(question).under_mar)

    def completed_means(self, question: Question, deltas: Deltas) -> Floats:
        return self._of(question).last_visit + self.shifts(question.last_visits, deltas)

    def with_other_variance(self, question: Question) -> Answer | None:
        (other,) = {Jackknife.name, Anchored.name} - {self.estimator}
        answer = self._jackknifed(question, self._of(question).assumed[other])
        return replace(answer, estimator=other)

    def _jackknifed(self, question: Question, estimates: Floats) -> Answer:
        regression, count = self.regression(question), len(estimates) - 1
        deviations = estimates[1:] - estimates[1:].mean(axis=0)
        return Answer(
            regression.quantities,
            estimates[0],
            (count - 1) / count * deviations.T @ deviations,
            np.full(estimates.shape[1], np.inf),
            regression.subjects,
            self.estimator,
        )


def _with_and_without_each(outcome: Outcome, fit: RemlFit) -> Refits:
    arms = range(len(outcome.panel.arms))
    means = np.array([outcome.cells_under(arm).design.mean(axis=0) for arm in arms])
    differences = (means - means[0])[:, outcome.compared].reshape(-1, means.shape[2])
    refits = leave_one_out(fit, np.arange(len(outcome.panel.arm)), differences)
    return Refits(
        np.concatenate([fit.coefficients[None], refits.coefficients]),
        np.concatenate([fit.residual[None], refits.residual]),
        np.concatenate([fit.random[None], refits.random]),
    )


def _for_every_group(refits: Refits, cells: Cells) -> Refits:
    """A fit that fell back to one covariance has it for each arm."""
    residual, random = (
        np.repeat(matrices, groups.max() + 1, axis=1) if matrices.shape[1] == 1 else matrices
        for matrices, groups in ((refits.residual, cells.residual), (refits.random, cells.random))
    )
    return Refits(refits.coefficients, residual, random)


def _means(outcome: Outcome, fits: Refits, events: Events, subjects: Ints) -> tuple[Floats, Floats]:
    """These subjects' outcomes (set, subject, visit), under MAR and under their strategies."""
    randomised, control = outcome.cells.take(subjects), outcome.cells_under(0).take(subjects)
    mar = np.repeat(randomised.y[None], len(fits.coefficients), axis=0)
    assumed, missing = mar.copy(), np.isnan(randomised.y)
    redrawn = events.reference_based(outcome.panel)[subjects] & missing
    rule = np.array([[*REFERENCE_BASED, name].index(name) for name in events.strategy[subjects]])
    start = events.start[subjects]
    kinds = distinct_rows(
        missing, rule, start, randomised.residual, randomised.random, randomised.loadings
    )[1]
    for alike in members(kinds):
        first = alike[0]
        mean = np.tensordot(fits.coefficients, randomised.design[alike], (1, 2))
        matrix = _matrix(fits, randomised, first)
        y, drawn = mar[:, alike], missing[first]
        y[..., drawn] = mean[..., drawn] + (y - mean)[..., ~drawn] @ conditional(matrix, drawn)[0]
        mar[:, alike] = y
        if (drawn := redrawn[first]).any():
            law = RULES[events.strategy[subjects[first]]]
            reference = np.tensordot(fits.coefficients, control.design[alike], (1, 2))
            target = law.mean(mean, reference, start[first])
            reference_matrix = _matrix(fits, control, first)
            slope, _ = conditional(law.matrix(matrix, reference_matrix, start[first], drawn), drawn)
            y[..., drawn] = target[..., drawn] + (y - target)[..., ~drawn] @ slope
        assumed[:, alike] = y
    return mar, assumed


def _matrix(fits: Refits, cells: Cells, subject: int) -> Floats:
    loadings = cells.loadings[subject]
    random = loadings @ fits.random[:, cells.random[subject]] @ loadings.T
    return fits.residual[:, cells.residual[subject]] + random
