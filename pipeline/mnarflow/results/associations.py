"""The tipping point along a joint model's grid of fixed associations."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.core.terms import NEVER_TIPS, TIPS
from mnarflow.results.answered import answered
from mnarflow.results.criteria import INCONCLUSIVE, clearance, side_of
from mnarflow.results.estimates import is_contrast
from mnarflow.results.results import Results

COLUMNS = [
    *("estimand", "outcome", "grid", "term", "arm", "subgroup", "measure"),
    *("start", "conclusion", "status", "value", "searched_to", "becomes", "converged"),
]


def association_tipping(results: Results) -> pd.DataFrame:
    """For each contrast, a row for each side of the point nearest to no association.

    A `value` is interpolated between the two points that enclose it.
    """
    grids: dict[tuple[str, str, str], dict[str, float]] = {}
    for model in results.models:
        point = model.spec.missingness.grid_point
        if point and model.spec.missingness.hazard and point.prior.strip().startswith("fixed"):
            grids.setdefault((model.spec.outcome.name, point.grid, point.term), {})[model.id] = (
                point.value
            )
    rows = []
    for estimand, (names, values) in itertools.product(answered(results), grids.items()):
        table = estimand.headline[is_contrast(estimand.headline)]
        table = table.assign(at=table["analysis"].map(values)).dropna(subset="at").sort_values("at")
        for labels, line in table.groupby(["arm", "subgroup", "measure"], sort=False):
            points, start = line.to_dict("records"), int(line["at"].abs().argmin())
            for side in filter(lambda side: len(side) > 1, (points[start::-1], points[start:])):
                rows.append((estimand.spec.name, *names, *labels, *_first_change(side)))
    return pd.DataFrame(rows, columns=COLUMNS)


def _first_change(points: list[dict[Any, Any]]) -> tuple[Any, ...]:
    """The columns from `start` on."""
    start, converged = points[0], all(point["converged"] for point in points)
    change = NEVER_TIPS, np.nan, points[-1]["at"], ""
    for before, after in itertools.pairwise(points):
        if after["conclusion"] != start["conclusion"]:
            side = side_of(after if start["conclusion"] == INCONCLUSIVE else before)
            clear, beyond = clearance(before, side), clearance(after, side)
            value = before["at"] + (after["at"] - before["at"]) * clear / (clear - beyond)
            change = TIPS, value, after["at"], after["conclusion"]
            break
    return start["at"], start["conclusion"], *change, converged
