"""Each main table as an RTF file, in a study report's usual shell."""

import re
from collections import Counter
from typing import Any

from mnarflow.report.document import Document, TableBlock, numbered, walk
from mnarflow.report.render.paper import column_widths, unbroken

_ROOM = 12_000
_NOT_PLAIN = re.compile(r"[\\{}\x7f-\xff\u8000-\U0010ffff]")
_ARIAL = 4
_PAGE = r"Page {\chpgn} of {\field{\*\fldinst NUMPAGES }}"


def rtf_tables(document: Document) -> dict[str, bytes]:
    """By the stem of the file's name. Each has the number that it has in the report."""
    files, counts = {}, Counter[str]()
    for block in walk(numbered(document).sections if document.source else ()):
        if isinstance(block, TableBlock) and block.kind and block.rows:
            counts[block.kind] += 1
            suffix = f"-{counts[block.kind]}" if counts[block.kind] > 1 else ""
            files[block.kind + suffix] = _rtf(block, document)
    return files


def _escaped(text: str) -> str:
    """rtflite passes braces and backslashes on as commands, and writes some letters unmarked."""

    def by_number(found: re.Match[str]) -> str:
        return "".join(
            rf"\uc1\u{unit}?" for unit in memoryview(found[0].encode("utf-16")[2:]).cast("h")
        )

    return _NOT_PLAIN.sub(by_number, unbroken(re.sub(r"[\x00-\x1f]", " ", text)))


def _rtf(table: TableBlock, document: Document) -> bytes:
    import polars
    import rtflite

    def lines(*texts: str) -> list[str]:
        return [_escaped(text) for text in texts if text]

    plain: dict[str, Any] = {"text_convert": [False], "text_font": [_ARIAL]}
    small = plain | {"text_font_size": [8], "as_table": False, "text_justification": ["l"]}
    cells = plain | {
        "col_rel_width": column_widths(table, _ROOM),
        "text_justification": ["l" if k < table.labels else "r" for k in range(len(table.header))],
        "text_font_size": [8],
        "border_left": [""],
        "border_right": [""],
    }
    titles = lines(
        document.mark, f"{table.number} {table.caption}", *(table.population or document.population)
    )
    file = rtflite.RTFDocument(
        df=polars.DataFrame([list(map(_escaped, row)) for row in table.rows], orient="row"),
        rtf_page=rtflite.RTFPage(
            orientation="landscape",
            col_width=9,
            margin=[1, 1, 1.25, 1, 0.75, 0.75],
            border_first="single",
            border_last="single",
            nrow=30,
            page_footnote="all",
            page_source="all",
        ),
        rtf_page_header=rtflite.RTFPageHeader(text=_PAGE, text_font=[_ARIAL], text_font_size=[8]),
        rtf_title=rtflite.RTFTitle(text=titles, text_font_size=[10], **plain),
        rtf_column_header=[
            rtflite.RTFColumnHeader(text=list(map(_escaped, table.header)), **cells)
        ],
        rtf_body=rtflite.RTFBody(**cells),
        rtf_footnote=rtflite.RTFFootnote(text=lines(table.note), **small) if table.note else None,
        rtf_source=rtflite.RTFSource(text=lines(document.source), **small),
    )
    return str(file.rtf_encode()).encode("ascii")
