"""A run, `check`, Python and a study give the same refusals and the same findings."""

import warnings

import mnarflow
import pandas as pd
import pytest
from mnarflow.analysis.estimators.registry import ESTIMATORS
from mnarflow.analysis.methods.registry import METHODS
from mnarflow.config.schema import keys_of
from mnarflow.core.findings import Severity
from mnarflow.plan.prepare import prepare_files
from mnarflow.simulation.planning import plan_of_trial
from mnarflow.simulation.replicate import run_replicate
from mnarflow.simulation.study_file import load_study
from mnarflow.simulation.trial import simulate_trial

from tests.analysis.runs import load_config
from tests.projects import COLUMNS, DATA, Project, command, small_trial
from tests.workflow.files import plan_for

FRAME = small_trial()
LEFT = FRAME["id"].map(FRAME.groupby("id")["score"].agg(lambda y: y.isna().iloc[-1]))
FRAME = FRAME.assign(why=LEFT.map({True: "Death"}), left=LEFT * 1, start=FRAME["x"] + 1)
PLAIN = {"mean": "visit * arm + x", "covariance": "ar1"}
HYPOTHETICAL = {"e": {"strategies": {"death": "hypothetical"}}}
J2R = {"method": "jump_to_reference", "estimator": "jackknife"}


def project_of(tmp_path, data, outcome, estimands=None, analysis=None):
    return Project.make(
        tmp_path,
        FRAME,
        data=DATA | data,
        outcomes={"model": PLAIN | outcome},
        missingness={"ignorable": {}},
        estimands=estimands,
        reml={"reml": {"outcome": "model"}},
        sensitivity={"s": {"model": "model--ignorable", **analysis}} if analysis else {},
    )


def in_python(data, outcome, estimands=None, analysis=None):
    """The warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = mnarflow.reml(FRAME, **COLUMNS | data | PLAIN | outcome, estimands=estimands)
        if analysis:
            mnarflow.sensitivity_analysis(fit, estimands=estimands, **analysis)
    return {str(warning.message) for warning in caught}


@pytest.mark.parametrize(
    "case",
    [
        ({"baseline": "start"}, {"constrained": True, "mean": "visit * arm"}),
        ({}, {"mean": "visit + x"}),
        ({"reason": "why"}, {}),
        ({}, {}, {"e": {"visits": [9]}}),
        ({}, {}, None, J2R | {"draws": 50}),
        ({}, {}, None, J2R | {"delta": {"other": 1}}),
        ({}, {}, None, {"method": "return_to_baseline", "estimator": "jackknife"}),
    ],
)
def test_a_refusal_is_the_same_everywhere(tmp_path, case):
    project = project_of(tmp_path, *case)
    with pytest.raises(mnarflow.InputError) as of_run:
        plan_for(project)
    with pytest.raises(mnarflow.InputError) as of_python:
        in_python(*case)
    assert of_python.value.finding.text == of_run.value.finding.text
    status, said = command("check", project.file)
    assert status == 2 and of_run.value.finding.text in said


@pytest.mark.parametrize(
    "case",
    [
        ({"reason": "why"}, {}, HYPOTHETICAL),
        ({}, {"mean": "visit * arm + left + x^2"}),
        ({}, {"standardise": "by_arm"}),
    ],
)
def test_the_cautions_are_the_same_everywhere(tmp_path, case):
    project = project_of(tmp_path, *case)
    cautions = set(plan_for(project).plan.cautions)
    assert cautions and in_python(*case) == cautions
    listed = " ".join(command("check", project.file)[1].split("Warnings:")[1].split())
    assert listed.count("- ") >= len(cautions) and all(caution in listed for caution in cautions)


STUDY = {
    "design": {
        "arms": {"control": 30, "active": 30},
        "visits": [1, 2],
        "covariates": {"x": "normal(0, 1)"},
    },
    "truth": {
        "outcome": {"mean": "arm", "covariance": "ar1"},
        "missingness": {"dropout": "1"},
        "values": {
            "outcome": {"Intercept": 0, "arm[T.active]": 1},
            "covariance": {"sigma": 1, "rho": 0.5},
            "dropout": {"Intercept": -1},
        },
    },
}


def test_a_study_plans_each_trial_as_a_run_would(tmp_path):
    sections = {"outcomes": {"m": {"mean": "visit * arm + x^2", "standardise": "by_arm"}}}
    study = load_study(STUDY | sections)
    of_study = plan_of_trial(study.scenario(None), simulate_trial(study.scenario(None), 1).panel, 1)
    data = {"file": "trial.csv", "subject": "subject", "visit": "visit", "outcome": "y"}
    data |= {"arm": "arm", "control": "control"}
    frame = mnarflow.simulate(STUDY | sections)
    project = Project.make(tmp_path, frame, data=data, missingness=None, **sections)
    of_run = prepare_files(load_config(project.file))
    assert [each.severity for each in of_run.findings].count(Severity.CAUTION) == 2
    assert of_study.findings == of_run.findings
    project.config["outcomes"]["m"]["mean"] = sections["outcomes"]["m"]["mean"] = "visit"
    with pytest.raises(mnarflow.InputError) as refusal:
        prepare_files(load_config(project.file))
    scenario = load_study(STUDY | sections).scenario(None)
    with pytest.raises(mnarflow.InputError, match="has no `arm`") as in_study:
        plan_of_trial(scenario, simulate_trial(scenario, 1).panel)
    assert in_study.value.finding.text == refusal.value.finding.text


def test_the_schema_offers_just_what_the_registries_have():
    keys = keys_of("analysis")
    assert (keys["method"]["enum"], keys["estimator"]["enum"]) == ([*METHODS], [*ESTIMATORS])
    assert {key for kind in METHODS.values() for key in kind.keys} == keys.keys() - {
        "model",
        "method",
    }


def test_a_reml_fit_in_a_report_changes_no_other_analysis():
    frame = FRAME.assign(site=FRAME["id"].astype("category").cat.codes // 2 % 3)
    keys = COLUMNS | PLAIN | {"mean": "visit * arm + site"}
    fit = mnarflow.fit(frame, **keys, factors=["site"], better="lower", chains=2, min_ess=100)
    mixed = mnarflow.reml(frame, **keys, numeric=["site"])
    asked = {
        "sensitivity": {"s": {"method": "mar", "draws": 40, "covariates": ["site"]}},
        "estimands": {"e": {"margin": 1}},
    }
    alone, beside = (
        mnarflow.make_report(*fits, **asked).tables["estimates"].query("analysis == 's'")
        for fits in ([fit], [fit, mixed])
    )
    columns = ["estimate", "se", "conclusion"]
    assert alone[columns].to_numpy().tolist() == beside[columns].to_numpy().tolist() != []


def test_an_analysis_in_a_report_has_the_data_of_the_fit_that_it_names():
    keys = COLUMNS | PLAIN | {"chains": 2, "min_ess": 100}
    plain = mnarflow.fit(FRAME, **keys | {"mean": "visit * arm"}, name="plain")
    named = mnarflow.fit(FRAME, **keys, baseline="start", better="lower", name="named")
    analysis = {"model": named.attrs["model_id"], "method": "mar", "draws": 40}
    asked = {
        "sensitivity": {"s": analysis, "x": analysis | {"impute_with": "start"}},
        "estimands": {"e": {"responder": "y >= 0", "dropouts": "non_responders"}},
        "columns": FRAME.groupby("id")[["start"]].first() ** 2,
    }
    alone, beside = (
        mnarflow.make_report(*fits, **asked).tables["estimates"].query("analysis in ('s', 'x')")
        for fits in ([named], [plain, named])
    )
    columns = ["estimate", "se", "conclusion"]
    pd.testing.assert_frame_equal(
        *(each[columns].reset_index(drop=True) for each in (alone, beside))
    )
    assert set(alone["analysis"]) == {"s", "x"}


def test_a_model_that_a_simulated_trial_refuses_fails_alone():
    sections = {
        "outcomes": {"m": {"mean": "visit * arm"}, "bad": {"mean": "visit"}},
        "reml": {"r": {"outcome": "m"}, "bad_r": {"outcome": "bad"}},
        "sampler": {"chains": 2, "min_ess": 50},
        "scores": False,
        "comparators": [],
    }
    tables = run_replicate(load_study(STUDY | sections).scenario(None), 1)
    failed = tables["fits"].query("error != ''")["model"]
    assert set(failed) == {"bad--ignorable", "bad_r"}
    assert set(tables["estimates"]["model"]) == {"m--ignorable", "r"}


def test_a_report_has_one_baseline():
    keys = COLUMNS | PLAIN | {"chains": 2, "min_ess": 50}
    plain = mnarflow.fit(FRAME, **keys, name="plain")
    kept = mnarflow.fit(FRAME, **keys, baseline="start", dropout="prev", name="kept")
    with pytest.raises(mnarflow.InputError, match="baseline in `columns` differs"):
        mnarflow.make_report(
            plain,
            kept,
            estimands={"e": {"responder": "y <= baseline"}},
            columns=FRAME.groupby("id")["start"].first().add(5).to_frame("baseline"),
        )
