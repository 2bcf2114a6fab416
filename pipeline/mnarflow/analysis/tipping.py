"""Where an interval first touches no effect, as an assumption is made worse."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize

from mnarflow.analysis.analyse import SetEstimates
from mnarflow.analysis.pool import pool

TIPS = "tips"
NEVER_TIPS = "never tips in this range"
NOT_SIGNIFICANT = "not significant even under MAR"
NOT_SIGNIFICANT_AT_START = "not significant even with no delta"
LOST_THROUGH_C = "lost through c alone"


@dataclass(frozen=True)
class Interval:
    """A contrast's, on a scale where no effect is 0, with its limits' Monte Carlo errors."""

    lower: float
    upper: float
    lower_mcse: float
    upper_mcse: float

    @property
    def side(self) -> float:
        return math.copysign(1, self.lower + self.upper)

    def margin(self, side: float) -> float:
        """How far the whole interval lies on that side of no effect."""
        return self.lower if side > 0 else -self.upper


def pooled_interval(sets: SetEstimates, quantity: int) -> Interval:
    pooled = pool(sets.estimates[:, quantity], sets.variances[:, quantity], sets.df_of(quantity))
    limits = pooled.mean - pooled.half_width, pooled.mean + pooled.half_width
    return Interval(*map(float, (*limits, pooled.lower_mcse, pooled.upper_mcse)))


def find_tipping(
    interval_at: Callable[[float], Interval], side: float, end: float
) -> dict[str, Any]:
    """Search from 0 to `end`. The error is the deciding limit's, over that limit's slope."""
    interval_at = cache(interval_at)

    def margin(setting: float) -> float:
        return interval_at(setting).margin(side)

    if margin(0.0) <= 0:
        return {"status": NOT_SIGNIFICANT, "value": np.nan, "mcse": np.nan}
    if end == 0 or margin(end) > 0:
        return {"status": NEVER_TIPS, "value": np.nan, "mcse": np.nan}
    root = optimize.brentq(margin, 0.0, end, xtol=1e-4 * abs(end))
    step = max(0.1 * abs(root), 0.02 * abs(end))
    slope = abs(margin(root + step) - margin(root - step)) / (2 * step)
    error = interval_at(root).lower_mcse if side > 0 else interval_at(root).upper_mcse
    return {"status": TIPS, "value": root, "mcse": error / max(slope, 1e-300)}
