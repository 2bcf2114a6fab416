"""One simulated trial's estimates, each beside the true value that it should find."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.question import Quantity, Question
from mnarflow.analysis.estimators.prediction import cell_means
from mnarflow.analysis.imputing.rules import RETURN_TO_BASELINE
from mnarflow.analysis.methods.base import Method
from mnarflow.analysis.responses.registry import response_of
from mnarflow.core.measures import MANTEL_HAENSZEL, NO_EFFECT, RANKED, RISK_DIFFERENCE
from mnarflow.core.terms import as_configured
from mnarflow.core.types import Floats, Ints
from mnarflow.plan.plan import Plan
from mnarflow.results.analyses import Analysis
from mnarflow.results.criteria import ADVERSE, INCONCLUSIVE, NOT_TESTED
from mnarflow.results.scenarios import Scenario
from mnarflow.results.studies.study import EFFECT, ESTIMAND
from mnarflow.simulation.assumed import Population
from mnarflow.simulation.trial import Effects, Trial
from mnarflow.simulation.true_estimands import PotentialOutcomes, true_wins

KEPT = ["part", "name", "arm", "visit", "true", "null", "mean", "sd", "lower", "upper"]
KEPT += ["hpd_lower", "hpd_upper", "converged"]
NOT_A_SUCCESS = (INCONCLUSIVE, NOT_TESTED, *ADVERSE)
_REPEATS = 10
"""A responder's true risk is simulated. This many times over, its error is 7% of a trial's."""


def of_effects(effects: Effects, rows: pd.DataFrame) -> pd.DataFrame:
    keys = zip(rows["measure"], rows["arm"], rows["visit"], strict=True)
    true = [effects.get(key, np.nan) for key in keys]
    null = rows["measure"].map(NO_EFFECT)
    rows = rows.assign(part=EFFECT, name=rows["measure"], true=true, null=null)
    return rows.reindex(columns=KEPT)


def grouped(rows: pd.DataFrame, column: str) -> Iterable[tuple[Any, pd.DataFrame]]:
    """A table with no rows may have no columns either."""
    return rows.groupby(column, sort=False) if len(rows) else ()


def labelled(quantities: Iterable[Quantity], values: Floats) -> dict[Any, float]:
    """By measure, arm and subgroup, from values on the scale on which they are pooled."""
    return {
        (measure.name, arm, subgroup): float(measure.pooled_on.inverse(value))
        for (measure, arm, subgroup), value in zip(quantities, values, strict=True)
    }


class Assessor:
    def __init__(self, trial: Trial, plan: Plan) -> None:
        self.trial, self.plan = trial, plan
        self.questions = {question.name: question for question in plan.questions}
        self._exact: dict[str, Floats] = {}

    @cached_property
    def _potential(self) -> PotentialOutcomes:
        return PotentialOutcomes(self.trial)

    def has_true_effects(self, name: str) -> bool:
        """Whether a fit's or an analysis's own effects by visit aim at the outcome model's."""
        panel = self.plan.data[name].panel if name in self.plan.data else self.trial.panel
        return not self.trial.truth.events and panel.subjects == self.trial.panel.subjects

    def _members(self, question: Question) -> Ints:
        """The positions in the trial of those in its population."""
        name = next(name for name, asked in self.plan.asks.items() if question in asked)
        subjects = self.plan.data[name].panel.subjects
        return np.flatnonzero(np.isin(self.trial.panel.subjects, subjects))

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
            if self.trial.truth.as_assumed:
                true, y = self._as_assumed(method, scenario)
            of_scenario = estimates[estimates["scenario"] == label] if len(estimates) else estimates
            assessed = [of_effects(true, rows)] if self.has_true_effects(spec.name) else []
            for name, answers in grouped(of_scenario, "estimand"):
                question, assumed = self.questions.get(name), y
                returns = RETURN_TO_BASELINE in spec.strategies and y is not None
                if returns and question and question.spec.by:  # Each subgroup to its own baseline.
                    assumed = self._population.outcomes(method, scenario, question)
                assessed += self.estimands(answers, assumed)
            tables += [
                table.assign(model=f"{as_configured(spec.name)}: {label}") for table in assessed
            ]
        return tables

    def _as_assumed(self, method: Method, scenario: Scenario) -> tuple[Effects, Floats | None]:
        """The true effects if this scenario holds, and the population's outcomes then."""
        y = self._population.outcomes(method, scenario)
        return self._population.effects(y), y

    def estimands(self, rows: pd.DataFrame, y: Any = None) -> list[pd.DataFrame]:
        """`y` are the population's outcomes under the assumption, if that is what is true."""
        tables = []
        for name, answers in grouped(rows, "estimand"):
            if name not in self.questions:
                continue
            true = self.true(self.questions[name], y, answers["analysis"].iloc[0])
            keys = zip(answers["measure"], answers["arm"], answers["subgroup"], strict=True)
            answers = answers.reindex(columns=list({*answers, "conclusion", "null"}))
            concluded = ~answers["conclusion"].isin(NOT_A_SUCCESS)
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

    def true(
        self, question: Question, y: Any = None, name: str | None = None
    ) -> Mapping[Any, float]:
        """By measure, arm and subgroup, for the analysis of this `name` or else the primary one."""
        if question.criteria.measure in RANKED:
            return self._true_wins(question, y)
        trial, outcome, members = self.trial, self.trial.model.outcome, self._members(question)
        is_whole = members.size == len(trial.panel.subjects)
        is_moved = y is not None or trial.truth.delta or question.spec.dropouts != "imputed"
        if question.name not in self._exact:
            self._exact[question.name] = self._cell_means(question, members)
        means = self._exact[question.name]
        if is_moved and not trial.truth.events:
            y = self._as_simulated if y is None else y
            means = self._population.cell_means(question, y, means) if is_whole else means * np.nan
        combine = question.combinations(outcome.scale)
        quantities, true = combine.quantities, combine(means)
        if is_whole and not (is_moved or trial.truth.events):
            response = response_of(trial.panel, outcome.scale)
            more, values = response.implied(outcome, trial.values[None], question)
            quantities, true = [*quantities, *more], np.append(true, values)
        found = labelled(quantities, true)
        # Where each stratum has the arms in one ratio, its weight is in proportion to its size.
        return found | {
            (MANTEL_HAENSZEL.name, *labels): value
            for (measure, *labels), value in found.items()
            if measure == RISK_DIFFERENCE.name
        }

    def _true_wins(self, question: Question, y: Floats | None) -> Mapping[Any, float]:
        trial, members = self.trial, self._members(question)
        if trial.truth.events:
            return true_wins(question, *self._potential.standings(question, members))
        y, population = self._as_simulated if y is None else y, self._population
        is_member = np.isin(population.subjects, members)
        asked = question.take(np.searchsorted(members, population.subjects[is_member]))
        rates = (y[0] * np.exp(-population.sets.outcome.offset))[is_member][:, asked.visits]
        standing = asked.delta_sign * asked.summary(rates, asked.has_failed)
        return true_wins(question, standing, asked.cells(population.panel.arm[is_member]))

    def _cell_means(self, question: Question, members: Ints) -> Floats:
        trial, outcome = self.trial, self.trial.model.outcome
        if trial.truth.events:
            return self._potential.cell_means(question, members)
        count = len(trial.panel.subjects)
        if members.size < count:  # The others are put in a subgroup that nobody asks about.
            position = np.minimum(np.searchsorted(members, np.arange(count)), members.size - 1)
            question = question.take(position)
            question = replace(
                question, group=np.where(members[position] == np.arange(count), question.group, -1)
            )
        values = np.tile(trial.values, (_REPEATS if question.responder else 1, 1))
        return cell_means(outcome, values, question, trial.rng).mean(axis=0)
