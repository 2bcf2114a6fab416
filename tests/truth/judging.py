"""Set an answer beside its truth, and say what each of its intervals means."""

import numpy as np
from scipy import stats

from tests.truth.asking import MIN_ESS, ask
from tests.truth.estimands import RATIOS, Estimand
from tests.truth.factors import QUESTIONS
from tests.truth.simulator import REPEATS

SUBJECTS = 4000
FEWER_SUBJECTS = 1500

# No analysis should be much less precise than one that ignores the baseline and the dropouts.
WIDEST = 1.5
# Nor more precise than with nothing missing, but for the noise in a standard error.
NARROWEST = 0.85


def subjects_for(cell):
    """Fewer where the work for each is great: a refit, or outcomes simulated for every draw."""
    simulates = cell.method == "model" and QUESTIONS[cell.question].rule and cell.family != "normal"
    return FEWER_SUBJECTS if simulates or cell.estimator in {"jackknife", "anchored"} else SUBJECTS


def answer(cell):
    """The cell's rows, each with its truth, and with ratios and their limits as logarithms."""
    estimand = Estimand(cell, subjects_for(cell))
    margin = estimand.margin() if estimand.question.margin else None
    rows = ask(estimand, estimand.keys(margin)).fillna({"subgroup": ""})
    rows = rows.set_index(["arm", "subgroup", "measure"]).loc[list(estimand.truths)].reset_index()
    assert len(rows) == len(estimand.truths), "A quantity has several rows"
    rows[["truth", "complete_se", "crude_se"]] = list(estimand.truths.values())
    logged = rows["measure"].isin(RATIOS), ["estimate", "lower", "upper"]
    rows.loc[logged] = np.log(rows.loc[logged])
    rows["df"] = rows["df"].astype(float).fillna(np.inf)
    rows["margin"] = np.where(rows["measure"] == estimand.measures[0], margin, None)
    return rows.assign(harm=estimand.harm)


def usual_se(cell, rows):
    """Which rows the yardsticks apply to: not a mean over a population of centres, from ten."""
    over_centres = cell.design == "centres" and cell.method == "model"
    return rows["measure"].ne("mean") | (not over_centres)


def has_floor(cell):
    """Whether the variance is at least that of complete data.

    A frequentist variance rightly is not when dropouts borrow a mean, and nor is that of a model
    which gains from the outcome's shape or from its other visits.
    """
    if cell.estimator in {"rubin", "anchored"}:
        return True
    if cell.family != "normal" or QUESTIONS[cell.question].rule:
        return False
    return cell.estimator == "own" or (cell.estimator, cell.method) == ("jackknife", "mar")


def tolerance(cell, rows, tail):
    """The error that a right answer exceeds, in one direction, with the chance `tail`.

    An answer cannot buy room with a large standard error or few degrees of freedom: the simulator's
    own yardstick caps it.
    """
    extra = rows["complete_se"] ** 2 / REPEATS  # the truth is itself simulated
    if cell.method == "model":
        extra += rows["se"] ** 2 / MIN_ESS
    stated = stats.t.isf(tail, rows["df"]) * np.sqrt(rows["se"] ** 2 + extra)
    cap = stats.norm.isf(tail) * WIDEST * rows["crude_se"]
    return np.minimum(stated, cap.where(usual_se(cell, rows), np.inf))


def meaning(cell, row, lower, upper):
    """The conclusion of an interval, by the table of docs/estimands.md."""
    if row.measure == "interaction":
        return "differs" if lower > 0 or upper < 0 else "inconclusive"
    best, worst = sorted([row.harm * lower, row.harm * upper])
    if row.margin is None:
        return "benefit" if worst < 0 else "harm" if best > 0 else "inconclusive"
    if cell.question == "equivalence":
        return "equivalent" if -row.margin < best and worst < row.margin else "inconclusive"
    if worst < row.margin:
        return "non-inferior"
    return "inferior" if best > row.margin else "inconclusive"


def p_value(cell, row):
    """By (E7) and (E8)."""
    t = stats.t(row.df, scale=row.se)
    if row.margin is not None and cell.question == "equivalence":
        return t.sf(row.margin - abs(row.estimate))
    return 2 * t.sf(abs(row.harm * row.estimate - (row.margin or 0)))


def shown(rows):
    numbers = ["truth", "estimate", "complete_se", "se", "crude_se", "df", "lower", "upper"]
    return "\n" + rows[["arm", "subgroup", "measure", *numbers, "conclusion"]].to_string()
