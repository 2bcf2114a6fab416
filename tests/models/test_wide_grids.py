"""AR(1) beside a random intercept, and counts with a random slope."""

from dataclasses import replace

import numpy as np
import pytest
from mnarflow.inference.mcmc.modes import Approximation, _far_apart
from mnarflow.inference.mcmc.target import Target
from mnarflow.model.joint import JointModel
from scipy import stats

from tests.models.cases import DROPOUT, outcome
from tests.trials import blank_panel, model_spec, simulated

SLOPE = "1 + time"


def model_of(family, covariance, **keys):
    panel = blank_panel(family, n=20, visits=3, clusters=4)
    return JointModel(panel, model_spec(outcome(family, covariance, **keys)))


@pytest.mark.parametrize(
    ("family", "covariance", "keys", "is_revised"),
    [
        ("probit", "ar1", {"random": "1"}, True),
        ("zinb", "none", {"random": SLOPE}, True),
        ("poisson_transition", "none", {"random": SLOPE, "cluster_effects": False}, True),
        ("poisson_transition", "none", {"random": SLOPE, "cluster_effects": True}, False),
        ("zip", "ar1", {}, False),
        ("zip", "independent", {"random": "1"}, False),
        ("binary", "none", {"random": SLOPE}, False),
        ("normal", "ar1", {"random": "1"}, False),
    ],
)
def test_only_these_models_are_revised(family, covariance, keys, is_revised):
    assert ("wide grid" in model_of(family, covariance, **keys).revisions) == is_revised


@pytest.mark.parametrize("family", ["poisson", "zinb", "probit"])
def test_the_sampler_moves_the_variances_between_and_within(family):
    model = model_of(family, "ar1", random="1")
    target, names = Target(model, 0), [name for _, name in model.parameters.keys]
    point = np.random.default_rng(0).normal(size=len(names))
    values = target.values(point[None])[0]
    np.testing.assert_allclose(model.parameters.unconstrain(values), point)

    p, x = dict(zip(names, values, strict=True)), dict(zip(names, point, strict=True))
    process, q = p.get("alpha") or p["sigma"] ** 2, (1 + p["rho"]) / 2
    between = p["sd[Intercept]"] ** 2 + process * q
    within = process * (1 - q) + 0.5 / p.get("size", np.inf)
    if family == "zinb":
        within += 0.5 * np.exp(values[model.outcome.zero_coefficients.start])
    if family == "probit":
        between, within = np.array([between, within]) / (1 - p["alpha"])
        assert np.exp(x["alpha"]) == pytest.approx(within)
    else:
        assert (0.5 * np.exp(x["sigma"])) ** 2 == pytest.approx(within)
    assert (0.5 * np.exp(x["sd[Intercept]"])) ** 2 == pytest.approx(between)
    assert np.exp(x["rho"]) == pytest.approx(process * q / p["sd[Intercept]"] ** 2)


@pytest.mark.parametrize("fixed", ["sigma", "rho", "sd", "size"])
def test_a_fixed_parameter_leaves_the_coordinates_one_to_one(fixed):
    priors = {"priors": {fixed: "fixed(0.5)"}, "zero_priors": {"default": "g_prior"}}
    model = model_of("zinb", "ar1", random="1", **priors)
    point = np.random.default_rng(0).normal(size=model.parameters.free.size)
    values = Target(model, 0).values(point[None])[0]
    np.testing.assert_allclose(model.parameters.unconstrain(values), point)


@pytest.mark.parametrize("law", [stats.nbinom(5, 0.01), stats.nbinom(2, 0.02)])
def test_ranges_of_counts_keep_a_mean(law):
    """Their midpoints overstate it by 0.8%."""
    panel = blank_panel("poisson", n=20)
    spec = model_spec(outcome("poisson", "none", random=SLOPE))
    counts = JointModel(replace(panel, y=panel.y * 1000), spec).outcome
    classes = counts.classes(np.zeros(0), False, 0)
    shares = -np.diff(law.sf(classes.lowest - 1), append=0)
    assert shares @ classes.value == pytest.approx(law.mean(), rel=5e-4)


@pytest.mark.parametrize("family", ["negative_binomial", "poisson_transition"])
def test_large_counts_with_gaps_match_a_finer_level(family):
    keys = outcome(family, "none", random=SLOPE)
    given = {"Intercept": 3.5, "time": 0, "x": 0.1, "sd[time]": 0.1, "prev": 0.005, "y": 0.01}
    if family == "poisson_transition":
        keys["mean"] += " + log_prev_rate"
        given |= {"Intercept": 2.0, "log_prev_rate": 0.3}
    panel, spec, named = simulated(
        keys, DROPOUT, gaps=0.2, given=given, n=20, visits=3, baseline=True
    )
    model = JointModel(panel, spec)
    values = model.values_from(named)[None]
    coarse, fine = (model.likelihood("score", level).by_subject(values) for level in (0, 2))
    np.testing.assert_allclose(coarse, fine, atol=0.01)


@pytest.mark.parametrize("random", [SLOPE, "1"])
def test_a_huge_sd_makes_no_peak_in_a_negative_binomial_likelihood(random):
    model = model_of("negative_binomial", "none", random=random)
    named = {key: 500.0 if key[1].startswith("sd") else 0.5 for key in model.parameters.keys}
    assert (model.likelihood("score", 0).by_subject(model.values_from(named)[None]) < 0).all()


def test_only_a_mode_that_is_near_by_both_approximations_is_left_out():
    best, near, narrow, far = (
        Approximation(np.array([centre]), np.array([[sd]]))
        for centre, sd in ((0.0, 1.0), (1.5, 1.0), (1.0, 0.1), (6.0, 1.0))
    )
    assert _far_apart([best, near, narrow, far]) == [best, narrow, far]
