"""Several endpoints, estimands and a REML primary, from a config to the report."""

import pandas as pd
import pytest

from tests.projects import DATA, Project, command, small_trial
from tests.workflow.files import put


def test_endpoints_are_analysed_apart_and_summed_up(tmp_path):
    frame = small_trial()
    frame["other"] = frame["score"].abs()
    j2r = {"model": "ar--ignorable", "method": "jump_to_reference", "estimator": "jackknife"}
    project = Project.make(
        tmp_path,
        frame,
        data=DATA | {"better": "lower"},
        missingness={"ignorable": {}},
        reml={"mmrm": {"outcome": "ar"}},
        sensitivity={"j2r": j2r},
        report={"primary": "mmrm"},
        endpoints={
            "first": None,
            "second": {"data": {"outcome": "other"}, "report": {"primary": "j2r"}},
        },
        multiplicity="bonferroni",
    )
    assert command("check", project.file)[0] == 0
    said, summary = project.run(), project.table("endpoints")
    assert summary[["endpoint", "analysis"]].to_numpy().tolist() == [
        ["first", "mmrm"],
        ["second", "j2r"],
    ]
    assert list(summary["p_across_endpoints"]) == pytest.approx(
        (2 * summary["p_value"]).clip(upper=1)
    )
    first, second = (project.out / "endpoints" / name for name in ("first", "second"))
    reml = pd.read_csv(first / "tables/reml.csv").iloc[-1]
    assert summary["estimate"][0] == reml["estimate"]
    assert f"is {reml['estimate']:.2f}".replace("-", "−") in " ".join(said.split())
    assert "information-anchored (jackknife)" in (second / "report.html").read_text()

    # A new question refits nothing, and an edit to one endpoint refits that one alone.
    kept = (first / "logs/fit/ar--ignorable.log").stat().st_mtime_ns
    project.config["estimands"] = {"last": {}, "response": {"responder": "y < x"}}
    project.config["endpoints"]["second"]["outcomes"] = {"ar": {"mean": "visit * (arm + x)"}}
    said = project.run()
    assert "fit second" in said and "fit first" not in said
    assert (first / "logs/fit/ar--ignorable.log").stat().st_mtime_ns == kept
    answered = project.table("estimates").query("estimand == 'response'")
    assert set(answered["analysis"]) == {"ar--ignorable"} and len(set(answered["endpoint"])) == 2
    assert list(pd.read_csv(first / "tables/unanswered.csv")["analysis"]) == ["mmrm", "j2r"]

    # A removed endpoint's results must go, and so one that the user has changed stops the run.
    del project.config["endpoints"]["second"]
    for name in ("endpoints/first/tables/patterns.csv", "endpoints/second/tables/effects.csv"):
        put(project.out, name)
    status, text = command("run", project.file, "--out", project.out, "-n")
    assert status == 2 and "second/tables/effects.csv has been changed" in text
    assert "first/tables" not in text


@pytest.mark.long
def test_an_endpoint_behind_a_closed_gate_is_not_tested_in_its_own_report(tmp_path):
    frame = small_trial()
    frame["other"] = frame["score"] - 5 * (frame["group"] == "active")
    project = Project.make(
        tmp_path,
        frame,
        data=DATA | {"better": "lower"},
        missingness={"ignorable": {}},
        reml={"mmrm": {"outcome": "ar"}},
        sensitivity={},
        report={"primary": "mmrm"},
        endpoints={
            "gate": {"estimands": {"same": {"margin": [-0.01, 0.01]}}},
            "behind": {"data": {"outcome": "other"}},
        },
        multiplicity="sequence",
    )
    behind = project.out / "endpoints" / "behind"

    def conclusions():
        differences = pd.read_csv(behind / "tables/estimates.csv").query("measure == 'difference'")
        is_said = "is not tested" in (behind / "report.html").read_text()
        return (
            set(differences["conclusion"]),
            project.table("endpoints")["conclusion"].iloc[-1],
            is_said,
        )

    project.run()
    assert conclusions() == ({"not tested"}, "not tested", True)
    # Nothing of the second endpoint's own changes, yet its report must.
    project.config["endpoints"]["gate"]["estimands"]["same"]["margin"] = [-9, 9]
    project.run()
    assert conclusions() == ({"benefit"}, "benefit", False)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"multiplicity": "holm"}, "needs `endpoints`"),
        ({"multiplicity": "holm", "endpoints": {"a": {}}}, "a posterior has none"),
        ({"endpoints": {"a": {"data": {"outcome": "absent"}}}}, "endpoint a: data.outcome"),
        ({"estimands": {"e": {"by": "sex"}}}, "nothing can answer it"),
        ({"reml": {"r": {"outcome": "mmrm"}}}, "not one of the outcome models"),
    ],
)
def test_refusals(tmp_path, sections, words):
    frame = small_trial().assign(sex=lambda rows: rows["x"] > 0)
    status, text = command("check", Project.make(tmp_path, frame, **sections).file)
    assert status == 2 and words in text, text
