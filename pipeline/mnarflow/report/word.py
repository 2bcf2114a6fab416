"""A document's main text, tables and figures as a Word file."""

import io
import re
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.shared import Inches, Pt

from mnarflow.report.document import Block, Bullets, Document, Figure, Section, TableBlock, Text

_TEXT_WIDTH = Inches(6.9)


def render_word(document: Document) -> bytes:
    file = docx.Document()
    file.core_properties.author, file.core_properties.comments = document.subtitle, ""
    file.sections[0].left_margin = file.sections[0].right_margin = Inches(0.8)
    file.add_heading(_legal(document.title), 0)
    for section in document.sections:
        if not any(
            isinstance(inner, Section) and inner.folded and inner.anchor for inner in section.blocks
        ):
            _add(file, section, 1)
    buffer = io.BytesIO()
    file.save(buffer)
    return buffer.getvalue()


def _legal(text: str) -> str:
    """XML cannot hold control characters."""
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "", text)


def _add(file: Any, block: Block, depth: int) -> None:
    if isinstance(block, Section) and not block.folded:
        file.add_heading(_legal(block.title), depth)
        for inner in block.blocks:
            _add(file, inner, depth + 1)
    elif isinstance(block, Text) and block.text:
        file.add_paragraph(_legal(block.text))
    elif isinstance(block, Bullets) and block.items:
        file.add_paragraph().add_run(block.title).bold = True
        for item in block.items:
            file.add_paragraph(_legal(item), "List Bullet")
    elif isinstance(block, Figure) and block.png:
        file.add_picture(io.BytesIO(block.png), width=_TEXT_WIDTH)
        file.add_paragraph(_legal(block.caption), "Caption")
    elif isinstance(block, TableBlock) and block.rows:
        _add_table(file, block)


def _add_table(file: Any, block: TableBlock) -> None:
    file.add_paragraph(_legal(block.caption), "Caption").paragraph_format.keep_with_next = True
    table = file.add_table(0, len(block.header), "Light List Accent 1")
    for texts in (block.header, *block.rows):
        for k, (cell, text) in enumerate(zip(table.add_row().cells, texts, strict=True)):
            paragraph = cell.paragraphs[0]
            paragraph.add_run(_legal(text)).font.size = Pt(8)
            if k >= block.labels:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    file.add_paragraph(_legal(block.note))
