"""ESS, R-hat and Monte Carlo errors, against ArviZ's own code."""

import numpy as np
import pytest
from mnarflow.inference.diagnostics import diagnose, mean_error, quantile_error, tail_ess
from mnarflow.inference.posterior import arviz
from scipy.signal import lfilter


def chains_of(kind, count, rng):
    rho = {"antithetic": -0.6, "slow": 0.97}.get(kind, 0.3)
    draws = lfilter([1], [1, -rho], rng.standard_t(2 if kind == "heavy" else 50, (4, count)))
    if kind == "apart":
        draws += np.arange(4)[:, None]
    if kind == "unequal spreads":
        draws *= np.arange(1, 5)[:, None]
    if kind == "rejections":
        moves = np.maximum.accumulate(np.arange(count) * (rng.random(draws.shape) < 0.6), axis=1)
        draws = np.take_along_axis(draws, moves, axis=1)
    return draws


@pytest.mark.parametrize("count", [4, 7, 10, 251, 1000])
@pytest.mark.parametrize(
    "kind", ["antithetic", "slow", "heavy", "apart", "unequal spreads", "rejections"]
)
def test_they_are_those_of_arviz(kind, count):
    az, draws = arviz(), chains_of(kind, count, np.random.default_rng(count))
    ours = [*diagnose(draws[..., None])[:, 0], *tail_ess(draws[..., None])]
    theirs = [az.mcse(draws), az.ess(draws), az.rhat(draws)]
    theirs.append(az.ess(draws, method="tail", prob=(0.05, 0.95)))
    for probability in (0.025, 0.5, 0.975):
        ours.append(quantile_error(draws, probability))
        theirs.append(az.mcse(draws, method="quantile", prob=probability))
    np.testing.assert_allclose(ours, np.hstack(theirs), rtol=1e-9)


def test_units_change_nothing_and_a_stuck_or_broken_chain_fails():
    draws = chains_of("slow", 200, np.random.default_rng(0))
    assert mean_error(1e-20 * draws) == pytest.approx(1e-20 * mean_error(draws), abs=0, rel=1e-9)
    stuck, broken = np.arange(4.0)[:, None] + 0 * draws, np.where(draws > 9, np.nan, draws)
    _, ess, rhat = diagnose(np.stack([stuck, broken], axis=-1))
    assert (ess < 10).all() and (rhat > 2).all()
    np.testing.assert_array_equal(diagnose(np.ones((4, 9, 1)))[:, 0], [0, np.nan, np.nan])
