"""Whether whole clusters were randomised, or subjects within centres."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg, special

from mnarflow.core.errors import InputError
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.panel import Panel
from mnarflow.model.families.base import Outcome

_BY_CHANCE = 1e-4
_UNBALANCED = 0.01
_NEARLY_ALL = 0.9


def randomised_clusters(panel: Panel, included: Bools | None = None) -> Ints | None:
    """Each included subject's cluster, or None if subjects were randomised one by one."""
    if panel.design_cluster is None or len(panel.arms) < 2 or not _is_by_cluster(panel):
        return None
    included = np.ones(len(panel.arm), bool) if included is None else included
    cluster = np.unique(panel.design_cluster.values[included], return_inverse=True)[1]
    for k, arm in enumerate(panel.arms):
        sizes = np.bincount(cluster[panel.arm[included] == k], minlength=1)
        if sizes.max() > _NEARLY_ALL * sizes.sum():
            raise InputError(
                f"arm {arm} lies in one cluster, or nearly so, and its effect cannot be told from "
                "that cluster's. No analysis of completed data can give it an interval."
            )
    return cluster


def centre_columns(panel: Panel) -> Floats:
    """An indicator (subject, centre) of each centre within which subjects were randomised."""
    if panel.design_cluster is None or len(panel.arms) < 2 or _is_by_cluster(panel):
        return np.zeros((len(panel.arm), 0))
    centre = panel.design_cluster.values
    return (centre[:, None] == np.unique(centre)[1:]) * 1.0


def stratum_columns(panel: Panel) -> Floats:
    """An indicator (subject, column) of each later level of each column of `data.strata`."""
    factors = [column.values for column in (panel.strata or {}).values()]
    indicators = [values[:, None] == np.unique(values)[1:] for values in factors]
    return np.hstack([np.zeros((len(panel.arm), 0)), *indicators])


def lacking_strata(outcome: Outcome) -> list[str]:
    """The columns of `data.strata` for which the model has neither terms nor cluster effects."""
    panel = outcome.panel
    terms = [np.ones((len(panel.arm), 1)), outcome.baseline_design(len(panel.visits) - 1, 0)]
    if outcome.cluster_first >= 0:
        terms.append(centre_columns(panel))
    return [
        name
        for name, column in (panel.strata or {}).items()
        if not _spans(np.hstack(terms), stratum_columns(replace(panel, strata={name: column})))
    ]


def is_stratum_uneven(panel: Panel, name: str) -> bool:
    """Whether the arms' shares differ between its levels by more than chance would make them."""
    return is_uneven(pd.crosstab((panel.strata or {})[name].codes, panel.arm).to_numpy(float))


def ignored_clusters(outcome: Outcome) -> str | None:
    """Why a model without cluster effects misleads on this trial, if it does."""
    panel = outcome.panel
    if panel.design_cluster is None or outcome.cluster_first >= 0 or len(panel.arms) < 2:
        return None
    if _is_by_cluster(panel):
        return "whole clusters were randomised, so its intervals are too narrow"
    terms = outcome.baseline_design(len(panel.visits) - 1, 0)
    if allocate_unevenly(panel) and not has_centres(panel, terms):
        return "the arms' shares differ between centres, so it confounds the arms with the centres"
    return None


def has_centres(panel: Panel, terms: Floats) -> bool:
    """Whether these terms (subject, column) give each centre an effect, under whatever name."""
    return _spans(terms, centre_columns(panel))


def _spans(terms: Floats, columns: Floats) -> bool:
    return bool(np.abs(columns - terms @ np.linalg.lstsq(terms, columns)[0]).max(initial=0) <= 1e-6)


def ignores_centres_by_design(panel: Panel) -> bool:
    """Whether the stated strata leave out the centres, whose shares then differ by chance alone."""
    if panel.strata is None or panel.design_cluster is None:
        return False
    centre = np.unique(panel.design_cluster.values, return_inverse=True)[1]
    return len(set(zip(panel.stratum, centre, strict=True))) > panel.stratum.max() + 1


def allocate_unevenly(panel: Panel) -> bool:
    """Whether the arms' shares differ between the centres by more than chance would make them."""
    if ignores_centres_by_design(panel):  # Only the plainest evidence overrules what is stated.
        return _chance_of(_allocation(panel)) < _BY_CHANCE
    return is_uneven(_allocation(panel))


def is_uneven(counts: Floats) -> bool:
    """Whether counts of subjects (centre, arm) are more uneven than chance would make them."""
    return _chance_of(counts) < _UNBALANCED


def arms_are_unbalanced(panel: Panel, covariates: Floats) -> bool:
    """Whether covariates (subject, column) differ between the arms by more than chance would.

    The statistic is n times Pillai's trace, which for one factor is Pearson's χ².
    """
    in_arm = np.eye(len(panel.arms))[panel.arm]
    spread = covariates.std(axis=0)
    varies = spread > 1e-10 * np.abs(covariates).max(axis=0)
    if len(panel.arms) < 2 or not varies.any():
        return False
    basis = linalg.orth((covariates - covariates.mean(axis=0))[:, varies] / spread[varies])
    chi_square = panel.arm.size * ((basis.T @ in_arm) ** 2 / in_arm.sum(axis=0)).sum()
    df = basis.shape[1] * (len(panel.arms) - 1)
    return bool(special.chdtrc(df, chi_square) < _UNBALANCED)


def _is_by_cluster(panel: Panel) -> bool:
    """Whether whole clusters were randomised: as stated, or else judged from their arms' shares."""
    if panel.randomised is not None:
        return panel.randomised == "clusters"
    counts = _allocation(panel)
    if (counts > 0).sum(axis=1).max() == 1:
        return True
    sizes = counts.sum(axis=1)
    has_one_arm = counts.max(axis=1) >= _NEARLY_ALL * sizes
    return bool(_chance_of(counts) <= _BY_CHANCE and sizes[has_one_arm].sum() > sizes.sum() / 2)


def _allocation(panel: Panel) -> Floats:
    """The numbers of subjects, (cluster, arm)."""
    assert panel.design_cluster is not None
    cluster = np.unique(panel.design_cluster.values, return_inverse=True)[1]
    counts = np.zeros((cluster.max() + 1, len(panel.arms)))
    np.add.at(counts, (cluster, panel.arm), 1)
    return counts


def _chance_of(counts: Floats) -> float:
    """The chance of so uneven an allocation if all clusters had the same ratio, by the χ² test."""
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    chi_square = ((counts - expected) ** 2 / np.maximum(expected, 1e-300)).sum()
    return float(special.chdtrc(max((len(counts) - 1) * (counts.shape[1] - 1), 1), chi_square))


def size_bears_on_outcome(panel: Panel) -> bool:
    """Whether, in some arm, the mean of the clusters' means is far from that of their subjects.

    Far is over two standard errors, both of that gap and of the arm's mean.
    """
    assert panel.cluster is not None
    exposure = panel.observed * (1.0 if panel.exposure is None else np.nan_to_num(panel.exposure))
    totals, times = np.nansum(panel.y, axis=1), exposure.sum(axis=1)
    for arm in range(len(panel.arms)):
        seen = (panel.arm == arm) & (times > 0)
        _, cluster, sizes = np.unique(
            panel.cluster.codes[seen], return_inverse=True, return_counts=True
        )
        if seen.sum() <= sizes.size:
            continue
        total, time = totals[seen], times[seen]
        means = np.bincount(cluster, total) / np.bincount(cluster, time)
        residuals = (total - means[cluster] * time) / time.mean()
        variance = residuals @ residuals / (seen.sum() - sizes.size)
        shifts = 1 / sizes.size - sizes / sizes.sum()
        error = np.sqrt(variance * max((shifts**2 / sizes).sum(), 1 / sizes.sum()))
        if abs(shifts @ means) > 2 * error + 1e-9 * np.abs(means).max():
            return True
    return False
