"""The description of dropout, the plots and the report, for a notebook."""

import html
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from mnarflow.analysis.estimands.deaths import death_warnings
from mnarflow.analysis.estimators.prediction import model_answers
from mnarflow.analysis.responses.registry import describe_trial
from mnarflow.api.arguments import clean_frame, validated_section, warn
from mnarflow.api.computing import results_of_plan
from mnarflow.api.mmrm import Reml
from mnarflow.api.one_trial import refuse_opposite_directions, with_all_deaths
from mnarflow.api.plans import plan_of_fits, questions_of
from mnarflow.config.data_spec import as_label
from mnarflow.config.estimand_spec import estimand_specs
from mnarflow.config.graph_spec import graph_spec
from mnarflow.core.errors import InputError, located, refuse_unknown, suggestion
from mnarflow.core.findings import cautions_of
from mnarflow.core.terms import PRIMARY
from mnarflow.data.clean import Cleaned
from mnarflow.data.description import dropouts_table, observed_table, visit_times, with_time
from mnarflow.data.patterns import patterns_table
from mnarflow.inference.mcmc.assemble import trial_hash
from mnarflow.inference.outline import outline
from mnarflow.inference.posterior import Fit
from mnarflow.plan.prepare import refuse_unknown_treatments
from mnarflow.plan.unanswered import NEEDS_P_VALUES
from mnarflow.report.build import build_report
from mnarflow.report.document import Document, Figure, marked_as_blind, walk
from mnarflow.report.render.html import render_html
from mnarflow.report.render.terminal import render_text
from mnarflow.report.sections.answer import answer_sentences
from mnarflow.report.sections.description.cleaning import cleaning_section
from mnarflow.report.sections.description.trial import trial_section
from mnarflow.results.across import adjusted_across
from mnarflow.results.doubts import reasons_for_doubt
from mnarflow.results.results import Results
from mnarflow.run.received import received_tables, refuse_different_data, results_of, save_report


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """It shows itself in a notebook. `summary` is its opening, and `tables` are by file name."""

    summary: str
    cautions: list[str]
    tables: dict[str, pd.DataFrame]
    document: Document
    _cleaned: Cleaned | None = None

    @property
    def figures(self) -> dict[str, Figure]:
        """By file name. Each shows itself in a notebook, and has its `svg` and `caption`."""
        return {
            each.name: each for each in walk(self.document.sections) if isinstance(each, Figure)
        }

    def save(self, folder: str | Path) -> Path:
        """Write report.html, report.docx, figures/ and tables/, and return the first's path."""
        save_report(self.document, self.tables, Path(folder))
        return Path(folder) / "report.html"

    def __repr__(self) -> str:
        return self.summary

    def _repr_html_(self) -> str:
        """In a frame, so that the page's styles stay out of the notebook's."""
        page = html.escape(render_html(self.document))
        frame = 'title="mnarflow" sandbox="allow-scripts" style="width: 100%; height: 42rem"'
        return f'<iframe {frame} srcdoc="{page}"></iframe>'


def describe(
    frame: pd.DataFrame, *, subjects: pd.DataFrame | None = None, **settings: Any
) -> Report:
    """Who dropped out, when, and how they differed. It fits nothing.

    `settings` are as for `fit`. The covariates in any `mean` are described too.
    """
    _, cleaned = clean_frame(frame, subjects, None, {"mean": "1"} | settings)
    panel = cleaned.panel
    tables = {
        "observed": with_time(observed_table(panel), visit_times(panel)),
        "dropouts": dropouts_table(panel),
        "patterns": patterns_table(panel),
        "cleaning": cleaned.log,
    } | ({"reasons": cleaned.reasons} if len(cleaned.reasons) else {})
    trial = trial_section(describe_trial(panel, reasons=cleaned.reasons))
    sections = [trial, cleaning_section(cleaned.log, cleaned.cautions)]
    warn(cleaned.findings)
    document = Document("Before any fitting", panel.outcome_words, sections)
    document = marked_as_blind(document) if panel.dummy_arms else document
    return Report(render_text([trial]), cleaned.cautions, tables, document, cleaned)


def make_report(
    *fits: Any,
    sensitivity: Mapping[str, Mapping[str, Any]] | None = None,
    estimands: Mapping[str, Any] | None = None,
    columns: pd.DataFrame | None = None,
    trial: Report | None = None,
    multiplicity: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Report:
    """The report of a run, from what `fit` and `reml` returned. A REML fit is named "reml".

    `sensitivity`, `estimands` and `multiplicity` are the config's sections, and `settings` its
    `report`. An analysis with no `model` starts from the first fit. `trial` is what `describe`
    returned, which has the baseline and the reasons for dropout that a fit may not keep.
    """
    bayesian = [Fit.of(fit) for fit in fits if not isinstance(fit, Reml)]
    mixed = [fit for fit in fits if isinstance(fit, Reml)]
    sensitivity, settings = sensitivity or {}, validated_section("report", settings)
    with located("mnarflow.make_report"), threadpool_limits(1):
        _check(bayesian, mixed, sensitivity, estimands, settings)
        cleaned = None if trial is None else _described(trial, bayesian[0])
        others = [each.panel for each in (*mixed, cleaned) if each is not None]
        refuse_opposite_directions([*(f.better for f in bayesian), *(p.better for p in others)])
        bayesian = with_all_deaths(bayesian, others)
        results = _results(bayesian, mixed, sensitivity, estimands, multiplicity, columns, settings)
        if cleaned is not None:
            results = _with_trial(results, cleaned, bayesian[0])
    report = report_of(results)
    warn(cautions_of(report=report.cautions))
    return report


def plots(*fits: Any, **keys: Any) -> dict[str, Figure]:
    """The figures of `make_report`, which takes the same arguments, by name."""
    return make_report(*fits, **keys).figures


def report_of(results: Results) -> Report:
    summary = "\n\n".join(answer_sentences(results))
    return Report(
        summary, reasons_for_doubt(results), received_tables(results), build_report(results)
    )


def _results(
    fits: list[Fit],
    mixed: list[Reml],
    sensitivity: Mapping[str, Mapping[str, Any]],
    estimands: Mapping[str, Any] | None,
    multiplicity: Mapping[str, Any] | None,
    columns: pd.DataFrame | None,
    settings: dict[str, Any],
) -> Results:
    whole = {fit.id: fit for fit in fits if fit.has_subject_data}
    graph = None
    if multiplicity is not None:
        if not whole or not isinstance(multiplicity, Mapping):
            raise InputError(
                "`multiplicity` is a `graph` or `sequence`, of fits with subject data."
            )
        graph = graph_spec(validated_section("multiplicity", multiplicity))
    entries = {name: {"model": fits[0].id, **entry} for name, entry in sensitivity.items()}
    for name, entry in entries.items():
        with located(f"sensitivity.{name}"):
            refuse_unknown("a model with subject data", [entry["model"]], list(whole))
    visit = settings.get("visit", str(fits[0].posterior["visit"].values[-1]))
    if not whole:
        if mixed:
            raise InputError("a REML fit is reported only beside a fit that has its subject data.")
        return _results_without_subjects(fits, estimands, settings, visit)
    jobs, report = [fit.job for fit in whole.values()], {"visit": visit} | settings
    reml = {each.name: (each.job, each.spec) for each in mixed}
    plan = plan_of_fits(jobs, estimands, entries, columns, None, report, reml, graph)
    fits = with_all_deaths(fits, [plan.panel])  # An analysis's events may list more.
    results = replace(results_of_plan(plan, fits), settings=settings)
    return adjusted_across({"": results}, plan.graph)[""]


def _results_without_subjects(
    fits: list[Fit], estimands: Mapping[str, Any] | None, settings: dict[str, Any], visit: str
) -> Results:
    """No plan can be made, and the stored means answer what they can."""
    panel, results = outline(fits[0]), results_of(fits)
    if not estimands and panel.after_death[:, panel.visits.index(visit)].any():
        estimands = {PRIMARY: {"visits": [visit]}}  # Or the models' effects would answer it.
    questions = questions_of(fits[0], estimands) if estimands else []
    for question in questions:
        if question.criteria.multiplicity:
            raise InputError(f"estimands.{question.name}: {NEEDS_P_VALUES}")
    return replace(
        results,
        questions=questions,
        answers=[model_answers(fit, questions) for fit in fits if questions],
        findings=[*results.findings, *cautions_of(deaths=death_warnings(panel))],
        settings=settings,
    )


def _described(trial: Report, fit: Fit) -> Cleaned:
    cleaned = trial._cleaned if isinstance(trial, Report) else None
    if cleaned is None or trial_hash(cleaned.panel) != fit.attrs["trial_hash"]:
        raise InputError(
            "`trial` must be what mnarflow.describe returned for the subjects and outcomes of "
            "these fits. Give it the same frame and settings as mnarflow.fit."
        )
    return cleaned


def _with_trial(results: Results, cleaned: Cleaned, fit: Fit) -> Results:
    if fit.has_subject_data:
        cleaned = replace(cleaned, panel=replace(cleaned.panel, death=fit.panel.death))
    return replace(
        results,
        facts=describe_trial(cleaned.panel, fit.scale, reasons=cleaned.reasons),
        cleaning=cleaned.log,
        findings=[*cleaned.findings, *results.findings],
        populations={},
    )


def _check(
    fits: list[Fit],
    mixed: list[Reml],
    analyses: Iterable[str],
    estimands: Mapping[str, Any] | None,
    settings: dict[str, Any],
) -> None:
    if not fits:
        raise InputError("it needs a Bayesian fit. Pass what mnarflow.fit returned.")
    names = [*(fit.id for fit in fits), *(fit.name for fit in mixed), *analyses]
    if len(set(names)) < len(names):
        raise InputError(
            "two fits or analyses have the same name. Give each fit its own `name` in "
            "mnarflow.fit, and pass one REML fit at most."
        )
    if estimands:
        for spec in estimand_specs(validated_section("estimands", estimands)):
            with located(f"estimands.{spec.name}"):
                listed = filter(None, [spec.primary, *(spec.analyses or ())])
                refuse_unknown("one of the fits or analyses", listed, names)
    refuse_different_data([fit.id for fit in fits], fits)
    for fit in mixed:
        if trial_hash(fit.panel) != fits[0].attrs["trial_hash"]:
            raise InputError("the REML fit is to other subjects, arms or outcomes than the rest.")
    means = fits[0].posterior["arm_mean"]
    refuse_unknown_treatments(settings, list(map(str, means["arm"].values)))
    if "visit" in settings:
        settings["visit"] = as_label(settings["visit"])
    for key, known in {"primary": names, "visit": list(map(str, means["visit"].values))}.items():
        if settings.get(key, known[0]) not in known:
            raise InputError(
                f"{key}: there is no '{settings[key]}'. {suggestion(settings[key], known)}"
            )
