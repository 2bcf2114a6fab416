"""../shared/reference: estimates from mmrm and rbmi, and figures published from SAS and rbmi."""

from dataclasses import replace
from functools import cache

import mnarflow
import numpy as np
import pandas as pd
import pytest
from mnarflow.analysis.estimators.reml import run_reml
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.plan.prepare import prepare_files
from mnarflow.results.estimates import estimates_table

from tests.analysis.runs import load_config

TRIAL = {"subject": "PATIENT", "visit": "VISIT", "outcome": "CHANGE", "arm": "THERAPY"}
MMRM = TRIAL | {"mean": "visit * (arm + BASVAL)"}


@cache
def checked(folder):
    return prepare_files(load_config(folder / "config.yaml"))


@cache
def posterior(shared):
    (job,) = checked(shared / "reference" / "responders").jobs.values()
    return fit_model(job)


@pytest.fixture
def trial(shared):
    return pd.read_csv(shared / "data" / "antidepressant_dia.csv")


@pytest.mark.parametrize("case", ["submission", "subgroups", "retrieved", "responders"])
def test_estimates(shared, case):
    found = checked(shared / "reference" / case)
    tables = [
        run_reml(*job_and_spec, found.asked).estimates for job_and_spec in found.reml.values()
    ]
    for name, method in found.analyses.items():
        if not method.reads_draws:
            done = method.run(found.jobs[method.model], None)
        elif name != "tipping":
            done = method.run(posterior(shared).job, posterior(shared))
        else:
            continue
        tables.append(done.labelled(done.estimates))
    right = pd.read_csv(shared / "reference" / case / "estimates.csv", dtype={"subgroup": str})
    right = right.fillna({"subgroup": ""})
    keys = ["estimand", "analysis", "arm", "subgroup", "measure"]
    ours = right[keys].merge(
        estimates_table(tables).fillna({"subgroup": ""}), validate="one_to_one"
    )
    assert len(ours) == len(right)
    for column in ("estimate", "se"):
        assert ((ours[column] - right[column]).abs() < right["within"] * right["se"]).all()
    stated = right["df"].notna()  # The reference has none for an imputation.
    assert ((ours["df"] - right["df"]).abs()[stated] <= 0.5).all()


def test_sas_ls_means(shared, trial):
    right = pd.read_csv(shared / "reference/published/antidepressant_sas_mmrm_kr.csv", index_col=0)
    found = mnarflow.reml(trial, weights="sas", control="PLACEBO", **MMRM)
    for row in found.table.itertuples():
        name = f"DRUG {row.visit} - PLACEBO {row.visit}"
        sas = right.loc[f"lsmean {row.arm} {row.visit}" if row.measure == "mean" else name]
        assert (row.estimate, row.se) == pytest.approx((sas["estimate"], sas["se"]), rel=1e-3)
        assert row.df == pytest.approx(sas["df"], abs=0.6)  # It is printed whole.
    sas = right.loc["-2 REML log likelihood", "estimate"]
    assert found.fits["minus_2_log_likelihood"].item() == pytest.approx(sas, abs=1e-3)


@pytest.mark.parametrize(
    ("estimator", "variance"), [("jackknife", "frequentist"), ("anchored", "information_anchored")]
)
def test_both_published_variances_of_jump_to_reference(shared, trial, estimator, variance):
    right = pd.read_csv(shared / "reference/published/antidepressant_condmean_jackknife.csv")
    right = right[right["variance"] == variance].set_index("parameter")
    fit = mnarflow.reml(trial, control="PLACEBO", **MMRM)
    rows = mnarflow.sensitivity_analysis(fit, "jump_to_reference", estimator=estimator)
    assert len(rows) == len(right)
    for row in rows.itertuples():
        kind = (
            "trt" if row.measure != "mean" else {"DRUG": "lsm_ref", "PLACEBO": "lsm_alt"}[row.arm]
        )
        theirs, sign = right.loc[f"{kind}_{row.visit}"], -1 if kind == "trt" else 1
        assert (sign * row.estimate, row.se) == pytest.approx(theirs[["estimate", "se"]], abs=6e-4)


def test_published_deltas_on_reference_based_methods(shared):
    right = pd.read_csv(shared / "reference/published/antidepressant_delta_on_reference.csv")
    names = {"MAR": "mar", "J2R": "jump_to_reference", "JR": "jump_to_reference"}
    names |= {"CR": "copy_reference", "CIR": "copy_increments"}
    for row in right[right["method"].str.contains("5000")].itertuples():
        found = mnarflow.sensitivity_analysis(
            posterior(shared),
            names[row.method.split()[-2]],
            estimands={"last": {}},
            delta={"DRUG": row.delta_drug},
        ).iloc[-1]
        limits = map(float, row.interval.split(" to "))
        assert list(found[["estimate", "lower", "upper"]]) == pytest.approx(
            [row.estimate, *limits], abs=0.08
        )


def test_the_constrained_model_that_no_arm_term_tries_to_write(shared):
    config = load_config(shared / "cases/answers/no_arm_term/config.yaml")
    (model,) = config.models
    outcome = replace(model.outcome, mean="visit * arm", constrained=True)
    found = prepare_files(replace(config, models=(replace(model, outcome=outcome),)))
    spec = checked(shared / "reference/submission").config.reml[0]
    row = run_reml(*found.jobs.values(), spec, found.asked).estimates.iloc[-1]
    np.testing.assert_allclose([row["estimate"], row["se"]], [-2.80, 1.10], atol=0.015)
