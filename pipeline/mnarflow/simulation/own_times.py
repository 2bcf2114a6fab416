"""Simulated trials whose subjects are measured at their own times, until they leave."""

from dataclasses import replace

import numpy as np

from mnarflow.config.spec import OutcomeSpec
from mnarflow.core.errors import InputError
from mnarflow.core.types import Floats
from mnarflow.data.panel import FollowUp, Measurements, Panel
from mnarflow.data.visits.own_times import at_times
from mnarflow.model.families.base import Outcome
from mnarflow.model.families.registry import FAMILIES
from mnarflow.model.missingness.reasons import STAYED, reason_column
from mnarflow.model.own_times.model import OwnTimesModel
from mnarflow.scoring.survival_checks import censored
from mnarflow.simulation.designs.design import TrialDesign
from mnarflow.simulation.designs.distributions import Distribution


def with_planned_times(
    panel: Panel, design: TrialDesign, spec: OutcomeSpec, rng: np.random.Generator
) -> Panel:
    """Each subject's times up to the end of their follow-up, with outcomes that only stand in."""
    planned, count = panel.times, len(panel.arm)
    if planned.size < 2 or not (np.diff(planned) > 2 * design.jitter).all():
        raise InputError(
            "design.visits: with `follow_up` they are two or more times, which rise by over twice "
            "any `jitter`, as [0, 3, 6, 12]."
        )
    if isinstance(design.follow_up, Distribution):
        end = design.follow_up.draw(rng, np.zeros(count))
    else:
        end = np.full(count, design.follow_up)
    if not (end > 0).all():
        raise InputError(
            "design.follow_up gave a time of 0 or less. Use one such as uniform(12, 24)."
        )
    time = planned + (planned > 0) * design.jitter * rng.uniform(-1, 1, panel.y.shape)
    y = FAMILIES.get(spec.family, Outcome).stand_ins(spec, time.shape)
    return _until(panel, time, y, FollowUp(end, np.zeros(count, bool), end * np.nan))


def _until(panel: Panel, time: Floats, y: Floats, end: FollowUp) -> Panel:
    is_seen = time <= end.time[:, None]
    measurements = Measurements(np.where(is_seen, time, np.nan), np.where(is_seen, y, np.nan), end)
    return at_times(replace(panel, measurements=measurements), panel.times)


def followed(model: OwnTimesModel, values: Floats, rng: np.random.Generator) -> Panel:
    """The trial as it is observed, of a model on `with_planned_times`."""
    panel, listed = model.panel, model.spec.missingness.reasons
    assert panel.measurements is not None
    time, _, end = panel.measurements
    assert end is not None
    effects, precision = model.draw_subjects(values, rng, np.arange(len(time)))
    y = model.measure(values, effects, precision, rng)
    if model.models_missingness:
        left, left_by = model.leave(values, effects, model.time_grid(), rng)
        end = censored(left, end.time)
        if listed:
            reason = reason_column(listed, np.where(end.event, left_by, STAYED))
            panel = replace(panel, reason=reason)
    return _until(panel, time, y, end)
