"""Propose the trial's intercurrent events from its subjects' columns. No strategy is guessed."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mnarflow.cli.init.columns import usable_columns
from mnarflow.cli.init.guess import Guesses, one_line, written
from mnarflow.config.data_spec import with_events
from mnarflow.config.event_spec import event_specs
from mnarflow.core.errors import InputError
from mnarflow.core.terms import HYPOTHETICAL
from mnarflow.data.clean import load_trial
from mnarflow.data.tables.labels import sorted_levels
from mnarflow.data.tables.needs import Needs
from mnarflow.data.tables.table import Table

_WHEN = r"[ ._]?(s?t?d[ty]|date|day)"
_NAMED = {
    "rescue": re.compile(rf"resc(ue)?(med)?\w{{0,2}}?{_WHEN}", re.IGNORECASE),
    "switched": re.compile(rf"(swi?t?ch|cross(over)?|xover){_WHEN}", re.IGNORECASE),
    "stopped": re.compile(rf"(stop|dct|disc(on)?){_WHEN}", re.IGNORECASE),
}
_LAST_DOSE, _REASONS = ("TRTEDT", "TRTEDY", "EOTDT"), ("DCTREAS", "DCSREAS", "DCDECOD")


def event_lines(table: Table, folder: Path, guesses: Guesses) -> list[str]:
    """Each event that the data can place among the visits. The others are comments, with why."""
    lines, usable = [], []
    for name, entry in _proposed(table).items():
        line = f"  {name}: {written(entry)}"
        if why := _why_unusable({name: entry}, folder, guesses):
            lines.append(f"  # {line.strip()} # {one_line(why)}")
        else:
            lines.append(line)
            usable.append(name)
    if not lines:
        return []
    lines = [
        "",
        f"{'' if usable else '# '}events: # intercurrent events, by their columns' names",
        *lines,
    ]
    if usable:
        strategies = ", ".join(f"{name}: {HYPOTHETICAL}" for name in usable)
        lines += [
            "# The values after an event count (treatment_policy) until an estimand says "
            "otherwise:",
            f"#   efficacy: {{strategies: {{{strategies}}}}}",
        ]
    return lines


def _proposed(table: Table) -> dict[str, dict[str, Any]]:
    columns = [name for name in usable_columns(table) if table.has_value(name).any()]
    events: dict[str, dict[str, Any]] = {}
    for name, pattern in _NAMED.items():
        for column in filter(pattern.fullmatch, columns):
            events.setdefault(name, {"at": column})

    def first_of(names: Sequence[str]) -> str | None:
        return next((c for name in names for c in columns if c.upper() == name), None)

    last_dose, reason, status = first_of(_LAST_DOSE), first_of(_REASONS), first_of(["EOTSTT"])
    if "stopped" not in events and last_dose and (status or reason):
        events["stopped"] = {"at": last_dose}
        levels = sorted_levels(table.text(status)) if status else []
        for level in (level for level in levels if level.upper() == "DISCONTINUED"):
            events["stopped"]["where"] = f"{status} == '{level}'"
    if "stopped" in events and reason:
        events["stopped"]["reason"] = reason
    return events


def _why_unusable(section: dict[str, Any], folder: Path, guesses: Guesses) -> str | None:
    try:
        load_trial(
            with_events(guesses.data_spec(folder), event_specs(section, folder)), Needs({}, [])
        )
    except InputError as error:
        return str(error).partition(". ")[0].partition(" to count it from")[0]
    return None
