"""The same events, however they are written down."""

import mnarflow
import numpy as np
import pandas as pd
import pytest
import yaml

from tests.plans.trial import DAYS, plan_of, trial
from tests.projects import command

LIVED = {"e": {"strategies": {"death": "hypothetical"}}}


def first_affected(frames, folder=".", **entry):
    plan = plan_of(frames, folder, events={"event": entry}, estimands=LIVED, reml={})
    return plan.panel.events["event"].visit.tolist()


def after(days):
    return np.searchsorted(list(DAYS.values()), days, "right").tolist()


def dates(adsl, column):
    return (adsl["start"] + pd.to_timedelta(adsl[column] - 1, "D")).dt.strftime("%Y-%m-%d")


@pytest.fixture
def frames():
    records, adsl = trial(60)
    adsl["start"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(60) * 3, "D")
    return records, adsl.assign(TRTSDT=adsl["start"].dt.strftime("%Y-%m-%d"))


def test_by_day_by_date_or_by_visit(frames):
    records, adsl = frames
    right = after(adsl["RESCDY"])
    adsl["RESCDT"], adsl["FIRST"] = (
        dates(adsl, "RESCDY"),
        pd.Series(right).map(dict(enumerate(DAYS))),
    )
    for entry in ({"at": "RESCDY"}, {"at": "RESCDT"}, {"visit": "FIRST"}):
        assert first_affected((records, adsl), **entry) == right
    assert first_affected(frames, at="RESCDY", grace=8) == after(adsl["RESCDY"] + 8)


def test_a_file_gives_each_subjects_first(frames, tmp_path):
    adsl = frames[1]
    rescued = adsl.dropna(subset="RESCDY").assign(CAT="RESCUE")
    later, other = rescued.assign(RESCDY=rescued["RESCDY"] + 20), adsl.assign(RESCDY=2, CAT="OTHER")
    rows = pd.concat([later, other, rescued])
    rows.assign(ASTDT=dates(rows, "RESCDY"))[["ID", "CAT", "ASTDT"]].to_csv(
        tmp_path / "adcm.csv", index=False
    )
    found = first_affected(frames, tmp_path, file="adcm.csv", at="ASTDT", where="CAT == 'RESCUE'")
    assert found == after(adsl["RESCDY"])


@pytest.mark.parametrize("completed", ["Completed", None])
def test_a_completers_last_dose_is_no_event(frames, completed):
    records, adsl = frames
    right = after(adsl["STOPDY"])
    adsl["EOTSTT"] = np.where(adsl["STOPDY"].isna(), "COMPLETED", "DISCONTINUED")
    adsl["TRTEDY"], adsl["WHY"] = (
        adsl["STOPDY"].fillna(55),
        adsl["WHY"].where(adsl["WHY"].notna(), completed),
    )
    assert first_affected((records, adsl), at="TRTEDY", reason="WHY") == right
    assert first_affected((records, adsl), at="TRTEDY", where="EOTSTT == 'DISCONTINUED'") == right
    with pytest.raises(mnarflow.InputError, match="nearly every subject has a value of TRTEDY"):
        first_affected((records, adsl), at="TRTEDY")


def test_an_event_with_no_day_is_refused_until_it_is_placed(frames):
    records, adsl = frames
    lacking = adsl["STOPDY"].where(adsl["DTHDY"].isna()).first_valid_index()
    adsl.loc[lacking, "STOPDY"] = np.nan
    with pytest.raises(mnarflow.InputError, match=f"{adsl['ID'][lacking]}.*undated"):
        first_affected((records, adsl), at="STOPDY", reason="WHY")
    assert (
        first_affected((records, adsl), at="STOPDY", reason="WHY", undated="at_start")[lacking] == 0
    )


def test_death_may_be_declared_like_any_event(frames, tmp_path):
    records, adsl = frames
    adsl = adsl.rename(columns={"DTHDY": "END"})
    adsl.dropna(subset="END").to_csv(tmp_path / "deaths.csv", index=False)
    for entry in ({"at": "END"}, {"at": "END", "file": "deaths.csv"}):
        plan = plan_of((records, adsl), tmp_path, events={"death": entry}, estimands=LIVED)
        assert plan.panel.death.tolist() == after(adsl["END"])


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"where": "WHY == 'Moved'"}, "say when it happened"),
        ({"at": "RESCUEDY"}, "Did you mean 'RESCDY'"),
        ({"at": "STOPDY", "where": "WHY == 'Adverse evnt'"}, r"events\.event\.where: WHY is never"),
        ({"visit": "WHY"}, "not a planned visit"),
        ({"file": "none.csv"}, "no such file"),
    ],
)
def test_refusals(frames, entry, message):
    with pytest.raises(mnarflow.InputError, match=message):
        first_affected(frames, **entry)


def test_init_proposes_the_events_of_adsl(frames, tmp_path):
    records, adsl = frames
    adsl = adsl.assign(TRTEDY=adsl["STOPDY"].fillna(55), DCTREAS=adsl["WHY"])
    adsl["EOTSTT"] = np.where(adsl["STOPDY"].isna(), "COMPLETED", "DISCONTINUED")
    names = {"ID": "USUBJID", "VISIT": "AVISIT", "Y": "AVAL"}
    records.rename(columns=names).assign(PARAMCD="A").to_csv(tmp_path / "adeff.csv", index=False)
    adsl.drop(columns=["STOPDY", "WHY"]).rename(columns=names).to_csv(
        tmp_path / "adsl.csv", index=False
    )
    assert command("init", tmp_path / "adeff.csv", "--out", tmp_path / "plan.yaml")[0] == 0
    assert yaml.safe_load((tmp_path / "plan.yaml").read_text())["events"] == {
        "rescue": {"at": "RESCDY"},
        "stopped": {"at": "TRTEDY", "where": "EOTSTT == 'DISCONTINUED'", "reason": "DCTREAS"},
    }
