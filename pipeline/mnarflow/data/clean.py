"""From a table as read to the panel that models are fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mnarflow.config.data_spec import DataSpec
from mnarflow.core import limits
from mnarflow.core.errors import InputError
from mnarflow.core.types import Floats, Ints
from mnarflow.data.labels import CONTROL_WORDS, sorted_levels
from mnarflow.data.needs import Needs
from mnarflow.data.outcome_values import outcome_values, warn_of_codes
from mnarflow.data.panel import NO_ARM, Column, Panel
from mnarflow.data.readers import read_dataset, read_table
from mnarflow.data.roster import Log, Roster, Source, make_roster
from mnarflow.data.schedule import check_size, read_schedule
from mnarflow.data.subject_columns import ColumnReader
from mnarflow.data.table import Table


@dataclass(frozen=True, eq=False)
class Cleaned:
    panel: Panel
    source: str
    log: pd.DataFrame
    warnings: list[str]


def load_trial(spec: DataSpec, needs: Needs) -> Cleaned:
    """Read and clean the files that a config names."""
    named = [spec.subject, spec.visit, spec.outcome, spec.arm, *(spec.wide or {}).values()]
    wanted = [name for name in named if name]
    if spec.file is None and spec.dataset is None:
        raise InputError("the key 'data.file' is missing. Name the data file.")
    table = read_table(spec.file, spec, wanted) if spec.file else read_dataset(spec)
    subjects = None
    if spec.subjects:
        subjects = read_table(spec.subjects, replace(spec, sheet=None, header_row=None), wanted)
    return clean(table, subjects, spec, needs)


def clean(table: Table, extra: Table | None, spec: DataSpec, needs: Needs) -> Cleaned:
    log = Log()
    roster = make_roster(table, extra, spec, log)
    main, count = roster.main, len(roster.subjects)
    visit, visits, times = read_schedule(main, spec, log)
    check_size(spec, count, len(visits))
    visit = np.where(_is_imputed(main.table, visit >= 0, spec, log), -1, visit)
    planned, places = main.take(visit >= 0), visit[visit >= 0]
    _refuse_duplicates(planned, places, roster, visits, spec)

    if spec.wide:
        columns = [table.require(spec.wide[label], f"data.wide.{label}") for label in visits]
    else:
        columns = [table.require(str(spec.outcome), "data.outcome")]
    values, event = outcome_values(planned.table, columns, spec.event, needs.scales, log.warnings)
    warn_of_codes(values, spec.outcome or "The outcome", log.warnings)
    y = np.full((count, len(visits)), np.nan)
    y[planned.subject[:, None], places[:, None] + np.arange(len(columns))] = values
    if np.isnan(y).all():
        raise InputError(
            f"{table.name}: {columns[0]} has no value at any planned visit. Check data.outcome."
        )

    _refuse_roles_as_covariates(needs, spec)
    reader = ColumnReader(roster, visit, visits, spec, log)
    covariates = {
        name: reader.complete(
            name, reader.read(name, key, reader.is_factor(name, key), may_vary=True)
        )
        for name, key in needs.covariates.items()
    }
    arms, arm = _arms(reader, spec, log)
    panel = Panel(
        subjects=tuple(roster.subjects),
        visits=tuple(visits),
        times=times,
        y=y,
        arms=arms,
        arm=arm,
        covariates=covariates,
        baseline=_baseline(reader, spec, event),
        cluster=_required(reader, spec.cluster, "data.cluster") if spec.cluster else None,
        exposure=_exposure(planned, places, y, spec),
        outcome_name=spec.outcome or _common_name(columns),
        better=spec.better,
        event=event,
    )
    panel, rows = _without_incomplete(panel, planned, spec, log)
    log.add(table.name, "used", "in the analysis", rows, len(panel.subjects))
    log.add(table.name, "kept", "no outcome at any visit", 0, (~panel.observed.any(axis=1)).sum())
    for t in np.flatnonzero(~panel.observed.any(axis=0)):
        log.warnings.append(
            f"Nobody attended visit {visits[t]}. It keeps its place in the schedule."
        )
    return Cleaned(panel, spec.name, log.table(), list(dict.fromkeys(log.warnings)))


def _refuse_roles_as_covariates(needs: Needs, spec: DataSpec) -> None:
    for name, model in needs.covariates.items():
        for role in ("arm", "outcome"):
            if name.casefold() == (getattr(spec, role) or "").casefold():
                fix = "Write `arm`" if role == "arm" else "In a missingness model write `y`"
                raise InputError(f"{model}: '{name}' is the {role}'s column. {fix} in its place.")


def _common_name(columns: Sequence[str]) -> str:
    prefix = columns[0]
    while not all(column.startswith(prefix) for column in columns):
        prefix = prefix[:-1]
    return prefix.rstrip("._- 0123456789") or "outcome"


def _is_imputed(table: Table, planned: np.ndarray, spec: DataSpec, log: Log) -> np.ndarray:
    """The rows to leave out because ADaM's DTYPE says that their value was not observed."""
    column = table.find("DTYPE")
    kinds = table.text(column) if column else np.full(len(table), None)
    # These summarise values that were observed in the visit's window.
    summaries = pd.Series(kinds, dtype=object).str.upper().isin(["AVERAGE", "MINIMUM", "MAXIMUM"])
    imputed = planned & ~pd.isna(kinds) & ~summaries.to_numpy()
    if not imputed.any():
        return imputed
    what = f"DTYPE = {', '.join(sorted_levels(kinds[imputed]))}"
    if spec.imputed_rows == "keep":
        log.warnings.append(
            f"{imputed.sum()} rows are already imputed ({what}) but are used as if observed."
        )
        return imputed & False
    log.warnings.append(
        f"{imputed.sum()} rows are already imputed ({what}), so they count as missing."
    )
    log.add(table.name, "left out", f"already imputed ({what})", imputed.sum())
    return imputed


def _refuse_duplicates(
    rows: Source, places: Ints, roster: Roster, visits: list[str], spec: DataSpec
) -> None:
    cell = rows.subject * len(visits) + places
    repeated = pd.Series(cell).duplicated()
    if repeated.any():
        row = int(np.argmax(repeated))
        first = rows.table.frame.index[np.argmax(cell == cell[row])]
        at = f" at visit {visits[places[row]]}" if spec.visit else ""
        fix = "Remove one, or choose between them with data.where."
        if not spec.visit and not spec.wide:
            fix = "Name the column of visits under data.visit."
        raise InputError(
            f"{rows.table.place(row)}: subject {roster.subjects[rows.subject[row]]}{at} is a "
            f"duplicate of row {first}. {fix}"
        )


def _required(reader: ColumnReader, name: str, key: str) -> Column:
    column = reader.read(name, key, factor=True)
    unknown = np.isnan(column.values)
    if unknown.any():
        subject = int(np.argmax(unknown))
        raise InputError(
            f"{reader.place_of(subject)}: {name} is missing for subject "
            f"{reader.roster.subjects[subject]}. Fill it in, or leave the subject out with "
            "data.where."
        )
    return _used_levels(column)


def _used_levels(column: Column) -> Column:
    if column.levels is None:
        return column
    used, codes = np.unique(column.values, return_inverse=True)
    return Column(codes.astype(float), tuple(column.levels[int(code)] for code in used))


def _arms(reader: ColumnReader, spec: DataSpec, log: Log) -> tuple[tuple[str, ...], Ints]:
    if spec.arm is None:
        return (NO_ARM,), np.zeros(reader.count, np.int64)
    column = _required(reader, spec.arm, "data.arm")
    levels, (source, name) = list(column.levels or ()), reader.sources(spec.arm, "data.arm")[0]
    if len(levels) > limits.MAX_ARMS:
        raise InputError(
            f"data.arm: {name} has {len(levels)} values, and the limit is {limits.MAX_ARMS} arms. "
            "Check the column."
        )
    if spec.control is None:
        likely = [level for level in levels if CONTROL_WORDS.search(level)] or levels
        if len(likely) > 1:
            raise InputError(
                f"the key 'data.control' is missing. Name the control arm: {', '.join(levels)}."
            )
        control = likely[0]
        log.warnings.append(
            f"data.control is not given, so '{control}' is taken as the control arm."
        )
    elif (found := source.table.label_of(name, spec.control, levels)) is None:
        raise InputError(
            f"data.control: '{spec.control}' is not an arm in {source.table.name}. "
            f"{name} holds: {', '.join(levels)}. Use one of them."
        )
    else:
        control = found
    arms = (
        control,
        *(level for level in sorted_levels(np.array(levels, object)) if level != control),
    )
    return arms, np.array([arms.index(level) for level in levels])[column.values.astype(int)]


def _baseline(reader: ColumnReader, spec: DataSpec, event: str | None) -> Floats | None:
    if spec.baseline is None:
        return None
    column = reader.complete(
        spec.baseline, reader.read(spec.baseline, "data.baseline", event is not None)
    )
    if event is None:
        return column.values
    source, name = reader.sources(spec.baseline, "data.baseline")[0]
    levels = list(column.levels or ())
    found = source.table.label_of(name, event, levels)
    if len(levels) > 1 + (found is not None):
        raise InputError(
            f"data.baseline: {name} is not on the outcome's scale, with '{event}' as the event. "
            "Recode or remove it."
        )
    return np.where(
        np.isnan(column.values), np.nan, column.values == (levels.index(found) if found else -1)
    )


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
            log.add(
                spec.name,
                "left out",
                f"{name} is missing",
                lacking[rows.subject].sum(),
                lacking.sum(),
            )
            log.warnings.append(
                f"{lacking.sum()} subjects lack {name} and are left out of every model."
            )
        kept &= ~lacking
    emptied_arms = set(range(len(panel.arms))) - set(panel.arm[kept])
    if emptied_arms:
        arm = min(emptied_arms)
        raise InputError(
            f"{spec.name}: every subject of arm {panel.arms[arm]} lacks a covariate. Supply it."
        )
    panel = panel.take(kept)
    covariates = {name: _used_levels(column) for name, column in panel.covariates.items()}
    cluster = _used_levels(panel.cluster) if panel.cluster else None
    return replace(panel, covariates=covariates, cluster=cluster), int(kept[rows.subject].sum())
