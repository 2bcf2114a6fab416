"""Find any record of deaths, and ask how they count. No strategy is ever guessed."""

import re
from collections.abc import Sequence
from pathlib import Path

from mnarflow.cli.init.columns import usable_columns
from mnarflow.cli.init.guess import Guesses
from mnarflow.core.errors import InputError
from mnarflow.data.clean import load_trial
from mnarflow.data.history.deaths import USUAL_COLUMNS, is_death
from mnarflow.data.tables.labels import sorted_levels
from mnarflow.data.tables.needs import Needs
from mnarflow.data.tables.table import Table

KEY = "estimands.primary.strategies"
SECTION = [
    "",
    "# Some subjects died. State how their later visits count, with one of these three lines.",
    "# estimands:",
    "#   primary: {strategies: {death: hypothetical}} # imputed, as if they had lived",
    "#   primary: {strategies: {death: composite}, worst: VALUE} # they have the worst outcome",
    "#   primary: {strategies: {death: while_alive}} # left out, so not a randomised comparison",
]
_OF_DEATH = re.compile(
    r"(death|died|dead|deceased)[ ._]?(date|day|dt|dy|flag|fl)?|(date|day)[ ._]?(of[ ._]?)?death",
    re.IGNORECASE,
)
_OF_SURVIVAL = re.compile(r"surv|mortal|vital[ ._]?stat|alive|death|died|dead\b", re.IGNORECASE)
_OF_LEAVING = re.compile(r"reas|discont|withdr|dispos|status", re.IGNORECASE)


def guess_deaths(tables: Sequence[Table], folder: Path, guesses: Guesses) -> None:
    has_record, hints = False, []
    for table in tables:
        for name in [name for name in usable_columns(table) if name not in guesses.columns_taken]:
            if name.upper() in USUAL_COLUMNS:
                has_record = True
            elif _OF_DEATH.fullmatch(name) and not guesses.data("death"):
                question = f"Is {name} each death's date or study day, or a flag of who died?"
                guesses.add("data.death", name, "by its name", question)
            elif _gives_deaths(table, name) and not guesses.data("reason"):
                guesses.add("data.reason", name, "some of its reasons are deaths")
            elif _OF_SURVIVAL.search(name):
                hints.append(name)
    has_record |= bool(guesses.data("death") or guesses.data("reason"))
    if hints and not has_record:
        guesses.unsure["data.death"] = (
            f"Does {hints[0]} say who died? Then make it a flag, or a date or study day that is "
            "empty for survivors, and name it here. Otherwise the dead count as dropouts."
        )
    if has_record and _someone_may_have_died(folder, guesses):
        guesses.unsure[KEY] = (
            "Some subjects died before the last visit. Are they to be imputed as if they had lived "
            "(hypothetical), given the worst outcome (composite), or left out (while_alive)?"
        )


def _gives_deaths(table: Table, name: str) -> bool:
    return bool(_OF_LEAVING.search(name)) and any(map(is_death, sorted_levels(table.text(name))))


def _someone_may_have_died(folder: Path, guesses: Guesses) -> bool:
    """Whether anyone died before the last visit. True if the guesses cannot yet read the data."""
    try:
        return load_trial(guesses.data_spec(folder), Needs({}, [])).panel.death is not None
    except InputError:
        return True
