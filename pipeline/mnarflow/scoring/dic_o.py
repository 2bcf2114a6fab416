"""The observed-data DIC (Mason et al. 2012), and the per-subject likelihoods behind it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mnarflow.config.spec import ScoreSpec
from mnarflow.core.tasks import MapTasks, run_here
from mnarflow.core.types import Floats
from mnarflow.inference.diagnostics import mean_error
from mnarflow.inference.job import Job
from mnarflow.inference.posterior import Fit
from mnarflow.model.joint import JointModel
from mnarflow.model.likelihood.protocol import FINEST_LEVEL
from mnarflow.scoring.q_sample import DEFAULT_Q, QSampler, halvings
from mnarflow.scoring.table import Score, dic

SCORED_DRAWS = 400
SAMPLED_DRAWS = 100
ADEQUACY_COLUMNS = ["model", "method", "focus", "q", "dbar", "dhat", "dic_o", "ess"]
_MOST_STORED = 20_000_000
_REPEATS = 6
_EFFECT_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Integration:
    """`joint` and `missingness` are log likelihoods (chain, draw, subject) at the draws `kept`."""

    kept: np.ndarray
    joint: np.ndarray
    missingness: np.ndarray
    scores: list[Score]
    adequacy: pd.DataFrame


def scored_draws(fit: Fit, settings: ScoreSpec) -> int:
    affordable = max(_MOST_STORED // len(fit.panel.subjects), 100)
    return settings.draws or min(SCORED_DRAWS, affordable)


def by_subject(job: Job, level: int, values: Floats, ignorable: bool) -> Floats:
    """Log likelihoods (draw, subject): the joint ones, or those of the outcome alone."""
    return job.model.likelihood("score", level, ignorable).by_subject(values)


def _scoring_level(fit: Fit) -> int:
    return min(fit.level + 1, FINEST_LEVEL)


def subject_likelihoods(
    fit: Fit, settings: ScoreSpec, map_tasks: MapTasks = run_here, ignorable: bool = False
) -> Floats:
    """Each subject's log likelihood at the draws that are scored, (chain, draw, subject)."""
    by_chain = np.split(fit.values(scored_draws(fit, settings)), fit.posterior.sizes["chain"])
    calls = [(fit.job, _scoring_level(fit), values, ignorable) for values in by_chain]
    return np.stack(map_tasks(by_subject, calls))


def _at_plug_in(job: Job, level: int, plug_in: Floats) -> list[float]:
    """The joint deviance, that of the outcome alone, and the joint one by the coarser rule."""
    kinds = (level, False), (level, True), (level - 1, False)
    return [-2 * by_subject(job, at, plug_in[None], alone).sum() for at, alone in kinds]


def deviances(
    job: Job,
    level: int,
    values: Floats,
    effects: Floats | None,
    settings: ScoreSpec,
    plug_in: Floats,
    stream: int,
) -> tuple[Floats, Floats, float]:
    """The outcome part (draw), the missingness part (draw, Q) and the median effective Q."""
    model, rng = job.model, job.rng("q sample", stream)
    if effects is None:
        return _deviances(model, level, values, None, settings, plug_in, rng)
    pairs = zip(values[:, None], effects, strict=True)
    each = [_deviances(model, level, draw, b, settings, plug_in, rng) for draw, b in pairs]
    outcome, missingness, ess = zip(*each, strict=True)
    return np.concatenate(outcome), np.concatenate(missingness), float(np.median(ess))


def _deviances(
    model: JointModel,
    level: int,
    values: Floats,
    effects: Floats | None,
    settings: ScoreSpec,
    plug_in: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, float]:
    cells, rows = model.given_effects(effects)

    def deviance(with_rows: bool) -> Floats:
        rows_used = rows if with_rows else model.no_rows
        likelihood = model.outcome.likelihood(cells, rows_used, "score", level)
        return -2 * likelihood.by_subject(values).sum(axis=1)

    outcome, ess = deviance(with_rows=False), np.array([np.nan])
    if settings.method == "auto" or not rows.used.any():
        return outcome, (deviance(with_rows=rows.sign.size > 0) - outcome)[:, None], np.nan
    sampler, sizes = QSampler(model.outcome, cells, rows, level), _sizes(settings)
    if settings.method == "reweighted":
        expected, ess = sampler.reweighted(values, plug_in, sizes, rng)
    else:
        expected = getattr(sampler, settings.method)(values, sizes, rng)
    missingness = -2 * (expected + sampler.log_known(values).sum(axis=1)[:, None])
    return outcome, missingness, float(np.median(ess))


def draw_effects(job: Job, level: int, values: Floats, stream: int) -> Floats:
    pieces = job.model.completions(values, job.rng("effects", stream), level)
    return np.concatenate([piece.effects for _, piece in pieces])


def integrate(fit: Fit, settings: ScoreSpec, map_tasks: MapTasks = run_here) -> Integration:
    """Compute DIC_O."""
    job, level, plug_in = fit.job, _scoring_level(fit), fit.plug_in()
    count = scored_draws(fit, settings)
    outcome = joint = subject_likelihoods(fit, settings, map_tasks)
    if job.model.models_missingness:
        outcome = subject_likelihoods(fit, settings, map_tasks, ignorable=True)
    scores, curves = [], []
    if settings.method != "auto" and job.model.rows.used.any():
        population, curve = _estimate(fit, settings, "population", level, map_tasks)
        curves.append(curve)
    else:
        ((dhat, dhat_outcome, coarser),) = map_tasks(_at_plug_in, [(job, level, plug_in)])
        # What the coarser rule misses bounds what the finer one does.
        error = abs(dhat - coarser)
        total, alone = -2 * joint.sum(axis=2), -2 * outcome.sum(axis=2)
        population = _dic_rows(
            fit, count, "population", "auto", total, alone, dhat, dhat_outcome, error
        )
        if job.model.rows.used.any() or job.model.outcome.has_full_matrix:
            curves += map_tasks(_level_curve, [(job, level, fit.values(40), plug_in)])
    scores += population
    if settings.focus != "population" and job.model.outcome.random.size:
        subject, curve = _estimate(fit, settings, "subject", level, map_tasks)
        scores, curves = scores + subject, [*curves, curve]
    elif settings.focus != "population":
        scores += [replace(score, variant="subject") for score in population]
    rows = [{"model": fit.id, **point} for curve in curves for point in curve]
    adequacy = pd.DataFrame(rows, columns=ADEQUACY_COLUMNS)
    stored = joint.astype(np.float32), (joint - outcome).astype(np.float32)
    return Integration(fit.spaced(count), *stored, scores, adequacy)


def _sizes(settings: ScoreSpec) -> list[int]:
    return halvings(settings.q or DEFAULT_Q[settings.method])


def _level_curve(job: Job, level: int, values: Floats, plug_in: Floats) -> list[dict[str, object]]:
    """The Q-adequacy curve of `auto`, where it takes some integral by quasi-random sampling."""
    points: list[dict[str, object]] = []
    if not job.model.likelihood("score", level).sample_size:
        return points
    for fineness in range(level + 2):
        likelihood = job.model.likelihood("score", fineness)
        *each, dhat = -2 * likelihood.by_subject(np.vstack([values, plug_in])).sum(axis=1)
        dbar = float(np.mean(each))
        points.append(_point("auto", "population", likelihood.sample_size, dbar, dhat))
    return points


def _point(
    method: str, focus: str, q: int, dbar: float, dhat: float, ess: float = np.nan
) -> dict[str, object]:
    row = method, focus, q, dbar, dhat, 2 * dbar - dhat, ess
    return dict(zip(ADEQUACY_COLUMNS[1:], row, strict=True))


def _estimate(
    fit: Fit, settings: ScoreSpec, focus: str, level: int, map_tasks: MapTasks
) -> tuple[list[Score], list[dict[str, object]]]:
    """DIC_O by a sampled method or with the subject focus, and its Q-adequacy curve."""
    job, plug_in, chains = fit.job, fit.plug_in(), fit.posterior.sizes["chain"]
    uses_effects = focus == "subject" or job.model.rows.used[:, -1].any()
    swapped = settings.method == "reweighted" and uses_effects
    if swapped:
        settings = replace(settings, method="joint")
    count = settings.draws or SAMPLED_DRAWS * (2 if settings.method == "auto" else 1)
    values = np.split(fit.values(count), chains)
    effects: list[Floats | None] = [None] * chains
    mean_effects = None
    if focus == "subject":
        effects = map_tasks(draw_effects, [(job, level, values[k], k) for k in range(chains)])
        # The plug-in takes more draws, since noise in it would lower pD.
        more = np.split(fit.values(min(_EFFECT_DRAWS, scored_draws(fit, ScoreSpec()) * 3)), chains)
        drawn = map_tasks(draw_effects, [(job, level, more[k], -1 - k) for k in range(chains)])
        mean_effects = np.concatenate(drawn).mean(axis=0)[None]
    # The reweighted estimator has one sample for all draws, so its chains share a stream.
    shared = settings.method == "reweighted"
    calls = [
        (job, level, values[k], effects[k], settings, plug_in, 0 if shared else k)
        for k in range(chains)
    ]
    repeats = 1 if settings.method == "auto" else _REPEATS
    calls += [
        (job, level, plug_in[None], mean_effects, settings, plug_in, k * chains)
        for k in range(repeats)
    ]
    results = map_tasks(deviances, calls)
    outcome, missingness = (np.stack([result[k] for result in results[:chains]]) for k in (0, 1))
    dhat_outcome = float(results[chains][0][0])
    dhats = dhat_outcome + np.concatenate([result[1] for result in results[chains:]])
    total = outcome[..., None] + missingness
    error = float(dhats[:, -1].std(ddof=1)) if repeats > 1 else 0.0
    method, dhat = settings.method, dhats[0, -1]
    rows = _dic_rows(fit, count, focus, method, total[..., -1], outcome, dhat, dhat_outcome, error)
    if total.shape[-1] == 1:
        return rows, []
    ess = float(np.median([result[2] for result in results[:chains]]))
    dbar = total.mean(axis=(0, 1)) + rows[0].dbar - total[..., -1].mean()
    sizes = _sizes(settings)
    curve = [
        _point(method, focus, q, dbar[k], dhats[0, k], ess if q == sizes[-1] else np.nan)
        for k, q in enumerate(sizes)
    ]
    if abs(dbar[-1] - dbar[-2]) > 1:
        rows[0].warn(f"the mean deviance still moves by {dbar[-1] - dbar[-2]:.1f} as Q doubles")
    if ess < 50:
        rows[0].warn(f"the effective Q is only {ess:.0f}")
    if swapped:
        rows[0].warn(
            "reweighting does not apply to subject effects, so this is the joint estimator"
        )
    return rows, curve


def _dic_rows(
    fit: Fit,
    count: int,
    focus: str,
    method: str,
    total: Floats,
    outcome: Floats,
    dhat: float,
    dhat_outcome: float,
    error: float,
) -> list[Score]:
    """The whole DIC_O and its two parts, from deviances (chain, draw)."""
    parts = {"dic_o": (total, dhat), "dic_o_outcome": (outcome, dhat_outcome)}
    if fit.model.models_missingness:
        parts["dic_o_missingness"] = (total - outcome, dhat - dhat_outcome)
    # The log posterior is known at every draw and follows the deviance: a control variate.
    lp = fit.groups["sample_stats"]["lp"].values
    control, lp_error = lp[:, fit.spaced(count)] - lp.mean(), mean_error(lp)
    scores = []
    for name, (deviance, at_plug_in) in parts.items():
        slope = np.cov(deviance.ravel(), control.ravel())[0, 1] / max(control.var(ddof=1), 1e-300)
        adjusted = deviance - slope * control
        dbar_error = np.hypot(mean_error(adjusted), slope * lp_error)
        mcse = float(np.hypot(2 * dbar_error, error))
        scores.append(dic(name, focus, float(adjusted.mean()), float(at_plug_in), mcse, method))
    return scores
