"""The Poisson transition family (Kaciroti et al., eq. 1 and 8)."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from mnarflow.config.spec import ModelSpec
from mnarflow.core.arrays import predictor_scale, sobol_points
from mnarflow.core.errors import InputError
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.panel import Panel
from mnarflow.model.families.blocks.wishart import (
    ClusterEffects,
    SeparateCentring,
    SeparateEffects,
    WishartCentring,
    WishartEffects,
)
from mnarflow.model.families.counts import COEFFICIENT_SD, Poisson, draw_counts, quantiles
from mnarflow.model.formula import LAG_TERM, Variable
from mnarflow.model.likelihood.matrices import PART, SD_PRIOR_WIDTH, add_sd
from mnarflow.model.likelihood.protocol import Cells
from mnarflow.model.parameters import CLUSTER, Parameter
from mnarflow.model.priors import Prior

WISHART_SCALE = 0.1
_MANY_CLUSTERS = 25
_PATHS = 2048
_STANDARD = Prior("normal", (0.0, 1.0))


def with_whole_power(spec: ModelSpec) -> ModelSpec:
    """With the lag's power acting at every rate, as in a truth, which no data limit."""
    if spec.outcome.family != "poisson_transition":
        return spec
    return replace(spec, outcome=replace(spec.outcome, extrapolate_lag=True))


def as_drawn(spec: ModelSpec, lacking: Collection[str]) -> ModelSpec:
    """With the defaults that a stored fit had, if it was drawn before these revisions."""
    if "cluster priors" in lacking:
        spec = replace(spec, outcome=replace(spec.outcome, cluster_scale=WISHART_SCALE))
    return with_whole_power(spec) if "lag's reach" in lacking else spec


class PoissonTransition(Poisson):
    source = "Kaciroti et al. 2008"
    covariances = ("none",)
    keys = (*Poisson.keys, "baseline_exposure", "cluster_df", "cluster_scale", "extrapolate_lag")
    supports_reference_based = False
    by_cluster: ClusterEffects | None = None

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

    def _recorded_lags(self) -> Floats:
        """(subject, visit), and NaN after a missed visit."""
        panel = self.panel
        subject, visit = tuple(np.mgrid[: len(panel.y), : len(panel.visits)])
        baseline = np.zeros(len(panel.y)) if panel.baseline is None else panel.baseline
        return self._lag_from(self.offset, baseline, subject, visit, np.roll(panel.y, 1, axis=1))

    def _given(self) -> Mapping[str, Variable]:
        panel, lag = self.panel, self._recorded_lags()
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
        self._find_highest_lags()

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

    def _find_highest_lags(self) -> None:
        """The highest lag that was recorded, among each kind of cell."""
        feeds_on_itself = self.has_lag and int(self.modelled.sum()) > 1
        self._is_limited = feeds_on_itself and not self.spec.extrapolate_lag
        kind, lag = self._kind(self.design_on(self.panel)), self._recorded_lags()
        self._kinds = np.unique(kind)
        is_recorded = ~np.isnan(lag) & self.modelled
        of_no_events = math.log(1 / 2)
        self._highest_lags = np.array(
            [lag[is_recorded & (kind == each)].max(initial=of_no_events) for each in self._kinds]
        )

    def _kind(self, design: Floats) -> Floats:
        """A code (subject, visit) that cells share if the same terms of the lag act on them."""
        return (design[..., self.lagged] != 0) @ 2.0 ** np.arange(self.lagged.sum())

    def _reach(self, cells: Cells) -> Floats:
        """The lag (subject, visit) up to which the whole power acts."""
        if not self._is_limited:
            return np.full(cells.y.shape, np.inf)
        reach = np.interp(self._kind(cells.design), self._kinds, self._highest_lags)
        reach[:, self.modelled.argmax()] = np.inf  # Every baseline count was recorded.
        return reach

    @staticmethod
    def _lag_effect(slope: Floats, lag: Floats, reach: Floats) -> Floats:
        """Beyond its reach, the rate grows at most in proportion to the one before.

        The data say nothing of the curve there, and a power above 1 that feeds on its own draws
        makes the counts explode. A power of 1 or less is left as it is.
        """
        return slope * lag - np.maximum(slope - 1, 0) * np.maximum(lag - reach, 0)

    def cautions_at(self, values: Floats) -> list[str]:
        """Where the limit on the lag probably acts, the means rest on that assumption."""
        is_limited = np.isfinite(self._reach(self.cells)) & self.modelled
        lag_terms = np.unique(self.cells.design[is_limited] * self.lagged, axis=0)
        is_steep = values[:, self.coefficients] @ lag_terms.T > 1
        if not (is_steep.mean(axis=0) > 0.5).any():
            return []
        return [
            f"The power of {LAG_TERM} is probably above 1 in some arm or visit. Past the highest "
            "recorded rate, imputations and means take it as 1. If the steeper curve goes on, "
            "the means are too low and their ratio is biased. Compare `extrapolate_lag: true`."
        ]

    @property
    def revisions(self) -> dict[str, str]:
        applies = {
            "lag priors": self._has_narrowed,
            "lag's reach": self._is_limited,
            "cluster priors": isinstance(self.by_cluster, SeparateEffects),
        }
        return super().revisions | {name: "2" for name in applies if applies[name]}

    def rows_at(self, cells: Cells, subject: Ints, visit: Ints, previous: Floats) -> Floats:
        lag = self._lag(cells, subject, visit, np.nan_to_num(previous))
        return cells.design[subject, visit] * np.where(self.lagged, lag[:, None], 1.0)

    def _add_cluster_effects(self) -> None:
        cluster, labels = self._cluster_labels()
        visits = np.array(self.panel.visits)[self.modelled].tolist()
        pairs = [(a, b) for row, b in enumerate(visits) for a in visits[:row]]
        member, y = np.eye(len(labels))[:, cluster], self.panel.y[:, self.modelled]
        information = member @ (np.nan_to_num(0.7 * y + 0.3 * np.nanmean(y)) + 1e-3)
        is_wishart = self.spec.cluster_df or self.spec.cluster_scale
        add_covariance = self._add_wishart if is_wishart else self._add_sds_and_correlations
        add_covariance(visits, pairs, information)
        self.cluster_first = len(self.parameters)
        for label in labels:
            for visit in visits:
                self.parameters.add(Parameter(CLUSTER, f"{label}@{visit}", _STANDARD))

    def _add_sds_and_correlations(
        self, visits: list[str], pairs: list[tuple[str, str]], information: Floats
    ) -> None:
        """Each SD is half-normal, and the correlations are lkj(1).

        A few clusters cannot rule out a large SD at each visit. Means over new clusters compound
        those SDs through the lag, and the prior's tail would decide them. So it is then narrower.
        """
        parameters, spread, size = self.parameters, self.defaults.spread, len(visits)
        first, first_free = len(parameters), parameters.free.size
        self.by_cluster = effects = SeparateEffects(first, size, len(information))
        parameters.recodings.append(effects)
        share = min(math.sqrt(len(information) / _MANY_CLUSTERS), 1)
        default = Prior("half_normal", (SD_PRIOR_WIDTH * spread * share,))
        for visit in visits:
            at = add_sd([f"tau[{visit}]", "tau"], spread, self.stated, parameters)
            prior = parameters.all[at].prior if parameters.all[at].stated else default
            # A prior that is `shown` owes nothing to the data, so a calibration may draw from it.
            parameters.all[at] = replace(parameters.all[at], prior=prior, shown=str(prior))
        for a, b in pairs:
            prior = Prior("symmetric_beta", ((size - visits.index(a)) / 2,))
            name = f"cluster_corr[{a},{b}]"
            parameters.add(Parameter(PART, name, prior, domain=(-1.0, 1.0), shown="lkj(1)"))
        if not any(term.is_fixed for term in parameters.all[first:]):  # It reads the free vector.
            parameters.centrings.append(SeparateCentring(first_free, spread, information))

    def _add_wishart(
        self, visits: list[str], pairs: list[tuple[str, str]], information: Floats
    ) -> None:
        parameters, size = self.parameters, len(visits)
        df, scale = self.spec.cluster_df or size + 2, self.spec.cluster_scale or WISHART_SCALE
        if any(key.partition("[")[0] == "tau" for key in self.spec.priors):
            raise InputError(
                f"{self.place}: cluster_df and cluster_scale set the prior of every tau, and "
                "priors sets it too. Keep one."
            )
        if df <= size - 1:
            raise InputError(f"{self.place}.cluster_df must be above {size - 1}. Raise it.")
        self.by_cluster = effects = WishartEffects(len(parameters), size, len(information), scale)
        parameters.recodings.append(effects)
        parameters.centrings.append(WishartCentring(parameters.free.size, scale, information))
        standard = Parameter(PART, "", _STANDARD, shown=f"inverse Wishart({df:g}, {scale:g} I)")
        for k, visit in enumerate(visits):
            sd = replace(standard, prior=Prior("chi", (df - k,)), start=1.2, is_scale=True)
            parameters.add(replace(sd, name=f"tau[{visit}]"))
        for a, b in pairs:
            parameters.add(replace(standard, name=f"cluster_corr[{a},{b}]"))

    def cluster_positions(self, cluster: Ints, visit: Ints) -> Ints:
        skipped = int((~self.modelled).sum())
        return self.cluster_first + cluster * self.modelled.sum() + np.maximum(visit - skipped, 0)

    @property
    def is_linear_in_values(self) -> bool:
        return self.by_cluster is None

    @property
    def has_wide_grid(self) -> bool:
        return super().has_wide_grid and self.by_cluster is None

    def effective_values(self, values: Floats) -> Floats:
        return self.by_cluster.effective(values) if self.by_cluster else values

    def effective_adjoint(self, values: Floats, gradient: Floats) -> None:
        if self.by_cluster:
            self.by_cluster.effective_adjoint(values, gradient)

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
        everyone, reach = np.arange(len(cells.y)), self._reach(cells)
        y, latent = np.zeros(level.shape) + cells.y, level.copy()
        for t in np.flatnonzero(self.modelled).tolist():
            lag = self._lag(cells, everyone, t, np.nan_to_num(y[..., t - 1]))
            latent[..., t] += self._lag_effect(slope[:, t], lag, reach[:, t])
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
        if self.by_cluster:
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
        total, cells, reach = shift.copy(), self.cells, self._reach(self.cells)
        for t in range(1, total.shape[2]):
            moved = np.flatnonzero(total[:, :, t - 1].any(axis=0))
            slope = (values[:, self.coefficients] * self.lagged) @ cells.design[moved, t].T
            before = latent[:, moved, t - 1]
            shifted, plain = (
                self._lag(cells, moved, t, quantiles(log_mean, 0.0, 0.0, uniforms[:, moved, t - 1]))
                for log_mean in (before + total[:, moved, t - 1], before)
            )
            effects = [self._lag_effect(slope, lag, reach[moved, t]) for lag in (shifted, plain)]
            total[:, moved, t] += effects[0] - effects[1]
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
            everyone, reach = np.arange(count)[:, None], self._reach(cells)[..., None]
            for draw, at_draw in enumerate(values):
                level, slope = self._split_mean(at_draw, cells)
                level = level[..., None] + self._random_part(at_draw, cells, normals)
                previous = cells.y[:, :1]
                for k, t in enumerate(visits):
                    lag = self._lag(cells, everyone, t, previous)
                    log_mean = level[:, t] + self._lag_effect(slope[:, t, None], lag, reach[:, t])
                    log_rate = np.minimum(log_mean - cells.offset[:, t, None], 300)
                    means[draw, arm, t] = np.exp(log_rate).mean() * self.rate_per
                    if t < visits[-1]:
                        previous = quantiles(log_mean, 0.0, 0.0, uniforms[:, k])
        return means

    def _random_part(self, values: Floats, cells: Cells, normals: Floats) -> Floats:
        """New cluster and subject effects (subject, visit, path), from standard `normals`."""
        size = int(self.modelled.sum())
        slopes = np.zeros((*cells.y.shape, size + self.random.size))
        if self.by_cluster:
            slopes[:, self.modelled, :size] = self.by_cluster.mixing(values[None])[0].T
        if self.random.size:
            factors = np.linalg.cholesky(self.random.squares(values[None])[0])
            slopes[..., size:] = cells.loadings @ factors[cells.random]
        return slopes @ normals

    def _observation_equations(self) -> list[str]:
        offset = "" if self.panel.exposure is None else " × exposure"
        limit = "past the highest recorded rate, predictions take a power above 1 as 1"
        return [
            f"y is Poisson with mean exp(u){offset}, given the count before it",
            f"{LAG_TERM} = log((previous rate + 1) / 2)",
            *([limit] if self._is_limited else []),
        ]
