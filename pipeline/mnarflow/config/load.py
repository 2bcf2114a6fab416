"""Load and check a config. Importing this module loads neither pandas nor numba."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mnarflow.config.data_spec import DataSpec, as_label, data_spec
from mnarflow.config.model_grid import model_specs
from mnarflow.config.schema import validated
from mnarflow.config.spec import ModelSpec, SamplerSpec, ScoreSpec
from mnarflow.config.yaml_file import plain, read_yaml
from mnarflow.core.errors import InputError, suggestion

SCHEMA = "config.schema.yaml"


@dataclass(frozen=True)
class Config:
    """A checked config. Relative paths start from `folder`; `source` names it in messages.

    The sections from `sensitivity` on are as written. It and `imputation` are None if left out.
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
    unsure: Mapping[str, str] = field(default_factory=dict)

    @property
    def questions(self) -> list[str]:
        """The guesses of `init` that nobody has confirmed."""
        return [
            f"{key} is an unconfirmed guess. {question} Correct it if need be, and remove its "
            "line under `unsure`."
            for key, question in self.unsure.items()
        ]


def load_config(path: str | Path) -> Config:
    return config_from_mapping(read_yaml(path), Path(path).absolute().parent, str(path))


def config_from_mapping(
    mapping: Mapping[str, Any], folder: str | Path = ".", source: str = "config"
) -> Config:
    sections = validated(plain(mapping, source), SCHEMA, source)
    try:
        return _build(sections, Path(folder).resolve(), source)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _build(sections: Mapping[str, Any], folder: Path, source: str) -> Config:
    models = model_specs(sections)
    report = dict(sections.get("report", {}))
    if "visit" in report:
        report["visit"] = as_label(report["visit"])
    _check_references(sections, [model.id for model in models])
    return Config(
        data=data_spec(sections["data"], folder),
        models=models,
        sampler=SamplerSpec(**_whole(sections.get("sampler", {}))),
        scores=ScoreSpec(**_whole(sections.get("scores", {}).get("dic_o", {}))),
        folder=folder,
        source=source,
        sensitivity=sections.get("sensitivity"),
        imputation=_whole(sections["imputation"]) if "imputation" in sections else None,
        cluster=sections.get("cluster", {}),
        report=report,
        unsure=sections.get("unsure", {}),
    )


def _whole(section: Mapping[str, Any]) -> dict[str, Any]:
    """The schema takes 1e3 for a whole number, but Python holds it as a float."""
    return {key: int(item) if isinstance(item, float) else item for key, item in section.items()}


def _check_references(sections: Mapping[str, Any], ids: Sequence[str]) -> None:
    for key, model_id in _models_named(sections):
        if model_id is not None and model_id not in ids:
            raise InputError(
                f"{key}: '{model_id}' is not one of the models. {suggestion(model_id, ids)}"
            )


def _models_named(sections: Mapping[str, Any]) -> Iterator[tuple[str, str | None]]:
    for name, entry in sections.get("sensitivity", {}).items():
        yield f"sensitivity.{name}.model", entry["model"]
    yield "imputation.model", sections.get("imputation", {}).get("model")
    yield "report.primary", sections.get("report", {}).get("primary")
