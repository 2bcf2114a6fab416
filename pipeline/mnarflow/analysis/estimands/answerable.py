"""The questions that a model or an analysis cannot answer, each with its reason."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from mnarflow.analysis.estimands.question import Question
from mnarflow.core.arrays import distinct_rows
from mnarflow.core.errors import Unanswerable
from mnarflow.core.findings import Finding
from mnarflow.core.measures import CONTRASTS
from mnarflow.core.terms import COMPOSITE, WHILE_ON_TREATMENT
from mnarflow.data.panel import Column
from mnarflow.model.families.base import Outcome
from mnarflow.model.families.scales import TIME
from mnarflow.model.formula import Formula, names_in, parse_formula
from mnarflow.model.redundancy import why_not_compared


def check_model_answers(
    question: Question, outcome: Outcome, more_terms: str | None = None
) -> None:
    """Raise `Unanswerable` unless this outcome model, with any `more_terms`, can speak to it."""
    outcome = outcome.at_times(question.times)
    panel, by = outcome.panel, question.spec.by
    for visit in question.visits:
        is_baseline = outcome.spec.constrained and visit == 0 and not question.spec.slope
        if is_baseline or not outcome.modelled[visit]:
            raise Unanswerable(f"the model takes visit {panel.visits[visit]} as its baseline")
    check_estimable(question, outcome)
    if question.responder and outcome.spec.threshold is not None:
        raise Unanswerable("a `threshold` model has no score to which to apply the rule")
    if by is None:
        return
    needed = ["arm", by] if len(panel.arms) > 1 else [by]
    if not has_term(outcome, more_terms, needed):
        term = " * ".join(
            ["visit", *needed] if has_term(outcome, None, ["visit", *needed[:-1]]) else needed
        )
        raise Unanswerable(
            f"the mean has no {':'.join(needed)}, so it would give every subgroup the overall "
            f"effect. Add {term}"
        )
    column, formulas = panel.covariates.get(by), _formulas(outcome, more_terms)
    is_slope = any(by in formula.names_outside_factors for formula in formulas)
    if is_slope and column and column.levels is None and len(question.subgroups) > 2:
        raise Unanswerable(
            f"the mean takes {by} as a number, which puts the subgroups on a line. List it under "
            "data.factors"
        )


def check_contrast_is_free(question: Question, outcome: Outcome) -> None:
    """A contrast that the mean holds at 0 has no width, and would pass any margin."""
    outcome = outcome.at_times(question.times)
    if outcome.scale is TIME or outcome.has_lag or outcome.spec.zero is not None:
        return
    control, *treated = (outcome.cells_under(arm).design for arm in range(len(question.arms)))
    for design in treated:
        differences = (design - control)[:, question.visits]
        if outcome.scale.is_linear and not question.responder:
            differences = np.einsum("ntk,t->nk", differences, list(question.weights.values()))
        if np.abs(differences).max() <= 1e-9 * np.abs(design - control).max():
            raise Unanswerable(
                "its mean gives the arms no way to differ in this, whatever the data. Cross `arm` "
                "with the time or the visit"
            )
        is_shared = np.ptp(differences, axis=0).max() <= 1e-9 * np.abs(differences).max()
        if (
            is_shared
            and question.spec.slope
            and outcome.scale.is_linear
            and len(question.subgroups) > 1
        ):
            raise Unanswerable(
                "its mean gives every subgroup the same effect on the slope. Cross "
                f"{question.spec.by} with `arm` and the time or the visit"
            )


def check_estimable(question: Question, outcome: Outcome) -> None:
    for subgroup, in_group in zip(question.subgroups, question.members, strict=True):
        compared = outcome.compared & outcome.for_subgroup(in_group).comparable()
        for visit in (t for t in question.visits if not compared[t]):
            where = f" where {question.spec.by} is {subgroup}" if subgroup else ""
            reason = why_not_compared(outcome.panel.take(in_group), visit)
            raise Unanswerable(
                f"it has no result at visit {outcome.panel.visits[visit]}{where}: {reason}"
            )


def _formulas(outcome: Outcome, more_terms: str | None) -> list[Formula]:
    return [*map(parse_formula, filter(None, [outcome.spec.mean, outcome.spec.zero, more_terms]))]


def has_term(outcome: Outcome, more_terms: str | None, names: Sequence[str]) -> bool:
    """Whether some term multiplies all of these."""
    return any(
        set(names) <= {name for factor in term for name in names_in(formula.factors[factor])}
        for formula in _formulas(outcome, more_terms)
        for term in formula.terms
    )


def subgroup_cautions(
    questions: Sequence[Question], outcome: Outcome, more_terms: str | None = None
) -> list[str]:
    """For those that are answered."""
    return [
        f"The mean has {when}:arm but not {when}:arm:{by}, so its subgroups differ by the same "
        f"amount at every visit, and all visits inform that. Add {when} * arm * {by} to lift this."
        for by in dict.fromkeys(filter(None, (question.spec.by for question in questions)))
        for when in ("visit", "time")
        if has_term(outcome, None, [when, "arm"])
        and not has_term(outcome, more_terms, [when, "arm", by])
    ]


def check_strategies_of_a_model(question: Question) -> None:
    """A model, fitted by REML or not, has every subject alive and measured at every visit."""
    if question.failed is not None or question.subject_weights is not None:
        strategy = WHILE_ON_TREATMENT if question.failed is None else COMPOSITE
        raise Unanswerable(
            f"a model predicts every subject's outcome at each visit, and the estimand has the "
            f"strategy {strategy}. An analysis of completed data, such as `method: mar`, can "
            "follow that"
        )
    if question.deaths is None or question.deaths.strategy == "hypothetical":
        return
    asked = f"its strategy for death is {question.deaths.strategy}"
    if question.deaths.strategy is None:
        asked = "the estimand has no strategy for death"
    raise Unanswerable(
        f"a model takes the dead as if they had lived, and {asked}. An analysis of completed data, "
        "such as `method: mar`, can count them otherwise"
    )


def check_rule(
    question: Question,
    outcome: Outcome,
    more_terms: str | None = None,
    more_columns: Mapping[str, Column] | None = None,
) -> None:
    """An outcome that is drawn without regard to a column cannot be set against that column."""
    if question.responder is None:
        return
    panel, columns = outcome.panel, {**outcome.panel.covariates, **(more_columns or {})}
    named = {name for formula in _formulas(outcome, more_terms) for name in formula.names}
    given = [columns[name].values for name in named & columns.keys()]
    if outcome.has_lag and panel.baseline is not None:
        given.append(panel.baseline)
    is_first_visit = question.responder.names_of(panel.y[:, 0]) if outcome.spec.constrained else []
    for name, column in question.responder.columns.items():
        # A column that groups the subjects alike, as its logarithm does, holds the same facts.
        kinds = distinct_rows(column.values)[1]
        is_given = kinds.max() == 0 or any(_is_recoding(column, kinds, other) for other in given)
        if not (is_given or name in named or name in is_first_visit):
            raise Unanswerable(
                f"the rule reads {name}, which is not in the mean, so outcomes would be predicted "
                f"as if unrelated to it. Add its column to the mean, as in visit * (arm + {name})"
            )


def _is_recoding(column: Column, kinds: np.ndarray, other: np.ndarray) -> bool:
    """Whether the other column groups the subjects alike and, for a number, in the same order."""
    if other.ndim > 1 or not np.array_equal(kinds, distinct_rows(other)[1]):
        return False
    steps = np.diff(other[np.argsort(column.values)])
    return column.levels is not None or bool((steps >= 0).all() or (steps <= 0).all())


def check_linear(question: Question, what: str) -> None:
    if question.responder:
        raise Unanswerable(f"a responder is not linear in the outcome, as {what} requires")
    if (measure := CONTRASTS.get(question.criteria.measure or "")) and not measure.of_means:
        raise Unanswerable(f"a {measure.words} is not linear in the outcome, as {what} requires")


def answerable(
    questions: Iterable[Question], check: Callable[[Question], object]
) -> tuple[list[Question], list[Finding]]:
    """The questions for which `check` raises no `Unanswerable`, and a finding for each other."""
    asked, findings = [], []
    for question in questions:
        try:
            check(question)
            asked.append(question)
        except Unanswerable as reason:
            findings.append(reason.of(question.name))
    return asked, findings
