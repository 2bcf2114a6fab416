"""The further tables that the source papers print."""

from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from mnarflow.analysis.fits.cautions import fit_cautions
from mnarflow.analysis.fits.log_ratios import log_ratios_table
from mnarflow.api.arguments import timed, validated_section, warn
from mnarflow.api.fits import _fits
from mnarflow.api.sensitivity import analysed, source_of
from mnarflow.config.spec import ScoreSpec
from mnarflow.core.errors import InputError
from mnarflow.results.estimates import sensitivity_table
from mnarflow.results.results import Results
from mnarflow.results.tables import OF_ANALYSES
from mnarflow.scoring.score import conditional_scores
from mnarflow.scoring.skewness import skewness_table


def log_ratios(*fits: Any) -> pd.DataFrame:
    """Each log rate ratio or log odds ratio, with its HPD interval: `log_ratios.csv`."""
    loaded = _fits(fits, "log_ratios")
    tables = list(map(log_ratios_table, loaded))
    for fitted, table in zip(loaded, tables, strict=True):
        if table.empty:
            raise InputError(
                f"mnarflow.log_ratios: {fitted.id} has no ratio, which needs two arms and a count "
                "or binary outcome. Use mnarflow.effects."
            )
        warn(fit_cautions(fitted))
    return pd.concat(map(timed, tables, loaded), ignore_index=True)


def plug_in_skewness(*fits: Any, draws: int | None = None) -> pd.DataFrame:
    """The rows of `skewness.csv`. `draws` is as under `scores.dic_o`."""
    written = {} if draws is None else {"draws": draws}
    settings = ScoreSpec(**validated_section("scores", {"dic_o": written})["dic_o"])
    with threadpool_limits(1):
        tables = [
            skewness_table(fitted, conditional_scores(fitted, settings).skewness)
            for fitted in _fits(fits, "plug_in_skewness")
        ]
    return pd.concat(tables, ignore_index=True)


def sensitivity_tables(
    fit: Any, method: str, *, columns: pd.DataFrame | None = None, **settings: Any
) -> dict[str, pd.DataFrame]:
    """One analysis's tables, by the names of their files, such as `refit_parameters`."""
    source = source_of(fit)
    (analysis,) = analysed(source, method, settings, None, columns)
    warn(analysis.findings, method)
    results = Results([], analyses=[analysis])
    further = {
        name: rows for name, table in OF_ANALYSES.items() if len(rows := table.rows(results))
    }
    tables = {"sensitivity": sensitivity_table([analysis])} | further
    return {name: timed(table, source) for name, table in tables.items()}
