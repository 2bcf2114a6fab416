"""Labels in the visit column that are not planned visits: the baseline, summaries and extras."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mnarflow.data.tables import adam
from mnarflow.data.tables.labels import codes_of, sorted_levels
from mnarflow.data.tables.numbers import is_number
from mnarflow.data.tables.source import Source
from mnarflow.data.visits.labels import has_remark, has_unit, label_times, wording

_SUMMARY = re.compile(
    r"end ?point|overall|\b(maximum|minimum|max|min|worst|best|average|mean|locf|lov)\b"
    r"|last (obs|val|avail|on|post|assess)",
    re.IGNORECASE,
)
_LEAVING = re.compile(
    r"premature|discontinu|withdraw|drop ?out|early (term|with|disc|exit|end|stop)"
    r"|\b(et|etv|edv)\b",
    re.IGNORECASE,
)
_UNPLANNED = re.compile(
    rf"{_LEAVING.pattern}|un ?sch|un ?plan|not (sched|planned)|retriev"
    r"|\b(uns|unv|usv|extra|repeat|retest|ad ?hoc)\b",
    re.IGNORECASE,
)
_AN_END = re.compile(
    r"\b(end|endpoint|eot|eos|final|exit|last|termination|completion)\b", re.IGNORECASE
)
_CODE = re.compile(r"77+|88+|9[89]|9\d\d+|(\d)\1\1+")
_LEAST_COPIES = 10
_USUAL_SHARE = 2 / 3
"""A planned visit seldom has a smaller share of the attendance of the one before it."""


def baseline_visits(main: Source, labels: np.ndarray) -> list[str]:
    """The visits whose rows ABLFL mostly marks, and those before them in the file's order."""
    if not (is_marked := adam.baseline_rows(main.table)).any():
        return []
    share = pd.Series(is_marked).groupby(labels).mean()
    marked, earlier = list(share.index[share > 0.5]), []
    if marked and (twin := main.table.find("AVISITN")):
        order = pd.Series(main.table.numbers(twin)).groupby(labels).median()
        earlier = list(order.index[order < order[marked].min()])
    return marked + earlier


def summary_visits(main: Source, labels: np.ndarray, outcome: str) -> dict[str, str]:
    """The summaries and unplanned visits, each with the evidence."""
    before = baseline_visits(main, labels)
    names = _names(main, labels, [label for label in sorted_levels(labels) if label not in before])
    usual, kinds = _usual_wording(names), adam.values_of(main.table, "DTYPE")
    reasons = {}
    for label, name in names.items():
        is_code = _is_code(label, list(names))
        if wording(name) == usual and not is_code:
            continue
        rows = labels == label
        others = pd.Series(labels, dtype=object).isin(set(names) - {label}).to_numpy()
        if not pd.isna(kinds[rows]).any() and pd.isna(kinds[others]).any():
            reasons[label] = f"its DTYPE is {', '.join(sorted_levels(kinds[rows]))}"
        elif _is_unplanned(name):
            # A visit for leavers that most subjects attend is perhaps the completers' too.
            is_common = _attendance(main, rows, outcome).mean() > 1 / 2
            if _is_also_an_end(name) or (is_common and _LEAVING.search(_spaced(name))):
                continue
            reasons[label] = "its name is that of an unplanned visit"
        elif _SUMMARY.search(name) and not re.search(r"^\W*[a-z]* ?\d", name, re.IGNORECASE):
            reasons[label] = "its name is that of a summary"
        elif is_code and _attendance(main, rows, outcome).mean() < 1 / 3:
            reasons[label] = "its number is a code, and few attended it"
        elif not is_code and _copies_others(main, rows, others, outcome):
            reasons[label] = "each of its values repeats the subject's value at another visit"
    return reasons if len(reasons) < len(names) else {}


def doubt_of_visits(
    main: Source, labels: np.ndarray, outcome: str, visits: list[str]
) -> str | None:
    """Why one of these visits, which are in order, may not have been planned; or None."""
    if len(visits) < 2:
        return None
    names = _names(main, labels, visits)
    numbers = label_times(visits)
    has_value = main.table.has_value(outcome)
    position = codes_of(labels, visits)
    attended = np.zeros((main.subject.max() + 1, len(visits)), bool)
    is_seen = has_value & (position >= 0)
    attended[main.subject[is_seen], position[is_seen]] = True
    counts = attended.sum(axis=0)
    for t, label in enumerate(visits):
        if _is_unplanned(names[label]) and not all(map(_is_unplanned, names.values())):
            return f"'{label}' is named as an unplanned visit, and may be a planned one too"
        # SDTM numbers an unscheduled visit after visit 4 as 4.1.
        whole = [k for k in range(t) if numbers[visits[k]] == numbers[label] // 1 != numbers[label]]
        if whole and 0 < counts[t] < _USUAL_SHARE * counts[whole[0]]:
            return f"'{label}' is numbered as an extra visit, and few attended it"
    if not counts[-1] or not counts[:-1].any():
        return None
    if _is_code(visits[-1], visits):
        return f"the last, '{visits[-1]}', has a number that looks like a code"
    if _is_often_early(main, position, len(visits) - 1):
        return f"by ADY the last, '{visits[-1]}', often comes before another"
    return _doubt_of_attendance(attended, names)


def _doubt_of_attendance(attended: np.ndarray, names: Mapping[str, str]) -> str | None:
    """Why its attendance (subject, visit) suggests that the last visit was unplanned; or None."""
    visits, counts, usual = list(names), attended.sum(axis=0), _usual_wording(names)
    label, numbers = visits[-1], np.array(list(label_times(visits).values()))
    last, before = attended[:, -1], attended[:, np.flatnonzero(counts[:-1])[-1]]
    steps = np.diff(numbers)
    skips = not has_unit(label) and steps.size > 1 and (steps[:-1] == 1).all() and steps[-1] > 1
    is_odd = wording(names[label]) != usual or numbers[-1] > 5 * max(numbers[-2], 10) or skips
    is_rare = last.sum() < before.sum() / 10 and last.sum() < counts.max() / 20
    returned, left = (last & ~before).sum(), (attended.any(axis=1) & ~before).sum()
    is_of_leavers = before.sum() > last.sum() and returned > last.sum() / 2
    is_an_end = usual and _AN_END.search(_spaced(names[label])) and returned > max(left / 2, 2)
    gathers_all = returned > max(0.8 * left, _LEAST_COPIES)
    if is_of_leavers or is_an_end or (gathers_all and (is_odd or has_remark(names[label]))):
        return f"the last, '{label}', also has subjects who had left, perhaps at their own times"
    least = _USUAL_SHARE if usual else 1 / 4  # Where no label has a number, none stands out.
    if is_rare or (is_odd and last.sum() < least * before.sum()):
        return f"few attended the last, '{label}'"
    return None


def _is_often_early(main: Source, position: np.ndarray, last: int) -> bool:
    """Whether over a tenth of a visit's rows are dated before the subject's earlier visits."""
    column = main.table.find("ADY")
    if not column or column in main.table.unreadable or main.table.share_numeric(column) < 1:
        return False
    days, latest = main.table.numbers(column), np.full(main.subject.max() + 1, -np.inf)
    is_earlier, is_last = (position >= 0) & (position < last), position == last
    np.fmax.at(latest, main.subject[is_earlier], days[is_earlier])
    is_early = days[is_last] < latest[main.subject[is_last]]
    return bool(is_early.sum() > max(is_early.size / 10, 2))


def _names(main: Source, labels: np.ndarray, found: list[str]) -> dict[str, str]:
    """Each label's name. Where the labels are numbers, AVISIT or VISIT may have their words."""
    names = {label: label for label in found}
    column = main.table.find("AVISIT") or main.table.find("VISIT")
    if column and any(map(is_number, found)):
        words = pd.Series(main.table.text(column), dtype=object).groupby(labels).first()
        names |= {label: words.get(label) or label for label in filter(is_number, found)}
    return names


def _spaced(name: str) -> str:
    return re.sub(r"[_.-]|(?<=\D)(?=\d)", " ", name)


def _is_unplanned(name: str) -> bool:
    return bool(_UNPLANNED.search(_spaced(name)))


def _is_also_an_end(name: str) -> bool:
    """Whether a name such as EOT/ET is also of a visit that the completers attend as planned."""
    is_either = re.search(r"\d or |\b(eot|eos|end of|final)\b", _spaced(name), re.IGNORECASE)
    return bool(is_either and re.search(r"[/(-]| or ", name))


def _usual_wording(names: Mapping[str, str]) -> str | None:
    """The commonest wording of the numbered visits, leaving out the unscheduled ones."""
    scheduled = [name for name in names.values() if not _is_unplanned(name)]
    counts = Counter(words for words in map(wording, scheduled) if "#" in words)
    return counts.most_common(1)[0][0] if counts else None


def _is_code(label: str, labels: list[str]) -> bool:
    """Whether a label's number is a code such as 99, far past the others. Day 98 is a time."""
    numbers = label_times(labels)
    digits = f"{numbers[label]:.0f}"
    others = [number for number in numbers.values() if not _CODE.fullmatch(f"{number:.0f}")]
    is_past = numbers[label] > 2 * np.nanmax([1, *others])
    is_time = has_unit(label) and set(digits) != {"9"}
    return bool(_CODE.fullmatch(digits)) and is_past and not is_time


def _attendance(main: Source, rows: np.ndarray, outcome: str) -> np.ndarray:
    """For each subject who has any value, whether they have one in these rows."""
    has_value = main.table.has_value(outcome)
    return np.isin(np.unique(main.subject[has_value]), main.subject[has_value & rows])


def _copies_others(main: Source, rows: np.ndarray, others: np.ndarray, outcome: str) -> bool:
    """Whether every value is one of the subject's others, though no subject ever misses it."""
    cells = pd.DataFrame({"subject": main.subject, "value": main.table.text(outcome, True)})
    values, rest = (cells[chosen].dropna() for chosen in (rows, others))
    if len(values) < _LEAST_COPIES or set(values["subject"]) != set(rest["subject"]):
        return False
    attended = rest["subject"].value_counts()
    some_left = attended.min() < attended.max()
    return some_left and len(values.merge(rest.drop_duplicates())) == len(values)
