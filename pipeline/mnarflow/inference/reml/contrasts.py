"""Linear combinations of the coefficients, with their covariance and degrees of freedom."""

from dataclasses import dataclass

import numpy as np

from mnarflow.core.sandwich import ClusterSandwich
from mnarflow.core.types import Floats
from mnarflow.inference.reml.failure import RemlFailure
from mnarflow.inference.reml.fit import Optimum, RemlFit
from mnarflow.inference.reml.slopes import slopes_of

METHODS = ("kenward_roger", "kenward_roger_linear", "satterthwaite", "sandwich", "bias_reduced")
NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class Contrasts:
    estimates: Floats
    covariance: Floats
    df: Floats
    """The df of each row alone. A row of zeros has an estimate and variance of 0, and NaN here."""

    @property
    def ses(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


def infer(fit: RemlFit, rows: Floats, method: str) -> Contrasts:
    """Lβ for `rows` L (row, column). Raises `RemlFailure` if the method has no valid answer."""
    if method not in METHODS:
        raise ValueError(f"REML has no method '{method}'. Use one of: {', '.join(METHODS)}.")
    optimum, rows = fit.optimum, np.atleast_2d(rows)
    working = rows @ optimum.problem.data.basis
    model_based = optimum.point.regression.covariance
    nonzero = rows.any(axis=1)
    df = np.full(len(rows), np.nan)
    if method == "sandwich":
        covariance = _sandwich(optimum)
        df[nonzero] = _between_within_df(fit, rows[nonzero])
    elif method == "bias_reduced":
        information, scores = _by_subject(optimum)
        sandwich = ClusterSandwich(information)
        covariance = model_based @ sandwich.meat(scores[:, None])[0] @ model_based
        df[nonzero] = list(map(sandwich.df, working[nonzero]))
    else:
        covariance = model_based
        if method != "satterthwaite":
            covariance = _kenward_roger(optimum, linear=method == "kenward_roger_linear")
        df[nonzero] = _satterthwaite_df(optimum, working[nonzero])
    result = working @ covariance @ working.T
    floor = NEGLIGIBLE * (working @ model_based * working).sum(axis=1)
    if (np.diag(result) <= floor)[nonzero].any():
        raise RemlFailure(f"the {method} variance of an estimate is not positive")
    return Contrasts(rows @ fit.coefficients, (result + result.T) / 2, df)


def _satterthwaite_df(optimum: Optimum, rows: Floats) -> Floats:
    """Satterthwaite's df, eq. (11). For one row, Kenward and Roger's are the same."""
    weights = rows @ optimum.point.regression.covariance
    variances = (weights * rows).sum(axis=1)
    slopes = (weights @ optimum.derivatives.precision_slopes * weights).sum(axis=2) / variances
    return 2 / (optimum.theta_covariance @ slopes * slopes).sum(axis=0)


def _kenward_roger(optimum: Optimum, linear: bool) -> Floats:
    """Kenward and Roger's covariance, eq. (9), summed over pairs of parameters, then subjects."""
    problem, point, weights = optimum.problem, optimum.point, optimum.theta_covariance
    covariance, model_based = problem.covariance, point.regression.covariance
    structure = covariance.residual.structure
    p = optimum.derivatives.precision_slopes
    bias = -(p @ model_based @ np.tensordot(weights, p, 1)).sum(axis=0)
    for block, precision in zip(problem.blocks, point.precisions, strict=True):
        places, slopes = covariance.places(block), slopes_of(problem, point.theta, block, precision)
        middle = slopes.weighted_pairs(weights[np.ix_(places, places)])
        if not (linear or structure.is_linear):
            places = covariance.residual_places(block)
            curvatures = structure.sas_curvatures(point.theta[places])
            middle -= np.tensordot(weights[np.ix_(places, places)], curvatures) / 4
        bias += block.over_visits(precision @ middle @ precision)[:-1, :-1]
    return model_based + 2 * model_based @ bias @ model_based


def _sandwich(optimum: Optimum) -> Floats:
    """The sandwich covariance, eq. (12), with no small-sample correction, as SAS's EMPIRICAL."""
    problem, regression = optimum.problem, optimum.point.regression
    meat = np.zeros_like(regression.covariance)
    for block, precision in zip(problem.blocks, optimum.point.precisions, strict=True):
        inside = block.pattern_of >= 0
        columns = problem.data.columns[inside]
        residuals = (columns @ regression.to_residual)[..., None]
        scores = (columns[..., :-1].mT @ (precision[block.pattern_of[inside]] @ residuals))[..., 0]
        meat += scores.T @ scores
    return regression.covariance @ meat @ regression.covariance


def _by_subject(optimum: Optimum) -> tuple[Floats, Floats]:
    """Each subject's part of the coefficients' information, and of their score."""
    problem, parts = optimum.problem, []
    for block, precision in zip(problem.blocks, optimum.point.precisions, strict=True):
        inside = block.pattern_of >= 0
        columns = problem.data.columns[inside]
        parts.append(columns[..., :-1].mT @ precision[block.pattern_of[inside]] @ columns)
    products = np.concatenate(parts)
    return products[..., :-1], products @ optimum.point.regression.to_residual


def _between_within_df(fit: RemlFit, rows: Floats) -> Floats:
    """Between-within df, eq. (13): each row takes the least among the columns that it involves."""
    problem = fit.optimum.problem
    subject = np.nonzero(problem.data.seen)[0]
    design = problem.cells.design[problem.data.seen]
    changes = np.diff(design, axis=0) != 0
    within = changes[np.diff(subject) == 0].any(axis=0)
    between_df = fit.subjects - (~within).sum()
    within_df = fit.observations - fit.subjects - within.sum()
    intercept = ~changes.any(axis=0) & (fit.observations > fit.subjects)
    by_column = np.where(within | intercept, within_df, between_df)
    # A difference of two averaged rows leaves rounding error in the columns that cancel.
    sizes = np.abs(rows) / np.abs(design).max(axis=0)
    involved = sizes > NEGLIGIBLE * sizes.max(axis=1, keepdims=True)
    df = np.where(involved, by_column, np.inf).min(axis=1)
    if (df <= 0).any():
        raise RemlFailure("no between-within degrees of freedom are left for an estimate")
    return df
