"""Read the files of SAS, Stata and SPSS."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from mnarflow.config.data_spec import DataSpec, as_label
from mnarflow.data.table import Table, table_of, tidy

ENDINGS = {
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
    ".dta": "dta",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
}


def read_statistical(path: Path, spec: DataSpec, wanted: Collection[str]) -> Table:
    """Special and user-defined missing values come as NaN."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{ENDINGS[path.suffix.lower()]}")
    options: dict[str, Any] = {"encoding": spec.encoding} if spec.encoding else {}
    catalogue = path.with_name("formats.sas7bcat")
    try:
        frame, about = read(str(path), **options)
    except UnicodeDecodeError:
        frame, about = read(str(path), encoding="cp1252")
    for column, kind in about.readstat_variable_types.items():
        if kind == "float" and frame[column].dtype.kind == "f":
            frame[column] = frame[column].astype(np.float32)
    coded = dict(about.variable_value_labels)
    if path.suffix.lower() == ".sas7bdat" and catalogue.is_file():
        formats = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels
        coded |= {
            column: formats[name]
            for column, name in about.variable_to_label.items()
            if name in formats
        }
    labels = {
        tidy(column): {as_label(code): tidy(label) for code, label in value_labels.items()}
        for column, value_labels in coded.items()
    }
    return table_of(frame, path.name, labels=labels)
