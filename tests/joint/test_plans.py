"""A joint model in a whole plan: what is refused, and how it meets the other features."""

import mnarflow
import numpy as np
import pandas as pd
import pytest
import yaml
from mnarflow.simulation.replicate import run_replicate
from mnarflow.simulation.study_file import load_study
from scipy import stats

from tests.joint.trials import BY_REASON, SLOPES, config, fit, graded, run, trial
from tests.projects import Project, command

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"outcome": {"family": "skewed"}}, "skewed family needs visits"),
        ({"outcome": {"random": "0 + time"}}, "takes `1` or `1 \\+ time`"),
        ({"outcome": {"covariance": "ar1"}}, "ar1 covariance needs visits"),
        ({"outcome": {"mean": "visit * arm"}}, "no `visit`"),
        ({"outcome": {"mean": "center(time) * arm"}}, "another thing at each time"),
        ({"outcome": {"random": "1"}, "hazard": "slope"}, "Add that, or remove it"),
        ({"hazard": "log(value)"}, "only by covariates"),
        ({"hazard": BY_REASON | {"died": "value"}}, "died"),
        ({"missingness": {"s": {"dropout": "y"}}}, "Write `hazard"),
        ({"sensitivity": {"s": {"model": "m--joint", "method": "delta"}}}, "grid of associations"),
        ({"estimands": {"e": {"until": 30}}}, "as late as 30"),
        ({"estimands": {"e": {"where": "sex == 'F'"}}}, "no population of its own"),
    ],
)
def test_a_plan_that_means_nothing(sections, message):
    with pytest.raises(mnarflow.InputError, match=message):
        run(trial(60), **sections)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"t": 20}, "row 2: subject 0 is measured at t 20, after"),
        ({"t": 0}, "row 2: this subject has another"),
        ({"t": None}, "row 2: y has a value and t has none"),
    ],
)
def test_bad_rows(cells, message):
    frame = trial(60)
    frame.loc[1, list(cells)] = list(cells.values())
    with pytest.raises(mnarflow.InputError, match=message):
        run(frame)


def test_each_estimand_finds_its_truth():
    estimands = {
        "slope": {"slope": True, "until": 6},
        "end": {"until": 6},
        "by": {"until": 3, "by": "sex"},
    }
    estimands["responders"] = {"until": 6, "responder": "y > -2"}
    report = run(trial(1500), outcome={"mean": "time * arm * sex + x"}, estimands=estimands)
    rows = report.tables["estimates"].query("analysis == 'm--joint' and measure == 'mean'")
    slope = rows["arm"].map(SLOPES)
    responders = stats.norm.sf(-2, 6 * slope, np.sqrt(0.5**2 + 1 + (6 * 0.35) ** 2 + 0.9**2))
    true = np.where(
        rows["estimand"] == "responders",
        responders,
        slope * rows["estimand"].map({"slope": 1, "end": 6, "by": 3}),
    )
    assert len(rows) == 10
    assert (abs(rows["estimate"] - true) < 3.5 * rows["se"]).all()


def test_units_of_time_and_the_order_of_rows_change_nothing():
    frame = trial()
    days = frame.assign(t=frame["t"] * 100, end=frame["end"] * 100).sample(frac=1, random_state=1)
    a, b = (
        mnarflow.parameter_table(fit(each, hazard="value + slope")).set_index("name")
        for each in (frame, days)
    )
    for name, unit in {"value": 1, "slope": 100, "time": 0.01}.items():
        error = a["sd"][name] * np.sqrt(1 / a["ess"][name] + 1 / b["ess"][name])
        assert b["mean"][name] / unit == pytest.approx(a["mean"][name], abs=4 * error)


def test_a_fit_is_saved_whole(tmp_path):
    first = fit(graded(trial()), family="ordinal", random="1", hazard="value")
    mnarflow.save(first, tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        mnarflow.effects(first), mnarflow.effects(mnarflow.load(tmp_path / "fit.nc"))
    )


def test_a_blind_run_reads_no_arm():
    frame, plan = trial(), config({"allocation": {"placebo": 1, "drug": 1}}, hazard=None)
    a, b = (
        mnarflow.run_plan(plan, each, blind=True).tables
        for each in (frame, frame.drop(columns="arm"))
    )
    pd.testing.assert_frame_equal(a["estimates"], b["estimates"])


def test_a_grid_tips_between_the_points_whose_conclusions_differ():
    grid = {"hazard": "value:arm", "priors": {"value:arm[drug]": "fixed([-3, -1.5, 0])"}}
    frame = trial(association=0).assign(y=lambda d: d["y"] - 0.12 * d["t"] * (d["arm"] == "drug"))
    tables = run(frame, missingness={"grid": grid}).tables
    rows = tables["estimates"].query("measure == 'difference' and analysis.str.contains('grid')")
    (point,) = tables["association_tipping"].itertuples()
    at = rows["analysis"].str.rsplit("_", n=1).str[1].astype(float)
    is_held = rows["conclusion"] == point.conclusion
    assert point.status == "tips"
    assert at[~is_held].max() < point.value < at[is_held].min()


@pytest.mark.long
def test_from_a_file_to_a_report_and_a_collaborator(tmp_path):
    project = Project(tmp_path, config({"file": "trial.csv"}, hazard=BY_REASON))
    trial().to_csv(tmp_path / "trial.csv", index=False)
    project.run()
    assert {"dic_o", "dic_c", "lpml"} <= set(project.table("scores")["score"])
    assert (project.out / "figures/fitted-survival.svg").exists()
    project.config["missingness"]["more"] = {"hazard": "value"}
    assert list(project.refits()) == ["m--more"]
    status, text = command("compare", project.posterior("m--joint"), "--out", tmp_path / "sent")
    assert status == 0, text


def test_a_study_knows_the_true_slope(tmp_path):
    study = {
        "design": {
            "arms": {"a": 200, "b": 200},
            "visits": [0, 2, 4],
            "jitter": 0.4,
            "follow_up": 5,
        },
        "truth": {
            "outcome": {"mean": "time * arm", "random": "1 + time"},
            "missingness": {"hazard": "value", "knots": []},
        },
        "estimands": {"s": {"slope": True, "until": 4}},
        "sampler": {"chains": 2, "min_ess": 200},
    }
    study["truth"]["values"] = {
        "outcome": {"Intercept": 0, "time": -0.5, "arm[T.b]": 0, "time:arm[T.b]": 0.3},
        "covariance": {"sigma": 1, "sd[Intercept]": 1, "sd[time]": 0.5, "corr[Intercept,time]": 0},
        "hazard": {"log_hazard": -3, "value": -0.8},
    }
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    (scenario,) = load_study(tmp_path / "study.yaml").scenarios
    rows = run_replicate(scenario, 1)["estimates"].set_index("name").loc[["s/difference", "value"]]
    assert list(rows["true"]) == pytest.approx([0.3, -0.8])
    assert (abs(rows["mean"] - rows["true"]) < 3.5 * rows["sd"]).all()


@pytest.mark.parametrize("mean", ["time + arm", "ns(time, 2) + arm"])
def test_a_slope_that_the_mean_makes_equal_is_not_equivalent(mean):
    estimands = {"s": {"slope": True, "until": 5, "margin": [-0.01, 0.01]}}
    with pytest.raises(mnarflow.InputError, match="no way to differ"):
        run(trial(60), outcome={"mean": mean}, estimands=estimands)


@pytest.mark.parametrize("disguise", ["rounded", "screened", "transformed"])
def test_a_baseline_that_is_both_outcome_and_covariate(disguise):
    frame = trial(60)
    base = frame.groupby("id")["y"].transform("first")
    frame["x"] = {"rounded": base.round(1), "transformed": np.exp(base)}.get(disguise, base)
    if disguise == "screened":
        frame = pd.concat([frame, frame.query("t == 0 and id < 9").assign(t=-0.5, y=0.3)])
    with pytest.raises(mnarflow.InputError, match="If it is the baseline"):
        run(frame)


def test_what_follow_up_shows_does_not_pass_for_a_baseline_fact():
    for where, count in {"t <= end": 0, "t <= end and end > 2": 1, "why != 'moved'": 1}.items():
        report = run(
            trial(60),
            {
                "where": where,
                "event": "worse",
                "censored": ["stayed", "moved"][: 2 - ("why" in where)],
            },
            hazard=None,
        )
        assert sum("not a randomised" in each for each in report.cautions) == count
    with pytest.raises(mnarflow.InputError, match="known only when follow-up ends"):
        run(trial(60), outcome={"mean": "time * arm + why"})


def test_a_named_time_is_not_extrapolated_to():
    frame = trial().query("sex == 'F' or t < 2.5")
    with pytest.raises(mnarflow.InputError, match="as late as 5"):
        run(
            frame,
            outcome={"mean": "time * arm * sex"},
            estimands={"e": {"visits": ["time 5"], "by": "sex"}},
        )


def test_the_comparison_does_not_choose_an_association_that_the_data_refute():
    grid = {"hazard": "value", "priors": {"value": "fixed([-1.5, -0.5])"}}
    report = run(trial(300), missingness={"grid": grid})
    (section,) = (each for each in report.document.sections if each.anchor == "comparison")
    assert "“grid” at −0.5 explains best" in section.blocks[1].text


@pytest.mark.parametrize("estimand", [{"until": 0.5}, {"slope": True, "until": 5}])
def test_nothing_is_asked_of_the_time_before_the_first_measurements(estimand):
    with pytest.raises(mnarflow.InputError, match="nobody is measured before 1"):
        run(trial(60).query("t > 1.5"), estimands={"e": estimand})


def test_subgroups_slopes_must_be_free_to_differ():
    with pytest.raises(mnarflow.InputError, match="same effect on the slope"):
        run(
            trial(60),
            outcome={"mean": "time * arm + arm * sex"},
            estimands={"s": {"slope": True, "until": 5, "by": "sex"}},
        )
