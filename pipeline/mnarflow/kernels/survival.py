"""Cox's regression, the log-rank test and Kaplan–Meier estimates, for many completed sets at once.

Subjects are taken by stratum and from the longest time down, so that a risk set is a running sum.
Those whose times are not imputed come sorted, and each set merges its few others among them.
"""

import math
from typing import NamedTuple

import numpy as np

from mnarflow.core.types import Floats, Ints
from mnarflow.kernels.jit import inner, kernel

_MOST_STEPS = 100
_RIDGE = 1e-9


class Sets(NamedTuple):
    """By subject: `time`, `event`, `arm` and `stratum`. `fixed` lists, in order, the unimputed.

    `imputed` (set, place) lists the others in each set's order, with their `new_time` and
    `new_event`. `counts` (set, subject) says how often each is taken, and may have one row for all.
    """

    time: Floats
    event: Floats
    arm: Ints
    stratum: Ints
    fixed: Ints
    imputed: Ints
    new_time: Floats
    new_event: Floats
    counts: Floats


class _Sorted(NamedTuple):
    """One set in order. `ends` is 1 after the last of some tied times, and 2 after a stratum."""

    subject: Ints
    time: Floats
    copies: Floats
    events: Floats
    ends: Ints


@inner
def _merge(sets: Sets, s: int, out: _Sorted) -> None:
    size, i, j = out.subject.size, 0, 0
    row = s if sets.counts.shape[0] > 1 else 0
    for k in range(size):
        takes_fixed = j == sets.imputed.shape[1]
        if not takes_fixed and i < sets.fixed.size:
            old = sets.fixed[i]
            ahead = sets.stratum[sets.imputed[s, j]] - sets.stratum[old]
            takes_fixed = ahead > 0 or (ahead == 0 and sets.time[old] >= sets.new_time[s, j])
        if takes_fixed:
            subject = sets.fixed[i]
            time, event = sets.time[subject], sets.event[subject]
            i += 1
        else:
            subject, time, event = sets.imputed[s, j], sets.new_time[s, j], sets.new_event[s, j]
            j += 1
        out.subject[k], out.time[k], out.copies[k] = subject, time, sets.counts[row, subject]
        out.events[k] = event * out.copies[k]
    for k in range(size - 1):
        is_last = sets.stratum[out.subject[k]] != sets.stratum[out.subject[k + 1]]
        out.ends[k] = 2 if is_last else out.time[k] != out.time[k + 1]
    out.ends[size - 1] = 2


@inner
def _invert(matrix: Floats, width: int) -> None:
    """In place, of a positive definite matrix, by sweeping each column."""
    for k in range(width):
        pivot = 1.0 / matrix[k, k]
        matrix[k, k] = 1.0
        for b in range(width):
            matrix[k, b] *= pivot
        for a in range(width):
            if a != k:
                factor, matrix[a, k] = matrix[a, k], 0.0
                for b in range(width):
                    matrix[a, b] -= factor * matrix[k, b]


class _Room(NamedTuple):
    """`first` (2, term) and `second` (2, term, term) are the risk set's sums, and its events'."""

    risk: Floats
    first: Floats
    second: Floats
    mean: Floats
    score: Floats


@inner
def _score(
    data: _Sorted,
    kind: Ints,
    rows: Floats,
    efron: float,
    room: _Room,
    information: Floats,
    width: int,
) -> None:
    """The partial likelihood's score and information, at the relative hazards `room.risk`."""
    first, second, mean, score = room.first, room.second, room.mean, room.score
    at_risk = of_events = events = 0.0
    for a in range(width):
        score[a] = first[0, a] = first[1, a] = 0.0
        for b in range(width):
            information[a, b], second[0, a, b], second[1, a, b] = _RIDGE * (a == b), 0.0, 0.0
    for k in range(data.subject.size):
        row, died = kind[data.subject[k]], data.events[k]
        weight, dying = data.copies[k] * room.risk[row], died * room.risk[row]
        at_risk, of_events, events = at_risk + weight, of_events + dying, events + died
        for a in range(width):
            score[a] += died * rows[row, a]
            first[0, a] += weight * rows[row, a]
            first[1, a] += dying * rows[row, a]
            for b in range(width):
                second[0, a, b] += weight * rows[row, a] * rows[row, b]
                second[1, a, b] += dying * rows[row, a] * rows[row, b]
        if not data.ends[k]:
            continue
        for tied in range(int(events)):
            # Efron has a share of the tied events already gone from the risk set.
            gone = efron * tied / events if tied else 0.0
            per_risk = 1.0 / (at_risk - gone * of_events)
            for a in range(width):
                mean[a] = (first[0, a] - gone * first[1, a]) * per_risk
                score[a] -= mean[a]
            for a in range(width):
                for b in range(width):
                    square = (second[0, a, b] - gone * second[1, a, b]) * per_risk
                    information[a, b] += square - mean[a] * mean[b]
        kept = 1.0 if data.ends[k] == 1 else 0.0
        at_risk, of_events, events = at_risk * kept, 0.0, 0.0
        for a in range(width):
            first[0, a], first[1, a] = first[0, a] * kept, 0.0
            for b in range(width):
                second[0, a, b], second[1, a, b] = second[0, a, b] * kept, 0.0


@inner
def _newton(
    data: _Sorted,
    kind: Ints,
    rows: Floats,
    efron: float,
    room: _Room,
    beta: Floats,
    covariance: Floats,
    gain: float,
    width: int,
) -> None:
    """From `beta`, which is NaN at the end if it did not converge."""
    for done in range(_MOST_STEPS):
        for row in range(rows.shape[0]):
            predictor = 0.0
            for a in range(width):
                predictor += rows[row, a] * beta[a]
            room.risk[row] = math.exp(predictor)
        _score(data, kind, rows, efron, room, covariance, width)
        _invert(covariance, width)
        expected = longest = 0.0
        for a in range(width):
            room.mean[a] = 0.0
            for b in range(width):
                room.mean[a] += covariance[a, b] * room.score[b]
            expected += room.mean[a] * room.score[a]
            longest = max(longest, abs(room.mean[a]))
        # A step that is cut ever shorter cannot go on leaping over the maximum.
        share = min(1.0, 10.0 / (5.0 + done) / max(longest, 1e-300))
        for a in range(width):
            beta[a] += share * room.mean[a]
        if expected < gain:
            return
    beta[0] = np.nan


@inner
def _log_rank(data: _Sorted, arm: Ints, treated: int) -> tuple[float, float]:
    """An arm's events less those expected, beside the control's alone, and the variance of that."""
    excess = variance = at_risk = treated_at_risk = events = 0.0
    for k in range(data.subject.size):
        is_treated = arm[data.subject[k]] == treated
        is_compared = is_treated or arm[data.subject[k]] == 0
        at_risk += is_compared * data.copies[k]
        treated_at_risk += is_treated * data.copies[k]
        events += is_compared * data.events[k]
        excess += is_treated * data.events[k]
        if data.ends[k] and events:
            share = treated_at_risk / at_risk
            spread = (at_risk - events) / (at_risk - 1) if events > 1 and at_risk > 1 else 1.0
            excess -= events * share
            variance += events * share * (1 - share) * spread
            events = 0.0
        if data.ends[k] == 2:
            at_risk = treated_at_risk = 0.0
    return excess, variance


@kernel
def cox(
    sets: Sets, kind: Ints, rows: Floats, efron: float, arms: int
) -> tuple[Floats, Floats, Floats]:
    """The coefficients (set, term), their covariances, and `_log_rank` (set, treated arm, 2).

    `rows` (kind, term) are the distinct rows of the design, and `kind` is each subject's.
    """
    count, size, width = sets.imputed.shape[0], sets.time.size, rows.shape[1]
    beta, covariance = np.zeros((count, width)), np.zeros((count, width, width))
    tests = np.zeros((count, arms - 1, 2))
    whole = np.zeros((2, size), np.int64)
    data = _Sorted(whole[0], np.zeros(size), np.zeros(size), np.zeros(size), whole[1])
    first, second = np.zeros((2, width)), np.zeros((2, width, width))
    room = _Room(np.zeros(rows.shape[0]), first, second, np.zeros(width), np.zeros(width))
    for s in range(count):
        _merge(sets, s, data)
        for a in range(width):
            beta[s, a] = beta[0, a]
        # A later set ends with a step under 0.01 standard errors, whose own error is far smaller.
        gain = 1e-4 if s else 1e-14
        if width == 1:  # The same call, compiled without its inner loops.
            _newton(data, kind, rows, efron, room, beta[s], covariance[s], gain, 1)
        else:
            _newton(data, kind, rows, efron, room, beta[s], covariance[s], gain, width)
        for treated in range(1, arms):
            tests[s, treated - 1, 0], tests[s, treated - 1, 1] = _log_rank(data, sets.arm, treated)
    return beta, covariance, tests


@kernel
def kaplan_meier(sets: Sets, until: float) -> Floats:
    """(set, 4): the risk by `until`, the restricted mean, and Greenwood's variance of each.

    It is of one group. Going back in time, `onward` is the restricted mean from here on, for one
    who has come this far, and `spread` is its variance.
    """
    count, size = sets.imputed.shape[0], sets.time.size
    found, whole = np.zeros((count, 4)), np.zeros((2, size), np.int64)
    data = _Sorted(whole[0], np.zeros(size), np.zeros(size), np.zeros(size), whole[1])
    for s in range(count):
        _merge(sets, s, data)
        at_risk = events = greenwood = onward = spread = 0.0
        survival, now = 1.0, until
        for k in range(size):
            at_risk, events = at_risk + data.copies[k], events + data.events[k]
            if not (data.ends[k] and events):
                continue
            if data.time[k] <= until:
                left = at_risk - events
                passing, term = left / at_risk, events / (at_risk * left) if left else 0.0
                onward, now = onward + now - data.time[k], data.time[k]
                spread = passing * passing * (spread + onward * onward * term)
                onward, survival, greenwood = onward * passing, survival * passing, greenwood + term
            events = 0.0
        found[s, 0], found[s, 1] = 1 - survival, onward + now
        found[s, 2], found[s, 3] = survival * survival * greenwood, spread
    return found
