"""Read arms, clusters and covariates: columns that describe a subject, or a subject at a visit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mnarflow.config.data_spec import BASELINE, DataSpec
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.phrases import counted
from mnarflow.core.thresholds import LEAST_SHOWN
from mnarflow.core.types import Floats, Ints
from mnarflow.data.outcome_values import warn_of_codes
from mnarflow.data.outliers import outlier_warnings
from mnarflow.data.panel import Column
from mnarflow.data.roster import Log, Roster
from mnarflow.data.tables import adam
from mnarflow.data.tables.column_types import is_factor
from mnarflow.data.tables.labels import alike_labels, codes_of, one_spelling, sorted_levels
from mnarflow.data.tables.missing_labels import refuse_labelled_missing
from mnarflow.data.tables.source import Source
from mnarflow.data.tables.table import NA

_MOST_COMPARED = 100


class ColumnReader:
    """`visit` is the place in the schedule of each row of the main file, or −1."""

    def __init__(
        self, roster: Roster, visit: Ints, visits: Sequence[str], spec: DataSpec, log: Log
    ) -> None:
        self.roster, self.visit, self.visits, self.spec, self.log = roster, visit, visits, spec, log
        self.count = len(roster.subjects)
        self.filled: list[str] = []

    def sources(self, name: str, key: str) -> list[tuple[Source, str]]:
        """Each set of rows that has the column, those of the analysis first."""
        main, extra = self.roster.main, self.roster.extra
        found = [(main, column) for column in [main.table.find(name)] if column]
        if found and self.roster.conditions:
            is_measured = name == BASELINE and bool(self.spec.baseline_visit)
            found.append((self.roster.spare_rows(found[0][1], is_measured), found[0][1]))
        if extra is not None:
            other_name = adam.subject_level_name(name, main.table)
            column = extra.table.find(name) or extra.table.find(other_name)
            found += [(extra, column)] if column else []
        if not found:
            known = [c for source in (main, extra) if source for c in source.table.columns]
            fix, visit = suggestion(name, known), main.table.find(self.spec.visit or "")
            if name == BASELINE and visit:
                fix = (
                    "To make it from the outcome at one visit, name that under data.baseline_visit."
                )
            every_row = self.roster.unfiltered.table
            if key == "data.baseline" and visit and name in every_row.text(visit):
                fix = "It is a visit, so name it under data.baseline_visit."
            raise InputError(f"{key}: {main.table.name} has no column '{name}'. {fix}")
        return found

    def covariate(self, name: str, key: str, is_made_factor: bool) -> Column:
        """Read a covariate. If the formulas make it a factor, nothing is said of its numbers."""
        source, column = self.sources(name, key)[0]
        warnings = [] if is_made_factor else self.log.warnings
        factor = is_factor(source.table, column, self.spec, warnings)
        read = self.read(name, key, factor, may_vary=self.spec.time is None)
        if read.levels is not None and len(read.levels) <= _MOST_COMPARED:
            self.log.warnings += [
                f"{name} has the levels '{first}' and '{second}'. If one is a slip, correct it."
                for first, second in alike_labels(read.levels)
            ]
        elif read.levels is None:
            values = source.table.numbers(column)
            warn_of_codes(values, name, warnings)
            warnings += outlier_warnings(name, values, values, source.table.place)
        return self.complete(name, read)

    def read(
        self,
        name: str,
        key: str,
        factor: bool,
        may_vary: bool = False,
        sources: list[tuple[Source, str]] | None = None,
    ) -> Column:
        sources, levels = sources or self.sources(name, key), None
        if factor:
            texts = [source.table.text(column, may_vary) for source, column in sources]
            joined = one_spelling(np.concatenate(texts), name, self.log.warnings)
            levels = self._levels(name, sources[0], joined)
            codes = codes_of(joined, levels)
            ends = np.cumsum([*map(len, texts)])
            values = np.split(np.where(codes < 0, np.nan, codes), ends[:-1])
        else:
            for source, column in sources:
                refuse_labelled_missing(source.table, column, self.spec)
            values = [source.table.numbers(column) for source, column in sources]
        result = np.full(self.count, np.nan)
        for (source, column), by_row in zip(sources, values, strict=True):
            first = self._first_values(source, by_row)
            differs = ~np.isnan(by_row) & (by_row != first[source.subject])
            if differs.any() and may_vary:
                return Column(self._by_visit(name, by_row), levels)
            result = np.where(np.isnan(result), first, result)
            conflicts = ~np.isnan(by_row) & (by_row != result[source.subject])
            if conflicts.any():
                row = int(np.argmax(conflicts))
                subject = source.subject[row]
                pair = by_row[row], result[subject]
                both = [levels[int(value)] if levels else f"{value:g}" for value in pair]
                raise InputError(
                    f"{source.table.place(row)}: subject {self.roster.subjects[subject]} "
                    f"has {column} '{both[0]}' here and '{both[1]}' elsewhere. {key} takes one "
                    "value for each subject. Correct the row."
                )
        return Column(result, levels)

    def _levels(self, name: str, first: tuple[Source, str], texts: np.ndarray) -> tuple[str, ...]:
        table, column = first[0].table, first[1]
        levels = sorted_levels(texts)
        stated = next(
            (v for k, v in self.spec.factors.items() if k.casefold() == name.casefold()), ()
        )
        leading = [table.label_of(column, level, levels) for level in stated]
        for level, found in zip(stated, leading, strict=True):
            if found is None:
                raise InputError(
                    f"data.factors.{name}: there is no level '{level}'. {suggestion(level, levels)}"
                )
        in_file = table.factors.get(column) or list(table.labels.get(column, {}).values())
        return tuple(
            level for level in dict.fromkeys([*leading, *in_file, *levels]) if level in set(levels)
        )

    def _first_values(self, source: Source, values: Floats) -> Floats:
        """Each subject's commonest value, so that the odd row is the one that gets named."""
        first, is_given = np.full(self.count, np.nan), ~np.isnan(values)
        first[source.subject[is_given]] = values[is_given]
        if (first[source.subject] == values)[is_given].all():
            return first
        pairs = pd.DataFrame({"subject": source.subject, "value": values}).dropna()
        common = pairs.value_counts(sort=False).sort_values(kind="stable").reset_index()
        first[common["subject"].to_numpy(int)] = common["value"].to_numpy()
        return first

    def _by_visit(self, name: str, values: Floats) -> Floats:
        table, planned = np.full((self.count, len(self.visits)), np.nan), self.visit >= 0
        table[self.roster.main.subject[planned], self.visit[planned]] = values[planned]
        self.log.warnings.append(
            f"{name} changes within subjects, so it is a time-varying covariate."
        )
        if self.spec.time_varying == "carry_forward":
            filled = pd.DataFrame(table).ffill(axis=1).to_numpy()
            carried = np.isnan(table) & ~np.isnan(filled)
            rows, subjects = carried.sum(), carried.any(axis=1).sum()
            self.log.add(self.spec.name, "filled", f"{name} carried forward", rows, subjects)
            table = filled
        if np.isnan(table).any():
            subject, visit = np.argwhere(np.isnan(table))[0]
            raise InputError(
                f"{self.spec.name}: {name} changes over time and is unknown for subject "
                f"{self.roster.subjects[subject]} at visit {self.visits[visit]}. A covariate is "
                "needed at missed visits too. Use its baseline value, or correct it if it should "
                "not change. A value from after randomisation can bias the effect of the treatment."
            )
        return table

    def place_of(self, subject: int) -> str:
        for source in (self.roster.main, self.roster.unfiltered, self.roster.extra):
            if source is not None and (source.subject == subject).any():
                return source.table.place(np.argmax(source.subject == subject))
        return self.spec.name

    def complete(self, name: str, column: Column) -> Column:
        """Deal with subjects who lack a baseline value. Those to be dropped keep their NaN."""
        lacking = np.flatnonzero(np.isnan(column.values).reshape(self.count, -1).any(axis=1))
        if not lacking.size:
            return column
        hint = ""
        if column.levels and any(
            (rows.table.frame[c] == NA).any() for rows, c in self.sources(name, name)
        ):
            hint = f" If NA is one of its levels, write data.factors: {{{name}: [NA]}}."
            self.log.warnings.append(f"In {name}, NA is taken to mean missing.{hint}")
        if self.spec.missing_covariates == "drop":
            return column
        if self.spec.missing_covariates == "error" or lacking.size == self.count:
            raise InputError(
                f"{self.place_of(lacking[0])}: {name} is missing for subject "
                f"{self.roster.subjects[lacking[0]]} ({lacking.size} of {self.count} subjects lack "
                "it). Supply it, or set data.missing_covariates to `fill` (the mean or the "
                f"commonest level of all arms) or to `drop`.{hint}"
            )
        self.filled.append(name)
        known = np.delete(column.values, lacking)
        value = float(np.bincount(known.astype(int)).argmax() if column.levels else known.mean())
        shown = f"'{column.levels[int(value)]}'" if column.levels else f"its mean, {value:.4g}"
        if known.size < LEAST_SHOWN:
            shown = "its commonest level" if column.levels else "its mean"
        self.log.add(self.spec.name, "filled", f"missing {name} set to {shown}", 0, lacking.size)
        self.log.warnings.append(
            f"{name} is missing for {counted(lacking.size, 'subject')} and is set to {shown}."
        )
        return Column(np.where(np.isnan(column.values), value, column.values), column.levels)

    def required(self, name: str, key: str) -> Column:
        column = self.read(name, key, factor=True)
        unknown = np.isnan(column.values)
        if unknown.any():
            subject = int(np.argmax(unknown))
            raise InputError(
                f"{self.place_of(subject)}: {name} is missing for subject "
                f"{self.roster.subjects[subject]}. Fill it in, or leave the subject out with "
                "data.where."
            )
        return column.with_used_levels()
