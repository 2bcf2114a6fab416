"""The normal and multivariate t families (Mason et al. 2012; Yang and Li)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from mnarflow.core.errors import InputError
from mnarflow.core.types import Bools, Floats
from mnarflow.data.panel import Panel
from mnarflow.model.families.base import Outcome
from mnarflow.model.families.regression import Defaults
from mnarflow.model.families.scales import CONTINUOUS
from mnarflow.model.likelihood.matrices import Covariances, Matrices, add_residual
from mnarflow.model.likelihood.protocol import Cells, Completion, Likelihood, Use
from mnarflow.model.likelihood.structures import STRUCTURES, add_structure
from mnarflow.model.missingness.rows import Rows

DEFAULT_DF = 4.0
COEFFICIENT_PRIOR_WIDTH = 10.0


class Normal(Outcome):
    scale = CONTINUOUS
    has_reml = True
    source = "Mason et al. 2012"
    covariances = ("unstructured", "ar1", "ar2", *STRUCTURES, "independent")
    keys: ClassVar[tuple[str, ...]] = ("covariance_by",)
    latent_units = "the outcome's units"
    residual: Covariances
    skew_first = -1

    @property
    def df(self) -> float:
        """The t's degrees of freedom, or 0 for the normal."""
        return 0.0

    @property
    def spread(self) -> float:
        return self.defaults.spread

    @property
    def delta_unit(self) -> float:
        return self.spread

    def _defaults(self, informative: Bools) -> Defaults:
        seen = self.panel.y[informative]
        if np.ptp(seen) == 0:
            raise InputError(f"{self.place}: every outcome is {seen[0]:g}. Check data.outcome.")
        spread = float(seen.std(ddof=1))
        width = COEFFICIENT_PRIOR_WIDTH * spread
        centre = float(seen.mean())
        return Defaults(centre, width, width, spread, start=centre)

    def _add_family_parameters(self) -> None:
        groups = self._grouping("covariance_by", self.panel)[1]
        name, panel, stated, parameters = self.covariance, self.panel, self.stated, self.parameters
        if name in STRUCTURES:
            self.residual = add_structure(name, panel, groups, self.spread, stated, parameters)
        else:
            self.residual = add_residual(
                name, panel.visits, groups, self.spread, stated, parameters
            )

    def on(self, panel: Panel) -> Self:
        moved = super().on(panel)
        assert isinstance(self.residual, Matrices)
        moved.residual = replace(self.residual, size=len(panel.visits))
        return moved

    def _residual_covariance(self, values: Floats) -> Floats:
        return self.residual.squares(values)

    def likelihood(self, cells: Cells, rows: Rows, use: Use, level: int) -> Likelihood:
        from mnarflow.model.likelihood.gaussian import GaussianLikelihood

        return GaussianLikelihood(self, cells, rows, use, level)

    def arm_means(self, values: Floats) -> Floats:
        arms = range(len(self.panel.arms))
        average = np.stack([self.standard_population(arm).design.mean(axis=0) for arm in arms])
        means = np.tensordot(values[:, self.coefficients], average, (1, 2))
        if self.spec.constrained:
            # A product may round equal columns differently, and that noise would be a contrast.
            means[:, 1:, 0] = means[:, :1, 0]
        return means

    def observe(
        self, values: Floats, latent: Floats, others: Sequence[Floats], uniforms: Floats
    ) -> Floats:
        return latent

    def simulate(self, values: Floats, rng: np.random.Generator) -> Completion:
        cells = self.cells
        factors = np.linalg.cholesky(self.residual.squares(values[None])[0])
        noise = rng.normal(size=cells.y.shape)
        for b, factor in enumerate(factors):
            noise[cells.residual == b] @= factor.T
        scale = np.sqrt(self.df / rng.chisquare(self.df, (len(noise), 1))) if self.df else 1.0
        effects = self.draw_effects(values, rng) * scale
        y = self.latent_mean(values[None], cells)[0] + noise * scale
        y += np.einsum("ntk,nk->nt", cells.loadings, effects)
        return Completion(y, y, effects)

    def standardised_residuals(self, values: Floats) -> Floats | None:
        return (self.cells.y - self.latent_mean(values[None], self.cells)[0]) / self.sds(values)

    def sds(self, values: Floats) -> Floats:
        """The SD of each cell (subject, visit), including the random effects."""
        matrices, kind = self.latent_covariance(values[None], self.cells)
        return np.sqrt(np.diagonal(matrices[0], axis1=1, axis2=2))[kind]

    def _observation_equations(self) -> list[str]:
        return ["y = u, a multivariate normal vector over the visits"]


class StudentT(Normal):
    has_reml = False
    keys = ("covariance_by", "df")

    @property
    def df(self) -> float:
        return float(DEFAULT_DF if self.spec.df is None else self.spec.df)

    def _observation_equations(self) -> list[str]:
        return [f"y = u, a multivariate t vector with {self.df:g} degrees of freedom"]
