"""The `estimands` and `reml` sections as plain data. Fields are named as the config keys are."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mnarflow.config.data_spec import as_label
from mnarflow.core.errors import InputError
from mnarflow.core.measures import RANKED
from mnarflow.core.phrases import capital
from mnarflow.core.terms import (
    COMPOSITE,
    DEATH,
    HYPOTHETICAL,
    POLICY,
    PRIMARY,
    WHILE_ALIVE,
    WHILE_ON_TREATMENT,
)

DEATH_STRATEGIES = (HYPOTHETICAL, COMPOSITE, WHILE_ALIVE)
"""Those that an analysis may have of its own."""
_OF_DEATH = (*DEATH_STRATEGIES, WHILE_ON_TREATMENT)
_OF_OTHER_EVENTS = (POLICY, HYPOTHETICAL, COMPOSITE, WHILE_ON_TREATMENT)


@dataclass(frozen=True)
class EstimandSpec:
    """`visits` are weights by label, and None is the last visit. `margin` has 0, 1 or 2 numbers."""

    name: str = PRIMARY
    visits: Mapping[str, float] | None = None
    responder: str | None = None
    dropouts: str = "imputed"
    by: str | None = None
    contrast: Mapping[str, float] | None = None
    multiplicity: str | None = None
    order: tuple[str, ...] = ()
    margin: tuple[float, ...] = ()
    measure: str | None = None
    better: str | None = None
    level: float = 0.95
    label: str | None = None
    strategies: Mapping[str, str] = field(default_factory=dict)
    worst: float | None = None
    where: str | None = None
    primary: str | None = None
    analyses: tuple[str, ...] | None = None
    slope: bool = False
    until: float | None = None

    def strategy_for(self, event: str) -> str | None:
        """By default the values after an event count. For death nothing is assumed."""
        return self.strategies.get(event, None if event == DEATH else POLICY)

    @property
    def title(self) -> str:
        return self.label or capital(self.name.replace("_", " "))


@dataclass(frozen=True)
class RemlSpec:
    """A REML fit. `covariance` lists the structures to try, or is empty for the outcome model's."""

    name: str
    outcome: str
    df: str = "kenward_roger"
    weights: str = "standardised"
    covariance: tuple[str, ...] = ()


def estimand_specs(section: Mapping[str, Any]) -> tuple[EstimandSpec, ...]:
    specs = []
    for name, entry in section.items():
        values = dict(entry or {})
        if "visits" in values and not isinstance(values["visits"], Mapping):
            values["visits"] = dict.fromkeys(map(as_label, listed(values["visits"])), 1.0)
        if "order" in values:
            values["order"] = tuple(map(as_label, values["order"]))
        if "margin" in values:
            values["margin"] = tuple(map(float, listed(values["margin"])))
        if "dropouts" in values and "responder" not in values:
            raise InputError(
                f"estimands.{name}.dropouts needs a rule for `responder`. For a binary outcome "
                'that is "y == 1".'
            )
        if "analyses" in values:
            values["analyses"] = listed(values["analyses"])
        _check_strategies(name, values)
        if values.get("slope"):
            _check_slope(name, values, entry)
        specs.append(EstimandSpec(name, **values))
    return tuple(specs)


def _check_strategies(name: str, values: Mapping[str, Any]) -> None:
    strategies = values.get("strategies", {})
    for event, strategy in strategies.items():
        possible = _OF_DEATH if event == DEATH else _OF_OTHER_EVENTS
        if strategy not in possible:
            problem = f"it must be one of {', '.join(possible)}."
            if strategy == POLICY:
                problem = f"there is no outcome after death to count, so {problem}"
            raise InputError(f"estimands.{name}.strategies.{event}: {problem}")
    is_composite = COMPOSITE in strategies.values()
    unranked = [event for event, strategy in strategies.items() if strategy == COMPOSITE]
    if values.get("measure") in RANKED:
        unranked = [event for event in unranked if event != DEATH]
        for key in filter(values.get, ("responder", "slope")):
            raise InputError(
                f"estimands.{name}.{key}: {values['measure']} ranks the outcomes themselves. "
                "Remove one of the two."
            )
        if "worst" in values and not unranked:
            raise InputError(
                f"estimands.{name}.worst: the dead rank below every outcome, and need none. "
                "Remove it."
            )
    if unranked and not {"responder", "worst"} & values.keys():
        raise InputError(
            f"estimands.{name}: the composite strategy gives an outcome to those who have the "
            "event. State it as `worst`, or ask about a `responder`, which counts them as "
            "failures. Or `measure: win_odds` ranks a death below every outcome."
        )
    if "worst" in values and not is_composite:
        raise InputError(
            f"estimands.{name}.worst serves the composite strategy alone, as in `strategies: "
            "{death: composite}`. Add that, or remove it."
        )


def _check_slope(name: str, values: Mapping[str, Any], entry: Mapping[str, Any]) -> None:
    problems = {
        "a `responder` has none": "responder" in values,
        "its `visits` take no weights": isinstance(entry.get("visits"), Mapping),
        "while_on_treatment would leave each subject another span of time": WHILE_ON_TREATMENT
        in values.get("strategies", {}).values(),
    }
    for problem in filter(problems.get, problems):
        raise InputError(f"estimands.{name}.slope: {problem}. Remove one of the two.")


def reml_specs(section: Mapping[str, Any]) -> tuple[RemlSpec, ...]:
    return tuple(
        RemlSpec(name, **(entry | {"covariance": listed(entry.get("covariance", []))}))
        for name, entry in section.items()
    )


def listed(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)
