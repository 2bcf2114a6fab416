"""How an estimate is judged: its interval's level, its null value, and what may be concluded."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mnarflow.core.measures import CONTRASTS, INTERACTION, Contrast

INCONCLUSIVE, NOT_TESTED = "inconclusive", "not tested"
ADVERSE = ("harm", "inferior")
Row = Mapping[str, Any]


@dataclass(frozen=True)
class Criteria:
    """`nulls` replace no effect for `measure`: one for non-inferiority, and two for equivalence.

    `order` is that of the arms in a fixed sequence.
    """

    level: float = 0.95
    measure: str | None = None
    nulls: tuple[float, ...] = ()
    better: str | None = None
    multiplicity: str | None = None
    order: tuple[str, ...] = ()

    def nulls_of(self, contrast: Contrast) -> tuple[float, ...]:
        return self.nulls if self.nulls and contrast.name == self.measure else (contrast.null,)

    def p_value(self, contrast: Contrast, estimate: float, se: float, df: float) -> float:
        """Two-sided, from the pooled scale. For equivalence, the larger of two one-sided ones."""
        nulls, freedom = self.nulls_of(contrast), min(df, 1e9)
        z = (estimate - contrast.pooled_on.of(np.array(nulls))) / max(se, 1e-300)
        if len(nulls) == 1:
            return float(2 * special.stdtr(freedom, -abs(z[0])))
        return float(special.stdtr(freedom, max(-z[0], z[1])))

    def judged(self, row: Row) -> dict[str, Any]:
        """The row with its `level` and, for a contrast, its `null` and `conclusion`."""
        row = {**row, "level": self.level}
        if (contrast := CONTRASTS.get(row["measure"])) is None:
            return row
        row |= dict(zip(("null", "null_upper"), self.nulls_of(contrast), strict=False))
        side = side_of(row)
        if not clearance(row, side) > 0:
            return row | {"conclusion": INCONCLUSIVE}
        return row | {"conclusion": self.verdict(row, side)}

    def verdict(self, row: Row, side: float) -> str:
        """The conclusion of a contrast whose interval is clear of its null on that side."""
        contrast, direction = CONTRASTS[row["measure"]], "higher" if side > 0 else "lower"
        if is_equivalence(row):
            return "equivalent"
        if contrast is INTERACTION:
            return "differs"
        if self.better is None:
            return direction
        words = (
            ("benefit", "harm") if row["null"] == contrast.null else ("non-inferior", "inferior")
        )
        return words[direction != self.better]


def side_of(row: Row) -> float:
    """1 or −1: the side of its null on which a contrast lies; for equivalence, of the nearer."""
    scale = CONTRASTS[row["measure"]].pooled_on
    centre = (scale.of(row["lower"]) + scale.of(row["upper"])) / 2
    if is_equivalence(row):
        return math.copysign(1, scale.of(row["null"]) + scale.of(row["null_upper"]) - 2 * centre)
    return math.copysign(1, centre - scale.of(row["null"]))


def clearance(row: Row, side: float) -> float:
    """How far the interval is clear of its null on that side. A conclusion needs it above 0.

    An adjusted p-value that is too large takes that clearance away, by the same measure.
    """
    contrast = CONTRASTS[row["measure"]]
    scale = contrast.pooled_on
    null = row["null_upper"] if side < 0 and is_equivalence(row) else row["null"]
    clear = side * (scale.of(row["lower" if side > 0 else "upper"]) - scale.of(null))
    if contrast.has_own_test and null == contrast.null and _has(row, "p_value"):
        z = -special.ndtri(max(row["p_value"], 1e-300) / 2) * np.sign(row["estimate"] - null)
        clear = (side * z + special.ndtri((1 - row["level"]) / 2)) * row["se"]
    # A sequence's p-value is of benefit alone, so it says nothing of the harm that a row shows.
    if _has(row, "p_adjusted") and not (row["p_adjusted"] == 1 and row["conclusion"] in ADVERSE):
        z = special.ndtri((1 - row["level"]) / 2) - special.ndtri(row["p_adjusted"] / 2)
        clear = min(clear, z * row["se"])
    return float(clear)


def is_equivalence(row: Row) -> bool:
    return _has(row, "null_upper")


def _has(row: Row, key: str) -> bool:
    return not math.isnan(row.get(key, math.nan))
