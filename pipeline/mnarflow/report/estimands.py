"""Each estimand's rows of `estimates.csv`, and the words for them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from mnarflow.analysis.criteria import INCONCLUSIVE
from mnarflow.analysis.question import STATED
from mnarflow.analysis.result import PRIOR
from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.model.families.measures import COEFFICIENT, CONTRASTS, INTERACTION
from mnarflow.report.results import Results, is_contrast
from mnarflow.report.words import arm_name, listing, visit_name


@dataclass(frozen=True, eq=False)
class Answered:
    """One estimand. `rows` are all of its own."""

    spec: EstimandSpec
    rows: pd.DataFrame
    results: Results
    measure: str | None = None
    visits: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return self.spec.label or self.spec.name

    @cached_property
    def headline(self) -> pd.DataFrame:
        """Each analysis's contrasts on the measure that it is judged by; with one arm, means."""
        rows = self.rows[~self.rows["measure"].isin([INTERACTION.name, COEFFICIENT.name])]
        rows = rows[is_contrast(rows)] if is_contrast(rows).any() else rows
        first = rows.groupby("analysis")["measure"].transform("first")
        return rows[rows["measure"] == (self.measure or first)]

    @cached_property
    def lead(self) -> pd.DataFrame:
        """The primary analysis's headline, or if it has none the first analysis's that has.

        Of several scenarios it takes a prior's, or else the one nearest to no departure.
        """
        rows, results = self.headline, self.results
        wanted = [results.settings.get("primary"), results.primary.id, rows["analysis"].iloc[0]]
        rows = rows[rows["analysis"] == next(own for own in wanted if own in set(rows["analysis"]))]
        departure = rows.filter(regex=r"^(delta\[|c$)").abs().sum(axis=1)
        departure += (rows.filter(regex=r"^l\[") - 1).abs().sum(axis=1)
        departure[rows["scenario"] == PRIOR] = -1
        return rows[rows["scenario"] == rows["scenario"][departure.idxmin()]]

    def alike(self, row: Any) -> pd.DataFrame:
        """The headline rows of this row's arm and subgroup, under every assumption."""
        rows = self.headline
        return rows[(rows["arm"] == row.arm) & (rows["subgroup"] == row.subgroup)]

    @property
    def when(self) -> str:
        if len(self.visits) < 2:
            return f"at {visit_name(self.rows['visit'].iloc[0])}"
        is_even = len(set(filter(None, (self.spec.visits or {}).values()))) == 1
        visits = listing(map(visit_name, self.visits), 12)
        return f"on {'' if is_even else 'a weighted '}average over {visits}"

    @property
    def outcome(self) -> str:
        if self.spec.responder is None:
            return self.results.outcome_words
        dropouts = ", with dropouts as non-responders" * (self.spec.dropouts == "non_responders")
        return f"response ({self.spec.responder}{dropouts})"

    def arms(self, row: Any) -> tuple[str, str]:
        """The two sides of a contrast."""
        if row.arm != STATED or self.spec.contrast is None:
            return arm_name(row.arm), arm_name(self.rows["arm"].iloc[0])
        sides = [
            " + ".join(
                f"{sign * weight:g} × {arm_name(arm)}".removeprefix("1 × ")
                for arm, weight in self.spec.contrast.items()
                if sign * weight > 0
            )
            for sign in (1, -1)
        ]
        return sides[0], sides[1]

    def quantity(self, row: Any) -> str:
        where = f" where {self.spec.by} is {row.subgroup}" if row.subgroup else ""
        if (contrast := CONTRASTS.get(row.measure)) is None:
            return f"the mean of {self.outcome}{where}"
        if contrast.is_ratio:
            return (
                f"the {contrast.words} of {self.outcome}, {' over '.join(self.arms(row))}{where},"
            )
        return (
            f"the {contrast.words} in {self.outcome} between {' and '.join(self.arms(row))}{where}"
        )


def answered(results: Results) -> list[Answered]:
    """In the config's order. One that nothing could answer is absent."""
    table, visits = results.estimates, {}
    if not results.questions:
        return [Answered(EstimandSpec(), table, results)] if len(table) else []
    for question in results.questions:
        given = question.spec.visits or {}
        visits[question.name] = tuple(label for label, weight in given.items() if weight)
    return [
        Answered(own.spec, rows, results, own.criteria.measure, visits[own.name])
        for own in results.questions
        if len(rows := table[table["estimand"] == own.name])
    ]


def is_concluded(rows: pd.DataFrame) -> pd.Series:
    return rows["conclusion"].notna() & (rows["conclusion"] != INCONCLUSIVE)
