"""A thread that notices when tasks cannot finish, says why, and ends the wait."""

import asyncio
import threading
import time
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from mnarflow.core.errors import RunError
from mnarflow.run.cluster.source import Source, Worker
from mnarflow.run.console.progress import announce, duration

LOOK_SECONDS = 1.0
QUIET_SECONDS = 3.0
SILENCE_SECONDS = 120.0
"""A scheduler that gives no answer for this long is lost. After an eighth of it the run says so."""


def lost_scheduler() -> RunError:
    return RunError(
        "cluster: the connection to the scheduler was lost, and the same command resumes the run "
        "once a scheduler is running."
    )


class Watch:
    """`ended` is done when the run can use the cluster no more, and its result is the reason."""

    def __init__(
        self,
        client: Any,
        source: Source,
        ended: Future[Exception],
        end: Callable[[Exception], None],
    ) -> None:
        self.client, self.source, self.ended, self.end = client, source, ended, end
        self.waiting = self.finished = 0  # Tasks. Only the client's event loop changes these.
        self.timeout = source.first_timeout
        self._stalled_since: float | None = None
        self._next_notice = QUIET_SECONDS
        self.thread = threading.Thread(target=self._watch, name="watch", daemon=True)
        # When a wait is given up, Dask's helper tasks fail unheeded, and asyncio would print each.
        client.loop.asyncio_loop.set_exception_handler(lambda loop, context: None)

    def result(self, coroutine: Coroutine[Any, Any, Any], seconds: float | None = None) -> Any:
        """Run a coroutine in the client's event loop. Dask's own calls would wait for ever.

        A question to the scheduler must be answered within `seconds`.
        """
        if self.ended.done():
            coroutine.close()
            raise self.ended.result()
        running = asyncio.run_coroutine_threadsafe(coroutine, self.client.loop.asyncio_loop)
        awaited = [running, self.ended]
        if seconds and not wait(awaited, seconds / 8, FIRST_COMPLETED).done:
            seconds -= seconds / 8
            announce(f"Waiting for the scheduler to answer. It gives up in {duration(seconds)}.")
        wait(awaited, seconds, FIRST_COMPLETED)
        if running.done():
            return running.result()
        running.cancel()
        self.end(lost_scheduler())  # Unless it has ended for another reason.
        raise self.ended.result()

    async def counted(self, work: Callable[[], Awaitable[Any]]) -> Any:
        """Await something that needs a worker."""
        self.waiting += 1
        try:
            result = await work()
        finally:
            self.waiting -= 1
        self.finished += 1
        return result

    def workers(self) -> list[Worker]:
        try:
            found: list[Worker] = self.result(self._workers(), SILENCE_SECONDS)
        except OSError:
            self.end(lost_scheduler())
            raise self.ended.result() from None
        return found

    async def _workers(self) -> list[Worker]:
        if self.client.status != "running":
            raise lost_scheduler()
        identity = await self.client.scheduler.identity()
        tasks = await self.client.processing()
        return [
            Worker(
                str(worker["name"]),
                worker["nthreads"],
                len(tasks.get(address, ())),
                worker["status"] == "paused",
                bool(worker["metrics"].get("task_counts", {}).get("executing")),
            )
            for address, worker in identity["workers"].items()
        ]

    def _watch(self) -> None:
        try:
            while not wait([self.ended], LOOK_SECONDS).done:
                workers = self.workers()
                self.source.tend(workers, self.waiting, self.finished)
                self._check(workers)
        except Exception as error:  # Tasks must not be left waiting with no one to watch them.
            self.end(error)

    def _check(self, workers: list[Worker]) -> None:
        if workers:
            self.timeout = self.source.timeout
        if not self.waiting or _can_work(workers):
            self._stalled_since, self._next_notice = None, QUIET_SECONDS
            return
        self._stalled_since = self._stalled_since or time.monotonic()
        waited = time.monotonic() - self._stalled_since
        awaited, fix = self.source.awaited(), self.source.if_no_worker
        if workers:
            awaited = "a worker that Dask has paused, as it is near its memory limit"
            fix = "Start the workers with a higher --memory-limit, or 0 for none."
        if waited >= self.timeout:
            raise RunError(f"cluster: waited {duration(self.timeout)} for {awaited}. {fix}")
        if waited >= self._next_notice:
            announce(f"Waiting for {awaited}. It gives up in {duration(self.timeout - waited)}.")
            self._next_notice = waited + min(max(waited, 30), 600)


def _can_work(workers: list[Worker]) -> bool:
    """Whether tasks can advance. A paused worker finishes one, keeps the rest and begins none."""
    if any(worker.is_executing for worker in workers):
        return True
    paused = [worker for worker in workers if worker.is_paused]
    return len(paused) < len(workers) and not any(worker.tasks for worker in paused)
