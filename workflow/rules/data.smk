# The data are cleaned once before the DAG is built, and the keys come from their contents. So the
# data files are ancient: one that is only newer reruns nothing. Never mark another rule's output
# ancient, as Snakemake then skips every check downstream of it whenever that rule has to run.


rule clean:
    """Write the cleaned data and the cleaning log."""
    input:
        ancient(plan.data_files),
        KEYS / "clean/all",
    output:
        OUT / "tables/cleaned.csv",
        OUT / "tables/cleaning.csv",
    log:
        OUT / "logs/clean/all.log",
    params:
        key=plan.key("clean"),
    resources:
        **plan.needs("clean"),
    run:
        plan.run("clean", wildcards, output, log, threads)


rule patterns:
    """Classify the patterns of attendance."""
    input:
        OUT / "tables/cleaned.csv",
        KEYS / "patterns/all",
    output:
        OUT / "tables/patterns.csv",
    log:
        OUT / "logs/patterns/all.log",
    params:
        key=plan.key("patterns"),
    resources:
        **plan.needs("patterns"),
    run:
        plan.run("patterns", wildcards, output, log, threads)


rule describe:
    """The report's tables and figures of the trial and its dropout."""
    input:
        OUT / "tables/patterns.csv",
        KEYS / "describe/all",
    output:
        OUT / "analyses/trial.json",
    log:
        OUT / "logs/describe/all.log",
    params:
        key=plan.key("describe"),
    resources:
        **plan.needs("describe"),
    run:
        plan.run("describe", wildcards, output, log, threads)
