"""The tasks that take a model from its job to the contents of its files."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.estimators.prediction import model_answers
from mnarflow.analysis.fits import sendable
from mnarflow.analysis.fits.summarise import summarise_model
from mnarflow.config.spec import ScoreSpec
from mnarflow.core.tasks import MapTasks, run_here
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import State, fit_model, start
from mnarflow.inference.posterior import Fit
from mnarflow.results import intermediates
from mnarflow.results.analyses import ModelAnswers
from mnarflow.scoring import dic_o
from mnarflow.scoring.score import with_log_likelihood
from mnarflow.store.netcdf import FitFiles, fit_files, fit_of


class Packed(NamedTuple):
    """A fit's two files and, by name, those of the two rules that score it; or else `why_not`."""

    files: FitFiles
    scored: Mapping[str, bytes]
    why_not: str = ""


class _NotQuick(Exception):
    pass


def fit_if_quick(
    job: Job, attrs: Mapping[str, Any], settings: ScoreSpec, seconds: float
) -> Packed | State:
    """All of it as one task, unless sampling takes more CPU `seconds`: then as far as it got."""
    state = start(job)
    draws = job.sampler.chains * (job.sampler.warmup + state.goal)
    if draws * state.setup.gradient_seconds > seconds:
        return state
    ends: list[float] = []

    def after_round(_: State) -> None:
        ends.append(time.thread_time())  # From the end of the first, which may have compiled.
        if ends[-1] - ends[0] >= seconds:
            raise _NotQuick

    try:
        fit = fit_model(job, run_here, state, after_round)
    except _NotQuick:
        return state
    return pack(fit.changed({**sendable.about_the_model(job), **attrs}), settings)


def pack(fit: Fit, settings: ScoreSpec, map_tasks: MapTasks = run_here) -> Packed:
    """A posterior carries its scores. So the next two rules' work is done now, and kept."""
    if is_scored(fit):
        return Packed(map_tasks(fit_files, [(fit,)])[0], {})
    try:
        integration = dic_o.integrate(fit, settings, map_tasks)
        return map_tasks(_with_scores, [(fit, integration, settings)])[0]
    except Exception as error:  # The draws are kept. The rule that scores them will fail.
        return Packed(map_tasks(fit_files, [(fit,)])[0], {}, str(error))


def _with_scores(fit: Fit, integration: dic_o.Integration, settings: ScoreSpec) -> Packed:
    summary = summarise_model(fit, integration, settings)
    attrs = sendable.about_the_checks(fit, summary.tables["checks"])
    attrs |= sendable.about_the_scores(summary.tables["scores"])
    scored = intermediates.integration_files(integration) | intermediates.summary_files(summary)
    fit = with_log_likelihood(fit, settings, integration.joint).changed(attrs)
    return Packed(fit_files(fit), scored)


def is_scored(fit: Fit) -> bool:
    return "log_likelihood" in fit.groups and fit.attrs.keys() >= {"scores", "check_cautions"}


def answers_of(files: FitFiles, questions: Sequence[Question]) -> ModelAnswers:
    return model_answers(fit_of(files), questions)
