"""The model that imputes for an analysis, and the data that it is fitted to.

It differs from the analysis's model by the terms of `impute_with`, and by lacking the values seen
after some events: they describe another regime, so its parameters must not use them.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.events import NOT_IMPUTED, Events
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.config.spec import MissingnessSpec, ModelSpec, OutcomeSpec
from mnarflow.core.arrays import aliased_columns
from mnarflow.core.errors import InputError, located
from mnarflow.core.phrases import counted
from mnarflow.core.types import Bools, Floats
from mnarflow.data.panel import Column, Panel
from mnarflow.inference.job import Job
from mnarflow.model.families.base import Outcome
from mnarflow.model.formula import parse_formula
from mnarflow.model.joint import JointModel
from mnarflow.model.redundancy import why_not_compared

OFF_TERMS = ("off", "time_off")


@dataclass(frozen=True, eq=False)
class ImputationModel:
    """`job` is fitted, and `panel` is completed. It `is_new` unless it is the model's own."""

    job: Job
    panel: Panel
    is_new: bool = False
    notes: tuple[str, ...] = ()

    @cached_property
    def model(self) -> JointModel:
        return JointModel(self.panel, self.job.spec) if self.is_new else self.job.model

    def __getstate__(self) -> dict[str, Any]:
        """A model has the addresses of compiled code, which are of no use to a worker."""
        return {name: value for name, value in vars(self).items() if name != "model"}


def imputation_model(job: Job, spec: AnalysisSpec) -> ImputationModel:
    panel, outcome, events = job.panel, job.spec.outcome, spec.events
    notes = [] if events is None else [*events.notes, *events.described(panel)]
    set_aside = after = np.zeros(panel.y.shape, bool)
    if events is not None:
        set_aside = events.cells(panel, "hypothetical", *NOT_IMPUTED)
        after = (set_aside | events.reference_based(panel)) & panel.observed
    if after.any():
        notes.append(
            f"The imputation model was fitted again without {counted(after.sum(), 'value')} seen "
            "after events."
        )
    if spec.impute_with is not None:
        with located("impute_with"):
            panel = replace(panel, covariates={**panel.covariates, **_added_columns(panel, spec)})
            outcome = _with_terms(outcome, spec.impute_with, panel, panel.observed & ~after)
        notes.append(f"The imputation model alone also has the terms {spec.impute_with}.")
    is_plain = job.spec.missingness.is_ignorable or not spec.is_frequentist
    if is_plain and spec.impute_with is None and not after.any():
        return ImputationModel(job, panel, notes=tuple(notes))
    before = replace(panel, y=np.where(after, np.nan, panel.y))
    refit = Job.of(before, ModelSpec(outcome, MissingnessSpec()), job.sampler)
    _refuse_lost_comparisons(job.model.outcome, refit.model.outcome, spec)
    analysed = replace(refit.panel, y=np.where(set_aside, np.nan, panel.y), fitted=before.observed)
    return ImputationModel(refit, analysed, True, tuple(notes))


def _refuse_lost_comparisons(whole: Outcome, refit: Outcome, spec: AnalysisSpec) -> None:
    """The values seen after events may be all that an arm has at some visit."""
    at_visits = [Question.at_visit(whole.panel, t) for t in range(len(whole.panel.visits))]
    for question in (*at_visits, *spec.questions):
        for subjects, visit in itertools.product(question.members, question.visits):
            before, after = (
                fitted.for_subgroup(subjects).comparable()[visit] for fitted in (whole, refit)
            )
            if before and not after:
                raise InputError(
                    f"the imputation model has no result at visit {whole.panel.visits[visit]}, "
                    f"once the values after events are left out and any terms are added: "
                    f"{why_not_compared(refit.panel.take(subjects), visit)}."
                )


def uses_off(spec: AnalysisSpec) -> bool:
    return has_off_terms(spec.impute_with)


def has_off_terms(terms: str | None) -> bool:
    return bool(terms and set(OFF_TERMS) & set(parse_formula(terms).names))


def _off_treatment(panel: Panel, events: Events) -> Bools:
    """Only under a treatment policy. Any other strategy imputes as its own rule says."""
    off = np.arange(len(panel.visits)) >= events.off_from(panel)[:, None]
    return off & ~events.reference_based(panel)


def _added_columns(panel: Panel, spec: AnalysisSpec) -> dict[str, Column]:
    if not uses_off(spec):
        return dict(spec.columns)
    if spec.events is None:
        raise InputError("`off` starts at each subject's event. Add `events`.")
    off = _off_treatment(panel, spec.events)
    if not (off & panel.observed).any():
        raise InputError(
            "no value was observed after an event with the strategy treatment_policy, among those "
            "that `off` follows, so nothing informs it. Use a reference-based strategy, washout or "
            "a delta."
        )
    # Treatment is taken to have ended at the last visit before the event.
    elapsed: Floats = panel.times - np.append(0.0, panel.times)[spec.events.off_from(panel), None]
    if "time_off" in parse_formula(str(spec.impute_with)).names and not (elapsed[off] > 0).all():
        raise InputError("`time_off` needs a time above 0 for each visit. Give data.times.")
    return {**spec.columns, "off": Column(off * 1.0), "time_off": Column(np.where(off, elapsed, 0))}


def _with_terms(outcome: OutcomeSpec, terms: str, panel: Panel, informative: Bools) -> OutcomeSpec:
    """Columns that no subject needs are left out, as `off` is at a visit before every event."""
    text = f"{outcome.mean} + {terms.strip().removeprefix('~')}"
    formula = replace(parse_formula(text), omitted=outcome.omitted)
    stated = list(map(set, parse_formula(outcome.mean).terms))
    design = formula.design(formula.variables(panel, {}), panel.y.shape)
    # The model's own columns come first, so that only added ones give way.
    is_added = [set(factors) not in stated for factors in design.factors]
    order = np.argsort(is_added, kind="stable")
    everywhere, seen = design.matrix.reshape(-1, order.size), design.matrix[informative]
    idle, unknown = (
        {int(order[k]) for k in aliased_columns(rows[:, order])} for rows in (everywhere, seen)
    )
    of_off = [k for k in sorted(unknown - idle) if set(OFF_TERMS) & set(design.factors[k])]
    if uninformed := [design.names[k] for k in of_off]:
        raise InputError(
            f"no observed value informs {', '.join(uninformed)}, which imputing would need. Use "
            "fewer terms, such as `off` without visit or arm, or a reference-based strategy."
        )
    omitted = tuple(design.names[k] for k in sorted(idle) if is_added[k])
    return replace(outcome, mean=text, omitted=(*outcome.omitted, *omitted))


def off_treatment_table(panel: Panel, events: Events) -> pd.DataFrame:
    """By arm and visit, the values after an event that were observed, and that are imputed."""
    off = _off_treatment(panel, events)
    return pd.DataFrame(
        {
            "arm": arm,
            "visit": visit,
            "observed": (off & panel.observed)[panel.arm == k, t].sum(),
            "imputed": (off & ~panel.observed)[panel.arm == k, t].sum(),
        }
        for k, arm in enumerate(panel.arms)
        for t, visit in enumerate(panel.visits)
    )
