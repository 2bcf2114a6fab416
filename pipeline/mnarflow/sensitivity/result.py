"""What a sensitivity analysis gives the tables and the report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from mnarflow.panel import Floats

COLUMNS = ["analysis", "scenario", "arm", "visit", "measure", "mean", "sd", "lower", "upper"]
TIPS = "tips"
NEVER_TIPS = "never tips in this range"
NOT_SIGNIFICANT = "not significant even under MAR"
BATCHES = 10


@dataclass(frozen=True, eq=False)
class Analysis:
    """`visit` and `measure` are those of the headline effect, and `units` those of a delta.

    `curve` has the mean outcome of each arm's dropouts against delta. `selection` has the
    coefficients of the selection model that each pattern-mixture scenario implies.
    """

    name: str
    method: str
    model: str
    visit: str
    measure: str
    rows: pd.DataFrame
    converged: bool
    notes: Sequence[str] = ()
    units: str = ""
    shifts_every_dropout: bool = True
    tipping: pd.DataFrame = field(default_factory=pd.DataFrame)
    curve: pd.DataFrame = field(default_factory=pd.DataFrame)
    selection: pd.DataFrame = field(default_factory=pd.DataFrame)

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """One of its tables, with the columns that say where it comes from."""
        labels = {"model": self.model, "method": self.method, "converged": self.converged}
        table = table.assign(analysis=self.name, **labels)
        return table[["analysis", *table.columns.drop("analysis")]]


def sensitivity_table(analyses: Sequence[Analysis]) -> pd.DataFrame:
    tables = [analysis.labelled(analysis.rows) for analysis in analyses]
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)
    return table[[*COLUMNS, *table.columns.drop(COLUMNS)]]


def scenario_name(settings: Mapping[str, float]) -> str:
    return ", ".join(f"{key}={value + 0.0:.10g}" for key, value in settings.items())


def find_tipping(
    margin: Callable[[float], float], by_batch: Callable[[float], Floats], end: float
) -> dict[str, Any]:
    """Where `margin`, the interval's distance from no effect, first reaches 0 between 0 and `end`.

    The error is that of the margin, from batches of draws, over the margin's slope.
    """
    if margin(0.0) <= 0:
        return {"status": NOT_SIGNIFICANT, "value": np.nan, "mcse": np.nan}
    if end == 0 or margin(end) > 0:
        return {"status": NEVER_TIPS, "value": np.nan, "mcse": np.nan}
    root = optimize.brentq(margin, 0.0, end, xtol=1e-4 * abs(end))
    step = max(0.1 * abs(root), 0.02 * abs(end))
    slope = abs(margin(root + step) - margin(root - step)) / (2 * step)
    error = by_batch(root).std(ddof=1) / np.sqrt(BATCHES)
    return {"status": TIPS, "value": root, "mcse": error / max(slope, 1e-300)}


def batches(count: int) -> list[np.ndarray]:
    return np.array_split(np.arange(count), BATCHES)


def implied_deltas(analysis: Analysis, dropout_means: pd.DataFrame) -> pd.DataFrame:
    """For each model and arm, the delta that gives the dropouts the mean that the model does."""
    rows = []
    for row in dropout_means[dropout_means["visit"] == analysis.visit].itertuples():
        curve = analysis.curve[analysis.curve["arm"] == row.arm]
        if len(curve):
            means, deltas = curve["mean"].to_numpy(), curve["delta"].to_numpy()
            around = row.mean + np.array([0, -row.mcse, row.mcse])
            delta, low, high = np.interp(around, means, deltas, left=np.nan, right=np.nan)
            rows.append(
                {"analysis": analysis.name, "model": row.model, "arm": row.arm, "visit": row.visit}
                | {"delta": delta, "mcse": (high - low) / 2}
                | {"outcome_shift": row.mean - np.interp(0, deltas, means)}
            )
    return pd.DataFrame(rows)
