"""What each command does with its parsed arguments. Each imports only what it needs."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from mnarflow.core.errors import InputError
from mnarflow.core.package import import_quickly
from mnarflow.core.phrases import percentage
from mnarflow.report.render.terminal import render_text
from mnarflow.store.files import write_whole


def init(arguments: Namespace) -> None:
    from mnarflow.cli.init.config import starter_config
    from mnarflow.cli.init.workflow import starter_workflow

    is_config = arguments.file is not None and arguments.file.suffix in (".yaml", ".yml")
    if (arguments.file is None or is_config) and not arguments.workflow:
        raise InputError("init needs a data file, such as trial.csv, or else --workflow.")
    files: dict[Path, str] = {}
    if arguments.file is None or is_config:
        config = arguments.file or arguments.out or Path("config.yaml")
    else:
        config = arguments.out or Path(f"{arguments.file.stem}.yaml")
        files[config] = starter_config(
            arguments.file, config.parent, arguments.subjects, arguments.sheet
        )
    if arguments.workflow:
        files |= starter_workflow(config)
    for path in files:
        if path.exists() and path.stat().st_size:
            fix = "Name another file with --out." if path == config else "Move it away first."
            raise InputError(f"{path} exists, and is left as it is. {fix}")
    for path, text in files.items():
        write_whole(path, text)
    print(files.get(config, ""), end="")
    advice = f"Read its guesses, then run: mnarflow check {config}" if config in files else ""
    if arguments.workflow:
        advice = f"{advice}\nThe workflow runs {config}: snakemake --cores 2".lstrip("\n")
    print(f"Wrote {', '.join(map(str, files))}. {advice}", file=sys.stderr)


def check(arguments: Namespace) -> None:
    import_quickly("mnarflow.cli.check")
    from mnarflow.cli.check import check_file

    check_file(arguments.file, arguments.out, arguments.blind)


def run(arguments: Namespace) -> None:
    _run_or_describe(arguments, blind=arguments.blind)


def study(arguments: Namespace) -> None:
    _run_or_describe(arguments, is_study=True, replicates=arguments.replicates)


def _run_or_describe(arguments: Namespace, **options: Any) -> None:
    if arguments.dry_run:
        from mnarflow.run.request import Request
        from mnarflow.run.workflow import plan_of

        plan = plan_of(Request.of_file(arguments.file, arguments.out, **options))
        plan.guard.refuse_what_is_in_the_way()
        print(plan.dry_run())
    else:
        from mnarflow.cli.execute import execute
        from mnarflow.run.console.closing import earlier_report

        out = arguments.out.absolute()
        try:
            execute(arguments.file, arguments.out, arguments.cores, **options)
        except InputError as error:
            raise InputError(f"{error}\n{earlier_report(out, arguments.out)}".rstrip()) from None
        except SystemExit as stop:
            if stop.code == 2:
                print(earlier_report(out, arguments.out), end="", file=sys.stderr)
            raise


def simulate(arguments: Namespace) -> None:
    from mnarflow.api import simulate
    from mnarflow.config.yaml_file import read_yaml
    from mnarflow.simulation.study_file import files_named
    from mnarflow.store.csv_file import csv_bytes
    from mnarflow.store.record import write_file

    frame = simulate(arguments.file, arguments.scenario, arguments.replicate)
    inputs = [arguments.file, *files_named(read_yaml(arguments.file), arguments.file.parent)]
    write_file(arguments.out, csv_bytes(frame), "simulate", inputs)
    print(
        f"Wrote {arguments.out}: {frame['subject'].nunique():,} subjects, "
        f"{percentage(frame['y'].isna().mean(), 1)} of y missing."
    )


def show(arguments: Namespace) -> None:
    from mnarflow.cli.sharing import describe_file

    print(render_text(describe_file(arguments.file)))


def compare(arguments: Namespace) -> None:
    from mnarflow.cli.sharing import compare_files

    print(render_text(compare_files(arguments.file, arguments.out)))
    print(f"\nThe report is {arguments.out / 'report.html'}")


def export(arguments: Namespace) -> None:
    from mnarflow.cli.sharing import export_file

    path = export_file(arguments.file, arguments.out or arguments.copy, arguments.subject_data)
    holds = "the trial's subject-level data" if arguments.subject_data else "no subject-level data"
    print(f"Wrote {path}. It holds {holds}.")
