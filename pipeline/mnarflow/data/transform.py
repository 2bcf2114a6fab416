"""`data.transform`: the scale on which an outcome is modelled, where it is not that recorded."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mnarflow.core.errors import InputError
from mnarflow.core.types import Floats
from mnarflow.data.outliers import outlier_warnings

_DIGITS = 12


class Transform(NamedTuple):
    """A transform. `pattern` writes it around a name, and `possible` is its domain in words."""

    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    pattern: str
    possible: str


TRANSFORMS = {
    "log1p": Transform(np.log1p, np.expm1, "log(1 + {})", "above −1"),
    "log": Transform(np.log, np.exp, "log({})", "above 0"),
    # An imputed root can be negative, and its square would rank it above a small positive one.
    "sqrt": Transform(np.sqrt, lambda root: np.maximum(root, 0) ** 2, "sqrt({})", "0 or more"),
}


def transformed(
    name: str, values: Floats, what: str, place: Callable[[int], str], warnings: list[str]
) -> Floats:
    """Transform the column `what`, whose rows `place` names, and warn of outliers on that scale."""
    with np.errstate(all="ignore"):
        result = TRANSFORMS[name].forward(values)
    impossible = ~np.isnan(values) & ~np.isfinite(result)
    if impossible.any():
        at = int(np.argmax(impossible))
        other = ", use log1p" if name == "log" and values[at] == 0 else ""
        raise InputError(
            f"{place(at)}: {what} is {values[at]:g}, but `data.transform: {name}` needs a value "
            f"{TRANSFORMS[name].possible}. Correct it{other}, or list it under data.missing if it "
            "means missing."
        )
    warnings += outlier_warnings(what, values, result, place)
    return result


def as_modelled(name: str | None, value: float, key: str) -> float:
    """Transform a value that the config gives on the recorded scale. NaN stands for none."""
    if name is None or np.isnan(value):
        return value
    with np.errstate(all="ignore"):
        result = float(TRANSFORMS[name].forward(np.array(value)))
    if not np.isfinite(result):
        raise InputError(
            f"`{key}` is {value:g}. It is a value as recorded, which under `data.transform: "
            f"{name}` must be {TRANSFORMS[name].possible}."
        )
    return result


def as_recorded(name: str | None, values: Floats) -> Floats:
    """The values back on the recorded scale, where a recorded 3 is again exactly 3."""
    return values if name is None else rounded(TRANSFORMS[name].inverse(values))


def rounded(values: Floats) -> Floats:
    """Round to 12 significant digits, which removes the error of a transform and its inverse."""
    with np.errstate(all="ignore"):
        power = 10.0 ** np.clip(_DIGITS - np.ceil(np.log10(np.abs(values))), 0, 22)
    return np.round(values * power) / power


def scale_cautions(name: str | None, outcome: str) -> list[str]:
    if name is None:
        return []
    return [
        f"The outcome is transformed. Means, differences, deltas, margins, priors and the y of a "
        f"missingness model are all on the scale of {outcome}, and only `measure: ratio`, with "
        "its margin, is transformed back. Responder rules and `worst` read the outcome as "
        "recorded. No covariate is transformed: for one on this scale, write "
        f"{TRANSFORMS[name].pattern.format('COLUMN')} in the formula."
    ]
