"""The values that each estimand leaves. Estimands that leave the same ones share their fits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.strategies import cells_set_aside, earliest, refuse_unknown_events
from mnarflow.config.data_spec import DataSpec
from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.config.load import Config
from mnarflow.config.spec import OutcomeSpec
from mnarflow.core.errors import InputError, located
from mnarflow.core.findings import cautions_of
from mnarflow.core.phrases import counted, listing
from mnarflow.core.terms import AUTOMATIC, POLICY, on_values_of
from mnarflow.core.thresholds import LEAST_SHOWN
from mnarflow.core.types import Bools
from mnarflow.data.clean import Cleaned
from mnarflow.data.history.conditions import meeting, subjects_meeting
from mnarflow.data.panel import Column, Panel
from mnarflow.data.tables.labels import codes_of
from mnarflow.data.tables.row_filter import RowFilter
from mnarflow.data.tables.table import Table, table_of


@dataclass(frozen=True, eq=False)
class Values:
    """`cleaned` has these `subjects` of the trial, without the values that are set aside.

    Its models and analyses carry the `name` of its first estimand. The first of a plan has none.
    """

    name: str
    cleaned: Cleaned
    subjects: Bools
    estimands: list[EstimandSpec]
    is_whole: bool


def values_left(config: Config, trial: Cleaned, whole_first: bool) -> list[Values]:
    """With `whole_first` the first is the trial as recorded, even if no estimand leaves it so."""
    panel, everyone = trial.panel, np.ones(len(trial.panel.subjects), bool)
    found: dict[bytes, Values] = {}
    if whole_first or not config.estimands:
        found[_key(everyone, np.zeros_like(panel.observed))] = Values("", trial, everyone, [], True)
    for spec in config.estimands:
        with located(f"estimands.{spec.name}"):
            refuse_unknown_events(spec, panel)
            warnings: list[str] = []
            subjects = _population(spec, trial, config.data, warnings) if spec.where else everyone
            cells = cells_set_aside(spec, panel) & subjects[:, None]
            _refuse_values_that_are_gone(panel, cells | ~subjects[:, None])
            cells &= panel.observed
            if (key := _key(subjects, cells)) not in found:
                is_whole = bool(subjects.all() and not cells.any())
                left = (
                    trial if is_whole else replace(trial, panel=_left(spec, panel, subjects, cells))
                )
                found[key] = Values(spec.name if found else "", left, subjects, [], is_whole)
            findings = [*found[key].cleaned.findings, *cautions_of(population=warnings)]
            found[key] = replace(
                found[key],
                cleaned=replace(found[key].cleaned, findings=findings),
                estimands=[*found[key].estimands, spec],
            )
    return list(found.values())


def _key(subjects: Bools, cells: Bools) -> bytes:
    return subjects.tobytes() + cells.tobytes()


def _population(spec: EstimandSpec, trial: Cleaned, data: DataSpec, warnings: list[str]) -> Bools:
    where, panel = RowFilter(str(spec.where), "where"), trial.panel
    warnings += _after_randomisation(spec, where, data)
    if trial.records is not None:
        subjects = subjects_meeting(where, trial.records, warnings)
    else:
        subjects = meeting(where, _subject_table(trial), data, warnings)
    for arm in np.flatnonzero(
        np.bincount(panel.arm[subjects], minlength=len(panel.arms)) < LEAST_SHOWN
    ):
        raise InputError(
            f"where: under {LEAST_SHOWN} subjects of arm {panel.arms[arm]} meet '{where.text}'. "
            "Check its values."
        )
    return subjects


def _after_randomisation(spec: EstimandSpec, where: RowFilter, data: DataSpec) -> list[str]:
    later = [data.reason, data.death]
    for event in data.events:
        later += [event.at, event.visit, event.reason]
        later += RowFilter(event.where, event.key).columns if event.where else []
    known = {name.casefold() for name in later if name}
    if columns := [name for name in where.columns if name.casefold() in known]:
        return [
            f"The population of {spec.name} is chosen by {listing(columns)}, which is known only "
            "after randomisation. So it is not a randomised comparison."
        ]
    return []


def _subject_table(trial: Cleaned) -> Table:
    """Of a trial that came from no file: its baseline covariates, and any further columns."""
    panel = trial.panel
    columns = {
        name: column.values if column.levels is None else column.labels.astype(object)
        for name, column in panel.covariates.items()
        if column.values.ndim == 1
    }
    frame = pd.DataFrame(columns | {"(subject)": panel.subjects})
    if trial.columns is None:
        return table_of(frame, "the fit, with no `columns`,")
    given = table_of(trial.columns.reset_index(names="(subject)"), "`columns`")
    listed = list(given.text("(subject)"))
    at = codes_of(np.array(panel.subjects, object), list(dict.fromkeys(listed)))
    if len(set(listed)) < len(listed) or (at < 0).any():
        raise InputError("`columns` must have one row for each subject of the fit.")
    further = trial.columns.iloc[at].reset_index(drop=True)
    return table_of(further.join(frame.drop(columns=further.columns, errors="ignore")), "`columns`")


def _refuse_values_that_are_gone(panel: Panel, unneeded: Bools) -> None:
    """A stored fit has only the values that its own estimand left."""
    if panel.set_aside is not None and (count := (panel.set_aside & ~unneeded).sum()):
        raise InputError(
            f"it needs {counted(count, 'value')} that this fit's own estimand set aside. State "
            "that estimand's `strategies`, or use a fit to every recorded value."
        )


def _left(spec: EstimandSpec, panel: Panel, subjects: Bools, cells: Bools) -> Panel:
    left = panel
    if cells.any():
        left = replace(
            panel,
            y=np.where(cells, np.nan, panel.y),
            exposure=None if panel.exposure is None else np.where(cells, np.nan, panel.exposure),
            set_aside=cells if panel.set_aside is None else cells | panel.set_aside,
            reason=panel.reason
            and _reasons(spec, panel, panel.reason, np.asarray(cells.any(axis=1))),
        )
    if not left.observed[subjects].any():
        raise InputError("it leaves no value at all. Check its `strategies`, and the events' days.")
    return left if subjects.all() else left.take(subjects).with_used_levels()


def _reasons(spec: EstimandSpec, panel: Panel, reasons: Column, is_cut: Bools) -> Column:
    """To a model of dropout, one whose values are set aside has left by that event."""
    ending = (
        event._replace(reason=np.where(event.reason == "", name, event.reason))
        for name, event in panel.all_events.items()
        if spec.strategy_for(name) != POLICY
    )
    return reasons.relabelled(np.where(is_cut, earliest(ending, panel).reason, reasons.labels))


def config_for(values: Values, config: Config) -> Config:
    """The models and analyses that its estimands call for, under the names that they have there.

    The first values also get the models that no estimand lists.
    """
    named = partial(on_values_of, values.name)
    wanted = {name for spec in values.estimands for name in answering(spec, config)}
    if not config.estimands:
        return config
    entries = {name: e for name, e in (config.sensitivity or {}).items() if name in wanted}
    needed = wanted | {entry["model"] for entry in entries.values()}
    models = [spec for spec in config.models if spec.id in needed]
    if not values.name:
        listed = {name for spec in config.estimands for name in answering(spec, config)}
        starts = {e["model"] for name, e in (config.sensitivity or {}).items() if name in listed}
        needed |= {spec.id for spec in config.models} - listed - starts
        needed.add((config.imputation or {}).get("model", ""))
        models = [spec for spec in config.models if spec.id in needed] or [config.models[0]]
    has_automatic = config.sensitivity is None and AUTOMATIC in wanted
    if has_automatic or (config.is_settled and not values.name):
        models = list(config.models)

    def renamed(outcome: OutcomeSpec) -> OutcomeSpec:
        return replace(outcome, name=named(outcome.name))

    report = dict(config.report)
    if "primary" in report:
        report["primary"] = named(report["primary"])
    return replace(
        config,
        models=tuple(replace(spec, outcome=renamed(spec.outcome)) for spec in models),
        outcomes={named(name): renamed(spec) for name, spec in config.outcomes.items()},
        fallbacks={named(name): order for name, order in config.fallbacks.items()},
        reml=tuple(
            replace(spec, name=named(spec.name), outcome=named(spec.outcome))
            for spec in config.reml
            if spec.name in wanted
        ),
        sensitivity=None
        if has_automatic
        else {named(name): e | {"model": named(e["model"])} for name, e in entries.items()},
        estimands=tuple(_with_names(spec, config, named) for spec in values.estimands),
        imputation=None if values.name else config.imputation,
        report=report,
    )


def answering(spec: EstimandSpec, config: Config) -> list[str]:
    """The names of all that are asked an estimand, its primary analysis first."""
    if spec.analyses is not None:
        primary = spec.primary or config.report.get("primary") or spec.analyses[0]
        return list(dict.fromkeys([primary, *spec.analyses]))
    analyses = [AUTOMATIC] if config.sensitivity is None else config.sensitivity
    return [*(model.id for model in config.models), *(fit.name for fit in config.reml), *analyses]


def _with_names(spec: EstimandSpec, config: Config, named: Callable[[str], str]) -> EstimandSpec:
    if spec.analyses is None:
        return replace(spec, primary=spec.primary and named(spec.primary))
    names = tuple(map(named, answering(spec, config)))
    return replace(spec, analyses=names, primary=names[0])
