"""Step 1: the draws of the parameters that will impute."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mnarflow.analysis.events import Events
from mnarflow.analysis.imputation_model import ImputationModel, imputation_model
from mnarflow.analysis.settings import AnalysisSpec
from mnarflow.core.types import Floats
from mnarflow.inference.job import MapTasks, run_here
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.posterior import Fit
from mnarflow.model.joint import JointModel

_MOST_CELLS = 3_000_000
_LEAST_SETS = 40


@dataclass(frozen=True, eq=False)
class ImputingDraws:
    """`fit` is that of the `imputing` model. `analysed` is the fit that the analysis names."""

    fit: Fit
    count: int
    imputing: ImputationModel
    analysed: Fit
    events: Events | None = None

    @property
    def model(self) -> JointModel:
        return self.imputing.model

    @cached_property
    def values(self) -> Floats:
        """(draw, value), in order within each chain. A short fit's draws are used again."""
        spaced = self.fit.values(self.count)
        return spaced[np.arange(self.count) * len(spaced) // self.count]


def take_draws(
    fit: Fit,
    count: int | None = None,
    spec: AnalysisSpec | None = None,
    map_tasks: MapTasks = run_here,
) -> ImputingDraws:
    """They are the fit's own, unless the analysis's events or terms call for another fit."""
    affordable = max(_MOST_CELLS // fit.panel.y.size, _LEAST_SETS)
    count = count or min(fit.scale.completed_sets, affordable)
    if spec is None:
        return ImputingDraws(fit, count, ImputationModel(fit.job, fit.panel), fit)
    imputing = imputation_model(fit.job, spec)
    own = fit_model(imputing.job, map_tasks) if imputing.is_new else fit
    return ImputingDraws(own, count, imputing, fit, spec.events)
