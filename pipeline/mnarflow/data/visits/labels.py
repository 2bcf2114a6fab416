"""What the wording of visits' labels says of their times."""

import re
from collections.abc import Sequence

import numpy as np

NUMBER = re.compile(r"(?:(?<!\S)[-−])?\d+(?:[.,]\d+)?")
_COUNTER = re.compile(r"^(visit|v)\W?\d+\W+(?=(hour|day|week|month|year)s?\W?-?\d)")
_REMARK = re.compile(r"(?<=\d)\s*[/(](?!.*(pre|post|unsched|locf))\D*$")
_START = ("baseline", "base", "bl", "pre", "randomisation", "randomization")


def is_start(label: str) -> bool:
    return label.casefold() in _START


def wording(label: str) -> str:
    """A label with # for numbers. `2 weeks` is as `1 week`, and `Visit 2 (Day 8)` as `Day 8`."""
    # A hyphen in Day-7 may be a minus, and a comma in 1,095 may be no decimal mark.
    text = re.sub(r"(?<=\w)-(?=\d)|,(?=\d{3})", "hyphen", _core(label))
    return re.sub(r"s\b|[^\w#]|_", "", NUMBER.sub("#", text))


def has_unit(label: str) -> bool:
    """Whether a label's number is a time, and not a count of visits."""
    return not re.fullmatch(r"(visit|vis|v|occasion|session|wave|period)?#", wording(label))


def has_remark(label: str) -> bool:
    return bool(_REMARK.search(label.casefold()))


def label_times(labels: Sequence[str]) -> dict[str, float]:
    """The number in each label, if all share one wording and only one of its numbers varies.

    A baseline is at 0, and any other label with no number is NaN.
    """
    times = {label: 0.0 if is_start(label) or label == "0" else np.nan for label in labels}
    numbered = [label for label in labels if _numbers(label) and label != "0"]
    if len(set(map(wording, numbered))) != 1:
        return times
    columns = list(zip(*map(_numbers, numbered), strict=True))
    varying = [column for column in columns if len(set(column)) > 1] or columns
    return times | dict(zip(numbered, varying[0], strict=True)) if len(varying) == 1 else times


def _core(label: str) -> str:
    """A label without a count of visits before it, or a remark after it as in `Week 24 (EOT)`."""
    return _REMARK.sub("", _COUNTER.sub("", label.casefold()))


def _numbers(label: str) -> list[float]:
    found = NUMBER.findall(_core(label))
    return [float(text.replace(",", ".").replace("−", "-")) for text in found]
