ENDPOINT_REPORTS = [own.request.out / "report.html" for own in PLANS]


rule summary_tables:
    """Every endpoint's estimates in one table, and their primary results in another."""
    input:
        ENDPOINT_REPORTS,
        OUT / ".work/keys/tables/all",
    output:
        [report(OUT / f"tables/{name}.csv", category="Tables") for name in plan.tables],
    log:
        OUT / "logs/tables/all.log",
    params:
        key=plan.key("tables"),
    resources:
        **plan.needs("tables"),
    run:
        plan.run("tables", wildcards, output, log, threads)


rule summary_report:
    """The report that sums up the endpoints."""
    input:
        OUT / "tables/endpoints.csv",
        OUT / ".work/keys/report/all",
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
