"""The Poisson transition family (Kaciroti et al., eq. 1 and 8)."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from mnarflow.core.arrays import predictor_scale, sobol_points
from mnarflow.core.errors import InputError
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.panel import Panel
from mnarflow.model.families.counts import COEFFICIENT_SD, Poisson, draw_counts, quantiles
from mnarflow.model.families.wishart import WishartCentring, WishartEffects
from mnarflow.model.formula import LAG_TERM, Variable
from mnarflow.model.likelihood.matrices import PART
from mnarflow.model.likelihood.protocol import Cells
from mnarflow.model.parameters import CLUSTER, Parameter
from mnarflow.model.priors import Prior

DEFAULT_CLUSTER_SCALE = 0.1
_PATHS = 2048


class PoissonTransition(Poisson):
    source = "Kaciroti et al. 2008"
    covariances = ("none",)
    keys = (*Poisson.keys, "baseline_exposure", "cluster_df", "cluster_scale")
    supports_reference_based = False
    wishart: WishartEffects | None = None

    def _response(self, panel: Panel) -> Panel:
        panel = super()._response(panel)
        start = panel.y[:, 0] if panel.baseline is None else panel.baseline
        unusable = ~(start >= 0)
        if unusable.any():
            subject = np.flatnonzero(unusable)[0]
            raise InputError(
                f"the transition model starts from a baseline count, and subject "
                f"{panel.subjects[subject]} has none that is 0 or more. Name its column under "
                "data.baseline, or leave such subjects out with data.where."
            )
        if panel.baseline is None:
            self.notes.append(
                f"With no data.baseline, the count at visit {panel.visits[0]} is conditioned on."
            )
        return panel

    def _check_constraint(self) -> None:
        raise InputError(
            "the transition model conditions on the baseline count, so it has no mean there to "
            "constrain. Remove the key."
        )

    def _modelled_visits(self) -> Bools:
        return np.arange(len(self.panel.visits)) >= (self.panel.baseline is None)

    def _lag(self, cells: Cells, subject: Ints, visit: Ints | int, previous: Floats) -> Floats:
        return self._lag_from(cells.offset, cells.baseline, subject, visit, previous)

    def _lag_from(
        self, offset: Floats, baseline: Floats, subject: Ints, visit: Ints | int, previous: Floats
    ) -> Floats:
        first = baseline[subject] / (self.spec.baseline_exposure or self.rate_per)
        rate = np.where(visit == 0, first, previous * np.exp(-offset[subject, visit - 1]))
        return np.log((rate * self.rate_per + 1) / 2)

    def _given(self) -> Mapping[str, Variable]:
        panel = self.panel
        subject, visit = tuple(np.mgrid[: len(panel.y), : len(panel.visits)])
        baseline = np.zeros(len(panel.y)) if panel.baseline is None else panel.baseline
        lag = self._lag_from(self.offset, baseline, subject, visit, np.roll(panel.y, 1, axis=1))
        levels = tuple(np.array(panel.visits)[self.modelled].tolist())
        return {
            # These values only scale the priors and check the rank.
            LAG_TERM: Variable(np.where(np.isnan(lag), np.nanmean(lag[:, self.modelled]), lag)),
            "visit": Variable(np.maximum(np.cumsum(self.modelled) - 1.0, 0)[None], levels),
        }

    def design_on(self, panel: Panel) -> Floats:
        """The design with 1 for the lag, which `rows_at` multiplies in."""
        given = {**self._given(), LAG_TERM: Variable(np.ones((1, 1)))}
        return self.formula.design_on(panel, given).matrix

    def _add_family_parameters(self) -> None:
        super()._add_family_parameters()
        self.lagged = np.array([LAG_TERM in factors for factors in self.design.factors])
        self.has_lag = bool(self.lagged.any())
        if not self.has_lag:
            self.notes.append(f"The mean has no {LAG_TERM}, so no count depends on the one before.")

        self._narrow_lag_priors()

    def _narrow_lag_priors(self) -> None:
        """The lag's coefficient is a power of the previous rate, and has no units to scale away.

        Where events are rare the lag hardly varies, and a prior for each SD of it would allow
        powers of 10, under which the counts explode.
        """
        multipliers = self.design_on(self.panel)[self.panel.observed & self.modelled]
        self._has_narrowed = False
        for column in np.flatnonzero(self.lagged):
            position = self.coefficients.start + column
            term = self.parameters.all[position]
            sd = COEFFICIENT_SD / predictor_scale(multipliers[:, column])
            if not term.stated and sd < term.prior.arguments[1]:
                self.parameters.all[position] = replace(term, prior=Prior("normal", (0.0, sd)))
                self._has_narrowed = True

    @property
    def revisions(self) -> dict[str, str]:
        return super().revisions | ({"lag priors": "2"} if self._has_narrowed else {})

    def rows_at(self, cells: Cells, subject: Ints, visit: Ints, previous: Floats) -> Floats:
        lag = self._lag(cells, subject, visit, np.nan_to_num(previous))
        return cells.design[subject, visit] * np.where(self.lagged, lag[:, None], 1.0)

    def _add_cluster_effects(self) -> None:
        (cluster, labels), add = self._cluster_labels(), self.parameters.add
        visits = np.array(self.panel.visits)[self.modelled]
        df = self.spec.cluster_df or visits.size + 2
        scale = self.spec.cluster_scale or DEFAULT_CLUSTER_SCALE
        if df <= visits.size - 1:
            raise InputError(f"{self.place}.cluster_df must be above {visits.size - 1}. Raise it.")
        self.wishart = WishartEffects(len(self.parameters), visits.size, len(labels), scale)
        self.parameters.recodings.append(self.wishart)
        member, y = np.eye(len(labels))[:, cluster], self.panel.y[:, self.modelled]
        events = np.nan_to_num(0.7 * y + 0.3 * np.nanmean(y)) + 1e-3
        self.parameters.centrings.append(
            WishartCentring(self.parameters.free.size, scale, member @ events)
        )
        standard = Parameter(
            PART, "", Prior("normal", (0.0, 1.0)), shown=f"inverse Wishart({df:g}, {scale:g} I)"
        )
        for k, visit in enumerate(visits):
            sd = replace(standard, prior=Prior("chi", (df - k,)), start=1.2, is_scale=True)
            add(replace(sd, name=f"tau[{visit}]"))
        for row, column in zip(*np.tril_indices(visits.size, -1), strict=True):
            add(replace(standard, name=f"cluster_corr[{visits[column]},{visits[row]}]"))
        self.cluster_first = len(self.parameters)
        for label in labels:
            for visit in visits:
                add(replace(standard, part=CLUSTER, name=f"{label}@{visit}"))

    def cluster_positions(self, cluster: Ints, visit: Ints) -> Ints:
        skipped = int((~self.modelled).sum())
        return self.cluster_first + cluster * self.modelled.sum() + np.maximum(visit - skipped, 0)

    @property
    def is_linear_in_values(self) -> bool:
        return self.wishart is None

    @property
    def has_wide_grid(self) -> bool:
        return super().has_wide_grid and self.wishart is None

    def effective_values(self, values: Floats) -> Floats:
        return self.wishart.effective(values) if self.wishart else values

    def effective_adjoint(self, values: Floats, gradient: Floats) -> None:
        if self.wishart:
            self.wishart.effective_adjoint(values, gradient)

    def _split_mean(self, values: Floats, cells: Cells) -> tuple[Floats, Floats]:
        """The log mean without the lag or cluster effects, and the slope of the lag."""
        coefficients = values[self.coefficients]
        level = cells.design @ (coefficients * ~self.lagged) + cells.offset
        return level, cells.design @ (coefficients * self.lagged)

    def _run_chain(
        self,
        cells: Cells,
        level: Floats,
        slope: Floats,
        lowest: Ints,
        highest: Ints,
        uniforms: Floats,
    ) -> tuple[Floats, Floats]:
        everyone = np.arange(len(cells.y))
        y, latent = np.zeros(level.shape) + cells.y, level.copy()
        for t in np.flatnonzero(self.modelled).tolist():
            previous = np.nan_to_num(y[..., t - 1])
            latent[..., t] += slope[:, t] * self._lag(cells, everyone, t, previous)
            ranges = lowest[..., t], highest[..., t]
            y[..., t] = draw_counts(latent[..., t], 0.0, 0.0, *ranges, uniforms[..., t])
        return y, latent

    def draw_outcomes(
        self,
        values: Floats,
        cells: Cells,
        shift: Floats,
        lowest: Ints,
        highest: Ints,
        uniforms: Floats,
    ) -> tuple[Floats, Floats]:
        level, slope = self._split_mean(values, cells)
        if self.wishart:
            positions = self.cluster_positions(cells.cluster[:, None], np.arange(level.shape[1]))
            level += self.effective_values(values)[positions]
        return self._run_chain(cells, level + shift, slope, lowest, highest, uniforms)

    def baseline_design(self, visit: int, arm: int) -> Floats:
        start = self.panel.y[:, 0] if self.panel.baseline is None else self.panel.baseline
        return np.column_stack([super().baseline_design(visit, arm), np.log1p(start)])

    def arm_predictors(self, values: Floats) -> Floats:
        """Each arm's averaged linear predictor at a previous rate of 1, where the lag is 0."""
        values = values.copy()
        values[:, self.coefficients] *= ~self.lagged
        return super().arm_predictors(values)

    def propagate(self, values: Floats, latent: Floats, shift: Floats, uniforms: Floats) -> Floats:
        total, cells = shift.copy(), self.cells
        for t in range(1, total.shape[2]):
            moved = np.flatnonzero(total[:, :, t - 1].any(axis=0))
            slope = (values[:, self.coefficients] * self.lagged) @ cells.design[moved, t].T
            before = latent[:, moved, t - 1]
            shifted, plain = (
                self._lag(cells, moved, t, quantiles(log_mean, 0.0, 0.0, uniforms[:, moved, t - 1]))
                for log_mean in (before + total[:, moved, t - 1], before)
            )
            total[:, moved, t] += slope * (shifted - plain)
        return total

    def fitted(self, values: Floats) -> Floats:
        rng = np.random.default_rng(0)
        means = sum(np.exp(np.minimum(self.simulate(draw, rng).latent, 300)) for draw in values)
        return np.where(self.modelled, means / len(values), np.nan)

    def arm_means(self, values: Floats) -> Floats:
        """The arm means, by running the chain on one set of quasi-random numbers for all draws."""
        means = np.full((len(values), len(self.panel.arms), len(self.panel.visits)), np.nan)
        visits = np.flatnonzero(self.modelled).tolist()
        for arm in range(means.shape[1]):
            cells = self.standard_population(arm)
            count, copies = len(cells.y), math.ceil(_PATHS / len(cells.y))
            dimension = 2 * len(visits) + self.random.size
            points = sobol_points(count * copies, dimension, np.random.default_rng(0))
            points = np.ascontiguousarray(points.reshape(count, copies, -1).swapaxes(1, 2))
            uniforms, normals = points[:, : len(visits)], special.ndtri(points[:, len(visits) :])
            everyone = np.arange(count)[:, None]
            for draw, at_draw in enumerate(values):
                level, slope = self._split_mean(at_draw, cells)
                level = level[..., None] + self._random_part(at_draw, cells, normals)
                previous = cells.y[:, :1]
                for k, t in enumerate(visits):
                    lag = self._lag(cells, everyone, t, previous)
                    log_mean = level[:, t] + slope[:, t, None] * lag
                    log_rate = np.minimum(log_mean - cells.offset[:, t, None], 300)
                    means[draw, arm, t] = np.exp(log_rate).mean() * self.rate_per
                    if t < visits[-1]:
                        previous = quantiles(log_mean, 0.0, 0.0, uniforms[:, k])
        return means

    def _random_part(self, values: Floats, cells: Cells, normals: Floats) -> Floats:
        """New cluster and subject effects (subject, visit, path), from standard `normals`."""
        size = int(self.modelled.sum())
        slopes = np.zeros((*cells.y.shape, size + self.random.size))
        if self.wishart:
            slopes[:, self.modelled, :size] = self.wishart.mixing(values[None])[0].T
        if self.random.size:
            factors = np.linalg.cholesky(self.random.squares(values[None])[0])
            slopes[..., size:] = cells.loadings @ factors[cells.random]
        return slopes @ normals

    def _observation_equations(self) -> list[str]:
        offset = "" if self.panel.exposure is None else " × exposure"
        return [
            f"y is Poisson with mean exp(u){offset}, given the count before it",
            f"{LAG_TERM} = log((previous rate + 1) / 2)",
        ]
