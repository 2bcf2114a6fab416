"""Posterior predictive checks on what was observed, and a check of the residuals' symmetry."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from mnarflow.core.terms import PROPORTIONAL_ODDS, SURVIVAL
from mnarflow.core.thresholds import LEAST_SHOWN
from mnarflow.core.types import Floats
from mnarflow.data.dropout import after_dropout
from mnarflow.data.panel import Panel
from mnarflow.data.patterns import KINDS, pattern_kinds
from mnarflow.inference.posterior import Fit
from mnarflow.model.families.scales import Scale
from mnarflow.model.own_times.model import OwnTimesModel
from mnarflow.scoring import proportional_odds
from mnarflow.scoring.joint_models import (
    leaving_statistics,
    replicated_leaving,
    replicated_outcomes,
)
from mnarflow.scoring.survival_checks import (
    censored,
    censoring_times,
    checked_times,
    survival_by_arm,
)

REPLICATES = 200
CHECK_COLUMNS = ["model", "check", "arm", "at", "observed", "mean", "lower", "upper", "converged"]
_MOST_CELLS = 20_000_000
_LEAST_SKEW = 0.25


def predictive_checks(fit: Fit) -> pd.DataFrame:
    """Each statistic of the data beside its 95% range in trials replicated from the model.

    A replicate loses values by the missingness model. Without one, it loses the trial's own.
    """
    model, rng = fit.model, fit.job.rng("checks")
    panel, scale = model.panel, model.outcome.scale
    draws = fit.values(min(REPLICATES, max(_MOST_CELLS // panel.y.size, 40)))
    places: dict[str, Sequence[str]] = {
        "pattern": KINDS,
        PROPORTIONAL_ODDS: proportional_odds.cut_labels(panel),
    }
    replicates = []
    if (follow_up := panel.follow_up) is not None:
        times = checked_times(follow_up)
        places[SURVIVAL] = [f"{time:.10g}" for time in times]
        seen = {SURVIVAL: survival_by_arm(follow_up, panel.arm, times)}
        for values in draws:
            ends = censoring_times(follow_up, panel.arm, rng)
            again = censored(model.outcome.simulate(values, rng).y[:, 0], ends)
            replicates.append({SURVIVAL: survival_by_arm(again, panel.arm, times)})
    elif isinstance(model, OwnTimesModel):
        seen = _statistics(panel, panel.y, scale, False, LEAST_SHOWN)
        for y in replicated_outcomes(model, draws, rng):
            replicates.append(_statistics(panel, y, scale, False))
        if model.models_missingness:
            times = checked_times(end := model.missingness.end)
            of_leaving = leaving_statistics(model, end, model.missingness.left_by, times)
            places |= dict.fromkeys(of_leaving, tuple(f"{time:.10g}" for time in times))
            seen |= of_leaving
            again_leaving = replicated_leaving(model, draws, times, rng)
            for replicate, more in zip(replicates, again_leaving, strict=True):
                replicate |= more
    else:
        modelled = model.rows.sign.size > 0 and model.missingness.can_simulate
        seen = _statistics(panel, panel.y, scale, modelled, LEAST_SHOWN)
        for values in draws:
            if modelled:
                full, missing = model.simulate(values, rng)
            else:
                full, missing = model.outcome.simulate(values, rng), ~panel.observed
            y = np.where(missing, np.nan, full.y)
            replicates.append(_statistics(panel, y, scale, modelled))
    rows = []
    for check, observed in seen.items():
        drawn = np.stack([replicate[check] for replicate in replicates])
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            summary = np.nanmean(drawn, axis=0), *np.nanquantile(drawn, [0.025, 0.975], axis=0)
        labels = places.get(check, panel.visits[-observed.shape[1] :])
        for arm, k in np.argwhere(~np.isnan(observed)):
            numbers = (table[arm, k] for table in (observed, *summary))
            rows.append((fit.id, check, panel.arms[arm], labels[k], *numbers, fit.converged))
    return pd.DataFrame(rows, columns=CHECK_COLUMNS)


def _statistics(
    panel: Panel, y: Floats, scale: Scale, of_missingness: bool, least: int = 1
) -> dict[str, Floats]:
    """The statistics to check: (arm, visit), but (arm, kind) for patterns and (arm, cut) for odds.

    A mean of fewer than `least` subjects is NaN.
    """
    member, seen = np.eye(len(panel.arms))[:, panel.arm], ~np.isnan(y)

    def mean(values: np.ndarray, among: np.ndarray) -> Floats:
        count = member @ among
        return member @ np.where(among, values, 0.0) / np.where(count >= least, count, np.nan)

    result = {"mean": mean(y, seen)}
    for name, (values, among, power) in scale.statistics(y).items():
        if values.size:
            result[name] = mean(values**power, among) ** (1 / power)
    if scale.scores.size > 2:
        result[PROPORTIONAL_ODDS] = proportional_odds.odds_departures(panel, y, scale.scores)
    if of_missingness:
        result["dropped out"] = mean(after_dropout(seen), np.ones_like(seen))
        kinds = np.eye(len(KINDS))[pattern_kinds(seen)]
        result["pattern"] = mean(kinds, np.ones(kinds.shape, bool))
    return result


def is_outside(checks: pd.DataFrame) -> pd.Series:
    """Which observed statistics lie outside their replicates' range, by more than rounding."""
    slack = 1e-9 * checks["observed"].abs()
    beyond = np.maximum(checks["lower"] - checks["observed"], checks["observed"] - checks["upper"])
    return beyond > slack


def lacks_gaps(checks: pd.DataFrame) -> pd.Series:
    """The checks of patterns, if the trial has gaps and a model of dropout alone simulates none."""
    is_pattern = checks["check"] == "pattern"
    gaps = checks[is_pattern & checks["at"].str.endswith("intermittent")]
    return is_pattern & (gaps["observed"].any() and not gaps["mean"].any())


def misfit_warning(checks: pd.DataFrame) -> str | None:
    """Warn if over one check in twenty fails, by a one-sided 5% test that assumes independence."""
    checks = checks[~lacks_gaps(checks)]
    failed = checks[is_outside(checks)]
    if failed.empty or special.bdtrc(len(failed) - 1, len(checks), 0.05) >= 0.05:
        return None
    counts = failed["check"].value_counts()
    kinds = ", ".join(f"{count} of '{kind}'" for kind, count in counts.items())
    return (
        f"{len(failed)} of its {len(checks)} predictive checks fail ({kinds}), where one in twenty "
        "would by chance. Trials simulated from the model do not resemble this one, so its "
        "estimates and imputations may mislead. Try a richer mean, covariance or missingness model."
    )


def check_cautions(fit: Fit, checks: pd.DataFrame) -> list[str]:
    """All that the fit's draws, its residuals and its `predictive_checks` warn of."""
    found = skew_warning(fit), proportional_odds.odds_warning(checks), misfit_warning(checks)
    return [*filter(None, found), *fit.model.outcome.cautions_at(fit.values(REPLICATES))]


def skew_warning(fit: Fit) -> str | None:
    """Warn of skewed residuals, which a selection model reads as evidence of MNAR dropout."""
    # A joint model leans on the paths, not on the residuals.
    if fit.panel.measurements is not None:
        return None
    residuals = fit.model.outcome.standardised_residuals(fit.plug_in())
    if residuals is None or not fit.model.reads_current_value:
        return None
    seen = ~np.isnan(residuals)
    centred = np.where(seen, residuals - np.nanmean(residuals), 0.0)
    z = centred / np.sqrt((centred**2).sum() / seen.sum())
    skew = (z**3).sum() / seen.sum()
    # Subjects are independent but their visits are not, so the error is summed by subject.
    error = np.sqrt((((z**3 - 3 * z - skew) * seen).sum(axis=1) ** 2).sum()) / seen.sum()
    if abs(skew) < max(_LEAST_SKEW, 2.5 * error):
        return None
    return (
        f"The observed residuals are skewed (skewness {skew:.2f}, standard error {error:.2f}). "
        "This model assumes a symmetric outcome and takes the skew as the mark of MNAR dropout. If "
        "the outcome is itself skewed, its estimates mislead. Try `family: skewed` or "
        "data.transform, or fix the coefficient of y on a grid."
    )
