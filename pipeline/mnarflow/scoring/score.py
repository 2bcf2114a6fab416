"""Every score of one fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mnarflow.config.spec import ScoreSpec
from mnarflow.core.types import Floats
from mnarflow.inference.posterior import Fit
from mnarflow.model.own_times.model import OwnTimesModel
from mnarflow.scoring.dic_c import Conditional, JointDraws, score_completed
from mnarflow.scoring.dic_o import Integration, scored_draws
from mnarflow.scoring.joint_models import score_leaving
from mnarflow.scoring.predictive import leave_one_out
from mnarflow.scoring.skewness import skewness_table
from mnarflow.scoring.table import Score, scores_table

_FITTED_DRAWS = 100
_WANTED_ERROR = 1.0
_MOST_CELLS = 8_000_000


@dataclass(frozen=True, eq=False)
class Scored:
    """`subjects` has each subject's log ordinate and Pareto k under each leave-one-out score."""

    scores: pd.DataFrame
    subjects: pd.DataFrame
    skewness: pd.DataFrame


def score_fit(fit: Fit, integration: Integration, settings: ScoreSpec) -> Scored:
    model, scores = fit.model, list(integration.scores)
    count = len(fit.panel.subjects)
    left_out = [("loo", "psis", integration.joint.reshape(-1, count))]
    conditional = conditional_scores(fit, settings)
    if conditional.scores:
        scores += conditional.scores
        left_out.append(("lpml", "rao_blackwell", integration.missingness.reshape(-1, count)))
        left_out.append(("lpml", "harmonic", conditional.by_subject))
    subjects = []
    for name, variant, log_likelihood in left_out:
        row, ordinate, pareto = leave_one_out(name, variant, log_likelihood, smooth=name == "loo")
        scores.append(row)
        labels = {"model": fit.id, "subject": fit.panel.subjects, "score": name, "variant": variant}
        subjects.append(pd.DataFrame(labels | {"log_cpo": ordinate, "pareto_k": pareto}))
    measured = model.outcome.as_measured
    if (fitted := measured.fitted(fit.values(_FITTED_DRAWS))) is not None:
        scores.append(Score("mse", "observed", float(np.nanmean((measured.panel.y - fitted) ** 2))))
    skewness = skewness_table(fit, conditional.skewness)
    return Scored(scores_table(fit, scores), pd.concat(subjects, ignore_index=True), skewness)


def conditional_scores(fit: Fit, settings: ScoreSpec) -> Conditional:
    """The scores given completed data. More draws are taken where DIC_C is noisy."""
    if not fit.model.models_missingness:
        return Conditional([], np.zeros((0, len(fit.panel.subjects))), [])
    chains = fit.posterior.sizes["chain"]

    def scored(count: int) -> Conditional:
        model, values, rng = fit.model, fit.values(count), fit.job.rng("completed")
        if isinstance(model, OwnTimesModel):
            return score_leaving(model, values, fit.level, chains, rng)
        return score_completed(model, JointDraws.draw(model, values, fit.level, rng), chains)

    first = scored(count := scored_draws(fit, settings))
    needed = count * (first.scores[0].mcse / _WANTED_ERROR) ** 2
    wanted = min(needed, _MOST_CELLS / fit.panel.y.size / (10 if fit.panel.measurements else 1))
    if settings.draws is None and wanted > 2 * count:
        return scored(int(wanted))._replace(by_subject=first.by_subject)
    return first


def with_log_likelihood(fit: Fit, settings: ScoreSpec, joint: Floats) -> Fit:
    """The fit, with its `subject_likelihoods` as the group that ArviZ's `loo` reads."""
    coords = {
        "chain": fit.posterior["chain"].values,
        "draw": fit.spaced(scored_draws(fit, settings)),
    }
    coords["subject"] = np.array(fit.panel.subjects)
    stored = {"y": (("chain", "draw", "subject"), joint.astype(np.float32))}
    return fit.changed(log_likelihood=xr.Dataset(stored, coords))
