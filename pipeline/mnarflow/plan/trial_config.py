"""The parts of a config that only the trial can settle."""

from dataclasses import replace

import numpy as np

from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.config.load import Config
from mnarflow.config.spec import OutcomeSpec
from mnarflow.core.errors import located
from mnarflow.core.findings import cautions_of
from mnarflow.data.clean import Cleaned
from mnarflow.data.panel import Panel
from mnarflow.inference.job import Job
from mnarflow.model.arm_sizes import for_arm_sizes, model_for_arm_sizes
from mnarflow.plan.centre_shares import confounding_shares, with_shares


def with_arm_sizes(config: Config, panel: Panel) -> Config:
    sizes = np.bincount(panel.arm)
    return replace(
        config,
        models=tuple(model_for_arm_sizes(spec, sizes) for spec in config.models),
        outcomes={name: for_arm_sizes(spec, sizes) for name, spec in config.outcomes.items()},
    )


def within_centres(config: Config, cleaned: Cleaned) -> tuple[Config, Cleaned]:
    """With the centres' shares of the arms in each mean that has centres, if the shares matter."""
    if not (shares := confounding_shares(cleaned.panel)):
        return config, cleaned
    panel = replace(cleaned.panel, covariates={**cleaned.panel.covariates, **shares})

    def within(spec: OutcomeSpec) -> OutcomeSpec:
        with located(f"outcomes.{spec.name}.mean"):
            return with_shares(spec, panel, shares)

    used = {spec.outcome.name for spec in config.models} | {spec.outcome for spec in config.reml}
    outcomes = {
        name: within(spec) if name in used else spec for name, spec in config.outcomes.items()
    }
    if outcomes == config.outcomes:
        return config, cleaned
    warning = (
        "The centres allocate the arms in different ratios. So that the arms are compared within "
        f"centres, each centre's share of treated subjects ({', '.join(shares)}) joins the mean."
    )
    models = tuple(replace(spec, outcome=within(spec.outcome)) for spec in config.models)
    return (
        replace(config, models=models, outcomes=outcomes),
        replace(
            cleaned, panel=panel, findings=[*cleaned.findings, *cautions_of(centre_share=[warning])]
        ),
    )


def with_estimable_visit(config: Config, panel: Panel) -> Config:
    """If a model has no result at the last visit, and no estimand asks, report their latest."""
    last = panel.visits[-1]
    asked = {label for spec in config.estimands for label in spec.visits or [last]}
    known = [label for label in panel.visits if label in asked]
    if "visit" in config.report or not known or last in asked:
        return config
    outcomes = (Job.of(panel, spec, config.sampler).model.outcome for spec in config.models)
    if not any(last in outcome.uncompared for outcome in outcomes):
        return config
    return replace(config, report={**config.report, "visit": known[-1]})


def with_default_estimand(config: Config, panel: Panel, visit: str) -> Config:
    """Without one, a model's effects would stand as its answer and say nothing of the events."""
    has_events = config.data.events or panel.after_death[:, panel.visits.index(visit)].any()
    if config.estimands or not has_events:
        return config
    return replace(config, estimands=(EstimandSpec(visits={visit: 1.0}),))
