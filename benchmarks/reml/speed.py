"""CPU seconds of REML beside r-mmrm's in the same run. Exits with 1 if a target is missed.

Both sides start from data in memory with their code loaded, on one thread.
"""

import argparse
import os
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mnarflow.core.types import Floats
from mnarflow.inference.reml.contrasts import infer
from mnarflow.inference.reml.fit import fit_reml
from mnarflow.inference.reml.jackknife import Refits, leave_one_out
from mnarflow.model.likelihood.protocol import Cells
from threadpoolctl import threadpool_limits

from benchmarks.reml.peer import mmrm_case, run_mmrm
from benchmarks.reml.trials import antidepressant, random_trial


@dataclass(frozen=True)
class Timing:
    """The target is to be `speedup` times as fast as mmrm, or else to take under a minute."""

    name: str
    seconds: float
    mmrm_seconds: float | None = None
    speedup: float = 1.0

    @property
    def limit(self) -> float:
        return 60.0 if self.mmrm_seconds is None else self.mmrm_seconds / self.speedup


def cpu_seconds(work: Callable[[], object], repeats: int = 9) -> float:
    """The median over `repeats` calls."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return statistics.median(seconds)


def fit_and_refit(cells: Cells, times: Floats) -> Refits:
    return leave_one_out(fit_reml(cells, "unstructured", times), np.arange(len(cells.y)))


def antidepressant_timings(shared: Path) -> list[Timing]:
    cells, times = antidepressant(shared), np.arange(4.0)
    last_difference = np.zeros((1, 12))
    last_difference[0, [4, 7]] = 1
    [mmrm] = run_mmrm("speed", [mmrm_case(cells, "us", times, last_difference)])
    if "error" in mmrm:
        raise SystemExit(f"mmrm failed: {mmrm['error']}")

    # Speed counts only if the answers are the same.
    ses = np.sqrt(np.diag(fit_reml(cells, "unstructured", times).coefficient_covariance))
    gap = np.abs((fit_and_refit(cells, times).coefficients - mmrm["coefficients"]) / ses).max()
    print(f"The refits' coefficients are within {gap:.1e} standard errors of mmrm's.\n")
    if not gap < 1e-3:
        raise SystemExit("The refits disagree with mmrm's.")

    fit = cpu_seconds(
        lambda: infer(fit_reml(cells, "unstructured", times), last_difference, "kenward_roger")
    )
    refits = cpu_seconds(lambda: fit_and_refit(cells, times))
    # Whatever else is measured against mmrm's refits, such as a whole analysis, is a row here.
    return [
        Timing("antidepressant: fit with Kenward-Roger", fit, mmrm["fit"], 10),
        Timing("antidepressant: fit and 172 refits", refits, mmrm["refits"], 150),
    ]


def large_timing(gaps: float) -> Timing:
    cells, _, times = random_trial(1, (1000, 1000), visits=10, gaps=gaps)
    seconds = cpu_seconds(lambda: fit_and_refit(cells, times), repeats=1)
    return Timing(f"2,000 x 10, 30 columns, {gaps:.0%} gaps: fit and refits", seconds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[3] / "shared")
    shared = parser.parse_args().shared
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # For R.
    with threadpool_limits(1):
        timings = [*antidepressant_timings(shared), large_timing(0.0), large_timing(0.05)]
    print("| task | CPU seconds | mmrm | times as fast | target | met |\n" + "|---" * 6 + "|")
    for timing in timings:
        peer = "| | under 60 s"
        if timing.mmrm_seconds is not None:
            ratio = timing.mmrm_seconds / timing.seconds
            peer = f"{timing.mmrm_seconds:.3g} | {ratio:.0f} | {timing.speedup:g} times"
        met = "yes" if timing.seconds <= timing.limit else "NO"
        print(f"| {timing.name} | {timing.seconds:.3g} | {peer} | {met} |")
    return int(any(timing.seconds > timing.limit for timing in timings))


if __name__ == "__main__":
    sys.exit(main())
