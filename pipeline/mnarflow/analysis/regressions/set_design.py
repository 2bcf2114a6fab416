"""The design of a completed set's regression, which targets the model's own marginal contrast."""

import numpy as np

from mnarflow.core.arrays import aliased_columns
from mnarflow.core.types import Floats, Ints
from mnarflow.model.clusters import centre_columns, stratum_columns
from mnarflow.model.families.base import Outcome


def covariates_by_arm(
    outcome: Outcome, visits: list[int], stated: Floats | None, keeps_interactions: bool = False
) -> Floats:
    """(arm, subject, column): each subject's covariates, had they been in each arm.

    They are the model's, with its arm × covariate terms, unless some are `stated`. The centres and
    strata are part of the trial's design, and are always there.
    """
    panel, arms = outcome.panel, range(len(outcome.panel.arms))
    of_model = np.stack(
        [np.hstack([outcome.baseline_design(visit, arm) for visit in visits]) for arm in arms]
    )
    by_arm, common = of_model, [centre_columns(panel), stratum_columns(panel)]
    if stated is not None:
        common.insert(0, stated)
        interacts = np.ptp(of_model - of_model[0], axis=1).any(axis=0) & keeps_interactions
        by_arm = of_model[..., interacts]
        if interacts.any():  # An interaction needs its main effect.
            common.append(by_arm.sum(axis=0))
    elif outcome.spec.constrained and visits != [0]:
        # The mean may stand in for a missing baseline, as the arms were randomised after it.
        first = outcome.scale.steadied(panel.y[:, :1])
        common.insert(0, np.where(np.isnan(first), np.nanmean(first), first))
    return np.concatenate([by_arm, np.stack([np.hstack(common)] * len(arms))], axis=2)


def design_by_cell(cell: Ints, cells: int, covariates: Floats) -> Floats:
    """(cell, subject, term): the design, had every subject been in each cell's arm.

    It has a column for each cell, and then the covariates that add to those, centred and scaled.
    """
    arms, subjects = len(covariates), np.arange(cell.size)
    actual = covariates[cell % arms, subjects]
    spread = actual.std(axis=0)
    varies = spread > 1e-10 * np.abs(actual).max(axis=0, initial=0)
    scaled = (covariates - actual.mean(axis=0))[..., varies] / spread[varies]
    as_randomised = np.column_stack([np.eye(cells)[cell], scaled[cell % arms, subjects]])
    aliased = [k - cells for k in aliased_columns(as_randomised) if k >= cells]
    scaled = np.delete(scaled, aliased, axis=2)
    indicators = np.broadcast_to(np.eye(cells)[:, None], (cells, cell.size, cells))
    return np.concatenate([indicators, scaled[np.arange(cells) % arms]], axis=2)
