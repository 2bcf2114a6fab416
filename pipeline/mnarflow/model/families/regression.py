"""The coefficients of an outcome's mean or zero part, with priors that no change of units moves."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mnarflow.core.arrays import aliased_columns, distinct_rows, predictor_scale
from mnarflow.core.errors import InputError
from mnarflow.core.types import Bools, Floats
from mnarflow.data.panel import Panel
from mnarflow.model.families.blocks.g_prior import add_g_prior
from mnarflow.model.formula import LAG_TERM, Formula, ModelMatrix, Variable
from mnarflow.model.parameters import ANY_SCALAR, Parameter, Parameters, StatedPriors
from mnarflow.model.priors import Prior
from mnarflow.model.redundancy import Redundancy


@dataclass(frozen=True)
class Defaults:
    """The default prior's centre and SDs, and the `spread` of the response on the link's scale.

    The search for the mode begins with every linear predictor at `start`.
    """

    centre: float
    intercept_sd: float
    slope_sd: float
    spread: float
    start: float


@dataclass(frozen=True, eq=False)
class RegressionDesign:
    """A formula on one trial. Its coefficients are estimated from the `informative` cells.

    The `dropped` columns are redundant there. `unknown` (arm, subject, visit, direction) is the
    part of each prediction that would need them.
    """

    formula: Formula
    variables: Mapping[str, Variable]
    design: ModelMatrix
    informative: Bools
    dropped: tuple[str, ...] = ()
    unknown: Floats | None = None


def regression_design(
    formula: Formula, panel: Panel, given: Mapping[str, Variable], modelled: Bools
) -> RegressionDesign:
    """The design, less the columns that outcomes seen at the `modelled` visits cannot determine."""
    variables, informative = formula.variables(panel, given), panel.observed & modelled
    whole = formula.design(variables, panel.y.shape)
    if not whole.names:
        raise InputError("The formula has no term. Write 1 for an intercept alone.")
    fitted = informative if panel.fitted is None else panel.fitted & modelled
    if (redundancy := Redundancy.of(whole.matrix[fitted])) is None:
        return RegressionDesign(formula, variables, whole, informative)
    arms = range(len(panel.arms))
    under_each_arm = [formula.design_on(panel.all_in(arm), given).matrix for arm in arms]
    is_constant = np.array([LAG_TERM not in factors for factors in whole.factors])
    at_modelled_visits = [matrix[:, modelled] for matrix in under_each_arm]
    redundancy = redundancy.like_the_others(at_modelled_visits, is_constant)
    formula = replace(formula, redundancy=redundancy)
    design = formula.design(variables, panel.y.shape)
    dropped = tuple(name for name in whole.names if name not in design.names)
    unknown = np.stack([redundancy.unknown(matrix) for matrix in under_each_arm])
    unknown = unknown[..., unknown.any(axis=(0, 1, 2))]
    return RegressionDesign(formula, variables, design, informative, dropped, unknown)


def random_design(formula: Formula, panel: Panel) -> ModelMatrix:
    design = formula.design_on(panel)
    if not design.names:
        raise InputError("The formula has no term. Write 1 for an intercept alone.")
    for column in aliased_columns(design.matrix.reshape(-1, len(design.names))):
        raise InputError(
            f"'{design.names[column]}' is a combination of the terms before it, so its variance "
            "cannot be told from theirs. Remove that term."
        )
    return design


def add_regression(
    part: str,
    regression: RegressionDesign,
    defaults: Defaults,
    stated: StatedPriors,
    parameters: Parameters,
    skip_intercept: bool = False,
) -> slice:
    """Add one coefficient per column, and return where they are. An intercept is the first."""
    design = regression.design
    rows = design.matrix[regression.informative]
    centred, mixing = _centring(regression)
    constant = np.linalg.lstsq(centred, np.ones(len(rows)))[0].round(9)
    first, in_g_prior = len(parameters) - skip_intercept, []
    allowed = (*ANY_SCALAR, "g_prior") if part == "zero" else ANY_SCALAR
    for k, name in enumerate(design.names):
        if k == 0 and skip_intercept:
            continue
        prior = stated.find([name, "default"], allowed)
        scale = predictor_scale(centred[:, k] if design.factors[k] else rows[:, k])
        if predictor_scale(rows[:, k]) == 1.0:
            scale = 1.0
        sd = defaults.slope_sd / scale if design.factors[k] else defaults.intercept_sd
        start = float(defaults.start * constant[k])
        if prior and prior.kind == "g_prior":
            start = -0.5 / scale  # The prior has a pole at zero, which would hold the mode search.
            in_g_prior.append(k)
        mix = {first + int(j): float(mixing[k, j]) for j in np.flatnonzero(mixing[k]) if j != k}
        parameters.add(
            Parameter(
                part,
                name,
                prior or Prior("normal", (float(defaults.centre * constant[k]), sd)),
                stated=prior is not None,
                start=start,
                scale=defaults.spread / scale,
                mix={} if prior else mix,
            )
        )
    if in_g_prior:
        columns = design.matrix[..., in_g_prior].reshape(-1, len(in_g_prior))
        add_g_prior([first + k for k in in_g_prior], columns, parameters)
    return slice(first + skip_intercept, len(parameters))


def _centring(regression: RegressionDesign) -> tuple[Floats, Floats]:
    """The rows with centred predictors, and the matrix that gives their coefficients from ours."""
    variables, design, informative = regression.variables, regression.design, regression.informative
    rows = design.matrix[informative]
    shifted = dict(variables)
    for name, variable in variables.items():
        values = np.broadcast_to(variable.values, informative.shape)
        if variable.levels is None:
            shifted[name] = Variable(values - values[informative].mean())
    whole = regression.formula.whole_design(shifted, informative.shape)
    centred = whole.matrix[informative]
    if regression.dropped:
        centred = centred[:, [name not in regression.dropped for name in whole.names]]
    some = distinct_rows(rows)[0]
    sizes = np.maximum(np.abs(centred).max(axis=0), 1e-300)
    mixing = np.linalg.lstsq(centred[some] / sizes, rows[some])[0]
    mixing[np.abs(mixing) < 1e-10 * np.abs(rows).max(axis=0)] = 0
    mixing /= sizes[:, None]
    # Centring is only a change of basis where every interaction comes with its main effects.
    misfit = np.abs(centred[some] @ mixing - rows[some]).max(axis=0)
    if (misfit > 1e-7 * np.abs(rows).max(axis=0)).any() or not np.allclose(np.diag(mixing), 1):
        centred, mixing = rows, np.eye(rows.shape[1])
    if () in design.factors:
        intercept = design.factors.index(())
        mixing[intercept] = rows.mean(axis=0)
    return centred, mixing
