"""The grid on which a tile's random effects and latent process are summed out.

A trapezoid sum of a normal curve of SD s at spacing h is out by about 2 exp(−2π² s²/h²). So the
spacing follows the narrowest curve that the parameters and the data can make.

Nodes are random effects × a grid for the AR(1) process, which varies fastest. Both are whitened.
"""

import math
from typing import NamedTuple

from mnarflow.core.types import Floats
from mnarflow.kernels import lanes, special
from mnarflow.kernels.jit import inner
from mnarflow.kernels.lanes import LANES, load, same, store, where

MAX_TERMS = 2
_MOST_NODES = (0, 240, 64, 28)
"""Along one axis at level 0, by the number of axes."""
_COARSEST = math.log(1.45) - 0.5 * special.LOG_2PI
"""The `_log_cell` past which nodes are too far apart, in SDs, to sum a normal density."""


class Process(NamedTuple):
    """The AR(1) process, and the SD of the `noise` by which the emission's argument is divided."""

    sd: float
    rho: float
    noise: float


class Placement(NamedTuple):
    """Where a grid lies, eq. (26a). The arrays' rows are the `MAX_TERMS` effects, then the visits.

    Each is at `centre` + `slope` (row, term) × the effects' axes. A visit adds `width` × the
    process's axis. `precision` is that of the narrowest curve along the effects' axes and then
    along the process's.
    """

    centre: Floats
    slope: Floats
    width: Floats
    precision: Floats


class Axes(NamedTuple):
    """The numbers of nodes from −`reach` to `reach`. An axis that is absent has one, at 0.

    `effects` counts the pairs of the `first` and `second` that are within `reach`.
    """

    reach: float
    first: int
    second: int
    process: int
    effects: int


class Grid(NamedTuple):
    """`effects` is (term, node). `process`, `weights` and `d_log_weights`, by ρ, are (layer, node).

    Visit t takes layer t, or the last. The rest are a square for each layer, (layer × grid, grid):
    the `transition` into it, its transpose `back`, and the derivative of `back` by ρ.
    """

    effects: Floats
    process: Floats
    weights: Floats
    d_log_weights: Floats
    transition: Floats
    back: Floats
    d_back: Floats


@inner
def innovation(rho: float) -> float:
    """The variance of the whitened process given its last value."""
    return max(1.0 - rho * rho, 1e-12)


@inner
def _position(k: int, count: int, reach: float) -> float:
    return reach * (2.0 * k / (count - 1) - 1.0) if count > 1 else 0.0


@inner
def _is_within(first: float, second: float, reach: float) -> bool:
    return first * first + second * second <= reach * reach * (1.0 + 1e-9)


@inner
def place_shared(process: Process, factor: Floats, sharpness: Floats, place: Placement) -> None:
    """Lay the grid over the prior. `factor` is that of the random effects' covariance.

    `sharpness` has the most information I at one visit. Then for each term, with loadings z, it has
    the most Σ z² I, z₁², and over pairs of neighbouring visits Σ z² of the first and Σ (Δz)².
    """
    sd, rho, noise = process
    for row in range(MAX_TERMS + 2):
        place.centre[row], place.width[row] = 0.0, 1.0
        for b in range(MAX_TERMS):
            place.slope[row, b] = int(row == b and b < factor.shape[0])
    for b in range(factor.shape[0]):
        root = 0.0
        for a in range(b, factor.shape[0]):
            at = 1 + 4 * a
            information = sharpness[at] / (noise * noise)
            if sd > 0.0:
                # The process blurs what the outcomes say of the random effects.
                steps = (1.0 - rho) * math.sqrt(sharpness[at + 2]) + math.sqrt(sharpness[at + 3])
                if_seen = (sharpness[at + 1] + steps * steps / innovation(rho)) / (sd * sd)
                information *= if_seen / (information + if_seen + 1e-300)
            root += math.sqrt(information) * abs(factor[a, b])
        place.precision[b] = 1.0 + root * root
    place.precision[MAX_TERMS] = 1.0 / innovation(rho) + sharpness[0] * (sd * sd) / (noise * noise)


@inner
def _count(precision: float, spacings: float, most: float, multiple: int) -> int:
    wanted = spacings * math.sqrt(precision) + 1.0
    return multiple * math.ceil((max(wanted, 2.0) if wanted < most else most) / multiple)


@inner
def choose_axes(precision: Floats, terms: int, has_process: bool, level: float) -> Axes:
    reach = 4.6 + 0.7 * level
    spacings = 2.0 * reach * math.exp(level * math.log(1.25)) / 1.45
    most = _MOST_NODES[terms + has_process] * (1.0 + max(level, 0.0) / 2)
    multiple = LANES if terms + has_process == 1 else 1
    first = _count(precision[0], spacings, most, multiple) if terms > 0 else 1
    second = _count(precision[1], spacings, most, multiple) if terms > 1 else 1
    process = _count(precision[MAX_TERMS], spacings, most, LANES) if has_process else 1
    effects = 0
    for i in range(first):
        for j in range(second):
            effects += _is_within(_position(i, first, reach), _position(j, second, reach), reach)
    return Axes(reach, first, second, process, effects)


@inner
def _lay_axes(axes: Axes, grid: Grid) -> None:
    """Put the standard nodes in the grid's `effects` and its first row of `d_back`."""
    for k in range(axes.process):
        grid.d_back[0, k] = _position(k, axes.process, axes.reach)
    s = 0
    for i in range(axes.first):
        for j in range(axes.second):
            first = _position(i, axes.first, axes.reach)
            second = _position(j, axes.second, axes.reach)
            for _ in range(axes.process if _is_within(first, second, axes.reach) else 0):
                grid.effects[0, s], grid.effects[1, s] = first, second
                s += 1
    for rest in range(s, grid.effects.shape[1]):
        grid.effects[0, rest] = grid.effects[1, rest] = 0.0


@inner
def _fill_transition(t: int, rho: float, place: Placement, whole: bool, grid: Grid) -> None:
    """The part of the process's density that joins two visits' axes. `whole` rows sum to 1."""
    back, d_back, size = grid.back, grid.d_back, grid.back.shape[1]
    precision = 1.0 / innovation(rho)
    for i in range(0, size, LANES):
        before = place.width[MAX_TERMS + t - 1] * load(d_back, 0, i)
        top = same(-math.inf if whole else 0.0)
        for j in range(size):
            step = place.width[MAX_TERMS + t] * d_back[0, j] - rho * before
            exponent = -0.5 * precision * step * step
            top = where(exponent > top, exponent, top)
            store(back, t * size + j, i, exponent)
            slope = precision * (rho + step * (before - rho * precision * step))
            store(d_back, t * size + j, i, slope)
        total, mean_slope = same(0.0), same(0.0)
        for row in range(t * size, (t + 1) * size):
            exponent = load(back, row, i) - top
            density = special.exp(where(exponent < -100.0, -100.0, exponent))
            store(back, row, i, density)
            total += density
            mean_slope += density * load(d_back, row, i)
        scale = 1.0 / total if whole else same(1.0)
        mean_slope *= scale * int(whole)
        for row in range(t * size, (t + 1) * size):
            density = scale * load(back, row, i)
            store(back, row, i, density)
            store(d_back, row, i, density * (load(d_back, row, i) - mean_slope))
    for i in range(t * size, (t + 1) * size):
        for j in range(size):
            grid.transition[i, j] = back[t * size + j, i - t * size]


@inner
def _centre_at(place: Placement, row: int, effects: Floats, s: int) -> lanes.Lanes:
    first, second = load(effects, 0, s), load(effects, 1, s)
    return place.centre[row] + place.slope[row, 0] * first + place.slope[row, 1] * second


@inner
def _weigh_process(t: int, rho: float, place: Placement, grid: Grid) -> float:
    """Set visit t's nodes, and add to the log weights what its transition leaves out.

    Returns the log of the factor that is taken out of them.
    """
    row, size = MAX_TERMS + t, grid.back.shape[1]
    earlier, rho = (row - 1, rho) if t else (row, 0.0)
    precision = 1.0 / innovation(rho)
    central = place.centre[row] - rho * place.centre[earlier]
    for s in range(0, grid.effects.shape[1], LANES):
        axis = load(grid.d_back, 0, s % size)
        offset, before = place.width[row] * axis, place.width[earlier] * axis
        centre = _centre_at(place, row, grid.effects, s)
        centre_before = _centre_at(place, earlier, grid.effects, s)
        store(grid.process, t, s, centre + offset)
        step = centre - rho * centre_before
        pull = precision * step
        exponent = 0.5 * precision * central * central - pull * (0.5 * step + offset)
        store(grid.weights, t, s, exponent if t else exponent - 0.5 * offset * offset)
        store(grid.d_log_weights, t, s, same(0.0))
        if t:
            d_pull = precision * (2.0 * rho * pull - centre_before)
            by_rho = pull * (centre_before - rho * pull) - offset * d_pull
            store(grid.d_log_weights, t, s, by_rho)
            lanes.add_to(grid.weights, t - 1, s, rho * pull * before)
            lanes.add_to(grid.d_log_weights, t - 1, s, (pull + rho * d_pull) * before)
    return -0.5 * precision * central * central


@inner
def _log_cell(count: int, reach: float) -> float:
    """The log of an axis's spacing, times the constant of a normal density."""
    return math.log(2.0 * reach / (count - 1)) - 0.5 * special.LOG_2PI if count > 1 else 0.0


@inner
def fill_grid(axes: Axes, rho: float, place: Placement, shared: bool, grid: Grid) -> float:
    """Fill `grid`, and return the log of the factor that its weights lack: 0 if it is `shared`."""
    effects, weights = grid.effects, grid.weights
    layers, width = weights.shape
    _lay_axes(axes, grid)
    log_scale = _log_cell(axes.first, axes.reach) + _log_cell(axes.second, axes.reach)
    for t in range(layers):
        if axes.process > 1:
            log_scale += _weigh_process(t, rho, place, grid)
            spread = place.width[MAX_TERMS + t] / math.sqrt(innovation(rho) if t else 1.0)
            log_cell = _log_cell(axes.process, axes.reach) + math.log(spread)
            # As ρ nears 1 no grid is fine enough, and a plain sum would grow without bound.
            whole = t > 0 and (shared or log_cell > _COARSEST)
            if t:
                _fill_transition(t, rho, place, whole, grid)
            log_scale += 0.0 if whole else log_cell
        else:
            for s in range(0, width, LANES):
                store(grid.process, t, s, same(0.0))
                store(weights, t, s, same(0.0))
                store(grid.d_log_weights, t, s, same(0.0))
    central = place.centre[0] * place.centre[0] + place.centre[1] * place.centre[1]
    for s in range(0, width, LANES):
        first, second = _centre_at(place, 0, effects, s), _centre_at(place, 1, effects, s)
        store(effects, 0, s, first)
        store(effects, 1, s, second)
        lanes.add_to(weights, 0, s, 0.5 * (central - first * first - second * second))
    for s in range(axes.effects * axes.process, width):
        weights[0, s] = -math.inf
    total = same(0.0)
    for s in range(0, layers * width, LANES):
        store(weights, 0, s, special.exp(load(weights, 0, s)))
        if s < width:
            total += load(weights, 0, s)
    if shared:
        for s in range(0, width, LANES):
            store(weights, 0, s, load(weights, 0, s) * (1.0 / lanes.total(total)))
        return 0.0
    area = place.slope[0, 0] * place.slope[1, 1]
    return log_scale + math.log(area) - 0.5 * central
