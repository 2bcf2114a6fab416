"""What each command does with its parsed arguments. Each imports only what it needs."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from mnarflow.core.errors import InputError
from mnarflow.report.document import Block, Bullets, Document, Text
from mnarflow.report.terminal import render_text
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
        advice += "\n" * bool(advice) + f"The workflow runs {config}: snakemake --cores 2"
    print(f"Wrote {', '.join(map(str, files))}. {advice}", file=sys.stderr)


def check(arguments: Namespace) -> None:
    from mnarflow.config.load import load_config
    from mnarflow.report.cleaning import cleaning_section
    from mnarflow.report.trial import trial_section
    from mnarflow.report.words import counted, listing
    from mnarflow.run import checked

    config = load_config(arguments.file)
    try:
        found = checked.check(config)
    except InputError as error:  # A wrong guess is its likeliest cause.
        raise InputError("\n".join([str(error), *config.questions])) from None
    cleaned, notes = found.cleaned, [note for each in found.notes.values() for note in each]
    blocks: list[Block] = [
        trial_section(cleaned.panel, cleaned.source, cleaned.reasons, with_figures=False),
        cleaning_section(cleaned.log),
        Bullets(list(dict.fromkeys(notes)), "Notes on the models:"),
        Bullets([*found.cautions, *cleaned.warnings], "Warnings:"),
    ]
    if not config.questions:
        fits = f"{counted(len(found.jobs), 'model')}: {listing(found.jobs, 12)}"
        blocks.append(Text(f"{arguments.file} is valid. It fits {fits}."))
    print(render_text(blocks))
    if arguments.out:
        from mnarflow.report.html import render_html

        path = arguments.out if arguments.out.suffix == ".html" else arguments.out / "check.html"
        sections = [
            trial_section(cleaned.panel, cleaned.source, cleaned.reasons),
            cleaning_section(cleaned.log, cleaned.warnings),
        ]
        write_whole(path, render_html(Document("Before any fitting", cleaned.source, sections)))
        print(f"The figures are in {path}")
    if config.questions:
        raise InputError("\n".join(f"{arguments.file}: {asked}" for asked in config.questions))


def run(arguments: Namespace) -> None:
    _run_or_describe(arguments)


def study(arguments: Namespace) -> None:
    _run_or_describe(arguments, is_study=True, replicates=arguments.replicates)


def _run_or_describe(arguments: Namespace, **options: Any) -> None:
    if arguments.dry_run:
        from mnarflow.run.request import Request
        from mnarflow.run.workflow import plan_of

        print(plan_of(Request.of_file(arguments.file, arguments.out, **options)).dry_run())
    else:
        from mnarflow.cli.execute import execute

        execute(arguments.file, arguments.out, arguments.cores, **options)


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
