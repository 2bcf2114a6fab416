"""How a sensitivity analysis gets from its assumption to an estimate and a variance."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.scenarios import Scenarios
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.responses.base import Response
from mnarflow.core.errors import InputError
from mnarflow.core.tasks import MapTasks
from mnarflow.data.panel import Panel
from mnarflow.inference.job import Job
from mnarflow.inference.posterior import Fit
from mnarflow.model.clusters import randomised_clusters
from mnarflow.model.joint import JointModel
from mnarflow.results.analyses import EstimatorWords


class Estimator(ABC):
    name: ClassVar[str]
    keys: ClassVar[tuple[str, ...]] = ()
    """Those of an entry that only some estimators take."""
    words: ClassVar[EstimatorWords]
    reads_draws: ClassVar[bool] = False
    """If not, it refits the outcome model itself."""
    is_quick: ClassVar[bool] = False
    """Whether `mnarflow check` can afford to run it."""
    remedy: ClassVar[str] = "Raise `draws`."
    """For too large a Monte Carlo error."""

    def __init__(self, entry: Mapping[str, Any]) -> None:  # noqa: B027
        """Read its keys."""

    @abstractmethod
    def count_sets(self, panel: Panel) -> int:
        """About how many data sets it analyses in each scenario."""

    @abstractmethod
    def fit(self, job: Job, fit: Fit | None, spec: AnalysisSpec, map_tasks: MapTasks) -> Any:
        """Whatever `scenarios` starts from. It may hand out tasks, as `scenarios` may not."""

    @abstractmethod
    def scenarios(self, fitted: Any, spec: AnalysisSpec) -> Scenarios: ...

    def more_sets(self, fitted: Any, missing_information: float) -> int | None:
        """How many sets so much missing information needs, if `fitted` has too few."""
        return None

    def enlarged(self, fitted: Any, count: int, spec: AnalysisSpec, map_tasks: MapTasks) -> Any:
        """`fitted` with the `count` that `more_sets` asked for."""
        raise NotImplementedError

    def check(self, model: JointModel) -> None:
        if self.reads_draws:
            return
        if model.is_mnar:
            raise InputError(f"{self.name} refits under MAR. Name an ignorable model.")
        if model.outcome.cluster_first >= 0 or randomised_clusters(model.panel) is not None:
            raise InputError(
                f"{self.name} resamples subjects as if independent. Use `estimator: rubin` or, "
                "if subjects were randomised within centres, a model with `cluster_effects: false`."
            )

    def check_question(self, question: Question, response: Response) -> None:  # noqa: B027
        """Raise `Unanswerable` unless it can estimate what is asked."""
