"""Run the workflow in this process, through Snakemake's API."""

import contextlib
import io
import math
import os
import shutil
import signal
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mnarflow.config.yaml_file import read_yaml
from mnarflow.core.caches import move_library_caches
from mnarflow.core.errors import RunError
from mnarflow.core.package import import_quickly, snakefile
from mnarflow.run.cluster import start_fork_server
from mnarflow.run.console.closing import closing_words
from mnarflow.run.lock import lock_folder

_REMOTE_SLOTS = 128
_FEW_ANALYSES = 4
_SCRATCH = (".work", ".snakemake")


def execute(file: Path, out: Path, workers: int, **options: Any) -> None:
    """The output folder is Snakemake's working directory, so that its name can be anything."""
    sections = read_yaml(file)
    is_remote, is_new = bool(sections.get("cluster")), not out.exists()
    scratch = [out.absolute() / name for name in _SCRATCH if not os.path.lexists(out / name)]
    move_library_caches()
    folder, lock = out.absolute(), lock_folder(out, out)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    if is_new and not is_remote and _looks_large(sections):
        start_fork_server()  # The workers can then load while the DAG is built.
    import_quickly("snakemake.api", "mnarflow.run.steps")
    console = {"source": str(file), "out": str(out), "workers": workers, **options}
    config = {"config_file": str(file.absolute()), "out": ".", "console": console}
    try:
        # More jobs than workers, so that a task is always waiting for each.
        _snakemake(config, folder, _REMOTE_SLOTS if is_remote else 2 * workers + 1)
        print(closing_words(folder, out))
    except SystemExit as stop:
        # A run that is refused before any work leaves the folder as it was found.
        if stop.code == 2 and not (folder / ".work" / "keys").exists():
            for made in scratch:
                shutil.rmtree(made, ignore_errors=True)
            if is_new:
                with contextlib.suppress(OSError):  # Someone has since put a file there.
                    folder.rmdir()
        raise
    finally:
        lock.release(force=True)
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _looks_large(sections: Mapping[str, Any]) -> bool:
    """A guess from the config alone, before it is checked. A wrong one costs only time."""
    named = [sections.get(key) for key in ("outcomes", "missingness", "endpoints")]
    models = math.prod(len(each) for each in named if isinstance(each, Mapping))
    others = [sections.get(key) for key in ("sensitivity", "reml")]
    analyses = models + sum(len(each) for each in others if isinstance(each, Mapping))
    return "truth" in sections or analyses > _FEW_ANALYSES


def _snakemake(config: dict[str, Any], folder: Path, slots: int) -> None:
    from snakemake.api import SnakemakeApi
    from snakemake.exceptions import WorkflowError
    from snakemake.scheduling.greedy import SchedulerSettings
    from snakemake.settings import types as settings

    with contextlib.redirect_stderr(io.StringIO()) as said:  # Its logger keeps this stream.
        snakemake = SnakemakeApi(settings.OutputSettings(enable_file_logging=False))
    try:
        with snakemake:
            workflow = snakemake.workflow(
                settings.ResourceSettings(cores=slots),
                settings.ConfigSettings(config=config),
                snakefile=snakefile(),
                workdir=folder,
            )
            # As in profiles/default, which says why.
            workflow.dag(settings.DAGSettings(force_incomplete=True)).execute_workflow(
                execution_settings=settings.ExecutionSettings(
                    use_threads=True, lock=False, keep_going=True, keep_incomplete=True
                ),
                scheduling_settings=settings.SchedulingSettings(scheduler="greedy"),
                scheduler_settings=SchedulerSettings(),
            )
    except WorkflowError as error:
        raise RunError(f"The workflow stopped: {error}\n{said.getvalue().strip()[-600:]}") from None
