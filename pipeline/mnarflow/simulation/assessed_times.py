"""A simulated trial's estimates of a time to an event, each beside its true value."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.methods.base import Method
from mnarflow.analysis.survival.sets import as_observed
from mnarflow.analysis.survival.withdrawals import jumping_arms
from mnarflow.core.measures import EVENT_RATE
from mnarflow.core.terms import as_configured
from mnarflow.model.families.time_to_event import TimeToEvent
from mnarflow.results.analyses import Analysis
from mnarflow.simulation.assessed import Assessor, grouped, labelled
from mnarflow.simulation.times import FullFollowUp


class TimeAssessor(Assessor):
    """A true hazard ratio is that of the same regression, with every subject followed in full."""

    @cached_property
    def _world(self) -> FullFollowUp:
        assert isinstance(self.trial.model.outcome, TimeToEvent)
        return FullFollowUp(self.trial.model.outcome, self.trial.values, self.trial.rng)

    def has_true_effects(self, name: str) -> bool:
        return not self.trial.truth.delta and super().has_true_effects(name)

    def analysis(self, method: Method, done: Analysis) -> list[pd.DataFrame]:
        tables, spec, arms = [], method.spec, self.trial.panel.arms
        for label, rows in grouped(done.labelled(done.estimates), "scenario"):
            assumed = None
            if self.trial.truth.as_assumed:
                deltas = done.scenario(rows.iloc[0].to_dict()).deltas(arms)
                by_arm = dict(zip(arms, deltas.values(), strict=True))
                assumed = self._world.trial(by_arm, jumping_arms(spec, arms))
            model = f"{as_configured(spec.name)}: {label}"
            tables += [each.assign(model=model) for each in self.estimands(rows, assumed)]
        return tables

    def true(
        self, question: Question, y: Any = None, name: str | None = None
    ) -> Mapping[Any, float]:
        """`y` is the fully followed trial under an assumption, if that is what is true."""
        panel, copies = y or self._world.trial(self.trial.truth.delta)
        members, covariates = self._members(question), None
        is_member = np.isin(copies, members)
        panel, places = panel.take(is_member), np.searchsorted(members, copies[is_member])
        name = name or question.primary(self.plan.config.report) or ""
        if name in self.plan.jobs:
            panel = replace(panel, strata=None)
            covariates = self.plan.jobs[name].model.outcome.baseline_design(0, 0)
        elif name in self.plan.analyses:
            covariates = self.plan.analyses[name].spec.covariates
        covariates = None if covariates is None else covariates[places]
        found = as_observed(panel, question.take(places), covariates)
        true = labelled(found.quantities, found.estimates[0])
        # A rate of events depends on how long each subject is followed.
        return {key: value for key, value in true.items() if key[0] != EVENT_RATE.name}
