"""The summary measures that plans name, against statsmodels and R."""

import shutil
import subprocess
from functools import cache

import mnarflow
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

from tests.plans.trial import DATA, DAYS, contrast, trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WEEKS = [2, 4, 8]
RESPONSE = {"responder": "y < 0"}
MH, ODDS = RESPONSE | {"measure": "mantel_haenszel"}, {"measure": "common_odds_ratio"}


def table(lost=0.0, kind="normal"):
    records, adsl = trial(240, lost=lost, deaths=0)
    rows = records.merge(adsl[["ID", "TRT01P", "BASE", "REGION", "PPROTFL"]])
    rows["treated"] = (rows["TRT01P"] == "Drug") * 1
    y = {"log": np.exp(rows["Y"] / 3), "ordinal": np.digitize(rows["Y"], [-2.5, -1, 0.5, 2])}
    return rows.assign(Y=y.get(kind, rows["Y"]))


def last(kind="normal"):
    return (
        table(kind=kind)
        .query("VISIT == 'Week 8'")
        .assign(response=lambda rows: (rows["Y"] < 0) * 1)
    )


@cache
def fit(kind="normal", lost=0.0, mean="visit * arm + BASE"):
    keys = {"log": {"transform": "log"}, "ordinal": {"family": "ordinal", "random": "1"}}.get(
        kind, {}
    )
    return mnarflow.fit(
        table(lost, kind), chains=2, min_ess=100, strata=["REGION"], mean=mean, **DATA, **keys
    )


def asked(source, estimand, method="mar", **keys):
    return mnarflow.sensitivity_analysis(
        source, method, estimands={"e": estimand}, draws=40, **keys
    )


def test_the_analysis_of_completed_data_has_the_strata():
    row = contrast(asked(fit(), {}, covariates=[]))
    right = smf.ols("Y ~ treated + REGION", last()).fit(cov_type="HC2")
    assert (row["estimate"], row["se"]) == pytest.approx(
        (right.params["treated"], right.bse["treated"])
    )


def test_a_model_without_a_stratum_that_allocates_unequally_is_refused():
    rows = table().query("not (REGION == 'EU' and treated == 1 and BASE < 1)")
    with pytest.raises(mnarflow.InputError, match="lacks the stratum REGION"):
        mnarflow.reml(rows, strata="REGION", mean="visit * arm", **DATA)


def test_the_risk_ratio_is_of_the_standardised_risks():
    row = contrast(
        asked(fit(), RESPONSE | {"measure": "risk_ratio"}, variance="model"), "risk_ratio"
    )
    model = smf.glm(
        "response ~ treated + BASE + REGION", last(), family=sm.families.Binomial()
    ).fit()

    def log_ratio(coefficients):
        design = pd.DataFrame(model.model.exog, columns=model.params.index)
        risks = [model.model.predict(coefficients, design.assign(treated=k)).mean() for k in (1, 0)]
        return np.log(risks[0] / risks[1])

    gradient = sm.tools.numdiff.approx_fprime(model.params.to_numpy(), log_ratio, centered=True)
    assert np.log(row["estimate"]) == pytest.approx(log_ratio(model.params), rel=1e-5)
    assert row["se"] == pytest.approx(np.sqrt(gradient @ model.cov_params() @ gradient), rel=1e-4)


def test_a_ratio_of_geometric_means_and_its_percent_change():
    rows = table(kind="log")
    estimands = {"e": {"measure": "ratio", "margin": 1.1}}
    found = mnarflow.reml(
        rows, mean="visit * arm", transform="log", estimands=estimands, df="satterthwaite", **DATA
    ).estimates
    treated, control = (last("log").query("treated == @k")["Y"] for k in (1, 0))
    limits = np.exp(stats.ttest_ind(np.log(treated), np.log(control)).confidence_interval())
    right = np.array([stats.gmean(treated) / stats.gmean(control), *limits])
    numbers = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(contrast(found, "ratio")[numbers].astype(float), right, rtol=1e-4)
    np.testing.assert_allclose(
        contrast(found, "percent_change")[numbers].astype(float), 100 * (right - 1), rtol=1e-3
    )
    assert contrast(found, "geometric_mean")["estimate"] == pytest.approx(stats.gmean(treated))
    assert contrast(found, "ratio")[["null", "conclusion"]].tolist() == [1.1, "non-inferior"]


def test_a_slope_is_the_mean_of_the_subjects_slopes():
    rows = table()
    wide = rows.pivot(index=["ID", "treated"], columns="VISIT", values="Y")[list(DAYS)]
    slopes = wide.reset_index().assign(slope=np.polyfit(WEEKS, wide.T, 1)[0])
    right = smf.ols("slope ~ treated", slopes).fit()
    found = mnarflow.reml(
        rows, mean="visit * arm", estimands={"e": {"slope": True}}, df="satterthwaite", **DATA
    )
    row = contrast(found.estimates)
    assert row[["estimate", "se", "df"]].tolist() == pytest.approx(
        [right.params["treated"], right.bse["treated"], right.df_resid], rel=1e-3
    )


def two_by_twos(rows):
    return [
        pd.crosstab(1 - each["treated"], 1 - each["response"]).to_numpy()
        for _, each in rows.groupby("REGION")
    ]


def test_mantel_haenszel_and_its_test():
    row, tables = contrast(asked(fit(), MH), "mantel_haenszel"), two_by_twos(last())
    assert row["p_value"] == pytest.approx(sm.stats.StratifiedTable(tables).test_null_odds().pvalue)
    sizes = np.array([each.sum(axis=1) for each in tables])
    risks = np.array([each[:, 0] for each in tables]) / sizes
    weights = sizes.prod(axis=1) / sizes.sum(axis=1)
    assert row["estimate"] == pytest.approx(np.average(risks @ [1, -1], weights=weights))
    # In a few large strata Sato's variance is nearly that of Greenland and Robins.
    variance = weights**2 @ (risks * (1 - risks) / sizes).sum(axis=1) / weights.sum() ** 2
    assert row["se"] == pytest.approx(np.sqrt(variance), rel=0.02)


def test_in_one_stratum_satos_variance_is_the_binomial_one_however_unequal_the_arms():
    rows = last()
    rows = rows[(rows["treated"] == 1) | (rows["REGION"] == "EU")]
    fitted = mnarflow.fit(rows, chains=2, min_ess=100, strata=[], mean="arm", **DATA)
    risks = rows.groupby("treated")["response"].agg(["mean", "size"])
    variance = (risks["mean"] * (1 - risks["mean"]) / risks["size"]).sum()
    assert contrast(asked(fitted, MH), "mantel_haenszel")["se"] == pytest.approx(np.sqrt(variance))


def test_the_conclusion_of_mantel_haenszel_is_that_of_its_test():
    row = contrast(asked(fit(), MH), "mantel_haenszel")
    by_interval = 2 * stats.norm.sf(abs(row["estimate"]) / row["se"])
    between = 1 - (by_interval + row["p_value"]) / 2
    row = contrast(asked(fit(), MH | {"level": between}), "mantel_haenszel")
    assert row["lower"] > 0
    assert row["conclusion"] == "inconclusive"


@pytest.mark.parametrize("variance", ["model", "robust"])
def test_the_common_odds_ratio(variance):
    row, rows = (
        contrast(asked(fit("ordinal"), ODDS, variance=variance), "common_odds_ratio"),
        last("ordinal"),
    )
    design = pd.get_dummies(rows[["treated", "BASE", "REGION"]], drop_first=True, dtype=float)
    model = OrderedModel(rows["Y"], design, distr="logit")
    right = model.fit(
        method="newton", disp=False, cov_type="HC0" if variance == "robust" else "nonrobust"
    )
    inflation = len(rows) / (len(rows) - len(right.params)) if variance == "robust" else 1
    assert np.log(row["estimate"]) == pytest.approx(right.params["treated"], rel=1e-4)
    assert row["se"] == pytest.approx(right.bse["treated"] * np.sqrt(inflation), rel=1e-3)


def test_both_agree_with_r(tmp_path):
    if not shutil.which("Rscript") or subprocess.call(["Rscript", "-e", "library(metafor)"]):
        pytest.skip("R with metafor is not installed")
    last("ordinal").to_csv(tmp_path / "ordinal.csv")
    cells = np.array(two_by_twos(last())).reshape(-1, 4)
    pd.DataFrame(cells, columns=[*"abcd"]).to_csv(tmp_path / "tables.csv")
    script = """mh <- with(read.csv("tables.csv"), metafor::rma.mh(a, b, c, d, measure = "RD"))
        po <- MASS::polr(factor(Y) ~ treated + BASE + REGION, read.csv("ordinal.csv"), Hess = TRUE)
        cat(mh$beta, mh$se, coef(summary(po))["treated", 1:2])"""
    printed = subprocess.check_output(["Rscript", "-e", script], cwd=tmp_path, text=True)
    difference = contrast(asked(fit(), MH), "mantel_haenszel")
    odds = contrast(asked(fit("ordinal"), ODDS, variance="model"), "common_odds_ratio")
    found = [difference["estimate"], difference["se"], np.log(odds["estimate"]), odds["se"]]
    assert found == pytest.approx(list(map(float, printed.split())), rel=1e-3)


MEASURES = {
    "risk_ratio": ("normal", RESPONSE | {"measure": "risk_ratio"}, 1.1),
    "ratio": ("log", {"measure": "ratio"}, 1.05),
    "difference": ("normal", {"slope": True}, 0.05),
    "mantel_haenszel": ("normal", MH, 0.05),
    "common_odds_ratio": ("ordinal", ODDS, 1.2),
}


@pytest.mark.parametrize("measure", MEASURES)
def test_each_has_margins_subgroups_and_tipping_points(measure):
    kind, estimand, margin = MEASURES[measure]
    source = fit(kind, 0.35, "visit * arm * PPROTFL + BASE")
    scale = np.log if "ratio" in measure else np.asarray
    by_group = asked(source, estimand | {"by": "PPROTFL"})
    first, second = scale(by_group.query("measure == @measure")["estimate"])
    assert contrast(by_group, "interaction")["estimate"] == pytest.approx(second - first)
    keys = {"estimands": {"e": estimand | {"margin": margin}}, "draws": 40}
    point = mnarflow.tipping_points(source, delta={"Drug": [0, 40]}, **keys).iloc[0]
    assert (point["measure"], point["status"], point["conclusion"]) == (
        measure,
        "tips",
        "non-inferior",
    )
    around = {"Drug": [0.9 * point["value"], 1.1 * point["value"]]}
    rows = mnarflow.sensitivity_analysis(source, "delta", delta=around, **keys).query(
        "measure == @measure"
    )
    assert rows["conclusion"].tolist() == ["non-inferior", "inconclusive"]
    assert abs(scale(rows["null"].iloc[0])) == pytest.approx(scale(margin))


@pytest.mark.parametrize(
    ("estimand", "message"),
    [
        ({"measure": "ratio"}, "need `transform: log`"),
        (MH, "Name them under data.strata"),
        ({"slope": True, "visits": ["Week 8"]}, "two or more visits"),
        ({"slope": True} | RESPONSE, "a `responder` has none"),
    ],
)
def test_refusals(estimand, message):
    with pytest.raises(mnarflow.InputError, match=message):
        mnarflow.reml(table(), mean="visit * arm", estimands={"e": estimand}, **DATA)
