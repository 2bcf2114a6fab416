"""Read the files of SAS, Stata and SPSS."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mnarflow.config.data_spec import DataSpec, as_label
from mnarflow.data.formats.sizes import check_rows
from mnarflow.data.tables.table import Table, table_of, tidy
from mnarflow.data.tables.wanted import Wanted

ENDINGS = {".sas7bdat": "sas7bdat", ".dta": "dta", ".sav": "sav", ".zsav": "sav", ".por": "por"}


def read_statistical(path: Path, spec: DataSpec, wanted: Wanted) -> Table:
    """Read a file of SAS, Stata or SPSS. These formats state their own encoding."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{ENDINGS[path.suffix.lower()]}")
    options = {"encoding": spec.encoding} if spec.encoding and path.suffix.lower() != ".por" else {}
    return table_by_readstat(partial(read, str(path), **options), path, wanted)


def table_by_readstat(read: Callable[..., Any], path: Path, wanted: Wanted) -> Table:
    """Read the wanted columns with pyreadstat. Special and user-defined missing values are NaN."""
    import pyreadstat

    whole = read(metadataonly=True)[1]
    check_rows(path, whole.number_rows or 0)
    kept = list(filter(wanted.keeps, whole.column_names)) or whole.column_names[:1]
    frame, about = read(usecols=kept)
    for column, kind in about.readstat_variable_types.items():
        if kind == "float" and frame[column].dtype.kind == "f":
            frame[column] = frame[column].astype(np.float32)
    coded, catalogue = dict(about.variable_value_labels), path.with_name("formats.sas7bcat")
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
    unread = [name for name in whole.column_names if name not in kept]
    has_numbers = set(whole.readstat_variable_types.values()) != {"string"}
    titles = {tidy(name): tidy(text) for name, text in about.column_names_to_labels.items() if text}
    return table_of(frame, path.name, has_numbers, labels=labels, unread=unread, titles=titles)
