"""The bands and the Kaplan–Meier steps that several figures draw."""

from typing import Any

import numpy as np
import pandas as pd

_MOST_STEPS = 600


def band(
    axes: Any, x: Any, rows: pd.DataFrame, colour: str, alpha: float = 0.15, **style: Any
) -> None:
    """Shade between the rows' `lower` and `upper`."""
    axes.fill_between(x, rows["lower"], rows["upper"], color=colour, alpha=alpha, lw=0, **style)


def kaplan_meier_steps(axes: Any, curve: pd.DataFrame, **style: Any) -> pd.DataFrame:
    """Draw a curve down from 1, thinned if it is long. Returns the rows that were drawn."""
    curve = curve.iloc[np.unique(np.linspace(0, len(curve) - 1, _MOST_STEPS).astype(int))]
    axes.step(np.append(0, curve["time"]), np.append(1, curve["survival"]), where="post", **style)
    return curve
