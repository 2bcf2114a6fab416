"""The transition family's default prior on cluster effects, and the reach of its lag."""

import json
from dataclasses import replace
from pathlib import Path

import mnarflow
import numpy as np
import pandas as pd
import pytest
from mnarflow.config.spec import SamplerSpec
from mnarflow.core.errors import InputError
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.inference.mcmc.target import Target
from mnarflow.model.joint import JointModel
from mnarflow.scoring.checks import check_cautions, predictive_checks
from mnarflow.simulation.study_file import load_study
from mnarflow.simulation.trial import simulate_trial
from mnarflow.store.folder import CHANGES
from scipy import stats

from tests.trials import blank_panel, model_spec

STUDIES = Path(__file__).parents[2] / "config" / "studies"
EARLIER = {"cluster_scale": 0.1, "extrapolate_lag": True}
CLUSTERED = blank_panel("poisson", visits=3, clusters=5, baseline=True)


def spec_of(mean="arm + log_prev_rate", **keys):
    return model_spec({"family": "poisson_transition", "mean": mean, **keys})


def reported_prior_draws(**keys):
    parameters, rng = JointModel(CLUSTERED, spec_of(**keys)).parameters, np.random.default_rng(0)
    values = np.zeros((4000, len(parameters)))
    for at, term in enumerate(parameters.all):
        values[:, at] = term.prior.distribution().rvs(len(values), random_state=rng)
    reported = parameters.report(values)
    np.testing.assert_allclose(parameters.restore(reported), values, atol=1e-6)
    return {name: draws for (_, name), draws in zip(parameters.keys, reported.T, strict=True)}


def test_cluster_sds_are_half_normal_and_their_correlations_lkj():
    drawn = reported_prior_draws()
    for a, b in ("12", "13", "23"):
        tau, correlation = drawn[f"tau[{b}]"], drawn[f"cluster_corr[{a},{b}]"]
        assert stats.kstest(tau, stats.halfnorm(0, 0.25 * 5**0.5).cdf).pvalue > 0.001
        assert stats.kstest(correlation, stats.beta(1.5, 1.5, -1, 2).cdf).pvalue > 0.001
        first, second = drawn[f"c0@{a}"] / drawn[f"tau[{a}]"], drawn[f"c0@{b}"] / tau
        innovation = (second - correlation * first) / np.sqrt(1 - correlation**2)
        assert stats.kstest(innovation, stats.norm.cdf).pvalue > 0.001


@pytest.mark.parametrize(("clusters", "scale"), [(4, 0.5), (16, 1.0), (74, 1.25)])
def test_fewer_clusters_have_a_narrower_prior(clusters, scale):
    panel = blank_panel("poisson", n=160, visits=2, clusters=clusters, baseline=True)
    priors = {row["name"]: row["prior"] for row in JointModel(panel, spec_of()).prior_table()}
    assert priors["tau[1]"] == priors["tau[2]"] == f"half_normal({scale:g})"


def test_four_centres_leave_the_arms_means_near_the_centres_own(shared):
    trial = pd.read_csv(shared / "data" / "skin.csv")
    data = {"subject": "id", "visit": "year", "outcome": "y", "arm": "trt", "control": 0}
    model = {"family": "poisson_transition", "mean": "visit * arm + log_prev_rate"}
    fit = mnarflow.fit(trial, **data, cluster="center", **model, chains=2, min_ess=150)
    limits = mnarflow.effects(fit).query("measure == 'mean' and visit == '5'")["upper"]
    # Under half_normal(1.25) the limits are some twenty times the highest centre's rate.
    assert len(limits) == 2
    assert limits.max() < 4 * trial.groupby("center")["y"].mean().max()


def test_cluster_scale_gives_the_inverse_wishart():
    variance = reported_prior_draws(cluster_scale=0.1)["tau[2]"] ** 2
    assert stats.kstest(variance, stats.invgamma(1.5, scale=0.05).cdf).pvalue > 0.001
    with pytest.raises(InputError, match="cluster_scale set the prior of every tau"):
        JointModel(CLUSTERED, spec_of(cluster_df=6, priors={"tau": "half_normal(1)"}))


@pytest.mark.parametrize("prior", [None, "uniform(0.1, 2)", "fixed(0.4)", "wishart"])
def test_the_gradient_and_jacobian_of_cluster_effects(prior):
    keys = EARLIER if prior == "wishart" else {"priors": {"tau[2]": prior} if prior else {}}
    model = JointModel(CLUSTERED, spec_of(**keys))
    parameters, target = model.parameters, Target(model, 0)
    steps, gaps = 1e-6 * np.eye(parameters.free.size), []
    for point in 0.5 * np.random.default_rng(0).normal(size=(2, len(steps))):
        (density,), (gradient,) = target.gradients(point[None])
        differences = target.gradients(point + steps)[0] - target.gradients(point - steps)[0]
        np.testing.assert_allclose(gradient, differences / 2e-6, rtol=2e-4, atol=2e-4)
        values = target.values(point)
        np.testing.assert_allclose(parameters.unconstrain(values), point, atol=1e-8)
        slopes = (target.values(point + steps) - target.values(point - steps)) / 2e-6
        expected = np.linalg.slogdet(slopes[:, parameters.free])[1]
        expected += target.likelihood.evaluate(values, np.zeros(values.size))
        for at in parameters.free:
            term = parameters.all[at]
            mixed = values[at] + sum(weight * values[k] for k, weight in term.mix.items())
            expected += term.prior.distribution().logpdf(mixed)
        gaps.append(density - expected)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-4)


def chain(power, mean="log_prev_rate", **keys):
    """At visit 1, control has counts up to 5 and active up to 3. Half miss both visits."""
    panel = blank_panel("poisson", n=80, visits=2, baseline=True)
    y = np.minimum(panel.y, 3)
    y[:2, 0], y[40:] = [5, 3], np.nan
    panel = replace(panel, y=y, baseline=np.minimum(panel.baseline, 3))
    model = JointModel(panel, spec_of(mean, **keys))
    values = np.where(model.outcome.lagged, power, 0.0)
    values[0] = 2.0
    return model, values


def next_rates(power, limit):
    """The rate after a count of y, if the whole power acts up to a count of `limit`."""
    return lambda y: (
        np.exp(2) * ((np.minimum(y, limit) + 1) / 2) ** power * np.maximum((y + 1) / (limit + 1), 1)
    )


@pytest.mark.parametrize(
    ("power", "keys", "limit"),
    [
        (2.0, {}, 5),
        (2.0, {"mean": "1 + arm:log_prev_rate"}, np.tile([5, 3], 20)),
        (2.0, {"extrapolate_lag": True}, np.inf),
        (0.6, {}, np.inf),
        (-1.5, {}, np.inf),
    ],
)
def test_past_the_recorded_rates_a_power_above_1_acts_as_1(power, keys, limit):
    model, values = chain(power, **keys)
    drawn = model.complete(values[None], np.random.default_rng(0))
    first, latent = drawn.y[0, 40:, 0], drawn.latent[0, 40:]
    assert first.max() > 5
    np.testing.assert_allclose(np.exp(latent[:, 1]), next_rates(power, limit)(first))
    from_baseline = next_rates(power, np.inf)(model.panel.baseline[40:])
    np.testing.assert_allclose(np.exp(latent[:, 0]), from_baseline)


@pytest.mark.parametrize(
    ("power", "keys", "count"), [(2.0, {}, 1), (0.6, {}, 0), (2.0, {"extrapolate_lag": True}, 0)]
)
def test_a_limit_that_acts_draws_a_caution(power, keys, count):
    model, values = chain(power, **keys)
    assert len(model.outcome.cautions_at(values[None])) == count


def test_a_steep_lag_in_the_data_is_in_the_cautions_of_its_fit():
    trial = simulate_trial(load_study(STUDIES / "kaciroti.yaml").scenario("paper"), 1)
    spec = spec_of(
        "visit * arm + log_prev_rate", missed_exposure=12, baseline_exposure=12, rate_per=12
    )
    fit = fit_model(Job.of(trial.panel, spec, SamplerSpec(chains=2, min_ess=50)))
    assert any("extrapolate_lag" in text for text in check_cautions(fit, predictive_checks(fit)))


def test_arm_means_and_shifts_have_the_same_reach():
    model, values = chain(2.0)
    outcome, rates, counts = model.outcome, next_rates(2.0, 5), np.arange(600)
    means = next_rates(2.0, np.inf)(model.panel.baseline)
    exact = (stats.poisson.pmf(counts, means[:, None]) @ rates(counts)).mean()
    assert outcome.arm_means(values[None])[0, 0, 1] == pytest.approx(exact, rel=0.005)

    latent, shift = np.full((1, 80, 2), np.log(4)), np.tile([np.log(5), 0], (1, 80, 1))
    total = outcome.propagate(values[None], latent, shift, np.full(shift.shape, 0.5))
    np.testing.assert_allclose(np.exp(total[0, :, 1]), rates(20) / rates(4))


def test_a_truth_keeps_the_whole_power(tmp_path):
    outcome = {"family": "poisson_transition", "mean": "log_prev_rate"}
    values = {"outcome": {"Intercept": 0, "log_prev_rate": 2}, "dropout": {"Intercept": -2}}
    design = {"arms": {"a": 20, "b": 20}, "visits": [1, 2], "baseline": "before"}
    study = {
        "design": design | {"covariates": {"before": "poisson(2)"}},
        "truth": {"outcome": outcome, "missingness": {"dropout": "1"}, "values": values},
    }
    (tmp_path / "study.yaml").write_text(json.dumps(study))
    trial = simulate_trial(load_study(tmp_path / "study.yaml").scenarios[0], 1)
    first = ((trial.panel.baseline + 1) / 2) ** 2
    assert trial.means[0, 1] == pytest.approx(np.mean(first + (first + 1) ** 2) / 4, rel=0.01)


def test_only_models_with_the_new_defaults_are_fitted_again():
    new, earlier = (JointModel(CLUSTERED, spec_of(**keys)).revisions for keys in ({}, EARLIER))
    assert new.keys() - earlier.keys() == {"cluster priors", "lag's reach"} <= CHANGES.keys()
    plain = JointModel(CLUSTERED, spec_of("arm", cluster_effects=False))
    assert not plain.revisions.keys() & (new.keys() - earlier.keys())


def test_a_stored_fit_is_read_under_the_defaults_that_drew_it():
    sampler = SamplerSpec(chains=2, min_ess=20, max_draws=200)
    drawn = fit_model(Job.of(CLUSTERED, spec_of(**EARLIER), sampler), with_imputed=False)
    stored = drawn.renamed(spec_of())  # Those were the defaults, so its spec did not state them.
    assert stored.model.prior_table() == json.loads(drawn.attrs["priors"])
    means = stored.model.outcome.arm_means(stored.values(2))
    np.testing.assert_allclose(means, drawn.posterior["arm_mean"][:, 0])

    present = Job.of(CLUSTERED, spec_of(), sampler)
    assert (
        stored.changed({"fit_ingredients": json.dumps(present.ingredients)}).job.spec == spec_of()
    )
