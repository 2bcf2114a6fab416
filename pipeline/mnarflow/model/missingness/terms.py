"""The terms of a missingness formula that depend on outcomes or on earlier missed visits."""

import ast
from dataclasses import dataclass

import numpy as np

from mnarflow.core.errors import InputError
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.kernels.codes import BELOW, HIGH, HINGE, IDENTITY, SQUARE
from mnarflow.model.formula import MISSINGNESS_NAMES, names_in

_FUNCTIONS = {"square": SQUARE, "hinge": HINGE, "below": BELOW, "high": HIGH}


@dataclass(frozen=True)
class ValueTerm:
    """A sum of `function`(the outcome `lags` visits ago) × `signs`. No lags: the subject effect.

    A `knot` of None stands for the median of that visit's observed non-zero values.
    """

    lags: tuple[int, ...]
    signs: tuple[float, ...] = (1.0,)
    function: int = IDENTITY
    knot: float | None = 0.0


@dataclass(frozen=True)
class MaskTerm:
    """Whether the visit `lag` ago was missed or, with no lag, how many earlier ones were."""

    lag: int | None

    def values(self, missing: Bools, subject: Ints, visit: Ints) -> Floats:
        if self.lag is None:
            return (np.cumsum(missing, axis=1) - missing)[subject, visit].astype(float)
        return missing[subject, np.maximum(visit - self.lag, 0)] * (visit >= self.lag) * 1.0


_NAMED: dict[str, ValueTerm | MaskTerm] = {
    "y": ValueTerm((0,)),
    "prev": ValueTerm((1,)),
    "change": ValueTerm((0, 1), (1.0, -1.0)),
    "subject_effect": ValueTerm(()),
    "n_missed": MaskTerm(None),
}


def read_term(name: str, tree: ast.expr) -> ValueTerm | MaskTerm | None:
    """The meaning of one factor of a formula, or None for a covariate."""
    match tree:
        case ast.Name(id=word):
            return _NAMED.get(word)
        case ast.Call(func=ast.Name(id="lag" | "missed" as call), args=arguments):
            lag = getattr(arguments[0], "value", 0) if len(arguments) == 1 else 0
            if lag < 1 or lag != int(lag):
                raise InputError(f"'{name}' needs a whole number of visits, as in {call}(1).")
            return ValueTerm((int(lag),)) if call == "lag" else MaskTerm(int(lag))
        case ast.Call(func=ast.Name(id=call), args=[first, *rest]) if call in _FUNCTIONS:
            inside = read_term(name, first)
            if inside is None and call == "square":
                return None
            knots = [knot.value for knot in rest if isinstance(knot, ast.Constant)]
            counts = {"square": (0,), "high": (0, 1)}.get(call, (1,))
            plain = isinstance(inside, ValueTerm) and inside == ValueTerm(inside.lags[:1] or (0,))
            if isinstance(inside, ValueTerm) and plain and len(knots) == len(rest) in counts:
                knot = float(str(knots[0])) if knots else None if call == "high" else 0.0
                return ValueTerm(inside.lags, function=_FUNCTIONS[call], knot=knot)
        case _ if not set(names_in(tree)) & set(MISSINGNESS_NAMES):
            return None
    raise InputError(
        f"'{name}' is not a missingness term. Write square(y), hinge(y, c), below(y, c), high(y) "
        "or high(y, c), with y, prev or lag(k) as the value and a number for c."
    )


def nonzero_medians(table: Floats) -> Floats:
    """The threshold of `high` for each column (Wu 2017, remark 3.3)."""
    columns = (column[~np.isnan(column) & (column != 0)] for column in table.T)
    return np.array([np.median(column) if column.size else 0.0 for column in columns])
