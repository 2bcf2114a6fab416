"""Completed sets as an ADaM data set, in a SAS transport file."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mnarflow.analysis.export import Imputed
from mnarflow.core.errors import InputError
from mnarflow.data.long_table import long_table
from mnarflow.data.panel import Panel
from mnarflow.results.trial import recoded_parameter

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
    "IMPUTER": "Model, Analysis and Scenario That Impute",
    "DTYPE": "Derivation Type",
    "AVAL": "Analysis Value",
    "AVALC": "Analysis Value (C)",
    "CHG": "Change from Baseline",
    "PCHG": "Percent Change from Baseline",
    "WARNING": "Caution",
}
_LONGEST_TEXT, _LONGEST_LABEL = 200, 40


def adam_table(
    imputed: Imputed, parameter: str, threshold: float | None = None, warnings: Sequence[str] = ()
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Each completed set in turn, and the columns' labels. Any `warnings` are on every row."""
    panel = imputed.panel
    cells, rows = long_table(panel), imputed.data[imputed.data[".imp"] > 0]
    outcome, values = panel.outcome_name.upper(), rows[cells.columns[-1]].to_numpy()
    table = pd.DataFrame(
        {"IMPNUM": rows[".imp"]}
        | {name: rows[ours] for ours, (name, _) in _STANDARD.items() if ours in cells.columns[:-1]}
    )
    times = panel.times if np.isfinite(panel.times).all() else np.arange(len(panel.visits)) + 1
    table["AVISITN"] = np.resize(times, len(table))
    table["PARAMCD"], table["PARAM"] = _parameter(panel, parameter, threshold)
    table[outcome if outcome in ("CHG", "PCHG") and threshold is None else "AVAL"] = values
    if panel.categories and threshold is None:
        labels_of_values = {value: label for label, value in panel.categories.items()}
        table["AVALC"] = [labels_of_values.get(value, "") for value in values]
    kinds = np.where(imputed.assigned, "WC", np.where(panel.observed, "", "MI"))
    table["DTYPE"] = np.where(np.isnan(values), "", np.resize(kinds, len(table)))
    if len(imputed.pooled):
        table["IMPUTER"] = ", ".join(
            imputed.pooled.filter(["model", "analysis", "scenario"]).iloc[0]
        )
    if warnings := [*warnings, *rows.get(".warning", pd.Series()).unique()]:
        table["WARNING"] = "; ".join(warnings)
    labels = {name: _LABELS[name] for name in table}
    for k, column in enumerate(cells.columns[:-1].drop(list(_STANDARD), errors="ignore"), 1):
        name = column.upper()
        if name in table and table[name].equals(rows[column]):
            continue
        if name in table or not re.fullmatch(r"(?!COV\d)[A-Z][A-Z\d_]{0,7}", name):
            name = f"COV{k}"
        table[name], labels[name] = rows[column], column
    return table, labels


def _parameter(panel: Panel, code: str, threshold: float | None) -> tuple[str, str]:
    """PARAMCD and PARAM."""
    name, words = panel.label or panel.outcome_name, panel.outcome_words
    if threshold is not None:
        words = f"1 if {name} is above {threshold:g}, else 0"
    elif panel.event not in (None, "1"):
        words = f"1 if {name} is {panel.event}, else 0"
    if code and (panel.transform or words != panel.outcome_words):
        code = recoded_parameter(code)
    return re.sub(r"\W", "", code or panel.outcome_name.upper(), flags=re.ASCII)[:8], words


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
