"""Real processes, killed, starved of disk and run twice at once."""

import os
import resource
import shutil
import signal
from functools import partial
from pathlib import Path

import pandas as pd
import psutil
import pytest
from mnarflow.kernels.jit import cache_folder
from mnarflow.store.netcdf import read_fit

from tests.projects import Project, finish, small_trial, wait_for

ROOT = Path(__file__).parents[2]
TABLES = ("effects", "parameters", "scores", "sensitivity")


def assert_same_tables(ours, theirs):
    for name in TABLES:
        pd.testing.assert_frame_equal(ours.table(name), theirs.table(name))


def workers(process):
    children = psutil.Process(process.pid).children(recursive=True)
    return [
        child
        for child in children
        if any(connection.status == psutil.CONN_LISTEN for connection in child.net_connections())
    ]


def assert_all_end(children):
    def running(child):
        try:
            return child.is_running() and child.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    wait_for(lambda: not any(map(running, children)), 30)


def fitting(project, process):
    """Wait until the fits have begun, and return the run's workers."""
    logs = partial(project.out.glob, "logs/fit/*.log")
    wait_for(lambda: any("round" in log.read_text() for log in logs()))
    return workers(process)


@pytest.fixture
def fresh(project):
    shutil.rmtree(project.out)
    return project


@pytest.fixture
def on_workers(fresh, monkeypatch):
    """However small, it has a cluster and hands out its fits' rounds."""
    fresh.config["cluster"] = {"timeout": 120}
    monkeypatch.setenv("MNARFLOW_CHECKPOINT_SECONDS", "0")
    return fresh


def test_a_small_run_starts_no_process_and_ctrl_c_ends_it(fresh):
    process = fresh.start(env={"MNARFLOW_CHECKPOINT_SECONDS": "0"})
    fitting(fresh, process)
    assert not psutil.Process(process.pid).children()
    os.killpg(process.pid, signal.SIGINT)
    assert "resumes" in finish(process, 130)


@pytest.mark.long
def test_all_listen_on_loopback_and_ctrl_c_leaves_no_process(fresh, on_workers):
    process = fresh.start()
    pool = fitting(fresh, process)
    assert len(pool) == 2
    sockets = [
        connection
        for each in (psutil.Process(process.pid), *pool)
        for connection in each.net_connections()
    ]
    assert {
        connection.laddr.ip for connection in sockets if connection.status == psutil.CONN_LISTEN
    } == {"127.0.0.1"}
    children = psutil.Process(process.pid).children(recursive=True)
    # On a busy machine the workers get the signal well before the main process acts on it.
    for worker in pool:
        worker.send_signal(signal.SIGINT)
    assert not psutil.wait_procs(pool, timeout=1)[0]
    os.killpg(process.pid, signal.SIGINT)
    assert "resumes" in finish(process, 130)
    assert_all_end(children)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
@pytest.mark.long
def test_a_signal_between_jobs_ends_the_run_in_one_sentence(fresh, name):
    process = fresh.start(module="tests.workflow.signalled", env={"SIGNAL": name}, cwd=ROOT)
    said = finish(process, 128 + signal.Signals[name])
    assert said.endswith("Interrupted. The same command resumes the run.\n")
    assert "Error" not in said
    assert not (fresh.out / "report.html").exists()


@pytest.mark.long
def test_a_killed_run_resumes_from_its_checkpoint_with_the_same_draws(tmp_path):
    sections = {"models": ["ar--mnar"], "sampler": {"min_ess": 10**6, "max_draws": 12_000}}
    killed, calm = (Project.make(tmp_path / name, **sections) for name in ("killed", "calm"))
    process = killed.start(env={"MNARFLOW_CHECKPOINT_SECONDS": "0"})
    wait_for(
        lambda: [
            path for path in killed.out.glob("store/*.checkpoint") if path.stat().st_size > 1e5
        ]
    )
    children = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    process.communicate()
    assert_all_end(children)
    assert "resumes from a checkpoint" in killed.refits()["ar--mnar"]
    assert "Not converged" in killed.run()
    # This one also has a home in which nothing can be written.
    home = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"), f"{os.devnull}/home")
    said = calm.run("--cores", "1", env=home | {"MNARFLOW_CACHE": str(cache_folder().parent)})
    assert os.devnull not in said
    assert read_fit(killed.posterior("ar--mnar")).posterior.equals(
        read_fit(calm.posterior("ar--mnar")).posterior
    )
    stored, subjects = sorted(killed.out.glob("store/*"))
    assert stored.samefile(killed.posterior("ar--mnar"))
    assert subjects.samefile(killed.posterior("ar--mnar").with_name("subjects.nc"))
    assert "round 1:" not in (killed.out / "logs/fit/ar--mnar.log").read_text()
    assert not killed.table("effects")["converged"].any()
    assert killed.table("scores")["warning"].str.contains("not converged").all()
    assert "(not converged)" in (killed.out / "figures" / "forest.svg").read_text()


@pytest.mark.long
def test_a_full_disk_two_runs_at_once_and_a_killed_worker_change_no_table(
    fresh, on_workers, finished
):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    assert "cannot be written" in fresh.run(status=1, preexec_fn=small_disk)
    assert not list(fresh.out.rglob("*.nc")) + list(fresh.out.rglob("*partial"))
    shutil.rmtree(fresh.out / "logs")
    first = fresh.start()
    wait_for(lambda: f"process {first.pid} " in (fresh.out / ".work" / "holder").read_text())
    second = fresh.start()
    pool = fitting(fresh, first)
    everyone = psutil.Process(first.pid).children(recursive=True)
    pool[0].kill()
    assert "Waiting for it" not in finish(first)
    assert_all_end(everyone)
    assert f"Waiting for it. It is process {first.pid} " in finish(second)
    assert_same_tables(fresh, finished)


def test_one_failing_model_does_not_stop_the_others(tmp_path):
    impossible = {"mean": "arm", "covariance": "ar1", "priors": {"sigma": "fixed(1e-200)"}}
    outcomes = {"good": {"mean": "arm"}, "bad": impossible}
    project = Project.make(
        tmp_path, small_trial(), outcomes=outcomes, missingness={"ignorable": {}}
    )
    assert "bad--ignorable (fit) failed" in project.run(status=1)
    assert set(project.table("effects")["model"]) == {"good--ignorable"}
    assert "bad--ignorable (fit) failed" in (project.out / "report.html").read_text()
    assert set(project.refits()) == {"bad--ignorable"}
    assert "density is zero" in (project.out / "logs/fit/bad--ignorable.log").read_text()


@pytest.mark.long
def test_cold_starts_at_once_share_one_cache_and_draw_the_same(fresh, finished, tmp_path):
    other = Project(shutil.copytree(fresh.folder, tmp_path / "other"), fresh.config)
    for process in [
        project.start(env={"MNARFLOW_CACHE": str(tmp_path / "cache")}) for project in (fresh, other)
    ]:
        finish(process)
    assert_same_tables(fresh, finished)
    assert_same_tables(other, finished)
    assert len(list((tmp_path / "cache").rglob("*run_chain*.nbc"))) == 1


@pytest.mark.long
def test_a_temporary_folder_too_long_for_a_socket(
    fresh, on_workers, finished, tmp_path, monkeypatch
):
    folder = tmp_path / ("long" * 30)
    folder.mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    finish(fresh.start())
    assert_same_tables(fresh, finished)
