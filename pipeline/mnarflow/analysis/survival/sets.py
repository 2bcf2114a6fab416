"""Analyse each completed set of times: by Cox's regression, or by the Kaplan–Meier curves.

Each subgroup is analysed by itself. A regression has all the arms, and a log-rank test has two.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.regressions.comparisons import Comparisons
from mnarflow.analysis.regressions.set_estimates import SetEstimates
from mnarflow.core.arrays import aliased_columns, distinct_rows
from mnarflow.core.errors import Unanswerable
from mnarflow.core.measures import (
    EVENT_RATE,
    HAZARD_RATIO,
    RESTRICTED_MEAN,
    RISK,
    RISK_DIFFERENCE,
    Measure,
)
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.history.status import time_label
from mnarflow.data.panel import Panel
from mnarflow.model.families.scales import TIME

if TYPE_CHECKING:
    from mnarflow.kernels import survival

_LARGEST_VARIANCE = 100.0
"""Of a log hazard ratio. One that is larger is on its way to infinity."""


class ImputedTimes(NamedTuple):
    """The `time` and `event` (set, subject) of those whose times are imputed.

    In a bootstrap, `counts` (set, any subject) says how many times each set has each.
    """

    time: Floats
    event: Bools
    counts: Floats | None = None


class _Group:
    """Some of the trial's subjects, of whom those who are not imputed are sorted once."""

    def __init__(self, panel: Panel, is_member: Bools, is_imputed: Bools, stratum: Ints) -> None:
        assert panel.follow_up is not None
        self.subjects = np.flatnonzero(is_member)
        self.follow_up, self.arm = panel.follow_up.take(is_member), panel.arm[is_member]
        self.stratum, self.columns = stratum[is_member], is_member[is_imputed]
        order = np.lexsort([-self.follow_up.time, self.stratum])
        self.fixed = order[~is_imputed[is_member][order]]
        self.imputed = np.flatnonzero(is_imputed[is_member])

    def sets(self, imputed: ImputedTimes) -> "survival.Sets":
        from mnarflow.kernels import survival

        time, event = imputed.time[:, self.columns], imputed.event[:, self.columns]
        order = np.argsort(-time, axis=1)
        if self.stratum.any():
            by_stratum = np.argsort(self.stratum[self.imputed][order], axis=1, kind="stable")
            order = np.take_along_axis(order, by_stratum, axis=1)
        counts = (
            np.ones((1, self.arm.size))
            if imputed.counts is None
            else imputed.counts[:, self.subjects]
        )
        arrays: tuple[Any, ...] = (
            *(self.follow_up.time, self.follow_up.event * 1.0, self.arm, self.stratum),
            *(self.fixed, self.imputed[order], np.take_along_axis(time, order, axis=1)),
            *(np.take_along_axis(event, order, axis=1) * 1.0, counts),
        )
        return survival.Sets(*map(np.ascontiguousarray, arrays))


class TimeAnalysis(ABC):
    """That of one question. Its quantities are each arm's in each subgroup, and then contrasts."""

    def __init__(self, question: Question, of_an_arm: Measure) -> None:
        comparisons = Comparisons(question, question.headline(TIME))
        self.question, self.weights = question, comparisons.by_cell
        self.quantities = [*question.of_each_cell(of_an_arm), *comparisons.quantities]

    @abstractmethod
    def __call__(self, imputed: ImputedTimes) -> SetEstimates: ...

    def _of_arms(self, estimates: Floats, variances: Floats) -> SetEstimates:
        """From (set, cell)."""
        subjects, covariance = self.question.sizes(self.quantities), np.diag(variances.mean(axis=0))
        return SetEstimates(
            self.quantities, estimates, variances, np.inf, subjects, False, covariance
        )


class KaplanMeierAnalysis(TimeAnalysis):
    def __init__(self, panel: Panel, question: Question, is_imputed: Bools) -> None:
        self._is_risk = question.headline(TIME) is RISK_DIFFERENCE
        super().__init__(question, RISK if self._is_risk else RESTRICTED_MEAN)
        cell, no_strata = question.cells(panel.arm), np.zeros_like(panel.arm)
        self._cells = [
            _Group(panel, cell == k, is_imputed, no_strata) for k in range(cell.max() + 1)
        ]

    def __call__(self, imputed: ImputedTimes) -> SetEstimates:
        from mnarflow.kernels import survival

        until, k = float(self.question.spec.until or 0), 0 if self._is_risk else 1
        found = np.stack(
            [survival.kaplan_meier(each.sets(imputed), until) for each in self._cells], 1
        )
        means, variances = found[..., k], found[..., k + 2]
        covariances = (self.weights * variances[:, None]) @ self.weights.T
        if not np.diagonal(covariances.mean(axis=0)).all():
            raise Unanswerable(
                f"by {time_label(until)} either nobody or everybody in the arms compared has had "
                "the event, so their difference has no variance. Change `until`"
            )
        return self._of_arms(means, variances).extended(means @ self.weights.T, covariances, np.inf)


class CoxAnalysis(TimeAnalysis):
    """With no `covariates` (subject, column), an arm's test of no effect is the log-rank test."""

    def __init__(
        self,
        panel: Panel,
        question: Question,
        is_imputed: Bools,
        covariates: Floats | None = None,
        ties: str = "efron",
    ) -> None:
        super().__init__(question, EVENT_RATE)
        assert panel.follow_up is not None
        self._efron, self._arms, stratum = float(ties == "efron"), len(panel.arms), panel.stratum
        self._groups = [_Group(panel, each, is_imputed, stratum) for each in question.members]
        covariates = np.zeros((panel.arm.size, 0)) if covariates is None else covariates
        self._designs = [self._design(each, covariates[each.subjects]) for each in self._groups]
        is_plain = all(rows.shape[1] == self._arms - 1 for _, rows in self._designs)
        self.has_log_rank = is_plain and question.spec.contrast is None
        cell = question.cells(panel.arm)
        self._in_cell, self._is_imputed = np.eye(cell.max() + 1)[cell], is_imputed
        self._seen: Floats = np.array([panel.follow_up.event, panel.follow_up.time]) * ~is_imputed

    def _design(self, group: _Group, covariates: Floats) -> tuple[Ints, Floats]:
        """Each subject's kind, and the distinct rows: the treated arms, and then the covariates."""
        spread = covariates.std(axis=0)
        varies = spread > 1e-10 * np.abs(covariates).max(axis=0, initial=0)
        scaled = (covariates - covariates.mean(axis=0))[:, varies] / spread[varies]
        design = np.column_stack([np.eye(self._arms)[group.arm, 1:], scaled])
        stratum = np.unique(group.stratum, return_inverse=True)[1]
        totals = np.column_stack([np.bincount(stratum, column) for column in design.T])
        within = design - (totals / np.bincount(stratum)[:, None])[stratum]
        # The strata absorb whatever is constant within them.
        idle = aliased_columns(np.where(np.abs(within) < 1e-10, 0, within))
        if any(column < self._arms - 1 for column in idle):
            raise Unanswerable(
                "no stratum has both arms, so they cannot be compared. Check data.strata"
            )
        design = np.delete(design, idle, axis=1)
        first, kind = distinct_rows(design)
        return kind, np.ascontiguousarray(design[first])

    def __call__(self, imputed: ImputedTimes) -> SetEstimates:
        from mnarflow.kernels import survival

        treated, count, cells = self._arms - 1, len(imputed.time), self._in_cell.shape[1]
        log_ratios, covariance = np.zeros((count, cells)), np.zeros((count, cells, cells))
        tests = []
        for k, (group, design) in enumerate(zip(self._groups, self._designs, strict=True)):
            beta, inverse, test = survival.cox(
                group.sets(imputed), *design, self._efron, self._arms
            )
            at = slice(k * self._arms + 1, (k + 1) * self._arms)
            log_ratios[:, at] = beta[:, :treated]
            covariance[:, at, at] = inverse[:, :treated, :treated]
            tests.append(test)
        if np.isnan(log_ratios).any() or not (np.abs(covariance) < _LARGEST_VARIANCE).all():
            raise Unanswerable(
                "an arm has no event while the other is at risk, so the hazard ratio has no finite "
                "estimate. Use `measure: risk_difference` or rmst_difference"
            )
        events, exposure = self._totals(imputed)
        rates = self._of_arms(np.log(events / exposure), 1 / events)
        covariances = self.weights @ covariance @ self.weights.T
        found = rates.extended(log_ratios @ self.weights.T, covariances, np.inf)
        if not self.has_log_rank:
            return found
        scores = np.full((count, len(self.quantities), 2), np.nan)
        scores[:, cells : cells + treated * len(tests)] = np.concatenate(tests, axis=1)
        return replace(found, scores=scores)

    def _totals(self, imputed: ImputedTimes) -> Iterator[Floats]:
        """The events (set, cell), and then the time at risk."""
        counts = np.ones((1, len(self._in_cell))) if imputed.counts is None else imputed.counts
        for seen, drawn in zip(self._seen, (imputed.event * 1.0, imputed.time), strict=True):
            added = (counts[:, self._is_imputed] * drawn) @ self._in_cell[self._is_imputed]
            yield (counts * seen) @ self._in_cell + added


def analysis_of(
    panel: Panel,
    question: Question,
    is_imputed: Bools,
    covariates: Floats | None = None,
    ties: str = "efron",
) -> TimeAnalysis:
    if question.headline(TIME) is HAZARD_RATIO:
        return CoxAnalysis(panel, question, is_imputed, covariates, ties)
    return KaplanMeierAnalysis(panel, question, is_imputed)


def as_observed(panel: Panel, question: Question, *more: Any) -> SetEstimates:
    """The one set in which nobody is imputed. `more` are for `analysis_of`."""
    analysis = analysis_of(panel, question, np.zeros(panel.arm.size, bool), *more)
    return analysis(ImputedTimes(np.zeros((1, 0)), np.zeros((1, 0), bool)))
