"""An ordinal outcome, whose arms are also compared by their distributions over the categories."""

from typing import Any

import numpy as np

from mnarflow.analysis.estimands.question import Quantity, Question
from mnarflow.analysis.regressions.common_odds import CommonOdds
from mnarflow.analysis.regressions.ranks import RankRegression, Wins
from mnarflow.analysis.regressions.regression import Regression
from mnarflow.analysis.responses.base import Response
from mnarflow.core.errors import Unanswerable
from mnarflow.core.measures import (
    COMMON_ODDS_RATIO,
    ODDS_RATIO,
    PROBABILITY,
    RANKED,
    WIN_PROBABILITY,
    category_probability,
)
from mnarflow.core.types import Floats
from mnarflow.inference.posterior import Fit
from mnarflow.model.families.base import Outcome


class OrdinalResponse(Response):
    contrasts = (WIN_PROBABILITY, COMMON_ODDS_RATIO)
    predicted_contrasts = (WIN_PROBABILITY,)
    resamples_contrasts = True

    def applies(self) -> bool:
        return self.scale.is_ordinal

    def regression(
        self, outcome: Outcome, question: Question, *more: Any, **keys: Any
    ) -> Regression:
        if question.criteria.measure == COMMON_ODDS_RATIO.name:
            return CommonOdds(outcome, question, *more, **keys)
        if (
            _has_ranks(question)
            and len(question.arms) > 1
            and question.criteria.measure not in RANKED
        ):
            return RankRegression(outcome, question, *more, **keys)
        return super().regression(outcome, question, *more, **keys)

    def predicted(self, fit: Fit, question: Question, count: int) -> tuple[list[Quantity], Floats]:
        if not _has_ranks(question):
            return super().predicted(fit, question, count)
        if question.spec.by is not None or question.visit not in fit.posterior["visit"].values:
            quantities, draws = self.implied(fit.model.outcome, fit.values(count), question)
            return quantities, draws.reshape(fit.posterior.sizes["chain"], -1, len(quantities))
        stored = fit.posterior[PROBABILITY].sel(visit=question.visit)
        return _quantities(stored.values, list(map(str, stored["category"].values)), question)

    def implied(
        self, outcome: Outcome, values: Floats, question: Question
    ) -> tuple[list[Quantity], Floats]:
        if not _has_ranks(question):
            return super().implied(outcome, values, question)
        outcome = outcome.at_times(question.times)
        by_group = [outcome.for_subgroup(each).arm_summaries(values) for each in question.members]
        probabilities = np.concatenate(by_group, axis=1)[:, :, question.visits[0]]
        return _quantities(probabilities, list(outcome.panel.categories or ()), question)

    def check_question(self, question: Question) -> None:
        measure = question.headline(self.scale)
        if measure is ODDS_RATIO and not question.responder:
            raise Unanswerable(
                f"an ordinal outcome has no {measure.name}. Ask for its {COMMON_ODDS_RATIO.name}"
            )
        super().check_question(question)
        if measure in self.contrasts and question.responder:
            raise Unanswerable(f"a responder has no {measure.name}")
        if measure is COMMON_ODDS_RATIO and question.combines_visits:
            raise Unanswerable("a common odds ratio is of one visit")
        if measure is WIN_PROBABILITY and not _has_ranks(question):
            raise Unanswerable(
                "a win probability is of one visit, and of arms whose weights sum to 1 on each side"
            )


def _has_ranks(question: Question) -> bool:
    """Whether it compares distributions of categories. An average of visits has none."""
    sides = (weights[weights > 0].sum() for weights in question.contrasts.values())
    return not (question.responder or question.combines_visits) and np.allclose(list(sides), 1)


def _quantities(
    probabilities: Floats, categories: list[str], question: Question
) -> tuple[list[Quantity], Floats]:
    wins = Wins(question)
    each = [
        Quantity(category_probability(category), arm, subgroup)
        for subgroup in question.subgroups
        for arm in question.arms
        for category in categories
    ]
    flat = probabilities.reshape(*probabilities.shape[:-2], -1)
    return [*wins.quantities, *each], np.concatenate([wins(probabilities), flat], axis=-1)
