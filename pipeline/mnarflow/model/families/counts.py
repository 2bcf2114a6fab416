"""Log-normal count families, with or without a structural zero (Wu 2017, chapter 3)."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from scipy import special

from mnarflow.core.errors import InputError, located
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.panel import Panel
from mnarflow.kernels import codes
from mnarflow.model.families.base import LINK_SCALE
from mnarflow.model.families.discrete import DiscreteOutcome
from mnarflow.model.families.regression import Defaults, add_regression
from mnarflow.model.families.scales import COUNT
from mnarflow.model.likelihood.forward_filter.process import Classes, ProcessPlaces
from mnarflow.model.likelihood.matrices import PART, add_residual
from mnarflow.model.likelihood.protocol import Cells
from mnarflow.model.parameters import Parameter, StatedPriors
from mnarflow.model.priors import Prior

MAX_COUNT = 100_000
# A much wider prior on a log rate gives an arm with no events an upper limit far too low.
COEFFICIENT_SD = 2.0
EVENTS_ADDED_TO_CENTRE = 10.0
_LARGE_MEAN = 8.0
# A slope may move the logit as far as the intercept may. A much wider prior leaves a zero part
# that the data barely need adrift among probabilities next to 0, where chains mix slowly.
_ZERO_DEFAULTS = Defaults(centre=0.0, intercept_sd=2.5, slope_sd=2.5, spread=1.0, start=0.0)


class Poisson(DiscreteOutcome):
    scale = COUNT
    source = "Wu 2017"
    default_priors_version = 2
    covariances: ClassVar[tuple[str, ...]] = ("ar1", "independent", "none")
    keys: ClassVar[tuple[str, ...]] = ("missed_exposure", "rate_per")
    latent_units = "log rate"
    emission = codes.POISSON

    def _response(self, panel: Panel) -> Panel:
        wrong = panel.observed & (~self.scale.holds(panel.y) | (panel.y > MAX_COUNT))
        if wrong.any():
            subject, visit = np.argwhere(wrong)[0]
            raise InputError(
                f"subject {panel.subjects[subject]} has {panel.y[subject, visit]:g} at visit "
                f"{panel.visits[visit]}, but a count is a whole number from 0 to {MAX_COUNT:,}. "
                "Correct it, or use a continuous family."
            )
        return panel

    def _offset(self) -> Floats:
        exposure, observed = self.panel.exposure, self.panel.observed
        if exposure is None:
            return np.zeros(observed.shape)
        usual = [
            np.median(column[seen] if seen.any() else exposure[observed])
            for column, seen in zip(exposure.T, observed.T, strict=True)
        ]
        stated, planned = self.spec.missed_exposure, self.panel.planned_exposure
        if planned is not None:
            if stated is not None:
                raise InputError(
                    f"{self.place}.missed_exposure: data.planned_exposure takes its place. "
                    "Remove it."
                )
            return np.log(np.where(observed, exposure, planned[:, None]))
        if not observed.all():
            taken = "that visit's median" if stated is None else f"{stated:g}"
            self.notes.append(f"The exposure of a missed visit is taken as {taken}.")
        return np.log(np.where(observed, exposure, usual if stated is None else stated))

    def _defaults(self, informative: Bools) -> Defaults:
        events, exposure = self.panel.y[informative].sum(), np.exp(self.offset[informative]).sum()
        start = math.log((events + 0.5) / exposure)
        # A prior centred on a handful of events would count their rarity twice.
        centre = math.log((events + EVENTS_ADDED_TO_CENTRE) / exposure)
        return Defaults(centre, COEFFICIENT_SD, COEFFICIENT_SD, LINK_SCALE, start)

    def _subject_information(self) -> Floats:
        total = np.nansum(self.panel.y, axis=1)
        return total / (1 + total * (0.0 if self.covariance == "none" else 0.5))

    def _add_family_parameters(self) -> None:
        self._note_empty_cells(self.panel.y > 0, "event")
        self.first = len(self.parameters)
        if self.covariance != "none":
            add_residual(
                self.covariance, self.panel.visits, [""], LINK_SCALE, self.stated, self.parameters
            )
            rho = self.first + 1 if self.covariance == "ar1" else -1
            self.process = ProcessPlaces(self.first, rho)
        if self.emission == codes.NEGATIVE_BINOMIAL:
            default = Prior("log_normal", (1.0, 1.5))
            size = Parameter(PART, "size", default, start=3.0, domain=(0, math.inf), is_scale=True)
            self.size_position = self.parameters.add(self.stated.applied_to(size, ["size"]))
        if "zero" in self.keys:
            self._add_zero_part()

    def _add_zero_part(self) -> None:
        stated = StatedPriors(self.spec.zero_priors, f"{self.place}.zero_priors")
        with located(f"{self.place}.zero"):
            zero = self._regression(self.spec.zero or "1", {})
        self.zero_formula = zero.formula
        self.zero_coefficients = add_regression(
            "zero", zero, _ZERO_DEFAULTS, stated, self.parameters
        )
        stated.refuse_unknown()

    def _zero_design(self, panel: Panel) -> Floats:
        if "zero" not in self.keys:
            return super()._zero_design(panel)
        return self.zero_formula.design_on(panel).matrix

    def classes(self, knots: Floats, only_knots: bool, level: int) -> Classes:
        cuts = {0, *(math.floor(knot) + 1 for knot in knots if knot >= 0)}
        if not only_knots:
            # Single counts at first, then ranges that widen, up to well past any count seen.
            cut, end = 0, (1.5 * np.nanmax(self.panel.y) + 5) * 1.6 ** max(level, 0)
            while cut < end:
                cut += max(int(cut * 0.25 / 1.8**level), 1)
                cuts.add(cut)
        lowest = np.array(sorted(cuts))
        highest = np.append(lowest[1:] - 1, codes.OPEN_END)
        value = (lowest[:-1] + highest[:-1]) / 2
        if self.has_wide_grid and not only_knots:
            # As the ranges widen, their midpoints overstate a mean: eq. (23a).
            value -= (np.diff(lowest) ** 2 - 1) / (6 * np.maximum(value, 1))
        return Classes(lowest, highest, np.append(value, lowest[-1]))

    @property
    def has_wide_grid(self) -> bool:
        return super().has_wide_grid or self.random.size > 1

    def information(self, y: Floats) -> Floats:
        return np.nan_to_num(y) + 2.0

    def needs_centred_grid(self, y: Floats) -> Bools:
        """The subjects with a count or mean far above the trial's, or all if counts are large."""
        usual, counts = np.nanmean(self.panel.y), np.nan_to_num(y)
        means = counts.sum(axis=1) / np.maximum((~np.isnan(y)).sum(axis=1), 1)
        is_odd = (counts.max(axis=1) > 3 * usual + 6) | (means > 3 * usual + 3)
        return is_odd | (usual > _LARGE_MEAN)

    def _zero_probability(self, values: Floats, zero_design: Floats) -> Floats:
        """The chance of a structural zero, by the leading axes of `values` and `zero_design`."""
        logit = np.tensordot(values[..., self.zero_coefficients], zero_design, (-1, -1))
        return special.expit(logit) if zero_design.shape[-1] else logit

    def _size(self, values: Floats) -> Floats:
        """The negative binomial's size, or 0 for the Poisson."""
        return values[..., self.size_position] * (self.size_position >= 0)

    def _marginal_mean(
        self, values: Floats, predictor: Floats, variance: Floats, zero_design: Floats
    ) -> Floats:
        process_variance = 0.0 if self.covariance == "none" else values[:, self.first, None] ** 2
        log_rate = predictor + 0.5 * (variance + process_variance)
        rate = np.exp(np.minimum(log_rate, 300)) * self.rate_per
        if not zero_design.shape[-1]:
            return rate
        return rate * (1 - self._zero_probability(values, zero_design))

    def draw_outcomes(
        self,
        values: Floats,
        cells: Cells,
        shift: Floats,
        lowest: Ints,
        highest: Ints,
        uniforms: Floats,
    ) -> tuple[Floats, Floats]:
        latent = self.latent_mean(values[None], cells)[0] + shift
        zero = self._zero_probability(values, cells.zero_design)
        y = draw_counts(latent, zero, float(self._size(values)), lowest, highest, uniforms)
        return y, latent

    def other_predictors(self, values: Floats, cells: Cells) -> list[Floats]:
        """The logit of a structural zero, where there is one."""
        if not cells.zero_design.shape[-1]:
            return []
        return [np.tensordot(values[:, self.zero_coefficients], cells.zero_design, (1, 2))]

    def observe(
        self, values: Floats, latent: Floats, others: Sequence[Floats], uniforms: Floats
    ) -> Floats:
        zero = special.expit(others[0]) if others else 0.0
        return quantiles(latent, zero, self._size(values)[:, None], uniforms)

    def uniforms_behind(
        self, values: Floats, y: Floats, latent: Floats, others: Sequence[Floats], fresh: Floats
    ) -> Floats:
        zero, size = special.expit(others[0]) if others else 0.0, self._size(values)[:, None]
        start, end = (share_up_to(count, latent, zero, size) for count in (y - 1, y))
        return start + fresh * (end - start)

    def _observation_equations(self) -> list[str]:
        offset = "" if self.panel.exposure is None else " × exposure"
        law = "Poisson" if self.size_position < 0 else "negative binomial, variance μ + μ²/size,"
        lines = [f"y is {law} with mean μ = exp(u){offset}, where u is multivariate normal"]
        if "zero" in self.keys:
            lines.append(f"logit P(structural zero) ~ {self.spec.zero or '1'}")
        return lines


class NegativeBinomial(Poisson):
    emission = codes.NEGATIVE_BINOMIAL


class ZeroInflatedPoisson(Poisson):
    keys = (*Poisson.keys, "zero", "zero_priors")

    @property
    def revisions(self) -> dict[str, str]:
        if all(term.stated for term in self.parameters.all[self.zero_coefficients]):
            return super().revisions
        return super().revisions | {"zero priors": "2"}


class ZeroInflatedNegativeBinomial(ZeroInflatedPoisson):
    emission = codes.NEGATIVE_BINOMIAL


def quantiles(log_mean: Floats, zero: Floats | float, size: Floats | float, p: Floats) -> Floats:
    from mnarflow.kernels.counts import count_quantiles

    arrays = np.broadcast_arrays(log_mean, size, (p - zero) / np.maximum(1 - zero, 1e-300))
    return count_quantiles(*(array.flatten() for array in arrays)).reshape(arrays[0].shape)


def share_up_to(count: Any, log_mean: Floats, zero: Floats | float, size: Floats | float) -> Floats:
    """P(y ≤ count), for the negative binomial or, with a `size` of 0, the Poisson."""
    mean, whole = np.exp(np.minimum(log_mean, 20)), np.maximum(count, 0)
    if np.any(size):
        share = special.betainc(size, whole + 1, size / (size + mean))
    else:
        share = special.pdtr(whole, mean)
    return np.where(count < 0, 0.0, zero + (1 - zero) * share)


def draw_counts(
    log_mean: Floats,
    zero: Floats | float,
    size: float,
    lowest: Ints,
    highest: Ints,
    uniforms: Floats,
) -> Floats:
    """Counts by inversion, each within its range."""
    y, free = lowest.astype(float), lowest != highest
    log_mean, zero = log_mean[free], np.broadcast_to(zero, y.shape)[free]
    lowest, highest = lowest[free], highest[free]
    start, end = np.zeros(lowest.shape), np.ones(lowest.shape)
    some = lowest > 0
    start[some] = share_up_to(lowest[some] - 1, log_mean[some], zero[some], size)
    some = highest != codes.OPEN_END
    end[some] = share_up_to(highest[some], log_mean[some], zero[some], size)
    drawn = quantiles(log_mean, zero, size, start + uniforms[free] * (end - start))
    y[free] = np.clip(drawn, lowest, np.where(highest == codes.OPEN_END, np.inf, highest))
    return y
