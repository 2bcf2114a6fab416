"""The sections on convergence and on each model."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from mnarflow.core.measures import category_of
from mnarflow.core.phrases import capital
from mnarflow.core.thresholds import MAX_RHAT, NOT_SHOWN
from mnarflow.report.document import Block, Bullets, Section, TableBlock, Text
from mnarflow.report.figures.models import model_figures
from mnarflow.report.words import (
    MEASURES,
    arm_title,
    chance,
    estimate,
    fixed,
    interval,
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
    model: ModelSummary, title: str, visits: Sequence[str], is_drawn: bool = True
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
    counts = outside.groupby(checks["check"], sort=False).agg(["size", "sum"])
    summary = TableBlock(
        f"Predictive checks: {name}",
        ["Statistic", "Checks", "Outside the 95% range"],
        [[capital(check), str(size), str(failed)] for check, size, failed in counts.itertuples()],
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
        body = [
            [
                capital(r.check),
                arm_title(r.arm),
                r.at,
                fixed(r.observed, places),
                estimate(r, places),
            ]
            for r in rows.itertuples()
        ]
        header = ["Statistic", "Arm", "At", "Observed", "Model (95% range)"]
        tables.append(TableBlock(caption, header, body, labels=3))
    return tables


def effects_block(effects: pd.DataFrame, name: str) -> TableBlock:
    benefit = effects["p_benefit"].notna().any()
    effects = effects[effects["measure"].map(category_of).isna()]
    places = interval_decimals(effects)
    rows = [
        [
            MEASURES[row.measure],
            arm_title(row.arm),
            row.visit,
            estimate(row, places),
            interval(row.hpd_lower, row.hpd_upper, places),
            chance(row.p_benefit if benefit else row.p_lower),
        ]
        for row in effects.itertuples()
    ]
    header = [
        "Measure",
        "Arm",
        "Visit",
        "Estimate (95% interval)",
        "95% HPD",
        "P(benefit)" if benefit else "P(below control)",
    ]
    return TableBlock(f"Arm means and effects: {name}", header, rows, labels=3, note=CENTRES)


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
    rows = [
        [
            row.part,
            row.name,
            estimate(row, places),
            fixed(row.sd, places),
            fixed(row.ess, 0),
            fixed(row.rhat, 3),
        ]
        for row in parameters.itertuples()
    ]
    header = ["Part", "Parameter", "Mean (95% interval)", "SD", "ESS", "R-hat"]
    return TableBlock(f"Parameters: {name}", header, rows, labels=2)


def _priors(model: ModelSummary, title: str) -> TableBlock:
    names: dict[tuple[str, str, str], list[str]] = {}
    for row in model.listed("priors"):
        names.setdefault((row["part"], row["prior"], row["source"]), []).append(row["name"])
    rows = [
        [part, ", ".join(terms), prior, source] for (part, prior, source), terms in names.items()
    ]
    note = "The second argument of normal is a standard deviation."
    return TableBlock(
        f"Priors: {title}",
        ["Part", "Parameters", "Prior", "Source"],
        rows,
        labels=4,
        note=note,
    )
