"""Read arms, clusters and covariates: columns that describe a subject, or a subject at a visit."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mnarflow.config.data_spec import DataSpec
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.types import Floats, Ints
from mnarflow.data.labels import codes_of, one_spelling, sorted_levels
from mnarflow.data.outcome_values import warn_of_codes
from mnarflow.data.outliers import outlier_warnings
from mnarflow.data.panel import Column
from mnarflow.data.roster import Log, Roster, Source

# In ADaM, the subject-level file's names for the treatment columns of the others.
_SUBJECT_LEVEL_NAMES = {"TRTP": "TRT01P", "TRTA": "TRT01A", "TRTPN": "TRT01PN", "TRTAN": "TRT01AN"}


class ColumnReader:
    """`visit` is the place in the schedule of each row of the main file, or −1."""

    def __init__(
        self, roster: Roster, visit: Ints, visits: Sequence[str], spec: DataSpec, log: Log
    ) -> None:
        self.roster, self.visit, self.visits, self.spec, self.log = roster, visit, visits, spec, log
        self.count = len(roster.subjects)

    def sources(self, name: str, key: str) -> list[tuple[Source, str]]:
        """Each file that has the column, the main one first."""
        main, extra = self.roster.main, self.roster.extra
        found = [(main, column) for column in [main.table.find(name)] if column]
        if extra is not None:
            column = extra.table.find(name) or extra.table.find(
                _SUBJECT_LEVEL_NAMES.get(name.upper(), name)
            )
            found += [(extra, column)] if column else []
        if not found:
            known = [c for source in (main, extra) if source for c in source.table.frame.columns]
            raise InputError(
                f"{key}: {main.table.name} has no column '{name}'. {suggestion(name, known)}"
            )
        return found

    def is_factor(self, name: str, key: str) -> bool:
        source, column = self.sources(name, key)[0]
        if name.casefold() in map(str.casefold, self.spec.factors) or column in source.table.orders:
            return True
        if source.table.share_numeric(column) <= 0.5:
            return True
        levels = sorted_levels(source.table.text(column, True, labelled=False))
        if levels and set(levels) <= set(source.table.labels.get(column, ())):
            return True
        if coded := [level for level in levels if re.fullmatch(r"0\d+", level)]:
            self.log.warnings.append(
                f"{name} has codes such as {coded[0]}, so it is taken as a factor."
            )
        return bool(coded)

    def read(self, name: str, key: str, factor: bool, may_vary: bool = False) -> Column:
        sources, levels = self.sources(name, key), None
        if factor:
            texts = [source.table.text(column, may_vary) for source, column in sources]
            joined = one_spelling(np.concatenate(texts), name, self.log.warnings)
            levels = self._levels(name, sources[0], joined)
            codes = codes_of(joined, levels)
            values = np.split(np.where(codes < 0, np.nan, codes), [len(texts[0])])[: len(texts)]
        else:
            values = [source.table.numbers(column) for source, column in sources]
            warn_of_codes(values[0], name, self.log.warnings)
            place = sources[0][0].table.place
            self.log.warnings += outlier_warnings(name, values[0], values[0], place)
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
                both = [
                    levels[int(v)] if levels else f"{v:g}"
                    for v in (by_row[row], result[source.subject[row]])
                ]
                raise InputError(
                    f"{source.table.place(row)}: subject "
                    f"{self.roster.subjects[source.subject[row]]} "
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
        in_file = table.orders.get(column) or list(table.labels.get(column, {}).values())
        return tuple(
            level for level in dict.fromkeys([*leading, *in_file, *levels]) if level in set(levels)
        )

    def _first_values(self, source: Source, values: Floats) -> Floats:
        """Each subject's commonest value, so that the odd row is the one that gets named."""
        pairs = pd.DataFrame({"subject": source.subject, "value": values}).dropna()
        common = pairs.value_counts(sort=False).sort_values(kind="stable").reset_index()
        first = np.full(self.count, np.nan)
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
            self.log.add(
                self.spec.name,
                "filled",
                f"{name} carried forward",
                carried.sum(),
                carried.any(axis=1).sum(),
            )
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
        for source in (self.roster.main, self.roster.extra):
            if source is not None and (source.subject == subject).any():
                return source.table.place(np.argmax(source.subject == subject))
        return self.spec.name

    def complete(self, name: str, column: Column) -> Column:
        """Deal with subjects who lack a baseline value. Those to be dropped keep their NaN."""
        lacking = np.flatnonzero(np.isnan(column.values).reshape(self.count, -1).any(axis=1))
        if not lacking.size or self.spec.missing_covariates == "drop":
            return column
        if self.spec.missing_covariates == "error" or lacking.size == self.count:
            raise InputError(
                f"{self.place_of(lacking[0])}: {name} is missing for subject "
                f"{self.roster.subjects[lacking[0]]} ({lacking.size} of {self.count} subjects lack "
                "it). Supply it, or set data.missing_covariates to `fill` (the mean or the "
                "commonest level of all arms) or to `drop`."
            )
        known = np.delete(column.values, lacking)
        value = float(np.bincount(known.astype(int)).argmax() if column.levels else known.mean())
        shown = f"'{column.levels[int(value)]}'" if column.levels else f"its mean, {value:.4g}"
        self.log.add(self.spec.name, "filled", f"missing {name} set to {shown}", 0, lacking.size)
        self.log.warnings.append(
            f"{name} is missing for {lacking.size} subjects and is set to {shown}."
        )
        return Column(np.where(np.isnan(column.values), value, column.values), column.levels)
