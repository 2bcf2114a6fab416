"""A config with its data, checked as far as can be done before any fitting."""

from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from mnarflow.analysis.cautions import model_cautions, refuse_unanswerable
from mnarflow.analysis.clusters import randomised_clusters
from mnarflow.analysis.event_sources import is_death
from mnarflow.analysis.implied_delta import implies_delta
from mnarflow.analysis.no_variance import refuse_no_variance
from mnarflow.analysis.section import analysis_spec
from mnarflow.analysis.settings import AUTOMATIC, AnalysisSpec
from mnarflow.config.load import Config
from mnarflow.core.errors import InputError, located, suggestion
from mnarflow.data.clean import Cleaned, load_trial
from mnarflow.inference.job import Job
from mnarflow.model.joint import needs_of
from mnarflow.run.cluster import check_settings


class Size(NamedTuple):
    """What a cluster's resources are estimated from."""

    coefficients: int
    relative_cost: float


@dataclass(frozen=True, eq=False)
class Checked:
    """`entries` are the analyses as written, with the defaults that the run gives them.

    `nearest_mar` has, for the outcome model of each selection model, the model from which its
    implied delta is measured. If that too is MNAR, it only lends its data to a fit under MAR.
    """

    config: Config
    cleaned: Cleaned
    jobs: dict[str, Job] = field(default_factory=dict)
    notes: dict[str, list[str]] = field(default_factory=dict)
    sizes: dict[str, Size] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)
    analyses: dict[str, AnalysisSpec] = field(default_factory=dict)
    entries: dict[str, dict[str, Any]] = field(default_factory=dict)
    nearest_mar: dict[str, str] = field(default_factory=dict)

    @property
    def delta_maps(self) -> list[AnalysisSpec]:
        """The analyses on whose map a selection model's implied delta can be drawn."""
        return [spec for spec in self.analyses.values() if spec.shifts_every_dropout]


class _Assumption(NamedTuple):
    """In order, the nearest to MAR first."""

    reads_current_value: bool
    is_mnar: bool
    has_rows: bool


def check(config: Config) -> Checked:
    with located(config.source):
        check_settings(config.cluster)
        checked = Checked(config, load_trial(config.data, needs_of(config.models)))
        visit = config.report.get("visit", checked.cleaned.panel.visits[-1])
        assumptions = _check_models(checked, visit)
        checked.cleaned.warnings.extend(_deaths(checked.cleaned))
        for name, entry in _entries(checked, assumptions).items():
            checked.entries[name] = entry = {"visit": visit, **entry}
            with located(f"sensitivity.{name}"):
                model = checked.jobs[entry["model"]].model
                analysis = analysis_spec(
                    name, entry, model, config.data, config.folder, checked.cleaned.records
                )
            checked.analyses[name] = replace(analysis, report_visit=visit)
    return checked


def _deaths(cleaned: Cleaned) -> list[str]:
    rows = cleaned.reasons.itertuples()
    if not (count := sum(row.dropouts for row in rows if is_death(row.reason))):
        return []
    return [
        f"{count} of the dropouts died. The models, and any analysis without `events`, take their "
        "later visits as missing values, and so describe a trial in which they had lived."
    ]


def _check_models(checked: Checked, visit: str) -> dict[str, _Assumption]:
    config, panel = checked.config, checked.cleaned.panel
    assumptions, selecting = {}, []
    for spec in config.models:
        checked.jobs[spec.id] = job = Job.of(panel, spec, config.sampler)
        model, _ = job.model, job.hash  # The hash needs the model, which is at hand only now.
        refuse_unanswerable(model)
        refuse_no_variance(model.outcome)
        if visit not in (modelled := list(compress(panel.visits, model.outcome.modelled))):
            raise InputError(
                f"report.visit: '{visit}' is not a visit of {spec.id}. "
                f"{suggestion(visit, modelled)}"
            )
        checked.notes[spec.id] = model.notes
        checked.cautions.extend(c for c in model_cautions(model) if c not in checked.cautions)
        cost = model.outcome.scale.relative_cost * (1 + model.is_mnar)
        checked.sizes[spec.id] = Size(len(model.outcome.design.names), cost)
        has_rows = not spec.missingness.is_ignorable
        assumptions[spec.id] = _Assumption(model.reads_current_value, model.is_mnar, has_rows)
        if implies_delta(model):
            selecting.append(spec.outcome.name)
    for outcome in selecting:
        alike = [spec.id for spec in config.models if spec.outcome.name == outcome]
        checked.nearest_mar[outcome] = min(alike, key=assumptions.__getitem__)
    return assumptions


def _entries(checked: Checked, assumptions: dict[str, _Assumption]) -> dict[str, Any]:
    """With no `sensitivity` section, a delta analysis of the primary model, or the nearest MAR."""
    config, panel = checked.config, checked.cleaned.panel
    starts = [model for model, assumed in assumptions.items() if not assumed.reads_current_value]
    if config.sensitivity is not None or not (
        starts and len(panel.arms) > 1 and panel.dropped_out.any()
    ):
        return dict(config.sensitivity or {})
    primary = config.report.get("primary")
    first = primary if primary in starts else min(starts, key=assumptions.__getitem__)
    try:
        randomised_clusters(checked.jobs[first].panel, np.ones(len(panel.arm), bool))
    except InputError as error:
        checked.cleaned.warnings.append(f"There is no tipping-point analysis, as {error}")
        return {}
    return {AUTOMATIC: {"model": first, "method": "delta"}}
