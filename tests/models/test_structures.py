"""The patterned covariances against their definitions, and what their priors mean."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from mnarflow.config.spec import SamplerSpec
from mnarflow.core.errors import InputError
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.mcmc.target import Target
from mnarflow.model.joint import JointModel
from mnarflow.model.likelihood.structures import CORRELATIONS, STRUCTURES
from scipy import linalg, stats

from tests.models.cases import outcome
from tests.trials import blank_panel, model_spec

TIMES = np.array([0.0, 2.0, 3.0, 7.5, 12.0])


def model_of(name, family="normal", times=TIMES, n=40, **more):
    panel = replace(blank_panel(family, n=n, visits=len(times)), times=np.array(times))
    lost = np.random.default_rng(0).random(panel.y.shape) < 0.2
    lost[:, 0] = False
    panel = replace(panel, y=np.where(lost, np.nan, panel.y))
    return JointModel(panel, model_spec(outcome(family, name, **more)))


def scattered_values(model, count=1, spread=1.0):
    start = model.parameters.starting_point()
    noise = np.random.default_rng(1).normal(size=(count, start.size))
    return Target(model, 0).values(start + spread * noise)


def by_name(model, values):
    names = [name for _, name in model.parameters.keys]
    return dict(zip(names, model.parameters.report(values).T, strict=True))


def definition(name, p, times=TIMES, suffix=""):
    """Entry by entry from the reported parameters, as in the table of docs/methods.md."""

    def correlation(s, t):
        if s == t:
            return 1.0
        if name.startswith("toeplitz"):
            return p[f"rho[lag{t - s}]{suffix}"]
        if name.startswith("ante_dependence"):
            return np.prod([p[f"rho[{k + 1},{k + 2}]{suffix}"] for k in range(s, t)])
        power = {"ar1": t - s, "compound": 1, "spatial": abs(times[t] - times[s])}
        return p["rho" + suffix] ** power[name.split("_")[0]]

    def sd(t):
        if name.endswith("heterogeneous"):
            return p[f"sigma[{t + 1}]{suffix}"]
        return p.get("sigma" + suffix, 1.0)

    visits = range(len(times))
    return np.array(
        [[sd(s) * sd(t) * correlation(*sorted((s, t))) for s in visits] for t in visits]
    )


@pytest.mark.parametrize("name", STRUCTURES)
def test_every_value_gives_the_defined_and_positive_definite_matrix(name):
    model = model_of(name, covariance_by="arm")
    values = scattered_values(model, 30, spread=1.5)
    matrices = model.outcome.residual.squares(values)
    assert np.linalg.eigvalsh(matrices).min() > 0
    for draw, of_arms in zip(values, matrices, strict=True):
        p = by_name(model, draw)
        expected = [definition(name, p, suffix=f"[{arm}]") for arm in model.panel.arms]
        np.testing.assert_allclose(of_arms, expected, rtol=1e-9, atol=1e-12)
    restored = model.parameters.restore(model.parameters.report(values))
    np.testing.assert_allclose(restored, values, atol=1e-8)


@pytest.mark.parametrize(("family", "random"), [("normal", None), ("student_t", "1")])
@pytest.mark.parametrize("name", STRUCTURES)
def test_density_matches_scipy(name, family, random):
    model = model_of(name, family, covariance_by="arm", random=random)
    (values,), panel, expected = scattered_values(model), model.panel, []
    p, means = by_name(model, values), model.outcome.latent_mean(values[None], model.outcome.cells)
    for y, mean, seen, arm in zip(panel.y, means[0], panel.observed, panel.arm, strict=True):
        matrix = definition(name, p, suffix=f"[{panel.arms[arm]}]") + p.get("sd[Intercept]", 0) ** 2
        moments = mean[seen], matrix[np.ix_(seen, seen)]
        if family == "normal":
            expected.append(stats.multivariate_normal.logpdf(y[seen], *moments))
        else:
            expected.append(stats.multivariate_t.logpdf(y[seen], *moments, df=4))
    found = model.likelihood("score", 0).by_subject(values[None])[0]
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    total = model.likelihood("sample", 0).evaluate(values, np.zeros(values.size))
    assert total == pytest.approx(sum(expected), rel=1e-9)


@pytest.mark.parametrize("name", CORRELATIONS)
def test_probit_likelihood_matches_scipy(name):
    model = model_of(name, "probit", TIMES[:3], n=12)
    (values,), panel, expected = scattered_values(model, spread=0.4), model.panel, []
    matrix = definition(name, by_name(model, values), TIMES[:3])
    means = model.outcome.latent_mean(values[None], model.outcome.cells)[0]
    for y, mean, seen in zip(panel.y, means, panel.observed, strict=True):
        sign = 2 * y[seen] - 1
        turned = matrix[np.ix_(seen, seen)] * np.outer(sign, sign)
        expected.append(stats.multivariate_normal(cov=turned, seed=0).cdf(sign * mean[seen]))
    found = model.likelihood("score", 2).by_subject(values[None])[0]
    np.testing.assert_allclose(found, np.log(expected), atol=3e-3)


@pytest.mark.parametrize("name", ["toeplitz_heterogeneous", "spatial_power"])
def test_simulated_outcomes_have_the_defined_covariance(name):
    model = model_of(name, n=4000)
    (values,) = scattered_values(model)
    matrix = definition(name, by_name(model, values))
    y = model.outcome.simulate(values, np.random.default_rng(2)).y
    residuals = y - model.outcome.latent_mean(values[None], model.outcome.cells)[0]
    error = np.sqrt((np.outer(np.diag(matrix), np.diag(matrix)) + matrix**2) / len(y))
    assert (np.abs(residuals.T @ residuals / len(y) - matrix) < 4.5 * error).all()


def test_lkj_on_toeplitz_is_a_power_of_the_determinant():
    """The density of the reported correlations, by the change of variables from those sampled."""
    model = model_of("toeplitz", priors={"rho": "lkj(2.5)"})
    lags = [k for k, (_, name) in enumerate(model.parameters.keys) if name.startswith("rho")]
    laws, gaps = [model.parameters.all[k].prior.distribution() for k in lags], []
    for values in scattered_values(model, 5):
        steps = 1e-6 * np.eye(values.size)[lags]
        ahead, behind = (model.parameters.report(values + s)[:, lags] for s in (steps, -steps))
        density = sum(law.logpdf(x) for law, x in zip(laws, values[lags], strict=True))
        density -= np.linalg.slogdet((ahead - behind) / 2e-6)[1]
        matrix = linalg.toeplitz([1, *model.parameters.report(values)[lags]])
        gaps.append(density - 1.5 * np.linalg.slogdet(matrix)[1])
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize(
    ("name", "fixed"),
    [
        ("toeplitz", {"rho[lag1]": 0.6, "rho[lag2]": 0.1, "rho[lag3]": -0.2}),
        ("ante_dependence", {"rho[2,3]": 0.0}),
        ("compound_symmetry", {"rho": -0.2}),
        ("spatial_power", {"rho": 0.9}),
        ("unstructured", {"corr": 0.4}),
    ],
)
def test_a_fixed_value_is_the_one_reported_and_simulated(name, fixed):
    model = model_of(name, priors={key: f"fixed({value})" for key, value in fixed.items()})
    drawn = model.parameters.draw_prior(np.random.default_rng(0))
    for values in (scattered_values(model, 3), drawn):
        p = by_name(model, values)
        for key, value in fixed.items():
            np.testing.assert_allclose([p[n] for n in p if n.startswith(key)], value, atol=1e-12)
        # A simulation's truth reads a fixed prior's argument as the reported value.
        for parameter in model.parameters.all:
            if parameter.is_fixed:
                np.testing.assert_allclose(p[parameter.name], parameter.prior.arguments[0])


def test_spatial_power_is_the_same_in_any_unit_of_time():
    weeks, years = (model_of("spatial_power", times=t, mean="arm") for t in (TIMES, TIMES / 52))
    points = np.random.default_rng(0).normal(size=(4, weeks.parameters.free.size))
    np.testing.assert_allclose(*(Target(m, 0).gradients(points)[0] for m in (weeks, years)))
    fits = [fit_model(Job.of(m.data, m.spec, SamplerSpec(min_ess=100))) for m in (weeks, years)]
    per_week, per_year = (fit.named["covariance", "rho"][:, :20] for fit in fits)
    np.testing.assert_allclose(per_week**52, per_year, rtol=1e-3)
    np.testing.assert_allclose(*(fit.plug_in() for fit in fits), rtol=1e-3)


def test_a_prior_stated_for_one_arm_keeps_its_own_unit():
    model = model_of("spatial_power", covariance_by="arm", priors={"rho[active]": "fixed(0.9)"})
    (values,) = scattered_values(model)
    p = by_name(model, values)
    expected = [definition("spatial_power", p, suffix=f"[{arm}]") for arm in model.panel.arms]
    np.testing.assert_allclose(model.outcome.residual.squares(values[None])[0], expected)
    assert p["rho[active]"] == 0.9


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("toeplitz", {"priors": {"rho": "uniform(0, 1)"}}, "limit each other"),
        ("toeplitz", {"priors": {"rho[lag2]": "fixed(0)"}}, "limit each other"),
        ("toeplitz", {"priors": {"rho[lag1]": "lkj(2)"}}, "limit each other"),
        ("toeplitz", {"priors": {"rho[lag1]": "fixed(0.9)", "rho": "fixed(0)"}}, "impossible"),
        ("compound_symmetry", {"priors": {"rho": "fixed(-0.25)"}}, "between -0.25 and 1"),
        ("spatial_power", {"priors": {"rho": "fixed(-0.5)"}}, "between 0 and 1"),
        ("spatial_power", {"times": [0, np.nan, 2], "mean": "arm"}, "'2' has none"),
        ("spatial_power_heterogeneous", {"times": [0, 2, 2]}, "'2' and '3' both have the time 2"),
        ("spatial_power", {"times": [0, 0.001, 0.002]}, "unit nearer"),
        ("toeplitz_heterogeneous", {"family": "probit"}, "does not take"),
        *((name, {"family": "poisson"}, "does not take") for name in CORRELATIONS),
        *((name, {"times": [0], "mean": "arm"}, "more than one visit") for name in STRUCTURES),
    ],
)
def test_refusals(name, keys, message):
    with pytest.raises(InputError, match=message):
        model_of(name, **keys)


def test_a_true_value_of_impossible_correlations_is_refused():
    model = model_of("toeplitz")
    named = dict(zip(model.parameters.keys, itertools.repeat(0.1)))
    with pytest.raises(InputError, match="impossible"):
        model.values_from(named | {("covariance", "rho[lag1]"): 0.9})
