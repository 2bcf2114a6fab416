"""The mixed model for repeated measures, from a data frame."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from mnarflow.analysis.estimators.reml import run_reml
from mnarflow.api.arguments import for_one_analysis, timed, warn
from mnarflow.api.plans import plan_of_frame
from mnarflow.config.estimand_spec import RemlSpec
from mnarflow.core.errors import InputError, located
from mnarflow.data.panel import Panel
from mnarflow.inference.job import Job
from mnarflow.plan.plan import Plan
from mnarflow.results.analyses import RemlAnalysis, stacked
from mnarflow.results.estimates import estimates_table, in_estimands_order
from mnarflow.results.intermediates import tables_of


@dataclass(frozen=True, eq=False)
class Reml(RemlAnalysis):
    """What `reml` returns. The jackknife and the bootstrap can start from it."""

    plan: Plan
    spec: RemlSpec

    @property
    def job(self) -> Job:
        return next(iter(self.plan.jobs.values()))

    @property
    def panel(self) -> Panel:
        return self.plan.panel


def reml(
    frame: pd.DataFrame,
    *,
    df: str = "kenward_roger",
    weights: str = "standardised",
    estimands: Mapping[str, Any] | None = None,
    subjects: pd.DataFrame | None = None,
    **settings: Any,
) -> Reml:
    """Fit by REML. `settings` are as for `fit`, and `covariance` may be a list to try in order.

    Its `table`, `estimates`, `fits`, `parameters` and `covariance` are a run's tables.
    """
    more: dict[str, Any] = {"reml": {"reml": {"outcome": "model", "df": df, "weights": weights}}}
    more |= {"estimands": for_one_analysis(estimands)}
    with located("mnarflow.reml"), threadpool_limits(1):
        plan = plan_of_frame(frame, subjects, None, settings, more=more)
        if not plan.config.models[0].missingness.is_ignorable:
            raise InputError("it assumes missing at random, and takes no missingness model.")
        fits = [run_reml(*fit, plan.asked_of(name)) for name, fit in plan.reml.items()]
    findings = [finding for fit in fits for finding in fit.findings]
    warn([*plan.findings, *findings], "REML")
    tables = {name: stacked(getattr(fit, name) for fit in fits) for name in tables_of(RemlAnalysis)}
    estimates = in_estimands_order(
        estimates_table([tables["estimates"]]), (each.name for each in plan.asked)
    )
    tables |= {name: timed(tables[name], plan) for name in ("table", "covariance")}
    tables["estimates"] = timed(estimates, plan)
    spec = replace(next(iter(plan.reml.values()))[1], name="reml", outcome="model")
    return Reml("reml", "model", **tables, findings=findings, plan=plan, spec=spec)
