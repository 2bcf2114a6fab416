"""The ordinal family: P(y ≤ k) = F(cut_k − u), with a choice of link.

Outcomes keep their categories' values, such as 0 to 6, everywhere but in the filter and in the
missingness model. Those two read a category's number, from 1.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mnarflow.config.spec import OutcomeSpec
from mnarflow.core.errors import InputError
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.categories import listed_categories, numeric_categories
from mnarflow.data.panel import Panel
from mnarflow.model.families.base import LINK_SCALE
from mnarflow.model.families.blocks.cuts import add_cuts
from mnarflow.model.families.linked import LinkedOutcome
from mnarflow.model.families.regression import Defaults, RegressionDesign, add_regression
from mnarflow.model.families.scales import ORDINAL, Ordinal, Scale
from mnarflow.model.formula import ModelMatrix
from mnarflow.model.likelihood.forward_filter.process import Classes
from mnarflow.model.likelihood.protocol import Cells
from mnarflow.model.priors import Prior

# Twice a binary model's: many categories spread u further, and measure it well enough to show it.
CUT_SD, SLOPE_SD = 2.0, 2.5


class OrdinalOutcome(LinkedOutcome):
    scale: Scale = ORDINAL
    keys = ("link", "df", "levels")

    @classmethod
    def stand_ins(cls, spec: OutcomeSpec, shape: tuple[int, ...]) -> Floats:
        if spec.levels is None:
            raise InputError(
                "truth.outcome: there are no data yet to take the categories from. List them, as "
                "in `levels: [1, 2, 3, 4]`."
            )
        return np.resize(list(listed_categories(spec.levels).values()), shape)

    def _response(self, panel: Panel) -> Panel:
        self._read_link()
        if self.spec.levels is not None:
            categories = listed_categories(self.spec.levels)
        else:
            categories = panel.categories or numeric_categories(panel.y)
        if panel.categories and list(panel.categories) != list(categories):
            raise InputError(
                f"the data were read with the levels {', '.join(panel.categories)}. Give every "
                "ordinal model the same `levels`."
            )
        self.scale = Ordinal(list(categories.values()))
        self.scores = self.scale.scores
        for what, y in (("an outcome", panel.y), ("a baseline", panel.baseline)):
            if y is not None and (wrong := y[~np.isnan(y) & ~self.scale.holds(y)]).size:
                raise InputError(
                    f"{what} is {wrong[0]:g}, but it must be {self.scale.possible}. Correct it, "
                    "or list all the categories under `levels`."
                )
        return replace(panel, categories=categories)

    def numbered(self, y: Floats) -> Floats:
        return np.where(np.isnan(y), np.nan, np.searchsorted(self.scores, y) + 1.0)

    def _defaults(self, informative: Bools) -> Defaults:
        sd, spread = self._index_sd, LINK_SCALE * self.link.spread
        return Defaults(0.0, CUT_SD * sd, SLOPE_SD * sd, spread, 0.0)

    def _add_coefficients(self, mean: RegressionDesign) -> None:
        """Add all coefficients but the intercept, which was kept so far for coding and checks."""
        full = mean.design
        if full.factors[0] != ():
            raise InputError(
                f"{self.place}.mean: the cuts of an ordinal model take the intercept's place "
                "already. Remove the 0 or the -1 from the formula."
            )
        self.design = ModelMatrix(full.names[1:], full.matrix[..., 1:], full.factors[1:])
        self.coefficients = add_regression(
            "outcome", mean, self.defaults, self.stated, self.parameters, skip_intercept=True
        )

    def design_on(self, panel: Panel) -> Floats:
        return np.ascontiguousarray(super().design_on(panel)[..., 1:])

    def _add_family_parameters(self) -> None:
        seen = self.panel.observed
        counts = (self.panel.y[seen][:, None] == self.scores).sum(axis=0)
        self._note_categories(counts)
        shares = np.cumsum(counts + 0.5)[:-1] / (counts + 0.5).sum()
        averages = self.design.matrix[seen].mean(axis=0)
        self.cuts = add_cuts(
            start=self.link.quantile(shares),
            anchor=int(np.abs(shares - 0.5).argmin()),
            default=Prior("normal", (float(self.link.quantile(0.5)), self.defaults.intercept_sd)),
            centring={self.coefficients.start + k: -float(x) for k, x in enumerate(averages)},
            scale=self.defaults.spread,
            stated=self.stated,
            parameters=self.parameters,
        )
        # The first interval is empty, as there is no category 0.
        self.boundary_positions = np.r_[-1, -1, self.cuts, -1]
        self.fixed_boundaries = np.r_[np.full(counts.size + 1, -np.inf), np.inf]
        super()._add_family_parameters()

    def _note_categories(self, counts: Ints) -> None:
        labels = list(self.panel.categories or ())
        if empty := [label for label, count in zip(labels, counts, strict=True) if not count]:
            self.notes.append(
                f"No outcome was seen in category {', '.join(empty)}. It keeps its place, and the "
                "prior of the cuts sets how small its probability is."
            )
        if labels != [str(k) for k in range(1, len(labels) + 1)]:
            scores = ", ".join(f"{score:g}" for score in self.scores)
            self.notes.append(
                f"The categories {' < '.join(labels)} count as {scores} in a mean and in a "
                f"responder rule. A missingness formula reads their numbers, 1 to {len(labels)}."
            )

    def classes(self, knots: Floats, only_knots: bool, level: int) -> Classes:
        numbers = np.arange(1, self.scores.size + 1)
        return Classes(numbers, numbers, numbers.astype(float))

    def _marginal_probabilities(
        self, values: Floats, predictor: Floats, variance: Floats, zero_design: Floats
    ) -> Floats:
        """Each category's marginal probability, (draw, category, row)."""
        variance = self._with_process(values, variance)
        up_to = [
            self.link.average(cut[:, None] - predictor, variance) for cut in values[:, self.cuts].T
        ]
        return np.maximum(np.diff(np.stack(up_to, axis=1), axis=1, prepend=0, append=1), 0)

    def _marginal_mean(
        self, values: Floats, predictor: Floats, variance: Floats, zero_design: Floats
    ) -> Floats:
        return self.scores @ self._marginal_probabilities(values, predictor, variance, zero_design)

    def arm_summaries(self, values: Floats) -> Floats:
        """Each category's probability, (draw, arm, visit, category)."""
        return self._standardised(values, self._marginal_probabilities, self.scores.shape)

    def draw_outcomes(
        self,
        values: Floats,
        cells: Cells,
        shift: Floats,
        lowest: Ints,
        highest: Ints,
        uniforms: Floats,
    ) -> tuple[Floats, Floats]:
        numbers, latent = super().draw_outcomes(values, cells, shift, lowest, highest, uniforms)
        return self.scores[numbers.astype(np.int64) - 1], latent

    def observe(
        self, values: Floats, latent: Floats, others: Sequence[Floats], uniforms: Floats
    ) -> Floats:
        return self.scores[self._interval_of(values, latent, uniforms) - 1]

    def uniforms_behind(
        self, values: Floats, y: Floats, latent: Floats, others: Sequence[Floats], fresh: Floats
    ) -> Floats:
        numbers = self.numbered(y).astype(np.int64)
        return self._uniforms_within(values, numbers, numbers, latent, fresh)

    def _observation_equations(self) -> list[str]:
        return [
            f"P(y is in category k or lower) = F(cut[k] − u), where F is {self.link.words}",
            "u is multivariate normal, and the cuts take the place of its intercept",
        ]
