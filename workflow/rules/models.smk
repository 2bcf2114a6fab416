rule fit:
    """Draw from one model's posterior, or take the stored draws with its hash.

    Its key covers the cleaned columns that it uses. It does not take all of cleaned.csv, or a
    covariate added for another model would refit it. The output is an update, so that a received
    file is still there to be inspected.
    """
    input:
        ancient(plan.data_files),
        KEYS / "fit/{model}",
    output:
        update(OUT / "models/{model}/posterior.nc"),
    log:
        OUT / "logs/fit/{model}.log",
    wildcard_constraints:
        model=one_of(plan.names("fit")),
    priority: 1
    params:
        key=plan.key("fit"),
    resources:
        **plan.needs("fit"),
    run:
        plan.run("fit", wildcards, output, log, threads)


rule dic_o:
    """Integrate each subject's likelihood, for DIC_O."""
    input:
        OUT / "models/{model}/posterior.nc",
        KEYS / "integrate/{model}",
    output:
        OUT / "models/{model}/dic_o.nc",
    log:
        OUT / "logs/integrate/{model}.log",
    wildcard_constraints:
        model=one_of(plan.names("integrate")),
    params:
        key=plan.key("integrate"),
    resources:
        **plan.needs("integrate"),
    run:
        plan.run("integrate", wildcards, output, log, threads)


rule score:
    """DIC_C, LPML and the other scores, the effects and the predictive checks."""
    input:
        OUT / "models/{model}/posterior.nc",
        OUT / "models/{model}/dic_o.nc",
        KEYS / "score/{model}",
    output:
        OUT / "models/{model}/summary.json",
        [OUT / "models/{model}" / f"{name}.parquet" for name in plan.model_tables],
    log:
        OUT / "logs/score/{model}.log",
    wildcard_constraints:
        model=one_of(plan.names("score")),
    params:
        key=plan.key("score"),
    resources:
        **plan.needs("score"),
    run:
        plan.run("score", wildcards, output, log, threads)
