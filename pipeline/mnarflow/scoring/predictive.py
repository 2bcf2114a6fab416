"""Leave-one-subject-out scores: LPML (Wu et al. 2018, section 4.4) and PSIS-LOO."""

import numpy as np
from scipy import special

from mnarflow.core.arrays import distinct_rows
from mnarflow.core.types import Floats
from mnarflow.inference.diagnostics import quiet_arviz
from mnarflow.scoring.table import Score

PARETO_LIMIT = 0.7
_SMOOTHED_ABOVE = 0.5
"""Below this Pareto k the weights have a finite variance, and need no smoothing."""
_SUBJECTS_AT_ONCE = 1000


def pareto_shape(log_weights: Floats) -> Floats:
    """Pareto k of each row (Zhang and Stephens 2009), as in ArviZ but for all rows at once."""
    draws = log_weights.shape[1]
    size = int(np.ceil(min(draws / 5, 3 * np.sqrt(draws))))
    if size < 5:
        return np.full(len(log_weights), np.inf)
    top = np.sort(log_weights, axis=1)[:, -size - 1 :]
    top = np.exp(top - top[:, -1:])
    # A repeated draw can tie with the cut-off.
    tail = np.maximum(top[:, 1:] - top[:, :1], 1e-12 * (1 - top[:, :1]) + 1e-100)
    points = 30 + int(np.sqrt(size))
    grid = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    slopes = grid / (3 * tail[:, int(size / 4 + 0.5) - 1, None]) + 1 / tail[:, -1:]
    shapes = np.log(1 - slopes[:, :, None] * tail[:, None]).mean(axis=2)
    with np.errstate(all="ignore"):
        profile = np.nan_to_num(size * (np.log(-slopes / shapes) - shapes - 1), nan=-np.inf)
    slope = (special.softmax(profile, axis=1) * slopes).sum(axis=1, keepdims=True)
    return (np.log1p(-slope * tail).sum(axis=1) + 5) / (size + 10)


def leave_one_out(
    score: str, variant: str, log_likelihood: np.ndarray, smooth: bool
) -> tuple[Score, Floats, Floats]:
    """The score, and each subject's log ordinate and Pareto k, from draws (draw, subject).

    Without `smooth` an ordinate is the plain harmonic mean, as LPML is defined.
    """
    draws = len(log_likelihood)
    first, kind = distinct_rows(log_likelihood[:: max(draws // 8, 1)].T)
    count = np.bincount(kind)
    ordinate, pareto, fitted = np.zeros((3, first.size))
    influence = np.zeros(draws)
    for some in (
        slice(at, at + _SUBJECTS_AT_ONCE) for at in range(0, first.size, _SUBJECTS_AT_ONCE)
    ):
        log_density = log_likelihood[:, first[some]].T.astype(float)
        log_weights = -log_density - special.logsumexp(-log_density, axis=1, keepdims=True)
        # Weights that hardly vary have no tail to fit.
        varies = np.ptp(log_density, axis=1) > 1e-4
        pareto[some][varies] = pareto_shape(-log_density[varies])
        if smooth and (heavy := pareto[some] > _SMOOTHED_ABOVE).any():
            with quiet_arviz() as az:
                log_weights[heavy] = az.psislw(-log_density[heavy])[0]
        ordinate[some] = special.logsumexp(log_weights + log_density, axis=1)
        fitted[some] = special.logsumexp(log_density, axis=1) - np.log(draws)
        influence += count[some] @ np.exp(log_weights)
    value = float(count @ ordinate)
    row = Score(score, variant, value, pd=float(count @ fitted) - value)
    row.mcse = float(influence.std() * np.sqrt(draws))
    if high := int(count[pareto > PARETO_LIMIT].sum()):
        row.warn(f"Pareto k is above {PARETO_LIMIT} for {high} of {kind.size} subjects")
    return row, ordinate[kind], pareto[kind]
