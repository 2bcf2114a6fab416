"""p-values adjusted so that the chance of any false rejection in a family is held."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from mnarflow.core.types import Floats

_POINTS = 4000


def adjusted(p: Floats, method: str) -> Floats:
    """By Bonferroni, Holm (1979), or a fixed sequence in the order given."""
    if method == "sequence":
        return np.maximum.accumulate(p)
    if method == "bonferroni":
        return np.minimum(p * p.size, 1.0)
    order, result = np.argsort(p), np.empty(p.size)
    result[order] = np.maximum.accumulate(p[order] * np.arange(p.size, 0, -1))
    return np.minimum(result, 1.0)


def dunnett(p: Floats, covariance: Floats, df: Floats) -> Floats:
    """Dunnett's (1955) single step, from two-sided p-values, at each contrast's own df."""
    from scipy import stats

    if p.size == 1:
        return p
    sds = np.sqrt(np.diag(covariance))
    correlation, result = covariance / np.outer(sds, sds), []
    for own, freedom in zip(p, np.minimum(df, 1e6), strict=True):
        bound = np.full(p.size, min(-special.stdtrit(freedom, own / 2), 1e3))
        law = stats.multivariate_t(shape=correlation, df=freedom, allow_singular=True)
        inside = law.cdf(bound, lower_limit=-bound, maxpts=_POINTS * p.size, random_state=0)
        result.append(1 - inside)
    # The integral has an error near 1e-4, and these limits are exact.
    return np.clip(result, p, adjusted(p, "bonferroni"))


def across_families(families: Sequence[tuple[Floats, Floats]], method: str) -> Floats:
    """Each family is its p-values, and those adjusted within it or NaN.

    In a sequence, a family that has its own adjustment is one gate: all of it must be rejected
    before the next is tested. Otherwise every p-value counts as one hypothesis.
    """
    if method != "sequence":
        return adjusted(np.concatenate([p for p, _ in families]), method)
    gate, result = 0.0, []
    for p, within in families:
        result.append(np.maximum(adjusted(p, method) if np.isnan(within).any() else within, gate))
        gate = result[-1].max()
    return np.concatenate(result)
