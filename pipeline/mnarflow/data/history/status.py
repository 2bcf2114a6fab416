"""How each subject's follow-up ended: in an event, or by censoring."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mnarflow.config.data_spec import ADAM_STATUS, DataSpec
from mnarflow.core.arrays import rounded_down
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.types import Bools, Floats
from mnarflow.data.panel import FollowUp, Panel
from mnarflow.data.subject_columns import ColumnReader
from mnarflow.data.tables.row_filter import RowFilter

_KEY = "data.status"


def read_status(reader: ColumnReader) -> Bools:
    """By subject, whether they had an event."""
    spec, name = reader.spec, str(reader.spec.status)
    source, column = reader.sources(name, _KEY)[0]
    labels = reader.read(name, _KEY, factor=True).labels
    levels = list(pd.Series(labels[labels != ""]).value_counts().index)
    found = [source.table.label_of(column, value, levels) for value in spec.event_statuses]
    # In a joint model each is a cause of leaving, which needs events of its own.
    if not (all(found) if spec.time else any(found)):
        absent = spec.event_statuses[found.index(None)]
        raise InputError(
            f"data.event: {column} is never '{absent}', so there is no such event. "
            f"{suggestion(absent, levels)}"
        )
    stated = [source.table.label_of(column, value, levels) for value in spec.censored]
    events, censored = list(filter(None, found)), list(filter(None, stated))
    for level in set(events) & set(censored):
        raise InputError(f"data.censored: '{level}' is also under data.event. Remove one.")
    others = [level for level in levels if level not in events]
    is_adam = column.upper() == ADAM_STATUS
    if is_adam and spec.event_statuses != ("0",):
        reader.log.warnings.append(
            f"In ADaM, {column} is 0 for an event, and data.event says otherwise. If the file "
            "follows ADaM, the events and the censorings have changed places: remove data.event."
        )
    if not spec.censored:
        is_coded = is_adam and spec.event_statuses == ("0",) and column not in source.table.labels
        censored = list(filter(str.isdecimal, others)) if is_coded else others[:1]
    if (is_unknown := ~np.isin(labels, [*events, *censored])).any():
        subject = int(np.argmax(is_unknown))
        raise _unknown(reader.place_of(subject), column, labels[subject], events, censored)
    return np.isin(labels, events)


def _unknown(
    place: str, column: str, label: str, events: list[str], censored: list[str]
) -> InputError:
    if not label:
        return InputError(
            f"{place}: {column} is missing, so it is not known whether this subject had the event. "
            "Fill it in."
        )
    return InputError(
        f"{place}: {column} is '{label}', which is neither an event ({', '.join(events)}) nor a "
        f"censoring ({', '.join(censored)}). Correct it, or list every value under data.event or "
        "data.censored."
    )


def times_to_event(reader: ColumnReader, times: Floats, planned: Floats | None) -> FollowUp:
    if np.isnan(times).any():
        subject = int(np.argmax(np.isnan(times)))
        raise InputError(
            f"{reader.place_of(subject)}: subject {reader.roster.subjects[subject]} has no "
            f"{reader.spec.outcome} ({np.isnan(times).sum()} of {times.size} subjects lack it). "
            "Give one who was never followed a censored time of 0, or leave them out by a "
            "population's flag in data.where."
        )
    return FollowUp(times, read_status(reader), times * np.nan if planned is None else planned)


def with_horizon(panel: Panel) -> Panel:
    """Name the one visit for a round time that every arm's follow-up reaches."""
    reach = min(panel.y[panel.arm == arm].max() for arm in range(len(panel.arms)))
    if reach == 0:
        raise InputError(f"{panel.outcome_name} is 0 for a whole arm. Check data.outcome.")
    return with_visit_at(panel, rounded_down(reach))


def with_visit_at(panel: Panel, time: float) -> Panel:
    return replace(panel, visits=(time_label(time),), times=np.array([time]))


def time_label(time: float) -> str:
    return f"time {time:.10g}"


def chosen_by_outcome(spec: DataSpec) -> list[str]:
    """A caution, if `data.where` keeps subjects by their time or their status."""
    if spec.where is None or spec.status is None:
        return []
    read = {name.casefold() for name in RowFilter(spec.where).columns}
    end = str(spec.follow_up or spec.outcome)
    if spec.time is not None:  # Leaving out the rows after follow-up chooses no subject.
        time, name = (rf"`?{re.escape(each)}`?" for each in (spec.time, end))
        rest = re.sub(rf"(?i){time}\s*<=?\s*{name}|{name}\s*>=?\s*{time}", "", spec.where)
        if not re.search(rf"(?i)(?<![\w.]){name}(?![\w.])", rest):
            read.discard(end.casefold())
    return [
        f"data.where chooses subjects by {name}, which is known only after randomisation. So this "
        "is not a randomised comparison."
        for name in (end, spec.status)
        if name.casefold() in read
    ]
