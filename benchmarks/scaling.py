"""How a grid gains from more workers: two cores against one, and the serial share. Linux only.

The main process runs Snakemake, the scheduler, the tables and the report under one interpreter
lock. So its CPU time is a floor under the wall time, however many workers there are.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil
import yaml

from benchmarks import wall

WORKERS = 64


def hundred_models() -> dict[str, Any]:
    """The four outcome models of twelve.yaml, each with 25 fixed coefficients of y."""
    config = yaml.safe_load(wall.CONFIG.read_text())
    config["data"]["file"] = str((wall.CONFIG.parent / config["data"]["file"]).resolve())
    config["missingness"] = {
        f"m{k}": {"dropout": "prev + y", "priors": {"y": f"fixed({(k - 12) / 100})"}}
        for k in range(25)
    }
    return config


def cpu_by_process(config: Path, out: Path) -> tuple[float, float, float]:
    """Of a run on two cores: its wall seconds, and the CPU seconds of the main process and rest."""
    command = [sys.executable, "-m", "mnarflow", "run", config, "--out", out, "--cores", "2"]
    began, spent = time.perf_counter(), {}
    run = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    os.sched_setaffinity(run.pid, sorted(os.sched_getaffinity(0))[:2])
    while run.poll() is None:
        try:
            for process in (run, *run.children(recursive=True)):
                spent[process.pid] = sum(process.cpu_times()[:2])
        except psutil.NoSuchProcess:
            pass
        time.sleep(0.2)
    if run.returncode:
        raise subprocess.CalledProcessError(run.returncode, command)
    main = spent.pop(run.pid)
    return time.perf_counter() - began, main, sum(spent.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--config", type=Path, help="left out: 100 small continuous models")
    parser.add_argument("--two-only", action="store_true", help="skip the run on one core")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, config = Path(name), arguments.config
        if config is None:
            config = folder / "hundred.yaml"
            config.write_text(yaml.safe_dump(hundred_models()))
        two, serial, parallel = cpu_by_process(config, folder / "two")
        total = serial + parallel
        print(f"two cores: {two:.0f} s, with {serial:.0f} of {total:.0f} CPU s in the main process")
        slowest, fastest = total / (serial + parallel / WORKERS), total / serial
        print(
            f"serial share {serial / total:.0%}: {WORKERS} workers would be {slowest:.1f} times as "
            f"fast as one core by Amdahl's law, and {fastest:.1f} at most",
            flush=True,
        )
        if not arguments.two_only:
            one = wall.run(folder / "one", 1, config)
            print(f"one core: {one:.0f} s, so two are {one / two:.2f} times as fast")


if __name__ == "__main__":
    main()
