"""How far a fit has got, and how long it has left."""

import time

from mnarflow.config.spec import SamplerSpec
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import State, fit_model, start, warmed
from mnarflow.inference.posterior import Fit
from mnarflow.run.console.progress import Progress, duration


class FitClock:
    """It goes by the pace of the latest round, which follows the load on the workers."""

    def __init__(self, sampler: SamplerSpec, state: State) -> None:
        self.sampler = sampler
        self._at, self._done, self._pace = time.monotonic(), self._iterations(state), 0.0

    def after_round(self, state: State) -> str:
        now, done, warmup = time.monotonic(), self._iterations(state), self.sampler.warmup
        if done > self._done:
            self._pace = (now - self._at) / (done - self._done)
        self._at, self._done = now, done
        words = f"{state.drawn} of {state.goal} draws a chain"
        if not state.drawn:
            words = f"{done} of {warmup} warm-up draws a chain"
        to_goal, to_cap = (
            self._pace * (warmup + draws - done) for draws in (state.goal, self.sampler.max_draws)
        )
        if to_cap < 1:
            return words
        if state.goal >= self.sampler.max_draws:
            return f"{words}, about {duration(to_cap)} left"
        if state.drawn >= state.goal:
            return f"{words}, checking convergence, {duration(to_cap)} left at most"
        return (
            f"{words}, about {duration(to_goal)} left if that is enough to converge, and "
            f"{duration(to_cap)} at most"
        )

    def _iterations(self, state: State) -> int:
        return warmed(self.sampler.warmup, state.rounds) + state.drawn


def fit_with_progress(job: Job) -> Fit:
    """In this process. If it is long, it reports as a run's fit does."""
    progress, label = Progress(0), f"fit {job.spec.id}"
    progress.begin(label)
    try:
        first = start(job)
        clock = FitClock(job.sampler, first)

        def after_round(state: State) -> None:
            progress.describe(label, clock.after_round(state))

        return fit_model(job, resume=first, after_round=after_round)
    finally:
        progress.close()
