"""Find the posterior's modes, and a normal approximation at each (docs/algorithms.md)."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from mnarflow.core.types import Floats
from mnarflow.inference.diagnostics import diagnose, tail_ess
from mnarflow.inference.mcmc.target import Target
from mnarflow.model.joint import JointModel
from mnarflow.model.likelihood.protocol import FINEST_LEVEL

MAX_INTEGRATION_SHIFT = 0.03
"""A finer quadrature may move no parameter by more posterior SDs than this."""
MAX_CLIMBS = 256
_ALL_PATTERNS_UP_TO = 4
_NEGLIGIBLE_LOG_MASS = -9.0
_SIGN_STARTS = 1.5
_WIDEST_SD = 2.0
_TAIL_SHARE = 0.15
_NEAR = 3.0
"""Modes within so many SDs, by the approximation of each, have no deep valley between them."""


@dataclass(frozen=True, eq=False)
class Approximation:
    """x = `centre` + `factor` × w, with w standard normal. `log_mass` is up to a constant."""

    centre: Floats
    factor: Floats
    log_mass: float = 0.0

    def whiten(self, points: Floats) -> Floats:
        return np.linalg.solve(self.factor, (points - self.centre).T).T


@dataclass(frozen=True, eq=False)
class Search:
    """The coarsest quadrature `level` that will do, its `error` in SDs, and modes, best first.

    It is `widened` if turning signs changed what the first climbs had found.
    """

    level: int
    error: float
    modes: list[Approximation]
    finished: bool
    widened: bool


def find_modes(model: JointModel, rng: np.random.Generator) -> Search:
    target = Target(model, 0)
    start = model.parameters.starting_point()
    if not np.isfinite(target.gradients(start[None])[0][0]):
        raise ArithmeticError("the posterior density is zero at the starting values")
    rough = _curvature(target, start, 1e-4 * np.eye(start.size), least=0.05e-8)
    modes = [_climb(target, start, rough)]
    _start_on_both_signs(target, modes, rng)
    first_found = _worth_keeping(modes)
    finished = _turn_signs(target, modes)
    modes = _worth_keeping(modes)
    widened = modes != first_found or not finished
    shift = 0.0
    while not target.likelihood.is_exact:
        finer = Target(model, target.level + 1)
        shift = _shift(target, finer, modes[0], rng)
        if shift < MAX_INTEGRATION_SHIFT or target.level == FINEST_LEVEL:
            break
        target = finer
        if shift > 0.5:
            rough_modes, modes = modes, []  # Some may be one, which a coarse quadrature split.
            for mode in rough_modes:
                _keep_if_new(_climb(target, mode.centre, mode.factor, modes), modes)
    if model.outcome.has_wide_grid:
        modes = _far_apart(modes)
    return Search(target.level, shift, modes, finished, widened)


def _start_on_both_signs(
    target: Target, modes: list[Approximation], rng: np.random.Generator
) -> None:
    """Climb from far out along the ridge of the coefficients that the data barely identify."""
    weak = target.model.weak_coordinates
    patterns = [np.ones(len(weak)), -np.ones(len(weak))] if weak else []
    if len(weak) > 1:
        mixed = rng.permutation(np.resize([1.0, -1.0], len(weak)))
        patterns += [mixed, -mixed]
    for signs in patterns:
        start = _along_ridge(modes[0], weak, _SIGN_STARTS * signs)
        _keep_if_new(_climb(target, start, modes[0].factor, modes), modes)


def _turn_signs(target: Target, modes: list[Approximation]) -> bool:
    """From each mode, try the patterns of signs that no mode has, until no new mode appears.

    Returns False if `MAX_CLIMBS` ends the search before that.
    """
    weak = target.model.weak_coordinates
    tried: set[tuple[float, ...]] = set()

    def signs_of(mode: Approximation) -> tuple[float, ...]:
        return tuple(np.copysign(1.0, mode.centre[weak]))

    for mode in modes:  # The list grows as it is walked.
        if mode not in _worth_keeping(modes):
            continue
        for signs in _patterns_near(np.array(signs_of(mode))):
            if signs in tried or signs in map(signs_of, _worth_keeping(modes)):
                continue
            if len(tried) == MAX_CLIMBS:
                return False
            tried.add(signs)
            place = np.maximum(np.abs(mode.centre[weak]), _SIGN_STARTS) * signs
            start = _best_given(target, mode, weak, place)
            _keep_if_new(_climb(target, start, mode.factor, modes), modes)
    return True


def _worth_keeping(modes: list[Approximation]) -> list[Approximation]:
    """The modes whose mass is not negligible, the best first."""
    ranked = sorted(modes, key=lambda mode: -mode.log_mass)
    return [mode for mode in ranked if mode.log_mass - ranked[0].log_mass > _NEGLIGIBLE_LOG_MASS]


def _far_apart(modes: list[Approximation]) -> list[Approximation]:
    """Leave out a mode that is near an earlier one. One ridge through both is quicker to sample."""
    kept: list[Approximation] = []
    for mode in modes:
        gaps = ([mode.whiten(other.centre), other.whiten(mode.centre)] for other in kept)
        if all(np.linalg.norm(gap, axis=1).max() > _NEAR for gap in gaps):
            kept.append(mode)
    return kept


def _keep_if_new(mode: Approximation, modes: list[Approximation]) -> None:
    if mode not in modes:
        modes.append(mode)


def _patterns_near(signs: Floats) -> list[tuple[float, ...]]:
    """The patterns of signs to try: all if they are few, or else those with one sign turned."""
    if signs.size <= _ALL_PATTERNS_UP_TO:
        return list(itertools.product((1.0, -1.0), repeat=signs.size))
    return [tuple(signs * turn) for turn in 1 - 2 * np.eye(signs.size)]


def _along_ridge(mode: Approximation, weak: list[int], place: Floats) -> Floats:
    """The `weak` coordinates at `place`, with the rest where the mode's approximation puts them."""
    covariance = mode.factor @ mode.factor.T
    move = np.linalg.solve(covariance[np.ix_(weak, weak)], place - mode.centre[weak])
    return mode.centre + covariance[:, weak] @ move


def _best_given(target: Target, mode: Approximation, weak: list[int], place: Floats) -> Floats:
    """The highest point with the `weak` coordinates at `place`.

    The ridge bends between modes, and a climb from its tangent falls back to the mode it left.
    """
    start = mode.centre.copy()
    start[weak] = place
    across = mode.factor @ scipy.linalg.null_space(mode.factor[weak])
    return _uphill(target, start, across)[0] if across.size else start


def search_along(target: Target, start: Floats, factor: Floats, **options: float) -> Any:
    """SciPy's L-BFGS-B minimum over w of minus the log density at `start` + `factor` × w."""
    gradient = np.zeros(start.size)

    def downhill(w: Floats) -> tuple[float, Floats]:
        density = target.log_density(start + factor @ w, gradient)
        return (-density, -gradient @ factor) if np.isfinite(density) else (1e15, w)

    origin = np.zeros(factor.shape[1])
    return scipy.optimize.minimize(downhill, origin, jac=True, method="L-BFGS-B", options=options)


def _uphill(target: Target, start: Floats, factor: Floats) -> tuple[Floats, float]:
    """The best point found along the columns of `factor`, and minus its log density."""
    result = search_along(target, start, factor, maxiter=100, gtol=0.01, ftol=1e-12, maxcor=30)
    return start + factor @ result.x, result.fun


def _climb(
    target: Target, start: Floats, factor: Floats, found: list[Approximation] | None = None
) -> Approximation:
    """Go uphill from `start`. Returns one of those `found` if that is where it ends."""
    for _ in range(4):
        start, depth = _uphill(target, start, factor)
        for mode in found or []:
            if np.linalg.norm(mode.whiten(start)) < 1.0 or not depth < 1e15:
                return mode
        factor = _curvature(target, start, 0.2 * factor, least=0.04 / 400)
        factor = _narrowed(factor, target)
        if np.abs(target.gradients(start[None])[1] @ factor).max() < 0.2:
            break
    return Approximation(start, factor, float(np.linalg.slogdet(factor)[1] - depth))


def _curvature(target: Target, centre: Floats, steps: Floats, least: float) -> Floats:
    """A factor of the inverse Hessian, eq. (9), from gradients along the columns of `steps`."""
    ahead, behind = target.gradients(centre + steps.T)[1], target.gradients(centre - steps.T)[1]
    hessian = (behind - ahead) @ steps / 2
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    return steps @ directions / np.sqrt(np.maximum(np.abs(curvatures), least))


def _narrowed(factor: Floats, target: Target) -> Floats:
    """Rein in log and logit coordinates, where a flat spot does not mean a wide posterior."""
    bounded = np.isfinite(target.transform.lower) | np.isfinite(target.transform.upper)
    too_wide = bounded & (np.linalg.norm(factor, axis=1) > _WIDEST_SD)
    if not too_wide.any():
        return factor
    extra = factor[too_wide] / _WIDEST_SD
    return factor @ np.linalg.inv(np.linalg.cholesky(np.eye(len(factor)) + extra.T @ extra)).T


def _shift(coarse: Target, finer: Target, mode: Approximation, rng: np.random.Generator) -> float:
    """How far the finer quadrature would move any parameter, in posterior SDs: eq. (10)."""
    noise = rng.normal(size=(4, mode.centre.size))
    points = mode.centre + np.vstack([noise, -noise]) @ mode.factor.T
    change = np.mean(finer.gradients(points)[1] - coarse.gradients(points)[1], axis=0)
    moved = mode.factor @ (change @ mode.factor)
    return float(np.abs(moved / np.linalg.norm(mode.factor, axis=1)).max())


def refine(mode: Approximation, draws: Floats, gradients: Floats) -> Approximation:
    """The normal nearest to the posterior in Fisher divergence, shrunk to the present one: eq. (8).

    It uses the draws' gradients too, so a few draws suffice.
    """
    count, size = draws.shape
    if count < 30:
        return mode
    w, force = mode.whiten(draws), gradients @ mode.factor
    # One draw in a sharp corner should not set the scale for all.
    lengths = np.linalg.norm(force, axis=1, keepdims=True)
    force = force * np.minimum(1, 3 * np.median(lengths) / np.maximum(lengths, 1e-300))
    prior = (0.02 + 0.25 * size / count) * np.eye(size)
    spread, stiffness = np.atleast_2d(np.cov(w.T)) + prior, np.atleast_2d(np.cov(force.T)) + prior
    root = np.linalg.cholesky(stiffness)
    squares, directions = np.linalg.eigh(root.T @ spread @ root)
    factor = np.linalg.solve(root.T, directions * squares**0.25)
    centre = w.mean(axis=0) + factor @ (force.mean(axis=0) @ factor)
    return Approximation(mode.centre + mode.factor @ centre, mode.factor @ factor, mode.log_mass)


def bulk_and_tail(mode: Approximation, draws: Floats, gradients: Floats) -> list[Approximation]:
    """One for the long tail of the coordinate that mixes worst, and one for the rest.

    Where an SD may be near zero, the other parameters have other centres and scales there. The
    `draws` and `gradients` are (chain, draw, free).
    """
    slowest = draws[..., np.argmin(np.minimum(diagnose(draws)[1], tail_ess(draws)))]
    outward = slowest if slowest.mean() > np.median(slowest) else -slowest
    in_tail = outward > np.quantile(outward, 1 - _TAIL_SHARE)
    return [refine(mode, draws[part], gradients[part]) for part in (~in_tail, in_tail)]
