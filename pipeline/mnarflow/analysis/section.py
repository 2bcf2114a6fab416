"""Turn the `sensitivity` section into checked analyses, reading any file of events."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mnarflow.analysis.event_sources import events_from_records, events_from_table
from mnarflow.analysis.events import Events
from mnarflow.analysis.settings import (
    AnalysisSpec,
    as_list,
    check_analysis,
    refuse_other_methods_keys,
)
from mnarflow.config.data_spec import DataSpec, as_label
from mnarflow.core.errors import InputError
from mnarflow.data.panel import Panel
from mnarflow.data.readers import read_table
from mnarflow.data.records import Records
from mnarflow.data.table import table_of
from mnarflow.model.joint import JointModel

EVENT_KEYS = ("events", "strategies", "worst", "impute_after_death")


def analysis_spec(
    name: str,
    entry: Mapping[str, Any],
    model: JointModel,
    data: DataSpec,
    folder: Path,
    records: Records | None = None,
) -> AnalysisSpec:
    """From an entry that has passed the schema. `events` is a path, a data frame or columns."""
    refuse_other_methods_keys(entry)
    values = {k: v for k, v in entry.items() if k not in EVENT_KEYS[1:]}
    conversions: dict[str, Callable[[Any], Any]] = {
        "visit": as_label,
        "visits": lambda labels: tuple(map(as_label, labels)),
        "reasons": lambda labels: tuple(map(as_label, labels)),
        "delta": lambda grid: {arm: as_list(line) for arm, line in grid.items()},
        "c": as_list,
        "draws": int,
        "m": int,
    }
    values |= {key: convert(values[key]) for key, convert in conversions.items() if key in values}
    if entry.get("events") is not None:
        values["events"] = _events(entry, model.panel, data, folder, records)
    spec = AnalysisSpec(name, **values)
    check_analysis(spec, model)
    return spec


def _events(
    entry: Mapping[str, Any], panel: Panel, data: DataSpec, folder: Path, records: Records | None
) -> Events:
    source = entry["events"]
    if isinstance(source, Mapping):
        if records is None:
            raise InputError(
                "`events` names columns of the data files, which are not at hand here. Give a "
                "table of events."
            )
        return events_from_records(records, data, entry)
    if isinstance(source, pd.DataFrame):
        table = table_of(source, "the events")
    else:
        table = read_table(folder / source, DataSpec(), ["subject", "visit", "reason", "strategy"])
    return events_from_table(table, panel, data, entry, records.outside if records else ())
