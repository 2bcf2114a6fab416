rule clean:
    """Write the cleaned data and the cleaning log."""
    output:
        dag.output("clean"),
    log:
        dag.log("clean"),
    resources:
        **dag.needs("clean"),
    run:
        dag.run("clean", wildcards, threads)


rule patterns:
    """Classify the patterns of attendance and describe the dropout."""
    input:
        ancient(dag.record("clean")),
    output:
        dag.output("patterns"),
    log:
        dag.log("patterns"),
    resources:
        **dag.needs("patterns"),
    run:
        dag.run("patterns", wildcards, threads)
