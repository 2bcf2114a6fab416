"""Where a conclusion is first lost, as an assumption is made worse."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize

from mnarflow.analysis.criteria import Row, clearance, is_equivalence, side_of
from mnarflow.model.families.measures import CONTRASTS

TIPS = "tips"
NEVER_TIPS = "never tips in this range"
NOT_SIGNIFICANT = "not significant even under MAR"
NOT_SIGNIFICANT_AT_START = "not significant even with no delta"
LOST_THROUGH_C = "lost through c alone"


def find_tipping(
    row_at: Callable[[float], Row], start: Row, lowest: float, highest: float, step: float
) -> dict[str, Any]:
    """The nearest setting in a range at which the conclusion of the row `start` is lost.

    `step` is a large setting, which shows which way the estimate moves.
    """
    row_at, side = cache(row_at), side_of(start)
    rises = row_at(step)["estimate"] >= row_at(-step)["estimate"]
    # Equivalence can be lost past either limit.
    sides = (side, -side) if is_equivalence(start) else (side,)
    points = [_search(row_at, own, lowest if rises == (own > 0) else highest) for own in sides]
    if tipping := [point for point in points if point["status"] == TIPS]:
        return min(tipping, key=lambda point: abs(point["value"]))
    return max(points, key=lambda point: abs(point["searched_to"]))


def _search(row_at: Callable[[float], Row], side: float, end: float) -> dict[str, Any]:
    """From 0 to `end`. The error is the deciding limit's, over that limit's slope."""
    none = {"value": np.nan, "mcse": np.nan, "searched_to": end}

    def clear(setting: float) -> float:
        return clearance(row_at(setting), side)

    if not min(clear(0.0), clearance(row_at(0.0), side_of(row_at(0.0)))) > 0:
        return {"status": NOT_SIGNIFICANT, **none}
    if end == 0 or clear(end) > 0:
        return {"status": NEVER_TIPS, **none}
    root = optimize.brentq(clear, 0.0, end, xtol=1e-5 * abs(end))
    step = max(0.1 * abs(root), 0.02 * abs(end))
    slope = abs(clear(root + step) - clear(root - step)) / (2 * step)
    row, limit = row_at(root), "lower" if side > 0 else "upper"
    error = row[f"{limit}_mcse"] * CONTRASTS[row["measure"]].pooled_on.slope(row[limit])
    return {"status": TIPS, **none, "value": root, "mcse": float(error) / max(slope, 1e-300)}
