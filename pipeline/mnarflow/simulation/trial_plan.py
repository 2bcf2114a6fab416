"""A study's `plan`: the trial's own config, from which the study takes its analyses."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mnarflow.config.endpoints import WHOLE_KEYS, merged
from mnarflow.config.schema import validated
from mnarflow.config.yaml_file import read_yaml
from mnarflow.core.errors import InputError
from mnarflow.core.terms import DEATH

_TAKEN = ("outcomes", "missingness", "models", "reml", "sensitivity", "estimands", "multiplicity")
_OF_THE_DESIGN = ("control", "better", "strata", "transform", "times")


def with_plan(study: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The plan's sections, with any changes that the study makes to them."""
    if not isinstance(study.get("plan"), str):
        return dict(study)
    path = folder / study["plan"]
    if "endpoints" in (written := read_yaml(path)):
        raise InputError(
            f"plan: {path.name} has several endpoints, and a study simulates one outcome. Name a "
            "config of one endpoint."
        )
    plan = validated(written, "config.schema.yaml", str(path))
    taken = {key: plan[key] for key in _TAKEN if key in plan}
    if report := {k: v for k, v in plan.get("report", {}).items() if k in ("primary", "visit")}:
        taken["report"] = report
    data, truth, design = plan["data"], study.get("truth"), study.get("design")
    if not isinstance(truth, Mapping) or not isinstance(design, Mapping | None):
        return dict(study)  # The schema will refuse it.
    for name in plan.get("events", {}).keys() - {DEATH, *(truth.get("events") or ())}:
        raise InputError(
            f"truth.events: the plan has the event {name}. Say how often it happens and what it "
            "does, or give it `share: 0`."
        )
    keys = ("better",) if "posterior" in truth else _OF_THE_DESIGN
    taken["design"] = {key: data[key] for key in keys if key in data}
    if "posterior" not in truth:
        if "cluster" in data:
            taken["design"]["randomise"] = _randomised(data, design or {})
        if data.get("baseline") in ((design or {}).get("covariates") or ()):
            taken["design"]["baseline"] = data["baseline"]
        if isinstance(data.get("planned_exposure"), int | float):
            taken["design"]["planned_exposure"] = data["planned_exposure"]
        if "outcome" in data:
            taken["design"]["outcome"] = data["outcome"]
    return merged(taken, study, WHOLE_KEYS)


def _randomised(data: Mapping[str, Any], design: Mapping[str, Any]) -> str:
    """A trial with clusters has far less power than one without, so nothing is assumed."""
    if "clusters" not in design:
        raise InputError(
            f"design.clusters: the plan has the clusters {data['cluster']}. Say how many there are."
        )
    if (unit := design.get("randomise", data.get("randomised"))) is None:
        raise InputError("design.randomise: say whether `subjects` or `clusters` are randomised.")
    return str(unit)
