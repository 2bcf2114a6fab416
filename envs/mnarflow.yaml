# micromamba create -n mnarflow -f envs/mnarflow.yaml
name: mnarflow
channels: [conda-forge]
dependencies:
  - python=3.12
  - pip
  - pip:
      - ..[example] # this checkout, with the dependencies in pyproject.toml
