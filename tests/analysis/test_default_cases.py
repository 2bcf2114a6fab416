"""The inputs in ../shared/cases/defaults, each from its config to its right value."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from tests.analysis.runs import leading, load_config, results_of
from tests.projects import command


@pytest.fixture
def case(shared):
    def results_and_data(name):
        folder = shared / "cases" / "defaults" / name
        return results_of(load_config(folder / "config.yaml")), pd.read_csv(folder / "data.csv")

    return results_and_data


def test_a_responder_rule_conditions_on_a_constrained_baseline(case):
    results, data = case("responder_baseline")
    last = data[data["week"] == data["week"].max()]
    seen = (last["y"] - last["BASE"] <= -8).groupby(last["arm"]).agg(["mean", "sem"])
    risks = results.estimates.query("measure == 'mean'").set_index("arm")["estimate"]
    assert ((risks - seen["mean"]).abs() < 1.5 * seen["sem"]).all()
    assert leading(results).conclusion.item() == "inconclusive"


def test_a_dropout_who_fails_has_relapsed(case):
    results, data = case("relapse")
    last = data[data["week"] == data["week"].max()].set_index("id")["y"]
    arm = data.groupby("id")["arm"].first()
    failed = (~(last.reindex(arm.index) < 20)).groupby(arm).mean()
    row = leading(results)
    assert row.estimate.item() == pytest.approx(failed["D"] - failed["P"])
    assert (round(row.estimate.item(), 3), row.conclusion.item()) == (0.170, "harm")


def test_recurrent_events_keep_the_models_interaction(case):
    results, _ = case("recurrent_interaction")
    model, imputed = results.estimates.query("measure == 'rate_ratio'").itertuples()
    assert imputed.estimate == pytest.approx(1.14, abs=0.01)
    assert abs(np.log(imputed.estimate / model.estimate)) < 0.3 * model.se


def test_subjects_are_compared_within_their_centres(case):
    results, data = case("centres")
    right, row = smf.ols("y ~ arm + site", data).fit(cov_type="HC2"), leading(results)
    assert row.estimate.item() == pytest.approx(-right.params["arm[T.P]"])
    assert row.se.item() == pytest.approx(right.bse["arm[T.P]"])
    assert row.conclusion.item() == "inconclusive"


def test_each_subgroup_returns_to_its_own_baseline(case):
    rows = leading(case("baseline_in_subgroups")[0])
    assert (np.abs(rows["estimate"] - [-7.2, -0.4]) < 0.5 * rows["se"]).all()
    assert "harm" not in set(rows["conclusion"])


def test_unequal_arms_have_welchs_standard_error_in_every_engine(case):
    results, data = case("unequal_arms")
    last = data[data["week"] == data["week"].max()].groupby("arm")["y"]
    welch = stats.ttest_ind(last.get_group("D"), last.get_group("P"), equal_var=False)
    error = (last.mean()["D"] - last.mean()["P"]) / welch.statistic
    errors = results.estimates.query("measure == 'difference'").set_index("analysis")["se"]
    assert error == pytest.approx(0.155, abs=5e-4)
    assert errors["mar"] == pytest.approx(error)
    # Kenward and Roger's second-order term, and the error of an SD from 1,000 draws.
    assert errors[["sas", "m--ignorable"]].tolist() == pytest.approx([error] * 2, rel=0.07)


def test_a_flagged_death_needs_a_strategy(shared):
    status, text = command("check", shared / "cases/defaults/death_flag/config.yaml")
    assert status == 2 and "4 subjects died" in text and "2 in Placebo, 2 in Drug" in text
    assert all(choice in text for choice in ("hypothetical", "composite", "while_alive"))
