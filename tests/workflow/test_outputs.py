import html
import json
import re
import shutil
import subprocess

import docx
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from mnarflow.store.files import file_hash
from mnarflow.store.netcdf import read_fit

from tests.conftest import HOSTILE_ARM

CONTRACT = {
    "estimates": "estimand analysis scenario arm subgroup measure estimate se df lower upper "
    "p_value p_adjusted n estimator converged",
    "effects": "model arm visit measure mean sd lower upper mcse ess rhat converged",
    "parameters": "model part name mean sd lower upper mcse ess rhat",
    "scores": "model score variant value dbar pd mcse warning",
    "patterns": "pattern kind arm n",
    "sensitivity": "analysis scenario arm visit measure mean sd lower upper",
}


@pytest.mark.parametrize("name", CONTRACT)
def test_tables_have_the_promised_columns(finished, name):
    columns = CONTRACT[name].split()
    assert list(finished.table(name))[: len(columns)] == columns


def test_estimates_has_every_analysis_at_the_reported_visit(finished):
    table, keys = finished.table("estimates"), ["arm", "measure"]
    assert set(table["analysis"]) == {"ar--ignorable", "ar--mnar", "j2r", "tip"}
    assert (set(table["estimand"]), set(table["visit"]), set(table["n"])) == (
        {"primary"},
        {"3"},
        {90},
    )
    draws = read_fit(finished.posterior("ar--mnar")).posterior["difference"]
    draws = draws.sel(treated_arm="active", visit="3").values
    row = table.query("analysis == 'ar--mnar'").set_index(keys).loc[("active", "difference")]
    assert row[["estimate", "se", "lower"]].tolist() == pytest.approx(
        [draws.mean(), draws.std(ddof=1), np.quantile(draws, 0.025)]
    )


def test_three_arms_run_throughout(finished):
    treated = {"active", f"'{HOSTILE_ARM}"}
    for name in ("effects", "sensitivity", "tipping", "imputation"):
        assert set(finished.table(name).query("measure == 'difference'")["arm"]) == treated
    assert finished.table("effects")["converged"].all()
    assert finished.table("patterns")["n"].sum() == 90
    assert len(finished.table("implied_delta")) == 3
    assert "delta[active]" in finished.table("sensitivity")


def test_an_ignorable_model_has_no_missingness_score_and_no_rank(finished):
    scores = finished.table("scores").query("model == 'ar--ignorable'")
    assert not {"dic_c", "dic_8", "lpml"} & set(scores["score"])
    assert scores["rank"].isna().all()


def test_the_word_file_has_every_table_of_the_page_under_the_same_number(finished):
    page = (finished.out / "report.html").read_text()
    word = docx.Document(finished.out / "report.docx")
    assert page.count("<table>") == len(word.tables) > 5
    on_page = re.findall(r"<caption><span>(Table \d+\.)</span> <span>(.*?)</span>", page)
    captions = [
        paragraph.text for paragraph in word.paragraphs if paragraph.text.startswith("Table ")
    ]
    assert captions == [f"{number} {html.unescape(text)}" for number, text in on_page]
    assert [number for number, _ in on_page] == [f"Table {k + 1}." for k in range(len(on_page))]
    for wanted in ("Priors: Selection model", "Predictive checks: Selection", "Disposition of"):
        assert any(wanted in caption for caption in captions)


def test_decimals_are_even_down_every_column(finished):
    for table in docx.Document(finished.out / "report.docx").tables:
        for header, *cells in zip(
            *([c.text for c in row.cells] for row in table.rows), strict=True
        ):
            numbers = [re.match(r"−?[\d,]+\.(\d+)(?: \(| to |$)", cell) for cell in cells]
            assert len({len(found[1]) for found in numbers if found}) <= 1, (header, cells)


def test_the_table_by_visit_is_that_of_the_effects(finished):
    tables = docx.Document(finished.out / "report.docx").tables
    (table,) = (
        candidate
        for candidate in tables
        if candidate.rows[0].cells[-1].text.startswith("P(")
        and candidate.rows[0].cells[0].text == "Visit"
    )
    arm, n, mean, difference, limits = (cell.text for cell in table.rows[-1].cells[1:6])
    last = finished.table("effects").query("model == 'ar--ignorable' and time == 3")
    rows = last[last["arm"].str.lstrip("'") == arm].set_index("measure")
    shown = [
        float(x.replace("−", "-")) for x in re.findall(r"−?[\d.]+", f"{mean} {difference} {limits}")
    ]
    wanted = [
        *rows.loc["mean", ["mean", "sd"]],
        *rows.loc["difference", ["mean", "sd", "lower", "upper"]],
    ]
    assert shown == pytest.approx(wanted, abs=0.005)
    data = pd.read_csv(finished.folder / "trial.csv")
    assert int(n) == data.query("group == @arm and week == 3")["score"].count()


def test_manifest_records_inputs_versions_seeds_and_timings(finished):
    manifest = json.loads((finished.out / "manifest.json").read_text())
    assert manifest["input_sha256"]["trial.csv"] == file_hash(finished.folder / "trial.csv")
    assert manifest["models"]["ar--mnar"]["seed"] == 1
    assert manifest["timings"]["step_seconds"]["fit"]["ar--mnar"] > 0
    assert {"mnarflow", "numba", "snakemake"} <= manifest["versions"].keys()


def test_word_file_and_figures(finished):
    document = docx.Document(finished.out / "report.docx")
    assert any(HOSTILE_ARM in cell.text for cell in document.tables[0].columns[2].cells)
    assert document.inline_shapes
    assert (finished.out / "figures" / "forest.svg").read_text().startswith("<svg")


def test_imputed_data_keep_what_was_observed(finished):
    data = finished.table("imputed")
    sets = data.pivot(index=".id", columns=".imp", values="score")
    seen = sets[0].notna()
    assert sets.loc[seen].nunique(axis=1).eq(1).all()
    assert sets.loc[~seen, [1, 2, 3]].nunique(axis=1).eq(3).all()
    as_adam, _ = pyreadstat.read_xport(finished.out / "tables" / "imputed.xpt")
    assert list(as_adam["AVAL"]) == pytest.approx(list(data["score"][data[".imp"] > 0]))
    assert list(as_adam["DTYPE"] == "") == 3 * list(seen)


def run_r(package, script):
    if not shutil.which("Rscript") or subprocess.call(["Rscript", "-e", f"library({package})"]):
        pytest.skip(f"R with {package} is not installed")
    return subprocess.check_output(["Rscript", "-e", script], text=True)


def test_mice_reads_the_imputations(finished):
    path = finished.out / "tables" / "imputed.csv"
    script = (
        f"m <- mice::as.mids(read.csv('{path}')); cat(m$m, sum(is.na(mice::complete(m, 2)$score)))"
    )
    assert run_r("mice", script).split()[-2:] == ["3", "0"]


def test_r_opens_a_posterior(finished):
    script = (
        f"f <- ncdf4::nc_open('{finished.posterior('ar--mnar')}'); cat(mean(ncdf4::ncvar_get(f, "
        "'posterior/dropout')))"
    )
    expected = finished.table("parameters").query("part == 'dropout'")["mean"].mean()
    assert float(run_r("ncdf4", script)) == pytest.approx(expected, abs=1e-5)
