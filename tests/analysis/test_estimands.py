"""Each kind of question, against statsmodels and SciPy."""

import warnings
from functools import cache

import mnarflow
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from mnarflow.analysis.estimands.responder import Responder
from mnarflow.data.panel import Column, Panel
from mnarflow.results.testing.multiplicity import adjusted, dunnett
from scipy import special, stats
from statsmodels.stats.multitest import multipletests

from tests.analysis.fits import fitted, with_data

pytestmark = pytest.mark.filterwarnings("ignore:Borderline", "ignore:No delta in")
ARMS = ["placebo", "low", "high"]
TRIAL = {"subject": "id", "visit": "week", "outcome": "y", "arm": "arm", "control": "placebo"}
MODEL = TRIAL | {"mean": "visit * (arm * sex + base)", "better": "lower"}


@cache
def trial(dropout=0.0):
    """Three arms and two sexes at three visits. Those who do badly leave."""
    rng, n = np.random.default_rng(1), 150
    arm, sex, base = np.arange(n) % 3, rng.integers(2, size=n), rng.normal(20, 3, n).round()
    # The default factor has tied singular values here, and so differs between processors.
    errors = rng.multivariate_normal(np.zeros(3), 4 + 4 * np.eye(3), n, method="cholesky")
    y = -0.2 * base[:, None] - np.outer(arm * (1 + sex), [0.2, 0.4, 0.6]) + errors
    leaves = rng.random((n, 2)) < dropout * special.expit((y[:, :2] + 4) / 2)
    y[:, 1:][leaves.cumsum(axis=1) > 0] = np.nan
    subjects = pd.DataFrame({"id": range(n), "base": base, "sex": np.array(["F", "M"])[sex]})
    subjects["arm"] = pd.Categorical.from_codes(arm, ARMS)
    return subjects.loc[np.repeat(range(n), 3)].assign(week=[1, 2, 3] * n, y=y.ravel())


@cache
def posterior(dropout=0.0):
    return mnarflow.fit(trial(dropout), chains=2, min_ess=400, **MODEL)


def summaries(weights):
    frame = trial()
    weighted = frame["y"] * frame["week"].map(weights).fillna(0) / sum(weights.values())
    return frame[frame["week"] == 1].assign(y=weighted.groupby(frame["id"]).sum().to_numpy())


def contrasts(table, measure="difference"):
    return table[table["measure"] == measure]


@pytest.mark.parametrize("engine", ["reml", "rubin", "jackknife", "bootstrap", "posterior"])
def test_with_nothing_missing_every_engine_gives_the_regression(engine):
    """A weighted average of visits, of pooled doses, by sex, at 90%."""
    weights, pooled = {2: 1, 3: 3}, {"low": 0.5, "high": 0.5, "placebo": -1}
    asked = {"all": {"visits": weights, "contrast": pooled, "by": "sex", "level": 0.9}}
    if engine == "reml":
        ours = mnarflow.reml(trial(), estimands=asked, covariance_by="none", **MODEL).estimates
    elif engine == "posterior":
        ours = mnarflow.estimates(posterior(), estimands=asked)
    else:
        keys = {"bootstrap": {"resamples": 400}, "rubin": {"variance": "model"}}.get(engine, {})
        ours = mnarflow.sensitivity_analysis(
            posterior(), "mar", estimator=engine, estimands=asked, **keys
        )
    fit = smf.ols("y ~ 0 + arm:sex + base", summaries(weights)).fit()
    cells = {"F": [-1, 0.5, 0.5, 0, 0, 0, 0], "M": [0, 0, 0, -1, 0.5, 0.5, 0]}
    right = fit.t_test([cells["F"], cells["M"], np.subtract(cells["M"], cells["F"])])
    ours = ours[ours["measure"] != "mean"]
    assert ours[["arm", "subgroup", "measure"]].to_numpy().tolist() == [
        ["contrast", "F", "difference"],
        ["contrast", "M", "difference"],
        ["contrast", "M", "interaction"],
    ]
    # Three Monte Carlo errors of 400 draws. The jackknife's variance is another estimator's.
    within = 0.15 if engine in ("bootstrap", "posterior") else 1e-6
    assert np.abs((ours["estimate"] - right.effect) / right.sd).max() < within
    is_exact = engine in ("reml", "rubin")
    np.testing.assert_allclose(ours["se"], right.sd, rtol=1e-5 if is_exact else 0.2)
    half_widths = (ours["upper"] - ours["lower"]) / (2 * ours["se"])
    np.testing.assert_allclose(
        half_widths, stats.t.ppf(0.95, fit.df_resid), rtol=1e-3 if is_exact else 0.06
    )


def test_responders_are_a_standardised_logistic_regression_and_dropouts_can_fail():
    rule = {"responder": "y <= -0.25 * base"}
    frame = trial(0.5).query("week == 3")
    frame = frame.assign(responds=(frame["y"] <= -0.25 * frame["base"]) * 1)
    asked = {"imputed": rule, "failed": rule | {"dropouts": "non_responders"}}
    ours = mnarflow.sensitivity_analysis(
        posterior(0.5), "mar", estimands=asked, covariates=["base"], draws=40
    )
    risks = ours[ours["measure"] == "mean"].pivot(
        index="arm", columns="estimand", values="estimate"
    )
    fit = smf.logit("responds ~ arm + base", frame).fit(disp=0)
    right = [fit.predict(frame.assign(arm=arm)).mean() for arm in ARMS]
    np.testing.assert_allclose(risks["failed"][ARMS], right, atol=1e-7)
    assert (risks["imputed"] > risks["failed"]).all()
    with pytest.warns(UserWarning, match="cannot answer failed: a model predicts"):
        assert set(mnarflow.estimates(posterior(0.5), estimands=asked)["estimand"]) == {"imputed"}


def test_a_models_responders_are_normal_probabilities():
    fit = posterior(0.5)
    ours = mnarflow.estimates(fit, estimands={"r": {"responder": "y <= -0.25 * base"}})
    draws = fit.posterior.stack(sample=["chain", "draw"]).isel(sample=slice(None, None, 2))
    beta, sd = (
        draws["outcome"].to_pandas().T,
        draws["covariance"].sel(covariance_term="sigma[3]").values,
    )
    people = trial().query("week == 3")

    def at_last_visit(term):
        return (beta[term] + beta[f"visit[T.3]:{term}".removesuffix(":Intercept")]).to_numpy()[
            :, None
        ]

    mean = at_last_visit("Intercept") + at_last_visit("base") * people["base"].to_numpy()
    mean += at_last_visit("sex[T.M]") * (people["sex"] == "M").to_numpy()
    risks = stats.norm.cdf((-0.25 * people["base"].to_numpy() - mean) / sd[:, None]).mean(axis=1)
    assert ours["estimate"].iloc[0] == pytest.approx(risks.mean(), abs=4 * risks.std() / 20)
    assert ours["se"].iloc[0] == pytest.approx(risks.std(), rel=0.12)


@pytest.mark.parametrize("family", ["probit", "poisson"])
def test_a_discrete_models_responders_and_averages(family):
    fit = fitted(family)
    asked = {"any": {"responder": "y >= 1"}, "last": {}, "both": {"visits": [2, 3]}}
    means = contrasts(mnarflow.estimates(fit, estimands=asked), "mean").groupby("estimand")[
        "estimate"
    ]
    if family == "probit":  # There the rule is the outcome itself.
        np.testing.assert_allclose(means.get_group("any"), means.get_group("last"), atol=0.004)
    whole = fit.panel.take(fit.panel.observed.all(axis=1))
    keys = {"estimands": asked, "draws": 40, "variance": "model"}
    ours = mnarflow.sensitivity_analysis(with_data(fit, whole), "mar", **keys)
    ours = ours[ours["estimand"] == "both"]
    frame = pd.DataFrame(
        {"y": whole.y[:, 1:].mean(axis=1), "arm": whole.arm, "x": whole.covariates["x"].values}
    )
    law = sm.families.Binomial() if family == "probit" else sm.families.Poisson()
    right = smf.glm("y ~ arm + x", frame, family=law).fit(cov_type="HC0")
    np.testing.assert_allclose(
        contrasts(ours, "mean")["estimate"],
        [right.predict(frame.assign(arm=k)).mean() for k in (0, 1)],
    )
    if family == "poisson":
        robust = right.bse["arm"] * np.sqrt(len(frame) / right.df_resid)
        assert ours["se"].iloc[-1] == pytest.approx(robust)


@pytest.mark.parametrize(
    ("rule", "met"),
    [
        ("y / base <= -0.3", [1, 0, 1]),
        ("y + base < 8 and not sex == 'M'", [1, 0, 0]),
        ("-3 <= y < 0 | sex in ['F']", [1, 1, 0]),
    ],
)
def test_rules(rule, met):
    columns = {
        "base": Column(np.array([10.0, 10, 30])),
        "sex": Column(np.array([0.0, 1, 1]), ("F", "M")),
    }
    panel = Panel(
        ("a", "b", "c"), ("1",), np.ones(1), np.zeros((3, 1)), ("all",), np.zeros(3, int), columns
    )
    assert Responder.of(rule, panel)(np.array([-0.1 * 30, -2.9, -9])).tolist() == met


@pytest.mark.parametrize(
    ("estimand", "words"),
    [
        ({"responder": "base > 20"}, "does not use the outcome"),
        ({"responder": "open('ran', 'w') > y"}, "not a responder rule"),
        ({"responder": "y / (base - 20) < 1"}, "0 for some"),
        ({"contrast": {"low": 1, "high": 1, "placebo": -1}}, "sum to 1"),
        ({"visits": [3, 4]}, "no '4'"),
        ({"by": "id"}, "by:"),
        ({"margin": -2}, "how much worse"),
        ({"margin": [1, 2]}, "either side"),
        ({"responder": "y < 0", "margin": 0.9}, "under `measure`"),
        ({"responder": "y < 0", "margin": 10}, "under `measure`"),
    ],
)
def test_refusals(estimand, words):
    with pytest.raises(mnarflow.InputError, match=words):
        mnarflow.reml(trial(), estimands={"e": estimand}, **MODEL)


def test_a_pair_that_cannot_be_answered_is_named_and_not_answered():
    asked = {"by": {"by": "sex"}, "r": {"responder": "y < 0"}, "last": {}}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = mnarflow.reml(trial(0.5), estimands=asked, **MODEL | {"mean": "visit * arm + sex"})
        rows = mnarflow.sensitivity_analysis(fit, "mar", estimator="jackknife", estimands=asked)
    assert set(fit.estimates["estimand"]) == set(rows["estimand"]) == {"last"}
    said = " ".join(str(each.message) for each in caught)
    assert said.count("no arm:sex") == said.count("not linear") == 2


@pytest.mark.parametrize("better", ["lower", "higher"])
def test_a_margin_moves_the_test_the_conclusion_and_the_tipping_point(better):
    sign = 1 if better == "lower" else -1
    frame = trial(0.5).assign(y=lambda rows: sign * rows["y"])
    doses = {"contrast": {"low": 1, "high": -1}}
    asked = {
        "wide": doses | {"margin": 4},
        "narrow": doses | {"margin": 0.9},  # The true difference.
        "same": doses | {"margin": [-4, 4]},
    }
    fit = mnarflow.reml(frame, estimands=asked, **MODEL | {"better": better})
    wide, narrow, same = contrasts(fit.estimates).itertuples()
    assert [row.conclusion for row in (wide, narrow, same)] == [
        "non-inferior",
        "inconclusive",
        "equivalent",
    ]
    one_sided = stats.t.cdf((sign * wide.estimate - 4) / wide.se, wide.df)
    assert (wide.p_value, same.p_value) == pytest.approx((2 * one_sided, one_sided))
    keys = {"estimator": "jackknife", "estimands": asked}
    points = mnarflow.tipping_points(fit, **keys).set_index("estimand")
    assert points["setting"]["wide"] == "delta[low]"
    assert points["value"]["same"] == pytest.approx(points["value"]["wide"], rel=1e-3)
    far = mnarflow.tipping_points(fit, delta={"low": -50 * sign}, **keys).set_index("estimand")
    assert (far["status"]["same"], far["status"]["wide"]) == ("tips", "never tips in this range")
    at = mnarflow.sensitivity_analysis(fit, "delta", delta={"low": points["value"]["wide"]}, **keys)
    assert contrasts(at).iloc[0]["upper" if sign > 0 else "lower"] == pytest.approx(
        4 * sign, abs=1e-3
    )


@pytest.mark.parametrize("sizes", [(12, 12, 12), (20, 8, 9, 15, 11)])
def test_dunnett_is_scipys(sizes):
    rng = np.random.default_rng(2)
    groups = [rng.normal(0.35 * k, 1, size) for k, size in enumerate(sizes)]
    right = stats.dunnett(*groups[1:], control=groups[0], rng=rng)
    df = np.full(len(sizes) - 1, sum(sizes) - len(sizes))
    covariance = 1 / sizes[0] + np.diag(1 / np.array(sizes[1:]))
    ours = dunnett(2 * stats.t.sf(np.abs(right.statistic), df), covariance, df)
    np.testing.assert_allclose(ours, right.pvalue, rtol=0.01, atol=3e-4)


def test_adjustments_reach_the_conclusion_and_the_tipping_point():
    p = np.array([0.03, 0.001, 0.2, 0.02])
    for method in ("holm", "bonferroni"):
        np.testing.assert_allclose(adjusted(p, method), multipletests(p, method=method)[1])
    asked = {name: {"multiplicity": name} for name in ("dunnett", "bonferroni", "sequence")}
    asked["sequence"]["order"] = ["high", "low"]
    fit = mnarflow.reml(trial(0.5), estimands=asked, **MODEL)
    rows = contrasts(fit.estimates).set_index(["estimand", "arm"])
    assert rows["p_adjusted"]["sequence", "high"] == rows["p_value"]["sequence", "high"]
    assert ((rows["conclusion"] == "benefit") == (rows["p_adjusted"] < 0.05)).all()
    keys = {"estimator": "jackknife", "estimands": {"d": asked["dunnett"]}}
    delta = mnarflow.tipping_points(fit, **keys).set_index("arm")["value"]["high"]
    at = mnarflow.sensitivity_analysis(fit, "delta", delta={"high": delta}, **keys)
    assert at["p_adjusted"].iloc[-1] == pytest.approx(0.05, abs=1e-4)


def test_subgroups_that_the_models_form_would_fix_are_refused_or_warned_of():
    frame, asked = (
        trial().assign(band=lambda rows: 10 * 2 ** (rows["id"] // 3 % 3)),
        {"s": {"by": "sex"}},
    )
    one_arm = {"arm": None, "control": None, "mean": "visit"}
    for keys, estimands, words in [
        (one_arm, asked, "the mean has no sex"),
        ({"mean": "visit * arm * band"}, {"s": {"by": "band"}}, "on a line"),
        ({"mean": "visit * arm + arm * sex"}, asked, "by the same amount at every visit"),
    ]:
        with pytest.warns(UserWarning, match=words):
            mnarflow.reml(frame, estimands=estimands, **MODEL | keys)
