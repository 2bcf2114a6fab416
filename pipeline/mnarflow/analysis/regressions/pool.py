"""Step 4: pool the sets by Rubin's rules, with Barnard and Rubin's (1999) degrees of freedom."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mnarflow.analysis.estimands.answer import Answer
from mnarflow.analysis.estimands.question import Quantity
from mnarflow.analysis.regressions.set_estimates import SetEstimates
from mnarflow.core.errors import Unanswerable
from mnarflow.core.types import Floats, Ints
from mnarflow.results.criteria import Criteria

_BATCHES = 20
_LEAST_DF = 0.1
"""Where nearly all variance lies between the sets, the df fall to 0 and the t quantile overflows.
At this floor it is already 10¹²."""
_OF_ESTIMANDS = ("subgroup", "level", "null", "conclusion")


@dataclass(frozen=True, eq=False)
class Pooled:
    """The Monte Carlo errors are those of the `mean`, and of it less and plus the `half_width`."""

    mean: Floats
    sd: Floats
    df: Floats
    half_width: Floats
    mcse: Floats
    lower_mcse: Floats
    upper_mcse: Floats

    @property
    def p_value(self) -> Floats:
        z = np.abs(self.mean) / np.maximum(self.sd, 1e-300)
        return 2 * special.stdtr(np.minimum(self.df, 1e9), -z)


def pool(
    estimates: Floats,
    variances: Floats,
    complete_df: Floats | float = math.inf,
    level: float = 0.95,
) -> Pooled:
    """The first axis of both arrays is the completed set."""
    m, mean = len(estimates), np.mean(estimates, axis=0)
    added = (1 + 1 / m) * np.var(estimates, axis=0, ddof=1)
    total = np.mean(variances, axis=0) + added
    share = added / np.maximum(total, 1e-300)
    with np.errstate(divide="ignore", invalid="ignore"):
        of_one_set = (complete_df + 3) / ((complete_df + 1) * complete_df * (1 - share))
        inverse_df = share**2 / (m - 1) + np.where(np.isfinite(complete_df), of_one_set, 0)
        df = np.maximum(1 / inverse_df, _LEAST_DF)
    quantile, sd = special.stdtrit(np.minimum(df, 1e9), (1 + level) / 2), np.sqrt(total)
    # To first order a limit is the average of these terms, and so has that average's error.
    widening = quantile * (variances + (estimates - mean) ** 2) / (2 * np.maximum(sd, 1e-300))
    errors = (average_error(estimates + side * widening) for side in (0, -1, 1))
    return Pooled(mean, sd, df, quantile * sd, *errors)


def average_error(terms: Floats) -> Floats:
    """The Monte Carlo error of an average over sets (the first axis), in their chains' order.

    Neighbouring draws of a chain can be alike, which the averages of consecutive batches show.
    """
    independent = np.std(terms, axis=0, ddof=1) / math.sqrt(len(terms))
    size = len(terms) // _BATCHES
    if size < 2:
        return independent
    batches = terms[: size * _BATCHES].reshape(_BATCHES, size, *terms.shape[1:]).mean(axis=1)
    return np.maximum(independent, batches.std(axis=0, ddof=1) / math.sqrt(_BATCHES))


def by_rubin(sets: SetEstimates, level: float = 0.95) -> Answer:
    pooled, m = pool(sets.estimates, sets.variances, sets.df, level), len(sets.estimates)
    within = np.diag(sets.variances.mean(axis=0)) if sets.covariance is None else sets.covariance
    covariance = within + (1 + 1 / m) * np.atleast_2d(np.cov(sets.estimates.T))
    errors = np.array([pooled.mcse, pooled.lower_mcse, pooled.upper_mcse])
    subjects = np.broadcast_to(sets.subjects, pooled.mean.shape)
    under_null = sets.null_variances
    return Answer(
        sets.quantities,
        pooled.mean,
        covariance,
        pooled.df,
        subjects,
        "rubin",
        errors,
        sets.penalised,
        float((sets.estimates.var(axis=0, ddof=1) / np.maximum(pooled.sd**2, 1e-300)).max()),
        None if under_null is None else pool(sets.estimates, under_null).sd,
        None if sets.scores is None else pool(*np.moveaxis(sets.scores, -1, 0)).p_value,
    )


def of_one_set(sets: SetEstimates, estimator: str) -> Answer:
    """Where nothing is imputed."""
    assert sets.covariance is not None
    (estimates,), p_values = sets.estimates, None
    df, subjects = (np.broadcast_to(each, estimates.shape) for each in (sets.df, sets.subjects))
    if sets.scores is not None:
        p_values = special.chdtrc(
            1, sets.scores[0, :, 0] ** 2 / np.maximum(sets.scores[0, :, 1], 1e-300)
        )
    return Answer(
        sets.quantities, estimates, sets.covariance, df, subjects, estimator, log_rank=p_values
    )


def by_bootstrap(
    quantities: list[Quantity], estimates: Floats, subjects: Ints, penalised: bool = False
) -> Answer:
    """From estimates (resample, imputation, quantity)."""
    covariance, df = pool_resamples(estimates)
    # The estimate is a mean over resamples, and its standard error has df degrees of freedom.
    means = estimates.mean(axis=1)
    error = means.std(axis=0, ddof=1) / math.sqrt(len(means))
    of_limit = np.sqrt(error**2 + 2 * np.diag(covariance) / df)
    errors = np.array([error, of_limit, of_limit])
    return Answer(
        quantities, means.mean(axis=0), covariance, df, subjects, "bootstrap", errors, penalised
    )


def pool_resamples(estimates: Floats) -> tuple[Floats, Floats]:
    """The covariance and Satterthwaite's df, from estimates (resample, imputation, quantity)."""
    resamples, each, width = estimates.shape
    means = estimates.mean(axis=1)
    deviations = (estimates - means[:, None]).reshape(-1, width)
    between = each * np.atleast_2d(np.cov(means.T))
    within = deviations.T @ deviations / (resamples * (each - 1))
    if (np.diag(between) < np.diag(within)).any():
        raise Unanswerable(
            "the imputations vary more than the resamples, so the variance cannot be found. "
            "Raise `resamples` or `imputations`."
        )
    first, second = (1 + 1 / resamples) * between / each, within / each
    squares = np.diag(first) ** 2 / (resamples - 1) + np.diag(second) ** 2 / (
        resamples * (each - 1)
    )
    return first - second, np.maximum(np.diag(first - second) ** 2 / np.maximum(squares, 1e-300), 1)


def pooled_rows(sets: SetEstimates, visit: str) -> list[dict[str, Any]]:
    """At 95%, against no effect."""
    rows = by_rubin(sets).rows(Criteria(), visit)
    return [{key: value for key, value in row.items() if key not in _OF_ESTIMANDS} for row in rows]
