rule answers:
    """A model's answers to the estimands, from stored draws."""
    input:
        draws_for("answers"),
        plan.key("answers"),
    output:
        result_files("answers", "{model}"),
    log:
        HERE / "logs/answers/{model}.log",
    wildcard_constraints:
        model=one_of(names("answers")),
    priority: 2
    resources:
        **plan.needs("answers"),
    run:
        plan.run("answers", wildcards, output, log, threads)


rule reml:
    """One mixed model for repeated measures, with its answers to the estimands."""
    input:
        ancient(DATA_FILES),
        plan.key("reml"),
    output:
        result_files("reml", "{analysis}"),
    log:
        HERE / "logs/reml/{analysis}.log",
    wildcard_constraints:
        analysis=one_of(names("reml")),
    resources:
        **plan.needs("reml"),
    run:
        plan.run("reml", wildcards, output, log, threads)


rule sensitivity:
    """One sensitivity analysis, from stored draws unless its estimator refits the model itself."""
    input:
        draws_for("sensitivity"),
        plan.key("sensitivity"),
    output:
        result_files("sensitivity", "{analysis}"),
    log:
        HERE / "logs/sensitivity/{analysis}.log",
    wildcard_constraints:
        analysis=one_of(names("sensitivity")),
    resources:
        **plan.needs("sensitivity"),
    run:
        plan.run("sensitivity", wildcards, output, log, threads)


rule implied:
    """An outcome model's dropouts under MAR, from which implied deltas are measured."""
    input:
        draws_for("implied"),
        plan.key("implied"),
    output:
        HERE / "analyses/under_mar/{outcome}.parquet",
    log:
        HERE / "logs/implied/{outcome}.log",
    wildcard_constraints:
        outcome=one_of(names("implied")),
    resources:
        **plan.needs("implied"),
    run:
        plan.run("implied", wildcards, output, log, threads)


if names("impute"):

    rule impute:
        """Completed data sets and their pooled analysis."""
        input:
            draws_for("impute"),
            plan.key("impute"),
        output:
            HERE / "tables/imputed.csv",
            HERE / "tables/imputed.xpt",
            HERE / "analyses/imputation.parquet",
        log:
            HERE / "logs/impute/all.log",
        params:
            key=plan.key("impute"),
        resources:
            **plan.needs("impute"),
        run:
            plan.run("impute", wildcards, output, log, threads)
