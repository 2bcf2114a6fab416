"""Small trials at own times, made with no code of the package, and ways to put a config to them."""

import warnings

import mnarflow
import numpy as np
import pandas as pd
from mnarflow.api.arguments import clean_frame
from mnarflow.model.own_times.model import model_of

DATA = {"subject": "id", "time": "t", "outcome": "y", "arm": "arm", "control": "placebo"}
DATA |= {"follow_up": "end", "status": "why", "event": ["worse", "moved"], "better": "higher"}
LINE = {"mean": "time * arm + x", "random": "1 + time"}
BY_REASON = {"worse": "arm + value + slope", "moved": "x + value:arm"}
SLOPES = {"placebo": -0.5, "drug": -0.2}


def trial(n=120, seed=1, association=-0.5, arms=("placebo", "drug")):
    """Those whose true value is low leave as `worse`. Its hazard is log-linear, and so inverts."""
    rng, rows = np.random.default_rng(seed), []
    for i, arm in enumerate(np.resize(arms, n)):
        x, sex = rng.normal(), "FM"[rng.integers(2)]
        start, slope = 0.5 * x + rng.normal(), SLOPES.get(arm, -0.2) + 0.35 * rng.normal()
        rate, growth = 0.05 * np.exp(association * start), association * slope + 1e-12
        reach = 1 + growth * rng.exponential() / rate
        ends = {"worse": np.log(reach) / growth if reach > 0 else np.inf}
        ends |= {"moved": rng.exponential(25), "stayed": rng.uniform(6, 8)}
        why = min(ends, key=ends.get)
        for t in np.append(0, np.arange(1, 8) + rng.uniform(-0.4, 0.4, 7)):
            if t <= ends[why]:
                rows.append(
                    (i, arm, x, sex, t, start + slope * t + 0.9 * rng.normal(), ends[why], why)
                )
    return pd.DataFrame(rows, columns=["id", "arm", "x", "sex", "t", "y", "end", "why"])


def graded(frame, cuts=(-2, -0.5, 1)):
    return frame.assign(y=np.searchsorted(cuts, frame["y"]))


def model(frame, **keys):
    config, cleaned = clean_frame(frame, None, None, DATA | LINE | keys)
    return model_of(cleaned.panel, config.models[0])


def config(data=None, outcome=None, hazard="arm + value", **sections):
    data = {key: value for key, value in (DATA | (data or {})).items() if value is not None}
    return {
        "data": data,
        "outcomes": {"m": LINE | (outcome or {})},
        "missingness": {"joint": {"hazard": hazard}} if hazard else {"ignorable": {}},
        "sampler": {"chains": 2, "min_ess": 200},
    } | sections


def run(frame, *arguments, **keys):
    with warnings.catch_warnings(action="ignore"):
        return mnarflow.run_plan(config(*arguments, **keys), frame)


def fit(frame, **keys):
    with warnings.catch_warnings(action="ignore"):
        return mnarflow.fit(frame, **(DATA | LINE | {"chains": 2, "min_ess": 200} | keys))
