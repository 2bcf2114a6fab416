"""One config that stands for several: each endpoint, or scenario, changes the shared sections."""

from collections.abc import Collection, Mapping
from typing import Any

from mnarflow.config.schema import validated
from mnarflow.config.yaml_file import plain
from mnarflow.core.errors import InputError

_OF_THE_WHOLE = ("endpoints", "multiplicity")
WHOLE_KEYS = ("visits", "wide", "targets", "within", "contrast", "allocation")
"""Keys that an endpoint replaces whole, as a mixture of two schedules would be neither."""


def merged(
    base: Mapping[str, Any], changes: Mapping[str, Any], whole: Collection[str] = ()
) -> dict[str, Any]:
    """Mappings merge key by key, and null removes a key.

    One under a key in `whole` replaces the other, unless a null shows that it lists only changes.
    """
    result = dict(base)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        if value is None:
            result.pop(key, None)
        elif both and (key not in whole or None in value.values()):
            result[key] = merged(base[key], value, whole)
        else:
            result[key] = value
    return result


def _top_level(sections: Mapping[str, Any], source: str) -> dict[str, Any]:
    """The shared sections need not be complete, so they are checked only within each endpoint."""
    top_level = {key: sections[key] for key in _OF_THE_WHOLE if key in sections}
    placeholders = {"data": {}, "outcomes": {"any": {"mean": "1"}}}
    return validated(placeholders | plain(top_level, source), "config.schema.yaml", source)


def multiplicity_section(sections: Mapping[str, Any], source: str) -> Any:
    return _top_level(sections, source).get("multiplicity")


def endpoint_sections(sections: Mapping[str, Any], source: str) -> dict[str, dict[str, Any]]:
    """Each endpoint's whole config. It is empty for a config of one endpoint."""
    endpoints = _top_level(sections, source).get("endpoints") or {}
    if len({name.casefold() for name in endpoints}) < len(endpoints):
        raise InputError(f"{source}: endpoints: two names differ only in letter case. Rename one.")
    for name, changes in endpoints.items():
        for key in {*_OF_THE_WHOLE, "cluster"} & set(changes or ()):
            raise InputError(f"{source}: endpoints.{name}.{key}: move it to the top level.")
    base = {key: section for key, section in sections.items() if key not in _OF_THE_WHOLE}
    return {name: merged(base, changes or {}, WHOLE_KEYS) for name, changes in endpoints.items()}


def endpoint_source(source: str, name: str) -> str:
    return f"{source}, endpoint {name}"
