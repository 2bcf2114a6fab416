"""A small trial with rescue, stopping and death, as ADSL and a file of records."""

import mnarflow
import numpy as np
import pandas as pd
from mnarflow.api.arguments import cleaned_frames
from mnarflow.config.load import config_from_mapping
from mnarflow.plan.prepare import prepare

DAYS = {"Week 2": 14, "Week 4": 28, "Week 8": 56}
DATA = {"subject": "ID", "visit": "VISIT", "outcome": "Y", "arm": "TRT01P", "control": "Placebo"}
DATA |= {"better": "lower"}
EVENTS = {"rescue": {"at": "RESCDY"}, "stopped": {"at": "STOPDY", "reason": "WHY"}}
MODEL = DATA | {"mean": "visit * (arm + BASE)"}
POLICY = {"rescue": "treatment_policy", "stopped": "treatment_policy", "death": "hypothetical"}
HYPOTHETICAL = dict.fromkeys(POLICY, "hypothetical")


def trial(n=160, seed=0, arms=("Placebo", "Drug"), lost=0.0, deaths=0.08):
    """Events often share a day, or fall on a visit's. Only death, and `lost`, end a follow-up."""
    rng = np.random.default_rng(seed)

    def days(share):
        return np.where(
            rng.random(n) < share, rng.choice([7, 14, 20, 20, 28, 40, 45, 60], n), np.nan
        )

    adsl = pd.DataFrame({"ID": [f"S{k:03}" for k in range(n)], "TRT01P": np.resize(arms, n)})
    adsl = adsl.assign(BASE=rng.normal(size=n).round(2), DTHDY=days(deaths))
    adsl = adsl.assign(REGION=rng.choice(["EU", "US", "Asia"], n), PPROTFL=rng.choice([*"YYYN"], n))
    for name in ("RESCDY", "STOPDY"):
        adsl[name] = pd.Series(days(0.3)).mask(lambda day: day > adsl["DTHDY"])
    adsl["WHY"] = pd.Series(rng.choice(["Adverse event", "Moved"], n)).where(adsl["STOPDY"].notna())
    adsl["leaves"] = days(lost)
    rows = adsl.assign(level=rng.normal(size=n)).merge(
        pd.Series(list(DAYS), name="VISIT"), how="cross"
    )
    rows["ADY"] = rows["VISIT"].map(DAYS)
    is_treated = (rows["TRT01P"] != "Placebo") & ~(rows["ADY"] > rows["STOPDY"])
    rows["Y"] = rows["BASE"] + rows["level"] + rng.normal(size=len(rows))
    rows["Y"] -= is_treated * rows["ADY"] / 40 + 2 * (rows["ADY"] > rows["RESCDY"])
    rows = rows[~(rows["ADY"] > rows[["DTHDY", "leaves"]].min(axis=1))]
    return rows[["ID", "VISIT", "ADY", "Y"]].reset_index(drop=True), adsl.drop(columns="leaves")


def before(records, adsl, *columns):
    """The records up to each subject's first day in these columns."""
    last = records["ID"].map(adsl.set_index("ID")[list(columns)].min(axis=1))
    return records[~(records["ADY"] > last)]


def config(**sections):
    data = DATA | sections.pop("data", {})
    plain = {"data": data, "events": EVENTS, "outcomes": {"mmrm": {"mean": MODEL["mean"]}}}
    plain |= {"reml": {"sas": {"outcome": "mmrm"}}, "sensitivity": {}}
    return plain | {"sampler": {"chains": 2, "min_ess": 100}} | sections


def plan_of(frames=None, folder=".", **sections):
    checked = config_from_mapping(config(**sections), folder)
    return prepare(checked, cleaned_frames(checked, *(frames or trial())))


def analysis(method="mar", **keys):
    return {"model": "mmrm--ignorable", "method": method, "estimator": "jackknife", **keys}


def by_reml(records, adsl, **keys):
    return mnarflow.reml(records, subjects=adsl, **(MODEL | keys))


def contrast(table, measure="difference"):
    return table[table["measure"] == measure].iloc[-1]
