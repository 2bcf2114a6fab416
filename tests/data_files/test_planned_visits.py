"""A visit must be shown to be planned, and REDCap's visits can be renamed or be the baseline."""

import numpy as np
import pandas as pd
import pytest
from mnarflow.config.endpoints import endpoint_sections
from mnarflow.core.errors import InputError

from tests.data_files.files import adam_trial, assert_log_adds_up, cleaned, saved, warned

WHOLE = adam_trial(60)
FRAME = WHOLE[WHOLE["AVISITN"] > 0].drop(columns=["ABLFL", "DTYPE"])
WEEKS = ("Week 2", "Week 4", "Week 8")
FIRST = FRAME[FRAME["AVISITN"] == 2].assign(CHG=lambda rows: rows["CHG"] + 0.55)


def with_visit(label, number, subjects, day=70):
    return pd.concat([FRAME, FIRST.iloc[subjects].assign(AVISIT=label, AVISITN=number, ADY=day)])


def test_a_last_visit_that_is_dated_before_the_others_is_a_question(tmp_path):
    with pytest.raises(InputError, match="by ADY the last, 'Week 9', often comes before"):
        cleaned(saved(with_visit("Week 9", 9, slice(60), day=20), tmp_path))


@pytest.mark.parametrize(
    "label",
    [
        "UNSCHEDULED 8.1",
        "Unsched. 9",
        "Retrieval",
        "Early_Termination",
        "ET",
        "Week 9 (unscheduled)",
    ],
)
def test_a_label_that_says_so_is_no_planned_visit(tmp_path, label):
    frame = with_visit(label, 99, slice(25))
    more = [frame[frame["AVISIT"] == label].assign(AVISIT=f"Unscheduled {k}") for k in range(4)]
    trial = cleaned(saved(pd.concat([frame, *more]), tmp_path))
    assert trial.panel.visits == WEEKS and warned(trial, f"'{label}' is left out")
    assert_log_adds_up(trial)


@pytest.mark.parametrize("code", [99, 999])
def test_a_code_that_few_attend_is_left_out(tmp_path, code):
    frame = with_visit("", code, slice(6)).drop(columns="AVISIT")
    assert cleaned(saved(frame, tmp_path), visit="AVISITN").panel.visits == ("2", "4", "8")


@pytest.mark.parametrize(
    ("label", "number", "subjects", "visit"),
    [
        ("", 999, slice(50), "AVISITN"),
        ("", 201, slice(10, 20), "AVISITN"),
        ("", 4.1, slice(10, 14), "AVISITN"),
        ("End of treatment", 9, slice(58), "AVISIT"),
        ("Other", 9, slice(20, 30), "AVISIT"),
        ("Week 12/Early termination", 12, slice(58), "AVISIT"),
        ("Week 13", 13, slice(20, 22), "AVISIT"),
        ("EOT/ET", 12, slice(58), "AVISIT"),
        ("Completion/Withdrawal", 12, slice(45), "AVISIT"),
        ("ET or Week 12", 12, slice(45), "AVISIT"),
        ("Week 12/Endpoint", 12, slice(58), "AVISIT"),
        ("Week 12 or Early Termination", 12, slice(58), "AVISIT"),
        ("Week 12/EOT", 12, slice(58), "AVISIT"),
        ("Week 8.1", 9, slice(20, 45), "AVISIT"),
        ("Additional visit", 9, slice(20, 50), "AVISIT"),
        ("Week 12", 12, slice(9), "AVISIT"),
        ("", 9, slice(9), "AVISITN"),
    ],
)
def test_an_unclear_visit_is_a_question(tmp_path, label, number, subjects, visit):
    frame = with_visit(label, number, subjects)
    path = saved(frame if label else frame.drop(columns="AVISIT"), tmp_path)
    with pytest.raises(InputError, match=r"not clear which visits were planned.*data\.visits"):
        cleaned(path, visit=visit)
    planned = list(WEEKS) if label else [2, 4, 8]
    assert cleaned(path, visit=visit, visits=planned).panel.y.shape[1] == 3


@pytest.mark.parametrize(("label", "number"), [("Follow-up", 99), ("Week 98", 98), ("Week 52", 52)])
def test_a_late_visit_that_the_completers_attend_is_planned(tmp_path, label, number):
    assert (
        cleaned(saved(with_visit(label, number, slice(6, 50)), tmp_path)).panel.visits[-1] == label
    )


def test_a_visit_with_no_value_has_no_mean_and_keeps_its_place_on_a_line(tmp_path):
    path = saved(FRAME.assign(CHG=FRAME["CHG"].mask(FRAME["AVISITN"] == 4)), tmp_path)
    trial = cleaned(path)
    assert trial.panel.visits == ("Week 2", "Week 8") and warned(trial, "Nobody attended")
    assert_log_adds_up(trial)
    assert cleaned(path, "time * arm").panel.visits == WEEKS


def redcap():
    """Each arm has its own events, the arm is only on the baseline's row, and a form repeats."""
    arm, is_first = (WHOLE["TRTP"] == "Drug") + 1, WHOLE["AVISITN"] == 0
    event = WHOLE["AVISIT"].str.lower().str.replace(" ", "_").mask(is_first, "baseline")
    frame = pd.DataFrame({"USUBJID": WHOLE["USUBJID"], "event": event + "_arm_" + arm.astype(str)})
    frame = frame.assign(TRTP=WHOLE["TRTP"].where(is_first), score=WHOLE["AVAL"])
    forms = frame.iloc[5:20].assign(score=np.nan, TRTP=None, redcap_repeat_instrument="medication")
    return pd.concat([frame, forms])


BY_VISIT = {visit: [f"week_{visit[-1]}_arm_{arm}" for arm in (1, 2)] for visit in WEEKS}
BASELINES = ["baseline_arm_1", "baseline_arm_2"]


@pytest.mark.parametrize(
    "keys",
    [
        {"visits": BY_VISIT, "baseline_visit": BASELINES},
        {"visits": {"Start": BASELINES, **BY_VISIT}, "baseline_visit": "Start"},
        {
            "visits": {event: visit for visit in WEEKS for event in BY_VISIT[visit]},
            "baseline_visit": BASELINES,
        },
    ],
)
def test_redcap_is_the_same_trial(tmp_path, keys):
    path = saved(redcap(), tmp_path)
    trial = cleaned(path, "visit * arm + baseline", visit="event", outcome="score", **keys)
    right = cleaned(saved(WHOLE, tmp_path, name="plain"), outcome="AVAL", baseline="BASE").panel
    assert trial.panel.visits == WEEKS
    np.testing.assert_array_equal(trial.panel.y, right.y)
    np.testing.assert_array_equal(trial.panel.baseline, right.baseline)
    np.testing.assert_array_equal(trial.panel.covariates["baseline"].values, right.baseline)
    assert_log_adds_up(trial)


def test_outcomes_that_the_mapping_misses_are_told(tmp_path):
    keys = {"visits": BY_VISIT | {"Week 8": ["week_8_arm_1"]}, "baseline_visit": BASELINES}
    trial = cleaned(saved(redcap(), tmp_path), "visit", visit="event", outcome="score", **keys)
    assert warned(trial, "maps no visit to week_8_arm_2")


def test_a_baseline_that_where_rejects_is_missing(tmp_path):
    frame = WHOLE.assign(DONE=np.where(WHOLE.index == 2, 0, 2)).drop(columns="ABLFL")
    keys = {"outcome": "AVAL", "where": "DONE == 2", "baseline_visit": "Day 1"}
    with pytest.raises(InputError, match="baseline is missing for subject S02"):
        cleaned(saved(frame, tmp_path), **keys)


@pytest.mark.parametrize("key", ["visits", "wide"])
def test_an_endpoints_schedule_replaces_the_shared_one(key):
    changes = {"own": {"data": {key: {"4": "qol"}}}, "less": {"data": {key: {"4": None}}}}
    found = endpoint_sections({"data": {key: {"2": "a", "4": "b"}}, "endpoints": changes}, "config")
    assert [each["data"][key] for each in found.values()] == [{"4": "qol"}, {"2": "a"}]


def test_the_baseline_visit_is_of_the_parameter_though_where_leaves_its_row_out(tmp_path):
    frame = pd.concat([WHOLE.assign(PARAMCD="OTHER", AVAL=0.5), WHOLE]).drop(columns="ABLFL")
    where = "PARAMCD == 'TOTAL' and ANL01FL == 'Y'"
    keys = {"outcome": "AVAL", "where": where, "baseline_visit": "Day 1"}
    panel = cleaned(saved(frame, tmp_path), **keys).panel
    assert panel.baseline.tolist() == WHOLE.groupby("USUBJID")["BASE"].first().tolist()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"baseline": "Day 1"}, "name it under data.baseline_visit"),
        ({"baseline_visit": "Day 2"}, "Did you mean 'Day 1'"),
        ({"baseline_visit": "Day 1", "outcome": "CHG"}, "CHG is a change"),
        ({"visits": {"A": ["Week 2"], "B": ["Week 2", "Week 4"]}}, "'Week 2' is listed twice"),
        ({"visits": {"Late": ["Week 4", "Week 8"]}}, "is a duplicate of row"),
    ],
)
def test_refusals(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        cleaned(saved(WHOLE, tmp_path), **{"outcome": "AVAL"} | keys)
