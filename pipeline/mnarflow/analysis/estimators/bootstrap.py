"""Resample, then impute (von Hippel and Bartlett 2021): a frequentist variance for any analysis.

A resample is kept as a count for each subject, whose copies share an imputation. That adds noise
within resamples, which the analysis of variance measures, and none between them.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.estimators.base import Estimator
from mnarflow.analysis.imputing.imputation_model import imputation_model
from mnarflow.analysis.imputing.scenarios import Resamples, Scenarios
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.responses.base import Response
from mnarflow.analysis.responses.registry import response_of
from mnarflow.core.errors import InputError, Unanswerable
from mnarflow.core.limits import MAX_BOOTSTRAP_SETS, MAX_BOOTSTRAP_VALUES
from mnarflow.core.measures import MANTEL_HAENSZEL, RANKED
from mnarflow.core.tasks import MapTasks
from mnarflow.data.panel import Panel
from mnarflow.inference.job import Job
from mnarflow.inference.posterior import Fit
from mnarflow.inference.resampled_modes import full_mode, resampled_modes
from mnarflow.model.joint import JointModel
from mnarflow.results.analyses import EstimatorWords

_PER_TASK = 50


class Bootstrap(Estimator):
    name: ClassVar[str] = "bootstrap"
    keys = ("resamples", "imputations")
    words = EstimatorWords(
        "a bootstrap variance",
        "frequentist (bootstrap)",
        "subjects were resampled and then imputed (von Hippel and Bartlett 2021)",
    )
    remedy = "Raise `resamples`."

    def __init__(self, entry: Mapping[str, Any]) -> None:
        self.resamples = int(entry.get("resamples", 500))
        self.imputations = int(entry.get("imputations", 2))

    def count_sets(self, panel: Panel) -> int:
        return self.resamples * self.imputations

    def fit(self, job: Job, fit: Fit | None, spec: AnalysisSpec, map_tasks: MapTasks) -> Any:
        return job, resample(imputation_model(job, spec).job, self.resamples, map_tasks)

    def scenarios(self, fitted: Any, spec: AnalysisSpec) -> Scenarios:
        job, resamples = fitted
        response = response_of(job.panel, job.model.outcome.scale)
        return response.resampled(job, spec, resamples.repeated(self.imputations))

    def check(self, model: JointModel) -> None:
        super().check(model)
        most = min(MAX_BOOTSTRAP_SETS, MAX_BOOTSTRAP_VALUES // model.panel.y.size)
        if (sets := self.count_sets(model.panel)) > most:
            raise InputError(
                f"`resamples` × `imputations` is {sets:,}, and the limit for a trial of this size "
                f"is {most:,}. Use fewer; 2 imputations are enough."
            )

    def check_question(self, question: Question, response: Response) -> None:
        measure = question.headline(response.scale)
        is_general = measure.of_means or measure is MANTEL_HAENSZEL or measure.name in RANKED
        if not (is_general or response.resamples_contrasts):
            raise Unanswerable(f"the bootstrap gives no {measure.words}. Use `estimator: rubin`")


def resample(job: Job, count: int, map_tasks: MapTasks) -> Resamples:
    """Within arms. The resamples depend on the seed alone, and not on how they are shared out."""
    rng, arm = job.rng("bootstrap"), job.panel.arm
    counts = np.zeros((count, arm.size), np.int64)
    for k, size in enumerate(np.bincount(arm)):
        counts[:, arm == k] = rng.multinomial(size, np.full(size, 1 / size), count)
    ((mode, level),) = map_tasks(full_mode, [(job,)])
    batches = np.array_split(counts, math.ceil(count / _PER_TASK))
    values = np.vstack(map_tasks(resampled_modes, [(job, mode, level, batch) for batch in batches]))
    if failed := np.isnan(values).any(axis=1).sum():
        raise InputError(
            f"the model's mode was not found in {failed} of {count} resamples, and leaving them "
            "out would understate the variance. Use a simpler model, or `estimator: rubin`."
        )
    return Resamples(counts * 1.0, values, level)
