"""The tables of an analysis's intercurrent events."""

from collections.abc import Sequence

import pandas as pd

from mnarflow.report.document import TableBlock
from mnarflow.report.words import arm_title

_STRATEGIES = {"mar": "treatment policy"}


def events_block(name: str, events: pd.DataFrame, visits: Sequence[str]) -> TableBlock:
    events = events.assign(visit=pd.Categorical(events["visit"], visits))
    groups = events.groupby(["reason", "strategy", "visit", "arm"], observed=True)
    counts = groups.size().unstack(fill_value=0)
    rows = []
    for (reason, strategy, visit), *by_arm in counts.itertuples():
        words = _STRATEGIES.get(strategy, strategy.replace("_", " "))
        rows.append([reason or "Not given", words, visit, *map(str, by_arm)])
    header = ["Reason", "Strategy", "First visit affected", *map(arm_title, counts.columns)]
    return TableBlock(f"Subjects with an intercurrent event: {name}", header, rows, labels=3)


def off_treatment_block(name: str, counts: pd.DataFrame) -> TableBlock:
    rows = [
        [arm_title(r.arm), r.visit, str(r.observed), str(r.imputed)] for r in counts.itertuples()
    ]
    header = ["Arm", "Visit", "Observed", "Imputed"]
    return TableBlock(f"Values off treatment: {name}", header, rows, labels=2)
