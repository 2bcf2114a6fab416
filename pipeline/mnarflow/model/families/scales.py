"""Response scales: all that the layers above a family need to know about its kind of outcome."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from mnarflow.core import measures
from mnarflow.core.measures import ArmMean, Contrast, Measure
from mnarflow.core.types import Bools, Floats


class Statistic(NamedTuple):
    """Each arm's power mean of `values` (subject, visit) `among` some of them."""

    values: Floats
    among: Bools
    power: int = 1


class Scale(ABC):
    name: ClassVar[str]
    """The name is hashed into each fit, so that only fits on one scale are ranked together."""
    mean: ArmMean
    contrasts: ClassVar[tuple[Contrast, ...]]
    """The contrasts of the arms' means. The first is the headline's."""
    on_request: ClassVar[Mapping[str, tuple[Contrast, ...]]] = {}
    """By an estimand's `measure`, the further contrasts of the means that it then gets."""
    possible: str
    """The values that `holds` accepts, in words."""
    levels: ClassVar[tuple[float, ...]] = ()
    """The scale's values, if it has only two."""
    rank_contrasts: ClassVar[tuple[Contrast, ...]] = ()
    """The contrasts that compare whole distributions over ordered categories."""
    scores: Floats = np.zeros(0)
    """The values of an ordinal scale's categories, rising."""

    regression: ClassVar[str]
    """How a completed set is analysed, in words. Its link is that of `mean`."""
    is_linear: ClassVar[bool] = False
    """Whether the outcome is the latent value itself, so that it moves as that does."""
    is_overdispersed: ClassVar[bool] = False
    """Whether a completed set's regression needs a robust variance."""
    completed_sets: ClassVar[int] = 400
    relative_cost: ClassVar[float] = 8.0
    """The time that a fit takes, relative to a normal one."""

    falling: ClassVar[tuple[Contrast, ...]] = ()
    """The contrasts that fall as the treated arm's outcomes rise."""
    delta_sign: ClassVar[int] = 1
    """−1 if a positive delta lowers the outcomes."""
    ratio_of: ClassVar[str | None] = None
    """What the λ of a pattern-mixture model multiplies, if it has a meaning."""
    coefficient: ClassVar[Contrast | None] = None
    """The contrast of linear predictors that a pattern-mixture model also reports."""

    @property
    def measures(self) -> tuple[Measure, ...]:
        return self.mean, *self.contrasts, *self.rank_contrasts

    @property
    def is_ordinal(self) -> bool:
        return bool(self.rank_contrasts)

    @property
    def by_least_squares(self) -> bool:
        """Whether a completed set is analysed by least squares."""
        return self.mean.link is measures.IDENTITY

    def contrasts_for(self, measure: str | None) -> tuple[Contrast, ...]:
        return *self.contrasts, *self.on_request.get(measure or "", ())

    def measure(self, name: str) -> Measure:
        return {measure.name: measure for measure in self.measures}[name]

    @abstractmethod
    def holds(self, y: Floats) -> Bools:
        """Which values are possible."""

    @abstractmethod
    def events(self, y: Floats) -> dict[str, Floats]:
        """By name, the counts in each value that must be many for a large-sample method."""

    @abstractmethod
    def statistics(self, y: Floats) -> dict[str, Statistic]:
        """What a predictive check compares, besides the mean. NaN in `y` is missing."""

    @abstractmethod
    def cumulant(self, predictor: Floats) -> Floats:
        """b(η), where the regression's log likelihood is yη − b(η)."""

    def steadied(self, y: Floats) -> Floats:
        """The values on a scale where their spread depends little on their size."""
        return y

    def as_predictor(self, y: Floats, exposure: Floats) -> Floats:
        """The values as a regression of dropout takes them."""
        return y


def _transitions(y: Floats) -> dict[str, Statistic]:
    before, after = y[:, :-1], y[:, 1:]
    event, seen = (after > 0) * 1.0, ~np.isnan(after)
    return {
        "event after none": Statistic(event, seen & (before == 0)),
        "event after event": Statistic(event, seen & (before > 0)),
    }


class Continuous(Scale):
    name = "continuous"
    mean = measures.MEAN
    contrasts = (measures.DIFFERENCE,)
    on_request: ClassVar = {measures.RATIO.name: (measures.RATIO, measures.PERCENT_CHANGE)}
    possible = "a finite number"
    regression = "an analysis of covariance"
    is_linear = True
    completed_sets = 1000
    relative_cost = 1.0

    def holds(self, y: Floats) -> Bools:
        return np.isfinite(y)

    def cumulant(self, predictor: Floats) -> Floats:
        return predictor**2 / 2

    def events(self, y: Floats) -> dict[str, Floats]:
        return {}

    def statistics(self, y: Floats) -> dict[str, Statistic]:
        change = np.diff(y, axis=1)
        return {"size of change": Statistic(change, ~np.isnan(change), power=2)}


class Binary(Scale):
    name = "binary"
    mean = measures.RISK
    contrasts = (measures.RISK_DIFFERENCE, measures.ODDS_RATIO)
    on_request: ClassVar = {measures.RISK_RATIO.name: (measures.RISK_RATIO,)}
    possible = "1 for the event or 0 for none"
    levels = (0.0, 1.0)
    regression = "a standardised logistic regression"
    ratio_of = "odds of the event"

    def holds(self, y: Floats) -> Bools:
        return np.isin(y, self.levels)

    def cumulant(self, predictor: Floats) -> Floats:
        return np.logaddexp(0, predictor)

    def events(self, y: Floats) -> dict[str, Floats]:
        return {"event": y, "non-event": 1 - y}

    def statistics(self, y: Floats) -> dict[str, Statistic]:
        return _transitions(y)


class Count(Scale):
    name = "count"
    mean = measures.MEAN_COUNT
    contrasts = (measures.RATE_RATIO,)
    possible = "a count, which is a whole number, 0 or more"
    regression = "a standardised Poisson regression with a robust variance"
    is_overdispersed = True
    ratio_of = "event rate"
    coefficient = measures.COEFFICIENT

    def holds(self, y: Floats) -> Bools:
        return (y >= 0) & (y % 1 == 0)

    def cumulant(self, predictor: Floats) -> Floats:
        return self.mean.link.inverse(predictor)

    def events(self, y: Floats) -> dict[str, Floats]:
        return {"event": y}

    def statistics(self, y: Floats) -> dict[str, Statistic]:
        return {"share of zeros": Statistic((y == 0) * 1.0, ~np.isnan(y))} | _transitions(y)

    def steadied(self, y: Floats) -> Floats:
        return np.sqrt(y)

    def as_predictor(self, y: Floats, exposure: Floats) -> Floats:
        """The counts as log rates, in the form of the lag of Kaciroti et al. (2008)."""
        return np.log((y / exposure + 1) / 2)


class Ordinal(Scale):
    """Ordered categories, with one trial's `scores`. `ORDINAL` has none, and holds any number."""

    name = "ordinal"
    mean = measures.MEAN_CATEGORY
    contrasts = (measures.DIFFERENCE,)
    rank_contrasts = (measures.WIN_PROBABILITY,)
    possible = "a finite number"
    regression = "an analysis of covariance of the categories' values and of their indicators"

    def __init__(self, scores: Sequence[float] = ()) -> None:
        self.scores = np.array(scores, float)
        if scores:
            self.mean = replace(self.mean, bounds=(scores[0], scores[-1]))
            self.possible = f"one of {', '.join(f'{score:g}' for score in scores)}"

    def holds(self, y: Floats) -> Bools:
        return np.isin(y, self.scores) if self.scores.size else np.isfinite(y)

    def cumulant(self, predictor: Floats) -> Floats:
        return predictor**2 / 2

    def events(self, y: Floats) -> dict[str, Floats]:
        """Outcomes away from each end. An arm almost wholly at one end says little of its u."""
        if not self.scores.size:
            return {}
        return {
            "non-lowest outcome": (y > self.scores[0]) * 1.0,
            "non-highest outcome": (y < self.scores[-1]) * 1.0,
        }

    def statistics(self, y: Floats) -> dict[str, Statistic]:
        change, seen = np.diff(y, axis=1), ~np.isnan(y)
        return {
            "share in the lowest category": Statistic((y == self.scores[0]) * 1.0, seen),
            "share in the highest category": Statistic((y == self.scores[-1]) * 1.0, seen),
            "size of change": Statistic(change, ~np.isnan(change), power=2),
        }


class Time(Scale):
    """A time to an event. An arm's mean is restricted to the time of the panel's one visit."""

    name = "time-to-event"
    mean = measures.RESTRICTED_MEAN
    contrasts = (measures.RMST_DIFFERENCE,)
    falling = (measures.HAZARD_RATIO, measures.RISK_DIFFERENCE)
    on_request: ClassVar = {each.name: (each,) for each in falling}
    delta_sign = -1
    possible = "a time, 0 or more"
    regression = "Cox's regression or the Kaplan–Meier curves"
    completed_sets = 500
    relative_cost = 1.0

    def holds(self, y: Floats) -> Bools:
        return y >= 0

    def cumulant(self, predictor: Floats) -> Floats:
        return np.exp(predictor)

    def events(self, y: Floats) -> dict[str, Floats]:
        return {}

    def statistics(self, y: Floats) -> dict[str, Statistic]:
        return {}

    def steadied(self, y: Floats) -> Floats:
        return np.cbrt(y)


CONTINUOUS, BINARY, COUNT, ORDINAL = Continuous(), Binary(), Count(), Ordinal()

TIME = Time()
