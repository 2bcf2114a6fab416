"""The kernels' own elementary functions, compiled with the same fast-math flags as in use."""

import numba
import numpy as np
import pytest
from mnarflow.kernels import special
from mnarflow.kernels.jit import FAST_MATH
from scipy.special import ndtr


@numba.njit(fastmath=FAST_MATH)
def exp_and_log(x):
    result = np.empty((2, x.size))
    for k in range(x.size):
        result[0, k], result[1, k] = special.exp(x[k]), special.log(abs(x[k]))
    return result


def test_they_match_numpy():
    x = np.random.default_rng(0).uniform(-250, 250, 1000)
    np.testing.assert_allclose(exp_and_log(x), [np.exp(x), np.log(abs(x))], rtol=1e-12)
    np.testing.assert_allclose(special.normal_cdf(x / 12), ndtr(x / 12), rtol=1e-9)


def test_nan_and_infinity_survive():
    x = np.tile([np.nan, np.inf, -np.inf], 16)
    exp, log = exp_and_log(x)
    assert np.isnan([exp[::3], log[::3], special.normal_cdf(x)[::3]]).all()
    assert (exp[1::3] > 1e300).all() and (exp[2::3] == 0).all() and np.isinf(log[1::3]).all()
    assert special.normal_cdf(x)[1:3] == pytest.approx([1, 0])
