"""A whole plan, through the workflow and through Python, blind and not."""

import zipfile

import mnarflow
import numpy as np
import pandas as pd
import pytest
from mnarflow.analysis.responses.registry import describe_trial
from scipy import stats

from tests.plans.trial import (
    EVENTS,
    HYPOTHETICAL,
    MODEL,
    POLICY,
    analysis,
    before,
    by_reml,
    config,
    plan_of,
    trial,
)
from tests.projects import Project, command

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ESTIMANDS = {
    "policy": {"strategies": POLICY, "primary": "j2r"},
    "efficacy": {"strategies": HYPOTHETICAL, "primary": "sas"},
}
ANALYSES = {"j2r": analysis(strategies={"stopped": "jump_to_reference"})}
SEQUENCE = {"sequence": ["policy", "efficacy"]}


def project_of(folder, frames, **sections):
    frames[0].to_csv(folder / "records.csv", index=False)
    frames[1].to_csv(folder / "adsl.csv", index=False)
    sections["data"] = {"file": "records.csv", "subjects": "adsl.csv", **sections.get("data", {})}
    return Project(folder, config(estimands=dict(ESTIMANDS), sensitivity=ANALYSES, **sections))


def test_the_reference_plan(shared):
    folder = shared / "reference" / "plan"
    right, ours = pd.read_csv(folder / "estimates.csv"), mnarflow.run_plan(folder / "config.yaml")
    keys = ["estimand", "analysis", "arm", "measure"]
    found = right[keys].merge(ours.tables["estimates"], validate="one_to_one")
    assert len(found) == len(right)
    for column in ("estimate", "se"):
        assert (abs(found[column] - right[column]) < right["within"] * right["se"]).all()
    assert (abs(found["df"] - right["df"]).dropna() < 0.5).all()
    np.testing.assert_allclose(found["p_adjusted"], right["p_adjusted"], atol=0.005)
    assert (found["conclusion"] == right["conclusion"])[right["conclusion"].notna()].all()


def test_a_run_its_twin_in_python_and_the_fits_that_a_further_estimand_needs(tmp_path):
    records, adsl = frames = trial(lost=0.2)
    project = project_of(tmp_path, frames, multiplicity=SEQUENCE)
    project.run()
    fitted = mnarflow.fit(
        records, subjects=adsl, events=EVENTS, name="mmrm", chains=2, min_ess=100, **MODEL
    )
    estimands = ESTIMANDS | {"efficacy": ESTIMANDS["efficacy"] | {"primary": "reml"}}
    report = mnarflow.make_report(
        fitted,
        by_reml(*frames, events=EVENTS, estimands=ESTIMANDS),
        estimands=estimands,
        sensitivity=ANALYSES,
        multiplicity=SEQUENCE,
    )
    numbers = ["estimate", "se", "p_adjusted"]
    np.testing.assert_allclose(
        report.tables["estimates"][numbers], project.table("estimates")[numbers], rtol=1e-6
    )

    set_aside = len(records) - len(before(records, adsl, "RESCDY", "STOPDY"))
    values, page = project.table("values"), (project.out / "report.html").read_text()
    assert values.groupby("estimand")["set_aside"].sum().to_dict() == {
        "policy": 0,
        "efficacy": set_aside,
    }
    assert (
        values[["counted", "set_aside", "missing", "died"]].sum(axis=1) == values["subjects"]
    ).all()
    assert f"Over all visits, {set_aside} are set aside" in page
    assert "Every recorded value is used" not in page
    assert project.table("dropouts")["dropouts"].sum() == len(adsl) - (records["ADY"] == 56).sum()
    events = project.table("intercurrent_events").query("event == 'rescue'").set_index("arm")["n"]
    assert events.to_dict() == (adsl["RESCDY"] < 56).groupby(adsl["TRT01P"]).sum().to_dict()

    sent = project.posterior("mmrm@efficacy--ignorable")
    assert f"without the {set_aside} values recorded after rescue and stopped" in " ".join(
        command("show", sent)[1].split()
    )
    with pytest.raises(mnarflow.InputError, match=f"needs {set_aside} values that this fit"):
        mnarflow.estimates(mnarflow.load(sent), estimands={"e": {"strategies": POLICY}})

    on_treatment = {"strategies": dict.fromkeys(POLICY, "while_on_treatment")}
    project.config["estimands"] |= {
        "slope": {"strategies": POLICY, "slope": True},
        "until": on_treatment,
    }
    assert project.refits() == {}
    project.config["estimands"]["no_rescue"] = {"strategies": POLICY | {"rescue": "hypothetical"}}
    assert list(project.refits()) == ["mmrm@no_rescue--ignorable"]


def test_an_analysis_whose_own_events_ask_another_question_is_not_compared(tmp_path):
    records, adsl = trial(lost=0.2, deaths=0)
    rescued = adsl[adsl["RESCDY"] < 28]
    events = pd.DataFrame({"subject": rescued["ID"], "visit": "Week 4", "strategy": "hypothetical"})
    events.to_csv(path := tmp_path / "events.csv", index=False)
    analyses = {
        "other": analysis(events=str(path)),
        "its_tipping": analysis("delta", events=str(path)),
        "j2r": analysis("jump_to_reference"),
    }
    sections = config(events=None, sensitivity=analyses, report={"primary": "sas"})
    summary = mnarflow.run_plan(sections, records, adsl).summary
    assert "Not compared: “other”" in summary
    assert "No tipping point was sought" in summary
    assert "jump to reference" in summary


def test_a_blind_run_reads_no_arm_and_marks_all_that_it_writes(tmp_path):
    records, adsl = trial(150)
    data = {"allocation": {"Placebo": 1, "Drug": 2}, "strata": ["REGION"]}
    project = project_of(
        tmp_path, (records, adsl.drop(columns="TRT01P")), data=data, multiplicity=SEQUENCE
    )
    assert "Blind run" in project.run("--blind")
    for path in (project.out / "tables").iterdir():
        table = pd.read_csv(path)
        assert table.empty or table["dummy_arms"].all(), path.name
    assert all("DUMMY ARMS" in path.read_text() for path in (project.out / "figures").iterdir())
    assert '<p class="blind">Blind run' in (project.out / "report.html").read_text()
    with zipfile.ZipFile(project.out / "report.docx") as word:
        assert b"Blind run" in word.read("word/header1.xml")
    assert "dummy arms" in command("show", project.posterior("mmrm--ignorable"))[1]

    arms = project.table("cleaned").groupby("subject")["arm"].first()
    assert arms.value_counts().to_dict() == {"Drug": 100, "Placebo": 50}
    by_stratum = pd.crosstab(adsl.set_index("ID")["REGION"], arms)
    assert (abs(by_stratum["Placebo"] - by_stratum.sum(axis=1) / 3) <= 1).all()
    for real in (adsl["TRT01P"], adsl["TRT01P"][::-1].to_numpy(), "masked"):
        plan = plan_of(
            (records, adsl.assign(TRT01P=real)),
            data=data | {"blind": True},
            estimands=ESTIMANDS,
            sensitivity=ANALYSES,
        )
        assert np.array(plan.panel.arms)[plan.panel.arm].tolist() == arms.tolist()


def test_with_no_allocation_the_dummy_arms_are_those_that_the_plan_names():
    estimands = {"e": {"strategies": POLICY, "primary": "sas"}}
    plan = plan_of(
        data={"blind": True}, estimands=estimands, multiplicity={"sequence": ["e/High", "e/Low"]}
    )
    assert plan.panel.arms == ("Placebo", "High", "Low")
    assert "in equal numbers" in " ".join(plan.cautions)


def test_a_blind_run_refuses_to_read_the_arm_by_another_way():
    with pytest.raises(mnarflow.InputError, match=r"reads no column of arms.*TRT01A"):
        plan_of(
            data={"blind": True, "where": "TRT01A != 'None'"},
            estimands={"e": {"strategies": POLICY}},
        )


@pytest.mark.parametrize("keys", [{"reason": "ARM"}, {"where": "ARM == 'Drug'"}])
def test_a_blind_run_reads_no_arm_from_a_file_of_events(tmp_path, keys):
    (tmp_path / "events.csv").write_text("ID,DAY,ARM\nS001,20,Drug\n")
    events = {"rescue": {"file": "events.csv", "at": "DAY", **keys}}
    with pytest.raises(mnarflow.InputError, match=r"reads no column of arms.*ARM"):
        plan_of(trial(deaths=0), tmp_path, data={"blind": True}, events=events)


def test_check_does_not_wait_for_a_large_reml_fit(tmp_path, monkeypatch):
    project = project_of(tmp_path, trial())
    assert "Too large" not in command("check", project.file)[1]
    monkeypatch.setattr("mnarflow.cli.check._LARGEST_FIT", 100)
    monkeypatch.setattr("mnarflow.cli.check.run_reml", None)
    assert "only the run can show that it fits: sas" in " ".join(
        command("check", project.file)[1].split()
    )


def test_those_about_to_leave_are_compared_by_welchs_interval():
    records, adsl = trial(lost=0.4, deaths=0)
    panel = plan_of((records, adsl), events=None).panel
    row = (
        describe_trial(panel)
        .tables["screening"]
        .query("arm == 'Drug' and visit == 'Week 8'")
        .iloc[0]
    )
    y = panel.y[(panel.arm == 1) & panel.observed[:, 1]]
    left = np.isnan(y[:, 2])
    right = stats.ttest_ind(y[left, 1], y[~left, 1], equal_var=False).confidence_interval()
    assert (row["lower"], row["upper"]) == pytest.approx(right)
