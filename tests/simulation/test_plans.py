"""A study of a trial's own plan: its events, its truth, its power and its size."""

from dataclasses import replace

import mnarflow
import numpy as np
import pandas as pd
import pytest
import yaml
from mnarflow.report.sentences.power import power_sentences
from mnarflow.results.studies.study import StudyResults
from mnarflow.simulation.replicate import run_replicate
from mnarflow.simulation.study_file import load_study
from mnarflow.simulation.summaries.performance import performance_table
from mnarflow.simulation.summaries.power import power_table
from mnarflow.simulation.summaries.sample_size import sample_size_table, sizes_tried
from scipy import stats

from tests.plans.trial import HYPOTHETICAL, POLICY, analysis, config
from tests.projects import command, finish, start

EFFECT, RESCUE = -0.6, -1.0
STOPPED = {"Placebo": 0.2, "Drug": 0.4}
RESCUED = {"Placebo": 0.3, "Drug": 0.1}
ESTIMANDS = {
    "policy": {"strategies": POLICY, "primary": "retrieved"},
    "efficacy": {"strategies": HYPOTHETICAL, "primary": "sas"},
}


def study(folder, size=100, estimands=ESTIMANDS, **more):
    analyses = {"retrieved": analysis(strategies={"stopped": "mar"}, impute_with="off * arm")}
    plan = config(data={"strata": ["REGION"]}, estimands=estimands, sensitivity=analyses)
    plan["multiplicity"] = {"sequence": list(estimands)}
    (folder / "plan.yaml").write_text(yaml.safe_dump(plan, sort_keys=False))
    values = {
        "outcome": {"Intercept": 0, "arm[T.Drug]": EFFECT, "BASE": 0.5},
        "covariance": {"sigma": 1, "rho": 0.5},
    }
    events = {
        "rescue": {"share": RESCUED, "shift": RESCUE},
        "stopped": {"share": STOPPED, "effect_kept": 0, "followed": 0.5, "prev": 0.5},
        "death": {"share": 0.03},
    }
    return {
        "plan": str(folder / "plan.yaml"),
        "design": {
            "arms": {"Drug": size, "Placebo": size},
            "visits": [2, 4, 8],
            "covariates": {"BASE": "normal(0, 1)", "REGION": {"levels": {"EU": 2, "US": 1}}},
        },
        "truth": {
            "outcome": {"mean": "arm + BASE", "covariance": "ar1"},
            "values": values,
            "events": events,
        },
        "only_primary": True,
        "posteriors": False,
    } | more


def test_events_have_their_shares_and_the_arms_are_balanced_within_strata(tmp_path):
    written = study(tmp_path, 10_000, {"efficacy": ESTIMANDS["efficacy"]})
    last = mnarflow.simulate(written).query("visit == '8'")
    assert (abs(pd.crosstab(last["REGION"], last["arm"]).diff(axis=1).iloc[:, 1]) <= 1).all()
    error = 4 * np.sqrt(2 * 0.25 / 10_000)
    assert last["stopped"].notna().groupby(last["arm"]).mean().to_dict() == pytest.approx(
        STOPPED, abs=error
    )
    assert last["death"].notna().mean() == pytest.approx(0.03, abs=error / 3)
    assert last["y"][last["death"].notna()].isna().all()
    stopped = last[last["stopped"].notna() & last["death"].isna()]
    assert stopped["y"].notna().mean() == pytest.approx(0.5, abs=4 * np.sqrt(0.25 / len(stopped)))


def test_each_estimand_has_its_own_truth(tmp_path):
    estimands = ESTIMANDS | {
        "no_rescue": {"strategies": POLICY | {"rescue": "hypothetical"}, "primary": "sas"},
        "failure": {
            "strategies": HYPOTHETICAL | {"rescue": "composite"},
            "worst": 5,
            "primary": "mar",
        },
    }
    written = study(tmp_path, estimands=estimands, sensitivity={"mar": analysis()})
    written["truth"]["events"]["death"]["share"] = 0
    tables = run_replicate(load_study(written).scenarios[0], 1)
    assert (tables["fits"]["error"] == "").all()
    true = tables["estimates"].set_index(["name", "arm"])["true"]
    on_drug, more_rescue = 1 - STOPPED["Drug"], RESCUED["Drug"] - RESCUED["Placebo"]
    error = 4 * np.sqrt(2 * 0.25 / 20_000)  # That of a share, in solving for it and in using it.
    assert true["efficacy/difference", "Drug"] == pytest.approx(EFFECT)
    assert true["no_rescue/difference", "Drug"] == pytest.approx(EFFECT * on_drug, abs=error)
    assert true["policy/difference", "Drug"] == pytest.approx(
        EFFECT * on_drug + RESCUE * more_rescue, abs=error
    )
    level = true["efficacy/mean", "Placebo"]
    composite = (5 - level) * more_rescue + EFFECT * (1 - RESCUED["Drug"])
    assert true["failure/difference", "Drug"] == pytest.approx(composite, abs=5 * error)


def test_an_estimand_that_one_trial_cannot_serve_loses_it_for_no_other(tmp_path):
    estimands = ESTIMANDS | {"few": {"strategies": POLICY, "where": "BASE > 1.9", "primary": "sas"}}
    written = study(tmp_path, 400, estimands, outcomes={"mmrm": {"mean": "visit * arm"}})
    scenario = load_study(written).scenarios[0]
    tables = run_replicate(replace(scenario, design=replace(scenario.design, sizes=(40, 40))), 1)
    assert tables["hypotheses"]["answered"].tolist() == [True, True, False]
    assert tables["fits"].query("error != ''")["model"].tolist() == ["the estimand few"]


@pytest.mark.parametrize(
    ("better", "true", "power"),
    [("lower", 1, 0.25), ("higher", 1, 0.75), (None, 1, 0.75), (None, -1, 0.25), (None, 0, 1)],
)
def test_harm_is_no_success(tmp_path, better, true, power):
    scenario = load_study(study(tmp_path)).scenarios[0]
    scenario = replace(scenario, design=replace(scenario.design, better=better))
    estimates = np.array([3.0, 3, 3, -3])
    rows = pd.DataFrame(
        {
            "scenario": "main",
            "model": "m",
            "part": "effect",
            "name": "difference",
            "arm": "",
            "visit": "",
        }
        | {
            "mean": estimates,
            "lower": estimates - 1,
            "upper": estimates + 1,
            "true": true,
            "null": 0,
        }
        | {"hpd_lower": np.nan, "hpd_upper": np.nan, "sd": 1, "converged": True}
    )
    row = performance_table(rows, {"main": scenario}).iloc[0]
    assert (row["power"], row["significant"]) == (power, 1)


def test_the_familywise_error_counts_only_false_successes():
    rows = pd.DataFrame(
        {
            "scenario": "s",
            "replicate": np.repeat(range(4), 3),
            "hypothesis": [*"abc"] * 4,
            "answered": True,
        }
        | {
            "true_benefit": [1, 0, -1] * 4,
            "succeeded": np.array([1, 0, 0, 1, 1, 1, 0, 0, 1, 1, 0, 0], bool),
        }
    )
    found = power_table(rows).set_index("hypothesis")["power"]
    assert found.to_dict() == {
        "a": 0.75,
        "b": 0.25,
        "c": 0.5,
        "(all)": 0.25,
        "(any false success)": 0.5,
    }


@pytest.mark.parametrize("start_size", [20, 2000])
def test_the_search_finds_the_size_of_a_z_test(tmp_path, start_size):
    scenario = load_study(
        study(tmp_path, start_size, solve={"power": 0.9}, replicates=2000)
    ).scenarios[0]

    def rows_of(sized):
        z = np.random.default_rng(sized.design.sizes).normal(
            0.3 * np.sqrt(sized.design.sizes[0] / 2), 1, 2000
        )
        return pd.DataFrame(
            {
                "scenario": sized.name,
                "replicate": range(2000),
                "hypothesis": "policy",
                "succeeded": z > 1.96,
                "true_benefit": 0.3,
            }
        )

    tried = sizes_tried(scenario, rows_of)
    chosen = sample_size_table(tried, pd.concat(map(rows_of, tried))).query("chosen").iloc[0]
    true_power = stats.norm.cdf(0.3 * np.sqrt(chosen["subjects"] / 4) - 1.96)
    assert true_power == pytest.approx(0.9, abs=5 * chosen["power_mcse"])


@pytest.mark.long
def test_a_study_solves_for_its_size_and_says_so(tmp_path):
    written = study(
        tmp_path, 60, {"efficacy": ESTIMANDS["efficacy"]}, solve={"power": 0.7}, replicates=8
    )
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(written, sort_keys=False))
    arguments = "study", tmp_path / "study.yaml", "--out", tmp_path / "out"
    said = " ".join(finish(start(*arguments, "--cores", "1")).split())
    chosen = pd.read_csv(tmp_path / "out/tables/sample_size.csv").query("chosen").iloc[0]
    each = chosen["subjects"] // 2
    assert (
        f"power of 70% for efficacy has {2 * each} subjects, {each} on Placebo and {each} on Drug"
        in said
    )
    assert f"There it is {chosen['power']:.1%}" in said
    assert "would run 0 of 8" in command(*arguments, "--dry-run")[1]


def test_an_event_of_the_plan_must_be_in_the_truth(tmp_path):
    written = study(tmp_path)
    del written["truth"]["events"]["rescue"]
    with pytest.raises(mnarflow.InputError, match="the plan has the event rescue"):
        load_study(written)


def test_the_power_that_is_stated_is_that_of_the_estimands_own_measure():
    names = ["e/risk_difference", "e/mantel_haenszel"]
    rows = {"name": names, "power": [0.5, 0.4], "power_mcse": 0.01, "part": "estimand"}
    table = pd.DataFrame(rows).assign(scenario="main", model="mar", arm="Drug", visit="8")
    sizes, measures = {"main": {"Drug": 9}}, {"e": "mantel_haenszel"}
    (said,) = power_sentences(StudyResults("", sizes, [], {"performance": table}, measures))
    assert "The power for e/mantel_haenszel/Drug is 40.0%" in said


def test_a_study_takes_the_plans_times_and_its_clusters(tmp_path):
    written = study(tmp_path, estimands={"efficacy": ESTIMANDS["efficacy"]})
    file = tmp_path / "plan.yaml"
    plan = yaml.safe_load(file.read_text())
    del plan["data"]["strata"]
    plan["outcomes"]["mmrm"]["cluster_effects"], plan["reml"], plan["sensitivity"] = True, {}, {}
    plan["estimands"]["efficacy"]["primary"] = "mmrm--ignorable"
    del plan["multiplicity"], written["posteriors"]
    plan["data"] |= {"cluster": "SITE", "randomised": "clusters", "times": {2: 1, 4: 5, 8: 30}}
    file.write_text(yaml.safe_dump(plan, sort_keys=False))
    with pytest.raises(mnarflow.InputError, match="the plan has the clusters SITE"):
        load_study(written)
    written["design"]["clusters"] = 20
    written["truth"]["values"]["covariance"]["tau"] = 0.3
    design = load_study(written).scenarios[0].design
    assert (design.randomise, design.times) == ("clusters", (1, 5, 30))
