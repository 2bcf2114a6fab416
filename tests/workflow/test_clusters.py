"""The embedded cluster, and a scheduler and workers of the test's own, on loopback."""

import contextlib
import logging
import os
import shutil
import signal
import socket
import sys
import threading
import time
from pathlib import Path

import dask.config
import distributed
import mnarflow
import numpy as np
import pytest
import trustme
from mnarflow.core.errors import RunError
from mnarflow.kernels.special import normal_cdf
from mnarflow.run.cluster import watch
from mnarflow.store.netcdf import read_fit

from tests.projects import start, wait_for
from tests.workflow.clusters import assert_private, begin_held_task, cluster_in, in_background
from tests.workflow.test_faults import assert_same_tables

QUIET = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@contextlib.contextmanager
def scheduler_here(workers=1, **options):
    """A scheduler, and workers that are threads of this process."""
    with distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        worker_dashboard_address="127.0.0.1:0",
        **({"protocol": "tcp://"} | QUIET | options),
    ) as running:
        yield running


@contextlib.contextmanager
def worker_process(running, folder, options=(), env=None):
    """It runs in a folder with nothing in it."""
    (folder / "empty").mkdir()
    worker = start(
        running.scheduler_address,
        *("--nthreads", "1", "--no-nanny", "--no-dashboard", *options),
        *("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"),
        module="distributed.cli.dask_worker",
        cwd=folder / "empty",
        env=env,
    )
    try:
        yield
    finally:
        os.killpg(worker.pid, signal.SIGKILL)
        worker.communicate()


def test_the_embedded_cluster_serves_its_own_run_alone(tmp_path):
    with cluster_in(tmp_path) as cluster:
        assert cluster.map(pow, [(2, 3), (3, 2)]) == [8, 9]
        assert_private(cluster)
        # A task's own error, even of the kind that a lost connection gives, stops no other.
        with pytest.raises(FileNotFoundError):
            cluster.map(os.stat, [(tmp_path / "absent",)])
        assert cluster.map(abs, [(-1,)]) == [1]


@pytest.mark.long
def test_a_separate_scheduler_with_tls_gives_the_same_tables(project, finished, tmp_path):
    authority, (ca_file, cert) = trustme.CA(), (str(tmp_path / name) for name in ("ca", "cert"))
    authority.cert_pem.write_to_path(ca_file)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(cert)
    security = distributed.Security(
        require_encryption=True, tls_ca_file=ca_file, tls_scheduler_cert=cert, tls_client_cert=cert
    )
    file = {"scheduler_file": str(tmp_path / "scheduler.json")}
    shutil.rmtree(project.out)
    with (
        scheduler_here(0, protocol="tls://", security=security, scheduler_kwargs=file) as running,
        worker_process(running, tmp_path, ["--tls-ca-file", ca_file, "--tls-cert", cert]),
    ):
        tls = {"ca_file": ca_file, "cert": cert}
        project.config["cluster"] = file | {"tls": tls, "timeout": 120}
        project.run()
    assert_same_tables(project, finished)
    assert not list((tmp_path / "empty").rglob("*.nc"))


def test_a_worker_with_other_code_is_refused_even_if_it_joins_later(tmp_path):
    copy = shutil.copytree(Path(mnarflow.__file__).parent, tmp_path / "other" / "mnarflow")
    (copy / "core" / "limits.py").write_text((copy / "core" / "limits.py").read_text() + "\n")
    with scheduler_here() as running:
        settings = {"scheduler": running.scheduler_address, "timeout": 120}
        with cluster_in(tmp_path, **settings) as early, cluster_in(tmp_path, **settings) as late:
            early.start()
            running.scale(0)
            wait_for(lambda: not running.scheduler.workers)
            with worker_process(running, tmp_path, env={"PYTHONPATH": str(copy.parent)}):
                with pytest.raises(RunError, match="version mismatch"):
                    early.map(abs, [(-1,)])
                with pytest.raises(RunError, match="version mismatch"):
                    late.start()


@pytest.mark.long
def test_an_unreachable_scheduler_is_one_plain_error(project):
    shutil.rmtree(project.out)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        project.config["cluster"] = {
            "scheduler": f"tcp://127.0.0.1:{reserved.getsockname()[1]}",
            "timeout": 1,
        }
        said = project.run(status=1)
    assert said.count("cannot be reached") == 1
    assert "failed" not in said.lower()


@pytest.mark.parametrize("fault", ["closes", "freezes"])
def test_every_task_fails_with_one_sentence_if_the_scheduler_is_lost(
    tmp_path, monkeypatch, caplog, capsys, fault
):
    monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [caplog.handler])
    thawed = threading.Event()
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),  # For closing what is left.
        scheduler_here() as running,
        cluster_in(tmp_path, scheduler=running.scheduler_address) as cluster,
        contextlib.ExitStack() as afterwards,
    ):
        afterwards.callback((tmp_path / "go").touch)
        afterwards.callback(thawed.set)
        tasks = [begin_held_task(cluster, tmp_path), in_background(cluster.map, abs, [(-1,)])]
        if fault == "closes":
            running.loop.add_callback(running.scheduler.close)
        else:
            monkeypatch.setattr(watch, "SILENCE_SECONDS", 0.5)
            time.sleep(0.3)
            running.loop.add_callback(thawed.wait)
        errors = [task.exception(60) for task in tasks]
        errors.append(in_background(cluster.map, abs, [(-1,)]).exception(60))
        assert errors == [cluster.failure] * 3
        assert "the connection to the scheduler was lost" in str(cluster.failure)
    assert "distributed.client" not in caplog.text
    if fault != "closes":
        assert "Waiting for the scheduler to answer" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("fault", "awaited"),
    [("leaves", "a worker to join"), ("pauses", "a worker that Dask has paused")],
)
@pytest.mark.long
def test_a_wait_for_a_worker_says_why_and_ends(tmp_path, capsys, fault, awaited):
    only_pausing = {f"distributed.worker.memory.{key}": False for key in ("target", "spill")}
    with (
        dask.config.set(only_pausing),
        scheduler_here(memory_limit="10GB") as running,
        cluster_in(tmp_path, scheduler=running.scheduler_address, timeout=60) as cluster,
    ):
        cluster.start().source.timeout = 1
        if fault == "leaves":
            wait_for(lambda: cluster.start().timeout == 1)
            running.scale(0)
            wait_for(lambda: not running.scheduler.workers)
        else:
            running.workers[0].memory_manager.memory_limit = 10**6
            wait_for(lambda: not running.scheduler.running)
        assert f"waited 1 s for {awaited}" in str(
            in_background(cluster.map, abs, [(-1,)]).exception(60)
        )
    assert f"Waiting for {awaited}" in capsys.readouterr().err


def test_a_kernel_lets_its_worker_answer_the_scheduler():
    points, asked, answered = np.zeros(10**6), threading.Event(), threading.Event()
    normal_cdf(points)
    in_background(lambda: asked.wait() and answered.set())
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1000)  # The other thread now runs only if this one lets it.
    try:
        time.sleep(0.05)
        asked.set()
        assert any(normal_cdf(points).size and answered.is_set() for _ in range(500))
    finally:
        sys.setswitchinterval(usual)


def test_threads_share_no_model_as_kernels_write_to_it(finished):
    fit = read_fit(finished.posterior("ar--mnar"))
    assert fit.model is fit.model
    assert in_background(lambda: fit.model).result(60) is not fit.model
