"""Write docs/config.md from the schemas: python docs/make_reference.py"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mnarflow.config.schema import load_schema

HERE = Path(__file__).parent
SCHEMAS = {"Analysis keys": "config.schema.yaml", "Study keys": "study.schema.yaml"}


def resolved(node: dict[str, Any], file: str) -> tuple[dict[str, Any], str]:
    while "$ref" in node:
        name, _, path = node["$ref"].partition("#/")
        target = load_schema(file := name or file)
        for step in path.split("/"):
            target = target[step]
        node = target | {key: value for key, value in node.items() if key != "$ref"}
    return node, file


def tables(node: dict[str, Any], file: str, path: str, home: str) -> Iterator[str]:
    node, file = resolved(node, file)
    if file != home and home != SCHEMAS["Analysis keys"]:
        return
    if isinstance(each := node.get("additionalProperties"), dict):
        yield from tables(each, file, f"{path}.NAME", home)
    keys = {key: resolved(entry, file)[0] for key, entry in node.get("properties", {}).items()}
    if not keys or not all("description" in entry for entry in keys.values()):
        return
    lines = [
        f"### {f'`{path}`' if path else 'Top level'}",
        "",
        "| Key | Meaning | Default |",
        "|---|---|---|",
    ]
    shared = [key for key, entry in keys.items() if entry["description"] == "As in a config."]
    for key, entry in keys.items():
        if key in shared:
            continue
        if key == "covariance" and path == "outcomes.NAME":
            entry = resolved(entry["anyOf"][0], SCHEMAS["Analysis keys"])[0] | entry
        choices = (
            f" One of {', '.join(f'`{v}`' for v in entry['enum'])}." if "enum" in entry else ""
        )
        default = f"`{json.dumps(entry['default'])}`".replace('"', "") if "default" in entry else ""
        default = "required" if key in node.get("required", ()) else default
        lines.append(f"| `{key}` | {entry['description']}{choices} | {default} |")
    yield "\n".join(lines)
    if shared:
        yield f"These are as in a config: {', '.join(f'`{key}`' for key in shared)}."
    for key, entry in node["properties"].items():
        yield from tables(entry, file, f"{path}.{key}".lstrip("."), home)


def reference() -> str:
    pieces = [
        "# Config reference",
        "Generated from `workflow/schemas` by `python docs/make_reference.py`. Paths are relative "
        "to\n"
        "the config file, and an unknown key is an error. [Formulas and priors](formulas.md) has "
        "the\n"
        "language of the models.",
    ]
    for title, file in SCHEMAS.items():
        pieces += [f"## {title}", *tables(load_schema(file), file, "", file)]
    return "\n\n".join(pieces) + "\n"


if __name__ == "__main__":
    (HERE / "config.md").write_text(reference(), encoding="utf-8")
