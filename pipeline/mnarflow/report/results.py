"""Everything that the report is made from, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mnarflow.panel import Panel
from mnarflow.report.document import Figure
from mnarflow.spec import ModelSpec


@dataclass(frozen=True, eq=False)
class Trial:
    """The data and how they were cleaned. `cleaning_log` is shown as it is, column by column."""

    panel: Panel
    source: str = ""
    cleaning_log: pd.DataFrame | None = None
    warnings: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class ModelSummary:
    """What the report needs of one fit, without its draws. `summarise_model` makes it."""

    id: str
    spec: ModelSpec
    attrs: Mapping[str, Any]
    chains: int
    draws: int
    equations: Sequence[str] = ()
    priors: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    checks: pd.DataFrame = field(default_factory=pd.DataFrame)
    skew_warning: str | None = None
    figures: Sequence[Figure] = ()

    @property
    def converged(self) -> bool:
        return bool(int(self.attrs["converged"]))

    @property
    def is_mnar(self) -> bool:
        return bool(int(self.attrs["is_mnar"]))


@dataclass(frozen=True, eq=False)
class Results:
    """A whole run. Tables are those of the output folder, for all models together.

    `trial` is None where no subject-level data came with the fits. `scores` may be ranked already
    or not. `failures` maps a model's id, or the name of a step, to its error message.
    """

    models: Sequence[ModelSummary]
    effects: pd.DataFrame
    parameters: pd.DataFrame
    trial: Trial | None = None
    scores: pd.DataFrame | None = None
    adequacy: pd.DataFrame | None = None
    sensitivity: Sequence[Any] = ()
    failures: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    title: str | None = None
