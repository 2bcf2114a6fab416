"""Closed forms, and what must leave a fit unchanged."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from mnarflow.inference.reml.contrasts import METHODS, infer
from mnarflow.inference.reml.fit import fit_reml
from mnarflow.inference.reml.problem import Labels

from benchmarks.reml.trials import random_trial
from tests.reml.dense import MODELS, trial_for


def test_complete_data_give_least_squares_and_the_exact_t_test():
    cells, _, times = random_trial(0, (9, 12), dropout=0, gaps=0)
    covariates = cells.design[:, 0, ::4]
    beta = np.linalg.lstsq(covariates, cells.y)[0]
    residuals = cells.y - covariates @ beta
    sample = residuals.T @ residuals / 18
    fit = fit_reml(cells, "unstructured", times)
    assert fit.residual[0] == pytest.approx(sample)
    wishart = (sample**2 + np.outer(np.diag(sample), np.diag(sample))) / 18
    assert fit.parameter_ses == pytest.approx(np.sqrt(wishart[np.tril_indices(4)]))
    assert fit.aic - fit.minus_two_log_likelihood == pytest.approx(20)
    assert fit.bic - fit.minus_two_log_likelihood == pytest.approx(10 * np.log(21))
    rows = np.zeros((4, 12))
    rows[:, 4:8] = cells.design[0, :, :4]
    for method in ("kenward_roger", "kenward_roger_linear", "satterthwaite"):
        found = infer(fit, rows, method)
        assert found.estimates == pytest.approx(beta[1])
        scale = np.linalg.inv(covariates.T @ covariates)[1, 1]
        assert found.covariance == pytest.approx(scale * sample)
        assert found.df == pytest.approx(18)


def test_one_visit_with_a_variance_for_each_arm_is_welchs_test():
    cells, arm, times = random_trial(0, (7, 15), dropout=0, gaps=0)
    cells = replace(cells, y=cells.y[:, :1], offset=cells.offset[:, :1], residual=arm)
    cells = replace(cells, design=cells.design[:, :1, [0, 4]], loadings=cells.loadings[:, :1])
    parts = np.array([cells.y[arm == a].var(ddof=1) / n for a, n in enumerate((7, 15))])
    fit = fit_reml(cells, "unstructured", times[:1])
    found = infer(fit, np.array([[0.0, 1.0]]), "kenward_roger")
    assert found.covariance[0, 0] == pytest.approx(parts.sum())
    assert found.df[0] == pytest.approx(parts.sum() ** 2 / (parts**2 / [6, 14]).sum())
    assert infer(fit, np.eye(2), "sandwich").df.tolist() == [20, 20]


def test_a_random_intercept_is_compound_symmetry():
    cells, _, times = random_trial(0)
    marginal = fit_reml(cells, "compound_symmetry", times)
    mixed = fit_reml(replace(cells, loadings=np.ones((60, 4, 1))), "independent", times)
    assert mixed.parameters[::-1] == pytest.approx(marginal.parameters)
    assert mixed.minus_two_log_likelihood == pytest.approx(marginal.minus_two_log_likelihood)


def test_between_within_df():
    cells, _, times = random_trial(0, dropout=0, gaps=0)
    rows = np.vstack([np.eye(12)[[4, 5]], np.eye(12)[5] + 1e-16 * np.eye(12)[8], np.zeros(12)])
    found = infer(fit_reml(cells, "ar1", times), rows, "sandwich")
    assert found.df == pytest.approx([60 - 3, 180 - 9, 180 - 9, np.nan], nan_ok=True)


@pytest.mark.parametrize("model", [MODELS[0], MODELS[2], *MODELS[-6:]], ids=str)
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1, 1e6), (1e6, -1e9)])
def test_units_and_location_do_not_matter(model, scale, shift):
    cells, covariance, times = trial_for(model)
    design, loadings = cells.design.copy(), cells.loadings.copy()
    design[..., 8:] = scale * design[..., 8:] + shift * design[..., :4]
    loadings[..., 1:] = scale * loadings[..., 1:] + shift
    moved = replace(cells, y=scale * cells.y + shift, design=design, loadings=loadings)
    before, after = fit_reml(cells, covariance, times), fit_reml(moved, covariance, times)
    assert after.residual / scale**2 == pytest.approx(before.residual, rel=1e-6)
    for method in METHODS:
        expected, found = infer(before, cells.design[-1], method), infer(after, design[-1], method)
        assert (found.estimates - shift) / scale == pytest.approx(expected.estimates, abs=1e-6)
        assert found.ses / scale == pytest.approx(expected.ses, rel=1e-6)
        assert found.df == pytest.approx(expected.df, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-2, 1e5])
def test_the_unit_of_time_changes_only_the_spatial_parameter(unit):
    cells, _, times = random_trial(0)
    before, after = (fit_reml(cells, "spatial_power", times * k) for k in (1, unit))
    assert after.residual == pytest.approx(before.residual)
    assert after.parameters[1] ** unit == pytest.approx(before.parameters[1])


def test_subjects_never_observed_and_covariates_at_missed_visits_are_harmless():
    cells, _, times = random_trial(0)
    y = cells.y.copy()
    y[:5] = np.nan
    padded = replace(cells, y=y, design=np.where(np.isnan(y)[..., None], np.nan, cells.design))
    fits = [fit_reml(c, "toeplitz", times) for c in (padded, cells.take(slice(5, None)))]
    assert fits[0].bic == pytest.approx(fits[1].bic)
    for method in METHODS:
        first, second = (infer(fit, np.eye(12), method) for fit in fits)
        assert first.covariance == pytest.approx(second.covariance)
        assert first.df == pytest.approx(second.df)


def test_a_subset_without_one_group_keeps_the_others_in_place():
    cells = random_trial(0)[0]
    cells = replace(cells, residual=np.arange(60) % 2)
    labels = Labels(groups=("F", "M"))
    fit = fit_reml(cells.take(cells.residual == 1), "ar1", np.arange(4.0), labels=labels)
    assert fit.parameter_names == ("var[M]", "rho[M]")
    assert np.isnan(fit.residual[0]).all() and np.isfinite(fit.residual[1]).all()


@pytest.mark.parametrize("model", MODELS[-5:], ids=str)
def test_a_warm_start_from_a_pickled_fit_gives_the_cold_answer(model):
    cells, covariance, times = trial_for(model, (50, 50))
    start = pickle.loads(pickle.dumps(fit_reml(cells, covariance, times)))
    resample = cells.take(np.random.default_rng(0).integers(100, size=100))
    warm, cold = fit_reml(resample, covariance, times, start), fit_reml(resample, covariance, times)
    assert warm.parameters == pytest.approx(cold.parameters, rel=1e-5)
    assert warm.coefficients == pytest.approx(cold.coefficients, abs=1e-6)
