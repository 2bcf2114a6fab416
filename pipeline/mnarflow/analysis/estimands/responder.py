"""A responder rule: the language of `data.where`, with arithmetic. It is parsed and never run."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mnarflow.config.data_spec import BASELINE
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.types import Floats, Ints
from mnarflow.data.panel import Column, Panel
from mnarflow.data.tables.row_filter import column_named, parse_condition
from mnarflow.data.transform import as_recorded, rounded

OUTCOME = "y"
_ARITHMETIC = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide}
_HOLDS_IF = {
    ast.Lt: (-1,),
    ast.LtE: (-1, 0),
    ast.Eq: (0,),
    ast.NotEq: (-1, 1),
    ast.GtE: (0, 1),
    ast.Gt: (1,),
}
"""The signs of the left side less the right."""
_FAR = 1e15
_ROUNDING = 1e-9
"""So that a fall of 3 from 10 is one of 30%, whatever the binary fractions say."""


@dataclass(frozen=True, eq=False)
class Responder:
    """`columns` are those that it names, by subject. It undoes any `transform` of the outcome."""

    text: str
    columns: Mapping[str, Column]
    transform: str | None = None

    @classmethod
    def of(cls, text: str, panel: Panel) -> "Responder":
        known = dict(panel.covariates)
        if panel.transform is not None:  # As the outcome is, so that equal values stay equal.
            known = {
                name: Column(rounded(column.values), column.levels)
                for name, column in known.items()
            }
        if panel.baseline is not None:
            known.setdefault(BASELINE, Column(as_recorded(panel.transform, panel.baseline)))
        for name in rule_columns(text):
            if name not in known:
                raise InputError(f"there is no column '{name}'. {suggestion(name, known)}")
            if known[name].values.ndim > 1:
                raise InputError(f"{name} changes between visits. Use its value at baseline.")
            if name in panel.filled:
                raise InputError(
                    f"responder: {name} was filled in for some subjects, and the rule would read "
                    "that as their own value. Supply it, or set data.missing_covariates to `drop`."
                )
        responder = cls(text, {name: known[name] for name in rule_columns(text)}, panel.transform)
        responder(np.ones(len(panel.subjects)))  # Any error comes now, and not after the fits.
        return responder

    def take(self, subjects: Ints) -> "Responder":
        columns = {name: column.take(subjects) for name, column in self.columns.items()}
        return replace(self, columns=columns)

    def met_by(self, y: Floats) -> str | None:
        """Whether `higher` or `lower` outcomes meet it, over the range of `y`. Else None.

        If its cut lies outside that range, the far side of the cut is tried.
        """
        tried = np.nanquantile(y, np.linspace(0, 1, 41), method="nearest")
        within, plain = as_recorded(self.transform, tried), Responder(self.text, self.columns)
        for values in (within, np.array([-_FAR, *within, _FAR])):
            steps = np.diff(plain(np.repeat(values[:, None], len(y), axis=1)), axis=0)
            rises, falls = (steps > 0).any(), (steps < 0).any()
            if rises != falls:
                return "higher" if rises else "lower"
        return None

    def names_of(self, y: Floats) -> list[str]:
        """Those of its columns that hold these outcomes (subject), as recorded."""
        recorded = as_recorded(self.transform, y)
        return [
            name
            for name, column in self.columns.items()
            if column.levels is None and np.allclose(column.values, recorded, 1e-6, 1e-9)
        ]

    def reading(self, names: list[str], y: Floats) -> "Responder":
        """The same rule, with these outcomes (subject) in those columns."""
        changed = dict.fromkeys(names, Column(as_recorded(self.transform, y)))
        return Responder(self.text, {**self.columns, **changed}, self.transform)

    def __call__(self, y: Floats) -> Floats:
        """1 or 0 for outcomes (..., subject), and NaN where they are."""
        with np.errstate(all="ignore"):
            y = as_recorded(self.transform, y)
            met = _Reader(self.text, {**self.columns, OUTCOME: Column(y)}.__getitem__).truth()
        return np.where(np.isnan(y), np.nan, met)


def rule_columns(text: str) -> list[str]:
    names: list[str] = []
    _Reader(text, names.append).truth()
    if OUTCOME not in names:
        raise InputError(f"'{text}' does not use the outcome. Write it as `y`, as in y <= -5.")
    return [name for name in dict.fromkeys(names) if name != OUTCOME]


class _Reader:
    """With a `lookup` that gives None, it only checks the rule's form."""

    def __init__(self, text: str, lookup: Callable[[str], Column | None]) -> None:
        self.text, self.lookup = text, lookup
        if (parsed := parse_condition(text)) is None:
            raise self._refusal()
        self.tree, self.quoted = parsed

    def _refusal(self) -> InputError:
        return InputError(
            f"'{self.text}' is not a responder rule. Compare `y` with numbers and columns, using "
            '+ - * /, `and`, `or` and `not`, as in "y <= -0.5 * BASE".'
        )

    def truth(self, node: ast.expr | None = None) -> Any:
        match node or self.tree:
            case ast.BoolOp(op=op, values=parts):
                each = np.broadcast_arrays(*map(self.truth, parts))
                return np.all(each, axis=0) if isinstance(op, ast.And) else np.any(each, axis=0)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return np.logical_not(self.truth(operand))
            case ast.Compare(left=left, ops=ops, comparators=rest):
                each = np.broadcast_arrays(*map(self._compare, [left, *rest], ops, rest))
                return np.all(each, axis=0)
        raise self._refusal()

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Any:
        if isinstance(op, ast.In | ast.NotIn) and isinstance(right, ast.List | ast.Tuple):
            found = np.any([self._compare(left, ast.Eq(), each) for each in right.elts], axis=0)
            return found == isinstance(op, ast.In)
        if type(op) not in _HOLDS_IF:
            raise self._refusal()
        name = column_named(left, self.quoted)
        column = self.lookup(name) if name else None
        is_equality = isinstance(op, ast.Eq | ast.NotEq)
        if is_equality and name and isinstance(right, ast.Constant):
            if column is None:
                return False
            if column.levels is not None:
                if (level := str(right.value)) not in column.levels:
                    raise InputError(
                        f"{name} is never '{level}'. {suggestion(level, column.levels)}"
                    )
                return (column.values == column.levels.index(level)) == isinstance(op, ast.Eq)
        first, second = self._number(left), self._number(right)
        gap = np.subtract(first, second)
        is_tied = np.abs(gap) <= _ROUNDING * np.minimum(np.abs(first), np.abs(second))
        return np.isin(np.where(is_tied, 0, np.sign(gap)), _HOLDS_IF[type(op)])

    def _number(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
                return float(number)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -self._number(operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                first, second = self._number(left), self._number(right)
                if isinstance(op, ast.Div) and np.any(second == 0):
                    raise InputError(
                        f"'{self.text}' divides by {ast.unparse(right)}, which is 0 for some "
                        "subjects. Multiply the other side by it instead."
                    )
                return _ARITHMETIC[type(op)](first, second)
        if not (name := column_named(node, self.quoted)):
            raise self._refusal()
        column = self.lookup(name)
        if column is not None and column.levels is not None:
            raise InputError(f"{name} is a factor. Compare it with a level, as in {name} == 'a'.")
        return np.nan if column is None else column.values
