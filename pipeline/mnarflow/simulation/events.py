"""Intercurrent events in a simulated trial, and what they do to the outcomes.

Before each visit a subject may have each event that they have not yet had. From then on their
latent mean keeps only part of its difference from the control arm's, and is shifted.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mnarflow.analysis.imputing.sets import sets_of
from mnarflow.config.data_spec import as_label
from mnarflow.core.errors import InputError, located, refuse_unknown
from mnarflow.core.terms import DEATH
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.panel import Event, Panel
from mnarflow.model.families.base import Outcome
from mnarflow.model.likelihood.protocol import Cells, Completion

_SOLVING_STEPS = 25
_NEVER = -50.0


@dataclass(frozen=True)
class TrueEvent:
    """One entry of `truth.events`. `shares` and `followed` are by arm."""

    name: str
    shares: tuple[float, ...]
    followed: tuple[float, ...]
    visits: tuple[int, ...]
    prev: float = 0.0
    effect_kept: float = 1.0
    shift: float = 0.0
    reasons: Mapping[str, float] = field(default_factory=dict)


def true_events(
    section: Mapping[str, Any], arms: Sequence[str], visits: Sequence[str]
) -> tuple[TrueEvent, ...]:
    events = []
    for name, entry in section.items():
        with located(f"truth.events.{name}"):
            values = dict(entry)
            for key in (
                {"followed", "effect_kept", "shift"} & values.keys() if name == DEATH else ()
            ):
                raise InputError(f"no outcome follows a death, so it has no `{key}`. Remove it.")
            if name != DEATH and not {"effect_kept", "shift"} & values.keys():
                raise InputError(
                    "say what it does to the later outcomes, as `effect_kept: 0` for one that ends "
                    "the treatment's effect, or `shift`."
                )
            listed = list(map(as_label, values.pop("at_visits", visits[1:] or visits)))
            refuse_unknown("a visit", listed, visits)
            shares = _by_arm(values.pop("share"), arms)
            followed = _by_arm(values.pop("followed", float(name != DEATH)), arms)
            events.append(
                TrueEvent(name, shares, followed, tuple(map(visits.index, listed)), **values)
            )
    return tuple(events)


def _by_arm(given: Any, arms: Sequence[str]) -> tuple[float, ...]:
    if not isinstance(given, Mapping):
        return (given,) * len(arms)
    if set(given) != set(arms):
        raise InputError(f"give one share for all arms, or one for each of {', '.join(arms)}.")
    return tuple(given[arm] for arm in arms)


@dataclass(frozen=True, eq=False)
class Uneventful:
    """Outcomes (subject, visit) as they would be with no event, and all that lies behind them.

    `predictors` are the latent values and then any others, and `gains` what the subject's arm adds
    to each. `noise` (event, use, subject, visit) decides the events.
    """

    y: Floats
    predictors: Floats
    gains: Floats
    uniforms: Floats
    arm: Ints
    noise: Floats

    @classmethod
    def of(
        cls,
        outcome: Outcome,
        as_control: Cells,
        values: Floats,
        full: Completion,
        arm: Ints,
        events: int,
        rng: np.random.Generator,
    ) -> "Uneventful":
        """`full` was simulated for the outcome model's cells, whose arms are `arm`."""
        sets = sets_of(outcome, values[None], full[None], np.zeros(full.y.shape, bool), rng)

        def means(cells: Cells) -> Floats:
            others = outcome.other_predictors(values[None], cells)
            return np.vstack([outcome.latent_mean(values[None], cells), *others])

        gains = means(outcome.cells) - means(as_control)
        predictors = np.vstack([sets.latent, *sets.others])
        noise = rng.random((events, 4, *full.y.shape))
        return cls(full.y, predictors, gains, sets.uniforms[0], arm, noise)

    @classmethod
    def joined(cls, parts: Sequence["Uneventful"]) -> "Uneventful":
        def along_subjects(name: str) -> Any:
            arrays = [getattr(part, name) for part in parts]
            return np.concatenate(arrays, axis=max(arrays[0].ndim - 2, 0))

        return cls(*(along_subjects(each.name) for each in fields(cls)))


class Course(NamedTuple):
    """What happens to each subject, whether or not they stay to be seen."""

    y: Floats
    events: dict[str, Event]
    leaves: Ints
    """The first visit that an event keeps them from."""


@dataclass(frozen=True, eq=False)
class Happenings:
    """The `events` of a truth, with the `intercepts` (event, arm) of their log odds at a visit."""

    events: Sequence[TrueEvent]
    outcome: Outcome
    values: Floats
    intercepts: Floats

    def course(self, start: Uneventful, without: Collection[str] = ()) -> Course:
        """In a world `without` some of the events, but with the same random numbers."""
        y, (count, visits) = start.y.copy(), start.y.shape
        day = np.full((len(self.events), count), np.inf)
        is_death = np.array([event.name == DEATH for event in self.events])
        for t in range(visits):
            for k, event in enumerate(self.events):
                if t in event.visits and event.name not in without:
                    by_outcome = event.prev * y[:, t - 1] if t else 0
                    log_odds = self.intercepts[k, start.arm] + by_outcome
                    happens = np.isinf(day[k]) & (start.noise[k, 0, :, t] < special.expit(log_odds))
                    day[k, happens] = t + start.noise[k, 1, happens, t]
            day[day > day[is_death].min(axis=0, initial=np.inf)] = np.inf
            y[:, t] = self._outcomes(start, t, np.isfinite(day))
        events, leaves = {}, np.full(count, visits)
        for k, event in enumerate(self.events):
            visit = np.minimum(day[k], visits).astype(np.int64)
            had, labels = visit < visits, np.array([*event.reasons] or [""])
            shares = np.cumsum([*event.reasons.values()] or [1.0])
            reason = labels[np.searchsorted(shares / shares[-1], start.noise[k, 2, :, 0])]
            events[event.name] = Event(
                visit, np.where(had, day[k], np.nan), np.where(had, reason, "")
            )
            stays = start.noise[k, 3, :, 0] < np.array(event.followed)[start.arm]
            leaves = np.where(stays, leaves, np.minimum(leaves, visit))
        return Course(y, events, leaves)

    def _outcomes(self, start: Uneventful, t: int, had: Bools) -> Floats:
        kept = np.where(had.T, [event.effect_kept for event in self.events], 1).prod(axis=1)
        shift = had.T @ np.array([event.shift for event in self.events], float)
        moved = start.predictors[..., t] + (kept - 1) * start.gains[..., t]
        moved[0] += shift
        y, changed = start.y[:, t].copy(), (moved != start.predictors[..., t]).any(axis=0)
        if changed.any():
            latent, *others = moved[:, None, changed]
            uniforms = start.uniforms[None, changed, t]
            y[changed] = self.outcome.observe(self.values[None], latent, others, uniforms)[0]
        return y


def solved_intercepts(
    events: Sequence[TrueEvent], outcome: Outcome, values: Floats, start: Uneventful
) -> Floats:
    """Those that give each event its share of each arm, among the many subjects of `start`."""
    wanted = np.array([event.shares for event in events])
    member = np.eye(start.arm.max() + 1)[start.arm]
    usual = np.array([-2 - event.prev * start.y.mean() for event in events])
    intercepts = np.where(wanted > 0, usual[:, None], _NEVER * (1 + np.abs(usual[:, None])))
    for _ in range(_SOLVING_STEPS):
        course = Happenings(events, outcome, values, intercepts).course(start)
        had = np.array([event.visit < start.y.shape[1] for event in course.events.values()])
        found = had @ member / member.sum(axis=0)
        step = special.logit(wanted.clip(1e-9)) - special.logit(found.clip(1e-5, 1 - 1e-5))
        intercepts += np.where(wanted > 0, step, 0)
    for k, _ in np.argwhere(np.abs(found - wanted) > 0.01):
        raise InputError(
            f"truth.events.{events[k].name}: that share cannot be reached. Lower it, or `prev`."
        )
    return intercepts


def as_recorded_with(course: Course, seen: Panel) -> Panel:
    """The trial that is left when the events too take subjects away. `seen` has its other losses.

    Deaths are known of everyone, and other events only until a subject leaves.
    """
    visits, gone = len(seen.visits), np.arange(len(seen.visits)) >= course.leaves[:, None]
    left = replace(seen, y=np.where(gone, np.nan, seen.y))
    none = Event.undated(np.full(len(seen.y), visits))
    last = np.minimum(course.leaves, seen.dropout_visit)
    events = {
        name: event if name == DEATH else event.replaced(event.visit > last, none)
        for name, event in course.events.items()
    }
    if seen.reason is not None:
        is_by_event = course.leaves < seen.dropout_visit
        labels = np.where(is_by_event, "intercurrent event", seen.reason.labels)
        left = replace(left, reason=seen.reason.relabelled(labels))
    return with_events_of(left, events)


def with_events_of(panel: Panel, events: Mapping[str, Event]) -> Panel:
    has_deaths = DEATH in events and (events[DEATH].visit < len(panel.visits)).any()
    return replace(panel, events=events, death=events[DEATH].visit if has_deaths else None)
