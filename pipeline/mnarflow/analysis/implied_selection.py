"""The selection model that a pattern-mixture scenario implies (Kaciroti et al.).

A logistic regression of dropout, with a cluster effect, is fitted to each completed set by
Laplace's approximation. Nothing feeds back into the imputations.
"""

from typing import Any

import numpy as np
from scipy import sparse, special

from mnarflow.analysis.pool import pool
from mnarflow.core.newton import logistic, maximise
from mnarflow.core.types import Floats
from mnarflow.model.families.base import Outcome
from mnarflow.model.missingness.at_risk import at_risk

_PRIOR_SD = 5.0
_DENSE_CLUSTERS = 30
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
    width, groups = design.shape[1], clusters.shape[1]
    precision = np.repeat([_PRIOR_SD**-2, sd**-2], [width, groups])
    whole = sparse.hstack([sparse.csr_array(design), clusters], format="csr")
    signed = (whole if groups > _DENSE_CLUSTERS else whole.toarray()) * (2 * event - 1)[:, None]
    at = logistic(signed, precision=precision)
    mode = maximise(at, np.zeros((1, width + groups)), gain=1e-5)[0]
    (height,), _, (information,) = at(mode, np.zeros(1, np.int64))
    log_mass = height - (np.linalg.slogdet(information)[1] + groups * np.log(sd**2)) / 2
    return mode[0, :width], np.diag(np.linalg.inv(information))[:width], float(log_mass)
