"""The habits of Snakemake's users."""

import json
import re
import shutil
from pathlib import Path

import mnarflow
import pandas as pd
import pytest
import yaml
from mnarflow.run.request import request_from
from mnarflow.store.files import file_hash
from mnarflow.store.record import Record

from tests.projects import Project, command, finish, start
from tests.workflow.files import contents, put

OURS = ("--snakefile", mnarflow.snakefile(), "--configfile", "config.yaml")
FIT = "results/models/ar--mnar/posterior.nc"


@pytest.fixture
def here(project, tmp_path):
    """A finished project, in the folder that Snakemake is run from. It has no `.snakemake`."""
    shutil.move(project.out, tmp_path / "results")
    shutil.copy(project.folder / "trial.csv", tmp_path)
    return Project(tmp_path, project.config)


def snakemake(project, *arguments, status=0):
    assert project.file.exists()
    return finish(start("--cores", 2, *arguments, module="snakemake", cwd=project.folder), status)


def jobs(text):
    """The rule and the wildcard of each job that Snakemake lists."""
    blocks = re.findall(r"^(?:local)?rule (\w+):\n((?: {4}.*\n)+)", text, re.MULTILINE)
    return {(rule, *re.findall(r"wildcards: \w+=(\S+)", block)) for rule, block in blocks}


@pytest.mark.long
def test_a_dry_run_names_only_what_a_change_reaches_and_why(here):
    assert "Nothing to be done" in snakemake(here, *OURS, "-n")
    before = here.file.read_text()
    here.config["missingness"]["mnar"]["dropout"] = "y"
    text = snakemake(here, *OURS, "-n")
    assert (here.folder / "results" / "report.html").exists()
    assert jobs(text) == {
        *((rule, "ar--mnar") for rule in ("fit", "dic_o", "score")),
        *((rule,) for rule in ("impute", "tables", "report", "all")),
    }
    assert "ar--mnar must be fitted again: its specification changed" in text
    here.config["missingness"]["mnar"]["dropout"] = "prev + y"
    assert here.file.read_text() == before
    (here.folder / "trial.csv").touch()
    assert "Nothing to be done" in snakemake(here, *OURS, "-n")


@pytest.mark.long
def test_changed_data_reach_the_models_that_use_them_and_no_other(here):
    here.config["outcomes"]["more"] = {"mean": "arm + unused"}
    frame = pd.read_csv(here.folder / "trial.csv")
    frame["unused"] = frame["x"] ** 2
    frame.to_csv(here.folder / "trial.csv", index=False)
    found = jobs(snakemake(here, *OURS, "-n"))
    assert {job[1] for job in found if job[0] == "fit"} == {"more--ignorable", "more--mnar"}
    assert {("clean",), ("tables",)} <= found
    frame.loc[0, "score"] += 1
    frame.to_csv(here.folder / "trial.csv", index=False)
    assert {("fit", "ar--mnar"), ("sensitivity", "j2r")} <= jobs(snakemake(here, *OURS, "-n"))


def test_snakemake_deletes_no_file_of_the_users_even_when_forced(here):
    annotated = put(here.folder / "results", "tables/effects.csv")
    assert "tables/effects.csv has been changed" in snakemake(here, *OURS, "-R", "tables", status=2)
    assert contents(here.folder / "results").items() >= annotated.items()
    assert (here.folder / "results" / "report.html").exists()


@pytest.mark.long
def test_config_sets_a_top_level_key_and_out(here):
    shutil.move(here.folder / "results", here.folder / "elsewhere")
    text = snakemake(here, *OURS, "--config", "out=elsewhere", "report={title: Another, visit: 2}")
    assert "At visit 2" in text and "fit" not in {job[0] for job in jobs(text)}
    assert "Another" in (here.folder / "elsewhere" / "report.html").read_text()
    manifest = json.loads((here.folder / "elsewhere" / "manifest.json").read_text())
    assert manifest["config"]["report"]["title"] == "Another"
    text = snakemake(here, *OURS, "-n", "--config", "out=elsewhere", "sampler={seed: 2}")
    assert text.count("the sampler settings changed") == 2
    assert "Did you mean 'sampler'" in snakemake(here, *OURS, "--config", "samplr=1", status=2)


@pytest.mark.long
def test_any_file_is_a_target_and_each_job_has_a_log(here):
    draws = file_hash(here.folder / FIT)
    assert all(log.read_text().count("\n") > 1 for log in here.folder.glob("results/logs/*/*"))
    assert len(list(here.folder.glob("results/logs/*/*"))) == 15
    shutil.rmtree(here.folder / "results")
    text = snakemake(here, "results/models/ar--mnar/dic_o.nc", *OURS)
    assert jobs(text) == {("fit", "ar--mnar"), ("dic_o", "ar--mnar")}
    assert file_hash(here.folder / FIT) == draws
    assert "smallest ESS" in (here.folder / "results/logs/fit/ar--mnar.log").read_text()


@pytest.mark.long
def test_forcing_a_rule_reruns_it_and_what_follows_and_then_report_works(here):
    draws = file_hash(here.folder / FIT)
    text = snakemake(here, *OURS, "-R", "fit")
    assert {job[0] for job in jobs(text)} >= {"fit", "dic_o", "score", "sensitivity", "report"}
    assert ("clean",) not in jobs(text) and file_hash(here.folder / FIT) == draws
    assert "Nothing to be done" in snakemake(here, *OURS)
    snakemake(here, *OURS, "--report", "provenance.html")
    assert "estimates.csv" in (here.folder / "provenance.html").read_text()


@pytest.mark.long
def test_dag_and_lint(here):
    graph = snakemake(here, *OURS, "--dag")
    assert "digraph" in graph and all(f'"{rule}' in graph for rule in ("fit", "dic_o", "tables"))
    assert "good condition" in snakemake(here, *OURS, "--lint")


@pytest.mark.long
def test_retries_and_keep_going(here):
    impossible = {"mean": "arm", "covariance": "ar1", "priors": {"sigma": "fixed(1e-200)"}}
    here.config["outcomes"] |= {"bad": impossible, "new": {"mean": "arm"}}
    here.config["models"] = ["ar--ignorable", "ar--mnar", "bad--ignorable", "new--ignorable"]
    text = snakemake(here, *OURS, "--retries", 1, "--keep-going", status=1)
    assert (
        len(re.findall(r"^(?:local)?rule fit:\n(?: {4}.*\n)*? {4}wildcards: model=bad", text, re.M))
        == 2
    )
    assert "bad--ignorable (fit) failed" in (here.folder / "results/report.html").read_text()
    assert "new--ignorable" in (here.folder / "results/tables/effects.csv").read_text()
    # The tables without that model do not count as made.
    assert ("fit", "bad--ignorable") in jobs(
        snakemake(here, "results/tables/effects.csv", *OURS, "-n")
    )


@pytest.mark.long
def test_a_users_rule_in_the_starter_workflow_follows_a_changed_model(here):
    assert command("init", "--workflow", here.file)[0] == 0
    assert command("init", "--workflow", here.file)[0] == 2
    with (here.folder / "Snakefile").open("a") as snakefile:
        snakefile.write(
            '\nrule mine:\n    input: "results/tables/effects.csv"\n    output: "mine.csv"\n'
            '    shell: "cp {input} {output}"\n'
        )
    assert jobs(snakemake(here, "mine.csv")) == {("mine",)}
    before = (here.folder / "mine.csv").read_text()
    here.config["missingness"]["mnar"]["dropout"] = "y"
    fitted = {job for job in jobs(snakemake(here, "mine.csv")) if job[0] == "mnarflow_fit"}
    assert fitted == {("mnarflow_fit", "ar--mnar")}
    assert (here.folder / "mine.csv").read_text() != before


@pytest.mark.long
def test_a_users_rule_follows_a_figure_and_fails_on_a_table_that_is_not_made(here):
    assert command("init", "--workflow", here.file)[0] == 0
    read = {
        "forest.svg": "figures/forest.svg",
        "logo.svg": "figures/logo.svg",
        "mixture.csv": "tables/implied_selection.csv",
    }
    with (here.folder / "Snakefile").open("a") as snakefile:
        for copy, original in read.items():
            snakefile.write(
                f'\nrule:\n    input: "results/{original}"\n    output: "{copy}"\n'
                '    shell: "cp {input} {output}"\n'
            )
    forest, logo = (here.folder / "results" / read[name] for name in ("forest.svg", "logo.svg"))
    before = forest.read_text()
    (here.folder / "forest.svg").write_text(before)
    (here.folder / "mixture.csv").write_text("from an analysis that was since removed")
    logo.write_text("<svg/>")
    here.config["report"] = {"visit": 2}
    snakemake(here, "forest.svg", "logo.svg")
    assert (here.folder / "forest.svg").read_text() == forest.read_text() != before
    assert logo.read_text() == "<svg/>"
    assert "makes no tables/implied_selection.csv" in snakemake(here, "mixture.csv", status=1)


@pytest.mark.long
def test_a_module_runs_the_config_passed_to_it_with_jobs_as_processes(here):
    passed = here.config | {"out": "mine", "models": ["ar--ignorable"]}
    del passed["imputation"]
    (here.folder / "Snakefile").write_text(
        f"module trial:\n    snakefile: {mnarflow.snakefile()!r}\n    config: {passed!r}\n"
        "use rule * from trial as trial_*\n"
    )
    outdated = Record(here.folder / "mine")
    outdated.write({outdated.folder / "report.html": b"of another config"})
    snakemake(here, "mine/models/ar--ignorable/posterior.nc")
    assert not (here.folder / "mine" / "report.html").exists()
    made, ours = (
        here.folder / out / "models/ar--ignorable/posterior.nc" for out in ("mine", "results")
    )
    assert mnarflow.load(made).posterior.equals(mnarflow.load(ours).posterior)


@pytest.mark.parametrize("section", [None, "trial"])
def test_labels_and_paths_are_the_files_whatever_snakemake_made_of_them(tmp_path, section):
    text = "{data: {file: a.csv, control: No, wide: {007: a, x: b}}, sampler: {min_ess: 1e3}}"
    file = Path(tmp_path, "inner", "my.yaml")
    file.parent.mkdir()
    file.write_text(f"{section}: {text}" if section else text)
    passed = yaml.safe_load(text)
    assert passed["data"]["control"] is False
    passed["sampler"]["seed"] = "2"
    request = request_from(passed, [file], tmp_path)
    assert request.folder == file.parent
    assert request.sections == {
        "data": {"file": "a.csv", "control": "No", "wide": {"007": "a", "x": "b"}},
        "sampler": {"min_ess": 1000, "seed": 2},
    }


def test_with_no_config_the_example_beside_the_snakefile_runs(tmp_path):
    file = tmp_path / "config" / "config.yaml"
    file.parent.mkdir()
    file.write_text("data: {file: a.csv}")
    assert request_from({}, [], tmp_path).file == file


@pytest.mark.long
def test_a_change_is_seen_though_a_copy_made_every_output_newer(here):
    here.config["report"] = {"visit": 2}
    snakemake(here, *OURS, "-n")
    for path in (here.folder / "results").glob("[!.]*/**/*"):
        path.touch()
    snakemake(here, *OURS)
    assert set(pd.read_csv(here.folder / "results/tables/estimates.csv")["visit"]) == {2}
