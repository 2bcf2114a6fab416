"""How a grid and a study gain from more workers: the serial share, and a replay. Linux only.

The real workflow runs twice against a scheduler in this process. First one Dask worker does the
tasks, and their results and CPU seconds are kept. Then 64 workers replay them: each sleeps for a
task's seconds and returns its result. So the run's own process does all its real work, and the
workers' share is as on 64 cores. The study replays its first replicates in turn.
"""

import argparse
import functools
import io
import logging
import pickle
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path
from typing import Any

import distributed
import psutil
import yaml
from mnarflow.run import study_run
from mnarflow.run.cluster import task
from mnarflow.run.cluster.source import LOOPBACK, configure_dask

from benchmarks import wall

WORKERS, REPLICATES, MEASURED_REPLICATES = 64, 1000, 40
STUDY = Path(__file__).parents[1] / "config" / "studies" / "power.yaml"
_run_task, _run_replicate = task.run_task, study_run.run_replicate


class Tape:
    """Tasks' results and CPU seconds. `spent` adds up the seconds of the latest run."""

    def __init__(self) -> None:
        self.kept: dict[Any, tuple[Any, float]] = {}
        self.seen: Counter[Any] = Counter()
        self.spent, self.lock = 0.0, threading.Lock()

    def rewind(self) -> None:
        self.seen.clear()
        self.spent = 0.0

    def play(self, key: Any, function: Any, *arguments: Any) -> Any:
        if key in self.kept:
            time.sleep(self.kept[key][1])
        else:
            began = time.thread_time()
            self.kept[key] = function(*arguments), time.thread_time() - began
        with self.lock:
            self.spent += self.kept[key][1]
        return self.kept[key][0]

    def run_task(self, payload: bytes) -> Any:
        """A task is known by its function, its model, and how many such came before it."""
        stream = io.BytesIO(payload)
        pickle.load(stream)
        function, arguments = pickle.load(stream)
        if function.__module__ == study_run.__name__:
            return _run_task(payload)
        kind = function.__name__, *map(_name_of, arguments)
        with self.lock:
            self.seen[kind] += 1
            key = kind, self.seen[kind]
        return self.play(key, _run_task, payload)

    def run_replicate(self, scenario: Any, number: int) -> Any:
        measured = (number - 1) % MEASURED_REPLICATES + 1
        tables = self.play((scenario.name, measured), _run_replicate, scenario, measured)
        return {name: table.assign(replicate=number) for name, table in tables.items()}


def _name_of(argument: Any) -> str:
    named = getattr(argument, "spec", argument)
    return str(getattr(named, "id", getattr(named, "__name__", "")))


def run_on(workers: int, command: list[Any], sections: dict[str, Any]) -> tuple[float, float]:
    """The wall seconds of a run, and the CPU seconds of its own process."""
    with (
        tempfile.TemporaryDirectory() as name,
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=False,
            protocol="tls://",
            host="127.0.0.1",
            security=(security := distributed.Security.temporary()),
            dashboard_address=LOOPBACK,
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        folder = Path(name)
        (folder / "cert.pem").write_text(security.tls_client_cert)
        (folder / "key.pem").write_text(security.tls_client_key)
        tls = {"ca_file": "cert.pem", "cert": "cert.pem", "key": "key.pem"}
        sections = sections | {"cluster": {"scheduler": cluster.scheduler_address, "tls": tls}}
        (folder / "config.yaml").write_text(yaml.safe_dump(sections, sort_keys=False))
        before = sum(psutil.Process().cpu_times()[2:4])
        kind, *options = command
        seconds = wall.seconds(
            "-m", "mnarflow", kind, folder / "config.yaml", "--out", folder / "out", *options
        )
        return seconds, sum(psutil.Process().cpu_times()[2:4]) - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("grid", "study"), help="left out: both")
    part, tape = parser.parse_args().part, Tape()
    configure_dask()
    # Under its own name, as the scheduler passes a function on by that.
    task.run_task = functools.wraps(_run_task)(lambda payload: tape.run_task(payload))
    study_run.run_replicate = tape.run_replicate
    sys.setswitchinterval(0.001)  # The workers share this process.
    study = yaml.safe_load(STUDY.read_text())
    del study["scenarios"]["few"]
    cases = {
        "grid": (wall.hundred_models(), ["run"], ["run"]),
        "study": (
            study,
            ["study", "--replicates", MEASURED_REPLICATES],
            ["study", "--replicates", REPLICATES],
        ),
    }
    for name, (sections, measured, replayed) in cases.items():
        if part in (None, name):
            run_on(1, measured, sections)
            tape.rewind()
            seconds, serial = run_on(WORKERS, replayed, sections)
            print(
                f"{name}: {tape.spent:.0f} CPU s of tasks and {serial:.1f} in the run's own "
                f"process, a serial share of {serial / (serial + tape.spent):.1%}. Replayed on "
                f"{WORKERS} workers it takes {seconds:.1f} s, which is {tape.spent / seconds:.1f} "
                "times as fast as one worker."
            )


if __name__ == "__main__":
    main()
