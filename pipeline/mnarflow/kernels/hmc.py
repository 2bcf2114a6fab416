"""Split Hamiltonian Monte Carlo (Shahbaba et al. 2014) about a normal approximation.

The approximation's own flow is a rotation and is taken exactly; only what is left of the force is
stepped. Near a normal posterior a quarter turn, in one to three steps, is an independent draw.

`run_chain` is compiled once, for a record of `Routines`. Its `py_func` takes any Python function in
their place, and still calls the jump and the integrator compiled.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mnarflow.core.types import Floats, Ints
from mnarflow.kernels import records
from mnarflow.kernels.jit import compiled_form, inner, kernel, shared

MAX_STEPS = 48
TARGET_ACCEPTANCE = 0.8
_LARGEST_STEP = 2.4
_SHORT_PATHS = 0.1
"""This share of paths takes short steps, which frees a chain from a sharp corner."""
_UNGUIDED_PATHS = 0.1
"""This share of paths does without the guide, in case that is poor in some tail."""
_HOPELESS_DROP = 1e4
"""A path is abandoned once its log density has fallen by this much."""
_DIVERGENT_ERROR = 1000.0


class Routines(NamedTuple):
    """The `addresses` (routine, 2) of those that, run in turn, sum to the log density.

    They leave its derivative in `gradient`.
    """

    addresses: Ints
    gradient: Floats


class Modes(NamedTuple):
    """A normal approximation at each mode, eq. (1): x = centre + factor × w.

    `centre` is (mode, free). `factor` and its `inverse` are (mode, free, free).
    """

    centre: Floats
    factor: Floats
    inverse: Floats
    log_determinant: Floats


class Point(NamedTuple):
    """A position (free), with the gradient of the log posterior there."""

    position: Floats
    gradient: Floats


class Phase(NamedTuple):
    """The integrator's state: the whitened position, its momentum, and the force of eq. (4)."""

    w: Floats
    momentum: Floats
    force: Floats


class Uniforms(NamedTuple):
    """For each draw, one uniform number for each choice that the sampler makes."""

    mode: Floats
    step_length: Floats
    path_length: Floats
    accept_path: Floats
    jump_origin: Floats
    jump_goal: Floats
    accept_jump: Floats


class Noise(NamedTuple):
    """All the random numbers of some draws. `momenta` (draw, free) are standard normal."""

    momenta: Floats
    uniforms: Uniforms


class Statistics(NamedTuple):
    """For each draw, how its path went. The names are ArviZ's; `lp` is the log posterior."""

    lp: Floats
    acceptance_rate: Floats
    n_steps: Floats
    diverging: Floats
    mode: Floats


class Trace(NamedTuple):
    """What a chain records. `draws` and `gradients` are (draw, free)."""

    draws: Floats
    gradients: Floats
    statistics: Statistics


class Chain(NamedTuple):
    """It stands `here`. The log density is always taken at the position that is `tried`.

    `log_shares` (mode) and `room` (2, free) are room.
    """

    modes: Modes
    noise: Noise
    trace: Trace
    here: Point
    tried: Point
    phase: Phase
    log_shares: Floats
    room: Floats


def new_chain(modes: Modes, noise: Noise, tried: Point) -> Chain:
    count, size = noise.momenta.shape
    draws, gradients = np.empty((2, count, size))
    trace = Trace(draws, gradients, Statistics(*np.empty((len(Statistics._fields), count))))
    modes = Modes(*map(np.ascontiguousarray, modes))
    here, phase = Point(*np.zeros((2, size))), Phase(*np.zeros((3, size)))
    room = np.zeros(modes.log_determinant.size), np.zeros((2, size))
    return Chain(modes, noise, trace, here, tried, phase, *room)


def draw_noise(rng: np.random.Generator, count: int, size: int) -> Noise:
    """The random numbers for `count` draws of `size` free coordinates."""
    momenta = rng.normal(size=(count, size))
    uniforms = rng.uniform(1e-300, 1, (count, len(Uniforms._fields)))
    return Noise(momenta, Uniforms(*np.ascontiguousarray(uniforms.T)))


def log_density(target: Any) -> float:
    """That at the position tried, whose gradient it sets. Compiled code takes the form below."""
    return target()


@compiled_form(log_density)
def _compiled_log_density(target: Any) -> Any:
    def of_routines(target: Routines) -> float:
        total = 0.0
        for k in range(target.addresses.shape[0]):
            total += records.call(target.addresses[k, 0], target.addresses[k, 1])
            if not total > -math.inf:
                return -math.inf
        squares = 0.0
        for j in range(target.gradient.size):
            squares += target.gradient[j] * target.gradient[j]
        return total if total + squares < math.inf else -math.inf

    return of_routines


@inner
def _multiply(matrix: Floats, vector: Floats, result: Floats) -> None:
    for i in range(result.size):
        total = 0.0
        for j in range(vector.size):
            total += matrix[i, j] * vector[j]
        result[i] = total


@inner
def _whiten(chain: Chain, mode: int, position: Floats, w: Floats) -> float:
    """Set `w` by eq. (1), and return its squared length."""
    squares, offset = 0.0, chain.room[0]
    for j in range(w.size):
        offset[j] = position[j] - chain.modes.centre[mode, j]
    _multiply(chain.modes.inverse[mode], offset, w)
    for j in range(w.size):
        squares += w[j] * w[j]
    return squares


@inner
def _try(chain: Chain, mode: int, w: Floats) -> None:
    _multiply(chain.modes.factor[mode], w, chain.tried.position)
    for j in range(w.size):
        chain.tried.position[j] += chain.modes.centre[mode, j]


@inner
def _set_force(chain: Chain, mode: int, gradient: Floats) -> None:
    w, force, factor = chain.phase.w, chain.phase.force, chain.modes.factor[mode]
    for j in range(w.size):
        force[j] = w[j]
    for i in range(w.size):
        slope = gradient[i]
        for j in range(w.size):
            force[j] += slope * factor[i, j]


@inner
def _set_log_shares(chain: Chain, position: Floats) -> None:
    """The log probability with which each mode's approximation is chosen here, eq. (2)."""
    shares, top, total = chain.log_shares, -math.inf, 0.0
    if shares.size == 1:
        return
    for k in range(shares.size):
        # Heavy tails, so that no approximation is ever out of reach.
        tails = math.log1p(_whiten(chain, k, position, chain.room[1]) / 10)
        shares[k] = -chain.modes.log_determinant[k] - (position.size + 10) / 2 * tails
        top = shares[k] if shares[k] > top else top
    for k in range(shares.size):
        total += math.exp(shares[k] - top)
    for k in range(shares.size):
        shares[k] -= top + math.log(total)


@kernel
def _move_to_tried(chain: Chain) -> None:
    here, tried = chain.here, chain.tried
    for j in range(here.position.size):
        here.position[j], here.gradient[j] = tried.position[j], tried.gradient[j]


@kernel
def _try_jump(chain: Chain, n: int) -> float:
    """Try the same whitened position at another mode, eq. (6). Returns the move's log Jacobian."""
    log_determinant, uniforms = chain.modes.log_determinant, chain.noise.uniforms
    count = log_determinant.size
    origin = int(uniforms.jump_origin[n] * count)
    goal = (origin + 1 + int(uniforms.jump_goal[n] * (count - 1))) % count
    _whiten(chain, origin, chain.here.position, chain.phase.w)
    _try(chain, goal, chain.phase.w)
    return log_determinant[goal] - log_determinant[origin]


@kernel
def _begin_path(chain: Chain, n: int) -> tuple[int, float]:
    """Choose a mode by its share, and set the phase in its coordinates.

    Returns the mode, and the energy apart from the log density.
    """
    _set_log_shares(chain, chain.here.position)
    shares, mode = chain.log_shares, 0
    left = chain.noise.uniforms.mode[n] - math.exp(shares[0])
    while left > 0.0 and mode < shares.size - 1:
        mode += 1
        left -= math.exp(shares[mode])
    momentum, energy = chain.phase.momentum, -shares[mode]
    for j in range(momentum.size):
        momentum[j] = chain.noise.momenta[n, j]
        energy += 0.5 * momentum[j] * momentum[j]
    _whiten(chain, mode, chain.here.position, chain.phase.w)
    _set_force(chain, mode, chain.here.gradient)
    return mode, energy


@kernel
def _kick_and_rotate(chain: Chain, mode: int, angle: float) -> None:
    """The first two parts of a step, eq. (4). The position that they reach is tried."""
    w, momentum, force = chain.phase.w, chain.phase.momentum, chain.phase.force
    cosine, sine = math.cos(angle), math.sin(angle)
    for j in range(w.size):
        kicked = momentum[j] + 0.5 * angle * force[j]
        w[j], momentum[j] = cosine * w[j] + sine * kicked, cosine * kicked - sine * w[j]
    _try(chain, mode, w)


@kernel
def _kick(chain: Chain, mode: int, angle: float) -> float:
    """The last part of a step. Returns the energy then, apart from the log density and share."""
    _set_force(chain, mode, chain.tried.gradient)
    momentum, energy = chain.phase.momentum, 0.0
    for j in range(momentum.size):
        momentum[j] += 0.5 * angle * chain.phase.force[j]
        energy += 0.5 * momentum[j] * momentum[j]
    return energy


@kernel
def _log_share_tried(chain: Chain, mode: int) -> float:
    _set_log_shares(chain, chain.tried.position)
    return chain.log_shares[mode]


@kernel
def _record(chain: Chain, n: int) -> None:
    for j in range(chain.here.position.size):
        chain.trace.draws[n, j] = chain.here.position[j]
        chain.trace.gradients[n, j] = chain.here.gradient[j]


@shared
def _plan_steps(uniforms: Uniforms, n: int, step: float, short: bool) -> tuple[int, float]:
    """Cut about a quarter turn into steps of about `step`. Returns their number and angle."""
    longest = step * (0.3 if short else 0.85 + 0.3 * uniforms.step_length[n])
    turn = 0.5 * math.pi * (0.85 + 0.4 * uniforms.path_length[n])
    steps = min(math.ceil(turn / longest), MAX_STEPS)
    return steps, min(turn / steps, longest)


@kernel
def run_chain(target: Any, guide: Any, chain: Chain, step: float, gain: float) -> float:
    """From the position tried, fill the trace: each draw is a jump and a path, eq. (2) to (6).

    The forces inside a path are those of the `guide`, which may be a cheaper form of the `target`.
    A path is still reversible, and is accepted by the target, so the draws are the target's.
    A positive `gain` adapts the step by eq. (7), and it is returned.
    """
    uniforms, statistics = chain.noise.uniforms, chain.trace.statistics
    density = log_density(target)
    _move_to_tried(chain)
    for n in range(uniforms.mode.size):
        if chain.log_shares.size > 1:
            log_jacobian = _try_jump(chain, n)
            tried = log_density(target)
            if math.log(uniforms.accept_jump[n]) < tried - density + log_jacobian:
                _move_to_tried(chain)
                density = tried

        short = uniforms.step_length[n] < _SHORT_PATHS
        is_guided = uniforms.step_length[n] < 1.0 - _UNGUIDED_PATHS
        steps, angle = _plan_steps(uniforms, n, step, short)
        mode, energy = _begin_path(chain, n)
        tried, kinetic = density, math.inf
        for taken in range(1, steps + 1):
            _kick_and_rotate(chain, mode, angle)
            tried = log_density(guide if is_guided and taken < steps else target)
            if not tried > density - _HOPELESS_DROP:
                kinetic = math.inf
                break
            kinetic = _kick(chain, mode, angle)

        error = kinetic - tried - _log_share_tried(chain, mode) - (energy - density)
        error = error if math.isfinite(error) else math.inf
        acceptance = math.exp(-max(error, 0.0))
        if uniforms.accept_path[n] < acceptance:
            _move_to_tried(chain)
            density = tried
        if gain > 0.0 and not short:
            change = gain * (acceptance - TARGET_ACCEPTANCE) / math.sqrt(1.0 + 0.2 * n)
            step = min(step * math.exp(change), _LARGEST_STEP)

        _record(chain, n)
        statistics.lp[n] = density
        statistics.acceptance_rate[n] = acceptance
        statistics.n_steps[n] = steps
        statistics.diverging[n] = error > _DIVERGENT_ERROR
        statistics.mode[n] = mode
    return step
