"""A method and a response from another package reach Python, the workflow and the report."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import mnarflow
import numpy as np
import pandas as pd
import pytest
from mnarflow.analysis.methods.imputation import Imputation
from mnarflow.analysis.methods.registry import METHODS
from mnarflow.analysis.responses.base import Response
from mnarflow.core.package import _source_hashes

from tests.projects import COLUMNS, DATA, Project, small_trial

ESTIMANDS = {"final": {}, "spread": {"measure": "sd_ratio"}}
IN_PYTHON = f"""
import mnarflow, pandas
frame = pandas.read_csv("trial.csv")
keys = dict({COLUMNS}, label="steadiness", mean="visit * arm + x", covariance="ar1", min_ess=200)
fit = mnarflow.fit(frame, **keys, name="ar")
analyses = {{"worse": {{"method": "setback", "sds": 0.5}}, "mar": {{"method": "mar"}}}}
report = mnarflow.make_report(fit, sensitivity=analyses, estimands={ESTIMANDS})
report.tables["estimates"].to_csv("python.csv")
mnarflow.impute(fit, m=200, method="mar").data.to_csv("sets.csv")
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """With the two modules installed as a package of their own would install them."""
    site, folder = tmp_path_factory.mktemp("site"), tmp_path_factory.mktemp("plugged")
    for module in Path(__file__).parent.glob("toy_*.py"):
        shutil.copy(module, site)
    (about := site / "toys-1.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: toys\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[mnarflow]\na = toy_method\nb = toy_response\n")
    env = {"PYTHONPATH": os.pathsep.join([str(site), os.environ.get("PYTHONPATH", "")])}
    analyses = {"worse": {"method": "setback", "sds": 0.5}, "mar": {"method": "mar"}}
    project = Project.make(
        folder,
        data=DATA | {"label": "steadiness"},
        missingness={"ignorable": {}},
        estimands=ESTIMANDS,
        sensitivity={name: {"model": "ar--ignorable", **keys} for name, keys in analyses.items()},
    )
    project.run(env=env)
    subprocess.run([sys.executable, "-c", IN_PYTHON], cwd=folder, env=os.environ | env, check=True)
    return project


def estimate(table, estimand, analysis, measure):
    rows = table.set_index(["estimand", "analysis", "measure"]).sort_index()
    return rows.loc[[(estimand, analysis, measure)], "estimate"].item()


def test_python_and_the_workflow_agree(project):
    columns = ["estimand", "analysis", "arm", "measure", "estimate", "se"]
    in_python = pd.read_csv(project.folder / "python.csv")
    pd.testing.assert_frame_equal(in_python[columns], project.table("estimates")[columns])


def test_the_method_moves_the_effect_as_its_shifts_do(project):
    frame, table = small_trial(), project.table("estimates")
    last = frame[frame["week"] == frame["week"].max()]
    shift = (
        0.5 * last["group"].map(frame.groupby("group")["score"].std(ddof=0)) * last["score"].isna()
    )
    design = np.column_stack([last["group"] == "active", np.ones(len(last)), last["x"]])
    moved, plain = (estimate(table, "final", name, "difference") for name in ("worse", "mar"))
    assert moved - plain == pytest.approx(np.linalg.lstsq(design, shift)[0][0], abs=1e-9)


def test_the_response_answers_by_a_contrast_that_is_not_of_means(project):
    sets = pd.read_csv(project.folder / "sets.csv").query("`.imp` > 0 and visit == visit.max()")
    sds = np.log(sets.groupby([".imp", "arm"])["score"].std()).unstack()
    ratios = sds["active"] - sds["control"]
    found = np.log(estimate(project.table("estimates"), "spread", "mar", "sd_ratio"))
    assert found == pytest.approx(ratios.mean(), abs=5 * ratios.sem())
    assert "a model gives no ratio of SDs" in project.table("unanswered")["reason"].item()


def test_the_report_has_their_words(project):
    page = (project.out / "report.html").read_text()
    for words in ("a setback after dropout", "the ratio of SDs for steadiness", "Spread by arm"):
        assert words in page


def test_a_method_that_a_delta_would_undo_is_refused(monkeypatch):
    class Overwrite(Imputation):
        def complete(self, sets):
            return replace(sets, y=np.where(sets.known, sets.y, 0.0))

    monkeypatch.setitem(METHODS, "mar", Overwrite)
    fit = mnarflow.fit(small_trial(), **COLUMNS, mean="visit * arm", chains=2, min_ess=100)
    with pytest.raises(mnarflow.InputError, match=r"sets\.moved"):
        mnarflow.sensitivity_analysis(fit, "mar", draws=40)


def test_the_jackknife_refuses_a_response_with_another_regression(monkeypatch):
    class Other(Response):
        def regression(self, *arguments, **keys):
            return super().regression(*arguments, **keys)

    fit = mnarflow.reml(small_trial(), **COLUMNS, mean="visit * arm")
    monkeypatch.setattr("mnarflow.analysis.responses.registry.RESPONSES", [Other])
    with pytest.raises(mnarflow.InputError, match="only for an analysis of covariance"):
        mnarflow.sensitivity_analysis(fit, "mar", estimator="jackknife")


def test_an_edit_anywhere_in_a_plugins_package_changes_the_keys(tmp_path, monkeypatch):
    (tmp_path / "edited").mkdir()
    for name in ("__init__", "method", "constants"):
        (tmp_path / "edited" / f"{name}.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("mnarflow.core.package.plugins", lambda: [import_module("edited.method")])
    before = _source_hashes.__wrapped__()[0]
    (tmp_path / "edited" / "constants.py").write_text("PENALTY = 10")
    assert _source_hashes.__wrapped__()[0] != before
