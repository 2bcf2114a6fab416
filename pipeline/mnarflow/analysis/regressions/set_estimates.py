"""What the analysis of each completed set gives, before it is pooled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from mnarflow.analysis.estimands.question import Quantity
from mnarflow.core.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class SetEstimates:
    """`estimates` and `variances` are (set, quantity), each on the scale on which it is pooled.

    `df` are those of one set's analysis, and `covariance` is the mean over sets of the quantities'.
    `null_variances` are those under no effect, and NaN for a quantity whose test takes the usual.
    `scores` (set, quantity, 2) are a log-rank statistic and its variance, and NaN for the others.
    """

    quantities: list[Quantity]
    estimates: Floats
    variances: Floats
    df: Floats | float = np.inf
    subjects: Ints | int = 0
    penalised: bool = False
    covariance: Floats | None = None
    null_variances: Floats | None = None
    scores: Floats | None = None

    def extended(
        self,
        estimates: Floats,
        covariances: Floats,
        df: Floats | float,
        under_null: Floats | None = None,
    ) -> "SetEstimates":
        """With further quantities, which are never combined with the first.

        Their `covariances` are (set, quantity, quantity).
        """
        unknown, width = np.full(self.estimates.shape, np.nan), estimates.shape[1]
        return replace(
            self,
            estimates=np.hstack([self.estimates, estimates]),
            variances=np.hstack([self.variances, np.diagonal(covariances, axis1=1, axis2=2)]),
            df=np.append(np.broadcast_to(self.df, len(unknown.T)), np.broadcast_to(df, width)),
            covariance=linalg.block_diag(self.covariance, covariances.mean(axis=0)),
            null_variances=None if under_null is None else np.hstack([unknown, under_null]),
        )

    def df_of(self, quantity: int) -> float:
        return float(np.broadcast_to(self.df, len(self.quantities))[quantity])

    @staticmethod
    def joined(batches: Sequence["SetEstimates"]) -> "SetEstimates":
        sizes = [len(batch.estimates) for batch in batches]
        covariance = None
        if batches[0].covariance is not None:
            covariance = np.average(np.array([batch.covariance for batch in batches]), 0, sizes)
        under_null = [b.null_variances for b in batches if b.null_variances is not None]
        return replace(
            batches[0],
            null_variances=np.vstack(under_null) if under_null else None,
            estimates=np.vstack([batch.estimates for batch in batches]),
            variances=np.vstack([batch.variances for batch in batches]),
            penalised=any(batch.penalised for batch in batches),
            covariance=covariance,
        )
