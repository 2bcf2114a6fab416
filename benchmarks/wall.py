"""Wall time as a user sees it, for twelve models on the antidepressant trial. Linux only."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import yaml

CONFIG = Path(__file__).with_name("twelve.yaml")


def hundred_models() -> dict[str, Any]:
    """The four outcome models of twelve.yaml, each with 25 fixed coefficients of y."""
    config = yaml.safe_load(CONFIG.read_text())
    config["data"]["file"] = str((CONFIG.parent / config["data"]["file"]).resolve())
    config["missingness"] = {
        f"m{k}": {"dropout": "prev + y", "priors": {"y": f"fixed({(k - 12) / 100})"}}
        for k in range(25)
    }
    return config


def seconds(*arguments: object, cores: int = 2, **variables: str) -> float:
    """The whole process tree is held to `cores` processors."""
    allowed, began = sorted(os.sched_getaffinity(0))[:cores], time.perf_counter()
    subprocess.run(
        [sys.executable, *map(str, arguments)],
        check=True,
        capture_output=True,
        env=os.environ | variables,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    return time.perf_counter() - began


def run(out: Path, cores: int = 2, config: Path = CONFIG, **variables: str) -> float:
    return seconds(
        "-m", "mnarflow", "run", config, "--out", out, "--cores", cores, cores=cores, **variables
    )


def stages_in_one_process(out: Path) -> dict[str, float]:
    """CPU seconds of each stage's own work, with no Dask, no Snakemake and nothing left to load."""
    from mnarflow.core.tasks import run_here
    from mnarflow.run.analysis_run import AnalysisRun
    from mnarflow.run.keys import REPORT, TABLES
    from mnarflow.run.request import Request

    for folder in ("loading", "timed"):
        plan, spent = AnalysisRun(Request.of_file(CONFIG, out / folder)), {}
        plan.steps.map_tasks = run_here
        for step in plan.keys:
            if step not in (TABLES, REPORT):
                began = time.process_time()
                plan.work(step, lambda line: None)
                spent[step.stage] = spent.get(step.stage, 0) + time.process_time() - began
    return spent


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cache = {"MNARFLOW_CACHE": str(folder / "cache")}
        times = {
            "cold cache": run(folder / "cold", **cache),
            "two cores": run(folder / "two", **cache),
        }
        times["one core"] = run(folder / "one", 1, **cache)
        times["up to date"] = run(folder / "two", **cache)
        times["--help"] = seconds("-m", "mnarflow", "--help")
        times["check"] = seconds("-m", "mnarflow", "check", CONFIG)
        times["peer: import pandas"] = seconds("-c", "import pandas")
        times["a worker's imports"] = seconds("-c", "import mnarflow.run.cluster.preload")
        for name, value in times.items():
            print(f"{name:22}{value:7.2f} s")
        print(f"two cores are {times['one core'] / times['two cores']:.2f} times as fast as one")
        spent = stages_in_one_process(folder)
        print(
            "CPU seconds by stage:",
            json.dumps({stage: round(cpu, 1) for stage, cpu in spent.items()}),
        )
        print(
            "start-up, Dask, Snakemake and the report on one core: "
            f"{times['one core'] - sum(spent.values()):.1f} s"
        )


if __name__ == "__main__":
    main()
