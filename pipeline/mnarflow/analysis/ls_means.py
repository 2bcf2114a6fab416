"""The rows of a design that give each arm's least-squares mean."""

import itertools
import math

import numpy as np

from mnarflow.analysis.question import Question, Unanswerable
from mnarflow.core.types import Floats
from mnarflow.model.families.base import Outcome
from mnarflow.model.formula import DESIGN_NAMES, Variable, names_in

_MOST_COMBINATIONS = 20_000


def cell_rows(outcome: Outcome, question: Question, weights: str) -> Floats:
    """(cell, column). `weights` is `standardised` or `sas`."""
    rows = []
    for group in range(len(question.subgroups)):
        own = outcome.for_subgroup(question.group == group)
        for arm in range(len(question.arms)):
            if weights == "sas":
                by_visit = _as_in_sas(
                    outcome, arm, question.spec.by, int(np.argmax(question.group == group))
                )
            else:
                by_visit = own.standard_population(arm).design.mean(axis=0)
            rows.append(list(question.weights.values()) @ by_visit[question.visits])
    return np.array(rows)


def _as_in_sas(outcome: Outcome, arm: int, by: str | None, member: int) -> Floats:
    """(visit, column): a number at its mean over the records used, and a factor's levels alike.

    The covariate `by` is held at its value for the subject `member`.
    """
    panel, formula = outcome.panel, outcome.formula
    variables, factors = formula.variables(panel, {}), []
    for name, variable in variables.items():
        named, values = set(names_in(formula.factors[name])), variable.values
        if "arm" in named:
            values = np.full((1, 1), float(arm))
        elif named == {by}:
            values = values[member, None]
        elif variable.levels is not None and not named <= set(DESIGN_NAMES):
            factors.append(name)
        elif not named <= set(DESIGN_NAMES):
            values = np.broadcast_to(values, panel.y.shape)[panel.observed].mean().reshape(1, 1)
        variables[name] = Variable(values[:1], variable.levels)
    levels = [range(len(variables[name].levels or ())) for name in factors]
    if math.prod(map(len, levels)) > _MOST_COMBINATIONS:
        raise Unanswerable("its factors have too many combinations for `weights: sas`")
    grid = np.array(list(itertools.product(*levels)), float)
    for name, column in zip(factors, grid.T, strict=True):
        variables[name] = Variable(column[:, None], variables[name].levels)
    return formula.design(variables, (len(grid), len(panel.visits))).matrix.mean(axis=0)
