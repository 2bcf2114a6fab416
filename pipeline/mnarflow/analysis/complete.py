"""Step 2: complete the data once for each draw, under an assumption about the missing values.

Every assumption starts from the same completion by the model, and changes its latent values. So
all scenarios share their random numbers, and differ by their assumptions alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mnarflow.analysis.draws import Draws
from mnarflow.analysis.events import NOT_IMPUTED, STRATEGIES, Events, events_of_dropout
from mnarflow.analysis.reference import reference_latent, reference_predictors
from mnarflow.analysis.settings import AnalysisSpec
from mnarflow.core.types import Bools, Floats
from mnarflow.data.panel import Panel
from mnarflow.model.families.base import Outcome
from mnarflow.model.likelihood.protocol import Completion

Deltas = Mapping[int, float]
"""By the arm's position."""


@dataclass(frozen=True, eq=False)
class CompletedSets:
    """`y`, and the `latent` values, `others` and `uniforms` behind it, are (set, subject, visit).

    The rest are (subject, visit): the cells that are `known` and so the same in every set, those
    `included` in the analysis, and the number of `steps` of delta that each takes.
    """

    outcome: Outcome
    values: Floats
    y: Floats
    latent: Floats
    others: list[Floats]
    uniforms: Floats
    known: Bools
    included: Bools
    steps: Floats

    def observe(self, cells: Bools, shift: Floats | float = 0.0) -> Floats:
        """The outcomes (set, cell) of some cells, with `shift` added to their latent values."""
        others = [predictor[:, cells] for predictor in self.others]
        latent = self.latent[:, cells] + shift
        return self.outcome.observe(self.values, latent, others, self.uniforms[:, cells])

    def at(self, visit: int, deltas: Deltas) -> Floats:
        """The outcomes (set, subject) of one visit, with each arm's delta."""
        by_arm = np.array([deltas.get(arm, 0.0) for arm in range(len(self.outcome.panel.arms))])
        shift = self.steps[:, visit] * by_arm[self.outcome.panel.arm]
        cells = np.zeros(self.steps.shape, bool)
        cells[:, visit] = shift != 0
        y = self.y[..., visit].copy()
        y[:, shift != 0] = self.observe(cells, shift[shift != 0])
        return y

    def shifted(self, deltas: Deltas) -> Floats:
        """The outcomes (set, subject, visit), with each arm's delta."""
        return np.stack([self.at(visit, deltas) for visit in range(self.y.shape[2])], axis=-1)


def complete_by_model(draws: Draws, purpose: str = "sensitivity") -> CompletedSets:
    """Under the fitted model's own assumption. `purpose` names the stream of random numbers."""
    rng = draws.fit.job.rng(purpose)
    completion = draws.model.complete(draws.values, rng, draws.fit.level)
    outcome = draws.model.outcome
    return sets_of(outcome, draws.values, completion, outcome.panel.observed, rng)


def sets_of(
    outcome: Outcome, values: Floats, completion: Completion, known: Bools, rng: np.random.Generator
) -> CompletedSets:
    y, latent = completion.y, completion.latent
    others, uniforms = outcome.other_predictors(values, outcome.cells), rng.random(y.shape)
    drawn = ~known
    uniforms[:, drawn] = outcome.uniforms_behind(
        values, y[:, drawn], latent[:, drawn], [own[:, drawn] for own in others], uniforms[:, drawn]
    )
    everywhere, nowhere = np.ones(known.shape, bool), np.zeros(known.shape)
    return CompletedSets(outcome, values, y, latent, others, uniforms, known, everywhere, nowhere)


def assume(sets: CompletedSets, spec: AnalysisSpec, panel: Panel | None = None) -> CompletedSets:
    """Change sets completed under MAR to the analysis's method and its events' strategies.

    `panel` says who dropped out and when, if the outcome model's own does not.
    """
    outcome, panel = sets.outcome, panel or sets.outcome.panel
    events = events_of_dropout(panel, spec.strategy, spec.events)
    redrawn = events.reference_based(panel) & ~sets.known
    changed = replace(
        sets,
        latent=reference_latent(outcome, sets.values, sets.latent, events, redrawn),
        others=reference_predictors(outcome, sets.values, sets.others, events, redrawn),
    )
    y, composite = sets.y.copy(), events.cells(panel, "composite")
    y[:, redrawn] = changed.observe(redrawn)
    y[:, composite] = events.worst
    return replace(
        changed,
        y=y,
        known=sets.known | composite,
        included=~events.cells(panel, "while_alive"),
        steps=_steps(panel, events, spec),
    )


def _steps(panel: Panel, events: Events, spec: AnalysisSpec) -> Floats:
    after = panel.after_dropout | (events.cells(panel, *STRATEGIES) & ~panel.observed)
    shifted = (after | (panel.gaps & spec.gaps)) & ~events.cells(panel, *NOT_IMPUTED)
    if spec.reasons is not None:
        shifted &= np.isin(events.reason, spec.reasons)[:, None]
    return shifted * (np.maximum(np.cumsum(after, axis=1), 1) if spec.accumulate else 1.0)
