"""The Kaplan–Meier estimate of one group's survival."""

from typing import NamedTuple

import numpy as np
from scipy import special

from mnarflow.core.types import Bools, Floats, Ints


class KaplanMeier(NamedTuple):
    """At each distinct `time`, rising. `greenwood` is the variance of the log of `survival`."""

    time: Floats
    at_risk: Ints
    events: Ints
    survival: Floats
    greenwood: Floats

    @classmethod
    def of(cls, time: Floats, event: Bools) -> "KaplanMeier":
        times, place, ended = np.unique(time, return_inverse=True, return_counts=True)
        at_risk, events = ended[::-1].cumsum()[::-1], np.bincount(place[event], None, times.size)
        with np.errstate(divide="ignore"):
            greenwood = np.cumsum(events / (at_risk * (at_risk - events)))
        return cls(times, at_risk, events, np.cumprod(1 - events / at_risk), greenwood)

    def at(self, times: Floats, before: bool = False) -> Floats:
        """The survival at these times, or just `before` them."""
        passed = np.searchsorted(self.time, times, "left" if before else "right")
        return np.append(1.0, self.survival)[passed]

    def limits(self) -> tuple[Floats, Floats]:
        """At 95%, on the log(−log) scale. They are NaN where the survival is 1 or 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            step = special.ndtri(0.975) * np.sqrt(self.greenwood) / np.log(self.survival)
        is_known = ~np.isnan(step)
        lower, upper = (self.survival ** np.exp(side * step) for side in (-1, 1))
        return np.where(is_known, lower, np.nan), np.where(is_known, upper, np.nan)

    def median(self) -> tuple[float, float, float]:
        """With the 95% limits of Brookmeyer and Crowley. Each is NaN if it is not reached."""
        curves = self.survival, *self.limits()
        centre, lower, upper = (self._halfway(curve) for curve in curves)
        return centre, lower, upper

    def _halfway(self, curve: Floats) -> float:
        """Where a curve stays at one half for a while, the middle of that while."""
        reached, below = (np.flatnonzero(curve < 0.5 + slack) for slack in (1e-9, -1e-9))
        return float(self.time[[reached[0], below[0]]].mean()) if below.size else np.nan
