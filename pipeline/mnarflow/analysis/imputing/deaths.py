"""What one sensitivity analysis does with the dead: as each estimand says, or else as it does."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mnarflow.analysis.estimands.deaths import Deaths, deaths_asked, unstated
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.event_sources import strategy_named
from mnarflow.analysis.imputing.events import NOT_IMPUTED, Events
from mnarflow.analysis.imputing.worst import modelled_worst
from mnarflow.config.estimand_spec import DEATH_STRATEGIES
from mnarflow.core.errors import InputError
from mnarflow.core.measures import RANKED
from mnarflow.core.terms import DEATH, PRIMARY
from mnarflow.data.panel import Panel
from mnarflow.data.transform import as_modelled
from mnarflow.model.families.base import Outcome


def refuse_unstated(panel: Panel, questions: Sequence[Question]) -> None:
    """For a model or REML, neither of which can have a strategy of its own."""
    for question in questions:
        if question.deaths is not None and question.deaths.strategy is None:
            raise unstated(panel, question.deaths.after, question.visits[-1], question.name)


def with_listed_deaths(panel: Panel, events: Events) -> Panel:
    """A file of events may know of deaths that the data do not."""
    is_new = events.died & ~panel.after_death[:, -1] & panel.dropped_out
    if not is_new.any():
        return panel
    known = len(panel.visits) if panel.death is None else panel.death
    listed = np.maximum(events.start, panel.dropout_visit)
    return replace(panel, death=np.where(is_new, listed, known))


def stated_strategy(entry: Mapping[str, Any]) -> str | None:
    """The analysis's own for every death, if it names one."""
    for reason, written in entry.get("strategies", {}).items():
        if reason.casefold() == DEATH and strategy_named(written) in DEATH_STRATEGIES:
            return strategy_named(written)
    return None


def stated_deaths(entry: Mapping[str, Any], panel: Panel, outcome: Outcome) -> Deaths:
    """Under the analysis's own strategy, which is None if it has none."""
    strategy, worst = stated_strategy(entry), np.nan
    if strategy is None and entry.get("impute_after_death"):
        strategy = "hypothetical"
    if strategy == "composite":
        if "worst" not in entry:
            raise InputError("the composite strategy assigns an outcome. Give it as `worst`.")
        worst = modelled_worst(as_modelled(panel.transform, entry["worst"], "worst"), outcome)[0]
    return Deaths(panel.after_death, strategy, worst)


def settle_deaths(
    entry: Mapping[str, Any],
    events: Events | None,
    panel: Panel,
    outcome: Outcome,
    questions: Sequence[Question],
    visit: int,
) -> tuple[Deaths | None, list[Question]]:
    """The deaths as its tables by visit take them, and the questions with a strategy for each.

    Without `questions`, it is asked about the one `visit`.
    """
    if (threshold := outcome.spec.threshold) is not None:
        questions = [replace(each, worst=float(each.worst > threshold)) for each in questions]
    if panel.death is None:
        return None, list(questions)
    stated, would_be_imputed = stated_deaths(entry, panel, outcome), panel.after_death
    if events is not None:
        would_be_imputed = would_be_imputed & ~events.cells(panel, *NOT_IMPUTED)

    def by_analysis(last: int, name: str) -> Deaths | None:
        if stated.strategy is not None:
            return stated.by_visit(last)
        if would_be_imputed[:, last].any():
            raise unstated(panel, panel.after_death, last, name)
        return None

    settled = []
    for question in questions:
        deaths = deaths_asked(question.spec, panel, question.visits[-1])
        if deaths and DEATH in question.spec.strategies:
            if threshold is not None:
                deaths = replace(deaths, worst=float(deaths.worst > threshold))
        elif deaths and (stated.strategy or deaths.strategy is None):
            deaths = by_analysis(question.visits[-1], question.name)
        settled.append(replace(question, deaths=deaths))
    if not questions:
        by_analysis(visit, PRIMARY)
    if stated.strategy is not None:
        return stated, settled
    possible = [question for question in settled if not _has_impossible_worst(question, outcome)]
    return deaths_by_visit(possible, panel) if would_be_imputed.any() else None, settled


def _has_impossible_worst(question: Question, outcome: Outcome) -> bool:
    if question.deaths is None or question.deaths.strategy != "composite":
        return False
    return not outcome.scale.holds(np.array(question.deaths.worst))


def _assigns_worst(question: Question) -> bool:
    return not question.responder and question.criteria.measure not in RANKED


def deaths_by_visit(questions: Sequence[Question], panel: Panel) -> Deaths | None:
    """For plain means: as the first estimand that suits them says, or else among survivors."""
    for question in questions:
        deaths = question.deaths
        if (
            deaths
            and deaths.strategy in DEATH_STRATEGIES
            and (deaths.strategy != "composite" or _assigns_worst(question))
        ):
            return replace(deaths, after=panel.after_death)
    return Deaths(panel.after_death, "while_alive").by_visit(-1)
