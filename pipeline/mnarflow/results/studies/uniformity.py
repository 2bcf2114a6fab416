"""Are calibration ranks uniform? The ECDF test of Säilynoja, Bürkner and Vehtari (2022).

The statistic is the smallest two-sided binomial tail probability along the ECDF. Its null
distribution is simulated, which makes the test and its band simultaneous over all points.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.stats import binom

from mnarflow.core.types import Floats, Ints

RANK_DRAWS = 99
LEVEL = 0.05
_NULL_SAMPLES = 40_000

POINTS = np.arange(1, RANK_DRAWS + 1) / (RANK_DRAWS + 1)


@dataclass(frozen=True)
class Band:
    lower: Floats
    upper: Floats


def rank_among(value: float, draws: Floats, rng: np.random.Generator) -> int:
    """The number of draws below `value`, with ties broken at random."""
    return int(np.sum(draws < value) + rng.integers(np.sum(draws == value) + 1))


def ecdf(ranks: Ints) -> Floats:
    """The share of ranks at or below each of `POINTS`."""
    return _cumulative_counts(ranks) / len(ranks)


def p_value(ranks: Ints) -> float:
    null = _null_statistics(len(ranks))
    statistic = _smallest_tail(_cumulative_counts(ranks), len(ranks))
    return float(np.searchsorted(null, statistic, side="right") + 1) / (len(null) + 1)


def band(replicates: int, level: float = LEVEL) -> Band:
    """Limits that the whole ECDF of uniform ranks stays within with probability 1 − `level`."""
    null = _null_statistics(replicates)
    inside = _tails(replicates) >= null[int(level * len(null))]
    lower, upper = inside.argmax(axis=0), replicates - inside[::-1].argmax(axis=0)
    return Band(lower / replicates, upper / replicates)


def _cumulative_counts(ranks: Ints) -> Ints:
    return np.cumsum(np.bincount(ranks, minlength=RANK_DRAWS + 1))[:-1]


def _smallest_tail(counts: Ints, replicates: int) -> Floats:
    return _tails(replicates)[counts, np.arange(RANK_DRAWS)].min(axis=-1)


@cache
def _tails(replicates: int) -> Floats:
    """(count, point): the smaller binomial tail of that count at that point."""
    counts = np.arange(replicates + 1)[:, None]
    below = binom.cdf(counts, replicates, POINTS)
    return np.minimum(below, binom.sf(counts - 1, replicates, POINTS))


@cache
def _null_statistics(replicates: int) -> Floats:
    equal = np.full(RANK_DRAWS + 1, 1 / (RANK_DRAWS + 1))
    counts = np.random.default_rng(0).multinomial(replicates, equal, size=_NULL_SAMPLES)
    return np.sort(_smallest_tail(np.cumsum(counts, axis=1)[:, :-1], replicates))
