from dataclasses import replace
from pathlib import Path

import mnarflow
import numpy as np
import pandas as pd
import pytest
import yaml
from mnarflow.model.joint import JointModel
from mnarflow.plan.section import Context, method_of
from mnarflow.results.studies import uniformity
from mnarflow.simulation.assessed import Assessor
from mnarflow.simulation.assumed import Population
from mnarflow.simulation.planning import plan_of_trial
from mnarflow.simulation.replicate import run_replicate
from mnarflow.simulation.study_file import load_study
from mnarflow.simulation.summaries.performance import performance_table
from mnarflow.simulation.trial import simulate_trial
from scipy import stats

from tests.projects import command, finish, start

STUDIES = Path(__file__).parents[2] / "config" / "studies"


def power_study(**changes):
    return yaml.safe_load((STUDIES / "power.yaml").read_text()) | changes


@pytest.mark.parametrize("path", sorted(STUDIES.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_study_in_the_repository_is_valid(path, tmp_path):
    assert "would run" in command("study", path, "--out", tmp_path, "--dry-run")[1]


@pytest.mark.long
def test_a_small_study_runs_and_adding_replicates_runs_only_the_new_ones(tmp_path):
    (tmp_path / "study.yaml").write_text(
        yaml.safe_dump(power_study(scenarios={"one": {"truth": {"target": {"dropouts": 0.3}}}}))
    )
    arguments = (
        "study",
        tmp_path / "study.yaml",
        "--out",
        tmp_path / "out",
        "--cores",
        "2",
        "--replicates",
    )
    finish(start(*arguments, "4"))
    stored = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/store/*/*")}
    assert "would run 2 of 6" in command(*arguments, "6", "--dry-run")[1]
    finish(start(*arguments, "6"))
    assert all(path.stat().st_mtime_ns == time for path, time in stored.items())
    effects = pd.read_csv(tmp_path / "out/tables/performance.csv").query(
        "name == 'difference' and visit == 6"
    )
    assert set(effects["model"]) == {"trend--mar", "trend--mnar", "full_data", "complete_case"}
    assert (effects["replicates"] == 6).all()
    assert effects["true"].tolist() == pytest.approx([-0.54] * 4)
    assert (effects["bias"].abs() < 4 * effects["posterior_sd"] / np.sqrt(6)).all()
    picked = pd.read_csv(tmp_path / "out/tables/selection.csv").query(
        "score == 'lpml' and variant == 'harmonic'"
    )
    assert picked["picked"].sum() == pytest.approx(1)
    assert "Bias, coverage and power" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(("kind", "share"), [("dropouts", 0.4), ("cells", 0.1)])
def test_the_intercept_is_solved_for_a_share(kind, share):
    study = power_study(
        scenarios={
            "one": {"truth": {"target": {kind: share}}, "design": {"arms": {"drug": 20_000}}}
        }
    )
    frame = mnarflow.simulate(study)
    missing = (frame if kind == "cells" else frame[frame["visit"] == "6"])["y"].isna()
    assert missing.mean() == pytest.approx(share, abs=4 * np.sqrt(2 * share * (1 - share) / 20_000))
    assert frame["y_full"][frame["y"].isna()].mean() > frame["y"].mean()


def test_simulating_from_a_posterior(finished, tmp_path):
    study = {
        "truth": {"posterior": str(finished.posterior("ar--mnar"))},
        "design": {"subjects": 9000},
    }
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    assert command("simulate", tmp_path / "study.yaml", "--out", tmp_path / "trial.csv")[0] == 0
    control = pd.read_csv(tmp_path / "trial.csv").query("arm == 'control'").groupby("visit")
    fitted = finished.table("effects").query("model == 'ar--mnar' and arm == 'control'")
    slope = finished.table("parameters").query("model == 'ar--mnar' and name == 'x'")["mean"].item()
    adjusted = control["y_full"].mean() - slope * (
        control["x"].mean() - finished.table("cleaned")["x"].mean()
    )
    assert adjusted.tolist() == pytest.approx(
        fitted["mean"].tolist(), abs=4 * control["y_full"].sem().max()
    )


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ({"values": {"outcome": {"tme": 1}}}, "Did you mean 'time'"),
        ({"values": {"covariance": {"sigma": None}}}, "'sigma' has no true value"),
        ({"values": {"covariance": {"rho": 2}}}, "not a possible value"),
    ],
)
def test_a_wrong_truth_is_named(truth, message):
    with pytest.raises(mnarflow.InputError, match=message):
        load_study(power_study(scenarios={"one": {"truth": truth | {"target": {"dropouts": 0.3}}}}))


def test_performance_measures_and_their_errors():
    estimates = np.random.default_rng(0).normal(1.5, 1, 4000)
    limits = {
        f"{kind}{end}": estimates + half
        for kind in ("", "hpd_")
        for end, half in (("lower", -1.96), ("upper", 1.96))
    }
    labels = dict.fromkeys(["scenario", "model", "part", "name", "arm", "visit"], "")
    rows = pd.DataFrame(
        {
            **labels,
            **limits,
            "mean": estimates,
            "true": 1.0,
            "sd": 1.0,
            "null": 0.0,
            "converged": np.arange(4000) >= 7,
        }
    )
    row = performance_table(rows, {"": load_study(power_study()).scenarios[0]}).iloc[0]
    assert (row["replicates"], row["not_converged"]) == (4000, 7)
    for name, value in {
        "bias": 0.5,
        "empirical_sd": 1,
        "rmse": 1.25**0.5,
        "coverage": 0.921,
        "power": 0.323,
    }.items():
        assert row[name] == pytest.approx(value, abs=4 * row[f"{name}_mcse"])
    assert row["bias_mcse"] == pytest.approx(4000**-0.5, rel=0.05)


def test_the_rank_test_holds_its_level_and_sees_a_narrow_posterior():
    rng = np.random.default_rng(0)
    assert np.mean(
        [uniformity.p_value(rng.integers(100, size=150)) < 0.05 for _ in range(1000)]
    ) == pytest.approx(0.05, abs=0.025)
    narrow = np.array(
        [uniformity.rank_among(rng.normal(), rng.normal(0, 0.5, 99), rng) for _ in range(150)]
    )
    assert uniformity.p_value(narrow) < 0.001


def test_the_truth_under_an_assumption_has_its_closed_form():
    """With dropout completely at random, each rule moves the effect by the dropouts' share."""
    study = yaml.safe_load((STUDIES / "coverage.yaml").read_text())
    study["truth"]["values"]["dropout"]["prev"] = 0
    trial = simulate_trial(load_study(study).scenario("continuous"), 1)
    population = Population(trial)
    left = population.panel.dropped_out[population.panel.arm == 1].mean()
    for name, keys, expected in [
        ("delta", {"delta": {"active": 2}}, -0.5 + 2 * left),
        ("jump_to_reference", {}, -0.5 * (1 - left)),
    ]:
        method = method_of(
            name,
            {"method": name, **keys},
            JointModel(trial.panel, trial.model.spec),
            Context(trial.panel),
        )
        effects = population.effects(population.outcomes(method, method.scenarios()[0]))
        assert effects["difference", "active", "3"] == pytest.approx(expected, abs=1e-6)


def test_estimands_and_reml_are_assessed_against_their_own_truth():
    study = load_study(Path(__file__).parents[2] / "config" / "studies" / "estimands.yaml")
    scenario = study.scenario(None)
    kept = {"worse": scenario.config.sensitivity["worse"]}
    rows = run_replicate(
        replace(scenario, posteriors=False, config=replace(scenario.config, sensitivity=kept)), 1
    )["estimates"]
    true = rows.query("model == 'reml' and part == 'estimand'").set_index(["name", "arm"])["true"]
    assert true["sex/difference", "contrast/1"] == pytest.approx(-0.7)
    assert true["sex/interaction", "contrast/1"] == pytest.approx(-0.3)
    assert -0.45 < true["pooled/difference", "contrast"] < -0.3
    moved = rows[rows["model"].str.startswith("worse") & (rows["name"] == "sex/difference")]
    assert (moved["true"] > [-0.4 + 0.2, -0.7 + 0.2]).all()


def test_a_responders_true_risk_has_its_closed_form():
    """The study finds it by the model's own prediction, which this checks from the stated truth."""
    study = load_study(STUDIES / "estimands.yaml").scenario(None)
    trial = simulate_trial(study, 1)
    plan = plan_of_trial(study, trial.panel, 1)
    rows = pd.DataFrame({"arm": ["control", "high"], "measure": "mean", "estimand": "response"})
    rows = rows.assign(subgroup="", estimate=0.0, analysis="reml")
    (found,) = Assessor(trial, plan).estimands(rows)
    base, male = (trial.panel.covariates[name].values for name in ("base", "male"))
    control = 0.4 * base + 0.2 * male - 0.4
    risks = [stats.norm.cdf(-0.5 - mean).mean() for mean in (control, control - 0.4 - 0.3 * male)]
    # Each subject has 20 quantiles in each of 10 repeats, so the error is far below a binomial's.
    assert found["true"].tolist() == pytest.approx(risks, abs=4 * 0.5 / 20 / np.sqrt(3000))
