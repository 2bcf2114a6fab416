import numpy as np
import pytest
from mnarflow.inference.mcmc.target import Target
from mnarflow.model.joint import JointModel

from tests.models.cases import CASES, FURTHER_CASES, outcome
from tests.trials import simulated

PRIORS = {
    "Intercept": "student_t(4, 0, 2)",
    "time": "logistic(0.1, 2, lower=-3)",
    "x": "normal(0, 1, upper=2)",
    "sigma": "inv_gamma(2, 1)",
    "rho": "uniform(-0.5, 0.9)",
}
WITH_PRIORS = {
    "stated": (
        outcome("normal", "ar1", priors=PRIORS),
        {"dropout": "y", "priors": {"y": "fixed(0.5)"}},
        {},
    ),
    "jeffreys": (
        outcome("normal", "ar1"),
        {"sequential": "prev + y", "by_visit": True, "priors": {"default": "jeffreys"}},
        {},
    ),
    "g-prior": (
        outcome("zip", "none", zero="arm + x", zero_priors={"default": "g_prior"}),
        None,
        {},
    ),
}


@pytest.mark.parametrize("case", [*CASES, *FURTHER_CASES, *WITH_PRIORS])
def test_gradient_matches_differences(case):
    outcome_keys, missingness, shape = (CASES | FURTHER_CASES | WITH_PRIORS)[case]
    panel, spec, _ = simulated(outcome_keys, missingness, gaps=0.1, **shape)
    target = Target(JointModel(panel, spec), 0)
    start = target.model.parameters.starting_point()
    point = start + 0.2 * np.random.default_rng(1).normal(size=start.size)
    steps = 1e-6 * np.eye(point.size)
    differences = (target.gradients(point + steps)[0] - target.gradients(point - steps)[0]) / 2e-6
    np.testing.assert_allclose(
        target.gradients(point[None])[1][0], differences, rtol=2e-4, atol=2e-4
    )
