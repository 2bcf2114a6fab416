"""Recurrent events with early withdrawal: the imputation's law, the regression, and refusals."""

from functools import cache

import mnarflow
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import yaml
from mnarflow.analysis.estimands.question import Question
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.regressions.negative_binomial import NegativeBinomialRegression
from mnarflow.analysis.responses.recurrent import UnseenEvents
from mnarflow.core.errors import InputError
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.model.joint import JointModel
from mnarflow.plan.prepare import prepare_files
from mnarflow.results.estimates import estimates_table
from mnarflow.results.scenarios import Scenario, Setting
from mnarflow.simulation.recurrent import assumed_effects
from mnarflow.simulation.replicate import run_replicate
from mnarflow.simulation.study_file import load_study
from mnarflow.simulation.trial import simulate_trial
from scipy import stats

from tests.analysis.runs import load_config
from tests.projects import Project, command
from tests.simulation.test_studies import STUDIES
from tests.trials import job_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DATA = {"subject": "id", "outcome": "events", "arm": "group", "control": "placebo"}
DATA |= {"exposure": "years", "planned_exposure": 1}
MODEL = {"family": "negative_binomial", "mean": "arm + x"}
RATE, RATIO, SIZE, LEAVING = 1.8, 0.6, 1.5, 0.4


def trial(n=200, seed=0, slope=0.3):
    """A share `LEAVING` withdraw at random, at a time uniform over the planned year."""
    rng = np.random.default_rng(seed)
    active, x = np.arange(n) % 2, rng.normal(size=n).round(1)
    years = np.where(rng.random(n) < LEAVING, rng.uniform(0.001, 1, n), 1.0)
    rate = RATE * RATIO**active * np.exp(slope * x) * rng.gamma(SIZE, 1 / SIZE, n)
    frame = pd.DataFrame({"id": [f"s{k:04d}" for k in range(n)], "x": x, "years": years})
    return frame.assign(
        group=np.where(active, "active", "placebo"), events=rng.poisson(rate * years)
    )


def outcome_of(frame, **settings):
    return job_of(frame, DATA | MODEL | settings).model.outcome


@cache
def fitted():
    return mnarflow.fit(trial(), **DATA, **MODEL, min_ess=200, chains=2)


def ratio(table):
    return table[table["measure"] == "rate_ratio"]


@pytest.mark.parametrize("delta", [0.0, 0.7])
@pytest.mark.parametrize("method", ["mar", "jump_to_reference", "copy_reference"])
def test_imputed_counts_follow_the_posterior_of_the_frailty(method, delta):
    """Against Bayes' rule on a grid of frailties, which uses no conjugacy."""
    frame = trial(6).assign(
        years=[0.3, 0.6, 0.2, 0.0, 1.2, 1.0],
        events=[2, 4, 0, np.nan, 3, 1],
        plan=[1, 2, 0.5, 1.5, 1, 1],
    )
    outcome, sets = outcome_of(frame, planned_exposure="plan"), 20_000
    values = np.tile([np.log(RATE), np.log(RATIO), 0.3, SIZE], (sets, 1))
    unseen = UnseenEvents(outcome, values, np.random.default_rng(0))
    counts = unseen.counts(np.array([method] * 2), np.array([0, delta]))
    assert unseen.subjects.tolist() == [0, 1, 2, 3]
    frailty = stats.gamma.ppf((np.arange(20_000) + 0.5) / 20_000, SIZE) / SIZE
    for drawn, row in zip(counts.T, frame.fillna(0).itertuples(), strict=False):
        active, control = row.group == "active", RATE * np.exp(0.3 * row.x)
        before = control * RATIO ** (active and method != "copy_reference")
        after = control * RATIO ** (active and method == "mar") * np.exp(delta * active)
        weights = stats.poisson.pmf(row.events, frailty * before * row.years)
        upto = np.arange(12)[:, None]
        shares = stats.poisson.cdf(upto, frailty * after * (row.plan - row.years)) @ weights
        # By the Dvoretzky-Kiefer-Wolfowitz bound, this fails with probability under 1 in 10,000.
        assert np.abs((drawn <= upto).mean(axis=1) - shares / weights.sum()).max() < 2.3 / sets**0.5


def regression_of(frame, y):
    outcome = outcome_of(frame)
    question, everyone = Question.at_visit(outcome.panel, 0), outcome.panel.observed
    regression = NegativeBinomialRegression(
        outcome, question, everyone, outcome.panel.y, variance="model"
    )
    found = regression(y[..., None])
    return found.estimates[:, -1], np.sqrt(found.variances[:, -1])


def test_the_regression_matches_statsmodels():
    frame, rng = trial(), np.random.default_rng(1)
    design = np.column_stack([np.ones(len(frame)), frame["group"] == "active", frame["x"]])
    # From very overdispersed to less dispersed than a Poisson, whose size is infinite.
    sets = [rng.negative_binomial(k, k / (k + 3 * frame["years"])) for k in (0.2, 2, 8)]
    sets.append(rng.binomial(4, 0.7 * frame["years"]))
    found = regression_of(frame, np.array(sets, float))
    for k, (y, estimate, se) in enumerate(zip(sets, *found, strict=True)):
        family = sm.families.Poisson()
        if k < 3:
            model = sm.NegativeBinomial(y, design, exposure=frame["years"])
            alpha = model.fit(disp=0, gtol=1e-7, maxiter=500).params[-1]
            family = sm.families.NegativeBinomial(alpha=alpha)
        theirs = sm.GLM(y, design, family, exposure=frame["years"].to_numpy()).fit()
        assert (estimate, se) == pytest.approx((theirs.params[1], theirs.bse[1]), abs=1e-5)


@pytest.mark.long
def test_with_no_withdrawal_every_method_is_the_regression():
    frame = trial().assign(years=lambda subjects: subjects["years"] + 1)
    with pytest.warns(UserWarning, match="times that planned"):
        fit = mnarflow.fit(frame, **DATA, **MODEL, min_ess=100, chains=2)
    (estimate,), (se,) = regression_of(frame, frame["events"].to_numpy(float)[None])
    for method in ("mar", "jump_to_reference", "copy_reference"):
        row = ratio(
            mnarflow.sensitivity_analysis(
                fit, method, draws=40, delta={"active": 1}, variance="model"
            )
        )
        assert (np.log(row["mean"].item()), row["sd"].item() / row["mean"].item()) == pytest.approx(
            (estimate, se)
        )


@pytest.mark.long
def test_an_arm_with_no_events_is_penalised():
    frame = trial(60).assign(
        events=lambda subjects: subjects["events"] * (subjects["group"] == "placebo")
    )
    fit = mnarflow.fit(frame, **DATA, **MODEL, min_ess=100, chains=2)
    with pytest.warns(UserWarning, match="penalised"):
        row = ratio(mnarflow.sensitivity_analysis(fit, "mar", draws=40)).iloc[0]
    assert 0 < row["lower"] < row["mean"] < row["upper"] < 1


def test_a_tipping_point_puts_the_limit_at_no_effect():
    point = mnarflow.tipping_points(fitted(), delta={"active": [0, 3]}, draws=40).iloc[0]
    at_point = mnarflow.sensitivity_analysis(
        fitted(), "delta", delta={"active": point["value"]}, draws=40
    )
    assert point["outcome_shift"] > 0
    assert ratio(at_point)["upper"].item() == pytest.approx(1, abs=0.005)


def test_a_method_applies_only_to_the_arms_named():
    mar, controls, everyone = (
        ratio(mnarflow.sensitivity_analysis(fitted(), method, draws=40, **more))["mean"].item()
        for method, more in (
            ("mar", {}),
            ("jump_to_reference", {"arms": ["placebo"]}),
            ("jump_to_reference", {}),
        )
    )
    assert mar == controls < everyone


def test_a_responder_is_judged_on_the_planned_time():
    asked = {"free": {"responder": "y == 0", "dropouts": "non_responders"}}
    asked["imputed"] = {"responder": "y == 0"}
    rows = mnarflow.sensitivity_analysis(fitted(), "mar", estimands=asked, draws=40, covariates=[])
    strict, imputed = (
        rows.query("estimand == @name")["estimate"].to_numpy()[:2] for name in list(asked)
    )
    frame = trial().assign(free=lambda subjects: subjects["events"] == 0)
    seen = frame.groupby("group")["free"].mean()[["placebo", "active"]]
    whole = (frame["free"] & (frame["years"] == 1)).groupby(frame["group"]).mean()[seen.index]
    np.testing.assert_allclose(strict, whole, rtol=1e-6)
    assert (strict < imputed).all() and (imputed < seen).all()
    with pytest.warns(UserWarning, match="not that planned"):
        mnarflow.estimates(fitted(), estimands={"final": {}, "imputed": asked["imputed"]})


def project_of(folder, frame=None, data=None, outcome=None, **sections):
    sections = {
        "missingness": {"ignorable": {}},
        "outcomes": {"nb": MODEL | (outcome or {})},
    } | sections
    data = {"file": "trial.csv"} | DATA | (data or {})
    return Project.make(folder, trial(40) if frame is None else frame, data=data, **sections)


def analysis(method="mar", **keys):
    return {"sensitivity": {"it": {"model": "nb--ignorable", "method": method, **keys}}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (analysis("copy_increments"), "no later visits"),
        (analysis("pattern_mixture", l={"active": 2}), "no later visits"),
        (analysis(estimator="bootstrap"), "Remove `estimator`"),
        (analysis("delta", accumulate=True), "no visits for `accumulate`"),
        (analysis(impute_with="square(x)"), "`impute_with` is not available"),
        (analysis() | {"outcome": {"family": "zinb"}}, "gamma frailty"),
        (analysis() | {"outcome": {"covariance": "independent"}}, "gamma frailty"),
        (analysis(reasons=["Death"]), "no visits for `reasons`"),
        ({"frame": trial(40).replace({"events": {0: np.nan}})}, r"row \d+.*write 0"),
        ({"outcome": {"family": "normal"}}, "is for counts of events"),
        ({"missingness": {"mnar": {"dropout": "y"}}}, "describes missed visits"),
        ({"imputation": {"model": "nb--ignorable"}}, "cannot be exported"),
        ({"data": {"planned_exposure": "x"}}, r"row \d+.*must be above 0"),
        ({"data": {"visit": "week"}, "frame": trial(40).assign(week=[1, 2] * 20)}, "have 2 visits"),
    ],
)
def test_what_has_no_meaning_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        prepare_files(load_config(project_of(tmp_path, **changes).file))


def test_completed_sets_are_refused_from_python():
    with pytest.raises(InputError, match="cannot be exported"):
        mnarflow.complete(mnarflow.draws(fitted()))


def test_check_counts_withdrawals_and_deaths(tmp_path):
    frame = trial(40).assign(
        why=lambda subjects: np.where(subjects["years"] < 1, "Death", "Completed")
    )
    project = project_of(tmp_path, frame, {"reason": "why"})
    assert "died during the planned follow-up" in command("check", project.file)[1]
    project.config["estimands"] = {"rate": {"strategies": {"death": "hypothetical"}}}
    text, left = " ".join(command("check", project.file)[1].split()), (frame["years"] < 1).sum()
    assert f"{left} ({int(100 * left / 40 + 0.5)}%) withdrew before the planned end" in text
    assert f"{left} subjects died" in text
    assert list(prepare_files(load_config(project.file)).analyses) == ["tipping"]


def test_the_reference_answers(shared):
    found = prepare_files(load_config(shared / "reference/recurrent/config.yaml"))
    fit = fit_model(*found.jobs.values())
    analyses = [each.run(fit.job, fit) for each in found.analyses.values()]
    right = pd.read_csv(shared / "reference/recurrent/estimates.csv")
    ours = estimates_table([done.labelled(done.estimates) for done in analyses])
    ours = right[["estimand", "analysis", "arm", "measure"]].merge(ours, validate="one_to_one")
    assert len(ours) == len(right)
    allowed = right["within"] * right["se"]
    assert (np.log(ours["estimate"] / right["estimate"]).abs() < allowed).all()
    assert ((ours["se"] - right["se"]).abs() < allowed).all()


def study_with(tmp_path, **changes):
    study = yaml.safe_load((STUDIES / "recurrent.yaml").read_text())
    for section, change in changes.items():
        study[section] = study.get(section, {}) | change if isinstance(change, dict) else change
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return load_study(tmp_path / "study.yaml").scenarios[0]


@pytest.mark.parametrize("method", ["mar", "jump_to_reference", "copy_reference"])
def test_a_studys_truth_is_the_rate_of_totals_imputed_at_the_true_values(tmp_path, method):
    sizes = {"control": 20_000, "active": 20_000}
    simulated = simulate_trial(study_with(tmp_path, design={"arms": sizes}), 1)
    panel, spec = simulated.panel, AnalysisSpec(strategy=method)
    np.testing.assert_allclose(
        np.bincount(panel.arm, panel.withdrew) / 20_000, [0.25, 0.4], atol=0.012
    )
    true = assumed_effects(simulated, spec, Scenario.at({Setting.delta("active"): 0.5}))
    outcome = JointModel(panel, simulated.model.spec).outcome
    unseen = UnseenEvents(outcome, simulated.values[None], np.random.default_rng(0))
    totals = panel.y[:, 0].copy()
    totals[unseen.subjects] += unseen.counts(np.full(2, method), np.array([0, 0.5]))[0]
    for k, arm in enumerate(panel.arms):
        arm_totals = totals[panel.arm == k]
        assert arm_totals.mean() == pytest.approx(
            true["mean", arm, "1"], abs=4 * stats.sem(arm_totals)
        )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"design": {"visits": [1, 2]}}, "Remove `visits`"),
        ({"design": {"withdrawal": {"active": 0.4}}}, "a share for each of control, active"),
        ({"comparators": ["full_data"]}, "no full data"),
        ({"truth": {"delta": {"active": 1}}}, "Use truth.as_assumed"),
        ({"estimands": {"free": {"responder": "y == 0"}}}, "no true value"),
    ],
)
def test_a_study_refuses_what_has_no_truth(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        study_with(tmp_path, **changes)


def test_a_studys_dropouts_are_those_who_withdrew(tmp_path):
    scenario = study_with(tmp_path, design={"arms": {"control": 400, "active": 400}})
    # The design withdraws 25% and 40%, and the share of 800 has an SD of 0.017.
    assert run_replicate(scenario, 1)["fits"]["dropouts"][0] == pytest.approx(0.325, abs=0.07)
