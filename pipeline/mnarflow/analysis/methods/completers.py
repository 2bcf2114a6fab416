"""Yang and Li (2011): the model fitted to completers and to dropouts apart.

Each group is reported at the visits that it attended.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from mnarflow.analysis.estimands.answerable import has_term
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.batches import visit_questions
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.methods.refit_parameters import refit_parameters
from mnarflow.analysis.methods.refits import (
    Refit,
    dropout_part,
    jobs_for,
    pooled_posteriors,
    without_gaps,
)
from mnarflow.config.spec import MissingnessSpec, ModelSpec
from mnarflow.core.errors import InputError, Unanswerable
from mnarflow.core.findings import Severity, cautions_of, notes_of, texts_of
from mnarflow.core.tasks import MapTasks, run_here
from mnarflow.data.panel import Panel
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.posterior import Fit
from mnarflow.model.families.base import Outcome
from mnarflow.model.joint import JointModel
from mnarflow.results.analyses import Analysis, MethodWords

_ONLY_DROPOUTS = (
    "The selection model of the dropouts alone takes no account of their being chosen for having "
    "left. It describes when they left, and its coefficients do not estimate the trial's."
)


class Completers(Refit):
    name = "completers"
    keys = ("visit", "m", "dropouts")
    words = MethodWords(
        "the outcome model is fitted to completers and to dropouts apart, and neither is a "
        "randomised comparison",
        "separate fits to completers and dropouts",
        "Yang and Li 2011",
    )

    def __init__(
        self, entry: Mapping[str, Any], spec: AnalysisSpec, model: JointModel, panel: Panel
    ) -> None:
        super().__init__(entry, spec, model, panel)
        self.m = int(entry.get("m", 0))
        self.selects = entry.get("dropouts") == "selection"

    def check(self, model: JointModel) -> None:
        super().check(model)
        if self.selects and model.spec.missingness.dropout is None:
            raise InputError(
                f"`dropouts: selection` fits the model's own dropout part, and {self.model} has "
                "none. Name a model that has `dropout`."
            )
        outcome = model.outcome
        by_visit = has_term(outcome, None, ["visit"]) or outcome.covariance == "unstructured"
        if self.selects and by_visit:
            raise InputError(
                "`dropouts: selection` needs the outcome at the visit at which the last dropout "
                "left, and no dropout has one there. Name a model that extends to it: one with "
                "`time` in place of `visit`, and a covariance that is not unstructured."
            )
        if self.m and outcome.spec.threshold is not None:
            raise InputError(
                "`m` fills gaps in the outcome as recorded. Name a model with no `threshold`."
            )

    def check_question(self, question: Question, outcome: Outcome) -> None:
        super().check_question(question, outcome)
        if question.responder or question.spec.by:
            raise Unanswerable("completers and dropouts are described by their plain means alone")

    def run(self, job: Job, fit: Fit | None, map_tasks: MapTasks = run_here) -> Analysis:
        assert fit is not None
        panel, tables, answers, parameters, converged = fit.panel, [], [], [], fit.converged
        asked, findings = self.asked(fit)
        filled = without_gaps(fit, self.m) if self.m and panel.gaps.any() else []
        groups = {"completers": ~panel.dropped_out, "dropouts": panel.dropped_out}
        for name, subjects in groups.items():
            sets = filled if filled and panel.gaps[subjects].any() else [panel]
            missingness = MissingnessSpec()
            if name == "dropouts" and self.selects:
                missingness = dropout_part(fit) if filled else fit.spec.missingness
            try:
                jobs = _group_jobs(fit, [each.take(subjects) for each in sets], missingness)
            except InputError as error:
                why = f"The {subjects.sum()} {name} cannot be fitted alone: {error}"
                findings += cautions_of(group_not_fitted=[why])
                continue
            fits = [fit_model(each, map_tasks) for each in jobs]
            by_visit = _rows(fits, visit_questions(fits[0].model.outcome), name)
            tables.append(pd.DataFrame(by_visit).assign(subjects=subjects.sum()))
            answers += _rows(fits, asked, name)
            parameters.append(refit_parameters(name, fits))
            converged &= all(each.converged for each in fits)
            if not missingness.is_ignorable:
                findings += cautions_of(only_dropouts=[_ONLY_DROPOUTS])
        if not tables:
            raise InputError(" ".join(texts_of(findings, Severity.CAUTION)))
        notes = ["Neither group is a randomised comparison: who stays may depend on the treatment."]
        if filled:
            notes.append(f"The gaps were filled {self.m} times, from the fit to all subjects.")
        return replace(
            self.blank(job.model),
            rows=pd.concat(tables, ignore_index=True).drop(columns="estimand"),
            estimates=pd.DataFrame(answers),
            parameters=pd.concat(parameters, ignore_index=True),
            findings=[*findings, *notes_of(groups=notes)],
            converged=converged,
            is_randomised=False,
        )


def _rows(fits: list[Fit], questions: Sequence[Question], group: str) -> list[dict[str, Any]]:
    panel, compared = fits[0].panel, fits[0].model.outcome.compared
    return [
        row | {"scenario": group, "n": len(panel.subjects)}
        for question in questions
        if question.visits[-1] < panel.dropout_visit.max() and compared[question.visits].all()
        for row in pooled_posteriors(fits, question)
    ]


def _group_jobs(fit: Fit, sets: Sequence[Panel], missingness: MissingnessSpec) -> list[Job]:
    """A dropout model also needs the visit at which the last of the group left."""
    if not sets[0].observed.any():
        raise InputError("none of them has an observed outcome.")
    count = sets[0].dropout_visit.max() + (not missingness.is_ignorable)
    if missingness.at_visits is not None:
        kept = tuple(label for label in missingness.at_visits if label in fit.panel.visits[:count])
        missingness = replace(missingness, at_visits=kept)
    model = ModelSpec(fit.spec.outcome, missingness)
    jobs = jobs_for([each.first_visits(count) for each in sets], model, fit.job.sampler)
    jobs[0].check()
    return jobs
