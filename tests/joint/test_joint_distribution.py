"""Geweke's test of the joint models, as in tests/models/joint_distribution.py."""

from dataclasses import replace

import numpy as np
import pytest
from mnarflow.inference.mcmc.target import Target
from mnarflow.kernels import hmc
from mnarflow.model.own_times.model import model_of
from mnarflow.simulation.own_times import followed
from scipy import stats

from tests.joint.trials import BY_REASON, graded, model, trial
from tests.models.joint_distribution import statistics

PRIORS = {"default": "normal(0, 0.25)", "sd": "log_normal(-0.7, 0.3)"}
LINE = {"sigma": "log_normal(-0.3, 0.3)", "corr": "lkj(3)"}
LEAVING = {"log_hazard": "normal(-2.5, 0.3)", "default": "normal(0.5, 0.15)"}
CASES = {
    "competing causes": ({"hazard": BY_REASON}, LINE),
    "student_t": ({"family": "student_t", "hazard": "value + slope"}, LINE),
    "binary": ({"family": "binary", "random": "1", "hazard": "arm + value"}, {}),
    "ordinal": (
        {"family": "ordinal", "random": "1", "hazard": BY_REASON | {"worse": "value"}},
        {"cut": "normal(0, 1.2)"},
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_steps_of_the_sampler_change_nothing_on_average(case):
    keys, priors = CASES[case]
    frame = trial(100)
    frame = {"binary": graded(frame, [-1]), "ordinal": graded(frame)}.get(case, frame)
    first, rng = model(frame.assign(end=8.0), knots=[3], **keys), np.random.default_rng(0)
    spec = replace(
        first.spec,
        outcome=replace(first.spec.outcome, priors=PRIORS | priors),
        missingness=replace(first.spec.missingness, priors=LEAVING),
    )
    truth, changes, accepted = model_of(first.data, spec, True), [], []
    free = np.array(
        [truth.parameters.unconstrain(truth.parameters.draw_prior(rng)) for _ in range(40)]
    )
    factor = 0.25 * np.diag(free.std(axis=0))[None]
    modes = hmc.Modes(free.mean(axis=0)[None], factor, np.linalg.inv(factor), np.zeros(1))
    for _ in range(900):
        values = truth.parameters.draw_prior(rng)
        fitted = model_of(followed(truth, values, rng), spec, True)
        target, start = Target(fitted, 1), fitted.parameters.unconstrain(values)
        trace, _ = target.run_chain(modes, start, 0.3, hmc.draw_noise(rng, 10, start.size))
        before, after = statistics(fitted, np.stack([values, target.values(trace.draws[-1])]), 1)
        changes.append(after - before)
        accepted.append(trace.statistics.acceptance_rate.mean())
    p = stats.wilcoxon(changes, axis=0).pvalue
    assert p.min() * p.size > 0.002
    assert np.mean(accepted) > 0.3
