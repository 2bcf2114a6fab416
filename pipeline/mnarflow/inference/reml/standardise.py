"""The data in working units, in which no result depends on a variable's scale or location."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mnarflow.core.types import Bools, Floats
from mnarflow.inference.reml.failure import RemlFailure
from mnarflow.model.likelihood.protocol import Cells

ALIASED = 1e-10
"""A variable is a combination of others if less than this share of its length is its own."""
EXACT_FIT = 1e-13


@dataclass(frozen=True, eq=False)
class Standardised:
    """`columns` (subject, visit, column + 1) is an orthonormal design, then the scaled residual of
    least squares, eq. (3). It and `loadings` are zero wherever the outcome was not `seen`.
    """

    seen: Bools
    columns: Floats
    loadings: Floats
    scale: float
    least_squares: Floats
    basis: Floats
    """Coefficients are `least_squares` + `basis` @ working coefficients."""
    random_basis: Floats
    """Random effects are `random_basis` @ working effects."""
    constant: float
    """What −2 log likelihood has beyond the working criterion."""

    def coefficients(self, working: Floats) -> Floats:
        return self.least_squares + working @ self.basis.T


def standardise(cells: Cells, columns: Sequence[str], terms: Sequence[str]) -> Standardised:
    seen = ~np.isnan(cells.y)
    y, design, loadings = (cells.y - cells.offset)[seen], cells.design[seen], cells.loadings[seen]
    if not all(np.isfinite(array).all() for array in (y, design, loadings)):
        raise RemlFailure("an observed outcome or one of its covariates is not a finite number")
    df = len(y) - design.shape[1]
    if df <= 0 or len(y) < loadings.shape[1]:
        raise RemlFailure(f"{len(y)} observations are too few for the model's terms")
    orthonormal, inverse = _orthonormalise(design, columns, "the coefficient of")
    projection = orthonormal.T @ y
    residual = y - orthonormal @ projection
    if np.linalg.norm(residual) <= EXACT_FIT * np.linalg.norm(y):
        raise RemlFailure("the mean fits every outcome exactly, which leaves no variance")
    scale = float(np.linalg.norm(residual) / np.sqrt(df))
    working = np.zeros((*seen.shape, design.shape[1] + 1))
    working[seen] = np.column_stack([orthonormal, residual / scale])

    random, random_inverse = _orthonormalise(loadings, terms, "the random effect of")
    working_loadings = np.zeros(cells.loadings.shape)
    working_loadings[seen] = random * np.sqrt(len(y))
    constant = df * np.log(2 * np.pi * scale**2) - 2 * np.log(np.abs(np.diag(inverse))).sum()
    return Standardised(
        seen=seen,
        columns=working,
        loadings=working_loadings,
        scale=scale,
        least_squares=inverse @ projection,
        basis=scale * inverse,
        random_basis=scale * np.sqrt(len(y)) * random_inverse,
        constant=float(constant),
    )


def _orthonormalise(matrix: Floats, names: Sequence[str], kind: str) -> tuple[Floats, Floats]:
    """Q and R⁻¹ of `matrix` = QR."""
    orthonormal, triangle = np.linalg.qr(matrix)
    aliased = np.abs(np.diag(triangle)) <= ALIASED * np.linalg.norm(matrix, axis=0)
    if aliased.any():
        raise RemlFailure(
            f"the data cannot identify {kind} {names[int(aliased.argmax())]}, which is zero or a "
            "combination of other terms wherever the outcome was observed"
        )
    return orthonormal, np.linalg.inv(triangle)
