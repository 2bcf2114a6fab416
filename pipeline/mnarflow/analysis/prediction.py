"""A model's own answer: predict every subject under each arm, for each draw, and average."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mnarflow.analysis.pool import average_error
from mnarflow.analysis.question import Quantity, Question, Unanswerable
from mnarflow.analysis.refusals import check_prediction, subgroup_cautions
from mnarflow.core.types import Floats
from mnarflow.inference.diagnostics import quantile_error
from mnarflow.inference.posterior import Fit
from mnarflow.model.families.base import Outcome

_SUBGROUP_DRAWS = 4000
_RESPONDER_DRAWS = 1200
_DRAWS_AT_ONCE, _PLACES = 20, 500
_COPIES = 20
"""Each subject is simulated this often for a draw, which adds under 1/20 to a risk's variance."""
_LEAST_COPIES, _MOST_SIMULATED = 5, 20_000


@dataclass(frozen=True, eq=False)
class ModelAnswers:
    """A model's rows of `estimates.csv`, and by estimand the reason wherever it has none."""

    name: str
    estimates: pd.DataFrame
    unanswered: Mapping[str, str]
    cautions: Sequence[str]


def cell_means(
    outcome: Outcome, values: Floats, question: Question, rng: np.random.Generator
) -> Floats:
    """(draw, cell), at `values` (draw, value)."""
    weights, means = np.array(list(question.weights.values())), []
    for group in range(len(question.subgroups)):
        own = outcome.for_subgroup(question.group == group)
        if question.responder is None:
            means.append(own.arm_means(values)[..., question.visits] @ weights)
        elif outcome.has_reml:
            means.append(_normal_risks(own, values, question, rng))
        else:
            means.append(_risks(own, values, question, rng))
    return np.hstack(means)


def _normal_risks(
    outcome: Outcome, values: Floats, question: Question, rng: np.random.Generator
) -> Floats:
    """Of being a responder (draw, arm). A subject's summary is normal, so its quantiles serve."""
    assert question.responder is not None
    weights, risks = np.zeros(len(outcome.panel.visits)), []
    weights[question.visits] = list(question.weights.values())
    # One quantile from each of `_COPIES` equally likely ranges, at a random place within them.
    quantiles = special.ndtri(np.linspace(0, 1, 2 * _COPIES * _PLACES + 1)[1::2]).reshape(
        _COPIES, -1
    )
    offsets = rng.integers(_PLACES, size=(len(values), len(outcome.panel.subjects)))
    for arm in range(len(question.arms)):
        subjects = np.flatnonzero(outcome.standard_subjects(arm))
        cells, responds = outcome.cells_under(arm).take(subjects), question.responder.take(subjects)
        for at in range(0, len(values), _DRAWS_AT_ONCE):
            some = values[at : at + _DRAWS_AT_ONCE]
            matrices, kind = outcome.latent_covariance(some, cells)
            mean, sd = (
                outcome.latent_mean(some, cells) @ weights,
                np.sqrt(matrices @ weights @ weights),
            )
            normals = quantiles[:, offsets[at : at + len(some), subjects]]
            count = responds(mean + sd[:, kind] * normals).sum(axis=(0, 2))
            risks.append((count + 0.5) / (_COPIES * subjects.size + 1))
    return np.concatenate(risks).reshape(len(question.arms), -1).T


def _risks(
    outcome: Outcome, values: Floats, question: Question, rng: np.random.Generator
) -> Floats:
    """Of being a responder (draw, arm). The arms share their random numbers."""
    assert question.responder is not None
    seeds, risks = rng.integers(2**62, size=len(values)), []
    for arm in range(len(question.arms)):
        subjects = np.flatnonzero(outcome.standard_subjects(arm))
        copies = min(_COPIES, max(_LEAST_COPIES, math.ceil(_MOST_SIMULATED / subjects.size)))
        subjects = np.tile(subjects, copies)
        model = outcome.simulating(outcome.cells_under(arm).take(subjects))
        responds, weights = question.responder.take(subjects), list(question.weights.values())
        outcomes = (
            model.simulate(draw, np.random.default_rng(seed)).y[:, question.visits]
            for draw, seed in zip(values, seeds, strict=True)
        )
        # Half a responder keeps an odds ratio finite where the simulation has none.
        risks.append([(responds(y @ weights).sum() + 0.5) / (subjects.size + 1) for y in outcomes])
    return np.array(risks).T


def question_draws(fit: Fit, question: Question) -> tuple[list[Quantity], Floats]:
    """Draws (chain, draw, quantity), on the scale on which each is pooled."""
    if question.responder is None and question.spec.by is None:
        stored, visits = fit.posterior["arm_mean"], [fit.panel.visits[t] for t in question.visits]
        means = stored.sel(visit=visits).values @ list(question.weights.values())
    else:
        values = fit.values(_RESPONDER_DRAWS if question.responder else _SUBGROUP_DRAWS)
        means = cell_means(fit.model.outcome, values, question, fit.job.rng("prediction"))
        means = means.reshape(fit.posterior.sizes["chain"], -1, means.shape[1])
    combine = question.combinations(fit.scale)
    return combine.quantities, combine(means)


def posterior_row(quantity: Quantity, pooled: Floats, question: Question) -> dict[str, Any]:
    """From its draws (chain, draw) on the pooled scale. A posterior has no p-value."""
    measure, tail = quantity.measure, (1 - question.criteria.level) / 2
    draws = measure.pooled_on.inverse(pooled)
    row: dict[str, Any] = {
        "arm": quantity.arm,
        "subgroup": quantity.subgroup,
        "visit": question.visit,
    }
    row |= {"measure": measure.name, "mean": draws.mean(), "sd": draws.std(ddof=1)}
    row |= {"mcse": float(average_error(draws.ravel())), "estimate": measure.centre(draws)}
    row |= {"se": pooled.std(ddof=1), "estimator": "posterior", "penalised": False}
    for limit, share in (("lower", tail), ("upper", 1 - tail)):
        row |= {limit: np.quantile(draws, share), f"{limit}_mcse": quantile_error(draws, share)}
    return question.criteria.judged(row)


def posterior_rows(fit: Fit, question: Question) -> list[dict[str, Any]]:
    quantities, draws = question_draws(fit, question)
    sizes = question.sizes(quantities) if question.spec.by else [len(fit.panel.y)] * len(quantities)
    return [
        {"estimand": question.name, **posterior_row(quantity, draws[..., k], question), "n": size}
        for k, (quantity, size) in enumerate(zip(quantities, sizes, strict=True))
    ]


def model_answers(fit: Fit, questions: Sequence[Question]) -> ModelAnswers:
    rows, unanswered = [], {}
    for question in questions:
        try:
            check_prediction(question, fit.model.outcome)
            rows += posterior_rows(fit, question)
        except Unanswerable as reason:
            unanswered[question.name] = str(reason)
    table = pd.DataFrame(rows).assign(analysis=fit.id, scenario="", converged=fit.converged)
    answered = [question for question in questions if question.name not in unanswered]
    cautions = subgroup_cautions(answered, fit.model.outcome) + [
        f"A posterior has no p-value, so its answer to {question.name} is not adjusted for "
        "multiplicity."
        for question in answered
        if question.criteria.multiplicity
    ]
    return ModelAnswers(fit.id, table, unanswered, cautions)
