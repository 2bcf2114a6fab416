"""What a family gives the layers above it: a likelihood over some subjects' data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol, Self

import numpy as np

from mnarflow.core.types import Bools, Floats, Ints, Term

Use = Literal["sample", "score", "draw"]
"""A likelihood made to `sample` gives only its total; the others keep subjects apart."""

FINEST_LEVEL = 3
"""Each level of a likelihood takes its integrals on more nodes than the one before."""
COARSEST_GUIDE = -2
"""The forward filter has levels below 0 too. They steer the sampler, and give no result."""


@dataclass(frozen=True, eq=False)
class Cells:
    """An outcome model's data. Every array's first axis is the subject and its second the visit.

    `cluster` is −1 without cluster effects. `residual` and `random` say whose covariance matrices
    apply. `effects` (subject, term) are NaN, or the random effects that are conditioned on.
    """

    y: Floats
    design: Floats
    offset: Floats
    loadings: Floats
    zero_design: Floats
    cluster: Ints
    residual: Ints
    random: Ints
    baseline: Floats
    effects: Floats

    def take(self, subjects: Any) -> Self:
        return type(self)(*(array[subjects] for array in vars(self).values()))

    def with_y(self, y: Floats) -> "Cells":
        return replace(self, y=y)

    @property
    def effects_known(self) -> bool:
        return bool(self.effects.size) and not np.isnan(self.effects).any()

    @property
    def known_shift(self) -> Floats:
        """What the random effects add to each cell, if they are conditioned on."""
        return np.einsum("ntk,nk->nt", self.loadings, np.nan_to_num(self.effects))


@dataclass(frozen=True, eq=False)
class Completion:
    """Outcomes with nothing missing, their Gaussian `latent` values and the random `effects`.

    `numbers` are what a missingness formula reads in place of `y`, where the two differ.
    """

    y: Floats
    latent: Floats
    effects: Floats
    numbers: Floats | None = None

    def read_as(self, numbers: Floats) -> "Completion":
        return self if numbers is self.y else replace(self, numbers=numbers)

    @property
    def slots(self) -> Floats:
        """The outcomes and then the random intercept, which is what missingness rows read."""
        intercept = self.effects[..., :1] if self.effects.shape[-1] else self.y[..., :1] * 0
        outcomes = self.y if self.numbers is None else self.numbers
        return np.concatenate([outcomes, intercept], axis=-1)

    def __getitem__(self, index: Any) -> "Completion":
        numbers = None if self.numbers is None else self.numbers[index]
        return Completion(self.y[index], self.latent[index], self.effects[index], numbers)

    @classmethod
    def stack(cls, pieces: list["Completion"], join: Any = np.stack) -> "Completion":
        names = [name for name, array in vars(pieces[0]).items() if array is not None]
        return cls(*(join([getattr(piece, name) for piece in pieces]) for name in names))


@dataclass(frozen=True, eq=False)
class Vectors:
    """Where a likelihood's terms read the values, and add to the gradient by them."""

    values: Floats
    gradient: Floats
    unfinished: Ints = field(default_factory=lambda: np.zeros(1, np.int64))

    def check_finished(self) -> None:
        """Raise a `MemoryError` if a routine, which cannot raise one, left a call `unfinished`."""
        if self.unfinished[0]:
            raise MemoryError("there is no room for the likelihood's tables")

    def evaluate(self, terms: Sequence[Term], values: Floats, gradient: Floats) -> float:
        """The sum of `terms` at other `values`. Its derivative is added to `gradient`."""
        self.values[:], self.gradient[:] = values, 0.0
        total = sum(term() for term in terms)
        self.check_finished()
        gradient += self.gradient
        return total


class Likelihood(Protocol):
    """f(y_obs, m | values), with everything unobserved integrated out subject by subject."""

    @property
    def vectors(self) -> Vectors: ...

    @property
    def terms(self) -> Sequence[Term]:
        """Steps that sum to the log likelihood. If all are routines, the sampler is compiled."""

    @property
    def is_exact(self) -> bool:
        """Whether no integral is numerical, so that the level changes nothing."""

    @property
    def sample_size(self) -> int:
        """The number of points in its quasi-random integrals, or 0 if all are by quadrature."""

    @property
    def uniforms(self) -> int:
        """How many uniforms `complete` takes for one subject."""

    def evaluate(self, values: Floats, gradient: Floats) -> float:
        """The log likelihood. Its derivative is added to `gradient`."""

    def by_subject(self, values: Floats) -> Floats:
        """Log likelihoods (draw, subject) at `values` (draw, value)."""

    def complete(self, values: Floats, subjects: Ints, uniforms: Floats) -> Completion:
        """Draw the unobserved, (draw, copy, subject, ...), from `uniforms` of that shape."""


@dataclass(frozen=True, eq=False)
class TimeCells(Cells):
    """`y` is a time, which an `event` ended or not. `group` says whose baseline hazard applies.

    `centred` (subject, coefficient) are the predictors less their group's mean.
    """

    event: Bools
    group: Ints
    centred: Floats
