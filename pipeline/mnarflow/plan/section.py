"""Turn the `sensitivity` section into checked analyses, reading any file of events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.deaths import settle_deaths, stated_strategy
from mnarflow.analysis.imputing.declared_events import declared_events
from mnarflow.analysis.imputing.delta_prior import DeltaPrior
from mnarflow.analysis.imputing.event_sources import events_from_records, events_from_table
from mnarflow.analysis.imputing.events import Events
from mnarflow.analysis.imputing.imputation_model import OFF_TERMS
from mnarflow.analysis.imputing.refusals import check_worst
from mnarflow.analysis.imputing.rules import RETURN_TO_BASELINE
from mnarflow.analysis.imputing.spec import AnalysisSpec, DeltaSpec, as_list
from mnarflow.analysis.imputing.worst import with_modelled_worst
from mnarflow.analysis.methods.base import Method, modelled_visits
from mnarflow.analysis.methods.registry import METHODS
from mnarflow.analysis.methods.selection_formula import selection_formulas
from mnarflow.analysis.responses.registry import response_of
from mnarflow.config.data_spec import DataSpec, as_label
from mnarflow.config.estimand_spec import DEATH_STRATEGIES, EstimandSpec
from mnarflow.core.errors import InputError, located, refuse_unknown
from mnarflow.core.terms import COMPOSITE, DEATH
from mnarflow.core.types import Bools, Floats
from mnarflow.data.formats.readers import read_table
from mnarflow.data.history.records import Records
from mnarflow.data.panel import Panel
from mnarflow.data.tables import adam
from mnarflow.data.tables.table import table_of
from mnarflow.data.tables.wanted import Wanted
from mnarflow.model.formula import MISSINGNESS_NAMES, columns_named, parse_formula
from mnarflow.model.joint import JointModel


@dataclass(frozen=True, eq=False)
class Context:
    """What an analysis may need beyond its model. `panel` has every column that was read.

    If that is not the whole trial, `part_of` has the whole, and which of its subjects these are.
    """

    panel: Panel
    questions: Sequence[Question] = ()
    data: DataSpec = field(default_factory=DataSpec)
    folder: Path = field(default_factory=Path)
    records: Records | None = None
    fallbacks: Mapping[str, Sequence[str]] = field(default_factory=dict)
    report_visit: str | None = None
    part_of: tuple[Panel, Bools] | None = None


def columns_read(entry: Mapping[str, Any]) -> list[str]:
    """The data's columns that an entry names."""
    selection = selection_formulas(entry.get("selection", {})).values()
    return [
        *columns_named([entry.get("impute_with"), *entry.get("covariates", ())], OFF_TERMS),
        *columns_named(selection, MISSINGNESS_NAMES),
        *filter(None, [entry.get("by")]),
    ]


def method_of(name: str, entry: Mapping[str, Any], model: JointModel, context: Context) -> Method:
    """From an entry that has passed the schema. `events` is a path, a data frame or columns."""
    response, panel = response_of(model.panel, model.outcome.scale), context.panel
    response.check_entry(entry)
    refuse_other_methods_keys(entry, bool(panel.events) or response.has_reasons)
    events = None
    if entry.get("events") is not None:
        events = with_modelled_worst(events_of(entry, model.panel, context), model.outcome)
    elif "events" in METHODS[entry["method"]].keys:
        first = context.questions[0].spec if context.questions else EstimandSpec()
        events = declared_events(entry, panel, first)
    spec = AnalysisSpec(
        name,
        events=events,
        deltas=_deltas(entry),
        baseline=entry.get("baseline_mean", _baselines(panel, model)),
        death_strategy=stated_strategy(entry),
        visit=as_label(entry["visit"]) if "visit" in entry else None,
        report_visit=context.report_visit,
        questions=context.questions,
        impute_with=entry.get("impute_with"),
        columns=panel.with_covariates(columns_read(entry)).covariates,
        fallback=context.fallbacks.get(model.spec.outcome.name, ()),
        covariates=_covariates(entry["covariates"], panel) if "covariates" in entry else None,
        variance=entry.get("variance", AnalysisSpec.variance),
        ties=entry.get("ties", AnalysisSpec.ties),
    )
    refuse_unknown(
        "a modelled visit", [spec.visit] if spec.visit else [], modelled_visits(model.outcome)
    )
    method = METHODS[entry["method"]](entry, spec, model, panel)
    _check_baseline(entry, method.spec, panel)
    method.check(model)
    if RETURN_TO_BASELINE in method.spec.strategies and "baseline_mean" not in entry:
        _refuse_change_as_level(method.spec, model.panel)
    visit = max(spec.reported_visits(panel))
    deaths, questions = settle_deaths(entry, events, panel, model.outcome, context.questions, visit)
    if deaths and deaths.strategy == "composite" and "worst" in entry:
        check_worst(deaths.worst, model)
    method.spec = replace(method.spec, deaths=deaths, questions=questions)
    return method


def refuse_other_methods_keys(entry: Mapping[str, Any], trial_has_events: bool = False) -> None:
    for key in entry:
        if key == "delta_correlation" and "delta_prior" not in entry:
            raise InputError("`delta_correlation` needs a `delta_prior`. Add one, or remove it.")
        if key not in ("model", "method", *METHODS[entry["method"]].keys):
            raise InputError(f"the method {entry['method']} takes no `{key}`. Remove it.")
    if "events" in entry:
        return
    if trial_has_events and "events" in METHODS[entry["method"]].keys:
        if "worst" in entry and stated_strategy(entry) != COMPOSITE:
            raise InputError("`worst` belongs to the estimand that has a composite strategy.")
        return
    strategies = {key.casefold(): name for key, name in entry.get("strategies", {}).items()}
    needs_events = {
        "reasons": "reasons" in entry,
        "strategies": strategies.keys() - {DEATH} or {*strategies.values()} - {*DEATH_STRATEGIES},
        "worst": "worst" in entry and not strategies,
    }
    for key in filter(needs_events.get, needs_events):
        raise InputError(
            f"`{key}` needs intercurrent events, and a method that takes them. Add `events`."
        )


def _deltas(entry: Mapping[str, Any]) -> DeltaSpec:
    grid, prior = entry.get("delta"), entry.get("delta_prior")
    return DeltaSpec(
        grid={arm: as_list(line) for arm, line in grid.items()}
        if isinstance(grid, Mapping)
        else None,
        is_chosen=grid == "auto",
        prior=DeltaPrior.of(prior, entry.get("delta_correlation", 0.0)) if prior else None,
        accumulate=entry.get("accumulate", False),
        gaps=entry.get("gaps", False),
        reasons=tuple(map(as_label, entry["reasons"])) if "reasons" in entry else None,
    )


def _check_baseline(entry: Mapping[str, Any], spec: AnalysisSpec, panel: Panel) -> None:
    if "baseline_mean" in entry and RETURN_TO_BASELINE not in spec.strategies:
        raise InputError("`baseline_mean` serves return_to_baseline alone. Remove it.")
    if "baseline_mean" in entry and panel.transform is not None:
        raise InputError(
            "under data.transform, `baseline_mean` could be on either scale. Name the baseline's "
            "column under data.baseline instead or, in Python, pass it as `baseline` in `columns`."
        )


def _baselines(panel: Panel, model: JointModel) -> Floats | float | None:
    if panel.outcome_name.upper() in adam.DIFFERENCES:  # ADaM's changes are 0 at baseline.
        return 0.0
    if model.spec.outcome.constrained and panel.observed[:, 0].all():
        return panel.y[:, 0]
    return panel.baseline


def _refuse_change_as_level(spec: AnalysisSpec, panel: Panel) -> None:
    """A change from baseline returns to 0, and not to the mean of the baseline's column."""
    first = panel.y[:, panel.observed.any(axis=0)][:, 0]
    baseline, mean = np.mean(np.asarray(spec.baseline)), np.nanmean(first)
    if panel.transform is None and abs(baseline - mean) > max(np.nanstd(first), abs(mean)):
        raise InputError(
            f"the outcome's mean at the first visit, {mean:.3g}, is far from the baseline's, "
            f"{baseline:.3g}. If the outcome is a change from baseline, write `baseline_mean: 0`. "
            f"Otherwise write `baseline_mean: {baseline:.6g}`."
        )


def _covariates(terms: Sequence[str], panel: Panel) -> Floats:
    with located("covariates"):
        formula = parse_formula(" + ".join(["1", *terms]))
        variables = formula.variables(panel, {})
        matrix = formula.design(variables, panel.y.shape).matrix
        for name in {"time", "visit"} & set(formula.names):
            raise InputError(f"`{name}` is the visit's. If a column has that name, rename it.")
        if "arm" in formula.names or np.ptp(matrix, axis=1).any():
            raise InputError("list baseline covariates alone. Arm is always in the analysis.")
    return matrix[:, 0]


def events_of(entry: Mapping[str, Any], panel: Panel, context: Context) -> Events:
    """An analysis's own, which are read on the trial as it was recorded."""
    if context.part_of is not None:
        whole, subjects = context.part_of
        return events_of(entry, whole, replace(context, part_of=None)).take(subjects)
    source, data, records = entry["events"], context.data, context.records
    if isinstance(source, Mapping):
        if records is None:
            raise InputError(
                "`events` names columns of the data files, which are not at hand here. Give a "
                "table of events."
            )
        return events_from_records(records, data, entry)
    if isinstance(source, pd.DataFrame):
        table = table_of(source, "the events")
    else:
        table = read_table(
            context.folder / source, DataSpec(), Wanted(["subject", "visit", "reason", "strategy"])
        )
    return events_from_table(table, panel, data, entry, records.outside if records else ())
