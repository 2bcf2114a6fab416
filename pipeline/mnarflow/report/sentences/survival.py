"""The words for times to an event, and for pairs of subjects who are compared first on survival."""

import math
from typing import Any

import pandas as pd

from mnarflow.core.measures import NET_BENEFIT, PAIRS
from mnarflow.core.phrases import listing, percentage
from mnarflow.core.terms import STATED, TIPS
from mnarflow.report.sentences.assumptions import predictor, with_reasons
from mnarflow.report.sentences.estimands import Worded
from mnarflow.report.words import arm_name, number
from mnarflow.results.analyses import Analysis
from mnarflow.results.estimates import of_contrast
from mnarflow.results.trial import TrialFacts


def observed_medians(estimand: Worded, row: Any) -> str:
    """Of the two arms of a contrast, if it is of the whole trial."""
    facts = estimand.results.facts
    if facts is None or row.subgroup or row.arm == STATED or estimand.spec.where:
        return ""
    medians = facts.tables["medians"].set_index("arm")["median"]
    both = (
        f"{_time(facts, medians[arm])} on {arm_name(arm)}" for arm in (row.arm, estimand.control)
    )
    return f"The observed median is {' and '.join(both)}."


def _time(facts: TrialFacts, time: float) -> str:
    return "not reached" if pd.isna(time) else f"{number(time)} {facts.units or ''}".strip()


def hazard_condition(estimand: Worded, analysis: Analysis, point: Any, shift: float) -> str:
    """A tipping point as a multiple of the hazard, and what that means for the withdrawals."""
    facts, arms = estimand.results.facts, analysis.setting(point.setting).arms
    delta = point.value if point.status == TIPS else point.searched_to
    who = f"those who withdrew on {listing(map(arm_name, arms))}{with_reasons(analysis)}"
    whose = "the hazard of those who stayed"
    if analysis.departs_from_mar:
        whose = f"the hazard that {predictor(analysis)} gives them"
    text = (
        f"{who} then had {number(math.exp(delta))} times {whose} (a delta of {number(delta)}). By "
        f"their planned end {percentage(point.dropout_mean + shift)} of them would have had the "
        f"event, in place of {percentage(point.dropout_mean)}"
    )
    if facts is None or (pd.isna(point.dropout_median) and pd.isna(point.dropout_median_at_start)):
        return text
    text += (
        f". Their median time would be {_time(facts, point.dropout_median)}, where with no delta "
        f"it is {_time(facts, point.dropout_median_at_start)}"
    )
    if len(arms) == 1 and not (estimand.spec.where or point.subgroup):
        observed = facts.tables["medians"].set_index("arm")["median"][arms[0]]
        text += f" and the whole arm's observed median is {_time(facts, observed)}"
    return text


def pairs_words(estimand: Worded, row: Any) -> str:
    shares = of_contrast(estimand.beside_lead, row).set_index("measure")["estimate"]
    by_life, by_score, tied, lost_by_score, lost_by_life = (shares[kind.name] for kind in PAIRS)
    treated, control = estimand.arms(row)
    wins = percentage(by_life + by_score, 1)
    losses = percentage(lost_by_life + lost_by_score, 1)
    if by_life or lost_by_life:
        wins += (
            f" ({percentage(by_life, 1)} on survival and {percentage(by_score, 1)} on the score)"
        )
        losses += f" ({percentage(lost_by_life, 1)} and {percentage(lost_by_score, 1)})"
    net_benefit = by_life + by_score - lost_by_life - lost_by_score
    is_adjusted = abs(net_benefit - shares[NET_BENEFIT.name]) > 0.003
    return (
        f"{'With no adjustment for covariates, of' if is_adjusted else 'Of'} all pairs of a "
        f"subject on {treated} and one on {control}, the first wins {wins} and loses {losses}, "
        f"and {percentage(tied, 1)} are tied."
    )
