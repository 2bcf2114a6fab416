"""CPU seconds of REML beside r-mmrm's in the same run. Exits with 1 if a target is missed.

Both sides start from data in memory with their code loaded, on one thread.
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import mnarflow
import numpy as np
import pandas as pd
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
    """The target is to be `speedup` times as fast as mmrm, or else to take `most` seconds."""

    name: str
    seconds: float
    mmrm_seconds: float | None = None
    speedup: float = 1.0
    most: float = 60.0

    @property
    def limit(self) -> float:
        return self.most if self.mmrm_seconds is None else self.mmrm_seconds / self.speedup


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


def jackknifed(frame: pd.DataFrame, **keys: object) -> pd.DataFrame:
    """From the data frame to the table at every visit."""
    columns = {"subject": "PATIENT", "visit": "VISIT", "outcome": "CHANGE", "arm": "THERAPY"}
    fit = mnarflow.reml(frame, control="PLACEBO", mean="visit * (arm + BASVAL)", **columns)
    return mnarflow.sensitivity_analysis(fit, "jump_to_reference", estimator="jackknife", **keys)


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
    frame = pd.read_csv(shared / "data" / "antidepressant_dia.csv")
    whole = cpu_seconds(lambda: jackknifed(frame))
    line = np.linspace(-5, 5, 21)
    grid = cpu_seconds(lambda: jackknifed(frame, delta={"DRUG": line, "PLACEBO": line}), 3)
    return [
        Timing("antidepressant: fit with Kenward-Roger", fit, mmrm["fit"], 10),
        Timing("antidepressant: fit and 172 refits", refits, mmrm["refits"], 150),
        Timing("antidepressant: jackknifed jump to reference", whole, mmrm["refits"], 100),
        Timing("the same on a 21 x 21 grid of deltas", grid, most=2.0),
    ]


def large_timing(gaps: float) -> Timing:
    cells, arm, _ = random_trial(1, (1000, 1000), visits=10, gaps=gaps)
    subject, visit = np.indices(cells.y.shape).reshape(2, -1)
    frame = pd.DataFrame({"PATIENT": subject, "VISIT": visit, "CHANGE": cells.y.ravel()})
    frame["THERAPY"] = np.array(["PLACEBO", "DRUG"])[arm[subject]]
    frame["BASVAL"] = cells.design[subject, 0, 20]
    seconds = cpu_seconds(lambda: jackknifed(frame), repeats=1)
    return Timing(f"2,000 x 10, {gaps:.0%} gaps: jackknifed jump to reference", seconds)


def many_visits_timing() -> Timing:
    """mmrm has only the fit to make, and is stopped at ten times our time."""
    cells, _, times = random_trial(1, (150, 150), visits=30)
    row = np.eye(cells.design.shape[2])[[59]]
    seconds = cpu_seconds(
        lambda: infer(fit_reml(cells, "unstructured", times), row, "kenward_roger"), 1
    )
    name = f"300 x 30: a fit, in {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB"
    try:
        [mmrm] = run_mmrm("once", [mmrm_case(cells, "us", times, row)], 10 * seconds)
    except subprocess.TimeoutExpired:
        return Timing(f"{name} (mmrm was stopped)", seconds, 10 * seconds)
    return Timing(name, seconds, mmrm["fit"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[3] / "shared")
    shared = parser.parse_args().shared
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # For R.
    with threadpool_limits(1):
        timings = [many_visits_timing(), *antidepressant_timings(shared)]
        timings += [large_timing(0.0), large_timing(0.05)]
    print("| task | CPU seconds | mmrm | times as fast | target | met |\n" + "|---" * 6 + "|")
    for timing in timings:
        peer = f"| | under {timing.most:g} s"
        if timing.mmrm_seconds is not None:
            ratio = timing.mmrm_seconds / timing.seconds
            peer = f"{timing.mmrm_seconds:.3g} | {ratio:.0f} | {timing.speedup:g} times"
        met = "yes" if timing.seconds <= timing.limit else "NO"
        print(f"| {timing.name} | {timing.seconds:.3g} | {peer} | {met} |")
    return int(any(timing.seconds > timing.limit for timing in timings))


if __name__ == "__main__":
    sys.exit(main())
