"""Which of a file's columns are read."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from mnarflow.config.data_spec import DataSpec
from mnarflow.data.tables import adam
from mnarflow.data.tables.needs import Needs
from mnarflow.data.tables.row_filter import RowFilter
from mnarflow.data.tables.source import CENTRE
from mnarflow.data.tables.table import tidy

_UNDERSTOOD = re.compile(
    r"USUBJID|A?VISIT|AVISITN|ABLFL|DTYPE|PARAM(CD)?|AVAL[CU]|BASETYPE|APERIOD|TRT(\d\d)?[PA]N?"
    r"|ADY|ADTM?|AWTARGET|AWU|RANDDT|TRTSDT|TRTED[TY]|DTH(DT|DY|DTC|FL)|DCSREAS|DCDECOD|DCREASCD"
    rf"|redcap_repeat_instrument|{CENTRE.pattern}",
    re.IGNORECASE,
)
"""The columns that mean something without being named in the config."""


@dataclass(frozen=True)
class Wanted:
    """The names in `header` help to find the table. With no `columns`, every one is read."""

    header: Sequence[str] = ()
    columns: Collection[str] | None = None

    def keeps(self, name: str) -> bool:
        name = tidy(name)
        if self.columns is None or not name.isascii():  # Its encoding may still be mended.
            return True
        return name.casefold() in self.columns or bool(_UNDERSTOOD.fullmatch(name))

    def found_in(self, cells: Sequence[str]) -> int:
        """How many of the header's names are among these cells."""
        return len({tidy(cell).casefold() for cell in cells} & set(map(str.casefold, self.header)))

    def are_in(self, cells: Sequence[str]) -> bool:
        return self.found_in(cells) > len(self.header) / 2


def wanted_by(spec: DataSpec, needs: Needs) -> Wanted:
    arm = None if spec.blind else spec.arm
    header = [name for name in (*spec.subject, spec.visit, arm, *spec.outcome_columns) if name]
    named = [*header, *needs.covariates, *needs.records, spec.baseline, spec.cluster, spec.exposure]
    named += [spec.reason, spec.death, spec.status, spec.windows.column if spec.windows else None]
    if isinstance(spec.planned_exposure, str):
        named.append(spec.planned_exposure)
    if spec.visit:
        named += [f"{spec.visit}N", f"{spec.visit}NUM"]
    if adam.CRITERION.fullmatch(spec.outcome or ""):
        named.append("AVAL")
    if spec.where:
        named += RowFilter(spec.where).columns
    named += [spec.time, spec.follow_up, *(spec.strata or ())]
    for event in spec.events:
        named += [event.start, event.day]
        if event.file is None:
            named += [event.at, event.visit, event.reason]
            named += RowFilter(event.where, f"{event.key}.where").columns if event.where else ()
    return Wanted(header, {tidy(name).casefold() for name in named if name})
