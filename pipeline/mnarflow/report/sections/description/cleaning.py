"""The account of every row and subject that was read, used or left out."""

from collections.abc import Sequence

import pandas as pd

from mnarflow.report.document import Bullets, Section, TableBlock
from mnarflow.results.trial import without_particulars


def cleaning_section(log: pd.DataFrame, warnings: Sequence[str] = ()) -> Section:
    shown = without_particulars(log)
    rows = [
        [r.file, r.action, r.reason, f"{r.rows:,}", f"{r.subjects:,}"] for r in shown.itertuples()
    ]
    table = TableBlock(
        "Cleaning log", ["File", "Action", "Reason", "Rows", "Subjects"], rows, labels=3
    )
    return Section(
        "How the data were read", [Bullets(warnings, "Warnings", "warning"), table], "cleaning"
    )
