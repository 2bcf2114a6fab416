"""Impute the times of those who withdrew (Jackson et al. 2014; Atkinson et al. 2019).

In an arm where censoring departs from random, every withdrawal is imputed, whatever their reason.
Imputing only some would leave them to crowd the later risk sets. The other arms stay censored.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mnarflow.analysis.estimands.answer import Answer
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.imputation_model import ImputationModel
from mnarflow.analysis.imputing.scenarios import Scenarios
from mnarflow.analysis.imputing.sets import Deltas
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.regressions.pool import by_bootstrap, by_rubin, of_one_set
from mnarflow.analysis.regressions.regression import Regression
from mnarflow.analysis.survival.description import proportional_hazards
from mnarflow.analysis.survival.sets import ImputedTimes, TimeAnalysis, analysis_of, as_observed
from mnarflow.core.errors import InputError, refuse_unknown
from mnarflow.core.findings import Finding, cautions_of, notes_of
from mnarflow.core.measures import HAZARD_RATIO
from mnarflow.core.phrases import counted, listing
from mnarflow.core.terms import OBSERVED
from mnarflow.core.types import Bools, Floats
from mnarflow.data.panel import Panel
from mnarflow.inference.posterior import Fit
from mnarflow.model.families.scales import TIME
from mnarflow.model.families.time_to_event import TimeToEvent

JUMP = "jump_to_reference"


def imputed_arms(spec: AnalysisSpec, arms: Sequence[str]) -> list[str]:
    deltas = spec.deltas
    named = {*(deltas.grid or ()), *(deltas.prior.laws if deltas.prior else ())}
    return [arm for arm in arms if deltas.is_chosen or arm in {*named, *jumping_arms(spec, arms)}]


def jumping_arms(spec: AnalysisSpec, arms: Sequence[str]) -> list[str]:
    return [arm for arm in arms[1:] if spec.strategy == JUMP and arm in (spec.arms or arms)]


def having_reasons(panel: Panel, reasons: Sequence[str] | None) -> Bools:
    """The withdrawals to whom an assumption applies."""
    if reasons is None:
        return panel.withdrew
    if panel.reason is None:
        raise InputError("`reasons` are those for censoring. Name their column under data.reason.")
    known = {level.casefold(): level for level in panel.reason.levels or () if level}
    found = [known.get(reason.casefold(), reason) for reason in reasons]
    refuse_unknown("a reason for censoring", found, list(known.values()))
    return np.isin(panel.reason.labels, found)


class LaterTimes:
    """The times (set, subject) of the events of some withdrawals, at `values` (set, value).

    Each has one exponential draw in each set, so that scenarios differ by their assumptions alone.
    """

    def __init__(
        self,
        outcome: TimeToEvent,
        subjects: Bools,
        jumps: Bools,
        values: Floats,
        rng: np.random.Generator,
    ) -> None:
        randomised, control = outcome.cells.take(subjects), outcome.times_under(0).take(subjects)
        self.outcome, self.values, jumps = outcome, values, jumps[subjects]
        self.cells = replace(
            randomised,
            group=np.where(jumps, control.group, randomised.group),
            centred=np.where(jumps[:, None], control.centred, randomised.centred),
        )
        self.censored_at, _, self.planned = outcome.follow_up.take(subjects)
        self._so_far = outcome.cumulative_hazard(values, self.cells, self.censored_at)
        # All are drawn, so that a subject's numbers do not depend on which arms are imputed.
        withdrew = outcome.panel.withdrew
        self._further = rng.exponential(size=(len(values), withdrew.sum()))[:, subjects[withdrew]]

    def times(self, shifts: Floats) -> Floats:
        """`shifts` are of each one's log hazard. The times may lie past the planned end."""
        reached = self._so_far + self._further * np.exp(-np.clip(shifts, -300, 300))
        times = self.outcome.time_at(self.values, self.cells, reached)
        return np.maximum(times, np.nextafter(self.censored_at, np.inf))

    def risks(self, shifts: Floats) -> Floats:
        """Each one's chance of the event by their planned end."""
        left = self.outcome.cumulative_hazard(self.values, self.cells, self.planned) - self._so_far
        return -np.expm1(-left * np.exp(np.clip(shifts, -300, 300))).mean(axis=0)


class TimeScenarios(Scenarios):
    """In a bootstrap, `counts` (set, subject) are the resamples, each `alike` times in a row."""

    completes_visits = False

    def __init__(
        self,
        imputing: ImputationModel,
        spec: AnalysisSpec,
        values: Floats,
        fit: Fit | None = None,
        counts: Floats | None = None,
        alike: int = 1,
    ) -> None:
        outcome, panel = imputing.model.outcome, imputing.panel
        assert isinstance(outcome, TimeToEvent)
        arm = np.array(panel.arms)[panel.arm]
        self._subjects = panel.withdrew & np.isin(arm, imputed_arms(spec, panel.arms))
        self.imputes = bool(self._subjects.any())
        super().__init__(outcome, spec, Regression, imputing, fit if self.imputes else None)
        concerned = having_reasons(panel, spec.deltas.reasons)
        self.steps, self._counts, self._alike = concerned[:, None] * 1.0, counts, alike
        jumps = concerned & np.isin(arm, jumping_arms(spec, panel.arms))
        self._assumed, self._at_random = (
            LaterTimes(outcome, self._subjects, each, values, imputing.job.rng("sensitivity"))
            for each in (jumps, np.zeros_like(jumps))
        )
        self._analyses: dict[Question, TimeAnalysis] = {}
        self._observed: dict[Question, Answer] = {}
        if counts is not None or not self.imputes:
            self.variance = "frequentist"
        self.findings = [*notes_of(estimator=self._notes(len(values))), *self._cautions()]

    def answer(self, question: Question, deltas: Deltas) -> Answer:
        return self._pooled(question, self._assumed, deltas)

    def under_mar(self, question: Question) -> Answer:
        return self._pooled(question, self._at_random, {})

    def as_observed(self, question: Question) -> Answer:
        if question not in self._observed:
            found = as_observed(self.panel, question, self.spec.covariates, self.spec.ties)
            self._observed[question] = of_one_set(found, OBSERVED)
        return self._observed[question]

    def _pooled(self, question: Question, later: LaterTimes, deltas: Deltas) -> Answer:
        if not self.imputes and self._counts is None:
            return self.as_observed(question)
        if question not in self._analyses:
            self._analyses[question] = analysis_of(
                self.panel, question, self._subjects, self.spec.covariates, self.spec.ties
            )
        times = later.times(self.shifts(0, deltas)[self._subjects])
        imputed = ImputedTimes(
            np.minimum(times, later.planned), times <= later.planned, self._counts
        )
        sets = self._analyses[question](imputed)
        if self._counts is None:
            return by_rubin(sets, question.criteria.level)
        by_resample = sets.estimates.reshape(-1, self._alike, len(sets.quantities))
        answer = by_bootstrap(sets.quantities, by_resample, question.sizes(sets.quantities))
        if self.imputes:
            return answer
        # With nothing imputed, the resamples are only for the variance.
        return replace(answer, estimates=self.as_observed(question).estimates)

    def completed_means(self, question: Question, deltas: Deltas) -> Floats:
        """A withdrawal's risk of the event by their planned end."""
        risks = np.full(self._subjects.size, np.nan)
        risks[self._subjects] = self._assumed.risks(self.shifts(0, deltas)[self._subjects])
        return risks

    def implied_by(
        self, question: Question, arms: Sequence[int], delta: float, subgroup: str
    ) -> dict[str, float]:
        """The median time of those whom it moves, and with no delta. Past the plan it is NaN."""
        moved, medians = self._moved(question, arms, subgroup)[self._subjects], {}
        for name, shift in {"median_at_start": 0.0, "median": delta}.items():
            times = self._assumed.times(moved * shift)[:, moved]
            median = np.median(times) if moved.any() else np.nan
            is_reached = median <= self._assumed.planned[moved].max(initial=0)
            medians[f"dropout_{name}"] = float(median) if is_reached else np.nan
        return medians

    def _notes(self, sets: int) -> Iterator[str]:
        spec, panel = self.spec, self.panel
        if self.imputes:
            arms = listing(imputed_arms(spec, panel.arms), 20)
            yield (
                f"The times of the {counted(self._subjects.sum(), 'withdrawal')} on {arms} were "
                f"imputed {sets} times from the model's hazard, and censored again at the planned "
                "end. Other censored times stay as they are. A delta is added to the log hazard "
                "after withdrawal (Jackson et al. 2014)."
            )
        if self._counts is not None:
            yield f"Subjects were resampled within arms {sets // self._alike} times."
        measures = {question.headline(TIME) for question in spec.questions}
        if HAZARD_RATIO in measures:
            strata = f", stratified by {listing(panel.strata, 20)}" if panel.strata else ""
            adjusted = (
                "is not adjusted for covariates"
                if spec.covariates is None
                else "has the covariates listed"
            )
            yield (
                f"A hazard ratio is from Cox's regression with {spec.ties.title()}'s "
                f"ties{strata}. It {adjusted}. Its test is Wald's, unless it is named as the "
                "log-rank test."
            )
        if measures - {HAZARD_RATIO}:
            yield (
                "A restricted mean or a risk is from the Kaplan–Meier curves, with no strata or "
                "covariates, and with Greenwood's variance."
            )

    def _cautions(self) -> list[Finding]:
        spec, panel, cautions = self.spec, self.panel, []
        has_ratio = any(each.headline(TIME) is HAZARD_RATIO for each in spec.questions)
        if has_ratio and (p := proportional_hazards(panel)["p_value"].min()) < 0.05:
            cautions.append(
                f"The hazards do not seem proportional (p = {p:.2g}). A hazard ratio is then an "
                "average that depends on the length of follow-up, which imputing changes. The "
                "difference in restricted means does not."
            )
        if spec.covariates is not None and any(each.spec.until for each in spec.questions):
            cautions.append(
                "Its `covariates` adjust only a hazard ratio. Its restricted means and risks are "
                "unadjusted, and a model's are not."
            )
        if imputed_arms(spec, panel.arms) and not (self._subjects & (self.steps[:, 0] > 0)).any():
            cautions.append(
                "Nobody to whom its assumption applies withdrew, so it is no check of the result."
            )
        return cautions_of(times=cautions)
