"""Data at the edges: each gets the right result, or a proper posterior and a note."""

import json
from dataclasses import replace

import mnarflow
import numpy as np
import pytest
from mnarflow.config.spec import MissingnessSpec, ModelSpec, OutcomeSpec, SamplerSpec
from mnarflow.inference.diagnostics import diagnose, quantile_error, tail_ess
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.modes import find_modes
from mnarflow.inference.mcmc.ridges import trace_ridges
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.mcmc.target import Target
from mnarflow.inference.posterior import arviz, is_arviz_0
from mnarflow.model.joint import JointModel
from mnarflow.scoring.predictive import leave_one_out, pareto_shape, pareto_smoothed
from scipy import signal, stats

from benchmarks.trials import make_panel
from tests.models.cases import CASES
from tests.projects import COLUMNS, small_trial
from tests.trials import blank_panel, model_spec, simulated

FRAME = small_trial()


def fit(frame=FRAME, **settings):
    return mnarflow.fit(
        frame,
        **COLUMNS,
        **({"mean": "visit * arm + x", "dropout": "prev + y", "min_ess": 400} | settings),
    )


def notes(fitted):
    return " ".join(json.loads(fitted.attrs["notes"]))


def assert_close_in_error(ours, theirs, scale=1.0):
    error = np.hypot(ours["mcse"] / scale, theirs["mcse"])
    assert (np.abs(ours["mean"] / scale - theirs["mean"]) < 4.5 * error).all()


def test_a_regression_has_its_closed_form_posterior():
    panel = blank_panel(n=20, visits=1)
    spec = model_spec({"mean": "x", "priors": {"default": "flat", "sigma": "inv_gamma(2, 1)"}})
    draws = fit_model(Job.of(panel, spec, SamplerSpec(min_ess=4000))).named
    design = np.column_stack([np.ones(20), panel.covariates["x"].values])
    (_, slope), (squares,) = np.linalg.lstsq(design, panel.y[:, 0])[:2]
    shape, scale = 2 + 18 / 2, 1 + squares / 2
    spread = np.sqrt(scale / shape * np.linalg.inv(design.T @ design)[1, 1])
    assert (
        stats.kstest(
            draws["outcome", "x"][:, ::4].ravel(), stats.t(2 * shape, slope, spread).cdf
        ).pvalue
        > 1e-3
    )
    assert (
        stats.kstest(
            draws["covariance", "sigma"][:, ::4].ravel() ** 2,
            stats.invgamma(shape, scale=scale).cdf,
        ).pvalue
        > 1e-3
    )


def test_units_a_million_times_larger_change_nothing():
    larger = mnarflow.effects(fit(FRAME.assign(score=FRAME["score"] * 1e6, x=FRAME["x"] / 1e4)))
    assert larger["converged"].all()
    assert_close_in_error(larger, mnarflow.effects(fit()), 1e6)


def test_no_missing_data():
    complete = FRAME.groupby("id").filter(lambda rows: rows["score"].notna().all())
    fitted = fit(complete)
    assert "Nobody dropped out" in notes(fitted)
    assert_close_in_error(mnarflow.effects(fitted), mnarflow.effects(fit(complete, dropout=None)))
    assert "dic_o" in set(mnarflow.scores(fitted)["score"])


def test_a_visit_that_nobody_missed_or_nobody_attended():
    assert "Nobody dropped out at visit 1" in notes(fit())
    with pytest.warns(UserWarning, match="Nobody attended visit 2"):
        fitted = fit(
            FRAME[FRAME["week"] != "2"],
            visits=[1, 2, 3],
            mean="time * arm",
            covariance="ar1",
            dropout=None,
            priors={"rho": "uniform(0, 1)"},
        )
    assert list(mnarflow.effects(fitted)["visit"].unique()) == ["1", "2", "3"]


def test_separation_and_a_visit_with_no_events():
    frame = FRAME.assign(score=((FRAME["score"] > 0) & (FRAME["week"] != "1")) * 1.0)
    frame = frame[FRAME["score"].notna() | (frame["group"] == "control")]
    fitted = fit(frame, family="probit", dropout="arm + y", mean="visit + arm")
    assert "separation" in notes(fitted)
    assert "No event was seen" in notes(fitted)
    assert fitted.attrs["converged"]


@pytest.mark.parametrize("prior", ["jeffreys", "flat"])
def test_improper_priors_on_by_visit_terms_give_a_proper_posterior(prior):
    lost = {"sequential": "n_missed + prev + y", "by_visit": True}
    panel, spec, _ = simulated({"family": "probit", "mean": "arm"}, lost, n=400, visits=3)
    priors = {"default": prior} | (
        {} if prior == "jeffreys" else dict.fromkeys(["y", "prev"], "normal(0, 1)")
    )
    spec = replace(spec, missingness=replace(spec.missingness, priors=priors))
    assert fit_model(Job.of(panel, spec, SamplerSpec(min_ess=200))).converged


@pytest.mark.parametrize("case", ["normal-independent", "probit-random", "transition"])
def test_straightened_coordinates_have_the_right_jacobian_and_gradient(case):
    outcome, missingness, shape = CASES[case]
    model, rng = JointModel(*simulated(outcome, missingness, **shape)[:2]), np.random.default_rng(0)
    mode, plain = find_modes(model, rng).modes[0], Target(model, 0)
    ridges = trace_ridges(plain, mode)
    bent = Target(model, 0, ridges)
    assert np.abs(ridges.control).max() > 0.01
    steps = 1e-6 * np.eye(mode.centre.size)
    for point in (
        mode.centre + rng.normal(size=(3, mode.centre.size)) * [[0.5], [1], [2]] @ mode.factor.T
    ):
        density, gradient = bent.gradients(point[None])
        differences = (bent.gradients(point + steps)[0] - bent.gradients(point - steps)[0]) / 2e-6
        np.testing.assert_allclose(gradient[0], differences, rtol=1e-3, atol=1e-3)

        def free(points):
            return np.array(
                [model.parameters.unconstrain(constrained) for constrained in bent.values(points)]
            )

        jacobian = np.linalg.slogdet((free(point + steps) - free(point - steps)) / 2e-6)[1]
        assert density[0] == pytest.approx(
            plain.gradients(free(point[None]))[0][0] + jacobian, abs=1e-3
        )


def heavy_tailed(draws):
    return np.random.RandomState(0).standard_t(3, (draws, 6)).T * np.linspace(0.1, 1.5, 6)[:, None]


def test_repeated_draws_are_smoothed_as_in_arviz_0():
    if not is_arviz_0():
        pytest.skip("ArviZ 1 has no psislw")
    log_weights = heavy_tailed(125).repeat(2, axis=1)
    expected = arviz().psislw(log_weights)[0]
    np.testing.assert_allclose(list(map(pareto_smoothed, log_weights)), expected, atol=1e-10)


def test_psis_is_that_of_arviz():
    """ArviZ 0.x rounds the tail's length up and ArviZ 1 down. With 400 draws it is whole."""
    log_weights = heavy_tailed(400)
    if is_arviz_0():
        smoothed, shape = arviz().psislw(log_weights)
    else:
        from arviz_stats.base import array_stats

        smoothed, shape = array_stats.psislw(-log_weights)
    np.testing.assert_allclose(pareto_shape(log_weights), shape, atol=1e-8)
    np.testing.assert_allclose(list(map(pareto_smoothed, log_weights)), smoothed, atol=1e-8)


def test_diagnostics_do_not_depend_on_the_version_of_arviz():
    """The expected values are ArviZ 0.23's."""
    draws = signal.lfilter([1], [1, -0.6], np.random.RandomState(0).standard_normal((4, 500)))
    found = [*diagnose(draws[..., None]).ravel(), *tail_ess(draws[..., None])]
    assert found == pytest.approx([0.0550414035, 478.8076425, 1.011785033, 985.8408141], rel=1e-8)
    assert quantile_error(draws, 0.025) == pytest.approx(0.1195300368, rel=1e-8)

    log_likelihood = -heavy_tailed(250).repeat(2, axis=1).T
    score = leave_one_out("loo", "", log_likelihood, smooth=True)[0]
    assert score.value == pytest.approx(-10.25596107, rel=1e-8)


def test_rare_events_do_not_widen_the_prior_of_the_lag():
    y = np.random.default_rng(0).poisson(0.05, (400, 3)) * 1.0
    outcome = OutcomeSpec(family="poisson_transition", mean="arm * log_prev_rate")
    panel = make_panel(y, range(3), np.arange(400) % 2)
    model = JointModel(panel, ModelSpec(outcome, MissingnessSpec("ignorable")))
    lags = [term.prior for term in model.parameters.all if "log_prev_rate" in term.name]
    assert [prior.arguments for prior in lags] == [(0, 2), (0, 2)]
    assert "lag priors" in model.revisions
