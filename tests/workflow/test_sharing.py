import subprocess
import sys
from pathlib import Path

import h5py
import mnarflow
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mnarflow.inference.posterior import FORMAT_VERSION, Fit, arviz, is_arviz_0

from tests.projects import COLUMNS, command, small_trial

STORED = Path(__file__).parents[1] / "data"
WITHOUT_MNARFLOW = """
import sys
sys.modules["mnarflow"] = None
import matplotlib
matplotlib.use("Agg")
import arviz, xarray
data = arviz.from_netcdf(sys.argv[1])
arviz.plot_trace(data, var_names=["dropout"])
assert data.attrs["seed"] == 1
assert "chain" in xarray.open_dataset(sys.argv[1], group="posterior").dims
loo = arviz.loo(data)
elpd = loo.elpd_loo if arviz.__version__.startswith("0.") else loo.elpd
print(arviz.summary(data, round_to=4).loc["dropout[y]", "mean"], elpd)
"""


def test_arviz_opens_it_with_no_mnarflow(finished):
    printed = subprocess.check_output(
        [sys.executable, "-c", WITHOUT_MNARFLOW, finished.posterior("ar--mnar")]
    )
    mean, loo = map(float, printed.split()[-2:])
    assert mean == pytest.approx(
        finished.table("parameters").query("name == 'y'")["mean"].item(), abs=1e-3
    )
    assert loo == pytest.approx(
        finished.table("scores").query("model == 'ar--mnar' and score == 'loo'")["value"].item(),
        abs=0.3,
    )


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_every_format_version_opens_whole(version, tmp_path):
    path = STORED / f"format-{version}.nc"
    stored, loaded = xr.load_dataset(path, group="posterior"), Fit.of(mnarflow.load(path))
    assert loaded.posterior.equals(stored)
    assert {"sample_stats", "observed_data", "imputed", "log_likelihood"} <= set(loaded.groups)
    assert f"format version {version}" in command("show", path)[1]
    assert command("compare", path, "--out", tmp_path)[0] == 0


def test_a_fit_has_the_form_that_arviz_takes_and_is_saved_whole(tmp_path):
    path = STORED / "540092a" / "normal.nc"
    fit = mnarflow.load(path)
    assert isinstance(fit, arviz().InferenceData if is_arviz_0() else xr.DataTree)
    assert fit.posterior["outcome"].dims[:2] == ("chain", "draw")
    assert len(arviz().summary(fit, var_names=["outcome"])) == fit.posterior.sizes["outcome_term"]
    for form in (fit, arviz().from_netcdf(path), xr.load_datatree(path)):
        mnarflow.save(form, tmp_path / "again.nc")
        xr.testing.assert_equal(xr.load_datatree(tmp_path / "again.nc"), xr.load_datatree(path))


def assert_netcdf4_reads_all_of(path):
    """We write with h5netcdf. R and most other readers use the C library, as netCDF4 does."""
    expected = xr.load_datatree(path, engine="h5netcdf")
    xr.testing.assert_identical(xr.load_datatree(path, engine="netcdf4"), expected)
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        assert {name: file.getncattr(name) for name in file.ncattrs()} == expected.attrs
        assert set(file.groups) == set(expected.children)
        for name, group in file.groups.items():
            assert set(group.variables) == set(expected[name].variables)
            for key, variable in group.variables.items():
                np.testing.assert_array_equal(variable[...], expected[name][key].values)


@pytest.mark.parametrize("path", sorted(STORED.rglob("*.nc")), ids=lambda path: path.name)
def test_netcdf4_opens_a_released_file(path):
    assert_netcdf4_reads_all_of(path)


def test_netcdf4_opens_a_new_file_and_its_export(finished, tmp_path):
    path, copy = finished.posterior("ar--mnar"), tmp_path / "copy.nc"
    assert command("export", "--no-subject-data", path, "--out", copy)[0] == 0
    assert_netcdf4_reads_all_of(path)
    assert_netcdf4_reads_all_of(copy)


def test_export_has_no_subject_data_and_still_compares(finished, tmp_path):
    copy = tmp_path / "copy.nc"
    assert (
        command("export", "--no-subject-data", finished.posterior("ar--mnar"), "--out", copy)[0]
        == 0
    )
    assert b"subject-s0" in finished.posterior("ar--mnar").read_bytes()
    assert b"subject-s0" not in copy.read_bytes()
    assert set(xr.open_datatree(copy).children) == {"posterior", "sample_stats", "diagnostics"}
    assert "no subject-level data" in command("show", copy)[1]
    assert command("export", copy, "--out", copy)[0] == 2

    assert command("compare", finished.posterior("ar--ignorable"), copy, "--out", tmp_path)[0] == 0
    for name, column in (("effects", "mean"), ("scores", "value")):
        pd.testing.assert_series_equal(
            pd.read_csv(tmp_path / "tables" / f"{name}.csv")[column], finished.table(name)[column]
        )


def test_fits_to_different_data_are_not_ranked(finished, tmp_path):
    mnarflow.save(
        mnarflow.fit(small_trial(), **COLUMNS, mean="arm", min_ess=100), tmp_path / "other.nc"
    )
    status, text = command(
        "compare", finished.posterior("ar--mnar"), tmp_path / "other.nc", "--out", tmp_path / "out"
    )
    assert (status, "different data" in text) == (2, True)


@pytest.mark.parametrize("harm", ["cut", "edited", "text", "newer"])
def test_a_damaged_or_newer_file_is_a_plain_error(project, harm):
    path = project.posterior("ar--mnar")
    if harm in ("cut", "text"):
        path.write_bytes(path.read_bytes()[:-1000] if harm == "cut" else b"a,b\n1,2\n")
    else:
        with h5py.File(path, "r+") as file:
            file["posterior/outcome"][0, 0, 0] += harm == "edited"
            file.attrs["mnarflow_format"] = FORMAT_VERSION + (harm == "newer")
    status, text = command("show", path)
    assert status == 2
    assert ("Upgrade" if harm == "newer" else "damaged") in text


def test_python_draws_what_the_workflow_does(finished):
    frame = pd.read_csv(finished.folder / "trial.csv")
    fit = mnarflow.fit(
        frame, **COLUMNS, mean="visit * arm + x", covariance="ar1", dropout="prev + y", min_ess=200
    )
    assert fit.posterior.equals(mnarflow.load(finished.posterior("ar--mnar")).posterior)
    assert mnarflow.scores(fit)["value"].tolist() == pytest.approx(
        finished.table("scores").query("model == 'ar--mnar'")["value"].tolist()
    )
    with pytest.raises(mnarflow.InputError, match="Did you mean 'covariance'"):
        mnarflow.fit(frame, **COLUMNS, mean="arm", covarance="ar1")
