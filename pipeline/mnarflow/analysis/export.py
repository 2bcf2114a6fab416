"""Multiple and partial imputation from a fitted model (Yang and Li)."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.deaths import Deaths
from mnarflow.analysis.imputing.complete import assume, complete_by_model, gaps_filled
from mnarflow.analysis.imputing.draws import take_draws
from mnarflow.analysis.imputing.sets import CompletedSets
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.methods.base import Method
from mnarflow.analysis.methods.imputation import Imputation
from mnarflow.analysis.set_table import analyse_sets, pool_sets
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.types import Bools, Floats
from mnarflow.data.long_table import long_table
from mnarflow.data.panel import Panel
from mnarflow.inference.posterior import Fit
from mnarflow.model.families.base import Outcome
from mnarflow.results.scenarios import Scenario


@dataclass(frozen=True, eq=False)
class Imputed:
    """`data` is the long table that mice reads. A partial imputation has nothing `pooled`.

    `assigned` marks the cells of the `panel` that a composite strategy gave the worst outcome.
    """

    data: pd.DataFrame
    pooled: pd.DataFrame
    panel: Panel = field(repr=False)
    assigned: Bools = field(repr=False)


def impute(fit: Fit, m: int = 20, partial: bool = False, deaths: Deaths | None = None) -> Imputed:
    """Under the model's own assumption."""
    if partial:
        data = mice_table(exported_panel(fit.model.outcome), gaps_filled(fit, m), fit.converged)
        return Imputed(data, pd.DataFrame(), fit.model.panel, np.zeros(fit.panel.y.shape, bool))
    sets = complete_by_model(take_draws(fit, m), "imputation").with_deaths(deaths)
    return _exported(sets, fit, AnalysisSpec(), fit.converged)


def scenario_named(method: Method, name: str | None) -> Scenario:
    """That with this name in the tables. The only one needs no name."""
    if not (known := {scenario.name: scenario for scenario in method.scenarios()}):
        raise InputError(
            f"{method.spec.name} has no stated scenarios whose completed sets could be exported. "
            "Name an analysis that imputes, with any deltas listed."
        )
    if name is None and len(known) == 1:
        return next(iter(known.values()))
    if name not in known:
        raise InputError(
            f"scenario: name one of those of {method.spec.name}. {suggestion(name or '', known)}"
        )
    return known[name]


def impute_scenario(fit: Fit, method: Method, name: str | None, m: int) -> Imputed:
    """From the posterior, even for an analysis whose own estimator reads no draws."""
    scenario, spec = scenario_named(method, name), method.spec
    assert isinstance(method, Imputation)
    draws = take_draws(fit, m, spec)
    sets = assume(complete_by_model(draws, "imputation"), spec)
    rng = fit.job.rng("exported lambda" if method.keeps_whole_sets else "exported deltas")
    sets = replace(sets, y=method.outcomes(sets, fit.panel, scenario, rng)).with_deaths(spec.deaths)
    exported = _exported(sets, fit, spec, draws.fit.converged)
    return replace(
        exported, pooled=exported.pooled.assign(analysis=spec.name, scenario=scenario.name)
    )


def _exported(sets: CompletedSets, fit: Fit, spec: AnalysisSpec, converged: bool) -> Imputed:
    """A visit left out after death is empty."""
    pooled = pool_sets(analyse_sets(sets, fit.model.outcome, spec.covariates, spec.variance))
    pooled["converged"] = converged
    pooled.insert(0, "model", fit.id)
    y = np.where(sets.included, sets.y, np.nan)
    panel = exported_panel(sets.outcome)
    assigned = sets.known & (sets.y[0] != panel.y)
    return Imputed(mice_table(panel, y, converged), pooled, panel, assigned)


def exported_panel(outcome: Outcome) -> Panel:
    """With the exposure that each count was imputed for, which an analysis needs as its offset."""
    panel = outcome.panel
    if panel.exposure is None:
        return panel
    return replace(
        panel, exposure=np.where(panel.observed, panel.exposure, np.exp(outcome.offset).round(10))
    )


def mice_table(panel: Panel, completed: Floats, converged: bool) -> pd.DataFrame:
    """The data as observed, with `.imp` 0, and then each completed set."""
    sets, cells = np.concatenate([panel.y[None], completed]), long_table(panel)
    data = cells.iloc[np.tile(np.arange(len(cells)), len(sets))].reset_index(drop=True)
    data[cells.columns[-1]] = sets.ravel()
    data.insert(0, ".id", np.tile(np.arange(1, len(cells) + 1), len(sets)))
    data.insert(0, ".imp", np.repeat(np.arange(len(sets)), len(cells)))
    if not converged:
        data[".warning"] = "not converged"
    return data
