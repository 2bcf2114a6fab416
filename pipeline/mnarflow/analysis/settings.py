"""One entry of the `sensitivity` section, and its checks against the model."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mnarflow.analysis.cautions import refuse_unanswerable
from mnarflow.analysis.clusters import randomised_clusters
from mnarflow.analysis.events import REFERENCE_BASED, Events
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.limits import MAX_SCENARIOS
from mnarflow.model.joint import JointModel

AUTOMATIC = "tipping"
"""The name of the analysis that a config with no `sensitivity` section gets."""

REFITTING = ("partial_imputation", "completers")
TIPPING = ("delta", "pattern_mixture")
_IMPUTING = ("visit", "draws", "estimator", "events", "strategies", "worst", "impute_after_death")
_KEYS = {
    **dict.fromkeys(("mar", *REFERENCE_BASED), _IMPUTING),
    "delta": (*_IMPUTING, "delta", "accumulate", "gaps", "reasons"),
    "pattern_mixture": ("visit", "draws", "estimator", "l", "c", "visits"),
    "partial_imputation": ("visit", "m"),
    "completers": ("visit",),
}


@dataclass(frozen=True, eq=False)
class AnalysisSpec:
    """Fields are named as the config keys are. With no `delta`, the data choose its range."""

    name: str
    model: str
    method: str
    visit: str | None = None
    draws: int | None = None
    estimator: str | None = None
    events: Events | None = None
    delta: Mapping[str, Sequence[float]] | None = None
    accumulate: bool = False
    gaps: bool = False
    reasons: Sequence[str] | None = None
    l: Mapping[str, Any] = field(default_factory=dict)  # noqa: E741
    c: Sequence[float] = (0.0,)
    visits: Sequence[str] | None = None
    m: int = 5
    report_visit: str | None = None

    def target_visit(self, model: JointModel) -> int:
        visits = model.panel.visits
        return len(visits) - 1 if self.visit is None else visits.index(self.visit)

    def reported_visits(self, model: JointModel) -> list[int]:
        """Its own, and the estimand's if that is another."""
        asked = [model.panel.visits.index(self.report_visit)] if self.report_visit else []
        return sorted({self.target_visit(model), *asked})

    @property
    def strategy(self) -> str:
        """That of the dropouts whom no event lists."""
        return self.method if self.method in REFERENCE_BASED else "mar"

    @property
    def strategies(self) -> set[str]:
        return {self.strategy, *(() if self.events is None else self.events.strategy)} - {""}

    @property
    def is_reference_based(self) -> bool:
        return bool(self.strategies & set(REFERENCE_BASED))

    @property
    def shifts_every_dropout(self) -> bool:
        return self.method == "delta" and self.events is None

    @property
    def rate_grid(self) -> dict[tuple[str, str | None], list[float]]:
        """The values of l by arm and by first missed visit, None standing for every pattern."""
        return {
            (arm, pattern): as_list(values)
            for arm, by_pattern in self.l.items()
            for pattern, values in (
                by_pattern.items() if isinstance(by_pattern, Mapping) else [(None, by_pattern)]
            )
        }


def as_list(values: Any) -> list[float]:
    return list(dict.fromkeys(map(float, np.atleast_1d(values))))


def combinations(grid: Mapping[Any, Sequence[float]]) -> list[dict[Any, float]]:
    return [dict(zip(grid, point, strict=True)) for point in itertools.product(*grid.values())]


def refuse_other_methods_keys(entry: Mapping[str, Any]) -> None:
    for key in entry:
        if key not in ("model", "method", *_KEYS[entry["method"]]):
            raise InputError(f"the method {entry['method']} takes no `{key}`. Remove it.")
        if (
            key in ("strategies", "worst", "impute_after_death", "reasons")
            and "events" not in entry
        ):
            raise InputError(f"`{key}` needs a file of intercurrent events. Add `events`.")


def check_analysis(spec: AnalysisSpec, model: JointModel) -> None:
    panel, outcome = model.panel, model.outcome
    modelled = np.array(panel.visits)[outcome.modelled].tolist()
    patterns = [pattern for _, pattern in spec.rate_grid if pattern]
    refuse_unanswerable(model)
    _known("an arm", [*(spec.delta or {}), *spec.l], panel.arms)
    _known("a modelled visit", [*filter(None, [spec.visit]), *(spec.visits or ())], modelled)
    _known("a visit", patterns, panel.visits)
    if spec.events is not None:
        _known(
            "a reason in the events file", spec.reasons or (), sorted({*spec.events.reason} - {""})
        )
    grids = [*(spec.delta or {}).values(), *spec.rate_grid.values(), spec.c]
    if (count := math.prod(map(len, grids))) > MAX_SCENARIOS:
        raise InputError(
            f"it has {count:,} scenarios and the limit is {MAX_SCENARIOS:,}. Use a coarser grid."
        )
    if spec.method == "partial_imputation":
        if model.spec.missingness.dropout is None or outcome.spec.threshold is not None:
            raise InputError(
                "partial_imputation refits a dropout model to the outcome as recorded. Name a "
                "model that has `dropout` and no `threshold`."
            )
    elif spec.method != "completers" and model.reads_current_value:
        raise InputError(
            f"{spec.method} starts from missing at random, and {spec.model} is an MNAR model. "
            "Name an ignorable model."
        )
    if spec.method == "pattern_mixture" and outcome.scale.ratio_of is None:
        raise InputError(
            "pattern_mixture multiplies a rate or odds, which a continuous outcome does not "
            "have. Use method: delta."
        )
    worst = np.nan if spec.events is None else spec.events.worst
    if "composite" in spec.strategies and not outcome.scale.holds(np.array(worst)):
        raise InputError(
            f"`worst` is {worst:g}, and the outcome of {spec.model} is "
            f"{outcome.scale.possible}. Give the worst such value."
        )
    if spec.method not in REFITTING:
        randomised_clusters(panel, np.ones(len(panel.arm), bool))
    if len(panel.arms) == 1 and (needing := spec.strategies & set(REFERENCE_BASED) - {"last_mean"}):
        raise InputError(
            f"{min(needing)} needs a reference arm, and the trial has one arm. Name the arms' "
            "column under data.arm, or use delta."
        )
    if spec.is_reference_based and not outcome.supports_reference_based:
        raise InputError(
            f"the {outcome.spec.family} family has no latent mean profile to take from the "
            "reference arm. Use delta or pattern_mixture, or a log-normal count family."
        )


def _known(what: str, given: Sequence[str], known: Sequence[str]) -> None:
    for label in given:
        if label not in known:
            raise InputError(f"'{label}' is not {what}. {suggestion(label, known)}")
