"""Completed sets of times beside R's survival, a tipping map, and growth with the trial's size.

python -m benchmarks.survival [RSCRIPT]
"""

import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import mnarflow
import numpy as np
import pandas as pd
from mnarflow.analysis.estimands.asking import question_of
from mnarflow.analysis.survival.sets import ImputedTimes, analysis_of
from mnarflow.analysis.survival.withdrawals import LaterTimes
from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.inference.posterior import Fit
from mnarflow.model.families.scales import TIME

TRIAL = Path(__file__).parents[2] / "shared" / "data" / "codebreak200.csv"
KEYS = {"subject": "SUBJID", "outcome": "AVAL", "status": "EVENT", "event": 1, "arm": "TRT01P"}
KEYS |= {"control": "docetaxel", "planned_exposure": "MAXAVAL", "better": "higher"}
KEYS |= {"family": "time_to_event", "mean": "arm", "hazard_by": "arm"}
SETS = 1000
IN_R = """
library(survival)
d <- read.csv(commandArgs(TRUE)[1]); sets <- split(d, d$set)
seconds <- system.time(found <- sapply(sets, function(s) {
  curves <- summary(survfit(Surv(time, event) ~ arm, s), rmean = 12)$table
  c(coef(coxph(Surv(time, event) ~ arm, s)), diff(curves[, "rmean"]))
}))[["user.self"]]
cat(seconds, format(rowMeans(found), digits = 10))
"""


def seconds(work, repeats=5):
    """The least CPU time, after a first call that compiles."""
    work()
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def beside_r(fit, rscript):
    outcome, panel = fit.model.outcome, fit.panel
    left, values = panel.withdrew, fit.values(SETS)[:SETS]
    later = LaterTimes(outcome, left, left & False, values, np.random.default_rng(1))
    times = later.times(np.zeros(left.sum()))
    imputed = ImputedTimes(np.minimum(times, later.planned), times <= later.planned)
    specs = EstimandSpec(measure="hazard_ratio"), EstimandSpec(measure="rmst_difference", until=12)

    def analyse():
        analyses = (analysis_of(panel, question_of(spec, panel, TIME), left) for spec in specs)
        return [each(imputed).estimates[:, -1].mean() for each in analyses]

    time, event = (np.tile(each, (SETS, 1)) for each in panel.follow_up[:2])
    time[:, left], event[:, left] = imputed[:2]
    sets = {"set": np.repeat(range(SETS), left.size), "arm": np.tile(panel.arm, SETS)}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sets.csv"
        pd.DataFrame(sets | {"time": time.ravel(), "event": event.ravel() * 1}).to_csv(path)
        printed = subprocess.run(
            [rscript, "-e", IN_R, path], capture_output=True, text=True, check=True
        )
    theirs, *answers = map(float, printed.stdout.split())
    ours = seconds(analyse)
    print(f"{SETS} sets: {ours:.4f} s, R {theirs:.2f} s, ratio {theirs / ours:.0f}")
    print(
        "  largest difference in the mean estimates: "
        f"{np.abs(np.subtract(analyse(), answers)).max():.1e}"
    )


def ranked_trial(size):
    rng = np.random.default_rng(1)
    died, y = rng.random(size) < 0.2, rng.normal(size=size)
    frame = pd.DataFrame(
        {"arm": np.arange(size) % 2, "DTHDY": np.where(died, rng.integers(2, 99, size), np.nan)}
    )
    frame["y"] = np.where(died | (rng.random(size) < 0.2), np.nan, y)
    return mnarflow.fit(frame, outcome="y", arm="arm", control=0, mean="arm", better="higher")


def main():
    warnings.simplefilter("ignore")
    frame = pd.read_csv(TRIAL)
    fit = mnarflow.fit(frame, **KEYS)
    beside_r(Fit.of(fit), sys.argv[1] if sys.argv[1:] else "Rscript")
    line = np.linspace(-2, 2, 21).round(1).tolist()
    grid = {"delta": {"sotorasib": line, "docetaxel": line}, "draws": 500}
    print(
        "21 × 21 map: "
        f"{seconds(lambda: mnarflow.sensitivity_analysis(fit, 'delta', **grid), 1):.1f} s"
    )
    ranked = {"e": {"strategies": {"death": "composite"}, "measure": "win_odds"}}
    for size in (2000, 20_000):
        larger = frame.sample(size, replace=True, random_state=1).assign(SUBJID=range(size))
        larger["AVAL"] *= np.random.default_rng(1).uniform(0.98, 1, size)
        times = partial(
            mnarflow.sensitivity_analysis,
            mnarflow.fit(larger, **KEYS),
            "jump_to_reference",
            draws=200,
        )
        wins = partial(
            mnarflow.sensitivity_analysis, ranked_trial(size), "mar", draws=200, estimands=ranked
        )
        print(
            f"{size} subjects, 200 sets: times {seconds(times, 2):.2f} s, win odds "
            f"{seconds(wins, 2):.2f} s"
        )


if __name__ == "__main__":
    main()
