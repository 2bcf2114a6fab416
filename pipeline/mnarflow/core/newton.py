"""The one solver for the small regressions outside the sampler: logistic and Poisson ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from mnarflow.core.types import Bools, Floats, Ints

_HALVINGS = 40


class Quadratic(NamedTuple):
    """A log likelihood (problem), with its score (problem, term) and information at one point."""

    log_likelihood: Floats
    score: Floats
    information: Floats


def maximise(
    at: Callable[[Floats, Ints], Quadratic], start: Floats, gain: float = 1e-9, steps: int = 200
) -> tuple[Floats, Bools]:
    """Newton's method for several concave problems at once. Also returns which converged.

    `at` takes coefficients (problem, term) and the positions of those problems. One has converged
    when a further step would add less than `gain`, as it does in the end even under separation.
    """
    coefficients, active = np.array(start, dtype=float), np.arange(len(start))
    here = at(coefficients, active)
    for _ in range(steps):
        # A little damping keeps the information invertible where some combination has none.
        diagonal = np.diagonal(here.information, axis1=1, axis2=2)
        damping = (1e-13 * diagonal + 1e-12)[:, None] * np.eye(diagonal.shape[1])
        step = np.linalg.solve(here.information + damping, here.score[..., None])[..., 0]
        # Below the rounding error of the log likelihood, no gain can be seen.
        rounding = 1e-13 * np.abs(here.log_likelihood)
        going = np.einsum("pa,pa->p", step, here.score) / 2 > gain + 100 * rounding
        # The last step of a problem that has converged costs nothing, and squares its error.
        coefficients[active[~going]] += step[~going]
        active, step, least = active[going], step[going], (here.log_likelihood - rounding)[going]
        if not active.size:
            break
        for _ in range(_HALVINGS):
            here = at(coefficients[active] + step, active)
            overshot = ~(here.log_likelihood >= least)
            if not overshot.any():
                break
            step[overshot] /= 2
        coefficients[active] += step
    return coefficients, ~np.isin(np.arange(len(start)), active)


def logistic(
    signed_design: Floats, offset: Floats | float = 0.0, precision: Floats | float = 0.0
) -> Callable[[Floats, Ints], Quadratic]:
    """A logistic regression whose rows are negated where the event did not happen.

    `precision` is that of a normal prior about 0 on each coefficient. The design may be sparse.
    """

    def at(coefficients: Floats, problems: Ints) -> Quadratic:
        (beta,) = coefficients
        predictor, prior = signed_design @ beta + offset, precision * np.ones(beta.size)
        miss = special.expit(-predictor)
        squares = signed_design.T @ (signed_design * (miss * (1 - miss))[:, None])
        log_likelihood = special.log_expit(predictor).sum() - prior @ beta**2 / 2
        score = signed_design.T @ miss - prior * beta
        information = np.asarray(squares + np.diag(prior))
        return Quadratic(np.array([log_likelihood]), score[None], information[None])

    return at
