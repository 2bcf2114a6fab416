"""Yang and Li (2011): fill the gaps m times, fit the dropout model to each set, and pool."""

from dataclasses import replace

import pandas as pd

from mnarflow.analysis.imputing.batches import visit_questions
from mnarflow.analysis.methods.refit_parameters import refit_parameters
from mnarflow.analysis.methods.refits import (
    Refit,
    dropout_part,
    jobs_for,
    pooled_posteriors,
    without_gaps,
)
from mnarflow.core.errors import InputError
from mnarflow.core.findings import notes_of
from mnarflow.core.tasks import MapTasks, run_here
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.posterior import Fit
from mnarflow.model.joint import JointModel
from mnarflow.results.analyses import Analysis, MethodWords

_SETS = 5
_SCENARIO = "partial imputation"


class PartialImputation(Refit):
    name = "partial_imputation"
    keys = ("visit", "m")
    words = MethodWords(
        "gaps are imputed, and dropout is left to the selection model",
        "partial imputation with a selection model",
        "Yang and Li 2011",
    )

    def check(self, model: JointModel) -> None:
        super().check(model)
        if model.spec.missingness.dropout is None or model.spec.outcome.threshold is not None:
            raise InputError(
                "partial_imputation refits a dropout model to the outcome as recorded. Name a "
                "model that has `dropout` and no `threshold`."
            )

    def run(self, job: Job, fit: Fit | None, map_tasks: MapTasks = run_here) -> Analysis:
        assert fit is not None
        fits, m = [fit], int(self.entry.get("m", _SETS))
        note = "The data have no gaps to fill, so this is the model itself."
        if fit.panel.gaps.any():
            model = replace(fit.spec, missingness=dropout_part(fit))
            jobs = jobs_for(without_gaps(fit, m), model, fit.job.sampler)
            fits = [fit_model(each, map_tasks) for each in jobs]
            note = f"The gaps were filled {m} times, and the dropout model was fitted to each set."
        asked, findings = self.asked(fit)
        by_visit, by_estimand = (
            pd.DataFrame([row for each in questions for row in pooled_posteriors(fits, each)])
            for questions in (visit_questions(fit.model.outcome), asked)
        )
        return replace(
            self.blank(job.model),
            rows=by_visit.drop(columns="estimand").assign(scenario=_SCENARIO),
            estimates=by_estimand.assign(scenario=_SCENARIO),
            parameters=refit_parameters(_SCENARIO, fits),
            findings=[*findings, *notes_of(gaps_filled=[note])],
            converged=all(each.converged for each in (fit, *fits)),
        )
