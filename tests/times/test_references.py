"""Times to an event, and deaths ranked worst, beside R's and SAS's answers on real trials."""

import warnings

import mnarflow
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.projects import command
from tests.times.trials import FREE, analysis, row, run

KEYS = ["estimand", "analysis", "arm", "measure"]


@pytest.fixture
def published(shared):
    return pd.read_csv(shared / "reference/published/times_to_event.csv")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", ["censoring", "death_ranked", "death_order"])
def test_a_reference(shared, case):
    folder = shared / "reference" / case
    right = pd.read_csv(folder / "estimates.csv")
    ours = right[KEYS].merge(
        mnarflow.run_plan(folder / "config.yaml").tables["estimates"], validate="one_to_one"
    )
    assert len(ours) == len(right)
    is_ratio = right["measure"].isin(["hazard_ratio", "win_odds"])
    errors = (ours["estimate"] - right["estimate"]).mask(
        is_ratio, np.log(abs(ours["estimate"] / right["estimate"]))
    )
    assert (abs(errors) < right["within"] * right["se"]).all()
    assert (abs(ours["se"] - right["se"]) < right["within"] * right["se"]).all()
    stated = right.get("conclusion", pd.Series(dtype=object)).dropna()
    assert list(ours["conclusion"][stated.index]) == list(stated)


def test_sas_hazard_ratios_and_median(shared, published):
    frame = (
        pd.read_csv(shared / "data/whas500.csv").eval("years = LENFOL / 365.25").round({"years": 2})
    )
    data = {
        "subject": "ID",
        "outcome": "years",
        "status": "FSTAT",
        "event": 1,
        "arm": "AFB",
        "control": 1,
    }
    report = run(
        frame, data, sensitivity={ties: analysis(ties=ties) for ties in ("breslow", "efron")}
    )
    for ties, right in zip(("breslow", "efron"), published.itertuples(), strict=False):
        ours = row(report, analysis=ties, measure="hazard_ratio")
        assert np.round([ours.estimate, ours.lower, ours.upper], 3).tolist() == [
            right.estimate,
            right.lower,
            right.upper,
        ]
    median = report.tables["medians"].set_index("arm").loc["1", ["median", "lower", "upper"]]
    assert median.tolist() == published.loc[2, ["estimate", "lower", "upper"]].tolist()


def test_sas_restricted_mean(shared, published):
    frame = pd.read_csv(shared / "data/camis_lung.csv").reset_index(names="id")
    data = {"outcome": "time", "arm": "trt01p", "control": "Placebo"}
    report = run(frame, data, estimands={"e": {"measure": "rmst_difference", "until": 350}})
    assert (
        round(row(report, analysis="observed", measure="rmst_difference").estimate, 4)
        == published["estimate"][3]
    )


def test_smim(shared, published):
    frame = pd.read_csv(shared / "data/actg175.csv").eval("months = days / 30.25")
    data = {
        "subject": "pidnum",
        "outcome": "months",
        "status": "cens",
        "event": 1,
        "arm": "arms",
        "control": 0,
    }
    data |= {"where": "drugs == 0 and strat == 1 and arms in [0, 1]", "planned_exposure": 24}
    analyses = {
        "observed": analysis(),
        "times_five": analysis("delta", delta={1: [np.log(5)], 0: [0]}),
        "control": analysis("jump_to_reference"),
    }
    estimands = {"e": {"measure": "rmst_difference", "until": 24}}
    report = run(
        frame,
        data,
        FREE | {"mean": "arm * (age + symptom)"},
        sensitivity=analyses,
        estimands=estimands,
    )
    for name, right in zip(analyses, published[4:7].itertuples(), strict=True):
        ours = row(report, analysis=name, measure="rmst_difference")
        se = right.se if right.se > 0 else (right.upper - right.lower) / 3.92
        assert (ours.estimate, ours.se) == pytest.approx((right.estimate, se), abs=0.15 * se)


def test_four_arms_with_strata_covariates_and_heavy_ties(shared):
    """The figures are those of coxph, survdiff and cox.zph, in R's survival."""
    frame = pd.read_csv(shared / "data/actg175.csv").assign(t=lambda d: np.ceil(d["days"] / 30))
    data = {
        "subject": "pidnum",
        "outcome": "t",
        "status": "cens",
        "event": 1,
        "arm": "arms",
        "control": 0,
        "strata": ["strat"],
    }
    analyses = {
        "plain": analysis(),
        "adjusted": analysis(ties="breslow", covariates=["age", "C(symptom)"]),
    }
    report = run(frame, data, FREE | {"mean": "arm + C(strat)"}, sensitivity=analyses)
    ratios = report.tables["estimates"].query("measure == 'hazard_ratio'").set_index("analysis")
    plain, adjusted = ratios.loc["plain"], ratios.loc["adjusted"]
    assert np.log(plain["estimate"]).tolist() == pytest.approx(
        [-0.7205727877, -0.6526986623, -0.5391453326]
    )
    assert plain["se"].tolist() == pytest.approx([0.1235302571, 0.1213132032, 0.1155801451])
    assert stats.chi2.isf(plain["p_value"], 1) == pytest.approx(
        [34.32900291, 29.64957486, 21.49322486]
    )
    assert np.log(adjusted["estimate"]).tolist() == pytest.approx(
        [-0.72565015671, -0.64700020854, -0.5202168454]
    )
    assert adjusted["se"].tolist() == pytest.approx(
        [0.123525239035, 0.121306653834, 0.115594529605]
    )
    assert list(plain["test"]) == ["log-rank"] * 3 and adjusted["test"].isna().all()
    assert report.tables["proportional_hazards"].iloc[0].tolist() == pytest.approx(
        [9.473789027, 3, 0.02361184223]
    )


def test_adtte_goes_from_init_to_a_result(shared, tmp_path):
    config = tmp_path / "config.yaml"
    status, text = command("init", shared / "data/native/adtte.xpt", "--out", config)
    assert status == 0, text
    status, text = command("check", config)
    assert status == 0 and "147 (63%) had the event" in " ".join(text.split()), text
    with warnings.catch_warnings(action="ignore"):
        report = mnarflow.run_plan(config)
    assert report.tables["medians"]["events"].tolist() == [29, 58, 60]
    assert "ADVERSE EVENT" in set(report.tables["reasons"]["reason"])


def test_half_of_a_wide_trial_die(shared):
    """Where no survivor's score is missing, the pairs can be counted one by one."""
    frame = pd.read_csv(shared / "data/abc_icu.csv").query("SURV < 999 or Y2 == Y2")
    data = {"wide": {3: "Y1", 12: "Y2"}, "arm": "TRT", "control": 0, "better": "higher"}
    data |= {"death": "SURV", "missing": {"SURV": [999]}, "days": {3: 90, 12: 366}}
    config = {
        "data": data,
        "outcomes": {"m": {"mean": "visit * arm"}},
        "estimands": {"e": {"strategies": {"death": "composite"}, "measure": "net_benefit"}},
        "sensitivity": {"mar": analysis(draws=40)},
    }
    with warnings.catch_warnings(action="ignore"):
        report = mnarflow.run_plan(config, frame)
    standing = np.where(frame["Y2"].isna(), frame["SURV"] - 1000, frame["Y2"])
    signs = np.sign(standing[frame["TRT"] == 1, None] - standing[frame["TRT"] == 0])
    assert row(report, measure="net_benefit").estimate == pytest.approx(signs.mean())
