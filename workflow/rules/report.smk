rule report:
    """The tables, figures and report."""
    input:
        ancient(dag.before_report()),
    output:
        dag.output("report"),
    log:
        dag.log("report"),
    resources:
        **dag.needs("report"),
    run:
        dag.run("report", wildcards, threads)
