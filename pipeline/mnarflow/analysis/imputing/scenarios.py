"""One analysis's completed data, and any question's answer in any of its scenarios."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from mnarflow.analysis.estimands.answer import Answer
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.batches import (
    Batch,
    Population,
    batch_of,
    count_batches,
    drawn_batch,
    population_of,
)
from mnarflow.analysis.imputing.draws import ImputingDraws
from mnarflow.analysis.imputing.imputation_model import ImputationModel, imputation_model
from mnarflow.analysis.imputing.imputed_cells import ImputedCells
from mnarflow.analysis.imputing.sets import CompletedSets, Deltas, sets_of
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.regressions.pool import by_bootstrap, by_rubin
from mnarflow.analysis.regressions.regression import Regression
from mnarflow.analysis.regressions.set_estimates import SetEstimates
from mnarflow.core.findings import Finding, notes_of
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.inference.job import Job
from mnarflow.inference.posterior import Fit
from mnarflow.model.families.base import Outcome

RegressionFor = Callable[..., Regression]
"""A response's choice of regression. It takes the arguments of `Regression`."""


class Resamples(NamedTuple):
    """`counts` (resample, subject), the mode's `values` in each, and the quadrature's `level`.

    Each stands `alike` times in a row, once for each set that it imputes.
    """

    counts: Floats
    values: Floats
    level: int
    alike: int = 1

    def repeated(self, times: int) -> "Resamples":
        counts, values = (np.repeat(each, times, axis=0) for each in (self.counts, self.values))
        return Resamples(counts, values, self.level, times)


class Scenarios(ABC):
    """`outcome` is the analysis's model, whose covariates its regressions take.

    The `imputing` model has a `fit`, unless the estimator refits it. `included`, `known` and
    `steps` are (subject, visit), as in `CompletedSets`, but `known` has the values, or else NaN.
    """

    findings: list[Finding]
    included: Bools
    known: Floats
    steps: Floats
    imputes = True
    completes_visits: ClassVar[bool] = True
    """If not, it answers the estimands alone, and its findings say all that was done."""

    def __init__(
        self,
        outcome: Outcome,
        spec: AnalysisSpec,
        regression_for: RegressionFor,
        imputing: ImputationModel,
        fit: Fit | None = None,
    ) -> None:
        self.outcome, self.panel, self.spec = outcome, outcome.panel, spec
        self.imputing, self.fit = imputing, fit
        self.variance = "information-anchored" if spec.rules else "Rubin"
        self._regression_for = regression_for
        self._regressions: dict[Question, Regression] = {}

    def regression(self, question: Question) -> Regression:
        if question not in self._regressions:
            spec, events = self.spec, self.spec.events
            self._regressions[question] = self._regression_for(
                *(self.outcome, question, self.included, self.known),
                covariates=spec.covariates,
                variance=spec.variance,
                composite=events and events.cells(self.panel, "composite"),
            )
        return self._regressions[question]

    @abstractmethod
    def answer(self, question: Question, deltas: Deltas) -> Answer: ...

    @abstractmethod
    def under_mar(self, question: Question) -> Answer:
        """The same analysis with no delta, and MAR in place of any other rule that imputes."""

    def with_other_variance(self, question: Question) -> Answer | None:
        """With no delta: the same estimate with the other kind of variance, if that is at hand."""
        return None

    def as_observed(self, question: Question) -> Answer | None:
        """With nothing imputed, if the response has such an analysis."""
        return None

    def implied_by(
        self, question: Question, arms: Sequence[int], delta: float, subgroup: str
    ) -> dict[str, float]:
        """Further columns of a tipping point, which say what a delta on these arms means."""
        return {}

    @abstractmethod
    def completed_means(self, question: Question, deltas: Deltas) -> Floats:
        """Each subject's outcome at the last visit asked about, on average over the imputations."""

    def dropout_mean(self, question: Question, arms: Iterable[int], subgroup: str) -> float:
        """With no delta, the mean of the values that a delta on these arms would move."""
        moved = self._moved(question, arms, subgroup)
        return float(self.completed_means(question, {})[moved].mean()) if moved.any() else np.nan

    def outcome_shift(self, question: Question, deltas: Deltas, subgroup: str) -> float:
        """What these deltas add to the mean of the values that they move."""
        moved = self._moved(question, [arm for arm, delta in deltas.items() if delta], subgroup)
        change = self.completed_means(question, deltas) - self.completed_means(question, {})
        return float(change[moved].mean()) if moved.any() else np.nan

    def _moved(self, question: Question, arms: Iterable[int], subgroup: str) -> Bools:
        shifts = self.shifts(question.last_visits, dict.fromkeys(arms, 1.0))
        is_within = question.group == question.subgroups.index(subgroup)
        return (shifts != 0) & question.reads_outcome & is_within

    def shifts(self, visit: int | Ints, deltas: Deltas) -> Floats:
        """By subject, what the deltas add at this visit, or at each one's own."""
        by_arm = np.array([deltas.get(arm, 0.0) for arm in range(len(self.panel.arms))])
        return self.steps[np.arange(len(self.steps)), visit] * by_arm[self.panel.arm]


class ImputedScenarios(Scenarios):
    """From batches of sets that the model completed, which a subclass says how to pool.

    For a method that changes whole sets there is one batch, which is kept as `whole`.
    """

    whole: CompletedSets
    sets_alike = 1
    """How many sets in a row are imputed from the same parameters."""

    def _take(self, batches: Iterable[Batch]) -> None:
        self._assumed: dict[Population, list[ImputedCells]] = {}
        self._mar: list[ImputedCells] = []
        self._with_no_delta: dict[Question, Answer] = {}
        for batch in batches:
            for population, cells in batch.assumed.items():
                self._assumed.setdefault(population, []).append(cells)
            self._mar.append(batch.mar)
        if batch.whole is not None:
            self.whole = batch.whole
        self.included, self.steps, self.known = batch.included, batch.steps, batch.known

    @abstractmethod
    def pooled(self, question: Question, batches: Iterable[Floats]) -> Answer:
        """From each batch's outcomes (set, subject, visit) at the question's visits."""

    def _outcomes(
        self, batches: list[ImputedCells], visits: Sequence[int], deltas: Deltas
    ) -> Iterator[Floats]:
        outcome = self.imputing.model.outcome
        for batch in batches:
            yield np.stack([batch.at(outcome, t, self.shifts(t, deltas)) for t in visits], axis=-1)

    def answer(self, question: Question, deltas: Deltas) -> Answer:
        has_delta = any(deltas.values())
        if not has_delta and question in self._with_no_delta:
            return self._with_no_delta[question]
        batches = self._assumed[population_of(question, self.spec)]
        answer = self.pooled(question, self._outcomes(batches, question.visits, deltas))
        if not has_delta:
            self._with_no_delta[question] = answer
        return answer

    def under_mar(self, question: Question) -> Answer:
        if not self.spec.departs_from_mar:
            return self.answer(question, {})
        return self.pooled(question, self._outcomes(self._mar, question.visits, {}))

    def completed_means(self, question: Question, deltas: Deltas) -> Floats:
        batches = self._assumed[population_of(question, self.spec)]
        visits = np.unique(question.last_visits).tolist()
        each = [y.mean(axis=0) for y in self._outcomes(batches, visits, deltas)]
        return question.at_last_visit(np.mean(each, axis=0), visits)


class RubinScenarios(ImputedScenarios):
    def __init__(
        self, draws: ImputingDraws, spec: AnalysisSpec, regression_for: RegressionFor
    ) -> None:
        super().__init__(
            draws.analysed.model.outcome, spec, regression_for, draws.imputing, draws.fit
        )
        numbers = range(count_batches(draws, spec))
        self._take(draws.batches or (drawn_batch(draws, spec, number) for number in numbers))
        note = (
            f"{draws.count} completed data sets were each analysed by "
            f"{self.outcome.scale.regression} on arm and any covariates, and pooled by "
            "Rubin's rules."
        )
        self.findings = notes_of(estimator=[note])

    def pooled(self, question: Question, batches: Iterable[Floats]) -> Answer:
        estimates = SetEstimates.joined(list(map(self.regression(question), batches)))
        return by_rubin(estimates, question.criteria.level)


class BootstrapScenarios(ImputedScenarios):
    def __init__(
        self, job: Job, spec: AnalysisSpec, resamples: Resamples, regression_for: RegressionFor
    ) -> None:
        outcome, imputing = job.model.outcome, imputation_model(job, spec)
        super().__init__(outcome, spec, regression_for, imputing)
        model, rng = imputing.model, imputing.job.rng("bootstrap imputations")
        self.counts, values, level, self.sets_alike = resamples
        completion = model.complete(values, rng, level)
        sets = sets_of(model.outcome, values, completion, model.panel.observed, rng, level)
        self._take([batch_of(replace(sets, counts=self.counts), outcome, spec)])
        self.variance = "frequentist"
        note = (
            f"Subjects were resampled within arms {len(values) // self.sets_alike} times. The "
            "model was refitted to each resample by its posterior mode, and imputed "
            f"{self.sets_alike} sets, each analysed by {outcome.scale.regression} on arm and any "
            "covariates."
        )
        self.findings = notes_of(estimator=[note])

    def pooled(self, question: Question, batches: Iterable[Floats]) -> Answer:
        regression, (y,) = self.regression(question), batches
        estimates, penalised = regression.resampled(y, self.counts)
        by_resample = estimates.reshape(-1, self.sets_alike, estimates.shape[1])
        return by_bootstrap(regression.quantities, by_resample, regression.subjects, penalised)
