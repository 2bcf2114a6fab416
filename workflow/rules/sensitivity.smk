rule sensitivity:
    """One sensitivity analysis, from stored draws."""
    input:
        posterior_for("sensitivity"),
        KEYS / "sensitivity/{analysis}",
    output:
        OUT / "analyses/sensitivity/{analysis}/summary.json",
        [OUT / "analyses/sensitivity/{analysis}" / f"{name}.parquet" for name in plan.analysis_tables],
    log:
        OUT / "logs/sensitivity/{analysis}.log",
    wildcard_constraints:
        analysis=one_of(plan.names("sensitivity")),
    params:
        key=plan.key("sensitivity"),
    resources:
        **plan.needs("sensitivity"),
    run:
        plan.run("sensitivity", wildcards, output, log, threads)


rule implied:
    """An outcome model's dropouts under MAR, from which implied deltas are measured."""
    input:
        posterior_for("implied"),
        KEYS / "implied/{outcome}",
    output:
        OUT / "analyses/under_mar/{outcome}.parquet",
    log:
        OUT / "logs/implied/{outcome}.log",
    wildcard_constraints:
        outcome=one_of(plan.names("implied")),
    params:
        key=plan.key("implied"),
    resources:
        **plan.needs("implied"),
    run:
        plan.run("implied", wildcards, output, log, threads)


if plan.names("impute"):

    rule impute:
        """Completed data sets and their pooled analysis."""
        input:
            posterior_for("impute"),
            KEYS / "impute/all",
        output:
            OUT / "tables/imputed.csv",
            OUT / "analyses/imputation.parquet",
        log:
            OUT / "logs/impute/all.log",
        params:
            key=plan.key("impute"),
        resources:
            **plan.needs("impute"),
        run:
            plan.run("impute", wildcards, output, log, threads)
