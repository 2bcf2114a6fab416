"""p-values adjusted so that the chance of any false rejection in a family is held.

A row is a contrast as `estimates.csv` has it. Its adjusted p-value is always on the scale of a
two-sided test, and so is compared with 1 − level.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mnarflow.core.arrays import sobol_points
from mnarflow.core.types import Floats
from mnarflow.results.criteria import (
    ADVERSE,
    INCONCLUSIVE,
    NOT_TESTED,
    Row,
    is_equivalence,
    side_of,
)

_DIRECTIONS = 4096


class Step(NamedTuple):
    """The rows that a sequence tests together, and their direction of benefit if it is known."""

    rows: Sequence[dict[str, Any]]
    better: str | None


def two_sided(row: Row) -> float:
    """The p-value of equivalence is one-sided, and is tested at half the level."""
    return min(2 * row["p_value"], 1.0) if is_equivalence(row) else float(row["p_value"])


def decide(row: dict[str, Any], p: float) -> None:
    """Give a row an adjusted p-value. It can take a conclusion away, and never gives one."""
    row["p_adjusted"] = float(np.fmax(p, row.get("p_adjusted", math.nan)))
    if p >= 1 - row["level"] and row["conclusion"] != NOT_TESTED:
        row["conclusion"] = INCONCLUSIVE


def decide_benefit(row: dict[str, Any], p: float, is_tested: bool) -> None:
    """As `decide`, for a sequence or a graph. Those ask about benefit, and hide no harm."""
    conclusion = row["conclusion"]
    decide(row, p)
    if not is_tested:
        row["conclusion"] = NOT_TESTED
    elif conclusion in ADVERSE:
        row["conclusion"] = conclusion


def decide_in_sequence(steps: Sequence[Step]) -> None:
    """A step is tested only if every row before it reached its conclusion.

    The rows of a step have no order, so Holm's method adjusts them, unless another already has.
    A step with no rows has no result, and ends the sequence.
    """
    gate, is_open = 0.0, True
    for rows, better in steps:
        against = np.array([is_against(row, better) for row in rows], bool)
        p = adjusted(np.where(against, 1.0, list(map(two_sided, rows))), "holm")
        within = np.array([row.get("p_adjusted", math.nan) for row in rows])
        p = np.maximum(np.where(np.isnan(within) | against, p, within), gate)
        for row, value in zip(rows, p, strict=True):
            decide_benefit(row, value, is_open)
        failed = {INCONCLUSIVE, NOT_TESTED, *ADVERSE} & {row["conclusion"] for row in rows}
        gate, is_open = p.max() if rows else 1.0, is_open and bool(rows) and not failed


def is_against(row: Row, better: str | None) -> bool:
    if better is None or is_equivalence(row):
        return False
    return (side_of(row) > 0) != (better == "higher")


def adjusted(p: Floats, method: str) -> Floats:
    """By Bonferroni's method or Holm's (1979)."""
    if method == "bonferroni":
        return np.minimum(p * p.size, 1.0)
    order, result = np.argsort(p), np.empty(p.size)
    result[order] = np.maximum.accumulate(p[order] * np.arange(p.size, 0, -1))
    return np.minimum(result, 1.0)


def dunnett(p: Floats, covariance: Floats, df: Floats) -> Floats:
    """Dunnett's (1955) single step, from two-sided p-values, at each contrast's own df.

    A multivariate t is a direction times a radius whose square is F. The chance of leaving a box
    is then exact along each direction, and is averaged over them (Genz and Bretz 2002). A grid of
    deltas asks for hundreds of these, and SciPy's general integral takes twenty times as long.
    """
    sds, freedom = np.sqrt(np.diag(covariance)), np.minimum(df, 1e7)
    sizes, axes = np.linalg.eigh(covariance / np.outer(sds, sds))
    reach = np.abs(_directions(p.size) @ (axes * np.sqrt(np.maximum(sizes, 0))).T).max(axis=1)
    bounds = special.stdtrit(freedom, p / 2)[:, None] / reach
    outside = special.fdtrc(p.size, freedom[:, None], bounds**2 / p.size).mean(axis=1)
    return np.clip(outside, p, adjusted(p, "bonferroni"))


@cache
def _directions(size: int) -> Floats:
    """Unit vectors, evenly spread."""
    if size == 2:
        angles = np.pi * (np.arange(256) + 0.5) / 256
        return np.column_stack([np.cos(angles), np.sin(angles)])
    points = special.ndtri(sobol_points(_DIRECTIONS, size, np.random.default_rng(0)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)
