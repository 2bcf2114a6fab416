"""Joint models beside Stan, in effective draws per CPU second, and as a trial grows.

STAN_PREFIX=PREFIX python -m benchmarks.joint
"""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from mnarflow.api.arguments import clean_frame
from mnarflow.inference.diagnostics import diagnose
from mnarflow.model.own_times.model import model_of

from benchmarks.speed.__main__ import SEEDS, rate, run_ours, spread
from benchmarks.speed.stan import Stan

DATA, OUT = Path(__file__).parents[2] / "shared" / "data", Path("build/joint").resolve()
LINE = {"mean": "time * arm", "random": "1 + time", "hazard": "arm + value"}
TRIALS = {
    "aids": {"subject": "patient", "time": "obstime", "outcome": "CD4", "arm": "drug"}
    | {"control": "ddC", "follow_up": "Time", "status": "death", "event": 1, "knots": [6, 11, 14]},
    "pbc2": {"subject": "id", "time": "year", "outcome": "serBilir", "transform": "log"}
    | {"arm": "drug", "control": "placebo", "follow_up": "years", "status": "status"}
    | {"event": ["dead", "transplanted"], "knots": [2, 4, 7]},
}


def prepared(frame, keys):
    config, cleaned = clean_frame(frame, None, None, LINE | keys)
    return SimpleNamespace(spec=config.models[0]), cleaned.panel


def stan_data(case, panel):
    (time, y, end), arm = panel.measurements, panel.arm * 1.0
    knots = model_of(panel, case.spec).missingness.knots
    edges = np.minimum([0, *knots, np.inf], end.time[:, None])
    subject, piece = np.nonzero(np.diff(edges) > 0)
    left, one = np.flatnonzero(end.event), np.ones(arm.size)
    sums = {"n": 0 * y + 1, "st": time, "stt": time**2, "sy": y, "sty": time * y, "syy": y**2}
    return {name: np.nansum(cells, axis=1) for name, cells in sums.items()} | {
        "N": arm.size,
        "P": 4,
        "K": knots.size + 1,
        "M": subject.size,
        "E": left.size,
        "at_zero": np.column_stack([one, 0 * one, arm - 0.5, 0 * one]),
        "per_time": np.column_stack([0 * one, one, 0 * one, arm - 0.5]),
        "w": arm - 0.5,
        "end": end.time,
        "subject": subject + 1,
        "piece": piece + 1,
        "from": edges[subject, piece],
        "span": np.diff(edges)[subject, piece],
        "left": left + 1,
        "last_piece": np.searchsorted(knots, end.time[left]) + 1,
        "centre": np.nanmean(y[left]),
    }


def beside_stan(name):
    case, panel = prepared(pd.read_csv(DATA / f"{name}.csv"), TRIALS[name])
    run_ours(case, panel, 0, draws=10)  # Compiles.
    ours = [run_ours(case, panel, seed) for seed in SEEDS]
    (folder := OUT / name).mkdir(parents=True, exist_ok=True)
    stan = Stan("joint", lambda panel: stan_data(case, panel), chains=2, warmup=300)
    theirs = []
    for seed in SEEDS:
        nodes, seconds = stan.sample(panel, seed, folder)
        theirs.append(diagnose(np.concatenate(list(nodes.values()), axis=2))[1].min() / seconds)
    ratios = [rate(run) / other for run, other in zip(ours, theirs, strict=True)]
    value = nodes["alpha"][..., 1]
    print(
        f"{name}: ours {spread([rate(run) for run in ours])}, Stan {spread(theirs)}, ratio "
        f"{spread(ratios)}; association "
        f"{np.round(ours[0]['parameters']['hazard:value'][:2], 3)} and {value.mean():.3f} "
        f"({value.std():.3f})",
        flush=True,
    )


def growth():
    """Of the AIDS trial's subjects, drawn with replacement."""
    aids = pd.read_csv(DATA / "aids.csv").set_index("patient")
    for size in (2_000, 20_000):
        drawn = np.random.default_rng(1).choice(aids.index.unique(), size)
        frame = aids.loc[drawn].reset_index(drop=True)
        frame["patient"] = np.repeat(range(size), aids.index.value_counts()[drawn])
        run = run_ours(*prepared(frame, TRIALS["aids"]), 1)
        print(f"{size:,} subjects: {1000 / rate(run):.1f} ms for each effective draw", flush=True)


if __name__ == "__main__":
    for name in TRIALS:
        beside_stan(name)
    growth()
