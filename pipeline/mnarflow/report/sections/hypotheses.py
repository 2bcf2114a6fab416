"""The hypotheses of a graph or a sequence, and which of them were rejected."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mnarflow.core.phrases import listing
from mnarflow.report.document import Section
from mnarflow.report.figures.hypotheses import fate_of, graph_figure
from mnarflow.report.sentences.titles import titles_of
from mnarflow.report.tables import Columns, table_of
from mnarflow.report.words import adjustment, estimate, p_value, percent, quoted
from mnarflow.results.criteria import NOT_TESTED
from mnarflow.results.results import Across, Results


def verdict(across: Across | None) -> list[str]:
    """The sentences that open a report which has a graph."""
    if across is None or across.graph is None:
        return []
    names: dict[str, list[str]] = {}
    for row in across.hypotheses.itertuples():
        names.setdefault(fate_of(row), []).append(row.hypothesis)
    rejected = names.pop("rejected", [])
    text = (
        f"The hypotheses are tested by {adjustment(across.method)}, at a one-sided level of "
        f"{percent(across.graph.alpha / 2)} over all. The trial succeeds on "
        f"{listing(rejected, 20) or 'none of them'}."
    )
    words = {"not rejected": "Tested without success", NOT_TESTED: "Not tested"}
    others = [f"{words[fate]}: {listing(names[fate], 20)}." for fate in words if fate in names]
    return [" ".join([text, *others])]


def hypotheses_section(endpoints: Mapping[str, Results]) -> Section:
    """Of one graph, which every endpoint has."""
    across = next(iter(endpoints.values())).across
    if across is None or across.graph is None:
        return Section("The hypotheses", [], "hypotheses")
    rows = across.hypotheses
    columns: Columns = {
        "Hypothesis": rows["hypothesis"],
        "Analysis": [_analysis(endpoints, row) for row in rows.itertuples()],
        "Conclusion": rows["conclusion"],
        "Estimate (interval)": [
            "–" if pd.isna(row.estimate) else estimate(row) for row in rows.itertuples()
        ],
        "p": map(p_value, rows["p_value"]),
        "Weight": [f"{weight:.3g}" for weight in rows["weight"]],
        "Tested at": [f"{level:.3g}" for level in rows["tested_at"]],
        "Adjusted p": map(p_value, rows["p_adjusted"]),
    }
    note = (
        "Each is tested in the direction of benefit (Bretz, Maurer, Brannath and Posch 2009). "
        "Levels and adjusted p-values are doubled, to the scale of a two-sided test. An estimate "
        "on the side of harm counts as p = 1. The intervals are not widened."
    )
    kind = "hypotheses" if set(rows["endpoint"]) <= set(endpoints) else ""
    population = ["Each hypothesis is of its own estimand's population"]
    table = table_of("The hypotheses", columns, 3, note, kind=kind, population=population)
    return Section("The hypotheses", [graph_figure(across.graph, rows), table], "hypotheses")


def _analysis(endpoints: Mapping[str, Results], row: Any) -> str:
    if pd.isna(row.analysis):
        return "–"
    if row.endpoint not in endpoints:
        return quoted(row.analysis)
    return titles_of(endpoints[row.endpoint], [row.analysis])
