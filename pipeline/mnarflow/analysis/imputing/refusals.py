"""The assumptions that a model cannot impute under, and the questions that they cannot answer."""

import math

import numpy as np

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.declared_events import policies_of
from mnarflow.analysis.imputing.events import NOT_IMPUTED
from mnarflow.analysis.imputing.imputation_model import uses_off
from mnarflow.analysis.imputing.rules import RETURN_TO_BASELINE
from mnarflow.analysis.imputing.spec import AnalysisSpec, combinations
from mnarflow.core.errors import InputError, Unanswerable, refuse_unknown
from mnarflow.core.measures import DIFFERENCE, RANKED
from mnarflow.core.terms import COMPOSITE, DEATH
from mnarflow.core.types import Bools
from mnarflow.data.panel import Panel
from mnarflow.model.families.base import Outcome
from mnarflow.model.joint import JointModel


def check_assumption(spec: AnalysisSpec, model: JointModel) -> None:
    panel, outcome, deltas = model.panel, model.outcome, spec.deltas
    arms = [*(deltas.grid or ()), *(spec.arms or ()), *(deltas.prior.laws if deltas.prior else ())]
    refuse_unknown("an arm", arms, panel.arms)
    if spec.events is not None:
        what = (
            "an event or a reason for one"
            if spec.events.declared
            else "a reason in the events file"
        )
        refuse_unknown(what, deltas.reasons or (), spec.events.reasons)
        if "composite" in spec.strategies:
            check_worst(spec.events.worst, model)
    if RETURN_TO_BASELINE in spec.strategies:
        if not outcome.scale.is_linear:
            raise InputError(
                "return_to_baseline moves a continuous outcome. Use washout or a delta."
            )
        if spec.baseline is None:
            raise InputError(
                "return_to_baseline needs the outcome's mean at baseline. Name its column under "
                "data.baseline (in Python, pass it as `baseline` in `columns`) or, for a change "
                "from baseline, write `baseline_mean: 0`."
            )
    if spec.impute_with and not outcome.supports_reference_based:
        raise InputError(f"the {outcome.spec.family} family takes no `impute_with`. Remove it.")
    for name, rule in spec.rules.items():
        if rule.needs_baseline_covariate and outcome.spec.constrained:
            raise InputError(
                f"{name} imputes from baseline covariates, and a constrained model has the "
                "baseline as a visit. Use a model that has it as a covariate."
            )
        if rule.needs_reference_arm and len(panel.arms) == 1:
            raise InputError(
                f"{name} needs a reference arm, and the trial has one arm. Name the arms' "
                "column under data.arm, or use delta."
            )
    if spec.rules and not outcome.supports_reference_based:
        raise InputError(
            f"the {outcome.spec.family} family has no latent mean profile to take from the "
            "reference arm. Use delta or pattern_mixture, or a log-normal count family."
        )


def check_worst(worst: float, model: JointModel) -> None:
    if not model.outcome.scale.holds(np.array(worst)):
        raise InputError(
            f"`worst` is {worst:g}, and the outcome of {model.spec.id} is "
            f"{model.outcome.scale.possible}. Give the worst such value."
        )


def check_assumption_answers(question: Question, spec: AnalysisSpec, outcome: Outcome) -> None:
    """Raise `Unanswerable` if what an analysis assumes is at odds with the question."""
    _check_deaths(question, spec, outcome)
    _check_events(question, spec, outcome)
    if question.criteria.nulls and spec.departs_from_mar:
        _check_margin(question, spec, outcome)
    is_one_number = isinstance(spec.baseline, int | float) and spec.baseline != 0
    if RETURN_TO_BASELINE in spec.strategies and question.spec.by and is_one_number:
        raise Unanswerable(
            "each subgroup returns to its own baseline mean, which `baseline_mean` does not give. "
            "Name the baseline's column under data.baseline"
        )


def imputes_for(question: Question, spec: AnalysisSpec, panel: Panel, is_imputed: Bools) -> bool:
    """Whether any imputed value enters the answer. `is_imputed` marks who lacks a value for it."""
    visits, is_imputed = question.visits, is_imputed.copy()
    if spec.events is not None:
        is_imputed |= spec.events.cells(panel, "hypothetical")[:, visits[-1]]
        is_imputed &= ~spec.events.cells(panel, *NOT_IMPUTED)[:, visits[-1]]
    if question.spec.dropouts == "non_responders":
        is_imputed &= ~question.at_last_visit(panel.after_dropout)
    return bool((is_imputed & question.reads_outcome).any())


def _check_events(question: Question, spec: AnalysisSpec, outcome: Outcome) -> None:
    if question.failed is not None:
        _check_worst_is_possible(question, question.worst, outcome)
    if (events := spec.events) is None:
        return
    if events.declared is not None:
        policies = policies_of(question.spec, outcome.panel) & events.declared.concerned
        if uses_off(spec) and events.declared.policies != policies:
            raise Unanswerable(
                "its `off` follows the events that another estimand has under a treatment policy. "
                "Give each estimand an analysis of its own, under `analyses`"
            )
    elif question.spec.strategies.keys() - {DEATH} and (
        own := events.redefined_cells(outcome.panel)
    ):
        raise Unanswerable(
            f"its own events have the strategy {min(own)}, and the estimand has its strategies "
            "already. Name only ways of imputing in the analysis"
        )


def _check_worst_is_possible(question: Question, worst: float, outcome: Outcome) -> None:
    if not question.responder and not outcome.scale.holds(np.array(worst)):
        raise Unanswerable(f"`worst` is {worst:g}, and its outcome is {outcome.scale.possible}")


def _check_deaths(question: Question, spec: AnalysisSpec, outcome: Outcome) -> None:
    if question.deaths is None or (asked := question.spec.strategies.get(DEATH)) is None:
        return
    used = {spec.death_strategy or asked}
    if spec.events is not None:
        died = spec.events.died & (spec.events.start <= question.visits[-1])
        used |= set(spec.events.strategy[died]) & set(NOT_IMPUTED)
    if others := used - {asked}:
        raise Unanswerable(
            f"its own strategy for death is {min(others)}, and the estimand's is {asked}. Remove "
            "its own, or add an estimand that has it"
        )
    if asked == COMPOSITE and question.criteria.measure not in RANKED:
        _check_worst_is_possible(question, question.deaths.worst, outcome)


def _parts_the_arms(question: Question, spec: AnalysisSpec) -> bool:
    """Whether some stated deltas move every contrast towards each margin. A prior has its mean."""
    if spec.deltas.prior is None:
        scenarios = combinations(spec.deltas.grid or {})
    else:
        points = spec.deltas.prior.points()
        scenarios = [{arm: sum(point[arm] for point in points) / len(points) for arm in points[0]}]
    deltas = np.array([[each.get(arm, 0.0) for arm in question.arms] for each in scenarios])
    shifts = deltas @ np.array(list(question.contrasts.values())).T
    raises, lowers = ((sign * shifts > 1e-9).all(axis=1).any() for sign in (1, -1))
    if len(question.criteria.nulls) == 2:  # A delta towards one limit helps to clear the other.
        return bool(raises and lowers)
    return bool({1: raises, -1: lowers, 0: False}[question.harmful_shift])


def _check_margin(question: Question, spec: AnalysisSpec, outcome: Outcome) -> None:
    """Making dropouts alike in all arms favours non-inferiority, and equivalence."""
    nulls = question.criteria.nulls
    if len(nulls) == 2 and len(question.contrasts) * len(question.subgroups) > 1:
        raise Unanswerable(
            "its method needs the delta that is less favourable to equivalence, and that differs "
            "between contrasts. Ask one `contrast` in each estimand, with no `by`"
        )
    if len(nulls) == 1 and not question.harmful_shift:
        raise Unanswerable(
            "its method needs a delta against the treated arm, and a band of outcomes has no one "
            "direction for that"
        )
    if _parts_the_arms(question, spec):
        return
    treated = [
        arm
        for k, arm in enumerate(question.arms)
        if any(weights[k] > 0 for weights in question.contrasts.values())
    ]
    fix = "a `delta` on the treated arm, of the size that the margin stands for on its scale"
    if len(nulls) == 2:
        fix += ", one towards each limit"
    is_additive = question.criteria.measure == DIFFERENCE.name and outcome.scale.is_linear
    if question.margin_is_a_delta and (is_additive or question.criteria.measure != DIFFERENCE.name):
        shifts = ", ".join(f"{null if is_additive else math.log(null):.4g}" for null in nulls)
        by_arm = ", ".join(f"{arm}: [{shifts}]" for arm in treated)
        fix = f"the margin as a delta, `delta: {{{by_arm}}}`"
    pulls = "pulls" if spec.change is None else "may pull"
    raise Unanswerable(
        f"its method {pulls} the arms together, which would favour a conclusion against a margin. "
        f"State {fix}"
    )
