"""A document as blocks of plain text, which HTML, Word and the terminal each render their way.

No block holds markup but a figure's SVG, so text from the data is escaped in one place.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from mnarflow.core.terms import DUMMY_ARMS

MAIN_TABLES = (
    *("disposition", "reasons", "intercurrent-events", "strategies", "by-visit", "assumptions"),
    *("subgroups", "tipping", "tipping-grid", "time-to-event", "hazard", "hypotheses"),
)
"""The kinds of table that are also RTF files of their own."""
_WATERMARK = (
    '<text x="50%" y="50%" text-anchor="middle" font-family="sans-serif" font-size="30" '
    'fill="#d55e00" opacity="0.3">BLIND: DUMMY ARMS</text>'
)


@dataclass(frozen=True)
class Text:
    """A `title` runs into the paragraph, in bold."""

    text: str
    style: Literal["plain", "lead", "note", "code"] = "plain"
    title: str = ""


@dataclass(frozen=True)
class Definitions:
    """Terms, each with its text."""

    title: str
    entries: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]
    title: str = ""
    style: Literal["plain", "warning"] = "plain"


@dataclass(frozen=True)
class TableBlock:
    """The first `labels` columns hold words and the rest numbers.

    `links` gives, for each row, the anchor that its first cell leads to. A main table has its
    `kind`, and the lines of its `population` if that is not the document's.
    """

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    note: str = ""
    links: Sequence[str] = ()
    number: str = ""
    kind: str = ""
    population: Sequence[str] = ()


@dataclass(frozen=True)
class Figure:
    """`name` is the stem of its SVG file. Only figures that go to Word have a `png`."""

    name: str
    caption: str
    svg: str = field(repr=False)
    png: bytes | None = field(default=None, repr=False)
    number: str = ""

    def _repr_svg_(self) -> str:
        return self.svg


@dataclass(frozen=True)
class Slider:
    label: str
    values: Sequence[str]
    start: int


@dataclass(frozen=True)
class Explorer:
    """A reader picks a scenario with the `sliders`. Only HTML with scripts shows it.

    `scenarios` has one for each combination, the last slider moving fastest: its `words`, its
    `conclusion`, whether that has `changed`, and the `positions` of its lower limit, estimate and
    upper limit on an axis from 0 to 100. `marks` are the positions and labels of the null values.
    """

    caption: str
    sliders: Sequence[Slider]
    scenarios: Sequence[Mapping[str, Any]]
    marks: Sequence[tuple[float, str]]


@dataclass(frozen=True)
class Section:
    """A `folded` section is closed in HTML until the reader opens it."""

    title: str
    blocks: Sequence["Block"]
    anchor: str = ""
    folded: bool = False
    starts_page: bool = False


Block = Text | Definitions | Bullets | TableBlock | Figure | Explorer | Section


@dataclass(frozen=True)
class Document:
    """Any `mark` is on every page. With a `source`, its main tables are files of their own too."""

    title: str
    subtitle: str
    sections: Sequence[Section]
    mark: str = ""
    population: Sequence[str] = ()
    source: str = ""


def walk(blocks: Iterable[Block]) -> Iterator[Block]:
    """Every block in reading order, those inside sections included."""
    for block in blocks:
        yield block
        if isinstance(block, Section):
            yield from walk(block.blocks)


def _with_each(document: Document, change: Callable[[Block], Block]) -> Document:
    def changed(block: Any) -> Any:
        if isinstance(block, Section):
            return replace(block, blocks=list(map(changed, block.blocks)))
        return change(block)

    return replace(document, sections=list(map(changed, document.sections)))


def numbered(document: Document) -> Document:
    """With its tables and figures numbered. The figures that Word lacks have a series apart."""
    tables, figures, further = (itertools.count(1) for _ in range(3))

    def number(block: Block) -> Block:
        if isinstance(block, TableBlock) and block.rows:
            return replace(block, number=f"Table {next(tables)}.")
        if isinstance(block, Figure):
            place = next(figures) if block.png else f"S{next(further)}"
            return replace(block, number=f"Figure {place}.")
        return block

    return _with_each(document, number)


def marked_as_blind(document: Document) -> Document:
    """A table or a figure may be taken out of its page, so each says it too."""

    def mark(block: Block) -> Block:
        if isinstance(block, TableBlock):
            return replace(block, caption=f"{block.caption} (dummy arms)")
        if isinstance(block, Figure):
            svg = block.svg.rpartition("</svg>")[0] + f"{_WATERMARK}</svg>"
            return replace(block, caption=f"Dummy arms. {block.caption}", svg=svg)
        return block

    return replace(_with_each(document, mark), mark=DUMMY_ARMS)
