"""What would overturn a result: its tipping points, on the outcome's own scale."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from mnarflow.core.measures import COEFFICIENT, RANKED
from mnarflow.core.phrases import listing, percentage, visit_name
from mnarflow.core.terms import LOST_THROUGH_C, NEVER_TIPS, PRIOR, TIPS
from mnarflow.report.sentences.assumptions import (
    assumption,
    is_composite,
    predictor,
    scenario_words,
    with_reasons,
)
from mnarflow.report.sentences.conclusions import state
from mnarflow.report.sentences.estimands import Worded
from mnarflow.report.sentences.outcome_words import (
    average_words,
    delta_units,
    units_of_difference,
)
from mnarflow.report.sentences.survival import hazard_condition
from mnarflow.report.words import arm_name, column, decimals, fixed, number, quoted, stated
from mnarflow.results.analyses import Analysis
from mnarflow.results.associations import association_tipping
from mnarflow.results.criteria import ADVERSE, INCONCLUSIVE, NOT_TESTED
from mnarflow.results.estimates import of_contrast
from mnarflow.results.results import Results
from mnarflow.results.trial import TrialFacts


def overturning(estimand: Worded, lead: Any) -> str:
    """From each analysis of the same endpoint that sought a tipping point for this contrast."""
    results, paragraphs, names = estimand.results, [], []
    if lead.conclusion == NOT_TESTED:
        return "There is no conclusion to lose."
    if estimand.spec.dropouts == "non_responders":
        return (
            "Dropouts are failures by definition, so no shift of their outcomes can move this "
            "result. To ask what follows if some had done well, use an estimand that imputes them."
        )
    for analysis in results.analyses:
        if results.threshold_of(analysis.name) != results.threshold_of(lead.analysis):
            continue
        if not estimand.is_same_question(analysis.name):
            continue
        if len(points := points_of(analysis, estimand.spec.name, lead)):
            rows = of_contrast(estimand.headline, lead)
            rows = rows[(rows["analysis"] == analysis.name) & (rows["scenario"] != PRIOR)]
            paragraphs.append(_of_analysis(estimand, lead, analysis, points, rows))
            names.append(analysis.name)
    if len(dict.fromkeys(filter(None, paragraphs))) > 1:
        paragraphs = [
            f"In {quoted(name)}: {text}"
            for name, text in zip(names, paragraphs, strict=True)
            if text
        ]
    paragraphs += _along_associations(estimand, lead)
    if not paragraphs:
        return "No tipping point was sought for this question."
    if lead.conclusion == INCONCLUSIVE:
        paragraphs.insert(0, "There is no conclusion to lose.")
    elif results.across and lead.Index in results.across.rows.index:
        paragraphs.append(
            "That is without allowing for the trial's other hypotheses, which can lose it sooner."
        )
    return " ".join(filter(None, dict.fromkeys(paragraphs)))


def _along_associations(estimand: Worded, lead: Any) -> list[str]:
    points = of_contrast(association_tipping(estimand.results), lead)
    points = points[points["estimand"] == estimand.spec.name]
    sentences = []
    for (term, _), sides in points.groupby(["term", "start"], sort=False):
        what = f"the hazard ratio of leaving for each unit of “{term}”"
        first = sides["conclusion"].iloc[0]
        sentences.append(
            f"With {what} held at {number(math.exp(sides['start'].iloc[0]))}, the joint model "
            f"gives {state(first)}."
        )
        for side in sides.itertuples():
            if side.status == TIPS:
                sentences.append(
                    f"That changes to {state(side.becomes)} at a ratio of "
                    f"{number(math.exp(side.value))} (an association of {number(side.value)})."
                )
            else:
                sentences.append(
                    f"That holds as far as a ratio of {number(math.exp(side.searched_to))}."
                )
        if not sides["converged"].all():
            sentences.append("A model behind this has not converged.")
    return [" ".join(sentences)] if sentences else []


def points_of(analysis: Analysis, estimand: str, row: Any) -> pd.DataFrame:
    if not len(points := analysis.all_points):
        return points
    points = of_contrast(points[points["estimand"] == estimand], row)
    return points[points["measure"] != COEFFICIENT.name]


def _of_analysis(
    estimand: Worded, lead: Any, analysis: Analysis, points: pd.DataFrame, rows: pd.DataFrame
) -> str:
    results, is_mixture = estimand.results, analysis.multiplies
    start = rows["mar_conclusion"].iloc[0] if is_mixture else points["conclusion"].iloc[0]
    sentences = []
    how = assumption(results, analysis.name)
    if estimand.spec.margin and analysis.departs_from_mar:
        if lead.conclusion == INCONCLUSIVE:  # What its start shows is no conclusion.
            return ""
        sentences.append(
            f"The search for a tipping point starts from {how} with no delta. That pulls the arms "
            "together, so it is a starting point and no test of the margin."
        )
    elif start != lead.conclusion:
        words = "The search for a tipping point starts from"
        if lead.conclusion == INCONCLUSIVE:
            words = "A tipping point was still sought from"
        sentences.append(f"{words} {how}, which gives {state(start)}.")
    if is_mixture:
        sentences += _multiples(results, analysis, points)
    else:
        sentences += _shifts(estimand, analysis, points, start)
    if not (points["status"] == TIPS).any():
        sentences += _in_the_grid(results, rows, start)
    if not analysis.converged:
        sentences.append("The model behind this has not converged.")
    return " ".join(sentences)


def _in_the_grid(results: Results, rows: pd.DataFrame, start: str) -> list[str]:
    """Where no search found a turn, the nearest scenario that has one all the same."""
    is_turned = (
        rows["conclusion"].isin(ADVERSE) if start == INCONCLUSIVE else rows["conclusion"] != start
    )
    if not is_turned.any():
        return []
    row = rows.loc[results.departure(rows[is_turned]).idxmin()]
    scenario = scenario_words(results, row.to_dict())
    return [f"Among the scenarios tried, it changes to {state(row['conclusion'])} with {scenario}."]


def _multiples(results: Results, analysis: Analysis, points: pd.DataFrame) -> list[str]:
    first, *others = points.itertuples()
    if first.status not in (TIPS, NEVER_TIPS):
        return []
    whose = listing(map(arm_name, analysis.setting(first.setting).arms))
    what = results.scale_of(analysis.name).ratio_of
    multiple = number(first.value if first.status == TIPS else first.searched_to)
    verb = "would be lost if" if first.status == TIPS else "would hold even if"
    sentences = [
        f"The conclusion {verb} dropouts on {whose} had {multiple} times the {what} that "
        f"{predictor(analysis)} predicts for them."
    ]
    if lost := [point.c for point in others if point.status == LOST_THROUGH_C]:
        sentences.append(
            "Doubt about that multiple is enough by itself to lose it, at a coefficient of "
            f"variation of {stated(min(lost))}."
        )
    return sentences


def _shifts(estimand: Worded, analysis: Analysis, points: pd.DataFrame, start: str) -> list[str]:
    results, is_lost, sentences = estimand.results, False, list[str]()
    for point in points[points["status"].isin([TIPS, NEVER_TIPS])].itertuples():
        arms, tips = analysis.setting(point.setting).arms, point.status == TIPS
        shift = point.outcome_shift if tips else point.searched_shift
        whose = listing(map(arm_name, arms))
        if pd.isna(point.dropout_mean):
            who = whose + with_reasons(analysis)
            sentences.append(f"Nobody on {who} has a missing value for a delta to move.")
            continue
        if point.searched_to == 0:
            if start != INCONCLUSIVE:
                sentences.append(f"No shift that was tried on {whose} works against the result.")
            continue
        if start == INCONCLUSIVE:
            verb = f"It would {'' if tips else 'not '}turn to {state(point.becomes)}"
        else:
            verb = f"It would {'also ' if is_lost else ''}be lost" if tips else "It would hold"
            verb = verb if sentences else verb.replace("It", "The conclusion")
            is_lost |= tips
        if results.is_timed:
            condition = hazard_condition(estimand, analysis, point, shift)
        else:
            condition = _condition(estimand, analysis, point, whose, shift)
        sentences.append(f"{verb} {'if' if tips else 'even if'} {condition}.")
        if results.facts and not results.is_timed and results.threshold_of(analysis.name) is None:
            sentences += _off_scale(results.facts, point.dropout_mean + shift)
            sentences += _observed(estimand, analysis, arms)
    return sentences


def _condition(estimand: Worded, analysis: Analysis, point: Any, whose: str, shift: float) -> str:
    results, name, start = estimand.results, analysis.name, point.dropout_mean
    who = f"dropouts on {whose}"
    if estimand.account and estimand.account.values["set_aside"].any():
        who = f"subjects on {whose} with no value that counts"
    who += with_reasons(analysis)
    if is_composite(analysis) or estimand.has_composite_event:
        if estimand.spec.responder:
            who += f" who do not count as {estimand.failures}"
        else:
            who += " who are not given the worst outcome"
    if estimand.ends_with_treatment:
        who += " at their last visit on treatment"
    elif len(estimand.visits) > 1:
        who += f" at {visit_name(estimand.visits[-1])}"
    what = average_words(results, name)
    if not results.has_visits:
        what += " over the planned time"
    if results.scale_of(name).levels:
        size = f"{number(100 * abs(shift))} percentage points"
        ends = [percentage(start + shift), percentage(start)]
    else:
        size, *ends = column([abs(shift), start + shift, start])
        size += units_of_difference(results, name)
    text = (
        f"the {what} among {who} were {size} {'higher' if shift > 0 else 'lower'} than "
        f"{predictor(analysis)} predicts: {ends[0]} in place of {ends[1]}"
    )
    if len(estimand.visits) > 1 and not (analysis.accumulates or estimand.ends_with_treatment):
        text += ", with the same delta at each earlier visit since they left"
    if results.scale_of(name).is_linear and not analysis.accumulates:
        return text
    delta = number(point.value if point.status == TIPS else point.searched_to)
    each = " at each visit" if analysis.accumulates else ""
    return f"{text} (a delta of {delta}{each}, in {delta_units(results, name)})"


def _off_scale(facts: TrialFacts, mean: float) -> list[str]:
    lowest, highest = facts.dropouts[["lowest", "highest"]].iloc[0]
    if lowest <= mean <= highest:
        return []
    side, end = ("below", lowest) if mean < lowest else ("above", highest)
    return [f"That is off the observed scale: no value in the trial is {side} {stated(end)}."]


def _observed(estimand: Worded, analysis: Analysis, arms: Sequence[str]) -> list[str]:
    """The gap that was seen between dropouts and completers, as a yardstick for the shift."""
    results = estimand.results
    assert results.facts is not None
    if results.facts.set_aside or (estimand.account and estimand.account.changes_the_data):
        return []  # The trial's dropouts are not those whom its delta moves.
    if estimand.measure in RANKED and estimand.deaths:
        return []  # The trial's dropouts include the dead.
    moves_only_some = analysis.reasons or estimand.visits[-1] != results.visits[-1]
    table, sentences = results.facts.dropouts.dropna(subset="difference"), []
    places = decimals([results.facts.observed["sd"].max()])
    for row in table[table["arm"].isin(arms)].itertuples():
        whose = f"dropouts on {arm_name(row.arm)}"
        if row.compared < row.dropouts:
            whose = f"the {row.compared} of {row.dropouts} {whose} who had a value"
        if moves_only_some or is_composite(analysis):
            whose += ", whenever and for whatever reason they left,"
        if not results.has_visits:
            left, stayed = column([row.dropout_mean, row.completer_mean])
            sentences.append(
                f"While seen, {whose} had a rate of {left}, and that arm's completers {stayed}."
            )
            continue
        size = fixed(abs(row.difference), places) + units_of_difference(results, analysis.name)
        if results.scale_of(analysis.name).levels:
            size = f"{number(100 * abs(row.difference))} percentage points"
        direction = "higher" if row.difference > 0 else "lower"
        sentences.append(
            f"When last seen, {whose} were on average {size} {direction} than that arm's "
            "completers at the same visit."
        )
    return sentences
