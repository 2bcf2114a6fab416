"""What the models ask of a data file. It is all that cleaning knows of them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from mnarflow.core.types import Bools, Floats


class OutcomeScale(Protocol):
    """The part of a family's response scale that says which values it can take."""

    @property
    def possible(self) -> str: ...

    @property
    def levels(self) -> tuple[float, ...]: ...

    @property
    def is_ordinal(self) -> bool: ...

    def holds(self, y: Floats) -> Bools: ...

    def steadied(self, y: Floats) -> Floats: ...


@dataclass(frozen=True)
class Needs:
    """The `covariates`, each with the first model to use it, and the `scales` that y must suit.

    `as_factors` are the covariates that the formulas only ever make into factors. `levels` are the
    categories of an ordinal outcome, if a model lists them. With `means_by_visit`, a visit that
    nobody attended has no mean to estimate. `records` are the further columns that an
    analysis's events or an estimand's population read.
    """

    covariates: Mapping[str, str]
    scales: Sequence[OutcomeScale]
    as_factors: Collection[str] = ()
    uses_time: bool = False
    levels: Sequence[str | float] = ()
    means_by_visit: bool = False
    records: Collection[str] = ()
