"""Completed sets as an ADaM data set, in a SAS transport file."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from mnarflow.analysis.export import Imputed
from mnarflow.core.errors import InputError
from mnarflow.data.long_table import long_table

_STANDARD = {
    "subject": ("USUBJID", "Unique Subject Identifier"),
    "arm": ("TRTP", "Planned Treatment"),
    "visit": ("AVISIT", "Analysis Visit"),
    "baseline": ("BASE", "Baseline Value"),
}
_LABELS = dict(_STANDARD.values()) | {
    "PARAMCD": "Parameter Code",
    "PARAM": "Parameter",
    "AVISITN": "Analysis Visit (N)",
    "IMPNUM": "Imputation Number",
    "DTYPE": "Derivation Type",
    "AVAL": "Analysis Value",
    "CHG": "Change from Baseline",
    "PCHG": "Percent Change from Baseline",
    "WARNING": "Why the Set Is Not to Be Relied On",
}
_LONGEST_TEXT, _LONGEST_LABEL = 200, 40


def adam_table(imputed: Imputed, parameter: str) -> tuple[pd.DataFrame, dict[str, str]]:
    """Each completed set in turn, and the columns' labels."""
    panel = imputed.panel
    cells, rows = long_table(panel), imputed.data[imputed.data[".imp"] > 0]
    outcome, values = panel.outcome_name.upper(), rows[cells.columns[-1]].to_numpy()
    code = re.sub(r"\W", "", parameter or outcome, flags=re.ASCII)
    table = pd.DataFrame(
        {"IMPNUM": rows[".imp"]}
        | {name: rows[ours] for ours, (name, _) in _STANDARD.items() if ours in cells.columns[:-1]}
    )
    times = panel.times if np.isfinite(panel.times).all() else np.arange(len(panel.visits)) + 1
    table["AVISITN"] = np.resize(times, len(table))
    # A transformed outcome is another parameter than the file's.
    table["PARAMCD"] = (f"T{code}" if parameter and panel.transform else code)[:8]
    table["PARAM"] = panel.outcome_words
    table[outcome if outcome in ("CHG", "PCHG") else "AVAL"] = values
    kinds = np.where(imputed.assigned, "WC", np.where(panel.observed, "", "MI"))
    table["DTYPE"] = np.where(np.isnan(values), "", np.resize(kinds, len(table)))
    labels = dict(_LABELS)
    for k, column in enumerate(cells.columns[:-1].drop(list(_STANDARD), errors="ignore"), 1):
        name = column.upper()
        if name in table and table[name].equals(rows[column]):
            continue
        if name in labels or not re.fullmatch(r"(?!COV\d)[A-Z][A-Z\d_]{0,7}", name):
            name = f"COV{k}"
        table[name], labels[name] = rows[column], column
    if panel.dummy_arms or ".warning" in rows:
        table["WARNING"] = "dummy arms" if panel.dummy_arms else rows[".warning"]
    return table, {name: labels[name] for name in table}


def transport_bytes(table: pd.DataFrame, labels: dict[str, str]) -> bytes:
    """In version 5 of the format, which regulators ask for."""
    import pyreadstat

    for name in table.select_dtypes(exclude="number"):
        if max(len(text.encode()) for text in table[name].unique()) > _LONGEST_TEXT:
            raise InputError(
                f"imputation: a value of {labels[name]} is over the {_LONGEST_TEXT} bytes that a "
                "transport file can hold. Shorten it."
            )
    short: dict[str, str | None] = {
        name: text.encode()[:_LONGEST_LABEL].decode(errors="ignore")
        for name, text in labels.items()
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "imputed.xpt"
        pyreadstat.write_xport(
            table, path, "Completed sets", short, "IMPUTED", file_format_version=5
        )
        return path.read_bytes()
