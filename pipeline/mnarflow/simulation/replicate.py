"""Fit every analysis to one simulated trial, and keep only summaries."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.analysis.estimators.prediction import model_answers
from mnarflow.analysis.estimators.reml import run_reml
from mnarflow.analysis.fits.posterior_tables import effects_table, parameters_table
from mnarflow.analysis.methods.base import Method
from mnarflow.config.spec import MISSINGNESS_PARTS, MissingnessSpec, ModelSpec, ScoreSpec, kind_of
from mnarflow.core.errors import InputError
from mnarflow.core.terms import as_configured
from mnarflow.data.clean import Cleaned
from mnarflow.inference.job import Job, resolved
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.posterior import Fit
from mnarflow.model.families.scales import TIME
from mnarflow.model.parameters import CLUSTER
from mnarflow.plan.plan import Plan
from mnarflow.results.analyses import Analysis, ModelAnswers, RemlAnalysis
from mnarflow.results.results import Results
from mnarflow.results.studies.uniformity import RANK_DRAWS, rank_among
from mnarflow.scoring.checks import skew_warning
from mnarflow.scoring.dic_o import integrate
from mnarflow.scoring.ranking import rank_models
from mnarflow.scoring.score import score_fit
from mnarflow.simulation.assessed import KEPT, Assessor, of_effects
from mnarflow.simulation.assessed_times import TimeAssessor
from mnarflow.simulation.planning import plan_of_the_rest
from mnarflow.simulation.recurrent import RecurrentAssessor
from mnarflow.simulation.scenario import Scenario
from mnarflow.simulation.summaries.power import tested
from mnarflow.simulation.trial import Trial, simulate_trial

_FAILURES = (InputError, ArithmeticError, np.linalg.LinAlgError)


def run_replicate(scenario: Scenario, replicate: int) -> dict[str, pd.DataFrame]:
    """Rows of `fits`, `estimates`, `hypotheses`, `scores`, `adequacy` and `ranks`."""
    run = _Replicate(scenario, simulate_trial(scenario, replicate))
    run.analyse()
    return {
        name: pd.concat(pieces, ignore_index=True).assign(replicate=replicate)
        for name, pieces in run.tables.items()
        if pieces
    }


def _assessor(trial: Trial) -> type[Assessor]:
    """The one that knows what is true of its kind of response."""
    if trial.model.outcome.scale is TIME:
        return TimeAssessor
    return Assessor if trial.panel.planned_exposure is None else RecurrentAssessor


class _Replicate:
    def __init__(self, scenario: Scenario, trial: Trial) -> None:
        self.scenario, self.trial = scenario, trial
        self.tables: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self.fits: dict[str, Fit] = {}
        self.answers: list[ModelAnswers] = []
        self.analyses: list[Analysis] = []
        self.reml: list[RemlAnalysis] = []
        seed = int(trial.rng.integers(2**62))
        try:
            self.plan, refused = plan_of_the_rest(scenario, trial.panel, seed)
        except InputError as error:
            self.plan = Plan(scenario.config, Cleaned(trial.panel))
            refused = {"the analyses": str(error)}
        self.assess = _assessor(trial)(trial, self.plan)
        for name, reason in refused.items():
            with self._attempt(name):
                raise InputError(reason)

    @contextmanager
    def _attempt(self, name: str) -> Iterator[dict[str, Any]]:
        """A failure is recorded with its error, and stops nothing else."""
        panel = self.trial.panel
        status = {"model": name, "converged": True, "skew_warning": False, "error": ""}
        try:
            yield status
        except _FAILURES as error:
            status |= {"converged": False, "error": str(error)}
        status["missing_cells"] = 1 - panel.observed.mean()
        status["dropouts"] = panel.withdrew.mean()
        self.tables["fits"].append(pd.DataFrame([status]))

    def analyse(self) -> None:
        scenario, plan = self.scenario, self.plan
        for model in plan.jobs if scenario.posteriors else ():
            analyses = [m for m in plan.analyses.values() if m.model == model and m.reads_draws]
            if analyses or plan.asks[model] or not scenario.only_primary:
                self._fit(model, analyses)
        for name in scenario.comparators if scenario.posteriors else ():
            self._compare(name)
        for name, method in plan.analyses.items():
            if not method.reads_draws:
                with self._attempt(name):
                    self._assess(method, method.run(plan.jobs[method.model], None))
        for name in plan.reml:
            self._fit_by_reml(name)
        if scenario.hypotheses:
            results = None
            if plan.questions:
                found = self.analyses, self.reml, self.answers
                results = Results([], *found, plan.questions, settings=plan.config.report)
            self.tables["hypotheses"] = [tested(scenario, results, self.assess)]
        if scenario.is_calibration:
            self.tables["ranks"] = [_ranks(self.trial, fit) for fit in self.fits.values()]
        if scenario.scores is not None and self.fits:
            self.tables |= _scores(self.trial, self.fits, scenario.scores)

    def _add(self, name: str, tables: Iterable[pd.DataFrame]) -> None:
        self.tables["estimates"] += [table.assign(model=as_configured(name)) for table in tables]

    def _assess(self, method: Method, done: Analysis) -> None:
        self.tables["estimates"] += self.assess.analysis(method, done)
        self.analyses.append(done)

    def _fit(self, model: str, analyses: Sequence[Method]) -> None:
        job, questions = self.plan.jobs[model], self.plan.asks[model]
        with self._attempt(model) as status:
            fit = fit_model(job, with_imputed=False)
            status |= {"converged": fit.converged, "skew_warning": bool(skew_warning(fit))}
            if self.assess.has_true_effects(model):
                self._add(model, [_estimates(self.trial, fit)])
            if questions:
                self.answers.append(model_answers(fit, questions))
                self._add(model, self.assess.estimands(self.answers[-1].estimates))
            if model == as_configured(model):
                self.fits[model] = fit
            for method in analyses:
                try:
                    self._assess(method, method.run(job, fit))
                except _FAILURES:
                    with self._attempt(method.spec.name):
                        raise

    def _compare(self, name: str) -> None:
        """A comparator has data of its own, and the outcome model that is nearest to the truth."""
        trial, panel = self.trial, self.trial.full
        if name == "complete_case":
            panel = trial.panel.take(np.flatnonzero(trial.panel.observed.all(axis=1)))
        models = self.scenario.config.models
        closest = max(models, key=lambda spec: agreement(spec, trial.truth.spec)[0])
        spec = ModelSpec(closest.outcome, MissingnessSpec())
        with self._attempt(name) as status:
            job = Job.of(panel, spec, self.plan.config.sampler, self.scenario.is_calibration)
            fit = fit_model(job, with_imputed=False)
            self._add(name, [_estimates(trial, fit)])
            questions = [each for each in self.plan.questions if each.group.size == len(panel.y)]
            if questions and panel.subjects == trial.panel.subjects:
                self._add(name, self.assess.estimands(model_answers(fit, questions).estimates))
            status |= {"converged": fit.converged, "skew_warning": bool(skew_warning(fit))}

    def _fit_by_reml(self, name: str) -> None:
        with self._attempt(name):
            found = run_reml(*self.plan.reml[name], self.plan.asks[name])
            if self.assess.has_true_effects(name):
                rows = found.table.assign(
                    mean=found.table["estimate"], sd=found.table["se"], converged=True
                )
                self._add(name, [of_effects(self.trial.effects, rows)])
            self._add(name, self.assess.estimands(found.estimates))
            self.reml.append(found)


def agreement(spec: ModelSpec, truth: ModelSpec) -> tuple[bool, bool]:
    """Whether the outcome model, and the missingness model, are the true ones but for priors."""
    fitted, true = (
        [
            {key: value for key, value in half.items() if not key.endswith("priors")}
            for half in resolved(each).values()
        ]
        for each in (spec, truth)
    )
    return fitted[0] == true[0], fitted[1] == true[1]


def _estimates(trial: Trial, fit: Fit) -> pd.DataFrame:
    outcome, missingness = agreement(fit.spec, trial.truth.spec)
    rows = parameters_table(fit)
    true = [
        trial.parameters.get((part, name), np.nan)
        if (missingness if kind_of(part) in MISSINGNESS_PARTS else outcome)
        else np.nan
        for part, name in zip(rows["part"], rows["name"], strict=True)
    ]
    rows = rows.assign(
        arm="", visit="", true=true, null=np.where(rows["part"] == "covariance", np.nan, 0.0)
    )
    comparable = fit.spec.outcome.threshold == trial.truth.spec.outcome.threshold
    effects = of_effects(trial.effects if comparable else {}, effects_table(fit))
    return pd.concat([effects, rows[KEPT]], ignore_index=True)


def _scores(trial: Trial, fits: Mapping[str, Fit], settings: ScoreSpec) -> dict[str, list[Any]]:
    integrations = {name: integrate(fit, settings) for name, fit in fits.items()}
    scored = [score_fit(fit, integrations[name], settings).scores for name, fit in fits.items()]
    table = rank_models(pd.concat(scored), {name: fit.attrs for name, fit in fits.items()})
    rivals = table.groupby(["score", "variant", "group"])["model"].transform(", ".join)
    table = table.assign(
        rank=table["rank"].astype(float),
        rivals=rivals.where(table["group"] != "", ""),
        is_true=[all(agreement(fits[name].spec, trial.truth.spec)) for name in table["model"]],
        converged=[fits[name].converged for name in table["model"]],
    )
    curves = [each.adequacy for each in integrations.values() if len(each.adequacy)]
    return {"scores": [table.drop(columns="group")], "adequacy": curves}


def _ranks(trial: Trial, fit: Fit) -> pd.DataFrame:
    """Where each true value, and the log likelihood at them, falls among the posterior's draws."""
    model, drawn = fit.model, fit.values(RANK_DRAWS)[:RANK_DRAWS]
    values = np.vstack([model.values_from(trial.parameters), drawn])
    reported = model.parameters.report(values)
    quantities = {
        f"{parameter.part}/{parameter.name}": column
        for parameter, column in zip(model.parameters.all, reported.T, strict=True)
        if not parameter.is_fixed and parameter.part != CLUSTER
    }
    joint, outcome = (
        model.likelihood("score", fit.level, alone).by_subject(values).sum(axis=1)
        for alone in (False, True)
    )
    quantities["log likelihood"] = joint
    if model.models_missingness:
        quantities["missingness log likelihood"] = joint - outcome
    ranks = [rank_among(column[0], column[1:], trial.rng) for column in quantities.values()]
    return pd.DataFrame(
        {"model": fit.id, "quantity": list(quantities), "rank": ranks, "converged": fit.converged}
    )
