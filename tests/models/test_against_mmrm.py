"""Posteriors against the REML fits of R's mmrm, on trials so large that they should agree."""

import shutil
import subprocess
from dataclasses import replace

import mnarflow
import numpy as np
import pytest
from mnarflow.config.spec import SamplerSpec
from mnarflow.inference.job import Job
from mnarflow.inference.mcmc.rounds import fit_model
from mnarflow.model.joint import JointModel

from tests.trials import blank_panel, long_frame, model_spec, plausible_values

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::UserWarning")]

SUBJECTS, TIMES = 2000, np.array([0.0, 2.0, 3.0, 8.0])
IN_MMRM = {
    "compound_symmetry": "cs",
    "toeplitz": "toep",
    "ante_dependence": "ad",
    "spatial_power": "sp_exp",
    "ar1_heterogeneous": "ar1h",
    "compound_symmetry_heterogeneous": "csh",
    "toeplitz_heterogeneous": "toeph",
    "ante_dependence_heterogeneous": "adh",
    "unstructured": "us",
}
SCRIPT = """
d <- read.csv("{path}"); d$visit <- factor(d$week); d$id <- factor(d$id); d$group <- factor(d$group)
d$time <- c({times})[d$week]
for (t in 1:4) d[[paste0("a", t)]] <- (d$group == "active") * (d$week == t)
fit <- mmrm::mmrm(score ~ visit + x + {effects} + {structure}({index} | {subject}), d)
cat(coef(fit), sqrt(diag(vcov(fit))), "\\n")
v <- mmrm::VarCorr(fit); if (is.list(v)) v <- v$active
if ("{structure}" == "sp_exp") v <- v[1, 1] * (v[1, 2] / v[1, 1])^as.matrix(dist(c({times})))
cat(v, "\\n")
"""


def mmrm_fit(panel, path, covariance, constrained, by_arm):
    """The differences by visit, their standard errors, and the active arm's covariance."""
    if not shutil.which("Rscript") or subprocess.call(["Rscript", "-e", "library(mmrm)"]):
        pytest.skip("R with mmrm is not installed")
    long_frame(panel).to_csv(path, index=False)
    effects = ["a1", "a2", "a3", "a4"][constrained:]
    script = SCRIPT.format(
        path=path,
        times=", ".join(map(str, TIMES)),
        effects=" + ".join(effects),
        structure=IN_MMRM[covariance],
        index="time" if covariance == "spatial_power" else "visit",
        subject="group / id" if by_arm else "id",
    )
    printed = subprocess.check_output(["Rscript", "-"], input=script, text=True).splitlines()
    coefficients, matrix = (np.array(line.split(), float) for line in printed[-2:])
    return *coefficients.reshape(2, -1)[:, -len(effects) :], matrix.reshape(4, 4)


@pytest.mark.parametrize(
    ("covariance", "constrained", "by_arm"),
    [
        *((name, False, False) for name in IN_MMRM if name != "unstructured"),
        ("unstructured", True, False),
        ("toeplitz_heterogeneous", True, True),
    ],
)
def test_posterior_matches_reml(covariance, constrained, by_arm, tmp_path):
    keys = {"mean": "visit * arm + x", "covariance": covariance, "constrained": constrained}
    spec = model_spec(keys | {"covariance_by": "arm" if by_arm else None})
    rng, blank = np.random.default_rng(0), replace(blank_panel(n=SUBJECTS), times=TIMES)
    truth = JointModel(blank, spec)
    y = truth.outcome.simulate(plausible_values(truth, rng), rng).y.round(3)
    leaves = y[:, :-1] + rng.logistic(size=(SUBJECTS, 3)) > 2
    y[:, 1:][np.cumsum(leaves, axis=1) > 0] = np.nan
    panel = replace(blank, y=y)
    estimate, error, matrix = mmrm_fit(panel, tmp_path / "d.csv", covariance, constrained, by_arm)

    fit = fit_model(Job.of(panel, spec, SamplerSpec(min_ess=4000)))
    ours = mnarflow.effects(fit).query("measure == 'difference'")[int(constrained) :]
    matrices = fit.model.outcome.residual.squares(fit.values(4000))[:, -1]
    shift, stretch = (ours["mean"] - estimate) / error, ours["sd"] / error - 1
    matrix_shift = (matrices.mean(axis=0) - matrix) / matrices.std(axis=0)
    print(
        f"means off by {shift.abs().max():.3f} SE, SDs by {stretch.abs().max():.1%},",
        f"covariances by {np.abs(matrix_shift).max():.2f} SD",
    )
    # Four Monte Carlo errors. An SD's is 1/√(2n) of it, and squares may have half the ESS.
    assert (shift.abs() < 4 / np.sqrt(ours["ess"])).all()
    assert (stretch.abs() < 4 / np.sqrt(ours["ess"])).all()
    # A variance's posterior mean exceeds its REML estimate by about (visits + 3)/√(2n) SDs.
    skew = (len(TIMES) + 3) / np.sqrt(2 * np.isfinite(y[:, -1]).sum() / (1 + by_arm))
    assert np.abs(matrix_shift).max() < 4 / np.sqrt(4000) + skew
