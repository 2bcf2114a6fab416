"""The `events` section as plain data. Fields are named as the config keys are."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mnarflow.core.errors import InputError
from mnarflow.core.terms import DEATH, OTHER


@dataclass(frozen=True)
class EventSpec:
    """One kind of intercurrent event. Its columns are in its `file`, or else in the data's."""

    name: str
    at: str | None = None
    visit: str | None = None
    file: Path | None = None
    where: str | None = None
    reason: str | None = None
    grace: float | None = None
    start: str | None = None
    day: str | None = None
    undated: str | None = None

    @property
    def key(self) -> str:
        return f"events.{self.name}"


def event_specs(section: Mapping[str, Any], folder: Path) -> tuple[EventSpec, ...]:
    specs = []
    for name, entry in section.items():
        values = dict(entry)
        if name != DEATH and (name.casefold() in (DEATH, OTHER)):
            raise InputError(f"events.{name}: that name has a meaning of its own. Rename it.")
        if "file" in values:
            values["file"] = (folder / Path(values["file"]).expanduser()).resolve()
            if "at" not in values:
                values.setdefault("visit", "visit")
        if ("at" in values) == ("visit" in values):
            raise InputError(
                f"events.{name}: say when it happened, with either `at`, a column of dates or "
                "study days, or `visit`, a column with the first visit affected."
            )
        for key in {"grace", "start", "day"} & values.keys() if "visit" in values else ():
            raise InputError(f"events.{name}.{key} goes with `at`. Remove it.")
        if name == DEATH and "grace" in values:
            raise InputError("events.death.grace: no value follows a death. Remove it.")
        specs.append(EventSpec(name, **values))
    return tuple(specs)
