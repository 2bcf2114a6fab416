"""What every method of sensitivity analysis has. An instance is one entry of `sensitivity`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import compress
from typing import Any, ClassVar

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.model_cautions import refuse_unanswerable
from mnarflow.core.errors import InputError
from mnarflow.core.tasks import MapTasks, run_here
from mnarflow.data.panel import Panel
from mnarflow.inference.job import Job
from mnarflow.inference.posterior import Fit
from mnarflow.model.families.base import Outcome
from mnarflow.model.joint import JointModel
from mnarflow.model.redundancy import why_not_compared
from mnarflow.results.analyses import Analysis, MethodWords
from mnarflow.results.scenarios import Scenario


class Method(ABC):
    name: ClassVar[str]
    keys: ClassVar[tuple[str, ...]]
    """Those that its entry may have, beside `model` and `method`."""
    schemas: ClassVar[Mapping[str, Any]] = {}
    """For a plugin: the JSON Schema of each key that is new."""
    words: ClassVar[MethodWords]
    reads_draws = True
    is_quick = False
    """Whether `mnarflow check` can afford to run it."""
    has_p_values = False

    def __init__(
        self, entry: Mapping[str, Any], spec: AnalysisSpec, model: JointModel, panel: Panel
    ) -> None:
        """Read its own keys. `panel` has every column that was read, and not only the model's."""
        self.entry, self.spec = entry, spec

    @property
    def model(self) -> str:
        """The id of the model that it starts from."""
        return str(self.entry["model"])

    @property
    def maps_deltas(self) -> bool:
        """Whether it shifts every dropout from MAR, so that an implied delta lies on its map."""
        return False

    def tables(self, outcome: Outcome) -> set[str]:
        """The names of the further tables that it calls for."""
        return set()

    def check(self, model: JointModel) -> None:
        """Refuse a model that cannot serve it."""
        refuse_unanswerable(model)
        panel, outcome = model.panel, model.outcome
        visit = panel.visits[self.spec.target_visit(panel)]
        lacking = outcome.uncompared
        if visit in lacking or (lacking and self.needs_every_visit):
            visit = visit if visit in lacking else lacking[0]
            reason = why_not_compared(panel, panel.visits.index(visit))
            raise InputError(f"it needs the arms' means at visit {visit}, and {reason}.")

    @property
    def needs_every_visit(self) -> bool:
        """Whether a visit at which the model cannot compare the arms spoils the others."""
        return True

    @abstractmethod
    def check_question(self, question: Question, outcome: Outcome) -> None:
        """Raise `Unanswerable` unless it can answer this."""

    def scenarios(self) -> list[Scenario]:
        """Those that it states, and whose completed sets can so be exported."""
        return []

    @abstractmethod
    def run(self, job: Job, fit: Fit | None, map_tasks: MapTasks = run_here) -> Analysis:
        """`fit` is that of the job. It is None unless the method `reads_draws`."""

    def blank(self, model: JointModel) -> Analysis:
        """Its result, as far as the plan alone decides that."""
        spec, panel = self.spec, model.panel
        fate = spec.deaths.strategy if spec.deaths else None
        return Analysis(
            name=spec.name,
            method=self.name,
            model=model.spec.id,
            visit=panel.visits[spec.target_visit(panel)],
            measure=model.outcome.scale.contrasts[0].name,
            words=self.words,
            other_dropouts=int(panel.withdrew.sum()),
            death_strategy=spec.death_strategy or (fate if fate == "hypothetical" else None),
        )


def modelled_visits(outcome: Outcome) -> list[str]:
    return list(compress(outcome.panel.visits, outcome.modelled))
