"""The analyses of completed times, beside statsmodels, and what the imputations assume."""

import mnarflow
import numpy as np
import pytest
from mnarflow.analysis.estimands.asking import question_of
from mnarflow.analysis.survival.sets import ImputedTimes, analysis_of
from mnarflow.api.arguments import clean_frame
from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.core.kaplan_meier import KaplanMeier
from mnarflow.model.families.scales import TIME
from mnarflow.model.joint import JointModel
from scipy import integrate, stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

from tests.times.trials import DATA, FREE, PLANNED, analysis, row, run, trial

PLAN = {"planned_exposure": PLANNED, "reason": "why"}
RMST = {"e": {"measure": "rmst_difference", "until": 10}}


def completed(frame, strata, resampled):
    """Three sets with made-up times for the censored, each also as a frame of its own."""
    keys = DATA | FREE | {"mean": "arm + age"} | ({"strata": ["region"]} if strata else {})
    panel, rng = clean_frame(frame, None, None, keys)[1].panel, np.random.default_rng(2)
    is_imputed = frame["CNSR"].to_numpy() > 0
    time = rng.integers(1, 130, (3, is_imputed.sum())) / 10
    counts = rng.poisson(1, (3, len(frame))) * 1.0 if resampled else None
    imputed, frames = ImputedTimes(time, rng.random(time.shape) < 0.5, counts), []
    for k in range(3):
        each = frame.assign(event=~is_imputed)
        each.loc[is_imputed, "AVAL"], each.loc[is_imputed, "event"] = time[k], imputed.event[k]
        frames.append(each.loc[each.index.repeat(counts[k] if resampled else 1)])
    return panel, is_imputed, imputed, frames


@pytest.mark.parametrize("resampled", [False, True])
@pytest.mark.parametrize(
    ("strata", "ties", "adjusted"),
    [(False, "efron", False), (True, "breslow", False), (True, "efron", True)],
)
def test_cox_and_the_log_rank_test_of_each_set(strata, ties, adjusted, resampled):
    frame = trial()
    panel, is_imputed, imputed, frames = completed(frame, strata, resampled)
    question = question_of(EstimandSpec(measure="hazard_ratio"), panel, TIME)
    covariates = frame[["age"]].to_numpy() if adjusted else None
    found = analysis_of(panel, question, is_imputed, covariates, ties)(imputed)
    for k, each in enumerate(frames):
        design = np.column_stack([each["arm"] == "drug", each["age"]])[:, : 1 + adjusted]
        stratum = each["region"].to_numpy() if strata else None
        fit = PHReg(each["AVAL"], design, each["event"], strata=stratum, ties=ties).fit()
        assert found.estimates[k, -1] == pytest.approx(fit.params[0], abs=1e-4)
        assert found.variances[k, -1] == pytest.approx(fit.bse[0] ** 2, rel=2e-3)
        if not adjusted:
            columns = (each[name].to_numpy() for name in ("AVAL", "event", "arm"))
            excess, variance = found.scores[k, -1]
            assert excess**2 / variance == pytest.approx(survdiff(*columns, strata=stratum)[0])


@pytest.mark.parametrize("resampled", [False, True])
def test_the_risk_and_the_restricted_mean_of_each_set(resampled):
    panel, is_imputed, imputed, frames = completed(trial(), False, resampled)
    risks, means = (
        analysis_of(
            panel, question_of(EstimandSpec(measure=name, until=6.5), panel, TIME), is_imputed
        )(imputed)
        for name in ("risk_difference", "rmst_difference")
    )
    for k, each in enumerate(frames):
        for arm, (_, group) in enumerate(each.groupby(each["arm"] == "drug")):
            curve = SurvfuncRight(group["AVAL"], group["event"])
            count = np.searchsorted(curve.surv_times, 6.5, "right")
            assert risks.estimates[k, arm] == pytest.approx(1 - curve.surv_prob[count - 1])
            assert risks.variances[k, arm] == pytest.approx(curve.surv_prob_se[count - 1] ** 2)
            areas = np.diff([0, *curve.surv_times[:count], 6.5]) * [1, *curve.surv_prob[:count]]
            later, at_risk, events = (
                areas[::-1].cumsum()[::-1][1:],
                curve.n_risk[:count],
                curve.n_events[:count],
            )
            assert means.estimates[k, arm] == pytest.approx(areas.sum())
            assert means.variances[k, arm] == pytest.approx(
                (later**2 * events / at_risk / (at_risk - events)).sum()
            )


def test_a_median_where_the_curve_rests_at_one_half_and_one_that_is_not_reached():
    assert KaplanMeier.of(np.array([1.0, 2, 5, 9]), np.ones(4, bool)).median()[0] == 3.5
    assert np.isnan(KaplanMeier.of(np.array([1.0, 2, 5, 9]), np.arange(4) < 1).median()[0])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("by_arm", [{}, {"hazard_by": "arm"}])
@pytest.mark.parametrize("hazard", [{"knots": [2, 5]}, {"hazard": "weibull"}])
def test_a_models_likelihood_gradient_and_restricted_mean(hazard, by_arm):
    frame, keys = trial(60), {"family": "time_to_event", "mean": "arm + age", **hazard, **by_arm}
    config, cleaned = clean_frame(frame, None, None, DATA | keys)
    model = JointModel(cleaned.panel, config.models[0])
    values = np.array([each.start for each in model.parameters.all])
    values += np.random.default_rng(1).normal(0, 0.1, values.size) * [
        0.1 if name == "age" else 1 for _, name in model.parameters.keys
    ]
    named = {name: value for (_, name), value in zip(model.parameters.keys, values, strict=True)}

    def rate(t, arm, age):
        suffix = f"[{arm}]" if by_arm else ""
        predictor = named["age"] * age + named.get(f"arm[T.{arm}]", 0)
        if "knots" in hazard:
            return np.exp(named[f"log_hazard{suffix}[{1 + int(t > 2) + int(t > 5)}]"] + predictor)
        return (
            np.exp(named[f"log_hazard{suffix}"] + predictor)
            * named[f"shape{suffix}"]
            * t ** (named[f"shape{suffix}"] - 1)
        )

    def cumulative(t, *who):
        return integrate.quad(rate, 0, t, who, points=[k for k in (2, 5) if k < t])[0]

    right = [
        (1 - r.CNSR) * np.log(rate(r.AVAL, r.arm, r.age)) - cumulative(r.AVAL, r.arm, r.age)
        for r in frame.itertuples()
    ]
    likelihood, gradient = model.likelihood("score", 0), np.zeros(values.size)
    assert likelihood.by_subject(values[None])[0] == pytest.approx(right)
    assert likelihood.evaluate(values, gradient) == pytest.approx(sum(right))
    ahead, behind = (
        likelihood.by_subject(values + side * 1e-6 * np.eye(values.size)).sum(axis=1)
        for side in (1, -1)
    )
    assert gradient == pytest.approx((ahead - behind) / 2e-6, rel=1e-5, abs=1e-5)
    first = model.outcome.for_subgroup(np.arange(60) == 0)
    mean = integrate.quad(
        lambda t: np.exp(-cumulative(t, "drug", frame["age"][0])), 0, 4, points=[2]
    )[0]
    assert first.restricted_means(values[None], 4.0)[0, 1] == pytest.approx(mean)
    reached = model.outcome.cumulative_hazard(
        values[None], model.outcome.cells, frame["AVAL"].to_numpy()
    )
    assert model.outcome.time_at(values[None], model.outcome.cells, reached)[0] == pytest.approx(
        frame["AVAL"]
    )


def test_a_constant_hazard_has_its_gamma_posterior_and_its_scores():
    frame = trial()
    report = run(frame, {}, FREE | {"knots": []}, sensitivity={}, estimands=RMST)
    found = report.tables["parameters"].set_index("name")
    for arm, group in frame.groupby("arm"):
        right, ours = (
            stats.loggamma((1 - group["CNSR"]).sum(), -np.log(group["AVAL"].sum())),
            found.loc[f"log_hazard[{arm}]"],
        )
        assert ours["mean"] == pytest.approx(right.mean(), abs=4 * ours["sd"] / ours["ess"] ** 0.5)
        assert ours["sd"] == pytest.approx(right.std(), rel=0.15)
    assert report.tables["scores"].query("score == 'dic_o'")["pd"].item() == pytest.approx(
        2, abs=0.5
    )


def test_the_checks_catch_hazards_that_are_wrongly_taken_as_constant():
    frame = trial(600, digits=3).eval("AVAL = AVAL ** 3")
    failed = [
        run(frame, {}, FREE | hazard, sensitivity={}, estimands=RMST)
        .tables["checks"]
        .eval("observed < lower or observed > upper")
        .sum()
        for hazard in ({"knots": []}, {"hazard": "weibull"})
    ]
    assert failed[0] >= 8 and failed[1] <= 2


def test_extreme_deltas_are_an_event_at_once_and_none_until_the_planned_end():
    frame, grid = trial(digits=4), {"drug": [-50, 50]}
    analyses = {
        "all": analysis("delta", delta=grid, draws=40),
        "some": analysis(
            "delta",
            delta={"drug": [50], "placebo": [-50]},
            reasons=["adverse event", "Moved"],
            draws=40,
        ),
    }
    report = run(frame, PLAN, sensitivity=analyses, estimands=RMST)
    left = (frame["why"] != "") & (frame["AVAL"] < PLANNED)
    drug = left & (frame["arm"] == "drug")
    at_once = frame.assign(CNSR=frame["CNSR"].mask(drug, 0))
    changed = {
        ("all", 50): at_once,
        ("all", -50): frame.assign(AVAL=frame["AVAL"].mask(drug, PLANNED)),
        ("some", 50): at_once.assign(AVAL=frame["AVAL"].mask(left & ~drug, PLANNED)),
    }
    for (name, delta), each in changed.items():
        right = row(run(each, estimands=RMST), analysis="observed", measure="rmst_difference")
        ours = row(report, analysis=name, measure="rmst_difference", **{"delta[drug]": delta})
        assert (ours.estimate, ours.se) == pytest.approx((right.estimate, right.se), rel=1e-3)


def test_a_tipping_point_is_where_the_log_rank_test_loses_it_and_is_put_in_words():
    frame = trial(160)
    report = run(frame, PLAN)
    point = report.tables["tipping_further"].iloc[0]
    assert (point["setting"], point["status"]) == ("delta[placebo]", "tips")
    at = {"at": analysis("delta", delta={"placebo": [point["value"]], "drug": [0]})}
    assert row(run(frame, PLAN, sensitivity=at), measure="hazard_ratio").p_value == pytest.approx(
        0.05, abs=0.002
    )
    assert point["dropout_mean"] + point["outcome_shift"] < point["dropout_mean"] < 1
    text = " ".join(report.summary.split())
    assert f"then had {np.exp(point['value']):.3g} times the hazard of those who stayed" in text
    assert f"in place of {point['dropout_mean']:.0%}" in text


def test_a_prior_on_delta_widens_the_interval_about_its_centre():
    analyses = {
        "s": analysis(
            "delta", delta={"drug": [0.5]}, delta_prior={"drug": "normal(0.5, 1)"}, draws=40
        )
    }
    rows = (
        run(trial(), PLAN, sensitivity=analyses, estimands=RMST)
        .tables["estimates"]
        .query("analysis == 's' and measure == 'rmst_difference'")
    )
    fixed, prior = rows.itertuples()
    assert prior.estimate == pytest.approx(fixed.estimate, abs=0.1 * fixed.se)
    assert prior.se > 1.03 * fixed.se


def test_a_fit_is_saved_and_analysed_in_python(tmp_path):
    fit = mnarflow.fit(trial(), **DATA, **FREE, **PLAN, chains=2, min_ess=300)
    mnarflow.save(fit, tmp_path / "posterior.nc")
    rows = mnarflow.sensitivity_analysis(
        mnarflow.load(tmp_path / "posterior.nc"), "jump_to_reference", reasons=["Moved"]
    )
    report = run(trial(), PLAN, sensitivity={"s": analysis("jump_to_reference", reasons=["Moved"])})
    with pytest.raises(mnarflow.InputError, match="cannot be exported"):
        mnarflow.impute(fit)
    assert rows["estimate"].iloc[-1] == pytest.approx(
        row(report, analysis="s", measure="hazard_ratio").estimate
    )


def test_an_arm_with_few_events_does_not_flatten_the_others_hazards():
    """Nobody has the event early, which a constant hazard would turn into an early benefit."""
    frame = trial(600, arms=("placebo", "drug", "rare")).assign(AVAL=lambda f: f["AVAL"] + 10)
    frame.loc[(frame["arm"] == "rare") & (frame["id"] > 30), "CNSR"] = 1
    report = run(frame, estimands={"e": {"measure": "risk_difference", "until": 11}})
    model, curves = (
        row(report, analysis=name, arm="drug", measure="risk_difference")
        for name in ("m--ignorable", "observed")
    )
    assert abs(model.estimate - curves.estimate) < curves.se


def test_with_nobody_imputed_the_bootstrap_keeps_the_estimate():
    entries = {"plain": analysis(), "boot": analysis(estimator="bootstrap", resamples=50)}
    report = run(trial(60), sensitivity=entries)
    plain, boot = (row(report, analysis=name, measure="hazard_ratio") for name in entries)
    assert boot.estimate == pytest.approx(plain.estimate)
    assert boot.se != plain.se


def test_a_question_that_the_events_cannot_answer_is_listed():
    frame = trial(60)
    report = run(frame.assign(same=frame["CNSR"]), sensitivity={"o": analysis(covariates=["same"])})
    assert "o cannot answer" in " ".join(report.cautions)
