"""What is reported of the arms: their means, and contrasts of those with the control arm's."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mnarflow.core.types import Floats


@dataclass(frozen=True)
class Link:
    """A function `of` a mean, with its `inverse` and its `slope` at a mean."""

    of: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    slope: Callable[[Any], Any]


def _same(value: Any) -> Any:
    return value


def _log(mean: Any) -> Any:
    return np.log(np.maximum(mean, 1e-300))


def _exp(predictor: Any) -> Any:
    return np.exp(np.minimum(predictor, 300))


def _log_slope(mean: Any) -> Any:
    return 1 / np.maximum(mean, 1e-300)


def _inside(risk: Any) -> Any:
    return np.clip(risk, 1e-15, 1 - 1e-15)


def _logit(risk: Any) -> Any:
    return special.logit(_inside(risk))


def _logit_slope(risk: Any) -> Any:
    return 1 / (_inside(risk) * (1 - _inside(risk)))


def _odds_ratio(risk: Any, control: Any) -> Any:
    risk, control = _inside(risk), _inside(control)
    return risk * (1 - control) / (control * (1 - risk))


def _ratio_of_logs(log: Any, control: Any) -> Any:
    return _exp(log - control)


def _log_of_percent(change: Any) -> Any:
    return _log(1 + change / 100)


def _percent_of_log(log_ratio: Any) -> Any:
    return 100 * (_exp(log_ratio) - 1)


def _percent_slope(change: Any) -> Any:
    return _log_slope(100 + change)


def _log_odds_of_net(benefit: Any) -> Any:
    return _logit((1 + benefit) / 2)


def _net_of_log_odds(log_odds: Any) -> Any:
    return np.tanh(log_odds / 2)


def _net_slope(benefit: Any) -> Any:
    return _logit_slope((1 + benefit) / 2) / 2


def ridits(probabilities: Floats) -> Floats:
    """By category (the last axis), the ridit: the chance of a lower one plus half its own."""
    return np.cumsum(probabilities, axis=-1) - probabilities / 2


def win_probability(treated: Floats, control: Floats) -> Floats:
    """The win probability, from each arm's probabilities (..., category), kept within 0 to 1."""
    return np.clip((treated * ridits(control)).sum(axis=-1), 0, 1)


IDENTITY = Link(_same, _same, np.ones_like)
LOG = Link(_log, _exp, _log_slope)
LOGIT = Link(_logit, special.expit, _logit_slope)
_LOG_OF_PERCENT = Link(_log_of_percent, _percent_of_log, _percent_slope)
_LOG_ODDS_OF_NET = Link(_log_odds_of_net, _net_of_log_odds, _net_slope)


@dataclass(frozen=True)
class Measure:
    """A reported quantity, which is called `name` in the tables and `words` in the report.

    Estimates are pooled, and their standard errors given, on the `pooled_on` scale. A `skewed`
    measure's posterior is summarised by its median.
    """

    name: str
    words: str
    skewed: bool = False
    pooled_on: Link = IDENTITY

    def centre(self, draws: Floats) -> float:
        return float(np.median(draws) if self.skewed else np.mean(draws))

    def limit(self, estimate: Floats, step: Floats) -> tuple[Floats, Floats]:
        """The limit that lies `step` from a pooled `estimate`, and how fast it moves with it."""
        limit = self.pooled_on.inverse(estimate + step)
        return limit, 1 / self.pooled_on.slope(limit)


@dataclass(frozen=True)
class ArmMean(Measure):
    """An arm's mean. Its interval is symmetric on the `link`'s scale, and so stays in range.

    A range that the link does not keep is given as `bounds`.
    """

    link: Link = IDENTITY
    bounds: tuple[float, float] = (-math.inf, math.inf)

    def limit(self, estimate: Floats, step: Floats) -> tuple[Floats, Floats]:
        slope = self.link.slope(estimate)
        limit = self.link.inverse(self.link.of(estimate) + slope * step)
        return np.clip(limit, *self.bounds), slope / self.link.slope(limit)


@dataclass(frozen=True)
class Contrast(Measure):
    """A function `of` an arm's mean and the control's, pooled as their difference on the `link`.

    One that is not `of_means` compares the arms in some other way, which a response supplies,
    and has a margin only if it `takes_margin`. If it `has_own_test` of no effect, that test decides
    its conclusion, and not its interval.
    """

    of: Callable[[Any, Any], Any] = np.subtract
    link: Link = IDENTITY
    null: float = 0.0
    largest: float = math.inf
    of_means: bool = True
    takes_margin: bool = False
    has_own_test: bool = False

    @property
    def is_ratio(self) -> bool:
        return self.pooled_on is LOG

    def limit(self, estimate: Floats, step: Floats) -> tuple[Floats, Floats]:
        limit, slope = super().limit(estimate, step)
        return np.clip(limit, 2 * self.null - self.largest, self.largest), slope


MEAN = ArmMean("mean", "mean outcome")
RISK = ArmMean("mean", "risk", link=LOGIT)
MEAN_COUNT = ArmMean("mean", "mean count", skewed=True, link=LOG)
MEAN_CATEGORY = ArmMean("mean", "mean category")
RESTRICTED_MEAN = ArmMean("mean", "restricted mean", bounds=(0.0, math.inf))
EVENT_RATE = Measure("event_rate", "rate of events", True, LOG)
DIED = ArmMean("ranked_as_dead", "share who are ranked as dead", link=LOGIT)
GEOMETRIC_MEAN = Measure("geometric_mean", "geometric mean", True, LOG)
PROBABILITY = "probability"
"""The variable of a posterior that has each arm's probability of each category."""


def category_probability(label: str) -> ArmMean:
    return ArmMean(f"{PROBABILITY}[{label}]", f"probability of {label}", link=LOGIT)


def category_of(measure: str) -> str | None:
    """The label in the name of a `category_probability`, or None for any other measure."""
    start = f"{PROBABILITY}["
    return measure[len(start) : -1] if measure.startswith(start) else None


DIFFERENCE = Contrast("difference", "difference")
RISK_DIFFERENCE = Contrast("risk_difference", "risk difference", largest=1.0)
ODDS_RATIO = Contrast("odds_ratio", "odds ratio", True, LOG, _odds_ratio, LOGIT, null=1.0)
RATE_RATIO = Contrast("rate_ratio", "rate ratio", True, LOG, np.divide, LOG, null=1.0)
RISK_RATIO = Contrast("risk_ratio", "risk ratio", True, LOG, np.divide, LOG, null=1.0)
RATIO = Contrast("ratio", "ratio of geometric means", True, LOG, _ratio_of_logs, null=1.0)
"""Of an outcome that is modelled as its logarithm."""
PERCENT_CHANGE = Contrast("percent_change", "percent change", True, _LOG_OF_PERCENT)
"""That ratio less 1, as a percentage."""
MANTEL_HAENSZEL = Contrast(
    "mantel_haenszel",
    "Mantel–Haenszel risk difference",
    largest=1.0,
    of_means=False,
    takes_margin=True,
    has_own_test=True,
)
COMMON_ODDS_RATIO = Contrast(
    "common_odds_ratio",
    "common odds ratio",
    True,
    LOG,
    np.divide,
    null=1.0,
    of_means=False,
    takes_margin=True,
)
"""Of being in a higher category, from a regression with proportional odds."""
WIN_PROBABILITY = Contrast(
    "win_probability", "win probability", of=win_probability, null=0.5, largest=1.0, of_means=False
)
"""The chance that a treated subject is in a higher category, plus half the ties. It is `of`
the arms' probabilities of the categories, and not of their means."""
WIN_ODDS = Contrast(
    "win_odds", "win odds", True, LOG, np.divide, null=1.0, of_means=False, takes_margin=True
)
NET_BENEFIT = Contrast(
    "net_benefit",
    "net benefit",
    False,
    _LOG_ODDS_OF_NET,
    largest=1.0,
    of_means=False,
    takes_margin=True,
)
RANKED = {each.name: each for each in (WIN_ODDS, NET_BENEFIT)}
"""With p the chance that a treated subject fares better than a control, p / (1 − p) and 2p − 1."""
PAIRS = tuple(
    ArmMean(words.replace(" ", "_"), words, link=LOGIT)
    for words in (
        "wins on survival",
        "wins on score",
        "ties",
        "losses on score",
        "losses on survival",
    )
)
"""The shares of all pairs of a treated subject and a control, by what decides between the two."""
HAZARD_RATIO = Contrast(
    "hazard_ratio",
    "hazard ratio",
    True,
    LOG,
    np.divide,
    null=1.0,
    of_means=False,
    takes_margin=True,
    has_own_test=True,
)
RMST_DIFFERENCE = Contrast("rmst_difference", "difference in restricted means")
"""A restricted mean is the time without the event, on average, up to some time."""
COEFFICIENT = Contrast("coefficient", "arm coefficient on the log rate")
"""The estimand of Kaciroti et al. (2008), which is averaged over the patterns of dropout."""
INTERACTION = Contrast("interaction", "interaction")
"""A subgroup's contrast less the first subgroup's, on the scale on which it is pooled."""

_OF_ARMS = (
    *(DIFFERENCE, RISK_DIFFERENCE, ODDS_RATIO, RATE_RATIO, WIN_PROBABILITY, COEFFICIENT),
    RMST_DIFFERENCE,
)
ON_REQUEST = (
    *(RISK_RATIO, RATIO, PERCENT_CHANGE, MANTEL_HAENSZEL, COMMON_ODDS_RATIO),
    *(WIN_ODDS, NET_BENEFIT, HAZARD_RATIO),
)
"""These have rows only in an estimand that asks for them."""
CONTRASTS = {contrast.name: contrast for contrast in (*_OF_ARMS, *ON_REQUEST, INTERACTION)}
"""Every contrast, by the name that it has in the tables."""
NO_EFFECT = {name: contrast.null for name, contrast in CONTRASTS.items()}
