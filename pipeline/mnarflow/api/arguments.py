"""From a Python caller's arguments to a config and its cleaned data."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import pandas as pd

from mnarflow.config.data_spec import DataSpec
from mnarflow.config.load import Config, config_from_mapping
from mnarflow.config.schema import validated
from mnarflow.config.spec import OutcomeSpec, SamplerSpec
from mnarflow.config.yaml_file import plain
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.findings import Finding, Severity
from mnarflow.data.clean import Cleaned, clean
from mnarflow.data.description import visit_times, with_time
from mnarflow.data.formats.readers import with_settings
from mnarflow.data.tables.table import table_of
from mnarflow.inference.outline import outline
from mnarflow.inference.posterior import Fit
from mnarflow.plan.needs import config_needs
from mnarflow.results.estimates import with_configured_names

_NOT_ARGUMENTS = (
    *("file", "dataset", "omitted", "visit_labels", "event_statuses"),
    *("by_arm_sizes", "shares_covariance"),
)
_MISSINGNESS_KEYS = ("dropout", "intermittent", "sequential", "by_visit", "at_visits")


def clean_frame(
    frame: pd.DataFrame,
    subjects: pd.DataFrame | None,
    name: str | None,
    settings: Mapping[str, Any],
    missingness: Mapping[str, Any] | None = None,
    more: Mapping[str, Any] | None = None,
) -> tuple[Config, Cleaned]:
    """The one model that `settings` describe. `more` are further sections of its config."""
    sections = _sections({key: value for key, value in settings.items() if key != "events"})
    lost = {**(missingness or {}), **sections["missingness"]}
    label, _, lost_label = (name or "model").partition("--")
    mapping = {
        "data": sections["data"],
        "outcomes": {label: sections["outcome"]},
        "sampler": sections["sampler"],
        "sensitivity": {},
        "events": settings.get("events"),
    }
    lost_label = lost_label or (
        "joint" if "hazard" in lost else "selection" if lost else "ignorable"
    )
    mapping |= {"missingness": {lost_label: lost}, "models": [f"{label}--{lost_label}"]}
    config = config_from_mapping(mapping | dict(more or {}), source="mnarflow.fit")
    if len(config.models) > 1:
        raise InputError("mnarflow.fit fits one model. Call it for each point of the grid.")
    return config, cleaned_frames(config, frame, subjects)


def cleaned_frames(config: Config, frame: pd.DataFrame, subjects: pd.DataFrame | None) -> Cleaned:
    if not isinstance(frame, pd.DataFrame) or not isinstance(subjects, pd.DataFrame | None):
        raise InputError("The data must be a pandas data frame. Read the file into one first.")
    main = with_settings(table_of(frame, config.data.name), config.data)
    extra = None if subjects is None else with_settings(table_of(subjects, "subjects"), config.data)
    return clean(main, extra, config.data, config_needs(config))


def _sections(settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    owners = dict.fromkeys(_MISSINGNESS_KEYS, "missingness")
    for section, spec in (("data", DataSpec), ("outcome", OutcomeSpec), ("sampler", SamplerSpec)):
        owners |= {
            spec_key.name: section
            for spec_key in fields(spec)
            if spec_key.name not in _NOT_ARGUMENTS
        }
    if "time" in {*settings, *settings.get("data", ())}:  # Or else they are a time to an event's.
        owners |= dict.fromkeys(("hazard", "knots"), "missingness")
    sections: dict[str, dict[str, Any]] = {section: {} for section in owners.values()}
    for key, value in settings.items():
        if key in ("data", "sampler") or (key == "outcome" and isinstance(value, Mapping)):
            sections[key] |= value
        elif key not in owners:
            raise InputError(f"mnarflow.fit: unknown argument '{key}'. {suggestion(key, owners)}")
        elif value is not None:
            sections[owners[key]][key] = value
    return sections


def timed(table: pd.DataFrame, fit: Any) -> pd.DataFrame:
    """As a run would write it, with its visits' times."""
    panel = outline(fit) if isinstance(fit, Fit) else fit.panel
    table = with_time(table, visit_times(panel))
    if "estimand" in table:
        table = with_configured_names(table)
    return table.assign(dummy_arms=True) if panel.dummy_arms else table


def for_one_analysis(estimands: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """Without the keys that choose between analyses, so that a plan's estimands can be passed."""
    if not estimands:
        return None
    return {
        name: {k: v for k, v in (entry or {}).items() if k not in ("primary", "analyses")}
        for name, entry in validated_section("estimands", estimands).items()
    }


def warn(findings: Iterable[Finding], name: str = "") -> None:
    """Of all but the notes. `name` is that of whatever could not answer an estimand."""
    messages = [
        f"{name} cannot answer {each.about}: {each.text.rstrip('.')}."
        if each.severity is Severity.UNANSWERED
        else each.text
        for each in findings
        if each.severity is not Severity.NOTE
    ]
    for message in dict.fromkeys(messages):
        warnings.warn(message, stacklevel=3)


def validated_section(section: str, content: Mapping[str, Any]) -> dict[str, Any]:
    mapping = plain({"data": {}, "outcomes": {"any": {"mean": "1"}}, section: content}, "mnarflow")
    return dict(validated(mapping, "config.schema.yaml", "mnarflow")[section])
