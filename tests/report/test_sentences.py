"""The opening's sentences, against the tables that they describe."""

import re
from dataclasses import replace

import pandas as pd
import pytest
from mnarflow.core.measures import RISK_DIFFERENCE
from mnarflow.report.endpoints import EndpointsReport
from mnarflow.report.sections.answer import answer_sentences
from mnarflow.report.sections.models import with_figures
from mnarflow.results.across import adjusted_across
from mnarflow.results.scenarios import Setting

from tests.report.tables import Trial, read_number

THREE = ("Placebo", "Low", "High")


def decimals_in(text):
    return [read_number(found) for found in re.findall(r"−?\d+\.\d+(?![\d%])", text)]


@pytest.mark.parametrize(
    ("effect", "keys", "words"),
    [
        (-3, {}, "The mean pain is lower on Drug, which is a benefit."),
        (3, {}, "The mean pain is higher on Drug, which is harm."),
        (3, {"better": "higher"}, "The mean pain is higher on Drug, which is a benefit."),
        (-3, {"better": None}, "The mean pain is lower on Drug. "),
        (-1, {}, "The interval includes 0, so the result is inconclusive"),
        (-0.5, {"margin": (2.0,)}, "This shows Drug to be non-inferior, at the margin of 2."),
        (0.5, {"margin": (2.0,)}, "Non-inferiority is not shown"),
        (4.5, {"margin": (2.0,)}, "This shows Drug to be inferior"),
        (0.5, {"margin": (-3.0, 3.0)}, "Equivalence, between −3 and 3, is shown."),
        (1.5, {"margin": (-3.0, 3.0)}, "Equivalence, between −3 and 3, is not shown."),
    ],
)
def test_the_answer_is_the_primary_row(effect, keys, words):
    trial = Trial(**keys).reml(effect).model("m_1--mnar", 0.123, "y")
    row = trial.results().estimates.query("analysis == 'fit_1' and measure == 'difference'").iloc[0]
    answer = trial.opening()[1][0]
    assert answer.startswith("At Week 16, the difference in mean pain between Drug and Placebo is")
    assert words in answer
    wanted = [effect, effect - 1.96, effect + 1.96, row.p_value, 5 + effect, 5]
    assert decimals_in(answer) == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize(
    ("effect", "limit", "p", "words"),
    [(-1.9602, "−0.0002", "0.0499", "benefit"), (-1.9590, "0.001", "0.0501", "inconclusive")],
)
def test_rounding_does_not_hide_the_side_of_a_borderline_result(effect, limit, p, words):
    answer = Trial().reml(effect).opening()[1][0]
    assert f" to {limit}; p = {p})" in answer and words in answer


def test_the_question_has_five_attributes_and_the_opening_no_keys():
    trial = Trial().reml(-3).model("m_1--mnar", -1, "y").analysis("jump_to_reference", -1.5)
    question, paragraphs = trial.tipping(-3, {}).opening()
    assert question == {
        "Treatment": "Drug against Placebo.",
        "Population": "The 6 subjects analysed.",
        "Variable": "Pain (points) at Week 16. Lower is better.",
        "Intercurrent events": question["Intercurrent events"],
        "Summary measure": "The difference in mean pain.",
    }
    assert question["Intercurrent events"].startswith("1 of 3 on Drug and 1 of 3 on Placebo drop")
    assert not re.search(r"_|--|\[|AVAL|scenarios", " ".join([*question.values(), *paragraphs]))


def test_each_arm_is_judged_by_its_own_rows():
    trial = Trial(THREE).reml([-2.5, -4]).analysis("jump_to_reference", [-1.25, -3])
    trial.analysis("copy_reference", [-2.1, -3.5])
    _, (_, low, _), (_, high, _) = trial.opening()
    assert low == (
        "The conclusion is the same under copy reference. It changes to an inconclusive result "
        "under jump to reference (−1.25 points; 95% confidence interval −3.21 to 0.71). Across the "
        "analyses the difference runs from −2.50 to −1.25."
    )
    assert high.startswith("The conclusion is the same under jump to reference and copy reference.")
    assert "changes" not in high


def test_each_estimand_is_judged_by_its_own_rows():
    score = Trial().reml(-3).analysis("jump_to_reference", -2.5).results()
    other = Trial(name="response", responder="y < 3")
    kept, lost = (other.rows(effect, 0.1, RISK_DIFFERENCE) for effect in (0.25, 0.15))
    (fit,), (jump,) = score.reml, score.analyses
    results = replace(
        score,
        questions=[*score.questions, other.question],
        reml=[replace(fit, estimates=pd.concat([fit.estimates, kept.assign(analysis=fit.name)]))],
        analyses=[replace(jump, estimates=pd.concat([jump.estimates, lost]))],
    )
    _, holds, _, answer, changes, _ = answer_sentences(results)
    assert holds.startswith("The conclusion is the same under jump to reference.")
    assert "The share of responders is higher on Drug, which is a benefit." in answer
    assert changes.startswith(
        "The conclusion changes to an inconclusive result under jump to reference (0.150; 95% "
        "confidence interval −0.046 to 0.346)."
    )


def test_lambda_is_a_multiple_of_what_mar_predicts():
    point = {"estimand": "key_1", "arm": "Drug", "subgroup": "", "measure": "risk_difference"}
    point |= {"setting": "l[Drug]", "status": "tips", "value": 2.5, "c": 0.0}
    trial = Trial().model("any--ignorable", -0.3, threshold=4, se=0.1, measure=RISK_DIFFERENCE)
    rows = trial.rows(-0.3, 0.1, RISK_DIFFERENCE).assign(mar_conclusion="benefit")
    trial.analysis("pattern_mixture", 0, tipping=pd.DataFrame([point]), model="any--ignorable")
    trial.analyses[0] = replace(
        trial.analyses[0], estimates=rows, settings=[Setting("l", ("Drug",)), Setting("c")]
    )
    assert trial.opening(primary="any--ignorable")[1][2] == (
        "The conclusion would be lost if dropouts on Drug had 2.50 times the odds of the event "
        "that missing at random predicts for them."
    )
    assert "No tipping point was sought" in trial.reml(-3).opening()[1][2]


def test_an_adjusted_p_value_decides():
    _, (low, *_), (high, *_) = Trial(THREE, multiplicity="bonferroni").reml([-2.1, -4]).opening()
    assert "p = 0.0357; by Bonferroni's method, p = 0.0715" in low
    assert "inconclusive" in low and "includes" not in low and "benefit" in high


def test_analyses_of_one_kind_that_disagree_are_told_apart():
    trial = Trial().reml(-3).analysis("jump_to_reference", -1)
    trial.analysis("jump_to_reference", -2, "jackknife")
    for k, effect in enumerate((-3, -2.5, 2.5)):
        trial.model(f"m_1--{k}", effect, "y", converged=k != 1)
    same, harm, lost, _ = re.split(r"(?<=\.) ", trial.opening()[1][1])
    assert "2 of the 3 selection models" in same and "(1 not converged)" in same
    assert "jump to reference with a jackknife variance" in same
    assert harm.startswith("It changes to harm under 1 of the 3 selection models")
    assert "inconclusive result under jump to reference with Rubin's rules" in lost


def test_a_threshold_model_is_another_endpoint():
    trial = (
        Trial().reml(-3).model("any--ignorable", 0.05, threshold=4, se=0.1, measure=RISK_DIFFERENCE)
    )
    robust = trial.opening()[1][1]
    assert robust.startswith(
        "No other analysis of this question was run. Another endpoint, pain above 4,"
    )
    question, (answer, *_) = trial.opening(primary="any--ignorable")
    assert (
        "the difference in the risk of pain above 4 between Drug and Placebo is 0.050 (" in answer
    )
    assert "Pain above 4" in question["Variable"]


def test_the_absence_of_the_primary_analysis_is_said():
    answer = Trial().analysis("copy_reference", -3).opening()[1][0]
    assert "The primary analysis has no answer to this question" in answer


def test_events_are_described_as_run_with_deaths_and_survivors():
    events = pd.DataFrame(
        [("Rash", "jump_to_reference", "Week 8")] * 87 + [("Death", "while_alive", "Week 16")],
        columns=["reason", "strategy", "visit"],
    )
    trial = Trial().reml(-3).analysis("mar", -1, events=events)
    question, (answer, *_) = trial.opening(primary="run_0")
    handled = question["Intercurrent events"]
    assert "After the event “Rash” (87 subjects)" in handled and "by jump to reference" in handled
    assert "After the event “Death” (1 subject), the subject is left out" in handled
    assert "compares survivors, which is not a randomised comparison" in answer
    assert (
        "jump to reference after the event “Rash”" in answer and "missing at random" not in answer
    )

    question, (answer, robust, _) = trial.opening(deaths=1)
    assert (
        "1 subject died before Week 16, and their later visits are taken as missing"
        in question["Intercurrent events"]
    )
    assert "Not compared: “run_0”" in robust and "survivors" not in answer
    earlier = Trial(visits={"Week 8": 1}).analysis("mar", -1, events=events)
    assert "survivors" not in earlier.opening(primary="run_0")[1][0]


def test_a_tipping_point_is_given_for_each_arm_beside_what_was_seen():
    control = {"setting": "delta[Placebo]", "value": -7.5, "outcome_shift": -7.5}
    _, (_, robust, tips) = Trial(copies=3).reml(-3).tipping(-3, {}, control).opening()
    assert "changes" not in robust  # The grid's other scenarios are meant to lose it.
    assert re.split(r"(?<=\.) ", tips)[:4] == [
        "The conclusion would be lost if the mean pain among dropouts on Drug were 2.00 points "
        "higher than missing at random predicts: 8.00 in place of 6.00.",
        "When last seen, dropouts on Drug were on average 3.00 points higher than that arm's "
        "completers at the same visit.",
        "It would also be lost if the mean pain among dropouts on Placebo were 7.50 points lower "
        "than missing at random predicts: −1.50 in place of 6.00.",
        "That is off the observed scale: no value in the trial is below 0.",
    ]


def test_a_result_that_never_tips_alone_or_is_null():
    never = {"status": "never tips in this range"}
    tips = Trial().reml(-3).tipping(-3, never).opening()[1][2]
    assert tips.startswith("The conclusion would hold even if") and "9.00 points higher" in tips
    assert "no value in the trial is above 12" in tips  # Only two subjects have the highest, 10.
    assert "When last seen" not in tips  # Each arm has one dropout.
    assert tips.endswith("it changes to an inconclusive result with delta 3 on Drug.")

    null = {"conclusion": "inconclusive"}
    points = null | {"status": "not significant even under MAR"}, null | {"becomes": "harm"}
    tips = Trial().reml(1).tipping(1, *points).opening()[1][2]
    assert tips.startswith("There is no conclusion to lose. It would turn to harm if")
    tips = Trial().reml(-3).tipping(1, *points).opening()[1][2]
    assert "starts from imputation assuming missing at random, which gives an inconclusive" in tips


def test_several_endpoints_are_judged_together_everywhere():
    results = {
        "e_1": Trial(label="pain").reml(-3).results(),
        "e_2": Trial(label="fatigue").reml(-2.1).results(),
    }
    overall, *rest = EndpointsReport(
        adjusted_across(results, "bonferroni"), "bonferroni"
    ).sentences()
    assert "the trial shows a benefit of Drug in Pain." in overall and "atigue" not in overall
    assert rest[3].startswith("Fatigue: At Week 16") and "benefit" not in rest[3]
    assert "by Bonferroni's method across the endpoints, p = 0.0715" in rest[3]


def test_a_variance_that_was_not_asked_for_is_named_where_it_disagrees():
    trial = Trial().reml(-3)
    both = [
        trial.rows(-2.1, se, estimator=name) for se, name in ((1, "jackknife"), (1.2, "anchored"))
    ]
    robust = trial.analysis(
        "jump_to_reference", -2.1, "jackknife", variances=pd.concat(both)
    ).opening()[1][1]
    assert (
        "With an information-anchored variance in place of a jackknife variance, jump to reference "
        "gives an inconclusive result (−4.45 to 0.25)." in robust
    )


def test_a_p_value_against_a_margin_says_what_it_tests():
    beyond, within = (Trial(margin=(2.0,)).reml(effect).opening()[1][0] for effect in (3, 1))
    assert "two-sided p = 0.3173 against the margin" in beyond
    assert "itself is beyond that margin" in beyond and "beyond" not in within
    equivalence = Trial(margin=(-3.0, 3.0)).reml(1.2).opening()[1][0]
    assert "one-sided p = 0.0359 for equivalence, tested at 2.5%" in equivalence


def test_counting_dropouts_as_non_responders_is_not_called_robust():
    trial = Trial(responder="y < 3", dropouts="non_responders")
    for method in ("mar", "jump_to_reference"):
        trial.analysis(method, 3, measure=RISK_DIFFERENCE)
    answer, robust, tips = trial.opening(primary="run_0")[1]
    assert "counted as a non-responder" in answer and "none tests that rule" in robust
    assert "by definition" in tips and "hold" not in tips


def test_the_observed_gap_says_when_it_is_of_other_dropouts_than_the_delta():
    trial = Trial(copies=3).reml(-3).tipping(-3, {})
    assert "whatever reason" not in trial.opening()[1][2]
    events = pd.DataFrame(
        [("Death", "composite", "Week 16")], columns=["reason", "strategy", "visit"]
    )
    trial.analyses[0] = replace(trial.analyses[0], events=events)
    tips = trial.opening()[1][2]
    assert "not given the worst outcome were 2.00 points higher than missing at random" in tips
    assert "whenever and for whatever reason they left" in tips


def test_a_large_grid_draws_the_primary_model_and_those_in_doubt():
    trial = Trial()
    for k in range(20):
        trial.model(f"m{k}", converged=k != 19)
    results = trial.results(primary="m18")
    names = [model.id for model in results.models]
    assert with_figures(results) == {*names[:10], "m18", "m19"}
