"""Several endpoints' results together, with their primary ones adjusted for one another."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mnarflow.core.phrases import listing
from mnarflow.results.across import primary_result
from mnarflow.results.answered import Answered, answered
from mnarflow.results.doubts import grouped, reasons_for_doubt
from mnarflow.results.estimates import COLUMNS
from mnarflow.results.long_results import long_results
from mnarflow.results.results import Results
from mnarflow.results.testing.graph import Graph

ACROSS = "p_across_endpoints"


@dataclass(frozen=True, eq=False)
class Endpoints:
    """Its `results` are as `adjusted_across` returns them."""

    results: Mapping[str, Results]
    multiplicity: Graph | str | None

    @cached_property
    def leading(self) -> list[tuple[str, Answered]]:
        """By endpoint, the estimands that a graph tests, or else the first that has an answer."""
        hypotheses = self.multiplicity.hypotheses if isinstance(self.multiplicity, Graph) else []
        tested, leading = {(each.endpoint, each.estimand) for each in hypotheses}, []
        for name, results in self.results.items():
            found = answered(results)
            chosen = [each for each in found if (name, each.spec.name) in tested] or found[:1]
            leading += [(name, each) for each in chosen]
        return leading

    @cached_property
    def leads(self) -> pd.DataFrame:
        """Each endpoint's primary rows of `estimates.csv`."""
        leads = [
            self.results[name].with_scale(first.lead).assign(endpoint=name)
            for name, first in self.leading
        ]
        return pd.concat(leads, ignore_index=True) if leads else pd.DataFrame()

    @cached_property
    def primary(self) -> pd.DataFrame:
        if self.leads.empty:
            return pd.DataFrame(columns=["endpoint", *COLUMNS, "conclusion", ACROSS])
        table = self.leads.copy()
        table[ACROSS] = table["p_adjusted"] if self.multiplicity else np.nan
        last = [
            "visit",
            "level",
            "null",
            "conclusion",
            *table.filter(["time", "outcome_scale", "dummy_arms"]),
        ]
        return table[["endpoint", *COLUMNS, ACROSS, *last]]

    def _of_all(self, rows: Callable[[Results], pd.DataFrame]) -> pd.DataFrame:
        """One table of every endpoint."""
        return pd.concat(
            results.with_scale(rows(results)).assign(endpoint=name)
            for name, results in self.results.items()
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        every = self._of_all(lambda results: results.estimates)
        tables = {
            "estimates": every[[*every.columns.drop("endpoint"), "endpoint"]],
            "endpoints": self.primary,
            "analysis_results": self._of_all(long_results),
        }
        first = next(iter(self.results.values()))
        if first.across and first.across.graph:
            tables["hypotheses"] = first.with_scale(first.across.hypotheses).drop(
                columns="outcome_scale", errors="ignore"
            )
        return tables

    def cautions(self) -> list[str]:
        doubts = [
            (name, why) for name, each in self.results.items() for why in reasons_for_doubt(each)
        ]
        cautions = grouped(doubts, lambda names: listing(names, 20))
        lacking = [name for name, results in self.results.items() if not primary_result(results)]
        if isinstance(self.multiplicity, str) and lacking:
            why = f"{listing(lacking)} has no primary result, and counts as not rejected."
            return [why, *cautions]
        return cautions
