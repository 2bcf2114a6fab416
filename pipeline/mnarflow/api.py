"""mnarflow from Python: data frames in, ArviZ objects and data frames out. No workflow is run."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mnarflow.analysis import imputation
from mnarflow.analysis.cautions import (
    limit_cautions,
    penalty_cautions,
    refuse_unanswerable,
    start_cautions,
)
from mnarflow.analysis.complete import CompletedSets, assume, complete_by_model
from mnarflow.analysis.draws import ImputingDraws, take_draws
from mnarflow.analysis.estimates import Estimand, estimates_table
from mnarflow.analysis.events import REFERENCE_BASED
from mnarflow.analysis.fit_cautions import borderline_effects, fit_cautions
from mnarflow.analysis.no_variance import refuse_no_variance
from mnarflow.analysis.posterior_tables import effects_table, parameters_table, posterior_effects
from mnarflow.analysis.result import Analysis, sensitivity_table
from mnarflow.analysis.run import run_analysis
from mnarflow.analysis.section import EVENT_KEYS, analysis_spec
from mnarflow.analysis.set_table import analyse_sets, pool_sets
from mnarflow.analysis.settings import TIPPING, AnalysisSpec, check_analysis
from mnarflow.config.data_spec import DataSpec, as_label
from mnarflow.config.load import config_from_mapping
from mnarflow.config.schema import validated
from mnarflow.config.spec import OutcomeSpec, SamplerSpec, ScoreSpec
from mnarflow.config.yaml_file import plain
from mnarflow.core.errors import InputError, located, suggestion
from mnarflow.data.clean import clean
from mnarflow.data.readers import with_settings
from mnarflow.data.table import table_of
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.posterior import Fit
from mnarflow.model.joint import needs_of
from mnarflow.scoring.dic_o import integrate, subject_likelihoods
from mnarflow.scoring.ranking import rank_models
from mnarflow.scoring.score import score_fit, with_log_likelihood
from mnarflow.store.netcdf import read_fit, write_fit

_MISSINGNESS_KEYS = ("dropout", "intermittent", "sequential", "by_visit", "at_visits")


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
    if not isinstance(frame, pd.DataFrame):
        raise InputError("mnarflow.fit takes a pandas data frame. Read the file into one first.")
    sections = _sections(settings)
    lost = {**(missingness or {}), **sections["missingness"]}
    label, _, lost_label = (name or "model").partition("--")
    mapping = {
        "data": sections["data"],
        "outcomes": {label: sections["outcome"]},
        "sampler": sections["sampler"],
    }
    mapping["missingness"] = {lost_label or ("selection" if lost else "ignorable"): lost}
    config = config_from_mapping(mapping, source="mnarflow.fit")
    if len(config.models) > 1:
        raise InputError("mnarflow.fit fits one model. Call it for each point of the grid.")
    main = with_settings(table_of(frame, config.data.name), config.data)
    extra = None if subjects is None else with_settings(table_of(subjects, "subjects"), config.data)
    cleaned = clean(main, extra, config.data, needs_of(config.models))
    job = Job.of(cleaned.panel, config.models[0], config.sampler)
    refuse_unanswerable(job.model)
    refuse_no_variance(job.model.outcome)
    with threadpool_limits(1):
        fitted = fit_model(job)
        fitted = with_log_likelihood(fitted, ScoreSpec(), subject_likelihoods(fitted, ScoreSpec()))
    undecided = borderline_effects(posterior_effects(fitted), fitted.panel.visits[-1])
    _warn([*cleaned.warnings, *fit_cautions(fitted), *undecided])
    return fitted.to_inference_data()


def _sections(settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    owners = dict.fromkeys(_MISSINGNESS_KEYS, "missingness")
    for section, spec in (("data", DataSpec), ("outcome", OutcomeSpec), ("sampler", SamplerSpec)):
        owners |= {
            spec_key.name: section
            for spec_key in fields(spec)
            if spec_key.name not in ("file", "dataset")
        }
    sections: dict[str, dict[str, Any]] = {section: {} for section in owners.values()}
    for key, value in settings.items():
        if key in ("data", "sampler") or (key == "outcome" and isinstance(value, Mapping)):
            sections[key] |= value
        elif key not in owners:
            raise InputError(f"mnarflow.fit: unknown argument '{key}'. {suggestion(key, owners)}")
        elif value is not None:
            sections[owners[key]][key] = value
    return sections


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)


def effects(*fits: Any) -> pd.DataFrame:
    """Arm means and contrasts by visit: the rows of `effects.csv`."""
    loaded = _fits(fits, "effects")
    _warn([caution for fitted in loaded for caution in fit_cautions(fitted)])
    return pd.concat(map(effects_table, loaded), ignore_index=True)


def estimates(*fits: Any, visit: Any = None) -> pd.DataFrame:
    """The models' rows of `estimates.csv`, at this visit or else the last."""
    loaded = _fits(fits, "estimates")
    tables = list(map(posterior_effects, loaded))
    label = tables[0]["visit"].iloc[-1] if visit is None else as_label(visit)
    for fitted, table in zip(loaded, tables, strict=True):
        if label not in (visits := list(table["visit"].unique())):
            raise InputError(
                f"'{label}' is not a visit of {fitted.id}. {suggestion(label, visits)}"
            )
        _warn([*fit_cautions(fitted), *borderline_effects(table, label)])
    return estimates_table(Estimand(label), pd.concat(tables))


def _fits(fits: Sequence[Any], function: str) -> list[Fit]:
    if not fits:
        raise InputError(f"mnarflow.{function} needs a fit. Pass what mnarflow.fit returned.")
    return list(map(Fit.of, fits))


def parameter_table(*fits: Any) -> pd.DataFrame:
    """The rows of `parameters.csv`."""
    return pd.concat(map(parameters_table, _fits(fits, "parameter_table")), ignore_index=True)


def scores(*fits: Any, **dic_o: Any) -> pd.DataFrame:
    """The rows of `scores.csv`, ranked where that is valid. `dic_o` is as in the config."""
    dic_o = _validate("scores", {"dic_o": dic_o})["dic_o"]
    settings, loaded = ScoreSpec(**dic_o), _fits(fits, "scores")
    if len({each.id for each in loaded}) < len(loaded):
        raise InputError(
            "Two of the fits have the same id. Give each its own `name` in mnarflow.fit."
        )
    with threadpool_limits(1):
        tables = [score_fit(each, integrate(each, settings), settings).scores for each in loaded]
    return rank_models(pd.concat(tables), {each.id: each.attrs for each in loaded})


def sensitivity_analysis(fit: Any, method: str, **settings: Any) -> pd.DataFrame:
    """The rows of `sensitivity.csv` for one analysis. `events` may be a data frame."""
    analysis = _analysis(fit, method, settings)
    _warn([*fit_cautions(Fit.of(fit)), *analysis.cautions])
    return sensitivity_table([analysis])


def tipping_points(fit: Any, method: str = "delta", **settings: Any) -> pd.DataFrame:
    """The rows of `tipping.csv`, for the method `delta` or `pattern_mixture`."""
    if method not in TIPPING:
        raise InputError(
            f"mnarflow.tipping_points: '{method}' has no setting to vary, and so no tipping point. "
            f"Use {' or '.join(TIPPING)}, or mnarflow.sensitivity_analysis for its one result."
        )
    panel = Fit.of(fit).panel
    if len(panel.arms) < 2:
        raise InputError(
            "mnarflow.tipping_points: one arm has no effect to tip. Give `arm` to the fit."
        )
    analysis = _analysis(fit, method, settings)
    if not len(analysis.tipping):
        raise InputError("mnarflow.tipping_points: `delta` shifts no arm. Give one a range.")
    _warn([*fit_cautions(Fit.of(fit)), *analysis.cautions])
    return analysis.labelled(analysis.tipping)


def _analysis(fit: Any, method: str, settings: dict[str, Any]) -> Analysis:
    fitted = Fit.of(fit)
    with located("mnarflow.sensitivity_analysis"), threadpool_limits(1):
        analysis = run_analysis(fitted, _analysis_spec(fitted, method, settings))
    if fitted.converged and not analysis.converged:
        _warn(
            ["A fit that this analysis had to make did not converge. Do not rely on its numbers."]
        )
    return analysis


def _analysis_spec(fit: Fit, method: str, settings: dict[str, Any]) -> AnalysisSpec:
    events = settings.pop("events", None)
    written = {"model": fit.id, "method": method, **settings}
    entry = _validate("sensitivity", {"analysis": written})["analysis"]
    if events is not None:
        entry["events"] = events
    return analysis_spec(method, entry, fit.model, DataSpec(), Path())


def draws(fit: Any, count: int | None = None, **events: Any) -> ImputingDraws:
    """Step 1: the draws that impute. The keywords are `events` and the keys that go with it."""
    fitted = Fit.of(fit)
    for key in events.keys() - set(EVENT_KEYS):
        raise InputError(f"mnarflow.draws: unknown argument '{key}'. {suggestion(key, EVENT_KEYS)}")
    with located("mnarflow.draws"), threadpool_limits(1):
        spec = _analysis_spec(fitted, "mar", events | ({} if count is None else {"draws": count}))
        taken = take_draws(fitted, spec.draws, spec.events)
    _warn([*fit_cautions(taken.fit), *(spec.events.cautions if spec.events else ())])
    return taken


@dataclass(frozen=True, eq=False)
class Completed:
    sets: CompletedSets
    converged: bool

    @property
    def data(self) -> pd.DataFrame:
        """The sets in the long form that mice reads. A visit left out after death is empty."""
        y = np.where(self.sets.included, self.sets.y, np.nan)
        return imputation.mice_table(self.sets.outcome.panel, y, self.converged)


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
        if method not in (methods := ("mar", *REFERENCE_BASED)):
            raise InputError(f"'{method}' is not one of its methods. {suggestion(method, methods)}")
        keys = {"accumulate": accumulate, "gaps": gaps} | ({"delta": delta} if delta else {})
        spec = replace(_analysis_spec(draws.fit, "delta", keys), method=method, events=draws.events)
        check_analysis(spec, draws.model)
        if any(len(line) > 1 for line in (spec.delta or {}).values()):
            raise InputError(
                "it takes one delta for each arm. For a grid, use sensitivity_analysis."
            )
        deltas = {draws.fit.panel.arms.index(arm): at[0] for arm, at in (spec.delta or {}).items()}
        sets = assume(complete_by_model(draws), spec)
    _warn(start_cautions(draws.model))
    return Completed(replace(sets, y=sets.shifted(deltas)), draws.fit.converged)


def analyse(completed: Completed) -> pd.DataFrame:
    """Step 3: each set's arm means and contrasts by visit. Ratios are logarithms here."""
    if not isinstance(completed, Completed):
        raise InputError("mnarflow.analyse takes what mnarflow.complete returned.")
    table = analyse_sets(completed.sets)
    _warn(penalty_cautions(table))
    return table


def pool(analysed: pd.DataFrame) -> pd.DataFrame:
    """Step 4: Rubin's rules over the sets."""
    table = pool_sets(analysed)
    last = table[table["visit"] == table["visit"].iloc[-1]]
    _warn(limit_cautions(last, "Take more draws."))
    return table


def impute(fit: Any, m: int = 20, partial: bool = False) -> imputation.Imputed:
    """Completed `data` in the long form that mice reads, and their `pooled` analysis."""
    fitted = Fit.of(fit)
    section = _validate("imputation", {"model": fitted.id, "m": m, "partial": partial})
    imputed = imputation.impute(fitted, int(section["m"]), section["partial"])
    _warn([*fit_cautions(fitted), *penalty_cautions(imputed.pooled)])
    return imputed


def simulate(
    study: str | Path | Mapping[str, Any], scenario: str | None = None, replicate: int = 1
) -> pd.DataFrame:
    """One simulated trial in long form. `y_full` is the outcome before any went missing."""
    from mnarflow.run.study_file import load_study
    from mnarflow.simulation.trial import simulate_trial

    loaded = load_study(study)
    trial = simulate_trial(loaded.scenario(scenario), replicate)
    return imputation.long_table(replace(trial.panel, outcome_name="y")).assign(
        y_full=trial.full.y.ravel()
    )


def load(path: str | Path) -> Any:
    """A `posterior.nc`, checked for damage and for its format version."""
    return read_fit(Path(path)).to_inference_data()


def save(fit: Any, path: str | Path) -> None:
    """Write a fit as a `posterior.nc`. It holds the trial's subject-level data."""
    write_fit(Fit.of(fit), Path(path))


def _validate(section: str, content: Mapping[str, Any]) -> dict[str, Any]:
    mapping = plain({"data": {}, "outcomes": {"any": {"mean": "1"}}, section: content}, "mnarflow")
    return dict(validated(mapping, "config.schema.yaml", "mnarflow")[section])
