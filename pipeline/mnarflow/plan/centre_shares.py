"""Keep a model with random centres to the comparison within centres.

Random centres also let the arms be compared between centres. That is confounded if the centres that
treat more of their subjects differ in outcome. With each centre's share of an arm in the mean, the
share takes up that comparison.
"""

import ast
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from mnarflow.config.spec import OutcomeSpec
from mnarflow.core.arrays import aliased_columns
from mnarflow.core.sandwich import ClusterSandwich
from mnarflow.core.types import Floats, Ints
from mnarflow.data.panel import Column, Panel
from mnarflow.model.clusters import (
    allocate_unevenly,
    centre_columns,
    has_centres,
    ignores_centres_by_design,
)
from mnarflow.model.formula import LAG_TERM, Variable, names_in, parse_formula

SHARE = "centre_share"
_BY_CHANCE = 0.01


def confounding_shares(panel: Panel) -> dict[str, Column]:
    """Each treated arm's share of each subject's centre, if the shares may confound the arms."""
    if panel.cluster is None or not centre_columns(panel).size:
        return {}
    centre = np.unique(panel.cluster.values, return_inverse=True)[1]
    treated = np.eye(len(panel.arms))[panel.arm, 1:]
    shares = np.column_stack([np.bincount(centre, arm) / np.bincount(centre) for arm in treated.T])
    design = np.column_stack([np.ones(centre.size), treated, shares[centre]])
    design = np.delete(design, aliased_columns(design), axis=1)
    shares = design[:, len(panel.arms) :]
    if not shares.size:
        return {}
    is_suspect = not ignores_centres_by_design(panel) and _predict_outcome(design, centre, panel)
    if not (is_suspect or allocate_unevenly(panel)):
        return {}
    if shares.shape[1] == 1:
        return {SHARE: Column(shares[:, 0])}
    return {f"{SHARE}_{k}": Column(share) for k, share in enumerate(shares.T, 1)}


def with_shares(spec: OutcomeSpec, panel: Panel, shares: Collection[str]) -> OutcomeSpec:
    """With the shares' terms in its mean, less the columns that add nothing to its own."""
    stated, formula = parse_formula(spec.mean), parse_formula(_with_twins(spec.mean, shares))
    lag = {LAG_TERM: Variable(np.nan_to_num(panel.y))}
    design = formula.design(formula.variables(panel, lag), panel.y.shape)
    is_added = np.array([set(factors) not in map(set, stated.terms) for factors in design.factors])
    if not (spec.cluster_effects or has_centres(panel, design.matrix[:, -1, ~is_added])):
        return spec  # It ignores the centres, and is refused or cautioned for that.
    order = np.argsort(is_added, kind="stable")
    idle = order[aliased_columns(design.matrix[panel.observed][:, order])]
    omitted = tuple(design.names[k] for k in sorted(idle) if is_added[k])
    if len(omitted) == is_added.sum():
        return spec
    return replace(spec, mean=formula.text, omitted=omitted)


def _with_twins(mean: str, shares: Collection[str]) -> str:
    """The mean with a twin of each term that has the arm, as visit:arm needs one by visit."""
    formula, twins = parse_formula(mean), []
    written = {
        name: f"`{name}`" if isinstance(tree, ast.Name) and not name.isidentifier() else name
        for name, tree in formula.factors.items()
    }
    for term in formula.terms:
        others = [written[name] for name in term if "arm" not in names_in(formula.factors[name])]
        if len(others) < len(term):
            twins += [":".join([*others, share]) for share in shares]
    return " + ".join([mean, *twins])


def _predict_outcome(design: Floats, centre: Ints, panel: Panel) -> bool:
    """Whether a share predicts the subjects' last outcomes, beside the arms.

    Small centres need this test, as their counts cannot show that they allocate unevenly.
    """
    seen = panel.observed.any(axis=1)
    y, design, centre = pd.DataFrame(panel.y[seen]), design[seen], centre[seen]
    last = (y - y.mean()).ffill(axis=1).iloc[:, -1].to_numpy()
    bread = np.linalg.pinv(design.T @ design)
    coefficients = bread @ design.T @ last
    information = np.zeros((centre.max() + 1, *bread.shape))
    scores = np.zeros(information.shape[:2])
    np.add.at(information, centre, design[:, :, None] * design[:, None])
    np.add.at(scores, centre, design * (last - design @ coefficients)[:, None])
    sandwich = ClusterSandwich(information)
    variances = np.diag(bread @ sandwich.meat(scores[:, None])[0] @ bread)
    of_shares = range(len(panel.arms), len(bread))
    for k in of_shares:
        critical = special.stdtrit(
            sandwich.df(np.eye(len(bread))[k]), _BY_CHANCE / 2 / len(of_shares)
        )
        if coefficients[k] ** 2 > critical**2 * variances[k] > 0:
            return True
    return False
