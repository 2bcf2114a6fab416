"""An output folder in use, as the Snakefile sees it: its jobs, their cluster, and the end."""

import contextlib
import json
import math
import os
import re
import signal
import sys
import threading
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, partial
from pathlib import Path
from types import FrameType
from typing import Any

from mnarflow.core.errors import InputError, RunError
from mnarflow.core.package import source_hash
from mnarflow.inference.job import digest
from mnarflow.run.cluster import Cluster
from mnarflow.run.console.closing import closing_words, earlier_report
from mnarflow.run.console.progress import Progress
from mnarflow.run.guard import Guard
from mnarflow.run.keys import REPORT, TABLES, KeyFile, Step
from mnarflow.run.lock import lock_folder
from mnarflow.run.outputs import CLOSING, is_for_readers
from mnarflow.run.request import Request
from mnarflow.store.files import file_hash, write_whole
from mnarflow.store.record import Record

Say = Callable[[str], None]
"""Adds a line to a job's log."""
_WORTH_A_CLUSTER = 4.0
"""Of `cost`. Below it, starting workers and having each load the kernels saves no time."""


@contextlib.contextmanager
def errors_end_the_run(request: Request | None = None) -> Iterator[None]:
    """Snakemake would show any other exception with the lines that raised it."""
    try:
        yield
    except (InputError, RunError) as error:
        print(f"mnarflow: {error}", file=sys.stderr)
        # The `mnarflow` command says this itself, as it also refuses before there is a request.
        if isinstance(error, InputError) and request and not request.console:
            print(earlier_report(request.out, request.shown_out), end="", file=sys.stderr)
        raise SystemExit(2 if isinstance(error, InputError) else 1) from None


class Workspace(ABC):
    """A subclass fills `keys` with its steps, and does their work in `work`."""

    def __init__(
        self, request: Request, cluster: Mapping[str, Any] | Cluster, record: Record | None = None
    ) -> None:
        self.request, self.out, self.began = request, request.out.absolute(), time.time()
        self.keys: dict[Step, str] = {}
        self.record = record or Record(self.out, shown=request.shown_out)
        self.record.inputs += filter(None, [request.file])
        if not isinstance(cluster, Cluster):
            cluster = Cluster(1, cluster, request.folder, self.out / ".work" / "dask")
        self.cluster = cluster
        self.progress = Progress(0)
        self._cores: Callable[[], int] | None = None
        self._scheduled: Callable[[], Iterable[str]] = list
        self._is_started = False
        self._lock: object = None
        self._errors: dict[Step, str] = {}
        self._signal = 0
        self._to_make: set[Path] = set()
        self._stop_scheduling: Any = None
        self._refusal: InputError | None = None

    @abstractmethod
    def work(self, step: Step, say: Say) -> None:
        """Write a step's outputs."""

    @abstractmethod
    def outputs(self, step: Step) -> list[str]:
        """The files that a step's rule declares, as paths from the output folder."""

    def by_products(self, step: Step) -> str:
        """A regular expression for the further files that the results may call for."""
        return ""

    def is_received(self, path: Path) -> bool:
        """Whether a file that is not ours may lie at an output's place, as its step keeps it."""
        return False

    def waits_for(self, other: object) -> bool:
        """Whether its tables and report are made from that workspace's results."""
        return other is self

    @abstractmethod
    def estimate(self, step: Step) -> dict[str, int]:
        """Generous estimates of a step's `mem_mb` and `runtime` in minutes, for Slurm."""

    def cost(self, step: Step) -> float:
        """Roughly the CPU seconds of a step's tasks."""
        return 0.0 if step in (TABLES, REPORT) else math.inf

    @abstractmethod
    def worker_mb(self) -> int:
        """An estimate of the most memory that one worker needs."""

    @abstractmethod
    def reasons(self) -> list[str]:
        """Why stored draws or replicates cannot be used, wherever that is so."""

    @abstractmethod
    def dry_run(self) -> str:
        """What would be fitted, and why. It changes nothing."""

    @property
    def workspaces(self) -> list["Workspace"]:
        """Any that it holds, and then itself."""
        return [self]

    @property
    def guard(self) -> Guard:
        return Guard(self.record, self.workspaces)

    def add(self, step: Step, *determinants: Any) -> str:
        """Plan a step that is made again when its code changes."""
        self.keys[step] = key = digest([source_hash(step == REPORT), step.stage, determinants])[:16]
        return key

    @cached_property
    def outputs_for_readers(self) -> dict[Path, Step]:
        """The declared tables and reports, each with the step that writes it."""
        return {
            self.out / name: step
            for step in self.keys
            for name in filter(is_for_readers, self.outputs(step))
        }

    def key_file(self, step: Step) -> KeyFile:
        return KeyFile(self.out, step, self.keys[step])

    def is_current(self, step: Step) -> bool:
        return self.key_file(step).is_done and step not in self._damaged

    def is_whole(self, step: Step) -> bool:
        """Whether nothing that a finished step wrote has since been lost or damaged."""
        paths = [self.out / name for name in self.outputs(step)]
        if step in (TABLES, REPORT):
            paths += self.guard.published(self)[step]
        return all(map(self.record.is_intact, paths))

    @cached_property
    def _damaged(self) -> set[Step]:
        """As the folder was found. Snakemake sees no damage, and seeks only the files it needs."""
        return {
            step for step in self.keys if self.key_file(step).is_done and not self.is_whole(step)
        }

    def take_charge(self, cores: Callable[[], int], scheduled: Callable[[], Iterable[str]]) -> None:
        """In the process that builds the DAG: lock the folder, and update the key files."""
        if not (self.out / ".work").exists():  # So that a refusal leaves not even a lock.
            self.guard.refuse_what_is_in_the_way()
        self._cores, self._scheduled = cores, scheduled
        self._lock = lock_folder(self.out, self.request.shown_out)
        for owner in self.workspaces:  # Another run may have held the folder until now.
            vars(owner).pop("_damaged", None)
        self.guard.refuse_what_is_in_the_way()
        for owner in self.workspaces:
            for step in owner.keys:
                if not owner.is_current(step):
                    owner.key_file(step).renew()
            owner._damaged.clear()
        for reason in self.reasons():
            print(reason, file=sys.stderr)

    # What the rules' directives call. A rule's one wildcard, if it has any, is the step's name.

    def names(self, stage: str) -> list[str]:
        return [step.name for step in self.keys if step.stage == stage]

    def job(self, stage: str, wildcards: Any) -> tuple["Workspace", Step]:
        """The workspace that a job is of, and its step there."""
        return self, Step(stage, *wildcards)

    def key(self, stage: str) -> Callable[[Any], Path]:
        def key_file(wildcards: Any) -> Path:
            owner, step = self.job(stage, wildcards)
            if not (path := owner.key_file(step).path).exists():
                raise RunError("The config, the data or mnarflow changed during the run.")
            return owner.request.out / path.relative_to(owner.out)

        return key_file

    def needs(self, stage: str) -> dict[str, Callable[[Any], int]]:
        def amount_of(resource: str) -> Callable[[Any], int]:
            def amount(wildcards: Any) -> int:
                owner, step = self.job(stage, wildcards)
                return owner.estimate(step)[resource]

            return amount

        return {resource: amount_of(resource) for resource in ("mem_mb", "runtime")}

    def run(self, stage: str, wildcards: Any, output: Any, log: Any, threads: int) -> None:
        """One job. Its error is kept for the report, and raised for Snakemake."""
        owner, step = self.job(stage, wildcards)
        self._size_cluster(threads)
        label = " ".join([stage, *wildcards])
        self.progress.begin(label)
        try:
            if not self._is_started:  # A module's handlers may not have been copied.
                self.guard.withdraw_what_follows(owner, step)
            owner.attempt(step, Path(log[0]), partial(self.progress.describe, label))
        except RunError:
            if self.cluster.failure is None:
                self.progress.finish(label, failed=True)
            else:
                self.progress.drop(label)
            raise
        self.progress.finish(label, failed=False)
        self._to_make.difference_update(Path(path).absolute() for path in output)
        self._stop_for_a_saved_file()

    def _stop_for_a_saved_file(self) -> None:
        """The end of one job is the last moment before Snakemake deletes the next one's outputs."""
        try:
            self.guard.refuse_what_was_saved_since(self._to_make)
        except InputError as error:
            if not callable(self._stop_scheduling):  # Away from the scheduler, a job can only fail.
                raise RunError(str(error)) from None
            self._refusal = error
            self._stop_scheduling(signal.SIGTERM, None)

    def attempt(self, step: Step, log_file: Path, show: Say) -> None:
        key_file, began = self.key_file(step), time.time()

        def say(line: str) -> None:
            with log_file.open("a", encoding="utf-8") as stream:
                stream.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {line}\n")

        def say_and_show(line: str) -> None:
            say(line)
            show(line)

        self._errors.pop(step, None)
        try:
            key_file.begin()
            passed_on = [self.out / name for name in self.outputs(step) if not is_for_readers(name)]
            self.record.claim([log_file, *passed_on])
            say(f"{step.stage} {step.name}, {key_file.path.read_text(errors='replace')}")
            self.work(step, say_and_show)
            self.record.seal(passed_on)
            key_file.finish()
            self._damaged.discard(step)
            say(f"finished in {time.time() - began:.2f} s")
        except Exception as error:
            is_ours = isinstance(error, InputError | RunError)
            self._errors[step] = text = (
                str(error) if is_ours else f"{type(error).__name__}: {error}"
            )
            with contextlib.suppress(OSError, RunError):  # The disk may be full.
                key_file.mark_pending(text)
                say(traceback.format_exc())
            raise RunError(f"{step} failed: {text}") from None

    def _size_cluster(self, threads: int) -> None:
        """Jobs that are threads of the main process share workers. Any other has its own."""
        if self._cores is None:
            self.cluster.cores, self.cluster.may_run_here = threads, threads == 1
        else:
            self.cluster.cores = self.request.workers or min(self._cores(), os.cpu_count() or 1)

    # What the handlers call.

    def start(self) -> None:
        self._to_make = {Path(path).absolute() for path in self._scheduled()}
        with errors_end_the_run(self.request):
            self.guard.clear_the_way(self._to_make)
        self._is_started = True
        due = [(each, step) for each in self.workspaces for step in each.keys]
        cost = sum(each.cost(step) for each, step in due if not each.is_current(step))
        self.cluster.is_small = cost < _WORTH_A_CLUSTER
        if self.request.console:
            self.progress = Progress(len(self._steps_to_run()))
        if threading.current_thread() is threading.main_thread():
            # Snakemake's own answer to SIGTERM is to start no more jobs.
            self._stop_scheduling = signal.getsignal(signal.SIGTERM)
            interrupt = partial(self._interrupt, self._stop_scheduling)
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, interrupt)
        if "slurm" in self.cluster.settings and set(self._steps_to_run()) - {TABLES, REPORT}:
            # dask-jobqueue sets a signal handler, which only the main thread may do.
            with contextlib.suppress(RunError, InputError):  # Each job then fails with it.
                self.cluster.start()

    def _steps_to_run(self) -> list[Step]:
        return [step for each in self.workspaces for step in each.keys if not each.is_current(step)]

    def _interrupt(self, stop_scheduling: Any, number: int, frame: FrameType | None) -> None:
        """Snakemake waits for running jobs, so end the tasks that they are waiting for."""
        self._signal = number
        signal.signal(number, signal.SIG_DFL)
        self.cluster.abandon()
        if not self.request.console:
            raise KeyboardInterrupt  # So that Snakemake also cancels any jobs in a queue.
        # An exception could land anywhere in Snakemake, and this thread may hold its lock.
        threading.Thread(target=stop_scheduling, args=(number, frame)).start()

    def succeed(self) -> None:
        self._close()
        if not self.request.console and self.is_current(REPORT):
            print(closing_words(self.out, self.request.shown_out), flush=True)

    def fail(self) -> None:
        """Leave the tables and a report of what did finish. They count as not made."""
        of_cluster = self.cluster.failure
        self._close()
        if self._signal:
            print("\nInterrupted. The same command resumes the run.", file=sys.stderr)
            raise SystemExit(128 + self._signal)
        with errors_end_the_run():
            self.guard.refuse_what_was_saved_since(self._to_make)
            if self._refusal:  # The file has been moved since it stopped the run.
                raise self._refusal
        failed = [owner for owner in self.workspaces if owner.errors()]
        if not failed:
            return
        # The cluster's failure is said once, and not for each step that it stopped.
        lines = [] if of_cluster is None else [str(of_cluster)]
        for owner in self.workspaces:
            if any(map(owner.waits_for, failed)) and (errors := owner.publish_the_rest()):
                others = {step: error for step, error in errors.items() if error != str(of_cluster)}
                lines += [f"{step} failed: {error}" for step, error in others.items()]
                if others:
                    lines.append(f"The details are in {owner.request.shown_out / 'logs'}.")
        if of_cluster is None and not self.errors().keys() & {TABLES, REPORT}:
            print(closing_words(self.out, self.request.shown_out), flush=True)
        print("mnarflow: " + "\n".join(lines), file=sys.stderr)
        if self.request.console:
            raise SystemExit(1)

    def publish_the_rest(self) -> dict[Step, str]:
        """Returns the errors, any of its own among them."""
        if not self.errors().keys() & {TABLES, REPORT}:
            try:
                for step in (TABLES, REPORT):
                    self.key_file(step).begin()
                    self.work(step, lambda line: None)
            except (InputError, RunError) as error:
                self._errors[REPORT] = str(error)
        return self.errors()

    def _close(self) -> None:
        self.progress.close()
        self.cluster.close()

    # What the steps call.

    def publish(self, step: Step, contents: Mapping[Path, bytes]) -> None:
        """Write a step's files for readers, in place of all that it wrote before."""
        self.record.replace(self.guard.published(self)[step], contents)

    def errors(self) -> dict[Step, str]:
        """A job that ran in another process has left its error beside its key file."""
        left = {step: self.key_file(step).error for step in self.keys}
        return {step: error for step, error in left.items() if error} | self._errors

    def seconds(self) -> float:
        return round(time.time() - self.began, 2)

    def timings(self) -> dict[str, dict[str, float]]:
        """Seconds from the start to the end of each step, by its log. Steps overlap."""
        timings: dict[str, dict[str, float]] = {}
        for step in filter(self.is_current, self.keys):
            log = self.out / "logs" / step.stage / f"{step.name}.log"
            if log.exists() and (
                found := re.search(rb"finished in ([\d.]+) s\s*$", log.read_bytes())
            ):
                timings.setdefault(step.stage, {})[step.name] = float(found[1])
        return timings

    def hashes(self, names: Iterable[str]) -> dict[str, str]:
        return {name: file_hash(self.out / name) for name in names if (self.out / name).exists()}

    def write_closing(self, answer: list[str], cautions: list[str]) -> None:
        """With the tables and figures that go with this report."""
        published = self.guard.published(self)
        files = [
            path.relative_to(self.out).as_posix() for path in published[TABLES] + published[REPORT]
        ]
        closing = {"answer": answer, "cautions": cautions, "files": files}
        write_whole(self.out / CLOSING, json.dumps(closing))
