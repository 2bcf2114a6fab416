"""The `mnarflow` command. It imports nothing heavy until a command needs it."""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from mnarflow.core.errors import InputError, RunError
from mnarflow.core.package import __version__


def _positive(text: str) -> int:
    if text == "all":
        return _usable_cores()
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number, 1 or more")
    return int(text)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parser() -> argparse.ArgumentParser:
    about = "Bayesian analysis of longitudinal trials with data missing not at random."
    top = argparse.ArgumentParser(prog="mnarflow", description=about)
    top.add_argument("--version", action="version", version=f"mnarflow {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, text: str, file: str, out: str | None, default: str | None = None
    ) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        count = {"compare": "+", "init": "?"}.get(name)
        added.add_argument("file", type=Path, metavar=file, nargs=count)
        if out:
            added.add_argument(
                "-o",
                "--out",
                type=Path,
                default=default,
                help=out + (" (default: %(default)s)" if default else ""),
            )
        return added

    init = command(
        "init",
        "write a commented config with the columns guessed",
        "DATA",
        "the config to write (default: DATA's name with .yaml, here)",
    )
    init.add_argument("--subjects", type=Path, help="a subject-level file, such as ADSL")
    init.add_argument("--sheet", help="the sheet of a workbook that has several")
    init.add_argument(
        "--workflow",
        action="store_true",
        help="also write a Snakefile that imports mnarflow's, for rules of your own",
    )
    check = command(
        "check",
        "validate a config and its data, and describe the dropout",
        "CONFIG",
        "also write the description, with figures, to this HTML file",
    )
    run = command(
        "run", "fit the models and write the report", "CONFIG", "the output folder", "results"
    )
    command("show", "print what a posterior.nc is and its main results", "FILE.nc", None)
    command(
        "compare",
        "make the tables and report from posterior files",
        "FILE.nc",
        "the output folder",
        "comparison",
    )
    export = command(
        "export",
        "copy a posterior.nc for sending",
        "FILE.nc",
        "the copy (default: the model's id with .nc, here)",
    )
    export.add_argument("copy", type=Path, nargs="?", metavar="COPY.nc", help="the same as --out")
    export.add_argument(
        "--subject-data",
        action=argparse.BooleanOptionalAction,
        default=False,
        help="include every subject's identifier and values (by default, none)",
    )
    simulate = command(
        "simulate", "write one simulated trial", "STUDY.yaml", "the CSV file", "simulated.csv"
    )
    simulate.add_argument("--scenario", help="which scenario (default: the first)")
    simulate.add_argument(
        "--replicate", type=_positive, default=1, help="which replicate (default: 1)"
    )
    study = command("study", "run a simulation study", "STUDY.yaml", "the output folder", "study")
    study.add_argument("--replicates", type=_positive, help="in place of the file's number")
    for of_a_plan in (check, run):
        of_a_plan.add_argument(
            "--blind",
            action="store_true",
            help="use random dummy arms in the planned ratio, and never read the real ones",
        )
    for running in (run, study):
        running.add_argument(
            "-c",
            "--cores",
            type=_positive,
            default=min(_usable_cores(), 8),
            help="how many to use (default: %(default)s)",
        )
        running.add_argument(
            "-n",
            "--dry-run",
            action="store_true",
            help="say what would be fitted and why, and change nothing",
        )
    return top


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status is 0 when done, 2 for bad config or data, and 1 for anything else."""
    arguments = parser().parse_args(argv)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal may lack a label's characters.
        sys.stdout.reconfigure(errors="replace")
    gc.set_threshold(50_000)  # At the default of 700, collecting slows every later import.
    atexit.register(gc.freeze)  # Collecting the libraries' objects on the way out takes a second.
    try:
        from mnarflow.cli import commands

        getattr(commands, arguments.command)(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, RunError, OSError, MemoryError) as error:
        print(f"mnarflow: {str(error) or 'out of memory'}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except SystemExit as stop:  # From the workflow, which has said why.
        return stop.code if isinstance(stop.code, int) else 1
    except KeyboardInterrupt:
        return 130
    return 0
