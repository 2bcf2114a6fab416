"""Conditional means, the bootstrap and the further assumptions, against code written plainly."""

from dataclasses import replace
from functools import cache

import mnarflow
import numpy as np
import pandas as pd
import pytest
from mnarflow.analysis.imputing.delta_prior import DeltaPrior
from mnarflow.analysis.regressions.pool import pool_resamples
from scipy import stats

from tests.analysis.fits import events_of, fitted, with_data
from tests.analysis.test_estimands import TRIAL, contrasts, trial

pytestmark = pytest.mark.filterwarnings(
    "ignore:Borderline", "ignore:An arm has", "ignore:Few values", "ignore:No delta in"
)
MODEL = TRIAL | {"mean": "visit * (arm + base)"}
FRAME = trial(0.5).query("arm != 'low' and id < 120")
LAST = {"estimands": {"last": {}}}


@cache
def fits():
    return mnarflow.reml(FRAME, **MODEL), mnarflow.fit(FRAME, chains=2, min_ess=600, **MODEL)


def plainly(frame, method):
    """The last visit's difference. With monotone dropout and nothing but REML's own estimates."""
    fit = mnarflow.reml(frame, **MODEL)
    beta = fit.parameters.set_index("name")["estimate"]
    sigma = fit.covariance["covariance"].to_numpy().reshape(3, 3)
    y = frame.pivot(index="id", columns="week", values="y").to_numpy(copy=True)
    people = frame[frame["week"] == 1]
    treated, base = (people["arm"] == "high").to_numpy(), people["base"].to_numpy()

    def profile(term):
        later = (f"visit[T.{week}]:{term}".removesuffix(":Intercept") for week in (2, 3))
        return beta[term] + np.array([0, *beta[list(later)]])

    control = profile("Intercept") + np.outer(base, profile("base"))
    assigned, left = control + np.outer(treated, profile("arm[T.high]")), np.isnan(y[:, 2])
    for k in np.flatnonzero(left):
        seen = ~np.isnan(y[k])
        carried = sigma[2, seen] @ np.linalg.solve(sigma[seen][:, seen], (y[k] - assigned[k])[seen])
        rules = {"jump_to_reference": control[k, 2] + carried, "washout": control[k, 2]}
        y[k, 2] = rules.get(method, assigned[k, 2] + carried)
    if method == "return_to_baseline":
        y[:, 2] -= left * np.where(treated, y[treated, 2].mean(), y[~treated, 2].mean())
    return np.linalg.lstsq(np.column_stack([treated, base, 0 * base + 1]), y[:, 2])[0][0]


@pytest.mark.parametrize("method", ["jump_to_reference", "washout", "return_to_baseline"])
def test_each_estimator_against_a_plain_computation(method):
    reml, posterior = fits()
    keys = LAST | ({"baseline_mean": 0} if method == "return_to_baseline" else {})
    right = plainly(FRAME, method)

    def ours(estimator, fit=reml, **more):
        rows = mnarflow.sensitivity_analysis(fit, method, estimator=estimator, **keys, **more)
        return rows.iloc[-1]

    jackknife = ours("jackknife")
    assert jackknife["estimate"] == pytest.approx(right, abs=1e-6)
    # Three Monte Carlo errors of 300 resamples are 0.17 of the estimate's SE, and 12% of that SE.
    bootstrap = ours("bootstrap", resamples=300)
    assert bootstrap["estimate"] == pytest.approx(right, abs=0.2 * jackknife["se"])
    assert bootstrap["se"] == pytest.approx(jackknife["se"], rel=0.2)
    assert ours("rubin", posterior)["estimate"] == pytest.approx(right, abs=0.15 * jackknife["se"])


def test_the_jackknife_repeats_the_fit_the_imputation_and_the_move():
    frame, method = FRAME.query("id < 45"), "return_to_baseline"
    fit, keys = mnarflow.reml(frame, **MODEL), {"estimator": "jackknife", "baseline_mean": 0}
    each = np.array([plainly(frame[frame["id"] != k], method) for k in frame["id"].unique()])
    ours = mnarflow.sensitivity_analysis(fit, method, **keys)["se"].iloc[-1]
    assert ours == pytest.approx(np.sqrt((len(each) - 1) * each.var()), rel=1e-5)


def test_the_method_can_be_kept_to_one_arm():
    keys = LAST | {"estimator": "jackknife"}
    mar, both, one = (
        mnarflow.sensitivity_analysis(fits()[0], method, covariates=[], **keys, **more)["estimate"]
        for method, more in [("mar", {}), ("washout", {}), ("washout", {"arms": ["high"]})]
    )
    assert (one[0], one[1]) == pytest.approx((mar[0], both[1])) and abs(both[0] - mar[0]) > 0.05


def test_the_bootstraps_pooling_is_an_analysis_of_variance():
    estimates = np.random.default_rng(0).normal(size=(30, 3)) + np.arange(30)[:, None] / 10
    f, within = stats.f_oneway(*estimates).statistic, estimates.var(axis=1, ddof=1).mean()
    parts = np.array([31 / 90 * f * within, -within / 3])
    variance = (1 + 1 / 30) * (f - 1) * within / 3 + within / 90
    covariance, df = pool_resamples(estimates[..., None])
    assert (covariance.item(), df.item()) == pytest.approx(
        (variance, variance**2 / (parts**2 / [29, 60]).sum())
    )
    with pytest.raises(mnarflow.InputError, match="Raise `resamples`"):
        pool_resamples((estimates - estimates.mean(axis=1, keepdims=True))[..., None])


@pytest.mark.parametrize("family", ["probit", "poisson"])
def test_the_bootstrap_of_a_discrete_outcome_under_mar_is_near_rubins_rules(family):
    rubin = mnarflow.sensitivity_analysis(fitted(family), "mar", draws=200, **LAST).iloc[2]
    ours = mnarflow.sensitivity_analysis(
        fitted(family), "mar", estimator="bootstrap", resamples=60, **LAST
    ).iloc[2]
    assert ours["estimate"] == pytest.approx(rubin["estimate"], abs=3.5 * rubin["se"] / np.sqrt(60))
    assert ours["se"] == pytest.approx(rubin["se"], rel=3.5 / np.sqrt(2 * ours["df"]))


def test_a_prior_on_delta_adds_its_variance_and_gives_the_chance_of_overturning():
    fit, keys = fits()[0], LAST | {"estimator": "jackknife"}

    def difference(**more):
        return contrasts(mnarflow.sensitivity_analysis(fit, "mar", **keys, **more))

    grid = difference(delta={"high": [1, 2], "placebo": [0, 1]})["estimate"].to_numpy()
    slopes = np.array([grid[2] - grid[0], grid[1] - grid[0]]) * [2.0, 0.5]
    prior = {"high": "normal(1, 2)", "placebo": {0.5: 0, 0.975: 0.98}}
    found = difference(delta_prior=prior, delta_correlation=0.6).iloc[-1]
    # The SE is a quadratic in the deltas, so these points give its mean under the prior.
    points = [
        {"high": 1 + 2 * a, "placebo": 0.5 * b} for a, b in [(1, 1), (-1, -1), (1, -1), (-1, 1)]
    ]
    within = np.array([difference(delta=point)["se"].item() ** 2 for point in points])
    variance = within @ [0.4, 0.4, 0.1, 0.1] + slopes @ [[1, 0.6], [0.6, 1]] @ slopes
    assert (found["estimate"], found["se"] ** 2) == pytest.approx((grid[0], variance), rel=0.01)
    tip = mnarflow.tipping_points(fit, **keys)["value"].item()
    alone = difference(delta_prior={"high": "normal(1, 2)"}).iloc[-1]
    assert alone["p_overturned"] == pytest.approx(stats.norm.sf(tip, 1, 2), abs=0.015)


def test_an_experts_quantiles_are_kept():
    deltas = [
        point["a"] for point in DeltaPrior.of({"a": {"0.1": -1, "0.5": 0, "0.9": 5}}, 0).points()
    ]
    assert [np.mean(np.array(deltas) < at) for at in (-1, 0, 5)] == pytest.approx(
        [0.1, 0.5, 0.9], abs=0.01
    )


@pytest.mark.parametrize("family", ["normal", "probit"])
def test_retrieved_dropouts_carry_what_happens_off_treatment(family):
    """A third stop before the last visit and do much worse. Half of those are then lost."""
    fit = fitted(family)
    panel = fit.panel.take(fit.panel.observed.all(axis=1))
    rng, y = np.random.default_rng(3), panel.y.copy()
    stopped = np.flatnonzero((rng.random(len(y)) < 0.6) & (panel.arm == 1))
    y[stopped, 2] = y[stopped, 2] + 4 if family == "normal" else rng.random(stopped.size) < 0.95
    full = mnarflow.sensitivity_analysis(
        with_data(fit, replace(panel, y=y.copy())), "mar", draws=40, **LAST
    ).iloc[2]
    y[stopped[::2], 2] = np.nan
    fit = with_data(fit, replace(panel, y=y))
    keys = LAST | {
        "events": events_of(panel, stopped, "Stopped", "treatment_policy", "3"),
        "draws": 200,
    }
    found = mnarflow.sensitivity_analysis(fit, "mar", impute_with="off * arm * visit", **keys).iloc[
        2
    ]
    assert found["estimate"] == pytest.approx(full["estimate"], abs=1.5 * full["se"])
    assert (
        mnarflow.sensitivity_analysis(fit, "mar", **keys)["estimate"][2]
        < full["estimate"] - 2 * full["se"]
    )
    unseen = np.flatnonzero(panel.arm == 0)[:3]
    y[unseen, 2] = np.nan
    keys["events"] = events_of(panel, [*stopped, *unseen], "Stopped", "treatment_policy", "3")
    with pytest.raises(mnarflow.InputError, match=r"no observed value informs .*off"):
        mnarflow.sensitivity_analysis(
            with_data(fit, replace(panel, y=y)), "mar", impute_with="off * arm", **keys
        )


def test_an_auxiliary_enters_the_imputation_model_alone():
    plain, keys = mnarflow.reml(FRAME, **MODEL), LAST | {"estimator": "jackknife"}
    columns = FRAME.groupby("id")[["sex"]].first()
    added = mnarflow.sensitivity_analysis(plain, "mar", impute_with="sex", columns=columns, **keys)
    wider = mnarflow.reml(FRAME, **MODEL | {"mean": "visit * (arm + base) + sex"})
    same = mnarflow.sensitivity_analysis(wider, "mar", covariates=["base"], **keys)
    pd.testing.assert_frame_equal(added, same)
    assert not np.allclose(added["se"], mnarflow.sensitivity_analysis(wider, "mar", **keys)["se"])


def test_a_scenarios_completed_sets_are_exported():
    keys = {"m": 3, "method": "jump_to_reference", "delta": {"high": [0, 2]}}
    plain, moved = (
        mnarflow.impute(fits()[1], scenario=f"delta[high]={k}", **keys).data for k in (0, 2)
    )
    cells = plain[plain[".imp"] == 0]
    expected = 2 * (cells["y"].isna() & (cells["arm"] == "high")).to_numpy()
    np.testing.assert_allclose(
        (moved["y"] - plain["y"])[plain[".imp"] > 0], np.tile(expected, 3), atol=1e-9
    )
    with pytest.raises(mnarflow.InputError, match=r"delta\[high\]=0"):
        mnarflow.impute(fits()[1], **keys)


def test_reml_falls_back_and_says_why():
    """The first and last visits are never seen together."""
    whole = trial()
    frame = whole[whole["week"] != np.where(whole["id"] % 2, 1, 3)]
    with pytest.raises(mnarflow.InputError, match="REML has no result"):
        mnarflow.reml(frame, **MODEL)
    with pytest.warns(UserWarning, match="fell back to the compound_symmetry covariance"):
        fit = mnarflow.reml(frame, covariance=["unstructured", "compound_symmetry"], **MODEL)
    assert fit.fits["used"].tolist() == [False, True]
    direct = mnarflow.reml(frame, covariance="compound_symmetry", **MODEL)
    pd.testing.assert_frame_equal(fit.table, direct.table)


def test_sas_weights_balance_a_factor_and_the_constrained_model_adjusts_for_baseline():
    keys = MODEL | {"mean": "visit * arm * sex"}
    last = trial().query("week == 3").groupby(["arm", "sex"], observed=True)["y"].mean()
    means = contrasts(mnarflow.reml(trial(), weights="sas", **keys).estimates, "mean")
    np.testing.assert_allclose(means["estimate"], last.groupby("arm", observed=True).mean())

    fit = mnarflow.reml(trial(), constrained=True, **MODEL | {"mean": "visit * arm"})
    by_ancova = mnarflow.sensitivity_analysis(fit, "mar", estimator="jackknife")
    assert set(by_ancova["visit"]) == set(fit.table["visit"]) == {"2", "3"}
    np.testing.assert_allclose(
        contrasts(fit.table)["estimate"], contrasts(by_ancova)["estimate"], atol=0.02
    )


@pytest.mark.parametrize("estimator", ["rubin", "jackknife"])
def test_a_composites_worst_value_moves_nobody_else(estimator):
    """So each arm's mean rises with it by just the share who are given it."""
    last = FRAME.query("week == 3").dropna()[:20]
    events = pd.DataFrame({"subject": last["id"], "visit": 3, "strategy": "composite"})
    keys = LAST | {"events": events, "baseline_mean": 0, "covariates": [], "estimator": estimator}
    low, high = (
        mnarflow.sensitivity_analysis(fits()[1], "return_to_baseline", worst=worst, **keys)
        for worst in (10, 30)
    )
    shares = last["arm"].value_counts()[["placebo", "high"]] / 40
    np.testing.assert_allclose((high["estimate"] - low["estimate"])[:2], 20 * shares)
