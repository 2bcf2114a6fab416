"""Small trials of a time to an event, and ways to put a config to them."""

import warnings

import mnarflow
import numpy as np
import pandas as pd

DATA = {"subject": "id", "outcome": "AVAL", "arm": "arm", "control": "placebo", "better": "higher"}
FREE = {"family": "time_to_event", "mean": "arm", "hazard_by": "arm"}
PLANNED = 12.0


def trial(n=240, seed=1, arms=("placebo", "drug"), digits=1):
    """Times are rounded, so that many are tied."""
    rng = np.random.default_rng(seed)
    arm, age, region = np.resize(arms, n), rng.normal(60, 10, n), rng.choice(["EU", "US"], n)
    risk = np.exp(-2 - 0.5 * (arm != "placebo") + 0.03 * (age - 60) + 0.5 * (region == "US"))
    event, left = rng.exponential(1 / risk), np.minimum(rng.exponential(25, n), PLANNED)
    why = np.where(rng.random(n) < 0.5, "Adverse event", "Moved")
    return pd.DataFrame(
        {"id": np.arange(n), "arm": arm, "age": age, "region": region}
        | {"AVAL": np.ceil(np.minimum(event, left) * 10**digits) / 10**digits}
        | {"CNSR": (event > left) * 1, "why": np.where(left < np.minimum(event, PLANNED), why, "")}
    )


def config(data=None, outcome=FREE, **sections):
    return {
        "data": DATA | (data or {}),
        "outcomes": {"m": outcome},
        "sampler": {"chains": 2, "min_ess": 300},
    } | sections


def analysis(method="mar", **keys):
    return {"model": "m--ignorable", "method": method, **keys}


def run(frame, *arguments, **keys):
    with warnings.catch_warnings(action="ignore"):
        return mnarflow.run_plan(config(*arguments, **keys), frame)


def row(report, **labels):
    table = report.tables["estimates"]
    (found,) = table[(table[list(labels)] == list(labels.values())).all(axis=1)].itertuples()
    return found
