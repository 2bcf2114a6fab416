"""Win odds and the net benefit of each completed set, with death as the worst outcome.

Every treated subject is compared with every control (Finkelstein and Schoenfeld 1999). One sort
does that: a subject's placement is the share of the other side whom they beat. The variance is
DeLong's, from the placements, and covariates adjust it as in Koch et al. (1998).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.regressions.comparisons import Comparisons
from mnarflow.analysis.regressions.regression import Regression
from mnarflow.analysis.regressions.set_estimates import SetEstimates
from mnarflow.core.errors import Unanswerable
from mnarflow.core.measures import DIED, PAIRS, RANKED
from mnarflow.core.phrases import agreeing
from mnarflow.core.terms import COMPOSITE
from mnarflow.core.types import Bools, Floats
from mnarflow.data.panel import Panel
from mnarflow.model.clusters import (
    allocate_unevenly,
    centre_columns,
    is_stratum_uneven,
    randomised_clusters,
)
from mnarflow.model.families.base import Outcome

_MOST_VALUES = 500_000


def check_pairwise(question: Question, panel: Panel) -> None:
    """Raise `Unanswerable` unless the pairs are a fair comparison."""
    if not np.allclose([each[each > 0].sum() for each in question.contrasts.values()], 1):
        raise Unanswerable("wins are between arms whose weights sum to 1 on each side")
    if randomised_clusters(panel) is not None:
        raise Unanswerable(
            "its variance takes subjects as independent, and whole clusters were randomised"
        )
    is_uneven = any(is_stratum_uneven(panel, name) for name in panel.strata or ())
    if is_uneven or (centre_columns(panel).size and allocate_unevenly(panel)):
        raise Unanswerable(
            "the arms' shares differ between strata or centres, which a comparison of all pairs "
            "would confound with the arms"
        )


def death_order(panel: Panel) -> Floats:
    """By subject, a number that is higher for a later death.

    A death with no day takes the middle day of the deaths between the same two visits.
    """
    if panel.death is None:
        return np.zeros(panel.arm.size)
    day = np.full(panel.arm.size, np.nan) if panel.death_day is None else panel.death_day
    died = panel.after_death[:, -1]
    if not np.isnan(day[died]).any():
        return np.nan_to_num(day)
    if panel.planned_exposure is not None:
        return panel.seen_exposure
    middle = pd.Series(day).groupby(panel.death).transform("median").fillna(0)
    places = np.column_stack([panel.death, np.where(np.isnan(day), middle, day)])
    return np.unique(places, axis=0, return_inverse=True)[1].ravel() * 1.0


def unordered_deaths(questions: Sequence[Question], panel: Panel) -> list[str]:
    undated = np.isnan(panel.death_day) if panel.death_day is not None else True
    return [
        f"In {question.name}, {agreeing(count, 'death has', 'deaths have')} no day, so the order "
        "of deaths is judged by when each subject was last seen. Give data.death a date or study "
        "day."
        for question in questions
        if question.criteria.measure in RANKED
        and (count := int((question.died_under(COMPOSITE) & undated).sum()))
    ]


class _Ranking:
    """Each set's subjects in order, with the ends of the run of ties in which each stands."""

    def __init__(self, standing: Floats) -> None:
        self.order = np.argsort(standing, axis=1)
        in_order, places = np.take_along_axis(standing, self.order, 1), np.arange(standing.shape[1])
        is_first = np.diff(in_order, axis=1, prepend=-np.inf) > 0
        first = np.maximum.accumulate(is_first * places, axis=1)
        is_last = np.roll(is_first, -1, axis=1)
        past = np.minimum.accumulate(np.where(is_last, places + 1, places.size)[:, ::-1], axis=1)
        self.first, self.past = np.empty((2, *standing.shape), np.int64)
        np.put_along_axis(self.first, self.order, first, 1)
        np.put_along_axis(self.past, self.order, past[:, ::-1], 1)

    def placements(self, weights: Floats) -> tuple[Floats, Floats]:
        """By set and subject, the total of the `weights` below them, and of those above."""
        total = np.take_along_axis(weights, self.order, 1).cumsum(axis=1)
        total = np.pad(total, ((0, 0), (1, 0)))
        below, up_to = (np.take_along_axis(total, end, 1) for end in (self.first, self.past))
        return below, total[:, -1:] - up_to


class PairwiseWins(Regression):
    """Its quantities are each cell's deaths, the two contrasts, and then the `PAIRS`."""

    def __init__(
        self, outcome: Outcome, question: Question, included: Bools, known: Floats, **keys: Any
    ) -> None:
        panel, covariates = outcome.panel, keys.pop("covariates", None)
        self._exposure = np.exp(outcome.offset[:, question.visits])
        super().__init__(
            outcome, question, included, known, covariates=np.zeros((panel.arm.size, 0)), **keys
        )
        self._dead = question.died_under(COMPOSITE)[self.included]
        self._deaths = np.unique(death_order(panel)[self.included], return_inverse=True)[1]
        self._in_cell = np.eye(self.cells)[question.cells(panel.arm)[self.included]].T
        self._stated = None if covariates is None else covariates[self.included]
        measure = question.headline(outcome.scale)
        self._contrasts = [
            Comparisons(question, each)
            for each in sorted(RANKED.values(), key=lambda each: each is not measure)
        ]
        self._mixing = np.vstack([each.mixing for each in self._contrasts])
        compared = self._contrasts[1].quantities
        self.quantities = [
            *question.of_each_cell(DIED),
            *(quantity for each in self._contrasts for quantity in each.quantities),
            *(each._replace(measure=kind) for each in compared for kind in PAIRS),
        ]
        self.subjects = question.sizes(self.quantities, self.included)
        self.df = float(self._dead.size - self.cells)

    def _standing(self, y: Floats) -> Floats:
        """(set, subject): higher is better, and the dead are lowest, in order of death."""
        question = self.question
        score = question.summary(question.with_worst(y) / self._exposure, self._failed)
        score = np.where(self._dead, 0, question.delta_sign * score[:, self.included])
        size = np.abs(score).max() or 1.0
        # Equal scores stay tied, whatever an average or an exposure did to their last digits.
        return np.where(
            self._dead, self._deaths - self._deaths.size - 2.0, np.round(score / size, 12)
        )

    def __call__(self, y: Floats) -> SetEstimates:
        parts = []
        for some in np.array_split(y, math.ceil(y[..., 0].size / _MOST_VALUES)):
            estimates, influence = self._analysed(some, np.ones((len(some), self._dead.size)))
            covariances = influence @ influence.swapaxes(1, 2)
            variances = np.diagonal(covariances, axis1=1, axis2=2)
            parts.append(
                SetEstimates(
                    self.quantities,
                    estimates,
                    variances,
                    self.df,
                    self.subjects,
                    covariance=covariances.mean(axis=0),
                )
            )
        return SetEstimates.joined(parts)

    def resampled(self, y: Floats, counts: Floats) -> tuple[Floats, bool]:
        pieces = math.ceil(y[..., 0].size / _MOST_VALUES)
        pairs = zip(
            np.array_split(y, pieces), np.array_split(counts[:, self.included], pieces), strict=True
        )
        return np.vstack([self._analysed(*pair)[0] for pair in pairs]), False

    def _analysed(self, y: Floats, counts: Floats) -> tuple[Floats, Floats]:
        """The estimates (set, quantity), and each subject's part in their errors."""
        ranking, sizes = _Ranking(self._standing(y)), counts @ self._in_cell.T
        if sizes.min() < 2:
            raise Unanswerable("an arm of some subgroup has too few subjects to compare")
        shares = self._in_cell * counts[:, None] / sizes[..., None]
        died = shares @ self._dead
        spread = self._spread(
            np.broadcast_to(self._dead * 1.0, counts.shape)[:, None], shares, sizes
        )
        estimates, influence = [died], [shares * spread]
        log_odds, of_log_odds, kinds, of_kinds = [], [], [], []
        for weights in self._contrasts[0].weights:
            treated, control = np.maximum(weights, 0) @ shares, np.maximum(-weights, 0) @ shares
            against_control = self._outcomes(ranking, control)
            # A control's losses are the treated arm's wins.
            each = np.where(
                (treated > 0)[:, None], against_control, self._outcomes(ranking, treated)[:, ::-1]
            )
            kinds.append((against_control * treated[:, None]).sum(axis=2))
            of_kinds.append(self._spread(each, shares, sizes) * (treated + control)[:, None])
            worth = np.array([1, 1, 0.5, 0, 0])
            p, of_p = kinds[-1] @ worth, worth @ of_kinds[-1]
            if self._stated is not None:
                p, of_p = self._adjusted(p, of_p, treated - control, counts, shares, sizes)
            if not (np.abs(p - 0.5) < 0.5 - 1e-9).all() or not of_p.any(axis=1).all():
                raise Unanswerable(
                    "one arm wins every pair, or all are tied, so the odds have no interval"
                )
            log_odds.append(special.logit(p))
            of_log_odds.append(of_p / (p * (1 - p))[:, None])
        estimates += [np.column_stack(log_odds) @ self._mixing.T, *kinds]
        influence += [self._mixing @ np.stack(of_log_odds, axis=1), *of_kinds]
        return np.hstack(estimates), np.concatenate(influence, axis=1)

    def _outcomes(self, ranking: _Ranking, others: Floats) -> Floats:
        """(set, kind of pair, subject): how each fares against those who have these weights."""
        below, above = ranking.placements(others)
        dead = (others @ self._dead)[:, None]
        wins_by_life, losses_by_life = np.where(self._dead, below, dead), above * self._dead
        kinds = (
            wins_by_life,
            below - wins_by_life,
            1 - below - above,
            above - losses_by_life,
            losses_by_life,
        )
        return np.maximum(np.stack(kinds, axis=1), 0)

    def _spread(self, values: Floats, shares: Floats, sizes: Floats) -> Floats:
        """Values (set, column, subject) less their cell's mean, scaled for a divisor of n − 1."""
        centred = values - (values @ shares.swapaxes(1, 2)) @ self._in_cell
        return centred * (np.sqrt(sizes / (sizes - 1)) @ self._in_cell)[:, None]

    def _adjusted(
        self, p: Floats, of_p: Floats, signed: Floats, counts: Floats, shares: Floats, sizes: Floats
    ) -> tuple[Floats, Floats]:
        """Take away what the chance difference in the covariates' means explains."""
        assert self._stated is not None
        x = (
            (self._stated - self._stated.mean(axis=0)) / np.maximum(self._stated.std(axis=0), 1e-12)
        ).T
        of_gap = (
            self._spread(np.broadcast_to(x, (len(p), *x.shape)), shares, sizes) * signed[:, None]
        )
        per_copy = of_gap / np.maximum(counts, 1)[:, None]
        inverse = np.linalg.pinv(per_copy @ of_gap.swapaxes(1, 2), rcond=1e-10, hermitian=True)
        slopes = (inverse @ (per_copy @ of_p[..., None]))[..., 0]
        return p - (slopes * (signed @ x.T)).sum(axis=1), of_p - (slopes[:, None] @ of_gap)[:, 0]
