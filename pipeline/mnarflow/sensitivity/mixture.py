"""The pattern-mixture model of Kaciroti et al.: dropouts have λ times the rate of those who stay.

For a binary outcome λ multiplies the odds. A pattern is the dropouts' first missed visit.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.estimands.contrasts import NO_EFFECT, contrast
from mnarflow.panel import Floats
from mnarflow.posterior import Fit
from mnarflow.sensitivity.implied_selection import implied_selection
from mnarflow.sensitivity.result import batches, find_tipping, scenario_name
from mnarflow.sensitivity.settings import AnalysisSpec, combinations

COEFFICIENT = "coefficient"
"""The paper's estimand: the arm's coefficient on the log rate, averaged over the patterns."""
_DRAWS = 2000
_MOST_CELLS = 6_000_000
_WIDEST_RATIO = 100.0
_SELECTION_SETS = 20
_MOST_SELECTION_MODELS = 60

Means = Mapping[tuple[str, str | None], float]


def log_lambda(mean: Floats | float, c: float, normals: Floats) -> Floats:
    """Log-normal with this mean and coefficient of variation, exactly."""
    variance = math.log1p(c * c)
    return np.log(mean) - variance / 2 + math.sqrt(variance) * normals


class Mixture:
    def __init__(self, fit: Fit, spec: AnalysisSpec) -> None:
        self.outcome, self.panel = outcome, panel = fit.model.outcome, fit.model.panel
        count = spec.draws or min(_DRAWS, max(_MOST_CELLS // panel.y.size, 100))
        rng, arms, visits = fit.job.rng("sensitivity"), len(panel.arms), len(panel.visits)
        self.values = fit.values(count)
        self.completion = fit.model.complete(self.values, rng, fit.level)
        self.uniforms = rng.random(self.completion.y.shape)
        self.normals = rng.normal(size=(len(self.values), arms, visits + 1, visits))
        stored = fit.posterior["arm_mean"].values[:, fit.spaced(count)]
        self.means = np.full((len(self.values), arms, visits), np.nan)
        self.means[..., outcome.modelled] = stored.reshape(len(self.values), arms, -1)
        self.coefficients = outcome.arm_coefficients(self.values)
        self.member = np.eye(arms * (visits + 1))[panel.arm * (visits + 1) + panel.dropout_visit]
        self.sizes = self.member.sum(axis=0).reshape(arms, -1, 1)
        self.applies = np.arange(visits) >= np.arange(visits + 1)[:, None]
        self.applies &= np.isin(panel.visits, spec.visits or panel.visits)
        self.rates = self.completion.y * np.exp(-outcome.offset)
        self.totals = self._by_group(self.rates)

    def _by_group(self, cells: Floats) -> Floats:
        """Sums (draw, arm, pattern, visit)."""
        return (self.member.T @ cells).reshape(self.normals.shape)

    def shifts(self, means: Means, c: float) -> Floats:
        """log λ (draw, arm, pattern, visit), which is 0 before dropout."""
        table = np.ones(self.sizes.shape)
        for (arm, pattern), value in means.items():
            patterns = slice(None) if pattern is None else self.panel.visits.index(pattern)
            table[self.panel.arms.index(arm), patterns] = value
        return log_lambda(table, c, self.normals) * self.applies

    def _cell_shifts(self, shifts: Floats, draws: Any = slice(None)) -> Floats:
        own = shifts[draws][:, self.panel.arm, self.panel.dropout_visit]
        return self.outcome.propagate(
            self.values[draws], self.completion[draws], own, self.uniforms[draws]
        )

    def _risks(self, shifts: Floats) -> tuple[Floats, Floats]:
        """Each group's risk under MAR, and with its odds multiplied."""
        risk = (self.totals + 0.5) / (self.sizes + 1)
        return risk, risk / (risk + (1 - risk) * np.exp(-shifts))

    def draws(self, shifts: Floats) -> dict[str, Floats]:
        """By measure, (draw, arm, visit)."""
        if self.outcome.support == "binary":
            before, after = self._risks(shifts)
            added = ((after - before) * self.sizes).sum(axis=2) / self.sizes.sum(axis=1)
            means = np.clip(self.means + added, 0, 1)
        else:
            if self.outcome.has_lag:
                added = self._by_group(self.rates * np.expm1(self._cell_shifts(shifts)))
            else:
                added = self.totals * np.expm1(shifts)
            means = self.means * (
                1 + added.sum(axis=2) / np.maximum(self.totals.sum(axis=2), 1e-300)
            )
        result = {"mean": means}
        result |= {m: contrast(m, means, means[:, :1]) for m in self.outcome.measures}
        if self.outcome.support == "count":
            averaged = (shifts * self.sizes.sum(axis=0)).sum(axis=2) / self.sizes.sum()
            result[COEFFICIENT] = self.coefficients + averaged - averaged[:, :1]
        return result

    def completed(self, shifts: Floats) -> Floats:
        """A few completed sets (set, subject, visit) under this scenario."""
        some = np.arange(_SELECTION_SETS) * len(self.values) // _SELECTION_SETS
        y, uniforms = self.completion.y[some], self.uniforms[some]
        if self.outcome.support == "binary":
            groups = self.panel.arm, self.panel.dropout_visit
            before, after = (risk[some][:, *groups] for risk in self._risks(shifts))
            flips = np.where(y == 1, 1 - after / before, (after - before) / (1 - before))
            return np.where(uniforms < flips, 1 - y, y)
        latent = self.completion.latent[some] + self._cell_shifts(shifts, some)
        return np.where(
            self.panel.after_dropout, self.outcome.observe(self.values[some], latent, uniforms), y
        )


def mixture_tables(fit: Fit, spec: AnalysisSpec) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The `rows`, `tipping` and `selection` of an `Analysis`, and notes."""
    mixture, rows, selection, notes = Mixture(fit, spec), [], [], []
    grid = [(means, c) for c in spec.c for means in combinations(spec.rate_grid)]
    for means, c in grid:
        settings = {f"l[{','.join(filter(None, key))}]": value for key, value in means.items()}
        settings["c"], shifts = c, mixture.shifts(means, c)
        name = {"scenario": scenario_name(settings)}
        rows += [name | row | settings for row in _summaries(mixture, mixture.draws(shifts))]
        if len(grid) <= _MOST_SELECTION_MODELS and mixture.panel.after_dropout.any():
            terms = implied_selection(mixture.outcome, mixture.completed(shifts))
            selection += [name | row | settings for row in terms]
    if len(grid) > _MOST_SELECTION_MODELS:
        notes.append(
            "The implied selection model is fitted only for grids of up to "
            f"{_MOST_SELECTION_MODELS} scenarios."
        )
    measures = [mixture.outcome.measures[0], *[COEFFICIENT] * (mixture.outcome.support == "count")]
    points = [
        _tipping(mixture, arm, spec.target_visit(fit.model), measure, c)
        for measure in measures
        for arm in range(1, len(mixture.panel.arms))
        for c in sorted({0.0, *spec.c})
    ]
    tables = {"rows": rows, "tipping": points, "selection": selection}
    return {name: pd.DataFrame(table) for name, table in tables.items()}, notes


def _summaries(mixture: Mixture, draws: Mapping[str, Floats]) -> list[dict[str, Any]]:
    rows, panel = [], mixture.panel
    for measure, own in draws.items():
        mean, sd, (lower, upper) = (
            own.mean(0),
            own.std(0, ddof=1),
            np.quantile(own, [0.025, 0.975], 0),
        )
        for at in np.ndindex(mean.shape):
            if mixture.outcome.modelled[at[1]] and (at[0] or measure == "mean"):
                rows.append(
                    {"arm": panel.arms[at[0]], "visit": panel.visits[at[1]], "measure": measure}
                    | {"mean": mean[at], "sd": sd[at], "lower": lower[at], "upper": upper[at]}
                    | {"mcse": sd[at] / math.sqrt(len(own))}
                )
    return rows


def _tipping(mixture: Mixture, arm: int, visit: int, measure: str, c: float) -> dict[str, Any]:
    """The ratio of the arm's l to the control's, which is held at 1."""
    label, null = mixture.panel.arms[arm], NO_EFFECT.get(measure, 0.0)

    def effect(log_ratio: float, spread: float = c) -> Floats:
        shifts = mixture.shifts({(label, None): math.exp(log_ratio)}, spread)
        return mixture.draws(shifts)[measure][:, arm, visit] - null

    under_mar = effect(0.0, 0.0)
    side = math.copysign(1, np.median(under_mar))

    def margin(draws: Floats) -> float:
        return float(np.quantile(side * draws, 0.025))

    def by_batch(log_ratio: float) -> Floats:
        draws = effect(log_ratio)
        return np.array([margin(draws[own]) for own in batches(draws.size)])

    end = -side * math.log(_WIDEST_RATIO)
    point = find_tipping(lambda log_ratio: margin(effect(log_ratio)), by_batch, end)
    if np.isnan(point["value"]) and margin(under_mar) > 0 >= margin(effect(0.0)):
        point["status"] = "lost through c alone"
    ratio = math.exp(point["value"])
    return (
        {"arm": label, "visit": mixture.panel.visits[visit], "measure": measure}
        | {"setting": f"l[{label}]", "status": point["status"], "value": ratio}
        | {"mcse": ratio * point["mcse"], "searched_to": math.exp(end), "c": c}
    )
