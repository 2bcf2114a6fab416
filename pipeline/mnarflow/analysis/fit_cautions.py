"""All that a reader of one fit must be warned about, for the report, the terminal and Python."""

import pandas as pd

from mnarflow.analysis.cautions import limit_cautions, model_cautions
from mnarflow.inference.posterior import Fit


def fit_cautions(fit: Fit) -> list[str]:
    """The sampler's warnings, and then the model's. An export carries the latter with it."""
    if fit.has_subject_data:
        return [*fit.listed("warnings"), *model_cautions(fit.model)]
    return [*fit.listed("warnings"), *(fit.listed("cautions") if "cautions" in fit.attrs else [])]


def borderline_effects(effects: pd.DataFrame, visit: str) -> list[str]:
    """`effects` are one model's `posterior_effects`."""
    return limit_cautions(effects[effects["visit"] == visit], "Raise sampler.min_ess.")
