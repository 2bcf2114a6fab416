# From the top of the checkout:
#   micromamba create -n mnarflow -f envs/mnarflow.yaml
#   micromamba run -n mnarflow pip install ".[example]"
name: mnarflow
channels: [conda-forge]
dependencies:
  - python=3.12
  - pip
  - arviz>=0.22,<1
  - dask-core
  - distributed
  - formulaic>=1.1,<2
  - h5netcdf
  - matplotlib-base
  - numba>=0.62
  - pandas>=2.2
  - pyarrow
  - pyreadstat
  - scipy>=1.15
  - xarray
