"""A simulation study as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mnarflow.config.load import Config
from mnarflow.config.spec import ModelSpec, ScoreSpec
from mnarflow.core.errors import InputError, suggestion
from mnarflow.results.testing.graph import Graph, Hypothesis
from mnarflow.simulation.designs.design import AnyDesign
from mnarflow.simulation.events import TrueEvent


@dataclass(frozen=True, eq=False)
class Truth:
    """The model that makes the data. `values` are by part and name; None draws from the prior.

    `target` is the share of `dropouts` or of missing `cells` to solve for. `delta` shifts each
    arm's dropouts after they leave. `part_visits` are the visits of a fitted model's parts.
    With `as_assumed`, each sensitivity analysis is judged as if its own assumption held.
    """

    spec: ModelSpec
    values: Mapping[tuple[str, str], float] | None
    target: Mapping[str, float] = field(default_factory=dict)
    skewness: float = 0.0
    delta: Mapping[str, float] = field(default_factory=dict)
    part_visits: Mapping[str, list[bool]] | None = None
    as_assumed: bool = False
    events: Sequence[TrueEvent] = ()


@dataclass(frozen=True)
class Goal:
    """The `power` for all these `hypotheses` together, with at `most` so many subjects."""

    power: float
    hypotheses: tuple[str, ...]
    most: int


@dataclass(frozen=True, eq=False)
class Scenario:
    """`data_key` is a hash of what determines its trials, and `key` of all but their number."""

    name: str
    design: AnyDesign
    truth: Truth
    replicates: int
    data_key: str
    key: str
    config: Config
    """What each of its trials is analysed by."""
    comparators: tuple[str, ...]
    scores: ScoreSpec | None
    posteriors: bool
    only_primary: bool = False
    hypotheses: Sequence[Hypothesis] = ()
    """Those of its `graph`, or else each contrast that has a primary analysis."""
    graph: Graph | None = None
    goal: Goal | None = None
    resized_from: str | None = None
    """The scenario whose search for a sample size made this one."""

    @property
    def is_calibration(self) -> bool:
        return self.truth.values is None


@dataclass(frozen=True, eq=False)
class Study:
    title: str
    scenarios: tuple[Scenario, ...]
    folder: Path
    cluster: Mapping[str, Any]
    published: Path | None
    shown: tuple[str, ...]

    def scenario(self, name: str | None) -> Scenario:
        by_name = {scenario.name: scenario for scenario in self.scenarios}
        if name is not None and name not in by_name:
            raise InputError(f"There is no scenario '{name}'. {suggestion(name, by_name)}")
        return self.scenarios[0] if name is None else by_name[name]
