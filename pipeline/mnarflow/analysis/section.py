"""Turn the `sensitivity` section into checked analyses, reading any file of events."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.analysis.events import NOT_IMPUTED, STRATEGIES, Events
from mnarflow.analysis.settings import (
    AnalysisSpec,
    as_list,
    check_analysis,
    refuse_other_methods_keys,
)
from mnarflow.config.data_spec import DataSpec, as_label
from mnarflow.core.errors import InputError, suggestion
from mnarflow.data.panel import Panel
from mnarflow.data.readers import read_table
from mnarflow.data.table import Table, table_of
from mnarflow.model.joint import JointModel

EVENT_KEYS = ("events", "strategies", "worst", "impute_after_death")
_DEATH = re.compile(
    r"death|\bdied\b|\bdead\b|deceased|(?<!non-)\bfatal|suicide\b(?! attempt)", re.IGNORECASE
)
_OTHER_NAMES = {
    "treatment_policy": "mar",
    "jr": "jump_to_reference",
    "j2r": "jump_to_reference",
    "cr": "copy_reference",
    "cir": "copy_increments",
    "lmcf": "last_mean",
}


def analysis_spec(
    name: str, entry: Mapping[str, Any], model: JointModel, data: DataSpec, folder: Path
) -> AnalysisSpec:
    """From an entry that has passed the schema. `events` is a path or a data frame."""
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
    if (source := values.get("events")) is not None:
        table = (
            table_of(source, "the events")
            if isinstance(source, pd.DataFrame)
            else read_table(folder / source, DataSpec(), ["subject", "visit", "reason", "strategy"])
        )
        values["events"] = read_events(table, model.panel, data, entry)
    spec = AnalysisSpec(name, **values)
    check_analysis(spec, model)
    return spec


def read_events(table: Table, panel: Panel, data: DataSpec, entry: Mapping[str, Any]) -> Events:
    """Columns: subject, visit (the first affected), reason and strategy."""

    def column(role: str, in_data: str | None = None) -> np.ndarray:
        return table.text((in_data and table.find(in_data)) or table.require(role, "events"))

    count, stated = len(panel.subjects), entry.get("strategies", {})
    start, died = np.full(count, len(panel.visits)), np.zeros(count, bool)
    reasons, strategies = [""] * count, [""] * count
    written = column("strategy") if table.find("strategy") or not stated else [None] * len(table)
    position, given = {label: k for k, label in enumerate(panel.subjects)}, column("reason")
    for reason in set(stated) - set(given):
        raise InputError(
            f"strategies: {table.name} has no reason '{reason}'. "
            f"{suggestion(reason, filter(None, given))}"
        )
    rows = zip(
        column("subject", data.subject), column("visit", data.visit), given, written, strict=True
    )
    for row, (subject, visit, reason, strategy) in enumerate(rows):
        place, at = table.place(row), position.get(subject)
        if at is None:
            raise InputError(
                f"{place}: subject {subject} is not in the analysis. Correct or remove the row."
            )
        if strategies[at]:
            raise InputError(
                f"{place}: subject {subject} has a second event. Keep the one that counts."
            )
        if visit not in panel.visits:
            raise InputError(
                f"{place}: '{visit}' is not a planned visit. {suggestion(str(visit), panel.visits)}"
            )
        strategy = re.sub(r"[\s-]+", "_", str(stated.get(reason, strategy) or "").casefold())
        strategy = _OTHER_NAMES.get(strategy, strategy)
        if strategy not in STRATEGIES:
            raise InputError(
                f"{place}: '{strategy}' is not a strategy. {suggestion(strategy, STRATEGIES)}"
            )
        if strategy == "composite" and "worst" not in entry:
            raise InputError(
                f"{place}: the composite strategy assigns an outcome. Give it as `worst`."
            )
        died[at] = bool(_DEATH.search(reason or ""))
        if died[at] and strategy not in NOT_IMPUTED and not entry.get("impute_after_death"):
            raise InputError(
                f"{place}: subject {subject} died ({reason}), and {strategy} would impute visits "
                "after death. Use while_alive or composite, or set impute_after_death: true."
            )
        start[at], reasons[at], strategies[at] = panel.visits.index(visit), reason or "", strategy
    return Events(
        start, np.array(reasons), np.array(strategies), died, float(entry.get("worst", np.nan))
    )
