"""The plan of one simulated trial."""

from contextlib import suppress
from dataclasses import replace

from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.config.load import Config
from mnarflow.config.spec import ModelSpec
from mnarflow.core.errors import InputError
from mnarflow.core.terms import DEATH, HYPOTHETICAL
from mnarflow.data.clean import Cleaned
from mnarflow.data.panel import Panel
from mnarflow.plan.plan import Plan
from mnarflow.plan.prepare import prepare
from mnarflow.simulation.refusals import check_truth
from mnarflow.simulation.scenario import Scenario
from mnarflow.simulation.trial import simulate_trial


def plan_of_trial(scenario: Scenario, panel: Panel, seed: int | None = None) -> Plan:
    """A trial's own covariates decide its subgroups, so each has a plan."""
    config = scenario.config
    if seed is not None:
        config = replace(config, sampler=replace(config.sampler, seed=seed))
    # One trial stands for all, so its plan keeps what that trial by chance cannot inform.
    return prepare(
        config, Cleaned(panel), is_reported=False, keep_all=seed is None or scenario.is_calibration
    )


def plan_of_the_rest(scenario: Scenario, panel: Panel, seed: int) -> tuple[Plan, dict[str, str]]:
    """The plan without whatever this trial cannot serve, and by name why each part is refused.

    If one part's refusal lost the trial for all, the others would be judged on chosen trials.
    """
    config, refused = replace(scenario.config, multiplicity=None), {}

    def plan_of(part: Config) -> Plan:
        return plan_of_trial(replace(scenario, config=part), panel, seed)

    def serves(name: str, part: Config) -> bool:
        try:
            plan_of(part)
        except InputError as error:
            refused[name] = str(error)
        return name not in refused

    with suppress(InputError):
        return plan_of(config), {}
    bare = replace(config, estimands=(), sensitivity={}, reml=())
    models = tuple(spec for spec in config.models if serves(spec.id, replace(bare, models=(spec,))))
    # A REML fit is tried with an estimand that every trial can serve, as deaths call for one.
    plain = (EstimandSpec(strategies={DEATH: HYPOTHETICAL}),)
    reml = []
    for fit in config.reml:
        model = ModelSpec(config.outcomes[fit.outcome])
        if serves(fit.name, replace(bare, models=(model,), reml=(fit,), estimands=plain)):
            reml.append(fit)
    if not models:
        lost = [*(fit.name for fit in reml), *(config.sensitivity or ())]
        return Plan(bare, Cleaned(panel)), dict.fromkeys(lost, "no model fits") | refused
    rest = replace(bare, models=models, reml=tuple(reml))
    estimands = tuple(
        spec
        for spec in config.estimands
        if serves(f"the estimand {spec.name}", replace(rest, estimands=(spec,)))
    )
    entries = {}
    for name, entry in (config.sensitivity or {}).items():
        if entry["model"] in refused:
            refused[name] = refused[entry["model"]]
        elif serves(name, replace(rest, estimands=estimands, sensitivity={name: entry})):
            entries[name] = entry
    return plan_of(replace(rest, estimands=estimands, sensitivity=entries)), refused


def reference_plan(scenario: Scenario) -> Plan:
    """That of a trial which stands for all, so that what none could serve is refused at once."""
    panel = check_truth(scenario).panel
    if scenario.truth.events:
        panel = simulate_trial(scenario, 0).panel
    return plan_of_trial(scenario, panel)
