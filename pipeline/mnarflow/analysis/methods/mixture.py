"""The pattern-mixture model of Kaciroti et al.: dropouts have λ times the rate that MAR predicts.

For a binary outcome λ multiplies the odds. A pattern is the dropouts' first missed visit. Each
completed set has its own draw of λ, so that pooling carries the doubt about it.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.answer import Answer
from mnarflow.analysis.estimands.asking import subgroups_of
from mnarflow.analysis.estimands.deaths import DEATH_KEYS
from mnarflow.analysis.estimands.question import Quantity, Question
from mnarflow.analysis.estimators.prediction import posterior_row
from mnarflow.analysis.imputing.scenarios import ImputedScenarios
from mnarflow.analysis.imputing.sets import CompletedSets
from mnarflow.analysis.imputing.spec import AnalysisSpec, as_list, combinations
from mnarflow.analysis.methods.implied_selection import implied_selection
from mnarflow.analysis.methods.imputation import ANALYSING, Imputation
from mnarflow.analysis.methods.lambdas import Lambdas, Means
from mnarflow.analysis.methods.rate_ratios import Reach, check_reaches, ratios_of
from mnarflow.analysis.methods.scenario_rows import ScenarioRows
from mnarflow.analysis.methods.selection_formula import MOST_SELECTION_MODELS, SelectionFormula
from mnarflow.analysis.methods.tipping import find_tipping
from mnarflow.config.data_spec import as_label
from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.core.errors import InputError, located
from mnarflow.core.findings import notes_of
from mnarflow.core.terms import LOST_THROUGH_C, NOT_SIGNIFICANT, PRIMARY
from mnarflow.core.types import Floats, Ints
from mnarflow.data.panel import Panel
from mnarflow.model.families.base import Outcome
from mnarflow.model.joint import JointModel
from mnarflow.results.analyses import Analysis, MethodWords
from mnarflow.results.criteria import INCONCLUSIVE, Row
from mnarflow.results.scenarios import Scenario, Setting

LOG_RATE = "log_rate"
_COEFFICIENT_DRAWS = 2000
_WIDEST_RATIO = 100.0
_SELECTION_SETS = 20


_C = Setting("c")


class PatternMixture(Imputation):
    name = "pattern_mixture"
    keys = (*ANALYSING, *DEATH_KEYS, "l", "c", "visits", "by", "selection")
    words = MethodWords(
        "dropouts have λ times the event rate (or, for a binary outcome, the odds) that missing at "
        "random predicts for them. λ is log-normal with mean l and coefficient of variation c, "
        "apart for each arm, pattern and visit",
        source="Kaciroti et al. 2008",
        model="pattern-mixture model",
    )
    keeps_whole_sets = True

    def __init__(
        self, entry: Mapping[str, Any], spec: AnalysisSpec, model: JointModel, panel: Panel
    ) -> None:
        super().__init__(entry, spec, model, panel)
        self.ratios = {
            reach: as_list(line) for reach, line in ratios_of(entry.get("l", {})).items()
        }
        self.spreads = as_list(entry.get("c", 0.0))
        level, levels = subgroups_of(entry["by"], panel) if "by" in entry else (0 * panel.arm, ())
        self.lambdas = Lambdas(level, levels, tuple(map(as_label, entry.get("visits", ()))))
        self.selection = None
        if "selection" in entry:
            with located("selection"):  # On the outcome as the model sees it.
                seen = replace(model.outcome.panel, covariates=panel.covariates)
                self.selection = SelectionFormula(entry["selection"], seen)

    @property
    def needs_every_visit(self) -> bool:
        return True

    @property
    def _fits_selection(self) -> bool:
        return self.reads_draws and self.count_scenarios() <= MOST_SELECTION_MODELS

    def tables(self, outcome: Outcome) -> set[str]:
        names = {"implied_selection"}
        if len(outcome.panel.arms) > 1:
            names.add("tipping")
        if self.reads_draws and outcome.scale.coefficient:
            names.add("mixture_coefficients")
        return names

    def count_scenarios(self) -> int:
        return math.prod(map(len, [*self.ratios.values(), self.spreads]))

    def check(self, model: JointModel) -> None:
        scale = model.outcome.scale
        check_reaches(list(self.ratios), self.lambdas.levels, self.lambdas.visits, model.outcome)
        if scale.ratio_of is None:
            raise InputError(
                f"pattern_mixture multiplies one rate or odds, which {scale.name} outcomes do "
                "not have. Use method: delta."
            )
        super().check(model)
        if self.selection and not self._fits_selection:
            raise InputError(
                f"`selection` is fitted under Rubin's rules, for up to {MOST_SELECTION_MODELS} "
                "scenarios. Remove it, or give it an analysis of its own with a coarser grid."
            )

    def scenarios(self) -> list[Scenario]:
        lines = {reach.setting: line for reach, line in self.ratios.items()}
        return [Scenario.at(means | {_C: c}) for c in self.spreads for means in combinations(lines)]

    def _means(self, scenario: Scenario) -> Means:
        return {reach: scenario.values[reach.setting] for reach in self.ratios}

    def outcomes(
        self, sets: CompletedSets, panel: Panel, scenario: Scenario, rng: np.random.Generator
    ) -> Floats:
        normals = self.lambdas.normals(panel, len(sets.y), rng)
        logs = self.lambdas.logs(panel, self._means(scenario), scenario.values[_C], normals)
        return self.lambdas.multiplied(sets, panel, logs, rng.random(sets.y.shape))

    def take(self, subjects: Ints) -> Self:
        taken = super().take(subjects)
        taken.lambdas = replace(self.lambdas, level=self.lambdas.level[subjects])
        return taken

    def tabulate(self, rows: ScenarioRows, analysis: Analysis) -> Analysis:
        assert isinstance(rows.scenarios, ImputedScenarios)
        mixture, coefficients, selection = Mixture(rows.scenarios, self.lambdas), [], []
        selects = self._fits_selection and (self.selection or mixture.panel.after_dropout.any())
        for scenario in self.scenarios():
            means, c = self._means(scenario), scenario.values[_C]
            y = mixture.completed(means, c)
            rows.add(scenario, partial(mixture.answer, y=y))
            if mixture.measure:
                log_rates = mixture.log_rates(means, c)
                coefficients += _labelled(_by_arm(mixture, log_rates), scenario)
                _add_coefficient(rows, mixture, log_rates, scenario)
            if selects:
                some = np.arange(_SELECTION_SETS) * len(y) // _SELECTION_SETS
                terms = implied_selection(mixture.outcome, y[some], self.selection)
                selection += _labelled(terms, scenario)
        points = [
            _tipping(mixture, question, Quantity(measure, label, subgroup), c)
            for question in rows.tipped
            for measure in (question.headline(mixture.outcome.scale), mixture.measure)
            if measure and (measure is not mixture.measure or _is_plain(question))
            for subgroup in question.subgroups
            for label in question.contrasts
            for c in sorted({0.0, *self.spreads})
        ]
        return replace(
            analysis,
            tipping=rows.tipping_table(points),
            selection=pd.DataFrame(selection),
            coefficients=pd.DataFrame(coefficients),
            visits=self.lambdas.visits,
            findings=notes_of(mixture=self._notes()),
        )

    def _notes(self) -> Iterator[str]:
        if self.selection:
            yield from (f"Implied selection model: {note}" for note in self.selection.part.notes)
        if any(reach != Reach(reach.arm) for reach in self.ratios):
            yield "A tipping point gives all of an arm's dropouts one l, whatever the grid."
        if not self._fits_selection:
            yield (
                "The implied selection model is fitted only under Rubin's rules, for grids of up "
                f"to {MOST_SELECTION_MODELS} scenarios."
            )


class Mixture:
    """The paper's coefficient is the posterior's, and so needs a fit. The bootstrap has none."""

    def __init__(self, scenarios: ImputedScenarios, lambdas: Lambdas) -> None:
        self.scenarios, self.outcome, self.panel = scenarios, scenarios.outcome, scenarios.panel
        self.lambdas = lambdas
        rng, sets, fit = scenarios.imputing.job.rng("lambda"), scenarios.whole, scenarios.fit
        # A resample's imputations share their λ, or its doubt would pass for noise of imputing.
        normals = lambdas.normals(self.panel, len(sets.y) // scenarios.sets_alike, rng)
        self.normals = np.repeat(normals, scenarios.sets_alike, axis=0)
        self.uniforms = rng.random(sets.y.shape)
        self.measure = self.outcome.scale.coefficient if fit else None
        if fit is not None:
            self.chains = fit.posterior.sizes["chain"]
            self.predictors = self.outcome.arm_predictors(fit.values(_COEFFICIENT_DRAWS))
            self.coefficient_normals = lambdas.normals(self.panel, len(self.predictors), rng)

    def completed(self, means: Means, c: float) -> Floats:
        """The outcomes (set, subject, visit) of one scenario."""
        logs = self.lambdas.logs(self.panel, means, c, self.normals)
        return self.lambdas.multiplied(self.scenarios.whole, self.panel, logs, self.uniforms)

    def answer(self, question: Question, y: Floats) -> Answer:
        return self.scenarios.pooled(question, [y[..., question.visits]])

    def log_rates(self, means: Means, c: float) -> Floats:
        """The paper's β (chain, draw, arm, visit), with the patterns' shares pooled over arms."""
        shifts = self.lambdas.logs(self.panel, means, c, self.coefficient_normals)
        shares = np.zeros(shifts.shape[2:4])
        np.add.at(shares, (self.lambdas.level, self.panel.dropout_visit), 1 / len(self.panel.y))
        draws = self.predictors + np.einsum("dalpt,lp->dat", shifts, shares)
        return draws.reshape(self.chains, -1, *draws.shape[1:])


def _labelled(rows: list[dict[str, Any]], scenario: Scenario) -> list[dict[str, Any]]:
    return [{"scenario": scenario.name} | row | scenario.columns for row in rows]


def _add_coefficient(
    rows: ScenarioRows, mixture: Mixture, log_rates: Floats, scenario: Scenario
) -> None:
    for at_visit in rows.visits:
        found = _labelled(_coefficient_rows(mixture, log_rates, at_visit), scenario)
        rows.by_visit += found
        for question in filter(_is_plain, rows.asked):
            if question.visit == at_visit.visit:
                rows.by_estimand += [row | {"estimand": question.name} for row in found]


def _by_arm(mixture: Mixture, log_rates: Floats) -> list[dict[str, Any]]:
    """The upper half of the paper's table 2: each arm's β, and its difference from control's."""
    assert mixture.measure is not None
    arms, draws = mixture.panel.arms, log_rates.reshape(-1, *log_rates.shape[2:])
    names = [(LOG_RATE, arm) for arm in arms] + [(mixture.measure.name, arm) for arm in arms[1:]]
    draws = np.concatenate([draws, draws[:, 1:] - draws[:, :1]], axis=1)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    summary = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0, ddof=1)}
    summary |= {"lower": lower, "upper": upper}
    return [
        {"arm": arm, "visit": mixture.panel.visits[t], "measure": measure}
        | {column: values[k, t] for column, values in summary.items()}
        for k, (measure, arm) in enumerate(names)
        for t in np.flatnonzero(mixture.outcome.modelled)
    ]


def _is_plain(question: Question) -> bool:
    """Whether it asks of each arm at one visit, as the paper's coefficient does."""
    rest = replace(question.spec, name=PRIMARY, visits=None, label=None, strategies={})
    rest = replace(rest, where=None, primary=None, analyses=None)
    all_count = bool(question.reads_outcome.all()) and question.subject_weights is None
    return len(question.visits) == 1 and all_count and rest == EstimandSpec()


def _coefficient_rows(mixture: Mixture, draws: Floats, question: Question) -> list[dict[str, Any]]:
    """From draws of the `log_rates`."""
    assert mixture.measure is not None
    at_visit = draws[..., question.visits[0]]
    return [
        posterior_row(
            Quantity(mixture.measure, label), at_visit[..., arm] - at_visit[..., 0], question
        )
        | {"n": len(mixture.panel.subjects)}
        for arm, label in enumerate(question.contrasts, 1)
    ]


def _tipping(mixture: Mixture, question: Question, quantity: Quantity, c: float) -> dict[str, Any]:
    """The ratio of the treated arms' l to the others', which is held at 1."""
    weights = question.contrasts[quantity.arm]
    moved = [arm for arm, weight in zip(question.arms, weights, strict=True) if weight > 0]

    @cache
    def row_at(log_ratio: float, spread: float) -> Row:
        means: Means = {Reach(arm): math.exp(log_ratio) for arm in moved}
        if quantity.measure is mixture.measure:
            rows = _coefficient_rows(mixture, mixture.log_rates(means, spread), question)
            return rows[list(question.contrasts).index(quantity.arm)]
        answer = mixture.answer(question, mixture.completed(means, spread))
        return answer.rows(question.criteria, question.visit)[answer.quantities.index(quantity)]

    widest, under_mar = math.log(_WIDEST_RATIO), row_at(0.0, 0.0)
    point = find_tipping(partial(row_at, spread=c), under_mar, -widest, widest, 1.0)
    if point["status"] == NOT_SIGNIFICANT and under_mar["conclusion"] != INCONCLUSIVE:
        point["status"] = LOST_THROUGH_C
    ratio = math.exp(point["value"])
    return (
        {"estimand": question.name, "arm": quantity.arm, "subgroup": quantity.subgroup}
        | {"visit": question.visit, "measure": quantity.measure.name}
        | {"setting": Setting("l", tuple(moved)), "status": point["status"], "value": ratio}
        | {"mcse": ratio * point["mcse"], "searched_to": math.exp(point["searched_to"]), "c": c}
    )
