"""snakemake --cores 2 [--configfile my.yaml] [--config out=FOLDER]"""

from mnarflow.run.workflow import attach

# With no --configfile this plans the example, config/config.yaml. Nothing is merged.
dag = attach(workflow, config)


wildcard_constraints:
    name=r"[^/@]+",
    key=r"[0-9a-f]+",


rule all:
    input:
        dag.record("report"),


if dag.is_study:

    include: "workflow/rules/study.smk"

else:

    include: "workflow/rules/data.smk"
    include: "workflow/rules/models.smk"
    include: "workflow/rules/sensitivity.smk"


include: "workflow/rules/report.smk"


onstart:
    dag.take_signals()
