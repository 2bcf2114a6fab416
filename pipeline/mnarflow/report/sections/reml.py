"""The section on REML fits."""

from mnarflow.report.document import Block, Section, TableBlock, Text
from mnarflow.report.sections.by_visit import leading, visit_tables
from mnarflow.report.sentences.titles import analysis_title
from mnarflow.report.words import arm_name, column, fixed
from mnarflow.results.analyses import RemlAnalysis
from mnarflow.results.results import Results


def reml_section(results: Results) -> Section:
    fits = [_fit(results, reml) for reml in results.reml]
    return Section("Mixed models fitted by REML", fits, "reml")


def _fit(results: Results, reml: RemlAnalysis) -> Section:
    blocks: list[Block] = [Text(" ".join(reml.notes))]
    if reml.name not in leading(results):
        blocks += visit_tables(results, reml.name, reml.table, analysis_title(results, reml.name))
    blocks.append(_tried(reml))
    for arm, entries in reml.covariance.groupby("arm", sort=False):
        visits = list(entries["visit"].unique())
        rows = [
            [visit, *entry["shown"]]
            for visit, entry in entries.assign(shown=column(entries["covariance"])).groupby(
                "visit", sort=False
            )
        ]
        caption = f"Residual covariance{f' on {arm_name(str(arm))}' if arm else ''}"
        blocks.append(TableBlock(caption, ["Visit", *visits], rows))
    return Section(
        f"{analysis_title(results, reml.name)} ({reml.name})", blocks, f"analysis-{reml.name}"
    )


def _tried(reml: RemlAnalysis) -> TableBlock:
    rows = [
        [
            r.covariance,
            "used" if r.used else f"failed: {r.reason}",
            *map(fixed, (r.minus_2_log_likelihood, r.aic, r.bic)),
        ]
        for r in reml.fits.itertuples()
    ]
    header = ["Covariance", "Result", "−2 REML log likelihood", "AIC", "BIC"]
    return TableBlock("The covariances that were tried", header, rows, labels=2)
