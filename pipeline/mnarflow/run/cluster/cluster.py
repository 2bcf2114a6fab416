"""Hands tasks to whichever workers the config names."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, InvalidStateError
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from mnarflow.core.errors import InputError, RunError
from mnarflow.core.tasks import run_here
from mnarflow.run.cluster.embedded import Embedded
from mnarflow.run.cluster.running import Running, check_workers
from mnarflow.run.cluster.slurm import Slurm
from mnarflow.run.cluster.slurm_job import job_memory
from mnarflow.run.cluster.source import Source
from mnarflow.run.cluster.task import VersionMismatch, packed, run_task
from mnarflow.run.cluster.watch import SILENCE_SECONDS, Watch, lost_scheduler

WORKER_MB = 600
"""What a worker needs before it has any data."""

_MOST_SECONDS_HERE = 6.0
"""Work that was taken to be small, and has already taken this long, goes on with workers."""
_REMOTE = {"scheduler", "scheduler_file", "slurm"}


def check_settings(settings: Mapping[str, Any]) -> None:
    if len(kinds := sorted(_REMOTE & settings.keys())) > 1:
        raise InputError(f"cluster: {' and '.join(kinds)} are both given. Keep one.")
    if "tls" in settings and not {"scheduler", "scheduler_file"} & settings.keys():
        raise InputError("cluster.tls is for a running scheduler. Add cluster.scheduler.")


def check_memory(settings: Mapping[str, Any], worker_mb: int) -> None:
    """Refuse Slurm jobs that could not hold their workers."""
    if "slurm" in settings:
        job_memory(settings["slurm"], worker_mb)


class Cluster:
    """The workers of a run, started at the first task. `settings` is the `cluster` section."""

    def __init__(
        self, cores: int, settings: Mapping[str, Any], folder: Path, scratch: Path
    ) -> None:
        self.cores, self.settings, self.folder, self.scratch = cores, settings, folder, scratch
        self.may_run_here = self.is_small = False
        """Whether tasks run in this process: all of them, or until they prove worth a cluster."""
        self._seconds_here, self._here = 0.0, threading.Lock()
        self.worker_mb = WORKER_MB
        self._source: Source | None = None
        self._watch: Watch | None = None
        self._ended: Future[Exception] = Future()
        self._starting = threading.Lock()

    @property
    def started(self) -> bool:
        return self._watch is not None

    @property
    def is_remote(self) -> bool:
        return bool(_REMOTE & self.settings.keys())

    @property
    def failure(self) -> Exception | None:
        """Why the cluster takes no more tasks. Every step that needed it fails with this."""
        return self._ended.result() if self._ended.done() else None

    def map(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        if self.may_run_here and not self.is_remote:
            with threadpool_limits(1):
                return run_here(function, calls)
        with self._here:
            if self.is_small and not self.settings and self._seconds_here < _MOST_SECONDS_HERE:
                return self._run_here(function, calls)
        watch = self.start()
        payloads = [packed(function, arguments) for arguments in calls]
        results: list[Any] = watch.result(self._run_all(watch, payloads))
        return results

    def map_if_started(
        self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]
    ) -> list[Any]:
        """For work that is never worth starting workers for."""
        return self.map(function, calls) if self.started else run_here(function, calls)

    def _run_here(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> Any:
        """An interrupted run waits for the task in hand, which is short."""
        results, began = [], time.monotonic()
        with threadpool_limits(1):
            for arguments in calls:
                if self.failure is not None:
                    raise self.failure
                results.append(function(*arguments))
        if self.cores > 1:
            self._seconds_here += time.monotonic() - began
        return results

    def threads(self) -> int:
        """How many tasks can run at once."""
        if "slurm" in self.settings:
            slurm = self.settings["slurm"]
            return int(slurm.get("jobs", 2) * slurm.get("cores", 1))
        if self.is_remote:
            return sum(worker.threads for worker in self.start().workers())
        return self.cores

    def start(self) -> Watch:
        with self._starting:
            if self._watch is None and self.failure is None:
                try:
                    self._connect()
                except (RunError, InputError) as error:
                    self._end(error)
                except Exception as error:
                    self._end(RunError(f"cluster: it could not be started ({error})."))
            if self.failure is not None:
                raise self.failure
            assert self._watch is not None
            return self._watch

    def abandon(self) -> None:
        """Fail every task, those that are running and any that come later."""
        self._end(RunError("The run was interrupted."))

    def close(self) -> None:
        self._end(RunError("The cluster has been closed."))
        watch, source, self._watch, self._source = self._watch, self._source, None, None
        if watch is not None:
            watch.thread.join()
            with contextlib.suppress(TimeoutError):  # A lost scheduler cannot answer.
                watch.client.close(timeout=5)
        if source is not None:
            source.close()

    def _end(self, reason: Exception) -> None:
        with contextlib.suppress(InvalidStateError):  # The first reason stands.
            self._ended.set_result(reason)

    def _connect(self) -> None:
        self.scratch.mkdir(parents=True, exist_ok=True)
        if "slurm" in self.settings:
            self._source = Slurm(self.settings, self.worker_mb, self.scratch)
        elif self.is_remote:
            self._source = Running(self.settings, self.folder)
        else:
            self._source = Embedded(self.settings, self.cores, self.scratch)
        self._watch = watch = Watch(self._source.connect(), self._source, self._ended, self._end)
        watch.thread.start()
        if isinstance(self._source, Running):
            watch.result(watch.counted(lambda: watch.client.wait_for_workers(1)))
            watch.result(check_workers(watch.client), SILENCE_SECONDS)

    async def _run_all(self, watch: Watch, payloads: list[bytes]) -> list[Any]:
        """A remote worker may end at any time, and its results with it, so each is fetched at once.

        Here they are fetched together, which is quicker.
        """
        batches = [[payload] for payload in payloads] if self.is_remote else [payloads]
        running = [watch.counted(partial(self._run, watch, batch)) for batch in batches]
        return [result for results in await asyncio.gather(*running) for result in results]

    async def _run(self, watch: Watch, payloads: list[bytes]) -> Any:
        from distributed import KilledWorker

        futures = []
        try:
            futures = watch.client.map(run_task, payloads, pure=False)
            return await watch.client.gather(futures)
        except KilledWorker as error:
            raise RunError(
                f"{error.allowed_failures + 1} workers in turn ended while they had one of its "
                f"tasks. {watch.source.if_task_kills}"
            ) from None
        except VersionMismatch as error:
            self._end(error)
        except Exception:
            if any(future.status == "error" for future in futures):  # A task's own.
                raise
            self._end(lost_scheduler())
        finally:
            for future in futures:
                future.release()
        raise self._ended.result()
