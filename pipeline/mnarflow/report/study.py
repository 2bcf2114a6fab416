"""The report of a simulation study."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from mnarflow.core.package import __version__
from mnarflow.core.phrases import counted, listing
from mnarflow.report.document import Block, Bullets, Document, Section, TableBlock, Text
from mnarflow.report.figures.study import (
    calibration_figures,
    drift_figures,
    performance_figures,
    selection_figures,
)
from mnarflow.report.sentences.power import power_sentences
from mnarflow.report.words import fixed, number
from mnarflow.results.study import StudyResults, quantity_names

_MAIN_SCORES = (
    "dic_o/population",
    "dic_o/subject",
    "loo/psis",
    "dic_c/link_mean",
    "dic_8/partial",
    "lpml/rao_blackwell",
)
_MEASURES = {
    "bias": "Bias",
    "empirical_sd": "Empirical SD",
    "posterior_sd": "Mean SD or SE",
    "rmse": "RMSE",
    "coverage": "Coverage",
    "power": "Power",
}


def study_sentences(study: StudyResults) -> tuple[list[str], list[str]]:
    """What was run, and reasons for caution."""
    if "convergence" not in study.tables:
        return ["No replicate finished."], []
    fits, doubts = study.tables["convergence"], []
    answer = [
        f"The study ran {counted(int(fits['replicates'].sum()), 'fit')} in "
        f"{counted(len(study.sizes), 'scenario')}."
    ]
    if count := int(fits["not_converged"].sum()):
        doubts.append(
            f"{counted(count, 'fit')} did not converge. They are included, and counted in each "
            "table."
        )
    if count := int(fits["failed"].sum()):
        doubts.append(
            f"{counted(count, 'fit')} could not be made. The first error: "
            f"{max(fits['first_error'], key=bool)}"
        )
    if "calibration" in study.tables:
        failing = study.tables["calibration"].query("not passes")
        names = listing(failing["scenario"] + " " + failing["quantity"])
        answer.append(
            f"Calibration fails for {names}."
            if names
            else f"Calibration passes for all {len(study.tables['calibration'])} quantities."
        )
    else:
        answer += power_sentences(study)
    if "power" in study.tables and (count := int(study.tables["power"]["unanswered"].sum())):
        doubts.append(
            f"{counted(count, 'test')} of a hypothesis had no result from its primary analysis. "
            "Each counts as a failure."
        )
    if "performance" in study.tables and (
        unknown := set(study.shown) - set(quantity_names(study.tables["performance"]))
    ):
        doubts.append(f"`show` names quantities that no model has: {listing(sorted(unknown))}.")
    return answer, doubts


def study_report(study: StudyResults, failures: Sequence[str]) -> Document:
    answer, doubts = study_sentences(study)
    opening: list[Block] = [
        *(Text(text, "lead") for text in answer),
        Bullets([*failures, *doubts], "Reasons for caution", "warning"),
    ]
    opening.append(
        Text("Brackets hold Monte Carlo errors (Morris, White and Crowther 2019).", "note")
    )
    makers = {
        "power": _power,
        "published": _published,
        "calibration": _calibration,
        "performance": _performance,
        "selection": _selection,
        "convergence": _convergence,
    }
    sections = [make(study) for name, make in makers.items() if name in study.tables]
    return Document(
        study.title, f"mnarflow {__version__}", [Section("Summary", opening, "summary"), *sections]
    )


def _with_error(row: Any, name: str) -> str:
    value, error = getattr(row, name), getattr(row, f"{name}_mcse")
    return "–" if pd.isna(value) else f"{number(value, error)} ({number(error, error)})"


def _power(study: StudyResults) -> Section:
    rows = [
        [
            r.scenario,
            r.hypothesis,
            "no" if r.is_false else "yes",
            f"{sum(study.sizes[r.scenario].values()):,}",
            str(r.replicates),
            _with_error(r, "power"),
        ]
        for r in study.tables["power"].itertuples()
    ]
    header = ["Scenario", "Hypothesis", "True benefit", "Subjects", "Replicates", "Succeeded"]
    note = (
        "Each is tested by its estimand's primary analysis, and by the plan's graph if it has one."
    )
    table = TableBlock(
        "The share of trials in which each hypothesis succeeds", header, rows, 3, note
    )
    return Section("The plan's hypotheses", [table], "power")


def _performance(study: StudyResults) -> Section:
    table, blocks = study.performance, list[Block]()
    for k, quantity in enumerate(study.quantities, 1):
        of_quantity = table[table["quantity"] == quantity]
        rows = [
            [
                r.scenario,
                r.model,
                str(r.replicates),
                str(r.not_converged),
                number(r.true),
                *(_with_error(r, name) for name in _MEASURES),
            ]
            for r in of_quantity.itertuples()
        ]
        header = [
            "Scenario",
            "Analysis",
            "Replicates",
            "Not converged",
            "True",
            *_MEASURES.values(),
        ]
        note = (
            "Coverage is that of the 95% interval. Power is the share of intervals that show a "
            "benefit or, with no `better`, an effect in the true direction. An estimand has its "
            "own level, margin and multiplicity, and any graph of hypotheses is not applied here."
        )
        blocks += [
            *performance_figures(k, quantity, of_quantity),
            TableBlock(quantity, header, rows, 2, note),
        ]
    return Section("Bias, coverage and power", blocks, "performance")


def _selection(study: StudyResults) -> Section:
    table = study.tables["selection"].assign(
        name=lambda scored: scored["score"] + "/" + scored["variant"]
    )
    table = table[table["name"].isin(_MAIN_SCORES)].sort_values(["scenario", "name"], kind="stable")
    rows = [
        [
            r.scenario,
            r.name,
            f"{r.model} (true)" if r.is_true else r.model,
            str(r.not_converged),
            *(_with_error(r, name) for name in ("value", "pd", "picked")),
        ]
        for r in table.itertuples()
    ]
    note = "A model is picked when it ranks first among those that the score may compare it with."
    blocks: list[Block] = [
        *selection_figures(table),
        TableBlock(
            "Scores",
            ["Scenario", "Score", "Model", "Not converged", "Mean", "pD", "Picked"],
            rows,
            3,
            note,
        ),
    ]
    return Section(
        "Which model each score picks",
        [*blocks, *drift_figures(study.tables.get("adequacy"))],
        "selection",
    )


def _convergence(study: StudyResults) -> Section:
    rows = [
        [
            r.scenario,
            r.model,
            str(r.replicates),
            str(r.not_converged),
            str(r.failed),
            *(_with_error(r, name) for name in ("missing_cells", "dropouts", "skew_warning")),
        ]
        for r in study.tables["convergence"].itertuples()
    ]
    header = [
        "Scenario",
        "Analysis",
        "Replicates",
        "Not converged",
        "Failed",
        "Cells missing",
        "Dropouts",
        "Warned of skew",
    ]
    return Section(
        "The replicates",
        [TableBlock("Convergence and missing shares", header, rows, 2)],
        "replicates",
    )


def _calibration(study: StudyResults) -> Section:
    rows = [
        [
            r.scenario,
            r.quantity,
            "yes" if r.passes else "NO",
            str(r.replicates),
            str(r.not_converged),
            fixed(r.p_value, 4),
        ]
        for r in study.tables["calibration"].itertuples()
    ]
    note = (
        "The test of Säilynoja, Bürkner and Vehtari (2022), at 5% over all these quantities "
        "together."
    )
    table = TableBlock(
        "Are the ranks uniform?",
        ["Scenario", "Quantity", "Passes", "Replicates", "Not converged", "p"],
        rows,
        3,
        note,
    )
    return Section(
        "Calibration",
        [*calibration_figures(study), table],
        "calibration",
    )


def _published(study: StudyResults) -> Section:
    table = study.tables["published"].reindex(
        columns=[
            "scenario",
            "model",
            "quantity",
            "statistic",
            "published",
            "ours",
            "mcse",
            "z",
            "percentile",
        ]
    )
    rows = [
        [
            r.scenario,
            r.model,
            r.quantity,
            r.statistic,
            f"{r.published:g}",
            f"{number(r.ours, r.mcse)} ({number(r.mcse, r.mcse)})",
            fixed(r.z),
            fixed(r.percentile, 0),
        ]
        for r in table.itertuples()
    ]
    note = (
        "z is the difference over both studies' Monte Carlo error. A figure from one data set has "
        "its percentile among our replicates."
    )
    header = ["Scenario", "Model", "Quantity", "Statistic", "Published", "Ours", "z", "Percentile"]
    return Section(
        "Beside the published figures",
        [TableBlock("Published figures", header, rows, 4, note)],
        "published",
    )
