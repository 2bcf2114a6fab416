"""One model on one set of subjects, made ready for the likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mnarflow.core.types import Floats
from mnarflow.inference.reml.covariance import Covariance, Grouped
from mnarflow.inference.reml.patterns import Block, make_blocks
from mnarflow.inference.reml.standardise import Standardised, standardise
from mnarflow.inference.reml.structures import Unstructured, make_structure
from mnarflow.model.likelihood.protocol import Cells


@dataclass(frozen=True)
class Labels:
    """The words for parameters' names and for reasons. Those left out are numbers from 1."""

    visits: Sequence[str] = ()
    columns: Sequence[str] = ()
    groups: Sequence[str] = ()
    random_terms: Sequence[str] = ()
    random_groups: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Problem:
    cells: Cells
    times: Floats
    labels: Labels
    data: Standardised
    blocks: list[Block]
    covariance: Covariance


def make_problem(cells: Cells, covariance: str, times: Floats, labels: Labels) -> Problem:
    if (cells.cluster >= 0).any():
        raise ValueError("REML does not fit cluster effects.")
    if len(times) != cells.y.shape[1]:
        raise ValueError("REML needs one time for each visit.")
    visits = _or_numbers(labels.visits, cells.y.shape[1])
    terms = _or_numbers(labels.random_terms, cells.loadings.shape[2], "term ")
    structure = make_structure(covariance, visits, times)
    data = standardise(cells, _or_numbers(labels.columns, cells.design.shape[2], "column "), terms)
    groups = _or_numbers(labels.groups, cells.residual.max() + 1)
    residual = Grouped.of(structure, cells.residual, groups, first=0)
    random = None
    if terms:
        groups = _or_numbers(labels.random_groups, cells.random.max() + 1)
        random = Grouped.of(Unstructured(terms), cells.random, groups, len(residual.names()))
    blocks = make_blocks(cells, data)
    return Problem(cells, times, labels, data, blocks, Covariance(residual, random, data))


def _or_numbers(labels: Sequence[str], count: int, prefix: str = "") -> list[str]:
    if 0 < len(labels) < count:
        raise ValueError(f"REML needs {count} labels, not only {', '.join(labels)}.")
    return list(labels) or [f"{prefix}{k + 1}" for k in range(count)]


def starting_values(problem: Problem, correlation: float | None = None) -> Floats:
    """θ from the residuals of least squares: their variances, and adjacent visits' correlation.

    Any random effects take half of that correlation. One that is given is all the residuals'.
    """
    seen, residuals = problem.data.seen, problem.data.columns[..., -1]
    # A little weight on the overall variance, which is 1, keeps a sparse visit's positive.
    variances = ((residuals**2).sum(axis=0) + 0.01) / (seen.sum(axis=0) + 0.01)
    scores = residuals / np.sqrt(variances)
    pairs = max((seen[:, 1:] & seen[:, :-1]).sum(), 1)
    adjacent = float(np.clip((scores[:, 1:] * scores[:, :-1]).sum() / pairs, 0.2, 0.9))
    residual, random = problem.covariance.residual, problem.covariance.random
    theta = np.zeros(len(problem.covariance.names))
    if random:
        adjacent /= 2
        terms = problem.data.loadings.shape[2]
        for places in random.places.values():
            theta[places] = random.structure.start(np.full(terms, adjacent / terms), 0.0)
        variances = variances * (1 - adjacent)
    for places in residual.places.values():
        theta[places] = residual.structure.start(variances, correlation or adjacent)
    return theta
