"""Step 1: the draws of the parameters that will impute."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mnarflow.analysis.estimands.deaths import Deaths
from mnarflow.analysis.imputing.events import Events
from mnarflow.analysis.imputing.imputation_model import ImputationModel, imputation_model
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.core.tasks import MapTasks, run_here
from mnarflow.core.types import Floats
from mnarflow.data.panel import Panel
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.posterior import Fit
from mnarflow.model.joint import JointModel

_MOST_CELLS = 3_000_000
_LEAST_SETS = 40
ERROR_SHARE = 0.03
"""The most Monte Carlo error that an estimate has by default, as a share of its standard error."""


@dataclass(frozen=True, eq=False)
class ImputingDraws:
    """`fit` is that of the `imputing` model. `analysed` is the fit that the analysis names."""

    fit: Fit
    count: int
    imputing: ImputationModel
    analysed: Fit
    events: Events | None = None
    deaths: Deaths | None = None
    batches: Sequence[Any] | None = None
    """Their completed sets, if workers have made those already."""

    @property
    def model(self) -> JointModel:
        return self.imputing.model

    @cached_property
    def values(self) -> Floats:
        """(draw, value), in order within each chain. A short fit's draws are used again."""
        spaced = self.fit.values(self.count)
        return spaced[np.arange(self.count) * len(spaced) // self.count]


def sets_at_once(panel: Panel) -> int:
    """As many completed sets as are cheap to hold whole."""
    return max(_MOST_CELLS // panel.y.size, _LEAST_SETS)


def first_count(fit: Fit) -> int:
    """The family's usual number of sets, or in a large trial as many as are cheap."""
    return min(fit.scale.completed_sets, sets_at_once(fit.panel))


def sets_needed(missing_information: float) -> int:
    """The Monte Carlo variance of m sets' mean is this share of the whole variance, over m."""
    return 10 * math.ceil(missing_information / ERROR_SHARE**2 / 10)


def take_draws(
    fit: Fit,
    count: int | None = None,
    spec: AnalysisSpec | None = None,
    map_tasks: MapTasks = run_here,
) -> ImputingDraws:
    """They are the fit's own, unless the analysis's events or terms call for another fit."""
    count = count or first_count(fit)
    if spec is None:
        return ImputingDraws(fit, count, ImputationModel(fit.job, fit.panel), fit)
    imputing = imputation_model(fit.job, spec)
    imputing_fit = fit_model(imputing.job, map_tasks) if imputing.is_new else fit
    return ImputingDraws(imputing_fit, count, imputing, fit, spec.events, spec.deaths)
