"""A time to an event, of which the rest is missing for one who is censored before the plan ends."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.question import Quantity, Question
from mnarflow.analysis.imputing.draws import ImputingDraws
from mnarflow.analysis.imputing.imputation_model import ImputationModel
from mnarflow.analysis.imputing.scenarios import Resamples, Scenarios
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.regressions.comparisons import Comparisons
from mnarflow.analysis.regressions.regression import FEW_EVENTS
from mnarflow.analysis.responses.base import Response, settled_estimands
from mnarflow.analysis.survival.description import (
    curve_tables,
    proportional_hazards,
)
from mnarflow.analysis.survival.withdrawals import (
    JUMP,
    TimeScenarios,
    having_reasons,
    imputed_arms,
    jumping_arms,
)
from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.config.load import Config
from mnarflow.core.arrays import rounded_down
from mnarflow.core.errors import InputError, Unanswerable, refuse_unknown
from mnarflow.core.measures import (
    HAZARD_RATIO,
    RESTRICTED_MEAN,
    RISK,
    RISK_DIFFERENCE,
    RMST_DIFFERENCE,
)
from mnarflow.core.phrases import counted, listing
from mnarflow.core.terms import AUTOMATIC, OBSERVED
from mnarflow.core.types import Bools, Floats
from mnarflow.data.characteristics import baseline_tables
from mnarflow.data.panel import FollowUp
from mnarflow.inference.job import Job
from mnarflow.inference.posterior import Fit
from mnarflow.model.clusters import is_stratum_uneven
from mnarflow.model.families.base import Outcome
from mnarflow.model.families.scales import TIME
from mnarflow.model.families.time_to_event import TimeToEvent
from mnarflow.results.analyses import MethodWords
from mnarflow.results.trial import ResponseWords

_METHODS = ("mar", "delta", JUMP)
_OF_VISITS = (
    *("visit", "events", "strategies", "worst", "impute_after_death", "accumulate", "gaps"),
    *("impute_with", "baseline_mean", "variance"),
)
_LEAST_IN_SUBGROUP = 10
_NOT_ASKED = ("visits", "responder", "slope", "strategies", "worst")
_AT_RANDOM = "censoring at random"
_MEANING = (
    "Censoring at random means that those who were censored would have gone on to have the event "
    "at the same rate as those in their arm who stayed. No analysis of the observed data can "
    "tell whether that is so."
)


class TimeResponse(Response):
    contrasts = (HAZARD_RATIO,)
    predicted_contrasts = contrasts
    resamples_contrasts = True
    has_arm_means = False
    has_reasons = True
    tables = ("kaplan_meier", "medians", "proportional_hazards")

    @property
    def words(self) -> ResponseWords:
        nobody = "Nobody was censored before their planned follow-up ended."
        if not self._has_plan:
            nobody = "The planned follow-up is not stated, so no censoring counts as a withdrawal."
        left = "withdrew: they were censored before their planned follow-up ended"
        return ResponseWords("over the follow-up", left, nobody, _AT_RANDOM, _MEANING)

    @property
    def _has_plan(self) -> bool:
        return self.panel.follow_up is not None and self.panel.follow_up.has_plan

    @property
    def _follow_up(self) -> FollowUp:
        assert self.panel.follow_up is not None
        return self.panel.follow_up

    def applies(self) -> bool:
        return self.scale is TIME or self.panel.follow_up is not None

    def describe(self) -> dict[str, pd.DataFrame]:
        tables = curve_tables(self.panel, self._follow_up)
        tables["proportional_hazards"] = proportional_hazards(self.panel)
        return tables | baseline_tables(self.panel, {})

    def settled(self, config: Config) -> Config:
        """By default it asks for the hazard ratio, and the observed times give the answer."""
        entries = config.sensitivity
        if entries is None:
            model = config.models[0].id
            entries = {OBSERVED: {"model": model, "method": "mar"}}
            if self.panel.withdrew.any() and len(self.panel.arms) > 1:
                entries[AUTOMATIC] = {"model": model, "method": "delta"}
        is_usual = (
            name
            for name, each in entries.items()
            if each["method"] == "mar" and not _has_delta(each)
        )
        usual = next(is_usual, None)
        estimands = settled_estimands(config, EstimandSpec(), self._with_measure, usual)
        return replace(config, sensitivity=entries, estimands=estimands)

    def _with_measure(self, spec: EstimandSpec) -> EstimandSpec:
        for key in (key for key in _NOT_ASKED if getattr(spec, key) not in (None, False, {})):
            raise InputError(f"a time to an event has no use for `{key}`. Remove it.")
        if spec.better not in (None, self.panel.better):
            raise InputError(
                "`better` could be said of the time or of the hazard, which are opposites. Remove "
                "it here, and give data.better: higher if a longer time is better."
            )
        if spec.measure is None and spec.until is None and len(self.panel.arms) == 1:
            spec = replace(spec, until=float(self.panel.times[0]))
        if spec.measure is None:
            if spec.until is not None and len(self.panel.arms) > 1:
                raise InputError(
                    "say which `measure` it is of: rmst_difference or risk_difference."
                )
            spec = replace(spec, measure=(RMST_DIFFERENCE if spec.until else HAZARD_RATIO).name)
        known = [each.name for each in (*TIME.falling, *TIME.contrasts)]
        refuse_unknown("a `measure` of a time to an event", [str(spec.measure)], known)
        if spec.measure == HAZARD_RATIO.name and spec.until is not None:
            raise InputError("a hazard ratio is of the whole follow-up. Remove `until`.")
        if spec.measure != HAZARD_RATIO.name and spec.until is None:
            raise InputError(f"{spec.measure} is up to some time. Give it under `until`.")
        return spec

    def method_words(self, spec: AnalysisSpec, words: MethodWords) -> MethodWords:
        if not imputed_arms(spec, self.panel.arms):
            assumes = (
                "those who were censored have the same hazard as those in their arm who stayed"
            )
            return MethodWords(assumes, f"the observed times, with {_AT_RANDOM}")
        reasons = listing(spec.deltas.reasons or ())
        who = f"those who withdrew for “{reasons}”" if reasons else "those who withdrew"
        if spec.strategy == JUMP:
            name = f"jump to reference after “{reasons}”" if reasons else words.name
            assumes = f"from then on, {who} have the control arm's hazard"
            return MethodWords(assumes, name, "Atkinson et al. 2019")
        assumes = f"from then on, {who} have their own arm's hazard, times the exponential of delta"
        return MethodWords(assumes, "imputation of the withdrawals' times", "Jackson et al. 2014")

    def scenarios(self, draws: ImputingDraws, spec: AnalysisSpec) -> Scenarios:
        return TimeScenarios(draws.imputing, spec, draws.values, draws.fit)

    def resampled(self, job: Job, spec: AnalysisSpec, resamples: Resamples) -> Scenarios:
        counts, values, _, alike = resamples
        return TimeScenarios(ImputationModel(job, job.panel), spec, values, None, counts, alike)

    def predicted(self, fit: Fit, question: Question, count: int) -> tuple[list[Quantity], Floats]:
        quantities, draws = self.implied(fit.model.outcome, fit.values(count), question)
        return quantities, draws.reshape(fit.posterior.sizes["chain"], -1, len(quantities))

    def implied(
        self, outcome: Outcome, values: Floats, question: Question
    ) -> tuple[list[Quantity], Floats]:
        assert isinstance(outcome, TimeToEvent)
        measure, until = question.headline(TIME), question.spec.until or 0.0
        comparisons, cells = Comparisons(question, measure), list[Floats]()
        for subjects in question.members:
            within = outcome.for_subgroup(subjects)
            if measure is HAZARD_RATIO:
                cells.append(values[:, outcome.coefficients] @ _effects(outcome, subjects)[:, 0].T)
            elif measure is RISK_DIFFERENCE:
                cells.append(within.risks(values, until))
            else:
                cells.append(within.restricted_means(values, until))
        means = np.hstack(cells)
        contrasts = means @ comparisons.by_cell.T
        if measure is HAZARD_RATIO:
            return comparisons.quantities, contrasts
        mean = RISK if measure is RISK_DIFFERENCE else RESTRICTED_MEAN
        quantities = [*question.of_each_cell(mean), *comparisons.quantities]
        return quantities, np.hstack([means, contrasts])

    def few_events(self, outcome: Outcome) -> list[str]:
        counts = np.bincount(self.panel.arm[self._follow_up.event], minlength=len(self.panel.arms))
        pairs = zip(self.panel.arms, counts, strict=True)
        return [f"{counted(n, 'event')} in {arm}" for arm, n in pairs if n < FEW_EVENTS]

    def lacks_value(self, question: Question) -> Bools:
        return self.panel.withdrew

    def reads_model(self, spec: AnalysisSpec) -> bool:
        return bool(imputed_arms(spec, self.panel.arms))

    def check_entry(self, entry: Mapping[str, Any]) -> None:
        if entry["method"] not in _METHODS:
            raise InputError(
                f"{entry['method']} needs visits, and a time to an event has none. Use one of: "
                f"{', '.join(_METHODS)}."
            )
        for key in (key for key in _OF_VISITS if entry.get(key) not in (None, False)):
            raise InputError(f"a time to an event has no use for `{key}`. Remove it.")
        if "reasons" in entry and entry["method"] == "mar" and not _has_delta(entry):
            raise InputError(
                "`reasons` say who has a delta or a jump, and it has neither. Remove them."
            )

    def check_imputation(self, spec: AnalysisSpec, outcome: Outcome) -> None:
        if imputed_arms(spec, self.panel.arms) and not self._has_plan:
            raise InputError(
                "it imputes those who were censored before their planned follow-up ended. Give "
                "that under data.planned_exposure: a number, or a column such as the time from "
                "randomisation to the data's cut-off."
            )
        if spec.strategy == JUMP and not jumping_arms(spec, self.panel.arms):
            raise InputError(
                "a jump to reference changes nothing in the control arm. Correct `arms`."
            )
        having_reasons(self.panel, spec.deltas.reasons)

    def check_whole_sets(self) -> None:
        raise InputError(
            "completed sets of times cannot be exported or analysed step by step. Use a "
            "sensitivity analysis."
        )

    def check_question(self, question: Question) -> None:
        if (until := question.spec.until) is None:
            return
        reach = pd.Series(self.panel.y[:, 0]).groupby(question.cells(self.panel.arm)).max()
        if reach.min() < until:
            raise Unanswerable(
                f"nobody on {question.cell_name(int(reach.argmin()))} is followed until "
                f"{until:g}. Make `until` at most {rounded_down(reach.min()):g}, in the units of "
                "the times"
            )

    def check_analysis(self, question: Question, spec: AnalysisSpec) -> None:
        (time, event, _), until = self._follow_up, question.spec.until or np.inf
        events = np.bincount(question.cells(self.panel.arm), event & (time <= until))
        planned = self._follow_up.planned.max()
        if imputed_arms(spec, self.panel.arms) and planned < until < np.inf:
            raise Unanswerable(
                f"it imputes only up to the planned end, {planned:g}. Make `until` no later, or "
                "correct data.planned_exposure"
            )
        if question.headline(TIME) is HAZARD_RATIO:
            if not (events.all() or imputed_arms(spec, self.panel.arms)):
                raise Unanswerable(
                    f"{question.cell_name(int(events.argmin()))} has no event, so the "
                    "hazard ratio has no finite estimate. Use `measure: risk_difference` or "
                    "rmst_difference"
                )
            return
        if not events.any():
            raise Unanswerable(f"nobody has had the event by {until:g}. Make `until` later")
        in_subgroup = np.repeat(
            events.reshape(-1, len(question.arms)).sum(axis=1), len(question.arms)
        )
        for cell in np.flatnonzero((events == 0) & (in_subgroup < _LEAST_IN_SUBGROUP)):
            raise Unanswerable(
                f"{question.cell_name(int(cell))} has no event by {until:g}, and the others "
                "few, so Greenwood's variance would be far too small. A model can answer it"
            )
        for name in self.panel.strata or ():
            if is_stratum_uneven(self.panel, name):
                raise Unanswerable(
                    f"the arms' shares differ between the levels of {name}, which Kaplan–Meier "
                    "curves would confound with the arms. A model with that stratum can answer it"
                )

    def check_prediction(self, question: Question, outcome: Outcome | None) -> None:
        if not isinstance(outcome, TimeToEvent):
            raise Unanswerable("it needs the subject data, which the fit lacks")
        if question.headline(TIME) is not HAZARD_RATIO:
            return
        if not np.bincount(question.cells(self.panel.arm), self._follow_up.event).all():
            raise Unanswerable(
                "an arm has no event, so its hazard ratio would be the prior's. Use `measure: "
                "risk_difference`"
            )
        if outcome.spec.hazard_by:
            raise Unanswerable("each arm has its own hazard, so the model has no one ratio")
        for subjects in question.members:
            if np.ptp(_effects(outcome, subjects), axis=1).max() > 1e-9:
                raise Unanswerable(
                    "its hazard ratio depends on the covariates that are crossed with the arm"
                )


def _has_delta(entry: Mapping[str, Any]) -> bool:
    return "delta" in entry or "delta_prior" in entry


def _effects(outcome: TimeToEvent, subjects: Bools) -> Floats:
    """(arm, subject, coefficient): each arm's predictors less the control's."""
    arms = range(len(outcome.panel.arms))
    predictors = np.stack([outcome.times_under(arm).centred[subjects] for arm in arms])
    return predictors - predictors[0]
