"""A study's sizes and power, in words."""

from typing import Any

import pandas as pd

from mnarflow.core.phrases import counted, listing, percentage
from mnarflow.report.words import arm_name, percent
from mnarflow.results.studies.study import ALL_HYPOTHESES, ANY_FALSE, StudyResults

_MOST_SCENARIOS, _MOST_RESULTS = 6, 6
_SUCCESS = {False: "The power", True: "With no true benefit, the chance of success"}


def power_sentences(study: StudyResults) -> list[str]:
    """A paragraph for each search for a sample size, and for each scenario."""
    searches = study.tables.get("sample_size", pd.DataFrame(columns=["search", "scenario"]))
    paragraphs, names = [], [name for name in study.sizes if name not in set(searches["scenario"])]
    for search, tried in searches.groupby("search", sort=False):
        chosen = tried[tried["chosen"]] if tried["chosen"].any() else tried.nlargest(1, "subjects")
        start = f"In {search}: " if len(names) + searches["search"].nunique() > 1 else ""
        row = next(chosen.itertuples())
        paragraphs.append(f"{start}{_solution(study, row)} {_powers(study, row.scenario)}")
    for name in names[:_MOST_SCENARIOS]:
        start = f"In {name}, each" if len(study.sizes) > 1 else "Each"
        paragraphs.append(
            f"{start} trial has {_sizes(study, name)}. {_powers(study, name)}".strip()
        )
    if len(names) > _MOST_SCENARIOS:
        paragraphs.append(
            f"The tables have the other {counted(len(names) - _MOST_SCENARIOS, 'scenario')}."
        )
    return paragraphs


def _sizes(study: StudyResults, scenario: str) -> str:
    sizes = study.sizes[scenario]
    total = counted(sum(sizes.values()), "subject")
    if len(sizes) == 1:
        return total
    return f"{total}, {listing((f'{n:,} on {arm_name(arm)}' for arm, n in sizes.items()), 20)}"


def _share(row: Any) -> str:
    return f"{percentage(row.power, 1)} (Monte Carlo error {percentage(row.power_mcse, 1)})"


def _solution(study: StudyResults, row: Any) -> str:
    goal = f"a power of {percent(row.goal)} for {row.hypotheses}"
    sizes = _sizes(study, row.scenario)
    if row.is_false:
        return f"No sample size gives {goal}, as there is no true benefit. The trial has {sizes}."
    if not row.chosen:
        return f"No size that was tried gives {goal}. With {sizes}, it is {_share(row)}."
    return f"The smallest trial tried that gives {goal} has {sizes}. There it is {_share(row)}."


def _powers(study: StudyResults, scenario: str) -> str:
    table = study.tables.get("power", pd.DataFrame(columns=["scenario"]))
    if (rows := table[table["scenario"] == scenario]).empty:
        return _of_analyses(study, scenario)
    each = rows[~rows["hypothesis"].isin([ALL_HYPOTHESES, ANY_FALSE])]
    sentences = []
    for is_false, what in _SUCCESS.items():
        alike = each[each["is_false"] == is_false]
        if shares := [f"{_share(row)} for {row.hypothesis}" for row in alike.itertuples()]:
            sentences.append(f"{what} is {listing(shares, 20)}.")
    for row in rows.itertuples():
        if row.hypothesis == ALL_HYPOTHESES and not row.is_false:
            sentences.append(f"All succeed together in {_share(row)}.")
        elif row.hypothesis == ANY_FALSE:
            sentences.append(f"The chance of any false success is {_share(row)}.")
    return " ".join(sentences)


def _of_analyses(study: StudyResults, scenario: str) -> str:
    """With no primary analysis, of the first quantity that the report shows."""
    if "performance" not in study.tables:
        return ""
    table = study.performance
    table = table[table["scenario"] == scenario].dropna(subset="power")
    for quantity in study.quantities:
        if len(rows := table[table["quantity"] == quantity]):
            shares = [f"{_share(row)} under {row.model}" for row in rows.itertuples()]
            return f"The power for {quantity} is {listing(shares, _MOST_RESULTS)}."
    return ""
