import numpy as np
import pandas as pd
import pytest
import yaml

from tests.projects import Project, command, small_trial


def initialised(data, folder):
    assert command("init", data, "--out", folder / "config.yaml")[0] == 0
    return yaml.safe_load((folder / "config.yaml").read_text())


@pytest.mark.parametrize(
    ("name", "family", "expected"),
    [
        (
            "antidepressant_dia",
            "normal",
            {"subject": "PATIENT", "outcome": "CHANGE", "control": "PLACEBO"},
        ),
        ("btheb_wide", "normal", {"control": "TAU"}),
        ("armd_wide", "normal", {}),
        ("nimh_schizophrenia", "normal", {"outcome": "imps79", "visit": "week", "arm": "tx"}),
        ("amenorrhea", "probit", {"visit": "time"}),
        ("toenail", "probit", {"visit": "visit"}),
        ("skin", "poisson", {"visit": "year"}),
        ("fev_simulated", "normal", {"outcome": "FEV1", "control": "PBO"}),
    ],
)
def test_guesses_for_real_trials_pass_the_check(shared, tmp_path, name, family, expected):
    config = initialised(shared / "data" / f"{name}.csv", tmp_path)
    assert expected.items() <= config["data"].items()
    assert config["outcomes"]["main"]["family"] == family
    status, text = command("check", tmp_path / "config.yaml")
    assert status == 0, text


def test_it_asks_about_a_column_of_survival_and_an_outcome_named_event(tmp_path):
    frame = small_trial()
    frame = frame.assign(SURV=frame["x"].round() + 999, event=frame.index % 2)
    frame.rename(columns={"score": "CD4"}).to_csv(tmp_path / "trial.csv", index=False)
    unsure = initialised(tmp_path / "trial.csv", tmp_path)["unsure"]
    assert "SURV" in unsure["data.death"] and "CD4" in unsure["data.outcome"]


@pytest.mark.long
def test_cdisc_pilot_goes_from_init_to_a_report(shared, tmp_path):
    project = Project(tmp_path, initialised(shared / "data" / "native" / "adqscibc.xpt", tmp_path))
    assert "Some subjects died" in project.config.pop("unsure")["estimands.primary.strategies"]
    project.config["estimands"] = {"primary": {"strategies": {"death": "hypothetical"}}}
    assert "LOCF" in project.run()
    effects = project.table("effects").query("measure == 'difference'")
    assert set(effects["arm"]) == {"Xanomeline High Dose", "Xanomeline Low Dose"}
    assert list(effects["visit"].unique()) == ["Week 8", "Week 16", "Week 24"]
    assert effects["converged"].all()


def test_adam_with_a_subject_file_and_carried_forward_rows(tmp_path):
    trial = small_trial(n=30)
    rows = pd.DataFrame(
        {"USUBJID": trial["id"], "AVISIT": "Week " + trial["week"], "AVISITN": trial["week"]}
    )
    rows = rows.assign(
        TRTP=trial["group"],
        PARAMCD="TOTAL",
        BASE=trial["x"],
        AVAL=trial["x"] + trial["score"].ffill(),
    )
    rows = rows.assign(CHG=trial["score"].ffill(), DTYPE=trial["score"].isna().map({True: "LOCF"}))
    pd.concat([rows, rows[:9].assign(PARAMCD="OTHER")]).to_csv(tmp_path / "adeff.csv", index=False)
    subjects = (
        rows.groupby("USUBJID", as_index=False)[["TRTP", "BASE"]]
        .first()
        .rename(columns={"TRTP": "TRT01P"})
    )
    subjects.loc[30] = ["never-seen", "active", 0.5]
    subjects.to_csv(tmp_path / "adsl.csv", index=False)
    config = initialised(tmp_path / "adeff.csv", tmp_path)
    assert (config["data"]["outcome"], config["outcomes"]["main"]["mean"]) == (
        "CHG",
        "visit * arm + BASE",
    )
    assert list(config.pop("unsure")) == ["data.where"]
    status, text = command("check", Project(tmp_path, config).file, "-o", tmp_path / "check.html")
    assert status == 0, text
    assert "has 31 subjects" in text
    assert f"{trial['score'].isna().sum()} rows are already imputed" in text
    assert "<svg" in (tmp_path / "check.html").read_text()
    assert command("init", tmp_path / "adeff.csv", "--out", tmp_path / "config.yaml")[0] == 2


def test_row_names_are_no_guess_and_counts_are_counts(tmp_path):
    trial = small_trial(n=30).dropna().rename(columns={"id": "mouse", "score": "fits"})
    trial["fits"] = np.random.default_rng(0).negative_binomial(0.7, 0.08, len(trial))
    trial.rename_axis("rownames").to_csv(tmp_path / "trial.csv")
    config = initialised(tmp_path / "trial.csv", tmp_path)
    assert (config["data"]["outcome"], config["outcomes"]["main"]["family"]) == ("fits", "poisson")
    assert config["data"]["subject"] == "mouse"


def test_check_asks_about_an_unsure_guess_until_it_is_settled(tmp_path):
    trial = small_trial(n=30).replace({"group": {"control": "A", "active": "B"}})
    trial.to_csv(tmp_path / "trial.csv", index=False)
    config = initialised(tmp_path / "trial.csv", tmp_path)
    assert list(config.pop("unsure")) == ["data.control"]
    status, text = command("check", tmp_path / "config.yaml")
    assert status == 2 and "Is A the control?" in text
    assert command("check", Project(tmp_path, config).file)[0] == 0
