"""Scores of the missingness model given completed data: DIC_C and DIC_8 (Mason et al. 2012)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mnarflow.core.newton import logistic, maximise
from mnarflow.core.thresholds import NO_EVIDENCE
from mnarflow.core.types import Floats
from mnarflow.inference.diagnostics import mean_error
from mnarflow.model.joint import JointModel
from mnarflow.model.missingness.rows import Rows, sum_by
from mnarflow.scoring.skewness import completed_rows, count_skewed, skewness
from mnarflow.scoring.table import Score, dic

VARIANTS = ("standard_mean", "standard_median", "link_mean", "link_median")
_REFITS = 60
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class JointDraws:
    """Joint draws of the `values` and of the unobserved value in each latent entry of `rows`."""

    rows: Rows
    values: Floats
    unobserved: Floats

    @classmethod
    def draw(
        cls, model: JointModel, values: Floats, level: int, rng: np.random.Generator
    ) -> "JointDraws":
        subjects = np.flatnonzero(model.rows.used.any(axis=1))
        if not subjects.size:
            return cls(model.rows, values, np.zeros((len(values), 0)))
        entries = model.rows.latent
        place = np.searchsorted(subjects, model.rows.subject[entries.row])
        pieces = model.completions(values, rng, level, subjects)
        unobserved = [piece.slots[:, place, entries.slot] for _, piece in pieces]
        return cls(model.rows, values, np.concatenate(unobserved))

    def signed_predictor(
        self, values: Floats, unobserved: Floats, rows: slice = slice(None)
    ) -> Floats:
        """Each row's predictor times its sign, (draw, row), for a run of rows."""
        first, last, _ = rows.indices(self.rows.sign.size)
        within = slice(*self.rows.entry_start[[first, last]])
        entries = self.rows.latent.take(within)
        terms = entries.terms(unobserved[:, within])
        latent = sum_by(terms * values[:, entries.coefficient], entries.row - first, last - first)
        return self.rows.sign[rows] * ((self.rows.known[rows] @ values.T).T + latent)


class Conditional(NamedTuple):
    """`by_subject` is log f(m | y, θ) by (draw, subject). `skewness` has rows of that table."""

    scores: list[Score]
    by_subject: Floats
    skewness: list[dict[str, Any]]


def conditional_dics(deviance: Floats, plugged: Mapping[str, float], chains: int) -> list[Score]:
    """DIC_C in each of its `VARIANTS`, from each draw's deviance and that at each plug-in."""
    dbar, mcse = float(deviance.mean()), 2 * mean_error(deviance.reshape(chains, -1))
    scores = [dic("dic_c", name, dbar, float(plugged[name]), mcse) for name in VARIANTS]
    if np.ptp(list(plugged.values())) > NO_EVIDENCE:
        for score in scores:
            score.warn("plug-ins disagree")
    return scores


def score_completed(model: JointModel, completed: JointDraws, chains: int) -> Conditional:
    """DIC_C under four plug-ins, and DIC_8."""
    rows, values, unobserved = completed.rows, completed.values, completed.unobserved
    by_subject = np.zeros((len(values), rows.shape[0]))
    plugged, link_skewness = {"link_mean": 0.0, "link_median": 0.0}, np.zeros(rows.sign.size)
    step = max(_CELLS_AT_ONCE // len(values), 1)
    for some in (slice(at, at + step) for at in range(0, rows.sign.size, step)):
        eta = completed.signed_predictor(values, unobserved, some)
        by_subject += sum_by(special.log_expit(eta), rows.subject[some], rows.shape[0])
        plugged["link_mean"] += _deviance(eta.mean(axis=0))
        plugged["link_median"] += _deviance(np.median(eta, axis=0))
        link_skewness[some] = skewness(eta)
    for name, centre in (("standard_mean", np.mean), ("standard_median", np.median)):
        theta, filled = (centre(draws, axis=0, keepdims=True) for draws in (values, unobserved))
        plugged[name] = _deviance(completed.signed_predictor(theta, filled))
    deviance = -2 * by_subject.sum(axis=1)
    scores = conditional_dics(deviance, plugged, chains)
    dbar, mcse = scores[0].dbar, scores[0].mcse
    free = [c.position for part in model.missingness.parts for c in part.coefficients]
    free = [position for position in free if not model.parameters.all[position].is_fixed]
    value_skewness = skewness(unobserved)
    skewed = {
        "standard_mean": count_skewed(skewness(values[:, free]))
        or count_skewed(value_skewness) > 0.05 * unobserved.shape[1],
        "link_mean": count_skewed(link_skewness) > 0.05 * rows.sign.size,
    }
    for score in scores:
        if skewed.get(score.variant):
            score.warn("skewed plug-in")
    refits = np.unique(np.linspace(0, len(values) - 1, _REFITS).astype(int))
    gains = deviance[refits] - _least_deviances(completed, refits, free)
    error = np.hypot(mcse / 2, gains.std() / np.sqrt(gains.size))
    scores.append(dic("dic_8", "partial", dbar, dbar - float(gains.mean()), float(error)))
    summaries = completed_rows(rows, value_skewness, link_skewness, len(values))
    return Conditional(scores, by_subject, summaries)


def _deviance(signed_predictor: Floats) -> float:
    return -2 * float(special.log_expit(signed_predictor).sum())


def _least_deviances(completed: JointDraws, draws: np.ndarray, free: list[int]) -> Floats:
    """The deviance at the logistic regression's maximum, on each of these completed data sets."""
    rows, entries = completed.rows, completed.rows.latent
    column = np.full(completed.values.shape[1], len(free))
    column[free] = np.arange(len(free))
    known, least = rows.known[:, free].toarray(), []
    for k in draws if entries.row.size else draws[:1]:
        design = np.pad(known, ((0, 0), (0, 1)))
        terms = entries.terms(completed.unobserved[k])
        np.add.at(design, (entries.row, column[entries.coefficient]), terms)
        design = design[:, :-1] * rows.sign[:, None]
        design /= np.maximum(np.abs(design).max(axis=0, initial=0), 1e-300)
        values, unobserved = completed.values[k, None], completed.unobserved[k, None]
        eta = completed.signed_predictor(values, unobserved)[0]
        (move,), _ = maximise(logistic(design, eta), np.zeros((1, len(free))), gain=0.005)
        least.append(_deviance(eta + design @ move))
    return np.array(least)
