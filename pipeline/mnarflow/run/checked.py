"""A config with its data, checked as far as can be done before any fitting."""

from dataclasses import dataclass, replace
from typing import Any

from mnarflow.analysis.cautions import model_cautions, refuse_unanswerable
from mnarflow.analysis.implied_delta import implies_delta
from mnarflow.analysis.section import analysis_spec
from mnarflow.analysis.settings import AUTOMATIC, AnalysisSpec
from mnarflow.config.load import Config
from mnarflow.core.errors import InputError, located, suggestion
from mnarflow.data.clean import Cleaned, load_trial
from mnarflow.inference.job import Job
from mnarflow.model.joint import needs_of
from mnarflow.run.cluster import check_settings


@dataclass(frozen=True, eq=False)
class Checked:
    """`entries` are the analyses as written, with the defaults that the run gives them.

    `nearest_mar` has, for the outcome model of each selection model, the model from which its
    implied delta is measured. If that too is MNAR, it only lends its data to a fit under MAR.
    """

    config: Config
    cleaned: Cleaned
    jobs: dict[str, Job]
    notes: dict[str, list[str]]
    cautions: list[str]
    analyses: dict[str, AnalysisSpec]
    entries: dict[str, dict[str, Any]]
    nearest_mar: dict[str, str]


def check(config: Config) -> Checked:
    with located(config.source):
        check_settings(config.cluster)
        cleaned = load_trial(config.data, needs_of(config.models))
        panel, jobs, notes, under_mar = cleaned.panel, {}, {}, []
        cautions, is_mnar, selecting = [], {}, []
        visit = config.report.get("visit", panel.visits[-1])
        for spec in config.models:
            jobs[spec.id] = job = Job.of(panel, spec, config.sampler)
            refuse_unanswerable(job.model)
            notes[spec.id] = job.model.notes
            cautions += model_cautions(job.model)
            is_mnar[spec.id] = job.model.is_mnar
            if implies_delta(job.model):
                selecting.append(spec)
            modelled = [
                v for v, own in zip(panel.visits, job.model.outcome.modelled, strict=True) if own
            ]
            if visit not in modelled:
                raise InputError(
                    f"report.visit: '{visit}' is not a visit of {spec.id}. "
                    f"{suggestion(visit, modelled)}"
                )
            if not job.model.reads_current_value:
                under_mar.append(spec)
        entries = dict(config.sensitivity or {})
        if (
            config.sensitivity is None
            and under_mar
            and len(panel.arms) > 1
            and panel.after_dropout.any()
        ):
            first = min(
                under_mar,
                key=lambda own: (
                    own.id != config.report.get("primary"),
                    is_mnar[own.id],
                    not own.missingness.is_ignorable,
                ),
            )
            entries[AUTOMATIC] = {"model": first.id, "method": "delta"}
        entries = {name: {"visit": visit, **entry} for name, entry in entries.items()}
        analyses = {}
        for name, entry in entries.items():
            with located(f"sensitivity.{name}"):
                model = jobs[entry["model"]].model
                analysis = analysis_spec(name, entry, model, config.data, config.folder)
                analyses[name] = replace(analysis, report_visit=visit)
    nearest_mar = {
        spec.outcome.name: min(
            (other for other in config.models if other.outcome.name == spec.outcome.name),
            key=lambda other: (is_mnar[other.id], not other.missingness.is_ignorable),
        ).id
        for spec in selecting
    }
    cautions = list(dict.fromkeys(cautions))
    return Checked(config, cleaned, jobs, notes, cautions, analyses, entries, nearest_mar)
