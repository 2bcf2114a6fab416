"""The order of a fit's tasks. After each round the state can be saved and later taken up again."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mnarflow.core.tasks import MapTasks, run_here
from mnarflow.core.thresholds import MAX_RHAT
from mnarflow.core.types import Floats
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.assemble import Draws, FinishedRun, assemble, check_draws
from mnarflow.inference.mcmc.chains import (
    ChainSegment,
    SegmentPlan,
    Setup,
    choose_guide,
    named_statistics,
    prepare,
    run_segments,
)
from mnarflow.inference.mcmc.modes import Approximation, bulk_and_tail, refine
from mnarflow.inference.posterior import Fit

_WARMUP_SHARES = (0.35, 0.4, 0.25)
_FIRST_STEP = 0.6
_LEAST_DRAWS = 250
_MOST_PER_ROUND = 1000
_BRIEF_SECONDS = 0.15
_GUIDED_BELOW = 1.2
_SPLIT_BEYOND = (8, 24)
"""The approximation is split, and split afresh, if the draws needed are so many first goals."""
_SURVEY_DRAWS = 500


@dataclass
class State:
    """`goal` is the number of draws per chain at which convergence is next checked."""

    setup: Setup
    modes: list[Approximation]
    last: Floats
    step: float
    goal: int
    rounds: int = 0
    kept: list[Draws] = field(default_factory=list)
    lengthened: bool = False
    splits: int = 0

    @property
    def drawn(self) -> int:
        return sum(piece.reported.shape[1] for piece in self.kept)


def fit_model(
    job: Job,
    map_tasks: MapTasks = run_here,
    resume: State | None = None,
    after_round: Callable[[State], None] = lambda state: None,
    with_imputed: bool = True,
) -> Fit:
    """Sample until the bulk and tail ESS and R-hat suffice, or the cap is reached."""
    settings, state = job.sampler, resume or start(job, map_tasks)
    while True:
        advance(job, state, map_tasks, after_round)
        draws = Draws.join(state.kept)
        (found,) = map_tasks(check_draws, [(job, draws)])
        if found.is_met(settings) or state.drawn >= settings.max_draws:
            break
        if found.bulk_is_met(settings):
            state.lengthened, wanted = True, 1.15 / max(found.tails, 0.01)
        else:
            least = 1.5 if found.rhat >= MAX_RHAT else 1.15
            wanted = max(1.15 * settings.min_ess / max(found.ess, 1.0), least)
        state.goal = min(math.ceil(state.drawn * min(wanted, 4.0)), settings.max_draws)
        if _is_slow(job, state):
            _split(job, state, map_tasks)
            after_round(state)
    # At the cap the tails alone can fail a fit, with no draws added.
    lengthened = state.lengthened or (found.bulk_is_met(settings) and found.tails < 1)
    run = FinishedRun(draws, found, state.setup, state.step, lengthened, state.splits > 0)
    return map_tasks(assemble, [(job, run, with_imputed)])[0]


def start(job: Job, map_tasks: MapTasks = run_here) -> State:
    (setup,) = map_tasks(prepare, [(job, job.sampler.chains)])
    return State(setup, setup.modes, setup.starts, _FIRST_STEP, _first_goal(job))


def _first_goal(job: Job) -> int:
    settings = job.sampler
    goal = max(math.ceil(1.3 * settings.min_ess / settings.chains), _LEAST_DRAWS)
    return min(goal, settings.max_draws)


def _is_slow(job: Job, state: State) -> bool:
    may_split = len(state.setup.modes) == 1 and state.splits < len(_SPLIT_BEYOND)
    return may_split and state.goal > _SPLIT_BEYOND[state.splits] * _first_goal(job)


def _split(job: Job, state: State, map_tasks: MapTasks) -> None:
    """Give a long tail an approximation of its own. The draws so far become warm-up."""
    plans = [
        SegmentPlan(chain, state.rounds, state.modes, last, state.step, _SURVEY_DRAWS, True)
        for chain, last in enumerate(state.last)
    ]
    segments = _run_round(job, state.setup, plans, map_tasks)
    draws, gradients = (
        np.stack([getattr(segment, name) for segment in segments])
        for name in ("draws", "gradients")
    )
    state.modes = bulk_and_tail(state.modes[0], draws, gradients)
    state.last = np.array([segment.last for segment in segments])
    # The choice between the two adds an error that no step removes, so the step is not adapted.
    state.step = min(state.step, _FIRST_STEP)
    state.kept, state.goal, state.lengthened = [], 2 * _first_goal(job), False
    state.rounds, state.splits = state.rounds + 1, state.splits + 1


def warmed(warmup: int, rounds: int) -> int:
    """How many of a chain's warm-up draws are made in so many rounds."""
    return round(warmup * sum(_WARMUP_SHARES[:rounds]))


def advance(
    job: Job,
    state: State,
    map_tasks: MapTasks = run_here,
    after_round: Callable[[State], None] = lambda state: None,
) -> None:
    """Finish the warm-up, then draw until `state.goal`."""
    while state.drawn < state.goal:
        warming = state.rounds < len(_WARMUP_SHARES)
        count = min(state.goal - state.drawn, _MOST_PER_ROUND)
        if warming:
            count = round(job.sampler.warmup * _WARMUP_SHARES[state.rounds])
        if count:
            plans = [
                SegmentPlan(chain, state.rounds, state.modes, last, state.step, count, warming)
                for chain, last in enumerate(state.last)
            ]
            segments = _run_round(job, state.setup, plans, map_tasks)
            state.last = np.array([segment.last for segment in segments])
            if warming:
                _adapt(state, segments)
                if job.model.outcome.has_wide_grid:
                    # A longer step sticks in a funnel's neck, and a guide makes short ones cheap.
                    state.step = min(state.step, _FIRST_STEP)
                if state.rounds == 0:
                    _seek_guide(job, state, segments, map_tasks)
            else:
                state.kept.append(Draws.of(segments))
        state.rounds += 1
        after_round(state)


def _run_round(
    job: Job, setup: Setup, plans: list[SegmentPlan], map_tasks: MapTasks
) -> list[ChainSegment]:
    """Run a round as a task for each chain, or as one if handing them out would take longer."""
    is_brief = sum(plan.count for plan in plans) * setup.gradient_seconds < _BRIEF_SECONDS
    shares = [plans] if is_brief else [[plan] for plan in plans]
    done = map_tasks(run_segments, [(job, setup, share) for share in shares])
    return [segment for segments in done for segment in segments]


def _seek_guide(job: Job, state: State, segments: list[ChainSegment], map_tasks: MapTasks) -> None:
    """Choose a coarser quadrature to guide the paths, if they have several steps for it to take."""
    if state.step < _GUIDED_BELOW and job.model.outcome.is_filtered:
        draws = np.concatenate([segment.draws[::-10][:4] for segment in segments])
        (level,) = map_tasks(choose_guide, [(job, state.setup, state.modes[0], draws)])
        state.setup = replace(state.setup, guide_level=level)


def _adapt(state: State, segments: list[ChainSegment]) -> None:
    state.step = float(np.exp(np.mean([np.log(segment.step) for segment in segments])))
    if state.rounds == len(_WARMUP_SHARES) - 1:
        return
    # The first draws still remember their dispersed starts.
    skip = len(segments[0].draws) // 3 if state.rounds == 0 else 0
    draws, gradients, statistics = (
        np.concatenate([getattr(segment, name)[skip:] for segment in segments])
        for name in ("draws", "gradients", "statistics")
    )
    mode_taken = named_statistics(statistics).mode
    state.modes = [
        refine(mode, draws[mode_taken == k], gradients[mode_taken == k])
        for k, mode in enumerate(state.modes)
    ]
