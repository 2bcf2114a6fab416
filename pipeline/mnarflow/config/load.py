"""Load and check a config. Importing this module loads neither pandas nor numba."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mnarflow.config.blind import with_planned_arms
from mnarflow.config.data_spec import ADAM_STATUS, DataSpec, as_label, data_spec, with_events
from mnarflow.config.endpoints import endpoint_sections, endpoint_source
from mnarflow.config.estimand_spec import EstimandSpec, RemlSpec, estimand_specs, listed, reml_specs
from mnarflow.config.event_spec import event_specs
from mnarflow.config.graph_spec import GraphSpec, graph_spec
from mnarflow.config.model_grid import fallbacks, model_specs, outcome_spec
from mnarflow.config.schema import validated
from mnarflow.config.spec import ModelSpec, OutcomeSpec, SamplerSpec, ScoreSpec
from mnarflow.config.yaml_file import plain
from mnarflow.core.errors import InputError, located, suggestion
from mnarflow.core.terms import AUTOMATIC, TIME_TO_EVENT

SCHEMA = "config.schema.yaml"


@dataclass(frozen=True)
class Config:
    """A checked config. Relative paths start from `folder`; `source` names it in messages.

    `sensitivity` to `report` are as written, the first two being None if left out. The models of a
    config that `is_settled` already suit the trial's arms and centres, as a stored fit's do.
    """

    data: DataSpec
    models: tuple[ModelSpec, ...]
    sampler: SamplerSpec = field(default_factory=SamplerSpec)
    scores: ScoreSpec = field(default_factory=ScoreSpec)
    folder: Path = field(default_factory=Path)
    source: str = "config"
    sensitivity: Mapping[str, Any] | None = None
    imputation: Mapping[str, Any] | None = None
    cluster: Mapping[str, Any] = field(default_factory=dict)
    report: Mapping[str, Any] = field(default_factory=dict)
    outcomes: Mapping[str, OutcomeSpec] = field(default_factory=dict)
    fallbacks: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    estimands: tuple[EstimandSpec, ...] = ()
    reml: tuple[RemlSpec, ...] = ()
    unsure: Mapping[str, str] = field(default_factory=dict)
    assumed: Sequence[str] = ()
    """Cautions on what had to be assumed in reading it."""
    multiplicity: GraphSpec | None = None
    is_settled: bool = False

    @property
    def guesses(self) -> list[str]:
        """The guesses of `init` that nobody has confirmed."""
        return [
            f"{key} is an unconfirmed guess. {question} Correct it if need be, and remove its "
            "line under `unsure`."
            for key, question in self.unsure.items()
        ]


def endpoint_configs(sections: Mapping[str, Any], folder: Path, source: str) -> dict[str, Config]:
    """One for each endpoint, by name. The only one of a config that lists none has no name."""
    return {
        name: config_from_mapping(endpoint, folder, endpoint_source(source, name))
        for name, endpoint in endpoint_sections(sections, source).items()
    } or {"": config_from_mapping(sections, folder, source)}


def config_from_mapping(
    mapping: Mapping[str, Any], folder: str | Path = ".", source: str = "config"
) -> Config:
    sections = validated(plain(mapping, source), SCHEMA, source)
    if isinstance(sections.get("multiplicity"), str) or "endpoints" in sections:
        raise InputError(
            f"{source}: `multiplicity` at the top level needs `endpoints`, or else a `graph` or "
            "`sequence` of named hypotheses. For the arms of one estimand, put it under that."
        )
    with located(source):
        return _build(sections, Path(folder).resolve(), source)


def _build(sections: Mapping[str, Any], folder: Path, source: str) -> Config:
    models = model_specs(sections)
    report = dict(sections.get("report", {}))
    if "visit" in report:
        report["visit"] = as_label(report["visit"])
    check_references(sections, [model.id for model in models])
    events = event_specs(sections.get("events", {}), folder)
    data, assumed = with_planned_arms(
        with_events(data_spec(_data_section(sections["data"], models), folder), events), sections
    )
    return Config(
        data=data,
        assumed=assumed,
        models=models,
        sampler=SamplerSpec(**whole_numbers(sections.get("sampler", {}))),
        scores=ScoreSpec(**whole_numbers(sections.get("scores", {}).get("dic_o", {}))),
        folder=folder,
        source=source,
        sensitivity=sections.get("sensitivity"),
        imputation=whole_numbers(sections["imputation"]) if "imputation" in sections else None,
        cluster=sections.get("cluster", {}),
        report=report,
        outcomes={name: outcome_spec(name, entry) for name, entry in sections["outcomes"].items()},
        fallbacks=fallbacks(sections["outcomes"]),
        estimands=estimand_specs(sections.get("estimands", {})),
        reml=reml_specs(sections.get("reml", {})),
        unsure=sections.get("unsure", {}),
        multiplicity=graph_spec(sections["multiplicity"]) if "multiplicity" in sections else None,
    )


def _data_section(section: Mapping[str, Any], models: Sequence[ModelSpec]) -> Mapping[str, Any]:
    """A time to an event has ADTTE's status, unless another is named."""
    if any(model.outcome.family == TIME_TO_EVENT for model in models):
        return {"status": ADAM_STATUS, **section}
    return section


def whole_numbers(section: Mapping[str, Any]) -> dict[str, Any]:
    """The section with floats as integers, since the schema takes 1e3 for a whole number."""
    return {key: int(item) if isinstance(item, float) else item for key, item in section.items()}


def check_references(sections: Mapping[str, Any], ids: Sequence[str]) -> None:
    """Check that each name in one section stands for something in another."""
    analyses, fits = sections.get("sensitivity", {}), sections.get("reml", {})
    names = [*ids, *analyses, *fits]
    for name in fits.keys() & {*ids, *analyses}:
        raise InputError(
            f"reml.{name}: a model or a sensitivity analysis has that name. Rename it."
        )
    imputation = sections.get("imputation", {})
    if "imputation" in sections and ("model" in imputation) == ("analysis" in imputation):
        raise InputError("imputation: give either the `model` or the `analysis` that imputes.")
    if "partial" in imputation and "analysis" in imputation:
        raise InputError("imputation.partial goes with `model`. Remove it.")
    if "scenario" in imputation and "model" in imputation:
        raise InputError("imputation.scenario goes with `analysis`. Remove it.")
    references, outcomes = [], list(sections.get("outcomes", ()))
    for name, entry in analyses.items():
        references.append((f"sensitivity.{name}.model", entry["model"], ids, "models"))
    for name, entry in fits.items():
        references.append((f"reml.{name}.outcome", entry["outcome"], outcomes, "outcome models"))
    references += [
        ("imputation.model", imputation.get("model"), ids, "models"),
        ("imputation.analysis", imputation.get("analysis"), list(analyses), "sensitivity analyses"),
        ("report.primary", sections.get("report", {}).get("primary"), names, "models or analyses"),
    ]
    may_answer = names if "sensitivity" in sections else [*names, AUTOMATIC]
    for name, entry in sections.get("estimands", {}).items():
        for key in ("primary", "analyses"):
            for each in listed((entry or {}).get(key)):
                references.append(
                    (f"estimands.{name}.{key}", each, may_answer, "models or analyses")
                )
    for key, name, known, what in references:
        if name is not None and name not in known:
            raise InputError(f"{key}: '{name}' is not one of the {what}. {suggestion(name, known)}")
