import shutil
from pathlib import Path

import mnarflow
import pandas as pd
import pytest
from mnarflow.core.package import workflow_root
from mnarflow.store.files import file_hash
from mnarflow.store.netcdf import read_fit

from tests.projects import command
from tests.workflow.files import contents, put

BOTH = {"ar--ignorable", "ar--mnar"}


def resave(project, change):
    path = project.folder / "trial.csv"
    change(pd.read_csv(path)).to_csv(path, index=False, sep=";")


def test_a_moved_project_is_up_to_date(project):
    before = {path: path.stat().st_mtime_ns for path in project.out.glob("[!.]*/**/*")}
    assert "[1/" not in project.run()
    assert before == {path: path.stat().st_mtime_ns for path in before}


@pytest.mark.long
def test_what_changes_no_draw_refits_nothing(project):
    resave(project, lambda frame: frame.sample(frac=1, random_state=0).assign(unused=2, more="a"))
    project.config = dict(reversed(project.config.items()))
    project.config["outcomes"]["ar"]["mean"] = "visit*arm+x"
    project.config["sensitivity"]["tip"]["delta"] = {"active": [0, 1]}
    project.config |= {
        "scores": {"dic_o": {"method": "q_sample", "focus": "both"}},
        "report": {"title": "New"},
    }
    project.file.write_text(f"# a comment\n{project.file.read_text()}")
    assert project.refits() == {}
    draws = {model: read_fit(project.posterior(model)).posterior for model in BOTH}
    project.run()
    assert all(read_fit(project.posterior(model)).posterior.equals(draws[model]) for model in BOTH)
    assert "q_sample" in set(project.table("scores")["method"])
    assert project.table("sensitivity").query("analysis == 'tip'")["scenario"].nunique() == 2


def test_dry_run_names_each_cause(project):
    project.config["missingness"]["mnar"]["dropout"] = "y"
    project.config["missingness"]["mar"] = {"dropout": "prev"}
    assert project.refits() == {"ar--mnar": "its specification changed", "ar--mar": "it is new"}
    project.config["sampler"]["seed"] = 2
    assert project.refits()["ar--ignorable"] == "the sampler settings changed"


def test_a_changed_value_refits_the_models_that_use_it(project):
    resave(
        project, lambda frame: frame.assign(x=frame["x"].where(frame["id"] != frame["id"][0], 9))
    )
    assert project.refits() == dict.fromkeys(BOTH, "the data that it uses changed")


def test_editing_removing_and_reverting(project):
    original, untouched = (
        project.config["missingness"],
        file_hash(project.posterior("ar--ignorable")),
    )
    effects = project.table("effects")
    theirs = put(
        project.out,
        *("analyses/sensitivity/mine/script.R", "analyses/sensitivity/j2r/notes.txt"),
        *("analyses/under_mar/mine.parquet", "models/mine/summary.json", "tables/events.csv"),
        *("models/mine/posterior.nc", "endpoints/mine/report.html", ".mine.mnarflow-partial"),
    )
    del project.config["sensitivity"]["j2r"]
    project.config["missingness"] = {"ignorable": {}, "mnar": {"dropout": "y"}}
    project.run()
    assert file_hash(project.posterior("ar--ignorable")) == untouched
    assert "prev" not in set(project.table("parameters")["name"])

    project.config["missingness"] = {"ignorable": {}, "renamed": original["mnar"]}
    del project.config["imputation"]
    assert project.refits() == {}
    project.run()
    assert project.posterior("ar--mnar").exists()
    renamed = project.table("effects").replace({"model": {"ar--renamed": "ar--mnar"}})
    pd.testing.assert_frame_equal(renamed, effects)
    assert not (project.out / "tables" / "imputed.csv").exists()
    assert not (project.out / "models" / "ar--mnar" / "scores.parquet").exists()
    files = [*project.out.glob("store/*.nc"), *project.out.glob("models/*/posterior.nc")]
    files = [path for path in files if "subjects" not in path.name and "mine" not in path.parts]
    assert len({file_hash(path) for path in files}) == 3
    assert contents(project.out).items() >= theirs.items()
    assert list(contents(project.out / "analyses/sensitivity/j2r")) == ["notes.txt"]


@pytest.mark.long
def test_no_file_is_stale_or_missing_whatever_was_deleted_or_cut_short(project):
    mine = shutil.copy(project.out / "figures/forest.svg", project.out / "figures/mine.svg")
    draws = file_hash(project.posterior("ar--mnar"))
    shutil.rmtree(project.out / ".work")
    del project.config["imputation"], project.config["sensitivity"]["tip"]
    project.run()
    stale = [
        "imputation.csv",
        "imputed.csv",
        "imputed.xpt",
        "tipping.rtf",
        "tipping.csv",
        "implied_delta.csv",
        "tipping-tip-1.svg",
    ]
    assert not [path for name in stale for path in project.out.rglob(name)]
    assert mine.exists()

    lost = ["tables/cleaned.csv", "figures/forest.svg", "models/ar--mnar/posterior.nc"]
    lost.append("models/ar--ignorable/subjects.nc")
    for name in lost:
        (project.out / name).unlink()
    cut = [project.out / "models/ar--ignorable/dic_o.nc", *project.out.glob(".work/*/score/*")]
    for path in [
        *cut,
        project.out / ".work/closing.json",
        *project.out.glob(".snakemake/metadata/*"),
    ]:
        path.write_bytes(path.read_bytes()[:9])
    assert "At visit 3" in project.run()
    assert all((project.out / name).exists() for name in lost)
    assert file_hash(project.posterior("ar--mnar")) == draws


@pytest.mark.long
def test_a_file_received_over_a_finished_one_is_checked_and_kept(project, finished):
    project.posterior("ar--mnar").unlink()
    shutil.copy2(finished.posterior("ar--ignorable"), project.posterior("ar--mnar"))
    project.run()
    assert file_hash(project.posterior("ar--mnar")) == file_hash(finished.posterior("ar--mnar"))
    pd.testing.assert_frame_equal(project.table("scores"), finished.table("scores"))


def test_bad_data_leave_no_folder(project):
    project.config["data"]["outcome"] = "absent"
    status, text = command("run", project.file, "--out", project.folder / "new")
    assert (status, "absent" in text, (project.folder / "new").exists()) == (2, True, False)


def test_a_received_file_is_reused_only_if_it_matches(project, finished):
    shutil.rmtree(project.out)
    for model in BOTH:
        project.posterior(model).parent.mkdir(parents=True)
        shutil.copy(finished.posterior("ar--mnar"), project.posterior(model))
    assert project.refits() == {"ar--ignorable": "its specification changed"}
    project.posterior("ar--mnar").write_bytes(project.posterior("ar--mnar").read_bytes()[:5000])
    project.posterior("ar--ignorable").unlink()
    assert project.refits()["ar--mnar"] == "its posterior.nc is damaged"


@pytest.mark.parametrize("option", [["--dry-run"], []])
def test_a_newer_file_is_left_alone(project, option):
    import h5py

    with h5py.File(project.posterior("ar--mnar"), "r+") as file:
        file.attrs["mnarflow_format"] = 99
    status, text = command("run", project.file, "--out", project.out, *option)
    assert (status, "Upgrade mnarflow" in text) == (2, True)
    assert project.posterior("ar--mnar").exists()


def test_an_upgrade_of_the_report_reruns_only_the_report(project, tmp_path):
    package = Path(mnarflow.__file__).parent
    shutil.copytree(package, tmp_path / "mnarflow", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("Snakefile", "workflow"):
        if not (tmp_path / "mnarflow" / name).exists():
            (tmp_path / "mnarflow" / name).symlink_to(workflow_root() / name)

    def stages_after_editing(module):
        with (tmp_path / "mnarflow" / module).open("a") as source:
            source.write("# An edit.\n")
        return project.run("--dry-run", env={"PYTHONPATH": str(tmp_path)}).split("would run: ")[1]

    assert stages_after_editing("report/words.py").strip() == "report."
    assert "score" in stages_after_editing("scoring/dic_c.py")
