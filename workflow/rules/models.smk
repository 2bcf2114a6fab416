rule fit:
    """Draw from one model's posterior, or take the stored draws with its hash.

    Its key covers the cleaned columns that it uses. It does not take all of cleaned.csv, or a
    covariate added for another model would refit it. The outputs are updates, so that a received
    file is still there to be inspected. It also scores new draws, as a posterior carries its
    scores, and leaves that work for the next two rules to take.
    """
    input:
        ancient(DATA_FILES),
        plan.key("fit"),
    output:
        update(HERE / "models/{model}/posterior.nc"),
        update(HERE / "models/{model}/subjects.nc"),
    log:
        HERE / "logs/fit/{model}.log",
    wildcard_constraints:
        model=one_of(names("fit")),
    priority: 1
    resources:
        **plan.needs("fit"),
    run:
        plan.run("fit", wildcards, output, log, threads)


rule dic_o:
    """Integrate each subject's likelihood, for DIC_O."""
    input:
        HERE / "models/{model}/posterior.nc",
        plan.key("integrate"),
    output:
        HERE / "models/{model}/dic_o.nc",
    log:
        HERE / "logs/integrate/{model}.log",
    wildcard_constraints:
        model=one_of(names("integrate")),
    resources:
        **plan.needs("integrate"),
    run:
        plan.run("integrate", wildcards, output, log, threads)


rule score:
    """DIC_C, LPML and the other scores, the effects and the predictive checks."""
    input:
        HERE / "models/{model}/posterior.nc",
        HERE / "models/{model}/dic_o.nc",
        plan.key("score"),
    output:
        HERE / "models/{model}/summary.json",
        HERE / "models/{model}/scores.parquet",
    log:
        HERE / "logs/score/{model}.log",
    wildcard_constraints:
        model=one_of(names("score")),
    resources:
        **plan.needs("score"),
    run:
        plan.run("score", wildcards, output, log, threads)
