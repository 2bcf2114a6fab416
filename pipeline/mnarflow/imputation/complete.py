"""Multiple and partial imputation from a fitted model (Yang and Li)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mnarflow.imputation.pooling import analyse
from mnarflow.imputation.regression import VisitAnalysis
from mnarflow.panel import Column, Floats, Panel
from mnarflow.posterior import Fit

_MEAN_DRAWS = 400
_MOST_CELLS = 10_000_000


@dataclass(frozen=True, eq=False)
class Imputed:
    """`data` is the long table that mice reads. A partial imputation has nothing `pooled`."""

    data: pd.DataFrame
    pooled: pd.DataFrame


def completed_outcomes(fit: Fit, m: int, partial: bool = False) -> Floats:
    """(set, subject, visit), from well-spaced draws. A `partial` imputation fills gaps only."""
    values = fit.values(m)
    values = values[np.arange(m) * len(values) // m]
    y = fit.model.complete(values, fit.job.rng("imputation"), fit.level).y
    return np.where(fit.panel.after_dropout, np.nan, y) if partial else y


def impute(fit: Fit, m: int = 20, partial: bool = False) -> Imputed:
    y, outcome, rows = completed_outcomes(fit, m, partial), fit.model.outcome, []
    for visit in () if partial else np.flatnonzero(outcome.modelled).tolist():
        rows += analyse(VisitAnalysis(outcome, visit), y[..., visit], fit.panel.visits[visit])
    pooled = pd.DataFrame([{"model": fit.id, **row, "converged": fit.converged} for row in rows])
    sets = np.concatenate([outcome.panel.y[None], y])
    cells = long_table(outcome.panel)
    data = cells.iloc[np.tile(np.arange(len(cells)), len(sets))].reset_index(drop=True)
    data[cells.columns[-1]] = sets.ravel()
    data.insert(0, ".id", np.tile(np.arange(1, len(cells) + 1), len(sets)))
    data.insert(0, ".imp", np.repeat(np.arange(len(sets)), len(cells)))
    if not fit.converged:
        data[".warning"] = "not converged"
    return Imputed(data, pooled)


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


def dropout_means(fit: Fit) -> pd.DataFrame:
    """The mean imputed outcome of each arm's dropouts at each visit, with its Monte Carlo error."""
    panel, pieces = fit.panel, []
    subjects = np.flatnonzero(panel.dropped_out)
    if not subjects.size:
        return pd.DataFrame(columns=["model", "arm", "visit", "mean", "mcse"])
    member = np.eye(len(panel.arms))[panel.arm[subjects]]
    weights = member[:, :, None] * panel.after_dropout[subjects, None]
    count = max(min(_MEAN_DRAWS, _MOST_CELLS // panel.y.size), 20)
    rng = fit.job.rng("dropout means")
    for _, piece in fit.model.completions(fit.values(count), rng, fit.level, subjects):
        pieces.append(np.einsum("mnt,nat->mat", piece.y, weights))
    sizes = weights.sum(axis=0)
    means = np.concatenate(pieces) / np.maximum(sizes, 1)
    rows = [
        {"model": fit.id, "arm": panel.arms[arm], "visit": panel.visits[visit]}
        | {"mean": means[:, arm, visit].mean()}
        | {"mcse": means[:, arm, visit].std() / np.sqrt(len(means))}
        for arm, visit in np.argwhere(sizes)
    ]
    return pd.DataFrame(rows)
