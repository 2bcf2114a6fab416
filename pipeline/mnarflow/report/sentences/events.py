"""What an estimand, and its leading analysis, do about intercurrent events and missing values."""

from dataclasses import replace

from mnarflow.core.measures import RANKED
from mnarflow.core.phrases import agreeing, counted, listing, visit_name
from mnarflow.core.terms import (
    COMPOSITE,
    DEATH,
    FATES,
    HYPOTHETICAL,
    POLICY,
    PRIOR,
    STRATEGY_WORDS,
    WHILE_ALIVE,
    WHILE_ON_TREATMENT,
)
from mnarflow.report.sentences.assumptions import handling, scenario_words
from mnarflow.report.sentences.estimands import Worded
from mnarflow.report.words import arm_name, stated
from mnarflow.results.estimand import Account
from mnarflow.results.results import Results

_FATES = {
    POLICY: "the values recorded after it count",
    HYPOTHETICAL: "any values after it are set aside, and those visits are taken as missing",
    WHILE_ON_TREATMENT: "only the visits before it are asked about",
}


def events_words(estimand: Worded) -> str:
    results, account = estimand.results, estimand.account
    analysis, facts = results.analysis_named.get(estimand.analysis), results.facts
    sentences = _strategies(estimand, account) if account else [_dropouts(results)]
    closing = []
    if estimand.spec.dropouts == "non_responders":
        closing.append(f"Dropouts count as {estimand.failures} (a composite strategy).")
    if analysis is not None and (len(analysis.events) or not closing):
        sentences.append(handling(replace(analysis, events=estimand.events_by_then(analysis.name))))
        lead = estimand.lead.iloc[0].to_dict()
        # Its handling has spoken of any prior.
        if lead["scenario"] != PRIOR and (scenario := scenario_words(results, lead)):
            sentences.append(f"The analysis adds {scenario}.")
    elif (
        analysis is None
        and not closing
        and (account or facts is None or facts.dropouts["dropouts"].any())
    ):
        sentences.append(_of_a_model(estimand))
    return " ".join(filter(None, [*sentences, *closing, _deaths(estimand)]))


def _of_a_model(estimand: Worded) -> str:
    model = estimand.results.model_behind(estimand.analysis)
    if estimand.account:
        return "The model is fitted to the values that count, and predicts the others."
    used = "Every recorded value is used, whatever happened before it."
    if model and (count := model.attrs.get("set_aside")):
        used = f"The model is fitted without {counted(count, 'value')} recorded after such events."
    return (
        f"{used} The effect is the one that would have been seen if nobody had left (a "
        "hypothetical strategy for dropout)."
    )


def _strategies(estimand: Worded, account: Account) -> list[str]:
    sentences, last = [], estimand.visits[-1]
    for (event, strategy), rows in account.events.groupby(["event", "strategy"], sort=False):
        if event != DEATH:
            counts = [f"{row.n:,} on {arm_name(row.arm)}" for row in rows.itertuples()]
            whom = counted(rows["n"].sum(), "subject")
            if len(rows) > 1:
                whom = listing([*counts[1:], counts[0]], 20)
            fate = _FATES.get(str(strategy)) or f"they count as {_worst(estimand)}"
            sentences.append(f"“{event}” ({whom}): {fate} ({STRATEGY_WORDS[str(strategy)]}).")
    if account.forestalled:
        sentences.append(
            f"But {agreeing(account.forestalled, 'subject has', 'subjects have')} an earlier event "
            "whose strategy is hypothetical, and that one decides."
        )
    kept, aside, missing = (
        account.total(name, last) for name in ("counted", "set_aside", "missing")
    )
    text = f"At {visit_name(last)}, {agreeing(kept, 'value counts', 'values count')}"
    if aside:
        text += f", {agreeing(aside, 'is', 'are')} set aside"
    text += f" and {agreeing(missing, 'is', 'are')} missing."
    if account.failed:
        text += f" Of those with no value that counts, {account.failed:,} are not imputed, as they "
        text += f"count as {_worst(estimand)}."
    if (in_all := int(account.values["set_aside"].sum())) > aside:
        text += f" Over all visits, {agreeing(in_all, 'is', 'are')} set aside."
    if account.unasked:
        who = agreeing(account.unasked, "subject has", "subjects have")
        text += f" {who} no visit on treatment to ask about, and so no part in the result."
    return [*sentences, text]


def _worst(estimand: Worded) -> str:
    if estimand.spec.responder or estimand.spec.worst is None:
        return estimand.failures
    return f"having the outcome {stated(estimand.spec.worst)}"


def _dropouts(results: Results) -> str:
    if results.facts is None or results.facts.set_aside:
        return ""
    table = results.facts.dropouts
    if not table["dropouts"].any():
        return results.words.nobody_left
    counts = [
        f"{row.dropouts:,} of {row.subjects:,}"
        + (f" on {arm_name(row.arm)}" if len(table) > 1 else "")
        for row in table.itertuples()
    ]
    return f"{listing([*counts[1:], counts[0]], 20)} {results.words.left}."


def _deaths(estimand: Worded) -> str:
    results, visit = estimand.results, estimand.visits[-1]
    analysis = results.analysis_named.get(estimand.analysis)
    if not (count := estimand.deaths):
        return ""
    died = f"{counted(count, 'subject')} died"
    if results.has_visits:
        died += f" before {visit_name(visit)}"
    strategy = estimand.death_strategy(estimand.analysis)
    if strategy == COMPOSITE and estimand.measure in RANKED and estimand.asked:
        lost = agreeing(
            estimand.asked.lost_alive, "subject who left counts", "subjects who left count"
        )
        who = "They"
        if estimand.ends_with_treatment:
            who = "Those who died on treatment"
        return (
            f"{died}. {who} rank below every survivor, and an earlier death ranks lower "
            f"(composite). {lost} as alive, with no death recorded by then."
        )
    if strategy is None and analysis is not None:
        return f"{died}."  # Its events say what becomes of them.
    if estimand.ends_with_treatment and strategy in (COMPOSITE, WHILE_ALIVE):
        return f"{died}. If that was on treatment, {FATES[strategy]}."
    has_others = estimand.ends_with_treatment or (estimand.account and estimand.account.failed)
    if has_others and strategy == HYPOTHETICAL:
        return f"{died}. Unless an earlier event decides, {FATES[strategy]}."
    if strategy == COMPOSITE and (estimand.spec.worst is not None or estimand.spec.responder):
        return f"{died}, and they count as {_worst(estimand)} (composite)."
    return f"{died}, and {FATES[strategy or 'hypothetical']}."
