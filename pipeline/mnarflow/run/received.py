"""Fits that come without their run, from files or from Python, made ready for a report."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from mnarflow.analysis.fits.sendable import population
from mnarflow.analysis.fits.summarise import summarise_model
from mnarflow.analysis.responses.registry import describe_trial
from mnarflow.config.spec import ScoreSpec
from mnarflow.core.errors import InputError
from mnarflow.core.findings import cautions_of
from mnarflow.inference.posterior import Fit
from mnarflow.report.document import Document
from mnarflow.report.render.output import report_files
from mnarflow.results.results import Results
from mnarflow.results.tables import all_tables, table_files
from mnarflow.scoring.dic_o import integrate
from mnarflow.store.legacy.files import is_manifest
from mnarflow.store.record import Record


def refuse_different_data(names: Sequence[object], fits: Sequence[Fit]) -> None:
    """Fits to one trial may use different covariates, but those that they share must agree."""
    seen: dict[str, tuple[str, object]] = {}
    for name, fit in zip(names, fits, strict=True):
        hashes = {"subjects, arms or outcomes": fit.attrs["trial_hash"]}
        hashes |= {f"values of {column}": value for column, value in fit.listed("column_hashes")}
        for what, value in hashes.items():
            first, source = seen.setdefault(what, (value, name))
            if first != value:
                raise InputError(
                    f"{source} and {name} are fits to different data (their {what} differ), so "
                    "they cannot be ranked together. Look at each alone, as `mnarflow show` does."
                )


def refuse_folder_of_run(out: Path) -> None:
    has_logs = any(path.suffix == ".log" for path in Record(out).paths())
    if has_logs or is_manifest(out / "manifest.json"):
        raise InputError(
            f"{out} holds a run, whose report this would replace. Name another folder."
        )


def save_report(
    document: Document, tables: Mapping[str, pd.DataFrame], out: Path, inputs: Iterable[Path] = ()
) -> None:
    """Write a report in place of any that was saved there or, if a file is in the way, nothing."""
    refuse_folder_of_run(out)
    record = Record(out, inputs)
    contents = table_files(tables, record.folder) | report_files(document, record.folder)
    record.replace(record.paths(), contents)


def results_of(fits: Sequence[Fit], scores: ScoreSpec | None = None) -> Results:
    """Each fit is scored and checked. The first that has subject data describes the trial."""
    scores = scores or ScoreSpec()
    models = [
        summarise_model(fit, integrate(fit, scores) if fit.has_subject_data else None, scores)
        for fit in fits
    ]
    recorded = dict.fromkeys(each for fit in fits for each in fit.recorded("data_cautions"))
    whole = next((fit for fit in fits if fit.has_subject_data), None)
    return Results(
        models,
        facts=describe_trial(whole.panel, whole.scale) if whole else None,
        findings=cautions_of(data=recorded),
        populations={fit.id: population(fit) for fit in fits},
    )


def received_tables(results: Results) -> dict[str, pd.DataFrame]:
    """With the table that in a run has a job of its own."""
    described = results.facts.tables if results.facts else {}
    return all_tables(results) | {name: described[name] for name in {"patterns"} & {*described}}
