# snakemake --profile workflow/profiles/local
cores: all
scheduler: greedy
