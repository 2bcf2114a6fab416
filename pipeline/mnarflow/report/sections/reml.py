"""The section on REML fits."""

import pandas as pd

from mnarflow.report.document import Block, Section, TableBlock, Text
from mnarflow.report.sections.by_visit import leading, visit_tables
from mnarflow.report.sentences.titles import analysis_title
from mnarflow.report.tables import Columns, numbers, table_of
from mnarflow.report.words import arm_name, column
from mnarflow.results.analyses import RemlAnalysis
from mnarflow.results.results import Results


def reml_section(results: Results) -> Section:
    fits = [_fit(results, reml) for reml in results.reml]
    return Section("Mixed models fitted by REML", fits, "reml")


def _fit(results: Results, reml: RemlAnalysis) -> Section:
    blocks: list[Block] = [Text(" ".join(reml.notes))]
    title = analysis_title(results, reml.name)
    if reml.name not in leading(results):
        blocks += visit_tables(results, reml.name, reml.table, title)
    blocks.append(_tried(reml.fits))
    for arm, entries in reml.covariance.groupby("arm", sort=False):
        by_visit = entries.assign(shown=column(entries["covariance"])).groupby("visit", sort=False)
        rows = [[visit, *entry["shown"]] for visit, entry in by_visit]
        caption = f"Residual covariance{f' on {arm_name(str(arm))}' if arm else ''}"
        blocks.append(TableBlock(caption, ["Visit", *entries["visit"].unique()], rows))
    return Section(f"{title} ({reml.name})", blocks, f"analysis-{reml.name}")


def _tried(fits: pd.DataFrame) -> TableBlock:
    columns: Columns = {
        "Covariance": fits["covariance"],
        "Result": ["used" if fit.used else f"failed: {fit.reason}" for fit in fits.itertuples()],
        "−2 REML log likelihood": numbers(fits["minus_2_log_likelihood"]),
        "AIC": numbers(fits["aic"]),
        "BIC": numbers(fits["bic"]),
    }
    return table_of("The covariances that were tried", columns, 2)
