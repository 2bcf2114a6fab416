"""Each estimand's strategies, and the values that they leave."""

from collections.abc import Sequence
from dataclasses import replace

from mnarflow.core.terms import STRATEGY_WORDS
from mnarflow.report.document import Section, TableBlock
from mnarflow.report.words import arm_title
from mnarflow.results.estimand import Estimand
from mnarflow.results.results import Results

_COUNTS = {
    "Subjects": "subjects",
    "Counted": "counted",
    "Set aside": "set_aside",
    "Missing": "missing",
    "Died": "died",
}


def strategies_section(results: Results) -> Section:
    tables = [replace(table, kind="strategies") for table in strategy_tables(results.questions)]
    return Section("Intercurrent events and strategies", tables, "strategies")


def strategy_tables(estimands: Sequence[Estimand]) -> list[TableBlock]:
    accounts = {each: each.account for each in estimands if each.account}
    if not accounts:
        return []
    strategies, values = [], []
    for estimand, account in accounts.items():
        title, last = estimand.spec.title, estimand.of_visits[-1]
        for (event, strategy), rows in account.events.groupby(["event", "strategy"], sort=False):
            words = STRATEGY_WORDS.get(str(strategy), "not stated")
            strategies.append([title, str(event), words, *(f"{n:,}" for n in rows["n"])])
            title = ""
        title = estimand.spec.title
        for arm, rows in account.values.groupby("arm", sort=False):
            at_last = rows.set_index("visit").loc[last, list(_COUNTS.values())]
            counts = (*at_last, rows["set_aside"].sum())
            values.append(
                [title, last if title else "", arm_title(str(arm)), *(f"{n:,}" for n in counts)]
            )
            title = ""
    arms = map(arm_title, estimands[0].arms)
    return [
        TableBlock(
            "Each estimand's strategies, and the subjects who had each event",
            ["Estimand", "Event", "Strategy", *arms],
            strategies,
            3,
            "The counts are of events before the estimand's last visit. A subject may have "
            "several.",
        ),
        TableBlock(
            "What becomes of the subjects' values at each estimand's last visit",
            ["Estimand", "Visit", "Arm", *_COUNTS, "Set aside at any visit"],
            values,
            3,
            "A value that is set aside was recorded, after an event whose strategy is not a "
            "treatment policy. One that is missing was not recorded, though the subject was alive.",
        ),
    ]
