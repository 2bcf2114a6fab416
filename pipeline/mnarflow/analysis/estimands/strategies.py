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


def composite_cells(spec: EstimandSpec, panel: Panel) -> Bools:
    """Those that have the unfavourable value, after an event other than death."""
    living = replace(panel, death=None)
    failure = _earliest_under(spec, living, COMPOSITE)
    is_first = ~_earliest_under(spec, panel, HYPOTHETICAL).precedes(failure)
    return panel.after(failure) & is_first[:, None]


def cells_after_death(spec: EstimandSpec, panel: Panel) -> Bools:
    """Those after a death that came within the time that is asked about."""
    if panel.death is None or spec.strategy_for(DEATH) is None:
        return panel.after_death
    end = _earliest_under(spec, panel, WHILE_ON_TREATMENT)
    # The last dose comes before the death even of one whose treatment ended because they died.
    ended_by_death = np.isin(end.reason, [each for each in set(end.reason) if is_death(each)])
    is_later = end.precedes(panel.all_events[DEATH]) & ~ended_by_death
    return panel.after_death & ~is_later[:, None]


def cells_asked(spec: EstimandSpec, panel: Panel) -> Bools:
    asked = ~panel.after(_earliest_under(spec, panel, WHILE_ON_TREATMENT))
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
