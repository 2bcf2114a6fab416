"""The true effect if a sensitivity analysis's own assumption holds.

The observed data are the same under every such assumption, so one fit to a simulated trial can be
judged against each of them.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mnarflow.analysis.complete import assume, sets_of
from mnarflow.analysis.mixture import log_lambdas, multiplied, normals_for, setting_name
from mnarflow.analysis.settings import AnalysisSpec
from mnarflow.core.types import Floats
from mnarflow.simulation.trial import Effects, Trial, model_on

_SUBJECTS = 40_000


class Population:
    """Many copies of a trial's subjects, with new outcomes and dropout."""

    def __init__(self, trial: Trial) -> None:
        self.trial, blank, values = trial, trial.model.panel, trial.values
        size = len(blank.subjects)
        copies = blank.take(np.tile(np.arange(size), math.ceil(_SUBJECTS / size)))
        model = model_on(copies, trial.truth)
        full, missing = model.simulate(values, trial.rng)
        self.panel = replace(copies, y=np.where(missing, np.nan, full.y))
        self.sets = sets_of(model.outcome, values[None], full[None], ~missing, trial.rng)

    def effects(self, spec: AnalysisSpec, settings: Mapping[str, Any]) -> Effects:
        """`settings` are one scenario's, by the names of their columns."""
        panel, rng = self.panel, self.trial.rng
        sets = assume(self.sets, spec, panel)
        if spec.method == "pattern_mixture":
            means = {key: settings[setting_name(key)] for key in spec.rate_grid}
            ratios = log_lambdas(panel, spec, means, settings["c"], normals_for(panel, 1, rng))
            y = multiplied(sets, panel, ratios, rng.random(sets.y.shape))
        else:
            y = sets.shifted(
                {k: settings.get(f"delta[{a}]", 0.0) for k, a in enumerate(panel.arms)}
            )
        return self.trial.effects_of(
            self.trial.moved_means(self._means(self.sets.y), self._means(y))
        )

    def _means(self, y: Floats) -> Floats:
        rates = y[0] * np.exp(-self.sets.outcome.offset)
        return np.stack(
            [rates[self.panel.arm == k].mean(axis=0) for k in range(len(self.panel.arms))]
        )
