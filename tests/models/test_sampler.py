"""Modes, stopping, resuming and priors, each against an answer from outside the sampler."""

import copy
from dataclasses import replace

import mnarflow
import numpy as np
import pandas as pd
import pytest
from mnarflow.analysis.model_cautions import model_cautions
from mnarflow.config.spec import MissingnessSpec, ModelSpec, OutcomeSpec, SamplerSpec
from mnarflow.core.tasks import run_here
from mnarflow.data.panel import Column
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc import modes, rounds
from mnarflow.inference.mcmc.chains import SegmentPlan, run_segments
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.mcmc.target import Target
from mnarflow.inference.posterior import arviz
from mnarflow.model.joint import JointModel
from mnarflow.store.checkpoint import read_checkpoint, write_checkpoint
from scipy import integrate, special, stats

from benchmarks.trials import make_panel
from tests.projects import COLUMNS, small_trial
from tests.trials import blank_panel, model_spec, simulated

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_mean(draws, expected):
    error = arviz().mcse(draws * 1.0)
    assert draws.mean() == pytest.approx(expected, abs=4 * float(np.ravel(error)[0]))


def assert_matches_grid(draws, grid, log_density):
    """The mean and the variance of `draws` (chain, draw), against a density on a grid."""
    weights = special.softmax(log_density)
    mean = (weights * grid).sum()
    assert_mean(draws, mean)
    assert_mean((draws - mean) ** 2, (weights * (grid - mean) ** 2).sum())


def symmetric_trial(arms):
    """Heavy-tailed, symmetric data: a normal model explains them by losing either tail."""
    seen = stats.t.ppf((np.arange(600) + 0.5) / 600, 4)
    y = np.repeat(np.append(seen, np.full(400, np.nan)), arms)
    panel = blank_panel(n=y.size, visits=1)
    labels = tuple("abcdef"[:arms])
    return replace(panel, y=y[:, None], arms=labels, arm=np.arange(y.size) % arms)


def mirrored_model(arms, prior="normal(0, 10)"):
    outcome = {"mean": "arm" if arms > 1 else "1", "covariance": "independent"}
    if arms == 1:
        return model_spec(outcome, {"dropout": "y", "priors": {"y": prior}})
    lost = {"dropout": "0 + arm + arm:y", "priors": {"default": prior}}
    return model_spec(outcome | {"covariance_by": "arm"}, lost)


def test_chains_jump_between_modes_in_proportion_to_their_mass():
    """The likelihood is symmetric, so a lopsided prior alone sets the odds of the two signs."""
    job = Job.of(symmetric_trial(1), mirrored_model(1, "normal(1, 1.2)"), SamplerSpec(min_ess=1500))
    slope = fit_model(job).named["dropout", "y"]
    assert (np.abs(slope) < 0.1).mean() < 0.01
    assert (np.diff(slope > 0, axis=1).sum(axis=1) > 50).all()
    plus, minus = (stats.norm.pdf(sign * np.abs(slope), 1, 1.2) for sign in (1, -1))
    assert_mean((slope > 0) - plus / (plus + minus), 0)


@pytest.mark.parametrize("arms", [3, 5])
def test_the_search_finds_every_pattern_of_signs(arms):
    model = JointModel(symmetric_trial(arms), mirrored_model(arms))
    search = modes.find_modes(model, np.random.default_rng(0))
    signs = {tuple(mode.centre[model.weak_coordinates] > 0) for mode in search.modes}
    assert (len(signs), search.finished) == (2**arms, True)


def test_two_modes_with_a_shallow_valley_are_both_kept():
    """One approximation for the two can leave the chains short of convergence at the cap."""
    rng = np.random.default_rng(56)
    y = 0.7 * rng.normal(size=(150, 1)) + 0.7 * rng.normal(size=(150, 2))
    y[rng.random(150) < special.expit(y[:, 1] - 1), 1] = np.nan
    missingness = MissingnessSpec("mnar", "y + square(y)", priors={"default": "normal(0, 5)"})
    spec = ModelSpec(OutcomeSpec(mean="visit * arm"), missingness)
    model = JointModel(make_panel(y, range(2), np.arange(150) % 2), spec)
    best, other = modes.find_modes(model, np.random.default_rng(0)).modes
    heights = Target(model, 0).gradients(np.linspace(best.centre, other.centre, 21))[0]
    assert 0 < min(heights[0], heights[-1]) - heights.min() < 0.5


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(modes, "MAX_CLIMBS", 2)
    settings = SamplerSpec(chains=2, warmup=20, max_draws=50)
    fit = fit_model(Job.of(symmetric_trial(3), mirrored_model(3), settings), with_imputed=False)
    assert "search for modes did not finish" in fit.attrs["warnings"]


def test_a_fit_draws_on_for_its_tails_and_then_has_another_hash():
    panel, spec, _ = simulated({"mean": "visit * arm + x"}, n=150)
    jobs = [Job.of(panel, spec, SamplerSpec(seed=seed, min_ess=2000)) for seed in range(16)]
    fits = [fit_model(job, with_imputed=False) for job in jobs]
    for fit in fits:
        tails = arviz().ess(fit.posterior, method="tail", prob=(0.05, 0.95))
        assert tails["difference"].min() >= 2000 and tails.min().to_array().min() >= 1000
    kinds = {job.hashes.index(fit.attrs["fit_hash"]) for job, fit in zip(jobs, fits, strict=True)}
    assert kinds == {0, 1}


def test_a_resumed_fit_skips_its_finished_rounds():
    panel, spec, _ = simulated({"mean": "arm"}, {"dropout": "y"})
    job, states, tasks = Job.of(panel, spec, SamplerSpec(min_ess=3000, chains=2)), [], []
    whole = fit_model(job, after_round=lambda state: states.append(copy.deepcopy(state)))

    def watched(function, calls):
        for call in calls:
            tasks.extend(call[-1] if function is run_segments else [function.__name__])
        return run_here(function, calls)

    assert states[3].drawn and len(states) > 4
    assert fit_model(job, watched, resume=states[3]).posterior.equals(whole.posterior)
    assert "prepare" not in tasks
    made = [task.round for task in tasks if isinstance(task, SegmentPlan)]
    assert sorted(made) == sorted(2 * list(range(4, len(states))))


def test_how_chains_are_shared_among_tasks_changes_no_draw(monkeypatch):
    panel, spec, _ = simulated({"mean": "arm"}, {"dropout": "y"})
    job, fits, sizes = Job.of(panel, spec, SamplerSpec(min_ess=100)), [], []

    def watched(function, calls):
        if function is run_segments:
            sizes.append(len(calls))
        return run_here(function, calls)

    for seconds in (0.0, np.inf):
        monkeypatch.setattr("mnarflow.inference.mcmc.rounds._BRIEF_SECONDS", seconds)
        fits.append(fit_model(job, watched))
    assert (sizes[0], sizes[-1]) == (4, 1)
    assert fits[0].posterior.equals(fits[1].posterior)


def test_threshold_is_the_probit_of_being_above_it():
    frame = small_trial(n=200).round({"score": 1})
    keys = COLUMNS | {
        "family": "probit",
        "mean": "visit * arm",
        "dropout": "prev + y",
        "min_ess": 400,
    }
    assert (frame["score"] == -0.5).any()
    cut = frame.assign(score=(frame["score"] > -0.5).where(frame["score"].notna()) * 1.0)
    ours, theirs = (
        mnarflow.effects(fit)
        for fit in (mnarflow.fit(frame, **keys, threshold=-0.5), mnarflow.fit(cut, **keys))
    )
    assert (
        (ours["mean"] - theirs["mean"]).abs() < 4.5 * np.hypot(ours["mcse"], theirs["mcse"])
    ).all()


def test_the_jeffreys_posterior_of_two_risks_is_beta():
    panel = blank_panel(n=40, visits=1)
    panel.y[[0, 2, 1, 3, 5, 7, 9, 11]] = np.nan
    spec = model_spec({"mean": "arm"}, {"dropout": "arm", "priors": {"default": "jeffreys"}})
    named = fit_model(Job.of(panel, spec, SamplerSpec(min_ess=2000))).named
    control = named["dropout", "Intercept"]
    grid = np.linspace(0, 1, 4001)[1:-1]
    for logit, events in ((control, 2), (control + named["dropout", "arm[T.active]"], 6)):
        density = stats.beta.logpdf(grid, events + 0.5, 20 - events + 0.5)
        assert_matches_grid(special.expit(logit), grid, density)


def test_the_g_prior_posterior_matches_quadrature():
    rng, panel = np.random.default_rng(0), blank_panel("poisson", n=80, visits=1)
    x = np.arange(80) % 2 * 1.0
    y = rng.poisson(3, 80) * (rng.random(80) > np.where(x, 0.8, 0.15))
    panel = replace(panel, y=y[:, None] * 1.0, covariates={"x": Column(x)})
    outcome = {"family": "zip", "mean": "1", "covariance": "none", "zero": "x"}
    outcome |= {"priors": {"Intercept": "fixed(1.1)"}, "zero_priors": {"default": "g_prior"}}
    named = fit_model(Job.of(panel, model_spec(outcome), SamplerSpec(min_ess=1500))).named
    a, b = np.meshgrid(np.linspace(-9.01, 3, 150), np.linspace(-3.01, 12, 150))
    zero = special.expit(a[..., None] + b[..., None] * x)
    likelihood = np.log(zero * (y == 0) + (1 - zero) * stats.poisson.pmf(y, np.exp(1.1))).sum(-1)
    squares = ((a[..., None] + b[..., None] * x) ** 2).sum(-1)
    prior = integrate.quad_vec(
        lambda g: np.exp(-squares / (2 * g)) / g / (1 + g) ** 2, 0, np.inf, epsrel=1e-10
    )[0]
    for name, grid in (("Intercept", a), ("x", b)):
        assert_matches_grid(named["zero", name], grid, likelihood + np.log(prior))


@pytest.mark.parametrize(("family", "within"), [("normal", 1e-8), ("student_t", 2e-3)])
@pytest.mark.parametrize("use", ["sample", "score"])
def test_high_of_a_continuous_outcome_has_its_closed_form(family, within, use):
    panel = blank_panel(n=50, visits=1)
    panel.y[::3] = np.nan
    model = JointModel(
        panel, model_spec({"family": family, "mean": "x"}, {"dropout": "high(y, 0.4)"})
    )
    values = np.array([0.1, 0.8, 1.3, -2.0, 3.0])
    y, centre = panel.y[:, 0], values[0] + values[1] * panel.covariates["x"].values
    law = stats.norm(centre, 1.3) if family == "normal" else stats.t(4, centre, 1.3)
    lost = np.log(special.expit(-2) * law.cdf(0.4) + special.expit(1) * law.sf(0.4))
    seen = law.logpdf(y) + special.log_expit(2 - 3 * (y > 0.4))
    expected = np.where(np.isnan(y), lost, seen).sum()
    assert model.likelihood(use, 0).evaluate(values, values * 0) == pytest.approx(
        expected, abs=within
    )


def test_two_missing_values_under_high_have_orthant_probabilities():
    panel = blank_panel(n=30, visits=2)
    panel.y[0], panel.y[1, 0], panel.y[2, 1] = np.nan, np.nan, np.nan
    spec = model_spec({"mean": "1", "covariance": "ar1"}, {"sequential": "high(y, 0.5)"})
    values = np.array([[0.2, 1.2, 0.7, -1.0, 2.5]])
    law = stats.multivariate_normal([0.2, 0.2], 1.44 * np.array([[1, 0.7], [0.7, 1]]))
    both_low, one_low = law.cdf([0.5, 0.5]), stats.norm.cdf(0.5, 0.2, 1.2)
    low, high = special.expit([-1, 1.5])
    expected = both_low * low**2 + 2 * (one_low - both_low) * low * high
    expected += (1 - 2 * one_low + both_low) * high**2
    found = JointModel(panel, spec).likelihood("score", 0).by_subject(values)[0, 0]
    assert found == pytest.approx(np.log(expected), abs=1e-4)


def test_steps_too_many_to_cut_draw_a_caution():
    panel = blank_panel(n=30, visits=6)
    panel.y[0, 1:] = np.nan
    model = JointModel(panel, model_spec({"mean": "arm"}, {"sequential": "high(y, 0)"}))
    assert "its step is smoothed" in model_cautions(model)[0].text


@pytest.mark.parametrize(
    ("family", "low", "high"), [("probit", 0.14, 0.21), ("poisson", 2.5 / 16, 3.7 / 16)]
)
def test_no_events_in_16_has_the_usual_upper_limit(family, low, high):
    """Between the Jeffreys limit and the exact one."""
    panel = blank_panel(family, n=32, visits=1)
    panel = replace(panel, y=((panel.arm == 0) & (np.arange(32) < 10))[:, None] * 1.0)
    spec = model_spec({"family": family, "mean": "arm"})
    means = fit_model(Job.of(panel, spec, SamplerSpec(min_ess=4000))).posterior["arm_mean"]
    assert low < np.quantile(means[:, :, 1], 0.975) < high


def test_a_split_approximation_draws_a_funnel_rightly_and_resumes(monkeypatch, tmp_path):
    """With the mean known, subjects' sums and contrasts give the two SDs' posterior on a grid."""
    monkeypatch.setattr(rounds, "_SPLIT_BEYOND", (0,))
    rng = np.random.default_rng(2)
    y = rng.normal(size=(40, 3)) + 0.35 * rng.normal(size=(40, 1))
    priors = {"Intercept": "fixed(0)", "sigma": "half_normal(2)", "sd": "half_normal(2)"}
    outcome = OutcomeSpec(mean="1", covariance="independent", random="1", priors=priors)
    panel = make_panel(y, range(3), np.arange(40) % 2)
    job = Job.of(panel, ModelSpec(outcome, MissingnessSpec("ignorable")), SamplerSpec(min_ess=4000))

    def keep(state):
        if state.splits and not state.kept:
            write_checkpoint(state, tmp_path / "split")

    fit = fit_model(job, resume=replace(rounds.start(job), goal=100), after_round=keep)
    assert fit.converged and "long tail" in fit.attrs["fit_ingredients"]
    assert fit.attrs["fit_hash"] in job.hashes and "modes" not in fit.attrs["warnings"]
    sigma, sd = np.meshgrid(np.linspace(0.6, 1.6, 200), (np.arange(400) + 0.5) / 300)
    between, within = sigma**2 + 3 * sd**2, ((y - y.mean(axis=1, keepdims=True)) ** 2).sum()
    deviance = 40 * np.log(between * sigma**4) + 3 * (y.mean(axis=1) ** 2).sum() / between
    log_density = -(deviance + within / sigma**2 + (sigma**2 + sd**2) / 4) / 2
    draws = fit.named["covariance", "sd[Intercept]"]
    assert_matches_grid(draws, sd, log_density)
    assert_mean(draws < 0.05, special.softmax(log_density)[sd < 0.05].sum())
    resumed = fit_model(job, resume=read_checkpoint(tmp_path / "split"))
    assert resumed.posterior.equals(fit.posterior)


def test_a_random_intercept_whose_sd_may_be_zero_converges(shared):
    frame = pd.read_csv(shared / "data" / "antidepressant_dia.csv")
    columns = {"subject": "PATIENT", "visit": "VISIT", "outcome": "CHANGE", "arm": "THERAPY"}
    model = {"mean": "visit * (arm + BASVAL) + GENDER", "covariance": "independent"}
    dropout = {"dropout": "prev + y", "priors": {"y": "fixed(-0.07)"}}
    fit = mnarflow.fit(
        frame, **columns, **model, control="PLACEBO", random="1 + time", missingness=dropout
    )
    assert fit.attrs["converged"]
