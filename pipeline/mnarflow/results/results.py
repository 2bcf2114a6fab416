"""Everything that the tables and the report are made from, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from mnarflow.core.findings import Finding
from mnarflow.core.terms import PRIOR
from mnarflow.data.description import with_time
from mnarflow.model.families.scales import CONTINUOUS, TIME, Scale
from mnarflow.results.analyses import Analysis, EstimatorWords, ModelAnswers, RemlAnalysis, stacked
from mnarflow.results.estimand import Estimand
from mnarflow.results.estimates import COLUMNS as ESTIMATE_COLUMNS
from mnarflow.results.estimates import (
    default_answers,
    estimates_table,
    in_estimands_order,
    untested,
    with_configured_names,
)
from mnarflow.results.implied import implied_deltas
from mnarflow.results.model_summary import ModelSummary
from mnarflow.results.scenarios import Setting, departure
from mnarflow.results.testing.graph import Graph, Hypothesis
from mnarflow.results.trial import ResponseWords, TrialFacts
from mnarflow.scoring.ranking import rank_models


@dataclass(frozen=True, eq=False)
class Across:
    """What allowing for the other endpoints, or for the other hypotheses of a `graph`, decides.

    `rows` has the `p_adjusted` and `conclusion` of each primary result, by row of `estimates`.
    If the endpoint `is_tested`, some of its hypotheses may still be `untested`.
    """

    method: str
    rows: pd.DataFrame
    is_tested: bool
    untested: Sequence[Hypothesis] = ()
    graph: Graph | None = None
    hypotheses: pd.DataFrame = field(default_factory=pd.DataFrame)

    def marked(self, rows: pd.DataFrame) -> pd.DataFrame:
        """With `not tested` in place of each conclusion that was not reached."""
        if not self.is_tested:
            return untested(rows)
        for hypothesis in self.untested if "estimand" in rows else ():
            rows = untested(rows, hypothesis.marks(rows))
        return rows


@dataclass(frozen=True, eq=False)
class Results:
    """A whole run. `facts` are None where no subject-level data came with the fits.

    `failures` maps a model or a step to its error. `settings` is the config's `report` section.
    `findings` are those about the trial. Without `questions` there is one estimand, which the
    models' effects answer.
    """

    models: Sequence[ModelSummary]
    analyses: Sequence[Analysis] = ()
    reml: Sequence[RemlAnalysis] = ()
    answers: Sequence[ModelAnswers] = ()
    questions: Sequence[Estimand] = ()
    facts: TrialFacts | None = None
    mar_curves: Sequence[pd.DataFrame] = ()
    pooled: pd.DataFrame = field(default_factory=pd.DataFrame)
    cleaning: pd.DataFrame | None = None
    failures: Mapping[str, str] = field(default_factory=dict)
    findings: Sequence[Finding] = ()
    populations: Mapping[str, str] = field(default_factory=dict)
    """By id, for fits that came without their run."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    across: Across | None = None
    unserved: Sequence[tuple[str, str, str]] = ()
    """Each estimand and analysis that the plan could not pair, with the reason."""

    def joined(self, name: str) -> pd.DataFrame:
        """One of the models' tables, for all models together."""
        return stacked([model.tables[name] for model in self.models if name in model.tables])

    @cached_property
    def by_id(self) -> dict[str, ModelSummary]:
        return {model.id: model for model in self.models}

    @cached_property
    def primary(self) -> ModelSummary:
        """The model that the config names or starts from, or else the first that assumes MAR."""
        return self.model_for(self.settings.get("primary", ""), self.models)

    def model_for(self, named: str | None, models: Sequence[ModelSummary]) -> ModelSummary:
        first = min(models, key=lambda model: (model.reads_current_value, model.is_mnar))
        starts = {analysis.name: analysis.model for analysis in self.analyses}
        return self.by_id.get(starts.get(named or "", named or ""), first)

    @cached_property
    def analysis_named(self) -> dict[str, Analysis]:
        return {analysis.name: analysis for analysis in self.analyses}

    def model_behind(self, name: str) -> ModelSummary | None:
        """The model of this id, or that which this analysis starts from. A REML fit has none."""
        analysis = self.analysis_named.get(name)
        return self.by_id.get(analysis.model if analysis else name)

    def scale_of(self, name: str) -> Scale:
        model = self.model_behind(name)
        return model.scale if model else CONTINUOUS

    def threshold_of(self, name: str) -> float | None:
        """An analysis that has one is of another endpoint: whether the outcome lies above it."""
        model = self.model_behind(name)
        return model.spec.outcome.threshold if model else None

    def same_endpoint(self, names: pd.Series, other: str) -> pd.Series:
        """For each of these analyses, whether it is of the other's endpoint."""
        alike = [name for name in set(names) if self.threshold_of(name) == self.threshold_of(other)]
        return names.isin(alike)

    @property
    def dummy_arms(self) -> bool:
        is_blind = any("dummy_arms" in model.attrs for model in self.models)
        return is_blind or bool(self.facts and self.facts.dummy_arms)

    @property
    def values_used(self) -> pd.DataFrame:
        """By estimand, arm and visit."""
        return stacked(
            each.account.values.assign(estimand=each.name)[["estimand", *each.account.values]]
            for each in self.questions
            if each.account
        )

    @property
    def words(self) -> ResponseWords:
        return self.facts.words if self.facts else ResponseWords()

    @property
    def is_timed(self) -> bool:
        """Whether the outcome is a time to an event."""
        return bool(self.models) and self.models[0].scale is TIME

    @property
    def has_own_times(self) -> bool:
        """Whether its visits are only the times at which the models are reported."""
        return any("own_times" in model.attrs for model in self.models)

    @property
    def has_visits(self) -> bool:
        """A trial of recurrent events has one count for each subject, and none."""
        return not self.words.over

    @cached_property
    def scenario_settings(self) -> dict[str, Setting]:
        """By name, those of every analysis."""
        return {each.name: each for analysis in self.analyses for each in analysis.settings}

    def departure(self, rows: pd.DataFrame) -> pd.Series:
        return departure(rows, self.scenario_settings.values())

    @cached_property
    def estimator_words(self) -> dict[str, EstimatorWords]:
        return {name: words for each in self.analyses for name, words in each.estimators.items()}

    @property
    def outcome_name(self) -> str:
        return self.facts.outcome if self.facts else str(self.primary.attrs["outcome_name"])

    @cached_property
    def visits(self) -> list[str]:
        """In the order of the schedule."""
        if self.facts:
            return list(self.facts.times)
        return max((list(m.tables["effects"]["visit"].unique()) for m in self.models), key=len)

    @cached_property
    def visit(self) -> str:
        return str(self.settings.get("visit", self.primary.tables["effects"]["visit"].iloc[-1]))

    @cached_property
    def effects(self) -> pd.DataFrame:
        return self.joined("effects")

    @cached_property
    def headline(self) -> pd.DataFrame:
        """Each model's main contrasts at the reported visit; with one arm, its mean."""
        at_visit = self.effects[self.effects["visit"] == self.visit]
        measures = at_visit["model"].map({model.id: model.measure for model in self.models})
        return at_visit[at_visit["measure"] == measures]

    @property
    def answers_table(self) -> pd.DataFrame:
        """Before any adjustment across endpoints or hypotheses."""
        by_models = [answers.estimates for answers in self.answers]
        if not self.questions:
            by_models = [default_answers(self.effects, self.visit, self.primary.better)]
        by_reml = [each.estimates for each in self.reml]
        table = self._without_unfair_starts(estimates_table([*by_models, *by_reml], self.analyses))
        if any(each.values_of for each in self.questions):
            return in_estimands_order(table, (each.name for each in self.questions))
        return table

    def is_unrandomised(self, name: str) -> bool:
        """Whether it names an analysis of completers or of dropouts alone."""
        return name in self.analysis_named and not self.analysis_named[name].is_randomised

    def _without_unfair_starts(self, table: pd.DataFrame) -> pd.DataFrame:
        """Beside a prior, a reference-based method with no delta is no test of a margin."""
        pulling = [each.name for each in self.analyses if each.departs_from_mar and each.prior]
        margins = [each.name for each in self.questions if each.spec.margin]
        is_unfair = table["analysis"].isin(pulling) & table["estimand"].isin(margins)
        is_plain = (self.departure(table) == 0) & (table["scenario"] != PRIOR)
        table.loc[is_unfair, "p_overturned"] = float("nan")
        return table[~(is_unfair & is_plain)].reset_index(drop=True)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        if not self.models:
            return pd.DataFrame(columns=ESTIMATE_COLUMNS)
        table = self.answers_table
        if self.across is None:
            return table
        for column, values in self.across.rows.items():
            table.loc[values.index, column] = values
        return self.across.marked(table)

    @property
    def answering(self) -> list[ModelAnswers | RemlAnalysis | Analysis]:
        return [*self.answers, *self.reml, *self.analyses]

    @cached_property
    def unanswered(self) -> pd.DataFrame:
        rows = [(asked, r.name, why) for r in self.answering for asked, why in r.unanswered.items()]
        return pd.DataFrame([*self.unserved, *rows], columns=["estimand", "analysis", "reason"])

    @cached_property
    def scores(self) -> pd.DataFrame:
        table = self.joined("scores")
        return rank_models(table, {m.id: m.attrs for m in self.models}) if len(table) else table

    @cached_property
    def implied(self) -> pd.DataFrame:
        """The delta that each selection model implies, on the map of each delta analysis."""
        means, curves, tables = self.joined("dropout_means"), stacked(self.mar_curves), []
        if means.empty or curves.empty:
            return stacked([])
        for analysis in self.analyses:
            response = self.by_id[analysis.model].attrs["response_hash"]
            alike = [m.id for m in self.models if m.attrs["response_hash"] == response]
            on_map = curves[curves["analysis"] == analysis.name]
            tables.append(implied_deltas(on_map, means[means["model"].isin(alike)]))
        return stacked(tables)

    def with_scale(self, table: pd.DataFrame) -> pd.DataFrame:
        """As it is written: with its visits' times, and any `data.transform` in a last column."""
        table = with_time(table, self.facts.times if self.facts else {})
        if self.dummy_arms:
            table = table.assign(dummy_arms=True)
        if "estimand" in table:
            table = with_configured_names(table)
        if not self.models or "transform" not in self.primary.attrs:
            return table
        return table.assign(outcome_scale=self.primary.attrs["outcome_name"])
