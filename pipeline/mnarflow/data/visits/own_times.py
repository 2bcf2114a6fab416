"""Measurements at each subject's own times, and the times at which such a trial is reported."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mnarflow.config.data_spec import DataSpec
from mnarflow.core.arrays import round_times
from mnarflow.core.errors import InputError
from mnarflow.core.limits import MAX_VISITS
from mnarflow.core.phrases import counted
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.history.status import read_status, time_label
from mnarflow.data.panel import FollowUp, Measurements, Panel
from mnarflow.data.roster import Log
from mnarflow.data.subject_columns import ColumnReader
from mnarflow.data.tables.source import Source
from mnarflow.data.visits.schedule import Schedule

_USUAL_SHARE = 0.9
"""Reporting stops where this share of the measurements lie behind it."""


def slots_of(main: Source, spec: DataSpec, imputed: Bools, log: Log) -> Schedule:
    """As if each subject's first row in time were visit 1, and so on."""
    table = main.table
    column = table.require(str(spec.time), "data.time")
    time, has_value = (
        table.numbers(column),
        table.has_value(table.require(str(spec.outcome), "data.outcome")),
    )
    if (undated := has_value & ~imputed & np.isnan(time)).any():
        raise InputError(
            f"{table.place(int(np.argmax(undated)))}: {spec.outcome} has a value and {column} has "
            f"none ({counted(undated.sum(), 'row')} in all). Fill it in, or leave such rows out "
            "with data.where."
        )
    is_dated = has_value & ~np.isnan(time)
    log.add(table.name, "left out", "no outcome at a known time", (~is_dated).sum())
    rows = pd.DataFrame({"subject": main.subject, "time": time})
    if (again := rows[is_dated & ~imputed].duplicated()).any():
        raise InputError(
            f"{table.place(int(again.idxmax()))}: this subject has another row with the same "
            f"{column}. If both were measured, average them. If not, remove one or choose between "
            "them with data.where. If subjects are numbered within centres, list both columns "
            "under data.subject."
        )
    rank = rows[is_dated].groupby("subject")["time"].rank(method="first").reindex(rows.index)
    place = rank.fillna(0).to_numpy(np.int64) - 1
    slots = max(int(place.max()) + 1, 1)
    if slots > MAX_VISITS:
        raise InputError(
            f"{table.place(int(place.argmax()))}: this subject has {slots:,} measurements, and the "
            f"limit is {MAX_VISITS}. Check data.subject, or average them over longer periods."
        )
    return Schedule(place, slot_labels(slots), np.full(slots, np.nan))


def slot_labels(count: int) -> list[str]:
    return [str(slot + 1) for slot in range(count)]


def read_measurements(reader: ColumnReader, rows: Source, slots: Ints, y: Floats) -> Measurements:
    """`rows` are those that have `slots`."""
    spec, time = reader.spec, np.full(y.shape, np.nan)
    column = rows.table.require(str(spec.time), "data.time")
    time[rows.subject, slots] = by_row = rows.table.numbers(column)
    time[np.isnan(y)] = np.nan
    if not np.nanmax(time) > 0:
        raise InputError(f"data.time: {column} is never above 0. Count time from randomisation.")
    if spec.follow_up is None:
        return Measurements(time, y)
    end = reader.read(spec.follow_up, "data.follow_up", factor=False).values
    if not (end >= 0).all():
        subject = int(np.argmin(end >= 0))
        found = "missing" if np.isnan(end[subject]) else f"{end[subject]:g}"
        raise InputError(
            f"{reader.place_of(subject)}: {spec.follow_up} is {found}, but data.follow_up needs "
            "the time, 0 or more, at which each subject left or was last followed. Correct it."
        )
    is_late = (by_row > end[rows.subject] * (1 + 1e-9)) & ~np.isnan(y[rows.subject, slots])
    if is_late.any():
        row = int(np.argmax(is_late))
        subject = rows.subject[row]
        raise InputError(
            f"{rows.table.place(row)}: subject {reader.roster.subjects[subject]} is measured at "
            f"{column} {by_row[row]:g}, after their follow-up ended at {spec.follow_up} "
            f"{end[subject]:g} ({counted(is_late.sum(), 'row')} in all). Check that the two have "
            "the same units and origin. To leave out what was measured after leaving, add "
            f"`{column} <= {spec.follow_up}` to data.where."
        )
    _check_units(time, end, column, reader)
    return Measurements(time, y, FollowUp(end, read_status(reader), end * np.nan))


def _check_units(time: Floats, end: Floats, column: str, reader: ColumnReader) -> None:
    if np.median(end) > 5 * np.nanmax(time):
        raise InputError(
            f"data.follow_up: the median of {reader.spec.follow_up} is over five times the latest "
            f"{column}, so they seem to be in different units. Give them one unit or, if follow-up "
            "went on so long unmeasured, censor it near the last measurements."
        )


def reporting_times(panel: Panel) -> Floats:
    """Round times, over the span in which most of the measurements lie and every arm has some."""
    assert panel.measurements is not None
    time = panel.measurements.time
    reach = min(np.nanmax(time[panel.arm == k], initial=0) for k in range(len(panel.arms)))
    if not reach > 0:
        raise InputError(
            "data.time: one of the arms has no measurement after time 0. Check data.outcome."
        )
    usual = np.quantile(time[time > 0], _USUAL_SHARE, method="inverted_cdf")
    times = round_times(float(min(usual, reach)))
    return times[min(np.searchsorted(times, np.nanmin(time) - times[1] / 2), times.size - 2) :]


def at_times(panel: Panel, times: Sequence[float] | Floats) -> Panel:
    """With these times as its visits. Each has the nearest measurement within half a step."""
    assert panel.measurements is not None
    steps = times if np.isnan(panel.times).any() else panel.times
    reach = np.diff(steps).min(initial=np.inf) / 2
    y = np.column_stack([panel.measurements.nearest(time, reach) for time in times])
    visits = tuple(map(time_label, times))
    return replace(panel, visits=visits, times=np.array(times, float), y=y, cell_times=None)


def at_cell_times(panel: Panel, times: Floats, y: Floats | None = None) -> Panel:
    """For a design at `times` (subject, slot). A spare slot takes the time before it, or 0."""
    filled = (
        pd.DataFrame(times).ffill(axis=1).fillna(0).to_numpy() if np.isnan(times).any() else times
    )
    count = times.shape[1]
    return replace(
        panel,
        visits=tuple(slot_labels(count)),
        times=np.full(count, np.nan),
        y=np.full(times.shape, np.nan) if y is None else y,
        cell_times=filled,
    )
