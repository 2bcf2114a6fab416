"""Each estimand's rows of `estimates.csv`: which of them leads, and which are set beside it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.core.measures import COEFFICIENT, CONTRASTS, INTERACTION
from mnarflow.core.terms import COMPOSITE, DEATH, HYPOTHETICAL, PRIOR, WHILE_ALIVE
from mnarflow.data.history.deaths import is_death
from mnarflow.inference.outline import deaths_recorded
from mnarflow.results.cautions import limit_cautions
from mnarflow.results.estimand import Account, Estimand
from mnarflow.results.estimates import is_contrast, of_contrast
from mnarflow.results.results import Results
from mnarflow.results.scenarios import Setting

MOST_SCENARIOS = 12
"""A grid with more is shown by its map, and elsewhere only by its starting point."""
_MOST_STATED = 3


@dataclass(frozen=True, eq=False)
class Answered:
    """One estimand. `rows` are all of its own, and `visits` those that it is of."""

    spec: EstimandSpec
    rows: pd.DataFrame
    results: Results
    visits: tuple[str, ...]
    measure: str | None = None
    better: str | None = None

    @property
    def asked(self) -> Estimand | None:
        """None for the one estimand of a config that lists none."""
        return next((each for each in self.results.questions if each.name == self.spec.name), None)

    @property
    def control(self) -> str:
        return self.asked.arms[0] if self.asked else str(self.rows["arm"].iloc[0])

    @property
    def primary(self) -> str | None:
        """The analysis that the config makes its primary one, if any."""
        settings = self.results.settings
        return self.asked.primary(settings) if self.asked else settings.get("primary")

    @property
    def account(self) -> Account | None:
        return self.asked.account if self.asked else None

    @cached_property
    def headline(self) -> pd.DataFrame:
        """Each analysis's contrasts on the measure that it is judged by; with one arm, means."""
        rows = self.rows[~self.rows["measure"].isin([INTERACTION.name, COEFFICIENT.name])]
        rows = rows[is_contrast(rows)] if is_contrast(rows).any() else rows
        first = rows.groupby("analysis")["measure"].transform("first")
        return rows[rows["measure"] == (self.measure or first)]

    @cached_property
    def lead(self) -> pd.DataFrame:
        """The primary analysis's headline, or if it has none the first analysis's that has.

        Of several scenarios it takes a prior's, or else the one nearest to no departure.
        """
        rows, results = self.headline, self.results
        names, wanted = list(rows["analysis"].unique()), [self.primary]
        if models := [results.by_id[name] for name in names if name in results.by_id]:
            wanted.append(results.model_for(self.primary, models).id)
        rows = rows[rows["analysis"] == next(name for name in (*wanted, *names) if name in names)]
        distance = self.from_start(rows).mask(rows["scenario"] == PRIOR, -1)
        # Of scenarios that are as near, the least significant leads, wherever it is listed.
        nearest = rows[np.isclose(distance, distance.min())]
        return rows[rows["scenario"] == nearest["scenario"][nearest["p_value"].fillna(0).idxmax()]]

    def from_start(self, rows: pd.DataFrame) -> pd.Series:
        """How far each scenario is from where its analysis starts, which is no departure.

        With no delta a reference-based method favours a conclusion against a margin, so there it
        starts from the margin as its delta.
        """
        distance, named = self.results.departure(rows), self.results.analysis_named
        for name, of_analysis in rows.groupby("analysis") if self.spec.margin else ():
            if self.asked and name in named and named[name].departs_from_mar:
                distance[of_analysis.index] = _from_margins(of_analysis, self.asked)
        return distance

    @property
    def is_bad_event(self) -> bool:
        """Whether meeting its responder rule is unfavourable, as a relapse is."""
        return bool(self.spec.responder) and self.better == "lower"

    def death_strategy(self, analysis: str) -> str | None:
        """The estimand's or, if it states none, this analysis's."""
        of_analysis = self.results.analysis_named.get(analysis)
        stated = of_analysis.death_strategy if of_analysis else None
        strategy = self.spec.strategies.get(DEATH) or stated
        is_failure = self.spec.dropouts == "non_responders" and strategy != "while_alive"
        return "composite" if is_failure else strategy

    def question_under(self, analysis: str) -> tuple[Any, ...]:
        """What an analysis's own strategies make of the question. Only those alike are compared."""
        named = self.results.analysis_named.get(analysis)
        leaves_deaths_open = self.deaths and DEATH not in self.spec.strategies
        if named is None:
            return "", {HYPOTHETICAL} if leaves_deaths_open else set()
        fates: set[Any] = set()
        if leaves_deaths_open:
            events = self.events_by_then(analysis)
            listed = set(events["strategy"][list(map(is_death, events["reason"]))])
            stated = self.death_strategy(analysis)
            fates = {stated} if stated else listed & {COMPOSITE, WHILE_ALIVE} or {HYPOTHETICAL}
            if COMPOSITE in fates and not self.spec.responder:
                fates.add(named.worst)
        return named.own_strategies, fates

    def is_same_question(self, analysis: str) -> bool:
        """Whether it answers the question that the leading analysis does."""
        return self.question_under(analysis) == self.question_under(self.analysis)

    def compares_survivors(self, analysis: str) -> bool:
        results, visit = self.results, self.visits[-1]
        has_deaths = bool(results.facts and results.facts.deaths.get(visit, 0))
        if self.account:
            has_deaths = bool(self.account.total("died", visit))
        leaves_out = has_deaths and self.death_strategy(analysis) == "while_alive"
        return leaves_out or "while_alive" in set(self.events_by_then(analysis)["strategy"])

    @property
    def analysis(self) -> str:
        """The one that leads."""
        return str(self.lead["analysis"].iloc[0])

    @cached_property
    def beside_lead(self) -> pd.DataFrame:
        """All rows of the leading analysis and scenario: means, other measures and interactions."""
        same = self.rows["scenario"] == self.lead["scenario"].iloc[0]
        return self.rows[same & (self.rows["analysis"] == self.analysis)]

    @cached_property
    def listed(self) -> pd.DataFrame:
        """The headline, the leading analysis first, with each large grid cut to its start."""
        rows = self.headline
        is_small = rows.groupby("analysis")["scenario"].transform("nunique") <= MOST_SCENARIOS
        distance = self.from_start(rows).mask(rows["scenario"] == PRIOR)
        is_start = distance == distance.groupby(rows["analysis"]).transform("min")
        rows = rows[is_small | is_start | distance.isna()]
        return rows.iloc[(rows["analysis"] != self.analysis).argsort(kind="stable")]

    @property
    def is_borderline(self) -> pd.Series:
        """By leading row, whether another seed could change its conclusion."""
        lead = self.lead
        return pd.Series({k: bool(limit_cautions(lead.loc[[k]], "")) for k in lead.index})

    @cached_property
    def deaths(self) -> int:
        """Those before its last visit, by the data or by the leading analysis's events."""
        results, visit = self.results, self.visits[-1]
        if self.account:
            return self.account.total("died", visit)
        known = (
            results.facts.deaths.get(visit, 0)
            if results.facts
            else deaths_recorded(results.primary, visit)
        )
        return max(known, sum(map(is_death, self.events_by_then(self.analysis)["reason"])))

    def events_by_then(self, analysis: str) -> pd.DataFrame:
        named, visits = self.results.analysis_named.get(analysis), self.results.visits
        if named is None or named.events.empty:
            return pd.DataFrame(columns=["reason", "strategy"])
        return named.events[
            ~named.events["visit"].isin(visits[visits.index(self.visits[-1]) + 1 :])
        ]

    def alternatives(self, lead: Any) -> pd.DataFrame:
        """A grid counts by its starting point, as its other scenarios are meant to tip the result.

        A start that only repeats missing at random, or the leading analysis, confirms nothing.
        """
        rows, named = of_contrast(self.headline, lead), self.results.analysis_named
        kept = [rows[~rows["analysis"].isin(named) | (rows["scenario"] == PRIOR)]]
        leading = named.get(lead.analysis)
        for name, scenarios in rows[rows["scenario"] != PRIOR].groupby("analysis"):
            if name not in named or not (analysis := named[name]).is_randomised:
                continue
            distance = self.from_start(scenarios)
            if self.spec.margin and analysis.departs_from_mar:
                distance -= distance.min()
            start = scenarios[distance == 0]
            is_repeat = not analysis.departs_from_mar or (
                leading is not None and leading.assumption == analysis.assumption
            )
            if len(start) and len(scenarios) > 1 and is_repeat:
                kept.append(start[start["conclusion"] != lead.conclusion])
            elif len(start) or len(scenarios) <= _MOST_STATED:
                kept.append(start if len(start) else scenarios)
        return pd.concat(kept).sort_index().drop(lead.Index, errors="ignore")


@lru_cache(maxsize=1)  # Every section of a report asks, and each estimand keeps what it has found.
def answered(results: Results) -> list[Answered]:
    """In the config's order. One that nothing could answer is absent."""
    return answers_among(results, results.estimates)


def answers_among(results: Results, estimates: pd.DataFrame) -> list[Answered]:
    # Rows are picked from this many times, which is far quicker with its text in one block.
    words = estimates.select_dtypes(exclude=["number", "bool"])
    table = estimates.astype(dict.fromkeys(words, object)).copy()
    if not results.questions:
        return [Answered(EstimandSpec(), table, results, (results.visit,))] if len(table) else []
    found = []
    for question in results.questions:
        if len(rows := table[table["estimand"] == question.name]):
            visits = question.of_visits
            measure, better = question.criteria.measure, question.criteria.better
            found.append(Answered(question.spec, rows, results, visits, measure, better))
    return found


def _from_margins(rows: pd.DataFrame, question: Estimand) -> pd.Series:
    """Equivalence must survive a delta towards each limit, so it starts from one on each side."""
    first = rows.iloc[0]
    deltas = rows.reindex(columns=[Setting.delta(arm).name for arm in question.arms]).astype(float)
    shifts = deltas.fillna(0) @ np.array(list(question.contrasts.values())).T
    if pd.isna(first["null_upper"]):
        return _from_margin(shifts, question, first["null"], question.harmful_shift)
    below = _from_margin(shifts, question, first["null"], -question.delta_sign)
    above = _from_margin(shifts, question, first["null_upper"], question.delta_sign)
    return (below - below.min()).combine(above - above.min(), min)


def _from_margin(shifts: pd.DataFrame, question: Estimand, null: float, side: float) -> pd.Series:
    """`shifts` are each scenario's contrasts of the arms' deltas.

    Scenarios that move some contrast away from the margin's `side` are further than all others.
    """
    margin = 0.0  # No delta equals a risk's margin, so there the least one leads.
    if question.margin_is_a_delta:
        margin = float(CONTRASTS[str(question.criteria.measure)].pooled_on.of(np.array(null)))
        side = np.sign(margin)
    distance = (shifts - margin).abs().sum(axis=1).round(9)
    return distance + (distance.max() + 1) * (shifts * side <= 1e-9).any(axis=1)
