"""Bayesian analysis of longitudinal trials with data missing not at random."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mnarflow.core.errors import InputError
from mnarflow.core.package import __version__, snakefile

if TYPE_CHECKING:
    from mnarflow.api import *  # noqa: F403

__all__ = [  # noqa: F405
    "InputError",
    "__version__",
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
    "snakefile",
    "tipping_points",
]


def __getattr__(name: str) -> Any:
    """The functions load on first use, so that the command starts quickly."""
    if name in __all__:
        return getattr(import_module("mnarflow.api"), name)
    raise AttributeError(f"module 'mnarflow' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
