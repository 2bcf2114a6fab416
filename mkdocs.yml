site_name: mnarflow
site_dir: build/site
use_directory_urls: false # So that the site can be read from a folder.
exclude_docs: "*.py"
strict: true
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
theme: {name: readthedocs, highlightjs: false}
nav:
  - index.md
  - Tutorials: [tutorial.md, tutorial_adam.md]
  - How to:
      - data.md
      - plans.md
      - estimands.md
      - primary.md
      - reasons.md
      - recurrent.md
      - time_to_event.md
      - joint_models.md
      - results.md
      - studies.md
      - from_sas_and_r.md
      - papers.md
      - cluster.md
  - Reference: [config.md, formulas.md, outputs.md, python.md, workflow.md, code.md]
  - Methods:
      - methods.md
      - methods_estimands.md
      - methods_sensitivity.md
      - methods_scores.md
      - algorithms.md
      - reml_algorithm.md
      - validation.md
      - validation_papers.md
      - performance.md
