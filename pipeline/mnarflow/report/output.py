"""Write a document and its tables into a folder."""

import json
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from mnarflow.report.document import Document, Figure, walk
from mnarflow.report.html import render_html
from mnarflow.report.word import render_word
from mnarflow.store.csv_file import write_csv
from mnarflow.store.files import write_whole


def write_outputs(
    document: Document, tables: Mapping[str, pd.DataFrame], folder: Path
) -> list[str]:
    """Returns the files written. Those that only an earlier call wrote are removed."""
    contents: dict[str, bytes | str] = {
        f"figures/{block.name}.svg": block.svg
        for block in walk(document.sections)
        if isinstance(block, Figure)
    }
    contents |= {"report.docx": render_word(document), "report.html": render_html(document)}
    written, listing = (
        [*(f"tables/{name}.csv" for name in tables), *contents],
        folder / ".work" / "written.json",
    )
    earlier = set(json.loads(listing.read_text())) if listing.exists() else set()
    for path in [*folder.glob("tables/*.csv"), *folder.glob("figures/*.svg")]:
        if path.relative_to(folder).as_posix() in earlier - set(written):
            path.unlink()
    write_whole(listing, json.dumps(written))
    for name, table in tables.items():
        write_csv(table, folder / "tables" / f"{name}.csv")
    for name, content in contents.items():
        write_whole(folder / name, content)
    return written
