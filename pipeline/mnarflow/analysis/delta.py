"""Delta adjustment: a grid of shifts, and the shift at which significance is lost."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.analysis.result import scenario_name
from mnarflow.analysis.scenarios import Scenarios
from mnarflow.analysis.settings import combinations
from mnarflow.analysis.tipping import (
    NEVER_TIPS,
    NOT_SIGNIFICANT,
    NOT_SIGNIFICANT_AT_START,
    TIPS,
    Interval,
    find_tipping,
    pooled_interval,
)

_SIDE_STEPS = 5
_WIDEST = 3.0
"""The data's own range reaches this many outcome SDs, or units of the link."""


def delta_tables(scenarios: Scenarios) -> dict[str, pd.DataFrame]:
    """The `rows` and `tipping` of an `Analysis`."""
    spec, arms, model = scenarios.spec, scenarios.panel.arms, scenarios.draws.model
    visit, treated = spec.target_visit(model), range(1, len(arms))
    if spec.delta is None:
        widest = _round_up(_WIDEST * scenarios.outcome.delta_unit)
        points = [_tipping(scenarios, visit, arm, arm, [-widest, widest]) for arm in treated]
        grid = _grid_around(points, widest, scenarios.outcome.delta_unit, len(arms))
        visits = spec.reported_visits(model)
    else:
        lines = {arms.index(arm): list(values) for arm, values in spec.delta.items()}
        points = [
            _tipping(scenarios, visit, arm, arm, lines[arm]) for arm in treated if arm in lines
        ]
        if any(lines.get(0, [])):
            points += [_tipping(scenarios, visit, arm, 0, lines[0]) for arm in treated]
        grid, visits = combinations(lines), list(scenarios.regressions)
    rows = []
    for deltas in grid:
        settings = {f"delta[{arms[arm]}]": value for arm, value in deltas.items()}
        for at in visits:
            each = scenarios.rows(scenarios.sets.at(at, deltas), at)
            rows += [{"scenario": scenario_name(settings), **row, **settings} for row in each]
    return {"rows": pd.DataFrame(rows), "tipping": pd.DataFrame(points)}


def _grid_around(
    points: list[dict[str, Any]], widest: float, unit: float, arms: int
) -> list[dict[int, float]]:
    """Each treated arm's deltas crossed with the control's, to just past the tipping points."""
    tips = [1.3 * abs(point["value"]) for point in points if point["status"] == TIPS]
    holds = any(point["status"] == NEVER_TIPS for point in points)
    step = _round_up((widest if holds else max(tips, default=unit)) / _SIDE_STEPS)
    line = [float(f"{step * k:.10g}") for k in range(-_SIDE_STEPS, _SIDE_STEPS + 1)]
    treated = range(1, arms)
    pairs = [combinations({arm: line, 0: line}) for arm in treated] or [combinations({0: line})]
    none = dict.fromkeys([*treated, 0], 0.0)
    return list({str(none | deltas): none | deltas for pair in pairs for deltas in pair}.values())


def _tipping(
    scenarios: Scenarios, visit: int, arm: int, moved: int, line: list[float]
) -> dict[str, Any]:
    """For one arm's effect, the delta on the arm `moved`, with the others at 0."""
    panel, sets, measure = scenarios.panel, scenarios.sets, scenarios.outcome.scale.contrasts[0]
    quantity = scenarios.regressions[visit].quantities.index((measure, panel.arms[arm]))

    def interval_at(delta: float) -> Interval:
        return pooled_interval(scenarios.analysed({moved: delta}, visit), quantity)

    side = interval_at(0.0).side
    end = min(0.0, *line) if (side > 0) == (moved == arm) else max(0.0, *line)
    point, shift = find_tipping(interval_at, side, end), np.nan
    if point["status"] == NOT_SIGNIFICANT and scenarios.spec.is_reference_based:
        point["status"] = NOT_SIGNIFICANT_AT_START
    if point["status"] == TIPS:
        shifted = (panel.arm == moved) & (sets.steps[:, visit] > 0)
        shift = (sets.at(visit, {moved: point["value"]}) - sets.y[..., visit])[:, shifted].mean()
    labels = {"arm": panel.arms[arm], "visit": panel.visits[visit], "measure": measure.name}
    found = {"setting": f"delta[{panel.arms[moved]}]", **point}
    return labels | found | {"outcome_shift": shift, "searched_to": end}


def _round_up(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return power * next(
        step for step in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if step * power >= value * (1 - 1e-9)
    )
