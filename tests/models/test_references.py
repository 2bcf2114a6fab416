"""The answers of independent samplers in ../shared/reference, at the tolerances stated there."""

import pandas as pd
import pytest
from mnarflow.analysis.fits.posterior_tables import effects_table, parameters_table
from mnarflow.data.clean import load_trial
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.model.joint import needs_of
from mnarflow.scoring.dic_o import integrate
from mnarflow.scoring.score import score_fit

from tests.analysis.runs import load_config

SCORE_TOLERANCE = {"dic_o": 2.0, "lpml": 1.5, "dic_c": 5.0}


def joined(folder, name, ours, keys):
    reference = pd.read_csv(folder / name, dtype=dict.fromkeys(keys, str))
    both = reference.merge(pd.concat(ours), on=keys, suffixes=("_reference", ""))
    assert len(both) == len(reference)
    return both


@pytest.mark.parametrize(
    "case", ["antidepressant", "armd", "mason_bivariate", "amenorrhea", "skin"]
)
def test_reference_answers(shared, case):
    folder = shared / "reference" / case
    config = load_config(folder / "config.yaml")
    panel = load_trial(config.data, needs_of(config.models)).panel
    fits = [fit_model(Job.of(panel, model, config.sampler)) for model in config.models]
    assert all(fit.converged for fit in fits)
    tables = [
        joined(folder, "parameters.csv", map(parameters_table, fits), ["model", "part", "name"])
    ]
    if (folder / "effects.csv").exists():
        tables.append(
            joined(
                folder,
                "effects.csv",
                map(effects_table, fits),
                ["model", "arm", "visit", "measure"],
            )
        )
    table = pd.concat(tables)
    shift = ((table["mean"] - table["mean_reference"]) / table["sd_reference"]).abs()
    stretch = (table["sd"] / table["sd_reference"] - 1).abs()
    scored = [score_fit(fit, integrate(fit, config.scores), config.scores).scores for fit in fits]
    scores = joined(folder, "scores.csv", scored, ["model", "score", "variant"])
    scores["off"] = (scores["value"] - scores["value_reference"]).abs()
    print(
        f"means off by {shift.max():.3f} SD, SDs by {stretch.max():.1%}",
        scores.groupby("score")["off"].max().round(2).to_dict(),
    )
    assert shift.max() < 0.15
    assert stretch.max() < 0.10
    assert (scores["off"] < scores["score"].map(SCORE_TOLERANCE)).all()
