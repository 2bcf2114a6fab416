from dataclasses import replace

import mnarflow
import numpy as np
import pandas as pd
import pytest
from mnarflow.analysis.imputing.complete import assume, complete_by_model
from mnarflow.analysis.imputing.draws import take_draws
from mnarflow.analysis.imputing.rules import REFERENCE_BASED
from mnarflow.analysis.imputing.spec import AnalysisSpec, DeltaSpec
from mnarflow.config.spec import SamplerSpec
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.posterior import Fit
from scipy import special, stats

from tests.analysis.fits import QUICK, effect, events_of, families, fitted, with_data
from tests.projects import COLUMNS, small_trial


def test_the_published_antidepressant_results(shared):
    columns = {
        "subject": "PATIENT",
        "visit": "VISIT",
        "outcome": "CHANGE",
        "arm": "THERAPY",
        "control": "PLACEBO",
    }
    fit = mnarflow.fit(
        pd.read_csv(shared / "data" / "antidepressant_dia.csv"),
        **columns,
        mean="visit * (arm + BASVAL) + GENDER",
    )
    for row in pd.read_csv(shared / "reference" / "published_antidepressant.csv").itertuples():
        ours = effect(
            mnarflow.effects(fit)
            if row.method == "mmrm"
            else mnarflow.sensitivity_analysis(fit, row.method),
            "7",
        )
        assert ours["mean"].item() == pytest.approx(row.estimate, abs=0.08)
        assert ours["sd"].item() == pytest.approx(row.se, abs=0.05)
    grid = effect(mnarflow.sensitivity_analysis(fit, "delta", delta={"DRUG": range(6)}), "7")
    assert grid.query("upper > 0")["delta[DRUG]"].min() == 3


@pytest.mark.parametrize("family", families())
def test_no_shift_is_the_analysis_under_mar_and_a_shift_moves_it(family):
    fit = fitted(family)
    mar = effect(mnarflow.sensitivity_analysis(fit, "mar", draws=40))
    grids = [{"method": "delta", "delta": {"active": [0, 1]}}]
    if fit.scale.ratio_of is not None:
        grids.append({"method": "pattern_mixture", "l": {"active": [1, 2]}})
    for settings in grids:
        grid = effect(mnarflow.sensitivity_analysis(fit, draws=40, **settings))
        assert grid["mean"].iloc[1] > grid["mean"].iloc[0] == pytest.approx(mar["mean"].item())
        assert grid["mar_upper"].tolist() == pytest.approx([mar["upper"].item()] * 2)
        assert set(grid["estimator"]) == {"rubin"}


@pytest.mark.long
def test_the_error_of_a_tipping_point_and_of_a_limit_is_their_spread_over_seeds():
    original, points, limits = fitted(), [], []
    for seed in range(30):
        fit = fit_model(
            Job.of(original.panel, original.spec, replace(QUICK, seed=seed)), with_imputed=False
        )
        points.append(mnarflow.tipping_points(fit, delta={"active": [0, 8]}, draws=200))
        limits.append(effect(mnarflow.estimates(fit)))
    points, limits = pd.concat(points), pd.concat(limits)
    for values, errors in [
        (points["value"], points["mcse"]),
        (limits["upper"], limits["upper_mcse"]),
    ]:
        # The log of an SD of 30 values has a standard error of 1 / √58.
        assert abs(np.log(values.std() / np.sqrt((errors**2).mean()))) < 3.5 / np.sqrt(58)


def test_a_limit_within_its_error_of_no_effect_draws_a_warning():
    fit = fitted()
    tips = mnarflow.tipping_points(fit, delta={"active": [0, 8]})["value"].item()
    with pytest.warns(UserWarning, match="Another seed could"):
        mnarflow.sensitivity_analysis(fit, "delta", delta={"active": tips})
    means = fit.posterior["arm_mean"].copy()
    means[:, :, 1] -= effect(mnarflow.effects(fit))["upper"].item()
    moved = fit.posterior.assign(
        arm_mean=means,
        difference=fit.posterior["difference"] - effect(mnarflow.effects(fit))["upper"].item(),
    )
    with pytest.warns(UserWarning, match="Another seed could"):
        mnarflow.estimates(fit.changed(posterior=moved))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_plain_analysis_draws_no_warning():
    for family in ("normal", "probit", "poisson"):
        mnarflow.estimates(fitted(family))
        mnarflow.sensitivity_analysis(fitted(family), "jump_to_reference", draws=100)


@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_the_tipping_point_is_where_the_interval_touches_no_effect(family):
    fit = fitted(family)
    (point,) = mnarflow.tipping_points(fit, delta={"active": [0, 8]}).itertuples()
    at = effect(mnarflow.sensitivity_analysis(fit, "delta", delta={"active": point.value}))
    assert at["upper"].item() == pytest.approx(float(family == "poisson"), abs=0.01)
    assert 0 < point.mcse < 0.1 * point.value
    assert (
        mnarflow.tipping_points(fit, delta={"active": [-1, 0.1]})["status"].item()
        == "never tips in this range"
    )


def test_no_effect_has_no_tipping_point():
    original = fitted()
    twins = replace(original.panel.take(np.arange(300) // 2 * 2), arm=original.panel.arm)
    fit = fit_model(Job.of(twins, original.spec, SamplerSpec(min_ess=200)))
    assert mnarflow.tipping_points(fit)["status"].item() == "not significant even under MAR"


@pytest.mark.parametrize(("accumulate", "gaps"), [(False, False), (True, False), (False, True)])
def test_which_cells_delta_shifts(accumulate, gaps):
    fit = fitted()
    spec = AnalysisSpec(deltas=DeltaSpec(accumulate=accumulate, gaps=gaps))
    sets = assume(complete_by_model(take_draws(fit, 40)), spec)
    moved = (sets.shifted({1: 2.0}) - sets.y)[0]
    times = fit.panel.after_dropout.cumsum(axis=1) if accumulate else fit.panel.after_dropout
    np.testing.assert_allclose(
        moved, 2 * (times + gaps * fit.panel.gaps) * fit.panel.arm[:, None], atol=1e-12
    )


@pytest.mark.parametrize("method", REFERENCE_BASED)
def test_reference_based_draws_have_the_textbook_distribution(method):
    """With the parameters fixed, one dropout's draws against Carpenter et al. (2013)."""
    fit = fitted(covariance_by="arm")
    fit = fit.changed(posterior=fit.posterior.isel(draw=[0], chain=[0]))
    values, outcome, panel = fit.values(1)[:1], fit.model.outcome, fit.panel
    subject = np.flatnonzero((panel.arm == 1) & (panel.dropout_visit == 1))[0]
    assigned, reference = (
        outcome.latent_mean(values, outcome.cells_under(arm))[0, subject] for arm in (1, 0)
    )
    matrix = outcome.residual.squares(values)[0, int(method == "last_mean")]
    mean = {
        "jump_to_reference": [assigned[0], reference[2]],
        "copy_reference": [reference[0], reference[2]],
        "copy_increments": [assigned[0], assigned[0] + reference[2] - reference[0]],
        "last_mean": [assigned[0], assigned[0]],
        "washout": [assigned[0], reference[2]],
    }[method]
    slope = matrix[2, 0] / matrix[0, 0] * (method != "washout")
    sd = np.sqrt(matrix[2, 2] - slope * matrix[2, 0])
    draws = assume(complete_by_model(take_draws(fit, 4000)), AnalysisSpec(strategy=method)).y[
        :, subject, 2
    ]
    assert draws.mean() == pytest.approx(
        mean[1] + slope * (panel.y[subject, 0] - mean[0]), abs=4 * sd / np.sqrt(4000)
    )
    assert draws.std() == pytest.approx(sd, rel=4 / np.sqrt(8000))


@pytest.mark.parametrize("method", REFERENCE_BASED)
def test_a_rule_reaches_the_zero_part(method):
    """With no latent process and fixed parameters, a dropout's mean count has a closed form."""
    fit = fitted("zip", covariance="none")
    fit = fit.changed(posterior=fit.posterior.isel(draw=[0], chain=[0]))
    subjects = np.flatnonzero((fit.panel.arm == 1) & (fit.panel.dropout_visit == 1))

    def predictor(part):
        b = {
            name: draws.item()
            for (term_part, name), draws in fit.named.items()
            if term_part == part
        }
        first = b["Intercept"] + b.get("x", 0) * fit.panel.covariates["x"].values[subjects]
        return {
            "jump_to_reference": first + b["visit[T.3]"],
            "copy_reference": first + b["visit[T.3]"],
            "washout": first + b["visit[T.3]"],
            "copy_increments": first + b["arm[T.active]"] + b["visit[T.3]"],
            "last_mean": first + b["arm[T.active]"],
        }[method]

    expected = (np.exp(predictor("outcome")) * special.expit(-predictor("zero"))).mean()
    drawn = assume(complete_by_model(take_draws(fit, 2000)), AnalysisSpec(strategy=method)).y[
        :, subjects, 2
    ]
    assert drawn.mean() == pytest.approx(expected, abs=4 * drawn.std() / np.sqrt(drawn.size))


@pytest.mark.parametrize("family", ["student_t", "probit", "poisson"])
def test_jump_to_reference_shrinks_the_effect(family):
    mar, jump = (
        effect(mnarflow.sensitivity_analysis(fitted(family), name))
        for name in ("mar", "jump_to_reference")
    )
    assert mar["mean"].item() < jump["mean"].item() < float(family == "poisson")
    assert jump["variance"].item() == "information-anchored"


def test_events_choose_the_assumption_by_reason():
    fit = fitted()
    events = events_of(fit.panel, fit.panel.after_dropout[:, -1], "adverse event", "JR")

    def estimate(method, **settings):
        return effect(mnarflow.sensitivity_analysis(fit, method, **settings))["mean"].item()

    assert estimate("mar", events=events) == pytest.approx(estimate("jump_to_reference"))
    assert estimate(
        "copy_reference", events=events, strategies={"adverse event": "mar"}
    ) == pytest.approx(estimate("mar"))


def test_values_after_an_event_are_kept_or_left_out():
    fit = fitted()
    rescued = np.flatnonzero((fit.panel.arm == 1) & fit.panel.observed.all(axis=1))[:30]
    y = fit.panel.y.copy()
    y[rescued, 2] += 10
    spoiled = fit_model(Job.of(replace(fit.panel, y=y), fit.spec, SamplerSpec(min_ess=400)))
    kept, left_out = (
        effect(
            mnarflow.sensitivity_analysis(
                spoiled, "mar", events=events_of(fit.panel, rescued, "rescue", strategy, "3")
            )
        )["mean"].item()
        for strategy in ("treatment policy", "hypothetical")
    )
    truth = effect(mnarflow.effects(fit))
    assert left_out == pytest.approx(truth["mean"].item(), abs=2 * truth["sd"].item())
    assert kept > left_out + 10 * 30 / 150 - 0.3


def test_a_visit_after_death_is_never_imputed_silently():
    fit = fitted()
    dead = np.flatnonzero(fit.panel.after_dropout[:, -1] & (fit.panel.arm == 1))[:20]
    events = events_of(fit.panel, dead, "Death", "mar")
    with pytest.raises(mnarflow.InputError, match="20 subjects died"):
        mnarflow.sensitivity_analysis(fit, "mar", events=events)
    mar, alive, worst = (
        effect(mnarflow.sensitivity_analysis(fit, "mar", events=events, **settings))
        for settings in (
            {"impute_after_death": True},
            {"strategies": {"Death": "while_alive"}},
            {"strategies": {"Death": "composite"}, "worst": 20},
        )
    )
    assert worst["mean"].item() > mar["mean"].item() + 2
    assert alive["mean"].item() == pytest.approx(mar["mean"].item(), abs=mar["sd"].item())


def test_partial_imputation_and_completers_beside_dropouts():
    lost = {"dropout": "prev + y", "intermittent": "x", "priors": {"x": "normal(0, 1)"}}
    fit = mnarflow.fit(
        small_trial(n=150),
        **COLUMNS,
        mean="time + arm",
        covariance="ar1",
        missingness=lost,
        min_ess=400,
    )
    model, pooled = (
        effect(mnarflow.effects(fit)),
        effect(mnarflow.sensitivity_analysis(fit, "partial_imputation", m=3)),
    )
    assert pooled["mean"].item() == pytest.approx(
        model["mean"].item(), abs=0.4 * model["sd"].item()
    )
    groups = mnarflow.sensitivity_analysis(fit, "completers").groupby("scenario")
    assert groups["subjects"].first().sum() == 150
    assert groups["visit"].last().to_dict() == {"completers": "3", "dropouts": "2"}
    missing = (
        mnarflow.impute(fit, 2, partial=True)
        .data.groupby(".imp")["score"]
        .apply(lambda scores: scores.isna().sum())
    )
    assert missing[0] > missing[1] == Fit.of(fit).panel.after_dropout.sum()


def test_copy_reference_infers_a_count_subjects_effect_as_if_in_control():
    fit = fitted("poisson", random="1")
    fit = fit.changed(posterior=fit.posterior.isel(draw=[0], chain=[0]))
    b = {name: draws.item() for (_, name), draws in fit.named.items()}
    subjects = np.flatnonzero((fit.panel.arm == 1) & (fit.panel.dropout_visit == 1))
    nodes, weights = special.roots_hermitenorm(60)
    first = b["Intercept"] + b["x"] * fit.panel.covariates["x"].values[subjects, None]
    first = first + b["sd[Intercept]"] * nodes
    weights = weights * stats.poisson.pmf(fit.panel.y[subjects, :1], np.exp(first))
    expected = ((weights * np.exp(first + b["visit[T.3]"])).sum(1) / weights.sum(1)).mean()
    spec = AnalysisSpec(strategy="copy_reference")
    drawn = assume(complete_by_model(take_draws(fit, 2000)), spec).y[:, subjects, 2]
    assert drawn.mean() == pytest.approx(expected, abs=4 * drawn.std() / np.sqrt(drawn.size))


def test_a_tipping_point_says_where_it_started_and_whether_it_searched():
    fit = fitted()
    with pytest.warns(UserWarning, match="No delta in its grid works against"):
        mnarflow.tipping_points(fit, delta={"active": [-2, 0]}, draws=40)
    panel = replace(fit.panel, y=fit.panel.y.copy())
    panel.y[(panel.arm == 1) & (np.arange(300) > 20), 1:] = np.nan
    events = events_of(panel, panel.dropped_out, "stopped", "JR")
    point = mnarflow.tipping_points(with_data(fit, panel), events=events, draws=100)
    assert point["status"].item() == "not significant even with no delta"
