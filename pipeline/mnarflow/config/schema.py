"""Check a mapping against a schema in workflow/schemas, and say what is wrong in plain words."""

import copy
import json
import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import yaml
from jsonschema import Draft202012Validator, ValidationError
from referencing import Registry, Resource
from referencing.jsonschema import DRAFT202012

from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.package import plugins, workflow_root

MAX_PROBLEMS = 10
_QUOTED_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,18})(\.[0-9]+)?(e[-+]?[0-9]{1,2})?")
TYPE_WORDS = {
    "object": "a set of `key: value` entries",
    "array": "a list such as [a, b]",
    "string": "text",
    "integer": "a whole number",
    "number": "a number",
    "boolean": "true or false",
    "null": "empty",
}
BOUND_WORDS = {
    "minimum": "at least",
    "maximum": "at most",
    "exclusiveMinimum": "above",
    "exclusiveMaximum": "below",
}


@cache
def load_schema(name: str) -> dict[str, Any]:
    """By libyaml, which takes a tenth of the time of the reader of users' files."""
    text = (workflow_root() / "workflow" / "schemas" / name).read_text("utf-8")
    return yaml.load(text, yaml.CSafeLoader)


def keys_of(section: str) -> dict[str, Any]:
    """The schemas of the keys of an `analysis` or an `estimand`, for a plugin to add to."""
    name = {"analysis": "sensitivity.schema.yaml", "estimand": "estimands.schema.yaml"}[section]
    return load_schema(name)["$defs"][section]["properties"]


def _retrieve(uri: str) -> Resource[Any]:
    return DRAFT202012.create_resource(load_schema(uri.rsplit("/", 1)[-1]))


def validated(written: Mapping[str, Any], schema_name: str, source: str) -> dict[str, Any]:
    """A copy without empty sections, and with numbers where they were needed and came in quotes.

    If it does not meet the schema, an `InputError` lists the problems, one to a line.
    """
    plugins()  # They add to the schemas.
    registry: Registry[Any] = Registry(retrieve=_retrieve)  # type: ignore[call-arg]
    validator = Draft202012Validator(load_schema(schema_name), registry=registry)
    known = validator.schema.get("properties", {})  # type: ignore[union-attr]
    mapping = {
        key: copy.deepcopy(section)
        for key, section in written.items()
        if section is not None or key not in known
    }
    for error in list(validator.iter_errors(mapping)):
        _unquote(error, mapping)
    # A misspelt key also shows as a required one that is absent, so unknown keys come first.
    errors = sorted(
        validator.iter_errors(mapping), key=lambda error: error.validator != "additionalProperties"
    )
    problems = list(dict.fromkeys(problem for error in errors for problem in _explain(error)))
    if problems:
        raise InputError("\n".join(f"{source}: {problem}" for problem in problems[:MAX_PROBLEMS]))
    return mapping


def _unquote(error: ValidationError, mapping: dict[str, Any]) -> None:
    for inner in error.context or ():
        _unquote(inner, mapping)
    if error.validator != "type" or not isinstance(error.instance, str):
        return
    allowed, text = _types_allowed(error), error.instance.strip().lower()
    is_number = {"integer", "number"} & set(allowed) and _QUOTED_NUMBER.fullmatch(text)
    if is_number or ("boolean" in allowed and text in ("true", "false")):
        *path, key = error.absolute_path
        holder: Any = mapping
        for step in path:
            holder = holder[step]
        holder[key] = json.loads(text)


def _explain(error: ValidationError) -> Iterator[str]:
    path = [str(step) for step in error.absolute_path]
    schema: Any = error.schema
    found: Any = error.instance
    if error.validator == "additionalProperties":
        known = schema.get("properties", {})
        for key in found:
            if key not in known:
                yield f"unknown key '{'.'.join([*path, key])}'. {suggestion(key, known)}"
    elif error.validator == "required":
        for key in schema["required"]:
            if key not in found:
                about = schema.get("properties", {}).get(key, {}).get("description", "")
                yield f"the key '{'.'.join([*path, key])}' is missing. Add it. {about}".strip()
    elif branch := _branch_meant(error):
        for inner in branch:
            yield from _explain(inner)
    elif found is None and path and path[-1].endswith(")") and "(" not in path[-1]:
        yield f"{'.'.join(path[:-1])}: a prior is cut at its comma. Put it in quotes."
    else:
        yield f"{'.'.join(path) or 'the top level'}: {_problem(error)}"


def _branch_meant(error: ValidationError) -> list[ValidationError]:
    """The errors of the first allowed form whose type the value has."""
    branches: dict[Any, list[ValidationError]] = {}
    for inner in error.context or ():
        branches.setdefault(inner.relative_schema_path[0], []).append(inner)
    for errors in branches.values():
        if not any(inner.validator == "type" and not inner.relative_path for inner in errors):
            return errors
    return []


def _problem(error: ValidationError) -> str:
    rule: Any = error.validator_value
    schema: Any = error.schema
    shown = json.dumps(error.instance, ensure_ascii=False, default=str)[:80]
    if error.validator in ("type", "anyOf", "oneOf") and (types := _types_allowed(error)):
        expected = " or ".join(TYPE_WORDS[name] for name in types)
        found = "is empty" if error.instance is None else f"is {shown}"
        is_word = isinstance(error.instance, bool) and "string" in types
        fix = " Put a word such as off in quotes." if is_word else ""
        return f"{found}, but must be {expected}.{fix}"
    if error.validator == "enum":
        return f"{shown} is not known. {suggestion(str(error.instance), map(str, rule))}"
    if error.validator in BOUND_WORDS:
        return f"is {shown}, but must be {BOUND_WORDS[str(error.validator)]} {rule}."
    if error.validator in ("minItems", "minProperties", "minLength") and not error.instance:
        return "is empty. Fill it in or remove it."
    if error.validator == "uniqueItems":
        return f"{shown} repeats an entry. List each once."
    if error.validator in ("pattern", "maxLength"):
        if "examples" in schema:
            return f"{shown} is not allowed. Write it as {' or '.join(schema['examples'])}."
        return f"{shown} is not allowed. {schema['description']}"
    return f"{error.message}."


def _types_allowed(error: ValidationError) -> list[str]:
    rules: list[Any] = [
        inner.validator_value for inner in error.context or [error] if inner.validator == "type"
    ]
    names = [name for rule in rules for name in ([rule] if isinstance(rule, str) else rule)]
    return [name for name in dict.fromkeys(names) if name != "null"]
