"""The REML criterion, −2 log likelihood less a constant, and its derivatives at one θ."""

from dataclasses import dataclass

import numpy as np

from mnarflow.core.types import Floats
from mnarflow.inference.reml.problem import Problem
from mnarflow.inference.reml.slopes import slopes_of, traces


@dataclass(frozen=True, eq=False)
class Regression:
    """Generalised least squares in working units. Leading axes, if any, are refits."""

    coefficients: Floats
    covariance: Floats
    """Φ, the model-based covariance of the coefficients."""

    @classmethod
    def of(cls, cross_products: Floats) -> "Regression":
        covariance = np.linalg.inv(cross_products[..., :-1, :-1])
        covariance = (covariance + covariance.mT) / 2
        return cls((covariance @ cross_products[..., :-1, -1:])[..., 0], covariance)

    @property
    def to_residual(self) -> Floats:
        """b = (−β, 1), which turns the columns [X, y] into residuals."""
        ones = np.ones((*self.coefficients.shape[:-1], 1))
        return np.concatenate([-self.coefficients, ones], axis=-1)

    @property
    def column_weights(self) -> Floats:
        """C of eq. (6): ACA' is the residuals' square plus the fitted values' covariance."""
        to_residual = self.to_residual
        weights = to_residual[..., None] * to_residual[..., None, :]
        weights[..., :-1, :-1] += self.covariance
        return weights


@dataclass(frozen=True, eq=False)
class Point:
    theta: Floats
    criterion: float
    precisions: list[Floats]
    """By block, V⁻¹ (pattern, visit, visit), with zeros at the visits not seen."""
    regression: Regression


@dataclass(frozen=True, eq=False)
class Derivatives:
    """The criterion's derivatives. The information is half of `hessian` or of `expected`."""

    gradient: Floats
    hessian: Floats
    expected: Floats
    sizes: Floats
    """The root of what `expected`'s diagonal would be with known coefficients."""
    precision_slopes: Floats
    """−P_h = X'V⁻¹ V_h V⁻¹X, (parameter, column, column)."""


def evaluate(problem: Problem, theta: Floats) -> Point | None:
    """The criterion at θ, eq. (5). None if some pattern's covariance is not positive definite."""
    criterion, precisions = 0.0, []
    cross_products = np.zeros((problem.data.columns.shape[2],) * 2)
    try:
        for block in problem.blocks:
            with np.errstate(invalid="ignore", over="ignore"):
                matrices = problem.covariance.matrices(theta, block)
            roots = np.diagonal(np.linalg.cholesky(matrices), axis1=1, axis2=2)
            criterion += 2 * block.counts @ np.log(roots).sum(axis=1)
            precisions.append(precision_of(matrices) * block.seen_pairs)
            cross_products += block.over_visits(precisions[-1])
        roots = np.diag(np.linalg.cholesky(cross_products))
        criterion += 2 * np.log(roots[:-1]).sum() + roots[-1] ** 2
        if not np.isfinite(criterion):
            return None
        return Point(theta, float(criterion), precisions, Regression.of(cross_products))
    except np.linalg.LinAlgError:
        return None


def precision_of(matrices: Floats) -> Floats:
    """Inverses that are exactly symmetric, as a block reads only one triangle of them."""
    inverses = np.linalg.inv(matrices)
    return (inverses + inverses.mT) / 2


def differentiate(problem: Problem, point: Point) -> Derivatives:
    """The criterion's gradient and its observed and expected Hessians, eqs. (6) to (8)."""
    covariance, theta, regression = problem.covariance, point.theta, point.regression
    count, width = len(theta), problem.data.columns.shape[2]
    gradient, squared_sizes = np.zeros(count), np.zeros(count)
    hessian, expected = np.zeros((count, count)), np.zeros((count, count))
    product_slopes = np.zeros((count, width, width))
    column_weights = np.zeros((2, width, width))
    column_weights[0] = regression.column_weights
    column_weights[1, :-1, :-1] = regression.covariance
    structure = covariance.residual.structure
    for block, precision in zip(problem.blocks, point.precisions, strict=True):
        places = covariance.places(block)
        squares, of_fitted = precision @ block.over_columns(column_weights) @ precision
        total = block.counts[:, None, None] * precision
        slopes = slopes_of(problem, theta, block, precision)
        gradient[places] += covariance.chain_rule(theta, block, total - squares)
        hessian[np.ix_(places, places)] += slopes.traces(2 * squares - total)
        expected[np.ix_(places, places)] += slopes.traces(total - 2 * of_fitted)
        squared_sizes[places] += slopes.squared_sizes()
        product_slopes[places] += slopes.products()
        if not structure.is_linear:
            places = covariance.residual_places(block)
            curvatures, adjoint = structure.curvatures(theta[places]), (total - squares).sum(axis=0)
            hessian[np.ix_(places, places)] += np.tensordot(curvatures, adjoint)

    precision_slopes = product_slopes[:, :-1, :-1]
    relative = regression.covariance @ precision_slopes
    through_covariance = traces(relative, relative)
    scores = product_slopes[:, :-1] @ regression.to_residual
    hessian -= through_covariance + 2 * scores @ regression.covariance @ scores.T
    expected += through_covariance
    return Derivatives(
        gradient=gradient,
        hessian=(hessian + hessian.T) / 2,
        expected=(expected + expected.T) / 2,
        sizes=np.sqrt(squared_sizes),
        precision_slopes=precision_slopes,
    )
