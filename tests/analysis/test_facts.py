"""What holds exactly for every family and method, whatever the data and the draws."""

import warnings
from dataclasses import replace

import mnarflow
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from mnarflow.analysis.imputing.rules import REFERENCE_BASED

from tests.analysis.fits import effect, events_of, families, fitted, with_data

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SEEDS = st.integers(0, 2**32)
quickly = settings(max_examples=2, derandomize=True, deadline=None, database=None)
CONTINUOUS = ("normal", "student_t", "skewed")
BINARY = ("probit", "binary")
BY_LEAST_SQUARES = (*CONTINUOUS, "ordinal")


def methods(family):
    yield {"method": "mar"}
    yield {"method": "delta", "delta": {"active": 2, "control": -1}}
    if family != "poisson_transition":
        yield from ({"method": method} for method in REFERENCE_BASED)
        if family == "normal":
            yield {"method": "return_to_baseline", "baseline_mean": 0}
    if family not in BY_LEAST_SQUARES:
        yield {"method": "pattern_mixture", "l": {"active": 3}, "c": 0.2}


def new_outcomes(family, seed, rarity=1.0):
    """Complete outcomes that owe nothing to the fit."""
    panel, rng = fitted(family).panel, np.random.default_rng(seed)
    level = np.exp(0.3 * panel.covariates["x"].values - 0.3 * panel.arm)[:, None] * np.ones(3)
    if family in CONTINUOUS:
        return replace(panel, y=rng.standard_t(5, level.shape) + level)
    y = rng.poisson(rarity * level * rng.gamma(2, 0.5, level.shape)) * 1.0
    if family == "ordinal":
        y = np.minimum(y, 3)
    return replace(panel, y=np.minimum(y, 1) if family in BINARY else y)


def regression(family, panel, y, kept=slice(None)):
    """The headline contrast and its standard error, by statsmodels."""
    columns = [np.ones(len(y)), panel.arm, panel.covariates["x"].values]
    if family == "poisson_transition":
        columns.append(np.log1p(panel.y[:, 0]))
    design, y = np.column_stack(columns)[kept], y[kept]
    if family in BY_LEAST_SQUARES:
        found = sm.OLS(y, design).fit()
        return found.params[1], found.bse[1]
    if family in BINARY:
        found = sm.Logit(y, design).fit(disp=False).get_margeff(dummy=True)
        return found.margeff[0], found.margeff_se[0]
    found = sm.GLM(y, design, sm.families.Poisson()).fit(cov_type="HC0")
    return np.exp(found.params[1]), found.bse[1] * np.sqrt(len(y) / found.df_resid)


def assert_result(fit, expected, **settings):
    row = effect(mnarflow.sensitivity_analysis(fit, draws=40, variance="model", **settings))
    assert (row["estimate"].item(), row["se"].item()) == pytest.approx(expected, rel=1e-5), settings
    assert not row["penalised"].item()


@pytest.mark.parametrize("family", families())
@quickly
@given(seed=SEEDS)
def test_with_nothing_missing_a_scenario_is_the_regression(family, seed):
    panel = new_outcomes(family, seed)
    fit, expected = with_data(fitted(family), panel), regression(family, panel, panel.y[:, 2])
    for method in methods(family):
        assert_result(fit, expected, **method)


@pytest.mark.parametrize("family", families("poisson_transition", long=["ordinal"]))
def test_values_seen_after_a_reference_based_event_are_analysed_as_they_are(family):
    panel = new_outcomes(family, 0)
    events = events_of(panel, np.arange(1, 200, 2), "stopped", "jump_to_reference", "2")
    expected = regression(family, panel, panel.y[:, 2])
    assert_result(with_data(fitted(family), panel), expected, method="mar", events=events)


@pytest.mark.parametrize("family", families())
@quickly
@given(seed=SEEDS)
def test_composite_and_while_alive_impute_nothing(family, seed):
    panel = new_outcomes(family, seed)
    fate = np.random.default_rng(seed).choice(3, 300, p=[0.7, 0.15, 0.15])
    panel.y[fate > 0, 2] = np.nan
    events = pd.concat(
        events_of(panel, fate == k, reason, strategy)
        for k, reason, strategy in [(1, "failure", "composite"), (2, "death", "while_alive")]
    )
    expected = regression(family, panel, np.where(fate == 1, 1, panel.y[:, 2]), fate != 2)
    for method in methods(family):
        if method["method"] != "pattern_mixture":
            assert_result(
                with_data(fitted(family), panel), expected, events=events, worst=1, **method
            )


@pytest.mark.parametrize("family", families())
def test_a_contrast_is_that_function_of_the_arm_means(family):
    formulas = {
        "difference": lambda mean, control: mean - control,
        "risk_difference": lambda mean, control: mean - control,
        "odds_ratio": lambda mean, control: np.log(mean / (1 - mean) * (1 - control) / control),
        "rate_ratio": lambda mean, control: np.log(mean / control),
    }
    draws = mnarflow.draws(fitted(family), 40)
    reference_based = () if family == "poisson_transition" else REFERENCE_BASED
    for method in ("mar", *reference_based):
        sets = mnarflow.analyse(mnarflow.complete(draws, method, {"active": 0.5}))
        wide = sets.pivot(index=["set", "visit"], columns=["measure", "arm"], values="value")
        pooled = mnarflow.pool(sets).pivot(index="visit", columns=["measure", "arm"], values="mean")
        for measure in set(sets["measure"]) - {"mean", "win_probability"}:
            for table in [wide, pooled] if "difference" in measure else [wide]:
                expected = formulas[measure](table["mean", "active"], table["mean", "control"])
                np.testing.assert_allclose(table[measure, "active"], expected, atol=1e-10)


@pytest.mark.parametrize("family", families("poisson_transition"))
@quickly
@given(seed=SEEDS)
def test_with_no_effect_before_dropout_copying_increments_is_jumping(family, seed):
    panel = new_outcomes(family, seed)
    panel.y[np.random.default_rng(seed).random(300) < 0.4, 1:] = np.nan
    fit = with_data(fitted(family), panel)
    posterior = fit.posterior.copy(deep=True)
    for part in {"outcome", "zero"} & set(posterior):
        posterior[part].loc[{f"{part}_term": "arm[T.active]"}] = 0.0

    def result(variant, method):
        return effect(mnarflow.sensitivity_analysis(variant, method, draws=40))["mean"].item()

    level = fit.changed(posterior=posterior)
    assert result(level, "copy_increments") == pytest.approx(result(level, "jump_to_reference"))
    assert result(fit, "copy_increments") != pytest.approx(result(fit, "jump_to_reference"))


@pytest.mark.parametrize("family", families(*BY_LEAST_SQUARES))
@quickly
@given(seed=SEEDS, rarity=st.sampled_from([0.004, 0.02]))
def test_an_interval_stays_inside_its_range_when_events_are_few(family, seed, rarity):
    panel = new_outcomes(family, seed, rarity)
    panel.y[panel.arm == 1, 2] = 0
    panel.y[::7, 2], panel.y[0, :2] = np.nan, 1
    fit, top = with_data(fitted(family), panel), 1 if family in BINARY else np.inf
    ranges = {"mean": (0, top), "risk_difference": (-1, 1), "coefficient": (-np.inf, np.inf)}
    for method in methods(family):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            table = mnarflow.sensitivity_analysis(fit, draws=40, **method)
        assert any("penalised" in str(warning.message) for warning in said)
        for row in table.itertuples():
            low, high = ranges.get(row.measure, (0, 1e8))
            assert low <= row.lower < row.estimate < row.upper <= high, row
