import numpy as np
import pytest
import statsmodels.api as sm
from mnarflow.imputation.regression import VisitAnalysis
from mnarflow.imputation.rubin import pool
from mnarflow.sampler.joint import JointModel

from tests.trials import blank_panel, model_spec


def test_rubins_degrees_of_freedom():
    estimates, variances = np.arange(13.0, 18), np.arange(3.0, 8)
    pooled = pool(estimates, variances)
    assert (pooled.mean, pooled.sd**2, pooled.df) == pytest.approx((15, 8, 28.44), abs=0.005)
    observed = 21 / 23 * 20 * (1 - 3 / 8)
    assert pool(estimates, variances, 20).df == pytest.approx(1 / (1 / pooled.df + 1 / observed))


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("family", ["normal", "probit", "poisson"])
def test_the_analysis_of_a_visit_matches_statsmodels(family, clustered):
    panel = blank_panel(family, n=120, clusters=12 * clustered)
    if clustered:
        panel.arm[:] = panel.cluster.values % 2
    outcome = JointModel(panel, model_spec({"family": family, "mean": "visit * (arm + x)"})).outcome
    analysis, y = VisitAnalysis(outcome, 3), panel.y[:, 3]
    design = np.column_stack([np.ones(120), panel.arm, panel.covariates["x"].values])
    law = {
        "normal": sm.families.Gaussian,
        "probit": sm.families.Binomial,
        "poisson": sm.families.Poisson,
    }[family]
    robust, inflation = ({"cov_type": "HC0"}, 120 / 117) if family == "poisson" else ({}, 1)
    if clustered:
        groups = {"groups": panel.cluster.values.astype(int), "use_correction": False}
        robust, inflation = {"cov_type": "cluster", "cov_kwds": groups}, 12 / 10
    fitted = sm.GLM(y, design, law()).fit(**robust)
    expected = fitted.params[1], fitted.bse[1] ** 2
    if family == "probit":
        margins = fitted.get_margeff(dummy=True)
        expected = margins.margeff[0], margins.margeff_se[0] ** 2
    estimates, variances = analysis(y[None])
    assert estimates[0, 2] == pytest.approx(expected[0], abs=1e-3)
    assert variances[0, 2] == pytest.approx(expected[1] * inflation, rel=0.01)
