"""What every sensitivity analysis states, whatever its method and estimator."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mnarflow.analysis.estimands.deaths import Deaths
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.delta_prior import DeltaPrior
from mnarflow.analysis.imputing.events import Events, events_of_dropout
from mnarflow.analysis.imputing.rules import RULE_WORDS, RULES, Rule
from mnarflow.analysis.imputing.sets import CompletedSets
from mnarflow.core.types import Floats
from mnarflow.data.panel import Column, Panel


@dataclass(frozen=True, eq=False)
class DeltaSpec:
    """`grid` has the stated deltas by arm. If it `is_chosen`, the data choose them."""

    grid: Mapping[str, Sequence[float]] | None = None
    is_chosen: bool = False
    prior: DeltaPrior | None = None
    accumulate: bool = False
    gaps: bool = False
    reasons: Sequence[str] | None = None

    @property
    def has_grid(self) -> bool:
        return self.is_chosen or self.grid is not None


@dataclass(frozen=True, eq=False)
class AnalysisSpec:
    name: str = ""
    strategy: str = "mar"
    """That of the dropouts of `arms` whom no event lists."""
    arms: Sequence[str] | None = None
    events: Events | None = None
    deltas: DeltaSpec = field(default_factory=DeltaSpec)
    baseline: Floats | float | None = None
    """What a return to baseline returns to: a number, or each subject's."""
    deaths: Deaths | None = None
    """As its tables by visit take them."""
    death_strategy: str | None = None
    change: Callable[[CompletedSets], CompletedSets] | None = None
    """What its method does to the sets after their strategies, if anything."""
    keeps_whole_sets: bool = False

    visit: str | None = None
    report_visit: str | None = None
    questions: Sequence[Question] = ()

    impute_with: str | None = None
    columns: Mapping[str, Column] = field(default_factory=dict)
    """Those that `impute_with` reads."""
    fallback: Sequence[str] = ()
    """Further covariances for REML."""
    is_frequentist: bool = False
    """Whether its estimator refits the outcome model, and so reads no draws."""
    covariates: Floats | None = None
    variance: str = "robust"
    ties: str = "efron"

    def asked(self, panel: Panel) -> list[Question]:
        """The estimands. Without any, each arm against control at the report's visit."""
        at = panel.visits.index(self.report_visit or self.visit or panel.visits[-1])
        return list(self.questions) or [Question.at_visit(panel, at, deaths=self.deaths)]

    def tipped(self, panel: Panel) -> list[Question]:
        """The estimands, after any question at the analysis's `visit`, which has no name."""
        asked = self.asked(panel)
        if self.visit is None or (not self.questions and self.visit == asked[0].visit):
            return asked
        at = panel.visits.index(self.visit)
        return [Question.at_visit(panel, at, "", self.deaths), *self.questions]

    def target_visit(self, panel: Panel) -> int:
        return panel.visits.index(self.visit or self.report_visit or panel.visits[-1])

    def reported_visits(self, panel: Panel) -> set[int]:
        """The analysis's, and the report's if that is another."""
        labels = [*filter(None, [self.visit, self.report_visit])] or [panel.visits[-1]]
        return set(map(panel.visits.index, labels))

    def all_events(self, panel: Panel) -> Events:
        return events_of_dropout(panel, self.strategy, self.events, self.arms)

    def under_mar(self) -> "AnalysisSpec":
        events = self.events and self.events.under_mar()
        return replace(self, strategy="mar", events=events, change=None)

    @property
    def strategies(self) -> set[str]:
        return {self.strategy, *(() if self.events is None else self.events.strategy)} - {""}

    @property
    def rules(self) -> dict[str, Rule]:
        """Those of its strategies that are reference-based."""
        return {name: RULES[name] for name in sorted(self.strategies & RULES.keys())}

    @property
    def departs_from_mar(self) -> bool:
        """Even with no delta."""
        return bool(self.strategies & RULE_WORDS.keys()) or self.change is not None


def as_list(values: Any) -> list[float]:
    return list(dict.fromkeys(map(float, np.atleast_1d(values))))


def combinations(grid: Mapping[Any, Sequence[float]]) -> list[dict[Any, float]]:
    return [dict(zip(grid, point, strict=True)) for point in itertools.product(*grid.values())]
