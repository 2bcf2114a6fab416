"""A time to an event in a whole plan: what is refused, and how it meets the other features."""

import mnarflow
import numpy as np
import pandas as pd
import pytest
import yaml
from mnarflow.report.document import walk
from mnarflow.simulation.replicate import run_replicate
from mnarflow.simulation.study_file import load_study

from tests.projects import Project, command, small_trial
from tests.times.trials import DATA, FREE, PLANNED, analysis, config, row, run, trial

PLAN = {"planned_exposure": PLANNED}


def changed(**cells):
    frame = trial(60).astype({"CNSR": float})
    for column, value in cells.items():
        frame.loc[4, column] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "data", "message"),
    [
        (changed(AVAL=-1), {}, "row 5: AVAL is -1, but it must be a time"),
        (changed(AVAL=None), {}, "row 5: subject 4 has no AVAL"),
        (changed(CNSR=None), {}, "row 5: CNSR is missing"),
        (changed(CNSR=-1), {}, "row 5: CNSR is '-1', which is neither"),
        (
            changed(CNSR=2).rename(columns={"CNSR": "s"}),
            {"status": "s", "event": 0},
            "row 5: s is '2'",
        ),
        (changed().rename(columns={"CNSR": "s"}), {"status": "s"}, "'data.event' is missing"),
        (changed(), {"event": 7}, "CNSR is never '7'"),
        (changed(), {"cluster": "region"}, "data.cluster"),
        (changed(), {"transform": "log"}, "data.transform"),
    ],
)
def test_bad_data(frame, data, message):
    with pytest.raises(mnarflow.InputError, match=message):
        run(frame, data)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"estimands": {"e": {"measure": "rmst_difference"}}}, "under `until`"),
        ({"estimands": {"e": {"measure": "rmst_difference", "until": 13}}}, "followed until 13"),
        ({"estimands": {"e": {"measure": "odds_ratio"}}}, "not a `measure` of a time"),
        ({"estimands": {"e": {"responder": "y > 3"}}}, "no use for `responder`"),
        ({"estimands": {"e": {"until": 3, "measure": "hazard_ratio"}}}, "whole follow-up"),
        ({"estimands": {"e": {"better": "lower"}}}, "of the time or of the hazard"),
        ({"sensitivity": {"s": analysis("delta")}}, "data.planned_exposure"),
        ({"sensitivity": {"s": analysis("copy_reference")}}, "needs visits"),
        ({"sensitivity": {"s": analysis(estimator="jackknife")}}, "Remove `estimator`"),
        ({"data": PLAN, "sensitivity": {"s": analysis("delta", reasons=["x"])}}, "data.reason"),
        ({"missingness": {"s": {"dropout": "y"}}}, "has none"),
        ({"events": {"rescue": {"at": "age"}}}, "no visits for one to affect"),
        ({"reml": {"r": {"outcome": "m"}}}, "REML fits the normal family"),
        ({"data": {"status": "CNSR"}, "outcome": {"mean": "arm"}}, "every one as an event"),
        ({"outcome": FREE | {"knots": [3, 30]}}, "followed past 30"),
        ({"outcome": FREE | {"mean": "arm * time"}}, "cannot have `time`"),
    ],
)
def test_a_plan_that_means_nothing(sections, message):
    with pytest.raises(mnarflow.InputError, match=message):
        run(trial(60), **sections)


def test_an_arm_with_no_event_has_no_hazard_ratio():
    frame = trial(160).assign(CNSR=lambda d: d["CNSR"].mask(d["arm"] == "drug", 1))
    with pytest.raises(mnarflow.InputError, match="Greenwood's variance would be far too small"):
        run(frame[:12], estimands={"r": {"measure": "risk_difference", "until": 5}})
    report = run(frame, estimands={"r": {"measure": "risk_difference", "until": 5}})
    assert row(report, analysis="observed", measure="risk_difference").estimate < 0
    with pytest.raises(mnarflow.InputError, match="drug has no event"):
        run(frame)


def test_units_and_adams_codes_of_censoring_change_nothing():
    frame, plain = trial(), run(trial())
    days = run(frame.assign(AVAL=frame["AVAL"] * 1000, CNSR=frame["CNSR"] * (1 + frame["id"] % 3)))
    first, second = (row(each, measure="hazard_ratio") for each in (plain, days))
    assert (first.estimate, first.p_value) == pytest.approx((second.estimate, second.p_value))


def test_a_population_is_its_subjects_alone():
    frame = trial(400)
    estimands = {"all": {}, "eu": {"where": "region == 'EU'"}}
    part = row(run(frame, estimands=estimands), estimand="eu", measure="hazard_ratio")
    alone = row(run(frame.query("region == 'EU'")), measure="hazard_ratio")
    assert (part.estimate, part.se, part.n) == pytest.approx((alone.estimate, alone.se, alone.n))


def test_a_blind_run_reads_no_arm():
    frame, plan = trial(), config(PLAN | {"allocation": {"placebo": 1, "drug": 1}})
    with pytest.warns(UserWarning):
        both = [
            mnarflow.run_plan(plan, each, blind=True).tables
            for each in (frame, frame.drop(columns="arm"))
        ]
    pd.testing.assert_frame_equal(both[0]["estimates"], both[1]["estimates"])
    assert both[0]["kaplan_meier"]["dummy_arms"].all()


@pytest.mark.long
def test_a_graph_over_a_time_and_a_score_from_files_to_reports(tmp_path):
    project = Project.make(tmp_path, small_trial(), missingness={"ignorable": {}})
    trial(400).to_csv(tmp_path / "adtte.csv", index=False)
    score = {"data": project.config.pop("data"), "outcomes": project.config.pop("outcomes")}
    score |= {"reml": {"r": {"outcome": "ar"}}, "report": {"primary": "r"}, "sensitivity": {}}
    score["data"]["better"] = "lower"
    time = {"data": DATA | PLAN | {"file": "adtte.csv"}, "outcomes": {"m": FREE}}
    project.config |= {
        "endpoints": {"time": time, "score": score},
        "multiplicity": {"sequence": ["time", "score"]},
    }
    project.run()
    first = project.table("hypotheses").iloc[0]
    right = row(run(trial(400)), measure="hazard_ratio")
    assert (first["p_adjusted"], first["conclusion"]) == (pytest.approx(right.p_value), "benefit")
    assert "‡ marks the log-rank test" in (project.out / "report.html").read_text()
    folder = project.out / "endpoints" / "time"
    assert (folder / "figures" / "kaplan-meier.svg").exists()
    assert "What imputing alone does" in (folder / "report.html").read_text()
    status, text = command(
        "compare", folder / "models/m--ignorable/posterior.nc", "--out", tmp_path / "sent"
    )
    assert status == 0, text


def test_a_study_judges_each_analysis_by_its_own_assumption(tmp_path):
    truth = {"log_hazard": -2.0, "arm[T.b]": -0.7}
    study = {
        "replicates": 2,
        "design": {
            "arms": {"a": 300, "b": 300},
            "planned_exposure": 12,
            "withdrawal": 0.5,
            "better": "higher",
        },
        "truth": {
            "as_assumed": True,
            "outcome": {"family": "time_to_event", "mean": "arm", "knots": []},
            "values": {"outcome": truth},
        },
        "outcomes": {"m": FREE},
        "estimands": {"h": {}, "r": {"measure": "risk_difference", "until": 12}},
        "sensitivity": {"o": analysis(), "j": analysis("jump_to_reference", draws=40)},
    }
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    (scenario,) = load_study(tmp_path / "study.yaml").scenarios
    rows = run_replicate(scenario, 1)["estimates"].query("arm == 'b'").set_index(["model", "name"])
    control, treated, leaving = np.exp(-2), np.exp(-2.7), np.log(2) / 12
    assert rows["true"]["o: mar", "h/hazard_ratio"] == pytest.approx(np.exp(-0.7), rel=0.01)
    assert rows["true"]["o: mar", "r/mean"] == pytest.approx(1 - np.exp(-12 * treated), abs=0.002)
    stays, gap = np.exp(-12 * (treated + leaving)), treated + leaving - control
    survival = stays + leaving / gap * (np.exp(-12 * control) - stays)
    assert rows["true"]["j: jump_to_reference", "r/mean"] == pytest.approx(1 - survival, abs=0.02)


def test_a_death_in_the_status_column_is_noticed():
    frame = trial().assign(
        s=lambda d: np.where(d["CNSR"] == 0, "relapse", np.where(d["id"] % 2, "dead", "alive"))
    )
    report = run(
        frame.drop(columns="CNSR"),
        {"status": "s", "event": "relapse", "censored": ["alive", "dead"]},
    )
    assert any(
        f"{(frame['s'] == 'dead').sum()} subjects are censored" in each for each in report.cautions
    )


def test_a_table_names_the_log_rank_test_and_an_adjustment():
    report = run(
        trial(), sensitivity={"plain": analysis(), "adjusted": analysis(covariates=["age"])}
    )
    (table,) = (
        each
        for each in walk(report.document.sections)
        if getattr(each, "kind", "") == "assumptions"
    )
    assert [("adjusted for" in each[0], each[-1][-1] == "‡") for each in table.rows] == [
        (False, True),
        (True, False),
    ]
