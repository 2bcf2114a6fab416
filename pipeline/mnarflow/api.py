"""mnarflow from Python: data frames in, ArviZ objects and data frames out. No workflow is run."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from mnarflow.errors import InputError, located, suggestion
from mnarflow.estimands.tables import effects_table, parameters_table
from mnarflow.fitting.rounds import fit_model
from mnarflow.imputation import complete
from mnarflow.io.analyses import analysis_spec
from mnarflow.io.clean import clean
from mnarflow.io.config import config_from_mapping
from mnarflow.io.data_spec import DataSpec
from mnarflow.io.netcdf import read_fit, write_fit
from mnarflow.io.readers import with_settings
from mnarflow.io.schema import validate
from mnarflow.io.table import table_of
from mnarflow.io.yaml_file import plain
from mnarflow.posterior import Fit
from mnarflow.sampler.job import Job
from mnarflow.scoring.dic_o import integrate
from mnarflow.scoring.ranking import rank_models
from mnarflow.scoring.score import log_likelihood_group, score_fit
from mnarflow.sensitivity.result import Analysis, sensitivity_table
from mnarflow.sensitivity.run import run_analysis
from mnarflow.spec import OutcomeSpec, SamplerSpec, ScoreSpec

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
    cleaned = clean(main, extra, config.data, config.models)
    with threadpool_limits(1):
        own = fit_model(Job.of(cleaned.panel, config.models[0], config.sampler))
        own = own.changed(log_likelihood=log_likelihood_group(own, integrate(own, ScoreSpec())))
    _warn([*cleaned.warnings, *own.listed("warnings")])
    return own.to_inference_data()


def _sections(settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    owners = dict.fromkeys(_MISSINGNESS_KEYS, "missingness")
    for section, spec in (("data", DataSpec), ("outcome", OutcomeSpec), ("sampler", SamplerSpec)):
        owners |= {own.name: section for own in fields(spec) if own.name not in ("file", "dataset")}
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
    return pd.concat([effects_table(Fit.of(own)) for own in fits], ignore_index=True)


def parameter_table(*fits: Any) -> pd.DataFrame:
    """The rows of `parameters.csv`."""
    return pd.concat([parameters_table(Fit.of(own)) for own in fits], ignore_index=True)


def scores(*fits: Any, **dic_o: Any) -> pd.DataFrame:
    """The rows of `scores.csv`, ranked where that is valid. `dic_o` is as in the config."""
    _validate("scores", {"dic_o": dic_o})
    settings, own = ScoreSpec(**dic_o), list(map(Fit.of, fits))
    if len({each.id for each in own}) < len(own):
        raise InputError(
            "Two of the fits have the same id. Give each its own `name` in mnarflow.fit."
        )
    with threadpool_limits(1):
        tables = [score_fit(each, integrate(each, settings), settings).scores for each in own]
    return rank_models(pd.concat(tables), {each.id: each.attrs for each in own})


def sensitivity_analysis(fit: Any, method: str, **settings: Any) -> pd.DataFrame:
    """The rows of `sensitivity.csv` for one analysis. `events` may be a data frame."""
    return sensitivity_table([_analysis(fit, method, settings)])


def tipping_points(fit: Any, method: str = "delta", **settings: Any) -> pd.DataFrame:
    """The rows of `tipping.csv`, for the method `delta` or `pattern_mixture`."""
    analysis = _analysis(fit, method, settings)
    return analysis.labelled(analysis.tipping)


def _analysis(fit: Any, method: str, settings: dict[str, Any]) -> Analysis:
    own, events = Fit.of(fit), settings.pop("events", None)
    entry = _validate("sensitivity", {"analysis": {"model": own.id, "method": method, **settings}})[
        "analysis"
    ]
    if events is not None:
        entry["events"] = events
    with located("mnarflow.sensitivity_analysis"), threadpool_limits(1):
        return run_analysis(own, analysis_spec(method, entry, own.model, DataSpec(), Path()))


def impute(fit: Any, m: int = 20, partial: bool = False) -> complete.Imputed:
    """Completed `data` in the long form that mice reads, and their `pooled` analysis."""
    own = Fit.of(fit)
    _validate("imputation", {"model": own.id, "m": m, "partial": partial})
    return complete.impute(own, m, partial)


def simulate(
    study: str | Path | Mapping[str, Any], scenario: str | None = None, replicate: int = 1
) -> pd.DataFrame:
    """One simulated trial in long form. `y_full` is the outcome before any went missing."""
    from mnarflow.io.study_file import load_study
    from mnarflow.simulation.trial import simulate_trial

    loaded = load_study(study)
    trial = simulate_trial(loaded.scenario(scenario), replicate)
    return complete.long_table(replace(trial.panel, outcome_name="y")).assign(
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
    validate(mapping, "config.schema.yaml", "mnarflow")
    return dict(mapping[section])
