"""snakemake --cores 2 [--configfile my.yaml] [--config out=FOLDER]

With no config it runs the example, config/config.yaml. docs/workflow.md describes the rules.
"""

from mnarflow.run.workflow import plan_run

ROOT = str(workflow.current_basedir)
plan = plan_run(
    config, workflow.configfiles, ROOT, workflow.is_main_process, lambda: workflow.cores
)
OUT = plan.request.out
KEYS = OUT / ".work/keys"
TABLES = [OUT / f"tables/{name}.csv" for name in plan.tables]


if plan.request.is_study:

    include: "workflow/rules/study.smk"

else:

    include: "workflow/rules/analysis.smk"


include: "workflow/rules/by_products.smk"


rule all:
    input:
        OUT / "report.html",
        OUT / "report.docx",
        TABLES,
        TARGETS,


onstart:
    plan.start()


onsuccess:
    plan.succeed()


onerror:
    plan.fail()
