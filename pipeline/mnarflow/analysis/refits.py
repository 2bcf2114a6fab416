"""The two analyses of Yang and Li that need fits of their own."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mnarflow.analysis.analyse import SetEstimates
from mnarflow.analysis.complete import complete_by_model
from mnarflow.analysis.draws import take_draws
from mnarflow.analysis.pool import pooled_rows
from mnarflow.analysis.posterior_tables import effect_draws, posterior_effects
from mnarflow.analysis.result import Analysis
from mnarflow.config.spec import MissingnessSpec, ModelSpec
from mnarflow.core.errors import InputError
from mnarflow.inference.job import Job, MapTasks
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.posterior import Fit


def partial_imputation(blank: Analysis, fit: Fit, m: int, map_tasks: MapTasks) -> Analysis:
    """Fill the gaps m times, fit the dropout model to each set, and pool."""
    if not fit.panel.gaps.any():
        note = "The data have no gaps to fill, so this is the model itself."
        return replace(blank, rows=_rows(fit, "partial imputation"), notes=[note])
    terms = {n for part, name in fit.named if part == "dropout" for n in (name, name.split("@")[0])}
    written = fit.spec.missingness
    priors = {key: prior for key, prior in written.priors.items() if key in ("default", *terms)}
    spec = replace(fit.spec, missingness=replace(written, intermittent=None, priors=priors))
    samplers = [replace(fit.job.sampler, seed=fit.job.sampler.seed + k + 1) for k in range(m)]
    completed = complete_by_model(take_draws(fit, m), "imputation").y
    gaps_filled = np.where(fit.panel.after_dropout, np.nan, completed)
    fits = [
        fit_model(Job.of(replace(fit.panel, y=y), spec, sampler), map_tasks)
        for y, sampler in zip(gaps_filled, samplers, strict=True)
    ]
    table = []
    for same in zip(*map(effect_draws, fits), strict=True):
        measure, arm, visit, _ = same[0]
        draws = [measure.pooled_on.of(each.draws) for each in same]
        moments = np.array([[[each.mean()], [each.var()]] for each in draws])
        sets = SetEstimates([(measure, arm)], moments[:, 0], moments[:, 1])
        table += pooled_rows(replace(sets, subjects=len(fit.panel.subjects)), visit)
    return replace(
        blank,
        rows=pd.DataFrame(table).assign(scenario="partial imputation"),
        notes=[f"The gaps were filled {m} times, and the dropout model was fitted to each set."],
        converged=all(each.converged for each in (fit, *fits)),
    )


def completers_and_dropouts(blank: Analysis, fit: Fit, map_tasks: MapTasks) -> Analysis:
    """The outcome model fitted to each group apart, at the visits that the group attended."""
    panel, tables, cautions, converged = fit.panel, [], [], fit.converged
    spec, left = ModelSpec(fit.spec.outcome, MissingnessSpec()), panel.dropped_out
    for name, subjects in {"completers": ~left, "dropouts": left}.items():
        try:
            if not panel.observed[subjects].any():
                raise InputError("none of them has an observed outcome.")
            group = panel.take(subjects)
            job = Job.of(group.first_visits(group.dropout_visit.max()), spec, fit.job.sampler)
            job.check()
        except InputError as error:
            cautions.append(f"The {subjects.sum()} {name} cannot be fitted alone: {error}")
            continue
        alone = fit_model(job, map_tasks)
        tables.append(_rows(alone, name).assign(subjects=subjects.sum()))
        converged &= alone.converged
    if not tables:
        raise InputError(" ".join(cautions))
    return replace(
        blank,
        rows=pd.concat(tables, ignore_index=True),
        notes=["Neither group is a randomised comparison: who stays may depend on the treatment."],
        cautions=cautions,
        converged=converged,
    )


def _rows(fit: Fit, scenario: str) -> pd.DataFrame:
    columns = ["arm", "visit", "measure", "mean", "sd", "lower", "upper", "mcse", "estimate", "se"]
    columns += ["lower_mcse", "upper_mcse", "n", "estimator"]
    return posterior_effects(fit)[columns].assign(scenario=scenario)
