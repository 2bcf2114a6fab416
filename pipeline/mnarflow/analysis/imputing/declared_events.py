"""How an analysis imputes after the events that the trial declares.

The estimand has decided which values count. The analysis may name a way of imputing the others,
by event or by reason. Each subject follows their earliest event whose way is not MAR.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mnarflow.analysis.estimands.strategies import earliest, is_the_death
from mnarflow.analysis.imputing.event_sources import by_folded_key, folded, strategy_named
from mnarflow.analysis.imputing.events import Declared, Events
from mnarflow.analysis.imputing.imputation_model import has_off_terms
from mnarflow.analysis.imputing.rules import REFERENCE_BASED, RULE_WORDS
from mnarflow.config.data_spec import as_label
from mnarflow.config.estimand_spec import DEATH_STRATEGIES, EstimandSpec
from mnarflow.core.errors import InputError, refuse_unknown, suggestion
from mnarflow.core.phrases import agreeing
from mnarflow.core.terms import (
    COMPOSITE,
    DEATH,
    HYPOTHETICAL,
    OTHER,
    POLICY,
    WHILE_ALIVE,
    WHILE_ON_TREATMENT,
)
from mnarflow.core.types import Bools, Ints
from mnarflow.data.panel import Event, Panel

_WAYS = ("mar", *RULE_WORDS)


def ways_named(entry: Mapping[str, Any]) -> dict[str, str]:
    """An entry's `strategies`, less any that says how the dead count."""
    named = {key: strategy_named(way) for key, way in entry.get("strategies", {}).items()}
    return {
        key: way
        for key, way in named.items()
        if not (key.casefold() == DEATH and way in DEATH_STRATEGIES)
    }


def policies_of(spec: EstimandSpec, panel: Panel) -> frozenset[str]:
    return frozenset(name for name in panel.all_events if spec.strategy_for(name) == POLICY)


def declared_events(entry: Mapping[str, Any], panel: Panel, spec: EstimandSpec) -> Events | None:
    """None if the analysis makes no use of them. `spec` is the first estimand that it answers."""
    ways, has_off = ways_named(entry), has_off_terms(entry.get("impute_with"))
    if not panel.events or not (ways or has_off or "reasons" in entry):
        return None
    having, policies = _having(panel), policies_of(spec, panel)
    _check(ways, having)
    ways = by_folded_key(ways)
    follows_all = has_off and "mar" not in ways.values() and entry["method"] not in RULE_WORDS
    if follows_all:
        ways = dict.fromkeys(map(str.casefold, policies if OTHER not in ways else ()), "mar") | ways
    follows = np.isin(
        np.array(panel.arms)[panel.arm], [*map(as_label, entry.get("arms", panel.arms))]
    )
    # Each is one event as it befell the subjects who have one reason for it.
    named = [each for name in panel.all_events for each in _with_ways(name, panel, ways, follows)]
    none = Event.undated(np.full(len(panel.subjects), len(panel.visits)))
    first, strategy, died = none, np.full(none.visit.size, ""), np.zeros(none.visit.size, bool)
    for name, way, event in sorted(named, key=lambda each: each[1] == "mar"):
        replaces = event.precedes(first)
        if way == "mar":
            replaces &= ~np.isin(strategy, list(RULE_WORDS))
            way = way if name in policies else HYPOTHETICAL
        first, strategy = first.replaced(replaces, event), np.where(replaces, way, strategy)
        died = np.where(replaces, name == DEATH, died)
    if entry["method"] in RULE_WORDS:
        _refuse_unnamed(panel, named, first, np.isin(strategy, list(RULE_WORDS)), follows)
    off = (e for name, way, e in named if name in policies and way not in REFERENCE_BASED)
    concerned = frozenset(panel.all_events if follows_all else (name for name, *_ in named))
    declared = Declared(having, earliest(off, panel).visit, concerned, policies & concerned)
    return Events(first.visit, first.reason, strategy, died, declared=declared)


def _refuse_unnamed(
    panel: Panel,
    named: Sequence[tuple[str, str, Event]],
    first: Event,
    has_rule: Bools,
    follows: Bools,
) -> None:
    """Where a dropout has events with a way and without, either could be why they left."""
    visits = len(panel.visits)
    for name, event in panel.all_events.items():
        is_open = (event.visit < visits) & (first.visit < visits) & panel.withdrew & follows
        is_open &= (~has_rule | event.precedes(first)) & ~is_the_death(event, panel)
        for with_way in (each for of_event, _, each in named if of_event == name):
            is_open &= with_way.visit == visits
        if name != DEATH and is_open.any():
            raise InputError(
                f"strategies: {agreeing(is_open.sum(), 'dropout has', 'dropouts have')} both an "
                f"event that is named here and {name}, which is not. So it is not known whether "
                f"the method is for them. Give {name}, or `other`, a way of imputing."
            )


def _having(panel: Panel) -> dict[str, Ints]:
    having: dict[str, Ints] = {}
    none = len(panel.visits)
    for name, event in panel.all_events.items():
        for label in (name, *sorted(set(event.reason.tolist()) - {""})):
            visit = np.where((label == name) | (event.reason == label), event.visit, none)
            having[label] = np.minimum(visit, having.get(label, none))
    return having


def _check(ways: Mapping[str, str], having: Collection[str]) -> None:
    for key, way in ways.items():
        if key != OTHER and folded(key) not in {DEATH, *map(folded, having)}:
            raise InputError(
                f"strategies: '{key}' is neither an event nor a reason for one. "
                f"{suggestion(key, having)}"
            )
        if way in (HYPOTHETICAL, COMPOSITE, WHILE_ON_TREATMENT, WHILE_ALIVE):
            raise InputError(
                f"strategies.{key}: {way} decides which values count, and so is for an estimand to "
                f"state. Here name a way of imputing: {', '.join(_WAYS)}."
            )
        refuse_unknown("a way of imputing", [way], _WAYS)


def _with_ways(
    name: str, panel: Panel, ways: Mapping[str, str], follows: Bools
) -> Iterator[tuple[str, str, Event]]:
    """The event for each reason that has a way, labelled by the word that gives it that way.

    It is MAR for the subjects whose arm `follows` none.
    """
    event, none = panel.all_events[name], len(panel.visits)
    kinds = np.where(is_the_death(event, panel), DEATH, name)
    for kind, reason in sorted(set(zip(kinds.tolist(), event.reason.tolist(), strict=True))):
        is_named = folded(reason) in ways.keys() - {DEATH}
        otherwise = ways.get(kind.casefold(), None if kind == DEATH else ways.get(OTHER))
        if not (stated := ways[folded(reason)] if is_named else otherwise):
            continue
        label, had = reason if is_named else kind, (event.reason == reason) & (kinds == kind)
        for way, subjects in ((stated, follows), ("mar", ~follows)):
            visit = np.where(had & subjects, event.visit, none)
            day = np.where(visit < none, event.day, np.nan)
            yield name, way, Event(visit, day, np.full(visit.size, label))
