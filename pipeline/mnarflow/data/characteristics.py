"""The tables that describe a trial before any fit: who left, when, and how they differed."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy

from mnarflow.core.phrases import visit_name
from mnarflow.core.thresholds import LEAST_SHOWN, MOST_LEVELS
from mnarflow.core.types import Bools, Floats
from mnarflow.data.description import summaries
from mnarflow.data.panel import Panel
from mnarflow.data.patterns import KINDS, pattern_kinds, patterns_table


def describe_visits(panel: Panel) -> dict[str, pd.DataFrame]:
    first = {f"Outcome at {visit_name(panel.visits[0])}": panel.y[:, 0]}
    tables = {
        "disposition": _disposition(panel),
        "patterns": patterns_table(panel),
        "profiles": _profiles(panel),
        "screening": _screening(panel),
    }
    seen = panel.y[panel.observed]
    is_count = (seen >= 0).all() and not (seen % 1).any()
    if panel.categories is not None:
        tables["categories"] = _categories(panel, panel.categories)
    elif len(panel.visits) > 1 and is_count and (seen == 0).mean() > 0.1:
        tables["paths"] = _paths(panel)
    return tables | baseline_tables(panel, first)


def describe_follow_up(panel: Panel) -> dict[str, pd.DataFrame]:
    """The tables that describe a trial of recurrent events, with rates in place of counts."""
    assert panel.planned_exposure is not None
    rows = []
    for k, name in enumerate(panel.arms):
        arm = panel.take(panel.arm == k)
        time, unseen = arm.seen_exposure, arm.unseen_exposure
        rows.append(
            {"arm": name, "time": _total(time, time > 0), "unseen": _total(unseen, unseen > 0)}
            | {"events": _total(np.nan_to_num(arm.y[:, 0]), time > 0)}
        )
    missing = panel.unseen_exposure.sum() / panel.planned_exposure.sum()
    return {"follow_up": pd.DataFrame(rows).assign(missing=missing)} | baseline_tables(panel, {})


def _total(values: Floats, contributes: Bools) -> float:
    return np.nan if 0 < contributes.sum() < LEAST_SHOWN else values.sum()


def _disposition(panel: Panel) -> pd.DataFrame:
    """By arm, the subjects of each kind of pattern, with those who were never seen apart."""
    kinds = np.where(panel.dropout_visit == 0, len(KINDS), pattern_kinds(panel.observed))
    counts = np.zeros((len(panel.arms), len(KINDS) + 1), int)
    np.add.at(counts, (panel.arm, kinds), 1)
    return pd.DataFrame(counts, columns=[*KINDS, "never_seen"])


def _profiles(panel: Panel) -> pd.DataFrame:
    """The mean outcomes of each group that is large enough to show, by arm and last visit."""
    groups = pd.DataFrame(panel.y).groupby([panel.arm, panel.dropout_visit - 1])
    rows = [
        (arm, last, len(outcomes), visit, mean)
        for (arm, last), outcomes in groups
        if last >= 0 and len(outcomes) >= LEAST_SHOWN
        for visit, mean in summaries(outcomes.to_numpy())["mean"].items()
    ]
    return pd.DataFrame(rows, columns=["arm", "last", "n", "visit", "mean"])


def _categories(panel: Panel, categories: Mapping[str, float]) -> pd.DataFrame:
    """The percentage of those observed in each category, or 0 where they are too few to show."""
    tables = []
    for k in range(len(panel.arms)):
        y, counts = panel.y[panel.arm == k], panel.observed[panel.arm == k].sum(axis=0)
        for label, value in categories.items():
            shares = 100 * (y == value).sum(axis=0) / np.maximum(counts, 1)
            shares[counts < LEAST_SHOWN] = 0
            tables.append(pd.DataFrame({"arm": k, "category": label, "n": counts, "share": shares}))
    return pd.concat(tables, ignore_index=True)


def _paths(panel: Panel) -> pd.DataFrame:
    """The subjects by their state at a visit and at the next: 0 missed, 1 no event, 2 an event."""
    state = np.where(panel.observed, 1 + (panel.y > 0), 0)
    following = np.column_stack([state[:, 1:], np.full(len(state), -1)])
    subject, visit = np.indices(state.shape)
    cells = {"arm": panel.arm[subject], "visit": visit, "state": state, "following": following}
    table = pd.DataFrame({name: values.ravel() for name, values in cells.items()})
    return table.groupby(list(cells)).size().reset_index(name="n")


def baseline_tables(panel: Panel, more: dict[str, Floats]) -> dict[str, pd.DataFrame]:
    """Tables of the covariates by arm and, with the variables in `more`, by completion."""
    tables, left = {}, panel.withdrew
    if panel.covariates or panel.baseline is not None:
        arms = {arm: panel.arm == k for k, arm in enumerate(panel.arms)}
        tables["by_arm"] = _characteristics(panel, arms, {})
    if left.any() and not left.all():
        groups = {"Completers": ~left, "Dropouts": left}
        tables["by_completion"] = _characteristics(panel, groups, more)
    return tables


def _characteristics(
    panel: Panel, groups: dict[str, Bools], more: dict[str, Floats]
) -> pd.DataFrame:
    """Summaries by group: a level's `count`, or a number's `mean`, `sd` and overall `spread`."""
    sizes = np.array([group.sum() for group in groups.values()])
    labels = pd.DataFrame({"group": list(groups), "subjects": sizes})

    def of_number(name: str, values: Floats) -> pd.DataFrame:
        by_group = np.column_stack([np.where(group, values, np.nan) for group in groups.values()])
        found = summaries(by_group)[["mean", "sd"]]
        return labels.join(found).assign(variable=name, spread=np.nanstd(values))

    tables = []
    for name, covariate in panel.covariates.items():
        values, levels = covariate.values.reshape(len(panel.y), -1)[:, 0], covariate.levels or ()
        if covariate.levels is None:
            tables.append(of_number(name, values))
        for k, level in enumerate(levels[:MOST_LEVELS]):
            counts = [(values[group] == k).sum() for group in groups.values()]
            shown = np.where(sizes < LEAST_SHOWN, np.nan, counts)
            tables.append(
                labels.assign(variable=f"{name}: {level}", count=shown, levels=len(levels))
            )
    baseline, covariates = panel.baseline, panel.covariates.values()
    if baseline is not None and not any(np.array_equal(baseline, c.values) for c in covariates):
        more = {"Outcome at baseline": baseline} | more
    tables += [of_number(name, values) for name, values in more.items()]
    columns = ["variable", "group", "subjects", "count", "levels", "mean", "sd", "spread"]
    return pd.concat(tables or [labels[:0]], ignore_index=True).reindex(columns=columns)


def _screening(panel: Panel) -> pd.DataFrame:
    """After Kaciroti et al.: do those about to leave differ in their latest outcome?"""
    previous, rows = np.column_stack([panel.baseline_or_nan, panel.y]), []
    for arm, t in np.ndindex(len(panel.arms), len(panel.visits)):
        at_risk = (panel.arm == arm) & (panel.dropout_visit >= t) & ~np.isnan(previous[:, t])
        leaves = panel.dropout_visit == t
        left, stayed = previous[at_risk & leaves, t], previous[at_risk & ~leaves, t]
        # A few dropouts who are all alike would seem to give their mean with no error.
        if min(left.size, stayed.size) >= LEAST_SHOWN and min(left.var(), stayed.var()) > 0:
            limits = _welch_interval(left, stayed)
            means = left.mean(), stayed.mean()
            rows.append((panel.arms[arm], panel.visits[t], left.size, *means, *limits))
    return pd.DataFrame(rows, columns=["arm", "visit", "n", "left", "stayed", "lower", "upper"])


def _welch_interval(first: Floats, second: Floats) -> Floats:
    """Of the difference in means. scipy.stats has it, and takes half a second to import."""
    sizes = np.array([first.size, second.size])
    variances = np.array([first.var(ddof=1), second.var(ddof=1)]) / sizes
    df = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum()
    limits = scipy.special.stdtrit(df, [0.025, 0.975]) * np.sqrt(variances.sum())
    return np.asarray(first.mean() - second.mean() + limits)
