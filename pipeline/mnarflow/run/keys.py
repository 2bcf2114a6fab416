"""How Snakemake comes to see a change in the config, the data or the code.

A job's key is a hash of all that determines its outputs, and one of its inputs is a file named for
that key. So a change gives the job a new input, newer than its outputs, and Snakemake runs it. To
go back before it has run is to go back to the old file, and nothing runs.
"""

import os
import re
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from mnarflow.store.files import write_whole


class Step(NamedTuple):
    """A rule, and the model, analysis or scenario that it is run for."""

    stage: str
    name: str = "all"

    def __str__(self) -> str:
        return f"{self.name} ({self.stage})".removeprefix("all ")


TABLES, REPORT = Step("tables"), Step("report")


@dataclass(frozen=True)
class KeyFile:
    """Until its job succeeds, a file beside it marks it as pending, and holds any error."""

    out: Path
    step: Step
    key: str

    @cached_property
    def path(self) -> Path:
        return self.out / ".work" / "keys" / self.step.stage / f"{self.step.name}.{self.key}"

    @cached_property
    def _pending(self) -> Path:
        return self.path.with_name(f"{self.path.name}.pending")

    @property
    def is_done(self) -> bool:
        return self.path.exists() and not self._pending.exists()

    @property
    def error(self) -> str:
        return self._pending.read_text("utf-8", "replace") if self._pending.exists() else ""

    def renew(self) -> None:
        """Make it newer than any output, even in a folder whose times a copy has changed."""
        self.mark_pending()
        # The time is there because Snakemake ignores a newer input whose checksum it knows.
        write_whole(self.path, f"key {self.key}, planned at {time.time_ns()}")

    def mark_pending(self, error: str = "") -> None:
        write_whole(self._pending, error)

    def begin(self) -> None:
        """The job is about to replace what it made under any other key."""
        if self.is_done or self.error:
            self.mark_pending()
        earlier = re.compile(
            rf"{re.escape(self.step.name)}\.(?!{self.key})[0-9a-f]{{16}}(\.pending)?"
        )
        # A key file goes before its mark.
        for name in sorted(filter(earlier.fullmatch, os.listdir(self.path.parent))):
            self.path.with_name(name).unlink(missing_ok=True)

    def finish(self) -> None:
        self._pending.unlink()
