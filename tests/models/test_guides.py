"""A coarser quadrature steers long paths, and must leave the posterior as it is."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from mnarflow.config.spec import SamplerSpec
from mnarflow.inference.diagnostics import mean_error
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.mcmc.target import Target
from mnarflow.kernels import hmc
from mnarflow.model.joint import JointModel
from mnarflow.store.checkpoint import read_checkpoint, write_checkpoint
from scipy import special, stats

from tests.trials import blank_panel, model_spec, simulated


@pytest.mark.parametrize("compiled", [True, False])
def test_a_wrong_guide_leaves_the_draws_right(compiled):
    """Poisson counts with one log rate. The guide has other counts, two posterior SDs away."""
    rng, panel = np.random.default_rng(0), blank_panel("poisson", n=40, visits=1)
    counts = rng.poisson(3, (40, 1)) * 1.0
    more = counts + (np.arange(40) < 22)[:, None]
    outcome = {"family": "poisson", "mean": "1", "covariance": "none"}
    spec = model_spec(outcome | {"priors": {"default": "normal(0, 1)"}})
    model, other = (JointModel(replace(panel, y=y, exposure=None), spec) for y in (counts, more))
    target = Target(model, 0)
    target.is_compiled = compiled
    guide = Target(model, 0, likelihood=other.likelihood("sample", 0), guides=target)

    factor = np.full((1, 1, 1), 0.09 / model.parameters.all[0].scale)
    start = model.parameters.unconstrain(np.log([counts.mean()]))
    modes = hmc.Modes(start[None], factor, 1 / factor, np.zeros(1))
    noise = hmc.draw_noise(rng, 6000, 1)
    trace, unguided = (
        target.run_chain(modes, start, 0.4, noise, guide=g)[0] for g in (guide, None)
    )
    assert (
        trace.statistics.acceptance_rate.mean() < unguided.statistics.acceptance_rate.mean() - 0.2
    )

    grid = np.linspace(0, 2, 2001)
    likelihood = stats.poisson.logpmf(counts, np.exp(grid)).sum(axis=0)
    weights = special.softmax(likelihood + stats.norm.logpdf(grid))
    centred, exact = target.values(trace.draws).T - weights @ grid, grid - weights @ grid
    for power in (1, 2):
        error = (centred**power).mean() - weights @ exact**power
        assert abs(error) < 4 * mean_error(centred**power)


def test_a_fit_takes_a_guide_and_resumes_with_it(tmp_path, monkeypatch):
    monkeypatch.setattr("mnarflow.inference.mcmc.rounds._GUIDED_BELOW", 2.0)
    outcome = {"family": "probit", "mean": "arm", "random": "1", "covariance": "ar1"}
    panel, spec, _ = simulated(outcome, {"dropout": "y"}, n=80)
    job, states = Job.of(panel, spec, SamplerSpec(2, min_ess=50, max_draws=100)), []
    whole = fit_model(job, after_round=lambda state: states.append(copy.deepcopy(state)))
    assert states[1].setup.guide_level < 0
    write_checkpoint(states[1], tmp_path / "state.nc")
    resumed = fit_model(job, resume=read_checkpoint(tmp_path / "state.nc"))
    assert resumed.posterior.equals(whole.posterior)
