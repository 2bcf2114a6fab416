"""What is true of each estimand in a simulated trial that has intercurrent events.

The trial's subjects are followed many times under every arm, with the same random numbers. An event
whose strategy is hypothetical never happens to them, and nobody goes unseen.
"""

from dataclasses import replace

import numpy as np

from mnarflow.analysis.estimands.asking import visit_weights, with_strategies
from mnarflow.analysis.estimands.deaths import Deaths, worst_asked
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.estimands.strategies import cells_after_death
from mnarflow.core.terms import DEATH, HYPOTHETICAL, WHILE_ALIVE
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

    def cell_means(self, question: Question, members: Ints) -> Floats:
        """`members` are the positions in the trial of the question's subjects."""
        spec, outcome = question.spec, self.trial.model.outcome
        if spec.dropouts != "imputed":  # Nobody drops out of these worlds.
            return np.full(len(question.subgroups) * len(question.arms), np.nan)
        chosen = np.flatnonzero(np.isin(self.subjects, members))
        everyone = question.take(np.searchsorted(members, self.subjects[chosen]))
        weights = visit_weights(spec, self.trial.panel)
        everyone = replace(everyone, weights=weights, subject_weights=None, failed=None)
        first_visit, by_arm = int(outcome.spec.constrained), []
        hypothetical = (name for name, each in spec.strategies.items() if each == HYPOTHETICAL)
        for world in self._world(frozenset(hypothetical)):
            panel = world if chosen.size == self.subjects.size else world.take(chosen)
            deaths = Deaths(
                cells_after_death(spec, panel), spec.strategy_for(DEATH), worst_asked(spec, panel)
            )
            asked = with_strategies(replace(everyone, deaths=deaths), panel, first_visit)
            y = asked.with_worst(panel.y[:, asked.visits])
            if outcome.scale.is_overdispersed and not asked.responder:
                y = (
                    y
                    * outcome.rate_per
                    / np.exp(outcome.offset[self.subjects[chosen]][:, asked.visits])
                )
            counts = asked.has_summary & ~asked.died_under(WHILE_ALIVE)
            summary = np.where(counts, asked.summary(y, asked.has_failed), 0)
            by_arm.append(np.bincount(asked.group, summary) / np.bincount(asked.group, counts))
        return np.column_stack(by_arm).ravel()
