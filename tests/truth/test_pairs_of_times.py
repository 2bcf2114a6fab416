"""Every pair of features of a time to an event, against a simulator whose hazards cross.

The simulator and the truths share no code with the package. A seeded few of the cells always run.
"""

import warnings
from itertools import combinations, product
from typing import NamedTuple

import mnarflow
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

PLANNED, UNTIL, DELTA, SUBJECTS, MANY = 12.0, 9.0, 1.2, 4000, 200_000
WEIBULL = {"placebo": (9.0, 1.5), "drug": (13.0, 0.8), "half": (11.0, 1.1)}  # scale and shape
LEAVING = {"placebo": 25.0, "drug": 10.0, "half": 15.0}
MEASURES = {"hazard": "hazard_ratio", "rmst": "rmst_difference", "risk": "risk_difference"}
FACTORS = {
    "measure": list(MEASURES),
    "question": ["plain", "subgroups", "margin", "contrast", "population"],
    "method": ["model", "mar", "delta", "delta_by_reason", "jump", "jump_by_reason"],
    "estimator": ["rubin", "bootstrap"],
    "hazard": ["piecewise", "weibull"],
    "design": ["plain", "unequal_arms", "three_arms", "strata"],
    "better": ["higher", "lower"],
}


class Cell(NamedTuple):
    measure: str
    question: str
    method: str
    estimator: str
    hazard: str
    design: str
    better: str

    @property
    def arms(self):
        if self.design == "three_arms" or self.question == "contrast":
            return ["placebo", "drug", "half"]
        return (
            ["placebo", "drug", "drug", "drug"]
            if self.design == "unequal_arms"
            else ["placebo", "drug"]
        )

    @property
    def deltas(self):
        """With a margin, a jump needs a delta against the treated arms too."""
        if self.method.startswith("delta"):
            return {"drug": DELTA, "placebo": -DELTA}
        if self.method.startswith("jump") and self.question == "margin":
            return {arm: 0.3 if self.better == "higher" else -0.3 for arm in self.arms[1:]}
        return {}


def cover():
    """A model with a hazard for each arm has no ratio, and no estimator but its own."""
    cells = [Cell(*levels) for levels in product(*FACTORS.values())]
    cells = [
        c
        for c in cells
        if c.method != "model" or (c.measure != "hazard" and c.estimator == "rubin")
    ]
    pairs = {
        cells[k]: set(combinations(enumerate(cells[k]), 2))
        for k in np.random.default_rng(1).permutation(len(cells))
    }
    left, chosen = set().union(*pairs.values()), []
    while left:
        chosen.append(max(pairs, key=lambda cell: len(left & pairs[cell])))
        left -= pairs[chosen[-1]]
    return chosen


def simulate(cell, n, seed):
    """Each subject's record, and under `time` and `event` the follow-up that the method assumes."""
    rng = np.random.default_rng(seed)
    arm, sex = np.resize(cell.arms, n), rng.choice(["F", "M"], n)
    why = rng.choice(["Toxicity", "Moved"], n)
    risk = np.where(sex == "M", np.where(arm == "placebo", 2.0, 1.2), 1.0)
    scale, shape = np.array([WEIBULL[each] for each in arm]).T
    left = np.minimum(rng.exponential([LEAVING[each] for each in arm]), PLANNED)
    event = scale * (rng.exponential(size=n) / risk) ** (1 / shape)
    frame = pd.DataFrame(
        {"id": range(n), "arm": arm, "sex": sex, "why": why, "AVAL": np.minimum(event, left)}
    )
    frame["CNSR"] = (event > left) * 1
    concerned = (why == "Toxicity") | (not cell.method.endswith("reason"))
    is_imputed = np.isin(arm, list(cell.deltas))
    if cell.method.startswith("jump"):
        is_imputed, jumps = is_imputed | (arm != "placebo"), concerned & (arm != "placebo")
        scale, shape = (
            np.where(jumps, *two) for two in zip(WEIBULL["placebo"], (scale, shape), strict=True)
        )
        risk = np.where(jumps & (sex == "M"), 2.0, risk)
    risk = risk * np.exp(concerned * [cell.deltas.get(each, 0) for each in arm])
    later = scale * ((left / scale) ** shape + rng.exponential(size=n) / risk) ** (1 / shape)
    full, ends = np.where(event > left, later, event), np.where(is_imputed, PLANNED, left)
    return frame.assign(full=full, time=np.minimum(full, ends), event=full <= ends)


def log_hazard_ratios(frame, stratified):
    """By arm, the root of Cox's score. No two times of events are tied."""
    frame, arms = frame.sort_values("time", ascending=False), frame["arm"].unique()
    arms = [arm for arm in arms if arm != "placebo"]
    at_risk, had = [], []
    for _, group in frame.groupby("sex" if stratified else np.zeros(len(frame))):
        in_arm = group["arm"].to_numpy()[:, None] == np.array(["placebo", *arms], object)
        at_risk.append(in_arm.cumsum(axis=0)[group["event"]])
        had.append(in_arm[group["event"]])
    at_risk, had = np.vstack(at_risk), np.vstack(had).mean(axis=0)

    def score(beta):
        weights = at_risk * np.exp([0, *beta])
        return (had - (weights / weights.sum(axis=1, keepdims=True)).mean(axis=0))[1:]

    return {"placebo": 0.0} | dict(
        zip(arms, optimize.fsolve(score, np.zeros(len(arms))), strict=True)
    )


def truths(cell):
    """By arm or contrast, and subgroup."""
    frame, found = simulate(cell, MANY, 0), {}
    if cell.question == "population":
        frame = frame[frame["sex"] == "F"]
    for subgroup, group in frame.groupby("sex") if cell.question == "subgroups" else [("", frame)]:
        if cell.measure == "hazard":
            by_arm = log_hazard_ratios(group, cell.design == "strata")
        else:
            values = (
                group["full"].clip(upper=UNTIL)
                if cell.measure == "rmst"
                else group["full"] <= UNTIL
            )
            by_arm = values.groupby(group["arm"]).mean().to_dict()
        effects = {arm: by_arm[arm] - by_arm["placebo"] for arm in by_arm if arm != "placebo"}
        if cell.question == "contrast":
            effects = {"contrast": 0.25 * effects["drug"] + 0.75 * effects["half"]}
        found |= {(arm, subgroup): effect for arm, effect in effects.items()}
    return found


def ask(cell):
    estimand = {"measure": MEASURES[cell.measure]} | (
        {} if cell.measure == "hazard" else {"until": UNTIL}
    )
    estimand |= {
        "subgroups": {"by": "sex"},
        "margin": {"margin": {"hazard": 1.1, "rmst": 0.3, "risk": 0.05}[cell.measure]},
        "contrast": {"contrast": {"drug": 0.25, "half": 0.75, "placebo": -1}},
        "population": {"where": "sex == 'F'"},
    }.get(cell.question, {})
    method = {"delta": "delta", "jump": "jump_to_reference"}.get(cell.method.split("_")[0], "mar")
    entry = {"model": "m--ignorable", "method": method, "estimator": cell.estimator}
    entry |= {"draws": 50} if cell.estimator == "rubin" else {"resamples": 60, "imputations": 3}
    if cell.deltas:
        entry["delta"] = {arm: [delta] for arm, delta in cell.deltas.items()}
    if cell.method.endswith("reason"):
        entry["reasons"] = ["Toxicity"]
    data = {"subject": "id", "outcome": "AVAL", "arm": "arm", "control": "placebo", "reason": "why"}
    data |= {"planned_exposure": PLANNED, "better": cell.better}
    mean = "arm" if cell.question == "population" else "arm * sex"
    config = {
        "data": data | ({"strata": ["sex"]} if cell.design == "strata" else {}),
        "outcomes": {
            "m": {
                "family": "time_to_event",
                "mean": mean,
                "hazard": cell.hazard,
                "hazard_by": "arm",
            }
        },
        "estimands": {
            "e": estimand | {"analyses": ["m--ignorable" if cell.method == "model" else "s"]}
        },
        "sensitivity": {"s": entry},
        "sampler": {"chains": 2, "min_ess": 200},
    }
    with warnings.catch_warnings(action="ignore"):
        report = mnarflow.run_plan(config, simulate(cell, SUBJECTS, [1, *"".join(cell).encode()]))
    rows = report.tables["estimates"].fillna({"subgroup": ""})
    return rows[rows["measure"] == MEASURES[cell.measure]].set_index(["arm", "subgroup"])


CELLS = cover()


@pytest.mark.parametrize(
    "cell",
    [
        pytest.param(cell, id="-".join(cell), marks=() if k < 4 else pytest.mark.long)
        for k, cell in enumerate(CELLS)
    ],
)
def test_an_answer_is_true(cell):
    rows, true = ask(cell), truths(cell)
    assert set(rows.index) == set(true)
    scale = np.log if cell.measure == "hazard" else float
    # A right package fails some comparison of some cell once in a hundred runs.
    reach = stats.norm.isf(0.01 / 2 / (4 * len(CELLS))) * (1 + SUBJECTS / MANY + 1 / 50) ** 0.5
    good = (1 if cell.measure == "rmst" else -1) * (1 if cell.better == "higher" else -1)
    for key, found in rows.iterrows():
        assert abs(scale(found["estimate"]) - true[key]) < reach * found["se"], (true, found)
        assert found["se"] < {"hazard": 0.12, "rmst": 0.3, "risk": 0.05}[cell.measure]
        worst, best = sorted(
            good * (scale(found[limit]) - scale(found["null"])) for limit in ("lower", "upper")
        )
        words = ("non-inferior", "inferior") if cell.question == "margin" else ("benefit", "harm")
        assert good * scale(found["null"]) <= 0
        if abs(min(worst, -best, key=abs)) > 0.1 * found["se"]:  # Or the log-rank test may differ.
            assert found["conclusion"] == (
                words[0] if worst > 0 else words[1] if best < 0 else "inconclusive"
            )
