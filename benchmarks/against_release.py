"""What a user waits for, as ratios to a released commit's in the same run. Linux only.

The two take turns, so that a change in the machine's speed falls on both alike.
"""

import argparse
import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import psutil
import yaml

from benchmarks import wall

ROOT = Path(__file__).parents[1]
ONE_MODEL = Path(__file__).with_name("one.yaml")


def afresh(config: Path, out: Path, **variables: str) -> float:
    shutil.rmtree(out, ignore_errors=True)
    return wall.run(out, 2, config, **variables)


def again(out: Path, **variables: str) -> float:
    return wall.run(out, 2, ONE_MODEL, **variables)


def check(out: Path, **variables: str) -> float:
    return wall.seconds("-m", "mnarflow", "check", ONE_MODEL, **variables)


def cpu_of_a_hundred(out: Path, **variables: str) -> float:
    """Of every process of the run. Its workers are not its children, so they are watched."""
    shutil.rmtree(out, ignore_errors=True)
    (config := out.with_suffix(".yaml")).write_text(yaml.safe_dump(wall.hundred_models()))
    command = [sys.executable, "-m", "mnarflow", "run", config, "--out", out, "--cores", "2"]
    quiet, spent = subprocess.DEVNULL, {}
    run = psutil.Popen(command, stdout=quiet, stderr=quiet, env=os.environ | variables)
    while run.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            for process in (run, *run.children(recursive=True)):
                spent[process.pid] = sum(process.cpu_times()[:2])
        time.sleep(0.2)
    if run.returncode:
        raise subprocess.CalledProcessError(run.returncode, command)
    return sum(spent.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="ecb9082")
    parser.add_argument("--turns", type=int, default=5, help="of each short case")
    arguments = parser.parse_args()
    cases = {
        "twelve models, with the kernels to compile": (partial(afresh, wall.CONFIG), 1),
        "twelve models": (partial(afresh, wall.CONFIG), 1),
        "one model with jump to reference": (partial(afresh, ONE_MODEL), arguments.turns),
        "the same, up to date": (again, arguments.turns),
        "check": (check, arguments.turns),
        "CPU seconds of a hundred models": (cpu_of_a_hundred, 1),
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", arguments.commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)

        def timed(case: Callable[..., float], version: str, root: Path) -> float:
            cache, code = str(folder / f"{version}-kernels"), str(root / "pipeline")
            return case(folder / version, PYTHONPATH=code, MNARFLOW_CACHE=cache)

        for label, (case, turns) in cases.items():
            pairs = [
                (timed(case, "released", folder), timed(case, "current", ROOT))
                for _ in range(turns)
            ]
            released, current = map(statistics.median, zip(*pairs, strict=True))
            ratios = [new / old for old, new in pairs]
            print(
                f"{label}: released {released:.1f} s, current {current:.1f} s, ratio "
                f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
                flush=True,
            )


if __name__ == "__main__":
    main()
