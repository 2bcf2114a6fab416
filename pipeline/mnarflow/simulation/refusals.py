"""Refuse a truth that cannot be simulated, or that leaves what is asked with no true value."""

import re

import numpy as np

from mnarflow.analysis.responses.registry import response_of
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.terms import DEATH
from mnarflow.model.families.scales import TIME
from mnarflow.model.joint import JointModel
from mnarflow.model.parameters import CLUSTER
from mnarflow.simulation.scenario import Scenario
from mnarflow.simulation.trial import stated_values, true_model


def _check_recurrent(scenario: Scenario, model: JointModel) -> None:
    """Refuse what needs the events after withdrawal, of which only the expectation is known."""
    truth = scenario.truth
    unseen = "With a planned exposure, no event after withdrawal is simulated"
    if truth.delta:
        raise InputError(f"truth.delta: {unseen}. Use truth.as_assumed with a delta analysis.")
    if scenario.comparators:
        raise InputError(f"comparators: {unseen}, so there are no full data. Remove the key.")
    if any(estimand.responder for estimand in scenario.config.estimands):
        raise InputError(f"estimands: {unseen}, so a responder has no true value. Remove it.")
    analyses = scenario.config.sensitivity or {}
    has_prior = any("delta_prior" in entry for entry in analyses.values())
    if truth.as_assumed and (scenario.config.estimands or has_prior):
        raise InputError(
            f"truth.as_assumed: {unseen}, so it judges each arm's rate at stated deltas. Remove "
            "`estimands` and any `delta_prior`."
        )
    if truth.as_assumed and (reason := response_of(model.panel).why_cannot_impute(model.outcome)):
        raise InputError(f"truth.outcome: {reason}")


def _check_times(scenario: Scenario) -> None:
    outcome, analyses = scenario.truth.spec.outcome, scenario.config.sensitivity or {}
    if outcome.hazard != "weibull" and outcome.knots is None:
        raise InputError(
            "truth.outcome: there are no data yet to place its knots. Give `knots`, which are [] "
            "for a constant hazard."
        )
    if scenario.comparators:
        raise InputError("comparators: a time to an event has none. Remove the key.")
    if scenario.truth.as_assumed and any("delta_prior" in entry for entry in analyses.values()):
        raise InputError(
            "truth.as_assumed judges times at stated deltas. Remove any `delta_prior`."
        )


def _check_own_times(scenario: Scenario) -> None:
    truth = scenario.truth
    keys = "target", "delta", "skewness", "events", "as_assumed"
    others = {f"truth.{key}": getattr(truth, key) for key in keys}
    others["comparators"] = scenario.comparators
    for other in filter(others.get, others):
        raise InputError(f"design.follow_up does not go with {other}. Remove one of them.")
    if truth.spec.missingness.hazard is not None and truth.spec.missingness.knots is None:
        raise InputError(
            "truth.missingness: there are no data yet to place its knots. Give `knots`, which are "
            "[] for a constant hazard."
        )
    if re.search(r"ns\([^,]*,[^,]*?\)", truth.spec.outcome.mean):
        raise InputError(
            "truth.outcome.mean: there are no data yet to place a spline's knots. List them, as in "
            "ns(time, 0, 6, 12, 24)."
        )


def check_truth(scenario: Scenario) -> JointModel:
    model, truth = true_model(scenario, np.random.default_rng(0)), scenario.truth
    arms = model.panel.arms
    for arm in truth.delta:
        if arm not in arms:
            raise InputError(f"truth.delta: '{arm}' is not an arm. {suggestion(arm, arms)}")
    if model.panel.planned_exposure is not None:
        _check_recurrent(scenario, model)
    if model.outcome.scale is TIME:
        _check_times(scenario)
    if model.panel.measurements is not None:
        _check_own_times(scenario)
    if truth.events:
        _check_events(scenario, model)
    if truth.skewness and truth.spec.outcome.family != "normal":
        raise InputError("truth.skewness is for the normal family. Remove it.")
    terms = [term for part in model.missingness.parts for term in part.value_terms if term]
    if truth.part_visits is None and any(term.knot is None for term in terms):
        raise InputError(
            "truth.missingness: there are no data yet to take a median of. Write high(y, 2)."
        )
    others = truth.delta or truth.skewness or truth.values is None
    has_clusters = model.panel.cluster is not None
    if truth.as_assumed and (others or model.reads_current_value or has_clusters):
        raise InputError(
            "truth.as_assumed starts from stated values and dropout at random, with no `delta`, "
            "`skewness`, clusters or y in truth.missingness. Remove it or them."
        )
    if truth.values is not None:
        stated_values(model, truth)
        return model
    for parameter in model.parameters.all:
        if not (parameter.stated or parameter.shown or parameter.part == CLUSTER):
            raise InputError(
                f"truth: calibration draws {parameter.name} from its prior, and a default prior "
                "depends on the data. State one."
            )
    model.parameters.draw_prior(np.random.default_rng(0))
    return model


def _check_events(scenario: Scenario, model: JointModel) -> None:
    truth = scenario.truth
    others = {
        "truth.delta": truth.delta,
        "truth.as_assumed": truth.as_assumed,
        "truth.values: prior": truth.values is None,
        "comparators": scenario.comparators,
        "design.planned_exposure": scenario.design.is_recurrent,
        f"the {truth.spec.outcome.family} family": not model.outcome.supports_reference_based,
    }
    for other in filter(others.get, others):
        raise InputError(f"truth.events does not go with {other}. Remove one of them.")
    has_deaths = any(event.name == DEATH and any(event.shares) for event in truth.events)
    for spec in scenario.config.estimands if has_deaths else ():
        if spec.strategy_for(DEATH) is None and spec.dropouts == "imputed":
            raise InputError(
                f"estimands.{spec.name}: the truth has deaths. Say how they count, as in "
                "`strategies: {death: hypothetical}`."
            )
    if not scenario.config.estimands:
        raise InputError(
            "truth.events: with events, what is true depends on the estimand. Add `estimands`, "
            "each with its `strategies`."
        )
