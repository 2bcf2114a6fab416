"""A `where`: a condition that is parsed against an allow-list and never run."""

import ast
import copy
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.core.errors import InputError
from mnarflow.core.types import Floats
from mnarflow.data.tables.table import Table

UNKNOWN = 0.5
_ORDER = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_TOKEN = re.compile(
    r"""("[^"]*"|'[^']*')|`([^`]*)`|(&&?|\|\|?|(?<![=!<>])=(?!=)|\b(?:AND|OR|NOT|IN)\b)"""
)
_WORDS = {"&": " and ", "|": " or ", "=": "=="}


def parse_condition(text: str) -> tuple[ast.expr, dict[str, str]] | None:
    """A condition's tree, and the stand-ins for names in backticks. None if it is unreadable."""
    quoted: dict[str, str] = {}

    def rewrite(match: re.Match[str]) -> str:
        if match[2] is not None:
            quoted[f"_quoted_{len(quoted)}"] = match[2]
            return f"_quoted_{len(quoted) - 1}"
        return match[1] or _WORDS.get(match[3][0], match[3].lower())

    try:
        return ast.parse(_TOKEN.sub(rewrite, text).strip(), mode="eval").body, quoted
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def column_named(node: ast.expr, quoted: dict[str, str]) -> str | None:
    """The column that a node names, if any. R's dotted names count as names."""
    is_name = isinstance(node, ast.Name | ast.Attribute)
    if is_name and re.fullmatch(r"\w+(\.[^\W_]\w*)*", name := ast.unparse(node)):
        return quoted.get(name, name)
    return None


class RowFilter:
    def __init__(self, text: str, key: str = "data.where") -> None:
        self.text, self.key = text, key
        if (parsed := parse_condition(text)) is None:
            raise self._refusal()
        self.tree, self.quoted = parsed
        self.columns = self._columns(self.tree)

    def _columns(self, node: ast.expr) -> list[str]:
        named: list[str] = []
        self._truth(node, named.append)
        return list(dict.fromkeys(named))

    def parts(self) -> list["RowFilter"]:
        """The conditions that `and` joins."""
        nodes, parts = [self.tree], []
        while nodes:
            node = nodes.pop(0)
            if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
                nodes = node.values + nodes
            else:
                parts.append(part := copy.copy(self))
                part.tree, part.columns = node, self._columns(node)
        return parts

    def words_sought(self) -> list[tuple[str, str]]:
        return [(name, value) for name, value in self.values_sought() if isinstance(value, str)]

    def values_sought(self) -> list[tuple[str, str | float]]:
        """Each column that the condition tests for being a text or a number, with that value."""
        pairs = []
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Compare) and not any(type(op) in _ORDER for op in node.ops):
                sides = [node.left, *node.comparators]
                parts = [part for side in sides for part in getattr(side, "elts", [side])]
                values = [self._operand(part, lambda name: None) for part in parts]
                values = [value.strip() if isinstance(value, str) else value for value in values]
                given = [value for value in values if value not in (None, "")]
                pairs += [(name, value) for name in self._columns(node) for value in given]
        return pairs

    def _refusal(self) -> InputError:
        return InputError(
            f"{self.key}: '{self.text}' is not allowed, since a condition cannot run code. Compare "
            'columns with values, as in "EFFFL == \'Y\' and AGE >= 18" or "SITE in [1, 2]".'
        )

    def truth(self, table: Table) -> Floats:
        """1 where a row meets it, 0 where not, and `UNKNOWN` where it lacks a needed column."""

        def lookup(name: str) -> tuple[Table, str] | None:
            return (table, column) if (column := table.find(name)) else None

        return np.zeros(len(table)) + self._truth(self.tree, lookup)

    def _truth(self, node: ast.expr, lookup: Callable[[str], Any]) -> Any:
        match node:
            case ast.BoolOp(op=op, values=parts):
                each = np.broadcast_arrays(*(self._truth(part, lookup) for part in parts))
                return np.min(each, axis=0) if isinstance(op, ast.And) else np.max(each, axis=0)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return 1 - self._truth(operand, lookup)
            case ast.Compare(left=left, ops=ops, comparators=rest):
                pairs = zip([left, *rest], ops, rest, strict=False)
                each = np.broadcast_arrays(*(self._compare(*pair, lookup) for pair in pairs))
                return np.min(each, axis=0)
        raise self._refusal()

    def _compare(
        self, left: ast.expr, op: ast.cmpop, right: ast.expr, lookup: Callable[[str], Any]
    ) -> Any:
        if isinstance(op, ast.NotEq | ast.NotIn):
            opposite = ast.Eq() if isinstance(op, ast.NotEq) else ast.In()
            return 1 - self._compare(left, opposite, right, lookup)
        if isinstance(op, ast.In):
            listed = right.elts if isinstance(right, ast.List | ast.Tuple) else []
            each = [self._compare(left, ast.Eq(), option, lookup) for option in listed or [right]]
            return np.max(each, axis=0)
        if not isinstance(op, ast.Eq) and type(op) not in _ORDER:
            raise self._refusal()
        sides = [self._operand(side, lookup) for side in (left, right)]
        if None in sides:
            return UNKNOWN
        by_text = isinstance(op, ast.Eq) and not any(isinstance(side, float) for side in sides)
        if by_text:
            (first, these), (second, those) = (_folded(side, sides) for side in sides)
            alike = pd.factorize(np.array([*these, *those], object))[0]
            is_equal = alike[: len(these)][first] == alike[len(these) :][second]
            return np.asarray(is_equal, dtype=float)
        if any(isinstance(side, str) for side in sides):
            raise InputError(
                f"{self.key}: in '{self.text}', < and > need numbers. Use == or in for text."
            )
        first, second = (
            side if isinstance(side, float) else side[0].numbers(side[1]) for side in sides
        )
        return np.asarray(_ORDER.get(type(op), operator.eq)(first, second), dtype=float)

    def _operand(self, node: ast.expr, lookup: Callable[[str], Any]) -> Any:
        match node:
            case ast.Constant(value=str() | bool() as text):
                return str(text)
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
                return float(number)
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float())):
                return -self._operand(node.operand, lookup)
        if name := column_named(node, self.quoted):
            return lookup(name)
        raise self._refusal()


def _folded(side: Any, sides: list[Any]) -> tuple[Any, list[str]]:
    """Positions among texts in one letter case. A missing value is '', and a code is its label."""
    if isinstance(side, str):
        labels = [other[0].labels.get(other[1], {}) for other in sides if isinstance(other, tuple)]
        return 0, [(labels[0] if labels else {}).get(side, side).strip().casefold()]
    # A cell that reads NA is matched by 'NA', and by '' unless NA is known to be a level.
    table = side[0].with_levels({side[1]: [other for other in sides if isinstance(other, str)]})
    codes, texts = table.coded(side[1])
    return codes, [*map(str.casefold, texts), ""]
