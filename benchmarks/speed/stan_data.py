"""Each case's data as its Stan model reads it."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from mnarflow.core.types import Bools, Floats
from mnarflow.data.panel import Panel
from scipy import special

from benchmarks.speed import designs

Emission = tuple[float, ...]
"""A cell's `value` and `mix` in filtered.stan."""


def _rotation(rows: Floats) -> Floats:
    return np.linalg.inv(np.linalg.qr(rows, mode="r")) * np.sqrt(len(rows))


def continuous(panel: Panel, mnar: bool, mason: bool, nodes: int) -> dict[str, Any]:
    panel = panel.take(np.argsort(-panel.dropout_visit, kind="stable"))
    design = designs.mason(panel) if mason else designs.antidepressant(panel)
    rotation = _rotation(design[panel.observed])
    node, weight = special.roots_hermitenorm(nodes) if nodes else (np.zeros(0), np.zeros(0))
    return {
        "T": len(panel.visits),
        "P": design.shape[2],
        "G": panel.gaps.sum(),
        "Q": nodes,
        "mnar": int(mnar),
        "mason": int(mason),
        "present": [len(panel.y), *(~panel.after_dropout).sum(axis=0)],
        "x": (design @ rotation).swapaxes(0, 1),
        "rotation": rotation,
        "y": np.nan_to_num(panel.y),
        "gap": np.argwhere(panel.gaps) + 1,
        "node": node,
        "weight": weight / np.sqrt(2 * np.pi),
        "sigma_sd": 5 if mason else 20,
        "theta_sd": 2 if mason else 0.25,
    }


def wu(panel: Panel) -> dict[str, Any]:
    z, missed = designs.wu(panel)[:, 0, :4], designs.missed_before(panel)

    def signed_row(i: int, t: int, y: Floats) -> Floats:
        row = np.zeros(len(designs.WU_THETA))
        terms = [*z[i], missed[i, t], y[t - 1], y[t]] if t else [*z[i], y[t]]
        row[max(7 * t - 2, 0) :][: len(terms)] = terms
        return -row if panel.observed[i, t] else row

    everywhere = np.ones(panel.y.shape, bool)
    data = _filtered(
        panel,
        designs.wu(panel),
        everywhere,
        everywhere,
        np.zeros(4),
        signed_row,
        lambda y, is_high, cut: (2 * is_high - 1, 0, 0, 0, 0, 0),
    )
    return data | {"probit": 1, "theta_sd": designs.WU_THETA_SD, **_nodes(13, 4.2)}


def skin(panel: Panel) -> dict[str, Any]:
    visit, leaves = np.arange(len(panel.visits)), panel.after_dropout
    needed = visit < designs.visits_at_risk(panel)[:, None]
    cuts = designs.high_cuts(panel)
    assert set(cuts) <= {1, 2}, "the Stan model writes the Poisson's distribution function out"

    def signed_row(i: int, t: int, high: Floats) -> Floats:
        return np.array([1, t + 1, high[t - 1], high[t]]) * (1 if leaves[i, t] else -1)

    def emission(y: float, is_high: float, cut: float) -> Emission:
        if not np.isnan(y):
            return y, 0, 1, 0, 0, 0
        sign = 1 - 2 * is_high
        return 0, is_high, 0, sign, sign, sign * (cut == 2)

    at_risk = needed & (visit > 0)
    data = _filtered(panel, designs.skin(panel), needed, at_risk, cuts, signed_row, emission)
    return data | {"probit": 0, "theta_sd": designs.SKIN_THETA_SD, **_nodes(28, 4.6)}


def _nodes(count: int, reach: float) -> dict[str, Any]:
    return {"Q": count, "node": np.linspace(-reach, reach, count)}


def _filtered(
    panel: Panel,
    design: Floats,
    needed: Bools,
    at_risk: Bools,
    cuts: Floats,
    signed_row: Callable[[int, int, Floats], Floats],
    emission: Callable[[float, float, float], Emission],
) -> dict[str, Any]:
    """Missingness reads whether a value is above its cut, so that is all that a way completes."""
    rotation, visits = _rotation(design[panel.observed]), len(panel.visits)
    described = np.column_stack([design.reshape(len(design), -1), np.nan_to_num(panel.y, nan=-1)])
    _, first, copies = np.unique(described, axis=0, return_index=True, return_counts=True)
    x_rows: dict[tuple[float, ...], int] = {}
    cells: dict[tuple[float, ...], int] = {}
    rows: dict[tuple[float, ...], int] = {}

    def number(table: dict[tuple[float, ...], int], key: Any) -> int:
        return table.setdefault(tuple(key), len(table) + 1)

    ways, way_start = [], [1]
    for i in first:
        unseen, high = needed[i] & ~panel.observed[i], (panel.y[i] > cuts) * 1.0
        for values in itertools.product((0, 1), repeat=unseen.sum()):
            high[unseen] = values
            way_cells = [
                number(
                    cells,
                    (number(x_rows, design[i, t]), *emission(panel.y[i, t], high[t], cuts[t])),
                )
                for t in np.flatnonzero(needed[i])
            ]
            terms = [number(rows, signed_row(i, t, high) + 0.0) for t in np.flatnonzero(at_risk[i])]
            ways.append((way_cells, terms))
        way_start.append(len(ways) + 1)
    order = np.argsort([-len(way_cells) for way_cells, _ in ways], kind="stable")
    ways, table = [ways[k] for k in order], np.array(list(cells))
    return {
        "T": visits,
        "P": design.shape[2],
        "K": len(next(iter(rows))),
        "X": len(x_rows),
        "E": len(cells),
        "R": len(rows),
        "C": len(ways),
        "S": first.size,
        "n_terms": sum(len(terms) for _, terms in ways),
        "x": np.array(list(x_rows)) @ rotation,
        "rotation": rotation,
        "x_row": table[:, 0].astype(int),
        "value": table[:, 1],
        "mix": table[:, 2:],
        "cell": np.transpose(
            [way_cells + [1] * (visits - len(way_cells)) for way_cells, _ in ways]
        ),
        "length": [sum(len(way_cells) > t for way_cells, _ in ways) for t in range(visits)],
        "signed_row": list(rows),
        "term": np.concatenate([terms for _, terms in ways]),
        "term_start": np.cumsum([1, *(len(terms) for _, terms in ways)]),
        "way": np.argsort(order) + 1,
        "way_start": way_start,
        "copies": copies,
    }


def nimh(panel: Panel, nodes: int) -> dict[str, Any]:
    copies = np.ones(len(panel.y))
    if nodes:
        described = np.column_stack([panel.arm, np.nan_to_num(panel.y)])
        _, first, copies = np.unique(described, axis=0, return_index=True, return_counts=True)
        panel = panel.take(first)
    visits = len(panel.visits)
    at_risk = np.arange(visits) < designs.visits_at_risk(panel)[:, None]
    at_risk &= (at_risk & panel.after_dropout).any(axis=0)
    subject, visit = np.hstack([np.nonzero(panel.observed), np.nonzero(at_risk & ~panel.observed)])
    x = designs.nimh()
    rotation = _rotation(x)
    return {
        "P": x.shape[1],
        "X": len(x),
        "N": subject.size,
        "S": len(panel.y),
        "x": x @ rotation,
        "rotation": rotation,
        "arm": np.repeat([0, 1], visits),
        "x_row": visits * panel.arm[subject] + visit + 1,
        "subject": subject + 1,
        "category": np.nan_to_num(panel.y[subject, visit]).astype(int),
        "leaves": (at_risk * (2 * panel.after_dropout - 1))[subject, visit],
        "copies": copies,
        **_nodes(nodes, 4.6),
    }
