"""Leave-one-subject-out scores: LPML (Wu et al. 2018, section 4.4) and PSIS-LOO."""

import numpy as np
from scipy import special

from mnarflow.arrays import distinct_rows
from mnarflow.diagnostics import quiet_arviz
from mnarflow.panel import Floats
from mnarflow.scoring.table import Score

PARETO_LIMIT = 0.7
_SUBJECTS_AT_ONCE = 2000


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
        own = log_likelihood[:, first[some]].T.astype(float)
        log_weights = -own - special.logsumexp(-own, axis=1, keepdims=True)
        # Weights that hardly vary have no tail to fit.
        varies = np.ptp(own, axis=1) > 1e-4
        if varies.any():
            with quiet_arviz() as az:
                smoothed, pareto[some][varies] = az.psislw(-own[varies])
            if smooth:
                log_weights[varies] = smoothed
        ordinate[some] = special.logsumexp(log_weights + own, axis=1)
        fitted[some] = special.logsumexp(own, axis=1) - np.log(draws)
        influence += count[some] @ np.exp(log_weights)
    value = float(count @ ordinate)
    row = Score(score, variant, value, pd=float(count @ fitted) - value)
    row.mcse = float(influence.std() * np.sqrt(draws))
    if high := int(count[pareto > PARETO_LIMIT].sum()):
        row.warn(f"Pareto k is above {PARETO_LIMIT} for {high} of {kind.size} subjects")
    return row, ordinate[kind], pareto[kind]
