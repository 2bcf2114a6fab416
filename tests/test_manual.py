import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from mnarflow.config.load import config_from_mapping
from mnarflow.config.schema import load_schema
from ruamel.yaml import YAML

from tests.projects import command, finish, start

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(text):
    return re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL)


def anchors(path):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"```.*?```", "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def follow(text):
    """Do as a tutorial says, in the working directory. Its YAML blocks make up one config.

    Only a real run gets a process of its own, as starting one costs more than the other steps do.
    """
    config, written = Path(re.search(r"mnarflow run (\S+)", text)[1]), ""
    for language, block in blocks(text):
        if language == "yaml":
            config.write_text(written := written + block, encoding="utf-8")
        elif language == "python":
            exec(block, {})
        else:
            for _, *arguments in map(shlex.split, block.splitlines()):
                if arguments[0] == "run" and "--dry-run" not in arguments:
                    finish(start(*arguments))
                else:
                    status, said = command(*arguments)
                    assert status == 0, said


def quoted_tables(text):
    """The page's tables whose headings are column names, by the last CSV file named before each."""
    for table in re.finditer(r"^\| [a-z].*\n\|-.*\n(\|.*\n)+", text, re.MULTILINE):
        header, _, *rows = (line.strip("| ").split(" | ") for line in table[0].splitlines())
        name = re.findall(r"`(\w+\.csv)`", text[: table.start()])[-1]
        yield name, [dict(zip(header, row, strict=True)) for row in rows]


def agrees(column, quoted):
    """Which cells equal the quoted one, to the decimals that it has."""
    if not pd.api.types.is_numeric_dtype(column):
        return column == quoted
    return column.round(len(quoted.partition(".")[2])) == float(quoted.replace("−", "-"))


def test_the_config_reference_is_current():
    made = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    assert page("config.md") == made


def test_links_lead_to_files_and_headings():
    for source in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        links = re.findall(r"\]\(([^)#]*)#?([^)]*)\)", source.read_text(encoding="utf-8"))
        for file, anchor in links:
            target = source.parent / file if file else source
            assert target.exists(), f"{source.name}: {file}"
            assert not anchor or anchor in anchors(target), f"{source.name}: {file}#{anchor}"


def test_the_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(page("tutorial.md"))
    assert (tmp_path / "results" / "figures" / "grid-mmrm--worse.svg").exists()
    assert (tmp_path / "mmrm.nc").exists()


def test_the_adam_tutorial_runs_and_gives_the_numbers_that_it_quotes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(text := page("tutorial_adam.md"))
    assert (tmp_path / "results" / "report.docx").exists()
    quoted = dict(quoted_tables(text))
    assert set(quoted) == {"intercurrent_events.csv", "values.csv", "estimates.csv", "tipping.csv"}
    assert len((tmp_path / "study.yaml").read_text().splitlines()) < 50
    for name, rows in quoted.items():
        table = pd.read_csv(tmp_path / "results" / "tables" / name)
        for row in rows:
            cells = pd.DataFrame({key: agrees(table[key], cell) for key, cell in row.items()})
            assert cells.all(axis=1).sum() == 1, f"{name} does not have {row}"


def test_the_configs_for_sas_and_r_users_are_valid():
    snippets = [text for kind, text in blocks(page("from_sas_and_r.md")) if kind == "yaml"]
    data, *analyses = map(yaml.safe_load, snippets)
    assert analyses
    for sections in analyses:
        assert config_from_mapping(data | sections).models


@pytest.mark.long
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_from_any_folder(finished, tmp_path, source):
    """The dependencies are this environment's; only mnarflow itself is installed afresh."""
    target = str(ROOT) if source == "wheel" else f"git+{ROOT.as_uri()}"
    subprocess.run(
        [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--no-deps",
            "--target",
            tmp_path / "site",
            target,
        ],
        check=True,
    )
    variables = {"PYTHONPATH": str(tmp_path / "site")}
    finish(start("run", finished.file, "--out", "out", cwd=tmp_path, env=variables))
    assert (tmp_path / "site" / "mnarflow" / "Snakefile").exists()
    assert (tmp_path / "out/tables/effects.csv").read_text() == (
        finished.out / "tables/effects.csv"
    ).read_text()


@pytest.mark.parametrize("path", sorted(ROOT.glob("workflow/schemas/*.yaml")), ids=lambda p: p.name)
def test_a_schema_has_no_word_that_the_two_versions_of_yaml_read_differently(path):
    assert load_schema(path.name) == YAML(typ="safe").load(path)
