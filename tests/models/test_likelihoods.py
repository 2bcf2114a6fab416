"""Each subject's likelihood against computations that share none of its code."""

import itertools

import numpy as np
import pytest
from mnarflow.model.joint import JointModel
from mnarflow.scoring.q_sample import QSampler
from scipy import special, stats

from tests.models.cases import CASES, FURTHER_CASES, outcome
from tests.trials import simulated


def build(outcome_keys, missingness, **shape):
    panel, spec, named = simulated(outcome_keys, missingness, gaps=0.1, **shape)
    model = JointModel(panel, spec)
    filled = {key: named.get(key, 0.3) for key in model.parameters.keys}
    return (
        model,
        model.values_from(filled),
        {name: v for (part, name), v in filled.items() if part != "dropout"},
        filled,
    )


def mean_of(panel, p):
    return (
        p["Intercept"]
        + p["time"] * panel.times
        + (p["arm[T.active]"] * panel.arm + p["x"] * panel.covariates["x"].values)[:, None]
    )


def covariance_of(kind, p, visits):
    lags = np.abs(np.subtract.outer(np.arange(visits), np.arange(visits)))
    if kind == "unstructured":
        sd = np.array([p.get(f"sigma[{t + 1}]", 1.0) for t in range(visits)])
        corr = np.eye(visits)
        for s, t in itertools.combinations(range(visits), 2):
            corr[s, t] = corr[t, s] = p[f"corr[{s + 1},{t + 1}]"]
        return corr * np.outer(sd, sd)
    if kind == "ar2":
        mixing = np.linalg.inv(
            np.eye(visits) - p["alpha1"] * np.eye(visits, k=-1) - p["alpha2"] * np.eye(visits, k=-2)
        )
        return p["sigma"] ** 2 * mixing @ mixing.T
    if "alpha" in p:
        return p["alpha"] * p["rho"] ** lags + (1 - p["alpha"]) * np.eye(visits)
    return p.get("sigma", 0.0 if kind == "none" else 1.0) ** 2 * p.get("rho", 0.0) ** lags


def with_random(matrix, p, times):
    slope = p.get("sd[time]", 0.0)
    cross = p.get("corr[Intercept,time]", 0.0) * slope * p.get("sd[Intercept]", 0.0)
    loadings = np.column_stack([np.ones(times.size), times])
    return (
        matrix
        + loadings @ [[p.get("sd[Intercept]", 0.0) ** 2, cross], [cross, slope**2]] @ loadings.T
    )


@pytest.mark.parametrize("family", ["normal", "student_t"])
@pytest.mark.parametrize(
    ("kind", "random"),
    [("independent", "1 + time"), ("ar1", None), ("ar2", "1"), ("unstructured", None)],
)
def test_continuous_density_matches_scipy(family, kind, random):
    model, values, p, _ = build(outcome(family, kind, random=random), None, n=200)
    panel = model.panel
    matrix, expected = with_random(covariance_of(kind, p, 4), p, panel.times), []
    for y, mean, seen in zip(panel.y, mean_of(panel, p), panel.observed, strict=True):
        moments = mean[seen], matrix[np.ix_(seen, seen)]
        law = (
            stats.multivariate_normal(*moments)
            if family == "normal"
            else stats.multivariate_t(*moments, df=4)
        )
        expected.append(law.logpdf(y[seen]))
    np.testing.assert_allclose(
        model.likelihood("score", 0).by_subject(values[None])[0], expected, rtol=1e-9
    )
    total = model.likelihood("sample", 0).evaluate(values, np.zeros(values.size))
    assert total == pytest.approx(sum(expected), rel=1e-10)


def log_dropout(filled, y, seen):
    """log f(m | y) of `dropout: prev + y`, for outcomes (..., visit)."""
    gone = np.flatnonzero(seen).max() + 1
    total = 0.0
    for t in range(1, min(gone + 1, seen.size)):
        eta = (
            filled["dropout", "Intercept"]
            + filled["dropout", "prev"] * y[..., t - 1]
            + filled["dropout", "y"] * y[..., t]
        )
        total = total + special.log_expit(eta if t == gone else -eta)
    return total


def count_pmf(family, p, y, mean):
    negative = family in ("negative_binomial", "zinb")
    pmf = (
        stats.nbinom.pmf(y, p["size"], p["size"] / (p["size"] + mean))
        if negative
        else stats.poisson.pmf(y, mean)
    )
    return p["zero"] * (y == 0) + (1 - p["zero"]) * pmf


@pytest.mark.parametrize(
    ("family", "kind", "random"),
    [
        ("probit", "ar1", None),
        ("probit", "ar1", "1"),
        ("probit", "independent", "1 + time"),
        ("probit", "unstructured", "1"),
        ("poisson", "ar1", None),
        ("negative_binomial", "none", "1"),
        ("zip", "ar1", "1"),
        ("zinb", "independent", None),
    ],
)
def test_discrete_likelihood_matches_brute_force(family, kind, random):
    model, values, p, filled = build(
        outcome(family, kind, random=random),
        {"dropout": "prev + y", "at_visits": ("2", "3")},
        n=24,
        visits=3,
    )
    panel = model.panel
    p["Intercept"] = filled["outcome", "Intercept"]
    p["zero"] = special.expit(filled.get(("zero", "Intercept"), -np.inf))
    matrix = with_random(covariance_of(kind, p, 3), p, panel.times)
    nodes, weights = special.roots_hermitenorm(40)
    variances, directions = np.linalg.eigh(matrix)
    grid = (
        np.array(list(itertools.product(nodes, repeat=3)))
        @ (directions * np.sqrt(np.abs(variances))).T
    )
    mass = np.prod(list(itertools.product(weights / weights.sum(), repeat=3)), axis=1)
    grid, mass = grid[mass > 1e-11], mass[mass > 1e-11]
    expected = []
    for y, mean, seen in zip(panel.y, mean_of(panel, p), panel.observed, strict=True):
        support = np.arange(2.0 if family == "probit" else 60.0)
        options = [y[t, None] if seen[t] else support for t in range(3)]
        paths = np.stack(np.meshgrid(*options, indexing="ij"), axis=-1)
        if family == "probit":
            signs = 2 * paths.reshape(-1, 3) - 1
            chance = np.reshape(
                [
                    stats.multivariate_normal.cdf(
                        s * mean, cov=matrix * np.outer(s, s), abseps=1e-6, rng=0
                    )
                    for s in signs
                ],
                paths.shape[:-1],
            )
        else:
            each = [
                count_pmf(family, p, options[t][:, None], np.exp(mean[t] + grid[:, t]))
                for t in range(3)
            ]
            for t in np.flatnonzero(~seen):
                each[t][-1] += 1 - each[t].sum(axis=0)
            chance = np.einsum("an,bn,cn->abc", each[0] * mass, each[1], each[2], optimize=True)
        expected.append(np.log((chance * np.exp(log_dropout(filled, paths, seen))).sum()))
    np.testing.assert_allclose(
        model.likelihood("score", 2).by_subject(values[None])[0], expected, atol=3e-3
    )


def test_transition_likelihood_matches_enumeration():
    outcome_keys = {"family": "poisson_transition", "mean": "arm + log_prev_rate"}
    model, values, p, filled = build(
        outcome_keys, {"dropout": "prev + y"}, n=60, visits=3, baseline=True
    )
    panel, expected = model.panel, []
    assert panel.gaps.any()
    for y, arm, baseline, seen in zip(
        panel.y, panel.arm, panel.baseline, panel.observed, strict=True
    ):
        options = [y[t, None] if seen[t] else np.arange(60.0) for t in range(3)]
        paths = np.stack(np.meshgrid(*options, indexing="ij"), axis=-1)
        before = np.concatenate(
            [np.full((*paths.shape[:-1], 1), baseline), paths[..., :-1]], axis=-1
        )
        mean = np.exp(
            p["Intercept"]
            + p["arm[T.active]"] * arm
            + p["log_prev_rate"] * np.log((before + 1) / 2)
        )
        expected.append(
            special.logsumexp(
                stats.poisson.logpmf(paths, mean).sum(axis=-1) + log_dropout(filled, paths, seen)
            )
        )
    np.testing.assert_allclose(
        model.likelihood("score", 2).by_subject(values[None])[0], expected, atol=1e-3
    )


@pytest.mark.parametrize(
    "case", [*CASES, "binary-robit", "ordinal-logit", "skewed-random", "skewed-high"]
)
def test_quadrature_matches_a_large_q_sample(case):
    outcome_keys, missingness, shape = (CASES | FURTHER_CASES)[case]
    model, values, _, _ = build(outcome_keys, missingness, n=40, **shape)
    joint, alone = (
        model.likelihood("score", 2, ignorable).by_subject(values[None])[0]
        for ignorable in (False, True)
    )
    sampler, rng = (
        QSampler(model.outcome, model.outcome.cells, model.rows, 2),
        np.random.default_rng(0),
    )
    repeats = np.array([sampler.by_subject(values, [1024], rng)[0] for _ in range(12)])
    sampled = special.logsumexp(repeats, axis=0) - np.log(len(repeats))
    error = repeats.std(axis=0, ddof=1) / np.sqrt(len(repeats))
    exact = (joint - alone - sampler.log_known(values[None])[0])[sampler.subjects]
    # 0.005 allows for the quadrature's own error.
    assert (np.abs(sampled - exact) < 5 * error + 0.005).all()
    total = model.likelihood("sample", 2).evaluate(values, np.zeros(values.size))
    assert total == pytest.approx(joint.sum(), abs=0.05)


def test_many_gaps_match_plain_monte_carlo():
    """Up to six missing values of one subject are integrated at once."""
    both = {"dropout": "prev + y", "intermittent": "prev + y"}
    panel, spec, named = simulated(outcome("normal", "ar1"), both, gaps=0.5, n=24, visits=8)
    panel.y[:3, 1:-1], panel.y[:3, -1] = np.nan, 0.5
    model, rng, size = JointModel(panel, spec), np.random.default_rng(0), 20_000
    named |= {key: 0.8 if key[1] == "y" else -0.5 for key in named if key[1] in ("prev", "y")}
    values = model.values_from({key: named.get(key, 0.3) for key in model.parameters.keys})
    p = {name: v for (part, name), v in named.items() if part in ("outcome", "covariance")}
    matrix, slots = covariance_of("ar1", p, 8), np.zeros((size, 24, 9))
    assert model.rows.used.sum(axis=1).max() == 6
    for i, (y, mean, seen) in enumerate(
        zip(panel.y, mean_of(panel, p), panel.observed, strict=True)
    ):
        slope = np.linalg.solve(matrix[np.ix_(seen, seen)], matrix[seen]).T
        centre, spread = mean + slope @ (y - mean)[seen], matrix - slope @ matrix[seen]
        slots[:, i, :8] = rng.multivariate_normal(centre, spread, size)
    chance = np.exp(model.rows.log_probability(model.rows.predictor(values, slots)))
    expected, error = np.log(chance.mean(axis=0)), stats.sem(chance) / chance.mean(axis=0)
    joint, alone = (
        model.likelihood("score", 1, ignorable).by_subject(values[None])[0]
        for ignorable in (False, True)
    )
    assert (np.abs(joint - alone - expected) < 4 * error + 0.01).all()
    sampled = model.likelihood("sample", 0).evaluate(values, np.zeros(values.size))
    assert sampled - alone.sum() == pytest.approx(expected.sum(), abs=0.15)
