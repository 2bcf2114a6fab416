"""Find the posterior's modes, and a normal approximation at each."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from mnarflow.outcomes.likelihood import FINEST_LEVEL
from mnarflow.panel import Floats
from mnarflow.sampler.joint import JointModel
from mnarflow.sampler.target import Target

MAX_INTEGRATION_SHIFT = 0.03
"""A finer quadrature may move no parameter by more posterior SDs than this."""
_NEGLIGIBLE_LOG_MASS = -9.0
_SIGN_STARTS = 1.5


@dataclass(frozen=True, eq=False)
class Approximation:
    """x = `centre` + `factor` × w, with w standard normal. `log_mass` is up to a constant."""

    centre: Floats
    factor: Floats
    log_mass: float = 0.0

    def whiten(self, points: Floats) -> Floats:
        return np.linalg.solve(self.factor, (points - self.centre).T).T


def find_modes(
    model: JointModel, rng: np.random.Generator
) -> tuple[int, float, list[Approximation]]:
    """The coarsest quadrature level that will do, its error in SDs, and the modes, best first."""
    target = Target(model, 0)
    start = model.parameters.starting_point()
    if not np.isfinite(target.gradients(start[None])[0][0]):
        raise ArithmeticError("the posterior density is zero at the starting values")
    rough = _curvature(target, start, 1e-4 * np.eye(start.size), least=0.05e-8)
    modes = [_climb(target, start, rough)]
    for other in _other_starts(model, modes[0], rng):
        modes += [
            mode for mode in [_climb(target, other, modes[0].factor, modes)] if mode not in modes
        ]
    modes.sort(key=lambda mode: -mode.log_mass)
    modes = [mode for mode in modes if mode.log_mass - modes[0].log_mass > _NEGLIGIBLE_LOG_MASS]
    shift = 0.0
    while not target.likelihood.is_exact:
        finer = Target(model, target.level + 1)
        shift = _shift(target, finer, modes[0], rng)
        if shift < MAX_INTEGRATION_SHIFT or target.level == FINEST_LEVEL:
            break
        target = finer
        if shift > 0.5:
            modes = [_climb(target, mode.centre, mode.factor) for mode in modes]
    return target.level, shift, modes


def _other_starts(model: JointModel, best: Approximation, rng: np.random.Generator) -> list[Floats]:
    """Starts far out on both signs of the coefficients that the data barely identify."""
    free = list(model.parameters.free)
    weak = [free.index(at) for at in model.missingness.mnar_positions if at in free]
    if not weak:
        return []
    covariance = best.factor @ best.factor.T
    signs = [np.ones(len(weak)), -np.ones(len(weak))]
    if len(weak) > 1:
        mixed = rng.permutation(np.resize([1.0, -1.0], len(weak)))
        signs += [mixed, -mixed]
    starts = []
    for sign in signs:
        # The other parameters follow along the posterior's ridge, so that the start is plausible.
        move = _SIGN_STARTS * sign - best.centre[weak]
        along = covariance[:, weak] @ np.linalg.solve(covariance[np.ix_(weak, weak)], move)
        starts.append(best.centre + along)
    return starts


def _climb(
    target: Target, start: Floats, factor: Floats, found: list[Approximation] | None = None
) -> Approximation:
    """Go uphill from `start`. Returns one of those `found` if that is where it ends."""
    gradient = np.zeros(start.size)
    for _ in range(4):

        def downhill(
            w: Floats, start: Floats = start, factor: Floats = factor
        ) -> tuple[float, Floats]:
            density = target.log_density(start + factor @ w, gradient)
            return (-density, -gradient @ factor) if np.isfinite(density) else (1e15, w)

        options = {"maxiter": 100, "gtol": 0.01, "ftol": 1e-12, "maxcor": 30}
        result = optimize.minimize(
            downhill, start * 0, jac=True, method="L-BFGS-B", options=options
        )
        start = start + factor @ result.x
        for mode in found or []:
            if np.linalg.norm(mode.whiten(start)) < 1.0 or not result.fun < 1e15:
                return mode
        factor = _curvature(target, start, 0.2 * factor, least=0.04 / 400)
        factor = _no_wider_than(factor, target)
        if np.abs(target.gradients(start[None])[1] @ factor).max() < 0.2:
            break
    return Approximation(start, factor, float(np.linalg.slogdet(factor)[1] - result.fun))


def _curvature(target: Target, centre: Floats, steps: Floats, least: float) -> Floats:
    """A factor of the inverse Hessian, by differences of the gradient along columns of `steps`."""
    ahead, behind = target.gradients(centre + steps.T)[1], target.gradients(centre - steps.T)[1]
    hessian = (behind - ahead) @ steps / 2
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    return steps @ directions / np.sqrt(np.maximum(np.abs(curvatures), least))


def _no_wider_than(factor: Floats, target: Target, most: float = 2.0) -> Floats:
    """Rein in log and logit coordinates, where a flat spot does not mean a wide posterior."""
    bounded = np.isfinite(target.transform.settings[:, :2]).any(axis=1)
    too_wide = bounded & (np.linalg.norm(factor, axis=1) > most)
    if not too_wide.any():
        return factor
    extra = factor[too_wide] / most
    return factor @ np.linalg.inv(np.linalg.cholesky(np.eye(len(factor)) + extra.T @ extra)).T


def _shift(coarse: Target, finer: Target, mode: Approximation, rng: np.random.Generator) -> float:
    """How far the finer quadrature would move any parameter, in posterior SDs."""
    noise = rng.normal(size=(4, mode.centre.size))
    points = mode.centre + np.vstack([noise, -noise]) @ mode.factor.T
    change = np.mean(finer.gradients(points)[1] - coarse.gradients(points)[1], axis=0)
    moved = mode.factor @ (change @ mode.factor)
    return float(np.abs(moved / np.linalg.norm(mode.factor, axis=1)).max())


def refine(mode: Approximation, draws: Floats, gradients: Floats) -> Approximation:
    """The normal nearest to the posterior in Fisher divergence, shrunk to the present one.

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
