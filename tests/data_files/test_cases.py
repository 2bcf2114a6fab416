"""The inputs of ../shared/cases/data, and real trials, each with its right reading."""

import numpy as np
import pandas as pd
import pytest
from mnarflow.core.errors import InputError
from mnarflow.plan.prepare import prepare_files

from tests.analysis.runs import load_config
from tests.data_files.files import assert_log_adds_up, cleaned
from tests.projects import command


def checked(shared, case, tmp_path):
    folder = shared / "cases" / "data" / case
    config = folder / "config.yaml"
    if not config.exists():
        config = tmp_path / "config.yaml"
        assert command("init", min(folder.glob("*.csv")), "--out", config)[0] == 0
    assert not load_config(config).unsure
    found = prepare_files(load_config(config))
    assert_log_adds_up(found.cleaned)
    return found


@pytest.mark.parametrize(
    "case",
    [
        "visit_order",
        "summary_rows",
        "last_visit_label",
        "baseline_flag",
        "assay_limit",
    ],
)
def test_cases_that_are_the_antidepressant_trial(shared, tmp_path, case):
    trial = pd.read_csv(shared / "data" / "antidepressant_dia.csv")
    expected = trial.pivot(index="PATIENT", columns="VISIT", values="CHANGE")
    panel = checked(shared, case, tmp_path).cleaned.panel
    if case == "assay_limit":  # Its lowest values are changed.
        np.testing.assert_array_equal(panel.observed, expected.notna())
    else:
        np.testing.assert_array_equal(panel.y, expected)


@pytest.mark.parametrize(
    ("case", "shape"),
    [
        ("null_flags", (172, 4)),
        ("base_in_filtered_row", (172, 4)),
        ("crossover", (172, 2)),
        ("flags_in_adsl", (160, 4)),
        ("matrix_column", (172, 4)),
        ("region_na", (103, 4)),
        ("extra_sheet", (16, 3)),
        pytest.param("slow_rds", (5000, 4), marks=pytest.mark.long),
    ],
)
def test_who_is_analysed(shared, tmp_path, case, shape):
    assert checked(shared, case, tmp_path).cleaned.panel.y.shape == shape


@pytest.mark.parametrize(
    ("case", "words"),
    [("constant_visit", "visit 0 has no variance"), ("uncalculated_cells", "cell D5")],
)
def test_refusals(shared, tmp_path, case, words):
    with pytest.raises(InputError, match=words):
        checked(shared, case, tmp_path)


def test_many_visits_each_get_a_mean_and_a_variance(shared, tmp_path):
    outcome = checked(shared, "many_visits", tmp_path).config.models[0].outcome
    assert (outcome.mean, outcome.covariance) == ("visit * arm", "unstructured")


def test_r_declares_as_spss_does(shared):
    keys = {"subject": "PATIENT", "visit": "VISIT", "outcome": "HAMDTL17", "arm": "THERAPY"}
    panels = [
        cleaned(shared / "cases/data/labelled_rds" / name, "arm + SITE", control=2, **keys).panel
        for name in ("data.rds", "same.sav")
    ]
    assert panels[0].digest() == panels[1].digest()
    assert np.nanmax(panels[0].y) < 77 and panels[0].covariates["SITE"].levels


def test_windows_find_the_records_that_the_cdisc_pilot_flags(shared):
    keys = {"subjects": shared / "data/native/adsl.xpt", "mean": "arm + SITEGR1"}
    path, where = shared / "data/native/adqscibc.xpt", "EFFFL == 'Y'"
    flagged = cleaned(path, outcome="AVAL", where=f"{where} and ANL01FL == 'Y'", **keys)
    assert len(flagged.panel.covariates["SITEGR1"].levels) == 11
    windows = {"column": "ADY", "targets": {"Week 8": 56, "Week 16": 112, "Week 24": 168}}
    found = cleaned(path, outcome="AVAL", where=where, visit=None, windows=windows, **keys)
    np.testing.assert_array_equal(found.panel.y, flagged.panel.y)
    for trial in (flagged, found):
        assert len(trial.panel.subjects) == 234
        assert_log_adds_up(trial)


@pytest.mark.parametrize(
    ("name", "time", "outcome", "targets"),
    [
        ("pbc2", "year", "serBilir", [0, 0.5, 1, 2, 3]),
        ("nimh_schizophrenia", "week", "imps79", [0, 1, 3, 6]),
    ],
)
def test_windows_against_a_search_of_each_subjects_rows(shared, name, time, outcome, targets):
    path = shared / "data" / f"{name}.csv"
    windows = {"column": time, "targets": {target: target for target in targets}}
    nothing = dict.fromkeys(["visit", "arm", "control"])
    trial = cleaned(path, "1", subject="id", outcome=outcome, windows=windows, **nothing)
    best = {}
    for subject, at, y in pd.read_csv(path)[["id", time, outcome]].dropna().to_numpy():
        target = min(targets[1:] if at > 0 else [0], key=lambda target: abs(at - target))
        cell = trial.panel.subjects.index(f"{subject:.0f}"), targets.index(target)
        best[cell] = min(best.get(cell, (np.inf,)), (abs(at - target), at, y))
    assert trial.panel.observed.sum() == len(best)
    assert all(trial.panel.y[cell] == y for cell, (_, _, y) in best.items())
    assert_log_adds_up(trial)
