"""Each estimand under every assumption, as a table."""

import pandas as pd

from mnarflow.model.families.measures import COEFFICIENT
from mnarflow.report.document import Block, Section, TableBlock
from mnarflow.report.estimands import Answered, answered
from mnarflow.report.forest import MOST_SCENARIOS
from mnarflow.report.results import Results, is_contrast
from mnarflow.report.words import MEASURES, estimate, marked, number, p_value, percent


def estimands_section(results: Results) -> Section:
    blocks: list[Block] = [_table(each) for each in answered(results) if results.questions]
    rows = [list(row) for row in results.unanswered.to_numpy()]
    blocks.append(TableBlock("What cannot be answered", ["Estimand", "Analysis", "Why"], rows, 3))
    return Section(
        "Each estimand under each assumption", blocks if results.questions else [], "estimands"
    )


def _table(estimand: Answered) -> TableBlock:
    rows = estimand.rows[estimand.rows["measure"] != COEFFICIENT.name]
    rows = rows[is_contrast(rows)] if is_contrast(rows).any() else rows
    is_grid = rows.groupby("analysis")["scenario"].transform("nunique") > MOST_SCENARIOS
    note = "A ratio's SE, and its interaction, are on the log scale."
    if is_grid.any():
        note += " The scenarios of large grids are on their maps, and in tables/estimates.csv."
    level = percent(estimand.spec.level)
    columns = {
        "Analysis": [
            marked(
                r.analysis + f": {r.scenario}" * ("=" in r.scenario or r.scenario == "prior"),
                r.converged,
            )
            for r in rows.itertuples()
        ],
        "Arm": rows["arm"],
        estimand.spec.by or "": rows["subgroup"],
        "Measure": rows["measure"].map(MEASURES),
        "Conclusion": rows["conclusion"].fillna(""),
        f"Estimate ({level} interval)": list(map(estimate, rows.itertuples())),
        "SE": list(map(number, rows["se"])),
        "p": list(map(p_value, rows["p_value"])),
        "Adjusted p": list(map(p_value, rows["p_adjusted"])),
    }
    table = pd.DataFrame(columns)[~is_grid].drop(columns="", errors="ignore")
    if not estimand.spec.multiplicity:
        table = table.drop(columns="Adjusted p")
    caption = f"{estimand.title}: {estimand.outcome}, {estimand.when}"
    labels = 4 + bool(estimand.spec.by)
    return TableBlock(caption, list(table), table.to_numpy().tolist(), labels, note)
