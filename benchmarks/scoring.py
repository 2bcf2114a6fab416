"""What scores and a tipping grid cost, and DIC_O's error beside the joint estimator."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mnarflow.api.sensitivity import analysed
from mnarflow.config.spec import SamplerSpec, ScoreSpec
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.posterior import Fit
from mnarflow.scoring.dic_o import integrate
from mnarflow.scoring.q_sample import QSampler
from mnarflow.scoring.score import score_fit

from benchmarks.speed.cases import CASES


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def scores(fit: Fit) -> None:
    score_fit(fit, integrate(fit, ScoreSpec()), ScoreSpec())


def integration_errors(fit: Fit) -> tuple[float, float, float]:
    """RMS errors of the deviance, ours and the joint estimator's, and their time ratio.

    The truth is the finest quadrature. The joint estimator gets at least as much time as ours.
    """
    model, values, rng = fit.model, fit.values(40), np.random.default_rng(0)
    exact = model.likelihood("score", 3).by_subject(values).sum(axis=1)
    ours, spent = timed(model.likelihood("score", fit.level + 1).by_subject, values)
    sampler = QSampler(model.outcome, model.outcome.cells, model.rows, 3)
    rest = model.likelihood("score", 3, ignorable=True).by_subject(values).sum(axis=1)
    rest += sampler.log_known(values).sum(axis=1)
    for q in 2 ** np.arange(3, 15):
        joint, theirs = timed(sampler.joint, values, [int(q)], rng)
        if theirs > spent:
            break
    errors = (
        2 * np.sqrt(np.mean((estimate - exact) ** 2))
        for estimate in (ours.sum(axis=1), joint[:, 0] + rest)
    )
    return *errors, theirs / spent


def main() -> None:
    for name, case in CASES.items():
        panel = case.panel(Path("../shared/data"))
        warm = fit_model(Job.of(panel, case.spec, SamplerSpec(2, 0, warmup=0, max_draws=20)))
        scores(warm)
        fit, fitting = timed(fit_model, Job.of(panel, case.spec, SamplerSpec()))
        scoring = timed(scores, fit)[1]
        print(f"{name}: fit {fitting:.2f} s, scores {scoring:.2f} s, ratio {scoring / fitting:.2f}")
        if fit.model.is_mnar:
            ours, joint, ratio = integration_errors(fit)
            print(
                f"  deviance error {ours:.1e}; joint estimator {joint:.1f} in {ratio:.1f} times "
                "the time"
            )
        else:
            grid = dict.fromkeys(panel.arms, np.linspace(-5, 5, 21).tolist())
            spent = timed(analysed, fit, "delta", {"delta": grid}, None, None)[1]
            print(
                f"  21 × 21 deltas at every visit: {spent:.2f} s, {spent / fitting:.1f} times the "
                "fit"
            )


if __name__ == "__main__":
    main()
