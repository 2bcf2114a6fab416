include: "common.smk"


MODELS = [OUT / "models" / model for model in plan.names("fit")]
RESULTS = [
    *(model / "summary.json" for model in MODELS),
    *(model / f"{name}.parquet" for model in MODELS for name in plan.model_tables),
    *(OUT / f"analyses/sensitivity/{name}/summary.json" for name in plan.names("sensitivity")),
    *(OUT / f"analyses/under_mar/{name}.parquet" for name in plan.names("implied")),
    *(OUT / "analyses/imputation.parquet" for _ in plan.names("impute")),
]
TARGETS = [
    OUT / "manifest.json",
    *(OUT / f"tables/{name}.csv" for name in ("cleaned", "cleaning", "patterns")),
    *(OUT / "tables/imputed.csv" for _ in plan.names("impute")),
    *(model / "posterior.nc" for model in MODELS),
]


include: "data.smk"
include: "models.smk"
include: "sensitivity.smk"


rule tables:
    """Join the models' and analyses' results into the tables."""
    input:
        RESULTS,
        KEYS / "tables/all",
    output:
        [report(path, category="Tables") for path in TABLES],
    log:
        OUT / "logs/tables/all.log",
    params:
        key=plan.key("tables"),
    resources:
        **plan.needs("tables"),
    run:
        plan.run("tables", wildcards, output, log, threads)


rule report:
    """The report, its figures and the manifest."""
    input:
        RESULTS,
        TABLES,
        OUT / "analyses/trial.json",
        KEYS / "report/all",
    output:
        report(OUT / "report.html", category="Report"),
        report(OUT / "report.docx", category="Report"),
        OUT / "manifest.json",
    log:
        OUT / "logs/report/all.log",
    params:
        key=plan.key("report"),
    resources:
        **plan.needs("report"),
    run:
        plan.run("report", wildcards, output, log, threads)
