"""The planned visits, and each row's place among them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mnarflow.config.data_spec import DataSpec
from mnarflow.core import limits
from mnarflow.core.errors import InputError, located, suggestion
from mnarflow.core.types import Floats, Ints
from mnarflow.data.labels import codes_of, one_spelling, sorted_levels, visit_order, visit_times
from mnarflow.data.roster import Log, Source
from mnarflow.data.table import Table

ONE_VISIT = "1"


def check_size(spec: DataSpec, subjects: int, visits: int) -> None:
    sizes = {
        "visits": (visits, limits.MAX_VISITS),
        "subjects": (subjects, limits.MAX_SUBJECTS),
        "subject-visits": (subjects * visits, limits.MAX_CELLS),
    }
    for what, (size, limit) in sizes.items():
        if size > limit:
            raise InputError(
                f"{spec.name} has {size:,} {what}, and the limit is {limit:,}. Check data.subject "
                "and data.visit, or choose fewer with data.visits or data.where."
            )


def read_schedule(main: Source, spec: DataSpec, log: Log) -> tuple[Ints, list[str], Floats]:
    """Each row's place in the schedule or −1, the planned visits, and their times."""
    table, visit = main.table, np.zeros(len(main.table), np.int64)
    if spec.visit is None:
        labels = list(spec.wide or [ONE_VISIT])
        for label in spec.visits or ():
            if label not in labels:
                raise InputError(
                    f"data.visits: '{label}' is not in data.wide. {suggestion(label, labels)}"
                )
        times = visit_times(labels, log.warnings) | dict(spec.times)
        labels = list(
            spec.visits or visit_order(labels, times, {v: k for k, v in enumerate(labels)})
        )
        return visit, labels, np.array([times[label] for label in labels], float)
    column = table.require(spec.visit, "data.visit")
    texts = one_spelling(table.text(column), column, log.warnings)
    found = sorted_levels(texts)
    for label in spec.times:
        if label not in (spec.visits or found):
            raise InputError(
                f"data.times: '{label}' is not a visit. {suggestion(label, spec.visits or found)}"
            )
    if spec.visits is None:
        empty = pd.isna(texts)
        if empty.any():
            row = int(np.argmax(empty))
            raise InputError(
                f"{table.place(row)}: {column} is empty. Fill it in, or list the planned visits "
                "under data.visits to leave other rows out."
            )
        check_size(spec, 1, len(found))
        times = visit_times(found, log.warnings) | dict(spec.times)
        with located(table.name):
            labels = visit_order(found, times, *_rankings(table, column, texts))
    else:
        labels = list(spec.visits)
        times = visit_times(labels, log.warnings) | dict(spec.times)
    visit = codes_of(texts, [table.label_of(column, label, found) or label for label in labels])
    if not (visit >= 0).any():
        raise InputError(
            f"data.visits: none of them is in {column}. {suggestion(labels[0], found)}"
        )
    others = ", ".join(sorted_levels(texts[visit < 0])[:8]) or "none given"
    log.add(table.name, "left out", f"not a planned visit ({others})", (visit < 0).sum())
    return visit, labels, np.array([times[label] for label in labels], float)


def _rankings(table: Table, column: str, texts: np.ndarray) -> list[Mapping[str, float]]:
    """Orders that the file itself gives: a factor's levels, codes, or ADaM's numeric twin."""
    rankings: list[Mapping[str, float]] = [
        {v: k for k, v in enumerate(table.orders.get(column, ()))}
    ]
    for twin in (column if column in table.labels else None, table.find(column + "N")):
        if twin and table.share_numeric(twin) == 1:
            rankings.append(pd.Series(table.numbers(twin)).groupby(texts).median().to_dict())
    return rankings
