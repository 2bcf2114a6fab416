"""Dropout by reason: which of a model's formulas each dropout left by."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mnarflow.config.spec import OTHER_REASONS
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.types import Ints
from mnarflow.data.panel import Column, Panel

STAYED = -1
"""The cause of a subject who did not drop out."""


def causes(panel: Panel, listed: Sequence[str]) -> Ints:
    """By subject, the place in `listed` of the reason for which they dropped out."""
    recorded = _recorded(panel)
    known = [level for level in (panel.reason and panel.reason.levels) or () if level]
    cause = np.full(recorded.size, STAYED)
    for place, reason in enumerate(listed):
        if reason != OTHER_REASONS:
            levels = [level for level in known if level.casefold() == reason.casefold()]
            if not levels:
                hint = suggestion(reason, [*known, OTHER_REASONS])
                raise InputError(f"nobody has the reason '{reason}'. {hint}")
            cause[np.isin(recorded, levels) & panel.withdrew] = place
    rest = panel.withdrew & (cause == STAYED)
    if OTHER_REASONS in listed:
        cause[rest] = listed.index(OTHER_REASONS)
    elif rest.any():
        raise InputError(
            f"some dropouts left for a reason that has no formula: {_tally(recorded[rest])}. "
            f"Add a formula for `{OTHER_REASONS}`, which takes the rest."
        )
    return cause


def reason_notes(panel: Panel, listed: Sequence[str], cause: Ints) -> list[str]:
    """How many dropouts each formula rests on, and which reasons `other` took."""
    counts = "; ".join(f"{reason} {(cause == place).sum()}" for place, reason in enumerate(listed))
    notes = [f"Dropouts by reason: {counts}."]
    if OTHER_REASONS in listed:
        taken = _recorded(panel)[cause == listed.index(OTHER_REASONS)]
        if set(taken) - {OTHER_REASONS}:
            notes.append(f"`{OTHER_REASONS}` takes {_tally(taken)}.")
    return notes


def reason_column(listed: Sequence[str], cause: Ints) -> Column:
    """Simulated causes, as `Panel.reason` has them."""
    return Column(cause - float(STAYED), ("", *listed))


def _recorded(panel: Panel) -> np.ndarray:
    if panel.reason is None:
        raise InputError(
            "a formula for each reason needs to know why each dropout left. Name that column under "
            "data.reason or, in a study, give the truth's `dropout` these reasons."
        )
    return np.array(panel.reason.levels)[panel.reason.values.astype(int)]


def _tally(reasons: np.ndarray) -> str:
    return ", ".join(f"{reason} ({count})" for reason, count in Counter(reasons).most_common())
