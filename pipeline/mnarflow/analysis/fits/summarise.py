"""Score one fit, and reduce it to what the tables and the report need."""

import math

import numpy as np
import pandas as pd

from mnarflow.analysis.fits.cautions import fitting_cautions
from mnarflow.analysis.fits.implied_delta import dropout_means, implies_delta
from mnarflow.analysis.fits.log_ratios import log_ratios_table
from mnarflow.analysis.fits.posterior_tables import (
    effect_draws,
    parameters_table,
    posterior_effects,
)
from mnarflow.analysis.fits.sendable import recorded_scores
from mnarflow.config.spec import ScoreSpec
from mnarflow.core.findings import cautions_of
from mnarflow.core.measures import Measure
from mnarflow.inference.posterior import Fit
from mnarflow.model.parameters import Parameter
from mnarflow.results.model_summary import ModelSummary
from mnarflow.scoring.checks import check_cautions, predictive_checks
from mnarflow.scoring.dic_o import Integration
from mnarflow.scoring.joint_models import fitted_survival
from mnarflow.scoring.predictive import PARETO_LIMIT
from mnarflow.scoring.score import score_fit

_LISTED_PARETO_K = PARETO_LIMIT - 0.2
_SUBJECTS_LISTED_WHOLE = 20_000
_TRACES, _TRACE_POINTS, _MOST_TERMS = 3, 150, 9


def summarise_model(fit: Fit, integration: Integration | None, settings: ScoreSpec) -> ModelSummary:
    """A fit without subject data has no `integration`, and brings its scores and cautions."""
    tables = {"effects": posterior_effects(fit), "parameters": parameters_table(fit)}
    tables["log_ratios"] = log_ratios_table(fit)
    attrs, findings = dict(fit.attrs), fitting_cautions(fit)
    if integration is not None:
        scored = score_fit(fit, integration, settings)
        subjects = scored.subjects
        if len(fit.panel.subjects) > _SUBJECTS_LISTED_WHOLE:
            subjects = subjects[subjects["pareto_k"] > _LISTED_PARETO_K]
        tables["scores"], tables["checks"] = scored.scores, predictive_checks(fit)
        tables["skewness"] = scored.skewness
        tables["pareto_k"] = subjects.assign(converged=fit.converged)
        tables["adequacy"] = integration.adequacy.assign(converged=fit.converged)
        attrs["is_mnar"] = int(fit.model.is_mnar)
        if fit.spec.missingness.hazard is not None:
            tables["fitted_survival"] = fitted_survival(fit)
        if implies_delta(fit.model):
            tables["dropout_means"] = dropout_means(fit)
        findings += cautions_of(checks=check_cautions(fit, tables["checks"]))
        reads_current_value = fit.model.reads_current_value
    else:
        if (scores := recorded_scores(fit)) is not None:
            tables["scores"] = scores
        findings += cautions_of(checks=fit.recorded("check_cautions"))
        reads_current_value = bool(int(fit.attrs.get("reads_current_value", fit.is_mnar)))
    measure = fit.scale.contrasts[0] if fit.posterior.sizes["arm"] > 1 else fit.scale.mean
    terms = _mnar_terms(fit)
    sizes = fit.posterior.sizes
    return ModelSummary(
        attrs,
        sizes["chain"],
        sizes["draw"],
        measure.name,
        reads_current_value,
        tables,
        findings,
        _traces(fit, measure, terms[:1], tables["parameters"]),
        {f"{term.part}: {term.name}": _histogram(fit, term) for term in terms},
        {f"{term.part}: {term.name}": _prior_density(fit, term) for term in terms},
    )


def _mnar_terms(fit: Fit) -> list[Parameter]:
    if not fit.has_subject_data:
        return []
    terms = (fit.model.parameters.all[at] for at in fit.model.missingness.mnar_positions)
    return [term for term in terms if not term.is_fixed][:_MOST_TERMS]


def _traces(
    fit: Fit, measure: Measure, terms: list[Parameter], parameters: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """Of the effect, and then of these `terms` and the parameters that mix worst."""
    effect = [each.draws for each in effect_draws(fit) if each.measure is measure][-1]
    slowest = parameters.dropna(subset="ess").sort_values("ess")[["part", "name"]].to_numpy()
    keys = dict.fromkeys([*((term.part, term.name) for term in terms), *map(tuple, slowest)])
    shown = [key for key in keys if key in fit.named][: _TRACES - 1]
    draws = {f"{measure.words}, last visit": effect} | {": ".join(k): fit.named[k] for k in shown}
    kept = np.arange(0, effect.shape[1], math.ceil(effect.shape[1] / _TRACE_POINTS))
    return {
        title: pd.DataFrame(chains.T[kept]).assign(draw=kept) for title, chains in draws.items()
    }


def _histogram(fit: Fit, term: Parameter) -> pd.DataFrame:
    density, edges = np.histogram(fit.named[term.part, term.name], 40, density=True)
    return pd.DataFrame({"x": edges, "density": [*density, 0.0]})


def _prior_density(fit: Fit, term: Parameter) -> pd.DataFrame:
    """Over the draws, and as much of the prior's middle 90% as leaves them visible."""
    if (law := term.prior.distribution()) is None:
        return pd.DataFrame()
    draws, ends = fit.named[term.part, term.name], law.cdf(term.bounds)
    middle, reach = law.ppf(ends[0] + np.diff(ends) * [0.05, 0.95]), 4 * np.ptp(draws)
    low, high = np.clip(middle, draws.min() - reach, draws.max() + reach)
    x = np.linspace(min(low, draws.min()), max(high, draws.max()), 80)
    return pd.DataFrame({"x": x, "density": law.pdf(x) / np.diff(ends)})
