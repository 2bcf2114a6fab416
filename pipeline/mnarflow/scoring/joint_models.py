"""The scores and checks of a model at own times that read its hazards or its random effects."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from mnarflow.core.arrays import sobol_points
from mnarflow.core.terms import SURVIVAL
from mnarflow.core.types import Floats, Ints
from mnarflow.data.panel import FollowUp
from mnarflow.data.visits.own_times import at_times
from mnarflow.inference.posterior import Fit
from mnarflow.model.families.continuous import Normal
from mnarflow.model.own_times.model import OwnTimesModel
from mnarflow.model.own_times.paths import Paths
from mnarflow.scoring.dic_c import VARIANTS, Conditional, conditional_dics
from mnarflow.scoring.survival_checks import censored, censoring_times, survival_by_arm

_CELLS_AT_ONCE = 2_000_000
_INTERVALS, _CURVE_DRAWS, _COPIES = 40, 200, 1024


def score_leaving(
    model: OwnTimesModel, values: Floats, level: int, chains: int, rng: np.random.Generator
) -> Conditional:
    """DIC_C: of when and why each subject left, given draws of their random effects."""
    measured, hazard = model.measured, model.missingness
    effects, _ = model.joint_likelihood(measured.cells, "draw", level + 1).draw_effects(values, rng)
    paths = Paths.over_follow_up(measured, hazard, 3)
    by_subject, plugged = np.zeros(effects.shape[:2]), np.zeros(len(VARIANTS))
    step = max(_CELLS_AT_ONCE // (len(values) * paths.time.shape[1]), 1)
    for some in (slice(at, at + step) for at in range(0, len(paths.time), step)):
        their_paths = paths.take(some)
        drawn = their_paths.log_hazards(measured, hazard, values, effects[:, some], some)
        by_subject[:, some] = _log_likelihood(drawn, their_paths, hazard.left_by[some])
        centres = [
            their_paths.log_hazards(
                measured, hazard, centre(values, 0)[None], centre(effects[:, some], 0)[None], some
            )
            for centre in (np.mean, np.median)
        ]
        centres += [drawn.mean(axis=1, keepdims=True), np.median(drawn, axis=1, keepdims=True)]
        plugged -= 2 * _log_likelihood(np.hstack(centres), their_paths, hazard.left_by[some]).sum(
            axis=1
        )
    deviance = -2 * by_subject.sum(axis=1)
    scores = conditional_dics(deviance, dict(zip(VARIANTS, plugged, strict=True)), chains)
    # Random effects that are drawn given who left explain it the better, the more they count.
    for score in scores if values[:, hazard.mnar_positions].any() else ():
        score.warn("favours strong associations")
    return Conditional(scores, by_subject, [])


def _log_likelihood(log_hazards: Floats, paths: Paths, left_by: Ints) -> Floats:
    """(draw, subject), from (cause, draw, subject, node)."""
    happened = np.arange(len(log_hazards))[:, None, None] == left_by
    cumulative = (np.exp(log_hazards) * paths.weight).sum(axis=(0, 3))
    return (happened * log_hazards[..., 0]).sum(axis=0) - cumulative


def replicated_outcomes(
    model: OwnTimesModel, draws: Floats, rng: np.random.Generator
) -> Iterator[Floats]:
    """New outcomes (subject, time reported) at the subjects' own times, given when each left.

    That is what a joint model says of those who were still there to be measured.
    """
    panel, cells, everyone = model.panel, model.measured.cells, np.arange(len(model.panel.arm))
    assert panel.measurements is not None
    slots = np.where(panel.measurements.seen, np.arange(cells.y.shape[1]), np.nan)
    numbered = replace(panel, measurements=panel.measurements._replace(y=slots))
    nearest, given_leaving = at_times(numbered, panel.times).y, None
    if model.models_missingness:
        given_leaving = model.joint_likelihood(cells.with_y(cells.y * np.nan), "draw", 2)
    for values in draws:
        if given_leaving is None:
            effects, precision = model.draw_subjects(values, rng, everyone)
        else:
            (effects,), (precision,) = given_leaving.draw_effects(values[None], rng)
        y = model.measure(values, effects, precision, rng)
        yield np.take_along_axis(y, np.nan_to_num(nearest).astype(int), axis=1) + 0 * nearest


def leaving_statistics(
    model: OwnTimesModel, end: FollowUp, left_by: Ints, times: Floats
) -> dict[str, Floats]:
    """Each arm's Kaplan–Meier curve at these times: of leaving at all, and for each reason."""
    events = {SURVIVAL: end.event}
    for k, reason in enumerate(model.spec.missingness.reasons):
        events[f"{SURVIVAL} ({reason})"] = end.event & (left_by == k)
    return {
        name: survival_by_arm(end._replace(event=event), model.panel.arm, times)
        for name, event in events.items()
    }


def replicated_leaving(
    model: OwnTimesModel, draws: Floats, times: Floats, rng: np.random.Generator
) -> Iterator[dict[str, Floats]]:
    grid, arm = model.time_grid(_INTERVALS), model.panel.arm
    for values in draws:
        effects, _ = model.draw_subjects(values, rng, np.arange(arm.size))
        left, left_by = model.leave(values, effects, grid, rng)
        end = censored(left, censoring_times(model.missingness.end, arm, rng))
        yield leaving_statistics(model, end, left_by, times)


def fitted_survival(fit: Fit) -> pd.DataFrame:
    """The share of each arm's subjects who have not left, averaged over the random effects."""
    model = fit.model
    assert isinstance(model, OwnTimesModel)
    measured, hazard, values = model.measured, model.missingness, fit.values(_CURVE_DRAWS)
    (edges, paths), tables = model.time_grid(_INTERVALS), []
    # Every draw has the same quasi-random subjects, so that they add nothing to the band.
    points = sobol_points(_COPIES, 4, fit.job.rng("fitted survival"))
    normals = special.ndtri(points[:, : measured.random.size])
    if isinstance(measured, Normal) and measured.df:
        normals /= np.sqrt(special.chdtri(measured.df, points[:, 2:3]) / measured.df)
    factors = np.stack(
        [measured.random.factor(values, b) for b in range(measured.random.first.size)], axis=1
    )
    for k, arm in enumerate(model.panel.arms):
        members = np.flatnonzero(model.panel.arm == k)
        subjects = members[(points[:, 3] * members.size).astype(int)]
        their_paths, curves = paths.take(subjects), []
        for draw, factor in zip(values, factors, strict=True):
            effects = np.einsum("nab,nb->na", factor[measured.cells.random[subjects]], normals)
            log_hazards = their_paths.log_hazards(
                measured, hazard, draw[None], effects[None], subjects
            )
            rates = np.exp(log_hazards).sum(axis=(0, 1))
            curves.append(np.exp(-np.cumsum(rates * their_paths.weight, axis=1)).mean(axis=0))
        drawn = np.pad(curves, ((0, 0), (1, 0)), constant_values=1)
        lower, upper = np.quantile(drawn, [0.025, 0.975], axis=0)
        columns = {"model": fit.id, "arm": arm, "time": edges, "survival": drawn.mean(axis=0)}
        table = pd.DataFrame(columns | {"lower": lower, "upper": upper, "converged": fit.converged})
        tables.append(table[:-1])  # The last time is one subject's own.
    return pd.concat(tables, ignore_index=True)
