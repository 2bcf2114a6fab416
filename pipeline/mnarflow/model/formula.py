"""R-style formulas. formulaic reads the syntax; every factor is checked and computed here.

Nothing in a formula is ever run: a call is looked up in an allow-list.
"""

import ast
import itertools
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.limits import MAX_DESIGN_ENTRIES
from mnarflow.core.types import Floats
from mnarflow.data.panel import NO_ARM, Panel
from mnarflow.model.coding import coded_terms
from mnarflow.model.redundancy import Redundancy
from mnarflow.model.splines import NATURAL_SPLINE, spline_column, spline_width

MAX_TERMS = 200
MAX_COLUMNS = 1000
DESIGN_NAMES = ("arm", "visit", "time")
LAG_TERM = "log_prev_rate"
MISSINGNESS_NAMES = ("y", "prev", "change", "n_missed", "subject_effect")
MISSINGNESS_CALLS = ("lag", "missed", "square", "hinge", "below", "high")

_NUMERIC: dict[str, Callable[[Floats], Floats]] = {
    "I": lambda x: x,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "square": np.square,
    "center": lambda x: x - np.mean(x),
    "scale": lambda x: (x - np.mean(x)) / np.std(x, ddof=1),
}
_FACTOR_CALLS = ("C", "factor")
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_CALLS = (*_NUMERIC, *_FACTOR_CALLS, NATURAL_SPLINE, *MISSINGNESS_CALLS)
_SPLINE_COLUMN = "spline column"
HAZARD_NAMES = ("value", "slope")


@dataclass(frozen=True, eq=False)
class Variable:
    """A factor's values by (subject, visit). With `levels` they index those."""

    values: Floats
    levels: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    """`matrix` is (subject, visit, column); `factors[c]` are those that column c multiplies."""

    names: tuple[str, ...]
    matrix: Floats
    factors: tuple[tuple[str, ...], ...]

    def of_columns(self, kept: list[int], matrix: Floats) -> "ModelMatrix":
        names, factors = (self.names[k] for k in kept), (self.factors[k] for k in kept)
        return ModelMatrix(tuple(names), matrix, tuple(factors))


@dataclass(frozen=True, eq=False)
class Formula:
    """`terms` are tuples of factor names, () being the intercept; `factors` are their trees.

    Its design lacks the columns named in `omitted`, and then any that the `redundancy` drops.
    """

    text: str
    terms: tuple[tuple[str, ...], ...]
    factors: Mapping[str, ast.expr]
    omitted: tuple[str, ...] = ()
    redundancy: Redundancy | None = None

    @property
    def names(self) -> list[str]:
        """Every variable named, in order of first use."""
        return list(dict.fromkeys(n for tree in self.factors.values() for n in names_in(tree)))

    @property
    def names_outside_factors(self) -> list[str]:
        """The variables that the formula uses other than in C( )."""
        return [
            name
            for tree in self.factors.values()
            if not (isinstance(tree, ast.Call) and ast.unparse(tree.func) in _FACTOR_CALLS)
            for name in names_in(tree)
        ]

    def variables(self, panel: Panel, given: Mapping[str, Variable]) -> dict[str, Variable]:
        """Each factor's values. Those `given` are not computed."""
        return {
            name: given[name] if name in given else _variable(name, tree, panel)
            for name, tree in self.factors.items()
        }

    def design(self, variables: Mapping[str, Variable], shape: tuple[int, ...]) -> ModelMatrix:
        whole = self.whole_design(variables, shape)
        if self.redundancy is None:
            return whole
        return whole.of_columns(self.redundancy.kept, self.redundancy.reduced(whole.matrix))

    def design_on(self, panel: Panel, given: Mapping[str, Variable] | None = None) -> ModelMatrix:
        return self.design(self.variables(panel, given or {}), panel.y.shape)

    def whole_design(
        self, variables: Mapping[str, Variable], shape: tuple[int, ...]
    ) -> ModelMatrix:
        """The design before its redundant columns are dropped."""
        self._check_size(variables, shape)
        levels = tuple((name, variable.levels) for name, variable in variables.items())
        terms = coded_terms(self.terms, levels)
        names = [name for term in terms for name in term.names]
        factors = [term.factors for term in terms for _ in term.names]
        matrix, first = np.empty((*shape, len(names))), 0
        for term in terms:
            of_term = [variables[name] for name in term.factors]
            block = term.codes[tuple(v.values.astype(int) for v in of_term if v.levels is not None)]
            for number in (v.values for v in of_term if v.levels is None):
                block = block * number[..., None]
            matrix[..., first : first + len(term.names)] = block
            first += len(term.names)
        design = ModelMatrix(tuple(names), matrix, tuple(factors))
        if not self.omitted:
            return design
        kept = [k for k, name in enumerate(names) if name not in self.omitted]
        return design.of_columns(kept, np.ascontiguousarray(matrix[..., kept]))

    def _check_size(self, variables: Mapping[str, Variable], shape: tuple[int, ...]) -> None:
        widths = {name: len(variable.levels or "x") for name, variable in variables.items()}
        # This counts every level, about twice as many as treatment coding keeps.
        columns_at_most = sum(np.prod([float(widths[f]) for f in term]) for term in self.terms)
        if columns_at_most > 2 * MAX_COLUMNS:
            raise InputError(
                f"'{self.text}' has over {MAX_COLUMNS} coefficients, which is the limit. Check "
                "that no factor is an identifier or a number stored as text."
            )
        if columns_at_most * np.prod(shape) > 2 * MAX_DESIGN_ENTRIES:
            raise InputError(
                f"'{self.text}' needs over {MAX_DESIGN_ENTRIES:,} subjects × visits × "
                "coefficients, which is the limit. Use fewer terms, or `time` in place of `visit`."
            )


@lru_cache(maxsize=256)
def parse_formula(text: str) -> Formula:
    import formulaic

    body = text.strip().removeprefix("~")
    bare = re.sub(r"`[^`]*`", "x", body)
    if "~" in bare:
        raise InputError(f"'{text}' has a left side. Write only what follows the ~.")
    if "|" in bare:
        raise InputError(f"'{text}' has a |. Put random effects under the key `random`.")
    if bare.count("*") + bare.count("^") > 14 or re.search(r"\)\s*(\*\*|\^)\s*([5-9]|\d\d)", bare):
        raise InputError(f"'{text}' has too many interactions. Write out those that you need.")
    try:
        parsed: Any = formulaic.Formula(body)
        written = [list(term.factors) for term in parsed]
    except Exception as error:
        reason = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).split("\n")[0]
        raise InputError(
            f"'{text}' is not a formula ({reason}). Write one such as visit * arm + age, with "
            "`backticks` round a name that has spaces."
        ) from None
    if len(written) > MAX_TERMS:
        raise InputError(f"'{text}' has over {MAX_TERMS} terms, which is the limit. Remove some.")
    factors: dict[str, ast.expr] = {}
    terms: list[tuple[str, ...]] = []
    for term in written:
        named = [factor for factor in term if factor.eval_method.value != "literal"]
        if len(named) < len(term) and [factor.expr for factor in term] != ["1"]:
            raise InputError(f"'{text}' has a number as a term. Put arithmetic inside I( ).")
        columns = [_columns(factor.expr, factor.eval_method.value == "lookup") for factor in named]
        for each in columns:
            factors |= each
        terms += itertools.product(*columns)
    return Formula(text, tuple(terms), factors)


def _columns(text: str, is_name: bool) -> dict[str, ast.expr]:
    """A factor's tree by its name. A spline is one factor for each of its columns."""
    tree = ast.Name(text) if is_name else _tree(text)
    if not (isinstance(tree, ast.Call) and (width := spline_width(text, tree))):
        return {text: tree}
    return {
        f"{text}[{k}]": ast.Call(ast.Name(_SPLINE_COLUMN), [ast.Constant(k), *tree.args], [])
        for k in range(1, width + 1)
    }


def dropped_powers(text: str) -> list[tuple[str, str]]:
    """Each power of a single term, such as time^2, with that term. A formula ignores it."""
    from formulaic.parser.algos import tokenize

    tokens = [token.token for token in tokenize(text.strip().removeprefix("~"))]
    found = []
    for k, operator in enumerate(tokens[1:-1], 1):
        term, after = tokens[k - 1], tokens[k + 1]
        if term == ")" and k >= 3 and tokens[k - 3] == "(":
            term = tokens[k - 2]
        is_power = operator in ("^", "**") and after != "1"
        if term != ")" and (is_power or (operator in ("*", ":") and after == term)):
            found.append((f"{term}{operator}{after}", term))
    return found


def columns_named(formulas: Iterable[str | None], reserved: Iterable[str] = ()) -> list[str]:
    """The data columns that these formulas use."""
    not_columns = {*DESIGN_NAMES, *reserved}
    named = (name for text in formulas if text is not None for name in parse_formula(text).names)
    return [name for name in dict.fromkeys(named) if name not in not_columns]


def names_in(tree: ast.expr) -> list[str]:
    if isinstance(tree, ast.Name):
        return [tree.id]
    parts = tree.args if isinstance(tree, ast.Call) else ast.iter_child_nodes(tree)
    return [name for part in parts if isinstance(part, ast.expr) for name in names_in(part)]


def _tree(text: str) -> ast.expr:
    quoted: dict[str, str] = {}

    def hide(match: re.Match[str]) -> str:
        quoted[f"_quoted_{len(quoted)}"] = match[1]
        return f"_quoted_{len(quoted) - 1}"

    source = re.sub(r"`([^`]*)`", hide, text).replace("^", "**")
    try:
        return _allowed(ast.parse(source, mode="eval").body, quoted)
    except (SyntaxError, ValueError, RecursionError):
        raise InputError(
            f"'{text}' is not allowed in a formula, which cannot run code. Use column names, "
            f"arithmetic inside I( ) and these functions: {', '.join(dict.fromkeys(_CALLS))}."
        ) from None


def _allowed(node: ast.expr, quoted: Mapping[str, str]) -> ast.expr:
    """A copy of the tree that has only allowed nodes, with R's dotted names as plain names."""
    match node:
        case ast.Name(id=name):
            return ast.Name(quoted.get(name, name))
        case ast.Attribute(value=value, attr=part) if not part.startswith("_"):
            owner = _allowed(value, quoted)
            if isinstance(owner, ast.Name):
                return ast.Name(f"{owner.id}.{part}")
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
            return ast.Constant(float(number))
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            inside = _allowed(operand, quoted)
            if isinstance(inside, ast.Constant) and isinstance(inside.value, float):
                return ast.Constant(-inside.value)
            return ast.BinOp(ast.Constant(0.0), ast.Sub(), inside)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return ast.BinOp(_allowed(left, quoted), op, _allowed(right, quoted))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in _CALLS:
            return ast.Call(ast.Name(name), [_allowed(a, quoted) for a in arguments], [])
    raise ValueError(ast.dump(node))


def _lookup(name: str, panel: Panel) -> Variable:
    if name == "visit":
        return Variable(np.arange(len(panel.visits), dtype=float)[None], panel.visits)
    if name == "time":
        if panel.cell_times is not None:
            return Variable(panel.cell_times)
        if np.isnan(panel.times).any():
            raise InputError(
                "`time` needs a number for each visit, in one unit, and their labels "
                f"({', '.join(panel.visits[:12])}) do not give that. Use `visit`, or give the "
                "times under data.times."
            )
        return Variable(panel.times[None])
    if name == "arm":
        if panel.arms == (NO_ARM,):
            raise InputError("The formula uses `arm`. Name the arm's column under data.arm.")
        return Variable(panel.arm[:, None].astype(float), panel.arms)
    if name not in panel.covariates:
        raise InputError(
            f"There is no column '{name}'. {suggestion(name, [*panel.covariates, *DESIGN_NAMES])}"
        )
    column = panel.covariates[name]
    values = column.values.reshape(len(panel.subjects), -1)
    if np.isnan(values).any():
        subject = panel.subjects[int(np.argmax(np.isnan(values).any(axis=1)))]
        raise InputError(
            f"'{name}' is unknown for subject {subject}. A covariate is needed at every planned "
            "visit, missed ones too. Fill it in, or leave it out of the formula."
        )
    return Variable(values, column.levels)


def _variable(name: str, tree: ast.expr, panel: Panel) -> Variable:
    match tree:
        case ast.Name(id=column):
            return _lookup(column, panel)
        case ast.Call(func=ast.Name(id=call), args=[ast.Name(id=column)]) if call in _FACTOR_CALLS:
            variable = _lookup(column, panel)
            if variable.levels is not None:
                return variable
            levels, codes = np.unique(variable.values, return_inverse=True)
            return Variable(codes.astype(float), tuple(f"{level:.12g}" for level in levels))
    with np.errstate(all="ignore"):
        values = np.broadcast_to(_numbers(name, tree, panel), panel.y.shape)
    if not np.isfinite(values).all():
        subject = panel.subjects[int(np.argmin(np.isfinite(values).all(axis=1)))]
        raise InputError(f"'{name}' is not a finite number for subject {subject}. Change the term.")
    return Variable(values)


def _numbers(name: str, tree: ast.expr, panel: Panel) -> Any:
    match tree:
        case ast.Constant(value=number):
            return number
        case ast.Name(id=column):
            variable = _lookup(column, panel)
            if variable.levels is None:
                return variable.values
            raise InputError(f"'{name}' does arithmetic on the factor '{column}'. Use a number.")
        case ast.BinOp(left=left, op=op, right=right):
            return _OPERATORS[type(op)](_numbers(name, left, panel), _numbers(name, right, panel))
        case ast.Call(func=ast.Name(id=call), args=[place, time, *stated]) if (
            call == _SPLINE_COLUMN
        ):
            numbers = [ast.literal_eval(each) for each in stated]
            return spline_column(
                ast.literal_eval(place), numbers, _numbers(name, time, panel), panel
            )
        case ast.Call(func=ast.Name(id=call), args=[argument]) if call in _NUMERIC:
            return _NUMERIC[call](_numbers(name, argument, panel))
    raise InputError(
        f"'{name}' cannot be used here. Of a covariate, take {', '.join(_NUMERIC)} or C, each "
        "with one argument; terms of the outcome belong in a missingness model."
    )
