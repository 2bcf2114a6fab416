"""The delta that a selection model implies.

It is the delta that takes an arm's dropouts from the mean that the same outcome model gives them
when fitted under MAR to the mean that the selection model gives them.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mnarflow.analysis.imputing.complete import assume, complete_by_model
from mnarflow.analysis.imputing.draws import take_draws
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.regressions.pool import average_error
from mnarflow.config.spec import MissingnessSpec, ModelSpec
from mnarflow.core.tasks import MapTasks, run_here
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.posterior import Fit
from mnarflow.model.joint import JointModel


def implies_delta(model: JointModel) -> bool:
    """A coefficient of y that is held at 0 counts, so that a grid has its whole line."""
    is_selection = model.is_mnar or bool(model.missingness.mnar_positions)
    return is_selection and model.panel.measurements is None and bool(model.panel.dropped_out.any())


def dropout_means(fit: Fit) -> pd.DataFrame:
    """The mean imputed outcome of each arm's dropouts at each visit, with its Monte Carlo error."""
    panel, subjects = fit.panel, np.flatnonzero(fit.panel.dropped_out)
    member = np.eye(len(panel.arms))[panel.arm[subjects]]
    weights = member[:, :, None] * panel.after_dropout[subjects, None]
    values, rng = take_draws(fit).values, fit.job.rng("dropout means")
    totals = [
        np.einsum("mnt,nat->mat", piece.y, weights)
        for _, piece in fit.model.completions(values, rng, fit.level, subjects)
    ]
    sizes = weights.sum(axis=0)
    means = np.concatenate(totals) / np.maximum(sizes, 1)
    return pd.DataFrame(
        {"model": fit.id, "outcome": fit.spec.outcome.name, "converged": fit.converged}
        | {"arm": panel.arms[arm], "visit": panel.visits[visit]}
        | {"mean": means[:, arm, visit].mean(), "mcse": average_error(means[:, arm, visit])}
        for arm, visit in np.argwhere(sizes)
    )


def mar_curves(
    fit: Fit, analyses: Sequence[AnalysisSpec], map_tasks: MapTasks = run_here
) -> pd.DataFrame:
    """The dropouts' mean against each analysis's delta, under this fit's outcome model and MAR."""
    if fit.model.is_mnar:
        ignorable = ModelSpec(fit.spec.outcome, MissingnessSpec())
        fit = fit_model(Job.of(fit.panel, ignorable, fit.job.sampler), map_tasks)
    return map_tasks(_curves, [(fit, analyses)])[0]


def _curves(fit: Fit, analyses: Sequence[AnalysisSpec]) -> pd.DataFrame:
    panel, by_model, rows = fit.panel, complete_by_model(take_draws(fit)), []
    line = fit.model.outcome.delta_unit * np.sinh(np.linspace(-2.5, 2.5, 41))
    for spec in analyses:
        sets, visit = assume(by_model, spec), spec.target_visit(panel)
        labels = {"analysis": spec.name, "outcome": fit.spec.outcome.name}
        labels |= {"visit": panel.visits[visit]}
        for delta in line:
            y = sets.at(visit, dict.fromkeys(range(len(panel.arms)), delta))
            for arm in np.unique(panel.arm[panel.after_dropout[:, visit]]):
                means = y[:, (panel.arm == arm) & panel.after_dropout[:, visit]].mean(axis=1)
                point = {"delta": delta, "mean": means.mean(), "mcse": average_error(means)}
                rows.append(labels | {"arm": panel.arms[arm], "converged": fit.converged} | point)
    return pd.DataFrame(rows)
