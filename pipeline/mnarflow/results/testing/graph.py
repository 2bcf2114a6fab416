"""Test hypotheses by a graph (Bretz, Maurer, Brannath and Posch 2009).

Each has a share of the level. One that is rejected passes its share along its edges, and the rest
are tested again. A sequence is the graph in which each passes all to the next.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mnarflow.core.types import Floats
from mnarflow.results.testing.multiplicity import decide_benefit, is_against, two_sided

_NEGLIGIBLE = 1e-12


class Hypothesis(NamedTuple):
    """One contrast of an estimand, under its primary analysis."""

    name: str
    endpoint: str
    estimand: str
    arm: str
    subgroup: str
    better: str | None

    def marks(self, rows: pd.DataFrame) -> pd.Series:
        """Which rows of its endpoint's table are of this contrast."""
        subgroup = rows["subgroup"].fillna("") == self.subgroup
        return (rows["estimand"] == self.estimand) & (rows["arm"] == self.arm) & subgroup


@dataclass(frozen=True, eq=False)
class Graph:
    """`passes` is (from, to). `alpha` is two-sided, so that a test of benefit has half of it."""

    kind: str
    hypotheses: Sequence[Hypothesis]
    weights: Floats
    passes: Floats
    alpha: float

    def decide(self, rows: Sequence[dict[str, Any] | None]) -> pd.DataFrame:
        """Give each hypothesis's row its adjusted p-value and conclusion, and tabulate those.

        A hypothesis with no row has no result, and is not rejected.
        """
        p = np.array(
            [
                1.0 if row is None or is_against(row, each.better) else two_sided(row)
                for each, row in zip(self.hypotheses, rows, strict=True)
            ]
        )
        adjusted, reached = adjusted_by_graph(
            np.nan_to_num(p, nan=1), self.weights, self.passes, self.alpha
        )
        for row, value, weight in zip(rows, adjusted, reached, strict=True):
            if row is not None:
                decide_benefit(row, value, weight > 0)
        table = pd.DataFrame(self.hypotheses).rename(columns={"name": "hypothesis"})
        results = pd.DataFrame([row or {} for row in rows]).reindex(columns=_OF_ROWS)
        return (
            table.drop(columns="better")
            .join(results)
            .assign(
                weight=self.weights,
                tested_at=reached * self.alpha,
                p_adjusted=adjusted,
                rejected=adjusted < self.alpha,
                conclusion=[row["conclusion"] if row else "no result" for row in rows],
            )
        )


_OF_ROWS = ["analysis", "measure", "estimate", "lower", "upper", "p_value"]


def adjusted_by_graph(
    p: Floats, weights: Floats, passes: Floats, alpha: float
) -> tuple[Floats, Floats]:
    """The adjusted p-values, by the paper's algorithm 2, and the weights that decide at `alpha`.

    Those are each hypothesis's when it is rejected, or else when no more can be.
    """
    weights, passes = weights.astype(float), passes.astype(float)
    adjusted, deciding = np.ones(p.size), weights.copy()
    is_left, largest = np.ones(p.size, bool), 0.0
    while (has_weight := is_left & (weights > _NEGLIGIBLE)).any():
        ratios = np.where(has_weight, p / np.maximum(weights, _NEGLIGIBLE), np.inf)
        j = int(np.argmin(ratios))
        adjusted[j] = largest = min(max(largest, ratios[j]), 1.0)
        is_left[j] = False
        weights = (weights + weights[j] * passes[j]) * is_left
        # What went to it now goes where it would have passed that on.
        looping = 1 - passes[:, j] * passes[j]
        onward = (passes + np.outer(passes[:, j], passes[j])) * (1 - np.eye(p.size))
        passes = onward / np.where(looping > _NEGLIGIBLE, looping, np.inf)[:, None]
        passes *= np.outer(is_left, is_left)
        if largest < alpha:
            deciding[is_left] = weights[is_left]
    return adjusted, np.where(deciding > _NEGLIGIBLE, deciding, 0.0)


def key_of(method: Graph | str | None) -> Any:
    """All that a way of adjusting depends on, for a hash."""
    if not isinstance(method, Graph):
        return method
    return [method.kind, method.hypotheses, method.weights.tolist(), method.passes.tolist()]
