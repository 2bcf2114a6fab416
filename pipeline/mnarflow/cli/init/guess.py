"""Guesses, each with its reason, and how a config writes them."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mnarflow.config.data_spec import DataSpec, data_spec
from mnarflow.config.estimand_spec import listed


@dataclass
class Guesses:
    """Guesses by config key, such as `data.outcome`. `unsure` has a question for each in doubt."""

    values: dict[str, Any] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    unsure: dict[str, str] = field(default_factory=dict)

    def add(self, key: str, value: Any, reason: str, question: str | None = None) -> None:
        self.values[key], self.reasons[key] = value, reason
        if question:
            self.unsure[key] = question

    def data(self, key: str) -> Any:
        return self.values.get(f"data.{key}")

    def data_spec(self, folder: Path) -> DataSpec:
        keys = [key.removeprefix("data.") for key in self.values if key.startswith("data.")]
        return data_spec({key: self.data(key) for key in keys}, folder)

    @property
    def outcome_columns(self) -> list[str]:
        return list(self.data("wide").values()) if self.data("wide") else [self.data("outcome")]

    @property
    def columns_taken(self) -> list[str]:
        roles = [self.data(role) for role in ("visit", "arm", "baseline", "cluster")]
        return [*listed(self.data("subject") or ()), *filter(None, [*roles, *self.outcome_columns])]


def one_line(comment: str) -> str:
    return " ".join(comment.split())


def written(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{written(k)}: {written(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(written, value))}]"
    bare = re.fullmatch(r"(?!(true|false|null)$)[A-Za-z_][\w.]*", value, re.IGNORECASE)
    return value if bare else json.dumps(value, ensure_ascii=False)
