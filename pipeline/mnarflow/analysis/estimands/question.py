"""An estimand on one trial: a summary of each subject's outcomes, a population and a contrast.

Every way of answering gives each arm's mean in each subgroup, which are its cells. Most of what is
reported is a function of those, and a response may add contrasts that are not.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mnarflow.analysis.estimands.deaths import Deaths
from mnarflow.analysis.estimands.responder import Responder
from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.core.measures import (
    CONTRASTS,
    GEOMETRIC_MEAN,
    IDENTITY,
    INTERACTION,
    RATIO,
    Contrast,
    Link,
    Measure,
)
from mnarflow.core.terms import COMPOSITE, PRIMARY, WHILE_ALIVE
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.panel import Panel
from mnarflow.model.families.scales import BINARY, CONTINUOUS, Scale
from mnarflow.results.criteria import Criteria
from mnarflow.results.estimand import Estimand


class Quantity(NamedTuple):
    measure: Measure
    arm: str
    subgroup: str = ""


class _Combination(NamedTuple):
    """A quantity is the sum of the cells' means, on the `link`, times the `weights`."""

    quantity: Quantity
    link: Link
    weights: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Question(Estimand):
    """`weights` are by visit's position and sum to 1. `group` indexes `subgroups`, by subject.

    A slope's weights sum to 0. It has `deaths` if any precedes its last visit, and `failed` cells
    (subject, visit), which have the outcome `worst`, if another composite event does. If an event
    ends the time that it asks about, it has `subject_weights` (subject, its visit).
    With `times`, its visits are those times of a trial at own times, and not the trial's visits.
    """

    weights: Mapping[int, float]
    group: Ints
    subgroups: tuple[str, ...] = ("",)
    responder: Responder | None = None
    deaths: Deaths | None = None
    failed: Bools | None = None
    worst: float = np.nan
    subject_weights: Floats | None = None
    times: tuple[float, ...] = ()

    @classmethod
    def at_visit(
        cls, panel: Panel, visit: int, name: str = PRIMARY, deaths: Deaths | None = None
    ) -> "Question":
        """Each arm against control, at 95%."""
        each = np.eye(len(panel.arms)) - np.eye(len(panel.arms))[0]
        return cls(
            spec=EstimandSpec(name),
            visit=panel.visits[visit],
            of_visits=(panel.visits[visit],),
            weights={visit: 1.0},
            arms=panel.arms,
            contrasts=dict(zip(panel.arms[1:], each[1:], strict=True)),
            criteria=Criteria(better=panel.better),
            group=np.zeros(len(panel.subjects), np.int64),
            deaths=deaths and deaths.by_visit(visit),
        )

    @property
    def visits(self) -> list[int]:
        return list(self.weights)

    @property
    def members(self) -> list[Bools]:
        """For each subgroup, the subjects who are in it."""
        return [self.group == k for k in range(len(self.subgroups))]

    def of_each_cell(self, measure: Measure) -> list[Quantity]:
        return [Quantity(measure, arm, group) for group in self.subgroups for arm in self.arms]

    def cell_name(self, cell: int) -> str:
        """An arm within a subgroup, as a message says it."""
        group, arm = divmod(cell, len(self.arms))
        where = f" where {self.spec.by} is {self.subgroups[group]}" if self.spec.by else ""
        return self.arms[arm] + where

    def scale(self, outcome: Scale) -> Scale:
        if self.spec.slope:
            return CONTINUOUS
        return BINARY if self.responder else outcome

    @property
    def combines_visits(self) -> bool:
        """Whether a subject's summary is of several outcomes."""
        return len(self.of_visits) > 1

    @cached_property
    def has_summary(self) -> Bools:
        """By subject, whether it asks about any of their visits."""
        if self.subject_weights is None:
            return np.ones(self.group.size, bool)
        return np.asarray(self.subject_weights.any(axis=1))

    @cached_property
    def last_visits(self) -> Ints:
        """By subject, the position of the last visit that it asks about."""
        if self.subject_weights is None:
            return np.full(self.group.size, self.visits[-1])
        return ((self.subject_weights != 0) * self.visits).max(axis=1)

    def at_last_visit(self, cells: np.ndarray, visits: Sequence[int] | None = None) -> Any:
        """From (subject, visit), with all the trial's visits or only these."""
        last = self.last_visits if visits is None else np.searchsorted(visits, self.last_visits)
        return cells[np.arange(self.group.size), last]

    @property
    def has_failed(self) -> Bools:
        """By subject: a composite event, death or another, precedes their last visit."""
        died = self.died_under(COMPOSITE)
        return died if self.failed is None else died | self.at_last_visit(self.failed)

    @property
    def reads_outcome(self) -> Bools:
        """By subject, whether the answer depends on their outcome at their last visit."""
        return self.has_summary & ~self.has_failed & ~self.died_under(WHILE_ALIVE)

    def headline(self, outcome: Scale) -> Contrast:
        """The contrast that conclusions, interactions and tipping points are of."""
        if self.criteria.measure is None:
            return self.scale(outcome).contrasts[0]
        return CONTRASTS[self.criteria.measure]

    def died_under(self, strategy: str) -> Bools:
        """By subject: they died before its last visit, and this is the strategy for death."""
        if self.deaths is None or self.deaths.strategy != strategy:
            return np.zeros(self.group.size, bool)
        return self.deaths.after[:, self.visits[-1]]

    def with_worst(self, y: Floats) -> Floats:
        """The outcomes (..., subject, its visit), under any composite strategy."""
        if self.responder:
            return y
        if self.failed is not None:
            y = np.where(self.failed[:, self.visits], self.worst, y)
        if self.deaths is None or self.deaths.strategy != COMPOSITE:
            return y
        return np.where(self.deaths.after[:, self.visits], self.deaths.worst, y)

    def summary(self, y: Floats, failed: Bools) -> Floats:
        """(..., subject), from the outcomes (..., subject, visit) at its own visits.

        Subjects who have `failed` are on a responder rule's bad side, whatever their outcomes.
        """
        if (weights := self.subject_weights) is None:
            average = y @ np.array(list(self.weights.values()))
        else:
            average = np.einsum("...nt,nt->...n", np.where(weights != 0, y, 0), weights)
        if self.responder is None:
            return average
        return np.where(failed, float(self.criteria.better == "lower"), self.responder(average))

    def take(self, subjects: Ints) -> "Question":
        responder = self.responder and self.responder.take(subjects)
        deaths = self.deaths and replace(self.deaths, after=self.deaths.after[subjects])
        failed = None if self.failed is None else self.failed[subjects]
        weights = None if self.subject_weights is None else self.subject_weights[subjects]
        taken = replace(self, group=self.group[subjects], responder=responder, deaths=deaths)
        return replace(taken, failed=failed, subject_weights=weights)

    def cells(self, arm: Ints) -> Ints:
        """Each subject's."""
        return self.group * len(self.arms) + arm

    def combinations(self, outcome: Scale) -> "Combinations":
        scale = self.scale(outcome)
        one_arm, one_group = np.eye(len(self.arms)), np.eye(len(self.subgroups))
        terms, contrasts = [], scale.contrasts_for(self.criteria.measure)
        means = [scale.mean, GEOMETRIC_MEAN] if RATIO in contrasts else [scale.mean]
        for subgroup, group in zip(self.subgroups, one_group, strict=True):
            terms += [
                _Combination(Quantity(mean, arm, subgroup), IDENTITY, np.kron(group, by_arm))
                for mean in means
                for arm, by_arm in zip(self.arms, one_arm, strict=True)
            ]
            terms += [
                _Combination(
                    Quantity(contrast, label, subgroup), contrast.link, np.kron(group, by_arm)
                )
                for contrast in contrasts
                for label, by_arm in self.contrasts.items()
            ]
        if self.headline(outcome) not in contrasts:
            return Combinations(terms)  # Its interactions are not of the means.
        link = self.headline(outcome).link
        terms += [
            _Combination(Quantity(INTERACTION, label, subgroup), link, np.kron(group, by_arm))
            for subgroup, group in zip(
                self.subgroups[1:], one_group[1:] - one_group[0], strict=True
            )
            for label, by_arm in self.contrasts.items()
        ]
        return Combinations(terms)

    def sizes(self, quantities: list[Quantity], included: Bools | None = None) -> Ints:
        """The number of subjects behind each quantity: its subgroup's, or all."""
        counts = np.bincount(self.group, included, len(self.subgroups)).astype(np.int64)
        at = [self.subgroups.index(quantity.subgroup) for quantity in quantities]
        return counts[at] + counts[0] * np.array([q.measure is INTERACTION for q in quantities])


class Combinations:
    """From the cells' means (..., cell) to the quantities, each on the scale where it is pooled."""

    def __init__(self, terms: list[_Combination]) -> None:
        self.quantities = [term.quantity for term in terms]
        self.weights = np.array([term.weights for term in terms])
        self._links = [term.link for term in terms]

    def __call__(self, means: Floats) -> Floats:
        linked = {link: link.of(means) for link in set(self._links)}
        pairs = zip(self._links, self.weights, strict=True)
        return np.stack([linked[link] @ weights for link, weights in pairs], axis=-1)

    def jacobian(self, means: Floats) -> Floats:
        """(..., quantity, cell)."""
        slopes = {link: link.slope(means) for link in set(self._links)}
        return np.stack([slopes[link] for link in self._links], axis=-2) * self.weights
