"""Step 1: the draws of the parameters that will impute."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mnarflow.analysis.events import NOT_IMPUTED, REFERENCE_BASED, Events
from mnarflow.config.spec import MissingnessSpec, ModelSpec
from mnarflow.core.types import Floats
from mnarflow.data.panel import Panel
from mnarflow.inference.job import Job, MapTasks, run_here
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.posterior import Fit
from mnarflow.model.joint import JointModel

_MOST_CELLS = 3_000_000
_LEAST_SETS = 40


@dataclass(frozen=True, eq=False)
class ImputingDraws:
    """`fit` has the parameters. `panel` has the data to complete, if they are not the fit's own."""

    fit: Fit
    count: int
    events: Events | None = None
    panel: Panel | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def model(self) -> JointModel:
        return self.fit.model if self.panel is None else JointModel(self.panel, self.fit.spec)

    @cached_property
    def values(self) -> Floats:
        """(draw, value), in order within each chain. A short fit's draws are used again."""
        spaced = self.fit.values(self.count)
        return spaced[np.arange(self.count) * len(spaced) // self.count]


def take_draws(
    fit: Fit,
    count: int | None = None,
    events: Events | None = None,
    map_tasks: MapTasks = run_here,
) -> ImputingDraws:
    """Values seen after an event describe another regime, so the parameters must not use them."""
    panel = fit.panel
    affordable = max(_MOST_CELLS // panel.y.size, _LEAST_SETS)
    count = count or min(fit.scale.completed_sets, affordable)
    if events is None:
        return ImputingDraws(fit, count)
    notes = tuple(events.notes(panel))
    set_aside = events.cells(panel, "hypothetical", *NOT_IMPUTED)
    after = (set_aside | events.cells(panel, *REFERENCE_BASED)) & panel.observed
    if not after.any():
        return ImputingDraws(fit, count, events, notes=notes)
    before = replace(panel, y=np.where(after, np.nan, panel.y))
    job = Job.of(before, ModelSpec(fit.spec.outcome, MissingnessSpec()), fit.job.sampler)
    note = f"The imputation model was fitted again without {after.sum()} values seen after events."
    analysed = replace(panel, y=np.where(set_aside, np.nan, panel.y))
    return ImputingDraws(fit_model(job, map_tasks), count, events, analysed, (*notes, note))
