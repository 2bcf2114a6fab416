"""All that is settled about an analysis before anything is fitted."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from mnarflow.analysis.estimands.deaths import Deaths
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.deaths import deaths_by_visit
from mnarflow.analysis.methods.base import Method
from mnarflow.analysis.responses.registry import DataFile
from mnarflow.config.estimand_spec import EstimandSpec, RemlSpec
from mnarflow.config.load import Config
from mnarflow.core.findings import Finding, HasFindings
from mnarflow.core.terms import as_configured, on_values_of
from mnarflow.data.clean import Cleaned
from mnarflow.data.panel import Panel
from mnarflow.data.tables.identifiers import stated_where
from mnarflow.inference.job import Job
from mnarflow.model.families.scales import CONTINUOUS, Scale
from mnarflow.results.testing.graph import Graph

OF_THE_QUESTIONS = (
    *("default_strategy", "mixed_strategies", "unasked"),
    *("unused", "export", "population", "graph"),
)
"""The codes of findings that no fit records, as they change with what is asked of it."""


class Size(NamedTuple):
    """What a cluster's resources are estimated from."""

    coefficients: int
    relative_cost: float


@dataclass(eq=False)
class Plan(HasFindings):
    """`analyses` are those of the config, or the one that a config without any gets.

    `nearest_mar` has, for the outcome model of each selection model, the model from which its
    implied delta is measured. If that too is MNAR, it only lends its data to a fit under MAR.
    `tables` names the further tables that the models and analyses call for.

    `cleaned` is the trial as recorded. `data` has, by model, REML fit and analysis, the part of it
    that they are given, and `asks` the estimands that they answer. `unserved` says why an analysis
    cannot be run on the values of an estimand.
    """

    config: Config
    cleaned: Cleaned
    scale: Scale = CONTINUOUS
    """That of the config's first model."""
    findings: list[Finding] = field(default_factory=list)
    jobs: dict[str, Job] = field(default_factory=dict)
    sizes: dict[str, Size] = field(default_factory=dict)
    nearest_mar: dict[str, str] = field(default_factory=dict)
    questions: list[Question] = field(default_factory=list)
    reml: dict[str, tuple[Job, RemlSpec]] = field(default_factory=dict)
    analyses: dict[str, Method] = field(default_factory=dict)
    tables: set[str] = field(default_factory=set)
    data: dict[str, Cleaned] = field(default_factory=dict)
    asks: dict[str, list[Question]] = field(default_factory=dict)
    unserved: list[tuple[str, str, str]] = field(default_factory=list)
    graph: Graph | None = None

    @property
    def panel(self) -> Panel:
        return self.cleaned.panel

    @property
    def visit(self) -> str:
        return str(self.config.report.get("visit", self.panel.visits[-1]))

    @property
    def asked(self) -> list[Question]:
        """The estimands, or the one of a config that has none."""
        at = self.panel.visits.index(self.visit)
        return self.questions or [Question.at_visit(self.panel, at)]

    def estimand_behind(self, model: str) -> EstimandSpec | None:
        """The first of those whose values a model is fitted to."""
        named = (
            each
            for each in self.questions
            if on_values_of(each.values_of, as_configured(model)) == model
        )
        return next((each.spec for each in named), None)

    def asked_of(self, name: str) -> list[Question]:
        """What a REML fit answers."""
        return self.asks[name] or self.asked

    @property
    def of_the_trial(self) -> list[Finding]:
        """The findings that are about no one model or analysis."""
        return list(dict.fromkeys(each for each in self.findings if not each.about))

    @property
    def imputing_model(self) -> str:
        section = self.config.imputation or {}
        return str(section.get("model") or self.analyses[section["analysis"]].model)

    @property
    def exported_deaths(self) -> Deaths | None:
        """As the completed sets of a model take them."""
        first = [each for each in self.questions if not each.values_of]
        return deaths_by_visit(first, self.data[self.imputing_model].panel)

    def delta_maps(self, outcome: str) -> list[Method]:
        """The analyses on whose map this outcome model's implied deltas can be drawn."""
        data = self.data[self.nearest_mar[outcome]]
        return [
            method
            for name, method in self.analyses.items()
            if method.maps_deltas and self.data[name] is data
        ]

    @property
    def described(self) -> tuple[Panel, Scale, pd.DataFrame, DataFile]:
        """The arguments of `describe_trial`."""
        cleaned, where = self.cleaned, stated_where(self.config.data)
        file = DataFile(cleaned.source, where, cleaned.parameter, cleaned.titles)
        return self.panel, self.scale, cleaned.reasons, file
