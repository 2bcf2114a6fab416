from dataclasses import replace

import mnarflow
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from mnarflow.analysis.analyse import Regression
from mnarflow.analysis.pool import pool, pooled_rows
from mnarflow.model.joint import JointModel
from scipy import optimize, signal, special

from tests.analysis.fits import fitted
from tests.trials import blank_panel, model_spec


def analysed(panel, family, mean, visit=0):
    outcome = JointModel(panel, model_spec({"family": family, "mean": mean})).outcome
    y = panel.y[:, visit]
    return Regression(outcome, visit, np.ones(y.size, bool), y)(np.stack([y, y]))


def test_rubins_degrees_of_freedom():
    estimates, variances = np.arange(13.0, 18), np.arange(3.0, 8)
    pooled = pool(estimates, variances)
    assert (pooled.mean, pooled.sd**2, pooled.df) == pytest.approx((15, 8, 28.44), abs=0.005)
    observed = 21 / 23 * 20 * (1 - 3 / 8)
    assert pool(estimates, variances, 20).df == pytest.approx(1 / (1 / pooled.df + 1 / observed))


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("family", ["normal", "probit", "poisson"])
def test_the_analysis_of_a_visit_matches_statsmodels(family, clustered):
    panel = blank_panel(family, n=120, clusters=12 * clustered)
    if clustered:
        panel.arm[:] = panel.cluster.values % 2
    found, y = analysed(panel, family, "visit * (arm + x)", 3), panel.y[:, 3]
    design = np.column_stack([np.ones(120), panel.arm, panel.covariates["x"].values])
    law = {
        "normal": sm.families.Gaussian,
        "probit": sm.families.Binomial,
        "poisson": sm.families.Poisson,
    }[family]
    robust, inflation = ({"cov_type": "HC0"}, 120 / 117) if family == "poisson" else ({}, 1)
    if clustered:
        groups = {"groups": panel.cluster.values.astype(int), "use_correction": False}
        robust, inflation = {"cov_type": "cluster", "cov_kwds": groups}, 12 / 10
    theirs = sm.GLM(y, design, law()).fit(**robust)
    expected = theirs.params[1], theirs.bse[1] ** 2
    if family == "probit":
        margins = theirs.get_margeff(dummy=True)
        expected = margins.margeff[0], margins.margeff_se[0] ** 2
    assert found.estimates[0, 2] == pytest.approx(expected[0], abs=1e-6)
    assert found.variances[0, 2] == pytest.approx(expected[1] * inflation, rel=1e-4)


def two_arms(events, family="probit", n=50):
    y = (np.arange(2 * n) // 2 < np.tile(events, n)) * 1.0
    return replace(blank_panel(family, n=2 * n, visits=1), y=y[:, None])


@pytest.mark.parametrize(("events", "added"), [((9, 0), 0.5), ((50, 20), 0.5), ((9, 5), 0)])
def test_only_few_events_get_the_half_of_haldanes_correction(events, added):
    found = analysed(two_arms(events), "probit", "arm")
    cells = np.array([events, 50 - np.array(events)]) + added
    assert found.penalised == bool(added)
    assert found.estimates[0, 3] == pytest.approx(np.diff(np.log(cells[0] / cells[1]))[0], abs=1e-5)
    assert found.variances[0, 3] == pytest.approx((1 / cells).sum(), rel=1e-4)


def test_a_rate_with_no_events_keeps_a_variance():
    found = analysed(two_arms((9, 0), "poisson"), "poisson", "arm")
    assert found.estimates[0, :2] == pytest.approx([9.5 / 50, 0.5 / 50], rel=1e-5)
    assert found.variances[0, 2] == pytest.approx(1 / 9.5 + 1 / 0.5, rel=0.02)
    assert pooled_rows(found, "")[1]["upper"] > 3 / 50  # The rule of three.


def test_the_penalised_fit_with_a_covariate_is_the_penalised_likelihoods_maximum():
    panel = two_arms((6, 1))
    x = panel.covariates["x"].values
    x, y = (x - x.mean()) / x.std(), panel.y[:, 0]

    def loss(b):
        fitted = special.log_expit((2 * y - 1) * (b[panel.arm] + b[2] * x)).sum()
        added = 0.5 * (special.log_expit(b[:2]) + special.log_expit(-b[:2])).sum()
        return -fitted - added + b[2] ** 2 / (2 * 2.5**2)

    b = optimize.minimize(loss, np.zeros(3), tol=1e-10).x
    risks = [special.expit(b[arm] + b[2] * x).mean() for arm in range(2)]
    assert analysed(panel, "probit", "arm + x").estimates[0, :2] == pytest.approx(risks, rel=1e-4)


def test_a_covariate_that_predicts_perfectly_is_penalised_and_a_level_without_events_is_not():
    panel = blank_panel("probit", n=200, visits=1)
    x = panel.covariates["x"].values
    assert analysed(replace(panel, y=(x[:, None] > 0) * 1.0), "probit", "arm + x").penalised
    x[:] = x > 1
    panel.y[x == 1] = 0
    found, rest = analysed(panel, "probit", "arm + x"), x == 0
    assert not found.penalised
    risks = [panel.y[rest & (panel.arm == arm)].mean() * rest.mean() for arm in range(2)]
    assert found.estimates[0, :2] == pytest.approx(risks, abs=1e-5)


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_a_limits_monte_carlo_error_is_its_spread_even_along_a_sticky_chain(correlation):
    rng = np.random.default_rng(0)
    estimates = signal.lfilter([1], [1, -correlation], rng.normal(size=(1000, 2000)), axis=0)
    pooled = pool(estimates, rng.gamma(4, 0.25, estimates.shape))
    spread = (pooled.mean + pooled.half_width).std()
    # The larger of two estimates of the error is reported, which adds up to a tenth.
    assert 0.93 < np.sqrt((pooled.upper_mcse**2).mean()) / spread < 1.15


@pytest.mark.parametrize("family", ["normal", "probit", "zip"])
def test_the_four_steps_one_at_a_time_give_the_sensitivity_analysis(family):
    fit = fitted(family)
    completed = mnarflow.complete(mnarflow.draws(fit, 50), "copy_reference")
    sets = completed.data.pivot(index=".id", columns=".imp", values="y")
    assert sets.shape[1] == 51 and sets.drop(columns=0).notna().all(axis=None)
    assert sets[sets[0].notna()].nunique(axis=1).eq(1).all()
    pooled = mnarflow.pool(mnarflow.analyse(completed))
    whole = mnarflow.sensitivity_analysis(fit, "copy_reference", draws=50)
    pd.testing.assert_frame_equal(pooled, whole[pooled.columns], check_dtype=False)
