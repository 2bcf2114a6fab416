"""Lay a grid over one subject's own posterior, where counts are too large or odd for a shared one.

The unknowns are the whitened process at each visit and then the whitened random effects. Their
posterior is log-concave, so Newton's method finds its mode. The place only affects accuracy.
"""

import math
from typing import NamedTuple

from mnarflow.core.types import Floats
from mnarflow.kernels import covariance
from mnarflow.kernels.jit import inner
from mnarflow.kernels.nodes import MAX_TERMS, Placement, Process, innovation

PREDICTOR, COUNT, IS_SUMMED, _AT, _INFORMATION, _PULL, LOADINGS = range(7)
GUIDE_COLUMNS = LOADINGS + MAX_TERMS
"""What is known of a visit: u less its random part; its count, or −1 where that does not locate u;
whether counts are summed there; then room; and u's slopes in the whitened effects."""

_MOST_STEPS = 40
_CLOSE = 0.01
_SKEW = 1.3
"""With information I, a count's likelihood has a tail 1 + this / √I times as long as a normal's."""
_MOST_SHARPENING = 16.0


class Room(NamedTuple):
    """`guide` is (visit, `GUIDE_COLUMNS`). The others are as long and wide as the unknowns."""

    guide: Floats
    factor: Floats
    root: Floats
    mode: Floats


@inner
def _slope_and_information(count: float, u: float, size: float) -> tuple[float, float]:
    """Of a count's log probability, in u. A `size` of 0 is the Poisson."""
    mean = math.exp(u)
    if size == 0.0:
        return count - mean, mean
    share = size / (size + mean)
    return (count - mean) * share, (count + size) * share * (1.0 - share)


@inner
def _factor(room: Room, visits: int, steps: int, sd: float, rho: float) -> None:
    """Factor the precision that the prior and the guide's information give, and gather its pull.

    The process has `steps` unknowns: one for each visit, or none.
    """
    guide, matrix, _, pull = room
    for i in range(steps + MAX_TERMS):
        pull[i] = 0.0
        for j in range(i + 1):
            matrix[i, j] = int(i == j and (i == 0 or i >= steps))
    precision = 1.0 / innovation(rho)
    for t in range(1, steps):
        matrix[t, t] += precision
        matrix[t, t - 1] -= rho * precision
        matrix[t - 1, t - 1] += rho * rho * precision
    for t in range(visits):
        information = guide[t, _INFORMATION]
        if steps:
            matrix[t, t] += information * sd * sd
            pull[t] = guide[t, _PULL] * sd
        for a in range(MAX_TERMS):
            loading = guide[t, LOADINGS + a]
            pull[steps + a] += guide[t, _PULL] * loading
            if steps:
                matrix[steps + a, t] = information * loading * sd
            for b in range(a + 1):
                matrix[steps + a, steps + b] += information * loading * guide[t, LOADINGS + b]
    covariance.cholesky(matrix, steps + MAX_TERMS)


@inner
def _solve(factor: Floats, size: int, x: Floats) -> None:
    for i in range(size):
        for j in range(i):
            x[i] -= factor[i, j] * x[j]
        x[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        x[i] /= factor[i, i]
        for j in range(i):
            x[j] -= factor[i, j] * x[i]


@inner
def _find_mode(room: Room, visits: int, steps: int, process: Process, size: float) -> None:
    """Each step takes every count's likelihood as normal about a u, which moves by at most 1."""
    guide, mode = room.guide, room.mode
    for t in range(visits):
        guide[t, _AT] = math.log(max(guide[t, COUNT], 0.0) + 0.5)
        guide[t, _INFORMATION] = guide[t, _PULL] = 0.0
    for _ in range(_MOST_STEPS):
        for t in range(visits):
            if guide[t, COUNT] >= 0.0:
                slope, information = _slope_and_information(guide[t, COUNT], guide[t, _AT], size)
                guide[t, _INFORMATION] = information
                guide[t, _PULL] = slope + information * (guide[t, _AT] - guide[t, PREDICTOR])
        _factor(room, visits, steps, process.sd, process.rho)
        _solve(room.factor, steps + MAX_TERMS, mode)
        moved = 0.0
        for t in range(visits):
            u = guide[t, PREDICTOR] + (process.sd * mode[t] if steps else 0.0)
            for a in range(MAX_TERMS):
                u += guide[t, LOADINGS + a] * mode[steps + a]
            move = u - guide[t, _AT]
            if guide[t, COUNT] >= 0.0:
                move = min(max(move, -1.0), 1.0)
                moved = max(moved, move * move * math.sqrt(1.0 + guide[t, _INFORMATION]))
            guide[t, _AT] += move
        if not moved > _CLOSE * _CLOSE:
            break


@inner
def _invert(factor: Floats, size: int, root: Floats) -> None:
    """Set `root` to the transpose of `factor`'s inverse, so that root root' is a covariance."""
    for j in range(size):
        for i in range(size):
            total = int(i == j)
            for k in range(j, i):
                total -= factor[i, k] * root[j, k]
            root[j, i] = total / factor[i, i]


@inner
def place_centred(
    room: Room, visits: int, process: Process, size: float, level: float, place: Placement
) -> None:
    """Set `place` by eq. (26a), from the first `visits` rows of `room.guide`."""
    guide, factor, root, mode = room
    sd, rho, _ = process
    steps = visits if sd > 0.0 else 0
    _find_mode(room, visits, steps, process, size)
    for row in range(MAX_TERMS + steps):
        place.centre[row] = mode[steps + row if row < MAX_TERMS else row - MAX_TERMS]
    # The grid's reach follows each likelihood's long tail, and its spacing the short one.
    for t in range(visits):
        guide[t, _PULL] = information = guide[t, _INFORMATION]
        guide[t, _INFORMATION] *= information / (
            information + _SKEW * (2 * math.sqrt(information) + _SKEW)
        )
    _factor(room, visits, steps, sd, rho)
    _invert(factor, steps + MAX_TERMS, root)
    for b in range(MAX_TERMS):
        place.precision[b] = 1.0
        for row in range(MAX_TERMS + steps):
            place.slope[row, b] = root[
                steps + row if row < MAX_TERMS else row - MAX_TERMS, steps + b
            ]
    place.precision[MAX_TERMS] = 1.0
    most = _MOST_SHARPENING * math.exp(level * math.log(4.0))
    for t in range(visits):
        missed = guide[t, _PULL] + 2.0 - guide[t, _INFORMATION]
        if guide[t, IS_SUMMED]:
            # The ends of the ranges of counts are as sharp as the counts there.
            u = min(guide[t, _AT], 20.0)
            missed += _slope_and_information(math.exp(u), u, size)[1]
        for b in range(MAX_TERMS):
            slope = sd * root[t, steps + b] if steps else 0.0
            for a in range(MAX_TERMS):
                slope += guide[t, LOADINGS + a] * root[steps + a, steps + b]
            place.precision[b] += min(missed * slope * slope, most)
        if steps:
            variance = 0.0
            for k in range(t, steps):
                variance += root[t, k] * root[t, k]
            place.width[MAX_TERMS + t] = math.sqrt(variance)
            neighbours = (1.0 + rho * rho * int(0 < t < steps - 1)) / innovation(rho)
            at_visit = variance * (neighbours + sd * sd * guide[t, _INFORMATION])
            sharpest = at_visit + min(missed * sd * sd * variance, most)
            place.precision[MAX_TERMS] = max(place.precision[MAX_TERMS], sharpest)
