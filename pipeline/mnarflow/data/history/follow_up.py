"""The follow-up that was planned for each subject, in a trial of events."""

import numpy as np

from mnarflow.core.errors import InputError
from mnarflow.core.phrases import percentage
from mnarflow.core.types import Floats
from mnarflow.data.panel import Panel
from mnarflow.data.subject_columns import ColumnReader
from mnarflow.data.tables.doubts import doubt

_KEY = "data.planned_exposure"
_FAR = 1.5
"""Follow-up that is usually this many times the plan, or never within it, is in other units."""


def planned_exposure(reader: ColumnReader) -> Floats | None:
    """Each subject's planned follow-up, or None if the config gives none."""
    planned = reader.spec.planned_exposure
    if planned is None:
        return None
    if len(reader.visits) > 1:
        raise InputError(
            f"{_KEY} is for one count of events for each subject, and the data have "
            f"{len(reader.visits)} visits. Sum each subject's counts and exposures, or remove it."
        )
    if not isinstance(planned, str):
        return np.full(reader.count, float(planned))
    values = reader.read(planned, _KEY, factor=False).values
    if not (values > 0).all():
        subject = int(np.argmin(values > 0))
        found = "missing" if np.isnan(values[subject]) else f"{values[subject]:g}"
        raise InputError(
            f"{reader.place_of(subject)}: {planned} is {found}, but {_KEY} must be above 0 for "
            "every subject. Correct it."
        )
    return values


def follow_up_warnings(panel: Panel) -> list[str]:
    """Warn of a plan that seems to be in other units than the exposure, or that all completed."""
    if panel.follow_up is not None and panel.follow_up.has_plan:
        share, seen = panel.follow_up.time / panel.follow_up.planned, "data.outcome"
    elif panel.planned_exposure is not None:
        share = (panel.seen_exposure / panel.planned_exposure)[panel.observed[:, 0]]
        seen = "data.exposure"
    else:
        return []
    units = f"Check that {_KEY} is in the units of {seen}."
    if np.median(share) > _FAR:
        particulars = f"The median follow-up is {np.median(share):.3g} times that planned."
        warning = f"The median follow-up is over {_FAR:g} times that planned. {units}"
        return [doubt(warning, particulars, subjects=(share > _FAR).sum())]
    if share.max() < 1 / _FAR:
        particulars = f"The longest follow-up is {share.max():.3g} of that planned."
        warning = f"Nobody's follow-up reaches {percentage(1 / _FAR)} of that planned. {units}"
        return [doubt(warning, particulars, subjects=share.size)]
    if not panel.withdrew.any():
        return ["Everyone completed the planned follow-up, so no events are imputed."]
    return []
