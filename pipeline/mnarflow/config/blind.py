"""The arms of a blind run, which come from the config alone."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from mnarflow.config.data_spec import DataSpec, as_label
from mnarflow.core.errors import located, refuse_unknown
from mnarflow.core.phrases import listing
from mnarflow.core.terms import PRIMARY

_CONTROL, _TREATED = "Control", "Treated"


def blinded(sections: Mapping[str, Any]) -> dict[str, Any]:
    """The config, as `--blind` makes it. No endpoint can undo that."""

    def with_key(section: Any) -> Any:
        data = (section or {}).get("data") or {} if isinstance(section, Mapping | None) else None
        if not isinstance(data, Mapping):
            return section  # The schema will refuse it.
        return {**(section or {}), "data": {**data, "blind": True}}

    whole = with_key(sections)
    if isinstance(whole.get("endpoints"), Mapping):
        whole["endpoints"] = {name: with_key(each) for name, each in whole["endpoints"].items()}
    return whole


def with_planned_arms(data: DataSpec, sections: Mapping[str, Any]) -> tuple[DataSpec, list[str]]:
    """With an `allocation` if it is blind, and a caution if that had to be assumed."""
    if data.allocation is not None and data.control is not None and data.blind:
        with located("data.control"):
            refuse_unknown("an arm of data.allocation", [data.control], list(data.allocation))
    if not data.blind or data.allocation is not None:
        return data, []
    control = data.control or _CONTROL
    treated = [arm for arm in dict.fromkeys(_arms_named(data, sections)) if arm != control]
    allocation = dict.fromkeys([control, *(treated or [_TREATED])], 1.0)
    caution = (
        f"The dummy arms are {listing(allocation, 20)}, in equal numbers. State the planned arms "
        "and their ratio, as in `allocation: {Placebo: 1, Drug: 2}` under data."
    )
    return replace(data, allocation=allocation), [caution]


def _arms_named(data: DataSpec, sections: Mapping[str, Any]) -> Iterator[str]:
    yield from data.factors.get(data.arm or "", ())
    yield from sections.get("report", {}).get("treatments", ())
    estimands = sections.get("estimands", {PRIMARY: {}})
    for entry in (*filter(None, estimands.values()), *sections.get("sensitivity", {}).values()):
        for key in ("contrast", "order", "arms", "delta", "delta_prior", "l"):
            if not isinstance(named := entry.get(key, ()), str):
                yield from (
                    as_label(each["arm"] if isinstance(each, Mapping) else each) for each in named
                )
    for hypotheses in sections.get("multiplicity", {}).values():
        for name in map(as_label, hypotheses):
            first, _, rest = name.partition("/")
            if arm := rest if first in estimands else name:
                yield arm
