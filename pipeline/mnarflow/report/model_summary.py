"""What the tables and the report need of one fit, without its draws."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from mnarflow.estimands.contrasts import NO_EFFECT
from mnarflow.estimands.tables import effects_table, parameters_table
from mnarflow.imputation.complete import dropout_means
from mnarflow.posterior import Described, Fit
from mnarflow.report.document import Figure
from mnarflow.report.model_figures import model_figures
from mnarflow.scoring.checks import predictive_checks, skew_warning
from mnarflow.scoring.dic_o import Integration
from mnarflow.scoring.predictive import PARETO_LIMIT
from mnarflow.scoring.score import score_fit
from mnarflow.spec import ScoreSpec

_LISTED_PARETO_K = PARETO_LIMIT - 0.2
_SUBJECTS_LISTED_WHOLE = 20_000


@dataclass(frozen=True, eq=False)
class ModelSummary(Described):
    chains: int
    draws: int
    measure: str
    tables: Mapping[str, pd.DataFrame]
    warnings: Sequence[str]
    figures: Sequence[Figure]


def summarise_model(fit: Fit, integration: Integration | None, settings: ScoreSpec) -> ModelSummary:
    """A fit without subject data has no `integration`, and brings its scores with it."""
    tables = {"effects": effects_table(fit), "parameters": parameters_table(fit)}
    warnings = fit.listed("warnings")
    if integration is not None:
        scored = score_fit(fit, integration, settings)
        subjects = scored.subjects
        if len(fit.panel.subjects) > _SUBJECTS_LISTED_WHOLE:
            subjects = subjects[subjects["pareto_k"] > _LISTED_PARETO_K]
        tables["scores"], tables["checks"] = scored.scores, predictive_checks(fit)
        tables["pareto_k"] = subjects.assign(converged=fit.converged)
        tables["adequacy"] = integration.adequacy.assign(converged=fit.converged)
        if fit.model.is_mnar:
            tables["dropout_means"] = dropout_means(fit)
        warnings += filter(None, [skew_warning(fit)])
    elif "scores" in fit.attrs:
        stored = pd.read_json(io.StringIO(fit.attrs["scores"]), orient="table")
        tables["scores"] = stored.assign(model=fit.id)
    measure = next((name for name in NO_EFFECT if name in fit.posterior), "mean")
    figures = model_figures(fit, measure, tables["parameters"], tables.get("checks"))
    sizes = fit.posterior.sizes
    return ModelSummary(
        fit.attrs, sizes["chain"], sizes["draw"], measure, tables, warnings, figures
    )
