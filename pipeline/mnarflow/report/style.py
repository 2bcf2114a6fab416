"""The look of every figure, and turning one into a block."""

import html
import io
import re
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from mnarflow.report.document import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers differ as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
GREY = "#666666"
WIDTH = 9.0
_SETTINGS: Any = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 8.5,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.markersize": 4.5,
    "lines.linewidth": 1.3,
}
_drawing = threading.Lock()  # Matplotlib's settings are global.


def look(k: int) -> dict[str, str]:
    return {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]}


def shortened(text: str, most: int = 48) -> str:
    return text if len(text) <= most else f"{text[: most - 18]}…{text[-17:]}"


def visit_axis(axes: Any, labels: Sequence[str], title: str = "visit") -> None:
    step = -(-len(labels) // 10)
    slanted = sum(map(len, labels[::step])) > 24
    style = {"rotation": 30, "ha": "right"} if slanted else {}
    axes.set_xticks(
        range(0, len(labels), step), [shortened(v, 24) for v in labels[::step]], **style
    )
    axes.set_xlabel(title)


def figure(
    name: str,
    caption: str,
    draw: Callable[[list[Any]], Any],
    panels: int = 1,
    columns: int = 3,
    height: float = 2.9,
    minor: bool = False,
    **grid: Any,
) -> Figure:
    """`draw` fills the axes. `height` is that of one row. Labelled lines make one legend.

    A `minor` figure has fixed margins, which is much quicker, and does not go to Word.
    """
    import matplotlib
    import matplotlib.figure

    columns = min(columns, panels)
    rows = -(-panels // columns)
    settings = _SETTINGS | {"svg.hashsalt": name}
    with _drawing, matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        sheet: Any = matplotlib.figure.Figure(
            (WIDTH, height * rows), layout=None if minor else "constrained"
        )
        axes = list(sheet.subplots(rows, columns, squeeze=False, **grid).flat)
        for spare in axes[panels:]:
            spare.remove()
        draw(axes[:panels])
        pairs = (zip(*plot.get_legend_handles_labels(), strict=True) for plot in axes[:panels])
        legend = {shortened(label): handle for entries in pairs for handle, label in entries}
        per_row = max(1, min(6, 110 // (max(map(len, legend), default=0) + 8)))
        below = 0.22 * -(-len(legend) // per_row)
        sheet.set_figheight(inches := height * rows + below)
        if legend:
            sheet.legend(
                legend.values(),
                legend,
                loc="outside " * (not minor) + "lower center",
                ncols=per_row,
            )
        if (engine := sheet.get_layout_engine()) is None:
            sheet.subplots_adjust(0.07, (0.6 + below) / inches, 0.98, 1 - 0.3 / inches, 0.3, 0.7)
        else:
            engine.execute(sheet)
            sheet.set_layout_engine(None)
        svg, png = io.StringIO(), io.BytesIO()
        sheet.savefig(
            svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
        if not minor:
            sheet.savefig(png, format="png", dpi=150, pil_kwargs={"compress_level": 3})
    marked = figure_mark(name) + _compact(svg.getvalue()).removeprefix("<svg")
    return Figure(name, caption, marked, png.getvalue() or None)


def figure_mark(name: str) -> str:
    """How a figure's SVG begins, which tells its file from a user's own in the same folder."""
    return f'<svg data-mnarflow="{html.escape(name)}"'


def _compact(svg: str) -> str:
    """Without the prolog, or the ids that would repeat where figures share a page."""
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    svg = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "", svg)
    return " ".join(re.sub(r"(?m)(?<=\.\d\d)\d{3,4}(?= (-?[\d.]+ )?$)", "", svg).split())
