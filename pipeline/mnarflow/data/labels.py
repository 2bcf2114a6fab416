"""Put subjects, arms, levels and visits in the order that a person would."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.core.errors import InputError

_DAYS = {"h": 1 / 24, "d": 1.0, "w": 7.0, "m": 30.4375, "y": 365.25}
_UNIT = re.compile(
    r"(?<![a-z])(hours?|days?|weeks?|wks?|months?|years?|[dwm](?=\d)|(?<=\d)[dwm])(?![a-z])"
)
_NUMBER = re.compile(r"(?:(?<!\S)[-−])?\d+(?:[.,]\d+)?")
_START = ("baseline", "base", "bl", "pre", "randomisation", "randomization")
CONTROL_WORDS = re.compile(
    r"placebo|control|pbo|tau$|usual care|standard|sham|vehicle|^0$", re.IGNORECASE
)


def natural_key(label: str) -> tuple[Any, ...]:
    """Numbers by value, so that 2 comes before 10."""
    if re.fullmatch(r"-?\d{1,15}(\.\d+)?", label):
        return ["", float(label), ""], label
    pieces = re.split(r"(\d+)", label.casefold(), flags=re.ASCII)
    return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)], label


def sorted_levels(texts: np.ndarray) -> list[str]:
    return sorted((text for text in pd.unique(texts) if isinstance(text, str)), key=natural_key)


def one_spelling(texts: np.ndarray, column: str, warnings: list[str]) -> np.ndarray:
    """Labels that differ only in letter case take their commonest spelling."""
    counts = (
        pd.Series(texts, dtype=object)
        .value_counts()
        .sort_index()
        .sort_values(ascending=False, kind="stable")
    )
    chosen: dict[str, str] = {}
    for text in counts.index:
        if chosen.setdefault(text.casefold(), text) != text:
            warnings.append(f"In {column}, '{text}' is taken to be '{chosen[text.casefold()]}'.")
            texts = np.where(texts == text, chosen[text.casefold()], texts)
    return texts


def codes_of(texts: np.ndarray, levels: Sequence[str]) -> np.ndarray:
    """Each label's position in `levels`, or −1."""
    return pd.Index(list(levels), dtype=object).get_indexer(pd.Index(texts, dtype=object))


def visit_times(labels: Sequence[str], warnings: list[str]) -> dict[str, float]:
    """The number in each label, NaN if none. Labels in several units are all turned into days."""
    times, units = {}, {}
    for label in labels:
        text = label.casefold()
        numbers, unit = _NUMBER.findall(text), _UNIT.search(text)
        if unit and len(numbers) > 1:
            numbers = _NUMBER.findall(text[unit.start() :])[:1]
        if len(numbers) == 1:
            times[label] = float(numbers[0].replace(",", ".").replace("−", "-"))
        else:
            times[label] = 0.0 if text in _START else np.nan
        if unit and numbers:
            units[label] = _DAYS[unit[0][0]]
    if len(set(units.values())) > 1:
        warnings.append("The visits are named in several units, so `time` is in days.")
        return {
            label: time * units.get(label, 1.0 if time == 0 else np.nan)
            for label, time in times.items()
        }
    return times


def visit_order(labels: Sequence[str], *rankings: Mapping[str, float]) -> list[str]:
    """By the first ranking that puts every visit in a place of its own."""
    for ranking in rankings:
        places = np.array([ranking.get(label, np.nan) for label in labels])
        if len(labels) == 1 or (not np.isnan(places).any() and len(set(places)) == len(labels)):
            return [labels[k] for k in np.argsort(places)]
    shown = ", ".join(labels[:12]) + (", ..." if len(labels) > 12 else "")
    raise InputError(
        f"the order of the visits ({shown}) is not clear from their names. List the planned "
        "visits, in order, under data.visits."
    )
