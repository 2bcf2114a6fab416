"""What was observed, by arm: at each visit, and of those who left beside those who stayed."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mnarflow.core.thresholds import LEAST_SHOWN
from mnarflow.core.types import Floats
from mnarflow.data.panel import Panel


def summaries(values: Floats) -> pd.DataFrame:
    """The n, mean and sd of each column of `values` (subject, column); of too few, only n."""
    frame = pd.DataFrame(values)
    shown = frame.loc[:, frame.count() >= LEAST_SHOWN]
    return pd.DataFrame({"n": frame.count(), "mean": shown.mean(), "sd": shown.std()})


def visit_times(panel: Panel) -> dict[str, float]:
    return dict(zip(panel.visits, map(float, panel.times), strict=True))


def with_time(table: pd.DataFrame, times: Mapping[str, float]) -> pd.DataFrame:
    """Add each visit's `time` as a number to a table that has visits, which are text."""
    if "visit" not in table or not times:
        return table
    return table.assign(time=table["visit"].map(times).astype(float))


def observed_table(panel: Panel) -> pd.DataFrame:
    """By arm and visit: the subjects still in the trial, and the values observed."""
    tables = []
    for k, arm in enumerate(panel.arms):
        y = panel.y[panel.arm == k]
        columns = {"arm": arm, "visit": panel.visits, "subjects": len(y)}
        columns["in_trial"] = (~panel.after_dropout[panel.arm == k]).sum(axis=0)
        if panel.measurements is not None:
            time, _, end = panel.measurements.take(panel.arm == k)
            last = np.nanmax(time, axis=1, initial=0) if end is None else end.time
            columns["in_trial"] = (last[:, None] >= panel.times).sum(axis=0)
        found = summaries(y)
        if panel.follow_up is not None:  # Censored times have no mean.
            found = found.assign(mean=np.nan, sd=np.nan)
        tables.append(pd.DataFrame(columns).join(found))
    return pd.concat(tables, ignore_index=True)


def dropouts_table(panel: Panel) -> pd.DataFrame:
    """By arm: the dropouts' last values, against their arm's completers at the same visits.

    The baseline is the last value of one who attended no visit. With a planned exposure the two
    means are rates of events. If either is of too few subjects both are NaN, as the arm's total
    less one would give the other. `lowest` and `highest` enclose all values in the trial.
    """
    compare = _last_values if panel.planned_exposure is None else event_rates
    rows = []
    for k, name in enumerate(panel.arms):
        arm = panel.take(panel.arm == k)
        compared, left, stayed = (
            (0, np.nan, np.nan) if panel.follow_up or panel.measurements else compare(arm)
        )
        rows.append(
            {"arm": name, "subjects": len(arm.subjects), "dropouts": int(arm.withdrew.sum())}
            | {"compared": compared, "dropout_mean": left, "completer_mean": stayed}
            | {"difference": left - stayed}
        )
    lowest, highest = -_round_ceiling(-panel.y) + 0.0, _round_ceiling(panel.y)
    return pd.DataFrame(rows).assign(lowest=lowest, highest=highest)


def _round_ceiling(y: Floats) -> float:
    """A round number that no value exceeds. It equals the highest only if enough subjects do."""
    highest = np.nanmax(y)
    longest_step = (highest - np.nanmin(y) or 1.0) / 4
    power = math.floor(math.log10(longest_step))
    step = 10.0**power * max(k for k in (1, 2, 5) if k == 1 or k * 10.0**power <= longest_step)
    ceiling = round(math.floor(highest / step) * step, -power)
    is_shared = (y == highest).any(axis=1).sum() >= LEAST_SHOWN
    while ceiling < highest or (ceiling == highest and not is_shared):
        ceiling = max(round(ceiling + step, -power), math.nextafter(ceiling, math.inf))
    return ceiling + 0.0


def _last_values(arm: Panel) -> tuple[int, float, float]:
    values, left = np.column_stack([arm.baseline_or_nan, arm.y]), arm.dropped_out
    last = arm.dropout_visit[left]
    completers = pd.DataFrame(values[~left]).mean().to_numpy()
    pairs = pd.DataFrame({"left": values[left, last], "stayed": completers[last]}).dropna()
    stayed = (~np.isnan(values[~left][:, np.unique(last[pairs.index])])).any(axis=1).sum()
    if min(len(pairs), stayed) < LEAST_SHOWN:
        return len(pairs), np.nan, np.nan
    return len(pairs), pairs["left"].mean(), pairs["stayed"].mean()


def event_rates(arm: Panel) -> tuple[int, float, float]:
    """How many were seen before they withdrew, their rate of events, and that of the completers."""
    events, time = np.nan_to_num(arm.y[:, 0]), arm.seen_exposure
    sizes = [int((group & (time > 0)).sum()) for group in (arm.withdrew, ~arm.withdrew)]
    if any(0 < size < LEAST_SHOWN for size in sizes):
        return sizes[0], np.nan, np.nan
    left, stayed = (
        events[group].sum() / time[group].sum() if time[group].any() else np.nan
        for group in (arm.withdrew, ~arm.withdrew)
    )
    return sizes[0], left, stayed
