"""The files of a report, as bytes by path."""

import operator
from pathlib import Path

from mnarflow.core.tasks import MapTasks, run_here
from mnarflow.report.document import Document, Figure, walk
from mnarflow.report.render.html import render_html
from mnarflow.report.render.rtf import rtf_tables


def report_files(
    document: Document, folder: Path, map_tasks: MapTasks = run_here
) -> dict[Path, bytes]:
    from mnarflow.report.render.word import render_word  # A run with no work does without.

    contents = {
        folder / "figures" / f"{block.name}.svg": block.svg.encode()
        for block in walk(document.sections)
        if isinstance(block, Figure)
    }
    renderers = render_word, render_html, rtf_tables
    word, page, tables = map_tasks(operator.call, [(render, document) for render in renderers])
    contents |= {folder / "rtf" / f"{name}.rtf": file for name, file in tables.items()}
    contents[folder / "report.docx"] = word
    contents[folder / "report.html"] = page.encode()
    return contents
