"""A model's own answer: predict every subject under each arm, for each draw, and average."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mnarflow.analysis.estimands.answerable import (
    answerable,
    check_contrast_is_free,
    check_model_answers,
    check_rule,
    check_strategies_of_a_model,
    subgroup_cautions,
)
from mnarflow.analysis.estimands.question import Quantity, Question
from mnarflow.analysis.regressions.pool import average_error
from mnarflow.analysis.responses.registry import response_of
from mnarflow.core.errors import Unanswerable
from mnarflow.core.findings import cautions_of
from mnarflow.core.phrases import listing
from mnarflow.core.types import Floats
from mnarflow.inference.diagnostics import quantile_error
from mnarflow.inference.outline import outline
from mnarflow.inference.posterior import Fit
from mnarflow.model.families.base import Outcome
from mnarflow.results.analyses import ModelAnswers

_SUBGROUP_DRAWS = 4000
_RESPONDER_DRAWS = 1200
_DRAWS_AT_ONCE, _PLACES = 20, 500
_COPIES = 20
"""Each subject is simulated this often for a draw, which adds under 1/20 to a risk's variance."""
_LEAST_COPIES, _MOST_SIMULATED = 5, 20_000


def cell_means(
    outcome: Outcome, values: Floats, question: Question, rng: np.random.Generator
) -> Floats:
    """(draw, cell), at `values` (draw, value)."""
    weights, means = np.array(list(question.weights.values())), []
    outcome = outcome.at_times(question.times)
    for subgroup in map(outcome.for_subgroup, question.members):
        if question.responder is None:
            means.append(subgroup.arm_means(values)[..., question.visits] @ weights)
        elif outcome.has_reml:
            means.append(_normal_risks(subgroup, values, question, rng))
        else:
            means.append(_risks(subgroup, values, question, rng))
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
    reads_baseline = bool(_baseline_columns(outcome, question))
    offsets = rng.integers(_PLACES, size=(len(values), len(outcome.panel.subjects)))
    for arm in range(len(question.arms)):
        subjects = np.flatnonzero(outcome.standard_subjects(arm))
        cells, responds = outcome.cells_under(arm).take(subjects), question.responder.take(subjects)
        for at in range(0, len(values), _DRAWS_AT_ONCE):
            some = values[at : at + _DRAWS_AT_ONCE]
            matrices, kind = outcome.latent_covariance(some, cells)
            means, variance = outcome.latent_mean(some, cells), matrices @ weights @ weights
            mean = means @ weights
            if reads_baseline:  # The rule reads each subject's own, so predict them given it.
                slope = matrices[..., 0, :] @ weights / matrices[..., 0, 0]
                mean = mean + slope[:, kind] * (cells.y[:, 0] - means[..., 0])
                variance = variance - slope**2 * matrices[..., 0, 0]
            normals = quantiles[:, offsets[at : at + len(some), subjects]]
            count = responds(mean + np.sqrt(variance)[:, kind] * normals).sum(axis=(0, 2))
            risks.append((count + 0.5) / (_COPIES * subjects.size + 1))
    return np.concatenate(risks).reshape(len(question.arms), -1).T


def _risks(
    outcome: Outcome, values: Floats, question: Question, rng: np.random.Generator
) -> Floats:
    """Of being a responder (draw, arm). The arms share their random numbers."""
    assert question.responder is not None
    seeds, risks = rng.integers(2**62, size=len(values)), []
    baselines = _baseline_columns(outcome, question)
    for arm in range(len(question.arms)):
        subjects = np.flatnonzero(outcome.standard_subjects(arm))
        copies = min(_COPIES, max(_LEAST_COPIES, math.ceil(_MOST_SIMULATED / subjects.size)))
        subjects = np.tile(subjects, copies)
        model = outcome.simulating(outcome.cells_under(arm).take(subjects))
        responds, weights = question.responder.take(subjects), list(question.weights.values())
        for draw, seed in zip(values, seeds, strict=True):
            y = model.simulate(draw, np.random.default_rng(seed)).y
            # A simulated outcome goes with the baseline that was simulated beside it.
            rule = responds.reading(baselines, y[:, 0]) if baselines else responds
            # Half a responder keeps an odds ratio finite where the simulation has none.
            risks.append((rule(y[:, question.visits] @ weights).sum() + 0.5) / (subjects.size + 1))
    return np.reshape(risks, (len(question.arms), -1)).T


def _baseline_columns(outcome: Outcome, question: Question) -> list[str]:
    """The rule's columns that a constrained model has as its first visit."""
    if question.responder is None or not outcome.spec.constrained:
        return []
    return question.responder.names_of(outcome.panel.y[:, 0])


def question_draws(fit: Fit, question: Question) -> tuple[list[Quantity], Floats]:
    """Draws (chain, draw, quantity), on the scale on which each is pooled."""
    response = response_of(outline(fit), fit.scale)
    more, draws = response.predicted(fit, question, _SUBGROUP_DRAWS)
    if not response.has_arm_means:
        return more, draws
    stored, visits = fit.posterior["arm_mean"], list(question.of_visits)
    is_stored = set(visits) <= set(stored["visit"].values)
    if is_stored and question.responder is None and question.spec.by is None:
        means = stored.sel(visit=visits).values @ list(question.weights.values())
    else:
        values = fit.values(_RESPONDER_DRAWS if question.responder else _SUBGROUP_DRAWS)
        means = cell_means(fit.model.outcome, values, question, fit.job.rng("prediction"))
        means = means.reshape(fit.posterior.sizes["chain"], -1, means.shape[1])
    combine = question.combinations(fit.scale)
    if more:
        return [*combine.quantities, *more], np.concatenate([combine(means), draws], axis=-1)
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
    everyone = [int(fit.attrs["subjects"])] * len(quantities)
    sizes = question.sizes(quantities) if question.spec.by else everyone
    return [
        {"estimand": question.name, **posterior_row(quantity, draws[..., k], question), "n": size}
        for k, (quantity, size) in enumerate(zip(quantities, sizes, strict=True))
    ]


def check_prediction(question: Question, outcome: Outcome) -> None:
    response = response_of(outcome.panel, outcome.scale)
    response.check_question(question)
    check_model_answers(question, outcome)
    response.check_prediction(question, outcome)
    check_contrast_is_free(question, outcome)
    if question.spec.dropouts == "non_responders":
        raise Unanswerable(
            "a model predicts outcomes as if nobody dropped out. An analysis of completed data "
            "can count dropouts as non-responders"
        )
    check_strategies_of_a_model(question)
    check_rule(question, outcome)


def _check_stored_means(question: Question, fit: Fit) -> None:
    """Without its subjects a fit still has each arm's mean at each visit that it models."""
    response = response_of(outline(fit), fit.scale)
    response.check_question(question)
    response.check_prediction(question, None)
    if question.responder or question.spec.by:
        raise Unanswerable("a responder or a subgroup needs the subject data, which it lacks")
    check_strategies_of_a_model(question)
    for t, visit in zip(question.visits, question.of_visits, strict=True):
        is_stored = visit in fit.posterior["visit"].values
        if question.times and not is_stored:
            raise Unanswerable(
                "without its subject data it has results only at "
                f"{listing(outline(fit).visits, 12)}"
            )
        if not is_stored or (t == 0 and fit.spec.outcome.constrained and not question.spec.slope):
            why = "takes as its baseline" if t == 0 else "cannot estimate"
            raise Unanswerable(f"the model has no result at visit {visit}, which it {why}")


def model_answers(fit: Fit, questions: Sequence[Question]) -> ModelAnswers:
    if fit.has_subject_data:
        asked, findings = answerable(questions, lambda q: check_prediction(q, fit.model.outcome))
        findings += cautions_of(subgroups=subgroup_cautions(asked, fit.model.outcome))
    else:
        asked, findings = answerable(questions, lambda q: _check_stored_means(q, fit))
    unadjusted = [
        f"A posterior has no p-value, so its answer to {question.name} is not adjusted for "
        "multiplicity."
        for question in asked
        if question.criteria.multiplicity
    ]
    rows = [row for question in asked for row in posterior_rows(fit, question)]
    table = pd.DataFrame(rows).assign(analysis=fit.id, scenario="", converged=fit.converged)
    return ModelAnswers(fit.id, table, [*findings, *cautions_of(unadjusted=unadjusted)])
