"""From a table as read to the panel that models are fitted to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mnarflow.config.data_spec import BASELINE, DataSpec
from mnarflow.core.errors import InputError
from mnarflow.core.findings import Finding, HasFindings, Severity, cautions_of, findings_of
from mnarflow.core.phrases import agreeing, counted
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.arms import read_arms
from mnarflow.data.blinding import refuse_reading_arms, with_dummy_arms, without_arms
from mnarflow.data.categories import Categories, are_words, baseline_values
from mnarflow.data.formats.readers import Files, read_dataset
from mnarflow.data.history.deaths import censored_by_death
from mnarflow.data.history.events import with_history
from mnarflow.data.history.follow_up import follow_up_warnings, planned_exposure
from mnarflow.data.history.records import NO_REASON, Records, reasons_table
from mnarflow.data.history.status import chosen_by_outcome, times_to_event, with_horizon
from mnarflow.data.outcome_values import outcome_values, warn_of_codes
from mnarflow.data.outliers import outlier_warnings
from mnarflow.data.panel import Column, Panel
from mnarflow.data.roster import Log, make_roster
from mnarflow.data.subject_columns import ColumnReader
from mnarflow.data.tables import adam
from mnarflow.data.tables.doubts import doubt
from mnarflow.data.tables.labels import sorted_levels
from mnarflow.data.tables.missing_labels import refuse_labelled_missing
from mnarflow.data.tables.needs import Needs
from mnarflow.data.tables.source import CENTRE, Source
from mnarflow.data.tables.table import Table
from mnarflow.data.tables.wanted import wanted_by
from mnarflow.data.transform import TRANSFORMS, transformed
from mnarflow.data.visits.baseline_visit import with_baseline_column
from mnarflow.data.visits.own_times import at_times, read_measurements, reporting_times, slots_of
from mnarflow.data.visits.schedule import check_size, read_schedule


@dataclass(frozen=True, eq=False)
class Cleaned(HasFindings):
    """A cleaned trial. `reasons` counts the reasons for leaving by arm, if `data.reason` is set.

    Its cautions go into files that are sent, so they hold no subject's identifier, row or value.
    Its particulars do, and are only for the terminal and the `log`. A panel that came from no file
    has no `records`, and may have further `columns`, indexed by subject.
    """

    panel: Panel
    source: str = ""
    log: pd.DataFrame = field(default_factory=pd.DataFrame)
    findings: Sequence[Finding] = ()
    records: Records | None = None
    reasons: pd.DataFrame = field(default_factory=pd.DataFrame)
    columns: pd.DataFrame | None = None
    parameter: str = ""
    """Its PARAMCD, if the file has one."""
    titles: Mapping[str, str] = field(default_factory=dict)
    """The labels that the files give their columns."""


def load_trial(spec: DataSpec, needs: Needs, files: Files | None = None) -> Cleaned:
    """Read and clean the files that a config names."""
    if spec.file is None and spec.dataset is None:
        raise InputError("the key 'data.file' is missing. Name the data file.")
    files, wanted = files or Files(), wanted_by(spec, needs)
    table = files.table(spec.file, spec, wanted) if spec.file else read_dataset(spec)
    subjects = None
    if spec.subjects:
        part = "ADSL" if spec.subjects == spec.file and table.part else None
        whole_file = replace(spec, sheet=part, header_row=None)
        subjects = files.table(spec.subjects, whole_file, wanted)
    return clean(table, subjects, spec, needs)


def clean(table: Table, extra: Table | None, spec: DataSpec, needs: Needs) -> Cleaned:
    log = Log()
    if spec.blind:
        refuse_reading_arms(spec, needs)
        table, extra = without_arms(table, spec), extra and without_arms(extra, spec)
    if spec.baseline_visit:
        table = with_baseline_column(table, spec)
    roster = make_roster(table, extra, spec, log)
    main, count = roster.main, len(roster.subjects)
    adam.refuse_several_parameters(main.table)
    imputed = adam.imputed_rows(main.table, spec.measured)
    set_aside = imputed & (spec.imputed_rows == "drop")
    if spec.time is None:
        visit, visits, times = read_schedule(roster, spec, needs, set_aside, log)
    else:
        visit, visits, times = slots_of(main, spec, set_aside, log)
    check_size(spec, count, len(visits))
    visit = _without_imputed(main.table, imputed, visit, spec, log)
    planned, places = main.take(visit >= 0), visit[visit >= 0]
    reader = ColumnReader(roster, visit, visits, spec, log)
    named = [*spec.outcome_columns, *needs.covariates, spec.baseline or ""]
    if any(adam.FROM_BASE.fullmatch(name) for name in named):
        adam.refuse_several_baselines(planned)
    _check_identifiers(planned, places, reader)

    if spec.wide:
        columns = [table.require(spec.wide[label], f"data.wide.{label}") for label in visits]
    else:
        columns = [table.require(str(spec.outcome), "data.outcome")]
    values, event, categories = _outcomes(planned.table, columns, spec, needs, log)
    y = np.full((count, len(visits)), np.nan)
    y[planned.subject[:, None], places[:, None] + np.arange(len(columns))] = values
    if np.isnan(y).all():
        raise InputError(
            f"{table.name}: {columns[0]} has no value at any planned visit. Check data.outcome."
        )

    _refuse_roles_as_covariates(needs, spec)
    arms, arm = read_arms(reader, planned)
    covariates = {
        name: reader.covariate(name, key, name in needs.as_factors)
        for name, key in needs.covariates.items()
    }
    label, units = adam.outcome_words(planned.table, columns[0])
    panel = Panel(
        subjects=tuple(roster.subjects),
        visits=tuple(visits),
        times=times,
        y=y,
        arms=arms,
        arm=arm,
        covariates=covariates,
        baseline=_baseline(reader, spec, event, categories),
        cluster=reader.required(spec.cluster, "data.cluster") if spec.cluster else None,
        exposure=_exposure(planned, places, y, spec),
        outcome_name=spec.outcome or _common_name(columns),
        better=spec.better,
        event=event,
        categories=categories,
        label=spec.label or label,
        units=spec.units or units,
        randomised=_randomised(spec),
        strata=None
        if spec.strata is None
        else {name: reader.required(name, "data.strata") for name in spec.strata},
    )
    if spec.time is not None:
        panel = replace(panel, measurements=read_measurements(reader, planned, places, y))
    elif spec.status is not None:
        panel = replace(panel, follow_up=times_to_event(reader, y[:, 0], planned_exposure(reader)))
    else:
        panel = replace(panel, planned_exposure=planned_exposure(reader))
    filled = [*reader.filled, BASELINE] if spec.baseline in reader.filled else reader.filled
    panel = replace(panel, filled=tuple(sorted(set(filled))))
    if spec.transform is not None:
        panel = _named_as_transformed(panel, spec.transform)
    panel, rows = _without_incomplete(panel, planned, spec, log)
    if spec.blind:
        panel = with_dummy_arms(panel, spec, log)
    if panel.follow_up is not None:
        panel = with_horizon(panel)
    log.add(table.name, "used", "in the analysis", rows, len(panel.subjects))
    log.add(table.name, "kept", "no outcome at any visit", 0, (~panel.has_outcome).sum())
    if spec.time is not None:
        return _at_own_times(panel, reader)
    for t in np.flatnonzero(~panel.observed.any(axis=0)):
        log.warnings.append(
            f"Nobody attended visit {visits[t]}. It keeps its place in the schedule."
        )
    log.warnings += follow_up_warnings(panel) + chosen_by_outcome(spec)
    records = Records(reader, panel)
    recorded = None
    if spec.reason is not None:
        recorded = records.reasons(spec.reason, "data.reason")
        if panel.follow_up is not None:  # What followed an event is no reason for a censoring.
            recorded = np.where(panel.follow_up.event, "", recorded)
    return _cleaned(with_history(records), records, recorded)


def _at_own_times(panel: Panel, reader: ColumnReader) -> Cleaned:
    """Why a subject left is their `data.reason`, or else their status."""
    panel, spec = at_times(panel, reporting_times(panel)), reader.spec
    records = Records(reader, panel)
    if spec.status is None:
        return _cleaned(panel, records, None)
    reader.log.warnings += chosen_by_outcome(spec) + censored_by_death(records)
    if spec.reason is None:
        recorded = records.labels(spec.status, "data.status")
    else:
        recorded = records.reasons(spec.reason, "data.reason")
    return _cleaned(panel, records, np.where(panel.withdrew, recorded, ""))


def _cleaned(panel: Panel, records: Records, recorded: np.ndarray | None) -> Cleaned:
    """The trial with its log, and with any reasons for leaving that are `recorded`."""
    log, reader, reasons = records.reader.log, records.reader, pd.DataFrame()
    if recorded is not None:
        reasons = reasons_table(panel, recorded)
        panel = replace(panel, reason=_reason(panel, recorded))
    findings = cautions_of(data=dict.fromkeys(map(str, log.warnings)))
    findings += findings_of(Severity.PARTICULAR, data=log.doubts())
    entries = log.table(reader.roster.main.table.name)
    main, extra = reader.roster.main, reader.roster.extra
    parameter = next(iter(sorted_levels(adam.values_of(main.table, "PARAMCD"))), "")
    titles = {**(extra.table.titles if extra else {}), **main.table.titles}
    return Cleaned(
        panel, reader.spec.name, entries, findings, records, reasons, None, parameter, titles
    )


def _randomised(spec: DataSpec) -> str | None:
    """Subjects were randomised one by one if their centre is a stratum."""
    if (spec.cluster or "").casefold() not in map(str.casefold, spec.strata or ()):
        return spec.randomised
    if spec.randomised == "clusters":
        raise InputError(
            f"data.strata has {spec.cluster}, and data.randomised says that each {spec.cluster} "
            "was randomised whole. Correct one of them."
        )
    return "subjects"


def _outcomes(
    table: Table, columns: list[str], spec: DataSpec, needs: Needs, log: Log
) -> tuple[Floats, str | None, Categories | None]:
    """The outcomes (row, column) on the scale of the models, a binary outcome's event, and an
    ordinal one's categories."""
    for column in columns:
        refuse_labelled_missing(table, column, spec, [*map(str, needs.levels), spec.event or ""])
        if spec.imputed_rows != "keep":
            adam.refuse_criterion_without_value(table, column)
    scales = needs.scales if spec.transform is None else ()
    values, event, categories = outcome_values(
        table, columns, spec.event, scales, log.warnings, needs.levels
    )
    warn_of_codes(values, spec.outcome or "The outcome", log.warnings)
    if spec.transform is not None:
        for k, column in enumerate(columns):
            values[:, k] = transformed(
                spec.transform, values[:, k], column, table.place, log.warnings
            )
    return values, event, categories


def _named_as_transformed(panel: Panel, transform: str) -> Panel:
    """Rename the outcome, so that every caption, axis and column gives its transformed scale."""
    words = panel.label or panel.outcome_name
    words += f" in {panel.units}" if panel.units else ""
    return replace(
        panel,
        transform=transform,
        outcome_name=f"{transform}({panel.outcome_name})",
        label=TRANSFORMS[transform].pattern.format(words),
        units=None,
    )


def _reason(panel: Panel, recorded: np.ndarray) -> Column:
    """Each dropout's reason. A completer's is ignored, but stays a level that a model may list."""
    named = np.where(panel.withdrew, np.where(recorded == "", NO_REASON, recorded), "")
    return Column.of_labels(recorded).relabelled(named)


def _refuse_roles_as_covariates(needs: Needs, spec: DataSpec) -> None:
    for name, model in {
        **needs.covariates,
        **dict.fromkeys(spec.strata or (), "data.strata"),
    }.items():
        fixes = {"arm": "Write `arm`", "time": "Write `time`"}
        fixes["outcome"] = f"In a missingness model write `{'value' if spec.time else 'y'}`"
        for role, fix in fixes.items():
            if name.casefold() == (getattr(spec, role) or "").casefold():
                raise InputError(f"{model}: '{name}' is the {role}'s column. {fix} in its place.")
        if name.casefold() in (each.casefold() for each in (spec.status, spec.follow_up) if each):
            raise InputError(
                f"{model}: '{name}' is known only when follow-up ends, so it cannot be a "
                "covariate or a subgroup of a randomised comparison. Remove it."
            )


def _common_name(columns: Sequence[str]) -> str:
    prefix = columns[0]
    while not all(column.startswith(prefix) for column in columns):
        prefix = prefix[:-1]
    return prefix.rstrip("._- 0123456789") or "outcome"


def _without_imputed(table: Table, imputed: Bools, place: Ints, spec: DataSpec, log: Log) -> Ints:
    """Take out of the schedule the rows whose DTYPE says that their value was not observed."""
    derived = adam.values_of(table, "DTYPE")[~imputed & (place >= 0)]
    if kinds := sorted_levels(derived):
        log.warnings.append(
            f"{agreeing((~pd.isna(derived)).sum(), 'row is', 'rows are')} derived (DTYPE = "
            f"{', '.join(kinds)}), and used as measured at their visit. Leave out with data.where "
            "any that fill a missed one."
        )
    imputed = imputed & (place >= 0)
    if not imputed.any():
        return place
    kinds = sorted_levels(adam.values_of(table, "DTYPE")[imputed])
    rows = agreeing(imputed.sum(), "row is", "rows are")
    what = f"{rows} already imputed (DTYPE = {', '.join(kinds)})"
    if spec.imputed_rows == "keep":
        log.warnings.append(f"{what} but used as if observed.")
        return place
    warning = f"{what}, so {'it counts' if imputed.sum() == 1 else 'they count'} as missing."
    if unknown := adam.unknown_kinds(kinds):
        warning += (
            f" That is a guess for {', '.join(unknown)}: if such a value was measured, list its "
            "DTYPE under data.measured."
        )
    log.warnings.append(warning)
    log.add(table.name, "left out", f"already imputed ({what})", imputed.sum())
    return np.where(imputed, -1, place)


def _check_identifiers(rows: Source, places: Ints, reader: ColumnReader) -> None:
    """Check that each identifier stands for one person, with one row for each visit."""
    spec, subjects = reader.spec, reader.roster.subjects
    cell = rows.subject * len(reader.visits) + places
    repeated = pd.Series(cell).duplicated()
    for column in rows.table.frame.columns:
        is_centre = CENTRE.fullmatch(column) or column == spec.cluster
        if not is_centre or not (moved := rows.varies(column)).size:
            continue
        first_moved = (
            f"{reader.place_of(moved[0])}: subject {subjects[moved[0]]} has more than one "
            f"{column}, as do {moved.size - 1} others."
        )
        fix = (
            "If subjects are numbered within it, write data.subject: "
            f"[{', '.join([column, *spec.subject])}]."
        )
        within = pd.DataFrame({"cell": cell, "centre": rows.table.text(column)})
        if within.duplicated().sum() < repeated.sum():
            raise InputError(f"{first_moved} {fix}")
        who = agreeing(moved.size, "subject has", "subjects have")
        warning = f"{who} more than one {column}. {fix}"
        reader.log.warnings.append(doubt(warning, first_moved, subjects=moved.size))
    if repeated.any():
        row = int(np.argmax(repeated))
        first = rows.table.frame.index[np.argmax(cell == cell[row])]
        is_long = spec.visit or spec.windows
        at = f" at visit {reader.visits[places[row]]}" if is_long else ""
        fix = (
            "If they are one person's, remove one or choose between them with data.where. If "
            "subjects are numbered within centres or arms, list both columns under data.subject."
        )
        if not is_long and not spec.wide:
            fix = "Name the column of visits under data.visit."
        raise InputError(
            f"{rows.table.place(row)}: subject {subjects[rows.subject[row]]}{at} is a "
            f"duplicate of row {first}. {fix}"
        )


def _baseline(
    reader: ColumnReader, spec: DataSpec, event: str | None, categories: Categories | None
) -> Floats | None:
    if spec.baseline is None:
        return None
    is_factor = are_words(categories) or event is not None
    column = reader.complete(spec.baseline, reader.read(spec.baseline, "data.baseline", is_factor))
    if categories is not None and are_words(categories):
        return baseline_values(column, spec.baseline, categories)
    if event is None:
        values, warnings = column.values, reader.log.warnings
        warn_of_codes(values, spec.baseline, warnings)
        if spec.transform is not None:
            return transformed(spec.transform, values, spec.baseline, reader.place_of, warnings)
        warnings += outlier_warnings(spec.baseline, values, values, reader.place_of)
        return values
    source, name = reader.sources(spec.baseline, "data.baseline")[0]
    levels = list(column.levels or ())
    found = source.table.label_of(name, event, levels)
    if len(levels) > 1 + (found is not None):
        raise InputError(
            f"data.baseline: {name} is not on the outcome's scale, with '{event}' as the event. "
            "Recode or remove it."
        )
    is_event = column.values == (levels.index(found) if found else -1)
    return np.where(np.isnan(column.values), np.nan, is_event)


def _exposure(rows: Source, places: Ints, y: Floats, spec: DataSpec) -> Floats | None:
    if spec.exposure is None:
        return None
    column = rows.table.require(spec.exposure, "data.exposure")
    values, exposure = rows.table.numbers(column), np.full(y.shape, np.nan)
    cells = rows.subject[:, None], places[:, None] + np.arange(y.shape[1] if spec.wide else 1)
    unexposed = (~np.isnan(y[cells])).any(axis=1) & ~(values > 0)
    if unexposed.any():
        row = int(np.argmax(unexposed))
        raise InputError(
            f"{rows.table.place(row)}: {column} is {values[row]:g}, but an observed count needs an "
            "exposure above 0. Correct it, or leave the count empty."
        )
    uncounted = np.isnan(y[cells]).all(axis=1) & (values > 0)
    if spec.planned_exposure is not None and uncounted.any():
        row = int(np.argmax(uncounted))
        raise InputError(
            f"{rows.table.place(row)}: {column} is {values[row]:g}, but the count is empty "
            f"({counted(uncounted.sum(), 'row')} in all). If there was no event in that time, "
            "write 0. If the events were not recorded, make the exposure 0."
        )
    exposure[cells] = values[:, None]
    return np.where(np.isnan(y), np.nan, exposure)


def _without_incomplete(panel: Panel, rows: Source, spec: DataSpec, log: Log) -> tuple[Panel, int]:
    """Drop the subjects who still lack a covariate. Also returns how many rows remain."""
    columns = {name: column.values for name, column in panel.covariates.items()}
    if panel.baseline is not None:
        columns[str(spec.baseline)] = panel.baseline
    kept = np.ones(len(panel.subjects), bool)
    for name, values in columns.items():
        lacking = kept & np.isnan(values).reshape(kept.size, -1).any(axis=1)
        if lacking.any():
            lost_rows = lacking[rows.subject].sum()
            log.add(spec.name, "left out", f"{name} is missing", lost_rows, lacking.sum())
            who = counted(lacking.sum(), "subject")
            verbs = f"lacks {name} and is" if lacking.sum() == 1 else f"lack {name} and are"
            log.warnings.append(f"{who} {verbs} left out of every model.")
        kept &= ~lacking
    emptied_arms = set(range(len(panel.arms))) - set(panel.arm[kept])
    if emptied_arms:
        arm = min(emptied_arms)
        raise InputError(
            f"{spec.name}: every subject of arm {panel.arms[arm]} lacks a covariate. Supply it."
        )
    panel = panel.take(kept)
    return panel.with_used_levels(), int(kept[rows.subject].sum())
