"""The Mantel–Haenszel risk difference of each completed set, by the strata of the randomisation.

Its variance is Sato's, which holds for few large strata and for many small ones. Its test of no
effect is the Cochran–Mantel–Haenszel test with no correction for continuity, which is the same
estimate over its standard error under no effect.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.regressions.comparisons import Comparisons
from mnarflow.analysis.regressions.regression import Regression
from mnarflow.analysis.regressions.set_estimates import SetEstimates
from mnarflow.core.errors import Unanswerable
from mnarflow.core.measures import MANTEL_HAENSZEL
from mnarflow.core.phrases import agreeing
from mnarflow.core.types import Floats
from mnarflow.data.panel import Panel
from mnarflow.model.clusters import randomised_clusters
from mnarflow.model.families.base import Outcome


def check_mantel_haenszel(question: Question, panel: Panel) -> None:
    if question.combines_visits and not question.responder:
        raise Unanswerable("Mantel–Haenszel needs one yes or no from each subject, not an average")
    if question.spec.contrast is not None:
        raise Unanswerable("Mantel–Haenszel compares one arm with control, and takes no `contrast`")
    if randomised_clusters(panel) is not None:
        raise Unanswerable(
            "Mantel–Haenszel takes subjects as independent, and clusters were randomised"
        )


class MantelHaenszel(Regression):
    """Arrays of the two-by-two tables are (set, comparison, stratum)."""

    def __init__(self, outcome: Outcome, question: Question, *more: Any, **keys: Any) -> None:
        super().__init__(outcome, question, *more, **keys)
        self.comparisons = Comparisons(question, MANTEL_HAENSZEL)
        self.quantities = [*self.quantities, *self.comparisons.quantities]
        self.subjects = question.sizes(self.quantities, self.included)
        self._treated = self.comparisons.weights.argmax(axis=1)
        self._control = self.comparisons.weights.argmin(axis=1)
        stratum, cell = outcome.panel.stratum, question.cells(outcome.panel.arm)
        self._strata = stratum.max() + 1
        self._place = (cell * self._strata + stratum)[self.included]

    def _tables(self, values: Floats) -> tuple[Floats, Floats]:
        """The treated arms' totals and the control's, from `values` (set, subject)."""
        totals = np.array(
            [np.bincount(self._place, of_set, self.cells * self._strata) for of_set in values],
            float,
        )
        totals = totals.reshape(len(values), self.cells, self._strata)
        return totals[:, self._treated], totals[:, self._control]

    def __call__(self, y: Floats) -> SetEstimates:
        means, y = super().__call__(y), self.summary(y)
        (x1, x0), (n1, n0) = self._tables(y), self._tables(np.ones((1, y.shape[1])))
        estimates, n = _difference(x1, x0, n1, n0), np.maximum(n1 + n0, 1)
        weights = n1 * n0 / n
        total = weights.sum(axis=2)
        p = (n1**2 * x0 - n0**2 * x1 + n1 * n0 * (n0 - n1) / 2) / n**2
        q = (x1 * (n0 - x0) + x0 * (n1 - x1)) / (2 * n)
        variances = (estimates * p.sum(axis=2) + q.sum(axis=2)) / total**2
        if not (variances > 1e-14).all():
            raise Unanswerable(
                "the responses do not vary within the strata, so Mantel–Haenszel has no variance. "
                "Use `measure: risk_difference`"
            )
        hypergeometric = weights * (x1 + x0) * (n - x1 - x0) / (n * np.maximum(n - 1, 1))
        # Doses are correlated through the control that they share.
        risk, shares = x0 / np.maximum(n0, 1), weights / total[..., None]
        of_control = shares * np.sqrt(risk * (1 - risk) / np.maximum(n0, 1))
        shared = of_control @ of_control.swapaxes(1, 2) * (self._control[:, None] == self._control)
        covariances = np.where(np.eye(len(self._control)), variances[:, None], shared)
        mixing = self.comparisons.mixing
        under_null = np.full((len(y), len(mixing)), np.nan)
        under_null[:, : variances.shape[1]] = hypergeometric.sum(axis=2) / total**2
        return means.extended(
            estimates @ mixing.T, mixing @ covariances @ mixing.T, np.inf, under_null
        )

    def resampled(self, y: Floats, counts: Floats) -> tuple[Floats, bool]:
        means, penalised = super().resampled(y, counts)
        counts = counts[:, self.included]
        estimates = _difference(*self._tables(counts * self.summary(y)), *self._tables(counts))
        return np.hstack([means, estimates @ self.comparisons.mixing.T]), penalised


def _difference(x1: Floats, x0: Floats, n1: Floats, n0: Floats) -> Floats:
    n = np.maximum(n1 + n0, 1)
    if not (total := (n1 * n0 / n).sum(axis=2)).all():
        raise Unanswerable("no stratum has both arms. Name fewer columns under data.strata")
    return ((x1 * n0 - x0 * n1) / n).sum(axis=2) / total


def lone_strata(questions: Sequence[Question], panel: Panel) -> list[str]:
    """A caution for the subjects whose stratum lacks an arm, and who so have no weight."""
    cautions = []
    for question in questions:
        if question.criteria.measure != MANTEL_HAENSZEL.name:
            continue
        counts = np.zeros((len(question.subgroups), panel.stratum.max() + 1, len(panel.arms)), int)
        np.add.at(counts, (question.group, panel.stratum, panel.arm), 1)
        if lost := counts[counts.min(axis=2) == 0].sum():
            cautions.append(
                f"In {question.name}, {agreeing(lost, 'subject is', 'subjects are')} in strata "
                "that lack an arm. Mantel–Haenszel gives them no weight in a comparison with that "
                "arm."
            )
    return cautions
