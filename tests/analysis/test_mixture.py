"""The facts of Kaciroti et al. (2008)."""

from dataclasses import replace

import mnarflow
import numpy as np
import pytest
from mnarflow.analysis.methods.lambdas import log_lambda
from mnarflow.config.spec import SamplerSpec
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from scipy.special import ndtri

from tests.trials import analysis_of, blank_panel, model_spec


@pytest.fixture(scope="module")
def fit():
    panel = blank_panel("poisson", n=635, visits=2, baseline=True)
    y = np.random.default_rng(0).poisson(np.where(panel.arm, 1.5, 3.0)[:, None], (635, 2)) * 1.0
    y[:189, 0] = y[: 189 + 144, 1] = np.nan
    spec = model_spec({"family": "poisson_transition", "mean": "visit * arm + log_prev_rate"})
    return fit_model(Job.of(replace(panel, y=y), spec, SamplerSpec(min_ess=400)))


def test_the_prior_of_lambda():
    assert np.exp(log_lambda(0.5, 0.1, ndtri([0.025, 0.975]))) == pytest.approx(
        [0.41, 0.61], abs=0.02
    )
    assert np.exp(
        log_lambda(2.0, 0.5, ndtri((np.arange(10**5) + 0.5) / 10**5))
    ).mean() == pytest.approx(2, rel=1e-3)


def test_the_coefficient_moves_by_the_share_of_dropouts(fit):
    table = mnarflow.sensitivity_analysis(
        fit, "pattern_mixture", l={"active": [1, 1.76, 2.5, 4]}, c=0.1
    )
    moved = table.query("measure == 'coefficient' and visit == '2'")["mean"].to_numpy()
    assert -1.66 + moved[1:] - moved[0] == pytest.approx([-1.38, -1.19, -0.95], abs=0.02)
    ratios = table.query("measure == 'rate_ratio' and visit == '1'")["mean"].to_numpy()
    assert ratios[3] / ratios[0] == pytest.approx(1 + 3 * 189 / 635, rel=0.05)


def test_lambda_by_pattern(fit):
    table = mnarflow.sensitivity_analysis(fit, "pattern_mixture", l={"active": {2: [1, np.e]}})
    moved = table.query("measure == 'coefficient'").groupby("visit")["mean"].apply(np.ptp)
    assert moved.tolist() == pytest.approx([0, 144 / 635])


def test_uncertainty_in_lambda_tips_the_result_sooner(fit):
    points = mnarflow.tipping_points(fit, "pattern_mixture", c=[0, 0.3]).query(
        "measure == 'coefficient'"
    )
    assert points["value"].iloc[0] > points["value"].iloc[1] > 1
    at = mnarflow.sensitivity_analysis(
        fit, "pattern_mixture", l={"active": points["value"].iloc[1]}, c=0.3
    )
    assert at.query("measure == 'coefficient' and visit == '2'")["upper"].item() == pytest.approx(
        0, abs=0.002
    )


def test_the_implied_selection_model_sees_the_shifted_arm_alone():
    panel = blank_panel("poisson", n=800, visits=2, clusters=20)
    panel.y[np.random.default_rng(0).random(800) < 0.2 + 0.3 * (panel.cluster.values % 2), 1] = (
        np.nan
    )
    count_fit = fit_model(
        Job.of(
            panel,
            model_spec({"family": "poisson", "mean": "arm", "covariance": "none"}),
            SamplerSpec(min_ess=200),
        )
    )
    terms = analysis_of(count_fit, "pattern_mixture", l={"active": [3]}).selection.set_index("name")
    assert terms["lower"]["y:arm[active]"] > 1
    assert abs(terms["mean"]["y:arm[control]"]) < 3 * terms["sd"]["y:arm[control]"]
    assert 0.4 < np.exp(terms["mean"]["log(tau)"]) < 1.2


def test_multiplied_odds_agree_with_imputing_from_them_directly():
    panel, rng = blank_panel("probit", n=200, visits=1), np.random.default_rng(0)
    rank = np.arange(200) // 2
    y = np.where(panel.arm, np.where(rank < 50, rank < 15, np.nan), rank < 65)
    spec = model_spec({"family": "probit", "mean": "arm"})
    binary_fit = fit_model(Job.of(replace(panel, y=y[:, None]), spec, SamplerSpec(min_ess=4000)))
    table = mnarflow.sensitivity_analysis(
        binary_fit, "pattern_mixture", l={"active": 4}, draws=4000
    )
    row = table.query("measure == 'mean' and arm == 'active'").iloc[0]
    risk = binary_fit.posterior["arm_mean"].values[:, :, 1].ravel()
    direct = (15 + rng.binomial(50, 4 * risk / (1 + 3 * risk))) / 100
    assert row["mean"] == pytest.approx(direct.mean(), abs=5 * row["mcse"])
    se = np.sqrt((direct * (1 - direct) / 100).mean() + direct.var())
    assert row["se"] == pytest.approx(se, rel=0.04)
