"""Fits that the tests of this layer share, and ways to read their tables."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from mnarflow.config.spec import SamplerSpec
from mnarflow.data.stored_panel import panel_dataset
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.model.families.registry import FAMILIES

from tests.trials import simulated

QUICK = SamplerSpec(chains=2, min_ess=100, warmup=100)
HEADLINES = ["difference", "risk_difference", "rate_ratio"]


def families(*without, long=()):
    """The binary family has the probit's analysis and the ordinal's imputation, so it can wait."""
    return [
        pytest.param(family, marks=[pytest.mark.long] if family in ("binary", *long) else [])
        for family in FAMILIES
        if family not in (*without, "time_to_event")  # It has no visits, and tests of its own.
    ]


@cache
def fitted(family="normal", **more):
    outcome = {"family": family, "mean": "visit * arm + x", **more}
    if family in ("negative_binomial", "binary", "ordinal"):
        outcome["random"] = "1"
    if family == "zinb":  # It mixes slowly, and no test here needs it to converge.
        outcome["covariance"] = "none"
    if family in ("zip", "zinb"):
        outcome["zero"] = "visit * arm"
    if family == "poisson_transition":
        outcome["mean"] += " + log_prev_rate"
    given = {
        "arm[T.active]": -0.7,
        "visit[T.2]:arm[T.active]": -0.2,
        "visit[T.3]:arm[T.active]": -0.35,
    }
    panel, spec, _ = simulated(outcome, n=300, visits=3, gaps=0.05, given=given)
    return fit_model(
        Job.of(
            panel, spec, replace(QUICK, min_ess=200, max_draws=500 if family == "zinb" else 5000)
        )
    )


def with_data(fit, panel):
    """The same draws beside other data. The exact facts hold at any draws."""
    return fit.changed(observed_data=panel_dataset(panel))


def effect(table, visit="3"):
    return table[(table["visit"] == visit) & table["measure"].isin(HEADLINES)]


def events_of(panel, subjects, reason, strategy, visit=None):
    visits = visit or np.array(panel.visits)[panel.dropout_visit[subjects]]
    subjects = np.array(panel.subjects)[subjects]
    return pd.DataFrame(
        {"subject": subjects, "visit": visits, "reason": reason, "strategy": strategy}
    )
