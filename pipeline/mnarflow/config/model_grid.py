"""Turn the `outcomes`, `missingness` and `models` sections into the models to fit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mnarflow.config.data_spec import as_label
from mnarflow.config.estimand_spec import listed
from mnarflow.config.spec import (
    MISSINGNESS_PARTS,
    OTHER_REASONS,
    GridPoint,
    MissingnessSpec,
    ModelSpec,
    OutcomeSpec,
)
from mnarflow.core.calls import Call, parse_call
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.limits import MAX_MODELS

_LIST_ARGUMENT = re.compile(r"([^\[\]]*)\[([^\[\]]*)\]([^\[\]]*)")


def model_specs(sections: Mapping[str, Any]) -> tuple[ModelSpec, ...]:
    """Every outcome model with every missingness model, or those that `models` lists."""
    outcomes = [outcome_spec(name, entry) for name, entry in sections["outcomes"].items()]
    missingness = [
        spec
        for name, entry in sections.get("missingness", {"ignorable": {}}).items()
        for spec in missingness_specs(name, entry)
    ]
    has_hazard = any(spec.hazard is not None for spec in missingness)
    if has_hazard and not any(
        spec.is_ignorable or spec.name == "ignorable" for spec in missingness
    ):
        missingness.append(MissingnessSpec())  # A joint model is read beside it.
    _check_distinct("outcomes", [spec.name for spec in outcomes])
    _check_distinct("missingness", [spec.name for spec in missingness])
    if "models" not in sections:
        _check_count(len(outcomes) * len(missingness))
        return tuple(ModelSpec(outcome, spec) for outcome in outcomes for spec in missingness)
    chosen = _chosen(sections["models"], outcomes, missingness)
    _check_count(len(chosen))
    return chosen


def outcome_spec(name: str, entry: Mapping[str, Any]) -> OutcomeSpec:
    values = dict(entry)
    for key in {"mean", "random", "zero"} & values.keys():
        values[key] = str(values[key])  # YAML reads the formula `1` as a number.
    if "covariance" in values:
        values["covariance"] = listed(values["covariance"])[0]
    if "knots" in values:
        values["knots"] = list(map(float, values["knots"]))
    return OutcomeSpec(name=name, **values)


def fallbacks(outcomes: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    """By outcome model, the covariances for REML to try after the first. No hash has them."""
    return {name: listed(entry.get("covariance"))[1:] for name, entry in outcomes.items()}


def missingness_specs(name: str, entry: Mapping[str, Any] | None) -> tuple[MissingnessSpec, ...]:
    """One model, or one for each point of the entry's grid of priors."""
    values = dict(entry or {})
    for key in {*MISSINGNESS_PARTS} & values.keys():
        if isinstance(values[key], Mapping):
            values[key] = _by_reason(values[key], f"missingness.{name}.{key}")
        else:
            values[key] = str(values[key])
    if "at_visits" in values:
        values["at_visits"] = tuple(map(as_label, values["at_visits"]))
    if "knots" in values:
        values["knots"] = list(map(float, values["knots"]))
    spec = MissingnessSpec(name=name, **values)
    if "knots" in values and "hazard" not in values:
        raise InputError(
            f"missingness.{name}.knots are those of a `hazard`. Add one, or remove them."
        )
    if "hazard" in values and (others := values.keys() - {"hazard", "knots", "priors"}):
        raise InputError(
            f"missingness.{name}.{min(others)} is for visits, and `hazard` for each subject's own "
            "times. Remove one of them."
        )
    if spec.is_ignorable and any(values.values()):
        raise InputError(
            f"missingness.{name}: has settings but no formula. Add `dropout`, `intermittent` or "
            "`sequential`, or write {} for the ignorable analysis."
        )
    grids = {term: prior for term, prior in spec.priors.items() if _is_grid(prior)}
    if len(grids) > 1:
        raise InputError(
            f"missingness.{name}.priors: {' and '.join(grids)} each have a grid. A model takes "
            "one; write another missingness model for each value of the second."
        )
    return _expand(spec, *grids.popitem()) if grids else (spec,)


def _by_reason(formulas: Mapping[Any, Any], key: str) -> tuple[tuple[str, str], ...]:
    pairs = tuple((as_label(reason), str(formula)) for reason, formula in formulas.items())
    named = [reason.casefold() for reason, _ in pairs if reason != OTHER_REASONS]
    if repeated := [reason for reason in named if named.count(reason) > 1]:
        raise InputError(f"{key}: '{repeated[0]}' is listed twice, letter case aside. Keep one.")
    return pairs


def _is_grid(prior: str | Sequence[str]) -> bool:
    return not isinstance(prior, str) or "[" in prior


def _expand(
    spec: MissingnessSpec, term: str, grid: str | Sequence[str]
) -> tuple[MissingnessSpec, ...]:
    key = f"missingness.{spec.name}.priors.{term}"
    priors = _spell_out(grid, key) if isinstance(grid, str) else list(grid)
    calls = [_grid_call(prior, key) for prior in priors]
    return tuple(
        replace(
            spec,
            name=_point_name(spec.name, term, call),
            priors={**spec.priors, term: prior},
            grid_point=GridPoint(spec.name, term, prior, position),
        )
        for prior, call, position in zip(priors, calls, _positions(calls), strict=True)
    )


def _spell_out(shorthand: str, key: str) -> list[str]:
    """Expand a grid of priors: `fixed([0, 1])` gives `fixed(0)` and `fixed(1)`."""
    if match := _LIST_ARGUMENT.fullmatch(shorthand):
        values = [value.strip() for value in match[2].split(",")]
        priors = [f"{match[1]}{value}{match[3]}" for value in values]
        if all(values) and all(call and call.is_numeric for call in map(parse_call, priors)):
            return priors
    raise InputError(
        f"{key}: '{shorthand}' is not a grid. Give one list of numbers, as in "
        '"fixed([-1, 0, 1])" or "normal(0, [1, 2])".'
    )


def _grid_call(prior: str, key: str) -> Call:
    call = parse_call(prior)
    if call is None or not call.is_numeric:
        raise InputError(
            f"{key}: '{prior}' is not a prior. Write one such as \"normal(0, 1)\", in quotes and "
            "with plain numbers."
        )
    return call


def _positions(priors: Sequence[Call]) -> list[float]:
    """Where each prior stands on a plot's axis: the one argument that varies, else its rank."""
    forms = {(prior.name, len(prior.positional), *dict(prior.keywords)) for prior in priors}
    if len(forms) == 1:
        columns = list(zip(*(prior.numbers for prior in priors), strict=False))
        varying = [column for column in columns if len(set(column)) > 1] or columns[-1:]
        if len(varying) == 1:
            return list(varying[0])
    return [float(rank) for rank in range(1, len(priors) + 1)]


def _point_name(grid: str, term: str, prior: Call) -> str:
    """A grid point's name, made from its value so that widening the grid renames nothing."""
    words = [*re.findall(r"\w+", term), prior.name, *map(as_label, prior.positional)]
    for keyword, number in prior.keywords:
        words += [keyword, as_label(number)]
    return "_".join([grid, *(word for word in words if word != "fixed")])


def _chosen(
    ids: Sequence[str], outcomes: Sequence[OutcomeSpec], missingness: Sequence[MissingnessSpec]
) -> tuple[ModelSpec, ...]:
    by_id: dict[str, list[ModelSpec]] = {}
    for outcome in outcomes:
        for spec in missingness:
            model = ModelSpec(outcome, spec)
            by_id.setdefault(model.id, []).append(model)
            if spec.grid_point:
                by_id.setdefault(f"{outcome.name}--{spec.grid_point.grid}", []).append(model)
    for model_id in ids:
        if model_id not in by_id:
            raise InputError(f"models: there is no '{model_id}'. {suggestion(model_id, by_id)}")
    return tuple({model.id: model for model_id in ids for model in by_id[model_id]}.values())


def _check_distinct(section: str, names: Sequence[str]) -> None:
    seen: set[str] = set()
    for name in names:
        if name.casefold() in seen:
            raise InputError(
                f"{section}: two models are named '{name}', letter case aside, and would share a "
                "folder. Rename one, or remove the repeated point of the grid."
            )
        seen.add(name.casefold())


def _check_count(count: int) -> None:
    if count > MAX_MODELS:
        raise InputError(
            f"models: {count} models are asked for, and the limit is {MAX_MODELS}. List those you "
            "need under `models`, or split the config."
        )
