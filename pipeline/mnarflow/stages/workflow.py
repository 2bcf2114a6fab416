"""Between the Snakefile and a workspace."""

import atexit
import contextlib
import io
import os
import re
import sys
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mnarflow.errors import InputError, RunError
from mnarflow.io.files import workflow_root
from mnarflow.stages.workspace import REPORT, Workspace

_handed_over: list[Workspace] = []
_EXAMPLE = "config/config.yaml"


class Wiring:
    """What the rules call. Paths are as Snakemake must see them, so that a folder can move."""

    def __init__(self, workspace: Workspace, out: str, is_main: bool, is_local: bool) -> None:
        self.workspace, self.out, self.is_main, self.is_local = (
            workspace,
            Path(out),
            is_main,
            is_local,
        )

    @property
    def is_study(self) -> bool:
        return any(stage == "replicates" for stage, _ in self.workspace.keys)

    def output(self, stage: str) -> str:
        return str(self.out / ".work" / stage / "{name}@{key}.zip")

    def log(self, stage: str) -> str:
        return str(self.out / ".work" / "snakemake" / stage / "{name}@{key}.log")

    def record(self, stage: str, name: str = "all") -> str:
        return self.output(stage).format(name=name, key=self.workspace.keys[stage, name])

    def before_report(self) -> list[str]:
        return [self.record(*step) for step in self.workspace.keys if step != REPORT]

    def fit_for(self, stage: str) -> Callable[[Any], str]:
        plan: Any = self.workspace
        return lambda wildcards: self.record("fit", plan.model_of((stage, wildcards.name)))

    def needs(self, stage: str) -> dict[str, Callable[[Any], int]]:
        def estimate(resource: str) -> Callable[[Any], int]:
            return lambda wildcards: self.workspace.resources(stage, wildcards.name)[resource]

        return {resource: estimate(resource) for resource in ("mem_mb", "runtime")}

    def run(self, stage: str, wildcards: Any, threads: int) -> None:
        if self.workspace.keys.get((stage, wildcards.name)) != wildcards.key:
            raise RunError("The config, the data or mnarflow changed during the run. Run it again.")
        if not self.is_main:
            self.workspace.cluster.cores = threads
        try:
            self.workspace.run(stage, wildcards.name)
        except RunError as error:
            self.workspace.fatal = error
            raise
        finally:
            if not self.is_main:
                self.workspace.close()

    def begin(self) -> None:
        if self.is_local:
            self.workspace.stop_on_signals()
        self.workspace.begin()

    def finish(self) -> None:
        self.workspace.close()
        if not _handed_over and self.workspace.is_done(REPORT):
            try:
                self.workspace.raise_failures()
            except RunError as error:
                _leave(error, 1)
            print(self.workspace.closing_words(), file=sys.stderr)


def _leave(error: Exception, status: int) -> None:
    """Snakemake would show any exception with a traceback."""
    print(f"mnarflow: {error}", file=sys.stderr, flush=True)
    os._exit(status)


def attach(workflow: Any, config: Mapping[str, Any]) -> Wiring:
    """Plan the run that a Snakefile's `--configfile` asks for, and set Snakemake up for it."""
    from snakemake_interface_executor_plugins.settings import ExecMode

    if (settings := workflow.execution_settings) is not None:
        # Rules are threads that share one cluster. Our own lock and whole files replace Snakemake's guards.
        settings.use_threads, settings.lock, settings.ignore_incomplete = True, False, True
    is_main = workflow.exec_mode == ExecMode.DEFAULT
    arguments = [argument.partition("=")[0] for argument in sys.argv]
    is_local = not {"--executor", "-e", "--profile", "--workflow-profile"}.intersection(arguments)
    if _handed_over:
        return Wiring(_handed_over[0], ".", True, True)
    try:
        workspace = _planned(workflow, config)
        if is_main:
            workspace.lock()
            workspace.reconcile()
    except (InputError, RunError) as error:
        _leave(error, 2 if isinstance(error, InputError) else 1)
    workspace.quiet = True
    atexit.register(workspace.close)
    return Wiring(workspace, str(workspace.shown_out), is_main, is_local)


def _planned(workflow: Any, config: Mapping[str, Any]) -> Workspace:
    from mnarflow.stages.plan import Plan
    from mnarflow.stages.study_plan import StudyPlan

    files = [Path(name) for name in workflow.config_settings.configfiles]
    for key in set(workflow.config_settings.config) - {"out"}:
        raise InputError(
            f"--config {key}: only `out` can be set here. Put the rest in the config file."
        )
    if len(files) > 1:
        raise InputError("--configfile takes one file, which holds the whole analysis.")
    file = files[0] if files else Path(workflow.basedir) / _EXAMPLE
    out = str(config.get("out", "results"))
    if re.search("[{}]", out):
        raise InputError(f"out: Snakemake cannot take the braces in '{out}'. Use `mnarflow run`.")
    cores = min(workflow.resource_settings.cores or 1, os.cpu_count() or 1)
    return (StudyPlan if "truth" in config else Plan)(file, Path(out), cores)


def execute(workspace: Workspace) -> None:
    """Bring an output folder up to date through the DAG, in this process."""
    try:
        workspace.lock()
        workspace.reconcile()
        if not workspace.is_done(REPORT):
            workspace.stop_on_signals()
            _snakemake(workspace)
        workspace.raise_failures()
    finally:
        workspace.release()


def _snakemake(workspace: Workspace) -> None:
    waiting = [step for step in workspace.keys if step != REPORT and not workspace.is_done(step)]
    cluster = workspace.cluster
    # One rule more than workers keeps them busy while another rule reads or writes.
    slots = (cluster.threads() if waiting else 1) + 1
    if waiting:
        threading.Thread(target=cluster.start, daemon=True).start()
    from snakemake.cli import args_to_api, parse_args

    arguments = [
        "--snakefile",
        str(workflow_root() / "Snakefile"),
        "--directory",
        str(workspace.out),
    ]
    arguments += [
        "--cores",
        str(slots),
        "--quiet",
        "all",
        "--scheduler",
        "greedy",
        "--profile",
        "none",
    ]
    _handed_over.append(workspace)
    try:
        parser, parsed = parse_args(arguments)
        with contextlib.redirect_stderr(io.StringIO()) as said:
            succeeded = args_to_api(parsed, parser)
    finally:
        _handed_over.clear()
    if not succeeded:
        raise workspace.fatal or RunError(f"The workflow stopped: {said.getvalue().strip()[-600:]}")
