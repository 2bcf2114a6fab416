"""Designs with redundant columns, in every engine."""

import mnarflow
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEYS = {"subject": "id", "visit": "week", "outcome": "y", "arm": "arm", "control": "c"}
QUICK = {"chains": 2, "min_ess": 400}


def trial(n=96):
    """Six sites in two regions. The sites differ widely, and a fifth miss the last visit."""
    rng, k = np.random.default_rng(0), np.arange(n)
    subjects = pd.DataFrame({"id": k, "arm": np.where(k % 2, "t", "c"), "x": rng.normal(size=n)})
    subjects = subjects.assign(
        site=[f"s{j // 2 % 6}" for j in k], z=subjects["x"] + rng.normal(2, 1, n)
    )
    subjects["region"] = np.where(k // 2 % 6 < 2, "north", "south")
    subjects["own"] = k // 2 % 6 + subjects["x"] - k % 2 + rng.normal(size=n)
    frame = subjects.merge(pd.DataFrame({"week": [1, 2, 3]}), how="cross")
    frame["y"] = frame["own"] + rng.normal(size=len(frame))
    frame.loc[(frame["week"] == 3) & (frame["id"] % 5 == 1), "y"] = np.nan
    return frame


def last(rows):
    """The arms' means, and their difference, at the last visit."""
    return rows[["estimate", "se"]].to_numpy(float)[-3:]


def reml(frame, mean, **keys):
    return mnarflow.reml(frame, **KEYS, mean=mean, **keys)


def with_unobserved_site(label):
    frame = trial()
    return frame.assign(
        site=frame["site"].mask(frame["id"] == 0, label), y=frame["y"].mask(frame["id"] == 0)
    )


@pytest.mark.parametrize("extra", ["region", "I(2 * x)", "one", "time"])
def test_a_redundant_term_changes_nothing(extra):
    frame = trial().assign(one="F")
    plain, more = (reml(frame, f"visit * arm + x{term} + site") for term in ("", f" + {extra}"))
    assert last(more.table) == pytest.approx(last(plain.table))


@pytest.mark.parametrize("weights", ["standardised", "sas"])
@pytest.mark.parametrize("label", ["a", "z"])
@pytest.mark.parametrize("mean", ["visit * arm + x + site", "visit * arm + arm * site"])
def test_a_level_with_no_outcome_is_as_if_absent(label, mean, weights):
    frame = with_unobserved_site(label)
    fits = [reml(rows, mean, weights=weights) for rows in (frame, frame[frame["id"] > 0])]
    assert last(fits[0].table) == pytest.approx(last(fits[1].table))


@pytest.mark.parametrize("estimator", ["jackknife", "bootstrap", "rubin"])
def test_imputing_does_not_depend_on_which_level_is_the_reference(estimator):
    rows = []
    for label in ("a", "z"):
        fit = mnarflow.fit(with_unobserved_site(label), **KEYS, **QUICK, mean="visit * arm + site")
        keys = {"resamples": 60} if estimator == "bootstrap" else {}
        rows.append(last(mnarflow.sensitivity_analysis(fit, "mar", estimator=estimator, **keys)))
    tolerance = 1e-6 if estimator == "jackknife" else 0.03
    assert rows[0][:, 0] == pytest.approx(rows[1][:, 0], abs=tolerance)
    right = last(reml(with_unobserved_site("a"), "visit * arm + site").table)[-1]
    assert rows[0][-1, 0] == pytest.approx(right[0], abs=0.35 * right[1])


@pytest.mark.parametrize("family", ["normal", "probit", "ordinal", "zip", "poisson_transition"])
def test_every_kind_of_family_drops_nested_columns(family):
    frame = with_unobserved_site("a")
    if family != "normal":
        frame["y"] = frame["y"].round().clip(2, 3 if family == "probit" else 5) - 2
    lag, keys = "", KEYS | QUICK
    if family == "poisson_transition":
        lag, keys, frame["first"] = (
            " + log_prev_rate",
            keys | {"baseline": "first"},
            frame["id"] % 3,
        )
    found = []
    for rows, terms in ((frame, "region + site"), (frame[frame["id"] > 0], "site")):
        fit = mnarflow.fit(rows, **keys, family=family, mean=f"visit * arm + {terms}{lag}")
        found.append(last(mnarflow.estimates(fit))[-1])
    assert found[0][0] == pytest.approx(found[1][0], abs=0.3 * found[1][1] * max(1, found[1][0]))


def test_an_empty_cell_leaves_the_difference_and_empties_the_ls_means_of_sas():
    frame = trial()
    frame.loc[(frame["site"] == "s0") & (frame["week"] == 3), "y"] = np.nan
    mean = "visit * (arm + site)"
    seen = frame[frame["week"] == 3].dropna()
    right = smf.ols("y ~ arm + site", seen).fit()
    standardised, sas = (
        last(reml(frame, mean, covariance="independent", weights=w).table)
        for w in ("standardised", "sas")
    )
    assert standardised[2, 0] == pytest.approx(right.params["arm[T.t]"]) == sas[2, 0]
    others = frame[(frame["week"] == 3) & (frame["site"] != "s0")]
    assert standardised[0, 0] == pytest.approx(right.predict(others.assign(arm="c")).mean())
    assert np.isnan(sas[:2]).all()
    fit = mnarflow.fit(frame, **KEYS, **QUICK, mean=mean)
    report = mnarflow.make_report(fit, reml(frame, mean, weights="sas"), primary="reml")
    assert "nan" not in report.summary and "by arm" not in report.summary


def test_an_arm_with_no_outcome_at_one_visit_loses_only_that_visit():
    frame = trial()
    frame.loc[(frame["arm"] == "t") & (frame["week"] == 2), "y"] = np.nan
    mixed = reml(frame, "visit * arm + site")
    fit = mnarflow.fit(frame, **KEYS, **QUICK, mean="visit * arm + site")
    jumped = mnarflow.sensitivity_analysis(fit, "jump_to_reference", draws=100)
    assert set(mixed.table["visit"]) == set(jumped["visit"]) == {"1", "3"}
    right = last(mixed.table)[-1]
    assert last(mnarflow.estimates(fit))[-1, 0] == pytest.approx(right[0], abs=0.2 * right[1])
    assert mnarflow.estimates(fit, estimands={"average": {"visits": [2, 3]}}).empty
    assert "visit 3" in mnarflow.make_report(fit).summary
    with pytest.raises(mnarflow.InputError, match="needs the arms' means at visit 2"):
        mnarflow.sensitivity_analysis(fit, "copy_reference")
    with pytest.raises(mnarflow.InputError, match="reads the unobserved values at visit 2"):
        mnarflow.fit(frame, **KEYS, mean="visit * arm", dropout="y")


@pytest.mark.parametrize("mean", ["visit * arm + dose", "visit * arm + arm * site"])
def test_a_difference_that_cannot_be_estimated_is_refused(mean):
    frame = trial()
    frame["dose"] = (frame["arm"] == "t") * 10.0
    frame = frame[(frame["site"] != "s3") | (frame["arm"] == "t")]
    with pytest.raises(
        mnarflow.InputError, match="difference between the arms cannot be estimated"
    ):
        reml(frame, mean)


def test_an_imputation_model_may_lose_a_level_but_not_an_arm():
    frame = trial()
    fit = mnarflow.fit(frame, **KEYS, **QUICK, mean="visit * (arm + site)")

    def without_week_3(subjects):
        events = pd.DataFrame(
            {"subject": subjects["id"].unique(), "visit": 3, "strategy": "hypothetical"}
        )
        return last(mnarflow.sensitivity_analysis(fit, "mar", events=events, estimator="jackknife"))

    gone = (frame["site"] == "s0") & (frame["week"] == 3)
    right = last(reml(frame.assign(y=frame["y"].mask(gone)), "visit * (arm + site)").table)
    assert without_week_3(frame[gone])[-1, 0] == pytest.approx(right[-1, 0], abs=0.3 * right[-1, 1])
    with pytest.raises(mnarflow.InputError, match="imputation model has no result at visit 3"):
        without_week_3(frame[frame["arm"] == "t"])


def test_the_jackknife_takes_a_level_of_one_subject():
    frame = trial(36).dropna().groupby("id").filter(lambda rows: len(rows) == 3)
    frame["race"] = np.where(frame["id"] == 0, "a", np.where(frame["id"] % 3, "b", "c"))
    final = frame[frame["week"] == 3]
    each = [smf.ols("y ~ arm + race", final.drop(k)).fit().params["arm[T.t]"] for k in final.index]
    found = mnarflow.sensitivity_analysis(
        reml(frame, "visit * arm + race"), "mar", estimator="jackknife"
    )
    assert last(found)[-1, 1] == pytest.approx(np.std(each) * np.sqrt(len(each) - 1))


def test_a_resample_that_loses_a_crossed_cell_is_refused():
    frame = trial()
    frame["race"] = np.where(frame["id"] < 4, "rare", "usual")
    fit = mnarflow.fit(frame, **KEYS, **QUICK, mean="visit * arm + arm * race")
    with pytest.raises(mnarflow.InputError, match="in some resample"):
        mnarflow.sensitivity_analysis(fit, "mar", estimator="bootstrap", resamples=50)


def test_sas_takes_the_mean_of_a_product():
    frame = trial().dropna()
    plain = smf.ols("y ~ C(week) * arm + x * z", frame).fit().params
    at_means = plain["x"] * frame["x"].mean() + plain["z"] * frame["z"].mean()
    right = (
        plain["Intercept"]
        + plain["C(week)[T.3]"]
        + at_means
        + plain["x:z"] * (frame["x"] * frame["z"]).mean()
    )
    fit = reml(frame, "visit * arm + x * z", covariance="independent", weights="sas")
    assert last(fit.table)[0, 0] == pytest.approx(right)
