"""What a run prints when it ends, even if it had nothing to do."""

import json
from pathlib import Path

from mnarflow.report.document import Block, Bullets, Text
from mnarflow.report.terminal import render_text

CLOSING = ".work/closing.json"


def closing_words(out: Path, shown: Path) -> str:
    closing = json.loads((out / CLOSING).read_bytes())
    blocks: list[Block] = [*map(Text, closing["answer"]), Bullets(closing["cautions"], "Warnings:")]
    return f"{render_text(blocks)}\n\nThe report is {shown / 'report.html'}"
