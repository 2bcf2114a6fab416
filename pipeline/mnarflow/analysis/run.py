"""Run one sensitivity analysis on a fit."""

from dataclasses import replace

import pandas as pd

from mnarflow.analysis.cautions import limit_cautions, penalty_cautions, start_cautions
from mnarflow.analysis.delta import delta_tables
from mnarflow.analysis.draws import ImputingDraws, take_draws
from mnarflow.analysis.mixture import mixture_tables
from mnarflow.analysis.refits import completers_and_dropouts, partial_imputation
from mnarflow.analysis.result import Analysis
from mnarflow.analysis.scenarios import Scenarios
from mnarflow.analysis.settings import AnalysisSpec, check_analysis
from mnarflow.analysis.tipping import NEVER_TIPS
from mnarflow.inference.job import MapTasks, run_here
from mnarflow.inference.posterior import Fit

_MOST_ERROR_RATIO = 1.08
"""With a standard error this much too small, a 95% interval covers 93% of the time."""


def run_analysis(fit: Fit, spec: AnalysisSpec, map_tasks: MapTasks = run_here) -> Analysis:
    check_analysis(spec, fit.model)
    blank = Analysis(
        name=spec.name,
        method=spec.method,
        model=fit.id,
        visit=fit.panel.visits[spec.target_visit(fit.model)],
        measure=fit.scale.contrasts[0].name,
        rows=pd.DataFrame(),
        converged=fit.converged,
        is_reference_based=spec.is_reference_based,
        units=fit.model.outcome.latent_units,
        events=pd.DataFrame() if spec.events is None else spec.events.table(fit.panel),
    )
    if spec.method == "completers":
        return completers_and_dropouts(blank, fit, map_tasks)
    if spec.method == "partial_imputation":
        return partial_imputation(blank, fit, spec.m, map_tasks)
    draws = take_draws(fit, spec.draws, spec.events, map_tasks)
    return map_tasks(_impute_and_pool, [(blank, draws, spec)])[0]


def _impute_and_pool(blank: Analysis, draws: ImputingDraws, spec: AnalysisSpec) -> Analysis:
    scenarios, outcome = Scenarios(draws, spec), draws.model.outcome
    notes = [
        f"{draws.count} completed data sets were each analysed by {outcome.scale.regression} on "
        "arm and baseline covariates, and pooled by Rubin's rules."
    ]
    if spec.is_reference_based:
        notes.append(
            "The variance is information-anchored, and so larger than the frequentist one."
        )
    if spec.method == "pattern_mixture":
        tables, more = mixture_tables(scenarios)
        notes += more
    elif spec.method == "delta":
        how = "again at each visit" if spec.accumulate else "once to each value"
        notes.append(
            f"Delta is in {outcome.latent_units}. It is added {how} after dropout, and "
            f"intermittent gaps are {'shifted too' if spec.gaps else 'not shifted'}."
        )
        if outcome.scale.is_linear:
            notes.append(
                "A delta adds to its arm's spread, and the arms share one variance. Under a large "
                "delta the interval of that arm's own mean is too narrow."
            )
        tables = delta_tables(scenarios)
    else:
        y = scenarios.sets.y
        each = [row for t in scenarios.regressions for row in scenarios.rows(y[..., t], t)]
        tables = {"rows": pd.DataFrame(each).assign(scenario=spec.method)}
    rows = tables.pop("rows")
    variance = "information-anchored" if spec.is_reference_based else "Rubin"
    rows.loc[rows["estimator"] == "rubin", "variance"] = variance
    return replace(
        blank,
        rows=rows,
        notes=[*notes, *draws.notes],
        cautions=[*_cautions(scenarios, rows), *_untried(tables.get("tipping"))],
        converged=draws.fit.converged,
        **tables,
    )


def _untried(tipping: pd.DataFrame | None) -> list[str]:
    """Where a grid of deltas only strengthens a result, its holding says nothing."""
    points = [] if tipping is None else list(tipping.itertuples())
    tried = {point.arm for point in points if point.searched_to != 0}
    untried = [
        point.arm for point in points if point.status == NEVER_TIPS and point.arm not in tried
    ]
    return [
        f"No delta in its grid works against the effect of {arm}, so no tipping point was sought. "
        "Give deltas of the other sign, or leave `delta` out."
        for arm in dict.fromkeys(untried)
    ]


def _cautions(scenarios: Scenarios, rows: pd.DataFrame) -> list[str]:
    spec, model, cautions = scenarios.spec, scenarios.draws.model, []
    if spec.estimator == "model":
        cautions.append(
            "`estimator: model` gives `rubin`, as moving the model's own estimate gave wrong "
            "results. Remove the key."
        )
    cautions += [*start_cautions(model), *(spec.events.cautions if spec.events else ())]
    if scenarios.largest_error_ratio > _MOST_ERROR_RATIO:
        cautions.append(
            "The arms differ in size and, once completed, in spread. Analysis of covariance takes "
            "one variance for all arms. With a variance for each, a difference's standard error "
            f"would be up to {scenarios.largest_error_ratio - 1:.0%} larger, so intervals can be "
            "too narrow. Export the completed sets, and analyse them with a variance for each arm."
        )
    # A grid crosses the boundary by design, so only its point of departure has to be settled.
    visit, fix = spec.target_visit(model), "Raise `draws`."
    if rows["scenario"].nunique() > 1:
        undecided = limit_cautions(pd.DataFrame(scenarios.under_mar[visit]), fix, "under MAR ")
    else:
        undecided = limit_cautions(rows[rows["visit"] == model.panel.visits[visit]], fix)
    return [*cautions, *penalty_cautions(rows), *undecided]
