"""Each kind of doubtful model or data is refused or named, and sound ones are left alone."""

import warnings
from dataclasses import replace

import mnarflow
import numpy as np
import pandas as pd
import pytest
from mnarflow.analysis.fits.implied_delta import dropout_means, mar_curves
from mnarflow.analysis.imputing.spec import AnalysisSpec
from mnarflow.analysis.model_cautions import model_cautions
from mnarflow.config.spec import SamplerSpec
from mnarflow.data.outliers import gross_outliers
from mnarflow.data.panel import Column
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.model.clusters import size_bears_on_outcome
from mnarflow.model.formula import dropped_powers
from mnarflow.model.joint import JointModel
from mnarflow.results.implied import implied_deltas

from tests.analysis.fits import events_of, fitted
from tests.projects import COLUMNS, Project, command, small_trial
from tests.trials import blank_panel, model_spec, simulated

FRAME = small_trial()
BINARY = FRAME.assign(score=(FRAME["score"] > -0.5).where(FRAME["score"].notna()) * 1.0)


def fit(frame=FRAME, **settings):
    return mnarflow.fit(
        frame, **(COLUMNS | {"mean": "visit * arm", "min_ess": 100, "chains": 2} | settings)
    )


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return " ".join(str(warning.message) for warning in caught)


def test_a_mean_with_no_arm_is_refused_only_where_arms_are_compared(tmp_path):
    with pytest.raises(mnarflow.InputError, match="has no `arm`"):
        fit(mean="visit + x")
    project = Project.make(tmp_path, outcomes={"null": {"mean": "visit"}})
    status, text = command("check", project.file)
    assert (status, "outcomes.null.mean has no `arm`" in text) == (2, True)
    one_arm = fit(mean="visit", arm=None, control=None)
    for call in (
        mnarflow.tipping_points,
        lambda result: mnarflow.sensitivity_analysis(result, "copy_reference"),
    ):
        with pytest.raises(mnarflow.InputError, match="one arm"):
            call(one_arm)


@pytest.mark.parametrize(
    "term", ["high(y)", "high(prev)", "high(y, 1)", "high(y, 20)", "hinge(y, 2)"]
)
def test_a_term_that_cannot_tell_the_event_from_none_is_refused(term):
    with pytest.raises(mnarflow.InputError, match="one value with or without the event"):
        fit(BINARY, family="probit", dropout=term)


def test_high_with_a_knot_between_0_and_1_is_the_event():
    panel, values = simulated({"family": "probit", "mean": "arm"})[0], []
    for term in ("y", "high(y, 0.5)"):
        model = JointModel(
            panel, model_spec({"family": "probit", "mean": "arm"}, {"dropout": term})
        )
        assert not any("one value" in caution.text for caution in model_cautions(model))
        values.append(model.likelihood("score", 0).by_subject(np.full((1, 6), 0.4)))
    np.testing.assert_allclose(*values)


def test_covariates_from_after_randomisation_are_named_and_others_are_not():
    panel, rng = simulated({"mean": "arm"})[0], np.random.default_rng(0)
    panel.covariates["off"] = Column(
        np.maximum.accumulate(rng.random(panel.y.shape) < 0.2, 1) * 1.0
    )
    panel.covariates["finished"] = Column(1.0 - panel.dropped_out)
    panel.covariates["age"] = Column(rng.uniform(20, 70, (60, 1)) + panel.times / 12)
    cautions = model_cautions(
        JointModel(panel, model_spec({"mean": "arm + off + finished + age + x"}))
    )
    assert [caution.text.split()[0] for caution in cautions] == ["off", "finished"]


def test_no_message_advises_carrying_a_covariate_forward():
    frame = FRAME.assign(dose=np.arange(len(FRAME)) % 5).dropna()
    with pytest.raises(mnarflow.InputError, match="baseline value") as error:
        fit(frame, mean="arm + dose")
    assert "carry" not in str(error.value)


@pytest.mark.parametrize(
    "text", ["time^2", "arm * time**2", "(time)^3", "time:time", "log(time)^2"]
)
def test_a_dropped_power_is_found(text):
    assert len(dropped_powers(text)) == 1


@pytest.mark.parametrize("text", ["I(time^2)", "(time + arm + x)^2", "square(time)", "`a^2` * arm"])
def test_a_real_power_is_not(text):
    assert not dropped_powers(text)


def test_python_warns_of_a_dropped_power_outliers_and_few_events():
    assert "square(time)" in said(lambda: fit(mean="time + time^2 + arm"))
    frame = FRAME.copy()
    frame.loc[3, "score"], frame.loc[:2, "x"] = 400, 90
    text = said(lambda: fit(frame, mean="arm + x", covariance="ar1", max_draws=300))
    assert "score has gross outliers" in text and "x has gross outliers" in text
    frame = BINARY.assign(score=BINARY["score"] * (BINARY["group"] == "control"))
    assert "no events in active at visit 3" in said(lambda: fit(frame, family="probit"))


def test_outliers_are_gross_ones_only():
    rng = np.random.default_rng(0)
    for values in (
        rng.normal(size=10**5),
        np.sqrt(rng.poisson(0.05, 10**4)),
        rng.exponential(size=300),
    ):
        assert not gross_outliers(values)
        values[[5, 9]] = -300, 9000
        assert gross_outliers(values) == [9, 5]
    assert not gross_outliers((np.arange(100) < 10) * 1.0)
    assert not gross_outliers(np.sqrt(np.append(np.zeros(900), [*[1] * 90, *range(2, 24, 2)])))


def test_own_arm_standardisation_and_a_term_that_cannot_vary_are_named():
    panel = simulated({"mean": "arm"})[0]
    spec = model_spec({"mean": "arm + x", "standardise": "by_arm"}, {"dropout": "high(y, 99)"})
    imbalance, lost = (each.text for each in model_cautions(JointModel(panel, spec)))
    assert "no test of the treatment" in imbalance and "fitted without it" in lost


@pytest.mark.parametrize(
    ("missingness", "gaps", "is_mnar"),
    [
        ({"dropout": "prev"}, 0, False),
        ({"dropout": "prev"}, 0.2, True),
        ({"dropout": "prev", "priors": {"prev": "fixed(0)"}}, 0.2, False),
        ({"sequential": "prev"}, 0, True),
        ({"sequential": "n_missed + x"}, 0.2, False),
    ],
)
def test_a_model_that_reads_an_unobserved_prev_is_mnar(missingness, gaps, is_mnar):
    panel = simulated({"mean": "arm"}, gaps=gaps, n=200)[0]
    if not gaps:
        assert not panel.gaps.any()
    assert JointModel(panel, model_spec({"mean": "arm"}, missingness)).is_mnar == is_mnar


def test_such_a_model_still_starts_an_analysis_with_a_warning():
    mnar_fit = fit(sequential="prev")
    assert mnar_fit.attrs["is_mnar"]
    assert "which is MNAR" in said(
        lambda: mnarflow.sensitivity_analysis(mnar_fit, "jump_to_reference", draws=40)
    )


def test_a_call_that_cannot_answer_raises():
    probit_fit = fitted("probit")
    composite = events_of(probit_fit.panel, probit_fit.panel.dropped_out, "failure", "composite")
    for call, message in [
        (lambda: mnarflow.tipping_points(probit_fit, "jump_to_reference"), "no tipping point"),
        (
            lambda: mnarflow.tipping_points(probit_fit, delta={"control": 0}, draws=40),
            "shifts no arm",
        ),
        (
            lambda: mnarflow.sensitivity_analysis(probit_fit, "mar", events=composite, worst=7),
            "`worst` is 7",
        ),
        (lambda: mnarflow.estimates(probit_fit, visit=9), "not a visit"),
        (lambda: mnarflow.complete(probit_fit), "mnarflow.draws returned"),
        (lambda: mnarflow.pool(pd.DataFrame()), "mnarflow.analyse returns"),
        (mnarflow.effects, "needs a fit"),
    ]:
        with pytest.raises(mnarflow.InputError, match=message):
            call()


def implied(panel, outcome, coefficient):
    lost = {"dropout": "y", "priors": {"y": f"fixed({coefficient})"}}
    selection_fit = fit_model(Job.of(panel, model_spec(outcome, lost), SamplerSpec(min_ess=600)))
    return selection_fit, implied_deltas(
        mar_curves(selection_fit, [AnalysisSpec("map")]), dropout_means(selection_fit)
    )


def test_next_to_no_coefficient_implies_no_delta_even_for_a_misfitting_outcome_model():
    bent = {"visit[T.4]": 3.0}
    panel = simulated({"mean": "visit * arm"}, n=300, given=bent)[0]
    table = implied(panel, {"mean": "time * arm", "random": "1"}, 1e-9)[1]
    assert len(table) == 2
    assert (table["delta"].abs() < 4 * table["mcse"]).all() and (table["mcse"] < 0.03).all()


def test_the_implied_delta_takes_the_mar_analysis_to_the_selection_models_mean():
    panel = blank_panel(n=2000, visits=1)
    panel.y[np.random.default_rng(1).random(2000) < 0.4] = np.nan
    selection_fit, table = implied(panel, {"mean": "arm"}, 1)
    for arm, row in enumerate(table.itertuples()):
        y = panel.y[panel.arm == arm]
        model = selection_fit.posterior["arm_mean"].values[:, :, arm]
        moved = np.nanmean(y) + np.isnan(y).mean() * row.delta
        assert moved == pytest.approx(model.mean(), abs=0.5 * model.std())


@pytest.mark.parametrize("family", ["normal", "poisson", "poisson_transition"])
@pytest.mark.parametrize("size_matters", [True, False])
def test_means_of_a_new_cluster_are_told_from_the_trials_own(family, size_matters):
    panel = blank_panel("poisson", n=600, visits=2, clusters=6, baseline=True)
    cluster = np.maximum(np.arange(600) // 40 - 9, 0)  # One of 400 subjects, and five of 40.
    rates = np.where((cluster > 0) & size_matters, 4.0, 2.0)
    y = np.random.default_rng(0).poisson(rates[:, None], (600, 2)) * 1.0
    panel = replace(panel, y=y, cluster=replace(panel.cluster, values=cluster * 1.0))
    model = JointModel(panel, model_spec({"family": family, "mean": "visit * arm"}))
    assert ("new_cluster" in [each.code for each in model_cautions(model)]) == size_matters


def clustered(sizes, means):
    """Both arms in every cluster. `means` has a row for each cluster, and a column for each arm."""
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    panel = blank_panel("poisson", n=cluster.size, visits=2, clusters=len(sizes))
    rates = np.array(means)[cluster, panel.arm, None]
    y = np.random.default_rng(1).poisson(rates, panel.y.shape) * 1.0
    return replace(panel, y=y, cluster=replace(panel.cluster, values=cluster * 1.0))


def test_the_clusters_sizes_can_bear_on_the_effect_alone():
    assert size_bears_on_outcome(clustered([400, *[40] * 5], [[2, 3], *[[3, 2]] * 5]))


def test_rare_events_and_one_short_exposure_do_not_hide_the_clusters_sizes():
    panel = clustered([1200, *[100] * 4], [[0.15, 0.15], *[[0.35, 0.35]] * 4])
    exposure = np.ones(panel.y.shape)
    panel.y[0, 0], exposure[0, 0] = 1, 1 / 365
    assert size_bears_on_outcome(replace(panel, exposure=exposure))


def test_clusters_of_one_size_count_alike_whatever_their_dropout():
    panel = clustered([80] * 4, [[1, 1], [1, 1], [6, 6], [6, 6]])
    panel.y[160:, 1] = np.nan
    assert not size_bears_on_outcome(replace(panel))


@pytest.mark.parametrize("has_effects", [True, False])
def test_the_summary_says_when_its_means_are_of_a_new_cluster(has_effects):
    rng, subject = np.random.default_rng(0), np.arange(120)
    frame = pd.DataFrame({"id": subject, "arm": subject % 2, "site": subject // 20})
    data = {"subject": "id", "outcome": "y", "arm": "arm", "control": 0, "cluster": "site"}
    model = {"mean": "arm", "cluster_effects": has_effects, "chains": 2, "min_ess": 50}
    fit = mnarflow.fit(frame.assign(y=rng.normal(size=120)), **data, **model)
    page = mnarflow.make_report(fit)._repr_html_()
    assert "estimates by arm" in page
    assert ("by arm, in a new cluster, are" in page) == has_effects
