"""A report is sent to others, so it shows no subject's identifier, row or value."""

import re
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from mnarflow.analysis.responses.registry import describe_trial
from mnarflow.config.spec import SamplerSpec
from mnarflow.data.characteristics import describe_visits
from mnarflow.data.description import dropouts_table, observed_table
from mnarflow.data.tables.identifiers import without_subjects
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.report.document import TableBlock, walk
from mnarflow.report.figures.trial import trial_figures
from mnarflow.report.sections.description.cleaning import cleaning_section
from mnarflow.report.sections.description.trial import trial_section
from mnarflow.scoring.checks import predictive_checks

from tests.data_files.files import adam_trial, cleaned, saved
from tests.projects import Project
from tests.trials import blank_panel, long_frame, model_spec
from tests.workflow.files import decoded


def with_dropouts(count, **shape):
    """The first `count` subjects of the control arm leave after the first visit."""
    panel = blank_panel(visits=3, **shape)
    panel.y[: 2 * count : 2, 1:] = np.nan
    return panel


def table_of(blocks, caption):
    tables = [block for block in walk(blocks) if isinstance(block, TableBlock)]
    (table,) = (table for table in tables if table.caption.startswith(caption))
    return table


def test_a_run_keeps_an_outlier_and_a_lone_dropout_out_of_its_report(tmp_path):
    panel = with_dropouts(1)
    panel.y[:] = 10 * panel.y + 700
    panel.y[0, 0], panel.y[7, 1] = 731.3, 4321.5
    frame = long_frame(panel).assign(why="")
    frame.loc[frame["id"] == "s0000", "why"] = "Other: S0000 moved abroad"
    project = Project.make(tmp_path, frame, missingness={"ignorable": {}})
    project.config["data"] |= {"reason": "why", "where": "id != 's0998'"}
    (tmp_path / "events.csv").write_text(
        "subject,visit,reason,strategy\ns0000,2,s0000 left,mar\ns0999,2,Rash,mar\n"
    )
    events = {"model": "ar--ignorable", "method": "mar", "events": "events.csv", "draws": 40}
    project.config["sensitivity"] = {"listed": events}
    said = project.run()
    assert "s0998" in said and "s0999" in said

    figures = [path.read_text() for path in project.out.rglob("*.svg")]
    with zipfile.ZipFile(project.out / "report.docx") as file:
        word = file.read("word/document.xml").decode()
    pages = [(project.out / "report.html").read_text(), word, *figures]
    text = re.sub(r"<[^>]*>", " ", " ".join(pages))
    assert not re.findall(r"(?i)\bs0\d{3}\b", text + decoded(project.posterior("ar--ignorable")))
    assert "not in the data (1 in all)" in text and "selected by a condition on id" in text
    assert "Other: [ID] moved abroad" in text and "[ID] left" in text
    assert "score has gross outliers" in text and "fewer than 3 subjects are not shown" in text
    assert "n=29" in text
    assert not re.findall(r"s0000|s0007|\b731\b|4,?32[12]|row 24|n=1\b", text)
    assert not re.findall(r"731\.3|4321\.5", project.table("dropouts").to_csv())
    particulars = " ".join(project.table("cleaning").query("action == 'check'")["reason"])
    assert "4321.5 in trial.csv, row 24" in particulars


@pytest.mark.parametrize(
    ("reason", "shown"),
    [
        ("Grade 3 AE", "Grade 3 AE"),
        ("Patient no. 3 had a grade 3 AE", "Patient no. [ID] had a grade 3 AE"),
        ("01-1403 moved, as did 1403", "[ID] moved, as did [ID]"),
        ("Lot 14031", "Lot 14031"),
        ("1403", "1403"),
    ],
)
def test_a_reason_loses_its_identifiers_and_keeps_its_numbers(reason, shown):
    assert without_subjects(reason, ["3", "1403", "01-1403", "AE"]) == shown


@pytest.mark.parametrize("count", [1, 2, 3])
def test_dropouts_are_summarised_only_from_three(count):
    panel, is_shown = with_dropouts(count), count == 3
    means = dropouts_table(panel).loc[0, ["dropout_mean", "completer_mean", "difference"]]
    assert means.notna().tolist() == [is_shown] * 3
    assert (describe_visits(panel)["profiles"]["last"] == 0).any() == is_shown
    table = table_of(
        trial_section(describe_trial(panel), with_figures=False).blocks, "Characteristics"
    )
    assert [row[2] != "–" for row in table.rows] == [True, is_shown, is_shown]
    assert ("not shown" not in table.note) == is_shown


def test_a_visit_that_two_attended_has_a_count_and_no_mean():
    panel = blank_panel(visits=3)
    panel.y[4::2, 1] = np.nan
    table = observed_table(panel).query("arm == 'control'")
    assert table["n"].tolist() == [30, 2, 30]
    assert table["mean"].isna().tolist() == table["sd"].isna().tolist() == [False, True, False]
    assert describe_visits(panel)["profiles"]["mean"][:3].isna().tolist() == [False, True, False]


def test_no_predictive_check_is_of_a_visit_that_two_attended():
    panel = blank_panel(visits=3)
    panel.y[4::2, 2] = np.nan
    job = Job.of(panel, model_spec({"mean": "arm"}), SamplerSpec(chains=2, min_ess=50))
    checks = predictive_checks(fit_model(job))
    assert set(checks.query("arm == 'control'")["at"]) == {"1", "2"}
    assert set(checks.query("arm == 'active'")["at"]) == {"1", "2", "3"}


def test_a_trial_with_no_group_large_enough_still_has_its_figures():
    assert "n=" not in re.sub(
        r"<[^>]*>", "", trial_figures(describe_trial(with_dropouts(1, n=4)))[1].svg
    )


@pytest.mark.parametrize(("count", "expected"), [(2, ["–"] * 3), (3, ["1.50", "1.00", "2.00"])])
def test_the_rate_and_time_of_those_who_withdrew_need_three(count, expected):
    exposure = np.where(np.arange(20) < count, 0.5, 1.0)[:, None]
    panel = replace(blank_panel(n=20, visits=1, arms=1), y=np.ones((20, 1)), exposure=exposure)
    blocks = trial_section(describe_trial(replace(panel, planned_exposure=np.ones(20)))).blocks
    cells = [cell for label, cell in blocks[1].rows if label.startswith(("Planned", "Rate"))]
    assert cells == expected


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0, 0, 0, 1, 1, 1], [0, 1]),
        ([0, 0, 0, 7, 8, 20], [0, 25]),
        ([-26.4, -3, 0, 1, 2, 11.2], [-30, 15]),
        ([0.1, 0.3, 0.3, 0.4, 0.5, 0.7], [0, 0.8]),
        ([5] * 6, [5, 5]),
    ],
)
def test_the_range_is_rounded_outward_past_any_one_subjects_value(values, expected):
    panel = replace(blank_panel(n=6, visits=1), y=np.array(values, float)[:, None])
    assert dropouts_table(panel).loc[0, ["lowest", "highest"]].tolist() == expected


WINDOWS = {"column": "ADY", "targets": {"Week 2": 15, "Week 4": 29, "Week 8": 57}}


@pytest.mark.parametrize(
    ("cell", "data", "particular"),
    [
        ({"CHG": 512.5}, {}, "512.5 in adeff.csv, row 41"),
        ({"CHG": -999}, {}, "is -999"),
        ({"SITEID": "B"}, {}, "subject S12"),
        ({"TRTP": "Drug"}, {"arm": "GROUP"}, "subject S12"),
        ({"ADY": np.nan}, {"visit": None, "windows": WINDOWS}, "row 41"),
        ({"ADY": 213}, {"visit": None, "windows": WINDOWS}, "ADY 213"),
        ({}, {"where": "USUBJID != 'S12x'"}, "Did you mean 'S12'"),
    ],
)
def test_a_warnings_particulars_are_only_in_the_cleaning_log(tmp_path, cell, data, particular):
    frame = adam_trial().assign(SITEID="A")
    frame["GROUP"] = frame["TRTP"]
    frame.loc[39, list(cell)] = list(cell.values())
    trial = cleaned(saved(frame, tmp_path), **data)
    assert any(particular in text for text in trial.particulars)
    assert trial.log.query("action == 'check'")["reason"].tolist() == trial.particulars
    sent = repr(cleaning_section(trial.log, trial.cautions))
    assert "The cleaning log has the particulars" in sent
    assert not re.findall(r"\bS\d\d\b|row \d|512|999|213", sent)


def test_a_short_row_is_counted_in_the_warning_and_named_in_the_log(tmp_path):
    path = saved(adam_trial(), tmp_path)
    path.write_text(path.read_text().removesuffix(",\n") + "\n")
    trial = cleaned(path)
    assert any("1 row ends before" in text for text in trial.cautions)
    assert "row 85" in "".join(trial.particulars) and "85" not in "".join(trial.cautions)
