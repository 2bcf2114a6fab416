"""Every score of one fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mnarflow.posterior import Fit
from mnarflow.scoring.dic_c import Completed, score_completed
from mnarflow.scoring.dic_o import Integration, scored_draws
from mnarflow.scoring.predictive import leave_one_out
from mnarflow.scoring.table import Score, scores_table
from mnarflow.spec import ScoreSpec

_FITTED_DRAWS = 100


@dataclass(frozen=True, eq=False)
class Scored:
    """`subjects` has each subject's log ordinate and Pareto k under each leave-one-out score."""

    scores: pd.DataFrame
    subjects: pd.DataFrame


def score_fit(fit: Fit, integration: Integration, settings: ScoreSpec) -> Scored:
    model, chains, scores = fit.model, fit.posterior.sizes["chain"], list(integration.scores)
    count = len(fit.panel.subjects)
    left_out = [("loo", "psis", integration.joint.reshape(-1, count))]
    if model.rows.sign.size:
        values = fit.values(scored_draws(fit, settings))
        completed = Completed.draw(model, values, fit.level, fit.job.rng("completed"))
        own, given_completed = score_completed(model, completed, chains)
        scores += own
        left_out.append(("lpml", "rao_blackwell", integration.missingness.reshape(-1, count)))
        left_out.append(("lpml", "harmonic", given_completed))
    subjects = []
    for name, variant, log_likelihood in left_out:
        row, ordinate, pareto = leave_one_out(name, variant, log_likelihood, smooth=name == "loo")
        scores.append(row)
        labels = {"model": fit.id, "subject": fit.panel.subjects, "score": name, "variant": variant}
        subjects.append(pd.DataFrame(labels | {"log_cpo": ordinate, "pareto_k": pareto}))
    errors = model.panel.y - model.outcome.fitted(fit.values(_FITTED_DRAWS))
    scores.append(Score("mse", "observed", float(np.nanmean(errors**2))))
    return Scored(scores_table(fit, scores), pd.concat(subjects, ignore_index=True))


def log_likelihood_group(fit: Fit, integration: Integration) -> xr.Dataset:
    """What ArviZ's `loo` reads."""
    coords = {"chain": fit.posterior["chain"].values, "draw": integration.kept}
    coords["subject"] = np.array(fit.panel.subjects)
    return xr.Dataset({"y": (("chain", "draw", "subject"), integration.joint)}, coords)
