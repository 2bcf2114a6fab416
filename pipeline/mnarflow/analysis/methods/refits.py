"""What the two analyses of Yang and Li (2011) that need fits of their own share."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mnarflow.analysis.estimands.answerable import answerable
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.estimators.prediction import check_prediction, posterior_rows, question_draws
from mnarflow.analysis.imputing.complete import gaps_filled
from mnarflow.analysis.methods.base import Method
from mnarflow.analysis.regressions.pool import by_rubin
from mnarflow.analysis.regressions.set_estimates import SetEstimates
from mnarflow.config.spec import MissingnessSpec, ModelSpec, SamplerSpec
from mnarflow.core.findings import Finding
from mnarflow.data.panel import Panel
from mnarflow.inference.job import Job
from mnarflow.inference.posterior import Fit
from mnarflow.model.families.base import Outcome


class Refit(Method):
    def tables(self, outcome: Outcome) -> set[str]:
        return {"refit_parameters"}

    def check_question(self, question: Question, outcome: Outcome) -> None:
        check_prediction(question, outcome)

    def asked(self, fit: Fit) -> tuple[list[Question], list[Finding]]:
        check = partial(self.check_question, outcome=fit.model.outcome)
        return answerable(self.spec.asked(fit.panel), check)


def dropout_part(fit: Fit) -> MissingnessSpec:
    parts = [part for part in fit.model.missingness.parts if part.kind == "dropout"]
    terms = {key for part in parts for term in part.coefficients for key in part.prior_keys(term)}
    written = fit.spec.missingness
    priors = {key: prior for key, prior in written.priors.items() if key in ("default", *terms)}
    return replace(written, intermittent=None, priors=priors)


def without_gaps(fit: Fit, m: int) -> list[Panel]:
    """A filled count has the exposure for which it was drawn."""
    panel = fit.panel
    if panel.exposure is not None:
        assumed = np.exp(fit.model.outcome.offset)
        panel = replace(panel, exposure=np.where(panel.gaps, assumed, panel.exposure))
    return [replace(panel, y=y) for y in gaps_filled(fit, m)]


def jobs_for(panels: Sequence[Panel], model: ModelSpec, sampler: SamplerSpec) -> list[Job]:
    """Each of several sets has a seed of its own."""
    if len(panels) == 1:
        return [Job.of(panels[0], model, sampler)]
    return [
        Job.of(panel, model, replace(sampler, seed=sampler.seed + k))
        for k, panel in enumerate(panels, 1)
    ]


def pooled_posteriors(fits: list[Fit], question: Question) -> list[dict[str, Any]]:
    """One fit's posterior; or by Rubin's rules, from each fit's posterior mean and covariance."""
    if len(fits) == 1:
        return posterior_rows(fits[0], question)
    found = [question_draws(each, question) for each in fits]
    quantities = found[0][0]
    draws = [drawn.reshape(-1, len(quantities)) for _, drawn in found]
    sets = SetEstimates(
        quantities,
        np.array([drawn.mean(axis=0) for drawn in draws]),
        np.array([drawn.var(axis=0, ddof=1) for drawn in draws]),
        subjects=question.sizes(quantities),
        covariance=np.mean([np.atleast_2d(np.cov(drawn.T)) for drawn in draws], axis=0),
    )
    rows = by_rubin(sets, question.criteria.level).rows(question.criteria, question.visit)
    return [{"estimand": question.name, **row} for row in rows]
