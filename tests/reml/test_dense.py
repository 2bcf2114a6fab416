"""The fit against brute force, and its derivatives against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from mnarflow.inference.reml import patterns
from mnarflow.inference.reml import slopes as slope_sums
from mnarflow.inference.reml.contrasts import infer
from mnarflow.inference.reml.fit import fit_reml
from mnarflow.inference.reml.jackknife import leave_one_out
from mnarflow.inference.reml.likelihood import differentiate, evaluate
from mnarflow.inference.reml.problem import Labels, make_problem, starting_values
from mnarflow.inference.reml.structures import STRUCTURES, make_structure

from benchmarks.reml.trials import random_trial
from tests.reml.dense import MODELS, Dense, along, trial_for


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_the_fit_and_every_method_equal_their_definitions(model):
    trial = trial_for(model, (17, 15))
    fit, dense = fit_reml(*trial), Dense(*trial)
    values = fit.parameters
    beta, phi, precision = dense.regression(values)
    assert fit.minus_two_log_likelihood == pytest.approx(dense.criterion(values), abs=1e-8)
    assert fit.coefficients == pytest.approx(beta)
    assert fit.coefficient_covariance == pytest.approx(phi)
    assert fit.residual == pytest.approx(dense.matrices(values)[0])
    assert fit.random == pytest.approx(dense.matrices(values)[1])

    # Along the columns of a root of W, the information is the identity and so is W.
    jacobian = fit.optimum.problem.covariance.reported(fit.optimum.point.theta)[1]
    directions = (jacobian @ np.linalg.cholesky(fit.optimum.theta_covariance)).T
    assert fit.parameter_ses == pytest.approx(np.linalg.norm(directions, axis=0))
    mixed = directions.sum(axis=0) / np.sqrt(len(values))
    slopes, curvatures = along(dense.criterion, values, [*directions, mixed])
    assert slopes == pytest.approx(0, abs=1e-4)
    assert curvatures == pytest.approx(2, abs=1e-3)

    v_slopes, v_curvatures = along(dense.v, values, directions)
    weighted = precision @ dense.x
    p = weighted.T @ v_slopes @ weighted
    q = weighted.T @ v_slopes @ precision @ v_slopes @ weighted
    r = weighted.T @ v_curvatures @ weighted
    terms = weighted * (dense.y - dense.x @ beta)[:, None]
    subject = np.nonzero(dense.seen)[0]
    scores = np.array([terms[subject == i].sum(axis=0) for i in np.unique(subject)])
    expected = {
        "satterthwaite": phi,
        "kenward_roger_linear": phi + 2 * phi @ (q - p @ phi @ p).sum(axis=0) @ phi,
        "kenward_roger": phi + 2 * phi @ (q - p @ phi @ p - r / 4).sum(axis=0) @ phi,
        "sandwich": phi @ scores.T @ scores @ phi,
    }
    rows = trial[0].design[-1]
    variances = np.diag(rows @ phi @ rows.T)
    variance_slopes = np.diagonal(rows @ phi @ p @ phi @ rows.T, axis1=1, axis2=2)
    for method, covariance in expected.items():
        found = infer(fit, rows, method)
        assert found.estimates == pytest.approx(rows @ beta)
        assert found.covariance == pytest.approx(rows @ covariance @ rows.T, rel=1e-5, abs=1e-6)
        if method != "sandwich":
            df = 2 * variances**2 / (variance_slopes**2).sum(axis=0)
            assert found.df == pytest.approx(df, rel=1e-5)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_the_criterions_derivatives_away_from_the_optimum(model):
    problem = make_problem(*trial_for(model), Labels())
    theta = starting_values(problem)
    found = differentiate(problem, evaluate(problem, theta))
    directions = np.random.default_rng(0).normal(0, 0.02, (4, len(theta)))
    slopes, curvatures = along(lambda at: evaluate(problem, at).criterion, theta, directions)
    assert directions @ found.gradient == pytest.approx(slopes, rel=1e-5)
    assert np.diag(directions @ found.hessian @ directions.T) == pytest.approx(curvatures, abs=1e-4)


@pytest.mark.parametrize("correlation", [0.4, 0.0, -0.3])
@pytest.mark.parametrize("name", STRUCTURES)
def test_each_structures_derivatives(name, correlation):
    # Only whole distances let spatial power's correlation be zero or negative.
    times = np.array([0, 1, 2.5, 4.2, 7] if correlation > 0 else [0.0, 1, 3, 4, 7])
    structure = make_structure(name, list("abcde"), times)
    theta = structure.start(np.linspace(1, 2, 5), correlation)
    directions = np.eye(len(theta)) / 10
    slopes = along(structure.matrix, theta, directions)[0] * 10
    curvatures = along(structure.slopes, theta, directions)[0] * 10
    assert np.allclose(structure.slopes(theta), slopes, atol=1e-6)
    assert np.allclose(structure.curvatures(theta), curvatures, atol=1e-5)


@pytest.mark.parametrize("by_arm", [False, True])
def test_the_shortcuts_for_many_visits_change_nothing(monkeypatch, by_arm):
    cells, arm, times = random_trial(3, (60, 60), visits=9, gaps=0.03)
    cells, found = replace(cells, residual=arm * by_arm), []
    for many_visits, most_moments in ((100, np.inf), (1, 0)):
        monkeypatch.setattr(slope_sums, "MANY_VISITS", many_visits)
        monkeypatch.setattr(patterns, "MOST_MOMENTS", most_moments)
        fit = fit_reml(cells, "unstructured", times)
        rows = infer(fit, cells.design[-1], "kenward_roger")
        refits = leave_one_out(fit, [0, 70]).coefficients.ravel()
        found.append(np.r_[fit.parameters, fit.parameter_ses, rows.ses, rows.df, refits])
    assert patterns.RowBlock in map(type, fit.optimum.problem.blocks)
    assert found[1] == pytest.approx(found[0], rel=1e-6, abs=1e-8)
