"""Fit by REML with the first covariance of a list that works, and say why the others did not."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from mnarflow.core.errors import InputError
from mnarflow.inference.reml.failure import RemlFailure
from mnarflow.inference.reml.fit import RemlFit, fit_reml
from mnarflow.inference.reml.problem import Labels
from mnarflow.model.families.base import Outcome
from mnarflow.model.likelihood.protocol import Cells

Result = TypeVar("Result")


def first_that_fits(
    outcome: Outcome, covariances: Sequence[str], use: Callable[[RemlFit], Result]
) -> tuple[RemlFit, Result, dict[str, str]]:
    """The fit, what `use` makes of it, and the reason for each failure before it, `use`'s too.

    Where the arms' sizes gave each its own covariance, one in common is tried before the next.
    """
    outcome = outcome.as_measured
    panel, spec = outcome.panel, outcome.spec
    failures: dict[str, str] = {}
    labels = Labels(
        visits=panel.visits,
        columns=outcome.design.names,
        groups=panel.arms if spec.covariance_by else (),
        random_terms=outcome.random_terms,
        random_groups=panel.arms if spec.random_by == "arm" else (),
    )
    forms = {"": (outcome.cells, labels)}
    if spec.by_arm_sizes:
        forms = {" for each arm": forms[""], "": _in_common(outcome, labels)}
    for covariance, (suffix, (cells, labels)) in itertools.product(covariances, forms.items()):
        if covariance.startswith("spatial") and np.isnan(panel.times).any():
            raise InputError(f"{covariance} needs each visit's time. Give data.times.")
        try:
            fit = fit_reml(cells, covariance, panel.times, labels=labels)
            return fit, use(fit), failures
        except RemlFailure as failure:
            # The report has this reason, so it names no subject.
            without = "" if failure.subject is None else "without one of the subjects, "
            failures[covariance + suffix] = without + failure.reason
    raise InputError(
        f"REML has no result. {failure_words(failures)} List simpler covariances to fall back on, "
        "as in `covariance: [unstructured, toeplitz_heterogeneous, compound_symmetry]`."
    )


def failure_words(failures: dict[str, str]) -> str:
    return " ".join(f"With {name}, {reason}." for name, reason in failures.items())


def _in_common(outcome: Outcome, labels: Labels) -> tuple[Cells, Labels]:
    one_group = np.zeros_like(outcome.cells.residual)
    cells, labels = replace(outcome.cells, residual=one_group), replace(labels, groups=())
    if "random_by" in outcome.spec.by_arm_sizes:
        return replace(cells, random=one_group), replace(labels, random_groups=())
    return cells, labels


def is_pooled(fit: RemlFit, outcome: Outcome) -> bool:
    """Whether arms of unequal size came to share a covariance, which calls for a sandwich."""
    return bool(outcome.spec.by_arm_sizes) and len(fit.residual) == 1


def fallback_cautions(fit: RemlFit, outcome: Outcome, failures: dict[str, str]) -> list[str]:
    if not failures:
        return []
    common = ", common to the arms" if is_pooled(fit, outcome) else ""
    return [f"REML fell back to the {fit.covariance} covariance{common}. {failure_words(failures)}"]
