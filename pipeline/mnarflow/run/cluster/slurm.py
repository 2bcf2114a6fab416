"""Workers in Slurm jobs, which are replaced as they end and released when they are idle.

dask-jobqueue writes each job's script. Its own scaling is not used, as that neither sees a job end
before its workers join nor says that `sbatch` refused one.
"""

import atexit
import contextlib
import logging
import math
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mnarflow.core.errors import RunError
from mnarflow.run.cluster import slurm_job
from mnarflow.run.cluster.source import LOOPBACK, Source, Worker, configure_dask
from mnarflow.run.console.progress import announce

IDLE_SECONDS = 60.0
QUEUE_SECONDS = 15.0
"""The wait between calls of `squeue`, after `sbatch` refuses, and for a dead worker to return."""

_TRIES = 3


@dataclass
class Job:
    id: slurm_job.JobId
    tasks_finished_before: int
    needed_at: float = field(default_factory=time.monotonic)
    workers_seen_at: float | None = None
    state: str = ""


class Slurm(Source):
    default_timeout = 3600.0
    if_no_worker = (
        "Raise cluster.timeout, or ask for less. If a job is running, its node may not reach this "
        "one: set cluster.slurm.interface."
    )
    if_task_kills = (
        "Raise cluster.slurm.walltime or cluster.slurm.memory. The jobs' logs say which."
    )

    def __init__(self, settings: Mapping[str, Any], worker_mb: int, scratch: Path) -> None:
        super().__init__(settings)
        self.options = {"walltime": "01:00:00", **settings["slurm"]}
        self.most_jobs = int(self.options.pop("jobs", 2))
        self.options["cores"] = int(self.options.get("cores", 1))
        self.options["memory"] = slurm_job.job_memory(self.options, worker_mb)
        self.logs = scratch.parents[1] / "logs"
        self.jobs: dict[str, Job] = {}  # By the name that begins their workers' names.
        self._private = Path(tempfile.mkdtemp(dir=scratch))
        self._key, self._cert = self._private / "key.pem", self._private / "cert.pem"
        self._scheduler: Any = None
        self._submitted = self._finished = 0
        self._setbacks: list[str] = []  # Since a task last finished.
        self._queue_read_at, self._refused_at = time.monotonic(), -math.inf

    def connect(self) -> Any:
        if not shutil.which("sbatch"):
            raise RunError("cluster.slurm: sbatch was not found. Run this on a Slurm login node.")
        configure_dask()
        slurm_job.job_class()
        import distributed

        # A certificate made for this run keeps other users of the network out.
        security = distributed.Security.temporary()
        self._key.write_text(security.tls_worker_key)
        self._cert.write_text(security.tls_worker_cert)
        self.logs.mkdir(exist_ok=True)
        interface = self.options.get("interface", slurm_job.site_setting("interface"))
        options = {"protocol": "tls://", "port": 0, "security": security, "interface": interface}
        options |= {"dashboard": False, "dashboard_address": LOOPBACK}
        self._scheduler = distributed.SpecCluster(
            scheduler={"cls": distributed.Scheduler, "options": options},
            security=security,
            silence_logs=logging.CRITICAL,
        )
        atexit.register(self._cancel_all)
        self._top_up(self.most_jobs)
        if not self.jobs:
            raise RunError(f"cluster.slurm: {self._setbacks[-1]}")
        announce(f"Submitted {len(self.jobs)} of {self.most_jobs} Slurm jobs, {self._request()}.")
        return distributed.Client(self._scheduler, set_as_default=False)

    def close(self) -> None:
        self._cancel_all()
        atexit.unregister(self._cancel_all)
        if self._scheduler is not None:
            self._scheduler.close()
        shutil.rmtree(self._private, ignore_errors=True)

    def awaited(self) -> str:
        states = Counter(job.state or "submitted" for job in self.jobs.values())
        listed = ", ".join(f"{count} {state}" for state, count in states.items())
        return f"Slurm to start workers (jobs: {listed or 'none'})"

    def tend(self, workers: Sequence[Worker], waiting: int, finished: int) -> None:
        if finished > self._finished:
            self._finished, self._setbacks = finished, []
        tasks: Counter[str] = Counter()
        for worker in workers:
            tasks[name := worker.name.split("-")[0]] += worker.tasks
            if name in self.jobs:
                self.jobs[name].workers_seen_at = time.monotonic()
        self._forget_ended(present=set(tasks))
        wanted = min(self.most_jobs, math.ceil(waiting / self.options["cores"]))
        self._release_idle(wanted, tasks)
        if len(self._setbacks) < _TRIES * wanted:
            self._top_up(wanted)
        elif wanted and not self.jobs:
            raise RunError(
                f"cluster.slurm: {len(self._setbacks)} jobs in a row finished no task. "
                + self._setbacks[-1]
            )

    def _forget_ended(self, present: set[str]) -> None:
        now = time.monotonic()
        absent = {name: job for name, job in self.jobs.items() if name not in present}
        ended = {
            name
            for name, job in absent.items()
            if job.workers_seen_at is not None and now - job.workers_seen_at > QUEUE_SECONDS
        }
        if absent and now - self._queue_read_at > QUEUE_SECONDS:
            self._queue_read_at = now
            with contextlib.suppress(RunError):  # A busy Slurm often fails to answer.
                states = slurm_job.queue_states([job.id for job in absent.values()])
                ended |= {name for name, job in absent.items() if job.id not in states}
                for job in absent.values():
                    job.state = _in_words(states.get(job.id, ""))
        for name in sorted(ended):
            job = self.jobs[name]
            announce(f"Slurm job {job.id} has ended.")
            if job.tasks_finished_before == self._finished:  # The run got nowhere in its life.
                self._setbacks.append(self._why_ended(job))
        self._cancel(ended)  # It may have lost its workers and still hold its node.

    def _why_ended(self, job: Job) -> str:
        log = self.logs / f"{slurm_job.site_setting('name')}-{job.id}.err"
        if job.workers_seen_at is not None:
            return f"Raise cluster.slurm.walltime or cluster.slurm.memory. {log} says which."
        return (
            f"The last ended before its workers joined, and {log} says why. The nodes need this "
            "Python and the output folder, and must reach this machine (cluster.slurm.interface)."
        )

    def _release_idle(self, wanted: int, tasks: Counter[str]) -> None:
        now = time.monotonic()
        most_useful = sorted(self.jobs, key=lambda name: (-tasks[name], name not in tasks))
        for rank, name in enumerate(most_useful):
            if rank < wanted or tasks[name]:
                self.jobs[name].needed_at = now
        idle = {name for name, job in self.jobs.items() if now - job.needed_at > IDLE_SECONDS}
        self._cancel(idle)

    def _top_up(self, wanted: int) -> None:
        """Submit jobs up to the number wanted. A site may allow fewer, so a refusal is noted."""
        address = self._scheduler.scheduler_address
        while len(self.jobs) < wanted and time.monotonic() - self._refused_at > QUEUE_SECONDS:
            self._submitted += 1
            name = f"job{self._submitted}"
            text = slurm_job.job_script(address, name, self.options, self._key, self._cert)
            script = self._private / f"{name}.sh"
            script.write_text(text)
            try:
                self.jobs[name] = Job(slurm_job.submit(script, self.logs), self._finished)
            except RunError as error:
                self._refused_at = time.monotonic()
                self._setbacks.append(
                    f"Slurm refused a job {self._request()} ({error}). Change cluster.slurm to "
                    "what this site allows."
                )

    def _request(self) -> str:
        template = "with cores: {cores}, memory: {memory} and walltime: {walltime}"
        return template.format(**self.options)

    def _cancel(self, names: set[str]) -> None:
        # A job that this misses ends by itself, when it finds that the scheduler has gone.
        with contextlib.suppress(RunError):
            slurm_job.cancel([self.jobs.pop(name).id for name in names])

    def _cancel_all(self) -> None:
        self._cancel(set(self.jobs))


def _in_words(state: str) -> str:
    """A job's state in words: `PENDING Resources` becomes `pending for Resources`."""
    name, _, reason = state.partition(" ")
    return name.lower() + (f" for {reason}" if reason not in ("", "None") else "")
