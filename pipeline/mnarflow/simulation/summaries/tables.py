"""The tables of a study, from its replicates' rows."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mnarflow.results.studies import uniformity
from mnarflow.results.studies.study import quantity_names
from mnarflow.simulation.scenario import Scenario
from mnarflow.simulation.summaries.performance import (
    MEASURES,
    average,
    median,
    performance_table,
    share,
    summarised,
)
from mnarflow.simulation.summaries.power import power_table
from mnarflow.simulation.summaries.sample_size import sample_size_table
from mnarflow.simulation.summaries.selection import adequacy_table, selection_table

SCORE_STATISTICS = ("value", "dbar", "pd", "median")
STATISTICS = (*MEASURES, *SCORE_STATISTICS)


def study_tables(
    rows: Mapping[str, pd.DataFrame], scenarios: Sequence[Scenario], published: pd.DataFrame | None
) -> dict[str, pd.DataFrame]:
    """By file name: the summaries, then the replicates' own rows."""
    by_name = {scenario.name: scenario for scenario in scenarios}
    makers: dict[str, tuple[str, Callable[[pd.DataFrame], pd.DataFrame]]] = {
        "convergence": ("fits", partial(summarised, keys=["scenario", "model"], summary=_fits)),
        "performance": ("estimates", partial(performance_table, scenarios=by_name)),
        "power": ("hypotheses", power_table),
        "selection": ("scores", selection_table),
        "adequacy": ("adequacy", adequacy_table),
        "calibration": ("ranks", calibration_table),
    }
    tables = {name: make(rows[source]) for name, (source, make) in makers.items() if source in rows}
    if "hypotheses" in rows and len(sizes := sample_size_table(scenarios, rows["hypotheses"])):
        tables["sample_size"] = sizes
    if published is not None:
        beside = [row | _ours(row, tables, rows) for row in published.to_dict("records")]
        tables["published"] = pd.DataFrame(beside)
    return tables | {f"replicate_{name}": table for name, table in rows.items()}


def _fits(replicates: pd.DataFrame) -> dict[str, Any]:
    failed = replicates["error"] != ""
    row: dict[str, Any] = {"replicates": len(replicates), "failed": failed.sum()}
    row["not_converged"] = (~replicates["converged"] & ~failed).sum()
    warned = replicates["skew_warning"].to_numpy(float)
    row["skew_warning"], row["skew_warning_mcse"] = share(warned)
    for name in ("missing_cells", "dropouts"):
        row[name], row[f"{name}_mcse"] = average(replicates[name].to_numpy())
    return row | {"first_error": next(iter(replicates["error"][failed]), "")}


def calibration_table(ranks: pd.DataFrame) -> pd.DataFrame:
    """Test each quantity's ranks for uniformity. `passes` allows for their number (Bonferroni)."""
    table = pd.DataFrame(
        {"scenario": scenario, "quantity": quantity, "replicates": len(replicates)}
        | {
            "not_converged": (~replicates["converged"]).sum(),
            "p_value": uniformity.p_value(replicates["rank"].to_numpy()),
        }
        for (scenario, quantity), replicates in ranks.groupby(["scenario", "quantity"], sort=False)
    )
    return table.assign(passes=table["p_value"] > uniformity.LEVEL / len(table))


def _ours(
    row: Mapping[Any, Any], tables: Mapping[str, pd.DataFrame], rows: Mapping[str, pd.DataFrame]
) -> dict[str, float]:
    """Our figure; and `z`, or for a figure from one data set its `percentile` among ours."""
    statistic = row["statistic"]
    table = rows.get("scores") if statistic in SCORE_STATISTICS else tables.get("performance")
    if table is None:
        return {}
    table = table[(table["scenario"] == row["scenario"]) & (table["model"] == row["model"])]
    if statistic in SCORE_STATISTICS:
        scores = table[table["score"] + "/" + table["variant"] == row["quantity"]]
        values = scores["value" if statistic == "median" else statistic].to_numpy(float)
        if not len(values):
            return {}
        (ours, mcse), count = (median if statistic == "median" else average)(values), len(values)
    else:
        performance = table[quantity_names(table) == row["quantity"]]
        if not len(performance):
            return {}
        ours, mcse, count = performance[[statistic, f"{statistic}_mcse", "replicates"]].iloc[0]
    figure = {"ours": ours, "mcse": mcse, "our_replicates": count}
    if statistic in SCORE_STATISTICS and row["replicates"] == 1:
        return figure | {"percentile": 100 * float(np.mean(values < row["published"]))}
    if "coverage" in statistic:
        pooled = (ours * count + row["published"] * row["replicates"]) / (count + row["replicates"])
        error = math.sqrt(pooled * (1 - pooled) * (1 / count + 1 / row["replicates"]))
    else:
        error = mcse * math.sqrt(1 + count / row["replicates"])
    return figure | {"z": (ours - row["published"]) / error if error else math.nan}
