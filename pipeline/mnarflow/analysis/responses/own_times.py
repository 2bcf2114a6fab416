"""An outcome measured at each subject's own times. A model answers, and nothing is imputed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.regressions.regression import scarce_events
from mnarflow.analysis.responses.base import Response, settled_estimands
from mnarflow.analysis.responses.ordinal import OrdinalResponse
from mnarflow.analysis.survival.description import curve_tables
from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.config.load import Config
from mnarflow.config.spec import ScoreSpec
from mnarflow.core.arrays import rounded_down
from mnarflow.core.errors import InputError, Unanswerable
from mnarflow.core.phrases import counted
from mnarflow.core.terms import HYPOTHETICAL
from mnarflow.data.characteristics import baseline_tables
from mnarflow.data.panel import Measurements
from mnarflow.model.families.base import Outcome
from mnarflow.results.trial import ResponseWords

_WITH = "With data.time"
_NO_VISITS = (
    f"{_WITH} there are no missed visits to fill in. To depart from missing at random, use a joint "
    "model with a grid of associations, as in "
    '`{hazard: arm + value, priors: {value: "fixed([-1, 0, 1])"}}`.'
)
_WORDS = ResponseWords(
    left="left during follow-up. Any of them who died are taken as if they had lived",
    nobody_left="The data do not say who left. The effect is the one that would have been seen if "
    "nobody had left or died (a hypothetical strategy).",
    meaning="Missing at random means that leaving depends only on what was measured before. A "
    "joint model lets it depend on the subject's true level or slope, which those measurements "
    "show only in part. Both take a subject's path to go on after they left as it did before, "
    "which no analysis of the observed data can check.",
)


class OwnTimesResponse(Response):
    words = _WORDS

    def applies(self) -> bool:
        return self.panel.measurements is not None

    @property
    def _measurements(self) -> Measurements:
        assert self.panel.measurements is not None
        return self.panel.measurements

    @property
    def tables(self) -> tuple[str, ...]:
        return () if self._measurements.end is None else ("kaplan_meier", "medians")

    def describe(self) -> dict[str, pd.DataFrame]:
        panel, end = self.panel, self._measurements.end
        counts = pd.Series(self._measurements.seen.sum(axis=1)).groupby(panel.arm)
        measured = counts.agg(
            measurements="sum", median="median", unmeasured=lambda n: (n == 0).sum()
        )
        tables = {"measured": measured.assign(arm=panel.arms)} | baseline_tables(panel, {})
        return tables if end is None else tables | curve_tables(panel, end)

    def settled(self, config: Config) -> Config:
        """By default it asks about the last time reported, and the first model listed answers."""
        covariances = [*config.fallbacks.values(), *(fit.covariance for fit in config.reml)]
        for name in {name for names in covariances for name in names} - {"independent"}:
            raise InputError(f"{_WITH}, the {name} covariance has no visits to act on. Remove it.")
        if (config.scores.method, config.scores.focus) != (ScoreSpec.method, ScoreSpec.focus):
            raise InputError(
                f"scores.dic_o: {_WITH.lower()}, it takes no `method` or `focus`. Remove them."
            )
        models = (spec.id for spec in config.models if spec.missingness.grid_point is None)
        visit = config.report.get("visit")
        default = EstimandSpec(visits={visit: 1.0} if visit else None)
        estimands = settled_estimands(config, default, self._with_time, next(models, None))
        return replace(config, sensitivity=config.sensitivity or {}, estimands=estimands)

    def _with_time(self, spec: EstimandSpec) -> EstimandSpec:
        if spec.until is not None and spec.visits is not None:
            raise InputError("`until` and `visits` both say when it is. Remove one of them.")
        if set(spec.strategies.values()) - {HYPOTHETICAL}:
            raise InputError(
                f"{_WITH.lower()}, every estimand is as if nobody had left or died, so the only "
                "strategy is hypothetical. For another, place the measurements in data.windows."
            )
        if spec.where is not None:
            raise InputError(
                f"{_WITH.lower()}, an estimand has no population of its own. Give its `where` to "
                "the `data` of a further entry of `endpoints`."
            )
        if spec.until is None and spec.visits is None:
            return replace(spec, until=float(self.panel.times[-1]))
        return spec

    def few_events(self, outcome: Outcome) -> list[str]:
        y = self._measurements.y
        scarce = scarce_events(self.scale, y.ravel(), self.panel.arm.repeat(y.shape[1]))
        return [f"{counted(count, kind)} in {self.panel.arms[k]}" for k, kind, count in scarce]

    def check_entry(self, entry: Mapping[str, Any]) -> None:
        raise InputError(_NO_VISITS)

    def check_whole_sets(self) -> None:
        raise InputError(_NO_VISITS)

    def check_question(self, question: Question) -> None:
        super().check_question(question)
        time = self._measurements.time
        if np.isnan(time).all():
            return
        asked = question.times or self.panel.times[question.visits]
        start, until, earliest = min(asked), max(asked), np.nanmin(time)
        if start < self.panel.times[0] and start < earliest:
            raise Unanswerable(
                f"it asks about time {start:g}, and nobody is measured before {earliest:g}. Make "
                "`until` later or, for a slope, list two of the times reported under `visits`"
            )
        latest = (
            pd.Series(np.nanmax(time, axis=1, initial=0))
            .groupby(question.cells(self.panel.arm))
            .max()
        )
        if latest.min() < until:
            whom = question.cell_name(int(latest.argmin()))
            raise Unanswerable(
                f"nobody on {whom} is measured as late as {until:g}. Make "
                f"`until` at most {rounded_down(latest.min()):g}, in the units of data.time"
            )


class OrdinalAtOwnTimes(OwnTimesResponse, OrdinalResponse):
    def applies(self) -> bool:
        return super().applies() and self.scale.is_ordinal
