"""A mixed model in each subject's own times, and perhaps a hazard of leaving that reads it."""

import ast
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mnarflow.config.spec import ModelSpec, OutcomeSpec
from mnarflow.core import limits
from mnarflow.core.errors import InputError, located
from mnarflow.core.types import Floats, Ints
from mnarflow.data.panel import Panel
from mnarflow.data.visits.own_times import at_cell_times, at_times
from mnarflow.model.families.base import Outcome
from mnarflow.model.families.continuous import Normal
from mnarflow.model.families.registry import FAMILIES
from mnarflow.model.formula import names_in, parse_formula
from mnarflow.model.joint import JointModel
from mnarflow.model.likelihood.protocol import Cells, Likelihood, Use
from mnarflow.model.missingness.rows import Rows
from mnarflow.model.own_times.hazard import HazardModel
from mnarflow.model.own_times.paths import Paths, interval_edges

if TYPE_CHECKING:
    from mnarflow.model.own_times.likelihood import JointLikelihood

_CONTINUOUS, _DISCRETE = ("normal", "student_t"), ("binary", "ordinal")
_INTERCEPT, _LINE = ("Intercept",), ("Intercept", "time")
_SIMULATED_INTERVALS = 200


def model_of(panel: Panel, spec: ModelSpec, keep_all: bool = False) -> JointModel:
    kind = JointModel if panel.measurements is None else OwnTimesModel
    return kind(panel, spec, keep_all)


class OwnTimesModel(JointModel):
    """Its `outcome` is at the times that are reported, and is fitted as `measured`."""

    missingness: HazardModel

    def _halves(self, keep_all: bool) -> tuple[Outcome, HazardModel]:
        spec, panel, measurements = self.spec, self.data, self.data.measurements
        assert measurements is not None
        with located(f"outcomes.{spec.outcome.name}"):
            _check_spec(spec.outcome)
        slots = at_cell_times(panel, measurements.time, measurements.y)
        self.measured = measured = FAMILIES[spec.outcome.family](
            spec.outcome, slots, self.parameters
        )
        self._check_measured()
        # A family may have recoded the outcomes, as a threshold does.
        recoded = replace(
            measured.panel,
            times=panel.times,
            measurements=measurements._replace(y=measured.panel.y),
        )
        with located(f"outcomes.{spec.outcome.name}.mean"):
            outcome = measured.on(at_times(recoded, panel.times))
        return outcome, HazardModel(
            spec.missingness, measured, outcome.panel, self.parameters, keep_all
        )

    def _check_measured(self) -> None:
        measured, place = self.measured, self.measured.place
        if measured.formula.redundancy is not None:
            raise InputError(
                f"{place}.mean: some of its columns add nothing to the others where outcomes were "
                "measured. Remove a term, or merge the levels that have no outcome."
            )
        is_linear = measured.scale.is_linear
        self._has_kernel = measured.random_terms in (
            (_INTERCEPT, _LINE) if is_linear else (_INTERCEPT,)
        )
        if self.spec.missingness.hazard is not None and not self._has_kernel:
            possible = "`1` or `1 + time`" if is_linear else "`1`"
            raise InputError(
                f"{place}.random: beside a `hazard`, the {measured.spec.family} family takes "
                f"{possible}, and not '{measured.spec.random}'. Write that."
            )

    def _check(self) -> None:
        if len(self.parameters) > limits.MAX_PARAMETERS or not self.parameters.free.size:
            super()._check()

    def likelihood(self, use: Use, level: int, ignorable: bool = False) -> Likelihood:
        key = (use, level, ignorable or not self.models_missingness)
        if key not in self._likelihoods:
            measured = self.measured
            if self._has_kernel:
                self._likelihoods[key] = self.joint_likelihood(measured.cells, use, level, key[2])
            else:
                rows = Rows.none(measured.panel.y.shape, len(self.parameters))
                self._likelihoods[key] = measured.likelihood(measured.cells, rows, use, level)
        return self._likelihoods[key]

    def joint_likelihood(
        self, cells: Cells, use: Use, level: int, ignorable: bool = False
    ) -> "JointLikelihood":
        from mnarflow.model.own_times.likelihood import JointLikelihood

        return JointLikelihood(
            self.measured, cells, None if ignorable else self.missingness, use, level
        )

    def given_effects(self, effects: Floats | None) -> tuple[Cells, Rows]:
        raise InputError("with data.time, DIC_O has only `method: auto` and `focus: population`.")

    def draw_subjects(
        self, values: Floats, rng: np.random.Generator, subjects: Ints
    ) -> tuple[Floats, Floats]:
        """New random effects (subject, term) for these subjects, and a t's precisions."""
        measured = self.measured
        effects = measured.simulating(measured.cells.take(subjects)).draw_effects(values, rng)
        precision = np.ones(subjects.size)
        if isinstance(measured, Normal) and measured.df:
            precision = rng.chisquare(measured.df, subjects.size) / measured.df
        return effects / np.sqrt(precision[:, None]), precision

    def measure(
        self, values: Floats, effects: Floats, precision: Floats, rng: np.random.Generator
    ) -> Floats:
        """New outcomes (subject, slot) of subjects who have these effects, at their own times."""
        measured, cells = self.measured, self.measured.cells
        latent = measured.latent_mean(values[None], cells)[0] + np.einsum(
            "ntk,nk->nt", cells.loadings, effects
        )
        if isinstance(measured, Normal):
            sds = values[measured.residual.first[cells.residual]] / np.sqrt(precision)
            y = latent + sds[:, None] * rng.normal(size=latent.shape)
        else:
            y = measured.observe(
                values[None], latent.reshape(1, -1), [], rng.random((1, latent.size))
            )
        return np.where(np.isnan(cells.y), np.nan, y.reshape(latent.shape))

    def time_grid(self, intervals: int = _SIMULATED_INTERVALS) -> tuple[Floats, Paths]:
        """The edges of so many short intervals over the follow-up, and the paths through them."""
        hazard = self.missingness
        edges = interval_edges(hazard.knots, float(hazard.end.time.max()), intervals)
        return edges, Paths.between(self.measured, hazard, edges)

    def leave(
        self, values: Floats, effects: Floats, grid: tuple[Floats, Paths], rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        """When each subject would leave, which is ∞ beyond the grid, and by which cause."""
        edges, paths = grid
        rates = np.exp(
            paths.log_hazards(
                self.measured, self.missingness, values[None], effects[None], slice(None)
            )[:, 0]
        )
        # Each cause has its own clock, and the first to run out is the one that is seen.
        left = rng.exponential(size=(*rates.shape[:2], 1)) - np.cumsum(rates * paths.weight, axis=2)
        interval = np.argmax(left < 0, axis=2, keepdims=True)
        over, rate = (np.take_along_axis(each, interval, axis=2)[..., 0] for each in (left, rates))
        times = np.where(
            over < 0, edges[interval[..., 0] + 1] + over / np.maximum(rate, 1e-300), np.inf
        )
        return times.min(axis=0).clip(0), times.argmin(axis=0)


def _check_spec(spec: OutcomeSpec) -> None:
    if spec.family not in (*_CONTINUOUS, *_DISCRETE):
        raise InputError(
            f"the {spec.family} family needs visits. With data.time, use one of: "
            f"{', '.join([*_CONTINUOUS, *_DISCRETE])}."
        )
    if spec.random is None:
        raise InputError(
            "with data.time, only random effects can relate a subject's measurements. Add "
            f"`random: {'1 + time' if spec.family in _CONTINUOUS else '1'}`."
        )
    if spec.covariance not in (None, "independent", "none"):
        raise InputError(f"the {spec.covariance} covariance needs visits. Remove `covariance`.")
    if spec.constrained:
        raise InputError(
            "`constrained` needs visits. For one mean at time 0, write `mean: time + time:arm`."
        )
    for formula in map(parse_formula, (spec.mean, spec.random)):
        if "visit" in formula.names:
            raise InputError("with data.time there is no `visit`. Write `time`, or ns(time, 3).")
        for name, tree in formula.factors.items():
            calls = (each for each in ast.walk(tree) if isinstance(each, ast.Call))
            for call in (call for call in calls if "time" in names_in(call)):
                if ast.unparse(call.func) in ("center", "scale", "C", "factor"):
                    raise InputError(
                        f"'{name}' would mean another thing at each time that is asked about. "
                        "Write `time`, I(time - 6) or ns(time, 3)."
                    )
