"""Fit by REML with the first covariance of a list that works, and say why the others did not."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from mnarflow.core.errors import InputError
from mnarflow.inference.reml.failure import RemlFailure
from mnarflow.inference.reml.fit import RemlFit, fit_reml
from mnarflow.inference.reml.problem import Labels
from mnarflow.model.families.base import Outcome

Result = TypeVar("Result")


def first_that_fits(
    outcome: Outcome, covariances: Sequence[str], use: Callable[[RemlFit], Result]
) -> tuple[RemlFit, Result, dict[str, str]]:
    """The fit, what `use` makes of it, and the reason for each failure before it, `use`'s too."""
    panel, spec = outcome.panel, outcome.spec
    failures: dict[str, str] = {}
    labels = Labels(
        visits=panel.visits,
        columns=outcome.design.names,
        groups=panel.arms if spec.covariance_by else (),
        random_terms=outcome.random_terms,
        random_groups=panel.arms if spec.random_by == "arm" else (),
    )
    for covariance in covariances:
        if covariance.startswith("spatial") and np.isnan(panel.times).any():
            raise InputError(f"{covariance} needs each visit's time. Give data.times.")
        try:
            fit = fit_reml(outcome.cells, covariance, panel.times, labels=labels)
            return fit, use(fit), failures
        except RemlFailure as failure:
            without = (
                ""
                if failure.subject is None
                else f"without subject {panel.subjects[failure.subject]}, "
            )
            failures[covariance] = without + failure.reason
    raise InputError(
        f"REML has no result. {failure_words(failures)} List simpler covariances to fall back on, "
        "as in `covariance: [unstructured, toeplitz_heterogeneous, compound_symmetry]`."
    )


def failure_words(failures: dict[str, str]) -> str:
    return " ".join(f"With {name}, {reason}." for name, reason in failures.items())


def fallback_cautions(fit: RemlFit, failures: dict[str, str]) -> list[str]:
    if not failures:
        return []
    return [f"REML fell back to the {fit.covariance} covariance. {failure_words(failures)}"]
