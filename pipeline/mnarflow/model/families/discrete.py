"""What the discrete families share: a latent AR(1) process seen through an emission."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mnarflow.core.arrays import distinct_rows
from mnarflow.core.errors import InputError
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.kernels.codes import OPEN_END, PROBIT_LINK
from mnarflow.model.families.base import Outcome
from mnarflow.model.families.blocks.variances import add_between_and_within
from mnarflow.model.likelihood.forward_filter.graph import plan_graph
from mnarflow.model.likelihood.forward_filter.process import (
    Classes,
    ProcessPlaces,
    continue_process,
)
from mnarflow.model.likelihood.matrices import Matrices
from mnarflow.model.likelihood.protocol import Cells, Completion, Likelihood, Use
from mnarflow.model.missingness.rows import Rows

if TYPE_CHECKING:
    from mnarflow.kernels.intervals import Noise

MAX_RANDOM_TERMS = 2
_SMALL_MEAN = 2.0
_CHUNK = 500_000


class DiscreteOutcome(Outcome):
    emission: int
    zero_coefficients = slice(0, 0)
    size_position = -1
    process = ProcessPlaces()
    fixed_boundaries: Floats = np.zeros(0)
    """The ends of an interval emission's intervals, from −∞ to ∞, where they are no parameters."""
    boundary_positions: Ints = np.zeros(0, np.int64)
    """Where the values have each boundary that is a parameter, and −1 for the rest."""

    @abstractmethod
    def classes(self, knots: Floats, only_knots: bool, level: int) -> Classes:
        """The ranges to sum a missing value over. With `only_knots`, only a knot's side matters."""

    @abstractmethod
    def information(self, y: Floats) -> Floats:
        """About how sharply each value, or NaN for none, measures the emission's argument."""

    @abstractmethod
    def draw_outcomes(
        self,
        values: Floats,
        cells: Cells,
        shift: Floats,
        lowest: Ints,
        highest: Ints,
        uniforms: Floats,
    ) -> tuple[Floats, Floats]:
        """Outcomes within their ranges, and latent values, given the random part of the mean."""

    @abstractmethod
    def _marginal_mean(
        self, values: Floats, predictor: Floats, variance: Floats, zero_design: Floats
    ) -> Floats:
        """E y (draw, row), with `variance` from random and cluster effects integrated out."""

    @property
    def kernel_noise(self) -> "Noise":
        """The link's noise. Only an emission that is an interval reads it, or the `boundaries`."""
        from mnarflow.kernels.intervals import Noise

        return Noise(PROBIT_LINK)

    def boundaries(self, values: Floats) -> Floats:
        """The ends of the intervals (..., boundary), from −∞ to ∞."""
        positions = self.boundary_positions
        return np.where(positions >= 0, values[..., positions], self.fixed_boundaries)

    def needs_centred_grid(self, y: Floats) -> Bools:
        """The subjects whose outcomes put u where a grid over its prior is too coarse or short."""
        return np.zeros(len(y), bool)

    @property
    def is_filtered(self) -> bool:
        return not self.has_full_matrix

    @property
    def revisions(self) -> dict[str, str]:
        revisions = super().revisions | ({"integration": "2"} if self.is_filtered else {})
        return revisions | ({"wide grid": "2"} if self.has_wide_grid else {})

    @property
    def is_linear_in_values(self) -> bool:
        """Whether `effective_values` are the values themselves."""
        return True

    def effective_values(self, values: Floats) -> Floats:
        """The vector in which predictors are linear."""
        return values

    def effective_adjoint(self, values: Floats, gradient: Floats) -> None:
        """Turn a derivative by `effective_values` into one by the values, in place."""

    def rows_at(self, cells: Cells, subject: Ints, visit: Ints, previous: Floats) -> Floats:
        """Design rows, for a family whose mean may use the `previous` outcome."""
        return cells.design[subject, visit]

    def _add_random_effects(self) -> Matrices:
        random = super()._add_random_effects()
        if random.size > MAX_RANDOM_TERMS:
            raise InputError(
                f"{self.place}.random: a binary, ordinal or count model takes at most "
                f"{MAX_RANDOM_TERMS} random terms. Keep an intercept and one slope, or use "
                "covariance: ar1."
            )
        if self._has_process_and_intercept:
            # Only among small counts can structural zeros be mistaken for other variation.
            zeros = self.zero_coefficients
            is_unclear = zeros.stop - zeros.start == 1 and np.nanmean(self.panel.y) < _SMALL_MEAN
            places = int(random.first[0]), self.size_position, zeros.start if is_unclear else -1
            add_between_and_within(self.process, *places, self.parameters)
        return random

    @property
    def _has_process_and_intercept(self) -> bool:
        return self.covariance == "ar1" and "Intercept" in self.random_terms

    @property
    def has_wide_grid(self) -> bool:
        return self._has_process_and_intercept

    def _note_empty_cells(self, events: Bools, what: str) -> None:
        panel = self.panel
        empty = [
            f"{label} at visit {visit}"
            for arm, label in enumerate(panel.arms)
            for t, visit in enumerate(panel.visits)
            if panel.observed[panel.arm == arm, t].any() and not events[panel.arm == arm, t].any()
        ]
        if empty and panel.measurements is None:
            self.notes.append(
                f"No {what} was seen in {'; '.join(empty)}. The prior keeps the posterior proper, "
                "and it sets how far from the rest a coefficient of that cell alone can lie."
            )

    def check_rows(self, rows: Rows) -> None:
        plan_graph(self, self.panel.y, rows.where(rows.has_latent), 0)

    def likelihood(self, cells: Cells, rows: Rows, use: Use, level: int) -> Likelihood:
        from mnarflow.model.likelihood.forward_filter.lattice import LatticeLikelihood

        return LatticeLikelihood(self, cells.with_y(self.numbered(cells.y)), rows, use, level)

    def _residual_covariance(self, values: Floats) -> Floats:
        visits = np.arange(len(self.panel.visits))
        lags = np.abs(visits[:, None] - visits)
        return np.stack([p.sd**2 * p.rho**lags for p in map(self.process.at, values)])[:, None]

    def arm_means(self, values: Floats) -> Floats:
        return self._standardised(values, self._marginal_mean)

    def _standardised(
        self,
        values: Floats,
        marginal: Callable[[Floats, Floats, Floats, Floats], Floats],
        shape: tuple[int, ...] = (),
    ) -> Floats:
        """The population means (draw, arm, visit, *shape) of `marginal` (draw, *shape, row)."""
        means = np.zeros((len(values), len(self.panel.arms), len(self.panel.visits), *shape))
        random, clusters = self.random.squares(values), self.cluster_variance(values)
        for arm, visit in np.ndindex(means.shape[1:3]):
            cells = self.standard_population(arm)
            design, loadings = cells.design[:, visit], cells.loadings[:, visit]
            zero_design = cells.zero_design[:, visit]
            first, kind = distinct_rows(design, loadings, zero_design, cells.random)
            share = np.bincount(kind) / kind.size
            design, loadings, zero_design = design[first], loadings[first], zero_design[first]
            step = max(_CHUNK // first.size, 1)
            for some in (slice(at, at + step) for at in range(0, len(values), step)):
                variance = clusters[some, None]
                if self.random.size:
                    matrices = random[some][:, cells.random[first]]
                    variance = variance + np.einsum("ra,drab,rb->dr", loadings, matrices, loadings)
                predictor = values[some, self.coefficients] @ design.T
                each = marginal(values[some], predictor, variance, zero_design)
                means[some, arm, visit] = each @ share
        return means

    def fitted(self, values: Floats) -> Floats:
        cells, total = self.cells, np.zeros(self.cells.y.size)
        zero_design = cells.zero_design.reshape(total.size, cells.zero_design.shape[2])
        for draw in values[:, None]:
            matrices = self.random.squares(draw)[0, cells.random]
            variance = np.einsum("nta,nab,ntb->nt", cells.loadings, matrices, cells.loadings)
            predictor = self.latent_mean(draw, cells).reshape(1, -1)
            total += self._marginal_mean(draw, predictor, variance.reshape(1, -1), zero_design)[0]
        return total.reshape(cells.y.shape) / (len(values) * self.rate_per)

    def simulate(self, values: Floats, rng: np.random.Generator) -> Completion:
        cells = self.cells
        effects = self.draw_effects(values, rng)
        normals = rng.normal(size=cells.y.shape)
        path = continue_process(self.process.at(values), cells.y * np.nan, normals)
        shift = path + np.einsum("ntk,nk->nt", cells.loadings, effects)
        anything = np.zeros(shift.shape, np.int64), np.full(shift.shape, OPEN_END)
        y, latent = self.draw_outcomes(values, cells, shift, *anything, rng.random(shift.shape))
        return Completion(y, latent, effects).read_as(self.numbered(y))
