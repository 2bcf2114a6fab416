"""The four steps together: one analysis's completed sets, and their pooled results."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mnarflow.analysis.analyse import Regression, SetEstimates
from mnarflow.analysis.complete import CompletedSets, Deltas, assume, complete_by_model
from mnarflow.analysis.draws import ImputingDraws
from mnarflow.analysis.pool import pooled_rows
from mnarflow.analysis.settings import AnalysisSpec
from mnarflow.core.types import Floats

_SETS_FOR_SPREAD = 20


def regressions_of(sets: CompletedSets) -> dict[int, Regression]:
    """By the position of each modelled visit."""
    known = np.where(sets.known, sets.y[0], np.nan)
    return {
        visit: Regression(sets.outcome, visit, sets.included[:, visit], known[:, visit])
        for visit in np.flatnonzero(sets.outcome.modelled).tolist()
    }


class Scenarios:
    def __init__(self, draws: ImputingDraws, spec: AnalysisSpec) -> None:
        self.draws, self.spec = draws, spec
        self.outcome, self.panel = draws.model.outcome, draws.model.panel
        self._by_model = complete_by_model(draws)
        self.sets = assume(self._by_model, spec)
        self.regressions = regressions_of(self.sets)
        self.largest_error_ratio = 1.0
        self._reported_visit = spec.target_visit(draws.model)

    def analysed(self, deltas: Deltas, visit: int) -> SetEstimates:
        return self.regressions[visit](self.sets.at(visit, deltas))

    @cached_property
    def under_mar(self) -> dict[int, list[dict[str, Any]]]:
        """By visit, the rows of the same analysis with no delta and no reference-based rule."""
        events = None if self.spec.events is None else self.spec.events.under_mar()
        sets = assume(self._by_model, replace(self.spec, method="mar", events=events))
        return {
            visit: pooled_rows(regression(sets.y[..., visit]), self.panel.visits[visit])
            for visit, regression in self.regressions.items()
        }

    def rows(self, y: Floats, visit: int) -> list[dict[str, Any]]:
        """Of one visit's outcomes (set, subject). Each has the result under MAR beside it."""
        rows = pooled_rows(self.regressions[visit](y), self.panel.visits[visit])
        if visit == self._reported_visit:
            ratio = self.regressions[visit].error_ratio(y[:_SETS_FOR_SPREAD])
            self.largest_error_ratio = max(self.largest_error_ratio, ratio)
        for row, mar in zip(rows, self.under_mar[visit], strict=True):
            row |= {f"rubin_{key}": row[key] for key in ("mean", "sd", "lower", "upper")}
            row |= {f"mar_{key}": mar[key] for key in ("estimate", "lower", "upper")}
        return rows
