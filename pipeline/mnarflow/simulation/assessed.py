"""One simulated trial's estimates, each beside the true value that it should find."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.estimators.prediction import cell_means
from mnarflow.analysis.imputing.rules import RETURN_TO_BASELINE
from mnarflow.analysis.methods.base import Method
from mnarflow.analysis.responses.registry import response_of
from mnarflow.core.measures import NO_EFFECT
from mnarflow.core.types import Floats
from mnarflow.results.analyses import Analysis
from mnarflow.results.criteria import ADVERSE, INCONCLUSIVE, NOT_TESTED
from mnarflow.results.study import EFFECT, ESTIMAND
from mnarflow.simulation.assumed import Population
from mnarflow.simulation.recurrent import assumed_effects
from mnarflow.simulation.trial import Effects, Trial

KEPT = ["part", "name", "arm", "visit", "true", "null", "mean", "sd", "lower", "upper"]
KEPT += ["hpd_lower", "hpd_upper", "converged"]
_REPEATS = 10
"""A responder's true risk is simulated. This many times over, its error is 7% of a trial's."""


def of_effects(effects: Effects, rows: pd.DataFrame) -> pd.DataFrame:
    keys = zip(rows["measure"], rows["arm"], rows["visit"], strict=True)
    true = [effects.get(key, np.nan) for key in keys]
    null = rows["measure"].map(NO_EFFECT)
    return rows.assign(part=EFFECT, name=rows["measure"], true=true, null=null).reindex(
        columns=KEPT
    )


class Assessor:
    def __init__(self, trial: Trial, questions: Sequence[Question]) -> None:
        self.trial, self.questions = trial, {question.name: question for question in questions}
        self._exact: dict[str, Floats] = {}

    @cached_property
    def _population(self) -> Population:
        return Population(self.trial)

    @cached_property
    def _as_simulated(self) -> Floats:
        return self._population.shifted(self.trial.truth.delta)

    def analysis(self, method: Method, done: Analysis) -> list[pd.DataFrame]:
        """Each scenario is assessed like a model."""
        tables, estimates, spec = [], done.labelled(done.estimates), method.spec
        for label, rows in done.labelled(done.rows).groupby("scenario", sort=False):
            y, true, scenario = None, self.trial.effects, done.scenario(rows.iloc[0].to_dict())
            if self.trial.truth.as_assumed and self.trial.panel.planned_exposure is not None:
                true = assumed_effects(self.trial, spec, scenario)
            elif self.trial.truth.as_assumed:
                y = self._population.outcomes(method, scenario)
                true = self._population.effects(y)
            of_scenario = estimates[estimates["scenario"] == label] if len(estimates) else estimates
            assessed = [of_effects(true, rows)]
            for name, answers in (
                of_scenario.groupby("estimand", sort=False) if len(of_scenario) else ()
            ):
                question, assumed = self.questions.get(name), y
                returns = RETURN_TO_BASELINE in spec.strategies and y is not None
                if returns and question and question.spec.by:  # Each subgroup to its own baseline.
                    assumed = self._population.outcomes(method, scenario, question)
                assessed += self.estimands(answers, assumed)
            tables += [table.assign(model=f"{spec.name}: {label}") for table in assessed]
        return tables

    def estimands(self, rows: pd.DataFrame, y: Floats | None = None) -> list[pd.DataFrame]:
        """`y` are the population's outcomes under the assumption, if that is what is true."""
        tables = []
        for name, answers in rows.groupby("estimand", sort=False) if len(rows) else ():
            if name not in self.questions:
                continue
            true = self._true(self.questions[name], y)
            keys = zip(answers["measure"], answers["arm"], answers["subgroup"], strict=True)
            answers = answers.reindex(columns=list({*answers, "conclusion", "null"}))
            concluded = ~answers["conclusion"].isin([INCONCLUSIVE, NOT_TESTED, *ADVERSE])
            assessed = answers.assign(
                part=ESTIMAND,
                name=f"{name}/" + answers["measure"],
                arm=(answers["arm"] + "/" + answers["subgroup"]).str.removesuffix("/"),
                true=[true.get(key, np.nan) for key in keys],
                mean=answers["estimate"],
                concluded=concluded.astype(float).where(answers["conclusion"].notna()),
            )
            tables.append(assessed.reindex(columns=[*KEPT, "concluded"]))
        return tables

    def _true(self, question: Question, y: Floats | None) -> Mapping[Any, float]:
        trial, outcome = self.trial, self.trial.model.outcome
        if question.name not in self._exact:
            values = np.tile(trial.values, (_REPEATS if question.responder else 1, 1))
            self._exact[question.name] = cell_means(outcome, values, question, trial.rng).mean(
                axis=0
            )
        means = self._exact[question.name]
        is_moved = y is not None or trial.truth.delta or question.spec.dropouts != "imputed"
        if is_moved:
            means = self._population.cell_means(
                question, self._as_simulated if y is None else y, means
            )
        combine = question.combinations(outcome.scale)
        quantities, true = combine.quantities, combine(means)
        if not is_moved:
            response = response_of(trial.panel, outcome.scale)
            more, values = response.implied(outcome, trial.values[None], question)
            quantities, true = [*quantities, *more], np.append(true, values)
        return {
            (measure.name, arm, subgroup): float(measure.pooled_on.inverse(value))
            for (measure, arm, subgroup), value in zip(quantities, true, strict=True)
        }
