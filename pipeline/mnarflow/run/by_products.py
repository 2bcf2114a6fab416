"""Files that no rule can declare, as the results decide which exist: figures, and a few tables.

A user's rule may still read one. The rule `by_product` then stands between the report and that
rule. Its output is an update, so Snakemake leaves the file where the report put it.
"""

import json
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from mnarflow.core.errors import RunError
from mnarflow.results.tables import HEADERS
from mnarflow.store.files import write_whole
from mnarflow.store.record import Record


def by_product_pattern(
    record: Record, outs: Iterable[Path], declared_tables: Collection[str]
) -> str:
    """Their paths from any of `outs`, as a regular expression, without a user's own files."""
    theirs = [
        path.relative_to(out).as_posix()
        for out in outs
        for path in (*out.glob("figures/*.svg"), *out.glob("tables/*.csv"), *out.glob("rtf/*.rtf"))
        if not record.is_ours(path)
    ]
    not_theirs = "".join(f"(?!{re.escape(name)})" for name in theirs)
    tables = sorted({*HEADERS, "imputed"} - set(declared_tables))
    return rf"{not_theirs}(?:figures/[^/]+\.svg|rtf/[^/]+\.rtf|tables/(?:{'|'.join(tables)})\.csv)"


def confirm(closing: Path, name: str, output: Path, log: Path) -> None:
    """That the current report made this file, which then counts as newer than the report."""
    if name not in json.loads(closing.read_bytes())["files"]:
        reason = (
            f"This config makes no {name}. Add the model or analysis that gives it, or remove "
            "the rule that reads it."
        )
        write_whole(log, reason + "\n")
        raise RunError(reason)
    output.touch()
    write_whole(log, f"{name} is that of the current report\n")
