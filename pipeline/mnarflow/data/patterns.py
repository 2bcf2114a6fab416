"""Classify subjects by which visits they attended."""

import numpy as np
import pandas as pd

from mnarflow.core.types import Bools, Ints
from mnarflow.data.dropout import dropped_out, gaps
from mnarflow.data.panel import Panel

KINDS = ("complete", "intermittent", "dropout", "dropout_intermittent")


def pattern_kinds(observed: Bools) -> Ints:
    """Each subject's index in `KINDS`."""
    return gaps(observed).any(axis=1) + 2 * dropped_out(observed).astype(np.int64)


def patterns_table(panel: Panel) -> pd.DataFrame:
    rows, counts = np.unique(
        np.column_stack([~panel.observed, panel.arm]), axis=0, return_counts=True
    )
    return pd.DataFrame(
        {
            "pattern": ["".join("O."[missed] for missed in row[:-1]) for row in rows],
            "kind": [KINDS[kind] for kind in pattern_kinds(rows[:, :-1] == 0)],
            "arm": [panel.arms[arm] for arm in rows[:, -1]],
            "n": counts,
        }
    )
