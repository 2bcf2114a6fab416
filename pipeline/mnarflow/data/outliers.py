"""Values so far from the rest that they are more likely mistakes than measurements."""

from collections.abc import Callable

import numpy as np

from mnarflow.core.types import Floats

_WIDTHS = 3.0
"""Past the middle 80% by this many of its widths: for normal values, nine SDs from the mean."""
_ROWS_NAMED = 8


def gross_outliers(values: Floats) -> list[int]:
    """Their positions, the farthest first. NaN is ignored."""
    seen = values[~np.isnan(values)]
    if seen.size < 10:
        return []
    low, high = np.quantile(seen, [0.1, 0.9])
    if low == high:  # Mostly one value, so the others set the scale.
        if not (others := seen[seen != low]).size:
            return []
        usual = np.quantile(others, 0.5, method="lower")
        low, high = min(low, usual), max(high, usual)
    beyond = np.nan_to_num(np.maximum(low - values, values - high))
    far = np.flatnonzero(beyond > _WIDTHS * (high - low))
    return far[np.argsort(-beyond[far], kind="stable")].tolist()


def outlier_warnings(
    column: str, values: Floats, steadied: Floats, place: Callable[[int], str]
) -> list[str]:
    """They are sought among the `steadied` values. `place` names the row of a position."""
    far = gross_outliers(steadied)
    if not far:
        return []
    named = "; ".join(f"{values[at]:g} in {place(at)}" for at in far[:_ROWS_NAMED])
    more = f"; and {len(far) - _ROWS_NAMED} more" if len(far) > _ROWS_NAMED else ""
    others = np.delete(values, far)
    return [
        f"{column} has gross outliers, far from its other values ({np.nanmin(others):g} to "
        f"{np.nanmax(others):g}): {named}{more}. They are used as they are, and can decide the "
        "result. Check them against the source, and correct any that is a mistake."
    ]
