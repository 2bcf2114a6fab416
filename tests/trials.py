"""Small made-up trials for tests that need no outside data."""

from dataclasses import replace

import numpy as np
import pandas as pd
from mnarflow.api.plans import plan_of_frame
from mnarflow.api.sensitivity import analysed, source_of
from mnarflow.config.spec import MissingnessSpec, ModelSpec, OutcomeSpec
from mnarflow.data.panel import Column, Panel
from mnarflow.model.joint import JointModel


def blank_panel(family="normal", n=60, visits=4, arms=2, clusters=0, baseline=False, seed=0):
    """Subjects and covariates, with outcomes that only suit the family."""
    rng = np.random.default_rng(seed)
    y = {"normal": rng.normal, "student_t": rng.normal, "skewed": rng.normal}.get(family)
    y = y(size=(n, visits)) if y else rng.poisson(1.5, (n, visits)) * 1.0
    if family == "ordinal":
        y = np.minimum(y, 3)
    labels = tuple(f"c{k}" for k in range(clusters))
    return Panel(
        subjects=tuple(f"s{k:04d}" for k in range(n)),
        visits=tuple(str(k + 1) for k in range(visits)),
        times=np.arange(1.0, visits + 1),
        y=np.minimum(y, 1) if family in ("probit", "binary") else y,
        arms=("control", "active", "high")[:arms],
        arm=np.arange(n) % arms,
        covariates={"x": Column(rng.normal(size=n).round(2))},
        baseline=rng.poisson(2, n) * 1.0 if baseline else None,
        cluster=Column(rng.permutation(n) % clusters * 1.0, labels) if clusters else None,
    )


def model_spec(outcome, missingness=None):
    return ModelSpec(OutcomeSpec(**outcome), MissingnessSpec("m", **(missingness or {})))


def plausible_values(model, rng, **given):
    """Values near each parameter's start. `given` sets some by name, in any part."""
    from mnarflow.inference.mcmc.target import Target

    free = model.parameters.starting_point()
    values = Target(model, 0).values(free + 0.25 * rng.normal(size=free.size))
    for position, (part, name) in enumerate(model.parameters.keys):
        if part in ("dropout", "intermittent", "sequential") and name.startswith("Intercept"):
            values[position] = -1.8
        values[position] = given.get(name, values[position])
    return values


def simulated(outcome, missingness=None, seed=0, gaps=0.0, given=None, **shape):
    """A trial drawn from the model: its panel, its spec, and the true values by part and name."""
    rng = np.random.default_rng(seed)
    blank = blank_panel(outcome.get("family", "normal"), seed=seed, **shape)
    losing = missingness or {"dropout": "1"}
    truth = JointModel(
        blank, model_spec(outcome, {"at_visits": blank.visits[1:] or blank.visits, **losing}), True
    )
    values = plausible_values(truth, rng, **(given or {}))
    full, missing = truth.simulate(values, rng)
    missing[:, 1:] |= rng.random(missing[:, 1:].shape) < gaps
    named = dict(zip(truth.parameters.keys, truth.parameters.report(values), strict=True))
    panel = replace(blank, y=np.where(missing, np.nan, full.y))
    return panel, model_spec(outcome, missingness), named


def long_frame(panel):
    n, visits = panel.y.shape
    frame = pd.DataFrame(
        {
            "id": np.repeat(panel.subjects, visits),
            "week": np.tile(panel.visits, n),
            "group": np.repeat(np.array(panel.arms)[panel.arm], visits),
            "x": np.repeat(panel.covariates["x"].values, visits),
            "score": panel.y.ravel().round(3),
        }
    )
    if panel.cluster is not None:
        frame["site"] = np.repeat(
            np.array(panel.cluster.levels)[panel.cluster.values.astype(int)], visits
        )
    if panel.baseline is not None:
        frame["before"] = np.repeat(panel.baseline, visits)
    return frame


def job_of(frame, settings, missingness=None):
    return next(iter(plan_of_frame(frame, None, None, settings, missingness).jobs.values()))


def analysis_of(fit, method, **keys):
    return analysed(source_of(fit), method, keys, None, None)[0]


def run_all(plan, fits):
    """Each of a plan's analyses. `fits` are by id."""
    return [
        each.run(plan.jobs[each.model], fits.get(each.model)) for each in plan.analyses.values()
    ]
