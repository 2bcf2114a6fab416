"""Large and outlying counts, whose grids are centred on each subject, against dense sums."""

from dataclasses import replace

import numpy as np
import pytest
from mnarflow.inference.mcmc.target import Target
from mnarflow.model.joint import JointModel
from scipy import special, stats

from tests.models.cases import outcome
from tests.models.test_likelihoods import count_pmf, covariance_of, mean_of, with_random
from tests.trials import model_spec, simulated

TRUTH = {"time": 0.05, "x": 0.1, "arm[T.active]": -0.2, "sigma": 0.4, "rho": 0.6, "size": 40.0}
TRUTH |= {"sd[Intercept]": 0.5, "sd[time]": 0.1}
CASES = {
    "large": ("poisson", "none", "1", 6.0),
    "huge": ("poisson", "ar1", None, 8.0),
    "large with both": ("poisson", "ar1", "1 + time", 6.0),
    "large and spread": ("zinb", "independent", "1", 6.0),
    "outlier": ("poisson", "ar1", None, 1.0),
    "outlying subject": ("zip", "none", "1", 1.0),
}
SLOW = ("large with both", "large and spread")
each_case = pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.long] if case in SLOW else []) for case in CASES]
)


def trial(case):
    """Dropout is a step in the count. Small counts get an outlier, nine or more SDs out."""
    family, kind, random, intercept = CASES[case]
    keys = outcome(family, kind, random=random)
    given = TRUTH | {"Intercept": intercept}
    panel, spec, named = simulated(keys, None, given=given, n=8, visits=3)
    complete = JointModel(replace(panel, y=np.ones((8, 3))), spec)
    named = {key: named[key] for key in complete.parameters.keys}
    named |= {key: -2.0 for key in named if key[0] == "zero"}
    y = complete.simulate(complete.values_from(named), np.random.default_rng(0))[0].y
    y[1, 2] = y[2, 1:] = y[3, 1] = np.nan
    if intercept < 2:
        y[0, 1] = 900
    knot = np.nanmedian(y[:, 1:]) // 1
    losing = {"dropout": f"high(y, {knot:.0f})", "at_visits": ("2", "3")}
    spec = replace(spec, missingness=replace(spec.missingness, **losing))
    model = JointModel(replace(panel, y=y), spec)
    named = {key: named.get(key, -1.0) for key in model.parameters.keys}
    p = {name: value for (part, name), value in named.items() if part in ("outcome", "covariance")}
    p["zero"] = special.expit(named.get(("zero", "Intercept"), -np.inf))
    return model, model.values_from(named), p | {"knot": knot}


def chance_at(family, p, y, t):
    """As a function of u: that of visit t's count, or of its going unrecorded, given y."""
    gone = np.flatnonzero(~np.isnan(y)).max() + 1
    leaving = special.expit([-1.0, -2.0])

    def chance(u):
        if not np.isnan(y[t]):
            staying = 1 - leaving[int(y[t] > p["knot"])] if t else 1.0
            return count_pmf(family, p, y[t], np.exp(u)) * staying
        if t > gone:
            return np.ones(u.shape)
        law = stats.poisson(np.exp(u))
        if family == "zinb":
            law = stats.nbinom(p["size"], p["size"] / (p["size"] + np.exp(u)))
        left = leaving[0] + (leaving[1] - leaving[0]) * (1 - p["zero"]) * law.sf(p["knot"])
        return left if t == gone else 1 - left

    return chance


def brute_force(case, p, y, mean, times):
    """A subject's log likelihood, and the posterior mean and SD of its u at the second visit."""
    family, kind, _, _ = CASES[case]
    chances = [chance_at(family, p, y, t) for t in range(3)]
    if kind == "none":
        b = np.linspace(-8, 8, 8001)
        mass = stats.norm.pdf(b, 0, p["sd[Intercept]"]) * (b[1] - b[0])
        mass, u = mass * np.prod([chances[t](mean[t] + b) for t in range(3)], axis=0), mean[1] + b
    else:
        axes, factors = [], []
        for t, chance in enumerate(chances):
            u = np.linspace(mean[t] - 4, mean[t] + 6.5, 4001)
            u = u[chance(u) > 1e-25 * chance(u).max()]
            has_step = np.isnan(y[t]) and not np.isnan(y[t - 1])
            axes.append(np.linspace(u[0], u[-1], 700 if has_step else 64 if y[t] < 100 else 32))
            factors.append(chance(axes[t]) * (axes[t][1] - axes[t][0]))
        law = stats.multivariate_normal(mean, with_random(covariance_of(kind, p, 3), p, times))
        prior = law.pdf(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1))
        mass, u = np.einsum("abc,a,c->b", prior, factors[0], factors[2]) * factors[1], axes[1]
    centre = np.average(u, weights=mass)
    return np.log(mass.sum()), centre, np.sqrt(np.average((u - centre) ** 2, weights=mass))


@each_case
def test_likelihood_and_draws_match_brute_force(case):
    model, values, p = trial(case)
    panel, copies = model.panel, 2000
    subjects = zip(panel.y[:5], mean_of(panel, p), strict=False)
    expected, centre, sd = np.transpose(
        [brute_force(case, p, *subject, panel.times) for subject in subjects]
    )
    for level, tolerance in ((0, 0.01), (2, 2e-4)):
        found = model.likelihood("score", level).by_subject(values[None])[0, :5]
        np.testing.assert_allclose(found, expected, atol=tolerance)
    likelihood = model.likelihood("draw", 0)
    uniforms = np.random.default_rng(0).random((1, copies, 5, likelihood.uniforms))
    u = likelihood.complete(values[None], np.arange(5), uniforms).latent[0, :, :, 1]
    assert (np.abs(u.mean(axis=0) - centre) < 4 * sd / np.sqrt(copies)).all()
    np.testing.assert_allclose(u.std(axis=0), sd, rtol=4 / np.sqrt(2 * copies))


@each_case
def test_gradient_matches_differences(case):
    """The gradient holds a grid still, so the two agree only as far as the sums are exact."""
    model, values, _ = trial(case)
    target, point = Target(model, 2), model.parameters.unconstrain(values)
    steps = 1e-5 * np.eye(point.size)
    differences = (target.gradients(point + steps)[0] - target.gradients(point - steps)[0]) / 2e-5
    np.testing.assert_allclose(target.gradients(point[None])[1][0], differences, 1e-4, 2e-3)


@pytest.mark.parametrize("sd", [0.01, 0.5])
def test_a_process_with_rho_near_1_is_a_random_intercept(sd):
    """No grid resolves its steps, which must not make a peak in the likelihood."""
    panel, found = trial("large")[0].panel, []
    named = TRUTH | {"Intercept": 6.0, "sigma": sd, "sd[Intercept]": sd, "rho": 1 - 1e-11}
    for keys in (outcome("poisson", "ar1"), outcome("poisson", "none", random="1")):
        model = JointModel(panel, model_spec(keys))
        values = model.values_from({key: named[key[1]] for key in model.parameters.keys})
        found.append(model.likelihood("score", 0).by_subject(values[None])[0])
    np.testing.assert_allclose(*found, atol=0.01)
