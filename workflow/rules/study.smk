rule replicates:
    """Simulate and fit a batch of one scenario's replicates."""
    output:
        dag.output("replicates"),
    log:
        dag.log("replicates"),
    resources:
        **dag.needs("replicates"),
    run:
        dag.run("replicates", wildcards, threads)
