"""The report of a simulation study."""

from collections.abc import Mapping, Sequence

import pandas as pd

from mnarflow.core.package import __version__
from mnarflow.core.phrases import counted, listing
from mnarflow.report.document import Block, Bullets, Document, Section, Text
from mnarflow.report.figures.study import (
    calibration_figure,
    drift_figure,
    performance_figures,
    selection_figures,
)
from mnarflow.report.sentences.power import power_sentences
from mnarflow.report.tables import Columns, counts, numbers, table_of
from mnarflow.report.words import number
from mnarflow.results.studies.study import StudyResults, quantity_names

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
        Text("Brackets hold Monte Carlo errors (Morris, White and Crowther 2019).", "note"),
    ]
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


def _with_error(value: float, error: float) -> str:
    return f"{number(value, error)} ({number(error, error)})"


def _measured(rows: pd.DataFrame, headers: Mapping[str, str]) -> Columns:
    """A column for each measure that has a header, with its Monte Carlo errors."""
    columns: Columns = {}
    for name, header in headers.items():
        pairs = zip(rows[name], rows[f"{name}_mcse"], strict=True)
        columns[header] = ["–" if pd.isna(value) else _with_error(value, e) for value, e in pairs]
    return columns


def _replicates(rows: pd.DataFrame) -> Columns:
    return {
        "Replicates": map(str, rows["replicates"]),
        "Not converged": map(str, rows["not_converged"]),
    }


def _power(study: StudyResults) -> Section:
    rows = study.tables["power"]
    columns: Columns = {
        "Scenario": rows["scenario"],
        "Hypothesis": rows["hypothesis"],
        "True benefit": ["no" if is_false else "yes" for is_false in rows["is_false"]],
        "Subjects": counts(sum(study.sizes[name].values()) for name in rows["scenario"]),
        "Replicates": map(str, rows["replicates"]),
        **_measured(rows, {"power": "Succeeded"}),
    }
    note = (
        "Each is tested by its estimand's primary analysis, and by the plan's graph if it has one."
    )
    table = table_of("The share of trials in which each hypothesis succeeds", columns, 3, note)
    return Section("The plan's hypotheses", [table], "power")


def _performance(study: StudyResults) -> Section:
    note = (
        "Coverage is that of the 95% interval. Power is the share of intervals that show a "
        "benefit or, with no `better`, an effect in the true direction. An estimand has its "
        "own level, margin and multiplicity, and any graph of hypotheses is not applied here."
    )
    blocks: list[Block] = []
    for k, quantity in enumerate(study.quantities, 1):
        rows = study.performance[study.performance["quantity"] == quantity]
        columns: Columns = {
            "Scenario": rows["scenario"],
            "Analysis": rows["model"],
            **_replicates(rows),
            "True": map(number, rows["true"]),
            **_measured(rows, _MEASURES),
        }
        blocks += [*performance_figures(k, quantity, rows), table_of(quantity, columns, 2, note)]
    return Section("Bias, coverage and power", blocks, "performance")


def _selection(study: StudyResults) -> Section:
    rows = study.tables["selection"]
    rows = rows.assign(name=rows["score"] + "/" + rows["variant"])
    rows = rows[rows["name"].isin(_MAIN_SCORES)].sort_values(["scenario", "name"], kind="stable")
    columns: Columns = {
        "Scenario": rows["scenario"],
        "Score": rows["name"],
        "Model": [f"{r.model} (true)" if r.is_true else r.model for r in rows.itertuples()],
        "Not converged": map(str, rows["not_converged"]),
        **_measured(rows, {"value": "Mean", "pd": "pD", "picked": "Picked"}),
    }
    note = "A model is picked when it ranks first among those that the score may compare it with."
    blocks: list[Block] = [*selection_figures(rows), table_of("Scores", columns, 3, note)]
    if "adequacy" in study.tables:
        blocks.append(drift_figure(study.tables["adequacy"]))
    return Section("Which model each score picks", blocks, "selection")


def _convergence(study: StudyResults) -> Section:
    rows = study.tables["convergence"]
    columns: Columns = {
        "Scenario": rows["scenario"],
        "Analysis": rows["model"],
        **_replicates(rows),
        "Failed": map(str, rows["failed"]),
        **_measured(rows, {"missing_cells": "Cells missing", "dropouts": "Dropouts"}),
        **_measured(rows, {"skew_warning": "Warned of skew"}),
    }
    table = table_of("Convergence and missing shares", columns, 2)
    return Section("The replicates", [table], "replicates")


def _calibration(study: StudyResults) -> Section:
    rows = study.tables["calibration"]
    columns: Columns = {
        "Scenario": rows["scenario"],
        "Quantity": rows["quantity"],
        "Passes": ["yes" if passes else "NO" for passes in rows["passes"]],
        **_replicates(rows),
        "p": numbers(rows["p_value"], 4),
    }
    note = (
        "The test of Säilynoja, Bürkner and Vehtari (2022), at 5% over all these quantities "
        "together."
    )
    table = table_of("Are the ranks uniform?", columns, 3, note)
    return Section("Calibration", [calibration_figure(study), table], "calibration")


def _published(study: StudyResults) -> Section:
    labels = ["scenario", "model", "quantity", "statistic"]
    figures = ["published", "ours", "mcse", "z", "percentile"]
    rows = study.tables["published"].reindex(columns=labels + figures)
    columns: Columns = {
        **{label.capitalize(): rows[label] for label in labels},
        "Published": [f"{value:g}" for value in rows["published"]],
        "Ours": map(_with_error, rows["ours"], rows["mcse"]),
        "z": numbers(rows["z"]),
        "Percentile": numbers(rows["percentile"], 0),
    }
    note = (
        "z is the difference over both studies' Monte Carlo error. A figure from one data set has "
        "its percentile among our replicates."
    )
    table = table_of("Published figures", columns, 4, note)
    return Section("Beside the published figures", [table], "published")
