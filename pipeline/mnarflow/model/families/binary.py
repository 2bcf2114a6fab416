"""The binary family: P(y = 1) = F(u), with a choice of link."""

from collections.abc import Sequence

import numpy as np

from mnarflow.core.types import Bools, Floats
from mnarflow.data.panel import Panel
from mnarflow.model.families.base import LINK_SCALE
from mnarflow.model.families.linked import LinkedOutcome
from mnarflow.model.families.probit import INTERCEPT_SD, SLOPE_SD, binary_response
from mnarflow.model.families.regression import Defaults
from mnarflow.model.families.scales import BINARY
from mnarflow.model.likelihood.forward_filter.process import Classes


class BinaryOutcome(LinkedOutcome):
    scale = BINARY
    keys = ("link", "df", "threshold")
    fixed_boundaries = np.array([-np.inf, 0.0, np.inf])
    boundary_positions = np.full(3, -1)

    def _response(self, panel: Panel) -> Panel:
        self._read_link()
        # P(u + noise > 0) is F(u) if minus the noise has the distribution F.
        self.noise = self.link.reflected()
        return binary_response(panel, self.spec)

    def _defaults(self, informative: Bools) -> Defaults:
        seen, sd = self.panel.y[informative], self._index_sd
        start = float(self.link.quantile((seen.sum() + 0.5) / (seen.size + 1)))
        centre, spread = float(self.link.quantile(0.5)), LINK_SCALE * self.link.spread
        return Defaults(centre, INTERCEPT_SD * sd, SLOPE_SD * sd, spread, start)

    def _add_family_parameters(self) -> None:
        self._note_empty_cells(self.panel.y == 1, "event")
        self._note_empty_cells(self.panel.y == 0, "non-event")
        super()._add_family_parameters()

    def classes(self, knots: Floats, only_knots: bool, level: int) -> Classes:
        return Classes(np.arange(2), np.arange(2), np.arange(2.0))

    def _marginal_mean(
        self, values: Floats, predictor: Floats, variance: Floats, zero_design: Floats
    ) -> Floats:
        return self.link.average(predictor, self._with_process(values, variance))

    def observe(
        self, values: Floats, latent: Floats, others: Sequence[Floats], uniforms: Floats
    ) -> Floats:
        return self._interval_of(values, latent, uniforms).astype(float)

    def uniforms_behind(
        self, values: Floats, y: Floats, latent: Floats, others: Sequence[Floats], fresh: Floats
    ) -> Floats:
        return self._uniforms_within(values, y.astype(np.int64), y.astype(np.int64), latent, fresh)

    def _observation_equations(self) -> list[str]:
        return [f"P(y = 1) = F(u), where F is {self.link.words} and u is multivariate normal"]
