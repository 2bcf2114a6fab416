"""What an estimand's strategies make of each subject's visits (ICH E9(R1)).

The earliest event under `while_on_treatment` ends the time that is asked about. Within that time a
`composite` or `while_alive` death always counts. Otherwise a visit follows the earliest event
before it whose strategy is not `treatment_policy`, and a tie goes to `composite`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.phrases import listing
from mnarflow.core.terms import COMPOSITE, DEATH, HYPOTHETICAL, WHILE_ALIVE, WHILE_ON_TREATMENT
from mnarflow.core.types import Bools, Floats
from mnarflow.data.history.deaths import is_death
from mnarflow.data.panel import Event, Panel


def earliest(events: Iterable[Event], panel: Panel) -> Event:
    """Each subject's. Of those that are tied, the first that is listed."""
    first = Event.undated(np.full(len(panel.subjects), len(panel.visits)))
    for event in events:
        first = first.replaced(event.precedes(first), event)
    return first


def _earliest_under(spec: EstimandSpec, panel: Panel, *strategies: str) -> Event:
    events = panel.all_events.items()
    return earliest((each for name, each in events if spec.strategy_for(name) in strategies), panel)


def cells_set_aside(spec: EstimandSpec, panel: Panel) -> Bools:
    """Those at which no recorded value counts."""
    return panel.after(_earliest_under(spec, panel, HYPOTHETICAL, COMPOSITE, WHILE_ON_TREATMENT))


def _deciding(spec: EstimandSpec, panel: Panel, strategy: str) -> Event:
    """The earliest under a strategy. One whose reason is a hypothetical death is that death."""
    events = {name: each for name, each in panel.all_events.items() if name != DEATH}
    if spec.strategy_for(DEATH) == HYPOTHETICAL:
        none = earliest([], panel)
        events = {name: e.replaced(is_the_death(e, panel), none) for name, e in events.items()}
    if strategy == WHILE_ON_TREATMENT and DEATH in panel.all_events:
        events[DEATH] = panel.all_events[DEATH]
    return earliest((e for name, e in events.items() if spec.strategy_for(name) == strategy), panel)


def is_the_death(event: Event, panel: Panel) -> Bools:
    """By subject: its reason is their death, and no visit lies between the two."""
    return _is_by_death(event) & (event.visit >= (~panel.after_death).sum(axis=1))


def _is_by_death(event: Event) -> Bools:
    return np.isin(event.reason, [each for each in set(event.reason) if is_death(each)])


def composite_cells(spec: EstimandSpec, panel: Panel) -> Bools:
    """Those that have the unfavourable value, after an event other than death."""
    failure = _deciding(spec, panel, COMPOSITE)
    return panel.after(failure) & ~_is_forestalled(spec, panel, failure)[:, None]


def _is_forestalled(spec: EstimandSpec, panel: Panel, failure: Event) -> Bools:
    return _earliest_under(spec, panel, HYPOTHETICAL).precedes(failure)


def forestalled_failures(spec: EstimandSpec, panel: Panel, visit: int) -> Bools:
    """By subject: a composite event before this visit does not count, as another came first."""
    failure = _deciding(spec, panel, COMPOSITE)
    return (failure.visit <= visit) & _is_forestalled(spec, panel, failure)


def cells_after_death(spec: EstimandSpec, panel: Panel) -> Bools:
    """Those after a death that came within the time that is asked about."""
    if panel.death is None or spec.strategy_for(DEATH) is None:
        return panel.after_death
    end = _deciding(spec, panel, WHILE_ON_TREATMENT)
    # The last dose comes before the death even of one whose treatment ended because they died.
    is_later = end.precedes(panel.all_events[DEATH]) & ~_is_by_death(end)
    return panel.after_death & ~is_later[:, None]


def cells_asked(spec: EstimandSpec, panel: Panel) -> Bools:
    asked = ~panel.after(_deciding(spec, panel, WHILE_ON_TREATMENT))
    if spec.strategy_for(DEATH) in (COMPOSITE, WHILE_ALIVE):
        asked[cells_after_death(spec, panel)[:, -1]] = True
    return asked


def weights_on_treatment(asked: Bools, weights: Mapping[int, float], first: int) -> Floats:
    """(subject, visit): the average of these visits that are `asked` about.

    In place of one visit it is the last until then, from the `first` after baseline. A subject who
    has no such visit has no weight.
    """
    by_subject = np.zeros(asked.shape)
    if len(weights) > 1:
        by_subject[:, list(weights)] = asked[:, list(weights)] * list(weights.values())
        return by_subject / np.maximum(by_subject.sum(axis=1, keepdims=True), 1e-300)
    last = np.minimum(asked.sum(axis=1) - 1, max(weights))
    by_subject[np.flatnonzero(last >= first), last[last >= first]] = 1
    return by_subject


def refuse_unknown_events(spec: EstimandSpec, panel: Panel) -> None:
    known = [*panel.events.keys() - {DEATH}, DEATH]
    for name in spec.strategies:
        if name not in known:
            fix = suggestion(name, sorted(known)) if panel.events else "Declare it under `events`."
            raise InputError(f"strategies: '{name}' is not one of the trial's events. {fix}")


def default_strategies(spec: EstimandSpec, panel: Panel, last_visit: int) -> list[str]:
    """A caution for the events that the estimand meets and does not name."""
    unnamed = [
        name
        for name, event in panel.all_events.items()
        if name not in (DEATH, *spec.strategies) and (event.visit <= last_visit).any()
    ]
    if not unnamed:
        return []
    return [
        f"{spec.name} states no strategy for {listing(unnamed, 12)}, so the values recorded "
        "afterwards count (treatment policy). State each under its `strategies`."
    ]


def mixed_strategies(spec: EstimandSpec, panel: Panel, last_visit: int) -> list[str]:
    """Cautions for where a hypothetical strategy meets a way of counting failures."""
    cautions = []
    forestalled = forestalled_failures(spec, panel, last_visit)
    if forestalled.any():
        counts = np.bincount(panel.arm[forestalled], minlength=len(panel.arms))
        by_arm = listing([f"{n} in {arm}" for arm, n in zip(panel.arms, counts, strict=True)], 20)
        cautions.append(
            f"In {spec.name}, some composite events count as no failure ({by_arm}), because an "
            "event with a hypothetical strategy came first. That flatters the arm in which more "
            "subjects have the earlier event, and can show a benefit where there is none. Check "
            "it against an estimand that takes both as composite."
        )
    is_cut = panel.after(_earliest_under(spec, replace(panel, death=None), HYPOTHETICAL))
    if spec.dropouts == "non_responders" and is_cut[:, last_visit].any():
        cautions.append(
            f"In {spec.name}, a subject whose values are set aside counts as a dropout, and so as "
            "a failure. Its hypothetical strategies are then in effect composite ones."
        )
    return cautions
