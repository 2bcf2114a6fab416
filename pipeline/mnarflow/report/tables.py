"""A table written column by column, so that each header stands beside its values."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from mnarflow.report.document import TableBlock
from mnarflow.report.words import MEASURES, chance, estimate, fixed, interval, p_value, p_values

Columns = dict[str, Iterable[str]]


def table_of(
    caption: str, columns: Mapping[str, Iterable[str]], labels: int, note: str = "", **more: Any
) -> TableBlock:
    """`more` are the block's other fields."""
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return TableBlock(caption, list(columns), rows, labels, note, **more)


def counts(values: Iterable[int]) -> list[str]:
    return [f"{count:,}" for count in values]


def numbers(values: Iterable[Any], places: int = 1) -> list[str]:
    return [fixed(value, places) for value in values]


def measures(rows: pd.DataFrame) -> list[str]:
    return [MEASURES[measure] for measure in rows["measure"]]


def estimates(rows: pd.DataFrame, places: int | None = None) -> list[str]:
    """Without `places`, each has the decimals that its own interval calls for."""
    return [estimate(row, places) for row in rows.itertuples()]


def intervals(lower: Iterable[float], upper: Iterable[float], places: int) -> list[str]:
    return [interval(*limits, places) for limits in zip(lower, upper, strict=True)]


def chance_column(rows: pd.DataFrame) -> Columns:
    """The posterior probability of a benefit or, with no direction, of lying below control."""
    if rows["p_benefit"].notna().any():
        return {"P(benefit)": list(map(chance, rows["p_benefit"]))}
    return {"P(below control)": list(map(chance, rows["p_lower"]))}


def p_columns(rows: pd.DataFrame) -> Columns:
    """The p-values and the adjusted ones, each if any row has one."""
    columns: Columns = {}
    if rows["p_value"].notna().any():
        columns["p"] = p_values(rows)[0]
    if rows["p_adjusted"].notna().any():
        columns["Adjusted p"] = map(p_value, rows["p_adjusted"])
    return columns
