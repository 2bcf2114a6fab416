"""Find the contrast that each hypothesis of a graph names, and refuse what cannot be tested."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from mnarflow.analysis.estimands.question import Question
from mnarflow.config.graph_spec import GraphSpec, graph_spec
from mnarflow.core.errors import InputError, located, suggestion
from mnarflow.core.findings import cautions_of
from mnarflow.core.phrases import some_of
from mnarflow.plan.plan import Plan
from mnarflow.plan.unanswered import refuse_without_p_value, refuse_without_p_values
from mnarflow.results.testing.graph import Graph, Hypothesis, adjusted_by_graph


def testing_of(section: Any, plans: Mapping[str, Plan], source: str) -> Graph | str | None:
    """How several endpoints are adjusted for one another, from the config's `multiplicity`."""
    if isinstance(section, Mapping):
        with located(source):
            return graph_of(graph_spec(section), plans)
    if section:
        refuse_without_p_values(list(plans.values()))
    return section


def graph_of(spec: GraphSpec, plans: Mapping[str, Plan]) -> Graph:
    """`plans` are by endpoint, whose name is empty if there is only one."""
    contrasts = {
        (endpoint, question.name, arm, subgroup): question
        for endpoint, plan in plans.items()
        for question in plan.asked
        for arm in question.contrasts
        for subgroup in question.subgroups
    }
    names, levels = list(spec.weights), set()
    hypotheses: dict[tuple[str, str, str, str], Hypothesis] = {}
    for name in names:
        with located(f"multiplicity.{spec.kind}"):
            parts = _named(name, contrasts)
            if parts in hypotheses:
                raise InputError(
                    f"{hypotheses[parts].name} and {name} are one hypothesis. Remove one."
                )
        question = contrasts[parts]
        with located(f"multiplicity.{spec.kind}, {name}"):
            _check(question, plans[parts[0]])
        hypotheses[parts] = Hypothesis(name, *parts, question.criteria.better)
        levels.add(question.criteria.level)
    if len(levels) > 1:
        raise InputError(
            f"multiplicity: the hypotheses are tested at one level, and their estimands have "
            f"{' and '.join(map(str, sorted(levels)))}. Give them one `level`."
        )
    passes = [[spec.passes.get(start, {}).get(end, 0.0) for end in names] for start in names]
    weights, alpha = np.array(list(spec.weights.values())), round(1 - levels.pop(), 12)
    graph = Graph(spec.kind, list(hypotheses.values()), weights, np.array(passes), alpha)
    for plan in plans.values():
        plan.findings += cautions_of(graph=_unreachable(graph))
    return graph


def _named(
    name: str, contrasts: Collection[tuple[str, str, str, str]]
) -> tuple[str, str, str, str]:
    """A label may have a slash in it, so a name is matched whole and never split."""
    whole = {parts: "/".join(filter(None, parts)) for parts in contrasts}
    found = [parts for parts in contrasts if name in _spellings(parts)]
    if len(found) > 1:
        found = [parts for parts in found if whole[parts] == name] or found
    if not found:
        raise InputError(
            f"'{name}' is no contrast of any estimand. {suggestion(name, whole.values())}"
        )
    if len(found) > 1:
        meanings = some_of([whole[parts] for parts in found], 12)
        raise InputError(f"'{name}' stands for {len(found)} hypotheses. Name each: {meanings}.")
    return found[0]


def _spellings(parts: Sequence[str]) -> set[str]:
    parts = list(filter(None, parts))
    sizes = range(1, len(parts) + 1)
    return {"/".join(some) for size in sizes for some in itertools.combinations(parts, size)}


def _check(question: Question, plan: Plan) -> None:
    if question.criteria.multiplicity:
        raise InputError(
            f"estimands.{question.name} has a `multiplicity` of its own, and its p-values cannot "
            "be adjusted twice. Remove that, and name each of its contrasts here."
        )
    if question.criteria.better is None and len(question.criteria.nulls) < 2:
        raise InputError("it is a test of benefit. Say which direction that is, under data.better.")
    refuse_without_p_value(plan, question)


def _unreachable(graph: Graph) -> list[str]:
    _, reached = adjusted_by_graph(np.zeros(graph.weights.size), graph.weights, graph.passes, 1)
    return [
        f"No weight can ever reach the hypothesis {each.name}, so it is never tested. Give it a "
        "`weight`, or have another pass some to it."
        for each, weight in zip(graph.hypotheses, reached, strict=True)
        if not weight
    ]
