"""The plan behind each Python function: of a data frame, or of fits that exist."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.asking import question_of
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.deaths import refuse_unstated
from mnarflow.api.arguments import clean_frame, validated_section, warn
from mnarflow.config.data_spec import DataSpec
from mnarflow.config.estimand_spec import RemlSpec, estimand_specs
from mnarflow.config.graph_spec import GraphSpec
from mnarflow.config.load import Config
from mnarflow.core.errors import InputError
from mnarflow.core.findings import cautions_of
from mnarflow.core.terms import DEATH
from mnarflow.core.types import Floats
from mnarflow.data.categories import baseline_values
from mnarflow.data.clean import Cleaned
from mnarflow.data.panel import Column, Panel
from mnarflow.data.tables.column_types import is_factor
from mnarflow.data.tables.labels import codes_of, sorted_levels
from mnarflow.data.tables.table import table_of
from mnarflow.data.transform import transformed
from mnarflow.inference.job import Job
from mnarflow.inference.outline import outline
from mnarflow.inference.posterior import Fit
from mnarflow.plan.needs import further_columns
from mnarflow.plan.plan import Plan
from mnarflow.plan.prepare import prepare


def plan_of_frame(
    frame: pd.DataFrame,
    subjects: pd.DataFrame | None,
    name: str | None,
    settings: Mapping[str, Any],
    missingness: Mapping[str, Any] | None = None,
    more: Mapping[str, Any] | None = None,
) -> Plan:
    config, cleaned = clean_frame(frame, subjects, name, settings, missingness, more)
    return prepare(config, cleaned, is_reported=False, whole_first=True)


def plan_of_fits(
    jobs: Sequence[Job],
    estimands: Mapping[str, Any] | None = None,
    analyses: Mapping[str, Mapping[str, Any]] | None = None,
    columns: pd.DataFrame | None = None,
    origin: Plan | None = None,
    report: Mapping[str, Any] | None = None,
    reml: Mapping[str, tuple[Job, RemlSpec]] | None = None,
    multiplicity: GraphSpec | None = None,
) -> Plan:
    """A fit keeps only the columns that its model uses. Any others come from `columns`.

    An analysis that starts from a REML fit has that fit's plan as its `origin`, with its data and
    settings. With `report` the plan is reported, and any `reml` fits keep their own data.
    """
    entries = {name: validated_analysis(entry, name) for name, entry in (analyses or {}).items()}
    config = replace(
        origin.config if origin else Config(DataSpec(), ()),
        models=tuple(job.spec for job in jobs),
        estimands=estimand_specs(validated_section("estimands", estimands)) if estimands else (),
        sensitivity=entries,
        reml=tuple(spec for _, spec in (reml or {}).values()),
        outcomes={spec.outcome: job.spec.outcome for job, spec in (reml or {}).values()},
        sampler=jobs[0].sampler,
        report=report or {},
        multiplicity=multiplicity,
        is_settled=True,
    )
    cleaned = origin.cleaned if origin else Cleaned(jobs[0].panel)
    every_job = [*jobs, *(job for job, _ in (reml or {}).values())]
    _refuse_two_designs(every_job)
    panel = _with_columns(_joined(cleaned.panel, every_job, columns), config, columns)
    panels = {}
    for job in jobs if len(jobs) > 1 else ():
        theirs = {name: entry for name, entry in entries.items() if entry["model"] == job.spec.id}
        if theirs:
            panels[job.spec.id] = _with_columns(
                job.panel, replace(config, sensitivity=theirs), columns
            )
    _refuse_two_baselines([panel, *panels.values(), *(job.panel for job in jobs)])
    fitted = {job.spec.id: job for job in jobs}
    fitted |= {name: job for name, (job, _) in (reml or {}).items()}
    cleaned = replace(cleaned, panel=panel, columns=columns)
    return prepare(config, cleaned, fitted, is_reported=report is not None, panels=panels)


def _refuse_two_designs(jobs: Sequence[Job]) -> None:
    designs = {
        tuple(
            (label, column.to_bytes())
            for column, label in job.panel.design_columns().values()
            if label != DEATH
        )
        for job in jobs
    }
    if len(designs) > 1:
        raise InputError("the fits have different `events` or `strata`. Give them all the same.")


def _refuse_two_baselines(panels: Sequence[Panel]) -> None:
    baselines = [panel.baseline for panel in panels if panel.baseline is not None]
    if not all(np.allclose(each, baselines[0], equal_nan=True) for each in baselines):
        raise InputError(
            "the baseline in `columns` differs from the one that a fit has. Give them the same."
        )


def _joined(panel: Panel, jobs: Sequence[Job], columns: pd.DataFrame | None) -> Panel:
    """With what any fit knows of the trial. `columns` go before a later fit's covariates."""
    covariates, filled, better = dict(panel.covariates), list(panel.filled), panel.better
    for job in jobs:
        better = better or job.panel.better
        for name, column in job.panel.covariates.items():
            if name not in covariates and (columns is None or name not in columns):
                covariates[name] = column
        filled += [name for name in job.panel.filled if name not in filled]
    # A fit keeps only those of these that its own model uses.
    parts: dict[str, Any] = {
        part: next((at for job in jobs if (at := getattr(job.panel, part)) is not None), None)
        for part in ("baseline", "cluster", "exposure", "reason", "categories")
        if getattr(panel, part) is None
    }
    if columns is not None and "baseline" in columns:
        parts.pop("baseline", None)
    joined = replace(panel, covariates=covariates, filled=tuple(filled), better=better, **parts)
    return replace(joined, death=jobs[0].panel.death, death_day=jobs[0].panel.death_day)


def validated_analysis(entry: Mapping[str, Any], name: str = "analysis") -> dict[str, Any]:
    """Its `events` may be a data frame, which the schema does not know."""
    written = {key: value for key, value in entry.items() if key != "events"}
    checked = validated_section("sensitivity", {name: written})[name]
    return checked if entry.get("events") is None else checked | {"events": entry["events"]}


def questions_of(fit: Fit, estimands: Mapping[str, Any]) -> list[Question]:
    """Those that the arms' means can answer, which are all that a fit without its subjects has."""
    specs = estimand_specs(validated_section("estimands", estimands))
    for spec in specs:
        if spec.responder or spec.by or spec.where or spec.strategies.keys() - {DEATH}:
            raise InputError(
                f"estimands.{spec.name}: a responder or a subgroup needs each subject's data, as "
                f"do a population and a strategy for an event. The fit of {fit.id} came without "
                "subject data. Ask its owner to add this estimand to their run."
            )
    questions = [question_of(spec, outline(fit), fit.scale) for spec in specs]
    refuse_unstated(outline(fit), questions)
    return questions


def _with_columns(panel: Panel, config: Config, columns: pd.DataFrame | None) -> Panel:
    entries = config.sensitivity or {}
    has_events = any("events" in entry for entry in entries.values())
    may_read_it = has_events or "baseline" in str([config.estimands, entries])
    if may_read_it and panel.baseline is None and columns is not None and "baseline" in columns:
        panel = replace(panel, baseline=_baseline(columns, panel))
    named = further_columns(config.estimands, entries, panel.baseline is not None)
    added = {name: _column(name, columns, panel) for name in named if name not in panel.covariates}
    return replace(panel, covariates={**panel.covariates, **added})


def _baseline(columns: pd.DataFrame, panel: Panel) -> Floats | None:
    """Given as recorded, and returned on the scale of the outcome. Other text is no baseline."""
    column = _column("baseline", columns, panel)
    if column.levels is not None and panel.categories is not None:
        return baseline_values(column, "baseline", panel.categories)
    if column.levels is not None:
        return None
    if panel.transform is None:
        return column.values
    return transformed(
        panel.transform, column.values, "baseline", lambda k: f"subject {panel.subjects[k]}", []
    )


def _column(name: str, columns: pd.DataFrame | None, panel: Panel) -> Column:
    if columns is None or name not in columns:
        raise InputError(
            f"The model has no column '{name}'. Pass it in `columns`, a data frame whose index is "
            "the subject."
        )
    table = table_of(columns[[name]].reset_index(names="(subject)"), "`columns`")
    subject, column = table.frame.columns
    listed = list(table.text(subject))
    if len(set(listed)) < len(listed):
        raise InputError("`columns` has several rows for a subject. Give it one for each.")
    at = codes_of(np.array(panel.subjects, object), listed)
    texts = np.array([*table.text(column), None], object)[at]
    if pd.isna(texts).any():
        lacking = panel.subjects[int(np.argmax(pd.isna(texts)))]
        raise InputError(f"`columns` has no {name} for subject {lacking}. Supply it.")
    is_text = pd.api.types.infer_dtype(columns[name]) == "string"
    remarks: list[str] = []
    if not is_text and not is_factor(table, column, DataSpec(), remarks):
        warn(cautions_of(data=remarks))
        return Column(table.numbers(column)[at])
    levels = [*table.factors.get(column, sorted_levels(texts))]
    return Column(codes_of(texts, levels).astype(float), tuple(levels)).with_used_levels()
