"""The skewed family against SciPy's integrals, with its moments found by quadrature too."""

from dataclasses import replace

import numpy as np
import pytest
from mnarflow.analysis.imputing.events import events_of_dropout
from mnarflow.analysis.imputing.reference import reference_latent
from mnarflow.model.families.skewed import skewness
from mnarflow.model.joint import JointModel
from mnarflow.model.missingness.rows import Rows
from scipy import integrate, optimize, special, stats

from tests.models.cases import outcome
from tests.models.test_likelihoods import covariance_of, log_dropout, mean_of, with_random
from tests.trials import blank_panel, model_spec, simulated

SHAPES = [(0.7, 1.2), (-1.1, 0.8), (0.3, 3.0)]


def standard_error_of(skew, tail):
    """The map from a normal score to an error with mean 0 and SD 1."""

    def raw(z):
        return np.sinh(tail * np.arcsinh(z) + skew)

    mean = stats.norm.expect(raw, lb=-14, ub=14)
    sd = np.sqrt(stats.norm.expect(lambda z: (raw(z) - mean) ** 2, lb=-14, ub=14))
    return lambda z: (raw(z) - mean) / sd


def model_with(skew, tail, missingness, n, **keys):
    given = {"skew": skew, "tail": tail}
    keys = outcome("skewed", "unstructured", **keys)
    panel, spec, named = simulated(keys, missingness, gaps=0.1, given=given, n=n, visits=3)
    model = JointModel(panel, spec)
    return model, model.values_from(named), named


@pytest.mark.parametrize(("skew", "tail"), SHAPES)
def test_skewness_is_the_third_moment(skew, tail):
    error = standard_error_of(skew, tail)
    third = stats.norm.expect(lambda z: error(z) ** 3, lb=-14, ub=14)
    assert skewness(skew, tail) == pytest.approx(third, rel=1e-6)


@pytest.mark.parametrize(("skew", "tail"), SHAPES)
def test_likelihood_matches_brute_force(skew, tail):
    missingness = {"dropout": "prev + y", "at_visits": ("2", "3")}
    model, values, named = model_with(skew, tail, missingness, 40, random="1")
    panel, error = model.panel, standard_error_of(skew, tail)
    p = {name: value for (part, name), value in named.items() if part != "dropout"}
    matrix = with_random(covariance_of("unstructured", p, 3), p, panel.times)
    sd = np.sqrt(np.diag(matrix))
    law, grid = stats.multivariate_normal(cov=matrix / np.outer(sd, sd)), np.linspace(-7, 7, 281)
    expected = []
    for y, mean, seen in zip(panel.y, mean_of(panel, p), panel.observed, strict=True):
        axes, log_slope = [grid] * 3, 0.0
        for t in np.flatnonzero(seen):
            standard = (y[t] - mean[t]) / sd[t]
            z = optimize.brentq(lambda z, at: error(z) - at, -30, 30, (standard,), xtol=1e-13)
            log_slope += np.log(sd[t] * (error(z + 1e-5) - error(z - 1e-5)) / 2e-5)
            axes[t] = np.array([z])
        scores = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        chance = np.exp(log_dropout(named, mean + sd * error(scores), seen))
        mass = law.pdf(scores).reshape(scores.shape[:-1]) * chance
        for t in np.flatnonzero(~seen)[::-1]:
            mass = integrate.trapezoid(mass, grid, axis=t)
        expected.append(np.log(mass.item()) - log_slope)
    assert (~panel.observed).sum(axis=1).max() == 2 and panel.gaps.any()
    found = model.likelihood("score", 3).by_subject(values[None])[0]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_with_no_skew_it_is_the_normal_family():
    model, values, named = model_with(0.0, 1.0, {"dropout": "prev + y"}, 40)
    spec = replace(model.spec, outcome=replace(model.spec.outcome, family="normal"))
    normal = JointModel(model.panel, spec)
    np.testing.assert_allclose(
        model.likelihood("score", 1).by_subject(values[None]),
        normal.likelihood("score", 1).by_subject(normal.values_from(named)[None]),
        rtol=1e-9,
    )


def test_simulated_errors_have_the_stated_law():
    model, values, _ = model_with(0.7, 1.2, {"dropout": "1"}, 4000, random="1")
    family, error = model.outcome, standard_error_of(0.7, 1.2)
    y = family.simulate(values, np.random.default_rng(0)).y
    errors = (y - family.latent_mean(values[None], family.cells)[0]) / family.sds(values)
    scores = np.linspace(-6, 6, 2001)
    for visit in errors.T:
        assert stats.kstest(np.interp(visit, error(scores), scores), "norm").pvalue > 0.001


def test_copy_reference_is_imputation_as_if_in_control():
    """The rule maps own-arm draws. The same uniforms, given to a control, must land on them."""
    model, values, _ = model_with(0.7, 1.2, {"dropout": "1"}, 60, covariance_by="arm")
    family, panel, rng = model.outcome, model.panel, np.random.default_rng(0)
    subjects = np.flatnonzero(panel.withdrew & ~panel.gaps.any(axis=1) & (panel.arm == 1))
    no_rows, everyone = Rows.none(panel.y.shape, values.size), np.arange(len(panel.y))
    uniforms = rng.random((1, 1, everyone.size, 5))
    assigned, control = (
        family.likelihood(cells, no_rows, "draw", 0).complete(values[None], everyone, uniforms).y[0]
        for cells in (family.cells, family.cells_under(0))
    )
    redrawn = panel.after_dropout & np.isin(everyone, subjects)[:, None]
    events = events_of_dropout(panel, "copy_reference", None)
    copied = reference_latent(family, values[None], assigned, events, redrawn)
    assert subjects.size > 3 and np.abs(assigned - control)[:, redrawn].mean() > 0.05
    np.testing.assert_allclose(copied[:, redrawn], control[:, redrawn], atol=1e-5)


def test_high_has_its_closed_form():
    panel = blank_panel(n=30, visits=1)
    panel.y[::3] = np.nan
    spec = model_spec({"family": "skewed", "mean": "x"}, {"dropout": "high(y, 0.4)"})
    values, lost = np.array([[0.1, 0.8, 1.3, 0.7, 1.2, -2.0, 3.0]]), ~panel.observed[:, 0]
    error = standard_error_of(0.7, 1.2)
    knots = (0.4 - 0.1 - 0.8 * panel.covariates["x"].values[lost]) / 1.3
    low = stats.norm.cdf([optimize.brentq(lambda z, k: error(z) - k, -30, 30, (k,)) for k in knots])
    expected = np.log(special.expit(-2) * low + special.expit(1) * (1 - low))
    found = JointModel(panel, spec).likelihood("score", 0).by_subject(values)[0, lost]
    np.testing.assert_allclose(found, expected, atol=1e-7)
