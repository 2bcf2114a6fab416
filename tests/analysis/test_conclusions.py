"""Conclusions that features could get wrong together: gates, margins, rules and subgroups."""

from functools import partial

import mnarflow
import numpy as np
import pandas as pd
import pytest
from mnarflow.api.plans import plan_of_frame
from mnarflow.config.load import endpoint_configs
from mnarflow.report.sections.answer import answer_sentences
from mnarflow.results.across import adjusted_across
from mnarflow.results.endpoints import Endpoints
from scipy import stats

from tests.analysis.runs import results_of
from tests.analysis.test_estimands import MODEL, contrasts, posterior, trial
from tests.projects import Project, command

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ONE_VISIT = {"subject": "id", "outcome": "y", "arm": "arm", "control": "c", "better": "lower"}


def with_statistics(**by_column):
    """Arms of 100 whose t statistics against control are exactly these."""
    noise = stats.zscore(np.random.default_rng(0).normal(size=100), ddof=1)
    arms = ["c", *next(iter(by_column.values()))]
    frame = pd.DataFrame({"id": range(100 * len(arms)), "arm": np.repeat(arms, 100)})
    for name, t in by_column.items():
        frame[name] = np.concatenate([noise + t.get(arm, 0) * np.sqrt(0.02) for arm in arms])
    return frame


@pytest.mark.parametrize(
    ("first", "conclusions"),
    [
        (-3, ["benefit", "benefit"]),
        (-1.8, ["inconclusive", "not tested"]),
        (3, ["harm", "not tested"]),
    ],
)
def test_a_sequence_of_arms_goes_on_only_from_a_benefit(first, conclusions):
    asked = {"e": {"multiplicity": "sequence", "order": ["b", "a"]}}
    frame = with_statistics(y={"a": -5, "b": first})
    fit = mnarflow.reml(frame, **ONE_VISIT, mean="arm", df="satterthwaite", estimands=asked)
    rows = contrasts(fit.estimates).set_index("arm").loc[["b", "a"]]
    assert rows["conclusion"].tolist() == conclusions
    assert rows["p_adjusted"].tolist() == pytest.approx([min(2 * stats.t.cdf(first, 297), 1)] * 2)


def test_a_sequence_of_arms_needs_its_order():
    with pytest.raises(mnarflow.InputError, match="order that the plan must state"):
        mnarflow.reml(trial(), estimands={"e": {"multiplicity": "sequence"}}, **MODEL)


def endpoints(folder, frame, method, first=None):
    project = Project.make(
        folder,
        frame,
        data=ONE_VISIT | {"file": "trial.csv"},
        outcomes={"m": {"mean": "arm"}},
        missingness={"ignorable": {}},
        sampler={"chains": 2, "min_ess": 100},
        reml={"r": {"outcome": "m", "df": "satterthwaite"}},
        sensitivity={"mar": {"model": "m--ignorable", "method": "mar", "draws": 40}},
        report={"primary": "r"},
        endpoints={"first": first, "second": {"data": {"outcome": "z"}}},
        multiplicity=method,
    )
    results = dict(
        zip(
            ("first", "second"),
            map(results_of, endpoint_configs(project.config, project.folder, "config").values()),
            strict=True,
        )
    )
    return Endpoints(adjusted_across(results, method), method)


@pytest.mark.parametrize("method", ["sequence", "holm"])
def test_equivalence_that_fails_opens_no_gate(tmp_path, method):
    """Its one-sided p-value is 0.02 for Holm, and 0.04 in the sequence: under 0.05, in both."""
    p = {"sequence": 0.04, "holm": 0.02}[method]
    limit = float(stats.t.isf(p, 198) * np.sqrt(0.02))
    frame = with_statistics(y={"a": 0}, z={"a": stats.t.ppf(0.045 / 2, 198)})
    summary = endpoints(tmp_path, frame, method, {"estimands": {"e": {"margin": [-limit, limit]}}})
    second = "not tested" if method == "sequence" else "inconclusive"
    assert summary.primary["conclusion"].tolist() == ["inconclusive", second]
    assert summary.primary["p_adjusted"].tolist() == pytest.approx([0.08, 0.08])
    rows = contrasts(summary.results["second"].estimates).set_index("analysis")
    assert rows["conclusion"]["r"] == second
    assert "benefit" not in answer_sentences(summary.results["second"])[0]
    if method == "sequence":
        assert set(rows["conclusion"]) == {"not tested"}
        assert "is not tested" in answer_sentences(summary.results["second"])[0]


@pytest.mark.parametrize("arms", [{"a": -4, "b": -0.5}, {"a": -0.5, "b": -4}])
def test_the_order_of_an_endpoints_rows_decides_nothing(tmp_path, arms):
    summary = endpoints(tmp_path, with_statistics(y=arms, z={"a": -5, "b": -5}), "sequence")
    rows = summary.primary.set_index(["endpoint", "arm"])
    best = min(arms, key=arms.get)
    assert rows["conclusion"]["first", best] == "benefit"
    assert rows["p_adjusted"]["first", best] == pytest.approx(2 * rows["p_value"]["first", best])
    assert set(rows["conclusion"]["second"]) == {"not tested"}


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"estimands": {"e": {"multiplicity": "holm"}}}, "a posterior has none"),
        (
            {
                "estimands": {"e": {"multiplicity": "holm", "responder": "y < 0"}},
                "report": {"primary": "r"},
            },
            "r cannot answer e",
        ),
        (
            {
                "endpoints": {"a": None, "b": {"estimands": {"e": {"level": 0.9}}}},
                "multiplicity": "holm",
                "report": {"primary": "r"},
            },
            "at one level",
        ),
    ],
)
def test_multiplicity_needs_p_values_at_one_level(tmp_path, sections, words):
    project = Project.make(tmp_path, reml={"r": {"outcome": "ar"}}, **sections)
    status, text = command("check", project.file)
    assert status == 2 and words in text, text


def test_multiplicity_in_a_python_report_needs_p_values_too():
    with pytest.raises(mnarflow.InputError, match="a posterior has none"):
        mnarflow.make_report(posterior(0.5), estimands={"e": {"multiplicity": "holm"}})


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "copy_reference"},
        *(
            {"method": "jump_to_reference", "delta": delta}
            for delta in (
                "auto",
                {"low": 0, "high": 0},
                {"high": 1.5},
                {"placebo": [0, 1]},
                {"low": -1, "high": -1},
                dict.fromkeys(["placebo", "low", "high"], 1.5),
            )
        ),
        {"method": "copy_reference", "delta_prior": dict.fromkeys(["low", "high"], "normal(0, 1)")},
    ],
)
def test_a_reference_based_method_answers_a_margin_only_with_a_delta(keys):
    asked = {"no_worse": {"margin": 1.5}, "plain": {}}
    with pytest.warns(UserWarning, match=r"no_worse.*`delta: \{low: \[1.5\], high: \[1.5\]\}`"):
        rows = mnarflow.sensitivity_analysis(posterior(0.5), **keys, estimands=asked, draws=40)
    assert set(rows["estimand"]) == {"plain"}


@pytest.mark.parametrize(("deltas", "leads"), [([0, 1.5, 3], 1.5), ([-1, 0, 9], 9)])
def test_against_a_margin_a_reference_based_grid_leads_with_the_margin(deltas, leads):
    grid = {"method": "jump_to_reference", "delta": {"low": deltas}, "draws": 40}
    asked = {"e": {"margin": 1.5, "contrast": {"low": 1, "placebo": -1}}}
    report = mnarflow.make_report(
        posterior(0.5), sensitivity={"j2r": grid}, estimands=asked, primary="j2r"
    )
    assert f"with delta {leads} on low." in report.summary
    assert ("no test of the margin" in report.summary) != ("no conclusion to" in report.summary)


def test_equivalence_under_a_reference_based_method_survives_a_delta_towards_each_limit():
    asked = {"e": {"margin": [-4, 4], "contrast": {"high": 1, "placebo": -1}}}
    jump = {"method": "jump_to_reference", "draws": 40}
    for delta in (4, -4):
        with pytest.warns(UserWarning, match=r"high: \[-4, 4\]"):
            keys = jump | {"delta": {"high": delta}, "estimands": asked}
            assert mnarflow.sensitivity_analysis(posterior(0.5), **keys).empty
    grid = jump | {"delta": {"high": [4, 0, -4, -9]}}
    rows = mnarflow.sensitivity_analysis(posterior(0.5), **grid, estimands=asked)
    p = rows.dropna(subset="conclusion").set_index("delta[high]")["p_value"]
    report = mnarflow.make_report(
        posterior(0.5), sensitivity={"j2r": grid}, estimands=asked, primary="j2r"
    )
    assert f"with delta {p[[-4, 4]].idxmax():g} on high." in report.summary.replace("−", "-")


@pytest.mark.parametrize(
    ("weights", "delta", "leads"),
    [
        ({"high": 1, "placebo": -1}, {"placebo": [-1.5, 0, 1.5]}, "with delta −1.5 on placebo."),
        ({"high": 1, "low": -1}, {"high": [0, 1.5], "low": [0, 1.5]}, "with delta 1.5 on high."),
    ],
)
def test_the_leading_delta_moves_the_contrast_itself_by_the_margin(weights, delta, leads):
    grid = {"method": "jump_to_reference", "delta": delta, "draws": 40}
    asked = {"e": {"margin": 1.5, "contrast": weights}}
    report = mnarflow.make_report(
        posterior(0.5), sensitivity={"j2r": grid}, estimands=asked, primary="j2r"
    )
    assert leads in report.summary


def test_equivalence_of_several_contrasts_is_refused_to_a_reference_based_method():
    keys = {"delta": {"low": [-4, 4], "high": [-4, 4]}, "estimands": {"e": {"margin": [-4, 4]}}}
    with pytest.warns(UserWarning, match="one `contrast` in each estimand"):
        assert mnarflow.sensitivity_analysis(posterior(0.5), "copy_reference", **keys).empty


def test_a_band_of_outcomes_has_no_direction_until_it_is_given():
    band = {"responder": "-2 < y < 0"}
    ask = partial(mnarflow.sensitivity_analysis, posterior(0.5), "mar", draws=40)
    assert not {"benefit", "harm"} & set(ask(estimands={"e": band})["conclusion"])
    with pytest.raises(mnarflow.InputError, match="which side a failure is on"):
        ask(estimands={"e": band | {"dropouts": "non_responders"}})


def test_small_centres_that_allocate_unevenly_do_not_confound_a_model():
    rng, centre = np.random.default_rng(0), np.repeat(np.arange(150), 6)
    is_high = centre % 2
    treated = np.tile(np.arange(6), 150) < 2 + 2 * is_high
    y = 1.0 * is_high + rng.normal(size=900)  # The centres differ at the second visit alone.
    frame = pd.DataFrame({"id": range(900), "site": centre, "y": y, "t": treated * 1.0})
    frame["arm"] = np.where(treated, "t", "c")
    frame["first"] = rng.normal(size=900)
    keys = {"subject": "id", "wide": {1: "first", 2: "y"}, "arm": "arm", "control": "c"}
    keys |= {"cluster": "site", "mean": "visit * arm", "chains": 2, "min_ess": 400}
    with pytest.warns(UserWarning, match="compared within centres"):
        row = contrasts(mnarflow.estimates(mnarflow.fit(frame, **keys))).iloc[0]
    within = frame[["y", "t"]] - frame.groupby("site")[["y", "t"]].transform("mean")
    assert row["estimate"] == pytest.approx(np.polyfit(within["t"], within["y"], 1)[0], abs=0.015)


@pytest.mark.parametrize("centres", [8, 66])
def test_centres_in_the_mean_that_drift_apart_do_not_confound_reml(centres):
    rng, site = np.random.default_rng(0), np.arange(396) % centres
    frame = pd.DataFrame({"id": range(396), "site": [f"s{k}" for k in site]})
    frame["name"] = "Hospital " + frame["site"]
    frame["t"] = np.arange(396) // centres % 3 <= site % 2  # A third are treated, or two thirds.
    frame["arm"], frame["first"] = np.where(frame["t"], "t", "c"), rng.normal(size=396)
    frame["y"] = 2.0 * (site % 2) + rng.normal(size=396)
    keys = {"subject": "id", "wide": {1: "first", 2: "y"}, "arm": "arm", "control": "c"}
    fit = mnarflow.reml(
        frame, **keys, cluster="site", cluster_effects=False, mean="visit*arm + name"
    )
    within = frame[["y", "t"]] - frame.groupby("site")[["y", "t"]].transform("mean")
    slope = np.polyfit(within["t"].astype(float), within["y"], 1)[0]
    assert fit.table["estimate"].iloc[-1] == pytest.approx(slope, abs=0.01)


def test_a_rule_says_which_delta_is_against_an_arm():
    """With no data.better."""
    fit = mnarflow.fit(trial(0.5), **MODEL | {"better": None, "chains": 2, "min_ess": 100})
    asked = {"e": {"responder": "y < -1", "margin": 0.2, "contrast": {"high": 1, "placebo": -1}}}
    ask = partial(mnarflow.sensitivity_analysis, fit, "copy_reference", estimands=asked, draws=40)
    assert ask(delta={"high": -1}).empty and not ask(delta={"high": 1}).empty


def test_centres_with_one_ratio_seldom_change_the_mean():
    rng, changed = np.random.default_rng(0), 0
    for _ in range(40):
        centre = rng.integers(20, size=200)
        y = rng.normal(size=20)[centre] + rng.normal(size=200)
        frame = pd.DataFrame({"id": range(200), "site": centre, "y": y})
        frame["arm"] = rng.choice(["c", "t"], 200)
        keys = ONE_VISIT | {"cluster": "site", "mean": "arm"}
        changed += bool(plan_of_frame(frame, None, None, keys).cleaned.panel.covariates)
    assert changed <= stats.binom(40, 0.02).ppf(0.999)


def test_the_report_gives_no_mean_of_a_lone_subject():
    frame = with_statistics(y={"t": 3})
    frame["kind"] = np.where(frame.index.isin([0, 1, 2, 3, 100]), "rare", "usual")
    frame.loc[100, "y"] = 77.25
    fit = mnarflow.fit(frame, **ONE_VISIT, mean="arm * kind", chains=2, min_ess=100)
    summary = mnarflow.make_report(fit, estimands={"e": {"by": "kind"}}).summary
    assert summary.count("The estimates by arm are") == 1


def test_a_worst_outcome_above_the_top_category_is_refused():
    frame = pd.DataFrame({"id": range(80), "arm": ["c", "t"] * 40, "y": np.arange(80) % 3 + 1.0})
    frame["died"] = np.where(frame.index < 6, "Y", "N")
    frame.loc[:5, "y"] = np.nan
    keys = ONE_VISIT | {"family": "ordinal", "death": "died", "chains": 2, "min_ess": 100}
    fit = mnarflow.fit(frame, **keys, mean="arm")
    asked = {"e": {"strategies": {"death": "composite"}, "worst": 4}}
    with pytest.warns(UserWarning, match="`worst` is 4, and its outcome is"):
        assert mnarflow.sensitivity_analysis(fit, "mar", estimands=asked, draws=40).empty


def test_a_grids_start_confirms_nothing():
    tipping = {"method": "delta", "delta": {"high": [0, 5]}, "draws": 100}
    asked = {"e": {"contrast": {"high": 1, "placebo": -1}}}
    report = mnarflow.make_report(posterior(0.5), sensitivity={"tip": tipping}, estimands=asked)
    assert "No other analysis of this question was run." in report.summary
    assert "would be lost" in report.summary


def test_a_rule_that_reads_a_column_outside_the_mean_is_refused_wherever_values_are_drawn():
    asked = {"r": {"responder": "y <= -0.25 * base"}}
    columns = trial().groupby("id")[["base"]].first()
    keys = {"estimands": asked, "columns": columns}
    model = MODEL | {"mean": "visit * arm", "chains": 2, "min_ess": 100}
    fit = mnarflow.fit(trial(0.5), **model)
    with pytest.warns(UserWarning, match="the rule reads base, which is not in the mean"):
        assert mnarflow.estimates(fit, **keys).empty
    with pytest.warns(UserWarning, match="the rule reads base, which is not in the mean"):
        assert mnarflow.sensitivity_analysis(fit, "mar", draws=40, **keys).empty
    assert len(mnarflow.sensitivity_analysis(fit, "mar", draws=40, impute_with="base", **keys))
    assert len(mnarflow.sensitivity_analysis(mnarflow.fit(trial(), **model), "mar", **keys))


@pytest.mark.parametrize("name", ["base", "baseline"])
def test_no_rule_reads_a_filled_in_baseline(name):
    frame = trial().assign(base=lambda rows: rows["base"].mask(rows["id"] < 3))
    keys = {"baseline": "base", "missing_covariates": "fill"}
    with pytest.raises(mnarflow.InputError, match=f"{name} was filled in"):
        mnarflow.reml(frame, estimands={"r": {"responder": f"y < {name}"}}, **keys, **MODEL)


def test_a_rule_met_by_the_worse_outcomes_is_a_harm_to_meet():
    asked = {"good": {"responder": "y < -5"}, "bad": {"responder": "y >= -5"}}
    rows = mnarflow.sensitivity_analysis(posterior(), "mar", estimands=asked, draws=40)
    good, bad = contrasts(rows, "risk_difference").query("arm == 'high'").itertuples()
    assert good.estimate == pytest.approx(-bad.estimate)
    assert good.conclusion == bad.conclusion == "benefit"


def test_return_to_baseline_is_within_subgroups():
    """With conditional means, a cell's mean is (1 − share) MAR + share × its baseline mean."""
    frame = trial(0.5).assign(before=lambda rows: np.where(rows["sex"] == "M", 1.0, -9.0))
    fit = mnarflow.reml(frame, **MODEL | {"mean": "visit * arm * sex", "baseline": "before"})
    keys = {"estimator": "jackknife", "estimands": {"e": {"by": "sex"}}}
    rows = contrasts(mnarflow.sensitivity_analysis(fit, "return_to_baseline", **keys), "mean")
    last = frame.query("week == 3").groupby(["sex", "arm"], observed=True)
    share, baseline = last["y"].apply(lambda y: y.isna().mean()), last["before"].mean()
    right = (1 - share) * rows["mar_estimate"].to_numpy() + share * baseline
    assert rows["estimate"].tolist() == pytest.approx(right.tolist())


def test_a_second_fit_of_the_same_data_has_its_own_direction_of_benefit():
    for better, conclusion in (("lower", "benefit"), ("higher", "harm")):
        fit = mnarflow.reml(trial(0.5), **MODEL | {"better": better})
        rows = mnarflow.sensitivity_analysis(fit, "mar", estimator="jackknife")
        assert rows["conclusion"].iloc[-1] == conclusion


def test_a_change_returns_to_zero_and_never_to_the_baselines_mean():
    def returned(outcome, **keys):
        frame = trial(0.5).rename(columns={"y": outcome})
        fit = mnarflow.reml(frame, **MODEL | {"outcome": outcome, "baseline": "base"})
        keys["estimator"] = "jackknife"
        return mnarflow.sensitivity_analysis(fit, "return_to_baseline", **keys)["estimate"].tolist()

    assert returned("CHG") == returned("y", baseline_mean=0)
    with pytest.raises(mnarflow.InputError, match="write `baseline_mean: 0`"):
        returned("y")
