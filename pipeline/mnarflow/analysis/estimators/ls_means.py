"""The rows of a design that give each arm's least-squares mean."""

import itertools
import math

import numpy as np

from mnarflow.analysis.estimands.question import Question
from mnarflow.core.errors import Unanswerable
from mnarflow.core.types import Floats
from mnarflow.model.families.base import Outcome
from mnarflow.model.formula import DESIGN_NAMES, Variable, names_in

_MOST_COMBINATIONS = 20_000


def cell_rows(outcome: Outcome, question: Question, weights: str) -> tuple[Floats, Floats]:
    """The rows (cell, column), and their parts (cell, direction) that cannot be estimated.

    `weights` is `standardised` or `sas`.
    """
    rows, by_visit, outcome = [], list(question.weights.values()), outcome.at_times(question.times)
    for group, arm in np.ndindex(len(question.subgroups), len(question.arms)):
        subjects = question.group == group
        if weights == "sas":
            mean_design = _as_in_sas(outcome, arm, question.spec.by, int(np.argmax(subjects)))
        else:
            mean_design = (
                outcome.for_subgroup(subjects).standard_population(arm).design.mean(axis=0)
            )
        rows.append(by_visit @ mean_design[question.visits])
    matrix, redundancy = np.array(rows), outcome.formula.redundancy
    if weights == "sas" and redundancy is not None:
        return redundancy.reduced(matrix), redundancy.unknown(matrix)
    return matrix, np.zeros((len(rows), 0))


def _as_in_sas(outcome: Outcome, arm: int, by: str | None, member: int) -> Floats:
    """(visit, column), with the redundant columns. A factor's levels in the records count alike.

    Each term's product of numbers is at its mean over the records, and not at the product of
    their means. The covariate `by` is held at its value for the subject `member`.
    """
    panel, formula = outcome.panel, outcome.formula
    variables, levels, numbers = formula.variables(panel, {}), {}, {}
    for name, variable in variables.items():
        named, values = set(names_in(formula.factors[name])), variable.values
        if "arm" in named:
            values = np.full((1, 1), float(arm))
        elif named == {by}:
            values = values[member, None]
        elif not named <= set(DESIGN_NAMES):
            recorded = outcome.as_measured.panel.observed
            in_records = np.broadcast_to(values, recorded.shape)[recorded]
            if variable.levels is None:
                numbers[name], values = in_records, np.ones((1, 1))
            else:
                levels[name] = np.unique(in_records)
        variables[name] = Variable(values[:1], variable.levels)
    if math.prod(map(len, levels.values())) > _MOST_COMBINATIONS:
        raise Unanswerable("its factors have too many combinations for `weights: sas`")
    grid = np.array(list(itertools.product(*levels.values())), float)
    for name, column in zip(levels, grid.T, strict=True):
        variables[name] = Variable(column[:, None], variables[name].levels)
    design = formula.whole_design(variables, (len(grid), len(panel.visits)))
    products = [
        np.mean(np.prod([numbers[name] for name in factors if name in numbers], axis=0))
        for factors in design.factors
    ]
    return design.matrix.mean(axis=0) * products
