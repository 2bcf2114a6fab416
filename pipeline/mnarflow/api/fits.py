"""Bayesian fits from Python: make, read, score, store and simulate them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mnarflow.analysis.estimators.prediction import model_answers
from mnarflow.analysis.fits import sendable
from mnarflow.analysis.fits.cautions import borderline_effects, fit_cautions
from mnarflow.analysis.fits.posterior_tables import (
    effects_table,
    parameters_table,
    posterior_effects,
)
from mnarflow.api.arguments import for_one_analysis, timed, validated_section, warn
from mnarflow.api.computing import fit_for
from mnarflow.api.plans import plan_of_fits, plan_of_frame, questions_of
from mnarflow.config.data_spec import as_label
from mnarflow.config.load import whole_numbers
from mnarflow.config.spec import ScoreSpec
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.findings import Severity, cautions_of, texts_of
from mnarflow.core.terms import PRIMARY
from mnarflow.data.long_table import long_table
from mnarflow.inference.posterior import Fit
from mnarflow.plan.plan import OF_THE_QUESTIONS
from mnarflow.results.cautions import limit_cautions
from mnarflow.results.estimates import default_answers, estimates_table, in_estimands_order
from mnarflow.run.console.time_left import fit_with_progress
from mnarflow.scoring.checks import predictive_checks
from mnarflow.scoring.dic_o import integrate, subject_likelihoods
from mnarflow.scoring.ranking import rank_models
from mnarflow.scoring.score import score_fit, with_log_likelihood
from mnarflow.scoring.table import score_cautions
from mnarflow.store.netcdf import LINK, read_fit, standing_alone, write_fit


def fit(
    frame: pd.DataFrame,
    *,
    missingness: Mapping[str, Any] | None = None,
    subjects: pd.DataFrame | None = None,
    name: str | None = None,
    **settings: Any,
) -> Any:
    """Fit one model, and return the ArviZ `InferenceData` that its `posterior.nc` would hold.

    `settings` are the config's keys of `data`, of one outcome model and of `sampler`, side by side.
    `missingness` is one missingness model, whose formulas may also be given directly:

        fit(frame, subject="id", visit="week", outcome="score", arm="group", control="placebo",
            mean="visit * arm", dropout="prev + y")

    `name` is the model's id, as "mmrm--mnar". `subjects` is a frame with one row per subject.
    """
    plan = plan_of_frame(frame, subjects, name, settings, missingness)
    (job,) = plan.jobs.values()
    with threadpool_limits(1):
        fitted = fit_with_progress(job)
        fitted = with_log_likelihood(fitted, ScoreSpec(), subject_likelihoods(fitted, ScoreSpec()))
        attrs = sendable.about_the_checks(fitted, predictive_checks(fitted))
    undecided = borderline_effects(posterior_effects(fitted), fitted.panel.visits[-1])
    of_data = texts_of(plan.of_the_trial, Severity.CAUTION)
    attrs |= sendable.about_the_data(plan.config, plan.cleaned, of_data)
    fitted = fitted.changed(sendable.about_the_model(job) | attrs)
    warn([*fit_cautions(fitted), *plan.findings, *undecided])
    return fitted.to_inference_data()


def effects(*fits: Any) -> pd.DataFrame:
    """Arm means and contrasts by visit: the rows of `effects.csv`."""
    loaded = _fits(fits, "effects")
    warn([caution for fitted in loaded for caution in fit_cautions(fitted)])
    return pd.concat([timed(effects_table(each), each) for each in loaded], ignore_index=True)


def estimates(
    *fits: Any,
    visit: Any = None,
    estimands: Mapping[str, Any] | None = None,
    columns: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """The models' rows of `estimates.csv`: for `estimands`, or at this visit, or else the last.

    `columns`, indexed by subject, has any that the estimands read and the models do not.
    """
    loaded = _fits(fits, "estimates")
    if estimands is not None:
        if visit is not None:
            raise InputError("mnarflow.estimates: put the visit in each estimand, under `visits`.")
        answers: list[pd.DataFrame] = []
        for fitted in loaded:
            answers += _answers(fitted, for_one_analysis(estimands) or {}, columns)
        return timed(in_estimands_order(estimates_table(answers), estimands), loaded[0])
    tables = list(map(posterior_effects, loaded))
    label = tables[0]["visit"].iloc[-1] if visit is None else as_label(visit)
    for fitted, table in zip(loaded, tables, strict=True):
        if label not in (visits := list(table["visit"].unique())):
            raise InputError(
                f"'{label}' is not a visit of {fitted.id}. {suggestion(label, visits)}"
            )
        questions_of(fitted, {PRIMARY: {"visits": [label]}})  # It refuses unstated deaths.
        warn([*fit_cautions(fitted), *borderline_effects(table, label)])
    found = default_answers(pd.concat(tables), label, loaded[0].better)
    return timed(estimates_table([found]), loaded[0])


def _answers(
    fitted: Fit, estimands: Mapping[str, Any], columns: pd.DataFrame | None
) -> list[pd.DataFrame]:
    """The model is fitted again for an estimand that leaves other values."""
    if fitted.has_subject_data:
        plan, given = plan_of_fits([fitted.job], estimands, columns=columns), {fitted.id: fitted}
        warn(each for each in plan.findings if each.code in OF_THE_QUESTIONS)
        with threadpool_limits(1):
            asked = [(fit_for(plan, model, given), qs) for model, qs in plan.asks.items() if qs]
    else:
        asked = [(fitted, questions_of(fitted, estimands))]
    tables = []
    for each, questions in asked:
        found = model_answers(each, questions)
        undecided = (
            limit_cautions(found.estimates, "Raise min_ess.") if len(found.estimates) else []
        )
        warn([*fit_cautions(each), *found.findings, *cautions_of(borderline=undecided)], fitted.id)
        tables.append(found.estimates)
    return tables


def _fits(fits: Sequence[Any], function: str) -> list[Fit]:
    if not fits:
        raise InputError(f"mnarflow.{function} needs a fit. Pass what mnarflow.fit returned.")
    return list(map(Fit.of, fits))


def parameter_table(*fits: Any) -> pd.DataFrame:
    """The rows of `parameters.csv`."""
    return pd.concat(map(parameters_table, _fits(fits, "parameter_table")), ignore_index=True)


def scores(*fits: Any, **dic_o: Any) -> pd.DataFrame:
    """The rows of `scores.csv`, ranked where that is valid. `dic_o` is as in the config."""
    dic_o = validated_section("scores", {"dic_o": dic_o})["dic_o"]
    settings, loaded = ScoreSpec(**whole_numbers(dic_o)), _fits(fits, "scores")
    if len({each.id for each in loaded}) < len(loaded):
        raise InputError(
            "Two of the fits have the same id. Give each its own `name` in mnarflow.fit."
        )
    with threadpool_limits(1):
        tables = [score_fit(each, integrate(each, settings), settings).scores for each in loaded]
    for each, table in zip(loaded, tables, strict=True):
        warn(cautions_of(scores=[f"{each.id}: {text}" for text in score_cautions(table)]))
    return rank_models(pd.concat(tables), {each.id: each.attrs for each in loaded})


def simulate(
    study: str | Path | Mapping[str, Any], scenario: str | None = None, replicate: int = 1
) -> pd.DataFrame:
    """One simulated trial in long form. `y_full` is the outcome before any went missing.

    Each intercurrent event has a column with the first visit that it affects.
    """
    from mnarflow.simulation.study_file import load_study
    from mnarflow.simulation.trial import simulate_trial

    loaded = load_study(study)
    trial = simulate_trial(loaded.scenario(scenario), replicate)
    table = long_table(replace(trial.panel, outcome_name="y"))
    if trial.panel.measurements is not None:
        return table
    table["y_full"] = trial.full.y.ravel()
    labels = np.array([*trial.panel.visits, None])
    for name, event in trial.panel.events.items():
        table[name] = np.repeat(labels[event.visit], len(trial.panel.visits))
        if (event.reason != "").any():
            table[f"{name}_reason"] = np.repeat(event.reason, len(trial.panel.visits))
    return table


def load(path: str | Path) -> Any:
    """A `posterior.nc`, checked for damage, and with its subjects if their file is beside it."""
    stored = read_fit(Path(path))
    is_joined = stored.has_subject_data and LINK in stored.attrs
    return (standing_alone(stored) if is_joined else stored).to_inference_data()


def save(fit: Any, path: str | Path) -> None:
    """Write a fit as a posterior, which has nothing by subject, and a file of its subjects.

    That is `subjects.nc` beside a `posterior.nc`, and `a.subjects.nc` beside `a.nc`.
    """
    with threadpool_limits(1):
        write_fit(sendable.made_sendable(Fit.of(fit)), Path(path))
