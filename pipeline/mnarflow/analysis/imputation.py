"""Multiple and partial imputation from a fitted model (Yang and Li)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mnarflow.analysis.complete import complete_by_model
from mnarflow.analysis.draws import take_draws
from mnarflow.analysis.set_table import analyse_sets, pool_sets
from mnarflow.core.types import Floats
from mnarflow.data.panel import Column, Panel
from mnarflow.inference.posterior import Fit


@dataclass(frozen=True, eq=False)
class Imputed:
    """`data` is the long table that mice reads. A partial imputation has nothing `pooled`."""

    data: pd.DataFrame
    pooled: pd.DataFrame


def impute(fit: Fit, m: int = 20, partial: bool = False) -> Imputed:
    sets = complete_by_model(take_draws(fit, m), "imputation")
    if partial:
        gaps_filled = np.where(fit.panel.after_dropout, np.nan, sets.y)
        return Imputed(mice_table(fit.model.panel, gaps_filled, fit.converged), pd.DataFrame())
    pooled = pool_sets(analyse_sets(sets)).assign(converged=fit.converged)
    pooled.insert(0, "model", fit.id)
    return Imputed(mice_table(fit.model.panel, sets.y, fit.converged), pooled)


def mice_table(panel: Panel, completed: Floats, converged: bool) -> pd.DataFrame:
    """The data as observed, with `.imp` 0, and then each completed set."""
    sets, cells = np.concatenate([panel.y[None], completed]), long_table(panel)
    data = cells.iloc[np.tile(np.arange(len(cells)), len(sets))].reset_index(drop=True)
    data[cells.columns[-1]] = sets.ravel()
    data.insert(0, ".id", np.tile(np.arange(1, len(cells) + 1), len(sets)))
    data.insert(0, ".imp", np.repeat(np.arange(len(sets)), len(cells)))
    if not converged:
        data[".warning"] = "not converged"
    return data


def long_table(panel: Panel) -> pd.DataFrame:
    """One row per subject and planned visit. The outcome is the last column."""

    def cells(column: Column) -> np.ndarray:
        values = column.values.reshape(len(panel.y), -1)
        flat = np.broadcast_to(values, panel.y.shape).ravel()
        return flat if column.levels is None else np.array(column.levels)[flat.astype(int)]

    subject, visit = np.indices(panel.y.shape, dtype=float)
    columns = {"subject": Column(subject, panel.subjects), "visit": Column(visit, panel.visits)}
    columns["arm"] = Column(panel.arm.astype(float), panel.arms)
    if panel.cluster is not None:
        columns["cluster"] = panel.cluster
    for name, values in {"baseline": panel.baseline, "exposure": panel.exposure}.items():
        if values is not None:
            columns[name] = Column(values)
    for name, column in [*panel.covariates.items(), (panel.outcome_name, Column(panel.y))]:
        columns[name + "_" * (name in columns)] = column
    return pd.DataFrame({name: cells(column) for name, column in columns.items()})
