"""The mixed model for repeated measures, fitted by REML: LS means and their contrasts."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mnarflow.analysis.estimands.answer import Answer
from mnarflow.analysis.estimands.answerable import (
    answerable,
    check_contrast_is_free,
    check_linear,
    check_model_answers,
    check_strategies_of_a_model,
    subgroup_cautions,
)
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.estimators.covariance_order import (
    fallback_cautions,
    first_that_fits,
    is_pooled,
)
from mnarflow.analysis.estimators.ls_means import cell_rows
from mnarflow.analysis.imputing.batches import visit_questions
from mnarflow.analysis.model_cautions import model_cautions
from mnarflow.analysis.responses.registry import response_of
from mnarflow.config.estimand_spec import RemlSpec
from mnarflow.core.arrays import NEGLIGIBLE
from mnarflow.core.errors import InputError, Unanswerable
from mnarflow.core.findings import cautions_of, notes_of
from mnarflow.core.measures import MEAN
from mnarflow.core.phrases import percentage
from mnarflow.inference.job import Job
from mnarflow.inference.reml.contrasts import infer
from mnarflow.inference.reml.fit import RemlFit
from mnarflow.model.arm_sizes import has_unequal_sides
from mnarflow.model.clusters import ignored_clusters, randomised_clusters
from mnarflow.model.families.base import Outcome
from mnarflow.model.redundancy import REDUNDANT
from mnarflow.results.analyses import RemlAnalysis

COLUMNS = ["analysis", "arm", "visit", "measure", "estimate", "se", "df", "lower", "upper"]
COLUMNS += ["p_value", "n"]
DF_WORDS = {
    "kenward_roger": "Kenward–Roger standard errors and degrees of freedom",
    "kenward_roger_linear": "first-order Kenward–Roger standard errors and degrees of freedom",
    "satterthwaite": "model-based standard errors and Satterthwaite's degrees of freedom",
    "sandwich": "sandwich standard errors and between-within degrees of freedom",
    "bias_reduced": "bias-reduced sandwich standard errors (CR2) and Satterthwaite's degrees of "
    "freedom, as the arms differ in size and share a covariance",
}
_MOST_CURVATURE = 0.05


def check_reml(outcome: Outcome) -> None:
    if not outcome.has_reml:
        raise InputError(f"REML fits the normal family, and this is {outcome.spec.family}.")
    if randomised_clusters(outcome.panel) is not None:
        raise InputError("REML here takes subjects as independent, and clusters were randomised.")
    if outcome.cluster_first >= 0:
        raise InputError(
            "REML here has no cluster effects. Name an outcome model with `cluster_effects: "
            "false`, and with the centre as a term of its mean."
        )
    if reason := ignored_clusters(outcome):
        raise InputError(f"The mean lacks the centre, and {reason}. Add it as a factor.")


def check_reml_pair(question: Question, outcome: Outcome) -> None:
    response_of(outcome.panel, outcome.scale).check_question(question)
    check_model_answers(question, outcome)
    check_contrast_is_free(question, outcome)
    check_linear(question, "a contrast of REML's coefficients")
    check_strategies_of_a_model(question)


def run_reml(job: Job, spec: RemlSpec, questions: Sequence[Question]) -> RemlAnalysis:
    outcome = job.model.outcome
    by_visit = visit_questions(outcome)
    asked, findings = answerable(questions, lambda question: check_reml_pair(question, outcome))

    def inference_for(fit: RemlFit) -> RemlSpec:
        return replace(spec, df="bias_reduced") if is_pooled(fit, outcome) else spec

    def tables(fit: RemlFit) -> list[pd.DataFrame]:
        how = inference_for(fit)
        return [
            pd.DataFrame(
                [row for each in by_visit for row in _visit_rows(fit, outcome, each, how)]
            ),
            pd.DataFrame([row for each in asked for row in _rows(fit, outcome, each, how)]),
            _parameters(fit, outcome, how.df),
        ]

    order = spec.covariance or [outcome.covariance]
    fit, (table, estimates, parameters), failures = first_that_fits(outcome, order, tables)
    tried = [{"covariance": name, "used": False, "reason": why} for name, why in failures.items()]
    used = {"covariance": fit.covariance, "used": True, "reason": "", "subjects": fit.subjects}
    used |= {"observations": fit.observations, "parameters": len(fit.parameters)}
    used |= {"minus_2_log_likelihood": fit.minus_two_log_likelihood, "aic": fit.aic, "bic": fit.bic}
    named = [
        each.assign(analysis=spec.name)[["analysis", *each]]
        for each in (parameters, _covariance(fit, outcome), pd.DataFrame([*tried, used]))
    ]
    sandwiched = [
        f"The contrast of {each.name} has sides of unequal size, so it has "
        f"{DF_WORDS['bias_reduced']}."
        for each in asked
        if _needs_sandwich(each, outcome, spec)
    ]
    findings += notes_of(reml=_notes(fit, outcome, inference_for(fit)), unequal_sides=sandwiched)
    findings += cautions_of(
        fallback=fallback_cautions(fit, outcome, failures),
        curvature=_curvature(fit, inference_for(fit)),
        subgroups=subgroup_cautions(asked, outcome),
    )
    return RemlAnalysis(
        spec.name,
        spec.outcome,
        table.assign(analysis=spec.name)[COLUMNS],
        estimates.assign(analysis=spec.name, scenario="", converged=True),
        named[0],
        named[1],
        named[2],
        [*findings, *model_cautions(job.model)],
        has_random_effects=job.spec.outcome.random is not None,
    )


def _rows(
    fit: RemlFit, outcome: Outcome, question: Question, spec: RemlSpec
) -> list[dict[str, Any]]:
    combine = question.combinations(outcome.scale)
    df = "bias_reduced" if _needs_sandwich(question, outcome, spec) else spec.df
    cells, unknown = cell_rows(outcome, question, spec.weights)
    found = infer(fit, combine.weights @ cells, df)
    sizes = question.sizes(combine.quantities, outcome.panel.has_outcome)
    answer = Answer(combine.quantities, found.estimates, found.covariance, found.df, sizes, "reml")
    rows = answer.rows(question.criteria, question.visit)
    is_open = np.abs(combine.weights @ unknown) > NEGLIGIBLE * np.abs(unknown).max(axis=0)
    for row in itertools.compress(rows, is_open.any(axis=1)):
        if row["measure"] != MEAN.name:
            raise Unanswerable(
                f"with `weights: sas` the contrast at visit {question.visit} averages over "
                "combinations of levels that have no outcome. Remove that key"
            )
        row |= {
            key: np.nan for key, value in row.items() if isinstance(value, float) and key != "level"
        }
    return [{"estimand": question.name, **row} for row in rows]


def _needs_sandwich(question: Question, outcome: Outcome, spec: RemlSpec) -> bool:
    if spec.df != RemlSpec.df:  # The plan has chosen its variance.
        return False
    sizes = np.bincount(outcome.panel.arm)
    return any(has_unequal_sides(outcome.spec, sizes, each) for each in question.contrasts.values())


def _visit_rows(
    fit: RemlFit, outcome: Outcome, question: Question, spec: RemlSpec
) -> list[dict[str, Any]]:
    """As in SAS a mean has a p-value too. `n` counts the values at the visit, in the arms used."""
    panel, rows = outcome.panel, _rows(fit, outcome, question, spec)
    seen = np.bincount(panel.arm, panel.observed[:, question.visits[0]])
    for row, weights in zip(rows, question.combinations(outcome.scale).weights, strict=True):
        row["n"] = int(seen[weights != 0].sum())
        row["p_value"] = 2 * special.stdtr(row["df"], -abs(row["estimate"]) / row["se"])
    return rows


def _parameters(fit: RemlFit, outcome: Outcome, method: str) -> pd.DataFrame:
    found = infer(fit, np.eye(len(fit.coefficients)), method)
    p = 2 * special.stdtr(found.df, -np.abs(found.estimates) / found.ses)
    mean = {"part": "outcome", "name": outcome.design.names, "estimate": found.estimates}
    mean |= {"se": found.ses, "df": found.df, "p_value": p}
    covariance = {"part": "covariance", "name": fit.parameter_names, "estimate": fit.parameters}
    covariance["se"] = fit.parameter_ses
    return pd.concat([pd.DataFrame(mean), pd.DataFrame(covariance)], ignore_index=True)


def _covariance(fit: RemlFit, outcome: Outcome) -> pd.DataFrame:
    """The residual matrices, entry by entry."""
    visits, arms = outcome.panel.visits, outcome.panel.arms if len(fit.residual) > 1 else [""]
    if outcome.panel.measurements is not None:  # Its one variance is among the parameters.
        return pd.DataFrame(columns=["arm", "visit", "other_visit", "covariance", "correlation"])
    return pd.DataFrame(
        {"arm": arms[group], "visit": visits[row], "other_visit": visits[column]}
        | {"covariance": matrix[row, column]}
        | {"correlation": matrix[row, column] / np.sqrt(matrix[row, row] * matrix[column, column])}
        for group, matrix in enumerate(fit.residual)
        for row, column in np.ndindex(matrix.shape)
    )


def _notes(fit: RemlFit, outcome: Outcome, spec: RemlSpec) -> list[str]:
    model = outcome.spec
    covariance = f"the {fit.covariance} covariance"
    if len(fit.residual) > 1:
        covariance += ", one for each arm"
    random = f" and the random effects {model.random}" if model.random else ""
    constraint = ", equal in all arms at baseline," if model.constrained else ""
    over = "averaged over the covariates of all subjects"
    if model.standardise == "by_arm":
        over = "averaged over the covariates of each arm's own subjects"
    if spec.weights == "sas":
        over = "as in SAS: at each covariate's mean over the records, with a factor's levels alike"
    notes = [
        f"A linear model with the mean {model.mean}{constraint} and {covariance}{random} was "
        f"fitted by REML to {fit.observations:,} values of {fit.subjects:,} subjects, assuming "
        f"that the others are missing at random. It has {DF_WORDS[spec.df]}.",
        f"LS means are {over}.",
    ]
    if outcome.formula.redundancy is not None:
        notes += [note for note in outcome.notes if note.startswith(REDUNDANT)]
        if spec.weights == "sas":
            notes.append("An LS mean that cannot be estimated is empty, where SAS has Non-est.")
    if fit.is_on_boundary:
        notes.append(
            "The estimate of the random effects' covariance is on its boundary: a variance is 0, "
            "or a correlation is perfect. It is held there for the degrees of freedom."
        )
    return notes


def _curvature(fit: RemlFit, spec: RemlSpec) -> list[str]:
    """Kenward and Roger's second-order term is unreliable where the covariance is poorly known."""
    if spec.df != "kenward_roger":
        return []
    each = np.eye(len(fit.coefficients))
    ratios = infer(fit, each, spec.df).ses / infer(fit, each, "kenward_roger_linear").ses
    if ratios.min() > 1 - _MOST_CURVATURE:
        return []
    return [
        "The second-order term of Kenward and Roger makes a standard error "
        f"{percentage(1 - ratios.min())} smaller, and depends on how the covariance is written. "
        "Compare `df: kenward_roger_linear`."
    ]
