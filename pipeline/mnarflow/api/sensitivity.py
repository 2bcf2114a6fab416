"""Sensitivity analyses from Python: whole, or one of the four steps at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mnarflow.analysis import export
from mnarflow.analysis.estimands.deaths import DEATH_KEYS, Deaths
from mnarflow.analysis.estimators.registry import ESTIMATORS
from mnarflow.analysis.fits.cautions import fit_cautions
from mnarflow.analysis.imputing.complete import assume, complete_by_model
from mnarflow.analysis.imputing.deaths import settle_deaths
from mnarflow.analysis.imputing.draws import ImputingDraws, first_count, sets_needed, take_draws
from mnarflow.analysis.imputing.events import EVENT_KEYS
from mnarflow.analysis.imputing.rules import REFERENCE_BASED
from mnarflow.analysis.imputing.sets import CompletedSets
from mnarflow.analysis.methods.base import Method
from mnarflow.analysis.methods.delta import Delta
from mnarflow.analysis.methods.mixture import PatternMixture
from mnarflow.analysis.model_cautions import start_cautions
from mnarflow.analysis.responses.registry import response_of
from mnarflow.analysis.set_table import analyse_sets, pool_sets
from mnarflow.api.arguments import for_one_analysis, timed, validated_section, warn
from mnarflow.api.computing import fit_for
from mnarflow.api.mmrm import Reml
from mnarflow.api.plans import plan_of_fits, validated_analysis
from mnarflow.core.errors import InputError, Unanswerable, located, refuse_unknown, suggestion
from mnarflow.core.findings import cautions_of
from mnarflow.data.description import with_time
from mnarflow.inference.posterior import Fit
from mnarflow.model.families.base import Outcome
from mnarflow.plan.plan import Plan
from mnarflow.plan.section import refuse_other_methods_keys
from mnarflow.results.analyses import Analysis, stacked
from mnarflow.results.cautions import limit_cautions, penalty_cautions
from mnarflow.results.estimates import estimates_table, in_estimands_order, sensitivity_table


def sensitivity_analysis(
    fit: Any,
    method: str,
    *,
    estimands: Mapping[str, Any] | None = None,
    columns: pd.DataFrame | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """One analysis's rows of `sensitivity.csv` or, with `estimands`, of `estimates.csv`.

    `events` may be a data frame. For the jackknife and the bootstrap, `fit` may be REML's.
    """
    source = source_of(fit)
    analyses = analysed(source, method, settings, estimands, columns)
    warn((finding for each in analyses for finding in each.findings), method)
    if estimands is None:
        return timed(sensitivity_table(analyses), source)
    return timed(in_estimands_order(estimates_table([], analyses), estimands), source)


def tipping_points(
    fit: Any,
    method: str = "delta",
    *,
    estimands: Mapping[str, Any] | None = None,
    columns: pd.DataFrame | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """The rows of `tipping.csv`. A method with no setting of its own needs a `delta`."""
    if method not in (Delta.name, PatternMixture.name) and "delta" not in settings:
        raise InputError(
            f"mnarflow.tipping_points: '{method}' has no setting to vary, and so no tipping point. "
            "Add delta='auto', or use mnarflow.sensitivity_analysis for its one result."
        )
    source = source_of(fit)
    if len(source.panel.arms) < 2:
        raise InputError(
            "mnarflow.tipping_points: one arm has no effect to tip. Give `arm` to the fit."
        )
    analyses = analysed(source, method, settings, estimands, columns)
    if not any(len(each.tipping) or each.unanswered for each in analyses):
        raise InputError("mnarflow.tipping_points: `delta` shifts no arm. Give one a range.")
    warn((finding for each in analyses for finding in each.findings), method)
    tables = [each.labelled(each.tipping) for each in analyses]
    return timed(stacked(tables) if len(tables) > 1 else tables[0], source)


def source_of(fit: Any) -> Fit | Reml:
    return fit if isinstance(fit, Reml) else Fit.of(fit)


def analysed(
    source: Fit | Reml,
    method: str,
    settings: Mapping[str, Any],
    estimands: Mapping[str, Any] | None,
    columns: pd.DataFrame | None,
) -> list[Analysis]:
    """One for each set of values that the estimands leave, with its plan's findings too."""
    with located("mnarflow.sensitivity_analysis"), threadpool_limits(1):
        plan = _plan(source, method, settings, for_one_analysis(estimands), columns)
        return [_run(plan, planned, source) for planned in plan.analyses.values()]


def _run(plan: Plan, planned: Method, source: Fit | Reml) -> Analysis:
    fit, findings = None, list(plan.findings)
    if planned.reads_draws:
        if isinstance(source, Reml):
            others = [name for name, kind in ESTIMATORS.items() if not kind.reads_draws]
            raise InputError(f"a REML fit has no draws. Use an estimator of {', '.join(others)}.")
        fit = fit_for(plan, planned.model, {source.id: source})
        findings = [*fit_cautions(fit), *findings]
    analysis = planned.run(plan.jobs[planned.model], fit)
    findings += [Unanswerable(why).of(estimand) for estimand, _, why in plan.unserved]
    findings += analysis.findings
    if fit and fit.converged and not analysis.converged:
        unsound = (
            "A fit that this analysis had to make did not converge. Do not rely on its numbers."
        )
        findings += cautions_of(not_converged=[unsound])
    return replace(analysis, findings=findings)


def _plan(
    source: Fit | Reml,
    method: str,
    settings: Mapping[str, Any],
    estimands: Mapping[str, Any] | None = None,
    columns: pd.DataFrame | None = None,
) -> Plan:
    """Of one analysis, which is named for its method."""
    entry = {"model": source.job.spec.id, "method": method, **settings}
    origin = source.plan if isinstance(source, Reml) else None
    return plan_of_fits([source.job], estimands, {method: entry}, columns, origin)


def _whole_sets(fit: Fit) -> Fit:
    response_of(fit.panel, fit.scale).check_whole_sets()
    return fit


def draws(fit: Any, count: int | None = None, **events: Any) -> ImputingDraws:
    """Step 1: the draws that impute. The keywords are `events` and the keys that go with it."""
    fitted = _whole_sets(Fit.of(fit))
    for key in events.keys() - {*EVENT_KEYS, "impute_with"}:
        raise InputError(f"mnarflow.draws: unknown argument '{key}'. {suggestion(key, EVENT_KEYS)}")
    with located("mnarflow.draws"), threadpool_limits(1):
        plan = _plan(fitted, "mar", events if count is None else events | {"draws": count})
        # Nothing is analysed yet, so the share who left stands in for the missing information.
        enough = max(first_count(fitted), sets_needed(fitted.panel.dropped_out.mean()))
        taken = take_draws(fitted, int(count or enough), plan.analyses["mar"].spec)
    warn([*fit_cautions(taken.fit), *plan.findings])
    return taken


@dataclass(frozen=True, eq=False)
class Completed:
    sets: CompletedSets
    converged: bool
    outcome: Outcome

    @property
    def data(self) -> pd.DataFrame:
        """The sets in the long form that mice reads. A visit left out after death is empty."""
        y = np.where(self.sets.included, self.sets.y, np.nan)
        return export.mice_table(export.exported_panel(self.sets.outcome), y, self.converged)


def complete(
    draws: ImputingDraws,
    method: str = "mar",
    delta: Mapping[str, float] | None = None,
    accumulate: bool = False,
    gaps: bool = False,
) -> Completed:
    """Step 2: a set for each draw, under MAR or a reference-based `method`, plus any `delta`."""
    if not isinstance(draws, ImputingDraws):
        raise InputError("mnarflow.complete takes what mnarflow.draws returned.")
    with located("mnarflow.complete"), threadpool_limits(1):
        refuse_unknown("one of its methods", [method], ("mar", *REFERENCE_BASED))
        keys = {"accumulate": accumulate, "gaps": gaps} | ({"delta": delta} if delta else {})
        # The draws have settled what becomes of the dead.
        planned = _plan(draws.analysed, method, keys | {"impute_after_death": True}).analyses[
            method
        ]
        spec = replace(planned.spec, events=draws.events, deaths=draws.deaths)
        scenario, *others = planned.scenarios()
        if others:
            raise InputError(
                "it takes one delta for each arm. For a grid, use sensitivity_analysis."
            )
        deltas = scenario.deltas(draws.fit.panel.arms)
        sets = assume(complete_by_model(draws), spec).with_deaths(spec.deaths)
    warn(cautions_of(mnar_start=start_cautions(draws.model)))
    return Completed(
        replace(sets, y=sets.shifted(deltas)), draws.fit.converged, draws.analysed.model.outcome
    )


def analyse(completed: Completed, variance: str = "robust") -> pd.DataFrame:
    """Step 3: each set's arm means and contrasts by visit. Ratios are logarithms here."""
    if not isinstance(completed, Completed):
        raise InputError("mnarflow.analyse takes what mnarflow.complete returned.")
    if variance not in (variances := ("robust", "model")):
        raise InputError(f"mnarflow.analyse: variance: {suggestion(variance, variances)}")
    table = analyse_sets(completed.sets, completed.outcome, variance=variance)
    warn(cautions_of(penalised=penalty_cautions(table)))
    return timed(table, completed.outcome)


def pool(analysed: pd.DataFrame) -> pd.DataFrame:
    """Step 4: Rubin's rules over the sets."""
    table = pool_sets(analysed)
    last = table[table["visit"] == table["visit"].iloc[-1]]
    warn(cautions_of(borderline=limit_cautions(last, "Take more draws.")))
    times = (
        dict(zip(analysed["visit"], analysed["time"], strict=True)) if "time" in analysed else {}
    )
    return with_time(table, times)


def impute(
    fit: Any,
    m: int = 20,
    partial: bool = False,
    *,
    method: str | None = None,
    scenario: str | None = None,
    columns: pd.DataFrame | None = None,
    **settings: Any,
) -> export.Imputed:
    """Completed `data` in the long form that mice reads, and their `pooled` analysis.

    They are under the model's own assumption, or a `method` with a sensitivity analysis's keys.
    """
    fitted = _whole_sets(Fit.of(fit))
    section = validated_section("imputation", {"model": fitted.id, "m": m, "partial": partial})
    if method is None and settings.keys() <= {*DEATH_KEYS}:
        with located("mnarflow.impute"):
            deaths = None if partial else _exported_deaths(fitted, settings)
        imputed = export.impute(fitted, int(section["m"]), section["partial"], deaths)
    elif method is None or partial:
        raise InputError("mnarflow.impute: an analysis's keys need a `method`, and no `partial`.")
    else:
        planned = _plan(fitted, method, settings, columns=columns).analyses[method]
        imputed = export.impute_scenario(fitted, planned, scenario, int(section["m"]))
    warn([*fit_cautions(fitted), *cautions_of(penalised=penalty_cautions(imputed.pooled))])
    return replace(imputed, pooled=timed(imputed.pooled, fitted))


def _exported_deaths(fit: Fit, settings: Mapping[str, Any]) -> Deaths | None:
    entry = validated_analysis({"model": fit.id, "method": "mar", **settings})
    refuse_other_methods_keys(entry)
    return settle_deaths(entry, None, fit.panel, fit.model.outcome, (), -1)[0]
