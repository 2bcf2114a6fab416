"""What is true of a simulated trial of recurrent events, where part of each count is unseen."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.methods.base import Method
from mnarflow.core.types import Floats
from mnarflow.model.families.counts import NegativeBinomial
from mnarflow.results.scenarios import Scenario
from mnarflow.simulation.assessed import Assessor
from mnarflow.simulation.trial import Effects, Trial


class RecurrentAssessor(Assessor):
    """No event after withdrawal is simulated, so only their expectation is known."""

    def _as_assumed(self, method: Method, scenario: Scenario) -> tuple[Effects, None]:
        return assumed_effects(self.trial, method.spec, scenario), None

    def _true_wins(self, question: Question, y: Floats | None) -> Mapping[Any, float]:
        return {}


def assumed_effects(trial: Trial, spec: AnalysisSpec, scenario: Scenario) -> Effects:
    """The rates over the planned time, if a scenario's rule holds after each withdrawal."""
    outcome, panel, values = trial.model.outcome, trial.panel, trial.values[None]
    assert isinstance(outcome, NegativeBinomial)
    randomised, control = (
        np.exp(outcome.latent_mean(values, cells) - cells.offset)[0, :, 0]
        for cells in (outcome.cells, outcome.cells_under(0))
    )
    seen, unseen = panel.seen_exposure, panel.unseen_exposure
    size = values[0, outcome.size_position]
    after = {
        "mar": randomised,
        "jump_to_reference": control,
        # Few events, judged against the control's rate, imply a low frailty.
        "copy_reference": control * (size + randomised * seen) / (size + control * seen),
    }[spec.strategy]
    after = np.where(np.isin(panel.arms, spec.arms or panel.arms)[panel.arm], after, randomised)
    deltas = np.array(list(scenario.deltas(panel.arms).values()))
    events = randomised * seen + after * np.exp(deltas[panel.arm]) * unseen
    member = np.eye(len(panel.arms))[:, panel.arm]
    plain, moved = (member @ total[:, None] for total in (randomised * (seen + unseen), events))
    return trial.effects_of(trial.moved_means(plain, moved))
