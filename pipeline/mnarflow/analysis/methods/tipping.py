"""Where a conclusion is first lost, as an assumption is made worse."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from mnarflow.core.measures import CONTRASTS
from mnarflow.core.terms import NEVER_TIPS, NOT_SIGNIFICANT, TIPS
from mnarflow.results.criteria import Row, clearance, is_equivalence, side_of


def find_tipping(
    row_at: Callable[[float], Row], start: Row, lowest: float, highest: float, step: float
) -> dict[str, Any]:
    """The nearest setting in a range at which the conclusion of the row `start` is lost.

    `step` is a large setting, which shows which way the estimate moves. `row_at` should cache.
    """
    side = side_of(start)
    rises = _rises(row_at, step)
    # Equivalence can be lost past either limit.
    sides = (side, -side) if is_equivalence(start) else (side,)
    points = [_search(row_at, to, lowest if rises == (to > 0) else highest) for to in sides]
    if tipping := [point for point in points if point["status"] == TIPS]:
        return min(tipping, key=lambda point: abs(point["value"]))
    return max(points, key=lambda point: abs(point["searched_to"]))


def find_turning(
    row_at: Callable[[float], Row], side: float, lowest: float, highest: float, step: float
) -> dict[str, Any]:
    """The setting in a range at which an inconclusive interval clears its null on that side."""
    end = highest if _rises(row_at, step) == (side > 0) else lowest
    if end == 0 or not clearance(row_at(end), side) > 0:
        return {"status": NEVER_TIPS, "value": np.nan, "mcse": np.nan, "searched_to": end}
    return _crossing(row_at, side, end)


def _rises(row_at: Callable[[float], Row], step: float) -> bool:
    return bool(row_at(step)["estimate"] >= row_at(-step)["estimate"])


def _search(row_at: Callable[[float], Row], side: float, end: float) -> dict[str, Any]:
    """From 0 to `end`."""
    none, start = {"value": np.nan, "mcse": np.nan, "searched_to": end}, row_at(0.0)
    if not min(clearance(start, side), clearance(start, side_of(start))) > 0:
        return {"status": NOT_SIGNIFICANT, **none}
    if end == 0 or clearance(row_at(end), side) > 0:
        return {"status": NEVER_TIPS, **none}
    return _crossing(row_at, side, end)


def _crossing(row_at: Callable[[float], Row], side: float, end: float) -> dict[str, Any]:
    """Between 0 and `end`. The error is the deciding limit's, over that limit's slope."""

    def clear(setting: float) -> float:
        return clearance(row_at(setting), side)

    root = scipy.optimize.brentq(clear, 0.0, end, xtol=1e-5 * abs(end))
    step = max(0.1 * abs(root), 0.02 * abs(end))
    slope = abs(clear(root + step) - clear(root - step)) / (2 * step)
    row, limit = row_at(root), "lower" if side > 0 else "upper"
    error = row[f"{limit}_mcse"] * CONTRASTS[row["measure"]].pooled_on.slope(row[limit])
    mcse = float(error) / max(slope, 1e-300)
    return {"status": TIPS, "value": root, "mcse": mcse, "searched_to": end}
