"""Draw one trial from a scenario, with the true value of everything that can be estimated."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.terms import TIME_TO_EVENT
from mnarflow.core.types import Floats, Ints
from mnarflow.data.panel import Panel
from mnarflow.inference.job import digest
from mnarflow.model.families.base import Outcome
from mnarflow.model.families.continuous import Normal
from mnarflow.model.families.registry import FAMILIES
from mnarflow.model.families.scales import TIME
from mnarflow.model.families.transition import with_whole_power
from mnarflow.model.joint import JointModel
from mnarflow.model.likelihood.protocol import Completion
from mnarflow.model.missingness.reasons import reason_column
from mnarflow.model.own_times.model import OwnTimesModel, model_of
from mnarflow.model.parameters import CLUSTER
from mnarflow.simulation.designs.design import TrialDesign
from mnarflow.simulation.events import Happenings, Uneventful, as_recorded_with, solved_intercepts
from mnarflow.simulation.own_times import followed, with_planned_times
from mnarflow.simulation.scenario import Scenario, Truth
from mnarflow.simulation.times import censored_at_withdrawal, with_withdrawal_times

_SOLVING_SUBJECTS = 20_000
_SHIFT_SUBJECTS = 50_000
_CLUSTER_DRAWS = 10
_solved: dict[str, float] = {}
_solved_events: dict[str, Floats] = {}

Effects = dict[tuple[str, str, str], float]
"""True effects by measure, arm and visit."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A simulated trial. `full` is the `panel` before any value went missing."""

    panel: Panel
    full: Panel
    model: JointModel
    values: Floats
    truth: Truth
    rng: np.random.Generator
    happenings: Happenings | None = None

    @cached_property
    def parameters(self) -> dict[tuple[str, str], float]:
        reported = self.model.parameters.report(self.values)
        named = dict(zip(self.model.parameters.keys, reported, strict=True))
        derived = self.model.outcome.derived(reported)
        return named | {key: float(value) for key, value in derived.items()}

    @cached_property
    def effects(self) -> Effects:
        """The true effects, over this trial's own covariates."""
        outcome = self.model.outcome
        effects = self.effects_of(self._shifted() if self.truth.delta else self.means)
        if outcome.scale.is_ordinal and not self.truth.delta:
            effects |= self.rank_effects(outcome.arm_summaries(self.values[None])[0])
        if coefficient := outcome.scale.coefficient:
            share_gone = self.panel.after_dropout.mean(axis=0)
            shifts = np.outer(_deltas(self.truth, self.panel), share_gone)
            averaged = outcome.arm_coefficients(self.values[None])[0] + shifts - shifts[:1]
            effects |= self._labelled(coefficient.name, averaged)
        return effects

    @cached_property
    def means(self) -> Floats:
        """The outcome model's arm means (arm, visit), before any shift of the dropouts."""
        return self.model.outcome.arm_means(self.values[None])[0]

    def effects_of(self, means: Floats) -> Effects:
        scale = self.model.outcome.scale
        effects = self._labelled(scale.mean.name, means)
        for contrast in scale.contrasts:
            effects |= self._labelled(contrast.name, contrast.of(means, means[:1]))
        return effects

    def rank_effects(self, shares: Floats) -> Effects:
        """The true rank contrasts, from the categories' probabilities (arm, visit, category)."""
        effects: Effects = {}
        for contrast in self.model.outcome.scale.rank_contrasts:
            effects |= self._labelled(contrast.name, contrast.of(shares, shares[:1]))
        return effects

    def _labelled(self, measure: str, table: Floats) -> Effects:
        return {
            (measure, self.panel.arms[arm], self.panel.visits[visit]): float(value)
            for (arm, visit), value in np.ndenumerate(table)
        }

    def moved_means(self, plain: Floats, moved: Floats) -> Floats:
        """The exact means, moved as far as simulated ones are on the same random numbers."""
        link = self.model.outcome.scale.mean.link
        return link.inverse(link.of(self.means) + link.of(moved) - link.of(plain))

    def _shifted(self) -> Floats:
        """The arm means once dropouts are shifted, by simulating many such trials."""
        member = np.eye(len(self.panel.arms))[:, self.panel.arm]
        totals = np.zeros((2, *self.means.shape))
        count = math.ceil(_SHIFT_SUBJECTS / member.shape[1])
        for _ in range(count):
            values = _with_new_clusters(self.model, self.values, self.rng)
            plain, shifted, _ = _draw(self.model, values, self.truth, self.rng)
            totals += member @ (np.stack([plain, shifted]) * np.exp(-self.model.outcome.offset))
        return self.moved_means(*totals / (count * member.sum(axis=1, keepdims=True)))


def simulate_trial(scenario: Scenario, replicate: int) -> Trial:
    rng = np.random.default_rng(int(digest([scenario.data_key, replicate]), 16))
    truth, model = scenario.truth, true_model(scenario, rng)
    if truth.values is None:
        values = model.parameters.draw_prior(rng)
    else:
        values = _with_new_clusters(model, stated_values(model, truth), rng)
    if truth.target:
        values[_intercepts(model)] += _intercept_shift(scenario)
    if model.outcome.scale is TIME:
        seen = censored_at_withdrawal(model.panel, model.outcome.simulate(values, rng).y[:, 0])
        return Trial(seen, seen, model, values, truth, rng)
    if isinstance(model, OwnTimesModel):
        seen = followed(model, values, rng)
        return Trial(seen, seen, model, values, truth, rng)
    happenings = None
    if truth.events:
        happenings = Happenings(truth.events, model.outcome, values, _event_intercepts(scenario))
        y, seen = _draw_with_events(model, happenings, truth, rng)
    else:
        _, y, seen = _draw(model, values, truth, rng)
    missing = ~seen.observed
    exposure = None if model.panel.exposure is None else np.exp(model.outcome.offset)
    full = replace(model.panel, y=y, exposure=exposure, reason=None)
    exposure = None if exposure is None else np.where(missing, np.nan, exposure)
    return Trial(replace(seen, exposure=exposure), full, model, values, truth, rng, happenings)


def true_model(scenario: Scenario, rng: np.random.Generator) -> JointModel:
    panel, truth = scenario.design.draw(rng), scenario.truth
    if isinstance(scenario.design, TrialDesign) and scenario.design.follow_up is not None:
        panel = with_planned_times(panel, scenario.design, truth.spec.outcome, rng)
    elif truth.spec.outcome.family == TIME_TO_EVENT:
        panel = with_withdrawal_times(panel)
    elif not panel.observed.any():
        # Nothing that is simulated depends on these. The model refuses an unknown family.
        family = FAMILIES.get(truth.spec.outcome.family, Outcome)
        panel = replace(panel, y=family.stand_ins(truth.spec.outcome, panel.y.shape))
    return model_on(panel, truth)


def model_on(panel: Panel, truth: Truth) -> JointModel:
    if listed := truth.spec.missingness.reasons:
        # Nothing that is simulated depends on why the panel's own dropouts left.
        panel = replace(panel, reason=reason_column(listed, np.zeros_like(panel.arm)))
    model = model_of(panel, with_whole_power(truth.spec), keep_all=True)
    if truth.part_visits:
        for part in model.missingness.parts:
            part.visits = part.visits & np.array(truth.part_visits[part.name])
    return model


def stated_values(model: JointModel, truth: Truth) -> Floats:
    given, named = truth.values or {}, {}
    if truth.part_visits is None:
        _refuse_unknown_parameters(model, given)
    solved = {model.parameters.keys[at] for at in _intercepts(model)} if truth.target else set()
    for parameter in model.parameters.all:
        part, name = parameter.part, parameter.name
        if (part, name) in given:
            value = given[part, name]
        elif parameter.is_fixed:
            value = parameter.prior.arguments[0]
        elif part == CLUSTER or (part, name) in solved or truth.part_visits is not None:
            value = 0.0
        else:
            raise InputError(f"truth.values.{part}: '{name}' has no true value. Give it one.")
        if not (0 if parameter.is_scale else parameter.domain[0]) < value < parameter.domain[1]:
            raise InputError(
                f"truth.values.{part}.{name}: {value:g} is not a possible value. Correct it."
            )
        named[part, name] = value
    try:
        with np.errstate(invalid="raise"):
            return model.values_from(named)
    except (np.linalg.LinAlgError, FloatingPointError):
        raise InputError(
            "truth.values.covariance: no matrix has these correlations. Make them smaller."
        ) from None


def _refuse_unknown_parameters(model: JointModel, given: Iterable[tuple[str, str]]) -> None:
    for part, name in given:
        known = [key[1] for key in model.parameters.keys if key[0] == part]
        if name not in known:
            raise InputError(
                f"truth.values.{part}: the model has no '{name}'. {suggestion(name, known)}"
            )


def _with_new_clusters(model: JointModel, values: Floats, rng: np.random.Generator) -> Floats:
    values = values.copy()
    for at, parameter in enumerate(model.parameters.all):
        if parameter.part == CLUSTER:
            values[at] = rng.normal(0, values[parameter.parent] if parameter.parent >= 0 else 1.0)
    return values


def _deltas(truth: Truth, panel: Panel) -> Floats:
    return np.array([truth.delta.get(arm, 0.0) for arm in panel.arms])


def _complete(
    outcome: Outcome, values: Floats, truth: Truth, rng: np.random.Generator
) -> Completion:
    full = outcome.simulate(values, rng)
    if not truth.skewness:
        return full
    # Each residual becomes a log-normal one with the same mean and variance.
    growth = optimize.brentq(lambda w: (w + 2) * math.sqrt(w - 1) - abs(truth.skewness), 1, 1e3)
    mean = outcome.latent_mean(values[None], outcome.cells)[0]
    spread = math.copysign(math.log(growth) ** 0.5, truth.skewness)
    assert isinstance(outcome, Normal)
    sd = outcome.sds(values)
    skewed = (np.exp(spread * (full.y - mean) / sd) / math.sqrt(growth) - 1) / math.sqrt(growth - 1)
    y = mean + math.copysign(1, spread) * sd * skewed
    return Completion(y, y, full.effects)


def _draw(
    model: JointModel, values: Floats, truth: Truth, rng: np.random.Generator
) -> tuple[Floats, Floats, Panel]:
    """The outcomes without and with the dropouts' shift, and the trial as it is observed."""
    full = _complete(model.outcome, values, truth, rng)
    seen = model.as_observed(values, full, rng.random((2, *full.y.shape)))
    if not truth.delta:
        return full.y, full.y, seen
    gone = seen.after_dropout
    shift = gone * _deltas(truth, model.panel)[model.panel.arm, None]
    uniforms = rng.random((1, *gone.shape))
    outcome, latent = model.outcome, full.latent[None]
    shift = outcome.propagate(values[None], latent, shift[None], uniforms)
    predictors = outcome.other_predictors(values[None], outcome.cells)
    others = [predictor[:, gone] for predictor in predictors]
    plain, shifted = full.y.copy(), full.y.copy()
    for y, moved in ((plain, latent), (shifted, latent + shift)):
        y[gone] = outcome.observe(values[None], moved[:, gone], others, uniforms[:, gone])[0]
    return plain, shifted, seen


def _draw_with_events(
    model: JointModel, happenings: Happenings, truth: Truth, rng: np.random.Generator
) -> tuple[Floats, Panel]:
    outcome, values, arm = model.outcome, happenings.values, model.panel.arm
    full, control = _complete(outcome, values, truth, rng), outcome.cells_under(0)
    start = Uneventful.of(outcome, control, values, full, arm, len(truth.events), rng)
    course = happenings.course(start)
    actual = replace(full, y=course.y, numbers=outcome.numbered(course.y))
    seen = model.as_observed(values, actual, rng.random((2, *full.y.shape)))
    return course.y, as_recorded_with(course, seen)


def uneventful_by_arm(
    model: JointModel, values: Floats, truth: Truth, seed: int
) -> tuple[list[Uneventful], Ints]:
    """Many copies of the trial's subjects under each arm, and which subject each copy is of.

    The arms share their random numbers, so that two which are alike have the same outcomes.
    """
    count, draws = len(model.panel.arm), 1 if model.panel.cluster is None else _CLUSTER_DRAWS
    subjects = np.tile(np.arange(count), math.ceil(_SOLVING_SUBJECTS / count / draws))
    control, by_arm = model.outcome.cells_under(0).take(subjects), []
    for arm in range(len(model.panel.arms)):
        outcome = model.outcome.simulating(model.outcome.cells_under(arm).take(subjects))
        rng, parts = np.random.default_rng(seed), []
        for _ in range(draws):
            drawn = _with_new_clusters(model, values, rng)
            full, arms = _complete(outcome, drawn, truth, rng), np.full(subjects.size, arm)
            parts.append(Uneventful.of(outcome, control, drawn, full, arms, len(truth.events), rng))
        by_arm.append(Uneventful.joined(parts))
    return by_arm, np.tile(subjects, draws)


def _event_intercepts(scenario: Scenario) -> Floats:
    if scenario.data_key not in _solved_events:
        truth, model = scenario.truth, _large_model(scenario, np.random.default_rng(0))
        values = stated_values(model, truth)
        start = Uneventful.joined(uneventful_by_arm(model, values, truth, 0)[0])
        _solved_events[scenario.data_key] = solved_intercepts(
            truth.events, model.outcome, values, start
        )
    return _solved_events[scenario.data_key]


def _large_model(scenario: Scenario, rng: np.random.Generator) -> JointModel:
    design = scenario.design
    times = math.ceil(_SOLVING_SUBJECTS / sum(design.sizes))
    larger = replace(design, sizes=tuple(times * size for size in design.sizes))
    return true_model(replace(scenario, design=larger), rng)


def _intercepts(model: JointModel) -> list[int]:
    """The positions of the intercepts of dropout, for every reason, or else of the only part."""
    parts = model.missingness.parts
    return [
        coefficient.position
        for part in parts
        if part.kind == parts[0].kind
        for coefficient in part.coefficients
        if not part.design.factors[coefficient.column]
    ]


def _intercept_shift(scenario: Scenario) -> float:
    """What must be added to the intercepts to give the target share, in a very large trial."""
    if scenario.data_key not in _solved:
        truth, rng = scenario.truth, np.random.default_rng(0)
        model = _large_model(scenario, rng)
        plain, ((kind, wanted),) = stated_values(model, truth), truth.target.items()
        repeats = 1 if model.panel.cluster is None else _CLUSTER_DRAWS
        draws = [_with_new_clusters(model, plain, rng) for _ in range(repeats)]
        slots = [_complete(model.outcome, values, truth, rng).slots for values in draws]
        uniforms = rng.random((2, *model.panel.y.shape))
        is_intercept = np.isin(np.arange(plain.size), _intercepts(model))

        def excess(shift: float) -> float:
            shifted = plain + shift * is_intercept
            by_trial = [model.missingness.draw_missing(shifted, each, uniforms) for each in slots]
            missing = np.stack(by_trial)
            return float((missing if kind == "cells" else missing[..., -1]).mean()) - wanted

        bounds = 10.0 ** np.arange(1, 7)
        reach = next((bound for bound in bounds if excess(-bound) < 0 < excess(bound)), None)
        if reach is None:
            raise InputError(
                f"truth.target: no intercept gives a share of {wanted:g}. Check at_visits, or ask "
                "for another."
            )
        _solved[scenario.data_key] = optimize.brentq(excess, -reach, reach, xtol=2e-3)
    return _solved[scenario.data_key]
