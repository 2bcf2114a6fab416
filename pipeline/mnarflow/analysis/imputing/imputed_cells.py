"""Completed sets, kept as their imputed values alone, so that a large trial can have many."""

import numpy as np

from mnarflow.analysis.imputing.sets import CompletedSets
from mnarflow.core.types import Floats
from mnarflow.model.families.base import Outcome


class ImputedCells:
    def __init__(self, sets: CompletedSets) -> None:
        drawn = ~sets.known
        self._values = sets.values
        self._known = np.where(drawn, np.nan, sets.y[0])
        self._subject, self._visit = np.nonzero(drawn)
        self._y = sets.y[:, drawn]
        # A continuous outcome moves with its latent value, and so needs nothing else.
        behind = [] if sets.outcome.scale.is_linear else [sets.latent, sets.uniforms, *sets.others]
        self._behind = [array[:, drawn] for array in behind]

    def at(self, outcome: Outcome, visit: int, shift: Floats) -> Floats:
        """The outcomes (set, subject) of one visit, with each subject's latent value shifted."""
        cells = np.flatnonzero(self._visit == visit)
        y = np.tile(self._known[:, visit], (len(self._y), 1))
        y[:, self._subject[cells]] = self._y[:, cells]
        moved = cells[shift[self._subject[cells]] != 0]
        subjects = self._subject[moved]
        if not self._behind:
            y[:, subjects] += shift[subjects]
        elif moved.size:
            latent, uniforms, *others = (array[:, moved] for array in self._behind)
            shifted = latent + shift[subjects]
            y[:, subjects] = outcome.observe(self._values, shifted, others, uniforms)
        return y
