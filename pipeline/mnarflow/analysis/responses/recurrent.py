"""Recurrent events with early withdrawal (Keene, Roger, Hartley and Kenward 2014).

A negative binomial count of size k is Poisson given a gamma frailty. After y events where μ_seen
were expected, that frailty is Gamma(k + y, k + μ_seen). So the count in the rest of the planned
time is negative binomial, of size k + y and with the mean μ_rest (k + y) / (k + μ_seen).
"""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.answer import Answer
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.draws import ImputingDraws
from mnarflow.analysis.imputing.scenarios import RegressionFor, Scenarios
from mnarflow.analysis.imputing.sets import Deltas
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.regressions.negative_binomial import NegativeBinomialRegression
from mnarflow.analysis.regressions.pool import by_rubin
from mnarflow.analysis.regressions.regression import Regression
from mnarflow.analysis.responses.base import Response
from mnarflow.core.errors import InputError, Unanswerable
from mnarflow.core.findings import notes_of
from mnarflow.core.measures import RANKED
from mnarflow.core.phrases import counted
from mnarflow.core.types import Bools, Floats
from mnarflow.data.characteristics import describe_follow_up
from mnarflow.model.clusters import randomised_clusters
from mnarflow.model.families.base import Outcome
from mnarflow.model.families.counts import NegativeBinomial, quantiles
from mnarflow.results.trial import ResponseWords

_RULES = {
    "mar": "their own arm's rate",
    "jump_to_reference": "the control arm's rate, with a frailty judged against their own arm's",
    "copy_reference": "the control arm's rate, with a frailty judged against that rate too",
}
_METHODS = ("mar", "delta", "jump_to_reference", "copy_reference")
_OF_VISITS = ("events", "reasons", "accumulate", "gaps")
_WITH = "With data.planned_exposure"


class RecurrentResponse(Response):
    """One count for each subject, of which the part after any withdrawal is missing."""

    words = ResponseWords("over the planned follow-up", "withdrew early")

    def applies(self) -> bool:
        return self.panel.planned_exposure is not None

    def describe(self) -> dict[str, pd.DataFrame]:
        return describe_follow_up(self.panel)

    def regression(
        self, outcome: Outcome, question: Question, included: Bools, known: Floats, **keys: Any
    ) -> Regression:
        keys["left"] = self.panel.withdrew[:, None]
        if question.responder or question.criteria.measure in RANKED:
            return super().regression(outcome, question, included, known, **keys)
        # An event that was seen is one of the total, though the total is not yet known.
        return NegativeBinomialRegression(outcome, question, included, self.panel.y, **keys)

    def scenarios(self, draws: ImputingDraws, spec: AnalysisSpec) -> Scenarios:
        return RecurrentScenarios(draws, spec, self.regression)

    def lacks_value(self, question: Question) -> Bools:
        return self.panel.withdrew

    def why_cannot_impute(self, outcome: Outcome) -> str | None:
        is_plain = outcome.covariance == "none" and not outcome.random_terms
        if not (isinstance(outcome, NegativeBinomial) and is_plain):
            return (
                "events after withdrawal are imputed through a gamma frailty. Use a model with "
                "`family: negative_binomial`, `covariance: none` and no `random`."
            )
        if randomised_clusters(outcome.panel) is not None:
            return (
                "the completed counts are analysed as independent, and here whole clusters were "
                "randomised. Only the model's own estimate, under MAR, allows for that."
            )
        return None

    def check_entry(self, entry: Mapping[str, Any]) -> None:
        super().check_entry(entry)
        for key in _OF_VISITS:
            if entry.get(key) is not None and entry[key] is not False:
                raise InputError(
                    f"{_WITH}, there are no visits for `{key}` to act on, and one rule holds for "
                    "all of an arm's withdrawals. Remove it."
                )
        if entry["method"] not in _METHODS:
            raise InputError(
                f"{_WITH}, each subject has one count and no later visits, which {entry['method']} "
                f"needs. Use one of: {', '.join(_METHODS)}."
            )

    def check_imputation(self, spec: AnalysisSpec, outcome: Outcome) -> None:
        if reason := self.why_cannot_impute(outcome):
            raise InputError(f"{_WITH}, {reason}")
        if spec.is_frequentist:
            raise InputError(
                f"{_WITH}, counts are imputed from the posterior and pooled by Rubin's rules. That "
                "estimator is not available. Remove `estimator`."
            )
        if spec.impute_with:
            raise InputError(
                f"{_WITH}, `impute_with` is not available. Put its terms in the model's `mean`, "
                "and list the analysis's own under `covariates`."
            )

    def check_whole_sets(self) -> None:
        raise InputError(
            f"{_WITH}, completed data sets cannot be exported or analysed step by step. Use a "
            "sensitivity analysis, with `method: mar` for missing at random."
        )

    def check_prediction(self, question: Question, outcome: Outcome | None) -> None:
        super().check_prediction(question, outcome)
        if question.responder:
            raise Unanswerable(
                "a model predicts each count over the time that was seen, and not that planned. A "
                "sensitivity analysis can apply the rule to the completed totals"
            )


class UnseenEvents:
    """The events (set, subject who withdrew) of the time that was planned and not seen.

    `values` are (set, value). The counts come from `uniforms` by inversion, so that scenarios
    differ by their assumptions alone.
    """

    def __init__(self, outcome: Outcome, values: Floats, rng: np.random.Generator) -> None:
        assert isinstance(outcome, NegativeBinomial)
        panel, self.subjects = outcome.panel, np.flatnonzero(outcome.panel.withdrew)
        self.arm, self.size = panel.arm[self.subjects], values[:, outcome.size_position, None]
        self.seen_events = np.nan_to_num(panel.y[self.subjects, 0])
        self.seen_time = panel.seen_exposure[self.subjects]
        self.unseen_time = panel.unseen_exposure[self.subjects]
        under = outcome.cells.take(self.subjects), outcome.cells_under(0).take(self.subjects)
        self.randomised_rate, self.control_rate = (
            np.exp(outcome.latent_mean(values, cells) - cells.offset)[..., 0] for cells in under
        )
        self.uniforms = rng.random(self.randomised_rate.shape)

    def counts(self, strategies: np.ndarray, shifts: Floats) -> Floats:
        """Each arm has a strategy, and a shift of its log rate after withdrawal."""
        strategy = strategies[self.arm]
        before = np.where(strategy == "copy_reference", self.control_rate, self.randomised_rate)
        after = np.where(strategy == "mar", self.randomised_rate, self.control_rate)
        shape = self.size + self.seen_events
        frailty = shape / (self.size + before * self.seen_time)
        log_mean = np.log(frailty * after * self.unseen_time) + shifts[self.arm]
        return quantiles(log_mean, 0.0, shape, self.uniforms)


class RecurrentScenarios(Scenarios):
    """Its `known` outcomes are the totals of those who completed their follow-up."""

    def __init__(
        self, draws: ImputingDraws, spec: AnalysisSpec, regression_for: RegressionFor
    ) -> None:
        fitted = draws.model.outcome
        panel, withdrew = fitted.panel, fitted.panel.withdrew[:, None]
        # The regressions read the totals' time at risk from the outcome model.
        outcome = copy.copy(fitted)
        outcome.offset = np.log(panel.seen_exposure + panel.unseen_exposure)[:, None]
        super().__init__(outcome, spec, regression_for, draws.imputing, draws.fit)
        self.included, self.steps = np.ones(panel.y.shape, bool), withdrew * 1.0
        self.known = np.where(withdrew, np.nan, panel.y)
        self.unseen = UnseenEvents(fitted, draws.values, draws.fit.job.rng("sensitivity"))
        self.strategies = np.where(
            np.isin(panel.arms, spec.arms or panel.arms), spec.strategy, "mar"
        )
        notes = [
            f"For the {counted(withdrew.sum(), 'subject')} who withdrew early, events in the rest "
            "of the planned time were imputed given their own events so far, at "
            f"{_RULES[spec.strategy]} (Keene et al. 2014). Time beyond the plan is kept, with its "
            "events.",
            f"{draws.count} completed data sets were each analysed by negative binomial regression "
            "on arm and any covariates, with the log of the total time as offset, and pooled "
            "by Rubin's rules.",
        ]
        if any(question.responder for question in spec.questions):
            notes.append(
                "A responder rule reads each subject's total count, and is analysed by a "
                "standardised logistic regression."
            )

        self.findings = notes_of(estimator=notes)

    def totals(self, strategies: np.ndarray, deltas: Deltas) -> Floats:
        """(set, subject): the events seen, and those imputed."""
        shifts = np.array([deltas.get(arm, 0.0) for arm in range(len(self.panel.arms))])
        imputed = self.unseen.counts(strategies, shifts)
        totals = np.tile(np.nan_to_num(self.panel.y[:, 0]), (len(imputed), 1))
        totals[:, self.unseen.subjects] += imputed
        return totals

    def answer(self, question: Question, deltas: Deltas) -> Answer:
        return self._pooled(question, self.totals(self.strategies, deltas))

    def under_mar(self, question: Question) -> Answer:
        return self._pooled(question, self.totals(np.full(len(self.panel.arms), "mar"), {}))

    def completed_means(self, question: Question, deltas: Deltas) -> Floats:
        return self.totals(self.strategies, deltas).mean(axis=0)

    def _pooled(self, question: Question, totals: Floats) -> Answer:
        return by_rubin(self.regression(question)(totals[..., None]), question.criteria.level)
