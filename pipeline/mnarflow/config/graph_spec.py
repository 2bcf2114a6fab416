"""A `graph` or `sequence` of hypotheses, as the `multiplicity` section states it."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mnarflow.config.data_spec import as_label
from mnarflow.core.errors import InputError, located, refuse_unknown

_ROUNDING = 1e-9


@dataclass(frozen=True)
class GraphSpec:
    """By hypothesis: its share of the level, and the shares of that which it `passes` on."""

    kind: str
    weights: Mapping[str, float]
    passes: Mapping[str, Mapping[str, float]]


def graph_spec(section: Mapping[str, Any]) -> GraphSpec:
    if "sequence" in section:
        names = list(map(as_label, section["sequence"]))
        weights = {name: float(name == names[0]) for name in names}
        return GraphSpec("sequence", weights, {a: {b: 1.0} for a, b in itertools.pairwise(names)})
    nodes = {name: entry or {} for name, entry in section["graph"].items()}
    weights = {name: float(entry.get("weight", 0)) for name, entry in nodes.items()}
    if not 0 < (total := sum(weights.values())) <= 1 + _ROUNDING:
        raise InputError(
            f"multiplicity.graph: the weights sum to {total:g}. Each is a share of the level, so "
            "make their sum above 0 and at most 1."
        )
    passes = {name: entry.get("passes", {}) for name, entry in nodes.items()}
    for name, shares in passes.items():
        with located(f"multiplicity.graph.{name}.passes"):
            others = [other for other in nodes if other != name]
            refuse_unknown("another hypothesis of the graph", shares, others)
            if (total := sum(shares.values())) > 1 + _ROUNDING:
                raise InputError(f"the shares sum to {total:g}. Make that at most 1.")
    return GraphSpec("graph", weights, passes)
