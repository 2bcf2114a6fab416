rule sensitivity:
    """One sensitivity analysis, from stored draws."""
    input:
        ancient(dag.fit_for("sensitivity")),
    output:
        dag.output("sensitivity"),
    log:
        dag.log("sensitivity"),
    resources:
        **dag.needs("sensitivity"),
    run:
        dag.run("sensitivity", wildcards, threads)


rule implied:
    """An outcome model's dropouts under MAR, from which its selection models' deltas are measured."""
    input:
        ancient(dag.fit_for("implied")),
    output:
        dag.output("implied"),
    log:
        dag.log("implied"),
    resources:
        **dag.needs("implied"),
    run:
        dag.run("implied", wildcards, threads)


rule impute:
    """Completed data sets and their pooled analysis."""
    input:
        ancient(dag.fit_for("impute")),
    output:
        dag.output("impute"),
    log:
        dag.log("impute"),
    resources:
        **dag.needs("impute"),
    run:
        dag.run("impute", wildcards, threads)
