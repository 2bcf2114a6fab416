"""Data sets that have been completed, with the latent values and random numbers behind them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mnarflow.analysis.estimands.deaths import Deaths
from mnarflow.core.types import Bools, Floats
from mnarflow.model.families.base import Outcome
from mnarflow.model.likelihood.protocol import Completion

Deltas = Mapping[int, float]
"""By the arm's position."""


@dataclass(frozen=True, eq=False)
class CompletedSets:
    """`y`, and the `latent` values, `others` and `uniforms` behind it, are (set, subject, visit).

    The rest are (subject, visit): the cells that are `known` and so the same in every set, those
    `included` in the analysis, and the number of `steps` of delta that each takes.
    `level` and `seed` are for completing some subjects afresh. In a bootstrap, `counts` (set,
    subject) says how many times each set's resample has each subject.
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
    level: int
    seed: int
    counts: Floats | None = None

    def observe(self, cells: Bools, shift: Floats | float = 0.0) -> Floats:
        """The outcomes (set, cell) of some cells, with `shift` added to their latent values."""
        others = [predictor[:, cells] for predictor in self.others]
        latent = self.latent[:, cells] + shift
        return self.outcome.observe(self.values, latent, others, self.uniforms[:, cells])

    def moved(self, shift: Floats) -> "CompletedSets":
        """With `shift` (subject, visit) added to the imputed cells' latent values."""
        cells, y = (shift != 0) & ~self.known, self.y.copy()
        y[:, cells] = self.observe(cells, shift[cells])
        return replace(self, y=y, latent=self.latent + shift * cells)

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
        return np.stack([self.at(t, deltas) for t in range(self.y.shape[2])], axis=-1)

    def with_deaths(self, deaths: Deaths | None) -> "CompletedSets":
        """With the strategy for death applied to the sets themselves, as for an export."""
        if deaths is None or deaths.strategy == "hypothetical":
            return self
        if deaths.strategy == "while_alive":
            return replace(self, included=self.included & ~deaths.after)
        y, steps = np.where(deaths.after, deaths.worst, self.y), self.steps * ~deaths.after
        return replace(self, y=y, known=self.known | deaths.after, steps=steps)


def sets_of(
    outcome: Outcome,
    values: Floats,
    completion: Completion,
    known: Bools,
    rng: np.random.Generator,
    level: int = 0,
) -> CompletedSets:
    y, latent = completion.y, completion.latent
    others, uniforms = outcome.other_predictors(values, outcome.cells), rng.random(y.shape)
    drawn = ~known
    uniforms[:, drawn] = outcome.uniforms_behind(
        values,
        y[:, drawn],
        latent[:, drawn],
        [predictor[:, drawn] for predictor in others],
        uniforms[:, drawn],
    )
    everywhere, nowhere = np.ones(known.shape, bool), np.zeros(known.shape)
    return CompletedSets(
        outcome=outcome,
        values=values,
        y=y,
        latent=latent,
        others=others,
        uniforms=uniforms,
        known=known,
        included=everywhere,
        steps=nowhere,
        level=level,
        seed=int(rng.integers(2**62)),
    )
