"""The answer in sentences: an estimate, and what may be concluded from it."""

from typing import Any

import pandas as pd

from mnarflow.core.measures import (
    COEFFICIENT,
    COMMON_ODDS_RATIO,
    CONTRASTS,
    DIFFERENCE,
    GEOMETRIC_MEAN,
    HAZARD_RATIO,
    INTERACTION,
    MANTEL_HAENSZEL,
    MEAN,
    RANKED,
    RATIO,
    RISK_DIFFERENCE,
    RMST_DIFFERENCE,
    WIN_PROBABILITY,
)
from mnarflow.core.phrases import capital, counted, listing, percentage, rounded
from mnarflow.core.terms import LOG_RANK, PRIOR
from mnarflow.report.sentences.assumptions import scenario_words, with_article
from mnarflow.report.sentences.estimands import Worded
from mnarflow.report.sentences.survival import observed_medians, pairs_words
from mnarflow.report.words import arm_name, fixed, interval, p_words, percent, stated
from mnarflow.results.criteria import INCONCLUSIVE, NOT_TESTED
from mnarflow.results.estimates import is_concluded, of_contrast
from mnarflow.results.results import Across

_STATES = {
    "benefit": "a benefit",
    "harm": "harm",
    "lower": "a lower outcome",
    "higher": "a higher outcome",
    "non-inferior": "non-inferiority",
    "inferior": "inferiority",
    "equivalent": "equivalence",
    INCONCLUSIVE: "an inconclusive result",
    NOT_TESTED: "no test",
}
_MORE_DECIMALS = 3
SURVIVORS = "This compares survivors, which is not a randomised comparison."


def state(conclusion: str) -> str:
    """What an analysis shows."""
    return _STATES[conclusion]


def answer(estimand: Worded, row: Any) -> str:
    """Of one row of the leading analysis."""
    sentences = [_effect(estimand, row)]
    if row.measure not in CONTRASTS:
        sentences.append("The trial has one arm, so there is no treatment effect.")
    else:
        sentences += [_in_points(estimand, row), _conclusion(estimand, row), _means(estimand, row)]
        sentences += _other_measures(estimand, row)
    if estimand.compares_survivors(row.analysis):
        sentences.append(SURVIVORS)
    if not row.converged:
        sentences.append("The model has not converged, so do not rely on this result.")
    elif pd.isna(row.p_adjusted) and estimand.is_borderline[row.Index]:
        sentences.append(
            "It is so near the boundary that another seed could change the conclusion."
        )
    return " ".join(filter(None, sentences))


def source(estimand: Worded) -> str:
    """Which analysis the answers come from."""
    results, name = estimand.results, estimand.analysis
    words = with_article(results, name)
    if scenario := scenario_words(results, estimand.lead.iloc[0].to_dict()):
        words += f", with {scenario}"
    if estimand.spec.dropouts == "non_responders":
        words += ", after which every dropout is counted as "
        words += estimand.failures if estimand.is_bad_event else "a non-responder"
    elif estimand.account and estimand.account.failed and not estimand.spec.responder:
        failed, worst = counted(estimand.account.failed, "subject"), estimand.spec.worst
        assert worst is not None
        words += f", with the outcome {stated(worst)} assigned to {failed} (composite)"
    if results.has_own_times:
        words += ", and is as if nobody had left or died"
    if (primary := estimand.primary or name) == name:
        return f"This comes from {words}."
    is_a_fit = primary in [*results.by_id, *(fit.name for fit in results.reml)]
    if is_a_fit and words == with_article(results, primary):
        words = words.replace("a", "another", 1)
    return f"The primary analysis has no answer to this question, so this comes from {words}."


def with_interval(estimand: Worded, row: Any) -> tuple[str, str]:
    """An estimate with its units, and its interval."""
    places = estimand.decimals(row.measure)
    nulls = [null for null in (row.null, row.null_upper) if not pd.isna(null)]
    limits = [limit for limit in (row.lower, row.upper) if limit not in nulls]
    for _ in range(_MORE_DECIMALS):  # A limit must not seem to touch a null that it misses.
        places += any(rounded(limit, places) == null for limit in limits for null in nulls)
    kind = "credible" if row.estimator == "posterior" else "confidence"
    centre = fixed(row.estimate, places)
    if row.measure in (MEAN.name, DIFFERENCE.name, RMST_DIFFERENCE.name):
        centre += estimand.units(row)
    return centre, f"{percent(row.level)} {kind} interval {interval(row.lower, row.upper, places)}"


def _effect(estimand: Worded, row: Any) -> str:
    across = estimand.results.across
    p = "" if pd.isna(row.p_value) else f"; p {p_words(row.p_value)}"
    if p and not pd.isna(row.null_upper):
        needed = f"{50 * (1 - row.level):.6g}%"
        p = f"; one-sided p {p_words(row.p_value)} for equivalence, tested at {needed}"
    elif p and row.null != getattr(CONTRASTS.get(row.measure), "null", 0):
        p = f"; two-sided p {p_words(row.p_value)} against the margin"
    elif row.measure == MANTEL_HAENSZEL.name and row.estimator == "rubin" and row.scenario != PRIOR:
        p = f"; Cochran–Mantel–Haenszel p {p_words(row.p_value)}"
    elif getattr(row, "test", "") == LOG_RANK:
        p = f"; {LOG_RANK} p {p_words(row.p_value)}"
    if not pd.isna(row.p_adjusted):
        p += f"; by {estimand.adjustment}, p {p_words(row.p_adjusted)}"
    elif estimand.spec.multiplicity or (across and across.graph and p):
        p += "; not adjusted for multiplicity"
    centre, limits = with_interval(estimand, row)
    return f"{capital(estimand.when)}, {estimand.quantity(row)} is {centre} ({limits}{p})."


def _in_points(estimand: Worded, row: Any) -> str:
    if row.measure not in (RISK_DIFFERENCE.name, MANTEL_HAENSZEL.name) or estimand.spec.slope:
        return ""
    size = fixed(100 * abs(row.estimate), max(estimand.decimals(row.measure) - 2, 0))
    return f"That is {size} percentage points {'lower' if row.estimate < 0 else 'higher'}."


def _why_not_tested(across: Across | None, row: Any) -> str:
    if across and row.Index not in across.rows.index and (across.graph or across.rows.empty):
        return "The primary analysis has no result, so this estimate is a description only."
    why = "one before it in the sequence did not reach its conclusion"
    if across and across.method == "graph":
        why = "none that passes it a share of the level was rejected"
    return f"This hypothesis is not tested, as {why}. The estimate is a description only."


def _conclusion(estimand: Worded, row: Any) -> str:
    if row.conclusion == NOT_TESTED:
        return _why_not_tested(estimand.results.across, row)
    treated, is_shown = estimand.arms(row)[0], row.conclusion != INCONCLUSIVE
    if not pd.isna(row.null_upper):
        limits = f"{stated(row.null)} and {stated(row.null_upper)}"
        return f"Equivalence, between {limits}, is {'shown' if is_shown else 'not shown'}."
    if row.null != CONTRASTS[row.measure].null:
        verdict = f"This shows {treated} to be {row.conclusion}"
        verdict = verdict if is_shown else "Non-inferiority is not shown"
        no_effect = CONTRASTS[row.measure].null
        is_beyond = not is_shown and (row.estimate > row.null) == (row.null > no_effect)
        beyond = " The estimate itself is beyond that margin." if is_beyond else ""
        return f"{verdict}, at the margin of {stated(row.null)}.{beyond}"
    if is_shown:
        direction = "lower" if row.estimate < row.null else "higher"
        if row.measure in RANKED:
            fares = "better" if direction == "higher" else "worse"
            return f"Subjects on {treated} tend to fare {fares}, which is {state(row.conclusion)}."
        what = "outcome tends to be"
        if CONTRASTS[row.measure].of_means or CONTRASTS[row.measure].has_own_test:
            what = f"{estimand.mean(row.analysis)} is"
        meaning = "" if row.conclusion == direction else f", which is {state(row.conclusion)}"
        text = f"The {what} {direction} on {treated}{meaning}."
        if row.lower <= row.null <= row.upper:
            text += f" The test decides that, though the interval includes {stated(row.null)}."
        return text
    if row.lower <= row.null <= row.upper:
        return (
            f"The interval includes {stated(row.null)}, so the result is inconclusive: it shows "
            "neither that the arms differ nor that they are alike."
        )
    if CONTRASTS[row.measure].has_own_test and row.p_value >= 1 - row.level:
        return "The test, which decides, is not significant, so the result is inconclusive."
    return "Once multiple comparisons are allowed for, the result is inconclusive."


def _means(estimand: Worded, row: Any) -> str:
    if row.measure == HAZARD_RATIO.name:
        return observed_medians(estimand, row)
    if row.measure in RANKED:
        return pairs_words(estimand, row)
    rows = estimand.beside_lead
    mean = GEOMETRIC_MEAN if row.measure == RATIO.name else MEAN
    means = rows[(rows["measure"] == mean.name) & (rows["subgroup"] == row.subgroup)]
    by_arm, control = means.set_index("arm")["estimate"], estimand.control
    sparse = estimand.asked.sparse if estimand.asked else ()
    if (
        row.arm not in by_arm
        or by_arm.isna().any()
        or {(row.subgroup, row.arm), (row.subgroup, control)} & set(sparse)
    ):
        return ""
    is_binary = estimand.spec.responder or estimand.results.scale_of(row.analysis).levels
    is_share = (is_binary and not estimand.spec.slope) or row.measure == RISK_DIFFERENCE.name
    places = estimand.decimals(row.measure if row.measure == DIFFERENCE.name else mean.name)
    treated, other = (
        (percentage(by_arm[arm], 1) if is_share else fixed(by_arm[arm], places))
        + f" on {arm_name(arm)}"
        for arm in (row.arm, control)
    )
    what = "geometric means" if mean is GEOMETRIC_MEAN and not estimand.spec.slope else "estimates"
    model = estimand.results.by_id.get(row.analysis)
    where = ", in a new cluster," if model and model.has_cluster_effects else ""
    return f"The {what} by arm{where} are {treated} and {other}."


def _other_measures(estimand: Worded, lead: Any) -> list[str]:
    rows = of_contrast(estimand.beside_lead, lead)
    skipped = {lead.measure, INTERACTION.name, COEFFICIENT.name}
    if lead.measure == RATIO.name:  # The difference is only its logarithm.
        skipped.add(DIFFERENCE.name)
    sentences = []
    for row in rows[rows["measure"].isin(CONTRASTS.keys() - skipped)].itertuples():
        centre, limits = with_interval(estimand, row)
        sentences.append(f"The {CONTRASTS[row.measure].words} is {centre} ({limits}).")
        is_plain = pd.isna(lead.null_upper) and lead.null == CONTRASTS[lead.measure].null
        if is_plain and row.conclusion != lead.conclusion and pd.isna(lead.p_adjusted):
            sentences.append(f"Taken alone, that would be {state(row.conclusion)}.")
    model = estimand.results.by_id.get(lead.analysis)
    if lead.measure == HAZARD_RATIO.name and model and model.spec.outcome.mean.strip() != "arm":
        sentences.append("This ratio is between subjects who have the same covariates.")
    if lead.measure == COMMON_ODDS_RATIO.name:
        sentences.append(
            "A common odds ratio is of being in a higher category, between subjects who have the "
            "same covariates. It is taken to be the same at every cut."
        )
    if WIN_PROBABILITY.name in set(rows["measure"]):
        treated, control = estimand.arms(lead)
        sentences.append(
            f"A win probability is the chance that a subject on {treated} is in a higher category "
            f"than one on {control}, with ties counted as half."
        )
    return sentences


def interactions(estimand: Worded) -> str:
    rows = estimand.beside_lead[estimand.beside_lead["measure"] == INTERACTION.name]
    if not len(rows):
        return "The subgroups' effects are not tested against one another on this measure."
    first = f"the effect {estimand.within(estimand.lead['subgroup'].iloc[0])}"
    differing = [
        f"for {estimand.arms(row)[0]} where it is “{row.subgroup}”"
        for row in rows[is_concluded(rows)].itertuples()
    ]
    if not differing:
        return f"No other subgroup's effect is shown to differ from {first}."
    return (
        f"Against {first}, the effect differs {listing(differing, 8)}, with no allowance for "
        "multiple comparisons."
    )
