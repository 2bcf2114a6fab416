"""What the scores conclude, by the two steps of Mason et al. (2012)."""

import math

import pandas as pd

from mnarflow.core.measures import CONTRASTS
from mnarflow.core.phrases import counted, listing
from mnarflow.core.terms import as_configured, on_values_of
from mnarflow.core.thresholds import NO_EVIDENCE
from mnarflow.report.document import Text
from mnarflow.report.sentences.conclusions import state, with_interval
from mnarflow.report.sentences.estimands import Worded
from mnarflow.report.sentences.titles import missingness_title
from mnarflow.report.words import fixed, marked, quoted
from mnarflow.results.model_summary import ModelSummary
from mnarflow.results.results import Results

_ERRORS = {"normal": "normal errors", "student_t": "heavy tails", "skewed": "skewed errors"}
VARIANTS = {"dic_c": "link_mean", "dic_8": "partial", "lpml": "rao_blackwell"}
VARIANTS |= {"loo": "psis", "mse": "observed"}
"""The one that is shown, of each score but DIC_O."""
_MOST_EFFECTS = 4


def two_steps(estimand: Worded) -> list[Text]:
    """Among the models of this estimand's values and endpoint. Empty if none is ranked."""
    results, values = estimand.results, estimand.asked.values_of if estimand.asked else ""
    models = [m for m in results.models if on_values_of(values, as_configured(m.id)) == m.id]
    if not models:
        return []
    response = results.model_for(estimand.primary, models).attrs["response_hash"]
    models = [model for model in models if model.attrs["response_hash"] == response]
    groups = _groups(results, "dic_o", models)
    if not groups and not _groups(results, "dic_c", models):
        return []
    wins: dict[str, list[pd.DataFrame]] = {}
    for group in groups:
        wins.setdefault(results.by_id[group["model"].iloc[0]].spec.outcome.name, []).append(group)
    first = " ".join(_outcome_step(results, won, len(groups)) for won in wins.values())
    texts = [Text(first or "There is no other to compare it with.", title="Which outcome model?")]
    for outcome in wins or dict.fromkeys(model.spec.outcome.name for model in models):
        under = [model for model in models if model.spec.outcome.name == outcome]
        text, chosen = _missingness_step(results, under)
        texts.append(Text(text, title=f"Which missingness model, under {quoted(outcome)}?"))
        chosen += [model for model in under if model.spec.missingness.is_ignorable]
        texts.append(Text(_effects(estimand, chosen), title="What is the effect there?"))
    return texts


def _scored(results: Results, score: str, models: list[ModelSummary]) -> pd.DataFrame:
    """In its usual variant, or DIC_O's first focus, and on the scale of a deviance."""
    table = results.scores
    table = table[(table["score"] == score) & table["model"].isin([model.id for model in models])]
    variant = VARIANTS.get(score, next(iter(table["variant"]), ""))
    table = table[table["variant"] == variant].dropna(subset="value")
    if score == "lpml":
        return table.assign(value=-2 * table["value"], mcse=2 * table["mcse"])
    return table


def _groups(results: Results, score: str, models: list[ModelSummary]) -> list[pd.DataFrame]:
    """Those of two or more models that the score may compare, each with its best first."""
    table = _scored(results, score, models).dropna(subset="rank")
    return [
        rows.sort_values("value") for _, rows in table.groupby("group", sort=False) if len(rows) > 1
    ]


def _gap(group: pd.DataFrame) -> float:
    return float(group["value"].iloc[1] - group["value"].iloc[0])


def _outcome_step(results: Results, won: list[pd.DataFrame], contests: int) -> str:
    """Of one outcome model, from the groups in which it is the best."""
    winners, closest = [results.by_id[group["model"].iloc[0]] for group in won], min(won, key=_gap)
    under = f"the missingness model {listing(map(missingness_title, winners))}"
    if len(won) == contests > 1:
        under = f"each of the {counted(contests, 'missingness model')}"
    second = _outcome(results.by_id[closest["model"].iloc[1]])
    return (
        f"{_outcome(winners[0])} fits the observed data best under {under}. Its DIC_O is "
        f"{'at least ' if len(won) > 1 else ''}{fixed(_gap(closest))} below that of the next, "
        f"{second}. {_certainty(closest)}"
    )


def _outcome(model: ModelSummary) -> str:
    spec = model.spec.outcome
    return quoted(spec.name) + (f" ({_ERRORS[spec.family]})" if spec.family in _ERRORS else "")


def _missingness_step(
    results: Results, models: list[ModelSummary]
) -> tuple[str, list[ModelSummary]]:
    """With the models that it chooses, which have one outcome model.

    DIC_C is given values that were drawn to explain who left, and so flatters a strong dependence
    on them. Other scores check its winner, and among joint models LPML takes its place.
    """
    score, sentences, chosen = "lpml" if results.has_own_times else "dic_c", [], []
    for group in _groups(results, score, models):
        best, second = (results.by_id[name] for name in group["model"][:2])
        chosen.append(best)
        lead = f"DIC_C is {fixed(_gap(group))} below"
        if score == "lpml":
            lead = f"LPML is {fixed(_gap(group) / 2)} above"
        sentences.append(
            f"Of {counted(len(group), 'model')}, {missingness_title(best)} explains best who went "
            f"missing. Its {lead} that of the next, {missingness_title(second)}."
        )
        objection = _objection(results, group, "dic_o") or _objection(results, group, "lpml")
        sentences.append(objection or _certainty(group))
    if sentences:
        return " ".join(sentences), chosen
    chosen = [results.by_id[name] for name in _scored(results, score, models)["model"]]
    if not chosen:
        return "", []
    names = listing(map(missingness_title, chosen))
    text = f"There is no other to rank {names} against, as an ignorable model has no such score."
    return text, chosen


def _objection(results: Results, group: pd.DataFrame, score: str) -> str:
    """A sentence, if the group has a clear winner and this other score does not bear that out.

    LPML must find it clearly the best. DIC_O, which is of the outcomes too, must find none better.
    """
    models, best = [results.by_id[name] for name in group["model"]], group["model"].iloc[0]
    values = _scored(results, score, models).set_index("model")["value"]
    if _gap(group) < NO_EVIDENCE or len(values) < 2 or best not in values:
        return ""
    rival = str(values.drop(best).idxmin())
    lead = values[rival] - values[best]
    if lead >= (NO_EVIDENCE if score == "lpml" else -NO_EVIDENCE):
        return ""
    verdict = "prefers" if lead < 0 else "can hardly tell it from"
    other = missingness_title(results.by_id[rival])
    return f"But {score.upper()} {verdict} {other}, so there is no clear evidence."


def _certainty(group: pd.DataFrame) -> str:
    """Of the gap between its two best, less twice the Monte Carlo error of that."""
    error = math.hypot(*group["mcse"].fillna(0)[:2])
    least, flags = _gap(group) - 2 * error, "; ".join(group["warning"].fillna("")[:2]).split("; ")
    if flags := list(dict.fromkeys(filter(None, flags))):
        return (
            f"Those scores are in doubt ({listing(flags)}), so the ranking is not to be relied on."
        )
    strength = (
        "strong" if least >= 2 * NO_EVIDENCE else "some" if least >= NO_EVIDENCE else "no clear"
    )
    return f"Allowing for Monte Carlo error, that is {strength} evidence for it."


def _effects(estimand: Worded, models: list[ModelSummary]) -> str:
    sentences: list[str] = []
    for model in models:
        rows = estimand.headline[estimand.headline["analysis"] == model.id]
        is_ignorable = model.spec.missingness.is_ignorable
        under = "ignorable missingness" if is_ignorable else missingness_title(model)
        for row in rows.itertuples() if len(rows) <= _MOST_EFFECTS else ():
            centre, limits = with_interval(estimand, row)
            what = f"{estimand.quantity(row)} {estimand.when}"
            if sentences and len(rows) == 1:
                what = "it"
            found = f", which gives {state(row.conclusion)}" if row.measure in CONTRASTS else ""
            sentences.append(
                f"Under {marked(under, model.converged)}, {what} is {centre} ({limits}){found}."
            )
    return " ".join(sentences)
