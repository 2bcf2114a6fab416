"""Posterior files that leave or arrive without their run: show, compare and export."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mnarflow.analysis.fits.cautions import borderline_effects, fit_cautions
from mnarflow.analysis.fits.posterior_tables import parameters_table, posterior_effects
from mnarflow.analysis.fits.sendable import made_sendable, population, recorded_scores
from mnarflow.core.errors import InputError
from mnarflow.core.findings import Severity, texts_of
from mnarflow.report.build import build_report, population_blocks
from mnarflow.report.document import Block, Bullets, Text
from mnarflow.report.sections.answer import answer_sentences
from mnarflow.report.sections.models import effects_block, parameters_block
from mnarflow.report.words import marked
from mnarflow.results.doubts import doubts_about_scores, reasons_for_doubt
from mnarflow.run.received import (
    received_tables,
    refuse_different_data,
    refuse_folder_of_run,
    results_of,
    save_report,
)
from mnarflow.scoring.table import score_cautions
from mnarflow.store import subjects
from mnarflow.store.netcdf import (
    find_subjects,
    read_alone,
    read_fit,
    subjects_path,
    with_subjects,
    write_alone,
)


def describe_file(path: Path) -> list[Block]:
    fit = read_alone(path)
    attrs, sizes, name = fit.attrs, fit.posterior.sizes, marked(fit.id, fit.converged)
    effects, scores = posterior_effects(fit), recorded_scores(fit)
    holds = f"It holds {'' if fit.has_subject_data else 'no '}subject-level data."
    if beside := find_subjects(fit, path):
        try:
            with_subjects(fit, path)
            holds += f" Its subjects are in {beside.name}, beside it."
        except InputError as error:
            holds += f"\n{error}"
    findings = [*fit_cautions(fit), *borderline_effects(effects, effects["visit"].iloc[-1])]
    cautions = texts_of(findings, Severity.CAUTION)
    if scores is not None:
        cautions += score_cautions(scores)
    lines = [
        f"Model {name}: {attrs['outcome_name']} in {attrs['subjects']:,} subjects",
        f"Population: {population(fit)}",
        f"Written by mnarflow {attrs['mnarflow_version']} in format version "
        f"{attrs['mnarflow_format']}",
        f"{sizes['chain']} chains of {sizes['draw']:,} draws from seed {attrs['seed']}; smallest "
        f"ESS {attrs['smallest_ess']:,.0f}, largest R-hat {attrs['largest_rhat']:.3f}",
        f"Fit hash {attrs['fit_hash']}, data hash {attrs['data_hash'][:24]}",
        holds,
    ]
    return [
        Text("\n".join(lines), "code"),
        Bullets(cautions, "Warnings:"),
        Text("\n".join(fit.listed("equations")), "code"),
        effects_block(effects, name),
        parameters_block(parameters_table(fit), name),
    ]


def compare_files(paths: Sequence[Path], out: Path) -> list[Block]:
    # A shell's *.nc also takes in the subjects' files.
    paths = [path for path in paths if path not in map(subjects_path, paths)]
    fits = [read_fit(path) for path in paths]
    refuse_different_data(paths, fits)
    refuse_folder_of_run(out)
    ids = [fit.id for fit in fits]
    for k, fit in enumerate(fits):
        if ids.count(fit.id) > 1:
            outcome = replace(fit.spec.outcome, name=f"{fit.spec.outcome.name}.{k + 1}")
            fits[k] = fit.renamed(replace(fit.spec, outcome=outcome))
    results = results_of(fits)
    save_report(build_report(results), received_tables(results), out, paths)
    return [
        *population_blocks(results.populations),
        *map(Text, answer_sentences(results)),
        Bullets([*reasons_for_doubt(results), *doubts_about_scores(results)], "Warnings:"),
    ]


def export_file(source: Path, target: Path | None, subject_data: bool) -> Path:
    fit = read_alone(source)
    target = target or Path(f"{fit.id}.nc")
    if os.path.lexists(target):
        raise InputError(f"{target} exists, and is left as it is. Name another file with --out.")
    if subject_data or "scores" not in fit.attrs:
        fit = with_subjects(fit, source)
    if subject_data and not fit.has_subject_data:
        raise InputError(
            f"{source} has no subject data, and none lie beside it. Put its subjects.nc there, or "
            "leave out --subject-data."
        )
    fit = made_sendable(fit)
    write_alone(fit if subject_data else subjects.split(fit)[0], target)
    return target
