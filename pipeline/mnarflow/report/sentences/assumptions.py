"""What each analysis assumes, as it was run, in words."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from mnarflow.core.phrases import capital, counted, listing, visit_name
from mnarflow.core.terms import PRIOR
from mnarflow.report.words import arm_name, quoted, stated, whose_dropouts
from mnarflow.results.analyses import Analysis
from mnarflow.results.results import Results

_UNDER_MAR = "imputation assuming missing at random"


def assumption(results: Results, name: str) -> str:
    """A phrase for a model, a REML fit or a sensitivity analysis, with no article and no id."""
    if analysis := results.analysis_named.get(name):
        return _imputation(analysis) + _adjustment(results, analysis)
    if (model := results.by_id.get(name)) is None:
        has_effects = any(fit.has_random_effects for fit in results.reml if fit.name == name)
        kind = "random-effects mixed model" if has_effects else "mixed model (MMRM)"
        return f"{kind} assuming missing at random"
    if not model.is_mnar:
        return f"Bayesian model assuming {results.words.at_random}"
    if model.spec.missingness.hazard is not None:
        return "joint model of the outcome and the time of leaving"
    is_dropout = all(part.startswith("dropout") for part in model.spec.missingness.formulas)
    what = "dropout" if is_dropout else "absence"
    which = "unseen" if model.reads_current_value else "earlier"
    return f"selection model linking {what} to {which} outcomes"


def _adjustment(results: Results, analysis: Analysis) -> str:
    if analysis.covariates is None:
        return ""
    if not analysis.covariates:
        return " (unadjusted)"
    what = "any hazard ratio " if results.is_timed else ""
    return f" ({what}adjusted for {listing(map(quoted, analysis.covariates), 4)})"


def with_article(results: Results, name: str) -> str:
    phrase = assumption(results, name)
    return phrase if name in results.analysis_named else f"a {phrase}"


def _imputation(analysis: Analysis, with_composite: bool = True) -> str:
    by_strategy = _events_by_strategy(analysis)
    rules = {strategy: words.name for strategy, words in analysis.rules.items()}
    if with_composite:
        rules["composite"] = "the worst outcome"
    parts = [
        f"{rules[strategy]} after {_reasons(events)}"
        for strategy, events in by_strategy.items()
        if strategy in rules
    ]
    if analysis.words.name and (analysis.other_dropouts or not by_strategy):
        others = " for other dropouts" if by_strategy else ""
        parts.append(analysis.words.name + others + _on_arms(analysis))
    if len(analysis.off_treatment):
        parts.append("imputation from values observed off treatment")
    if not parts and "hypothetical" in by_strategy:
        return f"imputation as if {_reasons(by_strategy['hypothetical'])} had not happened"
    return " with ".join(parts) or _UNDER_MAR


def predictor(analysis: Analysis) -> str:
    """What a delta is measured from, as the subject of "predicts"."""
    phrase = _imputation(analysis, with_composite=False)
    return "missing at random" if phrase == _UNDER_MAR else phrase


def is_composite(analysis: Analysis) -> bool:
    return "composite" in _events_by_strategy(analysis)


def _events_by_strategy(analysis: Analysis) -> dict[str, pd.DataFrame]:
    if not len(analysis.events):
        return {}
    return {str(strategy): events for strategy, events in analysis.events.groupby("strategy")}


def _reasons(events: pd.DataFrame) -> str:
    reasons = events["reason"].value_counts().index
    if not all(reasons):
        return "an intercurrent event"
    return f"the event{'s' if len(reasons) > 1 else ''} {reason_words(reasons, 3)}"


def reason_words(reasons: Iterable[str], most: int = 5) -> str:
    return listing((f"“{reason}”" for reason in reasons), most)


def with_reasons(analysis: Analysis) -> str:
    """What narrows those whom its delta moves, with its space."""
    return f" with the reason {reason_words(analysis.reasons)}" if analysis.reasons else ""


def _on_arms(analysis: Analysis) -> str:
    return f" on {listing(map(arm_name, analysis.arms))}" if analysis.arms else ""


def handling(analysis: Analysis) -> str:
    """Sentences on each kind of intercurrent event, and on the dropouts who had none."""
    by_strategy = _events_by_strategy(analysis)
    sentences = [
        f"After {_reasons(events)} ({counted(len(events), 'subject')}), "
        f"{_strategy(analysis, strategy)}."
        for strategy, events in by_strategy.items()
    ]
    rule = analysis.words.assumes
    if analysis.arms:
        rule += f". That applies{_on_arms(analysis)}, and the rest are missing at random"
    if analysis.visits:
        rule += f". λ applies at {listing(map(visit_name, analysis.visits), 12)} only"
    if not by_strategy:
        sentences.append(f"{capital(rule)}.")
    elif analysis.other_dropouts:
        sentences.append(f"For the {counted(analysis.other_dropouts, 'other dropout')}: {rule}.")
    if analysis.reasons and analysis.settings:
        sentences.append(f"A delta moves only those{with_reasons(analysis)}.")
    if analysis.prior:
        sentences.append(f"One scenario averages over {prior_words(analysis)}.")
    if analysis.accumulates:
        sentences.append("A delta is added again at each visit after dropout.")
    return " ".join(sentences)


def _strategy(analysis: Analysis, strategy: str) -> str:
    if rule := analysis.rules.get(strategy):
        return f"any values that count are kept and the others are imputed by {rule.name}"
    source = "under missing at random"
    if len(analysis.off_treatment):
        source = "from the values observed off treatment"
    return {
        "mar": f"observed values are kept and missing ones are imputed {source} (treatment policy)",
        "hypothetical": "values are set aside and imputed as if it had not happened (hypothetical)",
        "while_alive": "the subject is left out (while alive)",
        "composite": "the subject has the worst outcome (composite)",
    }[strategy]


def scenario_words(results: Results, row: Mapping[Any, Any]) -> str:
    """How a row of `estimates.csv` departs from its analysis's own assumption, if it does."""
    analysis = results.analysis_named.get(row.get("analysis", ""))
    each = " at each visit" if analysis and analysis.accumulates else ""
    if row["scenario"] == PRIOR:
        return (prior_words(analysis) if analysis else "a prior on delta") + each
    parts = []
    for name, value in row.items():
        setting = results.scenario_settings.get(name)
        if setting is None or pd.isna(value) or value == setting.neutral:
            continue
        if setting.kind == "c":
            parts.append(f"a coefficient of variation of {stated(value)} in λ")
        else:
            what = "delta" if setting.kind == "delta" else "λ of"
            whose = "" if setting.whose == "all" else f" on {whose_dropouts(setting)}"
            parts.append(f"{what} {stated(value)}{whose}")
    return listing(parts) + each if parts else ""


def prior_words(analysis: Analysis) -> str:
    laws = listing((f"{law} on {arm_name(arm)}" for arm, law in analysis.prior.items()), 20)
    if not laws:
        return "a prior on delta"
    if analysis.prior_correlation:
        laws += f", correlated by {stated(analysis.prior_correlation)}"
    return f"a prior on delta of {laws}"
