"""Rank models by a score, but only among those for which the comparison is valid."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mnarflow.inference.job import digest, resolved
from mnarflow.inference.posterior import Described

OUTCOME_SCORES = ("dic_o", "loo")
MISSINGNESS_SCORES = ("dic_c", "dic_8", "lpml")
_LARGER_IS_BETTER = ("loo", "lpml")


def comparison_keys(attrs: Mapping[str, Any]) -> dict[str, str]:
    """By score, a key that is equal for the fits that it may compare. Some scores compare none."""
    spec = resolved(Described(attrs).spec)
    of_outcomes = digest([attrs["response_hash"], spec["missingness"]])
    of_missingness = digest([attrs["response_hash"], attrs["rows_hash"], spec["outcome"]])
    return dict.fromkeys(OUTCOME_SCORES, of_outcomes) | dict.fromkeys(
        MISSINGNESS_SCORES, of_missingness
    )


def rank_models(scores: pd.DataFrame, attrs: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """Add `group`, `rank` and `behind`, the distance from the group's best. `attrs` are by model.

    A group is named after its first model. A model with nothing to compare with has no rank.
    """
    table = scores.reset_index(drop=True)
    by_model = {model: comparison_keys(attrs[model]) for model in set(table["model"])}
    pairs = zip(table["score"], table["model"], strict=True)
    keys = pd.Series([by_model[model].get(score, "") for score, model in pairs], dtype=str)
    loss = table["value"].where(~table["score"].isin(_LARGER_IS_BETTER), -table["value"])
    by = [table["score"], table["variant"], keys]
    ranked = (keys != "") & (loss.groupby(by).transform("size") > 1)
    return table.assign(
        group=table["model"].groupby(by).transform("first").where(ranked, ""),
        rank=loss.groupby(by).rank(method="min").where(ranked).astype("Int64"),
        behind=(loss - loss.groupby(by).transform("min")).where(ranked),
    )
