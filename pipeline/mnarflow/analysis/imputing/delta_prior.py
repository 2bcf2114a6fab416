"""A prior on each arm's delta, and the one answer that carries its doubt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from scipy import special

from mnarflow.analysis.estimands.answer import Answer
from mnarflow.core.arrays import sobol_points
from mnarflow.core.calls import parse_call
from mnarflow.core.errors import InputError, located
from mnarflow.core.types import Floats

POINTS = 256
_SCORES = np.linspace(-7, 7, 281)


@dataclass(frozen=True, eq=False)
class DeltaPrior:
    """A law is its quantiles at `_SCORES`. The arms' normal scores have the `correlation`."""

    laws: Mapping[str, Floats]
    correlation: float = 0.0

    @classmethod
    def of(cls, written: Mapping[str, Any], correlation: float) -> "DeltaPrior":
        if correlation < -1 / max(len(written) - 1, 1):
            raise InputError("delta_correlation: so many arms cannot all be that unlike. Raise it.")
        laws = {}
        for arm, law in written.items():
            with located(f"delta_prior.{arm}"):
                laws[arm] = _elicited(law) if isinstance(law, Mapping) else _named(law)
        return cls(laws, correlation)

    def points(self) -> list[dict[str, float]]:
        """Equally likely deltas that fill the prior evenly. They are the same in every run."""
        count = len(self.laws)
        scores = special.ndtri(sobol_points(POINTS // 2, count, np.random.default_rng(0)))
        scores = np.vstack([scores, -scores]) / np.sqrt((scores**2).mean(axis=0))
        return self._at(scores)

    def draw(self, rng: np.random.Generator) -> dict[str, float]:
        return self._at(rng.normal(size=(1, len(self.laws))))[0]

    def _at(self, scores: Floats) -> list[dict[str, float]]:
        """From independent normal scores (point, arm)."""
        count = len(self.laws)
        sizes, axes = np.linalg.eigh(self.correlation + (1 - self.correlation) * np.eye(count))
        scores = scores @ (axes * np.sqrt(np.maximum(sizes, 0)))[:, ::-1].T
        return [
            {
                arm: float(np.interp(score, _SCORES, law))
                for (arm, law), score in zip(self.laws.items(), point, strict=True)
            }
            for point in scores
        ]


def _named(text: str) -> Floats:
    call = parse_call(text)
    if call is not None and call.is_numeric and not call.keywords:
        match call.name, call.positional:
            case "normal", (mean, sd) if sd >= 0:
                return mean + sd * _SCORES
            case "uniform", (lower, upper) if lower < upper:
                return lower + (upper - lower) * special.ndtr(_SCORES)
            case "fixed", (value,):
                return np.full(_SCORES.size, float(value))
    raise InputError(
        f"'{text}' is not normal(mean, sd), uniform(lower, upper) or fixed(value). Write one of "
        "those, or quantiles, as {0.25: 0, 0.5: 1, 0.75: 3}."
    )


def _elicited(quantiles: Mapping[str, float]) -> Floats:
    """Through the stated quantiles, straight between them on a normal plot, with normal tails."""
    try:
        shares, values = np.array(sorted((float(p), at) for p, at in quantiles.items())).T
    except ValueError:
        shares = values = np.zeros(1)
    rising = (np.diff(shares) > 0).all() and (np.diff(values) > 0).all()
    if not (shares.size > 1 and rising and shares[0] > 0 and shares[-1] < 1):
        raise InputError(
            "quantiles are two or more rising values, each under a probability between 0 and 1, "
            "as {0.25: 0, 0.5: 1, 0.75: 3}."
        )
    return scipy.interpolate.make_interp_spline(special.ndtri(shares), values, k=1)(_SCORES)


def averaged(answers: Sequence[Answer]) -> Answer:
    """Over a prior's points: the mean, and the variance within them plus that between."""
    estimates = np.array([answer.estimates for answer in answers])
    within = np.mean([answer.covariance for answer in answers], axis=0)
    total = within + np.atleast_2d(np.cov(estimates.T, ddof=0))
    # The prior's part of the variance is known, so only the rest has degrees of freedom.
    share = np.diag(within) / np.maximum(np.diag(total), 1e-300)
    with np.errstate(divide="ignore"):
        df = 1 / (np.mean([1 / answer.df for answer in answers], axis=0) * share**2)
    return replace(
        answers[0],
        estimates=estimates.mean(axis=0),
        covariance=total,
        df=df,
        penalised=any(answer.penalised for answer in answers),
        null_ses=None,
        log_rank=None,
    )
