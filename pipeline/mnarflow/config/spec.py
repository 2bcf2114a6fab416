"""What to fit, as plain data. Fields are named as the config keys are."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, Field, asdict, dataclass, field, fields
from typing import Any

MISSINGNESS_PARTS = ("dropout", "intermittent", "sequential", "hazard")
BY_REASON = ("dropout", "hazard")
"""The parts that may have a formula for each reason."""
PARTS = ("outcome", "zero", "covariance", *MISSINGNESS_PARTS)
OTHER_REASONS = "other"
"""In dropout by reason, this word stands for every reason that is not listed."""

# The first release hashed these keys even when unset, so they stay in every hash. Add none.
_ALWAYS_RECORDED = {
    "OutcomeSpec": "name family mean covariance covariance_by random random_by cluster_effects "
    "zero df threshold standardise missed_exposure rate_per baseline_exposure cluster_df "
    "cluster_scale priors zero_priors",
    "MissingnessSpec": "name dropout intermittent sequential by_visit at_visits priors grid_point",
    "SamplerSpec": "chains seed min_ess warmup max_draws",
}


def recorded(spec: Any) -> dict[str, Any]:
    """A spec's keys as they are stored and hashed. A later key counts only once it is set."""
    always, values = _ALWAYS_RECORDED[type(spec).__name__].split(), asdict(spec)
    return {
        key.name: values[key.name]
        for key in fields(spec)
        if key.name in always or getattr(spec, key.name) != _default(key)
    }


def kind_of(part: str) -> str:
    """The kind of a part, among `PARTS`. That of `dropout[REASON]` is dropout."""
    return part.partition("[")[0]


def _default(key: Field[Any]) -> Any:
    return key.default if key.default_factory is MISSING else key.default_factory()


@dataclass(frozen=True)
class OutcomeSpec:
    """One entry of `outcomes`. A `covariance` of None takes the family's default.

    `omitted` is no key: it names the columns that added terms bring and the mean goes without.
    Nor is `by_arm_sizes`, which names the keys that are `arm` because the arms differ in size, nor
    `shares_covariance`, which records that `covariance_by: none` was stated.
    """

    name: str = "outcome"
    family: str = "normal"
    mean: str = "1"
    covariance: str | None = None
    covariance_by: str | None = None
    random: str | None = None
    random_by: str | None = None
    cluster_effects: bool = True
    zero: str | None = None
    df: float | None = None
    threshold: float | None = None
    standardise: str = "all"
    missed_exposure: float | None = None
    rate_per: float | None = None
    baseline_exposure: float | None = None
    cluster_df: float | None = None
    cluster_scale: float | None = None
    priors: Mapping[str, str] = field(default_factory=dict)
    zero_priors: Mapping[str, str] = field(default_factory=dict)
    constrained: bool = False
    link: str | None = None
    levels: Sequence[str | float] | None = None
    omitted: tuple[str, ...] = ()
    by_arm_sizes: Sequence[str] = ()
    shares_covariance: bool = False
    hazard: str | None = None
    knots: Sequence[float] | None = None
    hazard_by: str | None = None
    extrapolate_lag: bool | None = None


@dataclass(frozen=True)
class GridPoint:
    """A missingness model's place on a grid of priors. It labels the model and changes no draw."""

    grid: str
    term: str
    prior: str
    value: float


@dataclass(frozen=True)
class MissingnessSpec:
    """One entry of `missingness`. With no formula it is the ignorable analysis.

    Dropout by reason is (reason, formula) pairs, as their order matters and JSON sorts a mapping.
    """

    name: str = "ignorable"
    dropout: str | tuple[tuple[str, str], ...] | None = None
    intermittent: str | None = None
    sequential: str | None = None
    by_visit: bool = False
    at_visits: tuple[str, ...] | None = None
    priors: Mapping[str, str] = field(default_factory=dict)
    grid_point: GridPoint | None = None
    hazard: str | tuple[tuple[str, str], ...] | None = None
    knots: Sequence[float] | None = None

    @property
    def _by_reason(self) -> dict[str, tuple[str, str]]:
        """Each reason and its formula, by the name of its part."""
        written = {part: getattr(self, part) for part in BY_REASON}
        return {
            f"{part}[{reason}]": (reason, formula)
            for part, pairs in written.items()
            if isinstance(pairs, tuple)
            for reason, formula in pairs
        }

    @property
    def formulas(self) -> dict[str, str]:
        """The formula of each part that the model has."""
        written = {part: formula for part, (_, formula) in self._by_reason.items()}
        written |= {part: getattr(self, part) for part in MISSINGNESS_PARTS}
        return {part: formula for part, formula in written.items() if isinstance(formula, str)}

    @property
    def reasons(self) -> list[str]:
        """The reasons that have a formula of their own, in order."""
        return [reason for reason, _ in self._by_reason.values()]

    @property
    def is_ignorable(self) -> bool:
        return not self.formulas


@dataclass(frozen=True)
class ModelSpec:
    """One outcome model times one missingness model."""

    outcome: OutcomeSpec
    missingness: MissingnessSpec = field(default_factory=MissingnessSpec)

    @property
    def id(self) -> str:
        return f"{self.outcome.name}--{self.missingness.name}"

    @property
    def part_variables(self) -> dict[str, str]:
        """Each part's variable in `posterior.nc`. Reasons are numbered, as NetCDF limits names."""
        variables = {}
        for part in PARTS:
            variables[part] = part
            of_reasons = (name for name in self.missingness.formulas if name.startswith(f"{part}["))
            variables |= {name: f"{part}_{k}" for k, name in enumerate(of_reasons, 1)}
        return variables

    def to_dict(self) -> dict[str, Any]:
        return {"outcome": recorded(self.outcome), "missingness": recorded(self.missingness)}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "ModelSpec":
        missingness = dict(stored["missingness"])
        for part in BY_REASON:
            if isinstance(missingness.get(part), list):
                missingness[part] = tuple(map(tuple, missingness[part]))
        if missingness.get("at_visits") is not None:
            missingness["at_visits"] = tuple(missingness["at_visits"])
        if missingness.get("grid_point") is not None:
            missingness["grid_point"] = GridPoint(**missingness["grid_point"])
        return cls(OutcomeSpec(**stored["outcome"]), MissingnessSpec(**missingness))


@dataclass(frozen=True)
class SamplerSpec:
    """The `sampler` section. `warmup` and `max_draws`, the cap, count draws per chain."""

    chains: int = 4
    seed: int = 1
    min_ess: int = 1000
    warmup: int = 200
    max_draws: int = 20_000


@dataclass(frozen=True)
class ScoreSpec:
    """The `scores.dic_o` section.

    `method` is auto, q_sample, joint or reweighted; `focus` is population, subject or both.
    `q` is the size of a Q-sample and `draws` the number of posterior draws scored.
    """

    method: str = "auto"
    focus: str = "population"
    q: int | None = None
    draws: int | None = None
