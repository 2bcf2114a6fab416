"""The Dask cluster that runs every task: an embedded one, a running one, or Slurm's."""

import json
import logging
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from mnarflow.core.errors import InputError, RunError
from mnarflow.core.package import __version__, source_hash

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_MATCHED_PACKAGES = ("distributed", "numpy", "numba", "scipy", "pandas", "xarray")
_LONGEST_SOCKET_FOLDER = 70  # A Unix socket's whole path must fit in 107 bytes.
_SETTINGS = {
    "distributed.scheduler.worker-ttl": None,  # A kernel may hold its interpreter for minutes.
    "distributed.scheduler.allowed-failures": 5,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.comm.timeouts.tcp": "600s",
}


def versions() -> dict[str, str]:
    ours = {
        "mnarflow": f"{__version__} ({source_hash()})",
        "python": "{}.{}".format(*sys.version_info),
    }
    return ours | {name: metadata.version(name) for name in _MATCHED_PACKAGES}


def check_settings(settings: Mapping[str, Any]) -> None:
    if len(kinds := sorted({"scheduler", "scheduler_file", "slurm"} & settings.keys())) > 1:
        raise InputError(f"cluster: {' and '.join(kinds)} are both given. Keep one.")
    if "tls" in settings and not {"scheduler", "scheduler_file"} & settings.keys():
        raise InputError("cluster.tls is for a running scheduler. Add cluster.scheduler.")


def _call(code: str, payload: bytes) -> Any:
    """A task. It comes pickled so that Dask does not look into its arguments."""
    if code != source_hash():
        raise RunError("A worker has another version of mnarflow. Install the same one on all.")
    function, arguments = pickle.loads(payload)
    _limit_threads()
    return function(*arguments)


@cache
def _limit_threads() -> None:
    """Once in each worker, as finding the libraries is slow."""
    threadpool_limits(1)


@contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal signals every process of a run. Only the main one should act, and end the rest.

    A process inherits the blocked signals of the thread that starts it.
    """
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it later would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def start_fork_server() -> str:
    """Where it is safe, start one, so that workers share imports. Returns how they start."""
    if sys.platform != "linux" or len(os.fsencode(tempfile.gettempdir())) > _LONGEST_SOCKET_FOLDER:
        return "spawn"
    from multiprocessing import forkserver

    os.environ.update(_ONE_THREAD)
    forkserver.set_forkserver_preload(["mnarflow.run.preload"])
    with _children_deaf_to_ctrl_c():
        forkserver.ensure_running()
    return "forkserver"


class Cluster:
    """It starts when the first task comes. `settings` is the config's `cluster` section."""

    def __init__(
        self, cores: int, settings: Mapping[str, Any], folder: Path, scratch: Path
    ) -> None:
        self.cores, self.settings, self.folder, self.scratch = cores, settings, folder, scratch
        self.may_run_here = False
        self._client: Any = None
        self._owned: Any = None
        self._failure: RunError | InputError | None = None
        self._starting = threading.Lock()

    @property
    def started(self) -> bool:
        return self._client is not None

    def map(self, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        if self.may_run_here and not self.is_remote:
            with threadpool_limits(1):
                return [function(*arguments) for arguments in calls]
        client = self.start()
        futures = [
            client.submit(_call, source_hash(), pickle.dumps((function, arguments)), pure=False)
            for arguments in calls
        ]
        return client.gather(futures)

    def start(self) -> Any:
        with self._starting:
            if self._failure is not None:
                raise self._failure
            if self._client is None:
                try:
                    self._client = self._connect()
                except (RunError, InputError) as error:
                    self._failure = error
                    self.close()
                    raise
            if self._failure is not None:  # Abandoned while it started.
                raise self._failure
        return self._client

    def abandon(self) -> None:
        """Fail every task, those that are running and any that come later."""
        self._failure = RunError("The run was interrupted.")
        if self._client is not None:
            self._client.close()

    def threads(self) -> int:
        """How many tasks can run at once."""
        if "slurm" in self.settings:
            return int(
                self.settings["slurm"].get("jobs", 2) * self.settings["slurm"].get("cores", 1)
            )
        return sum(self.start().nthreads().values()) if self.is_remote else self.cores

    @property
    def is_remote(self) -> bool:
        return bool({"scheduler", "scheduler_file", "slurm"} & self.settings.keys())

    def close(self) -> None:
        client, owned, self._client, self._owned = self._client, self._owned, None, None
        for opened in filter(None, (client, owned)):
            opened.close()

    def _connect(self) -> Any:
        method = "spawn" if self.is_remote else start_fork_server()
        self.scratch.mkdir(parents=True, exist_ok=True)
        import dask.config
        import distributed

        dask.config.set(_SETTINGS | {"distributed.worker.multiprocessing-method": method})
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        warnings.filterwarnings("ignore", module="distributed")
        if not self.is_remote:
            with _children_deaf_to_ctrl_c():
                self._owned = distributed.LocalCluster(
                    n_workers=self.cores,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    worker_dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    dashboard=False,
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                    local_directory=str(self.scratch),
                    env=_ONE_THREAD,
                )
            return distributed.Client(self._owned, set_as_default=False)
        timeout = self.settings.get("timeout", 3600 if "slurm" in self.settings else 10)
        address = self._submit_jobs() if "slurm" in self.settings else self._address()
        try:
            self._client = client = distributed.Client(
                address, security=self._security(), timeout=timeout, set_as_default=False
            )
        except InputError:
            raise
        except Exception as error:
            raise RunError(
                f"cluster: the scheduler at {address} cannot be reached ({error}). Check that it "
                "is running, its address, cluster.tls, and that its Dask version is this one."
            ) from None
        self._check_workers(client, timeout)
        return client

    def _address(self) -> str:
        if "scheduler" in self.settings:
            return str(self.settings["scheduler"])
        path = self.folder / self.settings["scheduler_file"]
        try:
            return str(json.loads(path.read_text())["address"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"cluster.scheduler_file: {path} is not a running scheduler's file. Start one "
                "with: dask scheduler --scheduler-file FILE"
            ) from None

    def _security(self) -> Any:
        from distributed import Security

        if "tls" not in self.settings:
            return None if self._owned is None else self._owned.security
        files = {key: self.folder / name for key, name in self.settings["tls"].items()}
        for key, path in files.items():
            if not path.is_file():
                raise InputError(f"cluster.tls.{key}: there is no file {path}. Check the path.")
        key_file = str(files["key"]) if "key" in files else None
        return Security(
            require_encryption=True,
            tls_ca_file=str(files["ca_file"]),
            tls_client_cert=str(files["cert"]),
            tls_client_key=key_file,
        )

    def _submit_jobs(self) -> str:
        try:
            from dask_jobqueue import SLURMCluster
        except ImportError:
            raise InputError(
                'cluster.slurm needs dask-jobqueue. Install it with: pip install ".[slurm]"'
            ) from None
        if not shutil.which("sbatch"):
            raise RunError("cluster.slurm: sbatch was not found. Run this on a Slurm login node.")
        options = {"cores": 1, "memory": "4GB", "walltime": "01:00:00", **self.settings["slurm"]}
        jobs, logs = options.pop("jobs", 2), self.scratch.parents[1] / "logs"
        try:
            # Certificates made for this run keep other users of the network out.
            self._owned = SLURMCluster(
                n_workers=int(jobs),
                processes=int(options["cores"]),
                job_script_prologue=[f"export {name}=1" for name in _ONE_THREAD],
                log_directory=str(logs),
                security=True,
                shared_temp_directory=str(self.scratch),
                scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                **options,
            )
        except Exception as error:
            raise RunError(f"cluster.slurm: the jobs could not be submitted: {error}") from None
        return str(self._owned.scheduler_address)

    def _check_workers(self, client: Any, timeout: float) -> None:
        try:
            client.wait_for_workers(1, timeout)
        except TimeoutError:
            raise RunError(
                f"cluster: no worker joined in {timeout:g} seconds. Start one, or raise "
                "cluster.timeout."
            ) from None
        try:
            found = client.run(versions)
        except Exception as error:
            raise RunError(
                f"cluster: a worker cannot load mnarflow ({error}). Install version {__version__} "
                "on every worker."
            ) from None
        for worker, theirs in found.items():
            for name, version in versions().items():
                if theirs.get(name) != version:
                    raise RunError(
                        f"cluster: version mismatch. Worker {worker} has {name} {theirs.get(name)} "
                        f"and this machine {version}. Install the same on both."
                    )
