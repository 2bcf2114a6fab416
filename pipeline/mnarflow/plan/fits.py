"""Plan the models, REML fits and analyses of one set of values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from mnarflow.analysis.estimands.account import account_of
from mnarflow.analysis.estimands.asking import question_of
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.estimands.strategies import default_strategies, mixed_strategies
from mnarflow.analysis.estimators.reml import check_reml
from mnarflow.analysis.export import scenario_named
from mnarflow.analysis.fits.implied_delta import implies_delta
from mnarflow.analysis.imputing.complete import refuse_unknown_means
from mnarflow.analysis.imputing.deaths import refuse_unstated
from mnarflow.analysis.imputing.imputation_model import imputation_model
from mnarflow.analysis.methods.base import modelled_visits
from mnarflow.analysis.methods.delta import Delta
from mnarflow.analysis.model_cautions import model_cautions, refuse_unanswerable
from mnarflow.analysis.responses.registry import response_of
from mnarflow.config.load import Config
from mnarflow.config.spec import ModelSpec
from mnarflow.core.errors import InputError, located, suggestion
from mnarflow.core.findings import about, cautions_of, notes_of
from mnarflow.core.phrases import agreeing
from mnarflow.core.terms import AUTOMATIC, on_values_of
from mnarflow.data.panel import Panel
from mnarflow.data.tables.identifiers import stated_where
from mnarflow.inference.job import Job
from mnarflow.model.clusters import randomised_clusters
from mnarflow.model.families.base import Outcome
from mnarflow.model.redundancy import why_not_compared
from mnarflow.plan.no_variance import refuse_no_variance
from mnarflow.plan.plan import Plan, Size
from mnarflow.plan.section import Context, method_of
from mnarflow.plan.trial_config import (
    with_arm_sizes,
    with_default_estimand,
    with_estimable_visit,
    within_centres,
)
from mnarflow.plan.values import Values


@dataclass(frozen=True)
class Circumstances:
    """What `prepare` is told beside the config and the data. Its docstring explains each."""

    fitted: Mapping[str, Job]
    is_reported: bool
    keep_all: bool
    panels: Mapping[str, Panel]


def plan_of_values(config: Config, values: Values, trial: Plan, given: Circumstances) -> Plan:
    """`config` has only what these values are given to. `trial` is the plan of the whole."""
    cleaned = values.cleaned
    if not config.is_settled:
        config, cleaned = within_centres(config, cleaned)
    if not (config.is_settled and values.subjects.all()):
        config = with_arm_sizes(config, cleaned.panel)
    plan = Plan(with_estimable_visit(config, cleaned.panel), cleaned, scale=trial.scale)
    plan.findings += cleaned.findings
    assumptions = _add_models(plan, given.fitted, given.keep_all)
    if given.is_reported:
        _check_visit(plan)
    if given.is_reported or config.reml:
        plan.config = with_default_estimand(plan.config, plan.panel, plan.visit)
    _add_reml(plan, given.fitted, given.keep_all)
    _add_questions(plan, values, given.is_reported)
    entries = config.sensitivity
    if entries is None:
        entries = _automatic(plan, assumptions, on_values_of(values.name, AUTOMATIC))
    for name in (*plan.jobs, *plan.reml, *entries):
        plan.data[name] = cleaned
        plan.asks[name] = [
            each for each in plan.questions if name in (each.spec.analyses or [name])
        ]
    refuse_unstated(
        plan.panel, [each for each in plan.questions if _relies_on_models(each, config)]
    )
    for name, entry in entries.items():
        try:
            with located(f"sensitivity.{name}"):
                _add_analysis(plan, name, entry, _context(plan, name, entry, values, trial, given))
        except InputError as error:
            _leave_unserved(plan, name, error, values, trial)
    if config.imputation is not None:
        with located("imputation"):
            _check_export(plan, config.imputation)
    return plan


def _first_visit(plan: Plan) -> int:
    """The position of the first that follows the baseline."""
    jobs = [*plan.jobs.values(), *(job for job, _ in plan.reml.values())]
    outcomes = (job.model.outcome for job in {job.spec.outcome.name: job for job in jobs}.values())
    return int(any(each.spec.constrained or not each.modelled[0] for each in outcomes))


def _add_questions(plan: Plan, values: Values, is_reported: bool) -> None:
    panel, first_visit = plan.panel, _first_visit(plan) if plan.config.estimands else 0
    for spec in plan.config.estimands:
        question = question_of(spec, panel, plan.scale, first_visit)
        question = replace(question, values_of=values.name)
        if is_reported and (panel.events or spec.where):
            where = spec.where and stated_where(plan.config.data, spec.where)
            question = replace(question, account=account_of(question, panel, where))
        plan.questions.append(question)
        plan.findings += cautions_of(
            default_strategy=default_strategies(spec, panel, question.visits[-1]),
            mixed_strategies=mixed_strategies(spec, panel, question.visits[-1]),
            unasked=_unasked(question),
        )


def _unasked(question: Question) -> list[str]:
    if not (count := int((~question.has_summary).sum())):
        return []
    return [
        f"In {question.name}, {agreeing(count, 'subject has', 'subjects have')} no visit before "
        "the event that ends their time on treatment. They are left out, which can bias the "
        "comparison of the arms."
    ]


def _context(
    plan: Plan,
    name: str,
    entry: Mapping[str, Any],
    values: Values,
    trial: Plan,
    given: Circumstances,
) -> Context:
    config, panel, questions = plan.config, plan.panel, plan.asks[name]
    if (of_fit := given.panels.get(entry["model"])) is not None:
        panel = replace(
            of_fit,
            death=panel.death,
            death_day=panel.death_day,
            better=panel.better,
            events=panel.events,
        )
        questions = [question_of(q.spec, panel, plan.scale, _first_visit(plan)) for q in questions]
    return Context(
        panel,
        questions,
        config.data,
        config.folder,
        plan.cleaned.records,
        config.fallbacks,
        plan.visit if given.is_reported else None,
        None if values.is_whole else (trial.panel, values.subjects),
    )


def _add_analysis(plan: Plan, name: str, entry: Mapping[str, Any], context: Context) -> None:
    job = plan.jobs[entry["model"]]
    method = method_of(name, entry, job.model, context)
    imputation_model(job, method.spec).job.check()
    plan.analyses[name] = method
    plan.tables |= method.tables(job.model.outcome)
    if method.spec.events is not None:
        plan.findings += about(name, method.spec.events.findings)


def _leave_unserved(plan: Plan, name: str, error: InputError, values: Values, trial: Plan) -> None:
    """An analysis may suit only some estimands' values, as one of values off treatment does."""
    is_listed = any(
        name in (each.spec.primary, *(each.spec.analyses or ())) for each in plan.questions
    )
    if is_listed or len(values.estimands) == len(trial.config.estimands):
        raise error
    del plan.data[name]
    plan.unserved += [(each.name, name, error.finding.text) for each in plan.asks.pop(name)]


class _Assumption(NamedTuple):
    """In order, the nearest to MAR first."""

    reads_current_value: bool
    is_mnar: bool
    has_rows: bool


def _relies_on_models(question: Question, config: Config) -> bool:
    """Whether some answer to it must come from outside the sensitivity analyses."""
    analyses, primary = config.sensitivity or {}, question.primary(config.report)
    if question.spec.analyses is not None:
        return not set(question.spec.analyses) <= set(analyses)
    exports_model = "model" in (config.imputation or {})
    return bool(
        not analyses or config.reml or exports_model or (primary and primary not in analyses)
    )


def _add_models(plan: Plan, fitted: Mapping[str, Job], keep_all: bool) -> dict[str, _Assumption]:
    config, assumptions, selecting = plan.config, {}, []
    checked: set[str] = set()
    for spec in config.models:
        job = fitted.get(spec.id) or Job.of(plan.panel, spec, config.sampler, keep_all)
        plan.jobs[spec.id] = job
        model, _ = job.model, job.hash  # The hash needs the model, which is at hand only now.
        if spec.id not in fitted:
            refuse_unanswerable(model)
            if spec.outcome.name not in checked:
                _check_outcome(model.outcome, config, keep_all)
                checked.add(spec.outcome.name)
        plan.findings += about(spec.id, [*notes_of(model=model.notes), *model_cautions(model)])
        cost = model.outcome.scale.relative_cost * (2 if model.is_mnar else 1)
        plan.sizes[spec.id] = Size(len(model.outcome.design.names), cost)
        has_rows = not spec.missingness.is_ignorable
        assumptions[spec.id] = _Assumption(model.reads_current_value, model.is_mnar, has_rows)
        if any(contrast.is_ratio for contrast in model.outcome.scale.contrasts):
            plan.tables.add("log_ratios")
        if spec.missingness.hazard is not None:
            plan.tables.add("fitted_survival")
            if spec.missingness.grid_point:
                plan.tables.add("association_tipping")
        if implies_delta(model):
            selecting.append(spec.outcome.name)
    for outcome in selecting:
        alike = [spec.id for spec in config.models if spec.outcome.name == outcome]
        plan.nearest_mar[outcome] = min(alike, key=assumptions.__getitem__)
    return assumptions


def _check_outcome(outcome: Outcome, config: Config, keep_all: bool) -> None:
    if not keep_all:
        refuse_no_variance(outcome)
    if outcome.spec.constrained and config.data.baseline is not None:
        raise InputError(
            f"outcomes.{outcome.spec.name}.constrained takes the first visit for the "
            "baseline, and data.baseline names another. Make that the first visit, and remove the "
            "key."
        )


def _check_visit(plan: Plan) -> None:
    """Every model has a result at the report's visit. One model stands for its outcome model."""
    visit, panel = plan.visit, plan.panel
    by_outcome = {job.spec.outcome.name: job for job in reversed(plan.jobs.values())}
    for job in reversed(by_outcome.values()):
        if visit not in (modelled := modelled_visits(job.model.outcome)):
            raise InputError(
                f"report.visit: '{visit}' is not a visit of {job.spec.id}. "
                f"{suggestion(visit, modelled)}"
            )
        if visit in job.model.outcome.uncompared:
            reason = why_not_compared(panel, panel.visits.index(visit))
            raise InputError(
                f"{job.spec.id} has no result at visit {visit}, the report's: {reason}."
            )


def _add_reml(plan: Plan, fitted: Mapping[str, Job], keep_all: bool) -> None:
    config = plan.config
    for spec in config.reml:
        with located(f"reml.{spec.name}"):
            job = fitted.get(spec.name) or Job.of(
                plan.panel, ModelSpec(config.outcomes[spec.outcome]), config.sampler
            )
            refuse_unanswerable(job.model)
            _check_outcome(job.model.outcome, config, keep_all)
            check_reml(job.model.outcome)
        order = job.model.outcome.covariance, *config.fallbacks.get(spec.outcome, ())
        plan.reml[spec.name] = job, replace(spec, covariance=spec.covariance or order)


def _automatic(plan: Plan, assumptions: dict[str, _Assumption], name: str) -> dict[str, Any]:
    """With no `sensitivity` section, a delta analysis of the primary model, or the nearest MAR."""
    panel, primary = plan.panel, plan.asked[0].primary(plan.config.report)
    starts = [model for model, assumed in assumptions.items() if not assumed.reads_current_value]
    if not (starts and len(panel.arms) > 1 and panel.withdrew.any()) or name in plan.reml:
        return {}
    first = str(primary) if primary in starts else min(starts, key=assumptions.__getitem__)
    outcome = plan.jobs[first].model.outcome
    try:
        randomised_clusters(outcome.panel)
        reason = response_of(panel, outcome.scale).why_cannot_impute(outcome)
    except InputError as error:
        reason = str(error)
    if reason:
        plan.findings += cautions_of(
            no_tipping=[f"There is no tipping-point analysis, as {reason}"]
        )
        return {}
    return {name: {"model": first, "method": Delta.name}}


def _check_export(plan: Plan, section: Mapping[str, Any]) -> None:
    if "analysis" in section and section["analysis"] not in plan.analyses:
        raise InputError(
            "the completed sets are of the first estimand's values, and that analysis is not run "
            "on them. Put an estimand that it answers first."
        )
    first = plan.asked[0]
    if first.failed is not None or first.subject_weights is not None:
        caution = (
            "In the exported sets, the visits after a composite or while-on-treatment event are "
            f"imputed as if it had not happened. They do not answer {first.name} as they stand."
        )
        plan.findings += cautions_of(export=[caution])
    outcome = plan.jobs[plan.imputing_model].model.outcome
    response_of(plan.panel, outcome.scale).check_whole_sets()
    refuse_unknown_means(outcome)
    if "analysis" in section:
        scenario_named(plan.analyses[section["analysis"]], section.get("scenario"))
