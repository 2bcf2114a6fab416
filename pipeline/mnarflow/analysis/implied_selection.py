"""The selection model that a pattern-mixture scenario implies (Kaciroti et al.).

A logistic regression of dropout, with a cluster effect, is fitted to each completed set by
Laplace's approximation. Nothing feeds back into the imputations.
"""

from typing import Any

import numpy as np
from scipy import sparse, special

from mnarflow.analysis.pool import pool
from mnarflow.core.types import Floats
from mnarflow.model.families.base import Outcome
from mnarflow.model.missingness.at_risk import at_risk

_PRIOR_SD = 5.0
_CLUSTER_SDS = np.array([0.05, 0.15, 0.3, 0.5, 0.75, 1.1, 1.6, 2.4])


def implied_selection(outcome: Outcome, completed: Floats) -> list[dict[str, Any]]:
    """Pooled log odds ratios of dropping out. Counts enter as log((rate + 1) / 2)."""
    panel = outcome.panel
    rows, events = at_risk("dropout", ~panel.observed)
    visits = np.flatnonzero(events.any(axis=0))
    subject, visit = np.nonzero(rows & events.any(axis=0))
    completed = outcome.scale.as_predictor(completed, np.exp(outcome.offset) / outcome.rate_per)
    arm, event = np.eye(len(panel.arms))[panel.arm[subject]], events[subject, visit] * 1.0
    names = [f"Intercept@{panel.visits[t]}" for t in visits]
    names += [f"arm[T.{label}]" for label in panel.arms[1:]]
    names += [f"{term}:arm[{label}]" for term in ("prev", "y") for label in panel.arms]
    clusters = None
    if panel.cluster is not None:
        codes = panel.cluster.values[subject].astype(int)
        clusters = sparse.csr_array((np.ones(codes.size), (np.arange(codes.size), codes)))
    fits = []
    for y in completed:
        previous, current = y[subject, visit - 1] * (visit > 0), y[subject, visit]
        columns = [
            visit[:, None] == visits,
            arm[:, 1:],
            arm * previous[:, None],
            arm * current[:, None],
        ]
        fits.append(_fit(np.hstack(columns, dtype=float), event, clusters))
    pooled = pool(*np.moveaxis(np.array(fits), 1, 0))
    lower, upper = pooled.mean - pooled.half_width, pooled.mean + pooled.half_width
    return [
        {
            "name": name,
            "mean": pooled.mean[k],
            "sd": pooled.sd[k],
            "lower": lower[k],
            "upper": upper[k],
        }
        for k, name in enumerate([*names, "log(tau)"][: pooled.mean.size])
    ]


def _fit(design: Floats, event: Floats, clusters: Any) -> tuple[Floats, Floats]:
    """Posterior means and variances. The clusters' SD, half-normal(1), is summed over a grid."""
    if clusters is None:
        return _laplace(design, event, sparse.csr_array((len(event), 1)), 1.0)[:2]
    means, variances, log_mass = map(
        np.array, zip(*(_laplace(design, event, clusters, sd) for sd in _CLUSTER_SDS), strict=True)
    )
    weights = special.softmax(log_mass - _CLUSTER_SDS**2 / 2 + np.log(np.gradient(_CLUSTER_SDS)))
    means, variances = (
        np.column_stack([means, np.log(_CLUSTER_SDS)]),
        np.pad(variances, ((0, 0), (0, 1))),
    )
    return weights @ means, weights @ (variances + (means - weights @ means) ** 2)


def _laplace(
    design: Floats, event: Floats, clusters: Any, sd: float
) -> tuple[Floats, Floats, float]:
    """The coefficients' mode and variances, and the log marginal likelihood."""
    beta, effects, summing = np.zeros(design.shape[1]), np.zeros(clusters.shape[1]), clusters.T
    for _ in range(50):
        eta = design @ beta + clusters @ effects
        chance = special.expit(eta)
        weight, residual = chance * (1 - chance), event - chance
        weighted = design * weight[:, None]
        diagonal, across = summing @ weight + sd**-2, summing @ weighted
        information = design.T @ weighted + np.eye(beta.size) / _PRIOR_SD**2
        information -= across.T @ (across / diagonal[:, None])
        pull = (summing @ residual - effects / sd**2) / diagonal
        step = np.linalg.solve(information, residual @ design - beta / _PRIOR_SD**2 - pull @ across)
        beta, effects = beta + step, effects + pull - across @ step / diagonal
        if np.abs(step).max() < 1e-3:
            break
    log_mass = special.log_expit((2 * event - 1) * eta).sum()
    log_mass -= (beta @ beta / _PRIOR_SD**2 + effects @ effects / sd**2) / 2
    log_mass -= (np.log(diagonal * sd**2).sum() + np.linalg.slogdet(information)[1]) / 2
    return beta, np.diag(np.linalg.inv(information)), float(log_mass)
