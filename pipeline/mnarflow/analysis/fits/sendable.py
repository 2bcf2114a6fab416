"""What a posterior records so that it can be read without its subjects."""

import io
import json
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from mnarflow.analysis.model_cautions import model_cautions
from mnarflow.config.data_spec import DataSpec
from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.config.load import Config
from mnarflow.config.spec import ScoreSpec
from mnarflow.core.phrases import counted, listing
from mnarflow.core.terms import DEATH, POLICY
from mnarflow.data.clean import Cleaned
from mnarflow.data.panel import Panel
from mnarflow.data.tables.identifiers import stated_where
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.assemble import labels
from mnarflow.inference.posterior import Described, Fit
from mnarflow.scoring.checks import check_cautions, predictive_checks
from mnarflow.scoring.dic_o import integrate
from mnarflow.scoring.score import score_fit


def about_the_data(
    config: Config, cleaned: Cleaned, warnings: Sequence[str], estimand: EstimandSpec | None = None
) -> dict[str, str]:
    """The attributes that say whom a fit is of, and what was amiss in their data.

    It is fitted to the values that the `estimand` leaves.
    """
    text = f"{counted(len(cleaned.panel.subjects), 'subject')} from {cleaned.source}"
    if config.data.where:
        text += f", selected by {stated_where(config.data)}"
    if estimand:
        text += values_words(estimand, cleaned.panel, config.data)
    if cleaned.panel.dummy_arms:
        text += ", in random dummy arms"
    if described := config.report.get("population"):
        text = f"{described.rstrip('.')}: {text}"
    return {"population": text, "data_cautions": json.dumps(list(warnings))}


def values_words(estimand: EstimandSpec, panel: Panel, data: DataSpec) -> str:
    """What follows the trial's population, for the part of it that an estimand leaves."""
    text = f", with {stated_where(data, estimand.where)}" if estimand.where else ""
    if panel.set_aside is None:
        return text
    events = [name for name in panel.events if estimand.strategy_for(name) != POLICY]
    after = listing((name for name in events if name != DEATH), 12)
    return f"{text}, without the {counted(panel.set_aside.sum(), 'value')} recorded after {after}"


def bearing_on(job: Job, panel: Panel, warnings: Sequence[str]) -> list[str]:
    """The data's warnings, less those about a covariate that only other models use."""
    others = panel.covariates.keys() - job.panel.covariates.keys()
    return [
        warning
        for warning in warnings
        if not any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", warning) for name in others)
    ]


def about_the_model(job: Job) -> dict[str, Any]:
    return labels(job) | {
        "cautions": json.dumps([each.text for each in model_cautions(job.model)]),
        "reads_current_value": int(job.model.reads_current_value),
    }


def about_the_checks(fit: Fit, checks: pd.DataFrame) -> dict[str, str]:
    return {"check_cautions": json.dumps(check_cautions(fit, checks))}


def about_the_scores(scores: pd.DataFrame) -> dict[str, str]:
    return {"scores": scores.to_json(orient="table", index=False, double_precision=15)}


def recorded_scores(fit: Fit) -> pd.DataFrame | None:
    if "scores" not in fit.attrs:
        return None
    return pd.read_json(io.StringIO(fit.attrs["scores"]), orient="table").assign(model=fit.id)


def population(fit: Described) -> str:
    unknown = (
        f"{counted(int(fit.attrs['subjects']), 'subject')}, from a source that is not recorded"
    )
    return str(fit.attrs.get("population", unknown))


def made_sendable(fit: Fit) -> Fit:
    """With whatever it has yet to record, of all that its subjects can tell."""
    if not fit.has_subject_data:
        return fit
    attrs = about_the_model(fit.job) | {"population": population(fit)}
    if "check_cautions" not in fit.attrs:
        attrs |= about_the_checks(fit, predictive_checks(fit))
    if "scores" not in fit.attrs:
        attrs |= about_the_scores(score_fit(fit, integrate(fit, ScoreSpec()), ScoreSpec()).scores)
    return fit.changed(attrs)
