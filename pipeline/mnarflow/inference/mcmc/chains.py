"""The tasks of a fit. Each is a pure function of its arguments, so any worker can run it."""

from dataclasses import dataclass

import numpy as np

from mnarflow.core.types import Floats
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.modes import Approximation, find_modes
from mnarflow.inference.mcmc.ridges import trace_ridges
from mnarflow.inference.mcmc.target import Ridges, Target
from mnarflow.kernels import hmc

_DISPERSION = 2.0
_DRAWS_PER_CALL = 500


@dataclass(frozen=True, eq=False)
class Setup:
    level: int
    integration_error: float
    modes: list[Approximation]
    ridges: Ridges | None
    starts: Floats
    search_finished: bool = True
    search_widened: bool = False


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some consecutive draws of one chain. Warm-up has `gradients`; the rest, reported values."""

    last: Floats
    step: float
    draws: Floats
    statistics: Floats
    gradients: Floats | None = None
    arm_means: Floats | None = None


def prepare(job: Job, chains: int) -> Setup:
    """Find the modes, and start the chains far apart: in turn at each mode, on opposite sides."""
    rng = job.rng("modes")
    search = find_modes(job.model, rng)
    level, modes = search.level, search.modes
    ridges = trace_ridges(Target(job.model, level), modes[0]) if len(modes) == 1 else None
    target, starts = Target(job.model, level, ridges), []
    size = modes[0].centre.size
    for chain in range(chains):
        if chain % 2 == 0:
            direction = rng.normal(size=size)
        mode = modes[(chain + chain // 2) % len(modes)]
        move = mode.factor @ direction * (-1) ** chain
        reaches = _DISPERSION * 0.7 ** np.arange(12)
        densities = target.gradients(mode.centre + np.append(reaches, 0)[:, None] * move)[0]
        plausible = densities[:-1] > densities[-1] - 3 * size - 10
        starts.append(mode.centre + move * (reaches[plausible][0] if plausible.any() else 0.0))
    return Setup(
        level, search.error, modes, ridges, np.array(starts), search.finished, search.widened
    )


def run_stretch(
    job: Job,
    setup: Setup,
    modes: list[Approximation],
    start: Floats,
    step: float,
    count: int,
    warming: bool,
    stream: tuple[int, int],
) -> Stretch:
    """`stream` is the chain and the round, which fix the random numbers."""
    target, rng = Target(job.model, setup.level, setup.ridges), job.rng("chain", *stream)
    factors = np.ascontiguousarray([mode.factor for mode in modes])
    centres = np.array([mode.centre for mode in modes])
    packed = hmc.Modes(centres, factors, np.linalg.inv(factors), np.linalg.slogdet(factors)[1])
    draws, gradients = np.empty((2, count, start.size))
    statistics = np.empty((count, len(hmc.STATISTICS)))
    # Short calls, since a kernel holds the interpreter and a worker must answer its scheduler.
    per_call = count if warming else _DRAWS_PER_CALL
    for some in (slice(at, at + per_call) for at in range(0, count, per_call)):
        momenta = rng.normal(size=draws[some].shape)
        uniforms = rng.uniform(1e-300, 1, (len(momenta), hmc.UNIFORMS))
        outputs = draws[some], gradients[some], statistics[some]
        step = target.run_chain(
            packed, start.copy(), step, float(warming), momenta, uniforms, *outputs
        )
        start = draws[some][-1]
    if warming:
        return Stretch(start, step, draws, statistics, gradients=gradients)
    values = target.values(draws)
    reported, means = job.model.parameters.report(values), job.model.outcome.arm_means(values)
    return Stretch(start.copy(), step, reported, statistics, arm_means=means)
