"""The missingness half of a joint model: a hazard of leaving for each cause.

Its logarithm is a piecewise baseline, plus baseline covariates, plus the associations times the
subject's true current value and its slope (Wulfsohn and Tsiatis 1997).
"""

import ast
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnarflow.config.spec import MissingnessSpec
from mnarflow.core.arrays import aliased_columns, predictor_scale
from mnarflow.core.errors import InputError, located
from mnarflow.core.types import Bools, Floats, Ints
from mnarflow.data.panel import Panel
from mnarflow.kernels import codes
from mnarflow.model.baseline_hazard import Piecewise, knots_of
from mnarflow.model.families.base import Outcome
from mnarflow.model.formula import Formula, Variable, names_in, parse_formula
from mnarflow.model.missingness.model import Missingness
from mnarflow.model.missingness.reasons import STAYED, causes, reason_notes
from mnarflow.model.parameters import Parameter, Parameters, StatedPriors
from mnarflow.model.priors import Prior

_SLOPE_SD = 2.5
_ROLES = {"value": codes.VALUE, "slope": codes.SLOPE}


@dataclass(frozen=True, eq=False)
class Cause:
    """Each column of `terms` (subject, column) multiplies what its role says."""

    terms: Floats
    roles: Ints
    coefficients: slice
    baseline: Piecewise

    def linear(self, values: Floats, subjects: Any) -> Floats:
        """By role, what multiplies it: (role, draw, subject)."""
        by_role = values[:, self.coefficients] * (np.arange(3)[:, None, None] == self.roles)
        return by_role @ self.terms[subjects].T


class HazardModel(Missingness):
    """`left_by` is the place among the `causes` of that by which each subject left, or `STAYED`.

    With no formula it has no cause, and is the ignorable model. It never has logistic parts.
    """

    def __init__(
        self,
        spec: MissingnessSpec,
        outcome: Outcome,
        panel: Panel,
        parameters: Parameters,
        keep_all: bool,
    ) -> None:
        super().__init__(MissingnessSpec(), panel, parameters, outcome.defaults.spread)
        self.spec, self.causes, place = spec, list[Cause](), f"missingness.{spec.name}"
        if spec.is_ignorable:
            return
        if spec.hazard is None:
            raise InputError(
                f"{place}: a model of missed visits needs visits, and with data.time there are "
                "none. Write `hazard: arm + value`."
            )
        assert panel.measurements is not None
        if panel.measurements.end is None:
            raise InputError(
                f"{place}.hazard needs to know when each subject's follow-up ended, and how. Name "
                "data.follow_up and data.status."
            )
        self.end, stated = panel.measurements.end, StatedPriors(spec.priors, f"{place}.priors")
        with located(f"{place}.hazard"):
            self.left_by = self._left_by(keep_all)
        with located(place):
            self.knots = self._knots()
        for k, (part, text) in enumerate(spec.formulas.items()):
            with located(f"{place}.{part}"):
                self.causes.append(self._cause(part, text, self.left_by == k, outcome, stated))
        stated.refuse_unknown()

    def _left_by(self, keep_all: bool) -> Ints:
        reasons = self.spec.reasons
        left_by = causes(self.panel, reasons) if reasons else np.where(self.end.event, 0, STAYED)
        for k, reason in enumerate(reasons or [""]):
            if not (keep_all or (left_by == k).any()):
                why = f" for the reason '{reason}'" if reason else ""
                raise InputError(
                    f"nobody left{why}, so there is no hazard to estimate. Remove its formula."
                )
        if reasons:
            self.notes += reason_notes(self.panel, reasons, left_by)
        return left_by

    def _knots(self) -> Floats:
        """All causes share them."""
        if not self.end.time.any():
            raise InputError("everyone's follow-up ends at time 0. Check data.follow_up.")
        return knots_of(self.spec.knots, self.end, np.zeros_like(self.left_by))

    def _cause(
        self, part: str, text: str, left: Bools, outcome: Outcome, stated: StatedPriors
    ) -> Cause:
        formula = parse_formula(text)
        _check_formula(formula, outcome)
        ones = {name: Variable(np.ones((1, 1))) for name in _ROLES}
        design = formula.design_on(self.panel.first_visits(1), ones)
        terms, first = np.ascontiguousarray(design.matrix[:, 0, 1:]), len(self.parameters)
        roles = np.array(
            [sum(_ROLES.get(name, 0) for name in term) for term in design.factors], np.int64
        )
        for role in np.unique(roles):
            for column in aliased_columns(design.matrix[:, 0, roles == role]):
                name = design.names[np.flatnonzero(roles == role)[column]]
                raise InputError(
                    f"'{name}' is a combination of the terms before it. Remove one of them."
                )
        usual, sizes = _usual_values(outcome)
        for name, column, role in zip(design.names[1:], terms.T, roles[1:], strict=True):
            scale = sizes[role] * (predictor_scale(column) if np.ptp(column) else 1.0)
            slope = Parameter(
                part, name, Prior("normal", (0.0, _SLOPE_SD / scale)), scale=0.5 / scale
            )
            self.parameters.add(stated.applied_to(slope, [f"{part}/{name}", name, "default"]))
        stated.know(["default"])
        coefficients, centres = (
            slice(first, len(self.parameters)),
            terms.mean(axis=0) * usual[roles[1:]],
        )
        baseline = Piecewise(self.knots, coefficients, centres[None], len(self.parameters))
        baseline.add(part, [""], self.end._replace(event=left), stated, self.parameters)
        return Cause(terms, roles[1:], coefficients, baseline)

    @property
    def modelled_events(self) -> list[Any]:
        return sorted(part.casefold() for part in self.spec.formulas)

    @property
    def mnar_positions(self) -> list[int]:
        """Where the associations are."""
        return [
            cause.coefficients.start + column
            for cause in self.causes
            for column in np.flatnonzero(cause.roles != codes.LEVEL).tolist()
        ]

    @property
    def reads_slope(self) -> bool:
        return any((cause.roles == codes.SLOPE).any() for cause in self.causes)

    def equations(self) -> list[str]:
        if not self.causes:
            return super().equations()
        knots = ", ".join(f"{knot:.10g}" for knot in self.knots)
        causes = [f" for the reason {reason}" for reason in self.spec.reasons] or [""]
        return [
            *(
                f"log hazard of leaving{cause} ~ {text}"
                for cause, text in zip(causes, self.spec.formulas.values(), strict=True)
            ),
            "value and slope are those of the subject's own u, without its residual, at that time",
            f"each baseline hazard is constant{f' between the knots {knots}' if knots else ''}",
        ]


def _usual_values(outcome: Outcome) -> tuple[Floats, Floats]:
    """By role, the centre and the size of what it multiplies, for the default priors."""
    cells = outcome.cells
    spread = outcome.defaults.spread * (1 if outcome.scale.is_linear else 2)
    assert outcome.panel.cell_times is not None
    times = outcome.panel.cell_times[~np.isnan(cells.y)]
    return np.array([1.0, outcome.defaults.start, 0.0]), np.array(
        [1.0, spread, spread / (times.std() or 1.0)]
    )


def _check_formula(formula: Formula, outcome: Outcome) -> None:
    names = set(formula.names)
    is_plain = all(
        isinstance(tree, ast.Name) or not set(names_in(tree)) & set(_ROLES)
        for tree in formula.factors.values()
    )
    if () not in formula.terms:
        raise InputError("the baseline hazard is its intercept. Remove the 0 or the −1.")
    if names & {"time", "visit"}:
        raise InputError("the baseline hazard already changes with time. Remove `time` or `visit`.")
    if not is_plain or any(set(_ROLES) <= set(term) for term in formula.terms):
        raise InputError("`value` and `slope` may be multiplied only by covariates. Write them so.")
    if "slope" in names and "time" not in outcome.random_terms:
        raise InputError(
            "`slope` differs between subjects only if the outcome model has `random: 1 + time`. "
            "Add that, or remove it."
        )
