"""The files of a report, as bytes by path."""

from pathlib import Path

from mnarflow.report.document import Document, Figure, walk
from mnarflow.report.render.html import render_html
from mnarflow.report.render.rtf import rtf_tables
from mnarflow.report.render.word import render_word


def report_files(document: Document, folder: Path) -> dict[Path, bytes]:
    contents = {
        folder / "figures" / f"{block.name}.svg": block.svg.encode()
        for block in walk(document.sections)
        if isinstance(block, Figure)
    }
    contents |= {
        folder / "rtf" / f"{name}.rtf": file for name, file in rtf_tables(document).items()
    }
    contents[folder / "report.docx"] = render_word(document)
    contents[folder / "report.html"] = render_html(document).encode()
    return contents
