"""Trials as REML takes them, for its benchmarks and its tests."""

from pathlib import Path

import numpy as np
import pandas as pd
from mnarflow.core.types import Floats, Ints
from mnarflow.model.likelihood.protocol import Cells


def make_cells(y: Floats, design: Floats) -> Cells:
    """One covariance group, and no random effects."""
    count = len(y)
    return Cells(
        y=y,
        design=design,
        offset=np.zeros(y.shape),
        loadings=np.zeros((*y.shape, 0)),
        zero_design=np.zeros((*y.shape, 0)),
        cluster=np.full(count, -1),
        residual=np.zeros(count, np.int64),
        random=np.zeros(count, np.int64),
        baseline=np.zeros(count),
        effects=np.zeros((count, 0)),
    )


def by_visit(covariates: Floats, visits: int) -> Floats:
    """The design of visit * covariates, against the first visit. A covariate's columns adjoin."""
    coding = np.eye(visits)
    coding[:, 0] = 1
    return np.einsum("nc,tv->ntcv", covariates, coding).reshape(len(covariates), visits, -1)


def antidepressant(shared: Path) -> Cells:
    """CHANGE on visit * (arm + BASVAL)."""
    frame = pd.read_csv(shared / "data" / "antidepressant_dia.csv")
    y = frame.pivot(index="PATIENT", columns="VISIT", values="CHANGE").to_numpy(float)
    first = frame.groupby("PATIENT").first()
    covariates = np.column_stack([np.ones(len(y)), first.THERAPY == "DRUG", first.BASVAL])
    return make_cells(y, by_visit(covariates, y.shape[1]))


def random_trial(
    seed: int,
    arm_sizes: tuple[int, ...] = (30, 30),
    visits: int = 4,
    dropout: float = 0.3,
    gaps: float = 0.05,
) -> tuple[Cells, Ints, Floats]:
    """Cells for visit * (arm + baseline), each subject's arm, and unevenly spaced times."""
    rng = np.random.default_rng(seed)
    arm = np.repeat(np.arange(len(arm_sizes)), arm_sizes)
    times = np.cumsum(rng.uniform(0.5, 2, visits))
    covariates = np.column_stack(
        [np.ones(len(arm)), np.eye(len(arm_sizes))[arm, 1:], rng.normal(20, 4, len(arm))]
    )
    design = by_visit(covariates, visits)
    sds = np.sort(rng.uniform(2, 3, visits))
    correlation = 0.35 + 0.65 * 0.5 ** np.abs(np.subtract.outer(times, times))
    noise = rng.normal(size=(len(arm), visits)) @ np.linalg.cholesky(correlation).T * sds
    y = design @ rng.normal(0, 0.3, design.shape[2]) + noise * (1 + 0.2 * arm[:, None])
    leaves = np.where(rng.random(len(arm)) < dropout, rng.integers(1, visits, len(arm)), visits)
    y[(np.arange(visits) >= leaves[:, None]) | (rng.random(y.shape) < gaps)] = np.nan
    return make_cells(y, design), arm, times
