"""What each release stored still opens, and what it offered is still there."""

import json
import os
import re
import shutil
from dataclasses import field, make_dataclass, replace
from functools import cache, reduce
from operator import getitem
from pathlib import Path

import mnarflow
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from mnarflow.config.load import config_from_mapping, endpoint_configs
from mnarflow.config.schema import load_schema
from mnarflow.config.yaml_file import read_yaml
from mnarflow.inference.job import Job
from mnarflow.inference.posterior import Fit
from mnarflow.plan.prepare import prepare_files
from mnarflow.run.left_over import take_out_subjects
from mnarflow.simulation.study_file import load_study
from mnarflow.store.legacy.files import files_written
from mnarflow.store.record import Record

from tests.projects import Project, command, finish, start
from tests.release.record import columns, files, interface
from tests.workflow.files import contents, decoded, put

FIRST, SECOND = (Path(__file__).parents[1] / "data" / name for name in ("540092a", "ecb9082"))
RECORDS = {path: json.loads((path / "record.json").read_text()) for path in (FIRST, SECOND)}
REVISED = {
    (FIRST, "probit"): "7925fff1929425e898700966",
    (FIRST, "poisson"): "aa71919416c7e833f04c815f",
    (FIRST, "negative_binomial"): "2e1ad98b8f59a1690a2feb10",
    (FIRST, "zip"): "01bf080b38cbdf9700fa1fe1",
    (FIRST, "zinb"): "40b23a579d6c81ec7dc7026a",
    (FIRST, "poisson_transition"): "453ae9f47a7f93a07cead52b",
    (SECOND, "zip"): "01bf080b38cbdf9700fa1fe1",
}
REMOVED_COLUMNS = {"rubin_mean", "rubin_sd", "rubin_lower", "rubin_upper"}
REMOVED_VALUES = {("sensitivity", "NAME", "estimator", "model")}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
each_release = pytest.mark.parametrize("release", RECORDS, ids=lambda path: path.name)
each_fit = pytest.mark.parametrize(
    ("release", "family"),
    [
        pytest.param(release, family, id=f"{release.name}-{family}")
        for release, record in RECORDS.items()
        for family in record["runs"]
    ],
)


def upgraded(section):
    """A released config, after the one edit that an upgrade asks for."""
    if isinstance(section, list):
        return list(map(upgraded, section))
    if not isinstance(section, dict):
        return section
    return {
        key: upgraded(value)
        for key, value in section.items()
        if (key, value) != ("estimator", "model")
    }


def released_config(release, family):
    return upgraded(yaml.safe_load((release / f"{family}.yaml").read_text()))


def released_jobs(release, family):
    return prepare_files(config_from_mapping(released_config(release, family), release)).jobs


def released_project(release, family, folder):
    shutil.copy(release / f"{family}.csv", folder)
    return Project(folder, released_config(release, family))


def promised_columns(run):
    return {
        table: [name for name in names if name not in REMOVED_COLUMNS]
        for table, names in run["columns"].items()
    }


def assert_has_the_columns(out, run):
    written = columns(out)
    for table, names in promised_columns(run).items():
        assert set(written[table]) >= set(names), table


@each_fit
def test_a_released_posterior_serves_every_function(release, family):
    path, promised = release / f"{family}.nc", promised_columns(RECORDS[release]["runs"][family])
    fit, stored = mnarflow.load(path), xr.open_datatree(path)
    groups = Fit.of(fit).groups
    assert set(groups) == set(stored.children)
    assert all(groups[name].equals(stored[name].to_dataset()) for name in stored.children)

    effects = mnarflow.effects(fit)
    assert list(effects) == list(dict.fromkeys([*promised["effects"], "time"]))
    means = stored["posterior"]["arm_mean"].mean(["chain", "draw"]).values.ravel()
    assert effects.query("measure == 'mean'")["mean"].tolist() == pytest.approx(means)
    assert list(mnarflow.parameter_table(fit)) == promised["parameters"]
    assert list(mnarflow.scores(fit, draws=40)) == promised["scores"]
    assert set(mnarflow.impute(fit, 2).pooled) >= set(promised["imputation"])

    entries = released_config(release, family)["sensitivity"].values()
    settings = [{key: entry[key] for key in entry if key != "model"} for entry in entries]
    scenarios = pd.concat([mnarflow.sensitivity_analysis(fit, **each) for each in settings])
    assert set(scenarios) >= set(promised["sensitivity"])
    assert np.isfinite(scenarios[["mean", "lower", "upper"]]).all(axis=None)
    tipped = [each for each in settings if each["method"] in ("delta", "pattern_mixture")]
    points = pd.concat([mnarflow.tipping_points(fit, **each) for each in tipped])
    assert set(points) >= set(promised["tipping"])

    assert len(mnarflow.simulate({"truth": {"posterior": str(path)}})) == 60 * 3


@each_fit
def test_a_released_posterior_is_saved_whole_and_serves_every_command(release, family, tmp_path):
    path, saved, bare = release / f"{family}.nc", tmp_path / "saved.nc", tmp_path / "bare.nc"
    fit = mnarflow.load(path)
    mnarflow.save(fit, saved)
    groups, again = Fit.of(fit).groups, Fit.of(mnarflow.load(saved)).groups
    assert groups.keys() == again.keys()
    assert all(again[name].equals(groups[name]) for name in groups)

    assert "Arm means and effects" in command("show", path)[1]
    assert command("export", "--no-subject-data", saved, "--out", bare)[0] == 0
    assert command("compare", bare, "--out", tmp_path)[0] == 0
    effects = pd.read_csv(tmp_path / "tables" / "effects.csv")
    assert effects["mean"].tolist() == pytest.approx(list(mnarflow.effects(fit)["mean"]))


def test_a_released_posterior_is_exported_bare_and_ranked_with_a_released_export(tmp_path):
    path, bare = FIRST / "normal.nc", tmp_path / "bare.nc"
    assert command("export", path, bare)[0] == 0
    subject = Fit.of(mnarflow.load(path)).panel.subjects[0]
    assert subject in decoded(path) and subject not in decoded(bare)
    assert json.loads(mnarflow.load(bare).attrs["schedule"]) == {
        "visits": ["1", "2", "3"],
        "times": [1, 2, 3],
        "arm_sizes": [30, 30],
    }
    assert command("compare", path, bare, SECOND / "normal-bare.nc", "--out", tmp_path)[0] == 0
    scores = pd.read_csv(tmp_path / "tables" / "scores.csv").query("score == 'dic_o'")
    assert scores["value"].tolist() == pytest.approx(3 * [scores["value"].iloc[0]])


@each_fit
def test_fit_hashes_are_pinned_and_only_revisions_change_them(release, family):
    hashes = {model: job.hash for model, job in released_jobs(release, family).items()}
    released = RECORDS[release]["runs"][family]["hashes"]
    if (release, family) in REVISED:
        assert hashes == {"m--ignorable": REVISED[release, family]} != released
    else:
        assert hashes == released


def test_a_fit_under_the_old_default_priors_is_redone_and_its_draws_are_kept(tmp_path):
    project = released_project(FIRST, "zip", tmp_path)
    project.posterior("m--ignorable").parent.mkdir(parents=True)
    shutil.copy(FIRST / "zip.nc", project.posterior("m--ignorable"))
    assert "default priors" in project.refits()["m--ignorable"]
    assert "m--ignorable must be fitted again: the default priors" in project.run()
    assert (FIRST / "zip.nc").read_bytes() in contents(project.out / "store").values()
    assert project.refits() == {}
    assert_has_the_columns(project.out, RECORDS[FIRST]["runs"]["zip"])


@pytest.mark.parametrize("part", ["outcome", "missingness", "sampler"])
def test_a_new_key_changes_no_hash_or_seed_until_it_is_set(part):
    job = released_jobs(FIRST, "normal")["m--mnar"]
    spec = job.sampler if part == "sampler" else getattr(job.spec, part)
    added = [("later", str, "logit"), ("extra", dict, field(default_factory=dict))]
    wider = make_dataclass(type(spec).__name__, added, bases=(type(spec),), frozen=True)

    def job_with(**keys):
        changed = wider(**vars(spec), **keys)
        if part == "sampler":
            return Job.of(job.panel, job.spec, changed)
        return Job.of(job.panel, replace(job.spec, **{part: changed}), job.sampler)

    assert job_with().hash == job.hash != job_with(later="probit").hash
    assert job_with().rng("chain").random() == job.rng("chain").random()


@each_release
def test_a_released_output_folder_is_taken_over_with_its_draws_files_and_columns(release, tmp_path):
    project, run = released_project(release, "normal", tmp_path), RECORDS[release]["runs"]["normal"]
    shutil.unpack_archive(release / "normal-results.tar.xz", project.out)
    names = ("tables/events.csv", "figures/mine.svg", "analyses/sensitivity/tip/mine.R")
    theirs = put(project.out, *names)
    before = {model: Fit.of(mnarflow.load(project.posterior(model))) for model in run["hashes"]}
    assert project.refits() == {}
    project.run()
    for model, fit in before.items():
        after = Fit.of(mnarflow.load(project.posterior(model)))
        assert all(after.groups[name].equals(fit.groups[name]) for name in ("posterior", "imputed"))
        assert fit.panel.subjects[0] not in decoded(project.posterior(model))
    assert len(list(project.out.glob("store/*"))) == 2 * len(before)
    assert contents(project.out).items() >= theirs.items()
    # A model's tables pass to the next rule inside summary.json.
    passed_on = re.compile(r"models/.*/(?!scores)\w+\.parquet")
    assert set(files(project.out)) >= {name for name in run["files"] if not passed_on.match(name)}
    assert_has_the_columns(project.out, run)


@each_release
@pytest.mark.parametrize("deleted", [(), (".work",), (".work", "logs")], ids=len)
def test_a_released_folders_files_are_told_from_a_users(release, deleted, tmp_path):
    shutil.unpack_archive(release / "normal-results.tar.xz", tmp_path)
    for name in deleted:
        shutil.rmtree(tmp_path / name)
    ours = {name for name in contents(tmp_path) if not name.startswith((".", "store/"))}
    assert set(files_written(tmp_path)) == ours

    finished = (tmp_path / "manifest.json").stat().st_mtime
    for name in put(tmp_path, "tables/events.csv", "tables/scores.csv", "logs/fit/mine.log"):
        os.utime(tmp_path / name, (finished, finished))
    shutil.copy2(tmp_path / "figures/forest.svg", tmp_path / "figures/mine.svg")
    with (tmp_path / "tables/effects.csv").open("a") as table:
        table.write("checked by me\n")
    os.utime(tmp_path / "tables/effects.csv", (finished + 600, finished + 600))
    assert set(files_written(tmp_path)) == ours - {"tables/scores.csv", "tables/effects.csv"}


def test_a_removed_endpoints_posterior_loses_its_subjects_too(tmp_path):
    shutil.unpack_archive(SECOND / "normal-results.tar.xz", out := tmp_path / "endpoints" / "old")
    shutil.rmtree(out / ".work")
    shutil.rmtree(out / "models" / "m--mnar")
    path = out / "models" / "m--ignorable" / "posterior.nc"
    before = Fit.of(mnarflow.load(path))
    take_out_subjects(tmp_path, Record(tmp_path))
    assert before.panel.subjects[0] not in decoded(path)
    assert Fit.of(mnarflow.load(path)).panel.digest() == before.panel.digest()


@each_release
def test_a_released_comparison_is_replaced(release, tmp_path):
    shutil.unpack_archive(release / "normal-results.tar.xz", tmp_path)
    for name in ("logs", "models", "analyses", ".work/stamps"):
        shutil.rmtree(tmp_path / name, ignore_errors=True)
    for name in (
        "manifest.json",
        "tables/cleaned.csv",
        "tables/cleaning.csv",
        "tables/imputed.csv",
    ):
        (tmp_path / name).unlink()
    (tmp_path / ".work/written.json").unlink(missing_ok=True)
    theirs = put(tmp_path, "tables/events.csv")
    assert command("compare", SECOND / "normal-bare.nc", "--out", tmp_path)[0] == 0
    assert not list(tmp_path.rglob("tables/tipping*")) + list(tmp_path.glob("figures/tipping*"))
    assert contents(tmp_path).items() >= theirs.items()


@each_release
def test_released_arguments_and_flags_remain(release):
    now = interface()
    for name, arguments in RECORDS[release]["functions"].items():
        assert [each for each in now["functions"][name] if each in arguments] == arguments
    for name, flags in RECORDS[release]["flags"].items():
        assert set(now["flags"][name]) >= set(flags)


def allowed(schema, load, file, place=()):
    """Every key, and every value of a key with a list of them, by where a config has it."""
    found = {(*place, word) for word in (*schema.get("properties", ()), *schema.get("enum", ()))}
    for key, subschema in schema.get("properties", {}).items():
        found |= allowed(subschema, load, file, (*place, key))
    for subschema in schema.get("anyOf", ()):
        found |= allowed(subschema, load, file, place)
    if isinstance(each := schema.get("additionalProperties"), dict) and len(place) < 6:
        found |= allowed(each, load, file, (*place, "NAME"))
    if "$ref" in schema:
        name, _, path = schema["$ref"].partition("#/")
        target = reduce(getitem, path.split("/"), load(name or file))
        found |= allowed(target, load, name or file, place)
    return found


@each_release
def test_released_config_keys_and_configs_remain_valid(release, tmp_path):
    shutil.unpack_archive(release / "schemas.tar.xz", tmp_path / "schemas")

    @cache
    def released(name):
        return yaml.safe_load((tmp_path / "schemas" / name).read_text())

    for name in ("config.schema.yaml", "study.schema.yaml"):
        then = allowed(released(name), released, name)
        assert ("sensitivity", "NAME", "method", "last_mean") in then
        assert allowed(load_schema(name), load_schema, name) >= then - REMOVED_VALUES
    shutil.unpack_archive(release / "configs.tar.xz", tmp_path)
    for path in tmp_path.glob("config/**/*.yaml"):
        if "estimator: model" in path.read_text():
            path.write_text(yaml.safe_dump(upgraded(read_yaml(path)), sort_keys=False))
    assert all(
        endpoint_configs(read_yaml(path), path.parent, path.name)
        for path in tmp_path.glob("config/*.yaml")
    )
    assert all(load_study(path).scenarios for path in tmp_path.glob("config/studies/*.yaml"))
    assert command("check", tmp_path / "config" / "config.yaml")[0] == 0


def released_study(release, folder):
    shutil.copytree(release / "study-store", folder / "out" / "store")
    (folder / "study.yaml").write_text("# A new comment\n" + (release / "study.yaml").read_text())
    return "study", folder / "study.yaml", "--out", folder / "out"


def test_the_first_releases_replicates_outlive_edits_to_the_source_and_to_comments(tmp_path):
    study = released_study(FIRST, tmp_path)
    plan = command(*study, "-n")[1]
    assert "normal: would run 0 of 2" in plan
    assert "probit: would run 2 of 2 replicates; its earlier replicates stay in store/" in plan
    theirs = put(tmp_path / "out", "tables/published.csv", "scenarios/mine.json")
    finish(start(*study, "--replicates", 3))
    for record in RECORDS.values():
        assert_has_the_columns(tmp_path / "out", record["study"])
    performance = pd.read_csv(tmp_path / "out" / "tables" / "performance.csv")
    assert (performance["replicates"] == 3).all()
    assert contents(tmp_path / "out/store").items() >= contents(FIRST / "study-store").items()
    assert contents(tmp_path / "out").items() >= theirs.items()

    # Without its record, the folder is as a release left it.
    shutil.rmtree(tmp_path / "out" / ".mnarflow")
    shutil.rmtree(tmp_path / "out" / ".work")
    assert command(*study, "-n")[0] == 0
    put(tmp_path / "out", "tables/performance.csv")
    assert command(*study, "-n")[0] == 2


def test_the_second_releases_replicates_are_used(tmp_path):
    plan = command(*released_study(SECOND, tmp_path), "-n")[1]
    assert "normal: would run 0 of 2" in plan and "probit: would run 0 of 2" in plan
