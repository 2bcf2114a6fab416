"""The NIMH schizophrenia trial, against Stan and against mixor's published fit."""

import mnarflow
import pandas as pd
import pytest
from mnarflow.analysis.fits.posterior_tables import parameters_table
from mnarflow.data.clean import load_trial
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.posterior import Fit
from mnarflow.model.joint import needs_of

from tests.analysis.runs import load_config
from tests.models.test_references import joined


@pytest.mark.long
def test_the_selection_model_agrees_with_stan(shared):
    folder = shared / "reference" / "nimh_ordinal"
    config = load_config(folder / "config.yaml")
    panel = load_trial(config.data, needs_of(config.models)).panel
    fit = fit_model(Job.of(panel, config.models[0], config.sampler), with_imputed=False)
    table = joined(folder, "parameters.csv", [parameters_table(fit)], ["model", "part", "name"])
    shift = ((table["mean"] - table["mean_reference"]) / table["sd_reference"]).abs().max()
    stretch = (table["sd"] / table["sd_reference"] - 1).abs().max()
    print(f"means off by {shift:.3f} SD, SDs by {stretch:.1%}")
    assert fit.converged and shift < 0.15 and stretch < 0.10


@pytest.mark.long
def test_wide_priors_give_mixors_estimates(shared):
    fit = mnarflow.fit(
        pd.read_csv(shared / "data" / "nimh_schizophrenia.csv"),
        data={"subject": "id", "visit": "week", "outcome": "imps79o", "arm": "tx", "control": 0},
        family="ordinal",
        mean="arm * sqrt(time)",
        random="1",
        priors={"default": "normal(0, 100)", "cut": "normal(0, 100)", "sd": "half_normal(100)"},
        min_ess=3000,
    )
    draws = {name: values for (_, name), values in Fit.of(fit).named.items()}
    ours = {
        "(Intercept)": -draws["cut[1]"],
        "TxDrug": draws["arm[T.1]"],
        "SqrtWeek": draws["sqrt(time)"],
        "TxSWeek": draws["arm[T.1]:sqrt(time)"],
        "var_intercept": draws["sd[Intercept]"] ** 2,
        "Threshold2": draws["cut[2]"] - draws["cut[1]"],
        "Threshold3": draws["cut[3]"] - draws["cut[1]"],
    }
    published = pd.read_csv(shared / "reference" / "published" / "nimh_ordinal_mixor.csv")
    published = published.query("random == 'intercept'").set_index("term").loc[list(ours)]
    off = ([values.mean() for values in ours.values()] - published["estimate"]) / published["se"]
    print(off.round(3).to_dict())
    assert off.abs().max() < 0.3
