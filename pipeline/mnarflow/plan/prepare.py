"""The one way from a config and its data to a plan: for a run, `check`, Python and studies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mnarflow.analysis.estimands.deaths import death_warnings
from mnarflow.analysis.imputing.deaths import with_listed_deaths
from mnarflow.analysis.responses.registry import response_of
from mnarflow.config.load import Config
from mnarflow.core.errors import InputError, located, suggestion
from mnarflow.core.findings import cautions_of
from mnarflow.core.phrases import listing
from mnarflow.core.terms import as_configured
from mnarflow.data.clean import Cleaned, load_trial
from mnarflow.data.formats.readers import Files
from mnarflow.data.panel import Panel
from mnarflow.inference.job import Job
from mnarflow.model.families.registry import FAMILIES
from mnarflow.plan.fits import Circumstances, plan_of_values
from mnarflow.plan.hypotheses import graph_of
from mnarflow.plan.needs import config_needs
from mnarflow.plan.plan import Plan
from mnarflow.plan.section import Context, events_of
from mnarflow.plan.unanswered import refuse_if_unanswered, refuse_without_p_value
from mnarflow.plan.values import config_for, values_left


def prepare_files(config: Config, files: Files | None = None) -> Plan:
    """Of the data files that the config names."""
    with located(config.source):
        return prepare(config, load_trial(config.data, config_needs(config), files))


def prepare(
    config: Config,
    cleaned: Cleaned,
    fitted: Mapping[str, Job] | None = None,
    is_reported: bool = True,
    keep_all: bool = False,
    panels: Mapping[str, Panel] | None = None,
    whole_first: bool = False,
) -> Plan:
    """Raise an `InputError` for whatever would stop or mislead the run.

    `fitted` are the jobs of fits that exist. What would refuse such a model is a caution.
    Such fits may have been given different columns: `panels` has, by id, those for its analyses.
    A plan that `is_reported` must also have an answer to open its report with.
    With `keep_all` the models keep every parameter, even one that these data cannot inform or
    have no variance for: the data then stand in for a study's trials.
    With `whole_first`, as with `fitted`, the plain names are of the fits to every recorded value.
    """
    cleaned = _with_listed_deaths(cleaned, config)
    scale = FAMILIES[config.models[0].outcome.family].scale
    response = response_of(cleaned.panel, scale)
    config = response.settled(config)
    trial = Plan(config, cleaned, scale=scale)
    refuse_unknown_treatments(config.report, trial.panel.arms)
    given = Circumstances(fitted or {}, is_reported, keep_all, panels or {})
    sets, parts = values_left(config, cleaned, whole_first or bool(fitted)), []
    for values in sets:
        with located(
            "" if values.is_whole else f"on the values of estimands.{values.estimands[0].name}"
        ):
            parts.append(plan_of_values(config_for(values, config), values, trial, given))
    plan = _joined(trial, parts, sets[0].is_whole)
    plan.tables |= set(response.tables)
    for question in plan.questions if is_reported else ():
        refuse_if_unanswered(plan, question)
        if question.criteria.multiplicity:
            with located(f"estimands.{question.name}"):
                refuse_without_p_value(plan, question)
    if config.multiplicity is not None:
        plan.graph = graph_of(config.multiplicity, {"": plan})
    return plan


def _joined(trial: Plan, parts: Sequence[Plan], starts_whole: bool) -> Plan:
    """Its config is that of the first values, with every estimand."""
    config, first = trial.config, parts[0]
    plan = replace(
        trial, config=first.config, cleaned=first.cleaned if starts_whole else trial.cleaned
    )
    plan.findings = [
        *cautions_of(guess=config.guesses, assumed=config.assumed),
        *plan.cleaned.findings,
    ]
    plan.findings += cautions_of(deaths=death_warnings(plan.panel))
    for part in parts:
        plan.findings += [each for each in part.findings if each not in plan.cleaned.findings]
        plan.jobs |= part.jobs
        plan.sizes |= part.sizes
        plan.nearest_mar |= part.nearest_mar
        plan.questions += part.questions
        plan.reml |= part.reml
        plan.analyses |= part.analyses
        plan.tables |= part.tables
        plan.data |= part.data
        plan.asks |= part.asks
        plan.unserved += part.unserved
    if config.estimands:
        order = [spec.name for spec in config.estimands]
        plan.questions.sort(key=lambda question: order.index(question.name))
        plan.config = replace(first.config, estimands=config.estimands)
    _check_unused(plan, config)
    return plan


def _check_unused(plan: Plan, config: Config) -> None:
    """Refuse an analysis that suits no estimand's values, and name any that none lists."""
    used = set(map(as_configured, plan.data))
    for _, name, reason in plan.unserved:
        if as_configured(name) not in used:
            raise InputError(reason, f"sensitivity.{as_configured(name)}")
    names = [*(spec.name for spec in config.reml), *(config.sensitivity or ())]
    if unused := [name for name in names if name not in used]:
        caution = f"No estimand has {listing(unused, 12)} among its `analyses`, so that is not run."
        plan.findings += cautions_of(unused=[caution])


def _with_listed_deaths(cleaned: Cleaned, config: Config) -> Cleaned:
    """A death that one analysis's table of events lists is a fact for all the others too."""
    panel = cleaned.panel
    context = Context(panel, (), config.data, config.folder, cleaned.records)
    for name, entry in (config.sensitivity or {}).items():
        if "events" in entry and not isinstance(entry["events"], Mapping):
            with located(f"sensitivity.{name}"):
                response_of(panel).check_entry(entry)
                panel = with_listed_deaths(panel, events_of(entry, panel, context))
    return replace(cleaned, panel=panel)


def refuse_unknown_treatments(report: Mapping[str, Any], arms: Sequence[str]) -> None:
    for arm in report.get("treatments", {}):
        if arm not in arms:
            raise InputError(f"report.treatments: there is no arm '{arm}'. {suggestion(arm, arms)}")
