"""An analysis's completed sets in batches, each of which any worker can make."""

import math
from typing import NamedTuple

import numpy as np

from mnarflow.analysis.estimands.deaths import Deaths
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.complete import assume, complete_batch
from mnarflow.analysis.imputing.draws import ImputingDraws, sets_at_once
from mnarflow.analysis.imputing.imputed_cells import ImputedCells
from mnarflow.analysis.imputing.rules import RETURN_TO_BASELINE
from mnarflow.analysis.imputing.sets import CompletedSets
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.core.tasks import MapTasks
from mnarflow.core.types import Bools, Floats
from mnarflow.model.families.base import Outcome

_MOST_VALUES_SENT = 30_000_000
"""Batches that workers make pass through the run's own process, which has to hold them all."""


def visit_questions(outcome: Outcome, deaths: Deaths | None = None) -> list[Question]:
    """Each arm against control, at every visit that the model compares."""
    visits = [
        t for t in np.flatnonzero(outcome.compared).tolist() if t or not outcome.spec.constrained
    ]
    return [Question.at_visit(outcome.panel, visit, deaths=deaths) for visit in visits]


class Population(NamedTuple):
    """All that a question changes in the imputations: whose mean a return to baseline takes."""

    by: str | None = None
    survivors: bool = False


def population_of(question: Question, spec: AnalysisSpec) -> Population:
    if RETURN_TO_BASELINE not in spec.strategies:
        return Population()
    return Population(question.spec.by, bool(question.died_under("while_alive").any()))


class Batch(NamedTuple):
    """Some sets under the analysis's assumption, for each population asked about, and under MAR.

    `included`, `steps` and `known` are as in `Scenarios`. Few methods need the sets `whole`.
    """

    assumed: dict[Population, ImputedCells]
    mar: ImputedCells
    included: Bools
    steps: Floats
    known: Floats
    whole: CompletedSets | None


def batch_of(by_model: CompletedSets, outcome: Outcome, spec: AnalysisSpec) -> Batch:
    """`outcome` is the analysis's model, which need not be the one that imputed."""
    asked = (*visit_questions(outcome, spec.deaths), *spec.questions)
    questions = {population_of(question, spec): question for question in asked}
    assumed = {}
    for population, question in questions.items():
        sets = assume(by_model, spec, question=question)
        assumed[population] = ImputedCells(sets)
    if spec.departs_from_mar:
        mar = ImputedCells(assume(by_model, spec.under_mar()))
    else:
        mar = assumed[Population()]
    known = np.where(sets.known, sets.y[0], np.nan)
    whole = sets if spec.keeps_whole_sets else None
    return Batch(assumed, mar, sets.included, sets.steps, known, whole)


def count_batches(draws: ImputingDraws, spec: AnalysisSpec) -> int:
    return 1 if spec.keeps_whole_sets else math.ceil(draws.count / sets_at_once(draws.fit.panel))


def drawn_batch(draws: ImputingDraws, spec: AnalysisSpec, number: int) -> Batch:
    """Each batch has random numbers of its own, so that it is the same wherever it is made."""
    values = np.array_split(draws.values, count_batches(draws, spec))[number]
    job = draws.fit.job
    rng = job.rng("sensitivity", number) if number else job.rng("sensitivity")
    return batch_of(complete_batch(draws, values, rng), draws.analysed.model.outcome, spec)


def batches_by_workers(
    draws: ImputingDraws, spec: AnalysisSpec, map_tasks: MapTasks
) -> list[Batch] | None:
    """None unless completing the sets would take longer than sending them, as a filter's does."""
    count, panel = count_batches(draws, spec), draws.imputing.panel
    # A discrete value goes with its latent value and its uniform, and perhaps with those under MAR.
    values = draws.count * (~panel.observed).sum() * 3 * (1 + spec.departs_from_mar)
    if count == 1 or values > _MOST_VALUES_SENT or not draws.fit.model.outcome.is_filtered:
        return None
    return map_tasks(drawn_batch, [(draws, spec, number) for number in range(count)])
