from dataclasses import replace

import numpy as np
import pytest

from tests.models.cases import CASES, FURTHER_CASES
from tests.models.joint_distribution import smallest_p

LEVEL = 0.001
REPLICATES = 80


@pytest.mark.parametrize(
    ("case", "replicates"),
    [(case, REPLICATES) for case in list(CASES)[::3]]
    + [pytest.param(case, 600, marks=pytest.mark.long) for case in CASES],
)
@pytest.mark.long
def test_sampler_keeps_the_joint_distribution(case, replicates):
    p, accepted = smallest_p(CASES[case], replicates)
    assert accepted > 0.25
    assert p > LEVEL


@pytest.mark.long
@pytest.mark.parametrize("case", FURTHER_CASES)
def test_further_models_keep_the_joint_distribution(case):
    p, accepted = smallest_p(FURTHER_CASES[case], 200)
    assert accepted > 0.25
    assert p > LEVEL


@pytest.mark.parametrize("case", ["normal-unstructured", "probit-ar1", "zip"])
@pytest.mark.long
def test_a_dropped_lag_term_is_caught_at_the_same_size(case):
    def without_lag(model):
        at = next(k for k, (_, name) in enumerate(model.parameters.keys) if "prev" in name)
        known = model.rows.known.multiply(np.arange(len(model.parameters)) != at).tocsr()
        model.missingness.rows = replace(model.rows, known=known)
        return model

    assert smallest_p(CASES[case], REPLICATES, fitted=without_lag)[0] < LEVEL
