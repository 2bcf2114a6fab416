"""Load and check a simulation study."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.analysis.estimators.registry import estimator_of
from mnarflow.analysis.methods.imputation import Imputation
from mnarflow.analysis.methods.registry import METHODS
from mnarflow.config.data_spec import DataSpec, as_label
from mnarflow.config.endpoints import merged
from mnarflow.config.estimand_spec import EstimandSpec, estimand_specs, listed, reml_specs
from mnarflow.config.graph_spec import graph_spec
from mnarflow.config.load import Config, check_references
from mnarflow.config.model_grid import fallbacks, missingness_specs, model_specs, outcome_spec
from mnarflow.config.schema import validated
from mnarflow.config.spec import ModelSpec, SamplerSpec, ScoreSpec
from mnarflow.config.yaml_file import plain, read_yaml
from mnarflow.core.errors import InputError, located, refuse_unknown, suggestion
from mnarflow.core.limits import MAX_MODELS
from mnarflow.data.formats.readers import read_table
from mnarflow.data.visits.schedule import check_size
from mnarflow.inference.job import digest
from mnarflow.model.arm_sizes import for_arm_sizes, model_for_arm_sizes
from mnarflow.model.parameters import CLUSTER
from mnarflow.plan.unanswered import refuse_if_unanswered
from mnarflow.simulation.designs.design import AnyDesign, ResampledDesign
from mnarflow.simulation.designs.design_section import design_of, resampled_design
from mnarflow.simulation.events import true_events
from mnarflow.simulation.planning import reference_plan
from mnarflow.simulation.refusals import check_truth
from mnarflow.simulation.scenario import Goal, Scenario, Study, Truth
from mnarflow.simulation.summaries.power import hypotheses_of
from mnarflow.simulation.summaries.tables import STATISTICS
from mnarflow.simulation.trial_plan import with_plan
from mnarflow.store.files import file_hash
from mnarflow.store.netcdf import read_fit

SCHEMA = "study.schema.yaml"
_WHOLE_STUDY = ("title", "scenarios", "cluster", "published", "show", "plan")
_OF_THE_TRUTH = ("target", "skewness", "delta", "as_assumed")
_SAMPLER = {"min_ess": 400}


def load_study(source: str | Path | Mapping[str, Any], replicates: int | None = None) -> Study:
    if isinstance(source, Mapping):
        return study_from(plain(source, "study"), "study", Path(), replicates)
    return study_from(read_yaml(source), str(source), Path(source).absolute().parent, replicates)


def study_from(
    sections: Mapping[str, Any], name: str, folder: Path, replicates: int | None = None
) -> Study:
    with located(name):
        sections = with_plan(sections, folder)
    sections = validated(sections, SCHEMA, name)
    base = {key: value for key, value in sections.items() if key not in _WHOLE_STUDY}
    factors = sections.get("scenarios", {"main": {}})
    factors = factors if isinstance(factors, list) else [factors]
    if (count := np.prod([float(len(factor)) for factor in factors])) > MAX_MODELS:
        raise InputError(
            f"{name}: it has {count:,.0f} scenarios and the limit is {MAX_MODELS}. Split it."
        )
    scenarios = []
    for chosen in itertools.product(*(factor.items() for factor in factors)):
        label, changed = "-".join(key for key, _ in chosen), base
        for _, changes in chosen:
            changed = merged(changed, changes or {})
        place = f"{name}, scenario {label}" if "scenarios" in sections else name
        changed = validated(changed, SCHEMA, place)
        with located(place):
            scenarios.append(_scenario(label, changed, folder, replicates))
    published = folder / sections["published"] if "published" in sections else None
    title = sections.get("title", "Simulation study")
    cluster, shown = sections.get("cluster", {}), tuple(sections.get("show", ()))
    return Study(title, tuple(scenarios), folder, cluster, published, shown)


def _scenario(
    name: str, sections: Mapping[str, Any], folder: Path, replicates: int | None
) -> Scenario:
    written = sections["truth"]
    if "posterior" in written:
        design, truth = _fitted_truth(sections, folder)
    else:
        design, truth = _stated_truth(sections)
    stated = {key: written[key] for key in _OF_THE_TRUTH if key in written}
    events = true_events(written.get("events", {}), design.arms, design.visits)
    truth = replace(truth, events=events, **stated)
    if truth.events and isinstance(design, ResampledDesign):
        design = replace(design, source=replace(design.source, death=None))
    source = file_hash(folder / written["posterior"]) if "posterior" in written else None
    data_key = digest([sections.get("seed", 1), sections.get("design"), written, source])
    if reasons := truth.spec.missingness.reasons:  # Their order matters, and a digest sorts keys.
        data_key = digest([data_key, reasons])
    calibrating, only_primary = truth.values is None, sections.get("only_primary", False)
    estimands = estimand_specs(sections.get("estimands", {}))
    report = dict(sections.get("report", {}))
    if only_primary:
        estimands = tuple(
            _with_only_its_primary(spec, report) for spec in estimands or [EstimandSpec()]
        )
    models: tuple[ModelSpec, ...] = (truth.spec,)
    keys = {*sections, *written.keys() - {"missingness"}}
    if calibrating and keys & {"outcomes", "missingness", "target", "skewness", "delta"}:
        raise InputError(
            "calibration fits the true model as it is. Remove `outcomes`, `missingness`, and any "
            "`target`, `skewness` or `delta`."
        )
    if "outcomes" in sections:
        visits = truth.spec.missingness.at_visits
        models = tuple(
            model_for_arm_sizes(_at_visits(spec, visits), design.sizes)
            for spec in model_specs(sections)
        )
    elif "missingness" in sections:
        raise InputError("the key 'outcomes' is missing, and `missingness` needs it.")
    outcomes = sections.get("outcomes", {})
    check_references({"outcomes": [truth.spec.outcome.name], **sections}, [m.id for m in models])
    for key, entry in sections.get("sensitivity", {}).items():
        imputes = issubclass(METHODS[entry["method"]], Imputation)
        is_run = not only_primary or any(key in (spec.analyses or ()) for spec in estimands)
        if is_run and not sections.get("posteriors", True) and estimator_of(entry).reads_draws:
            raise InputError(f"sensitivity.{key} needs draws. Remove it, or `posteriors: false`.")
        if truth.as_assumed and ("events" in entry or not imputes):
            raise InputError(
                f"sensitivity.{key}: truth.as_assumed cannot simulate events, or the methods that "
                "refit. Move this analysis to a scenario without it."
            )
    is_scored = len(models) > 1 and not only_primary
    scores = sections.get("scores", is_scored) if sections.get("posteriors", True) else False
    scores = {} if scores is True else scores
    has_none = (
        "follow_up" in sections.get("design", ())
        or calibrating
        or design.is_recurrent
        or truth.events
        or only_primary
    )
    comparators = () if has_none else ("full_data", "complete_case")
    sampler = {key: int(value) for key, value in (_SAMPLER | sections.get("sampler", {})).items()}
    sized = {
        n: for_arm_sizes(outcome_spec(n, entry), design.sizes) for n, entry in outcomes.items()
    }
    config = Config(
        DataSpec(),
        models,
        SamplerSpec(**sampler),
        folder=folder,
        sensitivity=sections.get("sensitivity", {}),
        outcomes=sized or {truth.spec.outcome.name: truth.spec.outcome},
        fallbacks=fallbacks(outcomes),
        estimands=estimands,
        report=report | ({"visit": as_label(report["visit"])} if "visit" in report else {}),
        multiplicity=graph_spec(sections["multiplicity"]) if "multiplicity" in sections else None,
        reml=reml_specs(sections.get("reml", {})),
        is_settled=True,
    )
    scenario = Scenario(
        name=name,
        design=design,
        truth=truth,
        replicates=replicates or int(sections.get("replicates", 100)),
        data_key=data_key,
        key=digest(
            [
                data_key,
                design.arms,
                {k: section for k, section in sections.items() if k not in ("replicates", "solve")},
                *(spec.missingness.reasons for spec in models if spec.missingness.reasons),
            ]
        ),
        config=config,
        comparators=tuple(sections.get("comparators", comparators)),
        scores=None if scores is False else ScoreSpec(**scores.get("dic_o", {})),
        posteriors=sections.get("posteriors", True),
        only_primary=only_primary,
    )
    check_truth(scenario)
    return _with_hypotheses(scenario, sections.get("solve"))


def _with_only_its_primary(spec: EstimandSpec, report: Mapping[str, Any]) -> EstimandSpec:
    primary = spec.primary or report.get("primary") or next(iter(spec.analyses or ()), None)
    if not primary:
        raise InputError(f"only_primary: estimands.{spec.name} has no `primary`. Name one.")
    return replace(spec, analyses=(primary,), primary=primary)


def _with_hypotheses(scenario: Scenario, solve: Mapping[str, Any] | None) -> Scenario:
    config = scenario.config
    names_analyses = any(spec.primary or spec.analyses for spec in config.estimands)
    if not ("primary" in config.report or names_analyses or config.multiplicity or solve):
        return scenario
    if not config.estimands:
        visits = {config.report["visit"]: 1.0} if "visit" in config.report else None
        config = replace(config, estimands=(EstimandSpec(visits=visits),))
    plan = reference_plan(scenario := replace(scenario, config=config))
    for question in plan.questions:
        refuse_if_unanswered(plan, question)
        if question.primary(config.report) in plan.jobs and not scenario.posteriors:
            raise InputError(
                f"the primary analysis of {question.name} needs draws. Remove `posteriors`."
            )
    scenario = replace(scenario, graph=plan.graph, hypotheses=hypotheses_of(plan))
    if solve is None:
        return scenario
    if not (names := [each.name for each in scenario.hypotheses]):
        raise InputError(
            "solve: a sample size is for a hypothesis. Name a primary analysis, under an "
            "estimand's `primary` or report.primary, and say which direction is `better` under "
            "design."
        )
    chosen = tuple(map(as_label, listed(solve.get("hypotheses", names[0]))))
    with located("solve.hypotheses"):
        refuse_unknown("a hypothesis", chosen, names)
    most = int(solve.get("most_subjects", 5000))
    check_size(DataSpec(file=Path("solve.most_subjects")), most, len(scenario.design.visits))
    return replace(scenario, goal=Goal(solve["power"], chosen, most))


def _at_visits(spec: ModelSpec, visits: tuple[str, ...] | None) -> ModelSpec:
    """Rows that depended on the data would bias a pooled intercept."""
    missingness = spec.missingness
    if missingness.is_ignorable or missingness.hazard or missingness.at_visits is not None:
        return spec
    return replace(spec, missingness=replace(spec.missingness, at_visits=visits))


def _named(values: Mapping[str, Mapping[str, float]]) -> dict[tuple[str, str], float]:
    return {
        (part, name): value for part, by_name in values.items() for name, value in by_name.items()
    }


def _stated_truth(sections: Mapping[str, Any]) -> tuple[AnyDesign, Truth]:
    written = sections["truth"]
    if "design" not in sections or not {"outcome", "values"} <= written.keys():
        raise InputError(
            "give `design`, `truth.outcome` and `truth.values`; or else `truth.posterior`."
        )
    design = design_of(sections["design"])
    missingness, *others = missingness_specs("truth", written.get("missingness"))
    if others:
        raise InputError("truth.missingness: the truth is one model. Put a grid under `scenarios`.")
    # The truth has the covariance that it states, whatever the arms' sizes.
    outcome = for_arm_sizes(outcome_spec("truth", written["outcome"]), [1])
    spec = _at_visits(ModelSpec(outcome, missingness), design.visits[1:] or design.visits)
    return design, Truth(spec, None if written["values"] == "prior" else _named(written["values"]))


def _fitted_truth(sections: Mapping[str, Any], folder: Path) -> tuple[AnyDesign, Truth]:
    """The fit's model and posterior means. An ignorable fit needs a `missingness` model."""
    written, fit = sections["truth"], read_fit(folder / sections["truth"]["posterior"])
    if "outcome" in written or written.get("values") == "prior":
        raise InputError(
            "truth.posterior gives the outcome model and its values. Remove `outcome`, and list "
            "only values to change."
        )
    model, spec, panel = fit.model, fit.spec, fit.model.panel
    reported = zip(model.parameters.keys, model.parameters.report(fit.plug_in()), strict=True)
    values = {key: value for key, value in reported if key[0] != CLUSTER}
    visits = {part.name: part.visits.tolist() for part in model.missingness.parts}
    if "missingness" in written:
        spec = replace(spec, missingness=missingness_specs("truth", written["missingness"])[0])
        values, visits = {key: value for key, value in values.items() if key[0] not in visits}, {}
    listed = tuple(
        visit for t, visit in enumerate(panel.visits) if any(part[t] for part in visits.values())
    )
    spec = replace(spec, outcome=replace(spec.outcome, threshold=None))
    spec = _at_visits(spec, listed or panel.visits[1:] or panel.visits)
    changes = _named(written.get("values", {}))
    if visits and (unknown := set(changes) - set(values)):
        part, name = min(unknown)
        known = [term for where, term in values if where == part]
        raise InputError(f"truth.values.{part}: the fit has no '{name}'. {suggestion(name, known)}")
    truth = Truth(spec, values | changes, part_visits=visits or None)
    return resampled_design(panel, sections.get("design", {})), truth


def read_published(path: Path) -> pd.DataFrame:
    table = read_table(path, DataSpec())
    columns = {
        name: table.text(table.require(name, "published"))
        for name in ("scenario", "model", "quantity", "statistic")
    }
    for row, statistic in enumerate(columns["statistic"]):
        if statistic not in STATISTICS:
            raise InputError(
                f"{table.place(row)}: '{statistic}' is not a statistic. "
                f"{suggestion(as_label(statistic), STATISTICS)}"
            )
    numbers = {
        name: table.numbers(table.require(name, "published"))
        for name in ("published", "replicates")
    }
    return pd.DataFrame(columns | numbers)


def files_named(section: Any, folder: Path) -> Iterator[Path]:
    """The files that a study names, in any of its scenarios."""
    if isinstance(section, list):
        for each in section:
            yield from files_named(each, folder)
    elif isinstance(section, dict):
        for key, value in section.items():
            if key in ("posterior", "published", "events", "plan") and isinstance(value, str):
                yield folder / value
            yield from files_named(value, folder)
