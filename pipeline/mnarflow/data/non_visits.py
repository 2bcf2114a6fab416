"""Labels in the visit column that are not visits: the baseline, and summaries of other visits."""

import re

import numpy as np
import pandas as pd

from mnarflow.data import adam
from mnarflow.data.labels import sorted_levels
from mnarflow.data.source import Source
from mnarflow.data.table import is_number
from mnarflow.data.visit_labels import commonest_wording, wording

_SUMMARY = re.compile(
    r"end ?point|overall|\b(maximum|minimum|max|min|worst|best|average|mean|locf|lov)\b"
    r"|last (obs|val|avail|on|post|assess)",
    re.IGNORECASE,
)
_UNPLANNED = re.compile(r"unsched|early (term|with|disc)|premature", re.IGNORECASE)
_LEAST_COPIES = 10


def baseline_visits(main: Source, labels: np.ndarray) -> list[str]:
    """Those whose rows ABLFL mostly marks, and those that come before them in the file's order."""
    share = pd.Series(adam.baseline_rows(main.table)).groupby(labels).mean()
    marked, earlier = list(share.index[share > 0.5]), []
    if marked and (twin := main.table.find("AVISITN")):
        order = pd.Series(main.table.numbers(twin)).groupby(labels).median()
        earlier = list(order.index[order < order[marked].min()])
    return marked + earlier


def summary_visits(main: Source, labels: np.ndarray, outcome: str) -> dict[str, str]:
    """Each with the evidence. A visit worded as the numbered ones are is never one."""
    before = baseline_visits(main, labels)
    found = [label for label in sorted_levels(labels) if label not in before]
    # Where the labels are AVISITN's numbers, AVISIT has their words.
    described = (
        pd.Series(adam.values_of(main.table, "AVISIT"), dtype=object).groupby(labels).first()
    )
    names = {label: described.get(label) or label if is_number(label) else label for label in found}
    usual, kinds = commonest_wording(list(names.values())), adam.values_of(main.table, "DTYPE")
    reasons = {}
    for label, name in names.items():
        rows = labels == label
        others = pd.Series(labels, dtype=object).isin(set(found) - {label}).to_numpy()
        is_derived = not pd.isna(kinds[rows]).any() and pd.isna(kinds[others]).any()
        is_code = is_number(name) and label == found[-1] and name.startswith("9") and len(name) > 1
        if wording(name) == usual and not (is_code and is_derived):
            continue
        if is_derived:
            reasons[label] = f"its DTYPE is {', '.join(sorted_levels(kinds[rows]))}"
        elif _UNPLANNED.search(name):
            reasons[label] = "its name is that of an unplanned visit"
        elif _SUMMARY.search(name) and not re.search(r"^\W*[a-z]* ?\d", name, re.IGNORECASE):
            reasons[label] = "its name is that of a summary"
        elif _copies_others(main, rows, others, outcome):
            reasons[label] = "each of its values repeats the subject's value at another visit"
    return reasons if len(reasons) < len(found) else {}


def _copies_others(main: Source, rows: np.ndarray, others: np.ndarray, outcome: str) -> bool:
    """Whether every value is one of the subject's others, though no subject ever misses it."""
    cells = pd.DataFrame({"subject": main.subject, "value": main.table.text(outcome, True)})
    own, rest = (cells[chosen].dropna() for chosen in (rows, others))
    if len(own) < _LEAST_COPIES or set(own["subject"]) != set(rest["subject"]):
        return False
    attended = rest["subject"].value_counts()
    some_left = attended.min() < attended.max()
    return some_left and len(own.merge(rest.drop_duplicates())) == len(own)
