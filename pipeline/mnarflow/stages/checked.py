"""A config with its data, checked as far as can be done before any fitting."""

from dataclasses import dataclass
from typing import Any

from mnarflow.errors import InputError, located, suggestion
from mnarflow.io.analyses import analysis_spec
from mnarflow.io.clean import Cleaned, load_trial
from mnarflow.io.config import Config
from mnarflow.sampler.job import Job
from mnarflow.sensitivity.settings import AUTOMATIC, AnalysisSpec
from mnarflow.stages.cluster import check_settings


@dataclass(frozen=True, eq=False)
class Checked:
    """`entries` are the analyses as written, with the defaults that the run gives them."""

    config: Config
    cleaned: Cleaned
    jobs: dict[str, Job]
    notes: dict[str, list[str]]
    analyses: dict[str, AnalysisSpec]
    entries: dict[str, dict[str, Any]]


def check(config: Config) -> Checked:
    with located(config.source):
        check_settings(config.cluster)
        cleaned = load_trial(config.data, config.models)
        panel, jobs, notes, under_mar = cleaned.panel, {}, {}, []
        visit = config.report.get("visit", panel.visits[-1])
        for spec in config.models:
            jobs[spec.id] = job = Job.of(panel, spec, config.sampler)
            notes[spec.id] = job.model.notes
            modelled = [
                v for v, own in zip(panel.visits, job.model.outcome.modelled, strict=True) if own
            ]
            if visit not in modelled:
                raise InputError(
                    f"report.visit: '{visit}' is not a visit of {spec.id}. "
                    f"{suggestion(visit, modelled)}"
                )
            if not job.model.is_mnar:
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
                    not own.missingness.is_ignorable,
                ),
            )
            entries[AUTOMATIC] = {"model": first.id, "method": "delta"}
        entries = {name: {"visit": visit, **entry} for name, entry in entries.items()}
        analyses = {}
        for name, entry in entries.items():
            with located(f"sensitivity.{name}"):
                model = jobs[entry["model"]].model
                analyses[name] = analysis_spec(name, entry, model, config.data, config.folder)
    return Checked(config, cleaned, jobs, notes, analyses, entries)
