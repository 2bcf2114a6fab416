"""What a simulation study found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from mnarflow.core.measures import CONTRASTS
from mnarflow.results.studies import uniformity

EFFECT, ESTIMAND = "effect", "estimand"
ALL_HYPOTHESES, ANY_FALSE = "(all)", "(any false success)"
"""Rows of the table of power that are of several hypotheses."""


@dataclass(frozen=True, eq=False)
class StudyResults:
    """`shown` are the quantities that the study asks its report to show.

    `sizes` are by scenario and arm, and `measures` are those that estimands state.
    """

    title: str
    sizes: Mapping[str, Mapping[str, int]]
    shown: Sequence[str]
    tables: Mapping[str, pd.DataFrame]
    measures: Mapping[str, str]

    @cached_property
    def performance(self) -> pd.DataFrame:
        table = self.tables["performance"]
        return table.assign(quantity=quantity_names(table))

    @cached_property
    def quantities(self) -> list[str]:
        """Those asked for, or else the estimands' contrasts, or the last visit's effects."""
        table = self.performance
        effects = table[table["part"] == EFFECT]
        last = effects[effects["visit"].isin(effects["visit"].iloc[-1:])]
        asked = table[(table["part"] == ESTIMAND) & table["power"].notna()]
        for estimand, measure in self.measures.items():
            names = asked["name"]
            asked = asked[
                ~names.str.startswith(f"{estimand}/") | (names == f"{estimand}/{measure}")
            ]
        choices = asked, last[last["name"].isin(CONTRASTS)], last
        first = next((rows for rows in choices if len(rows)), last)
        return list(self.shown or first["quantity"].unique())

    def rank_curves(self, scenario: str) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
        """Each quantity's rank ECDF less the uniform one, and the 95% bands about 0, by name."""
        ranks, points = self.tables["replicate_ranks"], uniformity.POINTS
        ranks = ranks[ranks["scenario"] == scenario]
        by_quantity = ranks.groupby("quantity", sort=False)["rank"]
        curves = {name: uniformity.ecdf(each.to_numpy()) - points for name, each in by_quantity}
        tests = {"all quantities": len(self.tables["calibration"]), "one quantity": 1}
        bands = {}
        for name, count in tests.items():
            band = uniformity.band(ranks["replicate"].nunique(), uniformity.LEVEL / count)
            bands[name] = pd.DataFrame({"lower": band.lower - points, "upper": band.upper - points})
        return pd.DataFrame(curves, points), bands


def quantity_names(performance: pd.DataFrame) -> pd.Series:
    """As `outcome/time`, `difference/active/4`, or for an estimand `final/difference/active`."""
    part, with_arm = performance["part"], performance["name"] + "/" + performance["arm"]
    names = (part + "/" + performance["name"]).mask(part == ESTIMAND, with_arm)
    return names.mask(part == EFFECT, with_arm + "/" + performance["visit"])
