"""An estimand as it stands in one trial, without that trial's subjects."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.core.measures import DIFFERENCE, HAZARD_RATIO, RATE_RATIO, RATIO
from mnarflow.core.terms import on_values_of
from mnarflow.core.types import Floats
from mnarflow.results.criteria import Criteria


@dataclass(frozen=True, eq=False)
class Account:
    """Who is in an estimand's population, chosen by `where`, and what becomes of their values.

    `events` counts by arm those who had each event before its last visit. `values` has, by arm and
    visit, the `subjects`: those whose value is `counted`, is `set_aside`, is `missing`, or who have
    `died`. `unasked` have no visit in the time that it asks about. `failed` have a composite event
    other than death that counts, and `forestalled` one that follows a hypothetical event.
    """

    where: str | None
    events: pd.DataFrame
    values: pd.DataFrame
    unasked: int
    failed: int
    forestalled: int

    def total(self, column: str, visit: str) -> int:
        return int(self.values.loc[self.values["visit"] == visit, column].sum())

    @property
    def changes_the_data(self) -> bool:
        return bool(self.where or self.values["set_aside"].any())


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimand:
    """`contrasts` are weights by arm, and `visit` is the label that its rows get.

    The `sparse` cells (subgroup, arm) have so few outcomes that their means would give them away.
    `met_by` says whether higher or lower outcomes meet its responder rule. Its models and analyses
    are named for the estimand that is its `values_of`, if there is one.
    """

    spec: EstimandSpec
    visit: str
    of_visits: tuple[str, ...]
    arms: tuple[str, ...]
    contrasts: Mapping[str, Floats]
    criteria: Criteria
    sparse: tuple[tuple[str, str], ...] = ()
    met_by: str | None = None
    values_of: str = ""
    account: Account | None = None
    delta_sign: int = 1
    """−1 if a positive delta on a treated arm lowers its measure."""
    lost_alive: int = 0
    """Those who left before its last visit, and are not known to have died by then."""

    @property
    def name(self) -> str:
        return self.spec.name

    def primary(self, report: Mapping[str, Any]) -> str | None:
        """Its own primary analysis, or else that of the config's `report`."""
        inherited = report.get("primary")
        return self.spec.primary or (inherited and on_values_of(self.values_of, inherited))

    @property
    def margin_is_a_delta(self) -> bool:
        """Whether a delta can have the size of its margin, on the scale on which that is pooled."""
        measures = (DIFFERENCE.name, RATE_RATIO.name, RATIO.name, HAZARD_RATIO.name)
        return self.criteria.measure in measures and not self.spec.slope

    @property
    def harmful_shift(self) -> int:
        """The sign of a delta that counts against an arm, or 0 if that is unknown."""
        signs = {"higher": 1, "lower": -1, None: 0}
        rises = signs[self.met_by] if self.spec.responder else self.delta_sign
        return -signs[self.criteria.better] * rises
