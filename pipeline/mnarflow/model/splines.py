"""`ns(time, …)`: a natural cubic spline, whose coefficients are its rises from the first knot."""

import ast

import numpy as np

from mnarflow.core.errors import InputError
from mnarflow.core.types import Floats
from mnarflow.data.panel import Panel

NATURAL_SPLINE = "ns"
_MOST_KNOTS = 11


def spline_width(name: str, tree: ast.expr) -> int:
    """The number of columns that a factor gives as a spline, or 0 if it is none."""
    if not (isinstance(tree, ast.Call) and ast.unparse(tree.func) == NATURAL_SPLINE):
        return 0
    numbers = [each.value for each in tree.args[1:] if isinstance(each, ast.Constant)]
    given = np.array(numbers, float)
    is_of_time = [ast.unparse(each) for each in tree.args[:1]] == ["time"] and given.size == len(
        tree.args
    ) - 1
    if is_of_time and given.size == 1 and given[0] in range(2, _MOST_KNOTS):
        return int(given[0])
    if is_of_time and 3 <= given.size <= _MOST_KNOTS and (np.diff(given) > 0).all():
        return given.size - 1
    raise InputError(
        f"'{name}' is not a natural spline. Write ns(time, 3) for 3 degrees of freedom (from 2 to "
        f"{_MOST_KNOTS - 1}), or list all its knots in order, as in ns(time, 0, 6, 12, 24)."
    )


def spline_column(column: int, stated: list[float], time: Floats, panel: Panel) -> Floats:
    """The spline that is 1 at knot `column` and 0 at the others. It is linear beyond them."""
    from scipy.interpolate import CubicSpline

    knots = np.array(stated) if len(stated) > 1 else _default_knots(int(stated[0]), panel)
    spline = CubicSpline(knots, np.eye(knots.size)[column], bc_type="natural")
    inside = np.clip(time, knots[0], knots[-1])
    return spline(inside) + spline(inside, 1) * (time - inside)


def _default_knots(df: int, panel: Panel) -> Floats:
    """At quantiles of the measurements' times, as in R, or of the visits'."""
    times = panel.times if panel.measurements is None else panel.measurements.time
    knots = np.nanquantile(times, np.linspace(0, 1, df + 1))
    if not (np.diff(knots) > 0).all():
        raise InputError(
            f"ns(time, {df}): so many times are alike that two knots would coincide. Ask for fewer "
            "degrees of freedom, or list the knots, as in ns(time, 0, 6, 12, 24)."
        )
    return knots
