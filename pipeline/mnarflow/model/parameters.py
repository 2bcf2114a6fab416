"""A model's parameters: their names, priors and places in one vector of values."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from mnarflow.core.arrays import starts
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.types import Floats, Ints, Term
from mnarflow.kernels import codes
from mnarflow.model.priors import Prior, parse_prior

if TYPE_CHECKING:
    from mnarflow.kernels.transform import Transform

CLUSTER = "cluster"
SCALAR_PRIORS = ("normal", "student_t", "logistic", "half_normal", "log_normal", "uniform")
ANY_SCALAR = (*SCALAR_PRIORS, "flat", "fixed")

JointPrior = Callable[[Floats, Floats], float]
"""A log prior over several values. It adds its derivative to its second argument."""


@dataclass(frozen=True)
class Parameter:
    """`start` is a plausible value and `scale` the size of a large change.

    The prior applies to the value plus `mix` (weights by position) times other values. A cluster
    effect has its SD's position as `parent`. `shown` replaces the prior's text in the report.
    A fixed prior holds the reported value. `sampled_as` is its form before any `Recoding`.
    """

    part: str
    name: str
    prior: Prior
    stated: bool = False
    start: float = 0.0
    scale: float = 1.0
    domain: tuple[float, float] = (-math.inf, math.inf)
    is_scale: bool = False
    mix: Mapping[int, float] = field(default_factory=dict)
    parent: int = -1
    information: float = 0.0
    shown: str = ""
    sampled_as: float | None = None

    @property
    def is_fixed(self) -> bool:
        return self.prior.kind == "fixed"

    @property
    def constant(self) -> float:
        """What a fixed parameter has in the vector of values."""
        return self.prior.arguments[0] if self.sampled_as is None else self.sampled_as

    @property
    def bounds(self) -> tuple[float, float]:
        lower, upper = self.prior.support
        return max(lower, self.domain[0]), min(upper, self.domain[1])


class Recoding(Protocol):
    """Values that are sampled in one form and reported in another. Both work in place."""

    def report(self, values: Floats) -> None: ...

    def restore(self, reported: Floats) -> None: ...


class Centring(Protocol):
    """A change of the free vector that only eases sampling. All its functions work in place."""

    def steps(self, free: Floats, gradient: Floats) -> tuple[Term, Term]:
        """Two steps, of which the first changes `free` and returns the log Jacobian.

        The other then turns `gradient` back, adds the Jacobian's, and returns 0.
        """

    def invert(self, free: Floats) -> None: ...


class CentringInPython(ABC):
    @abstractmethod
    def apply(self, free: Floats) -> tuple[float, Callable[[Floats], None]]:
        """Returns the log Jacobian, and what turns a gradient back and adds the Jacobian's."""

    def steps(self, free: Floats, gradient: Floats) -> tuple[Term, Term]:
        adjoint: Callable[[Floats], None]

        def forward() -> float:
            nonlocal adjoint
            if not math.isfinite(free @ free):
                return -math.inf
            log_jacobian, adjoint = self.apply(free)
            return log_jacobian

        def back() -> float:
            adjoint(gradient)
            return 0.0

        return forward, back


class StatedPriors:
    """One `priors` block of the config. It remembers which keys a model could use."""

    def __init__(self, written: Mapping[str, str], place: str) -> None:
        self.place = place
        self.known: dict[str, None] = {}
        self.priors: dict[str, Prior] = {}
        for key, text in written.items():
            try:
                self.priors[key] = parse_prior(text)
            except InputError as error:
                raise InputError(f"{place}.{key}: {error}") from None

    def find(self, keys: Sequence[str], allowed: Sequence[str]) -> Prior | None:
        """The prior under the first of `keys` that has one."""
        self.know(keys)
        key = next((key for key in keys if key in self.priors), None)
        if key is not None and self.priors[key].kind not in allowed:
            raise InputError(
                f"{self.place}.{key}: {self.priors[key].kind} cannot be the prior of {keys[0]}. "
                f"Use one of: {', '.join(allowed)}."
            )
        return None if key is None else self.priors[key]

    def applied_to(
        self, parameter: Parameter, keys: Sequence[str], allowed: Sequence[str] = ANY_SCALAR
    ) -> Parameter:
        """The parameter, with any prior that is stated under `keys` in place of its default."""
        prior = self.find(keys, allowed)
        return replace(parameter, prior=prior, stated=True) if prior else parameter

    def know(self, keys: Iterable[str]) -> None:
        self.known.update(dict.fromkeys(keys))

    def refuse_unknown(self) -> None:
        for key in self.priors:
            if key not in self.known:
                raise InputError(
                    f"{self.place}.{key}: the model has no parameter '{key}'. "
                    f"{suggestion(key, self.known)}"
                )


class Parameters:
    def __init__(self) -> None:
        self.all: list[Parameter] = []
        self.recodings: list[Recoding] = []
        self.centrings: list[Centring] = []
        self.joint_priors: list[JointPrior] = []
        self.rising: list[slice] = []
        """Runs of values that share one prior and are kept in order."""

    def __len__(self) -> int:
        return len(self.all)

    def add(self, parameter: Parameter) -> int:
        """Add a parameter and return its position."""
        lower, upper = parameter.bounds
        possible = lower < parameter.constant < upper if parameter.is_fixed else lower < upper
        if not possible:
            raise InputError(
                f"The prior {parameter.prior} does not suit {parameter.name}, which lies between "
                f"{parameter.domain[0]:g} and {parameter.domain[1]:g}. Change the prior."
            )
        self.all.append(parameter)
        return len(self.all) - 1

    @property
    def keys(self) -> list[tuple[str, str]]:
        return [(parameter.part, parameter.name) for parameter in self.all]

    @property
    def free(self) -> Ints:
        return np.flatnonzero([not parameter.is_fixed for parameter in self.all])

    def report(self, values: Floats) -> Floats:
        """Values (..., value) as they are named: correlations, not partial ones."""
        reported = np.array(values, dtype=float).reshape(-1, len(self))
        for recoding in self.recodings:
            recoding.report(reported)
        return reported.reshape(values.shape)

    def restore(self, reported: Floats) -> Floats:
        values = np.array(reported, dtype=float, order="C").reshape(-1, len(self))
        for recoding in self.recodings:
            recoding.restore(values)
        return values.reshape(reported.shape)

    def transform(self) -> "Transform":
        from mnarflow.kernels.transform import Priors, Transform

        free = [self.all[position] for position in self.free]
        priors = [_for_kernel(parameter.prior) for parameter in free]
        kinds = np.array([codes.PRIORS.index(prior.kind) for prior in priors], np.int64)
        arguments = np.array([(*prior.arguments, 0, 0, 0)[:3] for prior in priors], float)
        return Transform(
            constants=np.array([p.constant if p.is_fixed else 0.0 for p in self.all]),
            position=self.free,
            lower=np.array([parameter.bounds[0] for parameter in free], float),
            upper=np.array([parameter.bounds[1] for parameter in free], float),
            start=np.array([parameter.start for parameter in free], float),
            scale=np.array([parameter.scale for parameter in free], float),
            priors=Priors(kinds, *np.ascontiguousarray(arguments.reshape(-1, 3).T)),
            mix_start=starts([len(parameter.mix) for parameter in free]),
            mix_position=np.array([at for p in free for at in p.mix], np.int64),
            mix_weight=np.array([weight for p in free for weight in p.mix.values()], float),
            parent=np.array([parameter.parent for parameter in free], np.int64),
            information=np.array([parameter.information for parameter in free], float),
        )

    def starting_point(self) -> Floats:
        """The free vector at each parameter's `start`, or well inside its bounds."""
        return self.unconstrain(np.array([parameter.start for parameter in self.all]))

    def unconstrain(self, values: Floats) -> Floats:
        """The free vector of these values. One outside its bounds is put well inside them."""
        free = []
        for position in self.free:
            parameter, value = self.all[position], values[position]
            lower, upper = parameter.bounds
            if parameter.parent >= 0:
                precision = values[parameter.parent] ** -2 + parameter.information
                free.append(value * math.sqrt(precision))
            elif math.isinf(lower) and math.isinf(upper):
                free.append((value - parameter.start) / parameter.scale)
            elif not lower < value < upper:
                free.append(-1.0)
            elif math.isfinite(lower) and math.isfinite(upper):
                free.append(math.log((value - lower) / (upper - value)))
            else:
                free.append(math.log(min(value - lower, upper - value) / parameter.scale))
        vector = np.array(free)
        for centring in reversed(self.centrings):
            centring.invert(vector)
        return vector

    def draw_prior(self, rng: np.random.Generator) -> Floats:
        """One vector of values from the prior, which must be proper and have no joint part."""
        drawn, mixing = np.zeros(len(self)), np.eye(len(self))
        for position, parameter in enumerate(self.all):
            if parameter.is_fixed:
                drawn[position] = parameter.constant
            elif parameter.parent >= 0:
                drawn[position] = rng.normal(0, drawn[parameter.parent])
            elif (law := parameter.prior.distribution()) is None:
                raise InputError(
                    f"No value of {parameter.name} can be drawn from the prior {parameter.prior}. "
                    "State a prior such as normal(0, 1)."
                )
            else:
                drawn[position] = law.ppf(rng.uniform(*law.cdf(parameter.bounds)))
                mixing[position, list(parameter.mix)] = list(parameter.mix.values())
        for positions in self.rising:
            drawn[positions].sort()
        return np.linalg.solve(mixing, drawn)


def _for_kernel(prior: Prior) -> Prior:
    if prior.kind == "half_normal":
        return Prior("normal", (0.0, *prior.arguments))
    return prior if prior.kind in codes.PRIORS else Prior("flat")
