"""The two analyses of Yang and Li that need fits of their own."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mnarflow.errors import InputError
from mnarflow.estimands.contrasts import NO_EFFECT
from mnarflow.estimands.tables import effects_table
from mnarflow.fitting.rounds import fit_model
from mnarflow.imputation.complete import completed_outcomes
from mnarflow.imputation.pooling import pooled_rows
from mnarflow.imputation.regression import RATIOS
from mnarflow.imputation.rubin import pool
from mnarflow.posterior import Fit
from mnarflow.sampler.job import Job, MapTasks
from mnarflow.spec import MissingnessSpec, ModelSpec

Refitted = tuple[pd.DataFrame, list[str], bool]
"""The rows, notes, and whether every fit converged."""


def partial_imputation(fit: Fit, m: int, map_tasks: MapTasks) -> Refitted:
    """Fill the gaps m times, fit the dropout model to each set, and pool."""
    if not fit.panel.gaps.any():
        rows = _rows(fit, "partial imputation")
        return rows, ["The data have no gaps to fill, so this is the model itself."], fit.converged
    terms = {n for part, name in fit.named if part == "dropout" for n in (name, name.split("@")[0])}
    written = fit.spec.missingness
    priors = {key: prior for key, prior in written.priors.items() if key in ("default", *terms)}
    spec = replace(fit.spec, missingness=replace(written, intermittent=None, priors=priors))
    samplers = [replace(fit.job.sampler, seed=fit.job.sampler.seed + k + 1) for k in range(m)]
    fits = [
        fit_model(Job.of(replace(fit.panel, y=y), spec, sampler), map_tasks)
        for y, sampler in zip(completed_outcomes(fit, m, partial=True), samplers, strict=True)
    ]
    table = []
    for measure in ("mean", *(name for name in NO_EFFECT if name in fit.posterior)):
        arrays = [own.posterior["arm_mean" if measure == "mean" else measure] for own in fits]
        labels = [(measure, str(arm)) for arm in arrays[0][arrays[0].dims[2]].values]
        for visit in arrays[0]["visit"].values:
            draws = [own.sel(visit=visit).values for own in arrays]
            draws = [np.log(own) if measure in RATIOS else own for own in draws]
            moments = np.array([(own.mean(axis=(0, 1)), own.var(axis=(0, 1))) for own in draws])
            table += pooled_rows(pool(moments[:, 0], moments[:, 1]), labels, str(visit))
    note = f"The gaps were filled {m} times, and the dropout model was fitted to each set."
    rows = pd.DataFrame(table).assign(scenario="partial imputation")
    return rows, [note], all(own.converged for own in fits)


def completers_and_dropouts(fit: Fit, map_tasks: MapTasks) -> Refitted:
    """The outcome model fitted to each group apart, at the visits that the group attended."""
    panel, tables, converged = fit.panel, [], True
    notes = ["Neither group is a randomised comparison: who stays may depend on the treatment."]
    spec = ModelSpec(fit.spec.outcome, MissingnessSpec())
    left = panel.dropped_out
    for name, subjects in {"completers": ~left, "dropouts": left}.items():
        try:
            if not panel.observed[subjects].any():
                raise InputError("none of them has an observed outcome.")
            group = panel.take(subjects)
            job = Job.of(group.first_visits(group.dropout_visit.max()), spec, fit.job.sampler)
            job.check()
        except InputError as error:
            notes.append(f"The {subjects.sum()} {name} cannot be fitted alone: {error}")
            continue
        own = fit_model(job, map_tasks)
        tables.append(_rows(own, name).assign(subjects=subjects.sum()))
        converged &= own.converged
    return pd.concat(tables or [_rows(fit, "")[:0]], ignore_index=True), notes, converged


def _rows(fit: Fit, scenario: str) -> pd.DataFrame:
    columns = ["arm", "visit", "measure", "mean", "sd", "lower", "upper", "mcse"]
    return effects_table(fit)[columns].assign(scenario=scenario)
