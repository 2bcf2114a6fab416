"""A condition on subjects, as the `where` of an event or of an estimand is."""

import numpy as np
import pandas as pd

from mnarflow.config.data_spec import DataSpec
from mnarflow.core.phrases import counted
from mnarflow.core.types import Bools
from mnarflow.data.history.records import Records
from mnarflow.data.population import unmatched_values, with_named_levels
from mnarflow.data.tables.row_filter import RowFilter
from mnarflow.data.tables.table import Table, table_of


def meeting(where: RowFilter, table: Table, spec: DataSpec, warnings: list[str]) -> Bools:
    """The rows of a table that meet it. A value that it seeks and that no row has is warned of."""
    table = with_named_levels(table, where.text)
    for name in where.columns:
        table.require(name, where.key)
    warnings += unmatched_values(where, [table], spec)
    is_met = np.asarray(where.truth(table) == 1)
    # A flag is often left empty to mean no, and a number is not.
    for column in (str(table.find(name)) for name in where.columns):
        is_number = table.share_numeric(column) == 1
        if is_number and (lacking := int((np.isnan(table.numbers(column)) & ~is_met).sum())):
            warnings.append(
                f"{where.key}: {column} is missing in {counted(lacking, 'row')} of {table.name}, "
                "which the condition leaves out."
            )
    return is_met


def subjects_meeting(where: RowFilter, records: Records, warnings: list[str]) -> Bools:
    """By analysed subject. Each column must have one value for a subject."""
    reader, extra = records.reader, records.reader.roster.extra
    if extra is not None and all(map(extra.table.find, where.columns)):
        met = np.zeros(reader.count, bool)
        met[extra.subject] = meeting(where, extra.table, reader.spec, warnings)
        return met[records.analysed]
    columns, codes = {}, {}
    for name in where.columns:
        source, column = reader.sources(name, where.key)[0]
        if not source.table.labels.get(column) and source.table.share_numeric(column) == 1:
            columns[name] = reader.read(name, where.key, factor=False).values
        else:
            columns[name] = reader.read(name, where.key, factor=True).labels.astype(object)
            codes[name] = source.table.labels.get(column, {})
    table = table_of(pd.DataFrame(columns), reader.spec.name, labels=codes)
    return meeting(where, table, reader.spec, warnings)[records.analysed]
