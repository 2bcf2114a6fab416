"""Run one sensitivity analysis on a fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mnarflow.fitting.rounds import fit_model
from mnarflow.posterior import Fit
from mnarflow.sampler.job import Job, MapTasks, run_here
from mnarflow.sampler.joint import JointModel
from mnarflow.sensitivity.delta import delta_tables
from mnarflow.sensitivity.events import NOT_IMPUTED, REFERENCE_BASED
from mnarflow.sensitivity.mixture import mixture_tables
from mnarflow.sensitivity.refits import completers_and_dropouts, partial_imputation
from mnarflow.sensitivity.result import Analysis
from mnarflow.sensitivity.scenarios import Scenarios
from mnarflow.sensitivity.settings import AnalysisSpec, check_analysis
from mnarflow.spec import MissingnessSpec, ModelSpec

_REGRESSIONS = {
    "continuous": "an analysis of covariance",
    "binary": "a standardised logistic regression",
    "count": "a standardised Poisson regression with a robust variance",
}


def run_analysis(fit: Fit, spec: AnalysisSpec, map_tasks: MapTasks = run_here) -> Analysis:
    check_analysis(spec, fit.model)
    outcome, visit = fit.model.outcome, fit.panel.visits[spec.target_visit(fit.model)]
    blank = Analysis(
        spec.name,
        spec.method,
        fit.id,
        visit,
        outcome.measures[0],
        pd.DataFrame(),
        fit.converged,
        units=outcome.latent_units,
    )
    if spec.method == "pattern_mixture":
        ((tables, notes),) = map_tasks(mixture_tables, [(fit, spec)])
        return replace(blank, notes=notes, **tables)
    if spec.method in ("partial_imputation", "completers"):
        rows, notes, converged = (
            completers_and_dropouts(fit, map_tasks)
            if spec.method == "completers"
            else partial_imputation(fit, spec.m, map_tasks)
        )
        return replace(blank, rows=rows, notes=notes, converged=converged and fit.converged)
    imputing, notes = _imputation_fit(fit, spec, map_tasks)
    ((tables, more),) = map_tasks(_imputed_tables, [(fit, imputing, spec)])
    return replace(
        blank,
        notes=more + notes,
        converged=imputing.converged,
        shifts_every_dropout=spec.events is None,
        **tables,
    )


def _imputation_fit(fit: Fit, spec: AnalysisSpec, map_tasks: MapTasks) -> tuple[Fit, list[str]]:
    """Values seen after an event describe another regime, so the parameters must not use them."""
    if spec.events is None:
        return fit, []
    panel, notes = fit.panel, spec.events.notes(fit.panel)
    after = (
        spec.events.cells(panel, "hypothetical", *REFERENCE_BASED, *NOT_IMPUTED) & panel.observed
    )
    if not after.any():
        return fit, notes
    notes.append(
        f"The imputation model was fitted again without {after.sum()} values observed after events."
    )
    before = replace(panel, y=np.where(after, np.nan, panel.y))
    job = Job.of(before, ModelSpec(fit.spec.outcome, MissingnessSpec()), fit.job.sampler)
    return fit_model(job, map_tasks), notes


def _imputed_tables(
    fit: Fit, imputing: Fit, spec: AnalysisSpec
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    model = fit.model
    if spec.events is not None and imputing.job.hash != fit.job.hash:
        left_out = spec.events.cells(fit.panel, "hypothetical", *NOT_IMPUTED)
        model = JointModel(
            replace(fit.panel, y=np.where(left_out, np.nan, fit.panel.y)), imputing.spec
        )
    scenarios = Scenarios(imputing, model, spec)
    notes = [
        f"{len(scenarios.values)} completed data sets were each analysed by "
        f"{_REGRESSIONS[model.outcome.support]} on arm and baseline covariates, and pooled by "
        "Rubin's rules."
    ]
    if spec.estimator_for(model) == "model":
        notes.append(
            "Each result is the model's own estimate and SD, moved as far as that analysis moves "
            "from MAR. The rubin_ columns of sensitivity.csv hold that analysis itself."
        )
    strategies = {spec.method, *(() if spec.events is None else spec.events.strategy)}
    variance = "information-anchored" if strategies & set(REFERENCE_BASED) else "Rubin"
    if variance != "Rubin":
        notes.append(
            "The variance is information-anchored, and so larger than the frequentist one."
        )
    if spec.method == "delta":
        how = "again at each visit" if spec.accumulate else "once to each value"
        notes.append(
            f"Delta is in {model.outcome.latent_units}. It is added {how} after dropout, and "
            f"intermittent gaps are {'shifted too' if spec.gaps else 'not shifted'}."
        )
        tables = delta_tables(scenarios, spec.target_visit(model))
    else:
        rows = [row for visit in scenarios.analyses for row in scenarios.rows({}, visit)]
        tables = {"rows": pd.DataFrame(rows).assign(scenario=spec.method)}
    return tables | {
        "rows": tables["rows"].assign(variance=variance, estimator=spec.estimator_for(model))
    }, notes
