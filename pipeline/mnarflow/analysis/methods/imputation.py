"""The methods that complete the data, analyse each set and pool: what they share, and MAR."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.answerable import check_model_answers, check_rule
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.estimators.conditional_means import Jackknife
from mnarflow.analysis.estimators.registry import ESTIMATORS, estimator_of
from mnarflow.analysis.imputing.events import EVENT_KEYS, Events
from mnarflow.analysis.imputing.imputation_model import off_treatment_table, uses_off
from mnarflow.analysis.imputing.refusals import (
    check_assumption,
    check_assumption_answers,
    imputes_for,
)
from mnarflow.analysis.imputing.rules import RULE_WORDS
from mnarflow.analysis.imputing.sets import CompletedSets
from mnarflow.analysis.imputing.spec import AnalysisSpec, combinations
from mnarflow.analysis.methods.base import Method
from mnarflow.analysis.methods.delta_grid import add_grid, add_prior
from mnarflow.analysis.methods.findings import analysis_cautions, analysis_notes
from mnarflow.analysis.methods.scenario_rows import ScenarioRows
from mnarflow.analysis.responses.base import Response
from mnarflow.analysis.responses.registry import response_of
from mnarflow.core.errors import InputError
from mnarflow.core.findings import notes_of
from mnarflow.core.limits import MAX_ANALYSED_SETS, MAX_SCENARIOS
from mnarflow.core.tasks import MapTasks, run_here
from mnarflow.core.terms import COMPOSITE, OBSERVED, PRIOR
from mnarflow.core.types import Floats, Ints
from mnarflow.data.panel import Panel
from mnarflow.inference.job import Job, digest
from mnarflow.inference.posterior import Fit
from mnarflow.model.clusters import randomised_clusters
from mnarflow.model.families.base import Outcome
from mnarflow.model.joint import JointModel
from mnarflow.results.analyses import Analysis, MethodWords
from mnarflow.results.scenarios import Scenario, Setting

_ESTIMATING = ("draws", "estimator", "variance", "resamples", "imputations")
ANALYSING = ("visit", *_ESTIMATING, "covariates")
_DELTAS = ("delta", "delta_prior", "delta_correlation", "accumulate", "gaps", "reasons")


class Imputation(Method):
    """Under MAR and any events' strategies, with any deltas. A subclass may override `complete`."""

    name = "mar"
    keys: ClassVar[tuple[str, ...]] = (
        *ANALYSING,
        *EVENT_KEYS,
        *_DELTAS,
        "impute_with",
        "baseline_mean",
        "ties",
    )
    words = MethodWords(
        "dropouts go on like those in their own arm who stayed and had the same history"
    )
    has_p_values = True
    keeps_whole_sets: ClassVar[bool] = False

    def __init__(
        self, entry: Mapping[str, Any], spec: AnalysisSpec, model: JointModel, panel: Panel
    ) -> None:
        self.estimator = estimator_of(entry)
        self.reads_draws, self.is_quick = self.estimator.reads_draws, self.estimator.is_quick
        spec = replace(
            spec, is_frequentist=not self.reads_draws, keeps_whole_sets=self.keeps_whole_sets
        )
        if type(self).complete is not Imputation.complete:
            spec = replace(spec, change=self._completed)
        super().__init__(entry, spec, model, panel)

    def complete(self, sets: CompletedSets) -> CompletedSets:
        """Change the sets that the model and the strategies have completed, before any delta."""
        return sets

    def _completed(self, sets: CompletedSets) -> CompletedSets:
        """A delta starts from the latent values, and would undo a change to the outcomes alone."""
        changed = self.complete(sets)
        cells = np.asarray(~np.isclose(changed.y, sets.y, equal_nan=True).all(axis=0))
        if not np.allclose(changed.observe(cells), changed.y[:, cells]):
            raise InputError(
                f"{self.name} changes outcomes without the latent values behind them. Its "
                "`complete` must use `sets.moved`."
            )
        return changed

    @property
    def needs_every_visit(self) -> bool:
        return self.spec.change is not None or any(
            rule.borrows for rule in self.spec.rules.values()
        )

    def tables(self, outcome: Outcome) -> set[str]:
        due = {
            "tipping": self.spec.deltas.has_grid and len(outcome.panel.arms) > 1,
            "events": self.spec.events is not None,
            "off_treatment": uses_off(self.spec),
        }
        return {name for name, is_due in due.items() if is_due}

    def count_scenarios(self) -> int:
        return math.prod(map(len, (self.spec.deltas.grid or {}).values()))

    def check(self, model: JointModel) -> None:
        spec, panel = self.spec, model.panel
        response = response_of(panel, model.outcome.scale)
        response.check_imputation(spec, model.outcome)
        super().check(model)
        if model.reads_current_value:
            raise InputError(
                f"{self.name} starts from missing at random, and {self.model} is an MNAR model. "
                "Name an ignorable model."
            )
        randomised_clusters(panel)
        is_usual = type(response).regression is Response.regression and response.has_arm_means
        if not is_usual and isinstance(self.estimator, Jackknife):
            raise InputError(
                f"{self.estimator.name} is right only for an analysis of covariance, and this "
                "outcome has another analysis. Remove `estimator`."
            )
        self.estimator.check(model)
        if spec.change is not None and isinstance(self.estimator, Jackknife):
            raise InputError(
                f"{self.name} changes completed sets, and {self.estimator.name} draws none."
            )
        check_assumption(spec, model)
        self._check_work(panel)

    def _check_work(self, panel: Panel) -> None:
        """Each setting may be within its limit, and their product still be past any machine."""
        if (scenarios := self.count_scenarios()) > MAX_SCENARIOS:
            raise InputError(
                f"it has {scenarios:,} scenarios and the limit is {MAX_SCENARIOS:,}. Use a "
                "coarser grid."
            )
        estimands, sets = max(len(self.spec.questions), 1), self.estimator.count_sets(panel)
        if estimands * scenarios * sets > MAX_ANALYSED_SETS:
            raise InputError(
                f"estimands × scenarios × completed sets is {estimands} × {scenarios:,} × "
                f"{sets:,}, and the limit is {MAX_ANALYSED_SETS:,}. Use a coarser grid, or fewer "
                "`draws`."
            )

    def check_question(self, question: Question, outcome: Outcome) -> None:
        spec, response = self.spec, response_of(outcome.panel, outcome.scale)
        response.check_question(question)
        response.check_analysis(question, spec)
        if response.reads_model(spec):
            check_model_answers(question, outcome, spec.impute_with)
        self.estimator.check_question(question, response)
        if imputes_for(question, spec, outcome.panel, response.lacks_value(question)):
            check_rule(question, outcome, spec.impute_with, spec.columns)
        check_assumption_answers(question, spec, outcome)

    def scenarios(self) -> list[Scenario]:
        deltas = self.spec.deltas
        if deltas.is_chosen:
            return []
        lines = {Setting.delta(arm): line for arm, line in (deltas.grid or {}).items()}
        stated = list(map(Scenario.at, combinations(lines))) if lines else [self._plain]
        return stated if deltas.prior is None else [*stated, Scenario(PRIOR)]

    @property
    def _plain(self) -> Scenario:
        return Scenario(self.spec.strategy if self.spec.change is None else self.name)

    def outcomes(
        self, sets: CompletedSets, panel: Panel, scenario: Scenario, rng: np.random.Generator
    ) -> Floats:
        """(set, subject, visit) in one scenario. Under a prior, each set has deltas of its own."""
        prior = self.spec.deltas.prior
        if prior is None or scenario.name != PRIOR:
            return sets.shifted(scenario.deltas(panel.arms))
        drawn = (prior.draw(rng) for _ in sets.y)
        deltas = ({panel.arms.index(arm): delta for arm, delta in each.items()} for each in drawn)
        return np.stack([sets.shifted(each)[k] for k, each in enumerate(deltas)])

    def take(self, subjects: Ints) -> Self:
        """The same analysis, of a trial that has these subjects."""
        taken, spec = copy.copy(self), self.spec
        baseline = (
            spec.baseline[subjects] if isinstance(spec.baseline, np.ndarray) else spec.baseline
        )
        covariates = None if spec.covariates is None else spec.covariates[subjects]
        taken.spec = replace(spec, baseline=baseline, covariates=covariates)
        return taken

    def run(self, job: Job, fit: Fit | None, map_tasks: MapTasks = run_here) -> Analysis:
        fitted = self.estimator.fit(job, fit, self.spec, map_tasks)
        (found,) = map_tasks(self._analyse_if_enough, [(job, fitted)])
        if isinstance(found, Analysis):
            return found
        fitted = self.estimator.enlarged(fitted, found, self.spec, map_tasks)
        return map_tasks(self._analyse, [(job, fitted)])[0]

    def _analyse_if_enough(self, job: Job, fitted: Any) -> Analysis | int:
        """The analysis or, if its Monte Carlo error would be too large, the sets that it needs."""
        rows = self._rows(fitted)
        needed = self.estimator.more_sets(fitted, rows.missing_information)
        return needed or self._analysis_of(job, rows)

    def _analyse(self, job: Job, fitted: Any) -> Analysis:
        return self._analysis_of(job, self._rows(fitted))

    def _analysis_of(self, job: Job, rows: ScenarioRows) -> Analysis:
        scenarios = rows.scenarios
        analysis = self.tabulate(rows, self.blank(job.model))
        analysis = replace(
            analysis,
            converged=scenarios.fit is None or scenarios.fit.converged,
            rows=pd.DataFrame(rows.by_visit if scenarios.completes_visits else rows.by_estimand),
            estimates=pd.DataFrame(rows.by_estimand),
            variances=pd.DataFrame(rows.variances()),
            settings=list(rows.settings),
        )
        if not scenarios.imputes and self.reads_draws:
            analysis = replace(analysis, estimator=OBSERVED)
        used = [analysis.estimator, *analysis.variances.get("estimator", ())]
        findings = [*rows.findings, *analysis_notes(scenarios), *analysis.findings]
        findings += notes_of(imputation_model=scenarios.imputing.notes)
        findings += analysis_cautions(analysis, rows, self.estimator.remedy)
        estimators = {name: ESTIMATORS[name].words for name in used if name in ESTIMATORS}
        return replace(analysis, findings=findings, estimators=estimators)

    def _rows(self, fitted: Any) -> ScenarioRows:
        return ScenarioRows(self.estimator.scenarios(fitted, self.spec), self.check_question)

    def tabulate(self, rows: ScenarioRows, analysis: Analysis) -> Analysis:
        """Add its scenarios to `rows`. Returns the analysis with any more tables and findings."""
        if self.spec.deltas.has_grid:
            analysis = add_grid(rows, analysis)
        else:
            rows.add(self._plain, partial(rows.scenarios.answer, deltas={}))
        if self.spec.deltas.prior is not None:
            add_prior(rows, self.spec.deltas.prior)
        return analysis

    def blank(self, model: JointModel) -> Analysis:
        spec, panel = self.spec, model.panel
        ignored = (*_ESTIMATING, "delta", "delta_prior")
        assumed = {key: str(at) for key, at in self.entry.items() if key not in ignored}
        analysis = replace(
            super().blank(model),
            words=response_of(panel, model.outcome.scale).method_words(spec, self.words),
            units=model.outcome.latent_units,
            estimator=self.estimator.name,
            assumption=digest(assumed),
            departs_from_mar=spec.departs_from_mar,
            arms=spec.arms or (),
            reasons=spec.deltas.reasons or (),
            accumulates=spec.deltas.accumulate,
            prior={
                str(arm): _as_written(law) for arm, law in self.entry.get("delta_prior", {}).items()
            },
            prior_correlation=self.entry.get("delta_correlation", 0.0),
            covariates=self.entry.get("covariates"),
            worst=self.entry.get("worst"),
        )
        if (events := spec.events) is None:
            return analysis
        return replace(
            analysis,
            events=events.table(panel),
            own_strategies=_own_strategies(events, panel),
            off_treatment=off_treatment_table(panel, events) if uses_off(spec) else pd.DataFrame(),
            rules={name: words for name, words in RULE_WORDS.items() if name in events.strategy},
            other_dropouts=int((panel.withdrew & (events.strategy == "")).sum()),
        )


def _own_strategies(events: Events, panel: Panel) -> str:
    cells = {name: np.argwhere(at).tolist() for name, at in events.redefined_cells(panel).items()}
    return digest([cells, str(events.worst if COMPOSITE in cells else "")]) if cells else ""


def _as_written(law: str | Mapping[str, float]) -> str:
    if isinstance(law, str):
        return law
    return f"quantiles({', '.join(f'{share}: {value:g}' for share, value in law.items())})"
