"""What the report knows of the trial itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from mnarflow.data.tables.doubts import CHECK

MISSING_AT_RANDOM = (
    "Missing at random (MAR) means that those who left would have gone on like those in their arm "
    "who stayed and had the same history. No analysis of the observed data can tell whether that "
    "is so, or whether leaving depended on the outcome that went unrecorded (missing not at "
    "random, MNAR)."
)


@dataclass(frozen=True)
class ResponseWords:
    """`over` says when a response with no visits is measured. `left` is said of its dropouts.

    `at_random` names the usual assumption about them, and `meaning` explains it.
    """

    over: str = ""
    left: str = "dropped out, with no value at the last visit"
    nobody_left: str = "Nobody dropped out."
    at_random: str = "missing at random"
    meaning: str = MISSING_AT_RANDOM


@dataclass(frozen=True, eq=False)
class TrialFacts:
    """`outcome` is the label of its `column`, and `event` what a binary outcome's 1 stands for.

    `spread` is the SD of all values. `arms` have their sizes, and `deaths` counts by visit those
    who died before it. `tables` are the response's own description. `events` counts those that
    the config declares.
    """

    source: str
    where: str | None
    words: ResponseWords
    outcome: str
    column: str
    units: str | None
    event: str | None
    spread: float
    arms: Mapping[str, int]
    times: Mapping[str, float]
    has_exposure: bool
    deaths: Mapping[str, int]
    dropouts: pd.DataFrame
    observed: pd.DataFrame
    reasons: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    events: pd.DataFrame = field(default_factory=pd.DataFrame)
    dummy_arms: bool = False
    set_aside: int = 0
    """The values that were recorded, and that a fit which came without its run does not have."""
    parameter: str = ""
    """Its PARAMCD, if the file has one."""
    titles: Mapping[str, str] = field(default_factory=dict)
    """The labels that the files give their columns."""

    @property
    def visits(self) -> list[str]:
        return list(self.times)

    @property
    def outcome_words(self) -> str:
        return f"{self.outcome} ({self.units})" if self.units else self.outcome


def recoded_parameter(code: str) -> str:
    """The PARAMCD of an outcome that was transformed or recoded, and so is not the file's."""
    return f"T{code}"


def without_particulars(log: pd.DataFrame) -> pd.DataFrame:
    """The cleaning log as a report may show it, with no subject, row or value."""
    return log[log["action"] != CHECK]
