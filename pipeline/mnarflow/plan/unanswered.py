"""Refuse a plan in which an estimand, or a test of it, has no analysis that can answer."""

from collections.abc import Callable
from functools import partial

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.estimators.prediction import check_prediction
from mnarflow.analysis.estimators.reml import check_reml_pair
from mnarflow.core.errors import InputError, Unanswerable, located
from mnarflow.core.terms import as_configured
from mnarflow.inference.job import Job
from mnarflow.model.families.base import Outcome
from mnarflow.plan.plan import Plan

NEEDS_P_VALUES = (
    "`multiplicity` adjusts p-values, and a posterior has none. Name a REML fit or an imputation "
    "under report.primary, or under the estimand's `primary`."
)


def _unanswered(plan: Plan, question: Question) -> dict[str, str | None]:
    """By each model, REML fit and analysis that is asked, any reason that it cannot answer."""
    pairs: dict[str, tuple[Callable[[Outcome], None], Job]] = {
        model: (partial(check_prediction, question), job) for model, job in plan.jobs.items()
    }
    for name, (job, _) in plan.reml.items():
        pairs[name] = partial(check_reml_pair, question), job
    for name, method in plan.analyses.items():
        asked = (each for each in method.spec.questions if each.name == question.name)
        pairs[name] = partial(method.check_question, next(asked, question)), plan.jobs[method.model]
    reasons: dict[str, str | None] = {
        name: reason for estimand, name, reason in plan.unserved if estimand == question.name
    }
    for name, (check, job) in pairs.items():
        if plan.questions and question not in plan.asks[name]:
            continue
        try:
            check(job.model.outcome)
            reasons[name] = None
        except Unanswerable as reason:
            reasons[name] = str(reason)
    return reasons


def refuse_if_unanswered(plan: Plan, question: Question) -> None:
    """If only some analyses cannot answer it, the run lists them."""
    reasons = _unanswered(plan, question)
    if (primary := question.spec.primary) and (why := reasons.get(primary, "it is not run")):
        raise InputError(
            f"estimands.{question.name}: its primary analysis, {as_configured(primary)}, cannot "
            f"answer it: {why.rstrip('.')}. Name another under its `primary`."
        )
    if all(reasons.values()):
        first_with = {reason: name for name, reason in reversed(reasons.items())}
        why = " ".join(f"Under {name}, {reason}." for reason, name in reversed(first_with.items()))
        raise InputError(f"estimands.{question.name}: nothing can answer it. {why}")


def refuse_without_p_value(plan: Plan, question: Question) -> None:
    primary = question.primary(plan.config.report)
    analysis = plan.analyses.get(primary or "")
    reason = _unanswered(plan, question).get(primary or "")
    is_unserved = reason and primary not in plan.data
    if not (primary in plan.reml or is_unserved or (analysis and analysis.has_p_values)):
        raise InputError(NEEDS_P_VALUES)
    if reason:
        raise InputError(
            f"`multiplicity` adjusts the p-values of the primary analysis, and {primary} cannot "
            f"answer {question.name}: {reason}."
        )


def refuse_without_p_values(endpoints: list[Plan]) -> None:
    """Endpoints that are adjusted for one another need a p-value each, and one level."""
    for plan in endpoints:
        with located(plan.config.source):
            refuse_without_p_value(plan, plan.asked[0])
    levels = sorted({plan.asked[0].criteria.level for plan in endpoints})
    if len(levels) > 1:
        raise InputError(
            f"{endpoints[-1].config.source}: `multiplicity` tests the endpoints at one level, and "
            f"their first estimands have {' and '.join(map(str, levels))}. Give them one `level`."
        )
