"""The tasks of a fit. Each is a pure function of its arguments, so any worker can run it."""

import math
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg

from mnarflow.core.types import Floats
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.modes import Approximation, find_modes
from mnarflow.inference.mcmc.ridges import trace_ridges
from mnarflow.inference.mcmc.target import Ridges, Target
from mnarflow.model.likelihood.protocol import COARSEST_GUIDE

if TYPE_CHECKING:
    from mnarflow.kernels import hmc

_DISPERSION = 2.0
_DRAWS_PER_CALL = 500
_MOST_FORCE_ERROR = 0.35
"""A guide's largest error in posterior SDs. It adds about as much to a path's error in energy."""


@dataclass(frozen=True, eq=False)
class Setup:
    """`guide_level` is that of any guide. `gradient_seconds` only shares the chains among tasks."""

    level: int
    integration_error: float
    modes: list[Approximation]
    ridges: Ridges | None
    starts: Floats
    search_finished: bool = True
    search_widened: bool = False
    gradient_seconds: float = math.inf
    guide_level: int | None = None


@dataclass(frozen=True, eq=False)
class SegmentPlan:
    """`count` draws of one chain from `start`. The `chain` and `round` fix the random numbers."""

    chain: int
    round: int
    modes: list[Approximation]
    start: Floats
    step: float
    count: int
    warming: bool


@dataclass(frozen=True, eq=False)
class ChainSegment:
    """Some consecutive draws of one chain, with the `last` position and the `step` to go on from.

    In warm-up `draws` are the sampler's vectors and have `gradients`. After it they are reported
    values and have `arm_means`. `statistics` is (draw, statistic), which `named_statistics` reads.
    """

    last: Floats
    step: float
    draws: Floats
    statistics: Floats
    gradients: Floats | None = None
    arm_means: Floats | None = None


def named_statistics(statistics: Floats) -> "hmc.Statistics":
    """Views of the columns of an array (..., statistic)."""
    from mnarflow.kernels import hmc

    return hmc.Statistics(*np.moveaxis(statistics, -1, 0))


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
    began = time.thread_time()
    target.gradients(np.array(starts))
    seconds = (time.thread_time() - began) / chains
    searched = search.finished, search.widened
    return Setup(level, search.error, modes, ridges, np.array(starts), *searched, seconds)


def choose_guide(job: Job, setup: Setup, mode: Approximation, draws: Floats) -> int | None:
    """The coarsest quadrature whose forces are near the target's at these draws, if any is."""
    exact = Target(job.model, setup.level, setup.ridges).gradients(draws)[1]
    for level in range(COARSEST_GUIDE, setup.level):
        errors = (Target(job.model, level, setup.ridges).gradients(draws)[1] - exact) @ mode.factor
        if np.sqrt(np.mean(np.sum(errors**2, axis=1))) < _MOST_FORCE_ERROR:
            return level
    return None


def run_segments(job: Job, setup: Setup, plans: list[SegmentPlan]) -> list[ChainSegment]:
    target = Target(job.model, setup.level, setup.ridges)
    guide = None
    if setup.guide_level is not None:
        guide = Target(job.model, setup.guide_level, setup.ridges, guides=target)
    return [_run_segment(job, target, guide, plan) for plan in plans]


def _run_segment(job: Job, target: Target, guide: Target | None, plan: SegmentPlan) -> ChainSegment:
    from mnarflow.kernels import hmc

    rng = job.rng("chain", plan.chain, plan.round)
    modes, last, step = _for_kernel(plan.modes), plan.start, plan.step
    traces = []
    # Short calls, since Ctrl-C cannot stop a kernel.
    per_call = plan.count if plan.warming else _DRAWS_PER_CALL
    for done in range(0, plan.count, per_call):
        noise = hmc.draw_noise(rng, min(per_call, plan.count - done), last.size)
        trace, step = target.run_chain(modes, last, step, noise, plan.warming, guide)
        traces.append(trace)
        last = trace.draws[-1].copy()
    draws = np.concatenate([trace.draws for trace in traces])
    statistics = np.concatenate([np.column_stack(trace.statistics) for trace in traces])
    if plan.warming:
        gradients = np.concatenate([trace.gradients for trace in traces])
        return ChainSegment(last, step, draws, statistics, gradients=gradients)
    values = target.values(draws)
    reported, means = job.model.parameters.report(values), job.model.outcome.arm_summaries(values)
    return ChainSegment(last, step, reported, statistics, arm_means=means)


def _for_kernel(modes: list[Approximation]) -> "hmc.Modes":
    from mnarflow.kernels import hmc

    factors = np.ascontiguousarray([mode.factor for mode in modes])
    # A factor is free up to a rotation. Those nearest the first make a jump change the least.
    for factor in factors[1:]:
        factor[:] = factor @ linalg.polar(np.linalg.solve(factors[0], factor))[0].T
    centres = np.array([mode.centre for mode in modes])
    return hmc.Modes(centres, factors, np.linalg.inv(factors), np.linalg.slogdet(factors)[1])
