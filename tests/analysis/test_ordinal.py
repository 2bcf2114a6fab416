"""What is reported of an ordinal outcome, against computations by hand."""

from dataclasses import replace

import mnarflow
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.responses.registry import response_of
from mnarflow.analysis.set_table import pool_sets
from mnarflow.core.errors import InputError
from mnarflow.data.panel import Column
from mnarflow.model.joint import JointModel
from mnarflow.scoring.checks import predictive_checks
from mnarflow.scoring.proportional_odds import odds_warning

from tests.analysis.fits import events_of, fitted, with_data
from tests.trials import blank_panel, long_frame, model_spec

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def wins(treated, control):
    return (np.sign(np.subtract.outer(treated, control)) + 1) / 2


def analysed(panel, mean, counts=None):
    """The regression of the complete `panel` at its last visit, and its result."""
    outcome = JointModel(panel, model_spec({"family": "ordinal", "mean": mean})).outcome
    regression = response_of(panel, outcome.scale).regression(
        outcome, Question.at_visit(panel, 3), panel.observed, panel.y
    )
    y = panel.y[None, :, 3:]
    return regression(y) if counts is None else regression.resampled(y, counts[None])[0]


def test_without_covariates_the_win_probability_is_mann_and_whitneys_with_delongs_variance():
    panel = blank_panel("ordinal", n=100, arms=3)
    found, y = analysed(panel, "arm"), panel.y[:, 3]
    for arm in (1, 2):
        pairs = wins(y[panel.arm == arm], y[panel.arm == 0])
        variance = sum(
            placements.var(ddof=1) / placements.size
            for placements in (pairs.mean(0), pairs.mean(1))
        )
        assert found.estimates[0, arm - 3] == pytest.approx(pairs.mean())
        assert found.variances[0, arm - 3] == pytest.approx(variance)


def test_with_covariates_the_variance_is_the_jackknifes_and_a_resample_is_its_copies():
    panel = blank_panel("ordinal", n=300)
    x = panel.y[:, 3] + np.random.default_rng(1).normal(size=300) - 0.3 * panel.arm
    panel = replace(panel, covariates={"x": Column(x)})
    outcome = JointModel(panel, model_spec({"family": "ordinal", "mean": "arm + x"})).outcome
    regression = response_of(panel, outcome.scale).regression(
        outcome, Question.at_visit(panel, 3), panel.observed, panel.y
    )
    y = panel.y[None, :, 3:]
    left_out = regression.resampled(np.repeat(y, 300, axis=0), 1 - np.eye(300))[0][:, -1]
    # The two differ by about the mean leverage, 3/300.
    assert regression(y).variances[0, -1] == pytest.approx(299 * left_out.var(), rel=0.03)
    assert regression(y).variances[0, -1] < 0.7 * analysed(panel, "arm").variances[0, -1]
    counts = np.random.default_rng(0).poisson(1, 300)
    copies = analysed(panel.take(np.repeat(np.arange(300), counts)), "arm + x")
    np.testing.assert_allclose(analysed(panel, "arm + x", counts * 1.0), copies.estimates)


@pytest.mark.parametrize("clustered", [False, True])
def test_with_two_categories_the_win_probability_is_half_the_difference(clustered):
    panel = blank_panel("binary", n=100)
    if clustered:
        panel = replace(panel, cluster=Column(np.arange(100) % 14 * 1.0, tuple("abcdefghijklmn")))
    found = analysed(panel, "arm + x")
    design = np.column_stack([np.ones(100), panel.arm, panel.covariates["x"].values])
    robust = sm.OLS(panel.y[:, 3], design).fit(cov_type="HC2").bse[1] ** 2
    assert found.estimates[0, 3] == pytest.approx(0.5 + found.estimates[0, 2] / 2)
    assert 4 * found.variances[0, 3] == pytest.approx(
        found.variances[0, 2] if clustered else robust
    )
    assert found.df_of(3) == pytest.approx(found.df_of(2))


def test_the_mean_and_the_win_probability_are_those_of_the_categories_probabilities():
    fit = fitted("ordinal")
    shares, posterior = fit.posterior["probability"].values, fit.posterior
    np.testing.assert_allclose(shares.sum(axis=-1), 1)
    np.testing.assert_allclose(shares @ np.arange(4), posterior["arm_mean"])
    pairs = wins(np.arange(4), np.arange(4))
    expected = np.einsum("cdtj,jk,cdtk->cdt", shares[:, :, 1], pairs, shares[:, :, 0])
    np.testing.assert_allclose(posterior["win_probability"][:, :, 0], expected)
    effects = mnarflow.effects(fit).set_index(["measure", "arm", "visit"])["mean"]
    assert effects["win_probability", "active", "2"] == pytest.approx(expected[..., 1].mean())
    assert effects["probability[3]", "active", "1"] == pytest.approx(shares[..., 1, 0, 3].mean())
    estimands = {
        "last": {"measure": "win_probability"},
        "reversed": {"contrast": {"control": 1, "active": -1}},
        "low": {"responder": "y <= 1"},
        "average": {"visits": [2, 3]},
        "no": {"visits": [2, 3], "measure": "win_probability"},
    }
    with pytest.warns(UserWarning, match="cannot answer no: a win probability is of one visit"):
        table = mnarflow.estimates(fit, estimands=estimands)
    found = table.set_index(["estimand", "measure", "arm"])["estimate"]
    assert found["last", "win_probability", "active"] == pytest.approx(expected[..., 2].mean())
    assert 1 - found["reversed", "win_probability", "contrast"] == pytest.approx(
        expected[..., 2].mean()
    )
    assert set(table.query("estimand == 'average'")["measure"]) == {"mean", "difference"}
    # The rule reads the categories 0 and 1. The simulated risk's error is under 0.001.
    low = shares[:, :, 1, 2, :2].sum(axis=-1).mean()
    assert found["low", "mean", "active"] == pytest.approx(low, abs=0.005)


def test_an_interval_stays_inside_its_range_when_an_arm_is_at_one_end():
    panel = fitted("ordinal").panel
    y = np.where(panel.arm[:, None] == 1, 0.0, np.maximum(np.nan_to_num(panel.y), 1))
    y[1], y[::7, 2] = 1, np.nan
    fit = with_data(fitted("ordinal"), replace(panel, y=y))
    with pytest.warns(UserWarning, match="Few events: 1 non-lowest outcome in active"):
        table = mnarflow.sensitivity_analysis(fit, "delta", delta={"active": -9}, draws=40)
    for measure, (low, high) in {"mean": (0, 3), "win_probability": (0, 1)}.items():
        rows = table[table["measure"] == measure]
        assert rows["lower"].min() == low and rows["upper"].max() <= high


def test_what_has_no_meaning_for_categories_is_refused():
    fit = fitted("ordinal")
    events = events_of(fit.panel, np.flatnonzero(fit.panel.dropped_out), "failed", "composite")
    for message, settings in {
        "Use method: delta": {"method": "pattern_mixture", "l": {"active": 2}},
        "moves a continuous outcome": {"method": "return_to_baseline", "baseline_mean": 0},
        "only for an analysis of covariance": {"method": "mar", "estimator": "jackknife"},
        "one of 0, 1, 2, 3": {"method": "mar", "events": events, "worst": 4},
    }.items():
        with pytest.raises(InputError, match=message):
            mnarflow.sensitivity_analysis(fit, **settings)
    with pytest.raises(InputError, match="margin"):
        mnarflow.estimates(fit, estimands={"a": {"measure": "win_probability", "margin": 0.45}})


def test_odds_that_are_not_proportional_draw_a_warning():
    fit = fitted("ordinal")
    assert odds_warning(predictive_checks(fit)) is None
    # The active arm is spread towards both ends, which no shift can give.
    panel = fit.panel
    moved = (panel.arm[:, None] == 1) & (np.random.default_rng(0).random(panel.y.shape) < 0.6)
    y = np.where(moved & panel.observed, 3.0 * (panel.y > 1), panel.y)
    warning = odds_warning(predictive_checks(with_data(fit, replace(panel, y=y))))
    assert "active, above 2" in warning


@pytest.mark.long
def test_the_bootstrap_agrees_with_rubins_rules_under_mar():
    tables = [
        mnarflow.sensitivity_analysis(fitted("ordinal"), "mar", **more)
        for more in ({}, {"estimator": "bootstrap", "resamples": 200})
    ]
    both = pd.merge(*tables, on=["measure", "arm", "visit"])
    # With 200 resamples the estimate's error is 0.07 SE, and that of the SE is 5%.
    assert ((both["estimate_x"] - both["estimate_y"]).abs() < 0.3 * both["se_x"]).all()
    assert ((both["se_y"] / both["se_x"] - 1).abs() < 0.2).all()


@pytest.mark.long
def test_eleven_categories_with_empty_ones_at_an_end_and_inside_are_fitted():
    rng = np.random.default_rng(0)
    frame = long_frame(blank_panel(n=200, visits=2))
    latent = rng.logistic(size=400) + rng.normal(size=200).repeat(2) + (frame["group"] == "active")
    scores = np.array([1, 2, 3, 4, 6, 7, 8, 9, 10])
    frame["score"] = scores[np.searchsorted(np.linspace(-2.5, 3.5, 8), latent)]
    columns = {"subject": "id", "visit": "week", "outcome": "score", "arm": "group"}
    model = {"family": "ordinal", "levels": [*range(11)], "mean": "arm", "random": "1"}
    effects = mnarflow.effects(mnarflow.fit(frame, **columns, control="control", **model))
    assert effects["converged"].all()
    found = effects.query("visit == '1'").groupby("measure")["mean"].mean()
    for score in range(11):
        share = (frame["score"] == score).mean()
        # Within two standard errors of the observed share, had one more outcome been there.
        assert abs(found[f"probability[{score}]"] - share) < 2 * np.sqrt((share + 1 / 400) / 400)


@pytest.mark.long
def test_subgroups_of_three_arms_and_the_analyses_that_refit():
    rng = np.random.default_rng(0)
    frame = long_frame(blank_panel(n=240, visits=3, arms=3))
    frame["sex"] = np.where(frame["x"] > 0, "F", "M")
    helped = (frame["group"] == "high") & (frame["sex"] == "M")
    frame["score"] = 10.0 * np.searchsorted([-1, 1], rng.logistic(size=720) + 2 * helped)
    frame.loc[(frame["week"] != "1") & (rng.random(720) < 0.1), "score"] = np.nan
    columns = {"subject": "id", "visit": "week", "outcome": "score", "arm": "group"}
    model = {"family": "ordinal", "mean": "arm * sex", "covariance": "none", "dropout": "prev"}
    sampler = {"chains": 2, "min_ess": 100}
    fit = mnarflow.fit(frame, **columns, control="control", **model, **sampler)
    asked = {"a": {"by": "sex", "measure": "win_probability", "multiplicity": "dunnett"}}
    for table in (
        mnarflow.estimates(fit, estimands=asked),
        mnarflow.sensitivity_analysis(fit, "copy_reference", estimands=asked, draws=40),
        mnarflow.sensitivity_analysis(fit, "partial_imputation", estimands=asked, m=2),
    ):
        found = table.set_index(["measure", "arm", "subgroup"])["estimate"]
        men, women = (found["win_probability", "high", sex] for sex in "MF")
        assert men > women and found["interaction", "high", "M"] == pytest.approx(men - women)
    assert "win_probability" in set(mnarflow.sensitivity_analysis(fit, "completers")["measure"])
    assert set(mnarflow.impute(fit, m=2).data["score"].dropna()) == {0, 10, 20}
    alone = mnarflow.fit(frame, **columns | {"arm": None}, **model | {"mean": "1"}, **sampler)
    assert set(mnarflow.sensitivity_analysis(alone, "mar", draws=40)["measure"]) == {"mean"}
    assert "probability[10]" in set(mnarflow.estimates(alone, estimands={"a": {}})["measure"])


def test_a_pooled_mean_keeps_its_interval_on_the_scale():
    row = {"arm": "a", "visit": "1", "measure": "mean", "variance": 0.04, "df": 50, "n": 52}
    row |= {"penalised": False, "family": "ordinal", "lowest": 1.0, "highest": 4.0}
    analysed = pd.DataFrame([row | {"set": k, "value": 1.1 + k / 100} for k in (1, 2)])
    (pooled,) = pool_sets(analysed).itertuples()
    assert pooled.lower == 1 and pooled.upper > 1.5
