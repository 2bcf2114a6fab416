"""The same trial, saved as people save it, cleans to the same data."""

import numpy as np
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st
from mnarflow.config.load import config_from_mapping
from mnarflow.core.errors import InputError
from mnarflow.data.clean import load_trial
from mnarflow.model.joint import needs_of

from tests.projects import DATA, small_trial

FRAME = small_trial(n=24).replace({"group": {"active": "thérapie active"}})


def cleaned(path, mean="arm + x", family="normal", **data):
    data = {
        key: value
        for key, value in (DATA | {"file": str(path)} | data).items()
        if value is not None
    }
    config = config_from_mapping(
        {"data": data, "outcomes": {"m": {"mean": mean, "family": family}}}
    )
    return load_trial(config.data, needs_of(config.models))


def saved(folder, frame=FRAME, **options):
    frame.to_csv(folder / "trial.csv", index=False, **options)
    return folder / "trial.csv"


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return cleaned(saved(tmp_path_factory.mktemp("clean"))).panel.digest()


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    marks=st.sampled_from([",.", ";.", "\t.", "|.", ";,", "\t,", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "latin-1", "utf-16"]),
    missing=st.sampled_from(["", "NA", "."]),
    ending=st.sampled_from(["\n", "\r\n"]),
    habits=st.sets(st.sampled_from(["title", "empty rows", "spaces", "upper case", "absent rows"])),
    seed=st.integers(0, 9),
)
def test_text_files(tmp_path_factory, expected, marks, encoding, missing, ending, habits, seed):
    frame = (FRAME.dropna() if "absent rows" in habits else FRAME).sample(frac=1, random_state=seed)
    if "spaces" in habits:
        frame = frame.assign(group=" " + frame["group"] + "  ").rename(columns={"week": " week "})
    if "upper case" in habits:
        frame = frame.rename(columns=str.upper)
    lines = frame.to_csv(sep=marks[0], decimal=marks[1], na_rep=missing, index=False).splitlines()
    if "empty rows" in habits:
        lines = [*lines[:5], "", marks[0] * 4, *lines[5:], ""]
    if "title" in habits:
        lines = ["Export of trial 12", "", *lines]
    path = tmp_path_factory.mktemp("text") / "trial.csv"
    path.write_bytes(ending.join(lines).encode(encoding))
    assert cleaned(path).panel.digest() == expected


CODED = FRAME.assign(group=(FRAME["group"] == "control") + 1.0)
LABELS = {"group": {1: "thérapie active", 2: "control"}}
WRITERS = {
    "xlsx": lambda path: FRAME.to_excel(path, index=False),
    "parquet": FRAME.to_parquet,
    "rds": lambda path: rdata.write_rds(
        path, FRAME.astype(dict.fromkeys(["id", "week", "group"], object))
    ),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, path),
    "dta": lambda path: pyreadstat.write_dta(CODED, path, variable_value_labels=LABELS),
    "sav": lambda path: pyreadstat.write_sav(
        CODED.fillna(-9), path, variable_value_labels=LABELS, missing_ranges={"score": [-9]}
    ),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_other_formats_with_labels_and_special_missing_values(tmp_path, expected, kind):
    WRITERS[kind](str(tmp_path / f"trial.{kind}"))
    assert cleaned(tmp_path / f"trial.{kind}").panel.digest() == expected


@pytest.mark.parametrize(
    ("native", "visit", "mean"),
    [
        ("amenorrhea.dta", "time", "arm"),
        ("amenorrhea.sas7bdat", "time", "arm"),
        ("skin.sas7bdat", "year", "arm + age + exposure"),
        ("toenail.dta", "visit", "arm"),
    ],
)
def test_native_files_match_their_csv_twins(shared, native, visit, mean):
    columns = {"visit": visit, "outcome": "y", "arm": "trt", "control": 0}
    paths = shared / "data" / "native" / native, shared / "data" / f"{native.split('.')[0]}.csv"
    assert len({cleaned(path, mean, **columns).panel.digest() for path in paths}) == 1


def test_wide_is_the_same_as_long(tmp_path, expected):
    wide = (
        FRAME.pivot(index=["id", "group", "x"], columns="week", values="score")
        .add_prefix("s")
        .reset_index()
    )
    columns = {1: "s1", 2: "s2", 3: "s3"}
    assert (
        cleaned(saved(tmp_path, wide), visit=None, outcome=None, wide=columns).panel.digest()
        == expected
    )


def test_007_is_not_7(tmp_path):
    ids = FRAME["id"].map(lambda subject: str(int(subject[1:]) + 5)).replace("8", "007")
    assert {"7", "007"} <= set(cleaned(saved(tmp_path, FRAME.assign(id=ids))).panel.subjects)


def test_visits_sort_as_a_person_would(tmp_path):
    weeks = FRAME["week"].map({"1": "Week 2", "2": "Week 10", "3": "Week 4"})
    panel = cleaned(saved(tmp_path, FRAME.assign(week=weeks))).panel
    assert (panel.visits, panel.times.tolist()) == (("Week 2", "Week 4", "Week 10"), [2, 4, 10])


@pytest.mark.parametrize("labels", [("a", "z"), ("z", "a"), (1, 0), (10, 2)])
def test_label_order_never_swaps_the_arms(tmp_path, labels):
    frame = FRAME.assign(group=np.where(FRAME["group"] == "control", *labels))
    panel = cleaned(saved(tmp_path, frame), control=labels[0]).panel
    assert panel.arm.tolist() == (FRAME.groupby("id")["group"].first() != "control").tolist()


def test_a_code_for_missing_warns_until_it_is_declared(tmp_path, expected):
    path = saved(tmp_path, FRAME.fillna(-99))
    assert any("data.missing: [-99]" in text for text in cleaned(path).particulars)
    assert cleaned(path, missing=[-99]).panel.digest() == expected


def test_an_ambiguous_number_names_the_cause(tmp_path):
    with pytest.raises(InputError, match=r"row 2.*data\.decimal"):
        cleaned(saved(tmp_path, FRAME.assign(score="1,234", x=1)))


@pytest.mark.parametrize(
    ("no", "yes", "event"),
    [(0, 1, None), ("FALSE", "TRUE", None), ("No", "yes", None), ("well", "ill", "ill")],
)
def test_binary_labels(tmp_path, no, yes, event):
    frame = FRAME.dropna()
    panel = cleaned(
        saved(tmp_path, frame.assign(score=np.where(frame["score"] > 0, yes, no))),
        family="probit",
        event=event,
    ).panel
    assert panel.y[panel.observed].tolist() == (frame["score"] > 0).tolist()


def test_a_missing_covariate_is_an_error_with_options(tmp_path):
    path = saved(tmp_path, FRAME.assign(x=FRAME["x"].where(FRAME["id"] != "s0003")))
    with pytest.raises(InputError, match=r"s0003.*missing_covariates"):
        cleaned(path)
    filled = cleaned(path, missing_covariates="fill").panel.covariates["x"].values
    assert filled[3] == pytest.approx(np.delete(filled, 3).mean())
    log = cleaned(path, missing_covariates="drop").log
    assert log.query("action == 'left out'")[["rows", "subjects"]].to_numpy().tolist() == [[3, 1]]


def test_the_log_accounts_for_every_row(tmp_path):
    rows = (
        cleaned(saved(tmp_path), visits=[1, 2], where="x > -1").log.groupby("action")["rows"].sum()
    )
    assert rows["read"] == len(FRAME) == rows["used"] + rows["left out"]
    assert rows["used"] == len(FRAME.query("x > -1 and week != '3'"))
