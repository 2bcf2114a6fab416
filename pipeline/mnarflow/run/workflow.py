"""Between the Snakefile and a workspace."""

import contextlib
import io
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from mnarflow.core.errors import InputError, RunError
from mnarflow.core.package import workflow_root
from mnarflow.run.workspace import REPORT, Workspace

_EXAMPLE = "config/config.yaml"
_handed_over: list[Workspace] = []
"""The workspace that `execute` has planned already, while it runs Snakemake."""


class Wiring:
    """What the rules call. Paths start from `out` as given, so that a folder can move."""

    def __init__(self, workspace: Workspace, out: Path) -> None:
        self.workspace, self.out = workspace, out
        self.is_cluster_job, self.is_local = False, True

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
        if self.is_cluster_job:
            self.workspace.cluster.cores = threads
        try:
            self.workspace.run(stage, wildcards.name)
        except RunError as error:
            self.workspace.fatal = error
            raise

    def take_signals(self) -> None:
        """Snakemake's handler waits for running rules. It is kept to cancel a cluster's jobs."""
        if self.is_local:
            self.workspace.stop_on_signals()

    @contextlib.contextmanager
    def executing(self, workflow: Any, executor: Any) -> Iterator[None]:
        """Around Snakemake's execution, when its settings are known."""
        # Rules are threads that share one cluster. Our lock and whole files replace its guards.
        settings, workspace = workflow.execution_settings, self.workspace
        settings.use_threads, settings.lock, settings.ignore_incomplete = True, False, True
        self.is_cluster_job, self.is_local = not workflow.is_main_process, executor.local_exec
        if self.is_local:  # The limit spares a batch system. Its timer would delay our exit.
            workflow.scheduling_settings.max_jobs_per_timespan = None
        if _handed_over or self.is_cluster_job:
            with contextlib.closing(workspace):
                yield
            return
        with _plain_errors(), contextlib.closing(workspace):
            is_real = not (executor.dryrun_exec or executor.touch_exec)
            if is_real or workspace.out.exists():
                workspace.lock()
                workspace.reconcile()
            if is_real and not workspace.is_done(REPORT):
                workspace.begin(quiet=True)
                if self.is_local and workspace.needs_workers:
                    workspace.cluster.start()
            yield
            if is_real:
                workspace.conclude()


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    """Snakemake would show any exception with a traceback."""
    try:
        yield
    except (InputError, RunError) as error:
        print(f"mnarflow: {error}", file=sys.stderr, flush=True)
        os._exit(2 if isinstance(error, InputError) else 1)


def attach(workflow: Any, config: Mapping[str, Any]) -> Wiring:
    """Plan the run that `--configfile` asks for, and tie it to Snakemake's execution."""
    if _handed_over:
        wiring = Wiring(_handed_over[0], Path())
    else:
        with _plain_errors():
            workspace = _planned(workflow, config)
        wiring = Wiring(workspace, workspace.shown_out)
    snakemakes_own = workflow.execute

    # The hooks onstart and onsuccess come too late to set how rules run.
    def execute_attached(executor_plugin: Any, *arguments: Any, **named: Any) -> Any:
        with wiring.executing(workflow, executor_plugin.common_settings):
            return snakemakes_own(executor_plugin, *arguments, **named)

    workflow.execute = execute_attached
    return wiring


def _planned(workflow: Any, config: Mapping[str, Any]) -> Workspace:
    files = [Path(name) for name in workflow.config_settings.configfiles]
    for key in set(workflow.config_settings.config) - {"out"}:
        raise InputError(
            f"--config {key}: only `out` can be set here. Put the rest in the config file."
        )
    if len(files) > 1:
        raise InputError("--configfile takes one file, which holds the whole analysis.")
    file = files[0] if files else Path(str(workflow.basedir)) / _EXAMPLE
    out = str(config.get("out", "results"))
    if re.search("[{}]", out):
        raise InputError(f"out: Snakemake cannot take the braces in '{out}'. Use `mnarflow run`.")
    cores = min(workflow.resource_settings.cores or 1, os.cpu_count() or 1)
    if "truth" in config:
        from mnarflow.run.study_plan import StudyPlan

        return StudyPlan(file, Path(out), cores)
    from mnarflow.run.plan import Plan

    return Plan(file, Path(out), cores)


def execute(workspace: Workspace) -> None:
    """Bring an output folder up to date through the DAG, in this process."""
    try:
        workspace.lock()
        workspace.reconcile()
        if not workspace.is_done(REPORT):
            workspace.stop_on_signals()
            workspace.begin()
            _snakemake(workspace)
        workspace.conclude()
    finally:
        workspace.release()


def _snakemake(workspace: Workspace) -> None:
    # More rules than workers, so that a task is always waiting for each.
    slots = 1 + (2 * workspace.cluster.threads() if workspace.needs_workers else 0)
    if workspace.needs_workers:
        threading.Thread(target=workspace.cluster.start, daemon=True).start()
    from snakemake.cli import args_to_api, parse_args

    arguments = ["--snakefile", str(workflow_root() / "Snakefile"), "--cores", str(slots)]
    arguments += ["--directory", str(workspace.out), "--quiet", "all", "--scheduler", "greedy"]
    _handed_over.append(workspace)
    try:
        with contextlib.redirect_stderr(io.StringIO()) as said:
            parser, parsed = parse_args(
                [*arguments, "--profile", "none", "--workflow-profile", "none"]
            )
            succeeded = args_to_api(parsed, parser)
    finally:
        _handed_over.clear()
    if not succeeded:
        raise workspace.fatal or RunError(f"The workflow stopped: {said.getvalue().strip()[-600:]}")
