"""Which step answers for each file that people read, and which files a study reads."""

import re
from collections.abc import Collection

from mnarflow.run.keys import REPORT, TABLES, Step

REPORT_FILES = ("report.html", "report.docx")
CLOSING = ".work/closing.json"
DATA_STAGES = ("clean", "patterns", "describe")
_DATA_TABLES = {
    "tables/cleaned.csv": Step("clean"),
    "tables/cleaning.csv": Step("clean"),
    "tables/patterns.csv": Step("patterns"),
    "tables/imputed.csv": Step("impute"),
    "tables/imputed.xpt": Step("impute"),
}
_OF_THE_REPORT = re.compile(r"report\.(html|docx)|manifest\.json|figures/[^/]+\.svg|rtf/[^/]+\.rtf")
_FOR_READERS = re.compile(rf"(endpoints/[^/]+/)?({_OF_THE_REPORT.pattern}|tables/[^/]+\.(csv|xpt))")


def is_for_readers(name: str) -> bool:
    """Whether a path from the output folder is that of a report, table, figure or manifest."""
    return bool(_FOR_READERS.fullmatch(name))


def data_tables(step: Step) -> list[str]:
    return [name for name, maker in _DATA_TABLES.items() if maker == step]


def steps_after(step: Step) -> list[Step]:
    """Those of the tables and the report that wait for this step."""
    if step == REPORT:
        return []
    return [REPORT] if step == TABLES or step.stage in ("clean", "patterns") else [TABLES, REPORT]


def step_of(name: str, steps: Collection[Step]) -> Step:
    """The tables answer for what no step makes any more, such as a removed endpoint's results."""
    step = REPORT if _OF_THE_REPORT.fullmatch(name) else _DATA_TABLES.get(name, TABLES)
    return step if step in steps else TABLES
