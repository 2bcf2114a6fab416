"""What happens after dropout if a method's assumption is true (docs/methods_sensitivity.md).

Each function gives an arm's complete outcomes. `delta` is added on the linear predictor's scale,
and `strata` labels the subgroups that the question is asked in.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from tests.truth.families import VISITS
from tests.truth.simulator import CONTROL, REPEATS, STAYED


def after_dropout(follow_up):
    return np.arange(VISITS + 1) >= follow_up.leaves[:, None]


def at_last_visit(mean, leaves):
    return mean[np.arange(len(mean)), leaves - 1][:, None]


def resume(trial, follow_up, mean, rng, delta, spread=1.0, course=None):
    keys = {"first": trial.first, "spread": spread, "delta": delta}
    return trial.family.resume(course or follow_up.course, follow_up.leaves, mean, rng, **keys).y


def missing_at_random(trial, follow_up, rng, delta, strata):
    if not delta:
        return follow_up.course.y
    return resume(trial, follow_up, follow_up.mean, rng, delta, follow_up.spread)


def jump_to_reference(trial, follow_up, rng, delta, strata):
    return resume(trial, follow_up, trial.under[CONTROL].mean, rng, delta)


def copy_reference(trial, follow_up, rng, delta, strata):
    reference = trial.under[CONTROL].mean
    as_control = trial.family.reinterpret(
        follow_up.course, follow_up.leaves, follow_up.seen, reference, rng, first=trial.first
    )
    return resume(trial, follow_up, reference, rng, delta, course=as_control)


def copy_increments(trial, follow_up, rng, delta, strata):
    reference = trial.under[CONTROL].mean
    gained = at_last_visit(follow_up.mean - reference, follow_up.leaves)
    return resume(trial, follow_up, reference + gained, rng, delta)


def last_mean(trial, follow_up, rng, delta, strata):
    last = at_last_visit(follow_up.mean, follow_up.leaves)
    never_seen = follow_up.leaves == trial.first
    last[never_seen, 0] = trial.under[CONTROL].mean[never_seen, trial.first]
    return resume(
        trial, follow_up, np.broadcast_to(last, follow_up.mean.shape), rng, delta, follow_up.spread
    )


def washout(trial, follow_up, rng, delta, strata):
    rows, reference = len(follow_up.leaves), trial.under[CONTROL].mean
    stranger = trial.family.start(rows, rng)
    everyone = np.zeros(rows, int)
    y = trial.family.resume(stranger, everyone, reference, rng, first=trial.first, delta=delta).y
    return np.where(after_dropout(follow_up), y, follow_up.course.y)


def return_to_baseline(trial, follow_up, rng, delta, strata):
    y, strata = follow_up.course.y.copy(), np.tile(strata, REPEATS)
    for stratum in np.unique(strata):
        rows = strata == stratum
        y[rows] += after_dropout(follow_up)[rows] * (
            y[rows, 0].mean() - y[rows].mean(axis=0) + delta
        )
    return y


def pattern_mixture(trial, follow_up, rng, delta, strata):
    """`delta` is log λ, which acts through a lag, and for a binary outcome on a pattern's odds."""
    mean = follow_up.mean.copy()
    if trial.family.kind == "count":
        mean[..., 0] += delta
        return resume(trial, follow_up, mean, rng, 0.0)
    for pattern in range(1, STAYED):
        rows = follow_up.leaves == pattern
        for t in range(pattern, STAYED):
            u = follow_up.mean[rows, t, 0] + follow_up.course.trait[rows]
            mean[rows, t, 0] += shift_for_odds(trial.family, u, delta)
    return resume(trial, follow_up, mean, rng, 0.0)


def shift_for_odds(family, u, log_ratio):
    def risk(shift):
        return np.exp(family.log_likelihood(np.ones(len(u)), u + shift, None)).mean()

    target = expit(logit(risk(0.0)) + log_ratio)
    return brentq(lambda shift: risk(shift) - target, -15, 15, xtol=1e-4)


ASSUMPTIONS = {
    "model": missing_at_random,
    "reml": missing_at_random,
    "mar": missing_at_random,
    "jump_to_reference": jump_to_reference,
    "copy_reference": copy_reference,
    "copy_increments": copy_increments,
    "last_mean": last_mean,
    "washout": washout,
    "return_to_baseline": return_to_baseline,
    "delta": missing_at_random,
    "pattern_mixture": pattern_mixture,
    "retrieved": missing_at_random,  # the simulator has already taken these off treatment
}
