"""Complete the data once for each posterior draw, and pool by Rubin's rules."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mnarflow.analysis.estimators.base import Estimator
from mnarflow.analysis.imputing.draws import ImputingDraws, sets_needed, take_draws
from mnarflow.analysis.imputing.scenarios import Scenarios
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.responses.registry import response_of
from mnarflow.core.tasks import MapTasks
from mnarflow.data.panel import Panel
from mnarflow.inference.job import Job
from mnarflow.inference.posterior import Fit
from mnarflow.results.analyses import RUBIN

_USUAL_SETS = 1000


class Rubin(Estimator):
    name = "rubin"
    keys = ("draws", "variance")
    words = RUBIN
    reads_draws = True

    def __init__(self, entry: Mapping[str, Any]) -> None:
        self.draws = int(entry["draws"]) if "draws" in entry else None

    def count_sets(self, panel: Panel) -> int:
        return self.draws or _USUAL_SETS

    def fit(
        self, job: Job, fit: Fit | None, spec: AnalysisSpec, map_tasks: MapTasks
    ) -> ImputingDraws:
        assert fit is not None
        return take_draws(fit, self.draws, spec, map_tasks)

    def scenarios(self, fitted: ImputingDraws, spec: AnalysisSpec) -> Scenarios:
        outcome = fitted.analysed.model.outcome
        return response_of(outcome.panel, outcome.scale).scenarios(fitted, spec)

    def enlarged(self, fitted: ImputingDraws, missing_information: float) -> ImputingDraws | None:
        needed = sets_needed(missing_information)
        return (
            replace(fitted, count=needed) if self.draws is None and needed > fitted.count else None
        )
