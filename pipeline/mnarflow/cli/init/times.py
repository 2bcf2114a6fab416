"""Guesses for ADTTE, the ADaM file of times to an event."""

from mnarflow.cli.init.columns import Columns, guess_arm
from mnarflow.cli.init.guess import Guesses
from mnarflow.cli.init.model import MODEL
from mnarflow.config.data_spec import ADAM_STATUS
from mnarflow.core.terms import TIME_TO_EVENT
from mnarflow.data.tables.table import Table

_REASONS = ("DCSREAS", "DCDECOD", "DCREASCD", "CNSDTDSC", "EVNTDESC")
SECTIONS = [
    "",
    "# With no `estimands`, it asks for the hazard ratio.",
    "# estimands:",
    "#   hazard: {measure: hazard_ratio}",
    "#   months: {measure: rmst_difference, until: 12} # in the units of AVAL",
    "",
    "# With no `sensitivity`, the report has the usual analysis and, given a planned follow-up, a",
    "# tipping analysis.",
    "# sensitivity:",
    "#   observed: {model: main--ignorable, method: mar}",
    "#   j2r: {model: main--ignorable, method: jump_to_reference}",
    "#   tipping: {model: main--ignorable, method: delta}",
]
PLANNED = (
    "  # planned_exposure: 24 # or a column: the follow-up that was planned, in the units of AVAL"
)


def is_adtte(table: Table) -> bool:
    return bool(table.find(ADAM_STATUS) and table.find("AVAL"))


def guess_times(columns: Columns, extra: Columns | None, guesses: Guesses) -> None:
    if subject := columns.table.find("USUBJID"):
        guesses.add("data.subject", subject, "by its name")
    guess_arm(columns, extra, guesses)
    guesses.add("data.outcome", columns.table.find("AVAL"), "the time")
    guesses.add(
        "data.status", columns.table.find(ADAM_STATUS), "0 is an event, and the rest are censored"
    )
    tables = [each.table for each in (columns, extra) if each is not None]
    if reasons := [column for name in _REASONS for table in tables if (column := table.find(name))]:
        guesses.add("data.reason", reasons[0], "it says why a subject was censored")
    guesses.add(f"{MODEL}.family", TIME_TO_EVENT, f"the file has {ADAM_STATUS}")
    guesses.add(f"{MODEL}.mean", "arm" if guesses.data("arm") else "1", "no covariate")
    if guesses.data("arm"):
        guesses.add(
            f"{MODEL}.hazard_by", "arm", "so that imputing does not force proportional hazards"
        )
