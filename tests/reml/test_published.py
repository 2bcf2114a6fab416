"""PROC MIXED's published figures."""

import numpy as np
import pandas as pd
import pytest
from mnarflow.inference.reml.contrasts import infer
from mnarflow.inference.reml.fit import fit_reml

from benchmarks.reml.trials import antidepressant, by_visit, make_cells

COVARIANCES = {
    "us": "unstructured",
    "ar1": "ar1",
    "arh1": "ar1_heterogeneous",
    "cs": "compound_symmetry",
    "csh": "compound_symmetry_heterogeneous",
    "adh": "ante_dependence_heterogeneous",
    "toep": "toeplitz",
    "toeph": "toeplitz_heterogeneous",
}
METHODS = {"kr": "kenward_roger", "kr_linear": "kenward_roger_linear", "empirical": "sandwich"}


def test_every_covariance_and_method_of_the_fev_table(shared):
    frame = pd.read_csv(shared / "data" / "fev_simulated.csv")
    y = frame.pivot(index="USUBJID", columns="AVISIT", values="FEV1").to_numpy()
    treated = frame.groupby("USUBJID").ARMCD.first() == "TRT"
    design = np.column_stack([np.ones(len(y)), treated])[:, None].repeat(4, axis=1)
    table = pd.read_csv(shared / "reference" / "published" / "fev_sas_mixed.csv")
    for row in table.itertuples():
        fit = fit_reml(make_cells(y, design), COVARIANCES[row.covariance], np.arange(4.0))
        found = infer(fit, np.array([[0.0, 1.0]]), METHODS[row.method])
        assert found.estimates[0] == pytest.approx(row.estimate, rel=1e-3), row
        assert found.ses[0] == pytest.approx(row.se, rel=1e-3), row
        assert found.df[0] == pytest.approx(row.df, abs=0.2), row


def test_the_antidepressant_trial(shared):
    cells = antidepressant(shared)
    fit = fit_reml(cells, "unstructured", np.arange(4.0))
    baseline = cells.design[..., 8][~np.isnan(cells.y)].mean()
    design = by_visit(np.array([[1, 0, baseline], [1, 1, baseline]]), 4)
    means = {
        f"{arm} {visit + 4}": design[a, visit]
        for a, arm in enumerate(["PLACEBO", "DRUG"])
        for visit in range(4)
    }
    table = pd.read_csv(shared / "reference" / "published" / "antidepressant_sas_mmrm_kr.csv")
    assert fit.parameters == pytest.approx(table.estimate[:10].to_numpy(), rel=1e-3)
    assert fit.minus_two_log_likelihood == pytest.approx(table.estimate.iloc[-1], abs=1e-4)
    assert (fit.subjects, fit.observations) == (172, 608)
    for row in table[10:-1].itertuples():
        first, _, second = row.quantity.removeprefix("lsmean ").partition(" - ")
        found = infer(fit, means[first] - (means[second] if second else 0), "kenward_roger")
        assert found.estimates[0] == pytest.approx(row.estimate, abs=2e-4), row
        assert found.ses[0] == pytest.approx(row.se, abs=2e-4), row
        assert found.df[0] == pytest.approx(row.df, abs=0.51), row  # SAS prints whole numbers.
