"""The analyses of completed sets as a table, for whoever takes the steps one at a time."""

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.question import Quantity
from mnarflow.analysis.imputing.batches import visit_questions
from mnarflow.analysis.imputing.sets import CompletedSets
from mnarflow.analysis.regressions.pool import pooled_rows
from mnarflow.analysis.regressions.set_estimates import SetEstimates
from mnarflow.analysis.responses.registry import response_of
from mnarflow.core.errors import InputError
from mnarflow.core.types import Floats
from mnarflow.model.families.base import Outcome
from mnarflow.model.families.registry import FAMILIES
from mnarflow.model.families.scales import Ordinal

COLUMNS = ["set", "arm", "visit", "measure", "value", "variance", "df", "n", "penalised", "family"]


def analyse_sets(
    sets: CompletedSets,
    outcome: Outcome,
    covariates: Floats | None = None,
    variance: str = "robust",
) -> pd.DataFrame:
    """A row for each set and quantity. A ratio's `value` and `variance` are of its logarithm."""
    tables, known = [], np.where(sets.known, sets.y[0], np.nan)
    response = response_of(outcome.panel, outcome.scale)
    for question in visit_questions(outcome):
        regression = response.regression(
            outcome, question, sets.included, known, covariates, variance
        )
        found, count = regression(sets.y[..., question.visits]), regression.included.sum()
        for k, (measure, arm, _) in enumerate(found.quantities):
            labels = np.arange(1, len(sets.y) + 1), arm, question.visit, measure.name
            numbers = found.estimates[:, k], found.variances[:, k], found.df_of(k), count
            columns = *labels, *numbers, found.penalised, outcome.spec.family
            table = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
            if outcome.scale.is_ordinal:
                table["lowest"], table["highest"] = outcome.scale.scores[[0, -1]]
            tables.append(table)
    return pd.concat(tables, ignore_index=True)


def pool_sets(table: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or not len(table) or set(COLUMNS) - set(table):
        raise InputError("mnarflow.pool takes rows of the table that mnarflow.analyse returns.")
    rows = []
    for (visit, name, arm), each in table.groupby(["visit", "measure", "arm"], sort=False):
        if len(each) < 2 or each["set"].duplicated().any():
            raise InputError(
                f"mnarflow.pool: the {name} of {arm} at visit {visit} needs one row from each of "
                "two or more sets. Pool one analysis at a time."
            )
        first = each.iloc[0]
        scale = FAMILIES[first["family"]].scale
        if scale.is_ordinal and "lowest" in first:  # They bound the mean's interval.
            scale = Ordinal([first["lowest"], first["highest"]])
        sets = SetEstimates(
            [Quantity(scale.measure(name), arm)],
            each[["value"]].to_numpy(),
            each[["variance"]].to_numpy(),
            first["df"],
            first["n"],
            first["penalised"],
        )
        rows += pooled_rows(sets, visit)
    return pd.DataFrame(rows)
