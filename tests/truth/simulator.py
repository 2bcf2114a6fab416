"""Potential outcomes: every subject of a trial, followed many times under every arm.

The trial shows each subject's first follow-up under the arm that they were given. All the
follow-ups together are the population in which an estimand's truth is found, so that truth is at
the trial's own covariates, as the product's arm means are.
"""

import zlib
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtri

from tests.truth.families import FAMILIES, VISITS, Course

REPEATS = 30
CENTRES = 10
CONTROL = "placebo"
DAYS_BETWEEN_VISITS = 28
STAYED = VISITS + 1


@dataclass(frozen=True)
class Arm:
    potency: float
    dropout: float
    deaths: float  # as a share of the dropouts


ARMS = {CONTROL: Arm(0, 0.25, 0.45), "drug": Arm(1, 0.35, 0.2), "half": Arm(0.6, 0.3, 0.3)}


@dataclass(frozen=True)
class Design:
    three_arms: bool = False
    unequal: bool = False  # three controls for each treated subject, whose SD is twice theirs
    centres: bool = False
    subgroups: bool = False
    gaps: float = 0.0
    log: bool = False
    constrained: bool = False
    deaths: bool = False
    rescue: bool = False  # those who would have died are rescued instead, and go on attending
    retrieved: bool = False  # half of those who stop treatment are still measured


@dataclass(frozen=True)
class FollowUp:
    """All the repeats of all the subjects under one arm, a whole trial after another."""

    mean: np.ndarray
    spread: float
    course: Course
    stops: np.ndarray  # the first visit off treatment
    leaves: np.ndarray  # the first visit of dropout
    seen: np.ndarray
    died: np.ndarray


class Trial:
    """`worse` is 1 if higher outcomes are worse, or -1; `harm` is 1, 0 or -1 for a benefit."""

    def __init__(self, family, design, worse, harm, n):
        self.family, self.design, self.worse, self.n = FAMILIES[family], design, worse, n
        self.effect = 2 * self.family.unit * worse * harm
        self.first = 0 if design.constrained else 1
        self.arms = list(ARMS)[: 3 if design.three_arms else 2]
        self.seed = zlib.crc32(repr((family, design, worse, harm)).encode())
        rng = np.random.default_rng(self.seed)
        self.group = np.where(rng.random(n) < 0.4, "F", "M")
        self.centre = np.arange(n) % CENTRES
        self.arm = self.randomise(rng)
        self.level = self.baseline_level()
        self.baseline = self.draw_baseline(rng)
        self.under = {arm: self.follow(arm, rng) for arm in self.arms}

    def randomise(self, rng):
        odds = np.ones((self.n, len(self.arms)))
        if self.design.unequal:
            odds[:, 0] = 3
        if self.design.centres:  # the centres with high outcomes treat more, which confounds
            odds[:, 0] = np.geomspace(2.5, 0.4, CENTRES)[self.centre]
        chances = odds.cumsum(axis=1) / odds.sum(axis=1, keepdims=True)
        return np.array(self.arms)[(rng.random((self.n, 1)) > chances).sum(axis=1)]

    def baseline_level(self):
        shift = np.zeros(self.n)
        if self.design.subgroups:
            shift += np.where(self.group == "F", 0.9, -0.6)
        if self.design.centres:
            shift += 1.2 * ndtri((self.centre + 0.5) / CENTRES)
        return self.family.level + self.family.unit * shift

    def draw_baseline(self, rng):
        mean = np.stack([self.level, np.full(self.n, -1.2)], axis=-1)
        mean = np.repeat(mean[:, None], VISITS + 1, axis=1)
        everyone = np.zeros(self.n, int)
        return self.family.resume(self.family.start(self.n, rng), everyone, mean, rng, first=0)

    def mean_under(self, arm):
        growth, unit = np.array(self.family.growth), self.family.unit
        effect = np.full(self.n, self.effect * ARMS[arm].potency)
        if self.design.subgroups:
            effect *= np.where(self.group == "F", 0.4, 1.3)
        # The controls drift too, or their last mean and their baseline would be their outcome.
        drift = -0.5 * self.effect if self.effect else unit
        linear = self.level[:, None] + (drift + effect[:, None]) * growth
        if not self.design.constrained:
            linear[:, 1:] += 0.4 * unit * self.family.baseline_score(self.baseline.y[:, :1])
        zero = np.full_like(linear, -1.2)
        zero[:, 1:] -= 0.3 * ARMS[arm].potency * self.effect / unit
        return np.tile(np.stack([linear, zero], axis=-1), (REPEATS, 1, 1))

    def follow(self, arm, rng):
        rows, family = self.n * REPEATS, self.family
        y, errors = (
            np.tile(part, (REPEATS, 1)) for part in (self.baseline.y, self.baseline.errors)
        )
        if self.design.constrained:
            trait = np.tile(self.baseline.trait, REPEATS)
        else:  # the baseline is a covariate, and says nothing more of the subject
            trait = family.draw_trait(rows, rng)
        mean = self.mean_under(arm)
        spread = 2.0 if self.design.unequal and arm != CONTROL else 1.0
        keys = {"first": self.first, "spread": spread}
        course = family.resume(Course(y, trait, errors), np.ones(rows, int), mean, rng, **keys)
        stops, seen = self.attend(course.y, ARMS[arm].dropout, rng)
        died = self.design.deaths & (stops < STAYED) & (rng.random(rows) < ARMS[arm].deaths)
        leaves = stops
        if self.design.retrieved:
            lost_effect = self.effect * ARMS[arm].potency * np.array(family.growth)
            off_treatment = mean.copy()
            off_treatment[..., 0] -= lost_effect
            # Had the dead lived, nothing says that they would have stopped treatment.
            goes_off = np.where(died, STAYED, stops)
            course = family.resume(course, goes_off, off_treatment, rng, **keys)
            leaves = np.where(~died & (rng.random(rows) < 0.5), STAYED, stops)
        seen &= np.arange(VISITS + 1) < leaves[:, None]
        return FollowUp(mean, spread, course, stops, leaves, seen, died)

    def attend(self, y, dropout, rng):
        """Who stops when, and who has a gap: both are likelier after a bad outcome."""
        stops, seen = np.full(len(y), STAYED), np.ones(y.shape, bool)
        hazard = 1 - (1 - dropout) ** (1 / VISITS)
        for t in range(1, VISITS + 1):
            # Nobody leaves straight after a gap, which would be for an unseen reason.
            at_risk = (stops == STAYED) & seen[:, t - 1]
            previous = y[:, t - 1]
            badness = self.worse * np.clip((previous - previous.mean()) / previous.std(), -2, 2)
            share = hazard * np.mean(stops == STAYED) / at_risk.mean()
            chance = expit(intercept_for(share, badness[at_risk]) + badness)
            stops[at_risk & (rng.random(len(y)) < chance)] = t
            if t < VISITS:
                skips = rng.random(len(y)) < 2 * self.design.gaps * expit(badness)
                seen[:, t] = ~(at_risk & (stops == STAYED) & skips)
        return stops, seen

    def as_randomised(self, read):
        """What `read` takes from a follow-up, for the trial's subjects in their own arms."""
        values = read(self.under[CONTROL])[: self.n].copy()
        for arm in self.arms[1:]:
            values[self.arm == arm] = read(self.under[arm])[: self.n][self.arm == arm]
        return values

    def recorded(self, y):
        return np.exp(y) if self.design.log else y

    def subjects(self):
        """A row for each subject."""
        return pd.DataFrame(
            {
                "id": [f"s{i:05}" for i in range(self.n)],
                "arm": self.arm,
                "sex": self.group,
                "site": [f"c{centre}" for centre in self.centre],
                "base": self.recorded(self.baseline.y[:, 0]),
            }
        )

    def outcomes(self):
        return self.as_randomised(lambda each: np.where(each.seen, each.course.y, np.nan))

    def by_visit(self):
        """The data as a trial would hold them, with a row for each subject and visit."""
        subjects, y = self.subjects(), self.recorded(self.outcomes())
        if self.design.rescue:
            leaves, rescued = (self.as_randomised(attrgetter(name)) for name in ("leaves", "died"))
            subjects["rescued"] = np.where(rescued, leaves, np.nan)
            # Rescue brings the best outcome, so to use one of these values would show.
            after = rescued[:, None] & (np.arange(VISITS + 1) >= leaves[:, None])
            y = np.where(after, self.recorded(self.family.limits[self.worse < 0]), y)
        elif self.design.deaths:
            day = DAYS_BETWEEN_VISITS * self.as_randomised(lambda each: each.leaves) - 10
            subjects["death"] = np.where(self.as_randomised(lambda each: each.died), day, np.nan)
        visits = [
            subjects.assign(week=t, ADY=max(DAYS_BETWEEN_VISITS * t, 1), y=y[:, t])
            for t in range(self.first, VISITS + 1)
        ]
        return pd.concat(visits, ignore_index=True)

    def totals(self):
        """The data of recurrent events: a count over the part of a year that was followed."""
        subjects, y = self.subjects(), pd.DataFrame(self.outcomes()[:, 1:])
        if self.design.deaths:
            subjects["death"] = np.where(self.as_randomised(lambda each: each.died), "Y", "N")
        return subjects.assign(y=y.sum(axis=1, min_count=1), years=y.count(axis=1) / VISITS)

    def events(self):
        """The first visit off treatment of those who stopped it alive."""
        stops = self.as_randomised(lambda each: each.stops)
        alive = ~self.as_randomised(lambda each: each.died)
        events = pd.DataFrame({"subject": self.subjects()["id"], "visit": stops})
        return events[alive & (stops < STAYED)].assign(strategy="treatment_policy")


def intercept_for(share, offsets):
    values, counts = np.unique(offsets.round(2), return_counts=True)
    return brentq(lambda c: np.average(expit(c + values), weights=counts) - share, -10, 10)
