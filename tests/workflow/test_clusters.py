"""A scheduler and workers of the test's own, on loopback."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import mnarflow
import pytest
import trustme

from tests.projects import finish, start, wait_for
from tests.workflow.test_faults import assert_same_tables


@contextlib.contextmanager
def running_cluster(folder, workers, options=(), env=None):
    """Yields the scheduler's file. The workers run in a folder with nothing in it."""
    (folder / "empty").mkdir()
    file, common = (
        folder / "scheduler.json",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", *options],
    )
    processes = [
        start(
            "--port",
            "0",
            "--scheduler-file",
            file,
            *common,
            module="distributed.cli.dask_scheduler",
        )
    ]
    try:
        wait_for(lambda: file.exists() and file.stat().st_size)
        arguments = ["--scheduler-file", file, "--nthreads", "1", "--no-nanny", *common]
        processes += [
            start(*arguments, module="distributed.cli.dask_worker", cwd=folder / "empty", env=env)
            for _ in range(workers)
        ]
        yield file
    finally:
        for process in processes:
            os.killpg(process.pid, signal.SIGKILL)
            process.communicate()


def test_a_separate_scheduler_with_tls_gives_the_same_tables(project, finished, tmp_path):
    authority, files = (
        trustme.CA(),
        {key: str(tmp_path / f"{key}.pem") for key in ("ca_file", "cert")},
    )
    authority.cert_pem.write_to_path(files["ca_file"])
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(files["cert"])
    options = ["--protocol", "tls", "--tls-ca-file", files["ca_file"], "--tls-cert", files["cert"]]
    shutil.rmtree(project.out)
    with running_cluster(tmp_path, 2, options) as file:
        project.config["cluster"] = {"scheduler_file": str(file), "tls": files, "timeout": 120}
        project.run()
    assert_same_tables(project, finished)
    assert not list((tmp_path / "empty").rglob("*.nc"))


def test_a_worker_with_other_code_is_refused(project, tmp_path):
    copy = shutil.copytree(Path(mnarflow.__file__).parent, tmp_path / "other" / "mnarflow")
    (copy / "core" / "limits.py").write_text((copy / "core" / "limits.py").read_text() + "\n")
    shutil.rmtree(project.out)
    with running_cluster(tmp_path, 1, env={"PYTHONPATH": str(copy.parent)}) as file:
        project.config["cluster"] = {"scheduler_file": str(file), "timeout": 120}
        assert "version mismatch" in project.run(status=1)


def test_an_unreachable_scheduler_is_a_plain_error(project):
    shutil.rmtree(project.out)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        project.config["cluster"] = {
            "scheduler": f"tcp://127.0.0.1:{reserved.getsockname()[1]}",
            "timeout": 1,
        }
        assert "cannot be reached" in project.run(status=1)


@pytest.mark.long
@pytest.mark.parametrize("way", ["dask-jobqueue", "executor"])
def test_slurm(project, finished, tmp_path, way):
    if not os.environ.get("MNARFLOW_TEST_SLURM"):
        pytest.skip("set MNARFLOW_TEST_SLURM=1 to submit jobs to this machine's Slurm")
    shutil.rmtree(project.out)
    project.folder = project.folder.rename(tmp_path / "project")
    if way == "dask-jobqueue":
        project.config["cluster"] = {"slurm": {"jobs": 2, "memory": "3GB", "interface": "lo"}}
        project.run()
    else:
        root = Path(__file__).parents[2]
        arguments = [
            "--snakefile",
            root / "Snakefile",
            "--profile",
            root / "workflow/profiles/slurm",
        ]
        arguments += [
            "--slurm-status-command",
            "squeue",
            "--slurm-init-seconds-before-status-checks",
            "5",
            "--configfile",
            project.file,
            "--config",
            "out=out",
        ]
        finish(start(*arguments, module="snakemake", cwd=project.folder))
    assert_same_tables(project, finished)
    wait_for(lambda: not subprocess.check_output(["squeue", "--me", "--noheader"]).strip(), 60)
