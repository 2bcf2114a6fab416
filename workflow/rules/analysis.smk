include: "common.smk"


DATA_FILES = sorted({path for own in PLANS for path in own.data_files})
TARGETS = [OUT / "manifest.json", *(own.request.out / name for own in PLANS for name in own.targets)]


wildcard_constraints:
    endpoint=one_of(ENDPOINTS),


include: "data.smk"
include: "models.smk"
include: "sensitivity.smk"


rule tables:
    """Join the models' and analyses' results into the tables."""
    input:
        results,
        KEYS / "tables/all",
    output:
        [report(path, category="Tables") for path in TABLES],
    log:
        HERE / "logs/tables/all.log",
    params:
        key=plan.key("tables"),
    resources:
        **plan.needs("tables"),
    run:
        plan.run("tables", wildcards, output, log, threads)


rule report:
    """The report, its figures and the manifest."""
    input:
        results,
        TABLES,
        HERE / "analyses/trial.json",
        KEYS / "report/all",
    output:
        report(HERE / "report.html", category="Report"),
        report(HERE / "report.docx", category="Report"),
        HERE / "manifest.json",
    log:
        HERE / "logs/report/all.log",
    params:
        key=plan.key("report"),
    resources:
        **plan.needs("report"),
    run:
        plan.run("report", wildcards, output, log, threads)


if ENDPOINTS:

    include: "endpoints.smk"
