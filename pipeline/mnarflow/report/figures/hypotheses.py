"""The graph of hypotheses, with what was rejected."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.core.types import Floats
from mnarflow.report.document import Figure
from mnarflow.report.figures.style import COLOURS, GREY, figure, shortened
from mnarflow.results.criteria import NOT_TESTED
from mnarflow.results.testing.graph import Graph

_FILLS = {"rejected": COLOURS[0], "not rejected": "white", NOT_TESTED: "#dddddd"}
_MOST_IN_A_ROW = 4
_HALF_BOX = np.array([0.3, 0.2])


def fate_of(row: Any) -> str:
    """Of a row of the table of hypotheses."""
    return "rejected" if row.rejected else "not rejected" if row.tested_at else NOT_TESTED


def graph_figure(graph: Graph, table: pd.DataFrame) -> Figure:
    places = _places(graph)
    caption = (
        "The graph of hypotheses. Each box has a hypothesis's first share of the level, and an "
        "arrow the share of its level that it passes on once it is rejected. A dark box was "
        "rejected, a white one was tested and not rejected, and no weight reached a grey one."
    )
    height = 0.4 + 1.15 * (1 - places[:, 1].min())
    draw = partial(_draw, graph, table, places)
    return figure("hypotheses", caption, draw, height=height, margins=(0.1, 0.1))


def _places(graph: Graph) -> Floats:
    """(hypothesis, x and y). Each row is one step further from those that start with a weight."""
    places, y = np.zeros((graph.weights.size, 2)), 0
    row, is_placed = graph.weights > 0, np.zeros(graph.weights.size, bool)
    while not is_placed.all():
        row = row if row.any() else ~is_placed
        members = np.flatnonzero(row)
        for some in np.array_split(members, math.ceil(members.size / _MOST_IN_A_ROW)):
            places[some, 0], places[some, 1] = np.arange(some.size) - (some.size - 1) / 2, y
            y -= 1
        is_placed |= row
        row = graph.passes[row].any(axis=0) & ~is_placed
    if (places[:, 0] == 0).all():  # A sequence reads across, and takes less room so.
        line, step = np.divmod(-places[:, 1], _MOST_IN_A_ROW)
        across = np.where(line % 2, _MOST_IN_A_ROW - 1 - step, step)
        places = np.column_stack([across - across.max() / 2, -line])
    return places


def _draw(graph: Graph, table: pd.DataFrame, places: Floats, panels: list[Any]) -> None:
    from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

    (axes,), boxes = panels, []
    write = partial(axes.text, ha="center", va="center", size=7.5)
    for row, place in zip(table.itertuples(), places, strict=True):
        fate = fate_of(row)
        box = FancyBboxPatch(
            tuple(place - _HALF_BOX),
            2 * _HALF_BOX[0],
            2 * _HALF_BOX[1],
            boxstyle="round,pad=0.03",
            fc=_FILLS[fate],
            ec=GREY,
        )
        boxes.append(axes.add_patch(box))
        text = f"{shortened(row.hypothesis, 22)}\nweight {row.weight:.3g}\n{fate}"
        colour = "white" if row.rejected else "black"
        write(*place, text, color=colour)
    for start, end in np.argwhere(graph.passes):
        step = places[end] - places[start]
        # An arrow bends round its reverse, and round any box that lies on its way.
        bend = 0.25 if graph.passes[end, start] or np.abs(step).max() > 1 else 0.0
        arrow = FancyArrowPatch(
            places[start],
            places[end],
            patchA=boxes[start],
            patchB=boxes[end],
            arrowstyle="-|>",
            mutation_scale=11,
            color="black",
            connectionstyle=f"arc3,rad={bend}",
        )
        axes.add_patch(arrow)
        along = 0.5 if bend or not step.all() else 0.35
        middle = (
            places[start] + along * step + bend / 2 * np.array([step[1], -step[0]]) * (0.6, 1.6)
        )
        label = {"fc": "white", "ec": "none", "pad": 0.8}
        write(*middle, f"{graph.passes[start, end]:.3g}", bbox=label)
    axes.set(xlim=(-2, 2), ylim=(places[:, 1].min() - 0.5, 0.5))
    axes.set_axis_off()
