"""What a file says about itself: labels, ADaM's columns, dates and units."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from mnarflow.core.errors import InputError
from mnarflow.data.tables.missing_labels import means_missing
from mnarflow.plan.prepare import prepare_files

from tests.data_files.files import adam_trial, cleaned, config_of, saved, warned
from tests.data_files.test_declared_types import r_frame, r_vector

FRAME = adam_trial()
NUMBER = FRAME["USUBJID"].str[1:].astype(int)


@pytest.mark.parametrize("column", ["AVAL", "BASE"])
@pytest.mark.parametrize("label", ["Missing/Not reported", "Nicht erhoben"])
def test_a_code_that_is_labelled_missing_is_a_question(tmp_path, column, label):
    frame = FRAME[["USUBJID", "TRTP", "AVISIT", "AVAL", "BASE"]][FRAME["AVISITN"] > 0]
    frame[column] = frame[column].mask(NUMBER == 9, -1)
    labels = {column: {-1: label, 20: "No pain"}}
    pyreadstat.write_dta(frame, str(path := tmp_path / "trial.dta"), variable_value_labels=labels)
    with pytest.raises(InputError, match=rf"{column} is -1, which is labelled .* in 3 rows"):
        cleaned(path, outcome="AVAL")
    keys = {"missing": {column: [-1]}, "missing_covariates": "drop"}
    panel = cleaned(path, outcome="AVAL", **keys).panel
    assert np.nanmin(panel.y) > 0 and panel.covariates["BASE"].values.min() > 0
    assert len(cleaned(path, outcome="AVAL", numeric=[column]).panel.subjects) == 22


@pytest.mark.parametrize(("code", "steps"), [(9, range(1, 8)), (8, [1, 7]), (0, [1, 7]), (8, [])])
def test_a_labelled_code_that_is_no_step_of_the_scale_is_a_question(tmp_path, code, steps):
    frame = FRAME[["USUBJID", "TRTP", "AVISIT", "AVISITN", "BASE"]].assign(Y=FRAME.index % 7 + 1.0)
    labels = {
        "Y": {step: f"Stufe {step}" for step in steps} | {code: "Keine Angabe", 99: "Missing"}
    }
    path = tmp_path / "trial.sav"
    pyreadstat.write_sav(frame, str(path), variable_value_labels=labels)
    assert np.nanmax(cleaned(path, outcome="Y").panel.y) == 7
    frame.loc[20, "Y"] = code
    pyreadstat.write_sav(frame, str(path), variable_value_labels=labels)
    with pytest.raises(InputError, match="labelled 'Keine Angabe'"):
        cleaned(path, outcome="Y")


def test_where_chooses_among_stacked_measures(tmp_path):
    frame = pd.concat([FRAME.assign(variable="anxiety", CHG=9.0), FRAME.assign(variable="mood")])
    chosen = cleaned(saved(frame, tmp_path), where="variable == 'mood'").panel.y
    np.testing.assert_array_equal(chosen, cleaned(saved(FRAME, tmp_path)).panel.y)


def test_a_criterion_with_no_value_behind_it_is_a_question(tmp_path):
    frame = FRAME[FRAME["AVISITN"] > 0].assign(
        AVAL=lambda rows: rows["AVAL"].mask(rows.index == 21)
    )
    frame["CRIT1FL"] = np.where(frame["AVAL"] < 18, "Y", "N")
    frame["AVALC"] = np.where(frame["AVAL"].isna(), "NOT DONE", "")
    with pytest.raises(InputError, match="CRIT1FL has a value where AVAL has none"):
        cleaned(saved(frame, tmp_path), outcome="CRIT1FL")


def test_avalc_labels_aval(tmp_path):
    frame = FRAME.assign(AVALC=np.where(FRAME.index == 21, "NOT DONE", FRAME["AVAL"].astype(str)))
    frame.loc[21, "AVAL"] = 0
    with pytest.raises(InputError, match="row 23: AVAL is 0, which is labelled 'NOT DONE'"):
        cleaned(saved(frame, tmp_path), outcome="AVAL")


def test_labels_of_a_scale_are_not_taken_for_missing():
    assert all(map(means_missing, ["-9. Missing", "Don’t know / refused", "N/A", "Not done (ill)"]))
    assert all(map(means_missing, ["Test not done", "MISSING_VALUE", "Patient refused", "n.a."]))
    assert not any(map(means_missing, ["Not at all", "None", "No response", "Missing teeth"]))


def test_a_parameters_flag_removes_subjects_for_that_parameter(tmp_path):
    flagged = FRAME.assign(FASPFL=np.where(NUMBER < 20, "Y", None))
    path = saved(pd.concat([flagged, FRAME.assign(PARAMCD="OTHER", FASPFL="Y")]), tmp_path)
    for code, count in {"TOTAL": 20, "OTHER": 24}.items():
        where = f"PARAMCD == '{code}' and FASPFL == 'Y'"
        assert len(cleaned(path, where=where).panel.subjects) == count


def test_changes_from_two_baselines_are_refused(tmp_path):
    frame = FRAME.assign(BASETYPE=np.where(FRAME["AVISITN"] == 8, "OPEN", "BLIND"))
    with pytest.raises(InputError, match=r"2 baselines .* BASETYPE == 'BLIND'"):
        cleaned(path := saved(frame, tmp_path))
    assert cleaned(path, where="BASETYPE == 'BLIND'").panel.visits == ("Week 2", "Week 4")
    assert len(cleaned(path, "visit * arm", outcome="AVAL").panel.visits) == 4


def test_a_flag_of_y_or_nothing_is_a_question(tmp_path):
    frame = FRAME[FRAME["AVISITN"] > 0].assign(
        CRIT1FL=lambda rows: np.where(rows["CHG"] < -3, "Y", None)
    )
    with pytest.raises(InputError, match="only ever 'Y' or empty"):
        cleaned(saved(frame, tmp_path), outcome="CRIT1FL", event="Y")


def test_bchg_is_a_change(tmp_path):
    frame = FRAME.assign(BCHG=-FRAME["CHG"].fillna(0), PARAM="Pain")
    panel = cleaned(saved(frame, tmp_path), "visit * arm", outcome="BCHG").panel
    assert (panel.visits[0], panel.label) == ("Week 2", "decrease from baseline in Pain")


@pytest.mark.parametrize("where", ["AVISIT != 'Extra'", "BASE != -17", "TRTP not in ['Other']"])
def test_a_value_that_no_row_has_is_told(tmp_path, where):
    assert warned(cleaned(saved(FRAME, tmp_path), where=where), "is never")


def test_a_near_miss_in_where_is_refused_and_a_stray_byte_is_harmless(tmp_path):
    path = saved(
        FRAME.assign(CITY=np.where(NUMBER % 4 < 2, "Zürich", "Bern"), NOTE="abc"), tmp_path
    )
    path.write_bytes(path.read_bytes().replace(b"abc", b"a\x96c", 1))
    assert len(cleaned(path, where="CITY != 'Zürich'").panel.subjects) == 12
    with pytest.raises(InputError, match="never 'Zurich', but it is 'Zürich'"):
        cleaned(path, where="CITY != 'Zurich'")


# The visits are on days 15, 29 and 57. Subjects 2 to 7 miss the last.
STOPS = {3: 56, 4: 57, 9: 28, 10: 29, 11: 14}
RIGHT = {"S03": "Week 8", "S09": "Week 4", "S10": "Week 8", "S11": "Week 2"}
DAY_1 = pd.Series(pd.Timestamp(2024, 1, 1) + pd.to_timedelta(np.arange(24), "D"))
END = DAY_1 + pd.to_timedelta([STOPS.get(k, 99) - 1 for k in range(24)], "D")
ADSL = pd.DataFrame({"USUBJID": FRAME["USUBJID"].unique(), "TRTSDT": DAY_1, "TRTEDT": END})
ADSL["WHY"] = ["AE" if k in STOPS else "" for k in range(24)]
SAS_ORIGIN = pd.Timestamp(1960, 1, 1)


def events_of(tmp_path, frame, adsl, data=None, **keys):
    analysis = {"model": "m--ignorable", "method": "mar", "events": {"end": "TRTEDT"} | keys}
    adsl = saved(adsl, tmp_path, name="adsl") if isinstance(adsl, pd.DataFrame) else adsl
    sections = {"sensitivity": {"s": analysis}}
    config = config_of(
        saved(frame, tmp_path), sections=sections, subjects=adsl, reason="WHY", **data or {}
    )
    found = prepare_files(config)
    return dict(
        found.analyses["s"].spec.events.table(found.cleaned.panel)[["subject", "visit"]].values
    )


def test_datetimes_that_are_numbers_are_seconds(tmp_path):
    seconds = (END - SAS_ORIGIN).dt.days * 86_400 + 80_000
    adsl = ADSL.assign(TRTSDT=(DAY_1 - SAS_ORIGIN).dt.days, TRTEDTM=seconds).drop(columns="TRTEDT")
    assert events_of(tmp_path, FRAME, adsl, end="TRTEDTM") == RIGHT


def test_dataset_json_has_dates_by_their_format(tmp_path):
    columns = [{"name": name, "dataType": "string"} for name in ("USUBJID", "WHY")]
    for name, form in {"FIRST": "DATE9.", "LAST": "E8601DT19."}.items():
        columns.append({"name": name, "dataType": "integer", "displayFormat": form})
    adsl = ADSL[["USUBJID", "WHY"]].assign(
        FIRST=(DAY_1 - SAS_ORIGIN).dt.days, LAST=(END - SAS_ORIGIN).dt.days * 86_400 + 5
    )
    (path := tmp_path / "adsl.json").write_text(
        json.dumps({"columns": columns, "rows": adsl.values.tolist()})
    )
    assert events_of(tmp_path, FRAME, path, end="LAST", start="FIRST") == RIGHT


@pytest.mark.parametrize(("unit", "days"), [("WEEKS", 7), ("DAYS", 1), (None, 7)])
def test_a_target_is_in_the_units_of_awu(tmp_path, unit, days):
    frame = FRAME.assign(AWTARGET=FRAME["ADY"] / days, AWU=unit)
    assert events_of(tmp_path, frame, ADSL) == RIGHT


DAYS = (END - DAY_1).dt.days + 1


@pytest.mark.parametrize("name", ["WEEKNO", "week_of_study", "stop_wks", "TRTDURW"])
def test_a_column_named_for_weeks_is_in_weeks(tmp_path, name):
    assert events_of(tmp_path, FRAME.assign(**{name: FRAME["ADY"] / 7}), ADSL, day=name) == RIGHT
    assert events_of(tmp_path, FRAME, ADSL.assign(**{name: DAYS / 7}), end=name) == RIGHT


def test_an_unknown_unit_is_taken_for_the_visits_own_only_if_it_fits(tmp_path):
    assert events_of(tmp_path, FRAME, ADSL.assign(stop=DAYS), end="stop") == RIGHT
    with pytest.raises(InputError, match="seem to be in different units"):
        events_of(tmp_path, FRAME, ADSL.assign(stop=DAYS / 30), end="stop")


@pytest.mark.parametrize(("end", "code"), [("TRTEDT", "9999-12-31"), ("EDY", "999"), ("EDY", "-9")])
def test_a_placeholder_is_no_day(tmp_path, end, code):
    adsl = ADSL.assign(EDY=DAYS).astype(str)
    adsl.loc[[9, 10, 11], end] = code
    with pytest.raises(InputError, match="S09 seems to stand for an unknown day"):
        events_of(tmp_path, FRAME, adsl, end=end)
    with pytest.raises(InputError, match=f"no {end}"):
        events_of(tmp_path, FRAME, adsl, {"missing": {end: [code]}}, end=end)


@pytest.mark.parametrize(
    "why", ["Discontinued before completion", "AE - completed follow-up", "Complete response"]
)
def test_a_reason_may_speak_of_completion(tmp_path, why):
    adsl = ADSL.replace({"WHY": {"AE": why, "": "COMPLETED_STUDY"}})
    assert (
        events_of(tmp_path, FRAME, adsl.assign(TRTEDT=END.where(adsl["WHY"] == why, DAY_1)))
        == RIGHT
    )


def test_a_reason_that_most_completers_have_is_a_question(tmp_path):
    adsl = ADSL.assign(
        WHY=np.where(ADSL.index < 8, "AE", "Terminé"), TRTEDT=DAY_1 + pd.Timedelta(days=55)
    )
    with pytest.raises(InputError, match="If it means that they completed"):
        events_of(tmp_path, FRAME, adsl)
    assert len(events_of(tmp_path, FRAME, adsl, {"missing": {"WHY": ["Terminé"]}})) == 8


def test_a_partial_date_of_death_is_bounded_by_its_month(tmp_path):
    dates = ADSL.index.map({3: "2024-02", 4: "2024-06", 5: "2024-06-11"}.get)
    trial = cleaned(
        saved(FRAME, tmp_path), subjects=saved(ADSL.assign(DTHDTC=dates), tmp_path, name="adsl")
    )
    assert np.argwhere(trial.panel.after_death).tolist() == [[3, 2]]


@pytest.mark.parametrize("why", ["Treatment ongoing", "Ongoing at data cut-off", "Completers"])
def test_those_who_go_on_have_no_event(tmp_path, why):
    adsl = ADSL.replace({"WHY": {"": why}}).assign(TRTEDT=END.where(ADSL["WHY"] == "AE", DAY_1))
    assert events_of(tmp_path, FRAME, adsl) == RIGHT


def test_a_scale_with_some_steps_labelled_is_read(tmp_path):
    frame = FRAME[["USUBJID", "TRTP", "AVISIT", "AVISITN", "BASE"]].assign(Y=FRAME.index % 11 * 1.0)
    for steps in ([0, 1, 2, 3, 4, 5, 7, 9, 10], [0, 1, 4, 7, 10]):
        labels = {"Y": {step: f"Stufe {'i' * step}" for step in steps}}
        pyreadstat.write_sav(frame, str(path := tmp_path / "t.sav"), variable_value_labels=labels)
        assert np.nanmax(cleaned(path, outcome="Y").panel.y) == 10


@pytest.mark.parametrize("form", ["%d-%b-%Y", "%d%b%y", "%Y/%m/%d", "%m/%d/%Y"])
def test_adt_is_read_or_refused_and_never_ignored(tmp_path, form):
    dates = DAY_1[NUMBER].to_numpy() + pd.to_timedelta(FRAME["ADY"] - 1, "D")
    files = FRAME.assign(ADTM=dates.dt.strftime(form)), ADSL.assign(TRTSDT=END)
    if form.startswith("%m"):
        with pytest.raises(InputError, match="needed to show from when ADY counts"):
            events_of(tmp_path, *files)
    else:
        assert events_of(tmp_path, *files) == RIGHT


@pytest.mark.parametrize("as_number", [False, True])
def test_adt_shows_from_when_ady_counts(tmp_path, as_number):
    dates = DAY_1[NUMBER].to_numpy() + pd.to_timedelta(FRAME["ADY"] - 1, "D")
    frame = FRAME.assign(ADT=(dates - SAS_ORIGIN).dt.days if as_number else dates)
    assert events_of(tmp_path, frame, ADSL.assign(TRTSDT=DAY_1 + pd.Timedelta(days=5))) == RIGHT


@pytest.mark.parametrize("zone", ["Asia/Tokyo", ""])
def test_a_time_of_r_is_in_its_zone(tmp_path, zone):
    early = (END + pd.Timedelta(hours=2)).dt.tz_localize("Asia/Tokyo")
    columns = {
        name: r_vector(ADSL[name].astype(str).tolist()) for name in ("USUBJID", "WHY", "TRTSDT")
    }
    about = {"class": r_vector(["POSIXct", "POSIXt"]), "tzone": r_vector([zone])}
    columns["TRTEDT"] = r_vector([time.timestamp() for time in early], **about)
    (path := tmp_path / "adsl.rds").write_bytes(r_frame(columns))
    if not zone:
        with pytest.raises(InputError, match=r"no stated zone.*data\.time_zone"):
            events_of(tmp_path, FRAME, path)
    assert events_of(tmp_path, FRAME, path, None if zone else {"time_zone": "Asia/Tokyo"}) == RIGHT


def test_an_event_with_no_date_is_placed_only_as_the_user_says(tmp_path):
    adsl = ADSL.assign(TRTEDT=END.mask(END.index == 10))
    with pytest.raises(InputError, match=r"no TRTEDT .*: S10"):
        events_of(tmp_path, FRAME, adsl)
    assert events_of(tmp_path, FRAME, adsl, undated="at_start") == RIGHT | {"S10": "Week 2"}
