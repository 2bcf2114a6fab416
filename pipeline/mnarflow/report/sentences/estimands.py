"""The words for an estimand and its rows."""

from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.core.measures import (
    CONTRASTS,
    HAZARD_RATIO,
    MEAN,
    RANKED,
    RATIO,
    RISK_DIFFERENCE,
    RMST_DIFFERENCE,
)
from mnarflow.core.phrases import listing, visit_name
from mnarflow.core.terms import COMPOSITE, DEATH, STATED, WHILE_ON_TREATMENT
from mnarflow.report.sentences.outcome_words import endpoint, mean_words, units, units_of_difference
from mnarflow.report.words import (
    adjustment,
    arm_name,
    arm_title,
    interval_decimals,
    percent,
    quoted,
    stated,
)
from mnarflow.results.answered import Answered, answered
from mnarflow.results.results import Results


@dataclass(frozen=True, eq=False)
class Worded(Answered):
    """An estimand's rows, with the words for them."""

    @property
    def adjustment(self) -> str:
        """How its leading p-values are adjusted, in words."""
        methods = [adjustment(self.spec.multiplicity)] if self.spec.multiplicity else []
        across = self.results.across
        if across is not None and self.lead.index.isin(across.rows.index).any():
            over = "of the hypotheses" if across.graph else "across the endpoints"
            methods.append(f"{adjustment(across.method)} {over}")
        return " and ".join(methods)

    @property
    def failures(self) -> str:
        return "having met the rule" if self.is_bad_event else "non-responders"

    def decimals(self, measure: str) -> int:
        """The same in every sentence, table and figure of this estimand."""
        return self._decimals[measure]

    @cached_property
    def _decimals(self) -> dict[str, int]:
        """By measure: the leading analysis's, wherever it has the measure."""
        return {
            str(measure): interval_decimals(of_measure)
            for rows in (self.rows, self.beside_lead)
            for measure, of_measure in rows[["measure", "lower", "upper"]].groupby("measure")
        }

    @property
    def when(self) -> str:
        if (until := self.spec.until) is not None and self.results.is_timed:
            units = self.results.facts and self.results.facts.units
            time = f"{stated(until)} {units}" if units else f"time {stated(until)}"
            return f"by {time}" if self.measure == RISK_DIFFERENCE.name else f"up to {time}"
        if not self.results.has_visits:
            return self.results.words.over
        if self.spec.slope:
            return f"from {visit_name(self.visits[0])} to {visit_name(self.visits[-1])}"
        if len(self.visits) < 2 and self.ends_with_treatment:
            return f"at the last visit on treatment up to {visit_name(self.visits[0])}"
        if len(self.visits) < 2:
            return f"at {visit_name(self.visits[0])}"
        is_even = len(set(filter(None, (self.spec.visits or {}).values()))) == 1
        visits = listing(map(visit_name, self.visits), 12)
        when = f"on {'' if is_even else 'a weighted '}average over {visits}"
        return f"{when} while on treatment" if self.ends_with_treatment else when

    @property
    def ends_with_treatment(self) -> bool:
        return WHILE_ON_TREATMENT in self.spec.strategies.values()

    @property
    def has_composite_event(self) -> bool:
        """Whether any event but death has the composite strategy."""
        return any(how == COMPOSITE for name, how in self.spec.strategies.items() if name != DEATH)

    def mean(self, analysis: str) -> str:
        """What each arm's mean is, under this analysis."""
        if self.spec.responder:
            return "share of responders"
        if self.measure == HAZARD_RATIO.name:
            return "hazard of the event"
        if self.results.is_timed and self.measure == RISK_DIFFERENCE.name:
            return "risk of the event"
        mean = mean_words(self.results, analysis)
        return f"slope of the {mean}" if self.spec.slope else mean

    def units(self, row: Any) -> str:
        if self.measure == RMST_DIFFERENCE.name and self.results.facts:
            return f" {self.results.facts.units or ''}".rstrip()
        words = units if row.measure == MEAN.name else units_of_difference
        measured_in = "" if self.spec.responder else words(self.results, row.analysis)
        return f"{measured_in} per unit of time" if self.spec.slope else measured_in

    def arms(self, row: Any) -> tuple[str, str]:
        """The two sides of a contrast."""
        if row.arm != STATED or self.spec.contrast is None:
            return arm_name(row.arm), arm_name(self.control)
        sides = [
            " + ".join(
                f"{sign * weight:g} × {arm_name(arm)}".removeprefix("1 × ")
                for arm, weight in self.spec.contrast.items()
                if sign * weight > 0
            )
            for sign in (1, -1)
        ]
        return sides[0], sides[1]

    def summary(self, row: Any) -> str:
        """A row's measure and what it is of, with no arms."""
        if (contrast := CONTRASTS.get(row.measure)) is None:
            return f"the {self.mean(row.analysis)}"
        if contrast.is_ratio or not contrast.of_means:
            what = "response" if self.spec.responder else endpoint(self.results, row.analysis)
            if (
                contrast.name in RANKED
                and self.deaths
                and self.death_strategy(row.analysis) == COMPOSITE
            ):
                what = f"survival and then {what}"
            if contrast is RATIO:
                what = what.removeprefix("log(").removesuffix(")")
                what += ", per unit of time," if self.spec.slope else ""
            return f"the {contrast.words} for {what}"
        mean = self.mean(row.analysis)
        return f"the difference in {mean if mean.startswith('mean') else f'the {mean}'}"

    @property
    def how_counted(self) -> str:
        """What a title must add to its quantity, if the dropouts are not imputed."""
        if self.spec.dropouts == "non_responders":
            counted_as = self.failures if self.is_bad_event else "a non-responder"
            return f", with every dropout counted as {counted_as}"
        return ""

    def within(self, subgroup: str) -> str:
        return f"where {quoted(self.spec.by or '')} is “{subgroup}”"

    def quantity(self, row: Any) -> str:
        where = f" {self.within(row.subgroup)}" if row.subgroup else ""
        if row.measure not in CONTRASTS:
            return self.summary(row) + where
        treated, control = self.arms(row)
        if CONTRASTS[row.measure].of is np.subtract:
            return f"{self.summary(row)} between {treated} and {control}{where}"
        return f"{self.summary(row)} on {treated} against {control}{where}"


@lru_cache(maxsize=1)  # Every section of a report asks.
def worded(results: Results) -> list[Worded]:
    return list(map(in_words, answered(results)))


def in_words(estimand: Answered) -> Worded:
    return Worded(*(getattr(estimand, each.name) for each in fields(Answered)))


def what_is_tested(row: Any) -> str:
    """A table's note on what its p-values test, unless that is no effect at 5%."""
    if row.measure not in CONTRASTS:
        return ""
    one_side, both_sides = percent((1 - row.level) / 2), percent(1 - row.level)
    if not pd.isna(getattr(row, "null_upper", np.nan)):
        limits = f"{stated(row.null)} and {stated(row.null_upper)}"
        return f"Equivalence between {limits} is tested, by a one-sided p at {one_side}."
    if row.null != CONTRASTS[row.measure].null:
        return f"The margin of {stated(row.null)} is tested, by a two-sided p at {both_sides}."
    return "" if row.level == 0.95 else f"Tests are two-sided, at {both_sides}."


def effects_of(results: Results, rows: pd.DataFrame) -> list[str]:
    """Each row's arm, with its estimand if there are several, and any subgroup."""
    specs, effects = {each.name: each.spec for each in results.questions}, []
    for row in rows.itertuples():
        title = specs[row.estimand].title if len(specs) > 1 and row.estimand else ""
        effects.append(", ".join(filter(None, [title, arm_title(row.arm), row.subgroup])))
    return effects
