"""What each command does with its parsed arguments. Each imports only what it needs."""

import sys
from argparse import Namespace
from pathlib import Path

from mnarflow.core.errors import InputError
from mnarflow.report.document import Block, Bullets, Document, Text
from mnarflow.report.terminal import render_text
from mnarflow.store.files import write_whole


def init(arguments: Namespace) -> None:
    from mnarflow.cli.starter import starter_config

    out = arguments.out or Path(f"{arguments.file.stem}.yaml")
    text = starter_config(arguments.file, out.parent, arguments.subjects, arguments.sheet)
    if out.exists() and out.stat().st_size:
        raise InputError(f"{out} exists, and is left as it is. Name another file with --out.")
    write_whole(out, text)
    print(text, end="")
    print(f"Wrote {out}. Read its guesses, then run: mnarflow check {out}", file=sys.stderr)


def check(arguments: Namespace) -> None:
    from mnarflow.config.load import load_config
    from mnarflow.report.cleaning import cleaning_section
    from mnarflow.report.trial import trial_section
    from mnarflow.report.words import counted, listing
    from mnarflow.run import checked

    own = checked.check(load_config(arguments.file))
    cleaned, notes = own.cleaned, [note for each in own.notes.values() for note in each]
    blocks: list[Block] = [
        trial_section(cleaned.panel, cleaned.source, with_figures=False),
        cleaning_section(cleaned.log),
        Bullets(list(dict.fromkeys(notes)), "Notes on the models:"),
        Bullets([*own.cautions, *cleaned.warnings], "Warnings:"),
        Text(
            f"{arguments.file} is valid. It fits {counted(len(own.jobs), 'model')}: "
            f"{listing(own.jobs, 12)}."
        ),
    ]
    print(render_text(blocks))
    if arguments.out:
        from mnarflow.report.html import render_html

        path = arguments.out if arguments.out.suffix == ".html" else arguments.out / "check.html"
        sections = [
            trial_section(cleaned.panel, cleaned.source),
            cleaning_section(cleaned.log, cleaned.warnings),
        ]
        write_whole(path, render_html(Document("Before any fitting", cleaned.source, sections)))
        print(f"The figures are in {path}")


def run(arguments: Namespace) -> None:
    from mnarflow.run.plan import Plan
    from mnarflow.run.workflow import execute

    plan = Plan(arguments.file, arguments.out, arguments.cores)
    if arguments.dry_run:
        print(plan.dry_run())
    else:
        execute(plan)


def study(arguments: Namespace) -> None:
    from mnarflow.run.study_plan import StudyPlan
    from mnarflow.run.workflow import execute

    plan = StudyPlan(arguments.file, arguments.out, arguments.cores, arguments.replicates)
    if arguments.dry_run:
        print(plan.dry_run())
    else:
        execute(plan)


def simulate(arguments: Namespace) -> None:
    from mnarflow.api import simulate
    from mnarflow.store.csv_file import write_csv

    frame = simulate(arguments.file, arguments.scenario, arguments.replicate)
    write_csv(frame, arguments.out)
    print(
        f"Wrote {arguments.out}: {frame['subject'].nunique():,} subjects, "
        f"{frame['y'].isna().mean():.1%} of y missing."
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

    path = export_file(
        arguments.file, arguments.out or arguments.copy, not arguments.no_subject_data
    )
    holds = (
        "no subject-level data" if arguments.no_subject_data else "the trial's subject-level data"
    )
    print(f"Wrote {path}. It holds {holds}.")
