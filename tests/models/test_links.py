"""The binary and ordinal families against SciPy's distributions and brute-force sums."""

import itertools

import numba
import numpy as np
import pytest
from mnarflow.core.errors import InputError
from mnarflow.kernels import intervals, lanes
from mnarflow.kernels.jit import FAST_MATH
from mnarflow.model.families.links import link_law
from mnarflow.model.joint import JointModel
from scipy import special, stats

from tests.models.cases import outcome
from tests.models.test_likelihoods import build, covariance_of, log_dropout, mean_of, with_random
from tests.trials import blank_panel, model_spec

LAWS = {
    "logit": stats.logistic(),
    "probit": stats.norm(),
    "robit": stats.t(4),
    "cloglog": stats.gumbel_l(),
}
FAMILIES = ["binary", "ordinal"]


@numba.njit(fastmath=FAST_MATH)
def between(noise, lower, upper, u):
    result = np.empty((3, u.size))
    for s in range(0, u.size, lanes.LANES):
        for k, found in enumerate(intervals.between(noise, lower, upper, lanes.load(u, 0, s))):
            lanes.store(result, k, s, found)
    return result


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        *((link_law(link, None), law) for link, law in LAWS.items()),
        *((link_law("robit", df), stats.t(df)) for df in (1, 2.5, 30)),
        (link_law("cloglog", None).reflected(), stats.gumbel_r()),
    ],
)
def test_intervals_keep_their_digits_in_both_tails(law, expected):
    u = np.linspace(-20, 20.75, 164)
    lower, upper = np.array([-np.inf, -0.5, 1, -np.inf]), np.array([-0.5, 1, np.inf, np.inf])
    probability, by_u, by_upper = table = np.empty((3, 4, u.size))
    for k in range(4):
        table[:, k] = between(law.for_kernel, lower[k], upper[k], u[None])
    low, high = lower[:, None] - u, upper[:, None] - u
    chance = np.where(
        low > 0, expected.sf(low) - expected.sf(high), expected.cdf(high) - expected.cdf(low)
    )
    at_low, at_high = (expected.pdf(x.clip(-500, 500)) * np.isfinite(x) for x in (low, high))
    np.testing.assert_allclose(probability, chance, rtol=1e-8, atol=1e-120)
    np.testing.assert_allclose(by_upper, at_high, rtol=1e-8, atol=1e-120)
    np.testing.assert_allclose(by_u, at_low - at_high, rtol=1e-8, atol=1e-14)
    np.testing.assert_allclose(law.cdf(u), expected.cdf(u), rtol=1e-9)
    np.testing.assert_allclose(law.quantile(law.cdf(u[72:88])), u[72:88], atol=1e-7)
    z = np.linspace(-9, 9, 6001)
    for sd in (0.0, 0.3, 2.0, 8.0):
        exact = np.average(expected.cdf(u[::8, None] + sd * z), 1, stats.norm.pdf(z))
        np.testing.assert_allclose(law.average(u[None, ::8], sd**2)[0], exact, atol=1e-5)


def chances(family, link, p, u):
    """The outcome's values, and P(value | u) as (value, ...)."""
    if family == "binary":
        return np.arange(2.0), np.stack([LAWS[link].sf(u), LAWS[link].cdf(u)])
    up_to = [LAWS[link].cdf(p[f"cut[{k}]"] - u) for k in (1, 2, 3)]
    return np.arange(4.0), np.diff(up_to, axis=0, prepend=0, append=1)


def normal_grid(matrix):
    variances, directions = np.linalg.eigh(matrix)
    factor = (directions * np.sqrt(np.abs(variances)))[:, variances > 1e-9]
    rank = factor.shape[1]
    nodes, weights = special.roots_hermitenorm(24 if rank == 3 else 80)
    grid = np.array(list(itertools.product(nodes, repeat=rank)))
    mass = np.prod(list(itertools.product(weights / weights.sum(), repeat=rank)), axis=1)
    return grid[mass > 1e-9] @ factor.T, mass[mass > 1e-9]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("link", "kind", "random"),
    [
        pytest.param("logit", "ar1", "1", marks=pytest.mark.long),
        pytest.param("probit", "none", "1 + time", marks=pytest.mark.long),
        ("robit", "none", "1"),
        ("cloglog", "ar1", None),
    ],
)
def test_likelihood_and_arm_means_match_brute_force(family, link, kind, random):
    keys = outcome(family, kind, random=random, link=link)
    losing = {"dropout": "prev + y", "at_visits": ("2", "3")}
    model, values, p, filled = build(keys, losing, n=50, visits=3)
    panel, p = model.panel, {"Intercept": 0.0} | p
    assert panel.dropped_out.any() and panel.gaps.any()
    matrix = with_random(covariance_of(kind, p, 3), p, panel.times)
    (grid, mass), (nodes, weights) = normal_grid(matrix), special.roots_hermitenorm(200)
    margins = np.outer(nodes, np.sqrt(np.diag(matrix)))
    expected, means = [], np.zeros((2, 3))
    for y, mean, seen, given in zip(
        panel.y, mean_of(panel, p), panel.observed, panel.arm, strict=True
    ):
        support, each = chances(family, link, p, mean + grid)
        chance = np.einsum("an,bn,cn->abc", each[..., 0] * mass, each[..., 1], each[..., 2])
        paths = np.stack(np.meshgrid(*[support] * 3, indexing="ij"), axis=-1)
        possible = (paths == y)[..., seen].all(axis=-1)
        # The categories are 0 to 3, and a missingness formula reads them as 1 to 4.
        leaving = np.exp(log_dropout(filled, paths + (family == "ordinal"), seen))
        expected.append(np.log((chance * leaving)[possible].sum()))
        for arm in range(2):
            each = chances(family, link, p, mean + (arm - given) * p["arm[T.active]"] + margins)[1]
            means[arm] += support @ np.average(each, 1, weights) / len(panel.y)
    found = model.likelihood("score", 2).by_subject(values[None])[0]
    np.testing.assert_allclose(found, expected, atol=1e-4)
    np.testing.assert_allclose(model.outcome.arm_means(values[None])[0], means, atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_simulation_has_the_arm_means_and_completion_can_be_replayed(family, link):
    model, values, _, _ = build(outcome(family, "ar1", link=link), {"dropout": "y"}, n=100)
    outcome_model, rng = model.outcome, np.random.default_rng(0)
    copies = outcome_model.simulating(
        outcome_model.cells_under(1).take(np.tile(np.arange(100), 200))
    )
    y = copies.simulate(values, rng).y
    error = y.std(axis=0) / np.sqrt(len(y))
    assert (np.abs(y.mean(axis=0) - outcome_model.arm_means(values[None])[0, 1]) < 4 * error).all()
    draws = np.tile(values, (5, 1))
    done = model.complete(draws, rng)
    assert (done.y == model.panel.y)[:, model.panel.observed].all()
    y, latent = done.y.reshape(5, -1), done.latent.reshape(5, -1)
    uniforms = outcome_model.uniforms_behind(draws, y, latent, [], rng.random(y.shape))
    np.testing.assert_array_equal(outcome_model.observe(draws, latent, [], uniforms), y)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"family": "binary", "df": 5}, "logit link has no `df`"),
        ({"family": "binary", "link": "robit", "df": 200}, "from 1 to 30"),
        ({"family": "binary", "covariance": "independent"}, "does not take 'independent'"),
        ({"family": "binary", "levels": [0, 1]}, "has no `levels`"),
        ({"family": "ordinal", "mean": "0 + arm"}, "take the intercept's place"),
        ({"family": "ordinal", "priors": {"Intercept": "flat"}}, "no parameter 'Intercept'"),
        ({"family": "ordinal", "priors": {"cut": "fixed(0)"}}, "cannot be the prior"),
        ({"family": "ordinal", "priors": {"cut": "normal(0, 1, lower=0)"}}, "takes no bounds"),
        ({"family": "ordinal", "levels": [1, 2]}, "an outcome is 0"),
        ({"family": "probit", "link": "logit"}, "has no `link`"),
    ],
)
def test_keys_that_would_do_nothing_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        JointModel(blank_panel("binary"), model_spec({"mean": "arm"} | keys))
