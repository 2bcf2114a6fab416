"""Completed data under one assumption, shifted by any delta, and their pooled analysis."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mnarflow.estimands.contrasts import contrast
from mnarflow.imputation.pooling import named_labels, pooled_rows
from mnarflow.imputation.regression import RATIOS, VisitAnalysis
from mnarflow.imputation.rubin import Pooled, pool
from mnarflow.panel import Floats
from mnarflow.posterior import Fit
from mnarflow.sampler.joint import JointModel
from mnarflow.sensitivity.events import NOT_IMPUTED, STRATEGIES, Events, events_of_dropout
from mnarflow.sensitivity.reference import reference_latent
from mnarflow.sensitivity.settings import AnalysisSpec

_DRAWS = {"continuous": 1000, "binary": 400, "count": 400}
_MOST_CELLS = 3_000_000
_LEAST_DRAWS = 40

Deltas = Mapping[int, float]
"""By the arm's position."""


class Scenarios:
    """`model` holds the data to analyse, and `fit` the parameters that impute them."""

    def __init__(self, fit: Fit, model: JointModel, spec: AnalysisSpec) -> None:
        self.spec, self.outcome, self.panel = spec, model.outcome, model.panel
        panel, outcome, rng = self.panel, self.outcome, fit.job.rng("sensitivity")
        affordable = max(_MOST_CELLS // panel.y.size, _LEAST_DRAWS)
        count = spec.draws or min(_DRAWS[outcome.support], affordable)
        self.values = fit.values(count)
        completion = model.complete(self.values, rng, fit.level)
        self.uniforms = rng.random(completion.y.shape)
        events = events_of_dropout(panel, spec.method.replace("delta", "mar"), spec.events)
        self.latent = reference_latent(
            outcome, self.values, completion.latent, events, panel.observed
        )
        self.as_control = events.cells(panel, "jump_to_reference", "copy_reference")
        after = panel.after_dropout | (events.cells(panel, *STRATEGIES) & ~panel.observed)
        under_mar = np.where(
            after, outcome.observe(self.values, completion.latent, self.uniforms), completion.y
        )
        y = np.where(after, self._observe(0.0), completion.y)
        y[:, events.cells(panel, "composite")] = events.worst
        self.y = np.ascontiguousarray(np.moveaxis(y, 2, 0))
        self.steps = self._steps(events, after)
        self._shifted: dict[float, list[Floats]] = {}
        gone = events.cells(panel, "while_alive")
        self.analyses = {
            int(t): VisitAnalysis(outcome, t, ~gone[:, t] if gone[:, t].any() else None)
            for t in np.flatnonzero(outcome.modelled).tolist()
        }
        self.corrections = {
            t: self._model_minus_analysis(fit, t, under_mar[..., t])
            for t in self.analyses
            if spec.estimator_for(model) == "model"
        }

    def _steps(self, events: Events, after: np.ndarray) -> Floats:
        """How many times delta is added to each cell."""
        shifted = after | (self.panel.gaps & self.spec.gaps)
        shifted &= ~events.cells(self.panel, *NOT_IMPUTED)
        if self.spec.reasons is not None:
            shifted &= np.isin(events.reason, self.spec.reasons)[:, None]
        return shifted * (np.maximum(np.cumsum(after, axis=1), 1) if self.spec.accumulate else 1.0)

    def _observe(self, shift: Floats | float) -> Floats:
        return self.outcome.observe(
            self.values, self.latent + shift, self.uniforms, self.as_control
        )

    def _model_minus_analysis(self, fit: Fit, visit: int, y: Floats) -> Pooled:
        """What makes the analysis under MAR give the model's own estimate and SD."""
        analysis = self.analyses[visit]
        means = fit.posterior["arm_mean"].sel(visit=self.panel.visits[visit]).values
        columns = []
        for measure, arm in analysis.labels:
            own = means[..., arm]
            own = own if measure == "mean" else contrast(measure, own, means[..., 0])
            columns.append(np.log(own) if measure in RATIOS else own)
        pooled, draws = pool(*analysis(y), analysis.df), np.reshape(columns, (len(columns), -1))
        return replace(
            pooled, mean=draws.mean(axis=1) - pooled.mean, sd=draws.std(axis=1) / pooled.sd
        )

    def outcomes(self, deltas: Deltas, visit: int) -> Floats:
        """(draw, subject). Arms shift apart from each other, so each delta is observed once."""
        y, steps = self.y[visit], self.steps[:, visit]
        if self.outcome.support == "continuous":
            return (
                y
                + steps
                * np.array([deltas.get(arm, 0.0) for arm in range(len(self.panel.arms))])[
                    self.panel.arm
                ]
            )
        y, cells = y.copy(), np.flatnonzero(steps)
        for arm, delta in deltas.items():
            if delta and delta not in self._shifted:
                whole = self._observe(delta * self.steps).astype(np.float32)
                self._shifted[delta] = [whole[:, own > 0, t] for t, own in enumerate(self.steps.T)]
            if delta:
                own = self.panel.arm[cells] == arm
                y[:, cells[own]] = self._shifted[delta][visit][:, own]
        return y

    def _rubin(self, deltas: Deltas, visit: int, draws: Any = slice(None)) -> Pooled:
        analysis = self.analyses[visit]
        return pool(*analysis(self.outcomes(deltas, visit)[draws]), analysis.df)

    def _corrected(self, pooled: Pooled, visit: int) -> Pooled:
        if (correction := self.corrections.get(visit)) is None:
            return pooled
        return replace(pooled, mean=pooled.mean + correction.mean, sd=pooled.sd * correction.sd)

    def pooled(self, deltas: Deltas, visit: int, draws: Any = slice(None)) -> Pooled:
        return self._corrected(self._rubin(deltas, visit, draws), visit)

    def rows(self, deltas: Deltas, visit: int) -> list[dict[str, Any]]:
        """Where the model's estimate is moved, the regression's own result stands beside it."""
        names, rubin = (
            (named_labels(self.analyses[visit]), self.panel.visits[visit]),
            self._rubin(deltas, visit),
        )
        rows = pooled_rows(self._corrected(rubin, visit), *names)
        for row, plain in (
            zip(rows, pooled_rows(rubin, *names), strict=True) if self.corrections else ()
        ):
            row |= {f"rubin_{key}": plain[key] for key in ("mean", "sd", "lower", "upper")}
        return rows

    def dropout_mean(self, arm: int, delta: float, visit: int) -> float:
        own = (self.panel.arm == arm) & (self.steps[:, visit] > 0)
        return float(self.outcomes({arm: delta}, visit)[:, own].mean()) if own.any() else np.nan
