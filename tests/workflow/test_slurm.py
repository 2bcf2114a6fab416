"""Slurm's workers. The commands in slurm/ stand in for Slurm's, except in the long test."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path

import dask.config
import pytest
from mnarflow.core.errors import RunError
from mnarflow.run.cluster import slurm, slurm_job
from mnarflow.run.cluster.source import Worker

from tests.projects import command, finish, start, wait_for
from tests.workflow.clusters import assert_private, begin_held_task, cluster_in, in_background
from tests.workflow.test_faults import assert_same_tables

COMMANDS = Path(__file__).parent / "slurm"
LOOPBACK = {"interface": "lo"}


@dataclass
class Queue:
    folder: Path

    def new_jobs(self, mode):
        (self.folder / "mode").write_text(mode)

    def scripts(self):
        return [path.read_text() for path in self.folder.glob("*.sh")]

    def jobs(self):
        return sorted(path.stem for path in self.folder.glob("*.state"))

    def end(self, *jobs):
        subprocess.run([COMMANDS / "scancel", *jobs], check=True)


@pytest.fixture
def queue(tmp_path, monkeypatch):
    queue = Queue(tmp_path / "queue")
    queue.folder.mkdir()
    monkeypatch.setenv("QUEUE", str(queue.folder))
    monkeypatch.setenv("PATH", f"{COMMANDS}:{os.environ['PATH']}")
    monkeypatch.setattr(slurm, "QUEUE_SECONDS", 0.2)
    yield queue
    queue.end(*queue.jobs())


def error_of_a_task(cluster):
    cluster.start()
    with pytest.raises(RunError) as caught:
        in_background(cluster.map, abs, [(-1,)]).result(60)
    return str(caught.value)


def test_every_job_is_submitted_and_the_wait_for_them_is_explained_and_ends(
    queue, tmp_path, capsys
):
    queue.new_jobs("hold")
    handler = signal.getsignal(signal.SIGINT)
    with cluster_in(tmp_path, slurm={"jobs": 8, "cores": 4} | LOOPBACK, timeout=1) as cluster:
        assert "(jobs: 8 pending for Resources). Raise cluster.timeout" in error_of_a_task(cluster)
        assert len(queue.jobs()) == 8
    assert "Waiting for Slurm to start workers" in capsys.readouterr().err
    assert all("--cpus-per-task=4\n" in job and "--nworkers 4 " in job for job in queue.scripts())
    assert not queue.jobs()
    assert not list(tmp_path.rglob("*.pem"))
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.long
def test_a_job_that_ends_is_replaced_and_an_idle_one_is_released(queue, tmp_path, monkeypatch):
    queue.new_jobs("run")
    with cluster_in(tmp_path, slurm={"jobs": 1} | LOOPBACK) as cluster:
        client = cluster.start().client
        task = begin_held_task(cluster, tmp_path)
        assert_private(cluster)
        assert [
            worker["memory_limit"] for worker in client.scheduler_info()["workers"].values()
        ] == [0]
        monkeypatch.setattr(slurm, "IDLE_SECONDS", 0.5)
        queue.end("1")  # As at its walltime.
        (tmp_path / "go").touch()
        assert task.result(120) == [7]
        assert len(queue.scripts()) == 2
        wait_for(lambda: not queue.jobs(), 30)
        queue.new_jobs("hold")
        in_background(cluster.map, abs, [(-1,)])
        wait_for(lambda: queue.jobs() == ["3"], 30)


def test_useful_jobs_that_all_expire_at_once_are_no_reason_to_give_up(queue, tmp_path, monkeypatch):
    queue.new_jobs("hold")
    monkeypatch.setattr(slurm, "QUEUE_SECONDS", 0)
    (scratch := tmp_path / ".work" / "dask").mkdir(parents=True)
    jobs = slurm.Slurm({"slurm": {"jobs": 4} | LOOPBACK}, 600, scratch)
    with contextlib.closing(jobs), contextlib.closing(jobs.connect()):
        jobs.tend([Worker(name, 1, 1, False, True) for name in jobs.jobs], waiting=4, finished=9)
        queue.end(*queue.jobs())
        jobs.tend([], waiting=1, finished=9)
        assert queue.jobs() == ["5"]


def test_jobs_that_crash_are_not_replaced_for_ever(queue, tmp_path):
    queue.new_jobs("crash")
    with cluster_in(tmp_path, slurm={"jobs": 1} | LOOPBACK) as cluster:
        assert re.search(r"before its workers joined.*logs/dask-worker-3", error_of_a_task(cluster))
    assert len(queue.scripts()) == 3


def test_a_job_that_slurm_refuses_is_reported_in_slurms_words(queue, tmp_path):
    queue.new_jobs("refuse")
    with (
        cluster_in(tmp_path, slurm={"memory": "9TB"} | LOOPBACK) as cluster,
        pytest.raises(RunError, match=r"memory: 9TB.*Memory specification can not be satisfied"),
    ):
        cluster.start()


def test_memory_left_out_follows_the_estimate(queue, tmp_path):
    queue.new_jobs("hold")
    with cluster_in(tmp_path, slurm={"jobs": 1, "cores": 8} | LOOPBACK) as cluster:
        cluster.worker_mb = 2000
        cluster.start()
    assert "--mem=23G\n" in queue.scripts()[0]  # 24 GB, as Slurm's G is 2 ** 30 bytes.


@pytest.mark.parametrize("checking", [["check"], ["run", "--dry-run"]])
def test_memory_that_cannot_hold_the_workers_is_refused_before_any_job(project, checking):
    project.config["cluster"] = {"slurm": {"cores": 8, "memory": "4GB"}}
    status, text = command(*checking, project.file, "--out", project.out)
    assert status == 2
    assert "cluster.slurm.memory: 4GB is too little for cores: 8" in text
    assert "at least 5GB" in text


@pytest.mark.long
@pytest.mark.parametrize("way", ["dask-jobqueue", "executor"])
def test_a_real_slurm(project, finished, tmp_path, way):
    if not os.environ.get("MNARFLOW_TEST_SLURM"):
        pytest.skip("set MNARFLOW_TEST_SLURM=1 to submit jobs to this machine's Slurm")
    shutil.rmtree(project.out)
    project.folder = project.folder.rename(tmp_path / "my project")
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
        finish(start(*arguments, module="snakemake", cwd=project.folder), seconds=1800)
    assert_same_tables(project, finished)
    wait_for(lambda: not subprocess.check_output(["squeue", "--me", "--noheader"]).strip(), 60)


@pytest.mark.parametrize(("memory", "asked"), [("16G", "16G"), ("8000M", "8000M"), ("16GB", "15G")])
def test_a_script_has_slurms_own_sizes_and_the_sites_prologue(tmp_path, memory, asked):
    slurm_job.job_class()
    options = {"cores": 1, "memory": slurm_job.job_memory({"memory": memory}, 600)}
    with dask.config.set({"jobqueue.slurm.job-script-prologue": ["module load python"]}):
        script = slurm_job.job_script("tls://127.0.0.1:1", "job1", options, tmp_path, tmp_path)
    assert f"#SBATCH --mem={asked}\n" in script
    assert script.index("module load python") < script.index("export OMP_NUM_THREADS")


def test_a_job_on_another_cluster_is_seen_and_cancelled_whatever_the_users_filters(
    tmp_path, monkeypatch
):
    bodies = {
        "sbatch": "echo Submitted batch job 7 on cluster far",
        "squeue": 'case "$SQUEUE_PARTITION$*" in --*--clusters=far) '
        'echo "CLUSTER: far\n7 PENDING Priority";; esac',
        "scancel": f'echo "$SCANCEL_STATE$*" > {tmp_path}/cancelled',
    }
    for name, body in bodies.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("SQUEUE_PARTITION", "other")
    monkeypatch.setenv("SCANCEL_STATE", "RUNNING")
    job = slurm_job.submit(tmp_path / "job.sh", tmp_path)
    assert slurm_job.queue_states([job]) == {job: "PENDING Priority"}
    slurm_job.cancel([job])
    assert (tmp_path / "cancelled").read_text() == "--clusters=far 7\n"
