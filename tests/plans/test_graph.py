"""Testing by a graph, against the closed test that it is a short cut for."""

import itertools

import mnarflow
import numpy as np
import pytest
from mnarflow.results.testing.graph import adjusted_by_graph
from statsmodels.stats.multitest import multipletests

from tests.plans.trial import HYPOTHETICAL, POLICY, analysis, config, plan_of, trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DOSES = ("Placebo", "5 mg/kg", "10 mg/kg")
ESTIMANDS = {
    "policy": {"strategies": POLICY, "primary": "sas"},
    "efficacy": {"strategies": HYPOTHETICAL, "primary": "sas"},
}


def closed_test(p, weights, passes):
    """In an intersection, a weight is the chance that a walk along the edges ends there."""
    adjusted = np.zeros(p.size)
    for inside in map(np.array, itertools.product([False, True], repeat=p.size)):
        out = ~inside
        visits = weights[out] @ np.linalg.inv(np.eye(out.sum()) - passes[np.ix_(out, out)])
        shares = weights[inside] + visits @ passes[np.ix_(out, inside)]
        local = np.min(p[inside] / np.maximum(shares, 1e-300), initial=1)
        adjusted[inside] = np.maximum(adjusted[inside], local)
    return adjusted


@pytest.mark.parametrize("seed", range(25))
def test_adjusted_p_values_are_those_of_the_closed_test(seed):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.ones(5)) * (rng.random(5) < 0.6)
    passes = 0.999 * rng.dirichlet(np.ones(5), 5) * (rng.random((5, 5)) < 0.5) * (1 - np.eye(5))
    p = rng.random(5) ** 3 / 10
    adjusted, deciding = adjusted_by_graph(p, weights, passes, 0.05)
    np.testing.assert_allclose(adjusted, closed_test(p, weights, passes))
    assert ((adjusted < 0.05) == (p < 0.05 * deciding)).all()


def test_holms_method_is_a_graph():
    p = np.array([0.01, 0.04, 0.012, 0.3])
    adjusted, _ = adjusted_by_graph(p, np.full(4, 1 / 4), (1 - np.eye(4)) / 3, 0.05)
    np.testing.assert_allclose(adjusted, multipletests(p, method="holm")[1])


def test_a_graph_across_endpoints_estimands_and_doses():
    records, adsl = trial(240, arms=DOSES)
    records["noise"] = np.random.default_rng(1).normal(size=len(records)) + records["ID"].map(
        adsl.set_index("ID")["TRT01P"].ne("Placebo") * 0.3
    )
    order = ["main/policy/10 mg/kg", "other/policy/10 mg/kg", "main/efficacy/5 mg/kg"]
    sections = config(
        estimands=ESTIMANDS,
        multiplicity={"sequence": order},
        sensitivity={"j2r": analysis("jump_to_reference")},
    )
    sections["endpoints"] = {"main": {}, "other": {"data": {"outcome": "noise"}}}
    report = mnarflow.run_plan(sections, records, adsl)
    table, rows = (
        report.tables["hypotheses"],
        report.tables["estimates"].query("measure == 'difference'"),
    )
    assert table["estimate"][1] > 0  # On the side of harm, so that its p-value counts as 1.
    assert table["p_adjusted"].tolist() == [table["p_value"][0], 1, 1]
    assert table["rejected"].tolist() == [True, False, False]
    is_last = (
        (rows["endpoint"] == "main") & (rows["estimand"] == "efficacy") & (rows["arm"] == "5 mg/kg")
    )
    assert is_last.sum() == 3
    assert ((rows["conclusion"] == "not tested") == is_last).all()
    assert sorted(rows["p_adjusted"].dropna()) == sorted(table["p_adjusted"])
    assert (
        f"succeeds on {order[0]}. Tested without success: {order[1]}. Not tested: {order[2]}."
        in report.summary
    )
    assert "hypotheses" in report.figures
    shown = report.tables["endpoints"][["endpoint", "estimand"]].agg("/".join, axis=1).unique()
    assert list(shown) == ["main/policy", "main/efficacy", "other/policy"]


@pytest.mark.parametrize(
    ("multiplicity", "changes", "message"),
    [
        (
            {"sequence": ["policy"]},
            {},
            "stands for 2 hypotheses. Name each: policy/5 mg/kg, policy/10",
        ),
        ({"sequence": ["policy/20 mg"]}, {}, "is no contrast of any estimand"),
        (
            {"graph": {"policy/5 mg/kg": {"weight": 0.6}, "policy/10 mg/kg": {"weight": 0.6}}},
            {},
            "sum to 1.2",
        ),
        (
            {"graph": {"policy/5 mg/kg": {"weight": 1, "passes": {"x": 1}}}},
            {},
            "not another hypothesis",
        ),
        ({"sequence": ["policy/5 mg/kg", "efficacy/5 mg/kg"]}, {"level": 0.9}, "one `level`"),
        (
            {"sequence": ["efficacy/5 mg/kg"]},
            {"primary": "mmrm--ignorable"},
            "a posterior has none",
        ),
        ({"sequence": ["efficacy/5 mg/kg"]}, {"multiplicity": "holm"}, "adjusted twice"),
    ],
)
def test_refusals(multiplicity, changes, message):
    estimands = ESTIMANDS | {"efficacy": ESTIMANDS["efficacy"] | changes}
    with pytest.raises(mnarflow.InputError, match=message):
        plan_of(trial(arms=DOSES), estimands=estimands, multiplicity=multiplicity)
