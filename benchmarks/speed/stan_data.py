"""Each case's data as its Stan model reads it."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from mnarflow.core.types import Bools, Floats
from mnarflow.data.panel import Panel
from scipy import special

from benchmarks.speed import designs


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
    data = _discrete(panel, designs.wu(panel), everywhere, everywhere, np.zeros(4), signed_row)
    return data | {"probit": 1, "theta_sd": designs.WU_THETA_SD}


def skin(panel: Panel) -> dict[str, Any]:
    panel = panel.take(np.argsort(-panel.dropout_visit, kind="stable"))
    visit, leaves = np.arange(len(panel.visits)), panel.after_dropout
    needed = visit < designs.visits_at_risk(panel)[:, None]
    cuts = designs.high_cuts(panel)
    assert set(cuts) <= {1, 2}, "the Stan model writes the Poisson's distribution function out"

    def signed_row(i: int, t: int, high: Floats) -> Floats:
        return np.array([1, t + 1, high[t - 1], high[t]]) * (1 if leaves[i, t] else -1)

    data = _discrete(panel, designs.skin(panel), needed, needed & (visit > 0), cuts, signed_row)
    return data | {"probit": 0, "theta_sd": designs.SKIN_THETA_SD}


def _discrete(
    panel: Panel,
    design: Floats,
    needed: Bools,
    at_risk: Bools,
    cuts: Floats,
    signed_row: Callable[[int, int, Floats], Floats],
) -> dict[str, Any]:
    """Cells are numbered visit by visit. Missingness reads whether a value is above its cut."""
    y, rotation = panel.y.T[needed.T], _rotation(design[panel.observed])
    unseen = needed & ~panel.observed
    number = np.cumsum(unseen.T).reshape(unseen.T.shape).T - 1
    rows: dict[tuple[float, ...], int] = {}

    def row(i: int, t: int, high: Floats) -> int:
        return rows.setdefault(tuple(signed_row(i, t, high) + 0.0), len(rows))

    known, ways, way_start = [], [], [1]
    for i, high in enumerate((panel.y > cuts) * 1.0):
        uncertain = unseen[i] | np.append(False, unseen[i, :-1])
        known += [row(i, t, high) for t in np.flatnonzero(at_risk[i] & ~uncertain)]
        if unseen[i].any():
            for values in itertools.product((0, 1), repeat=unseen[i].sum()):
                high[unseen[i]] = values
                own = [row(i, t, high) for t in np.flatnonzero(at_risk[i] & uncertain)]
                ways.append((own, number[i, unseen[i]] + unseen.sum() * np.array(values)))
            way_start.append(len(ways) + 1)
    terms = [[*own, *(cells + len(rows))] for own, cells in ways]
    return {
        "T": len(panel.visits),
        "N": y.size,
        "P": design.shape[2],
        "K": len(next(iter(rows))),
        "U": unseen.sum(),
        "R": len(rows),
        "C": len(ways),
        "S": len(way_start) - 1,
        "n_positive": np.sum(y > 0),
        "n_zero": np.sum(y == 0),
        "n_terms": sum(map(len, terms)),
        "length": needed.sum(axis=0),
        "x": design.swapaxes(0, 1)[needed.T] @ rotation,
        "rotation": rotation,
        "positive": np.flatnonzero(y > 0) + 1,
        "count": y[y > 0].astype(int),
        "zeros": np.flatnonzero(y == 0) + 1,
        "unseen": np.flatnonzero(np.isnan(y)) + 1,
        "cut_is_two": (cuts[np.nonzero(unseen.T)[0]] == 2) * 1.0,
        "signed_row": list(rows),
        "known_count": np.bincount(known, minlength=len(rows)),
        "term": np.concatenate(terms) + 1,
        "term_start": np.cumsum([1, *map(len, terms)]),
        "way_start": way_start,
    }
