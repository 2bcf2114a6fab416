"""Whether the other analyses of the same question, arm and subgroup reach the same conclusion."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.core.measures import CONTRASTS
from mnarflow.core.phrases import agreeing, listing, percentage
from mnarflow.core.terms import PRIOR
from mnarflow.report.sentences.assumptions import assumption, prior_words, scenario_words
from mnarflow.report.sentences.conclusions import state, with_interval
from mnarflow.report.sentences.estimands import Worded
from mnarflow.report.sentences.outcome_words import endpoint
from mnarflow.report.words import UNSOUND, fixed, interval, quoted
from mnarflow.results.criteria import NOT_TESTED
from mnarflow.results.estimates import of_contrast

_MOST_NAMED = 8


def robustness(estimand: Worded, lead: Any) -> str:
    if lead.conclusion == NOT_TESTED:
        return "It was not tested, so there is no conclusion for other analyses to confirm."
    results, rows = estimand.results, estimand.alternatives(lead)
    of_others = [name for name in rows["analysis"].unique() if not estimand.is_same_question(name)]
    rows = rows[~rows["analysis"].isin(of_others)]
    is_alike = results.same_endpoint(rows["analysis"], lead.analysis)
    alike, others = rows[is_alike], rows[~is_alike]
    sentences = [] if len(alike) else ["No other analysis of this question was run."]
    alike, idle = _without_idle(estimand, alike)
    if len(alike) and lead.measure in CONTRASTS:
        sentences += _conclusions(estimand, alike, lead.conclusion)
        sentences += _own_start(estimand, alike[alike["conclusion"] != lead.conclusion])
    if len(alike) and estimand.spec.dropouts == "non_responders":
        sentences.append(f"Each counts dropouts as {estimand.failures}, so none tests that rule.")
    if idle:
        sentences.append(
            f"No value that counts is imputed otherwise than at random under "
            f"{listing(idle, _MOST_NAMED)}, so that is no check of the result."
        )
    sentences += _other_variances(estimand, pd.concat([estimand.lead.loc[[lead.Index]], alike]))
    sentences += [*_survivors(estimand, alike), *_range(estimand, alike, lead)]
    sentences += [
        f"Under {assumption(results, row.analysis)} with "
        f"{prior_words(results.analysis_named[row.analysis])}, the chance of another conclusion "
        f"than with no delta is {percentage(row.p_overturned)}."
        for row in [lead, *alike.itertuples()]
        if not pd.isna(row.p_overturned)
    ]
    endpoints = others["analysis"].map(partial(endpoint, results))
    for name, other in others.groupby(endpoints, sort=False):
        if lead.measure in CONTRASTS:
            found = " ".join(_conclusions(estimand, other, None))
            sentences.append(f"Another endpoint, {name}, was also analysed. {found}")
    if len(alike) and results.across and lead.Index in results.across.rows.index:
        sentences.append("The other analyses are not adjusted for the trial's other hypotheses.")
    if of_others:
        sentences.append(
            f"Not compared: {listing(map(quoted, of_others), _MOST_NAMED)}, whose own "
            "strategies ask another question."
        )
    return " ".join(sentences)


def _without_idle(estimand: Worded, rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Less those whose assumption the estimand's strategies leave nothing to act on, in words."""
    named, results = estimand.results.analysis_named, estimand.results
    if estimand.account is None or "mar_estimate" not in rows:
        return rows, []
    departs = [name in named and named[name].departs_from_mar for name in rows["analysis"]]
    is_idle = np.isclose(rows["estimate"], rows["mar_estimate"].astype(float), 1e-10, 0)
    is_idle &= np.array(departs, bool) & (rows["conclusion"] == estimand.lead["conclusion"].iloc[0])
    idle = dict.fromkeys(assumption(results, name) for name in rows["analysis"][is_idle])
    return rows[~is_idle], list(idle)


def subgroup_robustness(estimand: Worded) -> str:
    """Only the subgroups whose conclusion changes are named."""
    results, sentences, is_tried = estimand.results, [], False
    for lead in estimand.lead.itertuples():
        rows = estimand.alternatives(lead)
        rows = rows[results.same_endpoint(rows["analysis"], lead.analysis)]
        rows = rows[np.array(list(map(estimand.is_same_question, rows["analysis"])), bool)]
        is_tried |= bool(len(rows))
        changed = rows[rows["conclusion"] != lead.conclusion]
        if len(changed) and lead.measure in CONTRASTS:
            found = " ".join(_conclusions(estimand, rows, lead.conclusion))
            whose = f"{estimand.arms(lead)[0]} {estimand.within(lead.subgroup)}"
            sentences.append(f"For {whose}: {found[0].lower()}{found[1:]}")
    if not is_tried:
        return "No other analysis of this question was run."
    return " ".join(sentences) or "No other analysis changes the conclusion in any subgroup."


def _conclusions(estimand: Worded, rows: pd.DataFrame, leading: str | None) -> list[str]:
    """A sentence for each conclusion that is reached, the `leading` one first."""
    rows = rows.assign(phrase=_phrases(estimand, rows))
    totals, sentences = Counter(rows["phrase"]), list[str]()
    for conclusion in sorted(rows["conclusion"].unique(), key=lambda reached: reached != leading):
        by_phrase = rows[rows["conclusion"] == conclusion].groupby("phrase", sort=False)
        names = [
            _named(estimand, alike, totals[phrase], with_numbers=conclusion != leading)
            for phrase, alike in by_phrase
        ]
        start = f"It changes to {state(conclusion)}"
        if conclusion == leading:
            start = "The conclusion is the same"
        elif leading is None:
            start = f"It gives {state(conclusion)}"
        elif not sentences:
            start = f"The conclusion changes to {state(conclusion)}"
        sentences.append(f"{start} under {listing(names, _MOST_NAMED)}.")
    return sentences


def _phrases(estimand: Worded, rows: pd.DataFrame) -> list[str]:
    """The variance is named only where it tells two analyses apart."""
    phrases = []
    for row in rows.to_dict("records"):
        phrase = assumption(estimand.results, row["analysis"])
        scenario = scenario_words(estimand.results, row)
        phrases.append(f"{phrase}, with {scenario}" if scenario else phrase)
    lead = estimand.lead.iloc[0]
    pairs = {*zip(phrases, rows["estimator"], strict=True)}
    pairs.add((assumption(estimand.results, estimand.analysis), lead["estimator"]))
    words = estimand.results.estimator_words
    kinds = Counter(phrase for phrase, _ in pairs)
    return [
        f"{phrase} with {words[estimator].variance}"
        if kinds[phrase] > 1 and estimator in words
        else phrase
        for phrase, estimator in zip(phrases, rows["estimator"], strict=True)
    ]


def _named(estimand: Worded, rows: pd.DataFrame, total: int, with_numbers: bool) -> str:
    """These `rows`, of the `total` that have their phrase."""
    row, count = next(rows.itertuples()), len(rows)
    is_model = row.analysis not in estimand.results.analysis_named
    other = "other " if row.phrase == assumption(estimand.results, estimand.analysis) else ""
    plural = other + row.phrase.replace("model", "models", 1)
    if count < total:
        name = f"{count} of the {total} {plural if is_model else f'analyses with {row.phrase}'}"
    elif count > 1 and is_model:
        name = f"{'both' if count == 2 else f'all {count}'} {plural}"
    else:
        name = f"{'another' if other else 'a'} {row.phrase}" if is_model else row.phrase
    if unsound := int((~rows["converged"].astype(bool)).sum()):
        name += UNSOUND if unsound == count else f" ({unsound} not converged)"
    if with_numbers and count == 1:
        is_alike = row.measure == estimand.lead["measure"].iloc[0]
        measure = "" if is_alike else f"{CONTRASTS[row.measure].words} "
        name += f" ({measure}{'; '.join(with_interval(estimand, row))})"
    return name


def _other_variances(estimand: Worded, rows: pd.DataFrame) -> list[str]:
    """A jackknifed analysis has two variances, and the one that was not asked for may disagree."""
    results, named, sentences = estimand.results, estimand.results.analysis_named, []
    rows = rows[
        (results.departure(rows) == 0) & (rows["scenario"] != PRIOR) & rows["analysis"].isin(named)
    ]
    asked = {(named[row.analysis].assumption, row.estimator) for row in rows.itertuples()}
    for row in rows[rows["measure"].isin(CONTRASTS)].itertuples():
        analysis = named[row.analysis]
        if not len(both := analysis.variances):
            continue
        both = both[(both["estimand"] == row.estimand) & (both["measure"] == row.measure)]
        for other in of_contrast(both, row).itertuples():
            is_said = (analysis.assumption, other.estimator) in asked
            if not is_said and other.conclusion != row.conclusion:
                limits = interval(other.lower, other.upper, estimand.decimals(row.measure))
                unasked, chosen = (analysis.estimators[each.estimator] for each in (other, row))
                sentences.append(
                    f"With {unasked.variance} in place of {chosen.variance}, "
                    f"{assumption(results, row.analysis)} gives {state(other.conclusion)} "
                    f"({limits})."
                )
    return list(dict.fromkeys(sentences))


def _own_start(estimand: Worded, changed: pd.DataFrame) -> list[str]:
    """A change that an imputation shows under MAR too is not the work of its assumption."""
    named = estimand.results.analysis_named
    phrases = [
        assumption(estimand.results, row.analysis)
        for row in changed.itertuples()
        if row.mar_conclusion == row.conclusion and named[row.analysis].departs_from_mar
    ]
    if not phrases:
        return []
    return [
        f"With missing at random in place of {listing(dict.fromkeys(phrases))}, the same "
        "analysis of imputed data has already changed the conclusion."
    ]


def _range(estimand: Worded, rows: pd.DataFrame, lead: Any) -> list[str]:
    rows = rows[(rows["measure"] == lead.measure) & rows["converged"].astype(bool)]
    if not len(rows):
        return []
    ends = min(lead.estimate, *rows["estimate"]), max(lead.estimate, *rows["estimate"])
    low, high = (fixed(end, estimand.decimals(lead.measure)) for end in ends)
    what = CONTRASTS[lead.measure].words if lead.measure in CONTRASTS else "estimate"
    return [] if low == high else [f"Across the analyses the {what} runs from {low} to {high}."]


def _survivors(estimand: Worded, rows: pd.DataFrame) -> list[str]:
    names = list(filter(estimand.compares_survivors, rows["analysis"].unique()))
    if not names:
        return []
    which = agreeing(len(names), "compares", "compare")
    return [f"Of these analyses, {which} survivors only, which is not a randomised comparison."]
