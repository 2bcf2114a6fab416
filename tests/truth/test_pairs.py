"""Every pair of question, method, estimator, family and design, against a simulator's truth.

A seeded part of the cells always runs. `pytest tests/truth -m ""` runs them all.
"""

import re
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

from tests.truth import judging
from tests.truth.asking import Unanswered, ask
from tests.truth.covering import covering_array
from tests.truth.estimands import Estimand
from tests.truth.factors import FACTORS, QUESTIONS, TOWARDS_NO_EFFECT, Cell
from tests.truth.judging import meaning, shown
from tests.truth.refusals import refusals_of

# Faults that take three levels to show, which a cover of pairs may miss.
ONCE_WRONG = [
    Cell("responder", "model", "own", design="constrained"),
    Cell("final", "mar", family="recurrent", design="unlike_subgroups"),
    Cell("final", "return_to_baseline", design="centres", effect="none"),
]
COVER, REFUSED = covering_array()
ANSWERED = list(dict.fromkeys(ONCE_WRONG + COVER))
FEW_SUBJECTS = 300

# By Bonferroni's inequality, a right package fails the comparisons of all cells with this chance.
FALSE_ALARM = 0.01

answer = cache(judging.answer)


def tolerance(cell, rows):
    return judging.tolerance(cell, rows, FALSE_ALARM / (2 * len(rows) * len(ANSWERED)))


def partly_long(cells, quick):
    marks = {cell: [] if cell in quick else [pytest.mark.long] for cell in cells}
    return [pytest.param(cell, id=str(cell), marks=marks[cell]) for cell in cells]


def is_slow(cell):
    """Many coefficients, or many fits, of a likelihood that has no closed form."""
    design = cell.full_design()
    refits = cell.estimator == "bootstrap" or design.retrieved
    simulates = cell.method == "model" and QUESTIONS[cell.question].rule
    heavy = design.centres or design.subgroups or refits or simulates
    return bool(heavy) and cell.family not in {"normal", "student_t"}


def with_every_level(cells):
    """A few of the cells, quick ones if there are any, among which is every level."""
    chosen, left = [], {level for cell in cells for level in enumerate(cell)}
    while left:
        new = {cell: len(left & set(enumerate(cell))) for cell in cells}
        chosen.append(max(filter(new.get, cells), key=lambda cell: (not is_slow(cell), new[cell])))
        left -= set(enumerate(chosen[-1]))
    return chosen


def check_conclusions(cell, rows):
    contrasts = rows.assign(error=tolerance(cell, rows))[rows["measure"] != "mean"]
    order = QUESTIONS[cell.question].order if cell.method != "model" else ()
    for _, family in contrasts.groupby("measure"):
        if order:
            family = family.set_index("arm", drop=False).loc[list(order)]
        gate_open, largest_p = True, 0.0
        for row in family.itertuples():
            expected = meaning(cell, row, row.lower, row.upper)
            # Where chance could not have carried the interval to a limit, the truth decides.
            reach = row.error + max(row.upper - row.estimate, row.estimate - row.lower)
            certain = meaning(cell, row, row.truth - reach, row.truth + reach)
            assert certain in {expected, "inconclusive"}, shown(rows)
            assert row.conclusion == (expected if gate_open else "not tested"), shown(rows)
            if row.measure == "mantel_haenszel":  # Its test has the variance under no effect.
                z = stats.t.isf(max(row.p_value, 1e-300) / 2, row.df)
                assert z == pytest.approx(abs(row.estimate) / row.se, rel=0.2) or z > 10
            elif cell.method != "model":
                assert row.p_value == pytest.approx(judging.p_value(cell, row), rel=1e-4, abs=1e-12)
            if order:  # (E10)
                largest_p = max(largest_p, row.p_value if row.harm * row.estimate < 0 else 1.0)
                assert row.p_adjusted == pytest.approx(largest_p)
                gate_open = gate_open and expected == "benefit"


@pytest.mark.parametrize("cell", partly_long(ANSWERED, ONCE_WRONG + with_every_level(COVER)))
def test_an_answer_is_true(cell):
    rows = answer(cell)
    assert (abs(rows["estimate"] - rows["truth"]) < tolerance(cell, rows)).all(), shown(rows)
    usual = rows[judging.usual_se(cell, rows)]
    assert (usual["se"] < judging.WIDEST * usual["crude_se"]).all(), shown(rows)
    if judging.has_floor(cell):
        assert (rows["se"] > judging.NARROWEST * rows["complete_se"]).all(), shown(rows)
    check_conclusions(cell, rows)


@pytest.mark.long
def test_intervals_miss_their_truths_no_more_often_than_they_should():
    """This sees a bias too small for any one cell, and bounds the false conclusions at a limit."""
    misses = []
    for cell in ANSWERED:
        contrast = answer(cell).query("measure != 'mean'").iloc[0]
        if not contrast["lower"] < contrast["truth"] < contrast["upper"]:
            misses.append(str(cell))
    assert len(misses) <= stats.binom.isf(FALSE_ALARM, len(ANSWERED), 0.05), misses


def small(cell):
    estimand = Estimand(cell, FEW_SUBJECTS)
    return estimand, estimand.keys(0.2 if estimand.question.margin else None)


def one_for_each_reason(cells):
    return {tuple(each.reason for each in refusals_of(cell)): cell for cell in cells}.values()


@pytest.mark.parametrize("cell", partly_long(REFUSED, one_for_each_reason(REFUSED)))
def test_a_refusal_gives_its_reason(cell):
    reasons = "|".join(re.escape(refusal.reason) for refusal in refusals_of(cell))
    with pytest.raises(Unanswered, match=reasons):
        ask(*small(cell))


@pytest.mark.parametrize("question", ["margin", "equivalence"])
@pytest.mark.parametrize("method", sorted(TOWARDS_NO_EFFECT))
def test_a_margin_is_refused_to_a_method_that_pulls_the_arms_together(method, question):
    """Such cells are answered only because they state a delta."""
    with pytest.raises(Unanswered, match="delta"):
        ask(*small(Cell(question, method)), analysis={"delta": None})


@pytest.mark.parametrize(
    ("method", "estimator"), [("reml", "own"), ("mar", "jackknife"), ("mar", "bootstrap")]
)
def test_random_centres_are_refused_where_subjects_are_taken_as_independent(method, estimator):
    """Such cells are answered only because they have the centres in the mean."""
    cell = Cell(method=method, estimator=estimator, design="centres")
    with pytest.raises(Unanswered, match="cluster"):
        ask(*small(cell), model={"mean": "visit * arm + base", "cluster_effects": True})


@pytest.mark.parametrize(("method", "estimator"), [("model", "own"), ("mar", "rubin")])
def test_a_rule_is_refused_if_the_model_does_not_know_its_baseline(method, estimator):
    with pytest.raises(Unanswered, match="base"):
        ask(*small(Cell("responder", method, estimator)), model={"mean": "visit * arm"})


def test_a_sequence_is_refused_without_its_order():
    estimand, _ = small(Cell("multiplicity"))
    with pytest.raises(Unanswered, match="order"):
        ask(estimand, {"multiplicity": "sequence"})


def pairs_in(cells):
    return {pair for cell in cells for pair in combinations(enumerate(cell), 2)}


def test_a_pair_is_left_to_a_refusal_only_if_no_cell_could_answer_it():
    *analysis, better, effect = FACTORS.values()
    rng = np.random.default_rng(1)
    stated = [Cell(*levels) for levels in product(*analysis) if Cell(*levels).can_be_stated()]
    sides = zip(rng.choice(better, len(stated)), rng.choice(effect, len(stated)), strict=True)
    stated = [Cell(*cell[:-2], *side) for cell, side in zip(stated, sides, strict=True)]
    assert not any(map(refusals_of, ANSWERED))
    assert all(map(refusals_of, REFUSED))
    assert pairs_in(ANSWERED) == pairs_in(cell for cell in stated if not refusals_of(cell))
    assert pairs_in(ANSWERED + REFUSED) == pairs_in(stated)
