"""Coverage of retrieved-dropout imputation: python -m benchmarks.retrieved_coverage [TRIALS]

A study's truth has no intercurrent events, so these trials are made here. Some subjects stop
treatment before the last of two visits, more often if they are doing badly. On the drug they then
lose its effect and more. Half of those who stop are lost, and a baseline auxiliary says who.
"""

import sys
import warnings

import mnarflow
import numpy as np
import pandas as pd
from scipy import special

MODEL = {"subject": "id", "visit": "visit", "outcome": "y", "arm": "arm", "control": 0}
MODEL |= {"mean": "visit * arm"}
SAMPLER = {"chains": 2, "min_ess": 100, "warmup": 100}


def simulated(size: int, rng: np.random.Generator) -> pd.DataFrame:
    arm, frail = np.arange(size) % 2, rng.normal(size=size)
    errors = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], size)
    first = -0.3 * arm + 0.5 * frail + errors[:, 0]
    off = rng.random(size) < special.expit(first - 0.7)
    last = -0.6 * arm + 0.5 * frail + off * (0.2 + 0.8 * arm) + errors[:, 1]
    lost = off & (rng.random(size) < special.expit(1.5 * frail - 0.3))
    columns = {"arm": arm, "frail": frail, "first": first, "last": last, "off": off, "lost": lost}
    return pd.DataFrame(columns).rename_axis("id")


def intervals(people: pd.DataFrame, estimator: str, seed: int) -> list[pd.Series]:
    """With the terms for being off treatment, and without."""
    y = np.column_stack([people["first"], people["last"].mask(people["lost"])])
    frame = people.loc[people.index.repeat(2), ["arm"]].reset_index()
    frame = frame.assign(visit=[1, 2] * len(people), y=y.ravel())
    events = pd.DataFrame({"subject": people.index[people["off"]], "visit": 2, "strategy": "mar"})
    keys = {"events": events, "estimator": estimator, "columns": people}
    if estimator == "rubin":
        fit, keys["draws"] = mnarflow.fit(frame, seed=seed, **MODEL, **SAMPLER), 50
    else:
        fit = mnarflow.reml(frame, **MODEL)
    return [
        mnarflow.sensitivity_analysis(fit, "mar", **keys, **terms).iloc[-1]
        for terms in ({"impute_with": "off * arm + frail"}, {})
    ]


def main(trials: int) -> None:
    rng = np.random.default_rng(1)
    true = simulated(2_000_000, rng).groupby("arm")["last"].mean().diff().iloc[-1]
    print(f"The treatment-policy effect is {true:.3f}.")
    warnings.simplefilter("ignore")
    for estimator in ("jackknife", "rubin"):
        found = [intervals(simulated(200, rng), estimator, seed) for seed in range(trials)]
        for name, rows in zip(("retrieved", "plain MAR"), zip(*found, strict=True), strict=True):
            table = pd.DataFrame(rows)
            covered = ((table["lower"] < true) & (true < table["upper"])).mean()
            print(
                f"{estimator}, {name}: bias {table['estimate'].mean() - true:.3f} "
                f"({table['estimate'].sem():.3f}), coverage {covered:.3f} "
                f"({np.sqrt(covered * (1 - covered) / trials):.3f})"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
