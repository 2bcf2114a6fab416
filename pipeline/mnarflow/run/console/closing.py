"""What a run prints when it ends, even if it had nothing to do."""

import json
from pathlib import Path

from mnarflow.report.document import Block, Bullets, Text
from mnarflow.report.render.terminal import render_text
from mnarflow.run.outputs import CLOSING, REPORT_FILES
from mnarflow.store.record import Record


def closing_words(out: Path, shown: Path) -> str:
    closing = json.loads((out / CLOSING).read_bytes())
    blocks: list[Block] = [*map(Text, closing["answer"]), Bullets(closing["cautions"], "Warnings:")]
    return f"{render_text(blocks)}\n\nThe report is {shown / 'report.html'}"


def earlier_report(out: Path, shown: Path) -> str:
    """The last line of a refusal, which removes nothing. It is empty if there is no report."""
    record = Record(out)
    for name in REPORT_FILES:
        if (path := record.folder / name).is_file() and path in record.paths():
            return f"{shown / name} is of an earlier run, and has not been updated.\n"
    return ""
