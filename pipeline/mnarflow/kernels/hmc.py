"""Split Hamiltonian Monte Carlo (Shahbaba et al. 2014) about a normal approximation.

The approximation's own flow is a rotation and is taken exactly; only what is left of the force is
stepped. Near a normal posterior a quarter turn, in one to three steps, is an independent draw.

`run_chain` is compiled for a `GaussianTarget`; its `py_func` takes any object with `log_density`.
It alone evaluates the target, as numba compiles the whole likelihood again into each function that
does. The jump, the integrator and the adaptation are the functions above it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from mnarflow.core.types import Floats
from mnarflow.kernels import bend, gaussian, transform
from mnarflow.kernels.jit import compiled_form, kernel, shared

MAX_STEPS = 48
TARGET_ACCEPTANCE = 0.8
_LARGEST_STEP = 2.4
_SHORT_PATHS = 0.1
"""This share of paths takes short steps, which frees a chain from a sharp corner."""
_HOPELESS_DROP = 1e4
"""A path is abandoned once its log density has fallen by this much."""
_DIVERGENT_ERROR = 1000.0


class GaussianTarget(NamedTuple):
    """A normal or t posterior. `free`, `values` and `d_values` are room; `no_units` is empty."""

    transform: transform.Transform
    model: gaussian.GaussianModel
    bends: bend.Bends
    free: Floats
    values: Floats
    d_values: Floats
    no_units: Floats


class Modes(NamedTuple):
    """A normal approximation at each mode, eq. (1): x = centre + factor × w.

    `centre` is (mode, free). `factor` and its `inverse` are (mode, free, free).
    """

    centre: Floats
    factor: Floats
    inverse: Floats
    log_determinant: Floats


class Point(NamedTuple):
    """A chain's position (free), with the log posterior and its gradient there."""

    position: Floats
    gradient: Floats
    log_density: float


class Path(NamedTuple):
    """`steps` rotations about the approximation at `mode`, each by `angle`."""

    mode: int
    steps: int
    angle: float
    cosine: float
    sine: float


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


def draw_noise(rng: np.random.Generator, count: int, size: int) -> Noise:
    """The random numbers for `count` draws of `size` free coordinates."""
    momenta = rng.normal(size=(count, size))
    uniforms = rng.uniform(1e-300, 1, (count, len(Uniforms._fields)))
    return Noise(momenta, Uniforms(*np.ascontiguousarray(uniforms.T)))


def empty_trace(count: int, size: int) -> Trace:
    draws, gradients = np.empty((2, count, size))
    return Trace(draws, gradients, Statistics(*np.empty((len(Statistics._fields), count))))


def log_density(target: Any, free: Floats, gradient: Floats) -> float:
    """The log posterior at `free`. It sets `gradient`. Compiled code takes the form below."""
    return target.log_density(free, gradient)


@compiled_form(log_density)
def _compiled_log_density(target: Any, free: Any, gradient: Any) -> Any:
    def of_gaussian(target: GaussianTarget, free: Floats, gradient: Floats) -> float:
        values, d_values = target.values, target.d_values
        total = bend.apply(target.bends, free, target.free)
        transform.constrain(target.transform, target.free, values)
        for j in range(d_values.size):
            d_values[j] = 0.0
        total += gaussian.log_likelihood(target.model, values, d_values, target.no_units)
        total += transform.add_prior(target.transform, target.free, values, d_values, gradient)
        bend.adjoint(target.bends, gradient)
        return total

    return of_gaussian


@register_jitable
def _log_shares(modes: Modes, free: Floats) -> Floats:
    """The log probability with which each mode's approximation is chosen here, eq. (2)."""
    shares = np.zeros(modes.log_determinant.size)
    if shares.size > 1:
        for k in range(shares.size):
            w = np.dot(modes.inverse[k], free - modes.centre[k])
            # Heavy tails, so that no approximation is ever out of reach.
            shares[k] = -modes.log_determinant[k] - (w.size + 10) / 2 * np.log1p(np.dot(w, w) / 10)
        shares -= shares.max()
        shares -= np.log(np.exp(shares).sum())
    return shares


@shared
def _propose_jump(
    modes: Modes, position: Floats, uniforms: Uniforms, n: int
) -> tuple[Floats, float]:
    """The same whitened position at another mode, and the log Jacobian of that move: eq. (6)."""
    count = modes.log_determinant.size
    origin = int(uniforms.jump_origin[n] * count)
    goal = (origin + 1 + int(uniforms.jump_goal[n] * (count - 1))) % count
    w = np.dot(modes.inverse[origin], position - modes.centre[origin])
    log_jacobian = modes.log_determinant[goal] - modes.log_determinant[origin]
    return modes.centre[goal] + np.dot(modes.factor[goal], w), log_jacobian


@shared
def _plan_path(log_shares: Floats, step: float, short: bool, uniforms: Uniforms, n: int) -> Path:
    """Choose a mode by its share, and cut about a quarter turn into steps of about `step`."""
    mode, left = 0, uniforms.mode[n] - math.exp(log_shares[0])
    while left > 0.0 and mode < log_shares.size - 1:
        mode += 1
        left -= math.exp(log_shares[mode])
    longest = step * (0.3 if short else 0.85 + 0.3 * uniforms.step_length[n])
    turn = 0.5 * math.pi * (0.85 + 0.4 * uniforms.path_length[n])
    steps = min(math.ceil(turn / longest), MAX_STEPS)
    angle = min(turn / steps, longest)
    return Path(mode, steps, angle, math.cos(angle), math.sin(angle))


@shared
def _begin_path(modes: Modes, path: Path, start: Point, momentum: Floats) -> Phase:
    """The phase at `start`, in the coordinates of the path's mode."""
    w = np.dot(modes.inverse[path.mode], start.position - modes.centre[path.mode])
    return Phase(w, momentum.copy(), np.dot(start.gradient, modes.factor[path.mode]) + w)


@shared
def _kick_and_rotate(modes: Modes, path: Path, phase: Phase) -> tuple[Phase, Floats]:
    """The first two parts of a step, eq. (4), and the position that they reach."""
    w, momentum, force = phase
    cosine, sine = path.cosine, path.sine
    momentum += 0.5 * path.angle * force
    w, momentum = cosine * w + sine * momentum, cosine * momentum - sine * w
    position = np.dot(modes.factor[path.mode], w)
    position += modes.centre[path.mode]
    return Phase(w, momentum, force), position


@shared
def _kick(modes: Modes, path: Path, phase: Phase, gradient: Floats) -> None:
    """The last part of a step, in place, by the force that the new position's `gradient` gives."""
    w, momentum, force = phase
    np.dot(gradient, modes.factor[path.mode], force)
    force += w
    momentum += 0.5 * path.angle * force


@shared
def _is_hopeless(start: Point, end: Point) -> bool:
    return not end.log_density > start.log_density - _HOPELESS_DROP


@shared
def _adapt_step(step: float, gain: float, acceptance: float, n: int) -> float:
    """Move the step towards that with the `TARGET_ACCEPTANCE`, eq. (7)."""
    change = gain * (acceptance - TARGET_ACCEPTANCE) / math.sqrt(1.0 + 0.2 * n)
    return min(step * math.exp(change), _LARGEST_STEP)


@kernel
def run_chain(
    target: Any, modes: Modes, start: Floats, step: float, gain: float, noise: Noise, trace: Trace
) -> float:
    """Fill `trace` with one draw for each of `noise`: a jump, then a path, eq. (2) to (6).

    A positive `gain` adapts the step, which is returned.
    """
    uniforms, statistics = noise.uniforms, trace.statistics
    position, gradient = start.copy(), np.empty_like(start)
    point = Point(position, gradient, log_density(target, position, gradient))
    for n in range(noise.momenta.shape[0]):
        if modes.log_determinant.size > 1:
            position, log_jacobian = _propose_jump(modes, point.position, uniforms, n)
            gradient = point.gradient.copy()
            density = log_density(target, position, gradient)
            if math.log(uniforms.accept_jump[n]) < density - point.log_density + log_jacobian:
                point = Point(position, gradient, density)

        log_shares = _log_shares(modes, point.position)
        short = uniforms.step_length[n] < _SHORT_PATHS
        path = _plan_path(log_shares, step, short, uniforms, n)
        phase = _begin_path(modes, path, point, noise.momenta[n])
        energy = (
            0.5 * np.dot(phase.momentum, phase.momentum) - point.log_density - log_shares[path.mode]
        )
        end, gradient = point, point.gradient.copy()
        for _ in range(path.steps):
            phase, position = _kick_and_rotate(modes, path, phase)
            end = Point(position, gradient, log_density(target, position, gradient))
            if _is_hopeless(point, end):
                break
            _kick(modes, path, phase, gradient)

        kinetic = 0.5 * np.dot(phase.momentum, phase.momentum)
        error = kinetic - end.log_density - _log_shares(modes, end.position)[path.mode] - energy
        if not math.isfinite(error) or _is_hopeless(point, end):
            error = math.inf
        acceptance = math.exp(-max(error, 0.0))
        if uniforms.accept_path[n] < acceptance:
            point = end

        if gain > 0.0 and not short:
            step = _adapt_step(step, gain, acceptance, n)

        for j in range(start.size):
            trace.draws[n, j], trace.gradients[n, j] = point.position[j], point.gradient[j]
        statistics.lp[n] = point.log_density
        statistics.acceptance_rate[n] = acceptance
        statistics.n_steps[n] = path.steps
        statistics.diverging[n] = error > _DIVERGENT_ERROR
        statistics.mode[n] = path.mode
    return step
