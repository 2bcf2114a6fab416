"""The `data` section as plain data. Fields are named as the config keys are."""

import os
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mnarflow.config.event_spec import EventSpec
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.terms import DEATH

_LISTS = {"visits", "subject", "numeric", "measured", "baseline_visit", "strata", "censored"}
_OF_VISITS = (
    *("visit", "visits", "wide", "windows", "times", "days", "baseline_visit"),
    *("exposure", "transform", "death"),
)
ADAM_STATUS = "CNSR"
"""ADTTE's column, which is 0 for an event and a positive whole number for a censoring."""
EVERY_COLUMN = "*"
BASELINE = "baseline"
"""The name by which a rule reads `data.baseline`, and that of `data.baseline_visit`'s column."""


@dataclass(frozen=True)
class Windows:
    """`targets` are by visit, in order of time. `within` has the limits that some visits state."""

    column: str
    targets: Mapping[str, float]
    within: Mapping[str, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class DataSpec:
    """Paths are absolute and labels are text. `missing` maps a column, or `*`, to its codes.

    `subject` is the columns that together identify a subject. `visit_labels` has the file's labels
    of each visit, where `visits` is a mapping. With a `baseline_visit`, cleaning makes the column
    that `baseline` names. `events` is the config's section of that name. With a `status`, the key
    `event` is read as `event_statuses`.
    """

    file: Path | None = None
    dataset: str | None = None
    subjects: Path | None = None
    subject: tuple[str, ...] = ()
    visit: str | None = None
    outcome: str | None = None
    wide: Mapping[str, str] | None = None
    arm: str | None = None
    control: str | None = None
    visits: tuple[str, ...] | None = None
    times: Mapping[str, float] = field(default_factory=dict)
    baseline: str | None = None
    cluster: str | None = None
    exposure: str | None = None
    where: str | None = None
    better: str | None = None
    event: str | None = None
    factors: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    missing: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    missing_covariates: str = "error"
    time_varying: str = "error"
    imputed_rows: str = "drop"
    sheet: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    numeric: tuple[str, ...] = ()
    measured: tuple[str, ...] = ()
    reason: str | None = None
    windows: Windows | None = None
    label: str | None = None
    units: str | None = None
    planned_exposure: float | str | None = None
    transform: str | None = None
    death: str | None = None
    randomised: str | None = None
    baseline_visit: tuple[str, ...] = ()
    visit_labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    time_zone: str | None = None
    strata: tuple[str, ...] | None = None
    allocation: Mapping[str, float] | None = None
    blind: bool = False
    events: tuple[EventSpec, ...] = ()
    status: str | None = None
    event_statuses: tuple[str, ...] = ()
    censored: tuple[str, ...] = ()
    days: Mapping[str, float] = field(default_factory=dict)
    time: str | None = None
    follow_up: str | None = None

    @property
    def outcome_columns(self) -> list[str]:
        return list(self.wide.values()) if self.wide else [self.outcome] if self.outcome else []

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that cleaning reads."""
        paths = dict.fromkeys([self.file, self.subjects, *(event.file for event in self.events)])
        return tuple(part for path in paths if path for part in parts_of(path))

    @property
    def name(self) -> str:
        return self.file.name if self.file else self.dataset or "the data frame"


def parts_of(path: Path) -> list[Path]:
    """The file itself, or a folder's Parquet files, less Spark's that start with _ or a dot."""
    if not path.is_dir():
        return [path]
    walk = os.walk(path, followlinks=True)
    return sorted(
        part
        for part in (Path(folder, name) for folder, _, names in walk for name in names)
        if part.suffix.lower() in ("", ".parquet", ".pq")
        and not any(name.startswith((".", "_")) for name in part.relative_to(path).parts)
    )


def as_label(value: Any) -> str:
    """One spelling for a label, whether it came as 4, 4.0 or "4"."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()


def data_spec(section: Mapping[str, Any], folder: Path) -> DataSpec:
    """Build the spec from a section that has passed the schema."""
    values = dict(section)
    if "time" in values:
        _check_own_times(values)
    if "status" in values:
        _check_status(values)
        values["event_statuses"] = _labels(values.pop("event", 0))
    elif "censored" in values or isinstance(values.get("event"), list):
        raise InputError("the key 'data.status' is missing. Name the column of those values.")
    _check_layout(values)
    for key in {"file", "subjects"} & values.keys():
        values[key] = (folder / Path(values[key]).expanduser()).resolve()
    for key in {"control", "event", "sheet"} & values.keys():
        values[key] = as_label(values[key])
    if isinstance(values.get("visits"), Mapping):
        values["visit_labels"] = _visit_labels(values["visits"])
        values["visits"] = list(values["visit_labels"])
    for key in _LISTS & values.keys():
        values[key] = _labels(values[key])
    if "baseline_visit" in values:
        values |= _with_baseline_visit(values)
    if "time_zone" in values and values["time_zone"] not in zoneinfo.available_timezones():
        known = sorted(zoneinfo.available_timezones())
        raise InputError(
            f"data.time_zone: '{values['time_zone']}' is not known. "
            f"{suggestion(values['time_zone'], known)}"
        )
    if "windows" in values:
        values["windows"] = _windows(values["windows"])
    if "wide" in values:
        values["wide"] = {visit: as_label(column) for visit, column in values["wide"].items()}
    factors = values.get("factors", {})
    factors = dict.fromkeys(factors, ()) if isinstance(factors, list) else factors
    values["factors"] = {column: _labels(levels) for column, levels in factors.items()}
    missing = values.get("missing", {})
    missing = missing if isinstance(missing, dict) else {EVERY_COLUMN: missing}
    values["missing"] = {column: _labels(codes) for column, codes in missing.items()}
    return DataSpec(**values)


def _labels(values: Any) -> tuple[str, ...]:
    return tuple(map(as_label, values if isinstance(values, list | tuple) else [values]))


def _visit_labels(written: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    """Each visit's labels, from a mapping of visits to labels or of labels to visits."""
    pairs = [(visit, label) for visit, entry in written.items() for label in _labels(entry)]
    labels = [label for _, label in pairs]
    if len(set(labels)) < len(labels):
        if any(isinstance(entry, list) for entry in written.values()):
            twice = next(label for label in labels if labels.count(label) > 1)
            raise InputError(f"data.visits: '{twice}' is listed twice. Give it to one visit.")
        pairs = [(visit, label) for label, visit in pairs]
    return {visit: tuple(label for name, label in pairs if name == visit) for visit, _ in pairs}


def _with_baseline_visit(values: Mapping[str, Any]) -> dict[str, Any]:
    """The changes that make the baseline visit a column, and take it out of `visits`."""
    named, mapped = values["baseline_visit"], values.get("visit_labels", {})
    labels = tuple(label for visit in named for label in mapped.get(visit, (visit,)))
    changes: dict[str, Any] = {"baseline": BASELINE, "baseline_visit": labels}
    if "visits" in values:
        changes["visits"] = tuple(visit for visit in values["visits"] if visit not in named)
        changes["visit_labels"] = {v: spelt for v, spelt in mapped.items() if v not in named}
        if not changes["visits"]:
            raise InputError("data.visits: it has only the baseline. Add the later visits.")
    return changes


def _windows(entry: Mapping[str, Any]) -> Windows:
    targets = dict(sorted(entry["targets"].items(), key=lambda target: target[1]))
    if len(set(targets.values())) < len(targets):
        raise InputError("data.windows.targets: two visits have the same target. Correct one.")
    within = entry.get("within", {})
    if not isinstance(within, Mapping):
        within = {visit: (day - within, day + within) for visit, day in targets.items()}
    for visit, (first, last) in within.items():
        if visit not in targets or not first <= targets[visit] <= last:
            raise InputError(
                f"data.windows.within.{visit}: it must be a visit of `targets`, with the first "
                "and the last time of a window that holds its target."
            )
    return Windows(entry["column"], targets, {visit: tuple(two) for visit, two in within.items()})


def _check_status(section: Mapping[str, Any]) -> None:
    if "event" not in section and section["status"].upper() != ADAM_STATUS:
        raise InputError(
            f"the key 'data.event' is missing. Say which value of {section['status']} means that "
            "the event happened, as trials code it in opposite ways."
        )
    if "time" in section:
        return
    if "cluster" in section:
        raise InputError(
            "data.cluster: times to an event are analysed as independent. If subjects were "
            "randomised within centres, name those under data.strata. If whole clusters were "
            "randomised, no analysis here is valid."
        )
    for key in filter(section.__contains__, _OF_VISITS):
        raise InputError(
            f"data.{key}: a time to an event has one row for each subject, and no use for this "
            "key. Remove it."
        )


def _check_own_times(section: Mapping[str, Any]) -> None:
    if "cluster" in section:
        raise InputError(
            "data.cluster: with data.time, subjects are analysed as independent. If they were "
            "randomised within centres, name those under data.strata and in the mean. If whole "
            "clusters were randomised, use visits."
        )
    for key in filter(section.__contains__, (*_OF_VISITS, "planned_exposure")):
        if key != "transform":
            raise InputError(
                f"data.{key}: with data.time each subject has their own times, and there is no use "
                "for this key. Remove one of them."
            )


def _check_layout(section: Mapping[str, Any]) -> None:
    if "file" in section and "dataset" in section:
        raise InputError("data: `file` and `dataset` are both given. Keep one of them.")
    if "transform" in section and "event" in section:
        raise InputError(
            "data.transform is for a continuous outcome, and `event` for a binary one."
        )
    if "baseline" in section and "baseline_visit" in section:
        raise InputError("data: `baseline` and `baseline_visit` are both given. Keep one of them.")
    has_labels = "visit" in section and "windows" not in section
    if "baseline_visit" in section and not has_labels:
        raise InputError(
            "data.baseline_visit is a label in the column of data.visit, and goes with neither "
            "`wide` nor `windows`. Name the baseline's column under data.baseline."
        )
    if isinstance(section.get("visits"), Mapping) and not has_labels:
        raise InputError("data.visits: only the labels of data.visit can be mapped. Write a list.")
    if "wide" in section:
        if extra := sorted({"visit", "outcome", "windows"} & section.keys()):
            raise InputError(f"data.{extra[0]}: `wide` takes its place. Remove one of them.")
        columns = list(section["wide"].values())
        if repeated := [column for column in columns if columns.count(column) > 1]:
            raise InputError(f"data.wide: '{repeated[0]}' is given for two visits. Correct one.")
    elif "outcome" not in section:
        raise InputError(
            "the key 'data.outcome' is missing. Name the outcome's column, or give `data.wide` "
            "if each visit has a column."
        )
    needs = {"visit": "subject", "subjects": "subject", "windows": "subject"}
    needs |= {"time": "subject", "follow_up": "time"}
    if "time" in section:
        needs |= {"follow_up": "status", "status": "follow_up", "reason": "follow_up"}
    if "status" not in section:
        needs["planned_exposure"] = "exposure"
    if section.get("randomised") == "clusters":
        needs["randomised"] = "cluster"
    if not section.get("blind"):
        needs |= {"control": "arm", "allocation": "arm"}
    for key, needed in needs.items():
        if key in section and needed not in section:
            raise InputError(f"the key 'data.{needed}' is missing, and `data.{key}` needs it.")
    if "visits" in section and not {"visit", "wide", "windows"} & section.keys():
        raise InputError("the key 'data.visit' is missing, and `data.visits` needs it.")


def with_events(data: DataSpec, events: tuple[EventSpec, ...]) -> DataSpec:
    """A death that is given by a column alone is `data.death`."""
    if events and data.time is not None:
        raise InputError(
            "events: with data.time there are no visits for one to affect. For a hypothetical "
            "strategy, end follow-up at the event and leave out the later rows with data.where."
        )
    if events and data.status is not None:
        raise InputError(
            "events: a time to an event has no visits for one to affect. Remove `events`, and give "
            "each strategy an endpoint whose times follow it: censored at the intercurrent event "
            "(hypothetical), ended by it (composite), or followed on (treatment policy)."
        )
    if events and data.planned_exposure is not None:
        raise InputError(
            "events: with data.planned_exposure each subject has one count, and no visits for an "
            "event to affect. Remove `events`, and count up to the event if that is the question."
        )
    for event in events:
        if event == EventSpec(DEATH, event.at):
            if data.death not in (None, event.at):
                raise InputError("events.death and data.death name different columns. Keep one.")
            data = replace(data, death=event.at)
    return replace(data, events=events)
