"""Which rows are visits, in what order, and at what times."""

import numpy as np
import pandas as pd
import pytest
from mnarflow.core.errors import InputError
from mnarflow.plan.prepare import prepare_files

from tests.data_files.files import adam_trial, assert_log_adds_up, cleaned, config_of, saved, warned

ALL = adam_trial()
FRAME = ALL[ALL["AVISITN"] > 0]
VISITS = ("Week 2", "Week 4", "Week 8")
CYCLES = ("Cycle 1 Day 8", "Cycle 2 Day 22", "Cycle 3 Day 1")


def renamed(labels, frame=FRAME):
    return frame.replace({"AVISIT": dict(zip(VISITS, labels, strict=True))})


@pytest.mark.parametrize(
    "labels", [CYCLES, ("Day 14", "Week 4", "Month 2"), ("Visit 9", "Week 4", "Follow-up 1")]
)
def test_labels_of_several_wordings_take_the_files_order_or_are_asked_about(tmp_path, labels):
    frame = renamed(labels)
    assert cleaned(saved(frame, tmp_path)).panel.visits == labels
    assert warned(cleaned(saved(frame, tmp_path), "time"), "`time` is taken from AVISITN: 2, 4, 8")
    bare = frame.drop(columns="AVISITN")
    ordered = bare.assign(AVISIT=pd.Categorical(bare["AVISIT"], labels, ordered=True))
    assert cleaned(saved(ordered, tmp_path, "parquet")).panel.visits == labels
    with pytest.raises(InputError, match=r"order of the visits.*data\.visits"):
        cleaned(saved(bare, tmp_path))
    with pytest.raises(InputError, match=r"data\.times"):
        prepare_files(config_of(saved(bare, tmp_path), "time * arm", visits=labels))


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (("1 week", "4 weeks", "10 weeks"), [1, 4, 10]),
        (("Visit 2 (Day 7)", "Visit 3 (Day 28)", "Visit 4 (Day 56)"), [7, 28, 56]),
        (("Cycle 1 Day 1", "Cycle 2 Day 1", "Cycle 10 Day 1"), [1, 2, 10]),
        (("Week 0", "Week 2", "Week 24 (EOT)"), [0, 2, 24]),
        (("Baseline", "M3", "M12"), [0, 3, 12]),
    ],
)
def test_labels_of_one_wording_give_the_times(tmp_path, labels, times):
    for frame in (renamed(labels), renamed(labels).drop(columns="AVISITN")):
        panel = cleaned(saved(frame, tmp_path)).panel
        assert (panel.visits, panel.times.tolist()) == (labels, times)


def test_wide_keeps_its_order_and_says_if_the_numbers_disagree(tmp_path):
    wide = FRAME.pivot(index=["USUBJID", "TRTP"], columns="AVISIT", values="CHG").reset_index()
    columns = {8: "Week 8", 2: "Week 2", 4: "Week 4"}
    trial = cleaned(saved(wide, tmp_path), "arm", visit=None, outcome=None, wide=columns)
    assert trial.panel.visits == ("8", "2", "4")
    assert warned(trial, "Visit 2 is placed after 8")


def test_the_baseline_is_what_ablfl_marks(tmp_path):
    path = saved(ALL.assign(CHG=ALL["CHG"].fillna(0)), tmp_path)
    assert cleaned(path, "arm").panel.visits == VISITS
    assert cleaned(path, outcome="AVAL").panel.visits == VISITS
    assert cleaned(path, "visit * arm", outcome="AVAL").panel.visits == ("Day 1", *VISITS)
    for outcome, mean, cause in [("CHG", "arm", "is 0"), ("AVAL", "arm + visit * BASE", "exactly")]:
        with pytest.raises(InputError, match=f"visit Day 1 has no variance.*{cause}"):
            prepare_files(config_of(path, mean, outcome=outcome, visits=["Day 1", *VISITS]))


@pytest.mark.parametrize(
    ("label", "kind"), [("Any time", "MAXIMUM"), ("Endpoint", None), ("End of Treatment", None)]
)
def test_a_summary_of_visits_is_not_one(tmp_path, label, kind):
    last = FRAME.groupby("USUBJID").tail(1).assign(AVISIT=label, AVISITN=99, DTYPE=kind)
    trial = cleaned(saved(pd.concat([FRAME, last]), tmp_path))
    assert (trial.panel.visits, trial.panel.dropped_out.sum()) == (VISITS, 6)
    assert warned(trial, f"'{label}' is left out")
    assert_log_adds_up(trial)


@pytest.mark.parametrize(
    "last", ["Week 8/End of Treatment", "End of Treatment", "Week 8 (Endpoint)"]
)
def test_a_planned_visit_is_kept_whatever_it_is_called(tmp_path, last):
    labels = (*VISITS[:2], last)
    assert cleaned(saved(renamed(labels), tmp_path)).panel.visits == labels


@pytest.mark.parametrize(
    ("kind", "is_measured"),
    [("HALFLLOQ", 1), ("ULOQ", 1), ("AVERAGE", 1), ("LOCF", 0), ("WOV", 0), ("OURS", 0)],
)
def test_dtype_tells_imputed_from_measured(tmp_path, kind, is_measured):
    low = FRAME["CHG"] < -6
    path = saved(FRAME.assign(DTYPE=np.where(low, kind, None)), tmp_path)
    assert cleaned(path).panel.observed.sum() == len(FRAME) - low.sum() * (not is_measured)
    assert warned(cleaned(path), "data.measured") == (kind == "OURS")
    assert cleaned(path, measured=[kind]).panel.observed.sum() == len(FRAME)


def test_windows_take_the_nearest_value_and_count_the_rest(tmp_path):
    days = {
        "a": [1, 20, 27, 31, 56],  # The baseline, and the nearest of three.
        "b": [26, 30, 42],  # Ties, within a window and between two, go to the earlier.
        "c": [28, 33, 200],  # The nearest has no value.
        "d": [-3],
    }
    rows = [(k, "Placebo", day, float(day)) for k, study_days in days.items() for day in study_days]
    frame = pd.DataFrame(rows, columns=["USUBJID", "TRTP", "ADY", "CHG"]).replace(
        {"CHG": {28: None}}
    )
    path, windows = saved(frame, tmp_path), {"column": "ADY", "targets": {"Late": 56, "Early": 28}}
    trial = cleaned(path, "1", visit=None, windows=windows)
    nan = np.nan
    np.testing.assert_array_equal(trial.panel.y, [[27, 56], [26, nan], [33, 200], [nan, nan]])
    assert (trial.panel.visits, trial.panel.times.tolist()) == (("Early", "Late"), [28, 56])
    assert warned(trial, "far from its target")
    assert_log_adds_up(trial)
    narrow = cleaned(path, "1", visit=None, windows=windows | {"within": 4})
    np.testing.assert_array_equal(narrow.panel.y, [[27, 56], [26, nan], [nan, nan], [nan, nan]])
    assert_log_adds_up(narrow)


def test_a_summary_is_found_under_its_number_and_screening_without_the_baselines_rows(tmp_path):
    worst = FRAME.groupby("USUBJID").tail(1).assign(AVISIT="Worst", AVISITN=12, DTYPE="MAXIMUM")
    trial = cleaned(saved(pd.concat([FRAME, worst]), tmp_path), visit="AVISITN")
    assert trial.panel.visits == ("2", "4", "8")
    screening = ALL[ALL["AVISITN"] == 0].assign(
        AVISIT="Run-in", AVISITN=-1, ABLFL=None, ANL01FL="Y"
    )
    path = saved(pd.concat([ALL, screening]), tmp_path)
    assert cleaned(path, outcome="AVAL", where="ANL01FL == 'Y'").panel.visits == VISITS


@pytest.mark.parametrize(
    "labels", [("Day-14", "Day-7", "Day 28"), ("Day 7", "Day 90", "Day 1,095")]
)
def test_a_hyphen_or_a_comma_in_a_label_is_not_guessed_at(tmp_path, labels):
    with pytest.raises(InputError, match="order of the visits"):
        cleaned(saved(renamed(labels).drop(columns="AVISITN"), tmp_path))


def test_labels_that_count_visits_take_their_times_from_the_file(tmp_path):
    trial = cleaned(saved(renamed(("Visit 2", "Visit 3", "Visit 4")), tmp_path), "time")
    assert trial.panel.times.tolist() == [2, 4, 8] and warned(trial, "taken from AVISITN")
