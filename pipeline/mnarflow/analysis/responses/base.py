"""The usual response, a value at each planned visit. Every other is a subclass of it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.question import Quantity, Question
from mnarflow.analysis.imputing.draws import ImputingDraws
from mnarflow.analysis.imputing.scenarios import (
    BootstrapScenarios,
    Resamples,
    RubinScenarios,
    Scenarios,
)
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.regressions.mantel_haenszel import MantelHaenszel, check_mantel_haenszel
from mnarflow.analysis.regressions.pairwise_wins import PairwiseWins, check_pairwise
from mnarflow.analysis.regressions.regression import Regression, scarce_events
from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.config.load import Config
from mnarflow.core.errors import InputError, Unanswerable, located
from mnarflow.core.measures import MANTEL_HAENSZEL, RANKED, Contrast
from mnarflow.core.phrases import visit_name
from mnarflow.core.types import Bools, Floats
from mnarflow.data.characteristics import describe_visits
from mnarflow.data.panel import Panel
from mnarflow.inference.job import Job
from mnarflow.inference.posterior import Fit
from mnarflow.model.families.base import Outcome
from mnarflow.model.families.scales import Scale
from mnarflow.results.analyses import MethodWords
from mnarflow.results.trial import ResponseWords

_REGRESSIONS = {MANTEL_HAENSZEL.name: MantelHaenszel, **dict.fromkeys(RANKED, PairwiseWins)}


class Response:
    contrasts: ClassVar[tuple[Contrast, ...]] = ()
    """Those that it offers beside the contrasts of the arms' means."""
    predicted_contrasts: ClassVar[tuple[Contrast, ...]] = ()
    """Those of them that `predicted` has, so that a model can answer by them."""
    resamples_contrasts: ClassVar[bool] = False
    """Whether its regression's `resampled` has them, so that the bootstrap can."""
    has_arm_means: ClassVar[bool] = True
    """If not, all of a model's answer is in `predicted`."""
    has_reasons: ClassVar[bool] = False
    """Whether an analysis's `reasons` are those of `data.reason`, and not of events."""

    def __init__(self, panel: Panel, scale: Scale) -> None:
        self.panel, self.scale = panel, scale

    @property
    def tables(self) -> tuple[str, ...]:
        """Those of its description that are also written as files."""
        return ()

    @property
    def words(self) -> ResponseWords:
        return ResponseWords()

    def method_words(self, spec: AnalysisSpec, words: MethodWords) -> MethodWords:
        """What an analysis assumes of this response, given its method's usual `words`."""
        return words

    def settled(self, config: Config) -> Config:
        """The config with this response's defaults. It refuses estimands that mean nothing."""
        for spec in (spec for spec in config.estimands if spec.until is not None):
            raise InputError(
                f"estimands.{spec.name}.until is for a time to an event, or for data.time. Name "
                "the visit under `visits`."
            )
        return config

    def applies(self) -> bool:
        """Whether the trial's outcome, on the model's scale, is of this kind."""
        return True

    def describe(self) -> dict[str, pd.DataFrame]:
        """By name, tables of what was observed. The report shows any new one under its name."""
        return describe_visits(self.panel)

    def regression(
        self, outcome: Outcome, question: Question, *more: Any, **keys: Any
    ) -> Regression:
        """What analyses a question's completed sets. The arguments are those of `Regression`."""
        kind = _REGRESSIONS.get(question.criteria.measure or "", Regression)
        return kind(outcome, question, *more, **keys)

    def scenarios(self, draws: ImputingDraws, spec: AnalysisSpec) -> Scenarios:
        """The data completed for each draw, to be pooled by Rubin's rules."""
        return RubinScenarios(draws, spec, self.regression)

    def resampled(self, job: Job, spec: AnalysisSpec, resamples: Resamples) -> Scenarios:
        """The data completed from the mode in each resample of a bootstrap."""
        return BootstrapScenarios(job, spec, resamples, self.regression)

    def predicted(self, fit: Fit, question: Question, count: int) -> tuple[list[Quantity], Floats]:
        """A model's further quantities, and about `count` draws (chain, draw, quantity) of them."""
        return [], np.zeros(0)

    def implied(
        self, outcome: Outcome, values: Floats, question: Question
    ) -> tuple[list[Quantity], Floats]:
        """The same quantities at given parameters (draw, value), as (draw, quantity)."""
        return [], np.zeros(0)

    def few_events(self, outcome: Outcome) -> list[str]:
        """A phrase for each arm and visit at which a model has few events to go on."""
        panel, attended = self.panel, outcome.modelled & self.panel.observed.any(axis=0)
        return [
            f"{count or 'no'} {kind}{'' if count == 1 else 's'} in {panel.arms[arm]} at "
            f"{visit_name(panel.visits[visit])}"
            for visit in np.flatnonzero(attended)[::-1]
            for arm, kind, count in scarce_events(self.scale, panel.y[:, visit], panel.arm)
        ]

    def lacks_value(self, question: Question) -> Bools:
        """By subject, whether something that the question reads went unrecorded."""
        return np.asarray(~self.panel.observed[:, question.visits].all(axis=1))

    def reads_model(self, spec: AnalysisSpec) -> bool:
        """Whether an analysis's answers depend on the outcome model's terms."""
        return True

    def why_cannot_impute(self, outcome: Outcome) -> str | None:
        return None

    def check_entry(self, entry: Mapping[str, Any]) -> None:
        """Refuse an entry of `sensitivity` whose method or keys mean nothing for this response."""
        if "ties" in entry:
            raise InputError("`ties` is for Cox's regression of a time to an event. Remove it.")

    def check_imputation(self, spec: AnalysisSpec, outcome: Outcome) -> None:
        """Refuse a model, or an estimator, that cannot impute it."""

    def check_whole_sets(self) -> None:
        """Refuse if filling in visits does not complete the data."""

    def check_question(self, question: Question) -> None:
        """Raise `Unanswerable` unless it has the question's measure."""
        measure, scale = question.headline(self.scale), question.scale(self.scale)
        further = () if question.spec.slope else self.contrasts
        if measure is MANTEL_HAENSZEL and scale.levels:
            check_mantel_haenszel(question, self.panel)
        elif measure.name in RANKED:
            check_pairwise(question, self.panel)
        elif measure not in (*scale.contrasts_for(measure.name), *further):
            article = "an" if self.scale.name[0] in "aeiou" else "a"
            what = "a responder" if question.responder else f"{article} {self.scale.name} outcome"
            what = "a slope" if question.spec.slope else what
            raise Unanswerable(f"{what} has no {question.criteria.measure}")

    def check_analysis(self, question: Question, spec: AnalysisSpec) -> None:
        """Raise `Unanswerable` unless an analysis of completed sets can answer it."""

    def check_prediction(self, question: Question, outcome: Outcome | None) -> None:
        """Raise `Unanswerable` unless a model can answer it. A bare fit has no `outcome`."""
        measure = question.headline(self.scale)
        if not (measure.of_means or measure in self.predicted_contrasts):
            raise Unanswerable(
                f"a model gives no {measure.words}. An analysis of completed data can"
            )


def settled_estimands(
    config: Config,
    default: EstimandSpec,
    settle: Callable[[EstimandSpec], EstimandSpec],
    primary: str | None,
) -> tuple[EstimandSpec, ...]:
    """The config's or else the `default`, each with this `primary` analysis if none is named."""
    estimands = []
    for spec in config.estimands or [default]:
        with located(f"estimands.{spec.name}"):
            spec = settle(spec)
        is_named = spec.analyses or spec.primary or "primary" in config.report
        estimands.append(spec if is_named else replace(spec, primary=primary))
    return tuple(estimands)
