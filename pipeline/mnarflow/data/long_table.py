"""A panel as a table with one row for each subject and planned visit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mnarflow.data.panel import Column, Measurements, Panel
from mnarflow.data.visits.own_times import at_cell_times


def long_table(panel: Panel) -> pd.DataFrame:
    """One row per subject and planned visit. The outcome is the last column."""
    if panel.measurements is not None:
        return _measurements(panel, panel.measurements)

    def cells(column: Column) -> np.ndarray:
        values = column.values.reshape(len(panel.y), -1)
        flat = np.broadcast_to(values, panel.y.shape).ravel()
        return flat if column.levels is None else np.array(column.levels)[flat.astype(int)]

    subject, visit = np.indices(panel.y.shape, dtype=float)
    columns = {"subject": Column(subject, panel.subjects), "visit": Column(visit, panel.visits)}
    columns["arm"] = Column(panel.arm.astype(float), panel.arms)
    if panel.cluster is not None:
        columns["cluster"] = panel.cluster
    if panel.reason is not None:
        columns["reason"] = panel.reason
    for name, values in {
        "baseline": panel.baseline,
        "exposure": panel.exposure,
        "planned_exposure": panel.planned_exposure,
    }.items():
        if values is not None:
            columns[name] = Column(values)
    if panel.follow_up is not None:
        columns["event"] = Column(panel.follow_up.event * 1.0)
        columns["planned_exposure"] = Column(panel.follow_up.planned)
    for name, column in [*panel.covariates.items(), (panel.outcome_name, Column(panel.y))]:
        columns[f"{name}_" if name in columns else name] = column
    return pd.DataFrame({name: cells(column) for name, column in columns.items()})


def _measurements(panel: Panel, measurements: Measurements) -> pd.DataFrame:
    """One row for each measurement, and an empty one for a subject who has none."""
    time, y, end = measurements
    table = long_table(replace(at_cell_times(panel, time, y), measurements=None))
    columns: dict[str, np.ndarray] = {"time": time.ravel()}
    if end is not None:
        columns |= {
            "follow_up": end.time.repeat(y.shape[1]),
            "left": end.event.repeat(y.shape[1]) * 1,
        }
    table = table.drop(columns="visit")
    for place, (name, values) in enumerate(columns.items(), 1):
        table.insert(place, f"{name}_" if name in table else name, values)
    is_kept = measurements.seen
    is_kept[:, 0] |= ~panel.has_outcome
    return table[is_kept.ravel()].reset_index(drop=True)
