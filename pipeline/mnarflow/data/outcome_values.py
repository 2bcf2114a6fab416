"""Read the outcome column as the models' families need it."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.phrases import counted
from mnarflow.core.types import Floats
from mnarflow.data.categories import Categories, are_words, label_warnings, ordinal_values
from mnarflow.data.outliers import outlier_warnings
from mnarflow.data.tables.doubts import doubt
from mnarflow.data.tables.labels import one_spelling
from mnarflow.data.tables.needs import OutcomeScale
from mnarflow.data.tables.table import Table

BINARY_PAIRS = (("1", "0"), ("true", "false"), ("yes", "no"), ("y", "n"), ("t", "f"))
_LARGE_CODES = (-9999, -999, -99, -98, -88, 99, 888, 999, 9999, 99999)
_SUSPECT_CODES = (*_LARGE_CODES, -9)


def outcome_values(
    table: Table,
    columns: list[str],
    event: str | None,
    scales: Collection[OutcomeScale],
    warnings: list[str],
    levels: Sequence[str | float],
) -> tuple[Floats, str | None, Categories | None]:
    """The outcomes (row, column), a binary one's label for 1, and an ordinal one's categories."""
    if event is not None or any(scale.levels for scale in scales):
        return *_binary(table, columns, event, warnings), None
    categories = None
    if any(scale.is_ordinal for scale in scales):
        values, categories = ordinal_values(table, columns, levels)
        warnings += _category_warnings(values, categories, columns[0], scales)
        warnings += label_warnings(categories, columns[0])
    else:
        values = np.column_stack([table.numbers(column) for column in columns])
    for scale in scales:
        impossible = ~np.isnan(values) & ~scale.holds(values)
        if impossible.any():
            row, k = np.argwhere(impossible)[0]
            raise InputError(
                f"{table.place(row)}: {columns[k]} is {values[row, k]:g}, but it must be "
                f"{scale.possible}. Correct it, or list it under data.missing if it means missing."
            )
    flat = values.ravel()
    for scale in (scale for scale in scales if not scale.is_ordinal):
        warnings += outlier_warnings(
            columns[0] if len(columns) == 1 else "The outcome",
            flat,
            scale.steadied(flat),
            lambda at: table.place(at // len(columns)),
        )
    return values, None, categories


def _category_warnings(
    values: Floats, categories: Categories, column: str, scales: Collection[OutcomeScale]
) -> list[str]:
    warnings = []
    if empty := [label for label, value in categories.items() if value not in values]:
        warnings.append(
            f"{column} has the categories {', '.join(categories)}, and is never "
            f"{', '.join(empty)}. If one of the others means missing, list it under data.missing."
        )
    if are_words(categories) and len(scales) > 1:
        warnings.append(f"Models that are not ordinal take {column} as 1 to {len(categories)}.")
    return warnings


def _binary(
    table: Table, columns: list[str], event: str | None, warnings: list[str]
) -> tuple[Floats, str]:
    labelled = event is not None
    texts = np.column_stack([table.text(column, True, labelled) for column in columns])
    texts = one_spelling(texts.ravel(), columns[0], warnings).reshape(texts.shape)
    levels = list(pd.Series(texts.ravel(), dtype=object).value_counts().index)
    if len(levels) > 2:
        row, k = np.argwhere(~pd.isna(texts) & (texts != levels[0]) & (texts != levels[1]))[0]
        raise InputError(
            f"{table.place(row)}: {columns[k]} is '{texts[row, k]}', a third level beside "
            f"'{levels[0]}' and '{levels[1]}', but a binary outcome has two. Correct it, list it "
            "under data.missing, or give the outcome model a `threshold`."
        )
    if event is not None:
        found = table.label_of(columns[0], event, levels)
        if found is None:
            raise InputError(
                f"data.event: {columns[0]} is never '{event}'. {suggestion(event, levels)}"
            )
    else:
        pair = next(
            (p for p in BINARY_PAIRS if {level.casefold() for level in levels} <= set(p)), None
        )
        if pair is None:
            raise InputError(
                f"{table.name}: {columns[0]} is '{levels[0]}' or '{levels[-1]}'. Say which is the "
                "event under data.event."
            )
        found = next((level for level in levels if level.casefold() == pair[0]), pair[0])
    if levels == [found] and (is_empty := pd.isna(texts)).any():
        row, k = np.argwhere(is_empty)[0]
        raise InputError(
            f"{table.place(row)}: {columns[k]} is empty, and it is only ever '{found}' or empty. "
            "ADaM lets such a flag be empty where its criterion is not met, and then a missed "
            "visit looks the same. Write N where it was assessed and not met, or analyse the score "
            "with a `responder` estimand."
        )
    return np.where(pd.isna(texts), np.nan, texts == found), found


def warn_of_codes(values: Floats, column: str, warnings: list[str]) -> None:
    """Warn of a usual code for missing that lies well outside the other values."""
    seen = values[~np.isnan(values)]
    for code in np.intersect1d(seen, _SUSPECT_CODES):
        others = seen[(seen != code) & ~np.isin(seen, _LARGE_CODES)]
        if np.unique(others).size < 2:
            continue
        gap = max(others.min() - code, code - others.max())
        negative_among_positives = code < 0 and others.min() >= 0 and gap > 0.2 * np.ptp(others)
        if gap > 0.5 * np.ptp(others) or negative_among_positives:
            count = (seen == code).sum()
            warning = (
                f"{column} has what looks like a code for missing in {counted(count, 'place')}. It "
                "is used as a real value. If it means missing, list it under data.missing."
            )
            particulars = (
                f"{column} is {code:g} in {counted(count, 'place')}, far from its other values "
                f"({others.min():g} to {others.max():g}). If it means missing, add data.missing: "
                f"[{code:g}]."
            )
            warnings.append(doubt(warning, particulars, rows=count))
