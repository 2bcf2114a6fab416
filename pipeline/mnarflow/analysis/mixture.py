"""The pattern-mixture model of Kaciroti et al.: dropouts have λ times the rate that MAR predicts.

For a binary outcome λ multiplies the odds. A pattern is the dropouts' first missed visit. Each
completed set has its own draw of λ, so that pooling carries the doubt about it.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.analysis.complete import CompletedSets
from mnarflow.analysis.implied_selection import implied_selection
from mnarflow.analysis.pool import average_error
from mnarflow.analysis.result import scenario_name
from mnarflow.analysis.scenarios import Scenarios
from mnarflow.analysis.settings import AnalysisSpec, combinations
from mnarflow.analysis.tipping import (
    LOST_THROUGH_C,
    NOT_SIGNIFICANT,
    Interval,
    find_tipping,
    pooled_interval,
)
from mnarflow.core.types import Floats
from mnarflow.data.panel import Panel
from mnarflow.inference.diagnostics import quantile_error
from mnarflow.model.families.measures import Contrast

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


def setting_name(key: tuple[str, str | None]) -> str:
    return f"l[{','.join(filter(None, key))}]"


class Mixture:
    def __init__(self, scenarios: Scenarios) -> None:
        self.scenarios, self.outcome, self.panel = scenarios, scenarios.outcome, scenarios.panel
        fit = scenarios.draws.fit
        rng, self.chains = fit.job.rng("lambda"), fit.posterior.sizes["chain"]
        self.normals = normals_for(self.panel, scenarios.draws.count, rng)
        self.uniforms = rng.random(scenarios.sets.y.shape)
        self.coefficients = self.outcome.arm_coefficients(fit.values(_COEFFICIENT_DRAWS))
        self.coefficient_normals = normals_for(self.panel, len(self.coefficients), rng)

    def completed(self, means: Means, c: float) -> Floats:
        """The outcomes (set, subject, visit) of one scenario."""
        log_ratios = log_lambdas(self.panel, self.scenarios.spec, means, c, self.normals)
        return multiplied(self.scenarios.sets, self.panel, log_ratios, self.uniforms)

    def coefficient(self, means: Means, c: float) -> Floats:
        """The paper's estimand (chain, draw, arm, visit), with the patterns' shares pooled."""
        shares = np.bincount(self.panel.dropout_visit, minlength=len(self.panel.visits) + 1)
        shifts = log_lambdas(self.panel, self.scenarios.spec, means, c, self.coefficient_normals)
        averaged = np.einsum("dapt,p->dat", shifts, shares / shares.sum())
        draws = self.coefficients + averaged - averaged[:, :1]
        return draws.reshape(self.chains, -1, *draws.shape[1:])


def mixture_tables(scenarios: Scenarios) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The `rows`, `tipping` and `selection` of an `Analysis`, and notes."""
    mixture, spec, scale = Mixture(scenarios), scenarios.spec, scenarios.outcome.scale
    rows, selection, notes = [], [], []
    grid = [(means, c) for c in spec.c for means in combinations(spec.rate_grid)]
    for means, c in grid:
        settings = {setting_name(key): value for key, value in means.items()}
        settings["c"], y = c, mixture.completed(means, c)
        name = {"scenario": scenario_name(settings)}
        each = [row for t in scenarios.regressions for row in scenarios.rows(y[..., t], t)]
        if scale.coefficient:
            each += _coefficient_rows(mixture, scale.coefficient, mixture.coefficient(means, c))
        rows += [name | row | settings for row in each]
        if len(grid) <= _MOST_SELECTION_MODELS and mixture.panel.after_dropout.any():
            some = np.arange(_SELECTION_SETS) * len(y) // _SELECTION_SETS
            selection += [
                name | row | settings for row in implied_selection(mixture.outcome, y[some])
            ]
    if len(grid) > _MOST_SELECTION_MODELS:
        notes.append(
            "The implied selection model is fitted only for grids of up to "
            f"{_MOST_SELECTION_MODELS} scenarios."
        )
    points = [
        _tipping(mixture, arm, measure, c)
        for measure in filter(None, [scale.contrasts[0], scale.coefficient])
        for arm in range(1, len(mixture.panel.arms))
        for c in sorted({0.0, *spec.c})
    ]
    tables = {"rows": rows, "tipping": points, "selection": selection}
    return {name: pd.DataFrame(table) for name, table in tables.items()}, notes


def _posterior_interval(draws: Floats) -> Interval:
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return Interval(lower, upper, quantile_error(draws, 0.025), quantile_error(draws, 0.975))


def _coefficient_rows(mixture: Mixture, measure: Contrast, draws: Floats) -> list[dict[str, Any]]:
    rows, panel = [], mixture.panel
    for arm in range(1, len(panel.arms)):
        for visit in mixture.scenarios.regressions:
            coefficient = draws[..., arm, visit]
            mean, sd = coefficient.mean(), coefficient.std(ddof=1)
            rows.append(
                {"arm": panel.arms[arm], "visit": panel.visits[visit], "measure": measure.name}
                | {"mean": mean, "sd": sd, **vars(_posterior_interval(coefficient))}
                | {"mcse": average_error(coefficient.ravel()), "estimate": mean, "se": sd}
                | {"n": len(panel.subjects), "estimator": "posterior", "penalised": False}
            )
    return rows


def _tipping(mixture: Mixture, arm: int, measure: Contrast, c: float) -> dict[str, Any]:
    """The ratio of the arm's l to the control's, which is held at 1."""
    scenarios, label = mixture.scenarios, mixture.panel.arms[arm]
    visit = scenarios.spec.target_visit(scenarios.draws.model)
    regression = scenarios.regressions[visit]

    def with_spread(spread: float) -> Callable[[float], Interval]:
        def interval_at(log_ratio: float) -> Interval:
            means: Means = {(label, None): math.exp(log_ratio)}
            if measure is mixture.outcome.scale.coefficient:
                return _posterior_interval(mixture.coefficient(means, spread)[..., arm, visit])
            analysed = regression(mixture.completed(means, spread)[..., visit])
            return pooled_interval(analysed, regression.quantities.index((measure, label)))

        return interval_at

    under_mar = with_spread(0.0)(0.0)
    end = -under_mar.side * math.log(_WIDEST_RATIO)
    point = find_tipping(with_spread(c), under_mar.side, end)
    if point["status"] == NOT_SIGNIFICANT and under_mar.margin(under_mar.side) > 0:
        point["status"] = LOST_THROUGH_C
    ratio = math.exp(point["value"])
    return (
        {"arm": label, "visit": mixture.panel.visits[visit], "measure": measure.name}
        | {"setting": f"l[{label}]", "status": point["status"], "value": ratio}
        | {"mcse": ratio * point["mcse"], "searched_to": math.exp(end), "c": c}
    )
