"""A time to an event, whose hazard is a baseline hazard times exp(x′β)."""

from collections.abc import Callable, Sequence

import numpy as np

from mnarflow.core.arrays import distinct_rows, predictor_scale, rounded_down
from mnarflow.core.errors import InputError, located
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.panel import Panel
from mnarflow.model.baseline_hazard import (
    LOG_HAZARD_SD,
    BaselineHazard,
    Piecewise,
    Weibull,
    knots_of,
)
from mnarflow.model.families.base import Outcome
from mnarflow.model.families.regression import Defaults, RegressionDesign, add_regression
from mnarflow.model.families.scales import TIME
from mnarflow.model.formula import parse_formula
from mnarflow.model.likelihood.protocol import Cells, Completion, Likelihood, TimeCells, Use
from mnarflow.model.missingness.rows import Rows
from mnarflow.model.parameters import Parameter
from mnarflow.model.priors import Prior

_DEFAULTS = Defaults(centre=0.0, intercept_sd=LOG_HAZARD_SD, slope_sd=2.5, spread=0.5, start=0.0)
_CHUNK = 500_000


class TimeToEvent(Outcome):
    scale = TIME
    covariances = ("none",)
    keys = ("hazard", "knots", "hazard_by")
    latent_units = "log hazard"
    source = "Jackson et al. 2014"
    cells: TimeCells
    baseline: BaselineHazard

    def _response(self, panel: Panel) -> Panel:
        spec = self.spec
        if panel.follow_up is None:
            raise InputError("it needs to know which times are censored. Name data.status.")
        self.follow_up, formula = panel.follow_up, parse_formula(spec.mean)
        problems = {
            "a subject has one time, and so no `random` effects. Remove them.": spec.random,
            "`constrained` is for a baseline visit. Remove it.": spec.constrained,
            "`knots` are for a piecewise hazard. Remove them.": spec.hazard == "weibull"
            and spec.knots is not None,
            "the baseline hazard is the mean's intercept. Remove the 0 or the −1.": ()
            not in formula.terms,
            "the mean cannot have `time` or `visit`. For hazards that are not proportional, write "
            "`hazard_by: arm`.": {"time", "visit"} & set(formula.names),
        }
        for problem in filter(problems.get, problems):
            raise InputError(problem)
        if (
            spec.hazard == "weibull"
            and (at_once := self.follow_up.event & (panel.y[:, 0] == 0)).any()
        ):
            raise InputError(
                f"subject {panel.subjects[np.argmax(at_once)]} has an event at time 0, which a "
                "Weibull hazard cannot give. Count the first day as 1, or use a piecewise hazard."
            )
        return panel

    def _defaults(self, informative: Bools) -> Defaults:
        return _DEFAULTS

    def _add_coefficients(self, mean: RegressionDesign) -> None:
        """The baseline hazards absorb the intercept and, if each arm has its own, `arm`."""
        self.design, first = mean.design, len(self.parameters)
        absorbed = [(), ("arm",)] if self.spec.hazard_by else [()]
        self._columns = [k for k, term in enumerate(self.design.factors) if term not in absorbed]
        group, rows = self._grouping("hazard_by", self.panel)[0], self.design.matrix[:, 0]
        means = [rows[group == each].mean(axis=0) for each in range(group.max() + 1)]
        self._centres = np.array(means)[:, self._columns]
        if not self.spec.hazard_by:
            self.coefficients = add_regression(
                "outcome", mean, self.defaults, self.stated, self.parameters, skip_intercept=True
            )
            return
        for k, within_arms in zip(self._columns, self._centred(rows, group).T, strict=True):
            scale = 1.0 if predictor_scale(rows[:, k]) == 1.0 else predictor_scale(within_arms)
            name, prior = self.design.names[k], Prior("normal", (0.0, _DEFAULTS.slope_sd / scale))
            slope = Parameter("outcome", name, prior, scale=_DEFAULTS.spread / scale)
            self.parameters.add(self.stated.applied_to(slope, [name, "default"]))
        self.stated.know(["default"])
        self.coefficients = slice(first, len(self.parameters))

    def _centred(self, rows: Floats, group: Ints) -> Floats:
        return rows[:, self._columns] - self._centres[group]

    def _add_family_parameters(self) -> None:
        group, suffixes = self._grouping("hazard_by", self.panel)
        places = self.coefficients, self._centres, len(self.parameters)
        if self.spec.hazard == "weibull":
            self.baseline = Weibull(rounded_down(self.follow_up.time.mean()), *places)
        else:
            with located(self.place):
                self.baseline = Piecewise(knots_of(self.spec.knots, self.follow_up, group), *places)
        self.baseline.add("outcome", suffixes, self.follow_up, self.stated, self.parameters)
        self.notes.append(
            f"An arm's mean is its mean time without the event, up to {self.panel.visits[0]}."
        )

    def _cells(self, panel: Panel) -> TimeCells:
        cells, group = super()._cells(panel), self._grouping("hazard_by", panel)[0]
        predictors = self._centred(cells.design[:, 0], group)
        return TimeCells(**vars(cells), event=self.follow_up.event, group=group, centred=predictors)

    def times_under(self, arm: int) -> TimeCells:
        cells = self.cells_under(arm)
        assert isinstance(cells, TimeCells)
        return cells

    def likelihood(self, cells: Cells, rows: Rows, use: Use, level: int) -> Likelihood:
        from mnarflow.model.likelihood.hazard import HazardLikelihood

        assert isinstance(cells, TimeCells)
        return HazardLikelihood(self.baseline, cells, len(self.parameters))

    def relative_hazard(self, values: Floats, cells: TimeCells) -> Floats:
        """(draw, subject), against their group's baseline hazard."""
        return np.exp(np.clip(values[:, self.coefficients] @ cells.centred.T, -300, 300))

    def cumulative_hazard(self, values: Floats, cells: TimeCells, time: Floats) -> Floats:
        """(draw, subject), at each subject's `time`."""
        baseline = self.baseline.cumulative(self.baseline.levels(values), cells.group, time)
        return baseline * self.relative_hazard(values, cells)

    def time_at(self, values: Floats, cells: TimeCells, cumulative: Floats) -> Floats:
        """The inverse of `cumulative_hazard`, from (draw, subject)."""
        baseline = cumulative / self.relative_hazard(values, cells)
        return self.baseline.inverse(self.baseline.levels(values), cells.group, baseline)

    def arm_means(self, values: Floats) -> Floats:
        return self.restricted_means(values, self.panel.times[0])[..., None]

    def restricted_means(self, values: Floats, until: float) -> Floats:
        """(draw, arm)."""

        def by_subject(some: Floats, cells: TimeCells) -> Floats:
            levels, risk = self.baseline.levels(some), self.relative_hazard(some, cells)
            return self.baseline.restricted_mean(levels, cells.group, risk, until)

        return self._standardised(values, by_subject)

    def risks(self, values: Floats, until: float) -> Floats:
        """(draw, arm)."""

        def by_subject(some: Floats, cells: TimeCells) -> Floats:
            return -np.expm1(-self.cumulative_hazard(some, cells, np.full(len(cells.y), until)))

        return self._standardised(values, by_subject)

    def _standardised(
        self, values: Floats, by_subject: Callable[[Floats, TimeCells], Floats]
    ) -> Floats:
        means = []
        for arm in range(len(self.panel.arms)):
            cells = self.times_under(arm).take(self.standard_subjects(arm))
            first, kind = distinct_rows(cells.design)
            cells, share = cells.take(first), np.bincount(kind) / kind.size
            chunks = np.array_split(
                values, min(len(values), 1 + len(values) * first.size // _CHUNK)
            )
            means.append(np.concatenate([by_subject(some, cells) @ share for some in chunks]))
        return np.column_stack(means)

    def fitted(self, values: Floats) -> None:
        return None

    def simulate(self, values: Floats, rng: np.random.Generator) -> Completion:
        """Times that no censoring cuts short."""
        reached = rng.exponential(size=(1, len(self.cells.y)))
        y = self.time_at(values[None], self.cells, reached).T
        return Completion(y, y, self.cells.effects)

    def observe(
        self, values: Floats, latent: Floats, others: Sequence[Floats], uniforms: Floats
    ) -> Floats:
        return latent

    def _residual_covariance(self, values: Floats) -> Floats:
        return np.zeros((len(values), 1, 1, 1))

    def _observation_equations(self) -> list[str]:
        whose = "each arm's baseline hazard" if self.spec.hazard_by else "the baseline hazard"
        form = "Weibull, with the cumulative hazard exp(log_hazard) × time^shape"
        if isinstance(self.baseline, Piecewise):
            knots = ", ".join(f"{knot:.10g}" for knot in self.baseline.knots)
            form = f"constant between the knots {knots}" if knots else "constant"
        return [f"{whose} is {form}", f"log relative hazard ~ {self.spec.mean}"]

    def equations(self) -> list[str]:
        return self._observation_equations()
