"""The selection model that a pattern-mixture scenario implies (Kaciroti et al.).

A logistic regression of dropout, with a cluster effect, is fitted to each completed set by
Laplace's approximation. Nothing feeds back into the imputations.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse, special

from mnarflow.analysis.methods.selection_formula import SelectionFormula
from mnarflow.analysis.regressions.pool import pool
from mnarflow.core.newton import logistic, maximise
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.model.families.base import Outcome
from mnarflow.model.missingness.at_risk import at_risk

_PRIOR_SD = 5.0
_DENSE_CLUSTERS = 30
_CLUSTER_SDS = np.array([0.05, 0.15, 0.3, 0.5, 0.75, 1.1, 1.6, 2.4])


def implied_selection(
    outcome: Outcome, completed: Floats, formula: SelectionFormula | None = None
) -> list[dict[str, Any]]:
    """Pooled log odds ratios of being missing, from completed sets (set, subject, visit)."""
    if formula is None:
        names, subject, event, designs = _default_model(outcome, completed)
        whitening = np.eye(len(names))
    else:
        names, subject, event = formula.names, formula.part.subject, formula.part.event
        designs, whitening = map(formula.design, completed), formula.whitening
    clusters = None
    if outcome.panel.cluster is not None:
        codes = outcome.panel.cluster.values[subject].astype(int)
        clusters = sparse.csr_array((np.ones(codes.size), (np.arange(codes.size), codes)))
    fits = [_fit(design, whitening, event, clusters) for design in designs]
    pooled = pool(*np.moveaxis(np.array(fits), 1, 0))
    lower, upper = pooled.mean - pooled.half_width, pooled.mean + pooled.half_width
    stated = {"formula": f"{formula.part.kind}: {formula.text}"} if formula else {}
    return [
        {"name": name, "mean": pooled.mean[k], "sd": pooled.sd[k]}
        | {"lower": lower[k], "upper": upper[k]}
        | stated
        for k, name in enumerate([*names, "log(tau)"][: pooled.mean.size])
    ]


def _default_model(
    outcome: Outcome, completed: Floats
) -> tuple[list[str], Ints, Bools, Iterator[Floats]]:
    """Its terms, each row's subject and event, and designs. Counts enter as log((rate + 1) / 2)."""
    panel = outcome.panel
    rows, events = at_risk("dropout", ~panel.observed)
    visits = np.flatnonzero(events.any(axis=0))
    subject, visit = np.nonzero(rows & events.any(axis=0))
    completed = outcome.scale.as_predictor(completed, np.exp(outcome.offset) / outcome.rate_per)
    arm = np.eye(len(panel.arms))[panel.arm[subject]]
    names = [f"Intercept@{panel.visits[t]}" for t in visits]
    names += [f"arm[T.{label}]" for label in panel.arms[1:]]
    names += [f"{term}:arm[{label}]" for term in ("prev", "y") for label in panel.arms]

    def design(y: Floats) -> Floats:
        previous, current = np.where(visit > 0, y[subject, visit - 1], 0.0), y[subject, visit]
        slopes = [arm * previous[:, None], arm * current[:, None]]
        return np.hstack([visit[:, None] == visits, arm[:, 1:], *slopes], dtype=float)

    return names, subject, events[subject, visit], map(design, completed)


def _fit(design: Floats, whitening: Floats, event: Bools, clusters: Any) -> tuple[Floats, Floats]:
    """Posterior means and variances. The clusters' SD, half-normal(1), is summed over a grid."""
    if clusters is None:
        return _laplace(design, whitening, event, sparse.csr_array((len(event), 1)), 1.0)[:2]
    each = [_laplace(design, whitening, event, clusters, sd) for sd in _CLUSTER_SDS]
    means, variances, log_mass = map(np.array, zip(*each, strict=True))
    weights = special.softmax(log_mass - _CLUSTER_SDS**2 / 2 + np.log(np.gradient(_CLUSTER_SDS)))
    means = np.column_stack([means, np.log(_CLUSTER_SDS)])
    variances = np.pad(variances, ((0, 0), (0, 1)))
    return weights @ means, weights @ (variances + (means - weights @ means) ** 2)


def _laplace(
    design: Floats, whitening: Floats, event: Bools, clusters: Any, sd: float
) -> tuple[Floats, Floats, float]:
    """The coefficients' mode and variances, and the log marginal likelihood."""
    width, groups = design.shape[1], clusters.shape[1]
    precision = np.repeat([_PRIOR_SD**-2, sd**-2], [width, groups])
    whole = sparse.hstack([sparse.csr_array(design @ whitening), clusters], format="csr")
    signed = (whole if groups > _DENSE_CLUSTERS else whole.toarray()) * (2.0 * event - 1)[:, None]
    at = logistic(signed, precision=precision)
    mode = maximise(at, np.zeros((1, width + groups)), gain=1e-5)[0]
    (height,), _, (information,) = at(mode, np.zeros(1, np.int64))
    log_mass = height - (np.linalg.slogdet(information)[1] + groups * np.log(sd**2)) / 2
    covariance = whitening @ np.linalg.inv(information)[:width, :width] @ whitening.T
    return whitening @ mode[0, :width], np.diag(covariance), float(log_mass)
