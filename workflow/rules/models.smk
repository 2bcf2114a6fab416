rule fit:
    """Draw from one model's posterior, or take the stored draws with its hash."""
    input:
        ancient(dag.record("patterns")),
    output:
        dag.output("fit"),
    log:
        dag.log("fit"),
    resources:
        **dag.needs("fit"),
    run:
        dag.run("fit", wildcards, threads)


rule dic_o:
    """Integrate each subject's likelihood, for DIC_O."""
    input:
        ancient(dag.fit_for("integrate")),
    output:
        dag.output("integrate"),
    log:
        dag.log("integrate"),
    resources:
        **dag.needs("integrate"),
    run:
        dag.run("integrate", wildcards, threads)


rule score:
    """DIC_C, LPML and the other scores, effects and predictive checks."""
    input:
        ancient(lambda wildcards: dag.record("integrate", wildcards.name)),
    output:
        dag.output("score"),
    log:
        dag.log("score"),
    resources:
        **dag.needs("score"),
    run:
        dag.run("score", wildcards, threads)
