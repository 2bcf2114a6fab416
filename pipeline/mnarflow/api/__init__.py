"""mnarflow from Python: data frames in, ArviZ objects and data frames out. No workflow is run."""

from mnarflow.api.fits import effects, estimates, fit, load, parameter_table, save, scores, simulate
from mnarflow.api.mmrm import reml
from mnarflow.api.papers import log_ratios, plug_in_skewness, sensitivity_tables
from mnarflow.api.reports import describe, make_report, plots
from mnarflow.api.sensitivity import (
    analyse,
    complete,
    draws,
    impute,
    pool,
    sensitivity_analysis,
    tipping_points,
)
from mnarflow.api.whole_plan import run_plan

__all__ = [
    "analyse",
    "complete",
    "describe",
    "draws",
    "effects",
    "estimates",
    "fit",
    "impute",
    "load",
    "log_ratios",
    "make_report",
    "parameter_table",
    "plots",
    "plug_in_skewness",
    "pool",
    "reml",
    "run_plan",
    "save",
    "scores",
    "sensitivity_analysis",
    "sensitivity_tables",
    "simulate",
    "tipping_points",
]
