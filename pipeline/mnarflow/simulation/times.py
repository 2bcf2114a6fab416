"""Simulated times to an event, and what is true of them.

Every subject is planned to be followed for the same time. A true value is that of a very large
trial with these subjects under every arm, in which withdrawal hides nothing.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from mnarflow.core.errors import InputError
from mnarflow.core.types import Floats, Ints
from mnarflow.data.history.status import with_visit_at
from mnarflow.data.panel import FollowUp, Panel
from mnarflow.model.families.time_to_event import TimeToEvent
from mnarflow.scoring.survival_checks import censored

_SUBJECTS = 20_000


def with_withdrawal_times(panel: Panel) -> Panel:
    """A design's times of withdrawal, as the stand-ins of a model that is still to simulate."""
    if panel.planned_exposure is None or panel.exposure is None:
        raise InputError(
            "design: a time to an event needs `planned_exposure` and `withdrawal`, which may be 0."
        )
    if panel.cluster is not None or panel.transform is not None:
        raise InputError(
            "design: a time to an event takes no `clusters` or `transform`. Remove them."
        )
    planned, stayed = panel.planned_exposure, panel.exposure
    follow_up = FollowUp(stayed[:, 0], np.ones(planned.size, bool), planned)
    timed = replace(panel, y=stayed, follow_up=follow_up, exposure=None, planned_exposure=None)
    return with_visit_at(timed, planned[0])


def censored_at_withdrawal(panel: Panel, times: Floats) -> Panel:
    """`panel` is from `with_withdrawal_times`, and `times` are of the events."""
    assert panel.follow_up is not None
    follow_up = censored(times, panel.follow_up.time)._replace(planned=panel.follow_up.planned)
    return replace(panel, y=follow_up.time[:, None], follow_up=follow_up)


class FullFollowUp:
    """Many copies of a trial's subjects under each arm. The arms share their random numbers."""

    def __init__(self, outcome: TimeToEvent, values: Floats, rng: np.random.Generator) -> None:
        self.outcome, self.values, panel = outcome, values[None], outcome.panel
        self._subjects = np.tile(np.arange(panel.arm.size), math.ceil(_SUBJECTS / panel.arm.size))
        count = self._subjects.size
        of_event, self._of_withdrawal = ((rng.permutation(count) + 0.5) / count for _ in range(2))
        self._reached = -np.log(of_event)[None]

    def trial(
        self, deltas: Mapping[str, float], jumping: Collection[str] = ()
    ) -> tuple[Panel, Ints]:
        """With these departures after withdrawal. Also returns whom each subject is a copy of."""
        panel, arms = self.outcome.panel, range(len(self.outcome.panel.arms))
        times = np.concatenate(
            [self._times(k, deltas.get(arm, 0), arm in jumping) for k, arm in enumerate(panel.arms)]
        )
        copies = np.tile(self._subjects, len(arms))
        follow_up = censored(times, self.outcome.follow_up.planned[copies])
        arm = np.repeat(arms, self._subjects.size)
        full = replace(panel.take(copies), arm=arm, y=follow_up.time[:, None], follow_up=follow_up)
        return full, copies

    def _times(self, arm: int, delta: float, jumps: bool) -> Floats:
        outcome, values = self.outcome, self.values
        in_arm = outcome.times_under(arm).take(self._subjects)
        after = outcome.times_under(0 if jumps else arm).take(self._subjects)
        stayed = outcome.follow_up.time[outcome.panel.arm == arm]
        left = np.quantile(stayed, self._of_withdrawal, method="inverted_cdf")
        # An exponential's excess over any point is again exponential.
        excess = self._reached - outcome.cumulative_hazard(values, in_arm, left)
        later = outcome.cumulative_hazard(values, after, left) + excess.clip(0) / math.exp(delta)
        early = outcome.time_at(values, in_arm, self._reached)
        return np.where(excess > 0, outcome.time_at(values, after, later), early)[0]
