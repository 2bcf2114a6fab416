"""Which subjects are at risk at which visits, for each kind of missingness model."""

import numpy as np

from mnarflow.core.types import Bools
from mnarflow.data.dropout import dropout_visit


def at_risk(part: str, missing: Bools) -> tuple[Bools, Bools]:
    """The rows and the events of one part, each (subject, visit)."""
    visit = np.arange(missing.shape[1])
    dropout = dropout_visit(~missing)[:, None]
    if part == "dropout":
        return visit <= dropout, visit == dropout
    rows = visit <= dropout - 2 if part == "intermittent" else np.ones_like(missing)
    return rows, rows & missing
