"""An estimand in the five attributes of ICH E9(R1)."""

from typing import Any

import pandas as pd

from mnarflow.core.measures import CONTRASTS
from mnarflow.core.phrases import capital, counted, listing
from mnarflow.core.terms import STATED
from mnarflow.report.labels import current_labels
from mnarflow.report.sentences.estimands import Worded
from mnarflow.report.sentences.events import events_words
from mnarflow.report.sentences.outcome_words import endpoint, units
from mnarflow.report.sentences.population import population_label
from mnarflow.report.words import arm_name, quoted, stated


def attributes(estimand: Worded) -> dict[str, str]:
    """As the leading analysis answers it."""
    row = next(estimand.lead.itertuples())
    return {
        "Treatment": _treatment(estimand, row),
        "Population": _population(estimand, row),
        "Variable": _variable(estimand),
        "Intercurrent events": events_words(estimand),
        "Summary measure": _summary(estimand, row),
    }


def _treatment(estimand: Worded, row: Any) -> str:
    described = current_labels().arms

    def named(arm: str) -> str:
        return f"{arm_name(arm)} (coded {arm})" if arm in described else arm_name(arm)

    if row.measure not in CONTRASTS:
        return "One group, with no comparison."
    if row.arm == STATED and estimand.spec.contrast:
        return f"{capital(' against '.join(estimand.arms(row)))}."
    treated = list(map(named, estimand.lead["arm"].unique()))
    each = ", each" if len(treated) > 1 else ""
    return _opening(f"{listing(treated, 20)}{each} against {named(estimand.control)}.")


def _opening(text: str) -> str:
    """A capital for our own first word, and none for a label such as rTMS."""
    return capital(text) if text.startswith("arm ") else text


def _population(estimand: Worded, row: Any) -> str:
    results, facts = estimand.results, estimand.results.facts
    subjects = int(results.primary.attrs["subjects"])
    if facts and estimand.account:
        subjects = sum(facts.arms.values())
    text = f"The {counted(subjects, 'subject')} analysed"
    if described := population_label(results):
        text = f"{described}: {counted(subjects, 'subject')}"
    elif facts and facts.source:
        text += f" from {facts.source}"
        if facts.where:
            text += f", selected by {facts.where}"
    elif recorded := results.primary.attrs.get("population"):
        text = capital(recorded)
    if estimand.account and estimand.account.where:
        subjects = estimand.account.total("subjects", estimand.visits[-1])
        text += f". Of those, it is the {subjects:,} with {estimand.account.where}"
    if estimand.spec.by:
        return f"{text}, in subgroups of {quoted(estimand.spec.by)}."
    if results.is_unrandomised(row.analysis):
        return f"{text}. The analysis is of the {row.n:,.0f} {row.scenario} alone."
    if row.estimator == "reml" and row.n < subjects:
        return f"{text}. The mixed model is fitted to the {row.n:,.0f} who have an outcome."
    return f"{text}."


def _variable(estimand: Worded) -> str:
    results, spec, analysis = estimand.results, estimand.spec, estimand.analysis
    what = endpoint(results, analysis)
    if spec.responder:
        is_transformed = "transform" in results.primary.attrs
        what = "the outcome as recorded" if is_transformed else what
        text = f"Response {estimand.when}, defined as {spec.responder}, where y is {what}."
        return f"{text} It is unfavourable, so fewer is better." if estimand.is_bad_event else text
    if measured_in := units(results, analysis):
        what += f" ({measured_in.strip()})"
    direction = spec.better or results.primary.better
    is_event = bool(results.scale_of(analysis).levels)
    better = "Neither direction is set as better."
    if direction:
        better = (
            f"A {direction} risk is better." if is_event else f"{capital(direction)} is better."
        )
    text = f"{capital(what)} {estimand.when}{' (yes or no)' if is_event else ''}. {better}"
    if spec.slope and spec.until is not None:
        text += " The slope is the change in the mean over that span, for each unit of time."
    elif spec.slope and results.facts:
        times = listing((stated(results.facts.times[visit]) for visit in estimand.visits), 20)
        text += f" The slope is by least squares, on the times {times}."
    return text


def _summary(estimand: Worded, row: Any) -> str:
    text = capital(estimand.summary(row))
    if row.measure in CONTRASTS:
        if not pd.isna(row.null_upper):
            text += (
                f", with limits of equivalence of {stated(row.null)} and {stated(row.null_upper)}"
            )
        elif row.null != CONTRASTS[row.measure].null:
            text += f", with a margin of non-inferiority of {stated(row.null)}"
    if not pd.isna(row.p_adjusted):
        text += f". Multiple comparisons are allowed for by {estimand.adjustment}"
    return f"{text}."
