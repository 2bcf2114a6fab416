"""Complete the data once for each posterior draw, and pool by Rubin's rules."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mnarflow.analysis.estimators.base import Estimator
from mnarflow.analysis.imputing.batches import batches_by_workers
from mnarflow.analysis.imputing.draws import ImputingDraws, sets_needed, take_draws
from mnarflow.analysis.imputing.scenarios import Scenarios
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.responses.base import Response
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
        return _with_batches(take_draws(fit, self.draws, spec, map_tasks), spec, map_tasks)

    def scenarios(self, fitted: ImputingDraws, spec: AnalysisSpec) -> Scenarios:
        outcome = fitted.analysed.model.outcome
        return response_of(outcome.panel, outcome.scale).scenarios(fitted, spec)

    def more_sets(self, fitted: ImputingDraws, missing_information: float) -> int | None:
        needed = sets_needed(missing_information)
        return needed if self.draws is None and needed > fitted.count else None

    def enlarged(
        self, fitted: ImputingDraws, count: int, spec: AnalysisSpec, map_tasks: MapTasks
    ) -> ImputingDraws:
        return _with_batches(replace(fitted, count=count, batches=None), spec, map_tasks)


def _with_batches(draws: ImputingDraws, spec: AnalysisSpec, map_tasks: MapTasks) -> ImputingDraws:
    response = type(response_of(draws.fit.panel, draws.fit.scale))
    if response.scenarios is not Response.scenarios:  # It completes the data in its own way.
        return draws
    return replace(draws, batches=batches_by_workers(draws, spec, map_tasks))
