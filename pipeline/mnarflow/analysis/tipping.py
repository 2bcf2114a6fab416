"""Where a conclusion is first lost, as an assumption is made worse."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize

from mnarflow.analysis.criteria import Row, clearance, side_of
from mnarflow.model.families.measures import CONTRASTS

TIPS = "tips"
NEVER_TIPS = "never tips in this range"
NOT_SIGNIFICANT = "not significant even under MAR"
NOT_SIGNIFICANT_AT_START = "not significant even with no delta"
LOST_THROUGH_C = "lost through c alone"


def adverse_end(
    row_at: Callable[[float], Row], lowest: float, highest: float, step: float
) -> float:
    """The end of a range that works against the conclusion at 0. `step` is a large setting."""
    rises = row_at(step)["estimate"] >= row_at(-step)["estimate"]
    return lowest if rises == (side_of(row_at(0.0)) > 0) else highest


def find_tipping(row_at: Callable[[float], Row], side: float, end: float) -> dict[str, Any]:
    """Search from 0 to `end`. The error is the deciding limit's, over that limit's slope."""
    row_at = cache(row_at)

    def clear(setting: float) -> float:
        return clearance(row_at(setting), side)

    if not min(clear(0.0), clearance(row_at(0.0), side_of(row_at(0.0)))) > 0:
        return {"status": NOT_SIGNIFICANT, "value": np.nan, "mcse": np.nan}
    if end == 0 or clear(end) > 0:
        return {"status": NEVER_TIPS, "value": np.nan, "mcse": np.nan}
    root = optimize.brentq(clear, 0.0, end, xtol=1e-5 * abs(end))
    step = max(0.1 * abs(root), 0.02 * abs(end))
    slope = abs(clear(root + step) - clear(root - step)) / (2 * step)
    row, limit = row_at(root), "lower" if side > 0 else "upper"
    error = row[f"{limit}_mcse"] * CONTRASTS[row["measure"]].pooled_on.slope(row[limit])
    return {"status": TIPS, "value": root, "mcse": float(error) / max(slope, 1e-300)}
