"""Count quantiles, which turn common random numbers into imputed or simulated counts."""

import math

import numpy as np

from mnarflow.core.types import Floats
from mnarflow.kernels import special
from mnarflow.kernels.jit import inner, kernel

# Means are capped here, so that an explosive draw of the parameters stays finite.
MAX_LOG_MEAN = 20.0
_MAX_TERMS = 20_000


@inner
def _quantile(mean: float, size: float, p: float) -> float:
    """The least count whose cumulative probability reaches p; approximate for a large mean."""
    poisson = size == 0.0
    log_zero = -mean if poisson else -size * math.log1p(mean / size)
    if log_zero < -500.0 or mean > _MAX_TERMS / 10:
        # The cube-root approximation of a gamma with the count's first two moments.
        ninth = (1.0 / mean + (0.0 if poisson else 1.0 / size)) / 9.0
        root = max(1.0 - ninth + special.normal_quantile(p) * math.sqrt(ninth), 0.0)
        return math.floor(mean * root**3 + 0.5)
    term = total = math.exp(log_zero)
    k = 0
    while total < p and k < _MAX_TERMS:
        term *= (mean if poisson else (k + size) * mean / (mean + size)) / (k + 1)
        total += term
        k += 1
    return float(k)


@kernel
def count_quantiles(log_mean: Floats, size: Floats, p: Floats) -> Floats:
    """Quantiles of the negative binomial, or of the Poisson where `size` is 0. All are vectors."""
    result = np.empty(p.size)
    for k in range(p.size):
        mean = special.exp(min(log_mean[k], MAX_LOG_MEAN))
        result[k] = _quantile(mean, size[k], min(p[k], 1.0 - 1e-12))
    return result
