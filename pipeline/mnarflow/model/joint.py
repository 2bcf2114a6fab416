"""One outcome model times one missingness model, on one trial."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mnarflow.config.spec import ModelSpec
from mnarflow.core import limits
from mnarflow.core.errors import InputError, located, suggestion
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.panel import Panel
from mnarflow.data.tables.needs import Needs
from mnarflow.kernels.codes import HIGH
from mnarflow.model.families.base import Outcome
from mnarflow.model.families.registry import FAMILIES
from mnarflow.model.families.scales import TIME
from mnarflow.model.formula import (
    HAZARD_NAMES,
    LAG_TERM,
    MISSINGNESS_NAMES,
    columns_named,
    parse_formula,
)
from mnarflow.model.likelihood.protocol import Cells, Completion, Likelihood, Use
from mnarflow.model.missingness.model import Missingness
from mnarflow.model.missingness.reasons import reason_column
from mnarflow.model.missingness.rows import Rows
from mnarflow.model.parameters import CLUSTER, Parameters
from mnarflow.model.redundancy import why_not_compared

_CELLS_AT_ONCE = 1_000_000


def columns_used(spec: ModelSpec) -> list[str]:
    """The covariates on which a model depends."""
    outcome = spec.outcome
    with located(f"outcomes.{outcome.name}"):
        names = columns_named([outcome.mean, outcome.random, outcome.zero], [LAG_TERM])
    with located(f"missingness.{spec.missingness.name}"):
        reserved = MISSINGNESS_NAMES if spec.missingness.hazard is None else HAZARD_NAMES
        names += columns_named(spec.missingness.formulas.values(), reserved)
    groups = [outcome.covariance_by, outcome.random_by]
    names += [name for name in groups if name and name not in ("arm", "cluster", "none")]
    return list(dict.fromkeys(names))


def needs_of(models: Sequence[ModelSpec]) -> Needs:
    covariates: dict[str, str] = {}
    for model in models:
        for name in columns_used(model):
            covariates.setdefault(name, f"model {model.id}")
    outcomes = [model.outcome for model in models]
    families = [outcome.family for outcome in outcomes if outcome.threshold is None]
    scales = dict.fromkeys(FAMILIES[name].scale for name in families if name in FAMILIES)
    texts: list[str | None] = []
    for model in models:
        texts += [model.outcome.mean, model.outcome.random, model.outcome.zero]
        texts += model.missingness.formulas.values()
    formulas = [parse_formula(text) for text in texts if text is not None]
    as_they_are = {name for formula in formulas for name in formula.names_outside_factors}
    is_spatial = any("spatial" in (outcome.covariance or "") for outcome in outcomes)
    uses_time = "time" in as_they_are or is_spatial
    levels = next((outcome.levels for outcome in outcomes if outcome.levels), ())
    # An empty visit still stands for the baseline, or for the count that a lag reads.
    keeps_place = any(spec.constrained or spec.family == "poisson_transition" for spec in outcomes)
    by_visit = any("visit" in parse_formula(outcome.mean).names for outcome in outcomes)
    as_factors = set(covariates) - as_they_are
    means_by_visit = by_visit and not keeps_place
    return Needs(covariates, list(scales), as_factors, uses_time, levels, means_by_visit)


class JointModel:
    """A joint model on one trial. Making it checks the spec against the data and compiles nothing.

    With `keep_all` its coefficients depend on the schedule alone, as a simulation needs.
    """

    def __init__(self, panel: Panel, spec: ModelSpec, keep_all: bool = False) -> None:
        self.data, self.spec = panel, spec
        self.parameters = Parameters()
        family = spec.outcome.family
        if family not in FAMILIES:
            raise InputError(
                f"outcomes.{spec.outcome.name}.family: '{family}' is not a family. "
                f"{suggestion(family, FAMILIES)}"
            )
        if panel.transform is not None and not FAMILIES[family].scale.is_linear:
            raise InputError(
                f"outcomes.{spec.outcome.name}: data.transform is for continuous families, and "
                f"{family} models the outcome as recorded. Give each its own entry of `endpoints`."
            )
        self.outcome, self.missingness = self._halves(keep_all)
        self.panel = self.outcome.panel
        self._likelihoods: dict[tuple[Use, int, bool], Likelihood] = {}
        with located(f"model {spec.id}"):
            self._check()

    def _halves(self, keep_all: bool) -> tuple[Outcome, Missingness]:
        spec, parameters = self.spec, self.parameters
        if spec.missingness.hazard is not None:
            raise InputError(
                f"missingness.{spec.missingness.name}.hazard is for each subject's own times. Name "
                "data.time in place of data.visit, with data.follow_up and data.status."
            )
        outcome = FAMILIES[spec.outcome.family](spec.outcome, self.data, parameters)
        numbered, spread = outcome.numbered_panel, outcome.defaults.spread
        return outcome, Missingness(spec.missingness, numbered, parameters, spread, keep_all)

    def _check(self) -> None:
        if self.panel.planned_exposure is not None:
            self._check_recurrent()
        if self.panel.follow_up is not None:
            self._check_censored()
        if self.missingness.uses_subject_effect and "Intercept" not in self.outcome.random_terms:
            raise InputError(
                "subject_effect is the outcome's random intercept, and this outcome model has "
                "none. Add `random: 1` to it, or list the pairs that you want under `models`."
            )
        if len(self.parameters) > limits.MAX_PARAMETERS:
            raise InputError(
                f"it has {len(self.parameters):,} parameters and the limit is "
                f"{limits.MAX_PARAMETERS:,}. Use a simpler covariance, or fewer terms or clusters."
            )
        if not self.parameters.free.size:
            raise InputError("every parameter is fixed, so there is nothing to fit. Free one.")
        if (lacking := self.outcome.uncompared) and (self.is_mnar or self.outcome.has_lag):
            reason = why_not_compared(self.panel, self.panel.visits.index(lacking[0]))
            raise InputError(f"it reads the unobserved values at visit {lacking[0]}, and {reason}.")
        self.outcome.check_rows(self.rows)

    def _check_censored(self) -> None:
        if self.outcome.scale is not TIME:
            raise InputError(
                "with data.status the outcome is a censored time, and the "
                f"{self.spec.outcome.family} family would take every one as an event. Write "
                "`family: time_to_event`."
            )
        if not self.spec.missingness.is_ignorable:
            raise InputError(
                "a missingness model describes missed visits, and a time to an event has none. "
                "Remove it. A sensitivity analysis can depart from censoring at random."
            )

    def _check_recurrent(self) -> None:
        if "missed_exposure" not in self.outcome.keys:
            raise InputError(
                f"data.planned_exposure is for counts of events, which the "
                f"{self.spec.outcome.family} family does not model. Use negative_binomial."
            )
        if not self.spec.missingness.is_ignorable:
            raise InputError(
                "a missingness model describes missed visits, and would take withdrawal before "
                "data.planned_exposure as ignorable. Remove it, and use a sensitivity analysis."
            )

    @property
    def rows(self) -> Rows:
        return self.missingness.rows

    @property
    def models_missingness(self) -> bool:
        """Whether its likelihood has a part for who is missing."""
        return bool(self.rows.sign.size) or self.spec.missingness.hazard is not None

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(self.outcome.notes + self.missingness.notes))

    @property
    def reads_current_value(self) -> bool:
        """Whether missing a visit may depend on that visit's outcome, or on the subject effect."""
        return self._any_may_act(self.missingness.mnar_positions)

    @property
    def is_mnar(self) -> bool:
        """Whether missingness may depend on any unobserved value, as `prev` does after a gap."""
        return self.reads_current_value or self._any_may_act(self.missingness.unobserved_positions)

    def _any_may_act(self, positions: list[int]) -> bool:
        chosen = (self.parameters.all[position] for position in positions)
        return any(
            not (parameter.is_fixed and parameter.prior.arguments[0] == 0) for parameter in chosen
        )

    @property
    def weak_coordinates(self) -> list[int]:
        """Where the free vector has the coefficients whose sign the data may not settle."""
        free = list(self.parameters.free)
        return [free.index(at) for at in self.missingness.mnar_positions if at in free]

    @property
    def revisions(self) -> dict[str, str]:
        """What this model uses that has changed since the first release. It joins the hash."""
        revisions = dict(self.outcome.revisions)
        if self.outcome.scale.is_linear and (self.rows.latent.function == HIGH).any():
            revisions["integration of high"] = "2"
        return revisions

    @cached_property
    def no_rows(self) -> Rows:
        return Rows.none(self.panel.y.shape, len(self.parameters))

    def likelihood(self, use: Use, level: int, ignorable: bool = False) -> Likelihood:
        """The likelihood of the observed outcomes and, unless `ignorable`, of the missingness."""
        key = (use, level, ignorable or not self.rows.sign.size)
        if key not in self._likelihoods:
            rows = self.no_rows if key[2] else self.rows
            self._likelihoods[key] = self.outcome.likelihood(self.outcome.cells, rows, use, level)
        return self._likelihoods[key]

    def given_effects(self, effects: Floats | None) -> tuple[Cells, Rows]:
        """The data with the subjects' random effects held at these values, if any are given."""
        if effects is None:
            return self.outcome.cells, self.rows
        slots = np.column_stack([self.panel.y * np.nan, effects[:, 0]])
        rows = self.rows.knowing(self.rows.latent_values(slots))
        return replace(self.outcome.cells, effects=effects), rows

    def completions(
        self, values: Floats, rng: np.random.Generator, level: int = 0, subjects: Ints | None = None
    ) -> Iterator[tuple[Floats, Completion]]:
        """One draw of everything unobserved per row of `values`, a few rows at a time."""
        likelihood = self.likelihood("draw", level)
        subjects = np.arange(len(self.panel.y)) if subjects is None else subjects
        step = max(_CELLS_AT_ONCE // (subjects.size * likelihood.uniforms), 1)
        for some in np.split(values, range(step, len(values), step)):
            uniforms = rng.uniform(1e-16, 1, (len(some), 1, subjects.size, likelihood.uniforms))
            yield some, likelihood.complete(some, subjects, uniforms)[:, 0]

    def complete(self, values: Floats, rng: np.random.Generator, level: int = 0) -> Completion:
        pieces = [piece for _, piece in self.completions(values, rng, level)]
        return Completion.stack(pieces, np.concatenate)

    def simulate(self, values: Floats, rng: np.random.Generator) -> tuple[Completion, Bools]:
        """New outcomes for the same subjects, and which of them go missing."""
        full = self.outcome.simulate(values, rng)
        uniforms = rng.random((2, *full.y.shape))
        return full, self.missingness.draw_missing(values, full.slots, uniforms)

    def as_observed(self, values: Floats, full: Completion, uniforms: Floats) -> Panel:
        """The trial that is left of these complete outcomes, with the reasons for any dropout."""
        missing, cause = self.missingness.draw_with_causes(values, full.slots, uniforms)
        listed = self.spec.missingness.reasons
        reason = reason_column(listed, cause) if listed else None
        return replace(self.panel, y=np.where(missing, np.nan, full.y), reason=reason)

    def values_from(self, named: Mapping[tuple[str, str], Any]) -> Floats:
        """The values (..., value) of parameters given by part and name, as they are reported."""
        return self.parameters.restore(np.stack([named[key] for key in self.parameters.keys], -1))

    def prior_table(self) -> list[dict[str, str]]:
        table = []
        for parameter in self.parameters.all:
            if parameter.part != CLUSTER:
                source = "stated" if parameter.stated else "default"
                if parameter.mix:
                    source += ", at centred predictors"
                part, name = parameter.part, parameter.name
                prior = parameter.shown or str(parameter.prior)
                table.append({"part": part, "name": name, "prior": prior, "source": source})
        return table

    def equations(self) -> list[str]:
        return self.outcome.equations() + self.missingness.equations()
