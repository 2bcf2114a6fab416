"""What is true of each estimand in a simulated trial that has intercurrent events.

The trial's subjects are followed many times under every arm, with the same random numbers. An event
whose strategy is hypothetical never happens to them, and nobody goes unseen.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mnarflow.analysis.estimands.asking import visit_weights, with_strategies
from mnarflow.analysis.estimands.deaths import Deaths, worst_asked
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.estimands.strategies import cells_after_death
from mnarflow.core.measures import NET_BENEFIT, WIN_ODDS
from mnarflow.core.terms import COMPOSITE, DEATH, HYPOTHETICAL, WHILE_ALIVE
from mnarflow.core.types import Floats, Ints
from mnarflow.data.panel import Panel
from mnarflow.simulation.events import with_events_of
from mnarflow.simulation.trial import Trial, uneventful_by_arm


class PotentialOutcomes:
    def __init__(self, trial: Trial) -> None:
        self.trial, seed = trial, int(trial.rng.integers(2**62))
        self.starts, self.subjects = uneventful_by_arm(trial.model, trial.values, trial.truth, seed)
        self._blank = replace(trial.panel, covariates={}, events={}, death=None).take(self.subjects)
        self._worlds: dict[frozenset[str], list[Panel]] = {}

    def _world(self, without: frozenset[str]) -> list[Panel]:
        """By arm."""
        assert self.trial.happenings is not None
        if without not in self._worlds:
            courses = [self.trial.happenings.course(start, without) for start in self.starts]
            self._worlds[without] = [
                with_events_of(replace(self._blank, y=course.y), course.events)
                for course in courses
            ]
        return self._worlds[without]

    def _summaries(
        self, question: Question, members: Ints
    ) -> Iterator[tuple[Question, Panel, Floats]]:
        """By arm: the question as its copies meet it, those copies, and each one's summary."""
        spec, outcome = question.spec, self.trial.model.outcome
        chosen = np.flatnonzero(np.isin(self.subjects, members))
        everyone = question.take(np.searchsorted(members, self.subjects[chosen]))
        weights = visit_weights(spec, self.trial.panel)
        everyone = replace(everyone, weights=weights, subject_weights=None, failed=None)
        first_visit = int(outcome.spec.constrained)
        hypothetical = (name for name, each in spec.strategies.items() if each == HYPOTHETICAL)
        for world in self._world(frozenset(hypothetical)):
            panel = world if chosen.size == self.subjects.size else world.take(chosen)
            deaths = Deaths(
                cells_after_death(spec, panel), spec.strategy_for(DEATH), worst_asked(spec, panel)
            )
            asked = with_strategies(replace(everyone, deaths=deaths), panel, first_visit)
            y = asked.with_worst(panel.y[:, asked.visits])
            if outcome.scale.is_overdispersed and not asked.responder:
                exposure = np.exp(outcome.offset[self.subjects[chosen]][:, asked.visits])
                y = y * outcome.rate_per / exposure
            yield asked, panel, asked.summary(y, asked.has_failed)

    def cell_means(self, question: Question, members: Ints) -> Floats:
        """`members` are the positions in the trial of the question's subjects."""
        if question.spec.dropouts != "imputed":  # Nobody drops out of these worlds.
            return np.full(len(question.subgroups) * len(question.arms), np.nan)
        by_arm = []
        for asked, _, summary in self._summaries(question, members):
            counts = asked.has_summary & ~asked.died_under(WHILE_ALIVE)
            totals = np.bincount(asked.group, np.where(counts, summary, 0))
            by_arm.append(totals / np.bincount(asked.group, counts))
        return np.column_stack(by_arm).ravel()

    def standings(self, question: Question, members: Ints) -> tuple[Floats, Ints]:
        """Of each copy under each arm: a number that is higher for a better fate, and a cell."""
        standings, cells = [], []
        for arm, (asked, panel, summary) in enumerate(self._summaries(question, members)):
            counts = asked.has_summary & ~asked.died_under(WHILE_ALIVE)
            dead = -1e100 * panel.after_death.sum(axis=1)
            standings.append(
                np.where(asked.died_under(COMPOSITE), dead, asked.delta_sign * summary)[counts]
            )
            cells.append(asked.cells(np.full(summary.size, arm))[counts])
        return np.concatenate(standings), np.concatenate(cells)


def true_wins(
    question: Question, standing: Floats, cell: Ints
) -> dict[tuple[str, str, str], float]:
    """The win odds and net benefits, by measure, arm and subgroup."""
    true, in_order = {}, [np.sort(standing[cell == k]) for k in range(cell.max() + 1)]

    def beats(first: Floats, second: Floats) -> float:
        below = np.searchsorted(second, first, "left")
        up_to = np.searchsorted(second, first, "right")
        return float((below + up_to).mean() / 2 / second.size)

    for k, subgroup in enumerate(question.subgroups):
        arms = in_order[k * len(question.arms) :]
        for label, weights in question.contrasts.items():
            pairs = itertools.product(np.flatnonzero(weights > 0), np.flatnonzero(weights < 0))
            p = sum(-weights[a] * weights[b] * beats(arms[a], arms[b]) for a, b in pairs)
            true[WIN_ODDS.name, label, subgroup] = p / (1 - p)
            true[NET_BENEFIT.name, label, subgroup] = 2 * p - 1
    return true
