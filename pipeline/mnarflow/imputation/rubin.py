"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from mnarflow.panel import Floats


@dataclass(frozen=True, eq=False)
class Pooled:
    """`mcse` is the error in `mean` that comes from having only so many imputations."""

    mean: Floats
    sd: Floats
    df: Floats
    mcse: Floats
    missing_information: Floats

    @property
    def half_width(self) -> Floats:
        return special.stdtrit(np.minimum(self.df, 1e9), 0.975) * self.sd

    @property
    def p_value(self) -> Floats:
        z = np.abs(self.mean) / np.maximum(self.sd, 1e-300)
        return 2 * special.stdtr(np.minimum(self.df, 1e9), -z)


def pool(estimates: Floats, variances: Floats, complete_df: float = math.inf) -> Pooled:
    """The first axis of both arrays is the imputation."""
    m, between = len(estimates), np.var(estimates, axis=0, ddof=1)
    added = (1 + 1 / m) * between
    total = np.mean(variances, axis=0) + added
    share = added / np.maximum(total, 1e-300)
    with np.errstate(divide="ignore"):
        inverse_df = share**2 / (m - 1)
        if math.isfinite(complete_df):
            inverse_df += (complete_df + 3) / ((complete_df + 1) * complete_df * (1 - share))
        df = 1 / inverse_df
    return Pooled(np.mean(estimates, axis=0), np.sqrt(total), df, np.sqrt(between / m), share)
