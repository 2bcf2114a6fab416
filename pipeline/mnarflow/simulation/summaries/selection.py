"""How the scores behave over replicates, and how often each picks the true model."""

import pandas as pd

from mnarflow.simulation.summaries.performance import average, median, share, summarised

_AVERAGED = ("value", "dbar", "pd", "behind")


def selection_table(scores: pd.DataFrame) -> pd.DataFrame:
    """One row for each scenario, score and model.

    A model is `picked` when it ranks first among the `rivals` that this score may compare it
    with. `compared` counts the replicates in which it had a rival.
    """
    return summarised(scores, ["scenario", "score", "variant", "model"], _summary)


def adequacy_table(adequacy: pd.DataFrame) -> pd.DataFrame:
    """The mean drift of DIC_O with the size of the Q-sample."""
    return summarised(adequacy, ["scenario", "model", "method", "q"], _drift)


def _drift(replicates: pd.DataFrame) -> dict[str, object]:
    row: dict[str, object] = {"replicates": len(replicates)}
    replicates = replicates.assign(pd=replicates["dbar"] - replicates["dhat"])
    for name in ("dic_o", "dbar", "pd"):
        row[name], row[f"{name}_mcse"] = average(replicates[name].to_numpy(dtype=float))
    return row


def _summary(replicates: pd.DataFrame) -> dict[str, object]:
    compared = replicates.dropna(subset="rank")
    values = replicates["value"].to_numpy(dtype=float)
    row: dict[str, object] = {
        "is_true": bool(replicates["is_true"].all()),
        "replicates": len(replicates),
        "not_converged": int((~replicates["converged"].astype(bool)).sum()),
        "flagged": int((replicates["warning"].fillna("") != "").sum()),
        "rivals": compared["rivals"].mode().iloc[0] if len(compared) else "",
        "compared": len(compared),
    }
    row["picked"], row["picked_mcse"] = share((compared["rank"] == 1).to_numpy(dtype=float))
    for name in _AVERAGED:
        row[name], row[f"{name}_mcse"] = average(replicates[name].dropna().to_numpy(dtype=float))
    row["median"], row["median_mcse"] = median(values)
    row["lower_quartile"], row["upper_quartile"] = replicates["value"].quantile([0.25, 0.75])
    return row
