"""How often a plan's hypotheses succeed, and how often any that is false does."""

import itertools
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from mnarflow.plan.plan import Plan
from mnarflow.results.across import primary_row
from mnarflow.results.answered import answers_among
from mnarflow.results.criteria import Row, is_equivalence
from mnarflow.results.results import Results
from mnarflow.results.studies.study import ALL_HYPOTHESES, ANY_FALSE
from mnarflow.results.testing.graph import Hypothesis
from mnarflow.simulation.assessed import NOT_A_SUCCESS, Assessor
from mnarflow.simulation.scenario import Scenario
from mnarflow.simulation.summaries.performance import Measured, share

_ERRORS = 3
"""A true effect is itself simulated. Within this many of its errors of the null, it is none."""


def hypotheses_of(plan: Plan) -> Sequence[Hypothesis]:
    """Those of its graph, or else each contrast that has a primary analysis and can succeed."""
    if plan.graph is not None:
        return plan.graph.hypotheses
    hypotheses = []
    for question in plan.questions:
        better, nulls = question.criteria.better, question.criteria.nulls
        if question.primary(plan.config.report) and (better or len(nulls) == 2):
            for arm, subgroup in itertools.product(question.contrasts, question.subgroups):
                parts = [question.name, arm if len(question.contrasts) > 1 else "", subgroup]
                name = "/".join(filter(None, parts))
                hypotheses.append(Hypothesis(name, "", question.name, arm, subgroup, better))
    return hypotheses


def tested(scenario: Scenario, results: Results | None, assess: Assessor) -> pd.DataFrame:
    """One trial's result for each hypothesis, and how far its truth lies towards success."""
    estimands = [] if results is None else answers_among(results, results.answers_table)
    leads = [primary_row(each, estimands) for each in scenario.hypotheses]
    rows = [None if lead is None else lead.to_dict() for lead in leads]
    if scenario.graph is not None:
        scenario.graph.decide(rows)
    return pd.DataFrame(
        {
            "hypothesis": each.name,
            "succeeded": row is not None and row["conclusion"] not in NOT_A_SUCCESS,
            "answered": row is not None,
            "true_benefit": np.nan if row is None else _benefit(each, row, assess),
        }
        for each, row in zip(scenario.hypotheses, rows, strict=True)
    )


def _benefit(hypothesis: Hypothesis, row: Row, assess: Assessor) -> float:
    true = assess.true(assess.questions[hypothesis.estimand])
    value = true.get((row["measure"], hypothesis.arm, hypothesis.subgroup), np.nan)
    if is_equivalence(row):
        return float(np.minimum(value - row["null"], row["null_upper"] - value))
    return float(value - row["null"]) * (1 if hypothesis.better == "higher" else -1)


def lacking_benefit(replicates: pd.DataFrame) -> list[str]:
    """The hypotheses whose success would be a false one."""
    true = replicates.groupby("hypothesis", sort=False)["true_benefit"].agg(["mean", "sem"])
    return list(true.index[true["mean"] <= _ERRORS * true["sem"].fillna(0) + 1e-9])


def joint_power(replicates: pd.DataFrame, hypotheses: Collection[str]) -> Measured:
    """A trial whose analysis failed counts as one that did not succeed."""
    chosen = replicates[replicates["hypothesis"].isin(hypotheses)]
    return share(chosen.groupby("replicate")["succeeded"].all().to_numpy(float))


def power_table(rows: pd.DataFrame) -> pd.DataFrame:
    table = []
    for scenario, replicates in rows.groupby("scenario", sort=False):
        names, false = list(replicates["hypothesis"].unique()), lacking_benefit(replicates)
        found = {name: joint_power(replicates, [name]) for name in names}
        if len(names) > 1:
            found[ALL_HYPOTHESES] = joint_power(replicates, names)
        if false and len(names) > 1:
            errors = replicates[replicates["hypothesis"].isin(false)].groupby("replicate")
            found[ANY_FALSE] = share(errors["succeeded"].any().to_numpy(float))
        unanswered = (~replicates["answered"]).groupby(replicates["hypothesis"]).sum()
        count = replicates["replicate"].nunique()
        for name, (power, mcse) in found.items():
            is_false = name in (*false, ANY_FALSE) or (name == ALL_HYPOTHESES and bool(false))
            row = {"scenario": scenario, "hypothesis": name, "replicates": count}
            row |= {"unanswered": unanswered.get(name), "power": power, "power_mcse": mcse}
            table.append(row | {"is_false": is_false})
    return pd.DataFrame(table).astype({"unanswered": "Int64"})
