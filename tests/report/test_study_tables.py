"""What goes into a study report unedited: rounding, labels, RTF files and data sets."""

import re
import warnings
from dataclasses import replace

import mnarflow
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from mnarflow.analysis.adam_export import adam_table, transport_bytes
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.report.build import build_report
from mnarflow.report.document import Document, Section, TableBlock, Text, walk
from mnarflow.report.render.html import render_html
from mnarflow.report.render.paper import unbroken
from mnarflow.report.render.rtf import rtf_tables
from mnarflow.report.sections.estimand_tables import estimands_section
from mnarflow.report.sentences.population import population_label
from mnarflow.report.words import fixed, p_value, share
from mnarflow.run.received import results_of

from tests.plans import trial as plans
from tests.projects import COLUMNS, small_trial
from tests.report.tables import Trial, read_number

ARMS = {"active": "Zeta 10 mg", "control": "Sugar pill"}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """From a transport file with labels. Its errors have heavy tails."""
    frame, path = small_trial(n=160), tmp_path_factory.mktemp("labels") / "adeff.xpt"
    frame["score"] *= np.sqrt(3 / np.random.default_rng(1).chisquare(3, 160))[
        frame["id"].factorize()[0]
    ]
    frame = frame.assign(
        PARAMCD="PAIN", FASFL="Y", sex=np.where(frame["id"].factorize()[0] % 4 < 2, "F", "M")
    )
    labels = {"x": "Age at entry", "FASFL": "Full Analysis Set Population Flag"}
    pyreadstat.write_xport(frame, path, column_labels=labels, file_format_version=5)
    outcome = {"mean": "visit * arm * sex + x"}
    deltas = {"active": [-4, 0, 4, 20], "control": [-8, 0, 4]}
    config = {
        "data": COLUMNS
        | {
            "file": str(path),
            "better": "lower",
            "units": "%",
            "where": "PARAMCD == 'PAIN' and FASFL == 'Y'",
        },
        "outcomes": {
            "thin": outcome,
            "thick": outcome | {"family": "student_t"},
            "line": outcome | {"random": "1 + time", "covariance": "independent"},
        },
        "missingness": {
            "ignorable": {},
            "mnar": {"dropout": "prev + y"},
            "flat": {"dropout": "arm"},
        },
        "reml": {"r1": {"outcome": "thin"}, "r2": {"outcome": "line"}},
        "estimands": {"all": {}, "sexes": {"by": "sex"}},
        "sensitivity": {
            "j2r": {"model": "thin--ignorable", "method": "jump_to_reference", "draws": 40},
            "tip": {"model": "thin--ignorable", "method": "delta", "delta": deltas, "draws": 40},
        },
        "report": {
            "primary": "r1",
            "treatments": ARMS,
            "labels": {"sex": "Sex at birth", "thick": "Robust"},
        },
        "sampler": {"chains": 2, "min_ess": 200},
    }
    with warnings.catch_warnings(action="ignore"):
        return mnarflow.run_plan(config)


def blocks(report, anchor=None):
    """Of one section, or of the whole body."""
    sections = report.document.sections
    return list(
        walk(
            each
            for each in sections
            if each.anchor == anchor or not (anchor or "Appendix" in each.title)
        )
    )


def table(report, kind):
    return next(each for each in blocks(report) if getattr(each, "kind", "") == kind)


def test_numbers_round_as_sas_rounds_them():
    assert [share(count, 240) for count in (30, 1, 0, 239, 240)] == [
        "30 (13%)",
        "1 (<1%)",
        "0 (0%)",
        "239 (>99%)",
        "240 (100%)",
    ]
    assert [fixed(2.5, 0), fixed(-2.5, 0), fixed(1.005, 2), fixed(0.1249, 2), fixed(-0.004, 2)] == [
        "3",
        "−3",
        "1.01",
        "0.12",
        "0.00",
    ]
    assert (fixed(float("inf")), p_value(0.03125)) == ("inf", "0.0313")


def test_no_line_breaks_inside_a_number():
    assert unbroken("is 2 (−3.1 to 4; p = 0.2) up to 5").split(" ") == [
        "is",
        "2\xa0(−3.1\xa0to\xa04;",
        "p\xa0=\xa00.2)",
        "up",
        "to",
        "5",
    ]


def test_the_body_has_labels_and_no_name_of_the_config(report):
    words = []
    for block in blocks(report):
        words += [getattr(block, name, "") for name in ("caption", "text", "note")]
        words += [
            cell
            for row in (getattr(block, "header", ()), *getattr(block, "rows", ()))
            for cell in row
        ]
        words += re.findall(r">([^<]+)</text>", getattr(block, "svg", ""))
    text = " ".join(words)
    assert not re.findall(r"\b(?:active|j2r|r1|r2|thick|sex)\b|--", text)
    assert all(label in text for label in (*ARMS.values(), "Sex at birth", "Robust"))
    assert "percentage points (95% confidence" in text
    assert "Age at entry" in str(blocks(report, "missing-data"))
    titles = [row[0] for row in table(report, "assumptions").rows]
    assert len(set(titles)) == len(titles)
    assert sum("MMRM" in title for title in titles) == 1
    assert not any("No estimate rests" in each for each in report.cautions)


def test_the_comparison_says_what_the_scores_show(report):
    first, second, effect = (
        each for each in blocks(report, "comparison") if getattr(each, "title", "").endswith("?")
    )
    scores, estimates = report.tables["scores"], report.tables["estimates"]
    behind = scores.query("score == 'dic_o' and rank == 2")["behind"].min()
    assert first.text.startswith(
        "“Robust” (heavy tails) fits the observed data best under each of the 3"
    )
    assert f"at least {behind:.1f} below" in first.text
    assert ("strong evidence" in first.text) == (behind > 12)
    (best,) = scores.query(
        "score == 'dic_c' and variant == 'link_mean' and rank == 1 and "
        "model.str.startswith('thick')"
    )["model"]
    assert f"“{best.removeprefix('thick--')}” explains best" in second.text
    (right,) = estimates.query(
        "analysis == @best and estimand == 'all' and measure == 'difference'"
    )["estimate"]
    assert read_number(re.search(r" is (\S+) percentage", effect.text)[1]) == pytest.approx(
        right, abs=0.006
    )


def test_the_two_way_table_has_p_values_and_tells_harm_from_benefit(report):
    grid, rows = table(report, "tipping-grid"), report.tables["estimates"]
    rows = rows.query("analysis == 'tip' and estimand == 'all' and measure == 'difference'")
    cells = {
        (read_number(across), read_number(row[0])): cell
        for row in grid.rows
        for across, cell in zip(grid.header[1:], row[1:], strict=True)
    }
    assert set(rows["conclusion"]) >= {"benefit", "harm"}
    for row in rows.to_dict("records"):
        cell = cells[row["delta[active]"], row["delta[control]"]]
        assert (
            cell[-1].strip() == {"benefit": "*", "harm": "†", "inconclusive": ""}[row["conclusion"]]
        )
        assert float(cell[:-1].lstrip("<")) == pytest.approx(row["p_value"], abs=1e-4)


def decoded(rtf):
    units = re.sub(
        r"\\uc1\\u(-?\d+)[?*]", lambda found: chr(int(found[1]) % 65536), rtf.decode("ascii")
    )
    return units.encode("utf-16", "surrogatepass").decode("utf-16").replace("\xa0", " ")


def test_each_main_table_is_a_file_in_the_usual_shell(report):
    files = rtf_tables(report.document)
    assert {
        "disposition",
        "assumptions",
        "subgroups",
        "by-visit",
        "tipping",
        "tipping-grid",
    } <= set(files)
    text, shown = decoded(files["by-visit"]), table(report, "by-visit")
    shell = [
        "Full Analysis Set Population}",
        "Sugar pill (N = 80); Zeta 10 mg (N = 80)",
        "Source: adeff.xpt",
    ]
    assert all(each in text for each in (*shell, shown.caption, shown.note))
    assert re.findall(r"\{\\f\d+ ([^{}]*)\}\\cell", text) == [
        cell for row in (shown.header, *shown.rows) for cell in row
    ]


def test_text_stays_text_in_rtf():
    words = r"}{\field a_1 ^2 >= é 語 😀"
    block = TableBlock(words, [words], [[words]], note=words, kind="disposition")
    (file,) = rtf_tables(
        Document("", "", [Section("", [Text(""), block])], "", [words], words)
    ).values()
    assert rb"\field a" not in file
    assert decoded(file).count(words) == 6


def test_the_long_results_are_the_estimates(report):
    long, wide = report.tables["analysis_results"], report.tables["estimates"]
    keys = ["estimand", "analysis", "scenario", "arm", "subgroup", "measure"]
    assert set(long["PARAMCD"]) == {"PAIN"}
    back = long.pivot(index=keys, columns="statistic", values="value").loc[
        pd.MultiIndex.from_frame(wide[keys])
    ]
    for name in ("estimate", "lower", "p_value"):
        np.testing.assert_array_equal(back[name], wide[name])
    assert {"tipping_status", "null_value"} <= set(long["statistic"])


def test_completed_sets_as_adam(tmp_path):
    frame = small_trial().rename(columns={"x": "weight at entry"})
    with warnings.catch_warnings(action="ignore"):
        fit = mnarflow.fit(
            frame, **COLUMNS, mean="visit * arm + `weight at entry`", chains=2, min_ess=200
        )
    imputed = mnarflow.impute(fit, m=3)
    (tmp_path / "sets.xpt").write_bytes(transport_bytes(*adam_table(imputed, "PAIN")))
    sets, about = pyreadstat.read_xport(tmp_path / "sets.xpt")
    seen = frame.dropna(subset="score").astype({"id": str, "week": str})
    both = sets.merge(seen, how="left", left_on=["USUBJID", "AVISIT"], right_on=["id", "week"])
    assert both.groupby("IMPNUM").size().to_dict() == {1: 240, 2: 240, 3: 240}
    assert list(both["DTYPE"]) == list(np.where(both["score"].isna(), "MI", ""))
    assert list(sets["AVAL"]) == pytest.approx(list(imputed.data.query("`.imp` > 0")["score"]))
    assert list(both["AVAL"][both["DTYPE"] == ""]) == pytest.approx(list(both["score"].dropna()))
    assert about.column_names_to_labels["COV1"] == "weight at entry"


def test_a_recoded_outcome_is_another_parameter():
    frame = small_trial().rename(columns={"x": "BASE"}).dropna(subset="score")
    frame["score"] = 1 + (frame["score"] > 0)
    with warnings.catch_warnings(action="ignore"):
        fit = mnarflow.fit(
            frame,
            **COLUMNS,
            event=2,
            family="binary",
            mean="arm + BASE",
            random="1",
            chains=2,
            min_ess=100,
        )
    sets, _ = adam_table(mnarflow.impute(fit, m=2), "REM")
    assert set(sets["PARAMCD"] + ": " + sets["PARAM"]) == {"TREM: 1 if score is 2, else 0"}
    assert "BASE" in sets


@pytest.mark.parametrize(
    ("where", "label"),
    [
        ("ITTFL=='Y' and PARAMCD=='A'&SEX=='F'", "Intent-to-treat population, with SEX=='F'"),
        ("ITTFL == 'Y' or SEX == 'F'", ""),
        ("ITTFL == 'N'", ""),
    ],
)
def test_a_populations_label_hides_no_condition(where, label):
    results = Trial().results()
    assert population_label(replace(results, facts=replace(results.facts, where=where))) == label


def test_a_fit_without_its_run_does_not_call_values_set_aside_dropouts():
    records, adsl = plans.trial()
    keys = {
        "events": plans.EVENTS,
        "estimands": {"e": {"strategies": plans.HYPOTHETICAL, "where": "REGION != 'EU'"}},
    }
    plan = plans.plan_of((records, adsl), **keys)
    with warnings.catch_warnings(action="ignore"):
        document = build_report(results_of([fit_model(next(iter(plan.jobs.values())))]))
    assert "disposition" not in rtf_tables(document)
    assert not re.search(r"\d (on \w+ )?dropped out|%\) dropped out", render_html(document))
    assert "All subjects" not in document.population[0]


def test_a_subgroups_tipping_point_is_of_its_own_dropouts(report):
    points = (
        report.tables["tipping"]
        .query("setting == 'delta[active]'")
        .set_index("subgroup")["dropout_mean"]
    )
    assert points["F"] != points["M"]
    assert min(points["F"], points["M"]) < points[""] < max(points["F"], points["M"])


def test_tables_say_what_is_tested_and_how_dropouts_count():
    rule = {"responder": "y < 5", "dropouts": "non_responders"}
    for keys, words in (
        (rule, "every dropout counted as a non-responder"),
        ({"margin": (2,)}, "margin of 2 is tested"),
    ):
        section = estimands_section(Trial(**keys).reml(-3).results())
        (shown,) = (each for each in section.blocks if getattr(each, "kind", ""))
        assert words in shown.caption + shown.note


def test_an_imputed_count_has_its_exposure():
    frame = small_trial().dropna(subset="score").assign(months=3.0)
    frame["score"] = np.random.default_rng(0).poisson(2, len(frame))
    with warnings.catch_warnings(action="ignore"):
        fit = mnarflow.fit(
            frame,
            **COLUMNS,
            exposure="months",
            family="poisson",
            mean="arm",
            random="1",
            chains=2,
            min_ess=100,
        )
    sets, _ = adam_table(mnarflow.impute(fit, m=2), "")
    assert set(sets["EXPOSURE"][sets["DTYPE"] == "MI"]) == {3.0}


def test_a_prior_is_stated_and_completers_have_their_own_number():
    frame, model = small_trial(), {"model": "m--ignorable"}
    prior = {"method": "jump_to_reference", "delta_prior": {"active": "normal(3, 1)"}, "draws": 40}
    config = {
        "data": COLUMNS | {"better": "lower"},
        "outcomes": {"m": {"mean": "visit * arm"}},
        "estimands": {"e": {"margin": 1, "primary": "some"}},
        "sensitivity": {
            "prior": model | prior | {"covariates": []},
            "some": model | {"method": "completers"},
        },
        "sampler": {"chains": 2, "min_ess": 100},
    }
    with warnings.catch_warnings(action="ignore"):
        report = mnarflow.run_plan(config, frame)
    count = frame.dropna(subset="score").query("week == week.max()")["id"].nunique()
    assert table(report, "by-visit").population[1] == f"Of those, the {count} completers"
    (jump,) = (row[0] for row in table(report, "assumptions").rows if "Jump" in row[0])
    assert jump.endswith("(unadjusted), with a prior on delta of normal(3, 1) on active")
    assert set(report.tables["analysis_results"].query("analysis == 'prior'")["scenario"]) == {
        "prior"
    }
    assert table(report, "assumptions").population[2].startswith(f"{count} of them")


def test_each_tipping_table_has_its_own_estimands_subjects():
    on_treatment = {"strategies": dict.fromkeys(plans.POLICY, "while_on_treatment")}
    config = plans.config(
        estimands={"all": {"strategies": plans.HYPOTHETICAL}, "some": on_treatment},
        sensitivity={"tip": plans.analysis("delta", delta={"Drug": [0, 1], "Placebo": [0, 1]})},
        report={"primary": "tip"},
        reml={},
    )
    with warnings.catch_warnings(action="ignore"):
        report = mnarflow.run_plan(config, *plans.trial())
    sizes = report.tables["estimates"].query("analysis == 'tip'").groupby("estimand")["n"].first()
    first, second = (
        each.population for each in blocks(report) if getattr(each, "kind", "") == "tipping-grid"
    )
    assert (first[2:], second[2:]) == ([], [f"{sizes['some']:.0f} of them are in this analysis"])
