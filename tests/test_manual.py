import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.projects import finish, start

ROOT = Path(__file__).parents[1]


def test_the_config_reference_is_current():
    made = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    assert (ROOT / "docs" / "config.md").read_text(encoding="utf-8") == made


def test_links_lead_to_files():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_tutorial_runs(tmp_path):
    text = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "yaml":
            (tmp_path / "blues.yaml").write_text(block)
        elif language == "python":
            subprocess.run([sys.executable, "-c", block], cwd=tmp_path, check=True)
        else:
            for line in block.splitlines():
                finish(start(*shlex.split(line)[1:], cwd=tmp_path))
    assert (tmp_path / "results" / "figures" / "grid-mmrm--worse.svg").exists()
    assert (tmp_path / "mmrm.nc").exists()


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
