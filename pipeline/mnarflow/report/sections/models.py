"""The sections on convergence and on each model."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from mnarflow.core.measures import category_of
from mnarflow.core.phrases import capital
from mnarflow.core.thresholds import MAX_RHAT, NOT_SHOWN
from mnarflow.report.document import Block, Bullets, Section, TableBlock, Text
from mnarflow.report.figures.models import model_figures
from mnarflow.report.tables import (
    Columns,
    chance_column,
    estimates,
    intervals,
    measures,
    numbers,
    table_of,
)
from mnarflow.report.words import (
    arm_title,
    estimate,
    fixed,
    interval_decimals,
    marked,
)
from mnarflow.results.model_summary import ModelSummary
from mnarflow.results.results import Results

CENTRES = (
    "An estimate is the posterior mean, or the median for a ratio or a mean count. HPD is the "
    "shortest interval (of highest posterior density)."
)


MOST_DRAWN = 12
_NOT_DRAWN = (
    f"A report draws the diagnostics of {MOST_DRAWN} models at most. For this one's, run "
    "mnarflow compare on its posterior.nc."
)


def anchor(model: str) -> str:
    return f"model-{model}"


def convergence_section(results: Results) -> Section:
    rows = [
        [
            m.id,
            "yes" if m.converged else "NOT CONVERGED",
            f"{m.chains} × {m.draws:,}",
            fixed(m.attrs["smallest_ess"], 0),
            fixed(m.attrs["largest_rhat"], 3),
        ]
        for m in results.models
    ]
    table = TableBlock(
        "Convergence of the Bayesian models",
        ["Model", "Converged", "Draws", "Smallest ESS", "Largest R-hat"],
        rows,
        labels=2,
        note="Over every parameter and effect. A model has converged when its bulk effective "
        "sample size (ESS) reaches the target, its tail ESS reaches that for each contrast "
        f"and half of it for the rest, and R-hat is under {MAX_RHAT}.",
        links=[anchor(model.id) for model in results.models],
    )
    return Section("Convergence", [table], "convergence")


def models_section(sections: Sequence[Section]) -> Section:
    lead = Text("Each Bayesian model has its equations, estimates, priors and checks here.")
    return Section("Each model", [lead, *sections], "models")


def with_figures(results: Results) -> set[str]:
    """The models whose diagnostics are drawn: the primary, and then those most in doubt."""
    ranked = sorted(
        results.models, key=lambda m: (m is not results.primary, m.converged, not m.cautions)
    )
    return {model.id for model in ranked[:MOST_DRAWN]}


def model_section(
    model: ModelSummary, title: str, visits: Sequence[str], is_drawn: bool
) -> Section:
    name = marked(title, model.converged)
    blocks: list[Block] = [
        Bullets(model.cautions, "Warnings", "warning"),
        Text("\n".join(model.listed("equations")), "code"),
        Bullets(model.listed("notes"), "Notes"),
        effects_block(model.tables["effects"], name),
        *_categories(model.tables["effects"], name),
        parameters_block(model.tables["parameters"], name),
        _priors(model, title),
        *(model_figures(model, visits) if is_drawn else [Text(_NOT_DRAWN, "note")]),
    ]
    if "checks" in model.tables:
        blocks += _checks(model.checks, name)
    return Section(f"{name} ({model.id})", blocks, anchor(model.id), folded=True)


def _checks(checks: pd.DataFrame, name: str) -> list[TableBlock]:
    outside = checks["outside"]
    by_check = outside.groupby(checks["check"], sort=False).agg(["size", "sum"])
    summary = TableBlock(
        f"Predictive checks: {name}",
        ["Statistic", "Checks", "Outside the 95% range"],
        [[capital(check), str(size), str(failed)] for check, size, failed in by_check.itertuples()],
        note="Each statistic of the observed data, by arm and visit or pattern, is set against its "
        "range in trials simulated from the model. About one in twenty lies outside by chance. "
        + NOT_SHOWN,
    )
    if checks["lack_gaps"].any():
        gaps = " This model takes gaps as ignorable and simulates none, so its patterns differ."
        summary = replace(summary, note=summary.note + gaps)
    tables = [summary]
    for caption, rows in {
        f"Checks that lie outside their range: {name}": checks[outside],
        f"Shares of each pattern of attendance: {name}": checks[checks["check"] == "pattern"],
    }.items():
        places = interval_decimals(rows) if (rows["upper"] > rows["lower"]).any() else 3
        columns: Columns = {
            "Statistic": map(capital, rows["check"]),
            "Arm": map(arm_title, rows["arm"]),
            "At": rows["at"],
            "Observed": numbers(rows["observed"], places),
            "Model (95% range)": estimates(rows, places),
        }
        tables.append(table_of(caption, columns, 3))
    return tables


def effects_block(effects: pd.DataFrame, name: str) -> TableBlock:
    rows = effects[effects["measure"].map(category_of).isna()]
    places = interval_decimals(rows)
    columns: Columns = {
        "Measure": measures(rows),
        "Arm": map(arm_title, rows["arm"]),
        "Visit": rows["visit"],
        "Estimate (95% interval)": estimates(rows, places),
        "95% HPD": intervals(rows["hpd_lower"], rows["hpd_upper"], places),
        **chance_column(rows),
    }
    return table_of(f"Arm means and effects: {name}", columns, 3, CENTRES)


def _categories(effects: pd.DataFrame, name: str) -> list[TableBlock]:
    rows = [
        [arm_title(row.arm), row.visit, category, estimate(row, 3)]
        for row in effects.itertuples()
        if (category := category_of(row.measure)) is not None
    ]
    header = ["Arm", "Visit", "Category", "Probability (95% interval)"]
    return [TableBlock(f"Categories: {name}", header, rows, labels=3)] if rows else []


def parameters_block(parameters: pd.DataFrame, name: str) -> TableBlock:
    places = interval_decimals(parameters)
    columns: Columns = {
        "Part": parameters["part"],
        "Parameter": parameters["name"],
        "Mean (95% interval)": estimates(parameters, places),
        "SD": numbers(parameters["sd"], places),
        "ESS": numbers(parameters["ess"], 0),
        "R-hat": numbers(parameters["rhat"], 3),
    }
    return table_of(f"Parameters: {name}", columns, 2)


def _priors(model: ModelSummary, title: str) -> TableBlock:
    names: dict[tuple[str, str, str], list[str]] = {}
    for row in model.listed("priors"):
        names.setdefault((row["part"], row["prior"], row["source"]), []).append(row["name"])
    rows = [
        [part, ", ".join(terms), prior, source] for (part, prior, source), terms in names.items()
    ]
    note = "The second argument of normal is a standard deviation."
    header = ["Part", "Parameters", "Prior", "Source"]
    return TableBlock(f"Priors: {title}", header, rows, labels=4, note=note)
