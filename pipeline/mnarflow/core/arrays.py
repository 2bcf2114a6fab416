"""Small array tools that several layers share."""

import decimal
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mnarflow.core.types import Floats, Ints

NEGLIGIBLE = 1e-7
"""A sum that is under this share of its terms is zero, but for rounding."""


def distinct_rows(*columns: NDArray[Any]) -> tuple[Ints, Ints]:
    """The first row of each kind, in order of appearance, and the kind of each row."""
    count = len(columns[0])
    if not count:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    blocks = [np.zeros((count, 1)), *(column.reshape(count, -1) for column in columns)]
    table = np.ascontiguousarray(np.hstack(blocks, dtype=float) + 0.0)
    table[np.isnan(table)] = np.nan
    keys = table.view(np.dtype((np.void, table.strides[0]))).ravel()
    _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[kind]


def fingerprints(matrix: Any) -> Floats:
    """Two numbers for each row of a sparse matrix, equal only where the rows are."""
    sizes = np.asarray(abs(matrix).sum(axis=0)).ravel()
    mixing = np.random.default_rng(0).uniform(1, 2, (matrix.shape[1], 2))
    return matrix @ (mixing / np.where(sizes > 0, sizes, 1)[:, None])


def members(kind: Ints) -> list[Ints]:
    """The rows of each kind."""
    if not kind.size:
        return []
    return np.split(np.argsort(kind, kind="stable"), np.cumsum(np.bincount(kind))[:-1])


def starts(counts: Any) -> Ints:
    """Where each of several runs begins, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def aliased_columns(matrix: Floats) -> list[int]:
    """The columns that are zero or a linear combination of earlier ones."""
    if not matrix.size:
        return list(range(matrix.shape[1]))
    lengths = np.linalg.norm(matrix, axis=0)
    square: Any = np.linalg.qr(matrix / np.where(lengths > 0, lengths, 1), mode="r")
    basis = np.zeros((square.shape[0], 0))
    aliased = []
    for k, column in enumerate(square.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) < 1e-9:
            aliased.append(k)
        else:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return aliased


def null_directions(matrix: Floats) -> tuple[list[int], Floats]:
    """The aliased columns, and for each a vector v (column, aliased) with `matrix` @ v = 0."""
    aliased = aliased_columns(matrix)
    null = np.eye(matrix.shape[1])[:, aliased]
    if aliased:
        lengths = np.linalg.norm(matrix, axis=0)
        lengths[lengths == 0] = 1
        kept, scaled = np.delete(np.arange(lengths.size), aliased), matrix / lengths
        shares = np.linalg.lstsq(scaled[:, kept], scaled[:, aliased])[0]
        shares[np.abs(shares) < 1e-10] = 0
        null[kept] = -shares * lengths[aliased] / lengths[kept, None]
    return aliased, null


def rounded_down(value: float, digits: int = 2) -> float:
    """A positive number to so many significant digits, and never more than it was."""
    with decimal.localcontext(prec=digits, rounding=decimal.ROUND_FLOOR):
        return float(+decimal.Decimal(repr(float(value))))


def round_times(longest: float, most: int = 7) -> Floats:
    """From 0 in at `most` so many round steps, of which none passes `longest`."""
    power = 10.0 ** math.floor(math.log10(longest / most))
    step = power * next(k for k in (1, 2, 3, 5, 10) if k * power * most >= longest)
    return np.round(np.arange(0, longest * (1 + 1e-9), step), 10)


def predictor_scale(column: Floats) -> float:
    """The SD by which a default prior scales a predictor. Indicators are not scaled."""
    if not column.size or ((column == 0) | (column == 1)).all():
        return 1.0
    size = float(np.abs(column).max())
    spread = float(np.std(column, ddof=1)) if column.size > 1 else 0.0
    return spread if spread > 1e-10 * size else size


def sobol_points(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """Scrambled quasi-random points (count, dimension), strictly inside the unit cube."""
    from scipy.stats import qmc

    power = int(np.ceil(np.log2(count)))
    return qmc.Sobol(dimension, rng=rng).random_base2(power)[:count] + 2.0**-31
