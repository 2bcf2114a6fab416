"""Read YAML so that labels stay labels: `No` is not false, and `007` is not seven."""

import numbers
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import yaml

from mnarflow.core.errors import InputError
from mnarflow.core.text import decode

MAX_VALUES = 200_000  # Aliases can make a short file expand without end.
MAX_DEPTH = 20


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        lines: dict[str, int] = {}
        for key, _ in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"line {line}: a key must be a name. Put it in quotes.")
            if key.value in lines:
                raise InputError(
                    f"line {line}: the key '{key.value}' is already given on line "
                    f"{lines[key.value]}. Remove or rename one of them."
                )
            lines[key.value] = line
        # Flattening rewrites its node, so an anchor used twice would seem to repeat its keys.
        flat = yaml.MappingNode(node.tag, list(node.value))
        self.flatten_mapping(flat)
        return {key.value: self.construct_object(value, deep) for key, value in flat.value}


for _kind, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]*(_[0-9]{3})*)",
    "float": r"[-+]?(\.[0-9]+|(0|[1-9][0-9]*)(\.[0-9]*)?)([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_kind}", re.compile(f"^({_pattern})$"), None)


def read_yaml(path: str | Path) -> dict[str, Any]:
    """The file's top-level mapping, with every key as text."""
    try:
        text = decode(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except InputError as error:
        raise InputError(f"{path}: {error} Check the path, or save it as UTF-8.") from None
    try:
        loaded = yaml.load(text, _Loader)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(_syntax_message(path, error)) from None
    if not isinstance(loaded, dict):
        raise InputError(
            f"{path}: this is not a config, which has sections such as `data:` and `outcomes:`. "
            "`mnarflow init DATAFILE` writes one."
        )
    return plain(loaded, str(path))


def _syntax_message(path: str | Path, error: Exception) -> str:
    mark = getattr(error, "problem_mark", None)
    place = f"{path}, line {mark.line + 1}" if mark else str(path)
    problem = getattr(error, "problem", None) or str(error).splitlines()[0]
    return (
        f"{place}: not valid YAML ({problem}). Indent with spaces, not tabs, and put quotes "
        "around text that holds a comma, a colon or a bracket."
    )


def plain(mapping: Mapping[Any, Any], source: str) -> dict[str, Any]:
    """A copy made of JSON types only, as a schema expects."""
    count = 0

    def convert(value: Any, depth: int) -> Any:
        nonlocal count
        count += 1
        if count > MAX_VALUES or depth > MAX_DEPTH:
            raise InputError(f"{source}: too large or too deeply nested. Check its YAML aliases.")
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {str(key): convert(item, depth + 1) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [convert(item, depth + 1) for item in value]
        if isinstance(value, numbers.Real) and not -float("inf") < float(value) < float("inf"):
            raise InputError(f"{source}: {value} is not allowed. Give a finite number.")
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return convert(mapping, 0)
