"""Adjust primary results across endpoints or by a graph, wherever those results appear."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.results.analyses import Analysis
from mnarflow.results.answered import Answered, answered
from mnarflow.results.criteria import NOT_TESTED
from mnarflow.results.results import Across, Results
from mnarflow.results.testing.graph import Graph, Hypothesis
from mnarflow.results.testing.multiplicity import (
    Step,
    adjusted,
    decide,
    decide_in_sequence,
    two_sided,
)


def primary_result(results: Results) -> Answered | None:
    """The first estimand, if the primary analysis has answered it."""
    first = next(iter(answered(results)), None)
    if first is None or first.analysis != first.primary:
        return None
    return first if not results.questions or first.spec.name == results.questions[0].name else None


def adjusted_across(
    results: Mapping[str, Results], method: Graph | str | None
) -> dict[str, Results]:
    """An endpoint whose primary analysis failed counts as not rejected, and is not tested."""
    if method is None:
        return dict(results)
    if isinstance(method, Graph):
        return _by_graph(results, method)
    firsts = {name: primary_result(of_endpoint) for name, of_endpoint in results.items()}
    rows: dict[str, dict[Any, dict[str, Any]]] = {
        name: first.lead.to_dict("index") if first else {} for name, first in firsts.items()
    }
    if method == "sequence":
        better = {name: _better(first) if first else None for name, first in firsts.items()}
        decide_in_sequence([Step(list(rows[name].values()), better[name]) for name in results])
    else:
        _decide_together([list(by_index.values()) for by_index in rows.values()], method)
    changed = {}
    for name, of_endpoint in results.items():
        decided = pd.DataFrame.from_dict(rows[name], "index", columns=["p_adjusted", "conclusion"])
        is_tested = bool((decided["conclusion"] != NOT_TESTED).any())
        changed[name] = _with(of_endpoint, Across(method, decided, is_tested))
    return changed


def _by_graph(results: Mapping[str, Results], graph: Graph) -> dict[str, Results]:
    leads = [primary_row(each, answered(results[each.endpoint])) for each in graph.hypotheses]
    rows = [None if lead is None else lead.to_dict() for lead in leads]
    table, changed = graph.decide(rows), {}
    for name, of_endpoint in results.items():
        decided = {
            lead.name: row
            for each, lead, row in zip(graph.hypotheses, leads, rows, strict=True)
            if each.endpoint == name and lead is not None
        }
        untested = [
            each
            for each, lead, level in zip(graph.hypotheses, leads, table["tested_at"], strict=True)
            if each.endpoint == name and (lead is None or not level)
        ]
        frame = pd.DataFrame.from_dict(decided, "index", columns=["p_adjusted", "conclusion"])
        across = Across(graph.kind, frame, True, untested, graph, table)
        changed[name] = _with(of_endpoint, across)
    return changed


def primary_row(hypothesis: Hypothesis, estimands: Iterable[Answered]) -> pd.Series | None:
    """Its row under its estimand's primary analysis, if that has answered."""
    for each in estimands:
        if each.spec.name == hypothesis.estimand and each.analysis == each.primary:
            for _, row in each.lead[hypothesis.marks(each.lead)].iterrows():
                return row
    return None


def _better(first: Answered) -> str | None:
    return first.better or first.results.primary.better


def _decide_together(endpoints: list[list[dict[str, Any]]], method: str) -> None:
    rows = [row for of_endpoint in endpoints for row in of_endpoint]
    lacking = endpoints.count([]) * max(map(len, endpoints))
    p = adjusted(np.array([*map(two_sided, rows), *[1.0] * lacking]), method)
    for row, value in zip(rows, p, strict=False):
        decide(row, value)


def _with(results: Results, across: Across) -> Results:
    def marked(analysis: Analysis) -> Analysis:
        tables = ("rows", "estimates", "variances", "tipping", "further_tipping")
        changes: dict[str, Any] = {name: across.marked(getattr(analysis, name)) for name in tables}
        return replace(analysis, **changes)

    return replace(results, across=across, analyses=list(map(marked, results.analyses)))
