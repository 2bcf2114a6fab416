"""A document as a Word file that stands alone. It lacks only the explorer and the minor figures."""

import io
import re
from typing import Any
from xml.sax.saxutils import escape

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Inches, Pt, RGBColor

from mnarflow.report.document import (
    Block,
    Bullets,
    Definitions,
    Document,
    Figure,
    Section,
    TableBlock,
    Text,
    numbered,
)
from mnarflow.report.render.paper import column_widths, unbroken

_TEXT_WIDTH = Inches(6.9)
_FONT = "Arial"
_ROWS_KEPT_TOGETHER = 25
_RULE = '<w:{} w:val="single" w:sz="6" w:color="000000"/>'
_STYLES = {"plain": "Normal", "lead": "Lead", "note": "Note", "code": "Equations"}


def render_word(document: Document) -> bytes:
    file = docx.Document()
    file.core_properties.title = _legal(document.title)[:255]
    file.core_properties.author, file.core_properties.comments = "mnarflow", ""
    _set_styles(file)
    _set_page(file.sections[0], document.title)
    if document.mark:
        file.sections[0].header.paragraphs[0].add_run(document.mark).bold = True
    file.add_heading(_legal(document.title), 0)
    writer = _Writer(file)
    writer.paragraph(document.subtitle, "Note")
    for section in numbered(document).sections:
        writer.add(section, 1)
    buffer = io.BytesIO()
    file.save(buffer)
    return buffer.getvalue()


def _legal(text: str) -> str:
    """XML cannot hold control characters."""
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "", text)


def _set_styles(file: Any) -> None:
    normal = file.styles["Normal"]
    normal.font.name, normal.font.size = _FONT, Pt(10)
    normal.paragraph_format.space_after, normal.paragraph_format.line_spacing = Pt(6), 1.05
    sizes = {"Lead": 10.5, "Note": 8, "Equations": 8, "Definition": 9.5, "Cell": 8, "Number": 8}
    for name, size in sizes.items():
        style = file.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = normal, Pt(size)
    for name in ("Cell", "Number", "Definition"):
        spacing = file.styles[name].paragraph_format
        spacing.space_before = spacing.space_after = Pt(1.5)
    file.styles["Number"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    file.styles["Equations"].font.name = "Courier New"
    file.styles["Note"].paragraph_format.space_before = Pt(3)
    hanging = file.styles["Definition"].paragraph_format
    hanging.left_indent, hanging.first_line_indent = Inches(1.5), Inches(-1.5)
    file.styles["Lead"].paragraph_format.space_before = Pt(8)
    file.styles["Caption"].font.color.rgb = RGBColor(0, 0, 0)
    file.styles["Caption"].paragraph_format.space_before = Pt(8)
    file.styles["Caption"].paragraph_format.space_after = Pt(4)


def _set_page(page: Any, title: str) -> None:
    """The title and the page's number go at its foot."""
    page.left_margin = page.right_margin = Inches(0.8)
    footer = page.footer.paragraphs[0]
    footer.style, footer.alignment = "Note", WD_ALIGN_PARAGRAPH.RIGHT
    footer.add_run(f"{_legal(title)}, page ")
    footer._p.append(parse_xml(f'<w:fldSimple {nsdecls("w")} w:instr="PAGE"><w:r/></w:fldSimple>'))


class _Writer:
    """Paragraphs and tables are written as XML, which is many times quicker than cell by cell."""

    def __init__(self, file: Any) -> None:
        self.file, self.end = file, file.element.body.sectPr
        self.style_ids = {style.name: style.style_id for style in file.styles}

    def add(self, block: Block, depth: int) -> None:
        if isinstance(block, Section):
            if not block.folded or block.anchor:  # A mere fold needs no heading on paper.
                self.paragraph(block.title, f"Heading {depth}")
            if block.starts_page:
                self.end.getprevious().get_or_add_pPr().pageBreakBefore_val = True
            for inner in block.blocks:
                self.add(inner, depth + 1)
        elif isinstance(block, Text) and block.text:
            self.paragraph(block.text, _STYLES[block.style], f"{block.title} ".lstrip())
        elif isinstance(block, Definitions) and block.entries:
            self.paragraph("", "Normal", block.title, keep=True)
            for term, text in block.entries:
                self.paragraph(f"{term}\t{text}", "Definition")
        elif isinstance(block, Bullets) and block.items:
            if block.title:
                self.paragraph("", "Normal", block.title, keep=True)
            for item in block.items:
                self.paragraph(item, "List Bullet")
        elif isinstance(block, Figure) and block.png:
            self.file.add_picture(io.BytesIO(block.png), width=_TEXT_WIDTH)
            self.end.getprevious().get_or_add_pPr().keepNext_val = True
            self.paragraph(f"{block.number} {block.caption}", "Caption")
        elif isinstance(block, TableBlock) and block.rows:
            self.paragraph(f"{block.number} {block.caption}", "Caption", keep=True)
            self._append(self._table(block))
            self.paragraph(block.note, "Note")

    def paragraph(self, text: str, style: str, bold: str = "", keep: bool = False) -> None:
        self._append(self._paragraph(text, style, bold, keep))

    def _append(self, xml: str) -> None:
        """The element declares its own namespace, or lxml takes quadratic time to move it."""
        self.end.addprevious(parse_xml(xml.replace(">", f" {nsdecls('w')}>", 1)))

    def _paragraph(
        self, text: str, style: str, bold: str = "", keep: bool = False, size: str = ""
    ) -> str:
        """`bold` comes before the text. `keep` holds it on the page of what follows."""
        layout = f'<w:pStyle w:val="{self.style_ids[style]}"/>'
        if keep:
            layout += "<w:keepNext/>"
        return f"<w:p><w:pPr>{layout}</w:pPr>{_run(bold, '<w:b/>' + size)}{_run(text, size)}</w:p>"

    def _table(self, block: TableBlock) -> str:
        widths, rows = column_widths(block, _TEXT_WIDTH.twips), []
        # A table that is too wide gets smaller type, so that no number breaks.
        scale = min(_TEXT_WIDTH.twips / sum(widths), 1)
        widths = [int(width * scale) for width in widths]
        type_size = f'<w:sz w:val="{int(16 * scale)}"/>'
        for k, texts in enumerate((block.header, *block.rows)):
            is_last = k == len(block.rows)
            keep = len(block.rows) <= _ROWS_KEPT_TOGETHER and (not is_last or bool(block.note))
            rule = f"<w:tcBorders>{_RULE.format('bottom')}</w:tcBorders>" if k == 0 else ""
            cells = []
            for at, (text, width) in enumerate(zip(texts, widths, strict=True)):
                style = "Cell" if at < block.labels else "Number"
                plain, bold = ("", text) if k == 0 else (text, "")
                content = self._paragraph(plain, style, bold, keep or k == 0, type_size)
                size = f'<w:tcW w:w="{width}" w:type="dxa"/>'
                cells.append(f"<w:tc><w:tcPr>{size}{rule}</w:tcPr>{content}</w:tc>")
            repeated = "<w:tblHeader/>" if k == 0 else ""
            rows.append(f"<w:tr><w:trPr><w:cantSplit/>{repeated}</w:trPr>{''.join(cells)}</w:tr>")
        grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
        margins = "".join(f'<w:{side} w:w="60" w:type="dxa"/>' for side in ("left", "right"))
        return (
            f'<w:tbl><w:tblPr><w:tblW w:w="{sum(widths)}" w:type="dxa"/>'
            f"<w:tblBorders>{_RULE.format('top')}{_RULE.format('bottom')}</w:tblBorders>"
            f'<w:tblLayout w:type="fixed"/><w:tblCellMar>{margins}</w:tblCellMar></w:tblPr>'
            f"<w:tblGrid>{grid}</w:tblGrid>{''.join(rows)}</w:tbl>"
        )


def _run(text: str, properties: str) -> str:
    if not text:
        return ""
    start, body = '<w:t xml:space="preserve">', escape(unbroken(_legal(text)))
    body = body.replace("\t", f"</w:t><w:tab/>{start}").replace("\n", f"</w:t><w:br/>{start}")
    return f"<w:r><w:rPr>{properties}</w:rPr>{start}{body}</w:t></w:r>"
