"""A cleaned trial: subjects by planned visits, as plain arrays."""

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mnarflow.core.terms import DEATH
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data import dropout

NO_ARM = "all"


@dataclass(frozen=True, eq=False)
class Column:
    """A covariate, shaped (subject,) or, if it changes over time, (subject, visit).

    A factor has `levels`, the reference first, and its values index them. NaN is unknown.
    """

    values: Floats
    levels: tuple[str, ...] | None = None

    @property
    def codes(self) -> Ints:
        """A factor's values as positions among its levels, and −1 where unknown."""
        return np.nan_to_num(self.values, nan=-1).astype(int)

    @classmethod
    def of_labels(cls, labels: np.ndarray) -> "Column":
        levels, codes = np.unique(labels, return_inverse=True)
        return cls(codes.astype(float), tuple(levels.tolist()))

    def relabelled(self, labels: np.ndarray) -> "Column":
        """With these values. It keeps every level, and gains any that it lacked."""
        levels = np.unique([*labels, *(self.levels or ())])
        return Column(np.searchsorted(levels, labels).astype(float), tuple(levels.tolist()))

    @property
    def labels(self) -> np.ndarray:
        """A factor's values as text, and '' where unknown."""
        return np.array([*(self.levels or ()), ""])[self.codes]

    def take(self, subjects: Ints | Bools) -> "Column":
        return Column(self.values[subjects], self.levels)

    def with_used_levels(self) -> "Column":
        if self.levels is None:
            return self
        used, codes = np.unique(self.values, return_inverse=True)
        return Column(codes.astype(float), tuple(self.levels[int(code)] for code in used))

    def to_bytes(self) -> bytes:
        """The values' bytes, with one pattern for NaN and one for zero whatever read them."""
        return np.where(np.isnan(self.values), np.nan, self.values + 0.0).astype("<f8").tobytes()


class Event(NamedTuple):
    """One kind of intercurrent event, by subject.

    `visit` is the first visit that it affects, and past the last for one who had no such event.
    `day` is NaN where it is not known, and `reason` is '' where there is none.
    """

    visit: Ints
    day: Floats
    reason: np.ndarray

    @classmethod
    def undated(cls, visit: Ints) -> "Event":
        return cls(visit, np.full(visit.size, np.nan), np.full(visit.size, ""))

    def take(self, subjects: Ints | Bools) -> "Event":
        return Event(self.visit[subjects], self.day[subjects], self.reason[subjects])

    def precedes(self, other: "Event") -> Bools:
        """Between the same two visits, events on one day or with no day are tied."""
        return (self.visit < other.visit) | ((self.visit == other.visit) & (self.day < other.day))

    def replaced(self, subjects: Bools, other: "Event") -> "Event":
        return Event(*(np.where(subjects, new, old) for new, old in zip(other, self, strict=True)))


class FollowUp(NamedTuple):
    """By subject: the `time` at which it ended, and whether an `event` ended it.

    The time that was `planned` is NaN if it is not stated.
    """

    time: Floats
    event: Bools
    planned: Floats

    def take(self, subjects: Ints | Bools) -> "FollowUp":
        return FollowUp(self.time[subjects], self.event[subjects], self.planned[subjects])

    @property
    def has_plan(self) -> bool:
        return not np.isnan(self.planned).any()

    @property
    def ended_early(self) -> Bools:
        """Who was censored before the planned end, by more than a rounding error."""
        return ~self.event & (self.time < self.planned * (1 - 1e-9))


class Measurements(NamedTuple):
    """Outcomes `y` (subject, slot) at each subject's own `time`, in order, and NaN in spare slots.

    `end` is when follow-up ended, with an `event` for one who left, if that is recorded.
    """

    time: Floats
    y: Floats
    end: FollowUp | None = None

    def take(self, subjects: Ints | Bools) -> "Measurements":
        return Measurements(
            self.time[subjects], self.y[subjects], self.end and self.end.take(subjects)
        )

    @property
    def seen(self) -> Bools:
        return ~np.isnan(self.y)

    def nearest(self, time: float, reach: float) -> Floats:
        """Each subject's value nearest to this time, or NaN if none is within `reach` of it."""
        distance = np.where(self.seen, np.abs(self.time - time), np.inf)
        slot = np.arange(len(self.y)), distance.argmin(axis=1)
        return np.where(distance[slot] <= reach, self.y[slot], np.nan)


@dataclass(frozen=True, eq=False)
class Panel:
    """`y` is (subject, visit) with NaN where missing; `arm` indexes `arms`, the control first.

    A trial with no arm column has the one arm `NO_ARM`. `times` is NaN for a visit whose label
    holds no number. `exposure` is (subject, visit), NaN where unknown. `better` is lower, higher
    or None; `event` is the label that a binary outcome's 1 stands for. `label` and `units` are the
    outcome's, for a reader. An ordinal outcome has `categories`: each label's value, rising.
    `reason` is why each dropout left, and the level '' for the rest.
    `planned_exposure` is by subject, in a trial with one count of recurrent events for each.
    A time to an event has a `follow_up`, whose times are also the one visit's `y`.
    A trial at its subjects' own times has `measurements`, to which models are fitted. Its visits
    are then only the times reported, and `y` the nearest measurements, which describe it. A design
    at other times than those is made from a panel that has them as `cell_times`.
    `y` and `baseline` are already on the scale of any `transform`.

    No fit depends on the rest. `death` is each subject's first visit after their death, and past
    the last for a survivor; it is None if nobody died. `death_day` is NaN where that is not
    known. `filled` names the columns in which a
    missing value was filled in. `randomised` is clusters or subjects, if the config says which.
    `unmodelled_cluster` is `cluster` where the model has no use for it, and an analysis still has.
    `fitted` marks the cells that a model was fitted to, where it is to complete more of them.
    `events` are those that the config declares, and `set_aside` marks the values that were
    recorded after them and that an estimand has taken out of `y`. `strata` are those of the
    randomisation, or None if they are not stated. With `dummy_arms`, `arm` was drawn at random.
    """

    subjects: tuple[str, ...]
    visits: tuple[str, ...]
    times: Floats
    y: Floats
    arms: tuple[str, ...]
    arm: Ints
    covariates: Mapping[str, Column] = field(default_factory=dict)
    baseline: Floats | None = None
    cluster: Column | None = None
    exposure: Floats | None = None
    outcome_name: str = "y"
    better: str | None = None
    event: str | None = None
    label: str | None = None
    units: str | None = None
    categories: Mapping[str, float] | None = None
    reason: Column | None = None
    planned_exposure: Floats | None = None
    transform: str | None = None
    death: Ints | None = None
    filled: tuple[str, ...] = ()
    randomised: str | None = None
    unmodelled_cluster: Column | None = None
    fitted: Bools | None = None
    events: Mapping[str, Event] = field(default_factory=dict)
    set_aside: Bools | None = None
    strata: Mapping[str, Column] | None = None
    dummy_arms: bool = False
    follow_up: FollowUp | None = None
    death_day: Floats | None = None
    measurements: Measurements | None = None
    cell_times: Floats | None = None

    @property
    def outcome_words(self) -> str:
        name = self.label or self.outcome_name
        return f"{name} ({self.units})" if self.units else name

    @property
    def observed(self) -> Bools:
        return ~np.isnan(self.y)

    @property
    def has_outcome(self) -> Bools:
        seen = self.observed if self.measurements is None else self.measurements.seen
        return np.asarray(seen.any(axis=1))

    @property
    def baseline_or_nan(self) -> Floats:
        return np.full(len(self.y), np.nan) if self.baseline is None else self.baseline

    @property
    def dropout_visit(self) -> Ints:
        """Position of the visit after the last observed one; `len(visits)` for a completer."""
        return dropout.dropout_visit(self.observed)

    @property
    def after_dropout(self) -> Bools:
        return dropout.after_dropout(self.observed)

    @property
    def dropped_out(self) -> Bools:
        return dropout.dropped_out(self.observed)

    @property
    def gaps(self) -> Bools:
        return dropout.gaps(self.observed)

    @property
    def seen_exposure(self) -> Floats:
        """By subject, the time that their observed counts cover."""
        assert self.exposure is not None
        return np.where(self.observed, self.exposure, 0.0).sum(axis=1)

    @property
    def unseen_exposure(self) -> Floats:
        """By subject, the planned time that was not seen. A rounding error is none."""
        assert self.planned_exposure is not None
        rest = self.planned_exposure - self.seen_exposure
        return np.where(rest > 1e-9 * self.planned_exposure, rest, 0.0)

    @property
    def withdrew(self) -> Bools:
        """Whether each subject dropped out or, with a planned exposure, left before its end."""
        if self.follow_up is not None:
            return self.follow_up.ended_early
        if self.measurements is not None:
            end = self.measurements.end
            return np.zeros(self.arm.size, bool) if end is None else end.event
        return self.dropped_out if self.planned_exposure is None else self.unseen_exposure > 0

    @property
    def design_cluster(self) -> Column | None:
        return self.cluster or self.unmodelled_cluster

    @property
    def after_death(self) -> Bools:
        if self.death is None:
            return np.zeros(self.y.shape, bool)
        return np.arange(len(self.visits)) >= self.death[:, None]

    @property
    def all_events(self) -> dict[str, Event]:
        """With death last, whether or not it is declared."""
        events = {name: event for name, event in self.events.items() if name != DEATH}
        if self.death is None:
            return events
        return events | {
            DEATH: self.events.get(DEATH, Event.undated(self.death))._replace(visit=self.death)
        }

    def after(self, event: Event) -> Bools:
        """The cells that an event affects."""
        return np.arange(len(self.visits)) >= event.visit[:, None]

    @property
    def stratum(self) -> Ints:
        """Each subject's combination of the strata."""
        codes = [np.zeros_like(self.arm), *(each.codes for each in (self.strata or {}).values())]
        return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()

    def take(self, subjects: Ints | Bools) -> "Panel":
        """The same trial with only these subjects."""
        planned = self.planned_exposure
        return replace(
            self,
            subjects=tuple(np.array(self.subjects, dtype=object)[subjects]),
            y=self.y[subjects],
            arm=self.arm[subjects],
            covariates={name: column.take(subjects) for name, column in self.covariates.items()},
            baseline=None if self.baseline is None else self.baseline[subjects],
            cluster=None if self.cluster is None else self.cluster.take(subjects),
            exposure=None if self.exposure is None else self.exposure[subjects],
            reason=None if self.reason is None else self.reason.take(subjects),
            planned_exposure=None if planned is None else planned[subjects],
            death=None if self.death is None else self.death[subjects],
            death_day=None if self.death_day is None else self.death_day[subjects],
            follow_up=self.follow_up and self.follow_up.take(subjects),
            measurements=self.measurements and self.measurements.take(subjects),
            cell_times=None if self.cell_times is None else self.cell_times[subjects],
            fitted=None if self.fitted is None else self.fitted[subjects],
            unmodelled_cluster=self.unmodelled_cluster and self.unmodelled_cluster.take(subjects),
            events={name: event.take(subjects) for name, event in self.events.items()},
            set_aside=None if self.set_aside is None else self.set_aside[subjects],
            strata=self.strata
            and {name: each.take(subjects) for name, each in self.strata.items()},
        )

    def with_used_levels(self) -> "Panel":
        covariates = {name: column.with_used_levels() for name, column in self.covariates.items()}
        cluster = self.cluster.with_used_levels() if self.cluster else None
        return replace(self, covariates=covariates, cluster=cluster)

    def all_in(self, arm: int) -> "Panel":
        """The same trial, had everyone been randomised to this arm."""
        return replace(self, arm=np.full_like(self.arm, arm))

    def first_visits(self, count: int) -> "Panel":
        """The same trial, ended after this many visits."""
        covariates = {
            name: Column(column.values[:, :count], column.levels)
            if column.values.ndim > 1
            else column
            for name, column in self.covariates.items()
        }
        exposure = None if self.exposure is None else self.exposure[:, :count]
        shorter = replace(self, visits=self.visits[:count], times=self.times[:count])
        set_aside = None if self.set_aside is None else self.set_aside[:, :count]
        return replace(
            shorter,
            y=self.y[:, :count],
            covariates=covariates,
            exposure=exposure,
            set_aside=set_aside,
        )

    def with_covariates(self, names: Collection[str]) -> "Panel":
        kept = {name: column for name, column in self.covariates.items() if name in names}
        return replace(self, covariates=kept)

    def digest(self) -> str:
        """A hash of every value and label that a fit can depend on."""
        digest = hashlib.sha256(json.dumps([self.subjects, self.visits, self.arms]).encode())
        if self.categories is not None:
            digest.update(json.dumps(self.categories).encode())
        digest.update((self.transform or "").encode())
        for name, column in sorted(self.columns().items()):
            digest.update(json.dumps([name, column.levels, column.values.shape]).encode())
            digest.update(column.to_bytes())
        return digest.hexdigest()

    def facts(self) -> str:
        """A hash of what no fit depends on, though its answers and their words do."""
        death = None if self.death is None else self.death.tolist()
        words = [self.outcome_name, self.better, self.event, self.label, self.units]
        cluster = self.unmodelled_cluster and self.unmodelled_cluster.values.tolist()
        listed = [*words, death, self.filled, self.randomised, cluster]
        digest = hashlib.sha256(json.dumps([*listed, self.strata == {}, self.dummy_arms]).encode())
        for name, (column, label) in self.design_columns().items():
            digest.update(json.dumps([name, label, column.levels]).encode() + column.to_bytes())
        return digest.hexdigest()

    def design_columns(self) -> dict[str, tuple[Column, str]]:
        """The events and strata, by the names under which they are stored, each with its own."""
        columns = {}
        for k, (name, event) in enumerate(self.events.items(), 1):
            columns[f"event_{k}_visit"] = Column(event.visit.astype(float)), name
            columns[f"event_{k}_day"] = Column(event.day), name
            columns[f"event_{k}_reason"] = Column.of_labels(event.reason), name
        for k, (name, column) in enumerate((self.strata or {}).items(), 1):
            columns[f"stratum_{k}"] = column, name
        if self.death_day is not None:
            columns["death_day"] = Column(self.death_day), DEATH
        if self.set_aside is not None:
            columns["set_aside"] = Column(self.set_aside * 1.0), ""
        return columns

    def column_digests(self) -> list[tuple[str, str]]:
        """A hash of each column but those that every fit to the trial has."""
        return [
            (name.removeprefix("covariate:"), hashlib.sha256(column.to_bytes()).hexdigest()[:16])
            for name, column in self.columns().items()
            if name not in ("y", "time", "arm_index")
        ]

    def columns(self) -> dict[str, Column]:
        """All that a fit can depend on."""
        columns = {"y": Column(self.y), "time": Column(self.times)}
        columns["arm_index"] = Column(self.arm.astype(float), self.arms)
        if self.baseline is not None:
            columns["baseline"] = Column(self.baseline)
        if self.exposure is not None:
            columns["exposure"] = Column(self.exposure)
        if self.cluster is not None:
            columns["cluster_index"] = self.cluster
        if self.planned_exposure is not None:
            columns["planned_exposure"] = Column(self.planned_exposure)
        for name, values in self.follow_up._asdict().items() if self.follow_up else ():
            columns[f"follow_up_{name}"] = Column(values * 1.0)
        if self.measurements is not None:
            time, y, end = self.measurements
            columns |= {"measured_time": Column(time), "measured_y": Column(y)}
            for name, values in end._asdict().items() if end else ():
                columns[f"end_{name}"] = Column(values * 1.0)
        if self.reason is not None:
            columns["reason_index"] = self.reason
        return columns | {f"covariate:{name}": self.covariates[name] for name in self.covariates}
