"""Delta adjustment: a grid of shifts, and the shift at which significance is lost."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.sensitivity.result import NEVER_TIPS, TIPS, batches, find_tipping, scenario_name
from mnarflow.sensitivity.scenarios import Deltas, Scenarios
from mnarflow.sensitivity.settings import combinations

_SIDE_STEPS = 5
_WIDEST = 3.0
"""The data's own range reaches this many outcome SDs, or units of the link."""


def delta_tables(scenarios: Scenarios, visit: int) -> dict[str, pd.DataFrame]:
    """The `rows`, `tipping` and `curve` of an `Analysis`."""
    arms, written = scenarios.panel.arms, scenarios.spec.delta
    unit = scenarios.outcome.defaults.spread if scenarios.outcome.support == "continuous" else 1.0
    treated = range(1, len(arms))
    if written is None:
        widest = _round_up(_WIDEST * unit)
        points = [_tipping(scenarios, arm, visit, [-widest, widest]) for arm in treated]
        tips = [1.3 * abs(point["value"]) for point in points if point["status"] == TIPS]
        holds = any(point["status"] == NEVER_TIPS for point in points)
        reach = widest if holds else max(tips, default=unit)
        step = _round_up(reach / _SIDE_STEPS)
        line = [float(f"{step * k:.10g}") for k in range(-_SIDE_STEPS, _SIDE_STEPS + 1)]
        pairs = [combinations({arm: line, 0: line}) for arm in treated] or [combinations({0: line})]
        none = dict.fromkeys([*treated, 0], 0.0)
        grid = list({str(none | own): none | own for pair in pairs for own in pair}.values())
    else:
        lines = {arms.index(arm): list(values) for arm, values in written.items()}
        points = [_tipping(scenarios, arm, visit, lines[arm]) for arm in treated if arm in lines]
        if any(lines.get(0, [])):
            points += [_tipping(scenarios, arm, visit, lines[0], moved=0) for arm in treated]
        grid = combinations(lines)
    rows = []
    for deltas in grid:
        settings = {f"delta[{arms[arm]}]": value for arm, value in deltas.items()}
        for own in [visit] if written is None else scenarios.analyses:
            each = scenarios.rows(deltas, own)
            rows += [{"scenario": scenario_name(settings), **row, **settings} for row in each]
    tables = {"rows": rows, "tipping": points, "curve": _curve(scenarios, visit, unit)}
    return {name: pd.DataFrame(table) for name, table in tables.items()}


def _tipping(
    scenarios: Scenarios, arm: int, visit: int, line: list[float], moved: int | None = None
) -> dict[str, Any]:
    """For one arm's effect, the delta on the arm `moved`, by default itself, with others at 0."""
    moved = arm if moved is None else moved
    measure, arms = scenarios.outcome.measures[0], scenarios.panel.arms
    quantity = scenarios.analyses[visit].labels.index((measure, arm))
    side = math.copysign(1, scenarios.pooled({}, visit).mean[quantity])

    def margin(deltas: Deltas, draws: Any = slice(None)) -> float:
        pooled = scenarios.pooled(deltas, visit, draws)
        return float(side * pooled.mean[quantity] - pooled.half_width[quantity])

    def by_batch(delta: float) -> np.ndarray:
        return np.array([margin({moved: delta}, own) for own in batches(len(scenarios.values))])

    end = min(0.0, *line) if (side > 0) == (moved == arm) else max(0.0, *line)
    point = find_tipping(lambda delta: margin({moved: delta}), by_batch, end)
    shift = np.nan
    if point["status"] == TIPS:
        after, before = (scenarios.dropout_mean(moved, own, visit) for own in (point["value"], 0))
        shift = after - before
    labels = {"arm": arms[arm], "visit": scenarios.panel.visits[visit], "measure": measure}
    return labels | {
        "setting": f"delta[{arms[moved]}]",
        **point,
        "outcome_shift": shift,
        "searched_to": end,
    }


def _curve(scenarios: Scenarios, visit: int, unit: float) -> list[dict[str, Any]]:
    line = unit * np.sinh(np.linspace(-2.5, 2.5, 21))
    rows = [
        {"arm": label, "delta": delta, "mean": scenarios.dropout_mean(arm, delta, visit)}
        for arm, label in enumerate(scenarios.panel.arms)
        for delta in line
    ]
    return [row for row in rows if not np.isnan(row["mean"])]


def _round_up(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return power * next(
        step for step in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if step * power >= value * (1 - 1e-9)
    )
