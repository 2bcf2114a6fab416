"""Kaciroti's study beside the same regression on each of its trials before any value was removed.

First run: mnarflow study config/studies/kaciroti.yaml --out FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from mnarflow.analysis.imputing.batches import visit_questions
from mnarflow.analysis.regressions.pool import of_one_set
from mnarflow.analysis.regressions.regression import Regression
from mnarflow.model.joint import JointModel
from mnarflow.simulation.scenario import Scenario
from mnarflow.simulation.study_file import load_study
from mnarflow.simulation.trial import simulate_trial

STUDY = Path(__file__).parents[1] / "config" / "studies" / "kaciroti.yaml"
KEYS = ["scenario", "replicate", "name", "arm"]


def with_nothing_missing(scenario: Scenario, replicate: int) -> pd.DataFrame:
    full = simulate_trial(scenario, replicate).full
    outcome = JointModel(full, scenario.config.models[0]).outcome
    last = visit_questions(outcome)[-1]
    regression = Regression(outcome, last, np.ones(full.y.shape, bool), full.y)
    answer = of_one_set(regression(full.y[None][..., last.visits]), "complete")
    rows = pd.DataFrame(answer.rows(last.criteria, last.visit)).rename(columns={"measure": "name"})
    return rows.assign(scenario=scenario.name, replicate=replicate)


def summary(rows: pd.DataFrame) -> dict[str, float]:
    ratios, means = rows[rows["name"] == "rate_ratio"], rows[rows["name"] == "mean"]
    control = means[means["arm"] == "control"]
    return {
        "mean ratio": ratios["mean"].mean(),
        "geometric mean / truth": np.exp(np.log(ratios["mean"] / ratios["true"]).mean()),
        "control covered": control["true"].between(control["lower"], control["upper"]).mean(),
        "an SE exceeds its mean": (means["sd"] > means["mean"])
        .groupby(means["replicate"])
        .any()
        .mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    rows = pd.read_csv(parser.parse_args().folder / "tables" / "replicate_estimates.csv")
    rows = rows[rows["model"].str.contains("=2.5", regex=False) & (rows["visit"] == 2)]
    study, table = load_study(STUDY), {}
    for name in ("paper", "whole_power", "physicians"):
        imputed = rows[rows["scenario"] == name]
        complete = pd.concat(
            with_nothing_missing(study.scenario(name), replicate)
            for replicate in imputed["replicate"].unique().tolist()
        )
        table[name, "imputed"] = summary(imputed)
        table[name, "nothing missing"] = summary(complete.merge(imputed[[*KEYS, "true"]], on=KEYS))
    print(pd.DataFrame(table).T.round(2).to_string())


if __name__ == "__main__":
    main()
