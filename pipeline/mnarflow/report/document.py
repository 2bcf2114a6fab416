"""A document as blocks of plain text, which HTML, Word and the terminal each render their way.

No block holds markup but a figure's SVG, so text from the data is escaped in one place.
"""

import base64
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Text:
    text: str
    style: Literal["plain", "lead", "note", "code"] = "plain"


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]
    title: str = ""
    style: Literal["plain", "warning"] = "plain"


@dataclass(frozen=True)
class TableBlock:
    """The first `labels` columns hold words and the rest numbers.

    `links` gives, for each row, the anchor that its first cell leads to.
    """

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    note: str = ""
    links: Sequence[str] = ()


@dataclass(frozen=True)
class Figure:
    """`name` is the stem of its SVG file. Only figures that go to Word have a `png`."""

    name: str
    caption: str
    svg: str
    png: bytes | None = None


@dataclass(frozen=True)
class Section:
    """A `folded` section is closed until the reader opens it, and is left out of Word."""

    title: str
    blocks: Sequence["Block"]
    anchor: str = ""
    folded: bool = False


Block = Text | Bullets | TableBlock | Figure | Section


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    sections: Sequence[Section]


def walk(blocks: Iterable[Block]) -> Iterator[Block]:
    """Every block in reading order, those inside sections included."""
    for block in blocks:
        yield block
        if isinstance(block, Section):
            yield from walk(block.blocks)


def block_to_json(block: Block) -> dict[str, Any]:
    stored = {"kind": type(block).__name__, **vars(block)}
    if isinstance(block, Section):
        stored["blocks"] = list(map(block_to_json, block.blocks))
    if isinstance(block, Figure) and block.png:
        stored["png"] = base64.b64encode(block.png).decode()
    return stored


def block_from_json(stored: dict[str, Any]) -> Any:
    kinds = {kind.__name__: kind for kind in (Text, Bullets, TableBlock, Figure, Section)}
    keys = {key: value for key, value in stored.items() if key != "kind"}
    if "blocks" in keys:
        keys["blocks"] = list(map(block_from_json, keys["blocks"]))
    if keys.get("png"):
        keys["png"] = base64.b64decode(keys["png"])
    return kinds[stored["kind"]](**keys)
