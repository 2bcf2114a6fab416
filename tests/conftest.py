import copy
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from filelock import FileLock

HOSTILE_ARM = "=élevé <script>alert(1)</script> $x$"

for _threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_threads, "1")


@pytest.fixture(scope="session")
def shared():
    """The folder of real trials and reference answers that sits beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("../shared, with the real trials and reference answers, is absent")
    return folder


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A three-arm project after one run, made once for all test processes. Do not change it."""
    from tests.projects import Project, small_trial

    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root
    frame = small_trial(n=90, arms=3).replace({"group": {"high": HOSTILE_ARM}}).assign(unused=1)
    frame["id"] = "subject-" + frame["id"]
    analyses = {
        "j2r": {"model": "ar--ignorable", "method": "jump_to_reference"},
        "tip": {"model": "ar--ignorable", "method": "delta"},
    }
    with FileLock(root / "finished.lock"):
        project = Project.make(
            root / "finished", frame, sensitivity=analyses, imputation={"model": "ar--mnar", "m": 3}
        )
        if not (project.out / "manifest.json").exists():
            project.run()
    return project


@pytest.fixture
def project(finished, tmp_path):
    """A copy of that project, in a folder of its own."""
    shutil.copytree(finished.folder, tmp_path / "moved {here}")
    return replace(
        finished, folder=tmp_path / "moved {here}", config=copy.deepcopy(finished.config)
    )
