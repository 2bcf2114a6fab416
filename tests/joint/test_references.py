"""Joint and mixed models on real trials, beside independent code."""

import mnarflow
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from mnarflow.api.arguments import clean_frame
from mnarflow.inference.mcmc.modes import find_modes
from mnarflow.model.own_times.model import model_of

from tests.joint.trials import run, trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_aids_trial(shared):
    folder = shared / "reference/joint"
    right = pd.read_csv(folder / "parameters.csv").replace({"intercept": "Intercept"})
    ours = mnarflow.run_plan(folder / "config.yaml").tables["parameters"]
    both = right.merge(ours, on=["model", "part", "name"], suffixes=("", "_ours"))
    error = np.sqrt(1 / both["ess"] + 1 / both["ess_ours"])
    assert len(both) == len(right)
    assert (abs(both["mean"] - both["mean_ours"]) < 4 * error * both["sd"]).all()
    assert (abs(np.log(both["sd"] / both["sd_ours"])) < 4 * error).all()


def test_the_association_that_jmbayes2_publishes(shared):
    published = pd.read_csv(shared / "reference/published/times_to_event.csv")
    value, sd = published[published.iloc[:, -1] == "JMbayes2"].iloc[0, 3:5]
    keys = {"subject": "id", "time": "year", "outcome": "serBilir", "transform": "log"}
    keys |= {"follow_up": "years", "status": "status", "event": ["dead", "transplanted"]}
    keys |= {"mean": "time * sex", "random": "1 + time", "hazard": "sex + value"}
    table = mnarflow.parameter_table(mnarflow.fit(pd.read_csv(shared / "data/pbc2.csv"), **keys))
    ours = table.set_index("name").loc["value"]
    assert (ours["mean"], ours["sd"]) == (
        pytest.approx(value, abs=0.3 * sd),
        pytest.approx(sd, rel=0.1),
    )


def test_reml_is_the_usual_mixed_model():
    frame = trial().assign(drug=lambda d: 1.0 * (d["arm"] == "drug"))
    theirs = smf.mixedlm("y ~ t * drug + x", frame, groups="id", re_formula="1 + t").fit()
    estimands = {"slope": {"slope": True, "until": 5}, "end": {"until": 5}}
    table = run(frame, hazard=None, estimands=estimands, reml={"r": {"outcome": "m"}}).tables[
        "estimates"
    ]
    ours = table.query("analysis == 'r' and measure == 'difference'").set_index("estimand")
    slope = theirs.params["t:drug"]
    assert ours["estimate"].to_dict() == pytest.approx(
        {"slope": slope, "end": theirs.params["drug"] + 5 * slope}, abs=1e-3
    )
    assert ours["se"]["slope"] == pytest.approx(theirs.bse["t:drug"], rel=0.03)


def test_a_search_for_the_mode_is_not_drawn_to_absurd_hazards(shared):
    frame = pd.read_csv(shared / "data/aids.csv").query("obstime <= 6")
    keys = {
        "subject": "patient",
        "time": "obstime",
        "outcome": "CD4",
        "arm": "drug",
        "control": "ddC",
    }
    keys |= {"follow_up": "Time", "status": "death", "event": 1, "chains": 2, "min_ess": 200}
    fit = mnarflow.fit(frame, mean="time * arm", random="1 + time", hazard="arm + value", **keys)
    value = mnarflow.parameter_table(fit).set_index("name").loc["value"]
    assert value["converged"]
    assert value["lower"] < -0.29 < value["upper"]  # That of the whole trial.


def test_one_mode_is_not_counted_twice(shared):
    frame = pd.read_csv(shared / "data/aids.csv").assign(high=lambda d: 1 * (d["CD4"] > 7))
    keys = {
        "subject": "patient",
        "time": "obstime",
        "outcome": "high",
        "arm": "drug",
        "control": "ddC",
    }
    keys |= {"follow_up": "Time", "status": "death", "event": 1, "family": "binary", "random": "1"}
    config, cleaned = clean_frame(
        frame, None, None, keys | {"mean": "time * arm", "hazard": "arm + value"}
    )
    assert (
        len(find_modes(model_of(cleaned.panel, config.models[0]), np.random.default_rng(1)).modes)
        == 1
    )
