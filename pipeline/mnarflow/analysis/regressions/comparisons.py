"""The rows of a contrast that is not one of the arms' means."""

import numpy as np

from mnarflow.analysis.estimands.question import Quantity, Question
from mnarflow.core.measures import INTERACTION, Contrast


class Comparisons:
    """Each contrast of arms in each subgroup and, of the question's own measure, the interactions.

    `weights` are (comparison, cell), and `mixing` (quantity, comparison) makes the quantities from
    the comparisons. `by_cell` (quantity, cell) does both.
    """

    def __init__(self, question: Question, measure: Contrast) -> None:
        labels, subgroups = list(question.contrasts), question.subgroups
        by_arm = np.array(list(question.contrasts.values())).reshape(-1, len(question.arms))
        groups = np.eye(len(subgroups))
        self.weights = np.kron(groups, by_arm)
        self.quantities = [
            Quantity(measure, label, subgroup) for subgroup in subgroups for label in labels
        ]
        if question.criteria.measure == measure.name:
            self.quantities += [
                Quantity(INTERACTION, label, subgroup)
                for subgroup in subgroups[1:]
                for label in labels
            ]
            groups = np.vstack([groups, groups[1:] - groups[0]])
        self.mixing = np.kron(groups, np.eye(len(labels)))
        self.by_cell = self.mixing @ self.weights
