"""Refuse a continuous outcome with a visit that has nothing left to vary."""

import numpy as np
import pandas as pd

from mnarflow.core.errors import InputError
from mnarflow.core.types import Floats
from mnarflow.model.families.base import Outcome

_LEAST_SPARE = 4
"""With fewer residual degrees of freedom an exact fit can be chance."""


def refuse_no_variance(outcome: Outcome) -> None:
    if not outcome.scale.is_linear:
        return
    panel, cells = outcome.panel, outcome.cells
    if panel.measurements is not None:
        return _refuse_known_start(outcome.as_measured)
    for group in np.unique(cells.residual):
        whose = f" in arm {panel.arms[group]}" if outcome.spec.covariance_by else ""
        for t, visit in enumerate(panel.visits):
            seen = panel.observed[:, t] & (cells.residual == group)
            y, design = panel.y[seen, t], cells.design[seen, t]
            start = f"{outcome.place}: visit {visit} has no variance{whose}, as"
            fix = (
                "If it is the baseline or a summary, leave it out of data.visits. Otherwise check "
                "its values."
            )
            if y.size > _LEAST_SPARE and np.ptp(y) == 0:
                raise InputError(f"{start} every outcome there is {y[0]:g}. {fix}")
            if _is_exact(y, design):
                raise InputError(f"{start} the terms of the mean give it exactly. {fix}")
            for earlier in range(t):
                both = panel.observed[seen, earlier]
                columns = np.column_stack([design, panel.y[seen, earlier]])
                if _is_exact(y[both], columns[both]):
                    raise InputError(
                        f"{start} it follows exactly from visit {panel.visits[earlier]}. {fix}"
                    )


def _refuse_known_start(measured: Outcome) -> None:
    """At own times: a change that starts at 0, or a baseline that is also a covariate."""
    seen, times = measured.panel.observed, measured.panel.cell_times
    assert times is not None
    # The baseline is a subject's first row or, after any screening, their last up to day 0 or 1.
    for slots in (seen[:, 0] - 1, *((seen & (times <= day)).sum(axis=1) - 1 for day in (0, 1))):
        cells = np.flatnonzero(slots >= 0), slots[slots >= 0]
        y, design = measured.cells.y[cells], measured.cells.design[cells]
        is_constant = y.size > _LEAST_SPARE and np.ptp(y) == 0
        if is_constant or _is_exact(y, design) or _is_a_column(y, design):
            raise InputError(
                f"{measured.place}: each subject's first outcome has no variance, as it is a "
                "constant or follows from the terms of the mean. If it is the baseline, leave "
                "its rows out with data.where."
            )


def _is_a_column(y: Floats, columns: Floats) -> bool:
    """By ranks, so that rounding or a transformation does not hide it."""
    ranks = pd.DataFrame(np.column_stack([y, columns])).rank()
    return y.size >= 20 and bool((ranks.corr()[0][1:].abs() > 0.99).any())


def _is_exact(y: Floats, columns: Floats) -> bool:
    if y.size <= _LEAST_SPARE or np.ptp(y) == 0:
        return False
    varying = columns[:, np.ptp(columns, axis=0) > 0]
    varying = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(varying, y - y.mean())
    left = y - y.mean() - varying @ slopes
    return bool(y.size - rank - 1 >= _LEAST_SPARE and left.std() < 1e-6 * y.std())
