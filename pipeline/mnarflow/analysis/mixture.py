"""The pattern-mixture model of Kaciroti et al.: dropouts have λ times the rate that MAR predicts.

For a binary outcome λ multiplies the odds. A pattern is the dropouts' first missed visit. Each
completed set has its own draw of λ, so that pooling carries the doubt about it.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.analysis.answer import Answer
from mnarflow.analysis.complete import CompletedSets
from mnarflow.analysis.criteria import INCONCLUSIVE, Row
from mnarflow.analysis.implied_selection import implied_selection
from mnarflow.analysis.prediction import posterior_row
from mnarflow.analysis.question import Quantity, Question
from mnarflow.analysis.result import scenario_name
from mnarflow.analysis.scenario_rows import ScenarioRows
from mnarflow.analysis.scenarios import ImputedScenarios
from mnarflow.analysis.settings import AnalysisSpec, combinations
from mnarflow.analysis.tipping import LOST_THROUGH_C, NOT_SIGNIFICANT, find_tipping
from mnarflow.config.estimand_spec import PRIMARY, EstimandSpec
from mnarflow.core.types import Floats
from mnarflow.data.panel import Panel
from mnarflow.inference.job import Job
from mnarflow.inference.posterior import Fit

_COEFFICIENT_DRAWS = 2000
_WIDEST_RATIO = 100.0
_SELECTION_SETS = 20
_MOST_SELECTION_MODELS = 60

Means = Mapping[tuple[str, str | None], float]
"""The values of l by arm and by first missed visit, None standing for every pattern."""


def log_lambda(mean: Floats | float, c: float, normals: Floats) -> Floats:
    """Log-normal with this mean and coefficient of variation, exactly."""
    variance = math.log1p(c * c)
    return np.log(mean) - variance / 2 + math.sqrt(variance) * normals


def normals_for(panel: Panel, count: int, rng: np.random.Generator) -> Floats:
    """One for each λ: (draw, arm, pattern, visit)."""
    visits = len(panel.visits)
    return rng.normal(size=(count, len(panel.arms), visits + 1, visits))


def log_lambdas(
    panel: Panel, spec: AnalysisSpec, means: Means, c: float, normals: Floats
) -> Floats:
    """Shaped as `normals`, and 0 before dropout."""
    table, visits = np.ones((*normals.shape[1:3], 1)), len(panel.visits)
    for (arm, pattern), value in means.items():
        patterns = slice(None) if pattern is None else panel.visits.index(pattern)
        table[panel.arms.index(arm), patterns] = value
    applies = np.arange(visits) >= np.arange(visits + 1)[:, None]
    return (
        log_lambda(table, c, normals) * applies * np.isin(panel.visits, spec.visits or panel.visits)
    )


def multiplied(sets: CompletedSets, panel: Panel, log_ratios: Floats, uniforms: Floats) -> Floats:
    """The outcomes (set, subject, visit) under `log_lambdas`. `uniforms` are of the same shape."""
    shift = log_ratios[:, panel.arm, panel.dropout_visit]
    if sets.outcome.scale.levels:
        return _with_odds_multiplied(sets.y, panel, shift, uniforms)
    shift = sets.outcome.propagate(sets.values, sets.latent, shift, sets.uniforms)
    y, cells = sets.y.copy(), np.count_nonzero(shift, axis=0) > 0
    y[:, cells] = sets.observe(cells, shift[:, cells])
    return y


def _with_odds_multiplied(y: Floats, panel: Panel, log_ratio: Floats, uniforms: Floats) -> Floats:
    """Turn as many outcomes as take each arm and pattern from its risk to the new one."""
    group = np.unique(panel.dropout_visit * len(panel.arms) + panel.arm, return_inverse=True)[1]
    member = np.eye(group.max() + 1)[:, group]
    before = _expected_risks(y, member).clip(1e-9, 1 - 1e-9)[:, group]
    after = before / (before + (1 - before) * np.exp(-log_ratio))
    chance = np.where(y == 1, 1 - after / before, (after - before) / (1 - before))
    return np.where((uniforms < chance) & (log_ratio != 0), 1 - y, y)


def _expected_risks(y: Floats, member: Floats) -> Floats:
    """Each group's risk (set, group, visit) at each set's parameters.

    A set's own share of events also has binomial noise, which λ would magnify. So it is regressed
    towards the mean over sets by the noise's part of its variance.
    """
    sizes = member.sum(axis=1, keepdims=True)
    shares, noise = member @ y / sizes, member @ y.var(axis=0) / sizes**2
    signal = np.clip(1 - noise / np.maximum(shares.var(axis=0), 1e-300), 0, 1)
    return shares.mean(axis=0) + signal * (shares - shares.mean(axis=0))


def under_scenario(
    sets: CompletedSets,
    panel: Panel,
    spec: AnalysisSpec,
    settings: Mapping[str, Any],
    rng: np.random.Generator,
) -> Floats:
    """The outcomes (set, subject, visit) at `settings`, which are by the names of their columns."""
    means = {key: settings[setting_name(key)] for key in spec.rate_grid}
    ratios = log_lambdas(panel, spec, means, settings["c"], normals_for(panel, len(sets.y), rng))
    return multiplied(sets, panel, ratios, rng.random(sets.y.shape))


def setting_name(key: tuple[str, str | None]) -> str:
    return f"l[{','.join(filter(None, key))}]"


class Mixture:
    """The paper's coefficient is the posterior's, and so needs a `fit`. The bootstrap has none."""

    def __init__(self, scenarios: ImputedScenarios, job: Job, fit: Fit | None) -> None:
        self.scenarios, self.outcome, self.panel = scenarios, scenarios.outcome, scenarios.panel
        rng, sets = job.rng("lambda"), scenarios.sets
        # A resample's imputations share their λ, or its doubt would pass for noise of imputing.
        each = 1 if sets.counts is None else scenarios.spec.imputations
        self.normals = np.repeat(normals_for(self.panel, len(sets.y) // each, rng), each, axis=0)
        self.uniforms = rng.random(sets.y.shape)
        self.measure = self.outcome.scale.coefficient if fit else None
        if fit is not None:
            self.chains = fit.posterior.sizes["chain"]
            self.coefficients = self.outcome.arm_coefficients(fit.values(_COEFFICIENT_DRAWS))
            self.coefficient_normals = normals_for(self.panel, len(self.coefficients), rng)

    def completed(self, means: Means, c: float) -> Floats:
        """The outcomes (set, subject, visit) of one scenario."""
        log_ratios = log_lambdas(self.panel, self.scenarios.spec, means, c, self.normals)
        return multiplied(self.scenarios.sets, self.panel, log_ratios, self.uniforms)

    def answer(self, question: Question, y: Floats) -> Answer:
        return self.scenarios.pooled(question, y[..., question.visits])

    def coefficient(self, means: Means, c: float) -> Floats:
        """The paper's estimand (chain, draw, arm, visit), with the patterns' shares pooled."""
        shares = np.bincount(self.panel.dropout_visit, minlength=len(self.panel.visits) + 1)
        shifts = log_lambdas(self.panel, self.scenarios.spec, means, c, self.coefficient_normals)
        averaged = np.einsum("dapt,p->dat", shifts, shares / shares.sum())
        draws = self.coefficients + averaged - averaged[:, :1]
        return draws.reshape(self.chains, -1, *draws.shape[1:])


def mixture_grid(spec: AnalysisSpec) -> dict[str, tuple[Means, float, dict[str, float]]]:
    """By scenario's name: its values of l, its c, and both by the names of their columns."""
    grid: dict[str, tuple[Means, float, dict[str, float]]] = {}
    for c in spec.c:
        for means in combinations(spec.rate_grid):
            settings = {setting_name(key): value for key, value in means.items()} | {"c": c}
            grid[scenario_name(settings)] = (means, c, settings)
    return grid


def add_mixture(rows: ScenarioRows, mixture: Mixture) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Add its scenarios. Returns the `tipping` and `selection` of an `Analysis`, and notes."""
    spec, panel, selection, notes = mixture.scenarios.spec, mixture.panel, [], []
    grid = mixture_grid(spec)
    selects = len(grid) <= _MOST_SELECTION_MODELS and not spec.is_frequentist
    for name, (means, c, settings) in grid.items():
        y, labels = mixture.completed(means, c), {"scenario": name}
        rows.add(name, settings, partial(mixture.answer, y=y))
        if mixture.measure:
            draws = mixture.coefficient(means, c)
            for each in rows.visits:
                own = [labels | row | settings for row in _coefficient_rows(mixture, draws, each)]
                rows.by_visit += own
                for question in filter(_is_plain, rows.asked):
                    if question.visit == each.visit:
                        rows.by_estimand += [row | {"estimand": question.name} for row in own]
        if selects and panel.after_dropout.any():
            some = np.arange(_SELECTION_SETS) * len(y) // _SELECTION_SETS
            selection += [
                labels | row | settings for row in implied_selection(mixture.outcome, y[some])
            ]
    if not selects:
        notes.append(
            "The implied selection model is fitted only under Rubin's rules, for grids of up to "
            f"{_MOST_SELECTION_MODELS} scenarios."
        )
    points = [
        _tipping(mixture, question, Quantity(measure, label, subgroup), c)
        for question in rows.tipped
        for measure in (question.headline(mixture.outcome.scale), mixture.measure)
        if measure and (measure is not mixture.measure or _is_plain(question))
        for subgroup in question.subgroups
        for label in question.contrasts
        for c in sorted({0.0, *spec.c})
    ]
    return {"tipping": pd.DataFrame(points), "selection": pd.DataFrame(selection)}, notes


def _is_plain(question: Question) -> bool:
    """Whether it asks of each arm at one visit, as the paper's coefficient does."""
    rest = replace(question.spec, name=PRIMARY, visits=None, label=None)
    return len(question.visits) == 1 and rest == EstimandSpec()


def _coefficient_rows(mixture: Mixture, draws: Floats, question: Question) -> list[dict[str, Any]]:
    assert mixture.measure is not None
    return [
        posterior_row(
            Quantity(mixture.measure, label), draws[..., arm, question.visits[0]], question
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
        means: Means = {(arm, None): math.exp(log_ratio) for arm in moved}
        if quantity.measure is mixture.measure:
            rows = _coefficient_rows(mixture, mixture.coefficient(means, spread), question)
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
        | {"setting": f"l[{' and '.join(moved)}]", "status": point["status"], "value": ratio}
        | {"mcse": ratio * point["mcse"], "searched_to": math.exp(point["searched_to"]), "c": c}
    )
