"""An output folder in use: its lock, its cluster, and the records that mark finished steps.

A record's name holds a hash of all that determines it, so Snakemake needs no file times.
"""

import contextlib
import json
import os
import signal
import sys
import threading
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import filelock

from mnarflow.core.errors import InputError, RunError
from mnarflow.core.package import source_hash
from mnarflow.inference.job import digest
from mnarflow.report.document import Block, Bullets, Text
from mnarflow.report.terminal import render_text
from mnarflow.run.cluster import Cluster
from mnarflow.run.progress import Progress
from mnarflow.store.files import PARTIAL, write_whole
from mnarflow.store.records import is_whole, read_record, write_record

Step = tuple[str, str]
"""A stage, and the model, analysis or batch that it is run for."""

REPORT = ("report", "all")


class FailedStepError(RunError):
    """An earlier step left an error in place of its result."""


class Workspace(ABC):
    """Subclasses fill `keys` with their steps, and give each stage's work in `stage`."""

    def __init__(self, out: Path, cores: int, cluster: Mapping[str, Any], folder: Path) -> None:
        self.out, self.shown_out, self.began = out.absolute(), out, time.time()
        self.keys: dict[Step, str] = {}
        self.cluster = Cluster(cores, cluster, folder, self.out / ".work" / "dask")
        self.progress = Progress(0)
        self.fatal: RunError | None = None
        self._lock: filelock.FileLock | None = None

    @abstractmethod
    def stage(self, name: str) -> Callable[[Any, str], Any]: ...

    @abstractmethod
    def resources(self, stage: str, name: str) -> dict[str, int]:
        """Generous estimates of a step's `mem_mb` and `runtime` in minutes, for Slurm."""

    def classes(self) -> list[type]:
        """The dataclasses that records hold."""
        return []

    def add(self, stage: str, name: str, *determinants: Any) -> str:
        self.keys[stage, name] = key = digest([source_hash(), stage, determinants])[:16]
        return key

    def record(self, stage: str, name: str = "all") -> Path:
        return self.out / ".work" / stage / f"{name}@{self.keys[stage, name]}.zip"

    def is_done(self, step: Step) -> bool:
        return self.record(*step).exists()

    @property
    def needs_workers(self) -> bool:
        return not all(self.is_done(step) for step in self.keys if step != REPORT)

    def forget(self, step: Step) -> None:
        self.record(*step).unlink(missing_ok=True)

    def lock(self) -> None:
        """The operating system's lock, which ends with this process however it ends."""
        if self._lock is not None:
            return
        try:
            (self.out / ".work" / "dask").mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(self.out / ".work" / "lock", thread_local=False)
            try:
                lock.acquire(timeout=0)
            except filelock.Timeout:
                print(f"Another run is using {self.shown_out}. Waiting for it.", file=sys.stderr)
                lock.acquire()
        except OSError as error:
            raise InputError(
                f"{self.shown_out}: cannot be the output folder ({error.strerror}). Choose another."
            ) from None
        self._lock = lock
        for leftover in self.out.rglob(f".*{PARTIAL}"):
            leftover.unlink()

    def reconcile(self) -> None:
        """Remove the records that hold an error or are damaged, so that their steps run again."""
        for step in self.keys:
            path = self.record(*step)
            if path.exists() and (path.with_suffix(".failed").exists() or not is_whole(path)):
                path.unlink()
        if not all(map(self.is_done, self.keys)) or self._outputs_missing():
            self.forget(REPORT)

    def _outputs_missing(self) -> bool:
        return not all((self.out / name).exists() for name in self.summary()["files"])

    def summary(self) -> dict[str, list[str]]:
        """What the report step left: its `files`, the `answer`, and `doubts` about it."""
        return dict(read_record(self.record(*REPORT))["result"])

    def _closing_words(self) -> str:
        summary = self.summary()
        blocks: list[Block] = [
            *map(Text, summary["answer"]),
            Bullets(summary["doubts"], "Warnings:"),
        ]
        return f"{render_text(blocks)}\n\nThe report is {self.shown_out / 'report.html'}"

    def begin(self, quiet: bool = False) -> None:
        waiting = sum(not self.is_done(step) for step in self.keys)
        self.progress = Progress(0 if quiet else waiting)

    def close(self) -> None:
        self.progress.close()
        self.cluster.close()

    def release(self) -> None:
        self.close()
        if self._lock is not None:
            self._lock.release()
            self._lock = None

    def stop_on_signals(self) -> None:
        """Leave at once, with no worker behind. Every file is whole at every moment."""
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, self._interrupt)

    def _interrupt(self, number: int, frame: Any) -> None:
        import psutil

        os.write(2, b"\nInterrupted. The same command resumes the run.\n")
        if "slurm" in self.cluster.settings:
            closing = threading.Thread(target=self.cluster.close, daemon=True)
            closing.start()
            closing.join(20)
        for child in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()
        os._exit(128 + number)

    def run(self, stage: str, name: str = "all") -> None:
        """Run a step. An error is recorded in place of its result, so that other steps go on."""
        path, began = self.record(stage, name), time.time()
        log, content = self.out / "logs" / stage / f"{name}.log", {}
        try:
            content["result"], text = self.stage(stage)(self, name), "done"
        except Exception as error:
            plain = isinstance(error, InputError | RunError)
            content["error"] = str(error) if plain else f"{type(error).__name__}: {error}"
            content["follows"] = isinstance(error, FailedStepError)
            text = traceback.format_exc()
        seconds = round(time.time() - began, 2)
        for old in path.parent.glob(f"{name}@*"):
            old.unlink(missing_ok=True)
        write_whole(log, f"{text}\n{seconds} s\n")
        if "error" in content:
            write_whole(path.with_suffix(".failed"), json.dumps(content))
        write_whole(path.with_suffix(".seconds"), str(seconds))
        write_record(content, path)
        self.progress.finish(f"{stage} {name}".removesuffix(" all"), "error" in content, seconds)

    def read(self, stage: str, name: str = "all") -> Any:
        content = read_record(self.record(stage, name), self.classes())
        if "error" in content:
            raise FailedStepError(content["error"])
        return content["result"]

    def results(self, stage: str) -> dict[str, Any]:
        """By name, those of a stage's steps that succeeded."""
        names = [name for own, name in self.keys if own == stage]
        return {
            n: self.read(stage, n)
            for n in names
            if not self.record(stage, n).with_suffix(".failed").exists()
        }

    def failures(self) -> dict[str, str]:
        """The errors by step, without those that only follow from another."""
        paths = {step: self.record(*step).with_suffix(".failed") for step in self.keys}
        found = {
            step: json.loads(path.read_text()) for step, path in paths.items() if path.exists()
        }
        return {
            f"{name} ({stage})".removeprefix("all "): own["error"]
            for (stage, name), own in found.items()
            if not own["follows"]
        }

    def timings(self) -> dict[str, dict[str, float]]:
        """Seconds from the start to the end of each step, which overlap."""
        timings: dict[str, dict[str, float]] = {}
        for stage, name in self.keys:
            if (path := self.record(stage, name).with_suffix(".seconds")).exists():
                timings.setdefault(stage, {})[name] = float(path.read_text())
        return timings

    def conclude(self) -> None:
        """Print the answer, and raise the errors of any steps that failed."""
        failures = self.failures()
        if self.is_done(REPORT) and "(report)" not in failures:
            print(self._closing_words(), flush=True)
        if failures:
            lines = [f"{name} failed: {error}" for name, error in failures.items()]
            raise RunError("\n".join([*lines, f"The details are in {self.shown_out / 'logs'}."]))
