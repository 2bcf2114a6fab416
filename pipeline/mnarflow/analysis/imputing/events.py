"""Intercurrent events: from which visit each subject is affected, and under which strategy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mnarflow.analysis.imputing.rules import REFERENCE_BASED, RETURN_TO_BASELINE
from mnarflow.core.findings import Finding, HasFindings
from mnarflow.core.phrases import counted
from mnarflow.core.terms import HYPOTHETICAL
from mnarflow.core.types import Bools, Ints
from mnarflow.data.panel import Panel

NOT_IMPUTED = ("while_alive", "composite")
STRATEGIES = ("mar", "hypothetical", *REFERENCE_BASED, RETURN_TO_BASELINE, *NOT_IMPUTED)

EVENT_KEYS = ("events", "strategies", "worst", "impute_after_death")
"""The keys of an analysis that describe its events."""


class Declared(NamedTuple):
    """By event and by reason, `having` is the first visit that it affects in each subject.

    Of the events with which the analysis is `concerned`, it takes the `policies` as such.
    """

    having: Mapping[str, Ints]
    off_from: Ints
    concerned: frozenset[str]
    policies: frozenset[str]


@dataclass(frozen=True, eq=False)
class Events(HasFindings):
    """By subject. One with no event has `start` past the last visit and empty labels.

    `worst` is the outcome that the composite strategy assigns. `findings` are on how the events
    were read. Events that are picked from those that the trial declares have a `declared` part.
    """

    start: Ints
    reason: np.ndarray
    strategy: np.ndarray
    died: Bools
    worst: float = np.nan
    findings: Sequence[Finding] = ()
    declared: Declared | None = None

    def take(self, subjects: Bools) -> "Events":
        taken = replace(self, start=self.start[subjects], reason=self.reason[subjects])
        return replace(taken, strategy=self.strategy[subjects], died=self.died[subjects])

    @property
    def reasons(self) -> list[str]:
        """Those that a delta may be confined to."""
        return list(self.declared.having) if self.declared else sorted({*self.reason} - {""})

    def cells_with(self, panel: Panel, reasons: Sequence[str]) -> Bools:
        """A subject may have several declared events, so each counts only from its own visit."""
        if self.declared is None:
            return np.isin(self.reason, reasons)[:, None] & np.ones(panel.y.shape, bool)
        first = np.min([self.declared.having[reason] for reason in reasons], axis=0)
        return np.asarray(np.arange(len(panel.visits)) >= first[:, None])

    def off_from(self, panel: Panel) -> Ints:
        """The first visit off treatment under a treatment policy, or past the last."""
        if self.declared is not None:
            return self.declared.off_from
        is_policy = np.isin(self.strategy, ("mar", RETURN_TO_BASELINE))
        return np.where(is_policy, self.start, len(panel.visits))

    def redefined_cells(self, panel: Panel) -> dict[str, Bools]:
        """By strategy, the cells at which these events ask another question than the estimand."""
        cells = {name: self.cells(panel, name) for name in NOT_IMPUTED}
        cells[HYPOTHETICAL] = self.cells(panel, HYPOTHETICAL) & panel.observed
        alive = ~self.died[:, None]  # Deaths have a strategy of their own.
        return {name: marked & alive for name, marked in cells.items() if (marked & alive).any()}

    def table(self, panel: Panel) -> pd.DataFrame:
        """One row for each subject who has an event, as a file of events has them."""
        listed = np.flatnonzero(self.strategy != "")
        return pd.DataFrame(
            {
                "subject": np.array(panel.subjects)[listed],
                "arm": np.array(panel.arms)[panel.arm[listed]],
                "visit": np.array(panel.visits)[self.start[listed]],
                "reason": self.reason[listed],
                "strategy": self.strategy[listed],
            }
        )

    def cells(self, panel: Panel, *strategies: str) -> Bools:
        """The cells from the event on, of subjects under these strategies."""
        affected = np.arange(len(panel.visits)) >= self.start[:, None]
        return affected & np.isin(self.strategy, strategies)[:, None]

    def reference_based(self, panel: Panel) -> Bools:
        return self.cells(panel, *REFERENCE_BASED)

    def under_mar(self) -> "Events":
        """The same events, with MAR in place of each strategy that imputes otherwise."""
        departs = np.isin(self.strategy, [*REFERENCE_BASED, RETURN_TO_BASELINE])
        strategy = np.where(departs, "mar", self.strategy)
        return replace(self, strategy=strategy)

    def described(self, panel: Panel) -> list[str]:
        """A sentence or two on each reason and strategy."""
        sentences = []
        for reason, strategy in sorted(set(zip(self.reason, self.strategy, strict=True))):
            if not strategy:
                continue
            subjects = (self.reason == reason) & (self.strategy == strategy)
            named = "treatment policy" if strategy == "mar" else strategy.replace("_", " ")
            text = f"{reason or 'No reason given'} ({counted(subjects.sum(), 'subject')}): {named}."
            if seen := int((self.cells(panel, strategy) & panel.observed)[subjects].sum()):
                fate = "left out of" if strategy in ("hypothetical", *NOT_IMPUTED) else "kept in"
                text += f" The {counted(seen, 'value')} observed after the event"
                text += f" {'is' if seen == 1 else 'are'} {fate} the analysis."
            sentences.append(text)
        return sentences


def events_of_dropout(
    panel: Panel, method: str, listed: Events | None, arms: Sequence[str] | None = None
) -> Events:
    """The `listed` events, and one for every other dropout: `method`, or outside `arms` MAR."""
    start, count = panel.dropout_visit, len(panel.subjects)
    follows = np.isin(np.array(panel.arms)[panel.arm], arms or panel.arms)
    strategy = np.where(start < len(panel.visits), np.where(follows, method, "mar"), "")
    if listed is None:
        return Events(start, np.full(count, ""), strategy, np.zeros(count, bool))
    is_listed = listed.strategy != ""
    start = np.where(is_listed, listed.start, start)
    strategy = np.where(is_listed, listed.strategy, strategy)
    return replace(listed, start=start, strategy=strategy)
