"""Carry out a plan in this process, with no workflow."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from mnarflow.analysis.estimators.prediction import model_answers
from mnarflow.analysis.estimators.reml import run_reml
from mnarflow.analysis.fits.sendable import (
    about_the_data,
    about_the_model,
    population,
    values_words,
)
from mnarflow.core.findings import Severity, texts_of
from mnarflow.core.terms import as_configured
from mnarflow.inference.posterior import Fit
from mnarflow.plan.plan import Plan
from mnarflow.results.results import Results
from mnarflow.run.console.time_left import fit_with_progress
from mnarflow.run.received import results_of


def fit_for(plan: Plan, model: str, given: Mapping[str, Fit]) -> Fit:
    """The fit that is `given`, or a new one, as on the values that some estimand leaves."""
    if model in given:
        return given[model]
    job, estimand = plan.jobs[model], plan.estimand_behind(model)
    cautions = texts_of(plan.cleaned.findings, Severity.CAUTION)
    attrs = about_the_data(plan.config, plan.data[model], cautions, estimand)
    if estimand and (whole := given.get(as_configured(model))):
        words = values_words(estimand, job.panel, plan.config.data)
        attrs = {"population": population(whole) + words}
    return fit_with_progress(job).changed(about_the_model(job) | attrs)


def results_of_plan(plan: Plan, given: Sequence[Fit] = ()) -> Results:
    """A fit that is `given` may lack its subjects, and so be no part of the plan."""
    fits = {fit.id: fit for fit in given}
    fits |= {model: fit_for(plan, model, fits) for model in plan.jobs}
    of_whole = [each for each in plan.questions if not each.values_of]
    asks = {model: plan.asks.get(model, of_whole) for model in fits}
    results = results_of(list(fits.values()), plan.config.scores)
    return replace(
        results,
        questions=plan.questions,
        answers=[model_answers(fit, asks[model]) for model, fit in fits.items() if asks[model]],
        reml=[run_reml(*fit, plan.asked_of(name)) for name, fit in plan.reml.items()],
        analyses=[
            each.run(plan.jobs[each.model], fits[each.model]) for each in plan.analyses.values()
        ],
        findings=[*results.findings, *plan.of_the_trial],
        unserved=plan.unserved,
    )
