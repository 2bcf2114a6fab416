"""Remove the results of endpoints that a config no longer has. Their draws stay."""

from collections.abc import Collection
from pathlib import Path

from mnarflow.report.output import ALWAYS_TABLES, OPTIONAL_TABLES, is_our_figure

_OF_THE_DATA = ("cleaned", "cleaning", "patterns", "imputed")


def remove_other_endpoints(out: Path, kept: Collection[str]) -> None:
    for folder in out.glob("endpoints/*/"):
        if folder.name not in kept:
            remove_tables(folder)
            figures = filter(is_our_figure, folder.glob("figures/*.svg"))
            for path in (*figures, folder / "report.html", folder / "report.docx"):
                path.unlink(missing_ok=True)


def remove_tables(folder: Path) -> None:
    for name in (*ALWAYS_TABLES, *OPTIONAL_TABLES, *_OF_THE_DATA):
        (folder / "tables" / f"{name}.csv").unlink(missing_ok=True)
