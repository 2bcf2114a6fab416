# snakemake --profile workflow/profiles/slurm --configfile my.yaml
# Each step is a Slurm job with its own workers. The rules estimate memory and time from the data.
executor: slurm
jobs: 50
latency-wait: 60
scheduler: greedy
set-threads:
  fit: 2
  dic_o: 2
# default-resources: {slurm_partition: short, slurm_account: my_project}
