"""The tables of an analysis's intercurrent events."""

import pandas as pd

from mnarflow.report.document import TableBlock


def events_block(name: str, events: pd.DataFrame) -> TableBlock:
    counts = events.groupby(["reason", "strategy", "visit", "arm"]).size().unstack(fill_value=0)
    rows = [
        [reason or "Not given", strategy.replace("_", " "), visit, *map(str, by_arm)]
        for (reason, strategy, visit), *by_arm in counts.itertuples()
    ]
    header = ["Reason", "Strategy", "First visit affected", *map(str, counts.columns)]
    return TableBlock(f"Subjects with an intercurrent event, in {name}", header, rows, labels=3)


def off_treatment_block(name: str, counts: pd.DataFrame) -> TableBlock:
    rows = [[r.arm, r.visit, str(r.observed), str(r.imputed)] for r in counts.itertuples()]
    header = ["Arm", "Visit", "Observed", "Imputed"]
    return TableBlock(f"Values off treatment, in {name}", header, rows, labels=2)
