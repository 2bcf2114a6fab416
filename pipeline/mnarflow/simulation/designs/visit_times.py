"""The times of a design's visits. A design has no other way to give them than its labels."""

import re
from collections.abc import Sequence

import numpy as np

from mnarflow.data.visits.labels import NUMBER, is_start

_DAYS = {"h": 1 / 24, "d": 1.0, "w": 7.0, "m": 30.4375, "y": 365.25}
_UNIT = re.compile(
    r"(?<![a-z])(hours?|days?|weeks?|wks?|months?|years?|[dwm](?=\d)|(?<=\d)[dwm])(?![a-z])"
)


def visit_times(labels: Sequence[str]) -> dict[str, float]:
    """The number in each label, NaN if none. Labels in several units are all turned into days."""
    times, units = {}, {}
    for label in labels:
        text = label.casefold()
        numbers, unit = NUMBER.findall(text), _UNIT.search(text)
        if unit and len(numbers) > 1:
            numbers = NUMBER.findall(text[unit.start() :])[:1]
        if len(numbers) == 1:
            times[label] = float(numbers[0].replace(",", ".").replace("−", "-"))
        else:
            times[label] = 0.0 if is_start(text) else np.nan
        if unit and numbers:
            units[label] = _DAYS[unit[0][0]]
    if len(set(units.values())) > 1:
        return {
            label: time * units.get(label, 1.0 if time == 0 else np.nan)
            for label, time in times.items()
        }
    return times
